"""The two strings that error correction starts from: the raw keys, or what AOPP leaves of them."""

from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from snsqkd.analysis.pairing import DealtKey, Pairing, kept_items
from snsqkd.compute.arrays import Column
from snsqkd.compute.pool import Pool
from snsqkd.compute.streams import Purpose, Streams, frozen_uniform
from snsqkd.events.tallies import ALICE_BIT, BOB_BIT, LABEL_SHIFT


class Strings(NamedTuple):
    """Each side's bits, one to a byte."""

    alice: Column
    bob: Column


class RawBits(NamedTuple):
    """One block's raw bits, packed so that those of a whole run fit in memory."""

    size: int
    alice: Column
    bob: Column

    @staticmethod
    def of(codes: Column) -> "RawBits":
        return RawBits(len(codes), np.packbits(codes & ALICE_BIT), np.packbits(codes & BOB_BIT))

    def codes(self) -> Column:
        alice, bob = (np.unpackbits(bits, count=self.size) for bits in (self.alice, self.bob))
        return alice * ALICE_BIT | bob * BOB_BIT


def raw_strings(blocks: Sequence[RawBits]) -> Strings:
    """The raw keys, in the order of their windows."""
    return _joined([block.codes() for block in blocks])


def aopp_strings(blocks: Sequence[RawBits], streams: Streams, pool: Pool, scheme: type[Pairing] = Pairing) -> Strings:
    """One bit of each surviving pair. The pairs are those that `analyze` counts, and the bits those of `export`."""
    starts = [0, *accumulate(block.size for block in blocks)]
    item = np.uint32 if starts[-1] << LABEL_SHIFT < 2**32 else np.uint64

    def dealt(index: int) -> DealtKey:
        """A block's codes, each with its place in the raw key above it, which tells the earlier bit of a pair."""
        places: Column = np.arange(starts[index], starts[index + 1], dtype=item)
        return scheme.deal(places << LABEL_SHIFT | blocks[index].codes(), streams, index)

    with scheme(streams) as pairing, pool.bar(2 * starts[-1], "keeping bits", "bits") as bar:
        for key in pool.local_map(dealt, range(len(blocks))):
            pairing.add(key)
            bar.update(int(key.bits.sum()))
        return kept_strings(pairing.announced_pairs(pool.local_map), streams, bar.update)


def kept_strings(
    pairs: Iterable[tuple[Column, Column]], streams: Streams, advance: Callable[[int], object] = int
) -> Strings:
    """From batches of Bob's 0s beside his 1s. A coin decides which bit of a surviving pair is kept."""
    coins, parts = streams.open(Purpose.KEPT_BIT), []
    for zeros, ones in pairs:
        _, kept = kept_items(zeros, ones, frozen_uniform(coins, len(zeros)) < 0.5)
        parts.append(kept.astype(np.uint8))  # the lowest byte has the two sides' bits
        advance(2 * len(zeros))
    return _joined(parts)


def _joined(parts: Sequence[Column]) -> Strings:
    codes = np.concatenate([np.empty(0, np.uint8), *parts])
    return Strings(*((codes & mask > 0).view(np.uint8) for mask in (ALICE_BIT, BOB_BIT)))
