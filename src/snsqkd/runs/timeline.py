"""What a run's events show over time, gathered while its blocks are post-processed."""

from itertools import pairwise
from threading import Lock

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.events.block import FIRST, SECOND, Block
from snsqkd.events.slices import right_detector
from snsqkd.scenarios.exclusion import kept_windows
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import NOT_SENDING, public_settings

_STRETCHES = 60


class Timeline:
    """Kept `windows` and counts in equal stretches of the run. The raw bits are those before any post-deletion."""

    def __init__(self, scenario: Scenario) -> None:
        stretches = min(_STRETCHES, scenario.windows)
        self.edges = np.array([scenario.windows * k // stretches for k in range(stretches + 1)], np.uint64)
        self.windows = kept_windows(scenario).between(self.edges)
        self._series = np.zeros((5, stretches), np.int64)
        self.heralded, self.raw_bits, self.raw_errors, self.x_heralded, self.x_errors = self._series
        self._settings, self._lock = public_settings(scenario), Lock()

    def add(self, block: Block, first_window: int = 0) -> None:
        """Count one block of a run that begins at this window. Threads may add theirs at the same time."""
        single = (block.clicks == FIRST) | (block.clicks == SECOND)
        raw = single & (block.alice >= NOT_SENDING) & (block.bob >= NOT_SENDING)
        weak = np.flatnonzero(block.has_phases)
        clicks, right = block.clicks[weak], right_detector(block, self._settings)
        in_x = single[weak] & (right > 0)
        cuts = np.searchsorted(block.window, self.edges + np.uint64(first_window))
        series = [_between(cuts, mask) for mask in (single, raw, raw & (block.alice == block.bob))]
        series += [_between(np.searchsorted(weak, cuts), mask) for mask in (in_x, in_x & (clicks != right))]
        with self._lock:
            self._series += series


def _between(cuts: Column, chosen: Column) -> list[int]:
    """How many rows are chosen between each cut and the next."""
    return [int(np.count_nonzero(chosen[start:stop])) for start, stop in pairwise(cuts.tolist())]
