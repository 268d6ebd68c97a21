"""Where the sources' drift crosses its limits.

The patterns' values at the two ends of a piece limit their sum on all of it. A piece that may hold a crossing is
split until it does not.
"""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column

from .pieces import at_ends, in_chunks
from .variables import GAIN, ROUNDING, Component, outer_range

INSIDE, UNSURE, OUTSIDE = range(3)  # what is known of all the windows of a piece
_MOST_SPLIT = 2**18  # patterns that cancel each other right at a limit would be split down to single windows


class Limits(NamedTuple):
    """A window is outside when the drift of some source is below its floor or above its ceiling."""

    floor: Array
    ceiling: Array

    @classmethod
    def around(cls, tolerance: Array) -> "Limits":
        return cls(-tolerance - ROUNDING, tolerance + ROUNDING)

    def judged(self, low: Array, high: Array) -> tuple[Column, Column]:
        """For drifts from `low` to `high`, by [source, piece]: whether all are outside, and whether any is."""
        floor, ceiling = self.floor[:, None], self.ceiling[:, None]
        always, sometimes = (high < floor) | (low > ceiling), (low < floor) | (high > ceiling)
        return np.asarray(always.any(axis=0)), np.asarray(sometimes.any(axis=0))

    def at_risk(self, parts: Sequence[Component], windows: int) -> set[int]:
        """The sources that these patterns might take outside."""
        low, high = outer_range(parts, windows)[:, :GAIN]
        return set(np.flatnonzero((low < self.floor) | (high > self.ceiling)).tolist())


def states(
    parts: Sequence[Component], cuts: Column, windows: int, limits: Limits, others: Sequence[Component] = ()
) -> tuple[Column, Column]:
    """The cuts at which the state changes, and the state of each stretch between them.

    `cuts` are those of `parts`. The patterns in `others` are not followed: each may be anywhere in its range.
    """
    drives = np.array([np.isin(np.arange(GAIN), part.variables) for part in parts]).reshape(-1, GAIN)
    # Sources with the same patterns and limits are judged once.
    floor, ceiling, *rows = np.unique(np.vstack([*limits, outer_range(others, windows)[:, :GAIN], drives]), axis=1)
    limits, unfollowed, drives = Limits(floor, ceiling), np.array(rows[:2]), np.reshape(rows[2:], (-1, len(floor)))
    found = [_changes(*_settled(parts, chunk, windows, limits, unfollowed, drives)) for chunk in in_chunks(cuts)]
    starts, state = _changes(*(np.concatenate(column) for column in zip(*found, strict=True)))
    return np.append(starts, cuts[-1]), state


def _settled(
    parts: Sequence[Component], cuts: Column, windows: int, limits: Limits, unfollowed: Array, drives: Array
) -> tuple[Column, Column]:
    """The first windows and the states of the pieces that are left when splitting tells no more, in any order.

    `unfollowed` is the least and the most that the other patterns add. drives[pattern, source] is 1 or 0.
    """
    least, most = unfollowed[..., None]
    starts, stops, found = cuts[:-1], cuts[1:], []
    for attempt in count():
        ends = np.reshape([at_ends(part, starts, stops, windows) for part in parts], (-1, 2, len(starts)))
        low, high = (np.einsum("ps,pn->sn", drives, extreme) for extreme in (ends.min(axis=1), ends.max(axis=1)))
        everywhere, anywhere = limits.judged(low + least, high + most)
        # Splitting cannot help where the unfollowed patterns alone leave every window in doubt.
        some_outside, all_in_doubt = limits.judged(high + least, low + most)
        is_split = anywhere & ~everywhere & (some_outside | ~all_in_doubt) & (stops - starts > 1)
        is_split &= np.count_nonzero(is_split) * len(parts) < 2 * _MOST_SPLIT
        found.append((starts[~is_split], (everywhere.astype(np.int8) + anywhere)[~is_split]))
        starts, stops = starts[is_split], stops[is_split]
        if not len(starts):
            break
        # A straight piece is settled at once by a cut where it crosses. Halving in turn is sure to end.
        share = 0.5 if attempt % 2 else _crossing_share(np.einsum("ps,pen->esn", drives, ends[..., is_split]), limits)
        middles = np.clip(starts + np.ceil(share * (stops - starts - 1)).astype(np.int64), starts + 1, stops - 1)
        starts, stops = np.append(starts, middles), np.append(middles, stops)
    return np.concatenate([first for first, _ in found]), np.concatenate([state for _, state in found])


def _crossing_share(ends: Array, limits: Limits) -> Array:
    """How far along each piece a straight line between its ends[end, source, piece] first meets a limit, or 0.5."""
    with np.errstate(all="ignore"):
        shares = (np.array(limits)[..., None] - ends[0]) / (ends[1] - ends[0])
    first = np.where((shares >= 0) & (shares <= 1), shares, np.inf).min(axis=(0, 1))
    return np.where(first <= 1, first, 0.5)


def _changes(starts: Column, state: Column) -> tuple[Column, Column]:
    """The pieces in order, with neighbours that have the same state joined."""
    order = np.argsort(starts, kind="stable")
    kept = order[np.append(True, np.diff(state[order]) != 0)]
    return starts[kept], state[kept]
