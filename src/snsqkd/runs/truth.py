"""The true tallies by name."""

from collections.abc import Collection

import numpy as np

from snsqkd.compute.arrays import Array, Count, Real
from snsqkd.events.tallies import TrueTallies
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import Settings

SECRETS = ("secret_bits", "aopp_secret_bits")


def rate_of(errors: Count, bits: Count) -> Array:
    """NaN where there is nothing to count."""
    return errors / np.where(bits > 0, bits, np.nan)


def true_values(truth: TrueTallies, settings: Settings, unknown: Collection[str] = ()) -> dict[str, Real]:
    """The truth by name. NaN is a rate with nothing to count, or a tally that is not known."""
    values = {
        "single_photon_bits": truth.single_photon_bits,
        "untagged_bits": truth.untagged_bits,
        "phase_error_rate": rate_of(truth.phase_errors, truth.untagged_bits),
        "aopp_untagged_bits": truth.untagged_pairs,
        "aopp_phase_error_rate": np.minimum(rate_of(truth.pair_errors, truth.untagged_pairs), 0.5),
        "secret_bits": truth.secret_bits,
        "aopp_secret_bits": truth.aopp_secret_bits,
        "centre_phase_error_rate": rate_of(truth.centre_errors, truth.untagged_bits),
        "aopp_centre_phase_error_rate": np.minimum(rate_of(truth.centre_pair_errors, truth.untagged_pairs), 0.5),
    }
    if not PROTOCOLS[settings.protocol].twin_field:  # Appendix C bounds the real single-photon counts, and nothing else
        values["untagged_bits"] = truth.single_photon_bits
        unknown = values.keys() - {"single_photon_bits", "untagged_bits"}
    return values | dict.fromkeys(unknown, np.nan * truth.untagged_bits)
