"""The trade between narrow tolerances and the windows that must be excluded for them.

A run is in pieces, and each piece needs some tolerance of each source. Choosing the tolerances therefore also chooses
the pieces that remain. The search moves all tolerances together, then each alone, until no move gives more key.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings

from .landscape import Landscape

STEPS = 100_000  # a tolerance is a whole number of steps, its level, and this many make 100%
MOST_STRETCHES = 10_000
_TRIED_AT_ONCE, _MOST_ROUNDS = 16, 5
_NEVER = 2 * STEPS  # the rank of a piece that no move along a line keeps


class Choice(NamedTuple):
    """The level of each source. `merit` rises with the key, and where there is none, with the nearness to one."""

    levels: Column
    merit: float
    has_key: bool


class ToleranceSearch:
    """For the levels[source, piece] that the pieces need, and their sizes in windows."""

    def __init__(self, link: Scenario, levels: Column, sizes: Column) -> None:
        self._landscape, self._settings = Landscape(link, link.analysis.method), public_settings(link)
        # Sources that drift alike are one group, and neighbouring pieces with the same needs are one piece.
        first_alike = [next(k for k, other in enumerate(levels) if np.array_equal(own, other)) for own in levels]
        groups, self._group_of = np.unique(first_alike, return_inverse=True)
        starts = np.flatnonzero(np.append(True, np.diff(levels[groups]).any(axis=0)))
        self._levels, self._sizes = levels[groups][:, starts], np.add.reduceat(sizes, starts).astype(float)

    def best(self, least_kept: float = 0.0) -> Choice | None:
        """Among those that keep this share of the run. None if every choice needs too many stretches."""
        everything = list(range(len(self._levels)))
        varying = [group for group in everything if np.ptp(self._levels[group])]
        best = self._best_on_line(np.zeros(len(everything), np.int32), everything, least_kept)
        for _ in range(_MOST_ROUNDS if len(varying) > 1 else 0):
            before = best
            for moved in (*([group] for group in varying), varying):
                found = best and self._best_on_line(best.levels, moved, least_kept)
                best = found if best and found and found.merit > best.merit else best
            if best is before:
                break
        return best and best._replace(levels=best.levels[self._group_of])

    def _best_on_line(self, start: Column, moved: list[int], least_kept: float) -> Choice | None:
        """The best choice that raises or lowers the `moved` groups' levels by one amount."""
        excess = self._levels - start[:, None]
        rank = excess[moved].max(axis=0) + STEPS  # as the levels rise, pieces are kept in this order
        rank[(np.delete(excess, moved, axis=0) > 0).any(axis=0) | (self._levels >= STEPS).any(axis=0)] = _NEVER
        added = np.bincount(rank, self._sizes, _NEVER + 1)[:_NEVER]
        kept = np.cumsum(added)
        is_allowed = (added > 0) & (kept >= least_kept * self._sizes.sum()) & (_stretch_counts(rank) <= MOST_STRETCHES)
        if not is_allowed.any():
            return None
        needed = np.zeros((len(start), _NEVER + 1), np.int32)
        for own, levels in zip(needed, self._levels, strict=True):
            np.maximum.at(own, rank, levels)
        return self._best_of(np.maximum.accumulate(needed, axis=1)[:, :_NEVER][:, is_allowed], kept[is_allowed])

    def _best_of(self, levels: Column, kept: Array) -> Choice:
        """Of choices that keep more and more. A spread of them is tried, and then those around the best, and so on."""
        lost = kept[-1] * np.geomspace(1e-7, 0.5, _TRIED_AT_ONCE)
        tried = np.union1d(np.searchsorted(kept, kept[-1] - lost), _spread(0, len(kept) - 1))
        while True:
            merits, bits = self._key(levels[:, tried], kept[tried])
            best = len(tried) - 1 - int(merits[::-1].argmax())  # of equals, the one that keeps the most
            around = tried[max(best - 1, 0) : best + 2]
            if np.all(np.diff(around) == 1):
                return Choice(levels[:, tried[best]], float(merits[best]), bool(bits[best] > 0))
            tried = np.union1d(around, _spread(around[0], around[-1]))

    def _key(self, levels: Column, windows: Array) -> tuple[Array, Array]:
        """The merit and the bits of each choice."""
        by_side = (levels[self._group_of] / STEPS).reshape(2, 3, -1)
        alice, bob = (
            replace(side, tolerance_1=own[0], tolerance_2=own[1], tolerance_z=own[2])
            for side, own in zip(self._settings.sides, by_side, strict=True)
        )
        sizes: Any = windows  # one for each candidate, as any number in the settings may be
        settings = replace(self._settings, alice=alice, bob=bob, windows=sizes).with_deletion()
        heights = self._landscape.heights(settings, len(windows))
        return np.nan_to_num(heights.merit, nan=-np.inf), heights.bits


def _spread(first: int, last: int) -> Column:
    return np.linspace(first, last, _TRIED_AT_ONCE).round().astype(int)


def _stretch_counts(rank: Column) -> Column:
    """For each rank, how many stretches are excluded when the pieces up to that rank are kept.

    A stretch begins at a piece while that is excluded and the piece before it is kept.
    """
    earlier = np.append(0, rank[:-1])
    rises = rank > earlier
    begun, ended = (np.bincount(own[rises], minlength=_NEVER + 1) for own in (earlier, rank))
    return np.cumsum(begun - ended)[:_NEVER]
