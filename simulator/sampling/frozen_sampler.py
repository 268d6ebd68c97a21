"""Single draws that no NumPy release can change, for whatever is drawn from a stored file.

NumPy may change the stream of any `Generator` method (NEP 19), and never changes those of `RandomState`. The
counting laws of that class stop at 2^31 on Windows, so these are built from its beta and uniform numbers.
"""

import math

import numpy as np

from snsqkd.compute.arrays import Count, Real

from .sampler import ExpectedValues

_SMALL_MEAN = 8


class FrozenSampler(ExpectedValues):
    """Draws for one trial. The methods are those of `Sampler`, on whole numbers."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._state = np.random.RandomState(rng.bit_generator)

    def half(self, n: Count) -> Count:
        return n // 2

    def binomial(self, n: Count, p: Real) -> int:
        n, p, hits, sign = int(n), float(p), 0, 1
        while p > 0.5 or n * p > _SMALL_MEAN:
            if p > 0.5:
                p, hits, sign = 1 - p, hits + sign * n, -sign
                continue
            rank = int(n * p)
            value = self._state.beta(rank, n + 1 - rank)
            if value <= p:
                n, p, hits = n - rank, (p - value) / (1 - value), hits + sign * rank
            else:
                n, p, hits, sign = rank - 1, (value - p) / value, hits + sign * (rank - 1), -sign
        while p and (gap := math.log1p(-self._state.random_sample()) / math.log1p(-p)) < n:
            n, hits = n - int(gap) - 1, hits + sign
        return hits

    def hypergeometric(self, good: Count, bad: Count, n: Count) -> int:
        """The loop of `Sampler`, on Python's own numbers. For a single draw, its arrays take five times as long."""
        good, bad, n, taken, sign = int(good), int(bad), int(n), 0, 1
        while n:
            some_good, some_bad = (self.binomial(part, n / (good + bad)) for part in (good, bad))
            taken, excess = taken + sign * some_good, some_good + some_bad - n
            good, bad, sign = (some_good, some_bad, -sign) if excess > 0 else (good - some_good, bad - some_bad, sign)
            n = abs(excess)
        return taken
