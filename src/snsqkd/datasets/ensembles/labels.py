"""The true drift in each time bin: every pattern's sum over the bin's windows, at a cost that does not grow with N."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.scenarios.averaging import gauss_points
from snsqkd.scenarios.drift_variables import Component, labelled
from snsqkd.scenarios.patterns import EDGE_NUDGE, Sawtooth, Sine, Spikes, Square


def bin_edges(windows: int, bins: int) -> Column:
    """Bin k holds the windows edges[k] … edges[k + 1] - 1. The sizes differ by one at most."""
    size, rest = divmod(windows, bins)
    k = np.arange(bins + 1, dtype=np.int64)
    return k * size + k * rest // bins


def bin_labels(parts: Sequence[Component], edges: Column, windows: int) -> dict[str, Array]:
    """The mean deviation in each bin, by the variable's name."""
    means = [(part.variables, bin_means(part, edges, windows)) for part in parts if not part.shift]
    return {
        name: sum((mean for variables, mean in means if variable in variables), np.zeros(len(edges) - 1))
        for name, variable in labelled(parts).items()
    }


def bin_means(part: Component, edges: Column, windows: int) -> Array:
    """One pattern's mean value in each bin."""
    pattern, at = part.pattern, edges + part.shift
    match pattern:
        case Spikes():
            sums = np.diff(spikes_before(pattern, at, windows))
        case Sine():
            sums = _sine_sums(pattern, at)
        case Square():
            sums = _square_sums(pattern, at)
        case Sawtooth():
            sums = _sawtooth_sums(pattern, at)
        case _:
            cuts = np.union1d(edges, np.clip(cuts_of(part, windows, windows), edges[0], edges[-1]))
            i, weights = gauss_points(cuts[:-1].astype(float), np.diff(cuts).astype(float))
            pieces = (weights * pattern.shape(i + part.shift, windows)).sum(axis=0)
            sums = np.add.reduceat(pieces, np.searchsorted(cuts, edges[:-1]))
    return pattern.amplitude * sums.astype(float) / np.diff(edges)


def cuts_of(part: Component, stop: int, windows: int) -> Column:
    """The windows in 0 … stop at which a pattern's smooth pieces begin."""
    breaks = part.pattern.breaks(stop + part.shift, windows)
    if isinstance(part.pattern, Square | Sawtooth):  # a jump is at one of the two, whatever the rounding
        breaks = np.append(np.round(breaks), np.round(breaks) + 1)
    return np.minimum(np.clip(np.ceil(breaks) - part.shift, 0, stop).astype(np.int64), stop)


def spikes_before(spikes: Spikes, at: Column, windows: int) -> Column:
    """How many spikes lie before each of these windows."""
    return np.clip(-((spikes.start - at) // spikes.spacing(windows)), 0, spikes.count)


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
