"""A few weighted windows that stand for each time bin, as `scenarios.averaging` finds them for a whole run.

1. The run is cut into stretches at the bins' edges and the patterns' breaks, and each gets the Gauss rule for sums.
2. Patterns with too many cycles for that are folded into their common cycle. A stretch holds each piece of that
   cycle a known number of times, so a bin need not be a whole number of cycles.
3. Without such a cycle each bin is sampled, and the sample is shifted to the bin's exact mean.

Spikes enter once with the spike, and once without it at negative weight. Last, a bin's points that lie close
together are replaced by their centre of mass. That keeps the mean, so the error is second order.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.scenarios.averaging import Nodes, common_cycle, gauss_points
from snsqkd.scenarios.drift_variables import COLUMNS, Component
from snsqkd.scenarios.patterns import Periodic, Spikes

from .labels import bin_edges, bin_means, cuts_of, spikes_before

_BINS_AT_ONCE, _NODES_AT_ONCE = 2**10, 2**13
_MOST_BREAKS, _MOST_PIECES = 2**18, 2**19
_SAMPLES, _SPIKES, _NODES = 2**10, 2**6, 2**8  # for each bin; a run of few bins gets more
_CELL = 2.0**-7  # its square over 12 is the variance that merging loses: 5e-6


class _Points(NamedTuple):
    """Point k stands for weights[k] windows of the bin or stretch place[k], and has the drift values[:, k]."""

    place: Column
    values: Array
    weights: Array


class _Scales(NamedTuple):
    """The patterns, with the cuts of the run for the slow ones and of their common cycle for the fast."""

    slow: list[Component]
    slow_cuts: Column
    fast: list[Component]
    cycle_cuts: Column


def bin_nodes(parts: Sequence[Component], edges: Column) -> Iterator[Nodes]:
    """For one group of bins after another: values[bin, node, variable], and weights that add up to 1 in each bin."""
    bins, windows = len(edges) - 1, int(edges[-1])
    drift, more = _Drift(parts, windows), max(_BINS_AT_ONCE // bins, 1)
    smooth = [part for part in parts if not isinstance(part.pattern, Spikes)]
    scales = _scales(smooth, bins, windows)
    for first in range(0, bins, _BINS_AT_ONCE):
        own, done = edges[first : first + _BINS_AT_ONCE + 1], list(smooth)
        sets = [drift.summed(scales, own) if scales else drift.sampled(smooth, own, _SAMPLES * more)]
        for part in parts:
            if isinstance(part.pattern, Spikes):
                sets += drift.spiked(done, part, part.pattern, own, _SPIKES * more)
                done.append(part)
        points, cell = _merged(_Points(*(np.concatenate(each, axis=-1) for each in zip(*sets, strict=True)))), _CELL
        while np.bincount(points.place).max() > _NODES * more:
            points = _merged(points, cell := 2 * cell)
        is_rough = cell > _CELL or (scales is None and np.diff(own).max() > _SAMPLES * more)
        yield from drift.nodes(points, np.diff(own), bool(is_rough))


def _scales(parts: list[Component], bins: int, windows: int) -> _Scales | None:
    """The split with the fewest fast patterns that is not too much work, if there is one."""
    periods = {k: part.pattern.period for k, part in enumerate(parts) if isinstance(part.pattern, Periodic)}
    for longest in sorted({0.0, *periods.values()}):
        quick = {k for k, period in periods.items() if period <= longest}
        fast, slow = [parts[k] for k in sorted(quick)], [part for k, part in enumerate(parts) if k not in quick]
        slow_cuts, cycle_cuts = (
            _cuts(slow, windows, windows),
            _cuts(fast, int(min(common_cycle(fast), windows)), windows),
        )
        if slow_cuts is None or cycle_cuts is None:
            continue
        if fast and slow:  # the two are taken as independent within a stretch, so none may be long
            slow_cuts = np.union1d(slow_cuts, bin_edges(windows, bins * -(-_BINS_AT_ONCE // 2 // bins)))
        if not fast or (len(slow_cuts) + min(bins, _BINS_AT_ONCE)) * len(cycle_cuts) <= _MOST_PIECES:
            return _Scales(slow, slow_cuts, fast, cycle_cuts)
    return None


def _cuts(parts: list[Component], stop: int, windows: int) -> Column | None:
    periodic = [part.pattern for part in parts if isinstance(part.pattern, Periodic)]
    if sum(stop / pattern.period * len(pattern.cycle_breaks()) for pattern in periodic) > _MOST_BREAKS:
        return None
    return np.unique(np.concatenate([[0, stop], *(cuts_of(part, stop, windows) for part in parts)]))


class _Drift:
    """Patterns that drive the same variables are added up, so a point has one value for each such group."""

    def __init__(self, parts: Sequence[Component], windows: int) -> None:
        self._groups, self._windows = list(dict.fromkeys(part.variables for part in parts)), windows

    def at(self, parts: Sequence[Component], i: Array) -> Array:
        values = np.zeros((len(self._groups), *i.shape))
        for part in parts:
            shape = part.pattern.shape(i + part.shift, self._windows)
            values[self._groups.index(part.variables)] += part.pattern.amplitude * shape
        return values

    def summed(self, scales: _Scales, edges: Column) -> _Points:
        cuts = np.union1d(edges, np.clip(scales.slow_cuts, edges[0], edges[-1]))
        sizes, owner = np.diff(cuts).astype(float), np.searchsorted(edges, cuts[:-1], side="right") - 1
        i, weights = gauss_points(cuts[:-1].astype(float), sizes)
        stretch, values = np.arange(len(sizes)), self.at(scales.slow, i)
        if scales.fast:
            stretch, quick, windows = _merged(self._folded(scales, cuts))
            values, weights = values[..., stretch] + quick[:, None], (weights / sizes)[:, stretch] * windows
        return _flat(owner[stretch], values, weights)

    def _folded(self, scales: _Scales, cuts: Column) -> _Points:
        """The fast patterns in each stretch. The cycle is also cut where the stretch begins and ends in it."""
        cycles, rest = np.divmod(cuts[:, None], scales.cycle_cuts[-1])
        grid = np.sort(np.hstack([np.tile(scales.cycle_cuts, (len(cuts) - 1, 1)), rest[:-1], rest[1:]]))
        starts, sizes = grid[:, :-1], np.diff(grid)
        times = np.diff(cycles, axis=0) + (starts < rest[1:]) - (starts < rest[:-1])
        used = np.nonzero((times > 0) & (sizes > 0))
        i, weights = gauss_points(starts[used].astype(float), sizes[used].astype(float))
        return _flat(used[0], self.at(scales.fast, i), weights * times[used])

    def sampled(self, parts: Sequence[Component], edges: Column, most: int) -> _Points:
        place, offsets, weights = _picks(np.diff(edges), most)
        values, exact = self.at(parts, edges[place] + offsets), np.zeros((len(self._groups), len(edges) - 1))
        for part in parts:
            exact[self._groups.index(part.variables)] += bin_means(part, edges, self._windows)
        for row, means in zip(values, exact, strict=True):
            row += (means - np.bincount(place, weights * row) / np.diff(edges))[place]
        return _Points(place, values, weights)

    def spiked(
        self, before: list[Component], part: Component, spikes: Spikes, edges: Column, most: int
    ) -> list[_Points]:
        earlier = spikes_before(spikes, edges + part.shift, self._windows)
        place, offsets, weights = _picks(np.diff(earlier), most)
        without = self.at(
            before, spikes.start + (earlier[place] + offsets) * spikes.spacing(self._windows) - part.shift
        )
        height = spikes.amplitude * np.array([[group == part.variables] for group in self._groups])
        return [_Points(place, without + height, weights), _Points(place, without, -weights)]

    def nodes(self, points: _Points, sizes: Column, is_rough: bool) -> Iterator[Nodes]:
        """Points in the order of their bins, as a table. A bin with fewer than the others gets nodes of no weight."""
        rank = np.arange(len(points.place)) - np.searchsorted(points.place, points.place)
        drives = np.array([np.isin(np.arange(COLUMNS), group) for group in self._groups], float).reshape(-1, COLUMNS)
        width = int(rank.max()) + 1
        values, weights = np.zeros((len(sizes), width, len(drives))), np.zeros((len(sizes), width))
        values[points.place, rank], weights[points.place, rank] = points.values.T, points.weights / sizes[points.place]
        for first in range(0, len(sizes), step := max(_NODES_AT_ONCE // width, 1)):
            part = slice(first, first + step)
            yield Nodes(np.einsum("bng,gv->bnv", values[part], drives), weights[part], is_rough)


def _flat(place: Column, values: Array, weights: Array) -> _Points:
    """From three points for each entry of `place`. A piece of one or two windows needs fewer."""
    used = np.nonzero(weights > 1e-9)
    return _Points(place[used[1]], values[:, used[0], used[1]], weights[used])


def _picks(counts: Column, most: int) -> tuple[Column, Array, Array]:
    """For each count, all of 0 … count - 1, or a fixed random pick from each of `most` stretches, with weights."""
    taken = np.minimum(counts, most)
    place = np.repeat(np.arange(len(counts)), taken)
    serial, weights = np.arange(len(place)) - (np.cumsum(taken) - taken)[place], counts[place] / taken[place]
    offsets = np.random.RandomState(0).random_sample(len(place)) * (weights > 1)
    return place, np.floor((serial + offsets) * weights), weights


def _merged(points: _Points, cell: float = _CELL) -> _Points:
    """One point for each cell of a grid in each place, in the order of the places."""
    cells = 2 * points.place + (points.weights < 0)
    for row in points.values:
        levels, level = np.unique(np.round(row / cell), return_inverse=True)
        cells = np.unique(cells * len(levels) + level, return_inverse=True)[1]
    _, first, cells = np.unique(cells, return_index=True, return_inverse=True)
    mass = np.bincount(cells, points.weights).astype(float)
    centres = [np.bincount(cells, points.weights * row) / mass for row in points.values]
    return _Points(points.place[first], np.reshape(centres, (-1, len(mass))), mass)
