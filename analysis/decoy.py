"""Decoy-state bounds with source errors (Appendices A and D). NaN is a bound that says nothing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Real, Truths
from snsqkd.scenarios.settings import Sender, Settings, poisson, poisson_floor

from .chernoff import expected_lower, expected_upper, observed_lower, observed_upper
from .counts import Counts


class Rates(NamedTuple):
    """The ends of the counting rates' intervals that the bounds use."""

    weak_low: tuple[Real, Real]  # <S_10>^L and <S_01>^L
    strong_high: tuple[Real, Real]  # <S_20>^U and <S_02>^U
    vacuum_low: Real  # <S_00>^L
    vacuum_high: Real  # <S_00>^U
    x_error_high: Real  # <T_X>^U


class Yields(NamedTuple):
    """Bounds on expected values: <s_10>^L, <s_01>^L, <s_1>^L and <e_1^ph>^U."""

    s10: Real
    s01: Real
    s1: Real
    phase_error: Real


def positive(value: Real) -> Array:
    """The value where it is a finite positive number, and NaN elsewhere."""
    return np.where((value > 0) & (value < np.inf), value, np.nan)


def rate_intervals(counts: Counts, settings: Settings) -> Rates:
    """Chernoff intervals on the counting rates. Appendix D takes N_Delta events off each weak decoy."""
    analysis, sent, heralded = settings.analysis, counts.sent, counts.heralded
    xi, outliers = analysis.failure_probability, analysis.outlier_windows or 0
    vacuum_heralded, vacuum_sent = heralded["00"], sent["00"]
    if analysis.vacuum_after_correction:
        assert counts.vacuum_heralded is not None and counts.vacuum_sent is not None
        vacuum_heralded, vacuum_sent = counts.vacuum_heralded, counts.vacuum_sent
    s10, s01 = ((expected_lower(heralded[name], xi) - outliers) / sent[name] for name in ("10", "01"))
    s20, s02 = (expected_upper(heralded[name], xi) / sent[name] for name in ("20", "02"))
    return Rates(
        (s10, s01),
        (s20, s02),
        expected_lower(vacuum_heralded, xi) / vacuum_sent,
        expected_upper(vacuum_heralded, xi) / vacuum_sent,
        expected_upper(counts.x_errors, xi) / sent["X"],
    )


def decoys_are_ordered(side: Sender) -> Truths:
    """Whether c_2^{k,L} / c_1^k >= c_2^{2,L} / c_1^2 > c_2^{1,L} / c_1^1 for all k >= 2.

    At either end m of the strong decoy's range the ratio is (m / mu_1^U)^k times a constant. So the floor of
    the two rises with k when both ends lie above mu_1^U, and otherwise it does not.
    """
    return side.virtual_range(side.mu_2, side.tolerance_2)[0] > side.weak_ceiling


def unordered_decoys(settings: Settings) -> Iterator[str]:
    """A sentence for each side that fails that condition."""
    for name, side in zip(("Alice", "Bob"), settings.sides, strict=True):
        if not decoys_are_ordered(side):
            yield (
                f"decoy condition: {name}'s strong decoy can fall to {side.mu_2 * (1 - side.tolerance_2):.4g}, "
                f"which is not above the weak decoy's ceiling of {side.weak_ceiling:.4g}, so there is no bound"
            )


def single_photon_yield_floor(side: Sender, weak_low: Real, strong_high: Real, vacuum_high: Real) -> Real:
    """Lower bound on <s_10> or <s_01>, for a strong decoy known only within a range (App. A)."""
    weak = [poisson(k, side.weak_ceiling) for k in range(3)]
    strong = [poisson_floor(k, *side.virtual_range(side.mu_2, side.tolerance_2)) for k in range(3)]
    vacuum_part = (weak[0] * strong[2] - weak[2] * strong[0]) * vacuum_high
    numerator = strong[2] * weak_low - weak[2] * strong_high - vacuum_part
    return np.where(decoys_are_ordered(side), numerator / (weak[1] * strong[2] - weak[2] * strong[1]), np.nan)


def yields(rates: Rates, settings: Settings) -> Yields:
    """The untagged pulses' yield and phase error rate (App. A; App. D drops the vacuum term)."""
    s10, s01 = (
        single_photon_yield_floor(side, weak, strong, rates.vacuum_high)
        for side, weak, strong in zip(settings.sides, rates.weak_low, rates.strong_high, strict=True)
    )
    mu_a, mu_b = settings.alice.weak_ceiling, settings.bob.weak_ceiling
    s1, empty = positive((mu_a * s10 + mu_b * s01) / (mu_a + mu_b)), np.exp(-mu_a - mu_b)
    vacuum_errors = empty * rates.vacuum_low / 2 if settings.analysis.outlier_windows is None else 0
    # Fewer errors than dark counts alone would give means that an interval has failed: no bound is given.
    phase_error = positive((rates.x_error_high - vacuum_errors) / (empty * (mu_a + mu_b) * s1))
    return Yields(positive(s10), positive(s01), s1, phase_error)


def untagged_pulses(settings: Settings) -> tuple[Real, Real]:
    """N times the probability of an untagged pulse from Alice, and from Bob."""
    (lone_a, lone_b), (share_a, share_b) = settings.lone_sending, settings.untagged_shares
    return settings.windows * lone_a * share_a, settings.windows * lone_b * share_b


def untagged_bits_floor(found: Yields, settings: Settings) -> Real:
    """n_1^L (App. A)."""
    expected = sum(untagged_pulses(settings)) * found.s1
    return positive(observed_lower(expected, settings.analysis.failure_probability))


def phase_error_ceiling(found: Yields, untagged_bits: Real, settings: Settings) -> Real:
    """e_1^{ph,U} (App. A)."""
    errors = observed_upper(untagged_bits * found.phase_error, settings.analysis.failure_probability)
    return below_one(errors / untagged_bits)


def below_one(rate: Real) -> Real:
    """A ceiling on an error rate, where it says something."""
    return np.where(rate < 1, rate, np.nan)
