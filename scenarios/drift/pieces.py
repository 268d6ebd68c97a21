"""A run of up to 1e18 windows, cut into pieces on which every drift pattern is simple.

On one piece a pattern only rises or only falls, and is close to a polynomial of low degree. So its two ends limit
it, and three weighted points give its sum. Averages, the labels of time bins and the count of outliers all start here.

Pieces are given by their cuts, which are rising window indices: piece k is the windows cuts[k] … cuts[k + 1] - 1.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from snsqkd.compute.arrays import Array, Column

from .variables import Component

MOST_PIECES = 2**19  # more than this takes too long, unless a long table of the user's has that many anyway
_PIECES_AT_ONCE = 2**16


def common_cycle(parts: Sequence[Component], windows: int) -> int:
    """The number of windows after which all the patterns repeat, or the whole run if they do not within it."""
    periods = [part.pattern.repeats_after for part in parts]
    if math.inf in periods:
        return windows
    return min(math.lcm(*(Fraction(period).numerator for period in periods)), windows)


def piece_count(parts: Sequence[Component], stop: int, windows: int) -> int:
    """About how many pieces `cuts_of` would give, without making them."""
    cycles = [max(math.ceil(stop / part.pattern.repeats_after), 1) for part in parts]
    return min(1 + sum(n * _cuts_per_cycle(part, windows) for n, part in zip(cycles, parts, strict=True)), stop)


def piece_limit(parts: Sequence[Component], windows: int) -> int:
    """The most pieces that are worth visiting for these patterns. Going once through each is always allowed."""
    return MOST_PIECES + 2 * sum(_cuts_per_cycle(part, windows) for part in parts)


def _cuts_per_cycle(part: Component, windows: int) -> int:
    return len(part.pattern.breaks(windows)) * (2 if part.pattern.has_corners else 1)


def cuts_of(parts: Sequence[Component], stop: int, windows: int) -> Column:
    """The cuts of the first `stop` windows of a run."""
    if piece_count(parts, stop, windows) == stop:
        return np.arange(stop + 1)
    found = [np.array([0, stop])]
    for part in parts:
        breaks, period = part.pattern.breaks(windows), part.pattern.repeats_after
        if len(breaks) and period < math.inf:
            breaks = (np.arange(stop / period + 2)[:, None] * period + breaks).ravel()
        # The window nearest to a corner or a jump is a piece of its own. Rounding then cannot put it on the wrong side.
        firsts = [np.round(breaks), np.round(breaks) + 1] if part.pattern.has_corners else [np.ceil(breaks)]
        found += [np.minimum(np.clip(first - part.shift, 0, stop).astype(np.int64), stop) for first in firsts]
    return union(*found)


def at_ends(part: Component, starts: Column, stops: Column, windows: int) -> Array:
    """A pattern's values in the first and the last window (rows) of each piece. All its others lie between those."""
    return part.values(np.array([starts, stops - 1], float), windows)


def union(*cuts: Column) -> Column:
    """All these cuts in order, each once. For long lists that are already sorted, it is faster than np.unique."""
    together = np.sort(np.concatenate(cuts), kind="stable")
    return together[np.append(True, together[1:] != together[:-1])]


def in_chunks(cuts: Column) -> Iterator[Column]:
    """The cuts of one group of pieces after another, so that memory stays small."""
    return (cuts[first : first + _PIECES_AT_ONCE + 1] for first in range(0, len(cuts) - 1, _PIECES_AT_ONCE))


def gauss_points(starts: Column, sizes: Column) -> tuple[Column, Array, Array]:
    """Weighted points that give the exact sum of a polynomial of degree five over the windows of each piece.

    Returns each point's piece, its window index (which need not be whole) and its weight. A piece has three points,
    or fewer if it has fewer windows.
    """
    size = sizes.astype(float)
    centre = starts + (size - 1) / 2
    reach = np.sqrt(np.maximum(3 * size**2 - 7, 1) / 20)
    outer = size * (size**2 - 1) / (24 * reach**2)
    i, weights = np.array([centre - reach, centre, centre + reach]), np.array([outer, size - 2 * outer, outer])
    is_used = weights > 1e-9
    return np.nonzero(is_used)[1], i[is_used], weights[is_used]


def numbered(counts: Column) -> tuple[Column, Column]:
    """For groups with these numbers of members: each member's group, and its number within that group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def picks(counts: Column, most: int) -> tuple[Column, Array, Array]:
    """For each count, all of 0 … count - 1, or else one fixed random pick from each of `most` equal stretches.

    Returns, for each pick, the position of its count, the pick itself, and how many numbers it stands for.
    """
    taken = np.minimum(counts, most)
    group, serial = numbered(taken)
    weights = counts[group] / taken[group]
    offsets = np.random.RandomState(0).random_sample(len(group)) * (weights > 1)
    return group, np.floor((serial + offsets) * weights), weights
