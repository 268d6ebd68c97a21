"""The decoy BB84 bound with source errors (Appendix C). The decoy x is mu_1 and the signal y is mu_z."""

import numpy as np

from snsqkd.scenarios.settings import SENDING, VACUUM, WEAK, Real, Sender, Settings, poisson, poisson_floor

from .chernoff import expected_lower, expected_upper, observed_lower
from .counts import Counts
from .decoy import positive


def _coefficients(side: Sender, photons: int) -> tuple[Real, Real]:
    """a_x^{k,U}, which peaks at an intensity of k, and a_y^{k,L}."""
    decoy = np.clip(photons, side.mu_1 * (1 - side.tolerance_1), side.weak_ceiling)
    signal = side.mu_z * (1 - side.tolerance_z), side.mu_z * (1 + side.tolerance_z)
    return poisson(photons, decoy), poisson_floor(photons, *signal)


def sources_are_ordered(side: Sender) -> Real:
    """Whether a_y^{k,L} / a_x^{k,U} is least at k = 2 among k >= 2, and less still at k = 1 and 0.

    Past k = 20, which no decoy's intensity reaches, the ratio rises if the two ranges do not overlap.
    """
    ratios = [y / x for x, y in (_coefficients(side, k) for k in range(22))]
    ordered = (side.mu_z * (1 - side.tolerance_z) > side.weak_ceiling) & (ratios[2] > np.maximum(*ratios[:2]))
    return ordered & np.all([ratio >= ratios[2] for ratio in ratios[3:]], axis=0)


def single_photon_counts_floor(counts: Counts, settings: Settings) -> Real:
    """n_1^{y,L}, with the factor p_y / p_x on N_x that the paper omits."""
    side, xi = settings.alice, settings.analysis.failure_probability
    p, ((x0, y0), (x1, y1), (x2, y2)) = side.choices, (_coefficients(side, k) for k in range(3))
    decoy = y2 * expected_lower(counts.heralded["10"], xi) * p[SENDING] / p[WEAK]
    signal = x2 * expected_upper(counts.raw_bits, xi)
    vacuum = (y2 * x0 - x2 * y0) * expected_upper(counts.heralded["00"], xi) * p[SENDING] / p[VACUUM]
    expected = y1 * (decoy - signal - vacuum) / (x1 * y2 - y1 * x2)
    return positive(observed_lower(np.where(sources_are_ordered(side), positive(expected), np.nan), xi))
