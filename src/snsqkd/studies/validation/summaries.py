"""Statistics of batches of trials that add up, as plain values that can be stored and sent."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import betainc

from snsqkd.compute.arrays import Array, Real
from snsqkd.runs.claims import Check, Figures

Moments = list[float]  # count, mean, and the sum of squared deviations
Histogram = tuple[int, list[tuple[int, int]]]  # bins of width 2^exponent, as (index, count)
_MOST_BINS, _FINEST = 96, -40


def of_batch(figures: Figures, checks: Mapping[str, Check], returned: list[str], outliers: int) -> dict[str, Any]:
    """`returned` has the names that a user's function gave, and `outliers` is the most in any trial."""
    claims = {name: _of_claim(check) for name, check in checks.items()}
    spreads = {name: moments(values) for name, values in figures.items()}
    return {"figures": spreads, "claims": claims, "returned": returned, "outliers": outliers}


def _of_claim(check: Check) -> dict[str, Any]:
    gaps, is_made = check.margin, bool(np.any(check.is_made))
    least = float(np.fmin.reduce(gaps, initial=np.inf))
    return {"moments": moments(gaps), "histogram": histogram(gaps), "least": least, "is_made": is_made}


def added(a: dict[str, Any], b: dict[str, Any]) -> dict[str, Any]:
    """The summary of two batches together."""
    adders: dict[str, Any] = {"moments": add_moments, "histogram": add_histograms, "least": min, "is_made": max}
    return {
        "figures": {name: add_moments(own, b["figures"][name]) for name, own in a["figures"].items()},
        "claims": {
            name: {part: add(own[part], b["claims"][name][part]) for part, add in adders.items()}
            for name, own in a["claims"].items()
        },
        "returned": list(dict.fromkeys(a["returned"] + b["returned"])),
        "outliers": max(a["outliers"], b["outliers"]),
    }


def moments(values: Real) -> Moments:
    """Of the values that are not NaN."""
    known = np.atleast_1d(values).astype(float, copy=False)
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
    low = _chance_at_which(failures, trials, 0.025) if failures else 0.0
    return low, _chance_at_which(failures + 1, trials, 0.975) if failures < trials else 1.0


def _chance_at_which(least: int, trials: int, tail: float) -> float:
    """The p at which `least` failures or more have this probability. SciPy's own inverse is wrong for some counts."""
    return math.exp(brentq(lambda x: betainc(least, trials - least + 1, math.exp(x)) - tail, -80, 0, xtol=1e-15))
