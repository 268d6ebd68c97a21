"""Cells, which spare most candidates of the `events` engine all work on the drift and the optics.

What becomes of a candidate depends on its source pair, on a few uniform numbers, and on the drift at its index. But
the drift only moves some thresholds a little. A uniform number below a threshold's floor is below that threshold in
every window of the run, and one above its ceiling is above it.

A *cell* is a source pair with a range for each uniform number. The cells do not overlap, and leave nothing out. In a
*settled* cell, no range comes between a floor and its ceiling, so it gives one outcome in whatever window it falls. Any
other cell is *open*. The engine first draws each candidate's cell, by its size. Only for an open one does it go on to
draw the uniform numbers, within the cell's ranges, and to work the window out. Both ways together are exactly the same
as working out every window.

In a long run, each of the drift's `segments` has cells of its own, from narrower limits. A batch of candidates that
lies within one segment draws from those. Any other batch draws from the cells of the whole run.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from snsqkd.compute.alias import AliasTable, alias_table, alias_value
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import in_python, inlined, kernel
from snsqkd.compute.uniforms import Uniforms, fill_uniform, seeded_record
from snsqkd.events.block import PAIRS

from .batch import BATCH
from .flags import with_causes
from .segments import NO_SEGMENTS, Segments, segment_of
from .thresholds import DECISIONS, UNIFORMS, Decision, Known, Link

OPEN = 2**31  # marks a word that holds an open cell's number, and no outcome yet
# A cell is only made if it gets this share of the candidates, and so many in the run that it repays its making.
_LEAST_SHARE, _LEAST_CANDIDATES = 2**-13, 1000


class Cells(NamedTuple):
    """A table of cells. The first PAIRS are the whole source pairs, which are open, and never drawn once divided."""

    pair: Column
    ranges: Array  # a row for each cell: where the range of each uniform number begins, and then the width of each
    word: Column  # a settled cell's `outcome_word`, or else OPEN + the cell's number
    alias: AliasTable  # which draws the words by their cells' chances: a row for the run, then one for each segment
    segments: Segments


class OpenWindows(NamedTuple):
    """The windows that must be worked out, each with its word."""

    windows: Column
    words: Column


class _Cell(NamedTuple):
    """`weight` is the chance that a window lies in it. `known` is the whole outcome if it is `settled`."""

    known: Known
    weight: float
    ranges: tuple[tuple[float, float], ...] = ((0.0, 1.0),) * UNIFORMS
    settled: bool = False

    def part(self, uniform: int, low: float, high: float) -> "_Cell":
        """The part in which one uniform number lies from `low` to `high`. It may be empty, with a weight of 0."""
        start, width = self.ranges[uniform]
        low = max(low, start)
        left = max(min(high, start + width) - low, 0)
        ranges = (*self.ranges[:uniform], (low, left), *self.ranges[uniform + 1 :])
        return _Cell(self.known, self.weight * left / width, ranges)


@inlined
def outcome_word(pair: int, photons: int, flags: int) -> int:
    """All of a window's row but its index, a byte each. The flags are drawn ones, and so hold the clicks too."""
    return pair | (photons & 255) << 8 | flags << 16


@inlined
def outcome_in(word: int) -> tuple[int, int, int]:
    """The source pair, the photons and the flags."""
    return word & 255, word >> 8 & 255, word >> 16


def whole_pairs(weights: Array) -> Cells:
    """One open cell for each source pair."""
    return _table([[_Cell(Known(pair), weight) for pair, weight in enumerate(weights.tolist())]], NO_SEGMENTS)


def divided_pairs(weights: Array, segments: Segments, links: list[Link], windows: int) -> Cells:
    """The cells of the candidates among this many windows. `weights` has a window's chance of being one, by pair.

    `links` has the limits over the whole run, and then those over each segment.
    """
    least = max(_LEAST_SHARE * weights.sum(), _LEAST_CANDIDATES / windows)
    undivided = [_Cell(Known(pair), 0.0) for pair in range(PAIRS)]
    of_run, *of_segments = (list(_pairs_divided(weights, link, least)) for link in links)
    return _table([undivided + of_run, *of_segments], segments)


