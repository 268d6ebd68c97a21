"""The estimator of Jiang, Yu, Hu and Wang: a Chernoff interval for each count (Appendices A, B and D)."""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from snsqkd.compute.arrays import Array, Real
from snsqkd.scenarios.settings import Settings

from . import aopp, decoy
from .counts import Counts
from .key_length import KeyLength, secret_bits
from .methods import METHODS, Estimate, Estimator, MethodName, Risks

_SCAN_POINTS, _SCAN_ROUNDS = 5, 4
_FLAT = 1e-7  # a second or third difference of this share of the value, or less, ends the scan
_YIELD = ("S_10 lower", "S_01 lower", "S_20 upper", "S_02 upper", "S_00 upper")
_ERROR = ("T_X upper", "S_00 lower")


def _estimate(counts: Counts, settings: Settings, methods: Collection[MethodName]) -> Estimate:
    result, rates = Estimate.nothing(counts), decoy.rate_intervals(counts, settings)
    found = decoy.yields(rates, settings)
    untagged = decoy.untagged_bits_floor(found, settings)
    error = decoy.phase_error_ceiling(found, untagged, settings)
    result.bounds.update(s10=found.s10, s01=found.s01, untagged_bits=untagged, phase_error_rate=error)
    result.lengths["original"] = KeyLength(secret_bits(untagged, error), METHODS["original"].cost(counts, settings))
    if counts.aopp_pairs is not None:
        untagged, error = aopp.bounds_after_pairing(found, counts, settings)
        result.bounds.update(aopp_untagged_bits=untagged, aopp_phase_error_rate=error)
        result.lengths["aopp"] = KeyLength(secret_bits(untagged, error), METHODS["aopp"].cost(counts, settings))
        if "aopp_scan" in methods:
            untagged, error = _scanned_bounds(rates, counts, settings, np.ndim(untagged))
            result.scan_bounds.update(aopp_untagged_bits=untagged, aopp_phase_error_rate=error)
            result.lengths["aopp_scan"] = KeyLength(secret_bits(untagged, error), result.lengths["aopp"].cost)
    return result


def _scanned_bounds(rates: decoy.Rates, counts: Counts, settings: Settings, dimensions: int) -> tuple[Real, Real]:
    """The bounds behind N R'': the least key over the interval of <S_00>, with one value used throughout (section III).

    An empty interval, which no channel gives, leaves no bound.
    """
    highest = rates.vacuum_high
    if settings.analysis.outlier_windows is None:  # a rate whose dark counts alone exceed the X errors is ruled out
        empty = np.exp(-settings.alice.weak_ceiling - settings.bob.weak_ceiling)
        highest = np.minimum(highest, 2 * rates.x_error_high / empty * (1 - 1e-9))
    width = decoy.positive(highest - rates.vacuum_low)

    def bounds(place: Array) -> tuple[Real, Real]:
        vacuum = rates.vacuum_low + place * width
        found = decoy.yields(rates._replace(vacuum_low=vacuum, vacuum_high=vacuum), settings)
        return aopp.bounds_after_pairing(found, counts, settings)

    return bounds(_place_of_least(lambda place: secret_bits(*bounds(place)), dimensions))


def _place_of_least(function: Callable[[Array], Array], dimensions: int) -> Array:
    """Where in 0 … 1 a smooth function is least, for each trial.

    A grid is laid down, and again, eight times as fine, at the vertex of the parabola through its best points.
    Once the function hardly bends between those points, or the whole grid lies on a parabola, the vertex is the answer.
    """
    grid = np.linspace(0, 1, _SCAN_POINTS).reshape(-1, *[1] * dimensions)
    low, width, least, place = 0.0, 1.0, np.inf, np.zeros(())
    for _ in range(_SCAN_ROUNDS):
        values = function(low + width * grid)
        lowest, best = values.min(axis=0), values.argmin(axis=0)
        place = np.where(lowest < least, low + width * best / (_SCAN_POINTS - 1), place)
        least, inner = np.minimum(least, lowest), np.clip(best, 1, _SCAN_POINTS - 2)
        left, middle, right = (np.take_along_axis(values, np.asarray(inner + k)[None], 0)[0] for k in (-1, 0, 1))
        curvature = decoy.positive(left - 2 * middle + right)
        vertex = low + width * (inner + (left - right) / (2 * curvature)) / (_SCAN_POINTS - 1)
        if not np.any((vertex > -width / 8) & (vertex < 1 + width / 8)):  # every minimum is at an end
            break
        misfit = np.abs(np.diff(values, 3, axis=0)).max(axis=0)
        if not np.any(np.minimum(curvature, misfit) > _FLAT * lowest):
            is_best = lowest <= least + curvature  # an earlier grid may have found a deeper dip
            return np.where(is_best, np.clip(vertex, low, low + width), place)
        width /= 8
        low = np.clip(np.nan_to_num(vertex) - width / 2, 0, 1 - width)
    return place


def _risks(settings: Settings) -> Risks:
    analysis, outliers = settings.analysis, settings.analysis.outlier_windows is not None
    xi = analysis.failure_probability
    yields = dict.fromkeys(_YIELD, xi) | ({"N_Delta": analysis.outlier_failure_probability} if outliers else {})
    errors = yields | dict.fromkeys(_ERROR[:1] if outliers else _ERROR, xi)
    untagged_pairs, paired_errors = aopp.risks(xi)
    return {
        "untagged_bits": yields | {"n_1": xi},
        "phase_error_rate": errors | {"n_1": xi, "e_1^ph": xi},
        "aopp_untagged_bits": yields | untagged_pairs,
        "aopp_phase_error_rate": errors | paired_errors,
    }


def _obstacles(counts: Counts, settings: Settings) -> Iterator[str]:
    yield from decoy.unordered_decoys(settings)
    vacuum = {"00": counts.vacuum_sent} if settings.analysis.vacuum_after_correction else {}
    if counts.raw_bits and (unsent := [name for name, sent in (counts.sent | vacuum).items() if not sent]):
        yield f"decoy estimate: no window of class {', '.join(unsent)} was sent"


PAPER = Estimator("the paper's bounds", _estimate, _risks, _obstacles)
