"""The decoy BB84 bound with source errors (Appendix C). The decoy x is mu_1 and the signal y is mu_z."""

from collections.abc import Collection, Iterator

import numpy as np

from snsqkd.compute.arrays import Real, Truths
from snsqkd.scenarios.settings import SENDING, VACUUM, WEAK, Sender, Settings, poisson, poisson_floor

from .chernoff import expected_lower, expected_upper, observed_lower
from .counts import Counts
from .decoy import positive
from .methods import Estimate, Estimator, MethodName, Risks


def _coefficients(side: Sender, photons: int) -> tuple[Real, Real]:
    """a_x^{k,U}, which peaks at an intensity of k, and a_y^{k,L}."""
    decoy = np.clip(photons, side.mu_1 * (1 - side.tolerance_1), side.weak_ceiling)
    signal = side.mu_z * (1 - side.tolerance_z), side.mu_z * (1 + side.tolerance_z)
    return poisson(photons, decoy), poisson_floor(photons, *signal)


def sources_are_ordered(side: Sender) -> Truths:
    """Whether a_y^{k,L} / a_x^{k,U} is least at k = 2 among k >= 2, and less still at k = 1 and 0.

    Past k = 20, which no decoy's intensity reaches, the ratio rises if the two ranges do not overlap.
    """
    ratios = np.array([y / x for x, y in (_coefficients(side, k) for k in range(22))])
    ordered = (side.mu_z * (1 - side.tolerance_z) > side.weak_ceiling) & (ratios[2] > ratios[:2].max(axis=0))
    return ordered & (ratios[3:] >= ratios[2]).all(axis=0)


def single_photon_counts_floor(counts: Counts, settings: Settings) -> Real:
    """n_1^{y,L}, with the factor p_y / p_x on N_x that the paper omits."""
    side, xi = settings.alice, settings.analysis.failure_probability
    p, ((x0, y0), (x1, y1), (x2, y2)) = side.choices, (_coefficients(side, k) for k in range(3))
    decoy = y2 * expected_lower(counts.heralded["10"], xi) * p[SENDING] / p[WEAK]
    signal = x2 * expected_upper(counts.raw_bits, xi)
    vacuum = (y2 * x0 - x2 * y0) * expected_upper(counts.heralded["00"], xi) * p[SENDING] / p[VACUUM]
    expected = y1 * (decoy - signal - vacuum) / (x1 * y2 - y1 * x2)
    return positive(observed_lower(np.where(sources_are_ordered(side), positive(expected), np.nan), xi))


def _estimate(counts: Counts, settings: Settings, methods: Collection[MethodName]) -> Estimate:
    result = Estimate.nothing(counts)
    result.bounds["untagged_bits"] = single_photon_counts_floor(counts, settings)
    return result


def _risks(settings: Settings) -> Risks:
    names = ("N_x lower", "N_y upper", "N_0 upper", "n_1^y")
    return {"untagged_bits": dict.fromkeys(names, settings.analysis.failure_probability)}


def _obstacles(counts: Counts, settings: Settings) -> Iterator[str]:
    if not sources_are_ordered(settings.alice):
        yield "decoy condition: with their tolerances, mu_1 is not safely below mu_z, so there is no bound"
    yield "protocol: Appendix C bounds BB84's single-photon counts, and gives no key rate"


BB84 = Estimator("the paper's bound", _estimate, _risks, _obstacles)
