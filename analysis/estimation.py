"""From public counts and settings to bounds and key lengths. Nothing else goes in."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from snsqkd.scenarios.settings import Real, Settings

from . import aopp, bb84, decoy
from .counts import Counts
from .key_length import KeyLength, aopp_length, original_length

METHODS = ("original", "aopp", "aopp_scan")
_NO_KEY = KeyLength(0.0, 1.0)
_SCAN_POINTS, _SCAN_ROUNDS = 5, 4


@dataclass(frozen=True)
class Estimate:
    """The six bounds by name, with NaN for one that says nothing, and the key length of each method."""

    bounds: dict[str, Real]
    lengths: dict[str, KeyLength]


def estimate(counts: Counts, settings: Settings, methods: Collection[str] = METHODS) -> Estimate:
    """The paper's estimation. Leaving `aopp_scan` out of `methods` saves its time."""
    names = ("s10", "s01", "untagged_bits", "phase_error_rate", "aopp_untagged_bits", "aopp_phase_error_rate")
    bounds, lengths = dict.fromkeys(names, np.nan * counts.raw_bits), dict.fromkeys(METHODS, _NO_KEY)
    with np.errstate(all="ignore"):  # a class that was never sent divides by zero, and gives no bound
        if settings.protocol == "bb84":
            return Estimate(bounds | {"untagged_bits": bb84.single_photon_counts_floor(counts, settings)}, lengths)
        rates = decoy.rate_intervals(counts, settings)
        found = decoy.yields(rates, settings)
        untagged = decoy.untagged_bits_floor(found, settings)
        error = decoy.phase_error_ceiling(found, untagged, settings)
        bounds.update(s10=found.s10, s01=found.s01, untagged_bits=untagged, phase_error_rate=error)
        lengths["original"] = original_length(untagged, error, counts, settings)
        if counts.aopp_pairs is not None:
            untagged, error = aopp.bounds_after_pairing(found, counts, settings)
            bounds.update(aopp_untagged_bits=untagged, aopp_phase_error_rate=error)
            lengths["aopp"] = aopp_length(untagged, error, counts, settings)
            if "aopp_scan" in methods:
                lengths["aopp_scan"] = _scanned_length(rates, lengths["aopp"], counts, settings)
    return Estimate(bounds, lengths)


def naive_untagged_bits(counts: Counts, settings: Settings) -> Real:
    """n_1^L as a lab that ignores drift would claim it."""
    naive = settings.naive()
    with np.errstate(all="ignore"):
        if settings.protocol == "bb84":
            return bb84.single_photon_counts_floor(counts, naive)
        return decoy.untagged_bits_floor(decoy.yields(decoy.rate_intervals(counts, naive), naive), naive)


def _scanned_length(rates: decoy.Rates, unscanned: KeyLength, counts: Counts, settings: Settings) -> KeyLength:
    """N R'': the least key over the interval of <S_00>, with one value used throughout (section III)."""
    highest = rates.vacuum_high
    if settings.analysis.outlier_windows is None:  # a rate whose dark counts alone exceed the X errors is ruled out
        empty = np.exp(-settings.alice.weak_ceiling - settings.bob.weak_ceiling)
        highest = np.minimum(highest, 2 * rates.x_error_high / empty * (1 - 1e-9))

    def secret(place: Real) -> Real:
        vacuum = rates.vacuum_low + place * (highest - rates.vacuum_low)
        found = decoy.yields(rates._replace(vacuum_low=vacuum, vacuum_high=vacuum), settings)
        return aopp_length(*aopp.bounds_after_pairing(found, counts, settings), counts, settings).secret

    return KeyLength(_least(secret, np.ndim(unscanned.bits)), unscanned.cost)


def _least(function: Callable[[Real], Real], dimensions: int) -> Real:
    """The minimum of a smooth function over 0 … 1, for each trial.

    A grid is laid down, and again, eight times as fine, at the vertex of the parabola through its best points.
    """
    grid = np.linspace(0, 1, _SCAN_POINTS).reshape(-1, *[1] * dimensions)
    low, width, least = 0.0, 1.0, np.inf
    for _ in range(_SCAN_ROUNDS):
        values = function(low + width * grid)
        least, best = np.minimum(least, values.min(axis=0)), np.clip(values.argmin(axis=0), 1, _SCAN_POINTS - 2)
        left, middle, right = (np.take_along_axis(values, np.asarray(best + k)[None], 0)[0] for k in (-1, 0, 1))
        curvature = decoy.positive(left - 2 * middle + right)
        vertex = low + width * (best + (left - right) / (2 * curvature)) / (_SCAN_POINTS - 1)
        if not np.any((vertex > -width / 8) & (vertex < 1 + width / 8)):  # every minimum is at an end
            break
        width /= 8
        low = np.clip(np.nan_to_num(vertex) - width / 2, 0, 1 - width)
    return least


def greatest_tolerance(counts: Counts, settings: Settings, method: str) -> float | None:
    """The largest delta, the same for all six sources, at which these counts give a key. None if none does."""
    low, high = 0.0, 1.0
    for _ in range(5):
        deltas = np.linspace(low, high, 32, endpoint=False)
        length = estimate(counts, settings.with_tolerance(deltas), [method]).lengths[method]
        keyed = int(np.cumprod(np.broadcast_to(length.bits > 0, deltas.shape)).sum())
        if not keyed:
            return None
        low, high = float(deltas[keyed - 1]), float(np.append(deltas, high)[keyed])
    return low
