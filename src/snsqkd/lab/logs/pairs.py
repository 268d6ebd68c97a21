"""The pairs that Bob announced. A run is paired once, so where a folder has them, no others are drawn."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from snsqkd.analysis.pairing import DealtKey, Pairing, Pairs
from snsqkd.analysis.shuffling import PILES, Dealt, Piles, Shuffle
from snsqkd.analysis.sifting import RawKey
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.columns import counted
from snsqkd.compute.kernels import kernel
from snsqkd.compute.pool import Mapper, Pool
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.block import Block
from snsqkd.events.tallies import BIT_CODES, BOB_BIT, CODES, LABEL_SHIFT
from snsqkd.files.errors import InputError
from snsqkd.files.tables.columns import Rows
from snsqkd.runs.pipeline import streams_of
from snsqkd.scenarios.model import Scenario

from .tables import read_pairs

_SIGMAS = 7
_MOST_FAULTS = 2**18  # among which the first line is sought
_REMEDY = "Give the logs and settings from which the pairs were made. If they were never announced, remove the table."
_NO_BIT, _EQUAL = "one of its windows gives no raw bit", "Bob's two bits are equal, but he pairs a 0 with a 1"
_AFTER_ALL = np.array([2**63 - 1])  # an item at which every search ends
_MISSING = BIT_CODES  # in place of the code of a window that gives no raw bit


class AnnouncedPairs(Pairing):
    """Looks the table's windows up among the raw bits, while the run's blocks pass.

    A raw bit is an item as in `analysis.pairing`: its window, above its code. A pair waits on disk, in piles by time,
    until its earlier window comes. It then waits again, as its later window above the code of the earlier one. So only
    a short stretch of the run is ever in memory.

    `aopp_table` does the last look-ups, so it comes before `fault` and the kept pairs. If the table is no pairing of
    these bits, it pairs them a second time, and `misfit` says why.
    """

    def __init__(self, path: Path, scenario: Scenario, pool: Pool) -> None:
        super().__init__(streams_of(scenario))
        self.path, self._pool = path, pool
        self._shift = (scenario.windows // PILES).bit_length() + LABEL_SHIFT  # a pile has 2^shift possible items
        self._for_earlier, self._for_later = (Piles(Shuffle(self.streams, Purpose.ZEROS)) for _ in range(2))
        self._items: list[Column] = []  # those of the piles from `_next_pile` on
        self._all_items: list[Column] | None = None
        self._start = self._next_pile = self._used = 0
        self._in_time, self._moments = np.zeros(BIT_CODES**2, np.int64), np.zeros(5)
        self._faults: dict[str, Column] = {}  # the windows that show each
        self._finish_looking: Callable[[], None] = lambda: None
        self.misfit = ""

    def __exit__(self, *error: object) -> None:
        super().__exit__(*error)
        self._for_earlier.close()
        self._for_later.close()

    @classmethod
    def deal_block(cls, block: Block, key: RawKey, streams: Streams) -> tuple[DealtKey, Block, Column]:
        items = key.of_bits(key.with_windows(block.window.view(np.int64)))
        return super().deal_block(block, key, streams), block, items

    def add(self, key: Any) -> None:
        dealt, block, items = key
        super().add(dealt)
        if not block.index:
            self._start = block.start << LABEL_SHIFT
            try:
                for pairs in self._pool.local_map(self._as_dealt, self._pool.ahead(read_pairs(self.path))):
                    self._for_earlier.add(pairs)
            except InputError as error:  # the logs can be analysed all the same
                self.misfit = str(error)
        if not self.misfit:
            self._finish_looking()
            self._items.append(items)
            complete = min(((block.stop << LABEL_SHIFT) - self._start) >> self._shift, PILES - 1)
            self._finish_looking = self._pool.begin(partial(self._look_up_to, complete))

    def _as_dealt(self, rows: Rows) -> Dealt:
        first, second = rows.columns.values()
        pairs = np.empty((len(rows), 2), np.int64)
        np.minimum(first, second, out=pairs[:, 0])
        np.maximum(first, second, out=pairs[:, 1])
        pairs <<= LABEL_SHIFT
        return _dealt(pairs, self._start, self._shift)

    def _look_up_to(self, stop: int) -> None:
        """Serve the pairs in the piles before `stop`, whose raw bits have all come."""
        if stop <= self._next_pile:
            return
        start, end = (self._start + (pile << self._shift) for pile in (self._next_pile, stop))
        items = np.concatenate([*self._items, _AFTER_ALL])
        count = int(np.searchsorted(items, end)) if stop < PILES else len(items) - 1
        stretch = _Stretch(items[: count + 1])

        def looked_up(waiting: Piles, fields: int) -> tuple[Column, Column]:
            """Roughly in the order of time, the pairs find their items in the processor's cache."""
            pairs = waiting.between(self._next_pile, stop).reshape(-1, fields)
            pairs = _dealt(pairs, start, ((end - start) // 64).bit_length()).items.reshape(-1, fields)
            codes = stretch.codes(pairs[:, 0])
            self._note(_NO_BIT, pairs[:, 0], codes == _MISSING)
            return pairs, codes & (BIT_CODES - 1)

        pairs, codes = looked_up(self._for_earlier, 2)
        _add_moments(pairs, codes, self._start, self._moments)
        self._for_later.add(_dealt((pairs[:, 1] | codes)[:, None], self._start, self._shift))
        pairs, codes = looked_up(self._for_later, 1)
        earlier = pairs[:, 0].astype(np.uint8) & (BIT_CODES - 1)
        self._note(_EQUAL, pairs[:, 0], (earlier ^ codes) & BOB_BIT == 0)
        self._in_time += counted(earlier * BIT_CODES + codes, BIT_CODES**2)
        self._used += int(np.count_nonzero(stretch.is_used))
        self._items, self._next_pile = [items[count:-1]], stop
        if self._all_items is not None:
            self._all_items.append(items[:count])

    def _note(self, fault: str, items: Column, shows_it: Column) -> None:
        if shows_it.any():
            windows = np.append(self._faults.get(fault, items[:0]), items[shows_it] >> LABEL_SHIFT)
            self._faults[fault] = windows[:_MOST_FAULTS]

    def aopp_table(self, mapper: Mapper, advance: Callable[[int], object]) -> Column:
        if not self.misfit:
            self._finish_looking()
            self._look_up_to(PILES)
            self.misfit = self._first_fault()
        if self.misfit:
            return super().aopp_table(mapper, advance)
        in_time, is_zero = self._in_time.reshape(BIT_CODES, BIT_CODES), np.arange(BIT_CODES) & BOB_BIT == 0
        return np.pad((in_time + in_time.T) * is_zero[:, None], (0, CODES - BIT_CODES))  # logs have no labels

    def _first_fault(self) -> str:
        if _NO_BIT not in self._faults and self._used < 2 * self._in_time.sum():
            return f"{self.path} has a window in more than one pair. {_REMEDY}"
        for fault in (fault for fault in (_NO_BIT, _EQUAL) if fault in self._faults):
            with suppress(InputError):
                for rows in read_pairs(self.path):
                    for k in np.flatnonzero(np.isin([*rows.columns.values()], self._faults[fault]).any(axis=0)):
                        return f"{rows.place(int(k))}: {fault}. {_REMEDY}"
            return f"{self.path} changed while it was read. Try again."
        return ""

    def keep_pairs(self) -> Callable[[], Pairs]:
        """Hold the raw bits in memory. After the last block, the function gives the pairs in the table's order."""
        self._all_items = items = list[Column]()

        def in_order() -> Pairs:
            if self.misfit:
                raise InputError(self.misfit)
            whole = _Stretch(np.concatenate([*items, _AFTER_ALL]))
            items.clear()
            for rows in read_pairs(self.path):
                windows = np.ravel([*rows.columns.values()]) << LABEL_SHIFT
                first, second = (windows | whole.codes(windows)).view(np.uint64).reshape(2, -1)
                yield np.where(first & BOB_BIT, second, first), np.where(first & BOB_BIT, first, second)

        return in_order

    def fault(self) -> str | None:
        """How the pairs differ from those that the proof needs: all of the rarer bits, with partners from anywhere."""
        if self.misfit:
            why = self.misfit.rstrip(".")
            return f"the announced pairs cannot be used, so the counts are of a second pairing. {why}"
        if (pairs := int(self._in_time.sum())) < (rarer := self.pair_count):
            return f"{self.path} has {pairs:,} pairs, but the proof pairs all {rarer:,} of Bob's rarer bits"
        if pairs > _SIGMAS**2:  # in a uniform pairing, r has the variance 1 / (pairs - 1)
            x, y, xx, yy, xy = self._moments / pairs
            r = (xy - x * y) / math.sqrt((xx - x * x) * (yy - y * y))
            if abs(r) * math.sqrt(pairs - 1) > _SIGMAS:
                return (
                    f"the two windows of the pairs in {self.path} have a correlation of {r:.2f}, but the proof needs "
                    "partners that are drawn uniformly over the whole run"
                )
        return None


class _Stretch:
    """Rising items, and a later one. Their time is divided into about as many equal slots, by which they are found."""

    def __init__(self, items: Column) -> None:
        self._items, self.is_used = items, np.zeros(len(items), bool)
        low, high = (items[[0, -2]] & -BIT_CODES).tolist() if len(items) > 1 else (0, 0)
        shift = max(((high - low) // len(items)).bit_length(), LABEL_SHIFT)
        self._slots = low, shift, np.zeros(((high - low) >> shift) + 2, np.min_scalar_type(max(len(items), 2**31)))
        _find_firsts(items[:-1], *self._slots)

    def codes(self, items: Column) -> Column:
        """The codes of the raw bits in the windows of these items, which lie before the later one."""
        codes = np.empty(len(items), np.uint8)
        _look_up(self._items, *self._slots, items, codes, self.is_used)
        return codes


def _dealt(pairs: Column, start: int, shift: int) -> Dealt:
    """pairs[row, field], in piles of 2^shift by how far their first field lies from `start`."""
    piles, fields = np.empty(len(pairs), np.uint8), pairs.shape[1]
    _fill_piles(pairs, start, shift, piles)
    records, edges = Dealt.into(pairs.ravel().view([("fields", np.int64, (fields,))]), piles)
    return Dealt(records.view(np.int64), fields * edges)


@kernel
def _fill_piles(pairs: Column, start: int, shift: int, piles: Column) -> None:
    for k in range(len(pairs)):
        piles[k] = min(max((pairs[k, 0] - start) >> shift, 0), PILES - 1)


@kernel
def _find_firsts(items: Column, low: int, shift: int, firsts: Column) -> None:
    for k in range(len(items)):
        firsts[np.uint64(((items[k] - low) >> shift) + 1)] = k + 1
    for slot in range(1, len(firsts)):
        firsts[slot] = max(firsts[slot - 1], firsts[slot])


@kernel
def _look_up(
    items: Column, low: int, shift: int, firsts: Column, sought: Column, codes: Column, is_used: Column
) -> None:
    for row in range(len(sought)):
        wanted = sought[row] & -BIT_CODES
        k = np.uint64(firsts[np.uint64(min(max((wanted - low) >> shift, 0), len(firsts) - 1))])
        for _ in range(3):  # enough for nearly all, and with no branch that the processor would have to guess
            k += np.uint64(items[k] < wanted)
        while items[k] < wanted:
            k += np.uint64(1)
        codes[row], is_used[k] = min(items[k] - wanted, _MISSING), True


@kernel
def _add_moments(pairs: Column, earlier_codes: Column, start: int, moments: Array) -> None:
    """The sums of x, y, x^2, y^2 and xy, for the times x of Bob's 0 and y of his 1."""
    for row in range(len(pairs)):
        zero = earlier_codes[row] & BOB_BIT  # the field that holds it
        x, y = float(pairs[row, zero] - start), float(pairs[row, 1 - zero] - start)
        for k, term in enumerate((x, y, x * x, y * y, x * y)):
            moments[k] += term
