"""Blocks of events from either event-level engine."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.block import WEAK_PAIR, Block
from snsqkd.events.layout import WEAK_PAIR_COLUMNS
from snsqkd.events.slices import right_detector
from snsqkd.files.errors import InputError, flag
from snsqkd.files.limits import MAX_INDEXED_WINDOWS
from snsqkd.scenarios.attacks import absent_and_present
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import BY_CHOICES, WEAK, public_settings

from .event_level.blur import flipped
from .event_level.detectors import Detectors, Response, fresh_state
from .event_level.flags import make_final
from .event_level.rows import WeakPairs, clicks_of, phases_at, recorded, window_key
from .measured.visits import MeasuredWindows
from .neighbours import Drawing, Drawn
from .sampling.sampler import Sampler
from .tracking import with_fibre

_BLOCK_ROWS = 2**20


class Pending(NamedTuple):
    """A drawn block, the clicks that ideal detectors would give, and the response of those with memory."""

    drawn: Drawn
    clicks: Column
    response: Response


class Engine:
    """Draws any block of a run on its own. The blocks' borders depend on the scenario alone.

    `draw` can run on any thread or worker, and in any order. With dead time or afterpulses (`sequential`), a block
    depends on the one before, and takes three steps instead. `guess` draws it as if the detectors were fresh. `mend`
    corrects its first clicks; only that step, which is quick, must run in order. `detect` finishes the block.
    """

    block_windows: int
    visited_share: float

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
        # The run is cut where Eve begins and ends. Those stretches are drawn by turns without her and with her.
        links = (scenario,) if scenario.eve.active is None else absent_and_present(scenario)
        self._parts = [
            MeasuredWindows(own, self.settings, every_window=name == "windows")
            if own.eve.measurement
            else Drawing(own, self.settings, every_window=name == "windows", dense=dense)
            for own in links
        ]
        self._edges = np.array([0, *scenario.eve.switches, windows])
        self._sizes = np.resize([self._block_windows(part) for part in self._parts], len(self._edges) - 1)
        self._first_blocks = np.append(0, np.cumsum(-(-np.diff(self._edges) // self._sizes)))
        self.blocks, self.block_windows = int(self._first_blocks[-1]), int(self._sizes.min())
        self.visited_share = max(part.visited_share for part in self._parts)

    def _block_windows(self, part: Drawing | MeasuredWindows) -> int:
        size = _BLOCK_ROWS / (1 if self.name == "windows" else max(part.density(_BLOCK_ROWS), 1e-100))
        # A power of two, so that the borders do not move when another machine rounds `size` differently.
        return int(min(2 ** math.floor(math.log2(size)), self.scenario.windows))

    def start_of(self, index: int) -> int:
        """A block's first window. For the index after the last, that is the run's end."""
        k = self._stretch_of(index)
        return int(min(self._edges[k] + (index - self._first_blocks[k]) * self._sizes[k], self._edges[k + 1]))

    def _stretch_of(self, index: int) -> int:
        return int(np.searchsorted(self._first_blocks[:-1], index, side="right")) - 1

    def _part(self, index: int) -> Drawing | MeasuredWindows:
        return self._parts[self._stretch_of(index) % 2]

    def expected_rows(self) -> Array:
        """Roughly how many rows the run has, by [Alice's choice, Bob's choice]."""
        chances = [self.settings.pair_chances if self.dense else part.row_chances() for part in self._parts]
        rows = sum(np.diff(self._edges)[k::2].sum() * own for k, own in enumerate(chances))
        return np.reshape(rows, BY_CHOICES)

    def draw(self, streams: Streams, index: int) -> Block:
        """One block, for detectors without memory."""
        drawn = self._drawn(streams, index)
        return self._block(streams, drawn, clicks_of(drawn.words), fresh_state())

    def guess(self, streams: Streams, index: int) -> Pending:
        """A block, with the response of detectors that are fresh at its start."""
        drawn = self._drawn(streams, index)
        clicks, detectors = clicks_of(drawn.words), Detectors.of(self.scenario.charlie, streams)
        if isinstance(self._part(index), MeasuredWindows):  # which has no detectors
            return Pending(drawn, clicks, Response(clicks, drawn.windows[:0], clicks[:0], fresh_state()))
        return Pending(drawn, clicks, detectors.respond(drawn.windows, clicks, drawn.stop, fresh_state()))

    def mend(self, streams: Streams, guess: Pending, state: Column) -> Pending:
        """With the true response, given the detectors' `state` after the block before."""
        if isinstance(self._part(guess.drawn.index), MeasuredWindows):
            return guess
        (drawn, clicks, response), detectors = guess, Detectors.of(self.scenario.charlie, streams)
        return Pending(drawn, clicks, detectors.mended(drawn.windows, clicks, drawn.stop, state, response))

    def detect(self, streams: Streams, mended: Pending) -> Block:
        """The block as the detectors saw it. This uses up the arrays of `mended`."""
        part, drawn, clicks = self._part(mended.drawn.index), mended.drawn, mended.response.clicks
        if isinstance(part, Drawing):
            drawn, clicks = part.with_afterpulses(streams, drawn, mended.response)
        return self._block(streams, drawn, clicks, mended.response.state)

    def _drawn(self, streams: Streams, index: int) -> Drawn:
        return self._part(index).block(streams, index, self.start_of(index), self.start_of(index + 1))

    def _block(self, streams: Streams, drawn: Drawn, clicks: Column, state: Column) -> Block:
        """With its final phases and flags, and with all the windows that have no row in its silent tallies."""
        rows, quiet, weak_pairs = recorded(drawn.windows, drawn.words, clicks, dense=self.dense)
        weak = self._with_phases(streams, drawn, weak_pairs, state)
        has_row = (weak.clicks > 0) | self.dense
        phases = {name: own[has_row] for name in WEAK_PAIR_COLUMNS if (own := getattr(weak, name)) is not None}
        in_slice = np.count_nonzero(right_detector(weak, self.settings)[~has_row])
        rows = rows._replace(flags=flipped(self.settings, streams, rows.window, rows.flags))
        can_turn = bool(self.scenario.charlie.phase_drift_rad or self.scenario.eve.measurement)
        make_final(rows.flags, rows.clicks, can_turn)
        return replace(weak, **rows._asdict(), **phases, silent=weak.silent + np.append(quiet, in_slice))

    def _with_phases(self, streams: Streams, drawn: Drawn, weak: WeakPairs, state: Column) -> Block:
        """The block with rows only for its visited pairs of weak decoys, whose phases say which are X windows."""
        choices = np.full(len(weak.windows), WEAK, np.uint8)
        alice, bob = phases_at(window_key(streams), weak.windows, self.scenario.phase_levels or 0)
        rows = weak.windows.view(np.uint64), weak.clicks, choices, choices, alice, bob
        block = Block(drawn.index, drawn.start, drawn.stop, *rows, None, None, self._passed_by(streams, drawn), state)
        return with_fibre(self.scenario, streams, block) if self.scenario.has_fibre_phase else block

    def _passed_by(self, streams: Streams, drawn: Drawn) -> Column:
        """The silent tallies of the windows that were not visited."""
        sampler = Sampler(streams.open(Purpose.SILENT, drawn.index))
        pairs = self._part(drawn.index).passed_by(streams, drawn, sampler)
        return np.append(pairs, sampler.binomial(pairs[WEAK_PAIR], self.settings.slice_fraction))
