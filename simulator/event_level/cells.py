"""Cells, which spare most candidates of the `events` engine all work on the drift and the optics.

What becomes of a candidate depends on its source pair, on a few uniform numbers, on the drift at its index and, with
patterning, on the pair before it. But those last two only move some thresholds a little. A uniform number below a
threshold's floor is below that threshold in every window of the run, and one above its ceiling is above it.

A *cell* is a source pair with a range for each uniform number. The cells do not overlap, and leave nothing out. In a
*settled* cell, no range comes between a floor and its ceiling, so it gives one outcome in whatever window it falls. Any
other cell is *open*. The engine first draws each candidate's cell, by its size. Only for an open one does it go on to
draw the uniform numbers, within the cell's ranges, and to work the window out. Both ways together are exactly the same
as working out every window.

Each *kind* of window draws from cells of its own. So do the candidates in each of the drift's `segments`, whose
limits are narrower than those of the whole run.
"""

from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

import numpy as np

from snsqkd.compute.alias import AliasTable, alias_table, alias_value
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import in_python, kernel
from snsqkd.compute.uniforms import Uniforms, fill_uniform, seeded_record

from .batch import BATCH
from .extremes import Link
from .flags import with_causes
from .rows import CELL_SHIFT, OPEN, outcome_word
from .segments import Segments, segment_of
from .thresholds import DECISIONS, UNIFORMS, Decision, Known

# What is known of a window before its cell is drawn. The second to the fourth occur only when Eve looks ahead.
(
    SILENT,  # it holds none of the envelope's points
    BLOCKING,  # it is silent, and its photons surely make Eve block the window before
    PASSING,  # it is silent, and they may not
    MAYBE_DARK,  # it is a candidate that may hold a dark count
    ANY,  # nothing is known, and it may be a spike
    CANDIDATE,  # it is any other candidate
) = range(6)
# A cell is only made if it gets this share of its kind's windows, and so many in the run that it repays its making.
_LEAST_SHARE, _LEAST_DRAWS = 2**-13, 1000


class Cells(NamedTuple):
    """A table of cells, as kernels read it."""

    word: Column  # see `rows`
    ranges: Array  # a row for each cell: where the range of each uniform number begins, and then the width of each
    points: Array  # a row for each cell: its `Known.point_rate` and `Known.one_point`
    alias: AliasTable  # which draws the words by their chances: a row for each kind, and for each further segment
    segments: Segments


class Cell(NamedTuple):
    """`weight` is the chance that a window lies in it. `known` is the whole outcome if it is `settled`."""

    known: Known
    weight: float
    ranges: tuple[tuple[float, float], ...] = ((0.0, 1.0),) * UNIFORMS
    settled: bool = False

    def part(self, uniform: int, low: float, high: float) -> "Cell":
        """The part in which one uniform number lies from `low` to `high`. It may be empty, with a weight of 0."""
        start, width = self.ranges[uniform]
        low = max(low, start)
        left = max(min(high, start + width) - low, 0)
        ranges = (*self.ranges[:uniform], (low, left), *self.ranges[uniform + 1 :])
        return Cell(self.known, self.weight * left / width, ranges)


def weight_of(cells: list[Cell]) -> float:
    return sum(cell.weight for cell in cells)


def divided(cells: list[Cell], link: Link, draws: float) -> list[Cell]:
    """The cells of one kind, divided as far as pays if about `draws` windows of the run are of that kind."""
    least = weight_of(cells) * max(_LEAST_SHARE, _LEAST_DRAWS / max(draws, 1))
    return [
        part for cell in cells for part in (_divided(cell, DECISIONS, link, least) if cell.weight > least else [cell])
    ]


def _divided(cell: Cell, decisions: Sequence[Decision], link: Link, least: float) -> Iterator[Cell]:
    """Divide a cell by each decision in turn. Between the parts in which a decision is sure, it stays open."""
    if not decisions:
        yield Cell(cell.known, cell.weight, cell.ranges, settled=True)
        return
    uniform, thresholds = decisions[0]
    open_from = sure_from = 0.0
    for floor, ceiling, below in thresholds(link, cell.known):
        if (sure := cell.part(uniform, sure_from, floor)).weight >= least:
            if open_from < sure_from and (gap := cell.part(uniform, open_from, sure_from)).weight:
                yield gap
            yield from _divided(Cell(below, sure.weight, sure.ranges), decisions[1:], link, least)
            open_from = floor
        sure_from = max(sure_from, ceiling)
    if open_from < 1 and (rest := cell.part(uniform, open_from, 1)).weight:
        yield rest


def table_of(rows: list[list[Cell]], segments: Segments) -> Cells:
    """From the cells of each kind, where CANDIDATE has a list for each segment."""
    rows = [own or [Cell(Known(0), 0.0)] for own in rows]  # an alias table needs a value, even if it is never read
    cells, sizes = [cell for own in rows for cell in own], [len(own) for own in rows]
    words = np.array([_word(cell, number) for number, cell in enumerate(cells)], np.uint32)
    ranges = np.array([cell.ranges for cell in cells]).transpose(0, 2, 1).reshape(len(cells), -1)
    points = np.array([(cell.known.point_rate, cell.known.one_point) for cell in cells])
    weights = [np.array([cell.weight for cell in own]) for own in rows]
    return Cells(words, ranges, points, alias_table(np.split(words, np.cumsum(sizes)[:-1]), weights), segments)


def _word(cell: Cell, number: int) -> int:
    known = cell.known
    if not cell.settled:
        return OPEN | number << CELL_SHIFT | known.pair
    flags = in_python(with_causes)(known.flags, known.photon_clicks, known.dark_clicks)
    return in_python(outcome_word)(known.pair, known.photons, flags)


class _Draws(Uniforms):
    """For a batch of windows: each one's segment."""

    segment: Annotated[Column, np.uint32]


def draw_cells(rng: np.random.Generator, cells: Cells, windows: Column, kinds: Column) -> Column:
    """The word of a random cell for each of the rising windows."""
    words = np.empty(len(windows), np.uint32)
    _draw(seeded_record(_Draws, BATCH, rng), cells, windows, kinds, words)
    return words


@kernel
def _draw(draws: _Draws, cells: Cells, windows: Column, kinds: Column, words: Column) -> None:
    for first in range(0, len(words), BATCH):
        fill_uniform(draws, 0)
        some, at, own_kinds = words[first : first + BATCH], windows[first:], kinds[first:]
        segment, last = segment_of(cells.segments, at[0]), at[len(some) - 1]
        is_short = last - at[0] < cells.segments.length and segment_of(cells.segments, last) == segment
        if is_short or cells.segments.number == 1:  # the whole batch lies in one segment
            draws.segment[:] = segment
        else:
            for k in range(len(some)):
                draws.segment[k] = segment_of(cells.segments, at[k])
        for k in range(len(some)):
            row = np.uint64(CANDIDATE + draws.segment[k] if own_kinds[k] == CANDIDATE else own_kinds[k])
            some[k] = alias_value(cells.alias, int(row), draws.uniform[0, k])
