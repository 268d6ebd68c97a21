"""The pairs that Bob announced. A run is paired once, so where a folder has them, no others are drawn."""

import math
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path

import numpy as np

from snsqkd.analysis.guard import Guard
from snsqkd.analysis.shuffling import PILES, Dealt, Piles, Shuffle, pile_groups
from snsqkd.analysis.sifting import sift
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.columns import counted
from snsqkd.compute.kernels import kernel
from snsqkd.compute.pool import Pool
from snsqkd.compute.streams import Purpose
from snsqkd.events.block import Block
from snsqkd.events.tallies import BIT_CODES, BOB_BIT, LABEL_SHIFT
from snsqkd.files.errors import InputError
from snsqkd.files.tables.columns import Rows
from snsqkd.runs.pipeline import streams_of
from snsqkd.scenarios.model import Scenario

from .tables import read_pairs

_SIGMAS = 7
_REMEDY = "Give the logs and settings from which the pairs were made. If they were never announced, remove the table."
_NO_BIT, _EQUAL = "one of its windows gives no raw bit", "Bob's two bits are equal, but he pairs a 0 with a 1"
_EARLIER, _LATER, _LINE = range(_FIELDS := 3)  # of a pair while it waits


class AnnouncedPairs:
    """Takes each block's raw bits in order, and then looks the table's windows up among them.

    A raw bit is an item as in `analysis.pairing`: its window, above its code. Items and pairs wait on disk, in piles
    by their time, so that only a short stretch of the run is ever in memory.
    """

    def __init__(self, path: Path, scenario: Scenario, files: ExitStack, pool: Pool) -> None:
        self.path, self._settings, self._streams, self._pool = path, scenario.settings(), streams_of(scenario), pool
        self._guard, self._items = Guard(self._settings.guard_windows), files.enter_context(self._new_piles())
        self._bits = self._ones = self._start = 0
        self._shift = (scenario.windows // PILES).bit_length() + LABEL_SHIFT

    def _new_piles(self) -> closing[Piles]:
        return closing(Piles(Shuffle(self._streams, Purpose.ZEROS)))

    def add(self, block: Block) -> None:
        key = sift(self._guard.apply(block), self._settings, self._streams)[1]
        items = key.of_bits(block.window << LABEL_SHIFT | key.row_codes).view(np.int64)
        self._start = self._start if block.index else block.start << LABEL_SHIFT
        self._items.add(Dealt(items, np.searchsorted(items, self._start + (np.arange(PILES + 1) << self._shift))[None]))
        self._bits, self._ones = self._bits + len(items), self._ones + int(np.count_nonzero(items & BOB_BIT))

    def _dealt(self, pairs: Column, by: int) -> Dealt:
        """pairs[row, field], in the piles of the field `by`."""
        piles = np.clip((pairs[:, by] - self._start) >> self._shift, 0, PILES - 1).astype(np.uint8)
        records, edges = Dealt.into(pairs.ravel().view([("fields", np.int64, _FIELDS)]), piles)
        return Dealt(records.view(np.int64), _FIELDS * edges)

    def _read(self, rows: Rows) -> Dealt:
        first, second = (windows << LABEL_SHIFT for windows in rows.columns.values())
        return self._dealt(
            np.column_stack([np.minimum(first, second), np.maximum(first, second), rows.places]), _EARLIER
        )

    def _found(self) -> Iterator[tuple[Column, Column, Column]]:
        """In batches: the pairs' lines, Bob's 0s and their partners. If they are no pairing of these bits, it raises.

        It goes once through the run. A pair gets its earlier item, and then waits in the pile of its later window.
        """
        faults: list[tuple[int, str]] = []
        paired, used, starts = 0, 0, pile_groups(max(self._bits, 1))

        def begun() -> Generator[tuple[_Stretch, Dealt], None, None]:
            for first in starts:
                stretch = _Stretch(self._items, first, min(first + starts.step, PILES))
                yield stretch, self._dealt(stretch.look_up(by_earlier, _EARLIER, faults), _LATER)

        with self._new_piles() as by_earlier, self._new_piles() as by_later, closing(self._pool.ahead(begun())) as work:
            for dealt in self._pool.local_map(self._read, read_pairs(self.path)):
                by_earlier.add(dealt)
            for stretch, dealt in work:
                by_later.add(dealt)
                earlier, later, lines = stretch.look_up(by_later, _LATER, faults).T
                faults += [(line, _EQUAL) for line in np.sort(lines[(earlier ^ later) & BOB_BIT == 0])[:1]]
                paired, used = paired + len(lines), used + int(np.count_nonzero(stretch.is_used))
                swap = (later - earlier) * (earlier & BOB_BIT)
                yield lines, earlier + swap, later - swap
        for line, fault in sorted(faults, key=lambda own: (own[0], own[1] != _NO_BIT))[:1]:
            raise InputError(f"{Rows(self.path, np.array([line]), {}).place(0)}: {fault}. {_REMEDY}")
        if used < 2 * paired:
            raise InputError(f"{self.path} has a window in more than one pair. {_REMEDY}")

    def pairs(self) -> tuple[Column, Column]:
        """Bob's 0s beside their partners, in the table's order. These are all held in memory."""
        lines, zeros, ones = map(np.concatenate, zip(*self._found(), strict=True))
        order = np.argsort(lines)
        return zeros[order].view(np.uint64), ones[order].view(np.uint64)

    @cached_property
    def _sums(self) -> tuple[Column, Array]:
        """The tally, and the sums of the products of 1 and the pairs' two times."""
        tally, moments = np.zeros(BIT_CODES**2, np.int64), np.zeros((3, 3))
        for _, zeros, ones in self._found():
            codes = [items.astype(np.uint8) & (BIT_CODES - 1) for items in (zeros, ones)]
            tally += counted(codes[0] * BIT_CODES + codes[1], BIT_CODES**2)
            terms = np.array([np.ones(len(zeros)), zeros - self._start, ones - self._start], float)
            moments += np.einsum("ik,jk->ij", terms, terms)
        return tally.reshape(BIT_CODES, BIT_CODES), moments

    def tally(self) -> Column:
        """The pairs by the codes of their two bits, as `KeyTables.aopp` has them."""
        return self._sums[0]

    def fault(self) -> str | None:
        """How the pairs differ from those that the proof needs: all of the rarer bits, with partners from anywhere."""
        pairs, moments = int(self.tally().sum()), self._sums[1]
        if pairs < (rarer := min(self._ones, self._bits - self._ones)):
            return f"{self.path} has {pairs:,} pairs, but the proof pairs all {rarer:,} of Bob's rarer bits"
        if pairs > _SIGMAS**2:  # in a uniform pairing, r has the variance 1 / (pairs - 1)
            spread = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:]) / pairs
            r = spread[0, 1] / math.sqrt(spread[0, 0] * spread[1, 1])
            if abs(r) * math.sqrt(pairs - 1) > _SIGMAS:
                return (
                    f"the two windows of the pairs in {self.path} have a correlation of {r:.2f}, but the proof needs "
                    "partners that are drawn uniformly over the whole run"
                )
        return None


