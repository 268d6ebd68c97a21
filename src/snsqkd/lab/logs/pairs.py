"""The pairs that Bob announced. A run is paired once, so where a folder has them, no others are drawn."""

import math
from pathlib import Path

import numpy as np

from snsqkd.analysis.guard import Guard
from snsqkd.analysis.sifting import sift
from snsqkd.compute.arrays import Column
from snsqkd.events.block import Block
from snsqkd.events.tallies import BIT_CODES, BOB_BIT, LABEL_SHIFT
from snsqkd.files.errors import InputError
from snsqkd.runs.pipeline import streams_of
from snsqkd.scenarios.model import Scenario

from .tables import read_pairs

_SIGMAS = 7
_REMEDY = "Give the logs and settings from which the pairs were made. If they were never announced, remove the table."


class AnnouncedPairs:
    """Takes each block's raw bits in order, and then looks the table's windows up among them.

    A raw bit is an item as in `analysis.pairing`: its window, above its code.
    """

    def __init__(self, path: Path, scenario: Scenario) -> None:
        self.path, self._settings, self._streams = path, scenario.settings(), streams_of(scenario)
        self._guard, self._items = Guard(self._settings.guard_windows), [np.empty(0, np.uint64)]
        self._found: tuple[Column, Column] | None = None

    def add(self, block: Block) -> None:
        key = sift(self._guard.apply(block), self._settings, self._streams)[1]
        self._items.append(key.of_bits(block.window << LABEL_SHIFT | key.row_codes))

    def pairs(self) -> tuple[Column, Column]:
        """Bob's 0s beside their partners. Raises `InputError` when the table is not a pairing of these raw bits."""
        if self._found is None:
            self._items = [items := np.concatenate(self._items)]
            windows, is_used = np.append(items >> LABEL_SHIFT, np.uint64(2**63)), np.zeros(len(items), bool)
            found = [np.empty((2, 0), np.uint64)]
            for rows, paired in read_pairs(self.path):
                places = np.searchsorted(windows, paired)
                for k in np.flatnonzero((windows[places] != paired).any(axis=0))[:1]:
                    raise InputError(f"{rows.place(k)}: one of its windows gives no raw bit. {_REMEDY}")
                is_used[places] = True
                first, second = items[places]
                for k in np.flatnonzero((first ^ second) & BOB_BIT == 0)[:1]:
                    raise InputError(f"{rows.place(k)}: Bob's two bits are equal, but he pairs a 0 with a 1. {_REMEDY}")
                found.append(np.where(first & BOB_BIT, [second, first], [first, second]))
            zeros, ones = np.concatenate(found, axis=1)
            if is_used.sum() < 2 * len(zeros):
                raise InputError(f"{self.path} has a window in more than one pair. {_REMEDY}")
            self._found = zeros, ones
        return self._found

    def tally(self) -> Column:
        """The pairs by the codes of their two bits, as `KeyTables.aopp` has them."""
        zeros, ones = (items.astype(np.uint8) % BIT_CODES for items in self.pairs())
        return np.bincount(zeros * BIT_CODES + ones, minlength=BIT_CODES**2).reshape(BIT_CODES, BIT_CODES)

    def fault(self) -> str | None:
        """How the pairs differ from those that the proof needs: all of the rarer bits, with partners from anywhere."""
        zeros, ones = self.pairs()
        is_one = self._items[0] & BOB_BIT > 0
        if len(zeros) < (rarer := min(is_one.sum(), (~is_one).sum())):
            return f"{self.path} has {len(zeros):,} pairs, but the proof pairs all {rarer:,} of Bob's rarer bits"
        if len(zeros) > _SIGMAS**2:  # in a uniform pairing, r has the variance 1 / (pairs - 1)
            r = np.corrcoef(zeros - zeros.min(), ones - ones.min())[0, 1]
            if abs(r) * math.sqrt(len(zeros) - 1) > _SIGMAS:
                return (
                    f"the two windows of the pairs in {self.path} have a correlation of {r:.2f}, but the proof needs "
                    "partners that are drawn uniformly over the whole run"
                )
        return None
