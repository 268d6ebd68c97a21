"""Actively odd-parity pairing (AOPP), carried out on the raw key of a whole run.

Each raw bit is one unsigned integer, called an item. Its two lowest bits are Bob's bit and Alice's, which together are
its code. Whatever the caller puts above them (a label, a window index) comes out with it, and cannot affect the pairs.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, closing
from typing import Any, NamedTuple

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.columns import counted, picked
from snsqkd.compute.pool import Mapper
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.block import Block
from snsqkd.events.tallies import ALICE_BIT, BOB_BIT, CODES

from .shuffling import Dealt, Piles, Shuffle
from .sifting import RawKey

Pairs = Iterator[tuple[Column, Column]]  # in batches: the first item of each pair, and the second


class DealtKey(NamedTuple):
    """One block's raw bits, ready to join the run's: their tally by code, and each list sorted into random piles."""

    bits: Column
    lists: dict[Purpose, Dealt]


class Pairing(AbstractContextManager["Pairing"]):
    """Takes each block's bits in order, and then pairs over the whole run. `bits` counts them by code."""

    PURPOSES: tuple[Purpose, ...] = (Purpose.ZEROS, Purpose.ONES)  # the random stream that shuffles each list

    def __init__(self, streams: Streams) -> None:
        self.streams = streams
        self._piles = {purpose: Piles(Shuffle(streams, purpose)) for purpose in self.PURPOSES}
        self.bits = np.zeros(CODES, np.int64)

    def __exit__(self, *error: object) -> None:
        for piles in self._piles.values():
            piles.close()

    @classmethod
    def deal(cls, items: Column, streams: Streams, block: int, is_bit: Column | None = None) -> DealtKey:
        """The part of pairing that needs one block only, and so can run on any thread or worker.

        With `is_bit`, there is an item for each row of the block, and only those that it marks are raw bits.
        """
        is_bit = np.ones(len(items), bool) if is_bit is None else is_bit
        lists = dict(zip(cls.PURPOSES, cls.lists(items, is_bit), strict=True))
        bits = counted(_codes(lists[Purpose.ZEROS]), CODES) + counted(_codes(lists[Purpose.ONES]), CODES)
        return DealtKey(bits, {purpose: Shuffle(streams, purpose).deal(own, block) for purpose, own in lists.items()})

    @classmethod
    def deal_block(cls, block: Block, key: RawKey, streams: Streams) -> Any:
        """What `add` takes of a sifted block."""
        return cls.deal(key.row_codes, streams, block.index, key.is_bit)

    @classmethod
    def lists(cls, items: Column, is_bit: Column) -> list[Column]:
        """The raw bits that must be kept, in a list for each of `PURPOSES`."""
        is_one = items & BOB_BIT > 0
        return [picked(items, is_bit & ~is_one), picked(items, is_bit & is_one)]

    def add(self, key: DealtKey) -> None:
        self.bits += key.bits
        for purpose, dealt in key.lists.items():
            self._piles[purpose].add(dealt)

    @property
    def pair_count(self) -> int:
        """How many pairs there are to tally."""
        return min(self._lengths().values())

    def _lengths(self) -> dict[Purpose, int]:
        is_one = np.arange(CODES) & BOB_BIT > 0
        return {Purpose.ZEROS: int(self.bits[~is_one].sum()), Purpose.ONES: int(self.bits[is_one].sum())}

    def by_length(self) -> list[Purpose]:
        """The shorter of Bob's two lists, and then the longer. In a tie his 0s count as the shorter."""
        lengths = self._lengths()
        return sorted(lengths, key=lambda purpose: lengths[purpose])

    def _orders(self, mapper: Mapper) -> list[Iterator[Column]]:
        """Bob's 0s and his 1s, in batches. Shuffling the longer list is enough to make the pairs uniformly random."""
        shorter = self._piles[self.by_length()[0]]
        return [piles.unshuffled() if piles is shorter else piles.shuffled(mapper) for piles in self._piles.values()]

    def aopp_pairs(self, mapper: Mapper) -> Pairs:
        """Bob's 0s beside his 1s, until one kind runs out."""
        return side_by_side(*self._orders(mapper))

    def aopp_table(self, mapper: Mapper, advance: Callable[[int], object]) -> Column:
        """The tally of those pairs, as `tally_pairs` gives it."""
        return tally_pairs(self.aopp_pairs(mapper), advance)

    def keep_pairs(self) -> Callable[[], Pairs] | None:
        """Called before the first block. If the pairs come from a table, it returns a function that lists them."""
        return None

    def announced_pairs(self, mapper: Mapper) -> Pairs:
        """The same pairs in random order, for any use but a tally. They can be asked for once.

        `aopp_pairs` leaves the shorter list nearly in the order of time, which would tell Eve which bit is Bob's 0.
        """
        shuffle = Shuffle(self.streams, Purpose.KEPT_BIT, (1,))  # it gives two lists of one length the same order
        with closing(Piles(shuffle)) as zeros, closing(Piles(shuffle)) as ones:
            batches = enumerate(self.aopp_pairs(mapper))
            for first, second in mapper(lambda batch: [shuffle.deal(own, batch[0]) for own in batch[1]], batches):
                zeros.add(first)
                ones.add(second)
            for piles in self._piles.values():  # which makes room for what the caller writes
                piles.close()
            yield from zip(zeros.shuffled(mapper), ones.shuffled(mapper), strict=True)

    def grouped_pairs(self, mapper: Mapper) -> Pairs | None:
        """All the bits two by two at random. None lets `runs.grouping` draw just the tally of those pairs."""
        return None


def side_by_side(first_batches: Iterator[Column], second_batches: Iterator[Column]) -> Pairs:
    """Two lists that come in batches of any sizes, paired in order until one runs out."""
    second = np.empty(0)
    for first in first_batches:
        while len(first):
            if not len(second):
                second = next((batch for batch in second_batches if len(batch)), second)
            if not len(second):
                return
            size = min(len(first), len(second))
            yield first[:size], second[:size]
            first, second = first[size:], second[size:]


def kept_items(zeros: Column, ones: Column, keeps_earlier: Column) -> tuple[Column, Column]:
    """Which pairs survive, as Alice's parity is odd too. Then one item of each survivor, as its coin decides."""
    survives = (zeros ^ ones) & ALICE_BIT > 0
    return survives, picked(np.where((zeros < ones) == keeps_earlier, zeros, ones), survives)


def tally_pairs(pairs: Iterable[tuple[Column, Column]], advance: Callable[[int], object]) -> Column:
    """The pairs by the five lowest bits of their two items. `advance` is called with each batch's size."""
    table = np.zeros(CODES * CODES, np.int64)
    for first, second in pairs:
        table += counted(_codes(first).astype(np.uint16) * CODES + _codes(second), CODES * CODES)
        advance(len(first))
    return table.reshape(CODES, CODES)


def _codes(items: Column) -> Column:
    return items.astype(np.uint8, copy=False) & (CODES - 1)