class _Stretch:
    """The items of some piles. Their time is divided into about as many equal slots, by which they are found."""

    def __init__(self, piles: Piles, first: int, stop: int) -> None:
        self._span, self._items = (first, stop), (items := piles.between(first, stop))
        low, high = (items[[0, -1]] & -BIT_CODES).tolist() if len(items) else (0, 0)
        shift = max(((high - low) // (len(items) + 1)).bit_length() - 1, LABEL_SHIFT)
        self._slots = low, shift, np.zeros(((high - low) >> shift) + 2, np.int32)
        self.is_used = np.zeros(len(items), bool)
        _index(items, *self._slots)

    def look_up(self, waiting: Piles, field: int, faults: list[tuple[int, str]]) -> Column:
        """The pairs that wait for this stretch, with the code added to this one of their windows."""
        pairs = waiting.between(*self._span).reshape(-1, _FIELDS)
        _look_up(self._items, *self._slots, pairs, field, self.is_used, is_found := np.empty(len(pairs), bool))
        faults += [(line, _NO_BIT) for line in np.sort(pairs[~is_found, _LINE])[:1]]
        return pairs


@kernel
def _index(items: Column, low: int, shift: int, firsts: Column) -> None:
    """Slot k has the items firsts[k] … firsts[k + 1] - 1."""
    for k in range(len(items)):
        firsts[np.uint64(((items[k] - low) >> shift) + 1)] = k + 1
    end = 0
    for slot in range(len(firsts)):
        firsts[slot] = end = max(end, firsts[slot])


@kernel
def _look_up(
    items: Column, low: int, shift: int, firsts: Column, pairs: Column, field: int, is_used: Column, is_found: Column
) -> None:
    for row in range(len(pairs)):
        wanted = pairs[row, field]
        slot = min(max((wanted - low) >> shift, 0), len(firsts) - 2)
        k, end = firsts[slot], firsts[slot + 1]
        while k < end and items[k] < wanted:
            k += 1
        is_found[row] = k < end and items[k] - wanted < BIT_CODES
        if is_found[row]:
            pairs[row, field], is_used[k] = items[k], True
