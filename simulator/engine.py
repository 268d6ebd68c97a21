"""Blocks of events from either event-level engine."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column, Real
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.block import PAIRS, WEAK_PAIR, Block
from snsqkd.files.errors import InputError, flag
from snsqkd.files.limits import MAX_INDEXED_WINDOWS
from snsqkd.scenarios.averaging import run_nodes
from snsqkd.scenarios.drift_variables import Component, components
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.patterns import Spikes
from snsqkd.scenarios.settings import public_settings

from . import events_engine
from .event_level import detectors
from .event_level.batch import NOT_GIVEN, new_batch
from .event_level.kernel_inputs import cumulative, kernel_inputs
from .event_level.rows import COLUMNS, Rows, among, empty_rows, interleaved, joined, trimmed, without_silent_rows
from .event_level.spikes import SpikeWindows
from .event_level.tags import settle
from .neighbours import Neighbours, Span
from .sampling.sampler import Sampler
from .windows_engine import simulate_windows

_BLOCK_ROWS = 2**20
_BLOCK_WINDOWS = 2**24  # for the windows engine, whose time does not depend on its rows
_STRIDE = 2**18
_NEIGHBOURS_COST = 4  # about how much longer a candidate takes with its neighbours


class _Law(NamedTuple):
    """Under one envelope: the chance of a candidate, how to draw one, and how to draw any other window."""

    chance: float
    candidates: events_engine.Envelope
    others: events_engine.Envelope
    other_weights: Array


class Pending(NamedTuple):
    """A drawn block, and the response of detectors with memory to it."""

    block: Block
    response: detectors.Response


class Engine:
    """Draws any block of a run on its own. The blocks' borders depend on the scenario alone.

    `draw` can run anywhere and in any order. With dead time or afterpulses (`sequential`), a block takes three
    steps instead: `guess` anywhere, `mend` in order, which is quick, and `detect` anywhere.
    """

    def __init__(self, scenario: Scenario, name: str, *, dense: bool = False) -> None:
        windows, parts = scenario.windows, components(scenario)
        if windows > MAX_INDEXED_WINDOWS:
            raise InputError(
                f"windows is {windows:.3g}, but the {name} engine indexes {MAX_INDEXED_WINDOWS:.3g} at most. "
                f"Use run with {flag('engine', 'tally')}."
            )
        if dense and name != "windows":
            raise InputError(
                f"{flag('dense')} keeps every window, and the {name} engine skips them. "
                f"Use {flag('engine', 'windows')}."
            )
        self.scenario, self.name, self.dense = scenario, name, dense
        self.sequential = bool(scenario.charlie.memory_keys)
        self._keeps_silent = scenario.charlie.afterpulse_probability > 0  # an afterpulse may fall into any window
        self.settings, self._inputs = public_settings(scenario), kernel_inputs(scenario)
        self._choices = np.array([side.choices for side in self.settings.sides])
        self._peak, self._spikes = self._law(parts), SpikeWindows(parts, windows)
        self._calm = self._law([part for part in parts if not isinstance(part.pattern, Spikes)])
        if self._calm.chance + self._spikes.count / windows > self._peak.chance / 2:  # not worth visiting
            self._calm, self._spikes = self._peak, SpikeWindows([], windows)
        self.visited_share = self._calm.chance + self._spikes.count / windows
        self._neighbours = None
        if self._inputs.patterning.any() or scenario.eve.looks_ahead:
            laws, next_pass = (self._calm.candidates, self._calm.others), np.array(scenario.eve.next_pass)
            self._neighbours = Neighbours(self._inputs, self._choices, *laws, next_pass, windows)
            self.visited_share *= _NEIGHBOURS_COST
        self.block_windows = self._block_windows()
        self.blocks = -(-windows // self.block_windows)

    def _law(self, parts: list[Component]) -> _Law:
        inputs, pairs = self._inputs, np.outer(*self._choices).ravel()
        rate = events_engine.envelope_rates(parts, self.scenario.windows, inputs)
        hit, unhit = pairs * -np.expm1(-rate), pairs * np.exp(-rate)
        envelopes = events_engine.envelope(hit, rate, inputs), events_engine.envelope(unhit, 0 * rate, inputs)
        return _Law(min(float(hit.sum()), 1.0), *envelopes, unhit)

    def _block_windows(self) -> int:
        rows_per_window = self._calm.chance + self._spikes.density(_BLOCK_ROWS // 2)
        size = _BLOCK_ROWS / max(float(self._with_afterpulses(rows_per_window)), 1e-100)
        if self.name == "windows":
            size = _BLOCK_ROWS if self.dense or self._keeps_silent else min(size, _BLOCK_WINDOWS)
        if self._neighbours:  # which have rows too, for a while
            size = (_BLOCK_ROWS if self.name == "windows" else size) / 2
        return int(min(2 ** math.floor(math.log2(size)), self.scenario.windows))  # a power of two hides rounding

    def _with_afterpulses(self, chance: Real) -> Real:
        return np.minimum(chance / (1 - self.scenario.charlie.afterpulse_probability), 1)

    def expected_rows(self) -> Array:
        """Roughly how many rows the run has, by [Alice's choice, Bob's choice]."""
        nodes, windows = run_nodes(self.scenario), self.scenario.windows * np.outer(*self._choices)
        chance = -np.expm1(-events_engine.point_rates(self._inputs, nodes.weights @ nodes.values)).reshape(5, 5)
        return windows if self.dense else np.asarray(windows * self._with_afterpulses(chance))

    def draw(self, streams: Streams, index: int) -> Block:
        """One block."""
        start = index * self.block_windows
        stop = min(start + self.block_windows, self.scenario.windows)
        rng = streams.open(Purpose.EVENTS, index)
        if self._neighbours:
            rows = self._with_neighbours(self._neighbours, rng, Span(streams, index, start, stop))
        else:
            rows = self._every_window(rng, start, stop) if self.name == "windows" else self._skip(rng, start, stop)
        block = Block(index, start, stop, **_columns(rows), detectors=detectors.fresh_state())
        return block if self.sequential else self._finished(streams, block)

    def _with_neighbours(self, neighbours: Neighbours, rng: np.random.Generator, span: Span) -> Rows:
        candidates, in_full = np.empty(0, np.uint64), self._spikes.within(span.start, span.stop)
        if self.name == "windows":
            in_full = np.arange(span.start, span.stop, dtype=np.uint64)
        else:
            candidates = events_engine.candidate_windows(rng, span.start, span.stop, self._calm.chance)
        rows = neighbours.draw(rng, span, candidates, in_full)
        if self.sequential:
            return rows
        neighbours.finish(rng, span, rows)
        return rows if self.dense else without_silent_rows(rows, self._inputs.slice_limit)

    def _every_window(self, rng: np.random.Generator, start: int, stop: int) -> Rows:
        parts, choices, keep_silent = [], cumulative(self._choices), self.dense or self._keeps_silent
        for first in range(start, stop, _STRIDE):
            windows = np.arange(first, min(first + _STRIDE, stop), dtype=np.uint64)
            rows = empty_rows(len(windows))
            simulate_windows(rng, self._inputs, choices, windows, NOT_GIVEN, keep_silent, new_batch(rng), rows)
            parts.append(joined([trimmed(rows)]))  # a copy, which frees the unused capacity
        return joined(parts)

    def _skip(self, rng: np.random.Generator, start: int, stop: int) -> Rows:
        windows, spikes = (
            events_engine.candidate_windows(rng, start, stop, self._calm.chance),
            self._spikes.within(start, stop),
        )
        if not len(spikes):
            return self._resolved(rng, self._calm.candidates, windows)
        rows = self._resolved(rng, self._calm.candidates, windows[~among(windows, spikes)])
        hit = rng.random(len(spikes)) < self._peak.chance
        rows = interleaved(rows, self._resolved(rng, self._peak.candidates, spikes[hit]))
        return interleaved(rows, self._resolved(rng, self._peak.others, spikes[~hit]))

    def _resolved(self, rng: np.random.Generator, kind: events_engine.Envelope, windows: Column) -> Rows:
        """The rows of these windows. They take over the array, as a row never overtakes its window."""
        rows = empty_rows(len(windows))._replace(window=windows)
        events_engine.resolve(rng, self._inputs, kind, windows, NOT_GIVEN, self._keeps_silent, rows)
        return trimmed(rows)

    def _finished(self, streams: Streams, block: Block) -> Block:
        """With its flags settled, and with the windows that were never visited in its silent tallies."""
        assert block.flags is not None
        settle(block.flags, block.clicks, phase_drifts=bool(self.scenario.charlie.phase_drift_rad))
        unvisited = block.stop - block.start - len(block.window) - int(block.silent[:PAIRS].sum())
        sampler = Sampler(streams.open(Purpose.SILENT, block.index))
        pairs = sampler.multinomial(unvisited, self._calm.other_weights)
        in_slice = sampler.binomial(pairs[WEAK_PAIR], self.settings.slice_fraction)
        return replace(block, silent=block.silent + np.append(pairs, in_slice))

    def guess(self, streams: Streams, index: int) -> Pending:
        """A block, with the response of detectors that are fresh at its start."""
        block, own = self.draw(streams, index), detectors.Detectors(self.scenario.charlie, streams)
        return Pending(block, own.respond(block, detectors.fresh_state()))

    def mend(self, streams: Streams, guess: Pending, state: Column) -> Pending:
        """With the true response, given the detectors' `state` after the block before."""
        return guess._replace(response=detectors.Detectors(self.scenario.charlie, streams).mended(*guess, state))

    def detect(self, streams: Streams, mended: Pending) -> Block:
        """The block as the detectors saw it."""
        block, (clicks, extra, extra_clicks, state) = mended
        rng, rows = streams.open(Purpose.DETECTORS, block.index), Rows(**_columns(block), used=np.zeros(2, np.int64))
        # An afterpulse can fall into a window that the events engine skipped, which is now drawn in full.
        if self._neighbours:
            span = Span(streams, block.index, block.start, block.stop)
            fired = np.sort(np.concatenate([block.window[clicks > 0], extra]), kind="stable")
            rows = self._neighbours.with_windows(rng, span, rows, fired)
            self._neighbours.finish(rng, span, rows)
            rows = rows._replace(clicks=np.zeros_like(rows.clicks))
            for windows, seen in ((block.window, clicks), (extra, extra_clicks)):
                rows.clicks[np.searchsorted(rows.window, windows)] = seen
        else:
            afterpulses = self._resolved(rng, self._calm.others, extra.copy())._replace(clicks=extra_clicks)
            rows = interleaved(rows._replace(clicks=clicks), afterpulses)
        rows = (
            rows._replace(flags=rows.flags.copy())
            if self.dense
            else without_silent_rows(rows, self._inputs.slice_limit)
        )
        return self._finished(streams, replace(block, **_columns(rows), detectors=state))


def _columns(part: Rows | Block) -> dict[str, Any]:
    return {name: getattr(part, name) for name in (*COLUMNS, "silent")}
