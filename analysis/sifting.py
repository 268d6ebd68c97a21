"""The announcements of one block, and the raw key bits that they leave."""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.columns import counted, picked
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.compute.streams import Purpose, Streams, frozen_uniform
from snsqkd.events.block import BOTH, FIRST, IN_SLICE, PAIRS, SECOND, WEAK_PAIR, Block, pair_of
from snsqkd.events.fringe import REGIONS, phase_bin
from snsqkd.events.slices import right_detector
from snsqkd.events.tallies import ALICE_BIT, BOB_BIT, LABEL_SHIFT, PublicTable
from snsqkd.scenarios.settings import BY_CHOICES, NOT_SENDING, SENDING, Settings

_pair_in_kernel = inlined(pair_of)


class RawKey(NamedTuple):
    """For each row of a block: whether it gives a raw bit, and the code of that: Bob's bit and Alice's.

    `outcomes` numbers each row by its source pair and then its clicks.
    """

    is_bit: Column
    row_codes: Column
    outcomes: Column

    def of_bits(self, column: Column) -> Column:
        """A column's entries for the raw bits alone."""
        return picked(column, self.is_bit)

    def with_windows(self, window: Column) -> Column:
        """For each row, its window above its code."""
        items = window << LABEL_SHIFT
        items |= self.row_codes
        return items


def raw_key(block: Block, settings: Settings, streams: Streams) -> RawKey:
    """The raw bits of a block. Any guard has already acted on it."""
    key = RawKey(*(np.empty(len(block.window), kind) for kind in (bool, np.uint8, np.uint8)))
    _announce(block.alice, block.bob, block.clicks, *key)
    if settings.analysis.post_deletion:
        return key._replace(is_bit=key.is_bit & ~deleted_rows(block, settings, streams))
    return key


def sift(block: Block, settings: Settings, streams: Streams) -> tuple[PublicTable, RawKey]:
    """The same, and what is announced of the block's windows."""
    key = raw_key(block, settings, streams)
    pairs = _by_outcome(key.outcomes, *BY_CHOICES)
    pairs[:, :, 0] += block.silent[:PAIRS].reshape(BY_CHOICES)
    bins = settings.analysis.phase_bins
    cells = right_detector(block, settings) * bins + phase_bin(block, settings)
    fringe = _by_outcome(cells * (BOTH + 1) + block.clicks[block.has_phases], REGIONS, bins)
    unplaced = np.array([block.silent[WEAK_PAIR] - block.silent[IN_SLICE], block.silent[IN_SLICE]])
    return PublicTable(pairs, fringe, unplaced), key


def no_windows(settings: Settings) -> PublicTable:
    """The table to which a run's blocks are added."""
    shapes = (*BY_CHOICES, BOTH), (REGIONS, settings.analysis.phase_bins, BOTH), 2
    return PublicTable(*(np.zeros(shape, np.int64) for shape in shapes))


def _by_outcome(numbers: Column, rows: int, columns: int) -> Column:
    """The table of windows that are numbered by their row, column and clicks. A double click is no herald."""
    table = counted(numbers, rows * columns * (BOTH + 1)).reshape(rows, columns, BOTH + 1)
    table[:, :, 0] += table[:, :, BOTH]
    return table[:, :, :BOTH]


def deleted_rows(block: Block, settings: Settings, streams: Streams) -> Column:
    """Post-deletion (section II A): the side with the surplus drops Z windows in which it sent, at random."""
    if block.deleted is not None:
        return block.deleted
    keep = np.ones(BY_CHOICES)
    keep[SENDING, NOT_SENDING:] *= settings.alice.keep
    keep[NOT_SENDING:, SENDING] *= settings.bob.keep
    coins = frozen_uniform(streams.open(Purpose.DELETION, block.index), len(block.window))
    return np.asarray(coins >= keep[block.alice, block.bob])


@kernel
def _announce(alice: Column, bob: Column, clicks: Column, is_bit: Column, codes: Column, outcomes: Column) -> None:
    """Fill a `RawKey`. Only a heralded Z window gives a raw bit."""
    for k in range(len(clicks)):
        a, b, click = alice[k], bob[k], clicks[k]
        outcomes[k] = _pair_in_kernel(a, b) * (BOTH + 1) + click
        is_bit[k] = (a >= NOT_SENDING) & (b >= NOT_SENDING) & ((click == FIRST) | (click == SECOND))
        codes[k] = ALICE_BIT * (a == SENDING) + BOB_BIT * (b == NOT_SENDING)
