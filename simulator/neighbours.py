"""Drawing the windows of a block, each of which may depend on its neighbours: by patterning, and by Eve's look-ahead.

The limits of the `cells` cover every previous choice, so a settled window needs no neighbour. An open one needs the
source pair before it. If that window was passed by, it is *glimpsed*: its pair is drawn as a silent window's, and goes
into the silent tallies. Whether a window is glimpsed does not depend on its own pair, so those stay exact.

Every window draws whether its photons make Eve block the one before. Once all are drawn, she takes that light away.

Two blocks share a border: the cell of the window before it, which belongs to that window's index, and all of the
window after it, which comes from a stream that both blocks read. So blocks can still be drawn in any order.
"""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.columns import counted
from snsqkd.compute.kernels import in_python
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.block import PAIRS, pair_of
from snsqkd.scenarios.drift.averaging import run_nodes
from snsqkd.scenarios.drift.pieces import union
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import BY_CHOICES, VACUUM, Settings

from .event_level.batch import new_batch
from .event_level.cells import ANY, BLOCKING, CANDIDATE, SILENT, draw_cells
from .event_level.detectors import Response
from .event_level.drift import kernel_patterns
from .event_level.envelope import envelope_of, point_rates
from .event_level.extremes import link_at
from .event_level.flags import BLOCKS_PREVIOUS
from .event_level.kernel_inputs import kernel_inputs
from .event_level.light import OpenWindows
from .event_level.rows import OPEN, look_ahead, outcome_word, pairs_in, window_key, words_at
from .event_level.visits import Jumps, spike_windows
from .events_engine import work_out
from .sampling.sampler import Sampler
from .tracking import phase_for_kernels
from .windows_engine import simulate_windows


class Drawn(NamedTuple):
    """A block's visited windows with their words, the glimpsed windows, and the number of dropped candidates.

    `passed_by` has the other windows by source pair, if they have been counted already.
    """

    index: int  # type: ignore[assignment]
    start: int
    stop: int
    windows: Column
    words: Column
    glimpsed: Column
    dropped: int
    passed_by: Column | None = None


