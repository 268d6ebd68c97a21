"""Blocks of events from either event-level engine."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column, Real
from snsqkd.compute.columns import counted
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.block import PAIRS, WEAK_PAIR, Block
from snsqkd.events.layout import WEAK_PAIR_COLUMNS
from snsqkd.events.slices import right_detector
from snsqkd.files.errors import InputError, flag
from snsqkd.files.limits import MAX_INDEXED_WINDOWS
from snsqkd.scenarios.attacks import absent_and_present
from snsqkd.scenarios.drift.averaging import run_nodes
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import BY_CHOICES, WEAK, public_settings

from .event_level.blur import flipped
from .event_level.cells import BLOCKING, CANDIDATE, SILENT, silent_words
from .event_level.detectors import Detectors, Hits, Response, fresh_state
from .event_level.drift import kernel_patterns
from .event_level.envelope import envelope_of, point_rates, spike_trains
from .event_level.extremes import link_at
from .event_level.flags import make_final
from .event_level.kernel_inputs import kernel_inputs
from .event_level.rows import clicks_of, pairs_in, phases_at, recorded, window_key
from .event_level.visits import Jumps
from .measured.visits import MeasuredWindows
from .neighbours import Drawing, Drawn
from .sampling.sampler import Sampler
from .tracking import with_fibre

_BLOCK_ROWS = 2**20


class Pending(NamedTuple):
    """A drawn block, and the response of detectors with memory to it."""

    drawn: Drawn
    hits: Hits
    response: Response


class Engine:
    """Draws any block of a run on its own. The blocks' borders depend on the scenario alone.

    `draw` can run on any thread or worker, and in any order. With dead time or afterpulses (`sequential`), a block
    depends on the one before, and takes three steps instead. `guess` draws it as if the detectors were fresh. `mend`
    corrects its first clicks; only that step, which is quick, must run in order. `detect` finishes the block.
    """

    def __init__(self, scenario: Scenario, name: str, *, dense: bool = False) -> None:
        windows = scenario.windows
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
        self.sequential = bool(scenario.charlie.memory_keys) and not scenario.eve.replaces_link
        self.settings = public_settings(scenario)
        self._measured: MeasuredWindows | None = None
        self._pair_chances = self.settings.pair_chances.reshape(BY_CHOICES)
        self._keeps_turned = bool(scenario.charlie.phase_drift_rad or scenario.eve.measurement)
        # The run is cut where Eve begins and ends. Those stretches go by turns to an engine without her and one with.
        self._edges, self._parts = np.array([0, *scenario.eve.switches, windows]), [self]
        if scenario.eve.active is None:
            self._prepare()
        else:
            self._parts = absent, present = [Engine(own, name, dense=dense) for own in absent_and_present(scenario)]
            absent._keeps_turned, self.block_windows = (
                self._keeps_turned,
                min(absent.block_windows, present.block_windows),
            )
            self.visited_share = max(absent.visited_share, present.visited_share)
        self._sizes = np.resize([part.block_windows for part in self._parts], len(self._edges) - 1)
        self._first_blocks = np.append(0, np.cumsum(-(-np.diff(self._edges) // self._sizes)))
        self.blocks = int(self._first_blocks[-1])

    def _prepare(self) -> None:
        scenario, every_window = self.scenario, self.name == "windows"
        if scenario.eve.measurement:
            self._measured = MeasuredWindows(scenario, self.settings, every_window=every_window)
            self.visited_share, density = float(self._measured.heralds.sum()), self._measured.density(_BLOCK_ROWS)
        else:
            self._drawing, self.visited_share, density = self._honest_drawing()
        size = _BLOCK_ROWS / (1 if every_window else max(density, 1e-100))
        # A power of two, so that the borders do not move when another machine rounds `size` differently.
        self.block_windows = int(min(2 ** math.floor(math.log2(size)), scenario.windows))

    def start_of(self, index: int) -> int:
        """A block's first window. For the index after the last, that is the run's end."""
        k = self._stretch_of(index)
        return int(min(self._edges[k] + (index - self._first_blocks[k]) * self._sizes[k], self._edges[k + 1]))

    def _stretch_of(self, index: int) -> int:
        return int(np.searchsorted(self._first_blocks[:-1], index, side="right")) - 1

    def _part(self, index: int) -> "Engine":
        return self._parts[self._stretch_of(index) % 2]

    def _honest_drawing(self) -> tuple[Drawing, float, float]:
        """With the share of the windows that it visits, and about the greatest share of a block's that have a row."""
        scenario, inputs, windows = self.scenario, kernel_inputs(self.scenario), self.scenario.windows
        every_window, afterpulses = self.name == "windows", scenario.charlie.afterpulse_probability > 0
        envelope = envelope_of(inputs, self._pair_chances, kernel_patterns(scenario), windows, settle=not every_window)
        jumps = Jumps.under(envelope, looks_ahead=scenario.eve.looks_ahead, afterpulses=afterpulses)
        drawing = Drawing(scenario, inputs, envelope, jumps, every_window, all_truth=self.dense or afterpulses)
        trains = list(spike_trains(envelope.spikes, windows))
        # For estimates of the time: a candidate that is dropped takes about a tenth as long as one that is visited.
        share = jumps.kept_chance + (jumps.chance - jumps.kept_chance) / 10 + sum(own[-1] for own in trains) / windows
        visited = jumps.kept_chance + sum(1 / step for _, step, count in trains if count > _BLOCK_ROWS / 2)
        return drawing, share, float(self._rows_per_window(visited))

    def _rows_per_window(self, chance: Real) -> Real:
        """From the chance of a click of the window's own, to that with afterpulses."""
        return np.minimum(chance / (1 - self.scenario.charlie.afterpulse_probability), 1)

    def expected_rows(self) -> Array:
        """Roughly how many rows the run has, by [Alice's choice, Bob's choice]."""
        if self.dense:
            return self.scenario.windows * self._pair_chances
        if len(self._parts) > 1:
            present = np.diff(self._edges)[1::2].sum() / self.scenario.windows
            return np.asarray((1 - present) * self._parts[0].expected_rows() + present * self._parts[1].expected_rows())
        if self._measured:
            return np.asarray(self.scenario.windows * self._measured.heralds.reshape(BY_CHOICES))
        nodes, windows = run_nodes(self.scenario), self.scenario.windows * self._pair_chances
        mean_link = link_at(self._drawing.inputs, nodes.weights @ nodes.values)
        chance = -np.expm1(-point_rates(self._drawing.inputs, mean_link)).reshape(BY_CHOICES)
        return np.asarray(windows * self._rows_per_window(chance))

    def draw(self, streams: Streams, index: int) -> Block:
        """One block, for detectors without memory."""
        drawn = self._drawn(streams, index)
        return self._part(index)._block(streams, drawn, clicks_of(drawn.words), fresh_state())

    def guess(self, streams: Streams, index: int) -> Pending:
        """A block, with the response of detectors that are fresh at its start."""
        drawn = self._drawn(streams, index)
        hits = Hits(drawn.windows, clicks_of(drawn.words), drawn.stop)
        if self._part(index)._measured:  # which has no detectors
            return Pending(drawn, hits, Response(hits.clicks, drawn.windows[:0], hits.clicks[:0], fresh_state()))
        return Pending(drawn, hits, Detectors(self.scenario.charlie, streams).respond(hits, fresh_state()))

    def mend(self, streams: Streams, guess: Pending, state: Column) -> Pending:
        """With the true response, given the detectors' `state` after the block before."""
        if self._part(guess.drawn.index)._measured:
            return guess
        detectors = Detectors(self.scenario.charlie, streams)
        return guess._replace(response=detectors.mended(guess.hits, guess.response, state))

    def detect(self, streams: Streams, mended: Pending) -> Block:
        """The block as the detectors saw it. This uses up the arrays of `mended`."""
        part, drawn, clicks = self._part(mended.drawn.index), mended.drawn, mended.response.clicks
        if not part._measured:
            drawn, clicks = part._drawing.with_afterpulses(streams, drawn, mended.response)
        return part._block(streams, drawn, clicks, mended.response.state)

    def _drawn(self, streams: Streams, index: int) -> Drawn:
        part = self._part(index)
        return (part._measured or part._drawing).block(streams, index, self.start_of(index), self.start_of(index + 1))

    def _block(self, streams: Streams, drawn: Drawn, clicks: Column, state: Column) -> Block:
        """With its final phases and flags, and with all the windows that have no row in its silent tallies."""
        weak = self._weak_pairs(streams, drawn, clicks, state)
        has_row = (weak.clicks > 0) | self.dense
        phases = {name: own[has_row] for name in WEAK_PAIR_COLUMNS if (own := getattr(weak, name)) is not None}
        in_slice = np.count_nonzero(right_detector(weak, self.settings)[~has_row])
        rows, quiet = recorded(drawn.windows, drawn.words, clicks, dense=self.dense)
        rows = rows._replace(flags=flipped(self.settings, streams, rows.window, rows.flags))
        make_final(rows.flags, rows.clicks, phase_drifts=self._keeps_turned)
        return replace(weak, **rows._asdict(), **phases, silent=weak.silent + np.append(quiet, in_slice))

    def _weak_pairs(self, streams: Streams, drawn: Drawn, clicks: Column, state: Column) -> Block:
        """The block with rows only for its visited pairs of weak decoys, whose phases say which are X windows."""
        places = np.flatnonzero(pairs_in(drawn.words) == WEAK_PAIR)
        windows, choices = drawn.windows[places], np.full(len(places), WEAK, np.uint8)
        alice, bob = phases_at(window_key(streams), windows, self.scenario.phase_levels or 0)
        rows = windows.view(np.uint64), clicks[places], choices, choices, alice, bob
        block = Block(drawn.index, drawn.start, drawn.stop, *rows, None, None, self._passed_by(streams, drawn), state)
        return with_fibre(self.scenario, streams, block) if self.scenario.has_fibre_phase else block

    def _passed_by(self, streams: Streams, drawn: Drawn) -> Column:
        """The silent tallies of the windows that were not visited."""
        sampler = Sampler(streams.open(Purpose.SILENT, drawn.index))
        pairs = self._silent_pairs(streams, drawn, sampler) if drawn.passed_by is None else drawn.passed_by
        return np.append(pairs, sampler.binomial(pairs[WEAK_PAIR], self.settings.slice_fraction))

    def _silent_pairs(self, streams: Streams, drawn: Drawn, sampler: Sampler) -> Column:
        envelope = self._drawing.envelope
        pairs = counted(pairs_in(silent_words(envelope.cells, window_key(streams), drawn.glimpsed)), PAIRS)
        unseen = drawn.stop - drawn.start - len(drawn.windows) - len(drawn.glimpsed) - 2 * drawn.dropped
        for kind, count in ((SILENT, unseen), (CANDIDATE, drawn.dropped), (BLOCKING, drawn.dropped)):
            if count:
                weights = envelope.weights[kind].reshape(BY_CHOICES)  # Alice's choices, then Bob's, take fewer calls
                pairs += sampler.multinomial(sampler.multinomial(count, weights.sum(axis=1)), weights.T).T.ravel()
        return pairs
