"""Moving the rows without a click into a block's silent tallies.

Such rows are kept for as long as an afterpulse, a neighbour or Charlie's estimate can change what they count as.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import kernel
from snsqkd.events.block import IN_SLICE, Block, pair_of
from snsqkd.events.layout import ROWS, TRUTH, WEAK_PAIR_COLUMNS
from snsqkd.events.slices import right_detector
from snsqkd.scenarios.settings import Settings


def without_silent_rows(block: Block, settings: Settings) -> Block:
    """A block of new arrays, whose rows all have a click."""
    is_silent = block.clicks == 0
    quiet, weak_is_silent = np.flatnonzero(is_silent), is_silent[block.has_phases]
    silent = block.silent + np.bincount(pair_of(block.alice[quiet], block.bob[quiet]), minlength=len(block.silent))
    silent[IN_SLICE] += np.count_nonzero(right_detector(block, settings)[weak_is_silent])
    columns: dict[str, Any] = {name: _without(getattr(block, name), is_silent) for name in ROWS | TRUTH}
    for name in WEAK_PAIR_COLUMNS:
        if (column := getattr(block, name)) is not None:
            columns[name] = column[~weak_is_silent]
    return replace(block, silent=silent, **columns)


def _without(column: Column, dropped: Column) -> Column:
    """column[~dropped], which NumPy is slower at when the two kinds of row alternate at random."""
    kept = np.empty_like(column)
    return kept[: _copy_kept(column, dropped, kept)]


@kernel
def _copy_kept(column: Column, dropped: Column, kept: Column) -> int:
    count = np.uint64(0)
    for k in range(len(column)):  # each is written at `count`, and the next overwrites one that is dropped
        kept[count] = column[k]
        count += np.uint64(not dropped[k])
    return int(count)