class Drawing:
    """How a run is drawn on the honest link. The `windows` engine visits `every_window`."""

    def __init__(self, scenario: Scenario, settings: Settings, *, every_window: bool, dense: bool) -> None:
        self.scenario, self.inputs, self._chances = scenario, kernel_inputs(scenario), settings.pair_chances
        windows, afterpulses = scenario.windows, scenario.charlie.afterpulse_probability > 0
        self._every_window, self._all_truth = every_window, dense or afterpulses
        self.envelope = envelope_of(
            self.inputs, self._chances, kernel_patterns(scenario), windows, settle=not every_window
        )
        self.jumps = Jumps.under(self.envelope, looks_ahead=scenario.eve.looks_ahead, afterpulses=afterpulses)
        # For estimates of the time: a candidate that is dropped takes about a tenth as long as one that is visited.
        spikes = sum(count for *_, count in self.envelope.spikes)
        self.visited_share = 0.9 * self.jumps.kept_chance + 0.1 * self.jumps.chance + spikes / windows

    def density(self, rows: int) -> float:
        """About the greatest share of its windows that a block of this many rows visits."""
        spikes = sum(1 / spacing for _, spacing, count in self.envelope.spikes if count > rows / 2)
        return min((self.jumps.kept_chance + spikes) / (1 - self.scenario.charlie.afterpulse_probability), 1)

    def row_chances(self) -> Array:
        """Roughly, the chance that a window has each source pair and a click."""
        nodes = run_nodes(self.scenario)
        own = -np.expm1(-point_rates(self.inputs, link_at(self.inputs, nodes.weights @ nodes.values)))
        return np.asarray(self._chances * np.minimum(own / (1 - self.scenario.charlie.afterpulse_probability), 1))

    def block(self, streams: Streams, index: int, start: int, stop: int) -> Drawn:
        """The windows from `start` to before `stop`, as they reach the detectors."""
        rng, ahead = streams.open(Purpose.EVENTS, index), self.jumps.looks_ahead
        has_borders = ahead or bool(self.inputs.patterning.any())
        if self._every_window:
            windows, kinds, dropped = np.arange(start, stop + ahead), np.full(stop + ahead - start, ANY, np.uint8), 0
        else:
            always = spike_windows(self.envelope, start, stop)
            always = union(always, np.array([start, stop - 1])) if has_borders else always
            windows, kinds, dropped = self.jumps.visits(rng, start + has_borders, stop - has_borders, always)
        words, inside = draw_cells(rng, self.envelope.cells, windows, kinds), len(windows) - ahead
        if has_borders:  # the start comes last, since a run's last block may have only one window
            words[inside - 1] = self._words_at(streams, np.array([stop - 1]), ANY)[0]
            words[0] = self._first_word(streams, index, start)
        if ahead:
            words[-1] = self._first_word(streams, index + 1, stop)
        glimpsed = self._work_out(rng, streams, windows, words)
        return Drawn(index, start, stop, windows[:inside], words[:inside], glimpsed, dropped)

    def with_afterpulses(self, streams: Streams, drawn: Drawn, response: Response) -> tuple[Drawn, Column]:
        """With the windows that afterpulses fell into, and any followers that Eve needs; and each window's clicks."""
        if not self.scenario.charlie.afterpulse_probability:
            return drawn, response.clicks
        new = response.extra_windows
        if self.jumps.looks_ahead:  # she may have blocked a photon that went unregistered, which changes its truth
            new = union(new, new + 1, drawn.windows[response.clicks > 0] + 1, np.array([drawn.stop]))
            new = _without(new[new < drawn.stop], drawn.windows)
        places, clicks = np.searchsorted(drawn.windows, new), np.zeros(len(new), np.uint8)
        clicks[np.searchsorted(new, response.extra_windows)] = response.extra_clicks
        windows = np.insert(drawn.windows, places, new)
        words = np.insert(drawn.words, places, self._words_at(streams, new, SILENT))
        glimpsed = self._work_out(streams.open(Purpose.DETECTORS, drawn.index), streams, windows, words)
        glimpsed = np.append(_without(drawn.glimpsed, new), glimpsed)
        return drawn._replace(windows=windows, words=words, glimpsed=glimpsed), np.insert(
            response.clicks, places, clicks
        )

    def passed_by(self, streams: Streams, drawn: Drawn, sampler: Sampler) -> Column:
        """The windows that were not visited, by source pair."""
        pairs = counted(pairs_in(self._words_at(streams, drawn.glimpsed, SILENT)), PAIRS)
        unseen = drawn.stop - drawn.start - len(drawn.windows) - len(drawn.glimpsed) - 2 * drawn.dropped
        for kind, count in ((SILENT, unseen), (CANDIDATE, drawn.dropped), (BLOCKING, drawn.dropped)):
            if count:
                weights = self.envelope.weights[kind].reshape(BY_CHOICES)  # Alice's, then Bob's, take fewer calls
                pairs += sampler.multinomial(sampler.multinomial(count, weights.sum(axis=1)), weights.T).T.ravel()
        return pairs

    def _words_at(self, streams: Streams, windows: Column, kind: int) -> Column:
        return words_at(self.envelope.cells.alias, window_key(streams), windows, kind)

    def _first_word(self, streams: Streams, index: int, start: int) -> int:
        """The outcome of the window with which a block begins."""
        rng, windows = streams.open(Purpose.BORDER, index), np.array([start - 1, start])
        if start == self.scenario.windows:  # the pair after the run's last is empty
            return in_python(outcome_word)(0, 0, BLOCKS_PREVIOUS * (rng.random() >= self.inputs.next_pass[0]))
        words = self._words_at(streams, windows, ANY)
        words[0] = pairs_in(words[0]) if start else pair_of(VACUUM, VACUUM)
        self._work_out(rng, streams, windows, words)
        return int(words[1])

    def _work_out(self, rng: np.random.Generator, streams: Streams, windows: Column, words: Column) -> Column:
        """Give every open window its outcome, in place, and let Eve look ahead. Returns the glimpsed windows."""
        is_open, key, cells = words >= OPEN, window_key(streams), self.envelope.cells
        chosen = slice(None) if is_open.all() else np.flatnonzero(is_open)  # the same, but with no copy
        own, previous, glimpsed = windows[chosen], words[:0], windows[:0].copy()
        if self.inputs.patterning.any():
            before = np.flatnonzero(is_open) - 1
            previous, passed_by = words[before], windows[before] != own - 1
            glimpsed = own[passed_by] - 1
            previous[passed_by] = self._words_at(streams, glimpsed, SILENT)
        opened = OpenWindows(own, words[chosen], pairs_in(previous), phase_for_kernels(self.scenario, own), key)
        if self._every_window:
            simulate_windows(self.inputs, self._all_truth, rng, opened, new_batch(rng))
        else:
            work_out(self.inputs, cells, rng, opened, new_batch(rng))
        words[chosen] = opened.words
        if self.jumps.looks_ahead:
            look_ahead(rng, windows, words)
        return glimpsed


def _without(windows: Column, ordered: Column) -> Column:
    """The windows that are not in an ordered list."""
    return np.asarray(windows[np.searchsorted(ordered, windows) == np.searchsorted(ordered, windows, side="right")])
