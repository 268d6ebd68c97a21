"""The bounds after active odd-parity pairing (Appendix A). NaN is a bound that says nothing."""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Real
from snsqkd.scenarios.settings import Settings

from .chernoff import observed_lower, observed_upper
from .counts import Counts
from .decoy import Yields, below_one, positive, untagged_pulses


class Paired(NamedTuple):
    """The untagged bits that take part in pairing: n_u1^L, n_u0^L, and the pairs n_1^r that they form."""

    ones: Real
    zeros: Real
    pairs: Real


def paired_share(counts: Counts) -> Real:
    """u = n_g / (2 n_odd), or NaN for counts that lack either."""
    if counts.aopp_pairs is None or counts.odd_pairs is None:
        return np.nan
    return positive(np.divide(counts.aopp_pairs, counts.odd_pairs) / 2)


def paired_untagged(from_alice: Real, from_bob: Real, u: Real, raw_bits: Real, xi: float) -> Paired:
    """Lines four to seven of the formulas for n_1'^L, from each side's untagged bits before pairing."""
    ones, zeros = observed_lower(u * from_alice, xi), observed_lower(u * from_bob, xi)
    return Paired(ones, zeros, positive(observed_lower((ones + zeros) ** 2 / (2 * u * raw_bits), xi)))


def untagged_bits_floor(paired: Paired, xi: float) -> Real:
    """n_1'^L, with n_min the smaller of n'_u0 and n'_u1."""
    scarcer = np.minimum(paired.ones, paired.zeros) / (paired.ones + paired.zeros)
    n_min = positive(2 * paired.pairs * (scarcer - np.sqrt(-np.log(xi) / (2 * paired.pairs))))
    return positive(2 * observed_lower(n_min * (1 - n_min / (2 * paired.pairs)), xi))


def phase_error_ceiling(paired: Paired, phase_error: Real, untagged_bits: Real, xi: float) -> Real:
    """e_1'^{ph,U}, with e_tau capped at 1/2."""
    total = paired.ones + paired.zeros
    unpaired = positive(total - 2 * paired.pairs)
    r = positive(total / unpaired * (np.log(3 * unpaired**2) - np.log(xi)))
    e_tau = np.minimum(observed_upper(2 * paired.pairs * phase_error, xi) / positive(2 * paired.pairs - r), 0.5)
    errors = observed_upper(positive(paired.pairs - r) * e_tau * (1 - e_tau), xi) + r
    return below_one(2 * errors / untagged_bits)


def bounds_after_pairing(found: Yields, counts: Counts, settings: Settings) -> tuple[Real, Real]:
    """n_1'^L and e_1'^{ph,U}."""
    xi, (from_alice, from_bob) = settings.analysis.failure_probability, untagged_pulses(settings)
    paired = paired_untagged(from_alice * found.s10, from_bob * found.s01, paired_share(counts), counts.raw_bits, xi)
    untagged_bits = untagged_bits_floor(paired, xi)
    return untagged_bits, phase_error_ceiling(paired, found.phase_error, untagged_bits, xi)


def risks(xi: float) -> tuple[dict[str, float], dict[str, float]]:
    """The estimates behind n_1'^L, and behind e_1'^{ph,U}.

    The formulas bound one half of the pairs and double the result, so each estimate is made twice.
    """
    untagged = dict.fromkeys(("n_u1", "n_u0", "n_1^r", "n'_u1", "n'_u0", "n'_1"), 2 * xi)
    return untagged, untagged | dict.fromkeys(("r", "e_tau", "M_s"), 2 * xi)
