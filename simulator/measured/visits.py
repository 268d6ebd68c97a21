"""Which windows the event-level engines visit under Eve's own measurements.

For each of her turns, source pair and photon number, a *ceiling* is a chance of a herald that no window exceeds.
Windows are made candidates at those chances, and the kernel keeps each with the share that makes its chance exact. A
turn has candidates of its own, so one that is short and bright does not slow the others.

A pair whose ceilings add up to more than 1 is always visited, and its photons are drawn in the kernel. The `windows`
engine does that for every pair.
"""

import math

import numpy as np

from snsqkd.compute.alias import alias_table
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.columns import counted
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.block import PAIRS, pair_of
from snsqkd.scenarios.drift.patterning import patterning_range
from snsqkd.scenarios.drift.variables import GAIN, components, outer_range
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import VACUUM, Settings
from snsqkd.scenarios.source import Pulses, poisson_terms, sources_of
from snsqkd.simulator.event_level.batch import new_batch
from snsqkd.simulator.event_level.kernel_inputs import kernel_inputs
from snsqkd.simulator.event_level.light import OpenWindows
from snsqkd.simulator.event_level.rows import CELL_SHIFT, FLAG_SHIFT, pairs_in, window_key, words_at
from snsqkd.simulator.event_level.visits import Jumps
from snsqkd.simulator.neighbours import Drawn
from snsqkd.simulator.sampling.sampler import Sampler

from .channel import MeasuredChannel
from .kernel import UNDRAWN, Measurements, measure

_TURN_BITS = 8


class MeasuredWindows:
    """How a run is drawn under her measurements. It serves the engine as `neighbours.Drawing` does."""

    def __init__(self, scenario: Scenario, settings: Settings, *, every_window: bool) -> None:
        channel, chances = MeasuredChannel(scenario, settings), settings.pair_chances
        self._turns, self._period = scenario.eve.turns, scenario.eve.period or 1
        self._inputs = kernel_inputs(scenario)
        self._eve = _for_kernel(channel, _ceilings(scenario, settings, channel))
        heralds, self._lengths = self._eve.ceilings.sum(axis=2), np.array([len(own) for own in self._turns], float)
        self._heralds = self._lengths @ np.minimum(heralds, 1) * chances / self._period
        self.visited_share = float(self._heralds.sum())
        is_whole = ((heralds > 1) | every_window)[..., None]
        cells = np.concatenate([self._eve.ceilings * ~is_whole, is_whole], axis=2) * chances[:, None]
        turn, pair, n = np.indices(cells.shape)
        words = (turn << FLAG_SHIFT | np.where(n == n.max(), UNDRAWN, n) << CELL_SHIFT | pair).astype(np.uint32)
        self._silent = np.maximum(chances - cells.sum(axis=2), 0)
        self._visited = np.clip(cells.sum(axis=(1, 2)), every_window, 1)
        self._cells = alias_table(words.reshape(len(words), -1), cells.reshape(len(words), -1))
        self._silent_pairs = alias_table(words[..., 0], self._silent)
        self._whole_pairs = alias_table(words[..., -1], [chances] * len(words))

    def row_chances(self) -> Array:
        """A ceiling on each source pair's heralds, as a share of all windows."""
        return np.asarray(self._heralds)

    def passed_by(self, streams: Streams, drawn: Drawn, sampler: Sampler) -> Column:
        """By source pair. `block` has counted them."""
        assert drawn.passed_by is not None
        return drawn.passed_by

    def density(self, rows: int) -> float:
        """About the greatest share of its windows that a block of this many rows visits. It may lie within one turn."""
        visits = self._lengths * self._visited
        is_long = (visits > rows / 64) & (visits.sum() > rows)
        return float(np.max(self._visited[is_long], initial=visits.sum() / self._period))

    def block(self, streams: Streams, index: int, start: int, stop: int) -> Drawn:
        """The windows from `start` to before `stop`."""
        rng, key, has_memory = streams.open(Purpose.EVENTS, index), window_key(streams), self._inputs.patterning.any()
        windows, turns, unseen = self._candidates(rng, start, stop - int(has_memory))
        words, previous, passed_by = words_at(self._cells, key, windows, turns), turns[:0], np.zeros(PAIRS, np.int64)
        if has_memory:
            # A block's last window is always visited, so that the next block can find its pair.
            ends = np.array([start - 1, stop - 1])
            before, last = words_at(self._whole_pairs, key, ends, self._turn_of(ends))
            previous = np.append(np.uint8(pairs_in(before) if start else pair_of(VACUUM, VACUUM)), pairs_in(words))
            windows, words = np.append(windows, stop - 1), np.append(words, last)
            # A window that was passed by, but comes just before a visited one, has its pair drawn on its own.
            is_after_gap = np.diff(windows, prepend=start - 1) > 1
            turns = self._turn_of(glimpsed := windows[is_after_gap] - 1)
            previous[is_after_gap] = pairs = pairs_in(words_at(self._silent_pairs, key, glimpsed, turns))
            passed_by, unseen = counted(pairs, PAIRS), unseen - counted(turns, len(unseen))
        opened = OpenWindows(windows, words, previous, np.empty(0), key)
        measure(self._inputs, self._eve, opened, new_batch(rng))
        passed_by += Sampler(rng).multinomial(unseen, self._silent.T).sum(axis=1)
        return Drawn(index, start, stop, windows, words, windows[:0], 0, passed_by)

    def _candidates(self, rng: np.random.Generator, start: int, stop: int) -> tuple[Column, Column, Column]:
        """The rising candidates, their turns, and each turn's number of other windows."""
        found, unseen, period = [], [], self._period
        for turn, own in enumerate(self._turns):  # for the jumps, its windows are numbered one after the other
            first, end = (
                i // period * len(own) + len(range(own.start, min(i % period, own.stop))) for i in (start, stop)
            )
            jumps = Jumps(float(self._visited[turn]), False, 0.0, 1.0, False)
            serial = jumps.visits(rng, first, end, np.empty(0)).windows
            serial += serial // max(len(own), 1) * (period - len(own))
            found.append((serial << _TURN_BITS) + (own.start << _TURN_BITS | turn))
            unseen.append(end - first - len(serial))
        both = np.concatenate(found)
        both.sort(kind="stable")
        return both >> _TURN_BITS, both.astype(np.uint8), np.array(unseen)

    def _turn_of(self, windows: Column) -> Column:
        return np.searchsorted([own.stop for own in self._turns], windows % self._period, "right").astype(np.uint8)


