"""Blocks of events from either event-level engine."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column, Real
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.block import PAIRS, WEAK_PAIR, Block
from snsqkd.files.errors import InputError, flag
from snsqkd.files.limits import MAX_INDEXED_WINDOWS
from snsqkd.scenarios.drift.averaging import run_nodes
from snsqkd.scenarios.drift.patterns import Spikes
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import BY_CHOICES, public_settings

from .event_level import detectors
from .event_level.drift import kernel_patterns
from .event_level.envelope import WindowKind, candidate_windows, envelope_of, point_rates
from .event_level.extremes import link_at
from .event_level.flags import make_final
from .event_level.kernel_inputs import cumulative, kernel_inputs
from .event_level.light import NONE_DRAWN
from .event_level.rows import COLUMNS, RowBuffer, among, empty_rows, interleaved, joined, trimmed
from .event_level.silent_rows import without_silent_rows
from .event_level.spikes import SpikeWindows
from .events_engine import simulate_events
from .neighbours import Neighbours, Span
from .sampling.sampler import Sampler
from .tracking import phase_for_kernels, with_fibre
from .windows_engine import simulate_windows

_BLOCK_ROWS = 2**20
_BLOCK_WINDOWS = 2**24  # for the windows engine, whose time does not depend on its rows
_STRIDE = 2**18  # the windows engine takes this many at a time
_NEIGHBOURS_COST = 4  # about how much longer a candidate takes with its neighbours


class Pending(NamedTuple):
    """A drawn block, and the response of detectors with memory to it."""

    block: Block
    response: detectors.Response


class Engine:
    """Draws any block of a run on its own. The blocks' borders depend on the scenario alone.

    `draw` can run on any thread or worker, and in any order. With dead time or afterpulses (`sequential`), a block
    depends on the one before, and takes three steps instead. `guess` draws it as if the detectors were fresh. `mend`
    corrects its first clicks; only that step, which is quick, must run in order. `detect` finishes the block.
    """

    def __init__(self, scenario: Scenario, name: str, *, dense: bool = False) -> None:
        windows, parts = scenario.windows, kernel_patterns(scenario)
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
        # An afterpulse may fall into any window. And with a fibre phase, the kernels cannot tell the X windows.
        self._keeps_silent = scenario.charlie.afterpulse_probability > 0 or scenario.has_fibre_phase
        self.settings, self._inputs = public_settings(scenario), kernel_inputs(scenario)
        self._choices = np.array([side.choices for side in self.settings.sides])
        # Spikes would raise the envelope of all windows. So their own windows are visited one by one, under an envelope
        # of their own, unless they are so many that this saves less than half.
        pair_chances = np.outer(*self._choices).ravel()
        without_spikes = [part for part in parts if not isinstance(part.pattern, Spikes)]
        self._envelope = self._spike_envelope = envelope_of(self._inputs, pair_chances, parts, windows)
        if len(without_spikes) < len(parts):
            self._envelope = envelope_of(self._inputs, pair_chances, without_spikes, windows)
        self._spikes = SpikeWindows(parts, windows)
        if self._envelope.candidate_chance + self._spikes.count / windows > self._spike_envelope.candidate_chance / 2:
            self._envelope, self._spikes = self._spike_envelope, SpikeWindows([], windows)
        self.visited_share = self._envelope.candidate_chance + self._spikes.count / windows
        self._fibre_phase, self._neighbours = partial(phase_for_kernels, scenario), None
        if self._inputs.patterning.any() or scenario.eve.looks_ahead:
            next_pass = np.array(scenario.eve.next_pass)
            self._neighbours = Neighbours(
                self._inputs, self._choices, self._envelope, next_pass, windows, self._fibre_phase
            )
            self.visited_share *= _NEIGHBOURS_COST
        elif name == "events":
            self._envelope = self._envelope.with_settled_cells(self._inputs, windows)
        self.block_windows = self._block_windows()
        self.blocks = -(-windows // self.block_windows)

    def _block_windows(self) -> int:
        visited = self._envelope.candidate_chance + self._spikes.density(_BLOCK_ROWS // 2)
        size = _BLOCK_ROWS / max(float(self._rows_per_window(visited)), 1e-100)
        if self.name == "windows":
            size = _BLOCK_ROWS if self.dense or self._keeps_silent else min(size, _BLOCK_WINDOWS)
        if self._neighbours:  # the neighbours have rows too, until the block is finished
            size = (_BLOCK_ROWS if self.name == "windows" else size) / 2
        # A power of two, so that the borders do not move when another machine rounds `size` differently.
        return int(min(2 ** math.floor(math.log2(size)), self.scenario.windows))

    def _rows_per_window(self, chance: Real) -> Real:
        """From the chance of a click of the window's own, to that with afterpulses."""
        return np.minimum(chance / (1 - self.scenario.charlie.afterpulse_probability), 1)

    def expected_rows(self) -> Array:
        """Roughly how many rows the run has, by [Alice's choice, Bob's choice]."""
        nodes, windows = run_nodes(self.scenario), self.scenario.windows * np.outer(*self._choices)
        mean_link = link_at(self._inputs, nodes.weights @ nodes.values)
        chance = -np.expm1(-point_rates(self._inputs, mean_link)).reshape(BY_CHOICES)
        return windows if self.dense else np.asarray(windows * self._rows_per_window(chance))

    def draw(self, streams: Streams, index: int) -> Block:
        """One block."""
        start = index * self.block_windows
        stop = min(start + self.block_windows, self.scenario.windows)
        rng = streams.open(Purpose.EVENTS, index)
        if self._neighbours:
            rows = self._with_neighbours(self._neighbours, rng, Span(streams, index, start, stop))
        elif self.name == "windows":
            rows = self._every_window(rng, start, stop)
        else:
            rows = self._candidates_only(rng, start, stop)
        block = Block(index, start, stop, **_columns(rows), detectors=detectors.fresh_state())
        return block if self.sequential else self._finished(streams, block)

    def _with_neighbours(self, neighbours: Neighbours, rng: np.random.Generator, span: Span) -> RowBuffer:
        candidates, in_full = np.empty(0, np.uint64), self._spikes.within(span.start, span.stop)
        if self.name == "windows":
            in_full = np.arange(span.start, span.stop, dtype=np.uint64)
        else:
            candidates = candidate_windows(rng, span.start, span.stop, self._envelope.candidate_chance)
        rows = neighbours.draw(rng, span, candidates, in_full)
        if not self.sequential:
            neighbours.finish(rng, span, rows)
        return rows

    def _every_window(self, rng: np.random.Generator, start: int, stop: int) -> RowBuffer:
        parts, choices, keep_silent = [], cumulative(self._choices), self.dense or self._keeps_silent
        for first in range(start, stop, _STRIDE):
            windows = np.arange(first, min(first + _STRIDE, stop), dtype=np.uint64)
            rows = empty_rows(len(windows))
            simulate_windows(rng, self._inputs, choices, windows, NONE_DRAWN, self._fibre_phase, keep_silent, rows)
            parts.append(joined([trimmed(rows)]))  # a copy, which frees the unused capacity
        return joined(parts)

    def _candidates_only(self, rng: np.random.Generator, start: int, stop: int) -> RowBuffer:
        candidates = candidate_windows(rng, start, stop, self._envelope.candidate_chance)
        spikes = self._spikes.within(start, stop)
        if not len(spikes):
            return self._events(rng, self._envelope.candidates, candidates)
        rows = self._events(rng, self._envelope.candidates, candidates[~among(candidates, spikes)])
        is_candidate = rng.random(len(spikes)) < self._spike_envelope.candidate_chance
        rows = interleaved(rows, self._events(rng, self._spike_envelope.candidates, spikes[is_candidate]))
        return interleaved(rows, self._events(rng, self._spike_envelope.silent, spikes[~is_candidate]))

    def _events(self, rng: np.random.Generator, kind: WindowKind, windows: Column) -> RowBuffer:
        """The rows of these windows, whose array is overwritten with the windows that are kept.

        That saves memory, and is safe because row k is written after window k was read.
        """
        rows = empty_rows(len(windows))._replace(window=windows)
        simulate_events(rng, self._inputs, kind, windows, NONE_DRAWN, self._fibre_phase, self._keeps_silent, rows)
        return trimmed(rows)

    def _finished(self, streams: Streams, block: Block) -> Block:
        """With its final phases and flags, and with all the windows that have no click in its silent tallies."""
        if self.scenario.has_fibre_phase:
            block = with_fibre(self.scenario, streams, block)
        if not self.dense and (self._keeps_silent or self._neighbours or self.sequential):
            block = without_silent_rows(block, self.settings)
        assert block.flags is not None
        make_final(block.flags, block.clicks, phase_drifts=bool(self.scenario.charlie.phase_drift_rad))
        unvisited = block.stop - block.start - len(block.window) - int(block.silent[:PAIRS].sum())
        sampler = Sampler(streams.open(Purpose.SILENT, block.index))
        weights = self._envelope.silent.weights.reshape(BY_CHOICES)  # Alice's choices, then Bob's, take fewer calls
        pairs = sampler.multinomial(sampler.multinomial(unvisited, weights.sum(axis=1)), weights.T).T.ravel()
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
        rng, rows = streams.open(Purpose.DETECTORS, block.index), empty_rows(0)._replace(**_columns(block))
        # An afterpulse can fall into a window that the events engine skipped, which is now drawn in full.
        if self._neighbours:
            span = Span(streams, block.index, block.start, block.stop)
            fired = np.sort(np.concatenate([block.window[clicks > 0], extra]), kind="stable")
            rows = self._neighbours.with_afterpulses(rng, span, rows, fired)
            self._neighbours.finish(rng, span, rows)
            rows = rows._replace(clicks=np.zeros_like(rows.clicks))
            for windows, seen in ((block.window, clicks), (extra, extra_clicks)):
                rows.clicks[np.searchsorted(rows.window, windows)] = seen
        else:
            afterpulses = self._events(rng, self._envelope.silent, extra.copy())._replace(clicks=extra_clicks)
            rows = interleaved(rows._replace(clicks=clicks), afterpulses)
        if self.dense:  # the flags are about to be changed in place, and a worker's array may be read-only
            rows = rows._replace(flags=rows.flags.copy())
        return self._finished(streams, replace(block, **_columns(rows), detectors=state))


def _columns(part: RowBuffer | Block) -> dict[str, Any]:
    return {name: getattr(part, name) for name in (*COLUMNS, "silent")}
