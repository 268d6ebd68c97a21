"""The announcements of one block, and the raw key bits that they leave."""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.columns import counted, picked
from snsqkd.compute.kernels import kernel
from snsqkd.compute.streams import Purpose, Streams, frozen_uniform
from snsqkd.events.block import BOTH, FIRST, IN_SLICE, PAIRS, SECOND, Block
from snsqkd.events.kernel_pairs import pair_of
from snsqkd.events.slices import right_detector
from snsqkd.events.tallies import ALICE_BIT, BOB_BIT, Sifted
from snsqkd.scenarios.settings import BY_CHOICES, NOT_SENDING, SENDING, Settings


class RawKey(NamedTuple):
    """For each row of a block: whether it gives a raw bit, and the code of that: Bob's bit and Alice's."""

    is_bit: Column
    row_codes: Column

    def of_bits(self, column: Column) -> Column:
        """A column's entries for the raw bits alone."""
        return picked(column, self.is_bit)


def sift(block: Block, settings: Settings, streams: Streams) -> tuple[Sifted, RawKey]:
    """Announce a block's windows. Any guard has already acted on it."""
    size = len(block.window)
    outcomes, key = np.empty(size, np.uint8), RawKey(np.empty(size, bool), np.empty(size, np.uint8))
    _announce(block.alice, block.bob, block.clicks, outcomes, *key)
    table = counted(outcomes, PAIRS * (BOTH + 1)).reshape(*BY_CHOICES, BOTH + 1)
    clicks = block.clicks[block.has_phases]
    right = right_detector(block, settings)
    x_heralded = (right > 0) & ((clicks == FIRST) | (clicks == SECOND))
    sifted = Sifted(
        sent=table.sum(axis=2) + block.silent[:PAIRS].reshape(BY_CHOICES),
        heralded=table[..., FIRST] + table[..., SECOND],
        x_sent=np.count_nonzero(right) + block.silent[IN_SLICE],
        x_heralded=x_heralded.sum(),
        x_errors=(x_heralded & (clicks != right)).sum(),
    )
    if settings.analysis.post_deletion:
        key = key._replace(is_bit=key.is_bit & ~deleted_rows(block, settings, streams))
    return sifted, key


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
def _announce(alice: Column, bob: Column, clicks: Column, outcomes: Column, is_bit: Column, codes: Column) -> None:
    """Number each row by its source pair and clicks, and fill a `RawKey`. Only a heralded Z window gives a raw bit."""
    for k in range(len(clicks)):
        a, b, click = alice[k], bob[k], clicks[k]
        outcomes[k] = pair_of(a, b) * (BOTH + 1) + click
        is_bit[k] = (a >= NOT_SENDING) & (b >= NOT_SENDING) & ((click == FIRST) | (click == SECOND))
        codes[k] = ALICE_BIT * (a == SENDING) + BOB_BIT * (b == NOT_SENDING)
