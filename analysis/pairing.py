"""AOPP, and the grouping of all bits two by two, carried out on the raw key of a whole run.

A bit travels as an unsigned integer whose two lowest bits are its code. Whatever the caller puts above them
(a label, a window index) comes out with it, and cannot affect the pairs.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import NamedTuple, Self

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import kernel
from snsqkd.compute.pool import Mapper
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.tallies import BOB_BIT, CODES

from .shuffling import Dealt, Piles, Shuffle

_LANES = 4  # neighbouring items are tallied apart, so that no sum waits for the one before
_PURPOSES = (Purpose.ZEROS, Purpose.ONES, Purpose.GROUPING)


class DealtKey(NamedTuple):
    """One block's raw bits, ready to join the run's: their tally by code, and the shuffles' shares."""

    bits: Column
    hands: tuple[Dealt, ...]


def deal_key(bits: Column, streams: Streams, block: int, *, grouping: bool = True) -> DealtKey:
    """The part of pairing that needs one block only. `grouping` also prepares `random_pairs`, for format 1."""
    zeros, ones, tally = np.empty_like(bits), np.empty_like(bits), np.zeros((_LANES, CODES), np.int64)
    count = _split(bits, zeros, ones, tally.ravel())
    parts = [zeros[: len(bits) - count], ones[:count], *[bits] * (grouping and streams.format_version == 1)]
    hands = (Shuffle(streams, purpose).deal(part, block) for purpose, part in zip(_PURPOSES, parts, strict=False))
    return DealtKey(tally.sum(axis=0), tuple(hands))


class Pairing:
    """Takes each block's bits in order, and then pairs over the whole run. `bits` counts them by code."""

    def __init__(self, streams: Streams) -> None:
        self.streams = streams
        self._piles = [Piles(Shuffle(streams, purpose)) for purpose in _PURPOSES]
        self.bits = np.zeros(CODES, np.int64)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for piles in self._piles:
            piles.close()

    @property
    def pair_count(self) -> int:
        """How many pairs AOPP and `random_pairs` will make."""
        zeros, ones, grouped = (piles.size for piles in self._piles)
        return min(zeros, ones) + grouped // 2

    def add(self, key: DealtKey) -> None:
        self.bits += key.bits
        for piles, hand in zip(self._piles, key.hands, strict=False):
            piles.add(hand)

    def aopp_pairs(self, mapper: Mapper) -> Iterator[tuple[Column, Column]]:
        """Bob's 0s beside his 1s, until one kind runs out. Shuffling the longer list makes the pairs uniform."""
        shorter = None if self.streams.format_version == 1 else min(self._piles[:2], key=lambda piles: piles.size)
        demand, supply = (own.unshuffled() if own is shorter else own.shuffled(mapper) for own in self._piles[:2])
        ones = np.empty(0)
        for zeros in demand:
            while len(zeros):
                if not len(ones) and not len(ones := next((part for part in supply if len(part)), ones)):
                    return
                size = min(len(zeros), len(ones))
                yield zeros[:size], ones[:size]
                zeros, ones = zeros[size:], ones[size:]

    def announced_pairs(self, mapper: Mapper) -> Iterator[tuple[Column, Column]]:
        """The same pairs in random order, for any use but a tally.

        `aopp_pairs` leaves the shorter list nearly in the order of time, which would tell Eve which bit is Bob's 0.
        """
        if self.streams.format_version == 1:  # both lists are shuffled
            yield from self.aopp_pairs(mapper)
            return
        shuffle = Shuffle(self.streams, Purpose.KEPT_BIT, (1,))  # it moves two lists of one length alike
        with closing(Piles(shuffle)) as zeros, closing(Piles(shuffle)) as ones:
            for index, pair in enumerate(self.aopp_pairs(mapper)):
                zeros.add(shuffle.deal(pair[0], index))
                ones.add(shuffle.deal(pair[1], index))
            yield from zip(zeros.shuffled(mapper), ones.shuffled(mapper), strict=True)

    def random_pairs(self, mapper: Mapper) -> Iterator[tuple[Column, Column]]:
        """Neighbours in a shuffle of all the bits. Only a file of format 1 needs them; see `runs.grouping`."""
        odd_one = None
        for bits in self._piles[2].shuffled(mapper):
            bits = bits if odd_one is None else np.concatenate([odd_one, bits])
            even = len(bits) // 2 * 2
            yield bits[:even:2], bits[1:even:2]
            odd_one = bits[even:]


def tally_pairs(pairs: Iterable[tuple[Column, Column]], advance: Callable[[int], object]) -> Column:
    """The pairs by the five lowest bits of their two items. `advance` hears of pairs done."""
    table = np.zeros((_LANES, CODES, CODES), np.int64)
    for first, second in pairs:
        _tally_pairs(first, second, table.ravel())
        advance(len(first))
    return table.sum(axis=0)


@kernel
def _split(bits: Column, zeros: Column, ones: Column, tally: Column) -> int:
    count = 0
    for k in range(len(bits)):
        item = bits[k]
        zeros[np.uint64(k - count)] = ones[np.uint64(count)] = item
        tally[(k & (_LANES - 1)) * CODES + (np.int64(item) & (CODES - 1))] += 1
        count += int(np.int64(item) & BOB_BIT)
    return count


@kernel
def _tally_pairs(first: Column, second: Column, table: Column) -> None:
    for k in range(len(first)):
        a, b = np.int64(first[k]) & (CODES - 1), np.int64(second[k]) & (CODES - 1)
        table[((k & (_LANES - 1)) * CODES + a) * CODES + b] += 1
