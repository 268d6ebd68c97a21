"""The singlet bound on AOPP's pairs: two estimates in place of Appendix A's nine. NaN is a bound that says nothing.

A pair of two untagged bits has a phase error when its qubits are a spin singlet. docs/joint-bound.md has the proof.
"""

import numpy as np

from snsqkd.compute.arrays import Real

from ..chernoff import binomial_lower, binomial_upper
from ..decoy import below_one, positive


def untagged_pairs_floor(rarer: Real, commoner: Real, greater_floor: Real, longer_list: Real, xi: float) -> Real:
    """K^L, the least number of pairs of two untagged bits.

    K is hypergeometric with the mean n_A n_B / N_long. It is no more spread than a binomial of that mean whose
    chance is max(F_A, F_B) / N_long, where F is a side's floor on its untagged bits.
    """
    trials, chance = rarer * commoner / greater_floor, below_one(greater_floor / longer_list)
    return positive(trials * binomial_lower(trials, chance, xi))


def singlet_chance(rarer: Real, commoner: Real, errors: Real) -> Real:
    """q = m (n - m + 1) / (2 n_A n_B). Any t given pairs are all singlets with a probability of at most q^t.

    That needs m <= n / 2 and q <= 1/2.
    """
    bits = rarer + commoner
    chance = errors * (bits - errors + 1) / (2 * rarer * commoner)
    return np.where((errors <= bits / 2) & (chance <= 0.5), chance, np.nan)


def phase_error_ceiling(pairs: Real, chance: Real, xi: float) -> Real:
    """s^U / K^L. It falls as K grows, so it also holds for the true number of pairs."""
    return below_one(binomial_upper(pairs, chance, xi))


def risks(xi: float) -> tuple[dict[str, float], dict[str, float]]:
    """The estimates behind the floor on the pairs, and behind the ceiling on their phase error rate."""
    return {"untagged pairs": xi}, {"untagged pairs": xi, "singlets": xi}
