"""Statistics of batches of trials that add up, as plain values that can be stored and sent."""

import math
from collections import Counter
from typing import Any

import numpy as np
from scipy.special import betaincinv

from snsqkd.compute.arrays import Array

Moments = list[float]  # count, mean, and the sum of squared deviations
Histogram = tuple[int, list[tuple[int, int]]]  # bins of width 2^exponent, as (index, count)
_MOST_BINS, _FINEST = 96, -40


def moments(values: Array) -> Moments:
    """Of the values that are not NaN."""
    known = values.astype(float, copy=False)
    if (unknown := np.isnan(known)).any():
        known = known[~unknown]
    if not len(known):
        return [0, 0.0, 0.0]
    mean = float(known.sum()) / len(known)
    return [len(known), mean, float(((known - mean) ** 2).sum())]


def add_moments(a: Moments, b: Moments) -> Moments:
    count, gap = a[0] + b[0], b[1] - a[1]
    return [count, a[1] + gap * (b[0] / count), a[2] + b[2] + gap**2 * a[0] * b[0] / count] if count else a


def mean_and_sd(found: Moments) -> tuple[float | None, float | None]:
    return found[1] if found[0] else None, math.sqrt(found[2] / (found[0] - 1)) if found[0] > 1 else None


def histogram(values: Array) -> Histogram:
    """Bins on a binary grid, so that any two histograms merge exactly, and 0 is always an edge."""
    known = values[~np.isnan(values)]
    spread = float(np.ptp(known)) if len(known) else 0.0
    exponent = max(math.floor(math.log2(spread / _MOST_BINS)), _FINEST) if spread else _FINEST
    index, count = np.unique(np.floor(known / 2.0**exponent).astype(np.int64), return_counts=True)
    return exponent, list(zip(index.tolist(), count.tolist(), strict=True))


def add_histograms(a: Histogram, b: Histogram) -> Histogram:
    exponent = max(a[0], b[0])
    while True:
        bins: Counter[int] = Counter()
        for own, entries in (a, b):
            for index, count in entries:
                bins[index >> (exponent - own)] += count
        if not bins or max(bins) - min(bins) < _MOST_BINS:
            return exponent, sorted(bins.items())
        exponent += 1


def edges_and_counts(found: Histogram) -> tuple[list[float], list[int]]:
    bins: dict[int, Any] = dict(found[1])
    indices = range(min(bins), max(bins) + 1)
    return [k * 2.0 ** found[0] for k in (*indices, indices[-1] + 1)], [bins.get(k, 0) for k in indices]


def clopper_pearson(failures: int, trials: int) -> tuple[float, float]:
    """The exact two-sided 95% interval of a probability."""
    low = betaincinv(failures, trials - failures + 1, 0.025) if failures else 0.0
    high = betaincinv(failures + 1, trials - failures, 0.975) if failures < trials else 1.0
    return float(low), float(high)
