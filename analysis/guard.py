"""The guard, which a bound for sources with memory needs.

A heralded window is dropped when another heralded window, dropped or not, lies at most L windows before it. That
depends on Charlie's announcements alone, and comes before sifting and post-deletion.
"""

from dataclasses import replace

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import kernel
from snsqkd.events.block import FIRST, SECOND, Block


class Guard:
    """The guard of one run, for L = `windows`. It remembers the last herald, so it must see the blocks in order."""

    def __init__(self, windows: int) -> None:
        self._windows, self._last_herald = windows, -windows - 1

    def apply(self, block: Block) -> Block:
        """The block without the clicks of its dropped windows. These keep their rows, and so still count as sent."""
        if not self._windows:
            return block
        clicks = block.clicks.copy()
        self._last_herald = _drop(block.window.view(np.int64), clicks, self._windows, self._last_herald)
        return replace(block, clicks=clicks)


@kernel
def _drop(window: Column, clicks: Column, guard_windows: int, last_herald: int) -> int:
    """Clear the dropped rows' clicks in place, and return the last heralded window."""
    for k in range(len(window)):
        if (clicks[k] == FIRST) | (clicks[k] == SECOND):
            if window[k] - last_herald <= guard_windows:
                clicks[k] = 0
            last_herald = window[k]
    return last_herald