def _ceilings(scenario: Scenario, settings: Settings, channel: MeasuredChannel) -> Array:
    """By [turn, pair, n]. P(k; mu) is greatest at the intensity nearest to k."""
    errors = outer_range(components(scenario), scenario.windows)[:, :GAIN] + patterning_range(scenario)
    dim, bright = (Pulses(sources_of(scenario, settings), own).intensity[..., None] for own in errors)
    numbers, found = len(channel.operators), []
    alice, bob = np.sqrt(np.diagonal(poisson_terms(np.clip(np.arange(numbers), dim, bright), numbers), 0, -2, -1))
    for n, operators in enumerate(channel.operators):
        sizes, either = (alice[:, None, : n + 1] * bob[:, n::-1]).reshape(PAIRS, -1), operators.sum(axis=1)
        in_phase = np.einsum("pk,tkl,pl->tp", sizes, np.abs(either), sizes)
        found.append(np.clip(np.outer(np.linalg.eigvalsh(either)[:, -1], (sizes**2).sum(axis=1)), 0, in_phase))
    return np.stack(found, axis=-1)


def _for_kernel(channel: MeasuredChannel, ceilings: Array) -> Measurements:
    (turns, _, numbers), single = ceilings.shape, channel.operators[1]
    matrices = np.zeros((turns, numbers, numbers, numbers, 2), complex)
    for n, operators in enumerate(channel.operators):
        roots = np.sqrt([float(math.factorial(k) * math.factorial(n - k)) for k in range(n + 1)])
        matrices[:, n, : n + 1, : n + 1] = np.moveaxis(operators / np.outer(roots, roots), 1, -1)
    clicks = np.diagonal(single, 0, -2, -1).real[..., ::-1]  # by [turn, detector, side]
    heralded = clicks.sum(axis=1, keepdims=True)
    cross = np.outer(single[:, 0, 0, 1] - single[:, 1, 0, 1], [0, 1, -1]) * np.exp(1j * channel.middle)
    by_side = np.concatenate([1 - heralded, clicks], axis=1), heralded.repeat(3, axis=1)
    return Measurements(matrices, ceilings, np.dstack([*np.maximum(by_side, 0), cross.real, cross.imag]))
