"""What a run's events show over time and over phase, gathered while its blocks are post-processed."""

from itertools import pairwise
from threading import Lock

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.events.block import BOTH, FIRST, SECOND, Block
from snsqkd.events.slices import corrected_difference, right_detector
from snsqkd.scenarios.exclusion import kept_windows
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import NOT_SENDING, TURN, public_settings

_STRETCHES, _PHASE_BINS = 60, 32


class Timeline:
    """Kept `windows` and counts in equal stretches of the run, and the weak pair's single clicks by phase difference.

    The raw bits are those before any post-deletion. `fringe` is [detector, bin], with bin k centred on k / 32 of
    a turn. With tracking, Charlie's estimate is added to the difference.
    """

    def __init__(self, scenario: Scenario) -> None:
        stretches = min(_STRETCHES, scenario.windows)
        self.edges = np.array([scenario.windows * k // stretches for k in range(stretches + 1)], np.uint64)
        self.windows = kept_windows(scenario).between(self.edges)
        self._series = np.zeros((5, stretches), np.int64)
        self.heralded, self.raw_bits, self.raw_errors, self.x_heralded, self.x_errors = self._series
        self.fringe = np.zeros((2, _PHASE_BINS), np.int64)
        self._settings, self._lock = public_settings(scenario), Lock()

    def add(self, block: Block) -> None:
        """Count one block. Threads may add theirs at the same time."""
        single = (block.clicks == FIRST) | (block.clicks == SECOND)
        raw = single & (block.alice >= NOT_SENDING) & (block.bob >= NOT_SENDING)
        weak = np.flatnonzero(block.has_phases)
        clicks, right = block.clicks[weak], right_detector(block, self._settings)
        in_x = single[weak] & (right > 0)
        cuts = np.searchsorted(block.window, self.edges.astype(block.window.dtype))
        series = [_between(cuts, mask) for mask in (single, raw, raw & (block.alice == block.bob))]
        series += [_between(np.searchsorted(weak, cuts), mask) for mask in (in_x, in_x & (clicks != right))]
        turns = corrected_difference(block) / TURN
        place = clicks.astype(int) * _PHASE_BINS + np.round(turns * _PHASE_BINS).astype(int) % _PHASE_BINS
        fringe = np.bincount(place, minlength=(BOTH + 1) * _PHASE_BINS).reshape(-1, _PHASE_BINS)
        with self._lock:
            self._series += series
            self.fringe += fringe[FIRST : SECOND + 1]


def _between(cuts: Column, chosen: Column) -> list[int]:
    """How many rows are chosen between each cut and the next."""
    return [int(np.count_nonzero(chosen[start:stop])) for start, stop in pairwise(cuts.tolist())]
