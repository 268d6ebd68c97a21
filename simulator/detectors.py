"""Dead time and afterpulses: the only steps that tie a window to earlier ones.

They act on the finished clicks of a block, in window order, and hand a small state on to the next block.
"""

import math

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import kernel
from snsqkd.scenarios.model import Charlie

_NEVER = 2**62
_READY, _AFTERPULSE = 0, 2  # where each detector's two entries lie in the state


def fresh_state() -> Column:
    """Both detectors ready, and no afterpulse pending."""
    return np.array([0, 0, _NEVER, _NEVER], np.int64)


def respond(
    rng: np.random.Generator, charlie: Charlie, windows: Column, clicks: Column, stop: int, state: Column
) -> tuple[Column, Column]:
    """The windows before `stop` in which the detectors really fire, and their clicks. Updates `state`."""
    delay = charlie.afterpulse_delay_windows
    law = (
        charlie.dead_time_windows,
        charlie.afterpulse_probability,
        -1 / math.log1p(-1 / delay) if delay > 1 else 0.0,
    )
    fired, outcomes, done = [], [], 0
    while True:
        out_windows, out_clicks = np.empty(len(windows) + 64, np.int64), np.empty(len(windows) + 64, np.uint8)
        used, count = _respond(
            rng, law, windows[done:].view(np.int64), clicks[done:], stop, state, out_windows, out_clicks
        )
        fired.append(out_windows[:count].view(np.uint64))
        outcomes.append(out_clicks[:count])
        done += used
        if count < len(out_windows):
            return np.concatenate(fired), np.concatenate(outcomes)


@kernel
def _respond(
    rng: np.random.Generator,
    law: tuple[int, float, float],
    windows: Column,
    clicks: Column,
    stop: int,
    state: Column,
    out_windows: Column,
    out_clicks: Column,
) -> tuple[int, int]:
    """Go on until `stop`, or until the output is full. Returns the rows read and the rows written."""
    dead_time, afterpulse, delay_scale = law
    used = count = 0
    while count < len(out_windows):
        i = min(windows[used] if used < len(windows) else stop, state[_AFTERPULSE], state[_AFTERPULSE + 1])
        if i >= stop:
            break
        primary = fired = 0
        if used < len(windows) and windows[used] == i:
            primary, used = int(clicks[used]), used + 1
        for d in range(2):
            if i >= state[_READY + d] and (primary & (1 << d) or state[_AFTERPULSE + d] == i):
                fired |= 1 << d
                state[_READY + d], state[_AFTERPULSE + d] = i + dead_time + 1, _NEVER
                if rng.random() < afterpulse:
                    state[_AFTERPULSE + d] = state[_READY + d] + int(rng.standard_exponential() * delay_scale)
        if fired:
            out_windows[count], out_clicks[count] = i, fired
            count += 1
    return used, count
