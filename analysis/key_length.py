"""The key-length formulas. A length here is in bits, and is negative when there is no key."""

import math
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Real, Truths
from snsqkd.scenarios.settings import Settings

from .counts import Counts


class KeyLength(NamedTuple):
    """What privacy amplification leaves, and what error correction and the security parameters cost.

    Where the key is `withheld`, none of the secret bits count towards it.
    """

    secret: Real
    cost: Real
    withheld: Truths = False

    @property
    def bits(self) -> Real:
        return np.where(self.withheld, 0, self.secret) - self.cost


def entropy(rate: Real) -> Real:
    """H(rate), and 1 for a rate that is above 1/2 or unknown.

    Args:
        rate: An error rate, or an array of them.

    Example:
        >>> import snsqkd
        >>> round(float(snsqkd.entropy(0.11)), 3)
        0.5
    """
    e = np.maximum(np.fmin(rate, 0.5), 1e-300)
    return np.where(rate == 0, 0.0, -e * np.log2(e) - (1 - e) * np.log1p(-e) / math.log(2))


def secret_bits(untagged_bits: Real, phase_error_rate: Real) -> Array:
    """n_1 [1 - H(e_1^ph)], and 0 where a bound says nothing."""
    return np.where(untagged_bits > 0, untagged_bits * (1 - entropy(phase_error_rate)), 0.0)


def correction_bits(bits: Real, errors: Real, settings: Settings) -> Real:
    """f n H(E)."""
    return settings.analysis.ec_inefficiency * bits * entropy(errors / np.where(bits > 0, bits, 1))


def security_bits(settings: Settings) -> float:
    """log2(2 / eps_cor) + 2 log2(1 / (sqrt(2) eps_PA eps_hat))."""
    analysis = settings.analysis
    return -math.log2(analysis.epsilon_cor) - 2 * (math.log2(analysis.epsilon_pa) + math.log2(analysis.epsilon_hat))


def overhead_bits(counts: Counts, settings: Settings, paired: bool) -> Real:
    """All that a key pays besides error correction.

    AOPP pays the security terms twice. With `decoys_after_correction`, announcing three counts of the Z windows
    costs 3 log2(n_t + 1).
    """
    announced = 3 * np.log2(counts.raw_bits + 1.0) if settings.analysis.decoys_after_correction else 0.0
    return (2 if paired else 1) * security_bits(settings) + announced


def two_way_untagged(untagged_bits: Real, phase_error_rate: Real, raw_bits: Real) -> tuple[Real, Real]:
    """Untagged bits and their phase error rate after random pairing, as mean values: n_1^2 / 2 n_t, 2 e (1 - e)."""
    e = np.minimum(phase_error_rate, 0.5)
    return untagged_bits**2 / (2 * np.where(raw_bits > 0, raw_bits, np.nan)), 2 * e * (1 - e)


def plob_rate(transmittance: Real) -> Real:
    """The repeaterless bound -log2(1 - eta), in bits per window. It is infinite for a lossless link."""
    with np.errstate(divide="ignore"):
        return -np.log1p(-transmittance) / math.log(2)
