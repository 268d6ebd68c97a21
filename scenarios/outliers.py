"""How many windows have an intensity outside its tolerance: exactly where that can be worked out, or else limits.

Between two of its breaks a pattern only rises or only falls. So the ends of a piece limit the sum on all of it, and
a piece that may hold a crossing is halved until it does not. Patterns that are too fast to be cut up, and have no
common cycle with the others, enter by their whole range instead. That is what can leave the count open.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column

from .averaging import common_cycle, piece_edges, sample_windows
from .drift_variables import GAIN, ROUNDING, Component, components, deviations, outer_range, tolerances
from .model import Scenario
from .patterning import patterning_range, patterning_table
from .patterns import Spikes
from .settings import BY_CHOICES, public_settings

_MOST_PIECES, _MOST_LISTED, _CHUNK = 2**19, 2**24, 2**18
_SIGMAS = 10  # the limits on a count that depends on the choices


class OutlierCount(NamedTuple):
    """The count is from `least` to `most`. `likely` is the count itself, or else an estimate from a sample."""

    least: int
    most: int
    likely: int

    @property
    def exact(self) -> int | None:
        return self.least if self.least == self.most else None


def outlier_windows(scenario: Scenario) -> OutlierCount:
    """For drift and patterning together. Patterning can make the count depend on the choices, and so leave it open."""
    parts, windows, table = components(scenario), scenario.windows, patterning_table(scenario)
    limits = np.array([[-1], [1]]) * tolerances(scenario)
    after_any = _count_outside(parts, windows, limits - patterning_range(scenario))
    if not table.any() or not after_any.most:
        return after_any
    shares: dict[tuple[float, ...], float] = defaultdict(float)
    alice, bob = (side.choices for side in public_settings(scenario).sides)
    for a, b in np.ndindex(BY_CHOICES):
        shares[*table[0, a], *table[1, b]] += float(alice[a] * bob[b])
    counts = [_count_outside(parts, windows, limits - added) for added in shares]
    if all(count.least == after_any.most for count in counts):
        return after_any
    least, most, likely = np.array(list(shares.values())) @ np.array(counts, float)
    least, most = least - _SIGMAS * math.sqrt(least), most + _SIGMAS * math.sqrt(most) + 1
    return OutlierCount(max(math.floor(least), 0), min(math.ceil(most), after_any.most), round(likely))


def _count_outside(everything: Sequence[Component], windows: int, limits: Array) -> OutlierCount:
    """The windows in which some source's drift is below limits[0, source] or above limits[1, source]."""
    limits = limits + np.array([[-ROUNDING], [ROUNDING]])
    reach = outer_range(everything, windows)[:, :GAIN]
    at_risk = set(np.flatnonzero((reach[0] < limits[0]) | (reach[1] > limits[1])).tolist())
    if not at_risk:
        return OutlierCount(0, 0, 0)
    count = _Count(windows, limits)
    parts = [part for part in everything if at_risk & set(part.variables)]
    done = [part for part in parts if not isinstance(part.pattern, Spikes)]
    least, most = count.without_spikes(done)
    for part in (part for part in parts if isinstance(part.pattern, Spikes)):
        fewest, greatest = count.added_by(part, done)
        least, most, done = least + fewest, most + greatest, [*done, part]
    least, most = max(least, 0), min(most, windows)
    if least == most:
        return OutlierCount(least, least, least)
    if windows <= _MOST_LISTED:
        return OutlierCount(*[sum(count.among(parts, i) for i in _chunks(windows))] * 3)
    i, weights = sample_windows(windows, _CHUNK)
    least = max(least, seen := count.among(parts, i))
    return OutlierCount(least, most, int(np.clip(round(seen * weights[0] * windows), least, most)))


def _chunks(count: int) -> Iterator[Array]:
    return (np.arange(first, min(first + _CHUNK, count), dtype=float) for first in range(0, count, _CHUNK))


class _Count(NamedTuple):
    windows: int
    limits: Array

    def among(self, parts: Sequence[Component], i: Array) -> int:
        values = deviations(parts, i, self.windows)[:, :GAIN]
        return int(np.count_nonzero(self._judged(values, values)[0]))

    def _judged(self, low: Array, high: Array) -> tuple[Column, Column]:
        """For drifts from `low` to `high`: whether all are outside, and whether any is."""
        floor, ceiling = self.limits
        return ((high < floor) | (low > ceiling)).any(axis=-1), ((low < floor) | (high > ceiling)).any(axis=-1)

    def without_spikes(self, parts: list[Component]) -> tuple[int, int]:
        """Follow as many patterns as can be, leaving out the smallest first."""
        parts = sorted(parts, key=lambda part: -np.ptp(part.pattern.value_range(self.windows)))
        least, most = 0, self.windows
        for followed in range(len(parts), -1, -1):
            if found := self._by_pieces(parts[:followed], outer_range(parts[followed:], self.windows)[:, :GAIN]):
                least, most = max(least, found[0]), min(most, found[1])
            if least == most:
                break
        return least, most

    def _by_pieces(self, parts: list[Component], others: Array) -> tuple[int, int] | None:
        span = int(min(common_cycle(parts), self.windows))
        cycles, rest = divmod(self.windows, span)
        edges = np.arange(span + 1.0) if span <= _CHUNK else piece_edges(parts, span, rest, self.windows)
        if edges is None:
            return None
        starts, stops, sure, possible = edges[:-1], edges[1:], 0, 0
        while len(starts):
            ends = [
                np.array([deviations([part], i, self.windows)[:, :GAIN] for i in (starts, stops - 1)]) for part in parts
            ]
            low, high = (
                sum((pick(e, axis=0) for e in ends), np.zeros((len(starts), GAIN))) for pick in (np.min, np.max)
            )
            everywhere, anywhere = self._judged(low + others[0], high + others[1])
            # Halving cannot settle a piece that the other patterns alone leave open throughout.
            narrowest = self._judged(high + others[0], low + others[1])
            middles = np.floor((starts + stops) / 2)
            halved = anywhere & ~everywhere & (narrowest[0] | ~narrowest[1]) & (starts < middles) & (middles < stops)
            halved &= np.count_nonzero(halved) < _MOST_PIECES // max(len(parts), 1)
            sizes = (stops - starts).astype(np.int64) * (cycles + (starts < rest))
            sure, possible = sure + int(sizes[everywhere].sum()), possible + int(sizes[anywhere & ~halved].sum())
            starts, stops = np.append(starts[halved], middles[halved]), np.append(middles[halved], stops[halved])
        return sure, possible

    def added_by(self, part: Component, before: list[Component]) -> tuple[int, int]:
        """The least and the most that one train of spikes changes the count."""
        spikes = part.pattern
        assert isinstance(spikes, Spikes)
        (surely, maybe), reach = np.zeros((2, 2), int), outer_range(before, self.windows)[:, :GAIN]
        for k, height in enumerate((0.0, spikes.amplitude)):
            surely[k], maybe[k] = self._judged(*(reach + height * np.isin(np.arange(GAIN), part.variables)))
        least, most = int(surely[1] - maybe[0]) * spikes.count, int(maybe[1] - surely[0]) * spikes.count
        if least < most and spikes.count <= _MOST_LISTED:
            trains = (spikes.start + serial * spikes.spacing(self.windows) for serial in _chunks(spikes.count))
            least = most = sum(self.among([*before, part], i) - self.among(before, i) for i in trains)
        return least, most
