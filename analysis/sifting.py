"""The announcements of one block, and the raw key bits that they leave."""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import kernel
from snsqkd.compute.streams import Purpose, Streams, frozen_uniform
from snsqkd.events.block import BOTH, FIRST, IN_SLICE, PAIRS, SECOND, WEAK_PAIR, Block
from snsqkd.events.kernel_pairs import pair_of
from snsqkd.events.slices import right_detector
from snsqkd.events.tallies import ALICE_BIT, BOB_BIT, Sifted
from snsqkd.scenarios.settings import BY_CHOICES, NOT_SENDING, SENDING, Settings


class RawKey(NamedTuple):
    """The rows of a block that give a raw bit, and the code of each: Bob's bit and Alice's."""

    rows: Column
    codes: Column


def sift(block: Block, settings: Settings, streams: Streams) -> tuple[Sifted, RawKey]:
    """Announce a block's windows. Any guard has already acted on it."""
    table, size = np.zeros((*BY_CHOICES, BOTH + 1), np.int64), len(block.window)
    rows, codes = np.empty(size, np.int32), np.empty(size, np.uint8)
    weak_clicks = np.empty(len(block.alice_phase) + 1, np.uint8)  # `_announce` writes one entry past the last
    bits = _announce(block.alice, block.bob, block.clicks, table.ravel(), rows, codes, weak_clicks)
    clicks = weak_clicks[:-1]
    right = right_detector(block, settings)
    x_heralded = (right > 0) & ((clicks == FIRST) | (clicks == SECOND))
    sifted = Sifted(
        sent=table.sum(axis=2) + block.silent[:PAIRS].reshape(BY_CHOICES),
        heralded=table[..., FIRST] + table[..., SECOND],
        x_sent=np.count_nonzero(right) + block.silent[IN_SLICE],
        x_heralded=x_heralded.sum(),
        x_errors=(x_heralded & (clicks != right)).sum(),
    )
    key = RawKey(rows[:bits], codes[:bits])
    if settings.analysis.post_deletion:
        kept = ~deleted_rows(block, settings, streams)[key.rows]
        key = RawKey(key.rows[kept], key.codes[kept])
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
def _announce(
    alice: Column,
    bob: Column,
    clicks: Column,
    table: Column,
    rows: Column,
    codes: Column,
    weak_clicks: Column,
) -> int:
    """One pass over the rows. Returns the number of raw bits.

    It counts the rows in the flattened table[Alice's choice, Bob's choice, clicks]. It lists each raw bit's row and
    code, and the clicks of each pair of weak decoys. To avoid a branch, every row is written at the end of those lists,
    and a list grows only when the row belongs in it.
    """
    bits = weak = 0
    for k in range(len(clicks)):
        a, b, click = np.int64(alice[k]), np.int64(bob[k]), np.int64(clicks[k])
        table[np.uint64(pair_of(a, b) * (BOTH + 1) + click)] += 1
        rows[np.uint64(bits)], codes[np.uint64(bits)] = k, ALICE_BIT * (a == SENDING) + BOB_BIT * (b == NOT_SENDING)
        bits += int((min(a, b) >= NOT_SENDING) & (click ^ click >> 1))  # exactly one of the two detectors
        weak_clicks[np.uint64(weak)] = click
        weak += pair_of(a, b) == WEAK_PAIR
    return bits
