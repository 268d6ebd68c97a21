"""How many kept windows have an intensity outside its tolerance: exactly where that can be worked out, or else limits.

`crossings` finds the stretches that are outside. Patterns that are too fast to be cut into pieces, and have no
common cycle with the others, enter by their whole range instead. That is what can leave the count open.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.scenarios.coverage import covers_memory, memory_windows
from snsqkd.scenarios.exclusion import Kept, kept_windows
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings

from .crossings import INSIDE, OUTSIDE, Limits, states
from .patterning import patterning_range, patterning_table
from .patterns import Spikes
from .pieces import common_cycle, cuts_of, picks, piece_count, piece_limit
from .variables import GAIN, Component, components, deviations, outer_range, tolerances

_MOST_LISTED, _CHUNK = 2**24, 2**18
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
    """For drift and patterning together. Patterning can make the count depend on the choices, and so leave it open.

    An estimator that covers patterning counts every window that some earlier choice would take outside. With a memory
    of L, the L windows after a kept one count too: a bad pulse there may give away the kept window's choice.
    """
    parts, windows, table = components(scenario), scenario.windows, patterning_table(scenario)
    limits = np.array(Limits.around(tolerances(scenario)))
    starts, stops = kept_windows(scenario)
    kept = Kept(starts, np.minimum(stops + memory_windows(scenario), windows))
    after_any = _count_outside(parts, windows, kept, Limits(*limits - patterning_range(scenario)))
    if not table.any() or not after_any.most or covers_memory(scenario.analysis):
        return after_any
    shares: dict[tuple[float, ...], float] = defaultdict(float)
    alice, bob = (side.choices for side in public_settings(scenario).sides)
    for a, b in np.ndindex(5, 5):
        shares[*table[0, a], *table[1, b]] += float(alice[a] * bob[b])
    counts = [_count_outside(parts, windows, kept, Limits(*limits - added)) for added in shares]
    if all(count.least == after_any.most for count in counts):
        return after_any
    least, most, likely = np.array(list(shares.values())) @ np.array(counts, float)
    least, most = least - _SIGMAS * math.sqrt(least), most + _SIGMAS * math.sqrt(most) + 1
    return OutlierCount(max(math.floor(least), 0), min(math.ceil(most), after_any.most), round(likely))


def _count_outside(everything: Sequence[Component], windows: int, kept: Kept, limits: Limits) -> OutlierCount:
    if not (at_risk := limits.at_risk(everything, windows)):
        return OutlierCount(0, 0, 0)
    count = _Count(windows, kept, limits)
    parts = [part for part in everything if at_risk & set(part.variables)]
    done = [part for part in parts if not isinstance(part.pattern, Spikes)]
    least, most = count.without_spikes(done)
    for part in (part for part in parts if isinstance(part.pattern, Spikes)):
        fewest, greatest = count.added_by(part, done)
        least, most, done = least + fewest, most + greatest, [*done, part]
    least, most = max(least, 0), min(most, kept.total)
    if least == most:
        return OutlierCount(least, least, least)
    if windows <= _MOST_LISTED:
        return OutlierCount(*[sum(count.among(parts, i) for i in _chunks(windows))] * 3)
    _, i, weights = picks(np.array([windows]), _CHUNK)
    least = max(least, seen := count.among(parts, i))
    return OutlierCount(least, most, min(max(round(seen * weights[0]), least), most))


def _chunks(count: int) -> Iterator[Array]:
    return (np.arange(first, min(first + _CHUNK, count), dtype=float) for first in range(0, count, _CHUNK))


class _Count(NamedTuple):
    windows: int
    kept: Kept
    limits: Limits

    def among(self, parts: Sequence[Component], i: Array) -> int:
        values = deviations(parts, i[self.kept.has(i)], self.windows).T[:GAIN]
        return int(np.count_nonzero(self.limits.judged(values, values)[0]))

    def without_spikes(self, parts: list[Component]) -> tuple[int, int]:
        """The least and the most. If not all patterns can be followed, the smallest or the fastest are left out."""
        by_size = sorted(parts, key=lambda part: -np.ptp(part.pattern.value_range(self.windows)))
        by_period = sorted(by_size, key=lambda part: -part.pattern.repeats_after)
        least, most = 0, self.kept.total
        for followed in range(len(parts), -1, -1):
            for order in (by_size, by_period) if by_size != by_period and followed < len(parts) else (by_size,):
                fewest, greatest = self._following(order[:followed], order[followed:])
                least, most = max(least, fewest), min(most, greatest)
                if least == most:
                    return least, most
        return least, most

    def _following(self, parts: list[Component], others: list[Component]) -> tuple[int, int]:
        cycle = common_cycle(parts, self.windows)
        if piece_count(parts, cycle, self.windows) > piece_limit(parts, self.windows):
            return 0, self.kept.total
        cuts, state = states(parts, cuts_of(parts, cycle, self.windows), self.windows, self.limits, others)
        return self._kept_in(cuts, state == OUTSIDE), self._kept_in(cuts, state != INSIDE)

    def _kept_in(self, cuts: Column, chosen: Column) -> int:
        """How many kept windows lie in the chosen pieces of a cycle, which repeats through the run."""
        before_cut = np.append(0, np.cumsum(np.diff(cuts) * chosen))
        cycles, rest = np.divmod(np.array(self.kept), cuts[-1])
        piece = np.searchsorted(cuts, rest, side="right") - 1
        before_start, before_stop = cycles * before_cut[-1] + before_cut[piece] + (rest - cuts[piece]) * chosen[piece]
        return int((before_stop - before_start).sum())

    def added_by(self, part: Component, before: list[Component]) -> tuple[int, int]:
        """The least and the most that one train of spikes changes the count."""
        spikes = part.pattern
        assert isinstance(spikes, Spikes)
        heights = np.outer(np.isin(np.arange(GAIN), part.variables), [0, spikes.amplitude])  # without a spike, and with
        surely, maybe = np.array(self.limits.judged(*outer_range(before, self.windows)[:, :GAIN, None] + heights), int)
        count = int(np.diff(spikes.number_before(np.array(self.kept), self.windows), axis=0).sum())
        least, most = int(surely[1] - maybe[0]) * count, int(maybe[1] - surely[0]) * count
        if least < most and spikes.count <= _MOST_LISTED:
            trains = (spikes.start + serial * spikes.spacing(self.windows) for serial in _chunks(spikes.count))
            least = most = sum(self.among([*before, part], i) - self.among(before, i) for i in trains)
        return least, most
