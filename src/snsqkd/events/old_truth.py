"""The true tallies that an event file of format version 1 cannot supply."""

from snsqkd.scenarios.model import Scenario

_REMEDY = "Simulate it again from its scenario"


def unknown_in_version_1(scenario: Scenario) -> dict[str, str]:
    """By tally, why it is not known.

    That version does not record whether a photon caused its click, and calls any other click wrong half the time.
    """
    charlie, unknown = scenario.charlie, {}
    if charlie.phase_drift_rad:
        why = f"a file of format 1 does not record the phase errors after a quarter turn. {_REMEDY}"
        unknown["aopp_phase_error_rate"] = why
    if any(charlie.dark_counts) or charlie.afterpulse_probability:
        why = f"a file of format 1 does not record which photons caused their clicks. {_REMEDY}"
        unknown |= dict.fromkeys(("secret_bits", "aopp_secret_bits"), why)
        if charlie.dead_time_windows or len(set(charlie.efficiencies)) > 1:
            why = f"the phase errors in a file of format 1 are wrong for these detectors. {_REMEDY}"
            unknown |= dict.fromkeys(("phase_error_rate", "aopp_phase_error_rate"), why)
    return unknown
