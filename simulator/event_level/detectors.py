"""Dead time and afterpulses: the only steps that tie a window to earlier ones.

They act on the finished clicks of a block, in window order, and hand a small state on to the next block. A detector
forgets its past after any long enough gap. So every block is first answered as if its detectors were fresh, which can
be done side by side, and is then mended from its start up to where the true state has become the same. That is exact
because the random numbers of a click belong to its window and detector, whatever came before it.
"""

import math
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.compute.uniforms import uniform_at
from snsqkd.events.block import Block
from snsqkd.scenarios.model import Charlie

_NEVER = 2**62
_FIRST_MENDED, _GROWTH = 32, 8  # how many rows are mended, and how that grows until it is enough


class Response(NamedTuple):
    """What the detectors make of some rows: each row's real clicks, and the afterpulses in windows without a row.

    `state` holds the window at which each detector is ready, and then that of each pending afterpulse.
    """

    clicks: Column
    extra_windows: Column
    extra_clicks: Column
    state: Column


class _Law(NamedTuple):
    dead_time: int
    afterpulse: float
    delay_scale: float
    key: np.uint64


def fresh_state() -> Column:
    """Both detectors ready, and no afterpulse pending."""
    return np.array([0, 0, _NEVER, _NEVER], np.int64)


class Detectors:
    """Charlie's two detectors in one trial."""

    def __init__(self, charlie: Charlie, streams: Streams) -> None:
        delay, key = charlie.afterpulse_delay_windows, streams.open(Purpose.DETECTORS).bit_generator.random_raw()
        scale = -1 / math.log1p(-1 / delay) if delay > 1 else 0.0
        self._law = _Law(charlie.dead_time_windows, float(charlie.afterpulse_probability), scale, np.uint64(key))

    def respond(self, block: Block, state: Column, rows: int | None = None) -> Response:
        """From this state on, to a drawn block or to the windows before the row `rows`."""
        windows, clicks = block.window[:rows].view(np.int64), block.clicks[:rows]
        stop = int(block.window[len(windows)]) if len(windows) < len(block.window) else block.stop
        room = 64 + int(2 * self._law.afterpulse * len(windows))
        while True:
            found = Response(np.empty_like(clicks), np.empty(room, np.uint64), np.empty(room, np.uint8), state.copy())
            if (count := _respond(self._law, windows, clicks, stop, found)) >= 0:
                return found._replace(
                    extra_windows=found.extra_windows[:count], extra_clicks=found.extra_clicks[:count]
                )
            room *= _GROWTH

    def mended(self, block: Block, guess: Response, state: Column) -> Response:
        """What `respond` gives from this state, made from what it gave from a fresh one."""
        rows = _FIRST_MENDED
        while rows < len(block.window):
            true, guessed = (self.respond(block, own, rows) for own in (state, fresh_state()))
            if np.array_equal(true.state, guessed.state):
                parts = zip(true[:-1], guess[:-1], guessed[:-1], strict=True)
                clicks, windows, extra = (np.concatenate([head, whole[len(wrong) :]]) for head, whole, wrong in parts)
                return Response(clicks, windows, extra, guess.state)
            rows *= _GROWTH
        return self.respond(block, state)


@inlined
def _detector(law: _Law, i: int, which: int, hit: int, ready: int, pending: int) -> tuple[int, int, int]:
    """Whether a detector fires in window i, and then when it is ready and when its afterpulse is due."""
    fires = (i >= ready) & ((hit != 0) | (pending == i))
    mask = -int(fires)  # which detector fires cannot be predicted, so there is no branch on it
    ready, pending = max(ready, (i + law.dead_time + 1) & mask), max(pending, _NEVER & mask)
    if law.afterpulse > 0 and uniform_at(law.key, 4 * i + 2 * which) < law.afterpulse * fires:
        pending = ready + int(min(-math.log1p(-uniform_at(law.key, 4 * i + 2 * which + 1)) * law.delay_scale, 2.0**61))
    return int(fires), ready, pending


@kernel
def _respond(law: _Law, windows: Column, clicks: Column, stop: int, out: Response) -> int:
    """Fill `out`, whose state is that at the start. Returns the number of extra windows, or -1 for too many."""
    ready_1, ready_2, pending_1, pending_2 = out.state[0], out.state[1], out.state[2], out.state[3]
    row = count = 0
    while True:
        next_row = windows[np.uint64(row)] if row < len(windows) else stop
        i, hit = min(next_row, pending_1, pending_2), 0
        if i >= stop:
            break
        if i == next_row:
            hit = int(clicks[np.uint64(row)])
        first, ready_1, pending_1 = _detector(law, i, 0, hit & 1, ready_1, pending_1)
        second, ready_2, pending_2 = _detector(law, i, 1, hit & 2, ready_2, pending_2)
        if i == next_row:
            out.clicks[np.uint64(row)] = first + 2 * second
            row += 1
        elif count == len(out.extra_windows):
            return -1
        else:
            out.extra_windows[count], out.extra_clicks[count] = i, first + 2 * second
            count += 1
    out.state[0], out.state[1], out.state[2], out.state[3] = (
        max(ready_1, stop),
        max(ready_2, stop),
        pending_1,
        pending_2,
    )
    return count
