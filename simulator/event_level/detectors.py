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
from snsqkd.events.block import FIRST, SECOND
from snsqkd.scenarios.keys import Charlie

_NEVER = 2**62
_FIRST_MENDED, _GROWTH = 32, 8  # `mended` tries this many rows, and then that many times more until they are enough


class Response(NamedTuple):
    """What the detectors make of some rows: each row's real clicks, and the afterpulses in windows without a row.

    `state` holds the window at which each detector is ready, and then that of each pending afterpulse.
    """

    clicks: Column
    extra_windows: Column
    extra_clicks: Column
    state: Column


def fresh_state() -> Column:
    """Both detectors ready, and no afterpulse pending."""
    return np.array([0, 0, _NEVER, _NEVER], np.int64)


class Detectors(NamedTuple):
    """Charlie's two detectors in one trial."""

    dead_times: tuple[int, int]  # in windows
    afterpulse: float  # the chance of one after each click
    delay_scale: float  # the mean of the exponential number that, rounded down, is its delay after the dead time
    key: np.uint64  # of the stream of random numbers, which has two for each window and detector

    @staticmethod
    def of(charlie: Charlie, streams: Streams) -> "Detectors":
        delay, key = charlie.afterpulse_delay_windows, streams.open(Purpose.DETECTORS).bit_generator.random_raw()
        scale = -1 / math.log1p(-1 / delay) if delay > 1 else 0.0
        return Detectors(charlie.dead_times, float(charlie.afterpulse_probability), scale, np.uint64(key))

    def respond(self, windows: Column, clicks: Column, stop: int, state: Column) -> Response:
        """From this state up to before the window `stop`. `clicks` are those that light or dark counts would give."""
        room = 64 + int(2 * self.afterpulse * len(windows))
        while True:
            found = Response(np.empty_like(clicks), np.empty(room, np.int64), np.empty(room, np.uint8), state.copy())
            if (count := _respond(self, windows, clicks, stop, found)) >= 0:
                return Response(found.clicks, found.extra_windows[:count], found.extra_clicks[:count], found.state)
            room *= _GROWTH

    def mended(self, windows: Column, clicks: Column, stop: int, state: Column, guess: Response) -> Response:
        """What `respond` gives from this state, made from the `guess` that it gave from a fresh one.

        The block's first rows are answered from both states. Once the two have met, the rest of the guess is right.
        """
        rows = _FIRST_MENDED
        while rows < len(windows):
            first_rows = windows[:rows], clicks[:rows], int(windows[rows])
            true, guessed = self.respond(*first_rows, state), self.respond(*first_rows, fresh_state())
            if np.array_equal(true.state, guessed.state):
                parts = zip(true[:-1], guess[:-1], guessed[:-1], strict=True)
                columns = [np.concatenate([head, whole[len(wrong) :]]) for head, whole, wrong in parts]
                return Response._make([*columns, guess.state])
            rows *= _GROWTH
        return self.respond(windows, clicks, stop, state)


@inlined
def _detector(hardware: Detectors, i: int, which: int, hit: int, ready: int, pending: int) -> tuple[int, int, int]:
    """Whether a detector fires in window i, and then when it is ready and when its afterpulse is due."""
    fires = (i >= ready) & ((hit != 0) | (pending == i))
    # A click starts the dead time, and cancels any pending afterpulse. The processor cannot predict which detector
    # fires, so a mask of all ones or all zeros stands in for a branch.
    mask = -int(fires)
    ready, pending = max(ready, (i + hardware.dead_times[which] + 1) & mask), max(pending, _NEVER & mask)
    place = 4 * i + 2 * which
    if hardware.afterpulse > 0 and uniform_at(hardware.key, place) < hardware.afterpulse * fires:
        delay = -math.log1p(-uniform_at(hardware.key, place + 1)) * hardware.delay_scale
        pending = ready + int(min(delay, 2.0**61))
    return int(fires), ready, pending


@kernel
def _respond(hardware: Detectors, windows: Column, clicks: Column, stop: int, out: Response) -> int:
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
        first, ready_1, pending_1 = _detector(hardware, i, 0, hit & FIRST, ready_1, pending_1)
        second, ready_2, pending_2 = _detector(hardware, i, 1, hit & SECOND, ready_2, pending_2)
        if i == next_row:
            out.clicks[np.uint64(row)] = FIRST * first + SECOND * second
            row += 1
        elif count == len(out.extra_windows):
            return -1
        else:
            out.extra_windows[count], out.extra_clicks[count] = i, FIRST * first + SECOND * second
            count += 1
    out.state[0], out.state[1] = max(ready_1, stop), max(ready_2, stop)
    out.state[2], out.state[3] = pending_1, pending_2
    return count
