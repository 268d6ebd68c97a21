"""A few weighted values of the drift, the nodes, that stand for all the windows of a run or of each time bin.

A run is one bin. Excluded windows are left out, by cutting the bins into stretches and dropping theirs.
The first of these methods that is not too much work is used:

1. The patterns are followed piece by piece (see `pieces`): through the bin, or through one common cycle, of which a
   bin holds each piece a known number of times.
2. Fast patterns are followed through their common cycle and much slower ones through the bin, and the two are
   combined as if they were independent.
3. One random window stands for each of many short stretches.

Spikes, and pulses so brief that a sample would miss them, are added afterwards: their windows enter once with the
pulse, and once without it at negative weight. Last, points that lie close together are replaced by their centre of
mass. That keeps the mean, so the error is of second order.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.scenarios.exclusion import Kept, Stretches, kept_windows
from snsqkd.scenarios.model import Scenario

from .crossings import Limits, states
from .patterns import Constant, Spikes, Square
from .pieces import (
    MOST_PIECES,
    common_cycle,
    cuts_of,
    gauss_points,
    in_chunks,
    numbered,
    picks,
    piece_count,
    piece_limit,
    union,
)
from .variables import COLUMNS, GAIN, NEXT, TURN, Component, components, outside, tolerances

_BINS_AT_ONCE, _NODES_AT_ONCE = 2**10, 2**13
_SAMPLES, _MOST_NODES = 2**20, 2**15  # the samples are shared among the bins that are done at once
# Points are merged in the cells of a grid. That loses a variance of a cell's width squared over 12: 8e-8 and 5e-6.
_RUN_CELL, _BIN_CELL = 2.0**-10, 2.0**-7
_FEW_POINTS, _TINY_CELL = 512, 2.0**-24  # of so few points, only the equal ones are merged
_STRETCHES = 512  # fast and slow patterns count as independent in at most this part of the run, where that is cheap


class Nodes(NamedTuple):
    """values[node, variable], and weights that add up to 1. `sampled` says that they are rougher than usual."""

    values: Array
    weights: Array
    sampled: bool = False


def run_nodes(scenario: Scenario, *, excluded_too: bool = False) -> Nodes:
    """Nodes whose weighted sum equals the average over the kept windows. None mixes outliers with other windows."""
    edges, kept = np.array([0, scenario.windows]), None if excluded_too else kept_windows(scenario)
    (nodes,) = bin_nodes(components(scenario), edges, tolerances(scenario), _RUN_CELL, kept)
    return Nodes(nodes.values[0], nodes.weights[0], nodes.sampled)


def bin_nodes(
    parts: Sequence[Component],
    edges: Column,
    tolerance: Array | None = None,
    cell: float = _BIN_CELL,
    kept: Kept | None = None,
) -> Iterator[Nodes]:
    """The nodes of one group of bins after another, with the bin as their first axis.

    Bin k holds the windows edges[k] … edges[k + 1] - 1, and the last bin ends the run. Its nodes stand for those of
    them that are `kept`, which by default are all.
    """
    windows = int(edges[-1])
    kept = kept or Kept.all_of(0, windows)
    drift = _Drift(parts, kept.stretches(edges).cuts, tolerance, cell)
    pulsed = [k for k, part in enumerate(parts) if isinstance(part.pattern, Spikes)]
    split, is_rough = drift.split(_between_pulses(parts, pulsed)), False
    if split is None:
        pulsed = [k for k, part in enumerate(parts) if _is_narrow(part)] + pulsed
        split, is_rough = drift.split(_between_pulses(parts, pulsed)), np.diff(edges).max() > drift.samples
    elif split.fast and split.slow and drift.limits:
        is_rough = True  # it is not known where their sum crosses the tolerance

    def points_in(stretches: Stretches) -> Iterator["_Points"]:
        """Those of the used stretches, with their bins as their places."""
        for first in range(0, len(stretches.bin), _BINS_AT_ONCE):
            cuts, before = stretches.cuts[first : first + _BINS_AT_ONCE + 1], _between_pulses(parts, pulsed)
            found = [drift.followed(split, cuts) if split else drift.sampled(before, cuts)]
            for k in pulsed:
                place, i, weights = _pulse_windows(parts[k], cuts, windows, drift.samples)
                after = [*before[:k], parts[k], *before[k + 1 :]]
                found += [_Points(place, drift.at(after, i), weights), _Points(place, drift.at(before, i), -weights)]
                before = after
            for place, values, weights, width in found:
                used = stretches.used[first + place]
                yield _Points(stretches.bin[first + place][used], values[:, used], weights[used], width)

    most = _SAMPLES // min(len(edges) - 1, _BINS_AT_ONCE) // 4
    for first in range(0, len(edges) - 1, _BINS_AT_ONCE):
        stretches = kept.stretches(edges[first : first + _BINS_AT_ONCE + 1])
        points = drift.gathered(points_in(stretches), most)
        yield from drift.nodes(points, stretches.sizes, bool(is_rough or points.cell > _BIN_CELL))


def coarse(nodes: Nodes, tolerance: Array, most: int = 6) -> Nodes:
    """A handful of nodes, for searches that check their final answer on the full set."""
    cells = 4  # along the range of each variable
    while len(nodes.weights) > most and cells:
        values = nodes.values.T
        shares = (values - values.min(axis=1, keepdims=True)) / np.maximum(
            np.ptp(values, axis=1, keepdims=True), 1e-300
        )
        grid = [outside(nodes.values, tolerance), *values[TURN:NEXT], *np.minimum(np.floor(shares * cells), cells - 1)]
        points = _merged(_Points(np.zeros(len(nodes.weights), int), values, nodes.weights), grid)
        nodes, cells = Nodes(np.ascontiguousarray(points.values.T), points.weights, nodes.sampled), cells // 2
    return nodes


class _Points(NamedTuple):
    """Point k stands for weights[k] windows of the bin or stretch place[k], and has the drift values[:, k].

    `cell` is the width of the cells in which they were merged.
    """

    place: Column
    values: Array
    weights: Array
    cell: float = 0.0


class _Split(NamedTuple):
    """Slow patterns with the cuts of the run, and fast ones with the cuts of their common cycle.

    The two kinds count as independent within each of the slow pieces if `by_piece`, and else within each bin.
    """

    slow: list[Component]
    slow_cuts: Column
    fast: list[Component]
    cycle_cuts: Column
    by_piece: bool = False


class _Drift:
    """Patterns that drive the same variables are added up, so a point has one value for each such group."""

    def __init__(self, parts: Sequence[Component], edges: Column, tolerance: Array | None, cell: float) -> None:
        self._groups = list(dict.fromkeys(part.variables for part in parts))
        self._drives = np.array([np.isin(np.arange(COLUMNS), own) for own in self._groups], float).reshape(-1, COLUMNS)
        self._windows, self._bins, self._cell = int(edges[-1]), len(edges) - 1, cell
        self.samples = _SAMPLES // min(self._bins, _BINS_AT_ONCE)  # for each bin
        limits = None if tolerance is None else Limits.around(tolerance)
        self.limits = limits if limits and limits.at_risk(parts, self._windows) else None

    def split(self, parts: list[Component]) -> _Split | None:
        """The best way to part the patterns into slow and fast ones, if any is not too much work."""
        windows, at_once, options = self._windows, min(self._bins, _BINS_AT_ONCE), []
        for longest in {0.0, *(part.pattern.repeats_after for part in parts)} - {math.inf}:
            fast = [part for part in parts if part.pattern.repeats_after <= longest]
            slow = [part for part in parts if part.pattern.repeats_after > longest]
            cycle = common_cycle(fast, windows)
            along, folded = piece_count(slow, windows, windows), piece_count(fast, cycle, windows)
            if along > piece_limit(slow, windows) or at_once * folded > piece_limit(fast, windows):
                continue
            if not (fast and slow):
                options.append(((0, float(along + at_once * folded)), slow, fast, cycle, False))
                continue
            gap = min(part.pattern.time_scale(windows) for part in slow) / cycle
            by_piece = (along + at_once + _STRETCHES) * folded <= MOST_PIECES and gap < 1e6 * at_once
            if gap >= (100 if by_piece else 1000 * math.sqrt(self._bins)):
                options.append(((1, -gap), slow, fast, cycle, by_piece))
        if not options:
            return None
        _, slow, fast, cycle, by_piece = min(options, key=lambda option: option[0])
        return _Split(slow, self._cuts(slow, windows), fast, self._cuts(fast, cycle), by_piece)

    def _cuts(self, parts: list[Component], stop: int) -> Column:
        cuts = cuts_of(parts, stop, self._windows)
        return union(cuts, states(parts, cuts, self._windows, self.limits)[0]) if self.limits else cuts

    def at(self, parts: Sequence[Component], i: Array) -> Array:
        values = np.zeros((len(self._groups), len(i)))
        for part in parts:
            values[self._groups.index(part.variables)] += part.values(i, self._windows)
        return values

    def followed(self, split: _Split, edges: Column) -> _Points:
        """Methods 1 and 2."""
        if not split.fast:
            return self.gathered(self._along(split.slow, split.slow_cuts, edges, gauss_points))
        if not split.slow:
            return self.gathered(self._folded(split.fast, split.cycle_cuts, edges))
        stretches = edges
        if split.by_piece:
            even = np.linspace(0, self._windows, _STRETCHES * (self._bins < _STRETCHES)).astype(np.int64)
            stretches = _within(union(split.slow_cuts, even), edges)
        fast = self.gathered(self._folded(split.fast, split.cycle_cuts, stretches))
        counts = np.bincount(fast.place)
        slow = self._along(split.slow, split.slow_cuts, stretches, gauss_points)
        place, values, weights, cell = self.gathered(slow, 4 * self.samples // counts.max())
        # Each slow point meets each fast point of its stretch.
        one, rank = numbered(counts[place])
        other, shares = np.searchsorted(fast.place, place)[one] + rank, weights / np.diff(stretches)[place]
        bins = np.searchsorted(edges, stretches[place], side="right") - 1
        values, weights = values[:, one] + fast.values[:, other], shares[one] * fast.weights[other]
        return _Points(bins[one], values, weights, max(cell, fast.cell))

    def sampled(self, parts: list[Component], edges: Column) -> _Points:
        """Method 3. Patterns that do not repeat cut the stretches further, so that none of their pieces is missed."""
        random = np.random.RandomState(0)

        def one_window(starts: Column, sizes: Column) -> tuple[Column, Array, Array]:
            return np.arange(len(sizes)), starts + np.floor(sizes * random.random_sample(len(sizes))), 1.0 * sizes

        once = [part for part in parts if part.pattern.repeats_after == math.inf]
        even = np.linspace(edges[0], edges[-1], self.samples * (len(edges) - 1) + 1).astype(np.int64)
        cuts = union(even, cuts_of(once, self._windows, self._windows))
        return self.gathered(self._along(parts, cuts, edges, one_window))

    def _along(
        self,
        parts: list[Component],
        cuts: Column,
        edges: Column,
        rule: Callable[[Column, Column], tuple[Column, Array, Array]],
    ) -> Iterator[_Points]:
        """The points that `rule` gives for each piece between the edges."""
        for chunk in in_chunks(_within(cuts, edges)):
            piece, i, weights = rule(chunk[:-1], np.diff(chunk))
            place = np.searchsorted(edges, chunk[:-1], side="right") - 1
            yield _Points(place[piece], self.at(parts, i), weights)

    def _folded(self, parts: list[Component], cycle_cuts: Column, edges: Column) -> Iterator[_Points]:
        """The points of one cycle, weighted by how often each lies between two edges.

        For each pair of edges, the cycle is also cut at the two places where those fall in it.
        """
        cycles, rest = np.divmod(edges[:, None], cycle_cuts[-1])
        for chunk in in_chunks(cycle_cuts):
            own = np.clip(rest, chunk[0], chunk[-1])
            grid = np.sort(np.hstack([np.tile(chunk, (len(edges) - 1, 1)), own[:-1], own[1:]]))
            starts, sizes = grid[:, :-1], np.diff(grid)
            times = np.diff(cycles, axis=0) + (starts < rest[1:]) - (starts < rest[:-1])
            used = np.nonzero((times > 0) & (sizes > 0))
            piece, i, weights = gauss_points(starts[used], sizes[used])
            yield _Points(used[0][piece], self.at(parts, i), weights * times[used][piece])

    def gathered(self, sets: Iterable[_Points], most: int | None = None) -> _Points:
        """All these points, merged so that no place has more than `most`, and in the order of their places."""
        most = min(most or self.samples // 4, _MOST_NODES)
        total = _Points(np.empty(0, int), np.empty((len(self._groups), 0)), np.empty(0))
        for new in (points for points in sets if len(points.place)):
            place, values, weights = (np.concatenate(pair, axis=-1) for pair in zip(total[:3], new[:3], strict=True))
            cell = max(total.cell, new.cell, self._cell if len(place) > _FEW_POINTS else _TINY_CELL)
            total = self._on_grid(_Points(place, values, weights, cell))
            while np.bincount(total.place).max() > most and total.cell < 2 * np.abs(total.values).max():
                total = self._on_grid(total._replace(cell=2 * total.cell))
        return total

    def _on_grid(self, points: _Points) -> _Points:
        is_eves = self._drives[:, TURN:NEXT].any(axis=1, keepdims=True)  # her turns and stretches never merge
        grid = list(np.round(points.values / np.where(is_eves, 1, points.cell)))
        if self.limits:  # points on different sides of a source's limit stay apart
            for floor, ceiling, *drives in np.unique(np.vstack([*self.limits, self._drives[:, :GAIN]]), axis=1).T:
                source = np.einsum("g,gn->n", drives, points.values)
                grid += [(source > ceiling).astype(int) - (source < floor)] if any(drives) else []
        return _merged(points, grid)

    def nodes(self, points: _Points, sizes: Column, is_rough: bool) -> Iterator[Nodes]:
        """The points as tables by bin. A bin with fewer points than the others gets nodes of no weight."""
        place, rank = numbered(np.bincount(points.place))
        width = int(rank.max()) + 1
        values, weights = np.zeros((len(sizes), width, len(self._groups))), np.zeros((len(sizes), width))
        values[place, rank], weights[place, rank] = points.values.T, points.weights / sizes[place]
        for first in range(0, len(sizes), step := max(_NODES_AT_ONCE // width, 1)):
            own = slice(first, first + step)
            yield Nodes(np.einsum("bng,gv->bnv", values[own], self._drives), weights[own], is_rough)


def _within(cuts: Column, edges: Column) -> Column:
    """The edges, and the cuts that lie between the first and the last of them."""
    return union(edges, cuts[slice(*np.searchsorted(cuts, edges[[0, -1]]))])


def _merged(points: _Points, grid: Iterable[Column]) -> _Points:
    """One point for each cell in each place, in the order of the places. `grid` has a row of whole numbers by axis."""
    cells = _ranks(2 * points.place + (points.weights < 0))
    for row in map(_ranks, grid):
        cells = _ranks(cells * (row.max() + 1) + row)
    mass = np.bincount(cells, points.weights).astype(float)
    member = np.empty(len(mass), int)
    member[cells] = np.arange(len(cells))
    # Taking the mean of the differences from one member leaves equal values exactly as they are.
    centres = points.values[:, member]
    for centre, row in zip(centres, points.values, strict=True):
        centre += np.bincount(cells, points.weights * (row - centre[cells])) / mass
    return _Points(points.place[member], centres, mass, points.cell)


def _ranks(numbers: Column) -> Column:
    """For each whole number, how many distinct ones are smaller. Counting spares a sort when their range is short."""
    numbers = 1 * numbers - numbers.min()
    if numbers.max() > 4 * len(numbers):
        return np.unique(numbers, return_inverse=True)[1]
    offsets = numbers.astype(np.int64)
    return (np.cumsum(np.bincount(offsets) > 0) - 1)[offsets]


def _is_narrow(part: Component) -> bool:
    """Whether it is a square wave of which one level, with two windows to spare, lasts under 1/64 of a cycle."""
    wave = part.pattern
    return isinstance(wave, Square) and 0 < min(wave.duty, 1 - wave.duty) * wave.period < wave.period / 64 - 2


def _between_pulses(parts: Sequence[Component], pulsed: list[int]) -> list[Component]:
    """The patterns, with those at the positions `pulsed` replaced by the level that they have between pulses."""
    quiet = list(parts)
    for k in pulsed:
        wave = parts[k].pattern
        level = wave.amplitude * (1 if wave.duty > 0.5 else -1) if isinstance(wave, Square) else 0.0
        quiet[k] = parts[k]._replace(pattern=Constant(pattern="constant", amplitude=level))
    return quiet


def _pulse_windows(part: Component, edges: Column, windows: int, samples: int) -> tuple[Column, Array, Array]:
    """Bins, windows and weights that stand for all of a pattern's pulses."""
    pattern, at = part.pattern, edges + part.shift
    if isinstance(pattern, Spikes):
        earlier = pattern.number_before(at, windows)
        place, serial, weights = picks(np.diff(earlier), samples // 16)
        return place, pattern.start + (earlier[place] + serial) * pattern.spacing(windows) - part.shift, weights
    assert isinstance(pattern, Square)
    begin, width = (pattern.duty, 1 - pattern.duty) if pattern.duty > 0.5 else (0.0, pattern.duty)
    begin, length = begin - pattern.phase % 1, int(width * pattern.period) + 3  # a window more on either side
    cycle = np.floor((at + 1) / pattern.period - begin).astype(np.int64)  # the last pulse to begin before each edge
    place, pick, weights = picks((np.diff(cycle) + 1) * length, samples // 4)
    i = np.floor((cycle[place] + pick // length + begin) * pattern.period) - 1 + pick % length
    is_inside = (at[place] <= i) & (i < at[place + 1])
    return place[is_inside], i[is_inside] - part.shift, weights[is_inside]
