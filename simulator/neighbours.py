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

from . import events_engine
from .event_level import tags
from .event_level.batch import Given, new_batch
from .event_level.kernel_inputs import KernelInputs, cumulative
from .event_level.rows import Rows, among, empty_rows, interleaved, selected, trimmed
from .windows_engine import simulate_windows

_SILENT, _CANDIDATE, _IN_FULL = range(3)


class Span(NamedTuple):
    """One block of one trial."""

    streams: Streams
    block: int
    start: int
    stop: int


class Neighbours(NamedTuple):
    """Draws rows with their neighbours. `choices` has each side's probabilities."""

    inputs: KernelInputs
    choices: Array
    candidates: events_engine.Envelope
    others: events_engine.Envelope
    next_pass: Array
    windows: int

    def draw(self, rng: np.random.Generator, span: Span, candidates: Column, in_full: Column) -> Rows:
        """The rows of the candidates, of the windows that are drawn in full, and of their neighbours."""
        in_full = np.union1d(in_full, np.array([span.start, span.stop - 1], np.uint64))
        windows = self._around(np.sort(np.concatenate([candidates, in_full]), kind="stable"), span)
        kinds, pairs = np.full(len(windows), _SILENT), np.empty(len(windows), np.uint8)
        kinds[np.searchsorted(windows, candidates)] = _CANDIDATE
        kinds[np.searchsorted(windows, in_full)] = _IN_FULL
        for kind, thresholds in enumerate((self.others.thresholds, self.candidates.thresholds, self._any_pair)):
            pairs[kinds == kind] = _drawn(rng, thresholds, int(np.count_nonzero(kinds == kind)))
        if span.stop < self.windows:
            pairs[-1] = self._border(span.streams, span.block + 1, span.stop)[0]
        rows = self._border(span.streams, span.block, span.start)[1]
        pairs[0], kinds[0] = 5 * rows.alice[0] + rows.bob[0], -1
        for kind in (_SILENT, _CANDIDATE, _IN_FULL):
            rows = interleaved(self._resolved(rng, kind, windows, pairs, kinds == kind), rows)
        if self._looks_ahead:
            blocked = rng.random(len(windows)) >= self._passing(rows, span)
            darkened = tags.block_light(rows.flags, rows.clicks, blocked)
            tags.forget_port(rows.flags, darkened & (rng.random(len(windows)) < 0.5))
        return rows

    def with_windows(self, rng: np.random.Generator, span: Span, rows: Rows, fired: Column) -> Rows:
        """With rows for the windows in which afterpulses fired.

        A row whose previous window was not visited got its photons after a stand-in. Nothing has used them, and
        it has no click of its own, so where they now matter they are drawn again.
        """
        wanted = self._around(fired, span)
        windows = np.union1d(rows.window, wanted)
        is_old, pairs = among(windows, rows.window), _drawn(rng, self.others.thresholds, len(windows))
        pairs[is_old] = 5 * rows.alice + rows.bob
        is_settled = is_old & (among(windows - np.uint64(1), rows.window) | (windows == span.start))
        again = among(windows, wanted) & ~is_settled
        return interleaved(selected(rows, ~again[is_old]), self._resolved(rng, _SILENT, windows, pairs, again))

    def finish(self, rng: np.random.Generator, span: Span, rows: Rows) -> None:
        """Once the clicks are final: a photon that no detector registered may have been blocked all the same."""
        if self._looks_ahead:
            tags.forget_port(rows.flags, 2 * rng.random(len(rows.window)) < 1 - self._passing(rows, span))

    @property
    def _looks_ahead(self) -> bool:
        return bool((self.next_pass < 1).any())

    @property
    def _any_pair(self) -> Array:
        return cumulative(np.outer(*self.choices).ravel())

    def _around(self, windows: Column, span: Span) -> Column:
        """Ordered windows, with the neighbours that matter."""
        near = (windows.view(np.int64)[:, None] + np.arange(-1, 1 + self._looks_ahead)).ravel()
        highest = np.maximum.accumulate(np.append(span.start - 1, near))[:-1]
        return near[(near > highest) & (near < span.stop)].view(np.uint64)

    def _border(self, streams: Streams, index: int, window: int) -> tuple[int, Rows]:
        """The source pair before a block's first window, and that window's row before Eve looks ahead."""
        rng = streams.open(Purpose.BORDER, index)
        pairs = _drawn(rng, self._any_pair, 2)
        pairs[0] *= window > 0  # the time before the run is vacuum
        windows = np.array([0, window], np.uint64)
        return int(pairs[0]), self._resolved(rng, _IN_FULL, windows, pairs, np.array([False, True]))

    def _resolved(self, rng: np.random.Generator, kind: int, windows: Column, pairs: Column, chosen: Column) -> Rows:
        """Rows for the chosen windows. The entry before each is its real previous window wherever that matters."""
        given, own = Given(pairs[chosen], np.roll(pairs, 1)[chosen]), windows[chosen]
        rows = empty_rows(len(own))
        if kind == _IN_FULL:
            simulate_windows(rng, self.inputs, cumulative(self.choices), own, given, True, new_batch(rng), rows)
        else:
            events_engine.resolve(rng, self.inputs, (self.others, self.candidates)[kind], own, given, True, rows)
        return trimmed(rows)

    def _passing(self, rows: Rows, span: Span) -> Array:
        """By the next row's photons, which is right for every row that can click. The run ends in an empty pair."""
        after = self._border(span.streams, span.block + 1, span.stop)[1].photons if span.stop < self.windows else [0]
        return self.next_pass.take(np.append(rows.photons[1:], after), mode="clip")


def _drawn(rng: np.random.Generator, thresholds: Array, count: int) -> Column:
    return np.searchsorted(thresholds, rng.random(count), side="right").astype(np.uint8)
