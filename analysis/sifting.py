"""The announcements of one block, and the raw key bits that they leave."""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import kernel
from snsqkd.compute.streams import Purpose, Streams, frozen_uniform
from snsqkd.events.block import BOTH, FIRST, IN_SLICE, PAIRS, SECOND, Block
from snsqkd.events.kernel_pairs import pair_of
from snsqkd.events.slices import right_detector
from snsqkd.events.tallies import ALICE_BIT, BIT_CODES, BOB_BIT, Sifted
from snsqkd.scenarios.settings import BY_CHOICES, NOT_SENDING, SENDING, Settings

_NO_BIT = BIT_CODES


def _code_table() -> Column:
    """A row's code by [Alice's choice, Bob's choice, clicks], flattened. Only a heralded Z window gives a raw bit."""
    alice, bob, clicks = np.indices((*BY_CHOICES, BOTH + 1))
    is_bit = (np.minimum(alice, bob) >= NOT_SENDING) & np.isin(clicks, (FIRST, SECOND))
    codes = ALICE_BIT * (alice == SENDING) + BOB_BIT * (bob == NOT_SENDING)
    return np.where(is_bit, codes, _NO_BIT).astype(np.uint8).ravel()


_CODE_TABLE = _code_table()


class RawKey(NamedTuple):
    """The rows of a block that give a raw bit, and the code of each: Bob's bit and Alice's."""

    rows: Column
    codes: Column


def sift(block: Block, settings: Settings, streams: Streams) -> tuple[Sifted, RawKey]:
    """Announce a block's windows. Any guard has already acted on it."""
    table, size = np.zeros((*BY_CHOICES, BOTH + 1), np.int64), len(block.window)
    rows, codes = np.empty(size, np.int32), np.empty(size, np.uint8)
    bits = _announce(block.alice, block.bob, block.clicks, np.empty(size, np.uint8), table.ravel(), rows, codes)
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
    alice: Column, bob: Column, clicks: Column, places: Column, table: Column, rows: Column, codes: Column
) -> int:
    """Count the rows in the flattened table[Alice's choice, Bob's, clicks], and list each raw bit's row and code.

    Each row's place in that table is first written to `places`, in a loop that can use vector instructions. To avoid a
    branch, every row is then written at the end of the two lists, which grow only for a raw bit. Returns their length.
    """
    for k in range(len(clicks)):
        places[k] = pair_of(alice[k], bob[k]) * (BOTH + 1) + clicks[k]
    bits = np.uint64(0)
    for k in range(len(places)):
        place = places[k]
        table[place] += 1
        code = _CODE_TABLE[place]
        rows[bits], codes[bits] = k, code
        bits += np.uint64(code != _NO_BIT)
    return int(bits)
