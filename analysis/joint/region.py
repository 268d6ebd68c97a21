"""The region of (n, m) that the half-planes leave, and the least of a function along its upper boundary.

n is the number of untagged bits, and m that of their phase errors. Every array leads with one axis of trials.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column

from .weights import HalfPlanes

_PROBE = 1e-6  # a step in ln n, short enough to show the slope at the end of an edge
_SETTLED = 1e-10  # a minimum is found when its neighbours are higher by no more than this share
_SHRINK, _MOST_ROUNDS = 64, 60


class Points(NamedTuple):
    """Points (n, m) on the boundary, each with its trial and the `per_error` of its half-plane."""

    trial: Column
    bits: Array
    errors: Array
    per_error: Array


# From points, as [..., point], to the values of one or more functions, [function, ..., point].
Objective = Callable[[Points], Array]


class Edges(NamedTuple):
    """Straight pieces m = slope * n + offset, from n = start to n = end. A trial has several, or none."""

    trial: Column
    start: Array
    end: Array
    slope: Array
    offset: Array
    per_error: Array

    def only(self, chosen: Column) -> "Edges":
        return Edges(*(part[chosen] for part in self))

    def starting_at(self, least_bits: Array) -> "Edges":
        """The part with n at or above each trial's floor. A floor of NaN leaves nothing."""
        cut = self._replace(start=np.maximum(self.start, least_bits[self.trial]))
        return cut.only(cut.start <= cut.end)

    def at(self, place: Array) -> Points:
        """The points at n = start * e^place."""
        bits = self.start * np.exp(place)
        return Points(self.trial, bits, np.maximum(self.slope * bits + self.offset, 0), self.per_error)


def least_bits(planes: HalfPlanes) -> Array:
    """The least n of each trial, which lies at m = 0. It is infinite when a half-plane rules out every m >= 0."""
    return np.max(planes.level / np.maximum(planes.per_bit, 1e-300), axis=-1)


def most_bits(planes: HalfPlanes) -> Array:
    """The greatest n, at m = 0. Only E alone sets one, as a slice's width causes X errors in proportion to n."""
    return np.min(np.where(planes.per_bit < 0, planes.level / planes.per_bit, np.inf), axis=-1)


def upper_boundary(planes: HalfPlanes, first: Array, last: Array) -> Edges:
    """The greatest m for n from `first` to `last`: the lower envelope of the lines, walked from corner to corner."""
    trial = np.flatnonzero(first <= last)
    per_bit, per_error, level = (part[trial] for part in planes)
    slopes, offsets = (np.where(per_error > 0, part / per_error, np.inf) for part in (per_bit, -level))
    start = first[trial]
    line, pieces = np.argmin(slopes * start[:, None] + offsets, axis=1), []
    while True:  # the slope falls at every corner, so the walk ends
        rows = np.arange(len(trial))
        slope, offset, per_error = slopes[rows, line], offsets[rows, line], planes.per_error[trial, line]
        crossings = np.where(slopes < slope[:, None], (offsets - offset[:, None]) / (slope[:, None] - slopes), np.inf)
        line = np.argmin(crossings, axis=1)
        end = np.clip(crossings[rows, line], start, last[trial])
        pieces.append((trial, start, end, slope, offset, per_error))
        if not (going := end < last[trial]).any():
            return Edges(*map(np.concatenate, zip(*pieces, strict=True)))
        trial, start, line = trial[going], end[going], line[going]
        if not going.all():
            slopes, offsets = slopes[going], offsets[going]


def least_along(edges: Edges, objective: Objective, trials: int) -> tuple[Array, Points]:
    """Each function's minimum as [function, trial], and the points at which the last one has it. NaN without edges.

    The boundary is scalloped, and any edge may hold the minimum. So each is sampled at its ends, just inside them
    and in its middle, and the search goes on wherever an inner sample is lower than both of its neighbours.
    """
    length = np.log(edges.end / edges.start)
    probe = np.minimum(_PROBE, length / 4)
    places = np.array([0 * length, probe, length / 2, length - probe, length])
    values = objective(edges.at(places))
    function, left, edge = np.nonzero((values[:, 1:-1] < values[:, :-2]) & (values[:, 1:-1] <= values[:, 2:]))
    around = left + np.arange(3)[:, None]
    dips = _descend(edges.only(edge), objective, function, places[around, edge], values[function, around, edge])
    places = np.repeat(places[None], len(values), axis=0)
    values[function, left + 1, edge], places[function, left + 1, edge] = dips  # each replaces its middle sample
    least, where = np.full((len(values), trials), np.nan), np.full((3, trials), np.nan)
    np.fmin.at(least, (np.arange(len(values))[:, None], edges.trial), values.min(axis=1))
    sample, edge = np.nonzero(values[-1] == least[-1, edges.trial])
    where[:, edges.trial[edge]] = edges.only(edge).at(places[-1, sample, edge])[1:]
    return least, Points(np.arange(trials), *where)


def _descend(edges: Edges, objective: Objective, function: Column, places: Array, values: Array) -> tuple[Array, Array]:
    """The value and place of the bottom of each dip that three places enclose, by ever closer parabolas.

    The bottom lies between `low` and `high`. Each round samples three places, `step` apart, around the last parabola's
    vertex. If the middle one is the lowest they enclose the bottom, and else they show on which side it lies.
    That takes about two rounds. SciPy's `find_minimum` calls the objective six times as often, and takes over ten
    times as long.
    """
    dip: Column = np.arange(len(function))
    least, bottom, low, high = values[1].copy(), places[1].copy(), places[0], places[2]
    step = (high - low) / _SHRINK
    for _ in range(_MOST_ROUNDS):
        if not len(dip):
            break
        vertex = _vertex(places, values)
        centre = np.clip(np.where((vertex > low) & (vertex < high), vertex, (low + high) / 2), low + step, high - step)
        places = centre + step * np.array([[-1], [0], [1]])
        values = objective(edges.only(dip).at(places))[function[dip], :, np.arange(len(dip))].T
        lowest = values.argmin(axis=0), np.arange(len(dip))
        bottom[dip] = np.where(values[lowest] < least[dip], places[lowest], bottom[dip])
        least[dip] = np.minimum(least[dip], values[lowest])
        to_right = values[2] < np.minimum(values[0], values[1])
        to_left = (values[0] < values[1]) & ~to_right
        enclosed = ~(to_left | to_right)
        low = np.where(to_left, low, np.where(to_right, centre, places[0]))
        high = np.where(to_right, high, np.where(to_left, centre, places[2]))
        going = (np.ptp(values, axis=0) > _SETTLED * np.abs(values[1])) | (~enclosed & (high - low > _PROBE))
        step = np.minimum(np.where(enclosed, step / _SHRINK, step), (high - low) / 4)
        dip, places, values = dip[going], places[:, going], values[:, going]
        low, high, step = low[going], high[going], step[going]
    return least, bottom


def _vertex(places: Array, values: Array) -> Array:
    """Where the parabola through three points is lowest. NaN when it has no lowest point."""
    left, right = np.diff(values, axis=0) / np.diff(places, axis=0)
    curvature = np.where(right > left, (right - left) / (places[2] - places[0]), np.nan)
    return (places[0] + places[1]) / 2 - left / (2 * curvature)
