"""The result of a lab's counts or logs. No truth vouches for them, so they are held beside their scenario."""

from dataclasses import replace

import numpy as np

from snsqkd.analysis.counts import Counts, is_forecast, with_real_shares
from snsqkd.analysis.estimation import estimator_of
from snsqkd.analysis.least_tolerance import FITS, can_be_judged, distance, least_tolerance
from snsqkd.analysis.methods import METHODS
from snsqkd.events.announced import Z_PAIRS, Announced
from snsqkd.events.tallies import Outcome
from snsqkd.files.errors import InputError
from snsqkd.scenarios.drift.averaging import Nodes, run_nodes
from snsqkd.scenarios.drift.outliers import outlier_windows
from snsqkd.scenarios.drift.patterning import patterned_keys
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import Settings, public_settings
from snsqkd.simulator.probabilities import outcome_probabilities
from snsqkd.simulator.sampling.sampler import ExpectedValues
from snsqkd.simulator.tally_engine import draw_outcome

from .conditions import pairs_before_original
from .doubts import doubts_about
from .estimating import IMPOSSIBLE_SOURCES, counts_of, public_result, with_greatest_tolerance, with_two_way
from .records import plain
from .residuals import residuals_of
from .result import Result


def counts_result(scenario: Scenario, counts: Counts, origin: object, engine: str = "counts") -> Result:
    """`origin` names the counts in a refusal."""
    settings = public_settings(scenario)
    _require_one_run(counts, settings, origin)
    # A lab's scenario needs no seed. Where a walk waits for one, any seed shows whether it leaves the tolerance.
    seeded = scenario.model_copy(update={"seed": scenario.seed or 0})
    residuals = residuals_of(counts, expected_counts(seeded, run_nodes(seeded)), settings)
    least, too_small = _judged_sources(scenario, counts)
    doubts = ({IMPOSSIBLE_SOURCES: too_small} if too_small else {}) | doubts_about(counts, scenario, residuals)
    result = public_result(scenario, counts, engine, outlier_windows(seeded), doubts)
    broken = dict(result.broken_assumptions)
    if too_small:
        broken["tolerance"] = "no attack gives these counts with sources that are inside it"
    if engine == "counts" and is_forecast(counts, settings):
        if METHODS[scenario.analysis.method].paired:
            broken["exact_counts"] = "the AOPP counts are a forecast from the four Z counts, and so is the key"
    elif engine == "counts" and counts.aopp_pairs:
        broken |= pairs_before_original(scenario, "the counts have aopp_pairs")
    return with_greatest_tolerance(
        replace(result, residuals=residuals, least_tolerance=least, broken_assumptions=broken)
    )


def records_result(scenario: Scenario, outcome: Outcome, origin: object) -> Result:
    """The same for a lab's logs, whose bits also allow two-way post-processing."""
    counts = _with_z_windows(outcome, public_settings(scenario))
    return with_two_way(counts_result(scenario, counts, origin, "records"), outcome)


def expected_counts(scenario: Scenario, nodes: Nodes) -> Counts:
    """As `expected_result` has them, with the Z windows by who sent, and without the time that a truth takes."""
    settings = public_settings(scenario)
    probabilities = outcome_probabilities(scenario, settings, nodes, truth=False)
    return _with_z_windows(draw_outcome(ExpectedValues(), probabilities, settings, 1, details=True).trial(0), settings)


def _with_z_windows(outcome: Outcome, settings: Settings) -> Counts:
    counts, sifted = counts_of(outcome, settings), outcome.sifted
    sent, heralded = ({name: own[pair] for name, pair in Z_PAIRS.items()} for own in (sifted.sent, sifted.heralded))
    table = plain(counts.announced) | {"z_sent": sent if counts.announced.sent else {}, "z_heralded": heralded}
    return replace(counts, announced=Announced(**table))


def _require_one_run(counts: Counts, settings: Settings, origin: object) -> None:
    """Refuse counts that prove more untagged bits than there are bits, by far more than chance explains."""
    certain = {"failure_probability": 1e-15, "estimator": "paper"}
    strict = replace(with_real_shares(settings, counts), analysis=settings.analysis.model_copy(update=certain))
    with np.errstate(all="ignore"):
        claim = float(estimator_of(strict).estimate(counts, strict, ()).bounds["untagged_bits"])
    if claim > counts.raw_bits:
        raise InputError(
            f"{origin}: with this scenario the decoys prove {claim:,.0f} untagged bits, but raw_bits is only "
            f"{float(counts.raw_bits):,.0f}. So the two are not of one run. Check whether p_z or p_send is too large, "
            "or mu_1 too small."
        )


def _judged_sources(scenario: Scenario, counts: Counts) -> tuple[float | None, str | None]:
    """The least tolerance, and a sentence if the declared ones are too small for these counts."""
    settings, one_source = public_settings(scenario), scenario.intensities == 3
    # A leak that the scenario has and does not declare is a broken assumption already, and does not make it impossible.
    leaks = (max(side.leak, side.leak_tolerance) for side in scenario.sides)
    alice, bob = (replace(side, leak_tolerance=leak) for side, leak in zip(settings.sides, leaks, strict=True))
    settings = replace(settings, alice=alice, bob=bob)
    if not (PROTOCOLS[scenario.protocol].twin_field and can_be_judged(settings)) or patterned_keys(scenario):
        return None, None
    least = least_tolerance(counts, settings, one_source)
    if least == 0 or (sigmas := distance(counts, settings, one_source)) <= FITS:
        return least, None
    cause = f"A source was off by {least:.1%} or more, or" if least else "No tolerance would do, so"
    return least, (
        f"no channel and no attack can give these counts with sources inside their tolerances: the nearest are "
        f"{sigmas:.0f} standard deviations away. {cause} a leak is not declared, or a setting or a count is wrong. So "
        "there is no key. 'fit' finds the intensities that an honest link would need"
    )
