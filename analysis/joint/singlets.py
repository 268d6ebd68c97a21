"""Bounds on AOPP's pairs from an exact count of singlets. NaN is a bound that says nothing.

A pair of two untagged bits has a phase error when its qubits are a spin singlet.
docs/methods/unified-bound.md has the proof.
"""

import numpy as np

from snsqkd.compute.arrays import Real

from ..chernoff import binomial_lower, binomial_upper
from ..decoy import below_one, positive


def pairs_as_binomial(rarer: Real, commoner: Real, greater_floor: Real, longer_list: Real) -> tuple[Real, Real]:
    """The trials and the chance p of a binomial that is no less spread than K, the pairs of two untagged bits.

    K is hypergeometric with the mean n_A n_B / N_long. The binomial has that mean and p = max(F_A, F_B) / N_long,
    where F is a side's floor on its untagged bits.
    """
    return rarer * commoner / greater_floor, below_one(greater_floor / longer_list)


def untagged_pairs_floor(trials: Real, pair_chance: Real, xi: float) -> Real:
    """K^L."""
    return positive(trials * binomial_lower(trials, pair_chance, xi))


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


def tilt(bits: Real, errors: Real, chance: Real, longer_list: Real, risk_slope: Real) -> Real:
    """theta, from theta / (1 + theta) = 2 N_long beta / ((n - 2m + 1) ln((1 - q) / q)), where beta is `risk_slope`.

    With each phase error fewer than m, the risk that is left for the pairs falls by the factor e^beta. At this theta,
    `secret_floor` gains at least what that costs. So the worst case has all m errors, and there the risk is 1.
    """
    share = below_one(positive(2 * longer_list * risk_slope / ((bits - 2 * errors + 1) * np.log(1 / chance - 1))))
    return share / (1 - share)


def log_pair_moment(chance: Real, theta: Real) -> Real:
    """ln G, where G = 2^-theta (q^rho + (1 - q)^rho)^(1 + theta) and rho = 1 / (1 + theta).

    For K pairs with S = K (1 - H(s / K)) secret bits, the mean of 2^(-theta S) is at most G^K.
    """
    excess = sum(part * np.expm1(-theta / (1 + theta) * np.log(part)) for part in (chance, 1 - chance))
    return (1 + theta) * np.log1p(excess) - theta * np.log(2)


def secret_floor(trials: Real, pair_chance: Real, chance: Real, theta: Real) -> Real:
    """S^L = -trials log2(1 - p + p G) / theta.

    By Markov's inequality, S is below S^L + log2(R) / theta with a probability of at most R.
    """
    return -trials * np.log1p(pair_chance * np.expm1(log_pair_moment(chance, theta))) / (theta * np.log(2))


def risks(xi: float) -> tuple[dict[str, float], dict[str, float]]:
    """The estimates behind the floor on the pairs, and behind the ceiling on their phase error rate."""
    return {"untagged pairs": xi}, {"untagged pairs": xi, "singlets": xi}
