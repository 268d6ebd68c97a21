"""Pairing as release 0.1 did it, so that an event file of format version 1 gives the pairs that it always gave.

All else that is special about such a file is in `events.format_1`.
"""

from collections.abc import Iterator

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.columns import picked
from snsqkd.compute.pool import Mapper
from snsqkd.compute.streams import Purpose

from .pairing import Pairing, Pairs


class Format1Pairing(Pairing):
    """It shuffles both of Bob's lists, and not just the longer. A third shuffle, of all the bits, groups them."""

    PURPOSES = (*Pairing.PURPOSES, Purpose.GROUPING)

    @classmethod
    def lists(cls, items: Column, is_bit: Column) -> list[Column]:
        return [*super().lists(items, is_bit), picked(items, is_bit)]

    @property
    def pair_count(self) -> int:
        return super().pair_count + self._piles[Purpose.GROUPING].size // 2

    def _orders(self, mapper: Mapper) -> list[Iterator[Column]]:
        return [self._piles[purpose].shuffled(mapper) for purpose in Pairing.PURPOSES]

    def announced_pairs(self, mapper: Mapper) -> Pairs:
        """With both lists shuffled, the pairs are in random order already."""
        return self.aopp_pairs(mapper)

    def grouped_pairs(self, mapper: Mapper) -> Pairs:
        """Neighbours in the shuffle of all the bits."""
        left_over = None
        for bits in self._piles[Purpose.GROUPING].shuffled(mapper):
            bits = bits if left_over is None else np.concatenate([left_over, bits])
            even = len(bits) // 2 * 2
            yield bits[:even:2], bits[1:even:2]
            left_over = bits[even:]
