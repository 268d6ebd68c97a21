"""A few weighted windows that stand for a whole run, for sums over up to 1e18 windows.

The first rule that applies is used:

1. One time scale. The run, or one common cycle of its patterns, is listed window by window when it is
   short. Otherwise it is cut at every edge and every crossing of a tolerance, and each piece gets the
   three-point Gauss rule for sums.
2. Two time scales. Fast periodic patterns and much slower ones are each treated as in 1, and combined as
   if they were independent.
3. Anything else is sampled, one window from each of a million stretches.

Spikes are added afterwards: their windows enter once with the spike, and once without it at negative weight.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array

from .drift_variables import Component, components, deviations, outer_range, outside, tolerances
from .model import Scenario
from .patterns import Constant, Periodic, Spikes, Square, Tabulated, Warmup

_LISTED = 2**16
_MAX_PIECES = 2**18
_SAMPLES = 2**20
_SCALE_GAP = 1000
_NARROW = 64  # a square wave's level is brief when it lasts less than this part of a cycle


class Nodes(NamedTuple):
    """Variable values (one row for each node), and weights that add up to 1."""

    values: Array
    weights: Array
    sampled: bool = False


def run_nodes(scenario: Scenario) -> Nodes:
    """Nodes whose weighted sum equals the average over the run's windows."""
    windows, tolerance = scenario.windows, tolerances(scenario)
    everything = components(scenario)
    if windows <= _LISTED:
        nodes = _at(everything, np.arange(float(windows)), np.full(windows, 1 / windows), windows)
    else:
        parts = [part for part in everything if not isinstance(part.pattern, Spikes)]
        nodes = _resolved(parts, windows, tolerance) or _sampled(parts, windows, tolerance)
        for part in everything:
            if isinstance(part.pattern, Spikes):
                nodes = _with_spikes(nodes, parts, part, part.pattern, windows)
                parts = [*parts, part]
    return merged(nodes, tolerance, 256 if len(nodes.weights) > 4096 else 2**30)


def _resolved(parts: Sequence[Component], windows: int, tolerance: Array) -> Nodes | None:
    return _one_scale(parts, windows, windows, tolerance) or _two_scales(parts, windows, tolerance)


def _sampled(parts: Sequence[Component], windows: int, tolerance: Array) -> Nodes:
    """A sample would miss what is brief. So narrow square pulses are set aside, and then sampled on their own."""
    narrow = {k: p.pattern for k, p in enumerate(parts) if isinstance(p.pattern, Square) and _is_narrow(p.pattern)}
    usual = list(parts)
    for k, square in narrow.items():
        level = square.amplitude if square.duty > 0.5 else -square.amplitude
        usual[k] = parts[k]._replace(pattern=Constant(pattern="constant", amplitude=level))
    nodes = (_resolved(usual, windows, tolerance) if narrow else None) or _at(usual, *_strata(usual, windows), windows)
    for k, square in narrow.items():
        (i, weights), before = _pulse_windows(square, parts[k].shift, windows), list(usual)
        usual[k] = parts[k]
        nodes = _joined(nodes, _at(usual, i, weights, windows), _at(before, i, -weights, windows))
    return nodes._replace(sampled=True)


def _is_narrow(square: Square) -> bool:
    return 0 < min(square.duty, 1 - square.duty) * square.period < square.period / _NARROW - 2


def _strata(parts: Sequence[Component], windows: int) -> tuple[Array, Array]:
    """One fixed random window from each of a million stretches, which the slow patterns' breaks cut further."""
    slow = [np.round(part.pattern.breaks(windows, windows)) for part in parts if not isinstance(part.pattern, Periodic)]
    edges = np.unique(np.clip(np.concatenate([np.floor(np.linspace(0, windows, _SAMPLES + 1)), *slow]), 0, windows))
    sizes = np.diff(edges)
    return np.floor(edges[:-1] + sizes * np.random.RandomState(0).random_sample(len(sizes))), sizes / windows


