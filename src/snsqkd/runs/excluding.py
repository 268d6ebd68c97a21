"""The part of a block that lies in the kept windows, for `analysis.exclude` and for an exported range alike."""

from dataclasses import replace

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.block import IN_SLICE, PAIRS, WEAK_PAIR, Block
from snsqkd.events.layout import ROWS, TRUTH, WEAK_PAIR_COLUMNS
from snsqkd.scenarios.exclusion import Kept
from snsqkd.simulator.sampling.frozen_sampler import FrozenSampler


def kept_part(block: Block, kept: Kept, streams: Streams) -> Block:
    """The block's rows in the kept windows, and their share of its silent windows."""
    (windows,) = kept.between([block.start, block.stop])
    if windows == block.stop - block.start:
        return block
    part = kept_rows(block, kept)
    return replace(part, silent=silent_share(block.silent, int(windows) - len(part.window), streams, block.index))


def kept_rows(block: Block, kept: Kept) -> Block:
    """Without the other rows. Its silent windows stay as they are."""
    return chosen_rows(block, kept.has(block.window))


def chosen_rows(block: Block, is_kept: Column) -> Block:
    if is_kept.all():
        return block
    by_row = {name: getattr(block, name) for name in (*ROWS, *TRUTH, "deleted")}
    columns = {name: column[is_kept] for name, column in by_row.items() if column is not None}
    by_weak_pair, weak_is_kept = {name: getattr(block, name) for name in WEAK_PAIR_COLUMNS}, is_kept[block.has_phases]
    columns |= {name: column[weak_is_kept] for name, column in by_weak_pair.items() if column is not None}
    return replace(block, **columns)


def silent_share(silent: Column, count: int, streams: Streams, index: int) -> Column:
    """`count` of the silent windows of block `index`. They have no window number, so they are drawn at random."""
    sampler, in_slice = FrozenSampler(streams.open(Purpose.SILENT, index, 1)), silent[IN_SLICE]
    pairs = sampler.choose(silent[:PAIRS], count)
    return np.append(pairs, sampler.hypergeometric(in_slice, silent[WEAK_PAIR] - in_slice, pairs[WEAK_PAIR]))
