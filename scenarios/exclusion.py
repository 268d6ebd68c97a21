"""`analysis.exclude`: stretches of a run that are dropped whole, before anything is counted.

Everything that counts, averages or judges windows asks `Kept` which of them remain.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from snsqkd.compute.arrays import Column

from .coverage import memory_windows
from .drift.pieces import union
from .keys import Keys


class Stretches(NamedTuple):
    """Time bins, cut further wherever an exclusion begins or ends.

    Stretch k is the windows cuts[k] … cuts[k + 1] - 1, and lies in bin[k]. An average over a bin is over its stretches
    that are `used`, which have sizes[bin] windows together. Those are the kept ones. A bin that is excluded whole uses
    all of its windows, so that it has an average too.
    """

    cuts: Column
    bin: Column
    used: Column
    sizes: Column


class Kept(NamedTuple):
    """The windows that remain: starts[k] … stops[k] - 1 for each k, in rising order."""

    starts: Column
    stops: Column

    @classmethod
    def all_of(cls, start: int, stop: int) -> "Kept":
        return cls(np.array([start], np.int64), np.array([stop], np.int64))

    @property
    def total(self) -> int:
        return int((self.stops - self.starts).sum())

    def moved(self, by: int) -> "Kept":
        """For a record whose first window has the number `by`."""
        return Kept(self.starts + by, self.stops + by)

    def has(self, windows: ArrayLike) -> Column:
        """Which of these windows remain."""
        borders = np.column_stack(self).ravel()
        return np.asarray(np.searchsorted(borders, np.asarray(windows).astype(np.int64), side="right") % 2 == 1)

    def among(self, rising: Column) -> int:
        """How many of these windows, which are in order, remain."""
        return int(np.diff(np.searchsorted(rising, np.column_stack(self).astype(rising.dtype))).sum())

    def between(self, edges: ArrayLike) -> Column:
        """How many windows remain from each edge to before the next."""
        at = np.asarray(edges).astype(np.int64)
        ended = np.searchsorted(self.stops, at, side="right")
        in_ended = np.append(0, np.cumsum(self.stops - self.starts))[ended]
        return np.diff(in_ended + np.maximum(at - np.append(self.starts, at.max())[ended], 0))

    def stretches(self, edges: Column) -> Stretches:
        """For the bins between these edges."""
        cuts = union(edges, np.clip(np.concatenate(self), edges[0], edges[-1]))
        home, remaining = np.searchsorted(edges, cuts[:-1], side="right") - 1, self.between(edges)
        is_empty = remaining == 0
        return Stretches(
            cuts, home, self.has(cuts[:-1]) | is_empty[home], np.where(is_empty, np.diff(edges), remaining)
        )


def kept_windows(scenario: Keys) -> Kept:
    """With a memory of L windows, each stretch begins L windows early.

    A bad pulse may give away the choices in the L windows before it, so those must not count either.
    """
    firsts, ends = np.array(sorted(scenario.analysis.exclude or ()), np.int64).reshape(-1, 2).T
    starts = np.append(0, np.maximum.accumulate(ends))  # the stretches may overlap
    stops = np.append(firsts - memory_windows(scenario), scenario.windows)
    return Kept(starts[starts < stops], stops[starts < stops])


def exclusions_in_range(scenario: Keys, start: int, stop: int) -> list[tuple[int, int]] | None:
    """`analysis.exclude` for the windows `start` … `stop` - 1 as a run of their own, numbered from 0."""
    memory, windows = memory_windows(scenario), stop - start
    reaching = [(first, end) for first, end in scenario.analysis.exclude or () if first - memory < stop and end > start]
    return [(min(max(first - start, 0), windows - 1), min(end - start, windows)) for first, end in reaching] or None


def misplaced_exclusions(scenario: Keys) -> Iterator[str]:
    """The rule of `checks` for this key."""
    if not scenario.analysis.exclude:
        return
    if (last := max(end for _, end in scenario.analysis.exclude)) > scenario.windows:
        yield (
            f"analysis.exclude has a stretch that ends at window {last:,}, but the run has {scenario.windows:,} "
            "windows. End it there at the latest. After changing windows, find the stretches again with "
            "'snsqkd declare', or remove the key."
        )
    elif not kept_windows(scenario).total:
        yield f"analysis.exclude leaves none of the {scenario.windows:,} windows. Shorten its stretches."
