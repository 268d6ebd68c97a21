"""Segments of the drift's cycle. A slow pattern moves little within one, so more of its `cells` are settled.

The cycle is the period of some of the patterns, or else the whole run. A pattern that does not repeat with it, or
that has too many pieces to visit, keeps its full range in every segment.
"""

import math
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.compute.kernels import inlined
from snsqkd.scenarios.drift.patterns import Spikes
from snsqkd.scenarios.drift.pieces import MOST_PIECES, common_cycle, cuts_of, piece_count, union
from snsqkd.scenarios.drift.variables import Component, pattern_limits

from .batch import BATCH

_MOST_SEGMENTS = 16
_LEAST_CANDIDATES = 2**23  # of a segment in the whole run, to repay the making of its cells
_LEAST_BATCHES = 8  # in one pass through a segment, since a batch that crosses a border gains nothing
_WORTH_IT = 0.9  # segments must leave the patterns less than this share of their room


class Segments(NamedTuple):
    """The segments of a cycle of this many windows. Each has `length` windows, but the last may have fewer."""

    cycle: int
    length: int
    number: int


NO_SEGMENTS = Segments(1, 1, 0)


@inlined
def segment_of(segments: Segments, first: int, last: int) -> int:
    """The segment that holds all windows from `first` to `last`, counted from 1. It is 0 if none does."""
    place = first % segments.cycle
    segment = place // segments.length
    stop = min((segment + 1) * segments.length, segments.cycle)
    return segment + 1 if segments.number and place + (last - first) < stop else 0


def narrowest_segments(parts: list[Component], windows: int, candidate_chance: float) -> tuple[Segments, Array]:
    """The segments that leave the patterns least room, and limits[segment, pattern]: a floor and a ceiling."""
    best, room = (NO_SEGMENTS, np.empty(0)), float(np.ptp(pattern_limits(parts, windows), axis=1).sum())
    for cycle in sorted({common_cycle(parts, windows), *(common_cycle([part], windows) for part in parts)}):
        most = candidate_chance * min(windows / _LEAST_CANDIDATES, cycle / (_LEAST_BATCHES * BATCH))
        if room and most >= 2:
            length = -(-cycle // min(2 ** int(math.log2(most)), _MOST_SEGMENTS))
            segments = Segments(cycle, length, -(-cycle // length))
            limits = np.stack([_limits(part, segments, windows) for part in parts], axis=1)
            if (own := float(np.ptp(limits, axis=2).mean(axis=0).sum())) < _WORTH_IT * room:
                best, room = (segments, limits), own
    return best


def _limits(part: Component, segments: Segments, windows: int) -> Array:
    """A pattern's floor and ceiling in each segment. They lie at the ends of its pieces (see `scenarios.pieces`)."""
    cycle, starts = segments.cycle, segments.length * np.arange(segments.number)
    repeats = cycle == windows or cycle % common_cycle([part], windows) == 0
    if not repeats or isinstance(part.pattern, Spikes) or piece_count([part], cycle, windows) > MOST_PIECES:
        return np.tile(part.pattern.value_range(windows), (segments.number, 1))
    cuts = union(cuts_of([part], cycle, windows), starts)
    ends = np.array([part.values(i.astype(float), windows) for i in (cuts[:-1], cuts[1:] - 1)])
    firsts = np.searchsorted(cuts, starts)
    return np.column_stack(
        [np.minimum.reduceat(ends.min(axis=0), firsts), np.maximum.reduceat(ends.max(axis=0), firsts)]
    )
