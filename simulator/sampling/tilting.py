"""Tilted draws for importance sampling.

A trial is a fixed sequence of binomial and hypergeometric draws. A tilt holds one number for each draw:
roughly, by how many standard deviations that draw is pushed. Draws past its end are not pushed.
"""

import numpy as np
from scipy.special import gammaln, xlogy

from snsqkd.compute.arrays import Array, Count, Real

from .sampler import ExpectedValues, Sampler, share

_GREATEST_SHIFT = 30  # of a binomial's log odds
_NOTHING = 1e-9  # an expected count below this is called 0


def _binomial_spread(n: Count, p: Real) -> Real:
    """The standard deviation of a binomial draw, but at least 1."""
    return np.sqrt(np.maximum(n * p * (1 - p), 1))


def _tilted_chance(n: Count, p: Real, push: Real) -> tuple[Real, Real, Real]:
    """The tilted probability q, and ln(p / q) and ln((1 - p) / (1 - q))."""
    shift = np.clip(push / _binomial_spread(n, p), -_GREATEST_SHIFT, _GREATEST_SHIFT)
    growth = p * np.expm1(shift)
    return np.minimum(p * np.exp(shift) / (1 + growth), 1), np.log1p(growth) - shift, np.log1p(growth)


def _spread(good: Count, bad: Count, n: Count) -> Real:
    """The standard deviation of a hypergeometric draw."""
    total = good + bad
    return np.sqrt(np.maximum(good * share(bad, total) * share(n, total) * share(total - n, total), 0))


class TiltedExpectedValues(ExpectedValues):
    """The expected values under tilt[draw, ...], or under none.

    `cost` is the tilt's relative entropy: about -ln of the outcome's chance. For each draw so far, `values` has its
    result and `spreads` the standard deviation by which its push is measured.
    """

    def __init__(self, tilt: Array | None) -> None:
        self._tilt = tilt
        self.cost: Real = 0.0
        self.values: list[Real] = []
        self.spreads: list[Real] = []

    @property
    def has_pushes_left(self) -> bool:
        return self._tilt is not None and len(self.values) < len(self._tilt)

    def _push(self) -> Real:
        return self._tilt[len(self.values)] if self._tilt is not None and self.has_pushes_left else 0.0

    def _drawn(self, value: Real, spread: Real, cost: Real) -> Real:
        self.cost = self.cost + cost
        self.values.append(value)
        self.spreads.append(spread)
        return value

    def binomial(self, n: Count, p: Real) -> Real:
        q, log_hit, log_miss = _tilted_chance(n, p, self._push())
        hits = np.where(n * q < _NOTHING, 0.0, n * q)  # so that a bound which asks for a count of exactly 0 meets one
        return self._drawn(hits, _binomial_spread(n, p), -n * (q * log_hit + (1 - q) * log_miss))

    def hypergeometric(self, good: Count, bad: Count, n: Count) -> Real:
        push, spread = self._push(), _spread(good, bad, n)
        pushed = super().hypergeometric(good, bad, n) + push * spread
        return self._drawn(np.clip(pushed, np.maximum(n - bad, 0), np.minimum(good, n)), spread, push**2 / 2)


class TiltedSampler(Sampler):
    """Draws under tilt[draw], or under tilt[draw, trial].

    `log_weight` is the exact logarithm of how much likelier the draws so far are with no tilt than with this one.
    With compared[draw, k], it is log_weight[k, trial], and is taken against each of those tilts instead.
    """

    def __init__(self, rng: np.random.Generator, tilt: Array, compared: Array | None = None) -> None:
        super().__init__(rng)
        self._fair = Sampler(rng)
        self._pushes = zip(tilt, tilt if compared is None else compared[..., None], strict=True)
        self.log_weight: Real = 0.0

    def binomial(self, n: Count, p: Real) -> Real:
        push, compared = next(self._pushes, (0.0, 0.0))
        hits = self._fair.binomial(n, _tilted_chance(n, p, push)[0])
        _, log_hit, log_miss = _tilted_chance(n, p, compared)
        self.log_weight = self.log_weight + hits * log_hit + (n - hits) * log_miss
        return hits

    def hypergeometric(self, good: Count, bad: Count, n: Count) -> Real:
        """A fair draw, shifted cyclically within its range, so that every outcome stays possible."""
        low, high, spread = np.maximum(n - bad, 0), np.minimum(good, n), _spread(good, bad, n)

        def shifted(count: Count, push: Real) -> Count:
            return low + (count - low + np.round(push * spread).astype(np.int64)) % (high - low + 1)

        push, compared = next(self._pushes, (0.0, 0.0))
        drawn = shifted(self._fair.hypergeometric(good, bad, n), push)
        fair = shifted(drawn, -compared)  # the fair draw from which the compared tilt would have made this one
        if np.any(step := drawn - fair):
            for cell, sign in ((fair, 1), (good - fair, -1), (n - fair, -1), (bad - n + fair, 1)):
                self.log_weight = self.log_weight - _log_factorial_ratio(cell, sign * step)
        return drawn


def _log_factorial_ratio(n: Count, step: Real) -> Real:
    """ln((n + step)! / n!). For large n, Stirling's series is subtracted term by term to keep the digits."""
    x, y = np.maximum(n, 1.0), np.maximum(n + step, 1.0)
    series = (x + 0.5) * np.log1p(np.maximum(step / x, -1 + 1e-16)) + xlogy(step, y) - step + (1 / y - 1 / x) / 12
    return np.where(np.minimum(x, y) > 1e4, series, gammaln(n + step + 1.0) - gammaln(n + 1.0))
