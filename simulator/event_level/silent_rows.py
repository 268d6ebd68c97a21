"""Moving the rows without a click into a block's silent tallies.

Such rows are kept for as long as an afterpulse, a neighbour or Charlie's estimate can change what they count as.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from snsqkd.compute.columns import picked
from snsqkd.events.block import IN_SLICE, Block, pair_of
from snsqkd.events.layout import ROWS, TRUTH, WEAK_PAIR_COLUMNS
from snsqkd.events.slices import right_detector
from snsqkd.scenarios.settings import Settings


def without_silent_rows(block: Block, settings: Settings) -> Block:
    """A block of new arrays, whose rows all have a click."""
    is_silent, has_click = block.clicks == 0, block.clicks > 0
    quiet, weak_is_silent = np.flatnonzero(is_silent), is_silent[block.has_phases]
    silent = block.silent + np.bincount(pair_of(block.alice[quiet], block.bob[quiet]), minlength=len(block.silent))
    silent[IN_SLICE] += np.count_nonzero(right_detector(block, settings)[weak_is_silent])
    columns: dict[str, Any] = {name: picked(getattr(block, name), has_click) for name in ROWS | TRUTH}
    for name in WEAK_PAIR_COLUMNS:
        if (column := getattr(block, name)) is not None:
            columns[name] = column[~weak_is_silent]
    return replace(block, silent=silent, **columns)
