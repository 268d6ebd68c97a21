"""Binomial and hypergeometric draws for counts up to 1e18, and their expected values.

Every argument may be an array with one entry for each trial. The draws are exact up to the rounding of a
probability to 53 bits.
"""

from collections.abc import Sequence

import numpy as np

from snsqkd.compute.arrays import Array, Column, Count, Real

_NUMPY_LIMIT = 10**9
_LARGEST_MEAN = 2.0**44  # NumPy works in floats, which would drop a larger draw's last digits


def share(part: Real, whole: Real) -> Array:
    """part / whole, and 0 where there is no whole."""
    return np.asarray(part / np.where(whole > 0, whole, np.inf))


class ExpectedValues:
    """Replaces each random draw by its expected value. Subclasses replace the two basic draws."""

    def binomial(self, n: Count, p: Real) -> Count:
        return n * p

    def hypergeometric(self, good: Count, bad: Count, n: Count) -> Count:
        """How many good items are among `n` drawn without replacement."""
        return good * np.minimum(share(n, good + bad), 1)

    def half(self, n: Count) -> Count:
        """The number of pairs that `n` items make."""
        return n / 2

    def multinomial(self, n: Count, weights: Sequence[Real] | Column) -> Column:
        """`n` items sorted into classes in proportion to the weights."""
        table = np.array(np.broadcast_arrays(*weights), dtype=float)
        order = np.argsort(table.reshape(len(table), -1).sum(axis=1), kind="stable")  # rare first, for accuracy
        chances = share(table[order], np.cumsum(table[order][::-1], axis=0)[::-1])
        counts: list[Real] = [0] * len(table)
        for k, chance in zip(order[:-1], chances, strict=False):
            counts[k] = self.binomial(n, chance)
            n = n - counts[k]
        counts[order[-1]] = n
        return np.array(np.broadcast_arrays(*counts))

    def choose(self, classes: Column, n: Count) -> Column:
        """How many of each class are among `n` drawn without replacement."""
        counts, later = [], np.cumsum(classes[::-1], axis=0)[::-1]
        for k in range(len(classes) - 1):
            counts.append(self.hypergeometric(classes[k], later[k + 1], n))
            n = np.maximum(n - counts[-1], 0)
        return np.array(np.broadcast_arrays(*counts, np.minimum(n, classes[-1])))

    def match(self, rows: Column, columns: Column) -> Column:
        """The table of a uniformly random matching between two sets of equal size, by their classes."""
        table = []
        for size in rows[:-1]:
            table.append(self.choose(columns, size))
            columns = np.maximum(columns - table[-1], 0)
        return np.array([*table, columns])


class Sampler(ExpectedValues):
    """Makes each draw at random."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def half(self, n: Count) -> Count:
        return n // 2

    def binomial(self, n: Count, p: Real) -> Count:
        """The k-th smallest of many uniform numbers has a beta law. That leaves a draw of about sqrt(n p)."""
        if np.max(n) < _LARGEST_MEAN or not np.any(large := n * np.minimum(p, 1 - p) > _LARGEST_MEAN):
            return self._small_binomial(n, p)
        rank = np.where(large, n * p, 1).astype(np.int64)
        value = self.rng.beta(rank, np.where(large, n + 1 - rank, 1))
        below = value <= p
        items = np.where(large, np.where(below, n - rank, rank - 1), n)
        rest = self._small_binomial(items, np.where(large, share(abs(p - value), np.where(below, 1 - value, value)), p))
        return np.where(large, np.where(below, rank + rest, rank - 1 - rest), rest)

    def _small_binomial(self, n: Count, p: Real) -> Count:
        """NumPy's sampler rounds badly for a tiny p and a huge n, so those are thinned in two equal steps."""
        if np.max(n) < _NUMPY_LIMIT or np.min(np.minimum(p, 1 - p)) > 1e-5:
            return self.rng.binomial(np.asarray(n), p)
        least = np.minimum(p, 1 - p)
        step = np.where(least > 1e-5, 1, np.sqrt(least))
        rare = self.rng.binomial(self.rng.binomial(np.asarray(n), step), share(least, step))
        return np.where(p <= 0.5, rare, n - rare)

    def hypergeometric(self, good: Count, bad: Count, n: Count) -> Count:
        """NumPy's sampler stops at 1e9 items, so this one is built from binomials.

        Taking each item with probability n / total gives a uniform subset of nearly the right size. A uniform
        subset of it is then put back, or of the rest added. That is the same problem with about sqrt(n).
        """
        if np.max(np.maximum(good, bad)) < _NUMPY_LIMIT:
            return self.rng.hypergeometric(np.asarray(good), np.asarray(bad), np.asarray(n))
        taken: Count = 0
        sign: Count = 1
        while np.any(n):
            p = share(n, good + bad)
            some_good, some_bad = self.binomial(good, p), self.binomial(bad, p)
            taken, excess = taken + sign * some_good, some_good + some_bad - n
            good = np.where(excess > 0, some_good, good - some_good)
            bad = np.where(excess > 0, some_bad, bad - some_bad)
            sign, n = np.where(excess > 0, -sign, sign), np.abs(excess)
        return taken + 0 * good
