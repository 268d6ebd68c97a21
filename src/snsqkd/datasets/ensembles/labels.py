"""The true drift in each time bin: every pattern's sum over the bin's windows, at a cost that does not grow with N."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.scenarios.drift.averaging import Nodes, bin_nodes
from snsqkd.scenarios.drift.patterns import EDGE_NUDGE, Sawtooth, Sine, Spikes, Square, Tabulated
from snsqkd.scenarios.drift.pieces import (
    common_cycle,
    cuts_of,
    gauss_points,
    in_chunks,
    piece_count,
    piece_limit,
    union,
)
from snsqkd.scenarios.drift.variables import COLUMNS, NEXT, TURN, Component
from snsqkd.scenarios.exclusion import Kept

_LONGEST_STRIDE = 1024


def bin_edges(windows: int, bins: int) -> Column:
    """Bin k holds the windows edges[k] … edges[k + 1] - 1. The sizes differ by one at most."""
    size, rest = divmod(windows, bins)
    k = np.arange(bins + 1, dtype=np.int64)
    return k * size + k * rest // bins


def bin_means(parts: Sequence[Component], edges: Column, kept: Kept | None = None) -> Array:
    """The mean drift of the kept windows, by [bin, variable]."""
    means, stretches = np.zeros((len(edges) - 1, COLUMNS)), (kept or Kept.all_of(0, edges[-1])).stretches(edges)
    for part in parts:
        sums = np.bincount(stretches.bin, _sums(part, stretches.cuts) * stretches.used)
        means[:, list(part.variables)] += (part.pattern.amplitude * sums / stretches.sizes)[:, None]
    return means


def centred_nodes(parts: Sequence[Component], edges: Column, means: Array, kept: Kept | None = None) -> Iterator[Nodes]:
    """The bins' nodes. Those that come from a sample are shifted, so that they have the exact means."""
    for nodes in bin_nodes(parts, edges, kept=kept):
        own, means = np.split(means, [len(nodes.weights)])
        if nodes.sampled:
            error = np.einsum("bn,bnv->bv", nodes.weights, nodes.values) - own
            error[:, TURN:NEXT] = 0  # an index cannot be shifted
            nodes = nodes._replace(values=nodes.values - error[:, None])
        yield nodes


def _sums(part: Component, edges: Column) -> Array:
    """The sum of one pattern's shape in each bin. The closed forms hold for any period, whole or not."""
    at, windows = edges + part.shift, int(edges[-1])
    match part.pattern:
        case Spikes():
            return np.diff(part.pattern.number_before(at, windows)).astype(float)
        case Sine():
            return _sine_sums(part.pattern, at)
        case Square():
            return _square_sums(part.pattern, at).astype(float)
        case Sawtooth():
            return _sawtooth_sums(part.pattern, at).astype(float)
    cycle = common_cycle([part], windows)
    if isinstance(part.pattern, Tabulated) and piece_count([part], cycle, windows) > piece_limit([part], windows):
        return _sliding_sums(part.pattern, at, windows)
    cycles, rest = np.divmod(edges, cycle)
    cuts, pieces = union(cuts_of([part], cycle, windows), rest), [np.zeros(1)]
    for chunk in in_chunks(cuts):
        piece, i, weights = gauss_points(chunk[:-1], np.diff(chunk))
        pieces.append(np.bincount(piece, weights * part.pattern.shape(i + part.shift, windows)).astype(float))
    before = np.cumsum(np.concatenate(pieces))  # the sum from the start of a cycle to each cut
    return np.asarray(np.diff(cycles) * before[-1] + np.diff(before[np.searchsorted(cuts, rest)]))


def _sliding_sums(table: Tabulated, edges: Column, windows: int) -> Array:
    """For a table whose period is not whole, and that has too many cycles to visit.

    Some number of windows, the stride, is very nearly a whole number of periods. So every stride-th window lies
    almost at the same place in the cycle, and slides slowly along it. The sum over such windows is close to an
    integral along that slide. It is wrong by at most half a window each time that the slide passes a jump.
    """
    period, knots = table.repeats_after, table.knots(windows)[0]
    ratio = (1 / Fraction(period)).limit_denominator(_LONGEST_STRIDE)
    stride, slide = ratio.denominator, float(ratio.denominator - ratio.numerator * Fraction(period))
    widths = np.diff(knots, append=period)
    before = np.append(0, np.cumsum(widths * table.shape(knots + widths / 2, windows)))

    def integral(x: Array) -> Array:
        cycles, place = np.divmod(x, period)
        k = np.searchsorted(knots, place, side="right") - 1
        last = (place - knots[k]) * table.shape((place + knots[k]) / 2, windows)
        return np.asarray(cycles * before[-1] + before[k] + last)

    sums = np.zeros(len(edges) - 1)
    for offset in range(stride):
        first, count = np.fmod(edges[:-1] + offset, period), (np.diff(edges) - offset + stride - 1) // stride
        along = (integral(first + (count - 0.5) * slide) - integral(first - slide / 2)) / slide
        is_short = count * abs(slide) < 1e-10 * period  # rounding would then spoil the difference of the integrals
        sums += np.where(is_short, count * table.shape((first + count * slide / 2) % period, windows), along)
    return sums


def _sine_sums(sine: Sine, edges: Column) -> Array:
    """n windows from the place x sum to sin(pi n / T) / sin(pi / T) times the sine at their middle."""
    first, sizes = sine.place(edges[:-1].astype(float)), np.diff(edges)
    if sine.period == 1:
        return sizes * np.sin(2 * np.pi * first)
    cycles, step = np.fmod(sizes, 2 * sine.period) / sine.period, 1 / sine.period
    return np.sin(np.pi * cycles) / math.sin(math.pi * step) * np.sin(np.pi * (2 * first + cycles - step))


def _square_sums(square: Square, edges: Column) -> Column:
    """The wave is high where floor(x) - floor(x - duty) is 1."""
    n, slope, offset = _line(square, edges)
    high = _floor_sums(n, slope, offset) - _floor_sums(n, slope, offset - Fraction(square.duty))
    return np.diff(2 * high - n)


def _sawtooth_sums(sawtooth: Sawtooth, edges: Column) -> Column:
    """Its place in the cycle is x - floor(x). The two sums nearly cancel, so they stay whole numbers until then."""
    n, slope, offset = _line(sawtooth, edges)
    scaled = n * (n - 1) // 2 * slope.numerator - _floor_sums(n, slope, offset) * slope.denominator
    return 2 * np.diff(scaled) / slope.denominator + np.diff(n) * float(2 * offset - 1)


def _line(pattern: Square | Sawtooth, edges: Column) -> tuple[Column, Fraction, Fraction]:
    """The edges as integers of any size, and the slope and offset of x = i / period + phase."""
    return edges.astype(object), 1 / Fraction(pattern.period), Fraction(pattern.phase % 1) + Fraction(EDGE_NUDGE)


def _floor_sums(n: Column, slope: Fraction, offset: Fraction) -> Column:
    """The sum of floor(slope i + offset) over i < n, for each n.

    It counts the lattice points under a line. Swapping the axes leaves the same problem with the remainders, as in
    Euclid's algorithm.
    """
    rise, run = slope.as_integer_ratio()
    total, height = 0 * n, 0 * n + math.floor(offset * run)
    while run:
        total = total + n * (n - 1) // 2 * (rise // run) + n * (height // run)
        top = rise % run * n + height % run
        n, height, rise, run = top // run, top % run, run, rise % run
    return total
