"""Tilted draws for importance sampling.

A trial is a fixed sequence of binomial and hypergeometric draws. A tilt holds one number for each draw:
roughly, by how many standard deviations that draw is pushed.
"""

import numpy as np
from scipy.special import gammaln, xlogy

from snsqkd.compute.arrays import Array, Count, Real

from .sampler import ExpectedValues, Sampler, share


def _tilted_chance(n: Count, p: Real, push: Real) -> tuple[Real, Real, Real]:
    """The tilted probability q, and ln(p / q) and ln((1 - p) / (1 - q))."""
    shift = np.clip(push / np.sqrt(np.maximum(n * p * (1 - p), 1)), -30, 30)
    growth = p * np.expm1(shift)
    return np.minimum(p * np.exp(shift) / (1 + growth), 1), np.log1p(growth) - shift, np.log1p(growth)


def _spread(good: Count, bad: Count, n: Count) -> Real:
    """The standard deviation of a hypergeometric draw."""
    total = good + bad
    return np.sqrt(np.maximum(good * share(bad, total) * share(n, total) * share(total - n, total), 0))


class TiltedExpectedValues(ExpectedValues):
    """The expected values under a tilt. `cost` is its relative entropy: about -ln of the outcome's chance."""

    def __init__(self, tilt: Array | None) -> None:
        self._tilt = tilt
        self.draws = 0
        self.cost: Real = 0.0

    def _push(self) -> Real:
        self.draws += 1
        return 0.0 if self._tilt is None else self._tilt[self.draws - 1]

    def binomial(self, n: Count, p: Real) -> Real:
        q, log_hit, log_miss = _tilted_chance(n, p, self._push())
        self.cost = self.cost - n * (q * log_hit + (1 - q) * log_miss)
        return n * q

    def hypergeometric(self, good: Count, bad: Count, n: Count) -> Real:
        push = self._push()
        self.cost = self.cost + push**2 / 2
        pushed = super().hypergeometric(good, bad, n) + push * _spread(good, bad, n)
        return np.clip(pushed, np.maximum(n - bad, 0), np.minimum(good, n))


class TiltedSampler(Sampler):
    """Draws under a tilt. `log_weight` is the exact log likelihood ratio of all draws so far."""

    def __init__(self, rng: np.random.Generator, tilt: Array) -> None:
        super().__init__(rng)
        self._fair, self._pushes = Sampler(rng), iter(tilt)
        self.log_weight: Real = 0.0

    def binomial(self, n: Count, p: Real) -> Real:
        q, log_hit, log_miss = _tilted_chance(n, p, next(self._pushes))
        hits = self._fair.binomial(n, q)
        self.log_weight = self.log_weight + hits * log_hit + (n - hits) * log_miss
        return hits

    def hypergeometric(self, good: Count, bad: Count, n: Count) -> Real:
        """A fair draw, shifted cyclically within its range, so that every outcome stays possible."""
        fair = self._fair.hypergeometric(good, bad, n)
        shift = np.round(next(self._pushes) * _spread(good, bad, n)).astype(np.int64)
        if not shift.any():
            return fair
        low, high = np.maximum(n - bad, 0), np.minimum(good, n)
        step = low + (fair - low + shift) % (high - low + 1) - fair
        for cell, sign in ((fair, 1), (good - fair, -1), (n - fair, -1), (bad - n + fair, 1)):
            self.log_weight = self.log_weight - _log_factorial_ratio(cell, sign * step)
        return fair + step


def _log_factorial_ratio(n: Count, step: Real) -> Real:
    """ln((n + step)! / n!). For large n, Stirling's series is subtracted term by term to keep the digits."""
    x, y = np.maximum(n, 1.0), np.maximum(n + step, 1.0)
    series = (x + 0.5) * np.log1p(np.maximum(step / x, -1 + 1e-16)) + xlogy(step, y) - step + (1 / y - 1 / x) / 12
    return np.where(np.minimum(x, y) > 1e4, series, gammaln(n + step + 1.0) - gammaln(n + 1.0))
