"""Event-level runs in which a window depends on its neighbours: patterning, and Eve's look-ahead.

The envelope covers every previous choice, so whether a window is a candidate still depends on its own choice alone.
A candidate's neighbours are therefore drawn as the silent windows that they are, and kept as rows until the block is
done. First all source pairs are drawn, then the light, and last Eve's look-ahead.

Two blocks share a border: the pair of the window before it, and all of the window after it. Those come from a
stream of their own, which both blocks read. So blocks can still be drawn in any order.
"""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.block import pair_of
from snsqkd.scenarios.settings import VACUUM

from .event_level.envelope import Envelope
from .event_level.flags import block_light, swap_wrong_detector
from .event_level.kernel_inputs import KernelInputs, cumulative
from .event_level.light import DrawnPairs, FibrePhase
from .event_level.rows import RowBuffer, among, empty_rows, interleaved, selected, trimmed
from .events_engine import simulate_events
from .windows_engine import simulate_windows

# What is known of a window before it is drawn. Of an _ANY window nothing is, so the windows engine draws it.
_SILENT, _CANDIDATE, _ANY, _AT_BORDER = range(4)


class Span(NamedTuple):
    """One block of one trial."""

    streams: Streams
    block: int
    start: int
    stop: int


class _Border(NamedTuple):
    """Where a block begins: the source pair before it, and the row of its first window before Eve looks ahead."""

    pair_before: int
    first_row: RowBuffer


class Neighbours(NamedTuple):
    """Draws rows with their neighbours. `choices` has each side's probabilities, and `windows` is the run's length."""

    inputs: KernelInputs
    choices: Array
    envelope: Envelope
    next_pass: Array
    windows: int
    fibre_phase: FibrePhase

    def draw(self, rng: np.random.Generator, span: Span, candidates: Column, in_full: Column) -> RowBuffer:
        """The rows of the candidates, of the windows `in_full` that skip the envelope, and of their neighbours."""
        in_full = np.union1d(in_full, np.array([span.start, span.stop - 1], np.uint64))
        windows = self._around(np.sort(np.concatenate([candidates, in_full]), kind="stable"), span)
        kinds, pairs = np.full(len(windows), _SILENT), np.empty(len(windows), np.uint8)
        kinds[np.searchsorted(windows, candidates)] = _CANDIDATE
        kinds[np.searchsorted(windows, in_full)] = _ANY
        by_kind = (self.envelope.silent.weights, self.envelope.candidates.weights, self._any_pair)
        for kind, weights in enumerate(by_kind):
            pairs[kinds == kind] = _drawn_pairs(rng, weights, int(np.count_nonzero(kinds == kind)))
        if following := self._next_border(span):
            pairs[-1] = following.pair_before
        rows = self._border(span.streams, span.block, span.start).first_row
        pairs[0], kinds[0] = pair_of(rows.alice[0], rows.bob[0]), _AT_BORDER
        for kind in (_SILENT, _CANDIDATE, _ANY):
            rows = interleaved(self._simulated(rng, kind, windows, pairs, kinds == kind), rows)
        if self._looks_ahead:
            blocked = rng.random(len(windows)) >= self._passing(rows, span)
            darkened = block_light(rows.flags, rows.clicks, blocked)
            swap_wrong_detector(rows.flags, darkened & (rng.random(len(windows)) < 0.5))
        return rows

    def with_afterpulses(self, rng: np.random.Generator, span: Span, rows: RowBuffer, fired: Column) -> RowBuffer:
        """With a row for each window in which a detector `fired`, afterpulses included, and for its neighbours.

        `draw` gave rows to the candidates' neighbours, but not to the windows before those. So a neighbour's photons
        may have been drawn after the source pair of an earlier row, in place of its real previous window. That did no
        harm while nothing read them. Where an afterpulse now makes them matter, they are drawn again, rightly.
        """
        wanted = self._around(fired, span)
        windows = np.union1d(rows.window, wanted)
        has_row, pairs = among(windows, rows.window), _drawn_pairs(rng, self.envelope.silent.weights, len(windows))
        pairs[has_row] = pair_of(rows.alice, rows.bob)
        had_real_previous = has_row & (among(windows - np.uint64(1), rows.window) | (windows == span.start))
        to_draw = among(windows, wanted) & ~had_real_previous
        return interleaved(selected(rows, ~to_draw[has_row]), self._simulated(rng, _SILENT, windows, pairs, to_draw))

    def finish(self, rng: np.random.Generator, span: Span, rows: RowBuffer) -> None:
        """Once the clicks are final: Eve may also have blocked a photon that no detector would have registered."""
        if self._looks_ahead:
            swap_wrong_detector(rows.flags, 2 * rng.random(len(rows.window)) < 1 - self._passing(rows, span))

    @property
    def _looks_ahead(self) -> bool:
        return bool((self.next_pass < 1).any())

    @property
    def _any_pair(self) -> Array:
        return np.outer(*self.choices).ravel()

    def _around(self, windows: Column, span: Span) -> Column:
        """Ordered windows of the block, each with the one before it, and with the one after if Eve looks ahead."""
        near = (windows.view(np.int64)[:, None] + np.arange(-1, 1 + self._looks_ahead)).ravel()
        highest_so_far = np.maximum.accumulate(np.append(span.start - 1, near))[:-1]
        return near[(near > highest_so_far) & (near < span.stop)].view(np.uint64)

    def _border(self, streams: Streams, block: int, start: int) -> _Border:
        rng = streams.open(Purpose.BORDER, block)
        pairs = _drawn_pairs(rng, self._any_pair, 2)
        if start == 0:
            pairs[0] = pair_of(VACUUM, VACUUM)  # the time before the run
        windows, second = np.array([0, start], np.uint64), np.array([False, True])
        return _Border(int(pairs[0]), self._simulated(rng, _ANY, windows, pairs, second))

    def _next_border(self, span: Span) -> _Border | None:
        return self._border(span.streams, span.block + 1, span.stop) if span.stop < self.windows else None

    def _simulated(
        self, rng: np.random.Generator, kind: int, windows: Column, pairs: Column, chosen: Column
    ) -> RowBuffer:
        """Rows for the chosen windows. For each, the entry before it in `pairs` counts as its previous source pair."""
        own = windows[chosen]
        drawn = DrawnPairs(pairs[chosen], np.roll(pairs, 1)[chosen])
        rows = empty_rows(len(own))
        if kind == _ANY:
            simulate_windows(rng, self.inputs, cumulative(self.choices), own, drawn, self.fibre_phase, True, rows)
        else:
            window_kind = self.envelope.candidates if kind == _CANDIDATE else self.envelope.silent
            simulate_events(rng, self.inputs, window_kind, own, drawn, self.fibre_phase, True, rows)
        return trimmed(rows)

    def _passing(self, rows: RowBuffer, span: Span) -> Array:
        """The chance that the look-ahead passes each row, by the photons of the next row.

        For every row that can click, the next row is the next window. The pair after the run's last is empty.
        """
        following = self._next_border(span)
        last = following.first_row.photons if following else [0]
        return self.next_pass.take(np.append(rows.photons[1:], last), mode="clip")


def _drawn_pairs(rng: np.random.Generator, weights: Array, count: int) -> Column:
    return np.searchsorted(cumulative(weights), rng.random(count), side="right").astype(np.uint8)
