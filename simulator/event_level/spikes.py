"""Windows that the events engine visits one by one, so that a few spikes do not raise the envelope of all."""

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.scenarios.drift.patterns import Spikes
from snsqkd.scenarios.drift.variables import Component


class SpikeWindows:
    """The windows of some `spikes` patterns."""

    def __init__(self, parts: list[Component], windows: int) -> None:
        found = [part.pattern for part in parts if isinstance(part.pattern, Spikes)]
        self._trains = {(spikes.start, spikes.spacing(windows), spikes.count) for spikes in found}
        self.count = sum(count for _, _, count in self._trains)

    def density(self, ignored: int) -> float:
        """Their greatest share of any long stretch, leaving out trains of at most `ignored` spikes."""
        return sum(1 / spacing for _, spacing, count in self._trains if count > ignored)

    def within(self, start: int, stop: int) -> Column:
        """Those from `start` to before `stop`, in order."""
        found = np.empty(0, np.uint64)
        for first, spacing, count in self._trains:
            low, high = (min(max(-((first - end) // spacing), 0), count) for end in (start, stop))
            found = np.union1d(found, first + spacing * np.arange(low, high, dtype=np.uint64))
        return found