def _pulse_windows(square: Square, shift: int, windows: int) -> tuple[Array, Array]:
    """Weighted windows that cover a square wave's brief level, and a little on either side."""
    begin, width = (square.duty, 1 - square.duty) if square.duty > 0.5 else (0.0, square.duty)
    cycles, length = int(windows / square.period) + 3, int(width * square.period) + 3
    offsets, _ = sample_windows(length, 16)
    serial, _ = sample_windows(cycles, _LISTED // 4)
    if length > len(offsets):  # another place in each cycle
        offsets = (offsets + np.random.RandomState(1).randint(0, 2**31 - 1, (len(serial), 1))) % length
    i = (np.floor((serial - 1 + begin - square.phase % 1) * square.period)[:, None] - 1 - shift + offsets).ravel()
    inside = i[(i >= 0) & (i < windows)]
    return inside, np.full(len(inside), cycles * length / len(i) / windows)


def merged(nodes: Nodes, tolerance: Array, bins: int) -> Nodes:
    """Replace the nodes in each cell of a grid by their centre of mass. The error is second order."""
    values, weights = nodes.values[nodes.weights != 0], nodes.weights[nodes.weights != 0]
    cell = 2 * outside(values, tolerance) + (weights < 0)
    for column in values.T:
        if width := np.ptp(column):
            place = np.minimum((column - column.min()) / width * bins, bins - 1).astype(np.int64)
            cell = np.unique(cell * bins + place, return_inverse=True)[1]
    cell = np.unique(cell, return_inverse=True)[1]
    mass = np.bincount(cell, weights).astype(float)
    centres = np.column_stack([np.bincount(cell, weights * column) / mass for column in values.T])
    return Nodes(centres, mass, nodes.sampled)


def coarse(nodes: Nodes, tolerance: Array, most: int = 6) -> Nodes:
    """A handful of nodes, for searches that check their final answer on the full set."""
    bins = 4
    while len(nodes.weights) > most and bins:
        nodes, bins = merged(nodes, tolerance, bins), bins // 2
    return nodes


def _at(parts: Sequence[Component], i: Array, weights: Array, windows: int) -> Nodes:
    return Nodes(deviations(parts, i, windows), weights)


def _joined(*sets: Nodes) -> Nodes:
    values, weights, sampled = zip(*sets, strict=True)
    return Nodes(np.concatenate(values), np.concatenate(weights), any(sampled))


def sample_windows(count: int, most: int) -> tuple[Array, Array]:
    """All of 0 … count - 1, or one fixed random pick from each of `most` equal stretches."""
    size = min(count, most)
    offsets = np.random.RandomState(0).random_sample(size) if count > most else 0
    return np.floor((np.arange(size) + offsets) * (count / size)), np.full(size, 1 / size)


def common_cycle(parts: Sequence[Component]) -> float:
    """The number of windows after which all the patterns repeat."""
    if not all(isinstance(part.pattern, Periodic | Constant) for part in parts):
        return math.inf
    periods = [part.pattern.period for part in parts if isinstance(part.pattern, Periodic)]
    return min(math.lcm(*(Fraction(period).numerator for period in periods)), 10**30)


def _one_scale(parts: Sequence[Component], stop: int, windows: int, tolerance: Array) -> Nodes | None:
    span = int(min(common_cycle(parts), stop))
    cycles, rest = divmod(stop, span)
    if span <= _LISTED:
        i, sizes = np.arange(float(span)), np.ones(span)
    else:
        edges = piece_edges(parts, span, rest, windows)
        if edges is None:
            return None
        if outside(outer_range(parts, windows), tolerance).any():
            edges = np.union1d(edges, _crossings(parts, edges, windows, tolerance))
        i, sizes = _gauss_sum_rule(edges)
    return _at(parts, i, sizes * (cycles + (i < rest - 0.5)) / stop, windows)


def piece_edges(parts: Sequence[Component], span: int, rest: int, windows: int) -> Array | None:
    """Cuts of 0 … span at `rest` and at every break of the patterns, unless those are too many."""
    periodic = [part.pattern for part in parts if isinstance(part.pattern, Periodic)]
    if sum(span / pattern.period * len(pattern.cycle_breaks()) for pattern in periodic) > _MAX_PIECES:
        return None
    cuts = [np.array([0.0, rest, span])]
    for part in parts:
        nearest = np.round(part.pattern.breaks(span + part.shift, windows)) - part.shift
        cuts += [nearest, nearest + 1]  # an edge begins at one of the two, whatever the rounding
    edges = np.unique(np.clip(np.concatenate(cuts), 0, span))
    return edges if len(edges) <= 2 * _MAX_PIECES else None


def _crossings(parts: Sequence[Component], edges: Array, windows: int, tolerance: Array) -> Array:
    """The first window after each crossing of a tolerance, by bisection."""
    grid = np.union1d(edges[:-1], np.floor(np.linspace(0, edges[-1] - 1, 2**14)))
    state = outside(deviations(parts, grid, windows), tolerance)
    changes = np.flatnonzero(state[1:] != state[:-1])
    low, high = grid[changes], grid[changes + 1]
    for _ in range(int(np.log2(np.max(high - low, initial=1))) + 1):
        middle = np.floor((low + high) / 2)
        same = outside(deviations(parts, middle, windows), tolerance) == state[changes]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high


def gauss_points(start: Array, size: Array) -> tuple[Array, Array]:
    """Three points and weights (rows) on each piece that sum a polynomial of degree five over its integers exactly."""
    centre = start + (size - 1) / 2
    reach = np.sqrt(np.maximum(3 * size**2 - 7, 1) / 20)
    outer = size * (size**2 - 1) / (24 * reach**2)
    return np.array([centre - reach, centre, centre + reach]), np.array([outer, size - 2 * outer, outer])


def _gauss_sum_rule(edges: Array) -> tuple[Array, Array]:
    i, weights = gauss_points(edges[:-1], np.diff(edges))
    return i[weights > 1e-9], weights[weights > 1e-9]


def _time_scale(part: Component, windows: int) -> float:
    pattern = part.pattern
    if isinstance(pattern, Tabulated):
        return windows / math.sqrt(len(pattern.knots(windows)[0]))  # errors at the knots add at random
    if isinstance(pattern, Warmup):
        return pattern.time_constant
    return pattern.period if isinstance(pattern, Periodic) else windows


def _two_scales(parts: Sequence[Component], windows: int, tolerance: Array) -> Nodes | None:
    ordered = sorted(parts, key=lambda part: _time_scale(part, windows))
    for split in range(1, len(ordered)):
        cycle = common_cycle(ordered[:split])
        if cycle * _SCALE_GAP > min(_time_scale(ordered[split], windows), windows):
            continue
        fast = _one_scale(ordered[:split], int(cycle), windows, tolerance)
        slow = _one_scale(ordered[split:], windows, windows, tolerance)
        if fast is None or slow is None:
            continue
        fast, slow = merged(fast, tolerance, 512), merged(slow, tolerance, 512)
        if len(fast.weights) * len(slow.weights) <= _SAMPLES:
            values = (fast.values[:, None] + slow.values).reshape(-1, fast.values.shape[1])
            crosses = outside(outer_range(parts, windows), tolerance).any()
            return Nodes(values, np.outer(fast.weights, slow.weights).ravel(), sampled=bool(crosses))
    return None


def _with_spikes(nodes: Nodes, before: list[Component], part: Component, spikes: Spikes, windows: int) -> Nodes:
    if spikes.count == 0:
        return nodes
    serial, weights = sample_windows(spikes.count, _LISTED)
    i, weights = spikes.start + serial * spikes.spacing(windows) - part.shift, weights * spikes.count / windows
    i, weights = i[i >= 0], weights[i >= 0]
    return _joined(nodes, _at([*before, part], i, weights, windows), _at(before, i, -weights, windows))
