"""Segments of the drift's cycle. A pattern moves little within one, so more of its `cells` are settled.

The cycle is the period of some of the patterns, or else the whole run. A pattern that does not repeat with it, or
that has too many pieces to visit, keeps its full range in every segment. A window's place in the cycle gives its
segment, so a cycle may be as short as two windows.
"""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arithmetic import remainder
from snsqkd.compute.arrays import Array
from snsqkd.compute.kernels import inlined
from snsqkd.scenarios.drift.patterns import Spikes
from snsqkd.scenarios.drift.pieces import MOST_PIECES, at_ends, common_cycle, cuts_of, piece_count, union
from snsqkd.scenarios.drift.variables import Component

_MOST_SEGMENTS = 16
# Making a segment's cells takes about as long as this many candidates lose, if their patterns' ranges add up to 1.
_SEGMENT_COST = 2**18


class Segments(NamedTuple):
    """The segments of a cycle of this many windows. Each has `length` windows, but the last may have fewer."""

    cycle: int
    length: int
    number: int


@inlined
def segment_of(segments: Segments, window: float) -> int:
    """Counted from 0. Floats have vector instructions for this, and are exact for any index below 2^53."""
    return np.int32(remainder(float(window), float(segments.cycle)) / segments.length)  # type: ignore[return-value]


def narrowest_segments(
    parts: list[Component], limits: Array, windows: int, candidates: float
) -> tuple[Segments, Array]:
    """The segments that save most time, and their limits by [segment, pattern]: a floor and a ceiling.

    `limits` are those over the whole run, which has about this many candidates. The wider a pattern's range, the more
    of them are open. Segments that divide a period evenly may end just where a gate does.
    """

    def cost(narrow: Array) -> float:
        return len(narrow) * _SEGMENT_COST + candidates * float(np.ptp(narrow, axis=2).mean(axis=0).sum())

    best = Segments(1, 1, 1), limits[None]
    for cycle in sorted({common_cycle(parts, windows), *(common_cycle([part], windows) for part in parts)}):
        for number in range(2, _MOST_SEGMENTS + 1):
            is_tried = _MOST_SEGMENTS % number == 0 or (cycle < windows and cycle % number == 0)
            if is_tried and number * _SEGMENT_COST < cost(best[1]):
                length = -(-cycle // number)
                segments = Segments(cycle, length, -(-cycle // length))
                narrow = np.stack([_limits(*own, segments, windows) for own in zip(parts, limits, strict=True)], axis=1)
                best = (segments, narrow) if cost(narrow) < cost(best[1]) else best
    return best


def _limits(part: Component, in_run: Array, segments: Segments, windows: int) -> Array:
    """A pattern's floor and ceiling in each segment. `in_run` has those of the whole run."""
    cycle, starts = segments.cycle, segments.length * np.arange(segments.number)
    repeats = cycle == windows or cycle % common_cycle([part], windows) == 0
    if not repeats or isinstance(part.pattern, Spikes) or piece_count([part], cycle, windows) > MOST_PIECES:
        return np.tile(in_run, (segments.number, 1))
    cuts = union(cuts_of([part], cycle, windows), starts)
    ends = at_ends(part, cuts[:-1], cuts[1:], windows)
    firsts = np.searchsorted(cuts, starts)
    return np.column_stack(
        [np.minimum.reduceat(ends.min(axis=0), firsts), np.maximum.reduceat(ends.max(axis=0), firsts)]
    )