def _pairs_divided(weights: Array, link: Link, least: float) -> Iterator[_Cell]:
    for pair, weight in enumerate(weights.tolist()):
        whole = _Cell(Known(pair), weight)
        yield from _divided(whole, DECISIONS, link, least) if weight >= least else [whole]


def _divided(cell: _Cell, decisions: Sequence[Decision], link: Link, least: float) -> Iterator[_Cell]:
    """Divide a cell by each decision in turn. Between the parts in which a decision is sure, it stays open."""
    if not decisions:
        yield cell._replace(settled=True)
        return
    uniform, thresholds = decisions[0]
    open_from = sure_from = 0.0
    narrowest = least / cell.weight * cell.ranges[uniform][1]  # of the ranges that make a large enough part
    for floor, ceiling, below in thresholds(link, cell.known):
        if floor - sure_from >= narrowest and (sure := cell.part(uniform, sure_from, floor)).weight >= least:
            if (gap := cell.part(uniform, open_from, sure_from)).weight:
                yield gap
            yield from _divided(sure._replace(known=below), decisions[1:], link, least)
            open_from = floor
        sure_from = max(sure_from, ceiling)
        if 1 - sure_from < narrowest:
            break
    if (rest := cell.part(uniform, open_from, 1)).weight:
        yield rest


def _table(sets: list[list[_Cell]], segments: Segments) -> Cells:
    """From the cells of the whole run, and those of each segment."""
    cells = [cell for own in sets for cell in own]
    words = np.array([_word(cell.known) if cell.settled else OPEN + k for k, cell in enumerate(cells)], np.uint32)
    pairs = np.array([cell.known.pair for cell in cells])
    ranges = np.array([cell.ranges for cell in cells]).transpose(0, 2, 1).reshape(len(cells), -1)
    sizes = [len(own) for own in sets]
    tables = [
        alias_table(own_words, np.array([cell.weight for cell in own]), max(sizes))
        for own_words, own in zip(np.split(words, np.cumsum(sizes)[:-1]), sets, strict=True)
    ]
    return Cells(pairs, ranges, words, AliasTable(*map(np.array, zip(*tables, strict=True))), segments)


def _word(known: Known) -> int:
    flags = in_python(with_causes)(known.flags, known.photon_clicks, known.dark_clicks)
    return in_python(outcome_word)(known.pair, known.photons, flags)


def draw_cells(rng: np.random.Generator, cells: Cells, windows: Column) -> tuple[Column, OpenWindows]:
    """The word of a random cell for each of the rising windows, and a list of the windows whose cell is open."""
    words = np.empty(len(windows), np.uint32)
    listed = OpenWindows(np.empty_like(windows), np.empty_like(words))
    count = _draw(seeded_record(Uniforms, BATCH, rng), cells, windows.view(np.int64), words, listed)
    return words, OpenWindows(listed.windows[:count], listed.words[:count])


@kernel
def _draw(numbers: Uniforms, cells: Cells, windows: Column, words: Column, listed: OpenWindows) -> int:
    """Returns the list's length. To avoid a branch, every window is written at its end, and only an open one stays."""
    for first in range(0, len(words), BATCH):
        fill_uniform(numbers, 0)
        some = words[first : first + BATCH]
        row = segment_of(cells.segments, windows[first], windows[first + len(some) - 1])
        alias = AliasTable(cells.alias.borders[row], cells.alias.values[row])
        for k in range(len(some)):
            some[k] = alias_value(alias, numbers.uniform[0, k])
    count = np.uint64(0)
    for k in range(len(words)):
        word = words[k]
        listed.windows[count], listed.words[count] = windows[k], word
        count += np.uint64(word >= OPEN)
    return int(count)
