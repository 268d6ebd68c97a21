"""AOPP, and the grouping of all bits two by two, carried out on the raw key of a whole run.

A bit travels as an unsigned integer whose two lowest bits are its code. Whatever the caller puts above them
(a label, a window index) comes out with it, and cannot affect the pairs.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import kernel
from snsqkd.compute.pool import Mapper
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.tallies import BOB_BIT, CODES, KeyTables

from .shuffling import Dealt, Piles, Shuffle

_PURPOSES = (Purpose.ZEROS, Purpose.ONES, Purpose.GROUPING)


class DealtKey(NamedTuple):
    """One block's raw bits, ready to join the run's: their tally by code, and the three shuffles' shares."""

    bits: Column
    hands: tuple[Dealt, ...]


def deal_key(bits: Column, streams: Streams, block: int, *, grouping: bool = True) -> DealtKey:
    """The part of pairing that needs one block only."""
    zeros, ones, tally = np.empty_like(bits), np.empty_like(bits), np.zeros(CODES, np.int64)
    count = _split(bits, zeros, ones, tally)
    parts = (zeros[: len(bits) - count], ones[:count], bits if grouping else bits[:0])
    hands = (Shuffle(streams, purpose).deal(part, block) for purpose, part in zip(_PURPOSES, parts, strict=True))
    return DealtKey(tally, tuple(hands))


class Pairing:
    """Takes each block's bits in order, and then pairs over the whole run."""

    def __init__(self, streams: Streams) -> None:
        self._piles = [Piles(Shuffle(streams, purpose)) for purpose in _PURPOSES]
        self._bits = np.zeros(CODES, np.int64)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for piles in self._piles:
            piles.close()

    @property
    def size(self) -> int:
        return int(self._bits.sum())

    def add(self, key: DealtKey) -> None:
        self._bits += key.bits
        for piles, hand in zip(self._piles, key.hands, strict=True):
            piles.add(hand)

    def aopp_pairs(self, mapper: Mapper) -> Iterator[tuple[Column, Column]]:
        """Bob's 0s beside his 1s, each shuffled, until one kind runs out."""
        supply, ones = self._piles[1].shuffled(mapper), np.empty(0)
        for zeros in self._piles[0].shuffled(mapper):
            while len(zeros):
                if not len(ones) and not len(ones := next((part for part in supply if len(part)), ones)):
                    return
                size = min(len(zeros), len(ones))
                yield zeros[:size], ones[:size]
                zeros, ones = zeros[size:], ones[size:]

    def random_pairs(self, mapper: Mapper) -> Iterator[tuple[Column, Column]]:
        """Neighbours in a shuffle of all the bits."""
        odd_one = None
        for bits in self._piles[2].shuffled(mapper):
            bits = bits if odd_one is None else np.concatenate([odd_one, bits])
            even = len(bits) // 2 * 2
            yield bits[:even:2], bits[1:even:2]
            odd_one = bits[even:]

    def tables(self, mapper: Mapper, advance: Callable[[int], object]) -> KeyTables:
        """Both pairings, tallied by the four lowest bits of each item. `advance` hears of bits done."""
        aopp, grouped = np.zeros((2, CODES, CODES), np.int64)
        for table, pairs in ((aopp, self.aopp_pairs(mapper)), (grouped, self.random_pairs(mapper))):
            for first, second in pairs:
                _tally_pairs(first, second, table)
                advance(2 * len(first))
        return KeyTables(self._bits, aopp, grouped)


@kernel
def _split(bits: Column, zeros: Column, ones: Column, tally: Column) -> int:
    count = 0
    for k in range(len(bits)):
        zeros[k - count] = ones[count] = bits[k]
        code = np.int64(bits[k]) & (CODES - 1)
        tally[code] += 1
        count += int(code & BOB_BIT)
    return count


@kernel
def _tally_pairs(first: Column, second: Column, table: Column) -> None:
    for k in range(len(first)):
        table[first[k] & (CODES - 1), second[k] & (CODES - 1)] += 1
