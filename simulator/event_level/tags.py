"""The flags of a row, from the engine's draw to the final clicks.

An engine cannot know whether a click is wrong, since dead time, afterpulses or Eve's look-ahead may still change
it. So it draws which detector would be the right one in an X window, and `settle` compares that with the click.
Until then a flag that is set means "the first detector is wrong", and the upper bits hold the window's own clicks.
"""

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.events.block import BOTH, FIRST, FLAGS, MISSED, PHASE_ERROR, SECOND, TURNED_ERROR, UNTAGGED
from snsqkd.simulator.link import WindowState, coherence, port_bias

from .kernel_inputs import KernelInputs

_LIT, _DARK = 4, 6  # the shifts of the clicks that light caused, and of the dark counts


@inlined
def drawn_flags(
    inputs: KernelInputs,
    through: float,
    state: WindowState,
    by_bob: bool,
    photons: int,
    lit: int,
    u: float,
    untagged: float,
) -> int:
    """For a lone sender's pulse that is untagged with this chance, from one uniform number.

    `through` is inputs.photon_pass[0]. Reading it here would keep the caller's loop from using vector instructions.
    """
    bias = port_bias(inputs.optics, state, by_bob, through, lit) * (photons == 1)
    x, y = coherence(state, inputs.contrast)
    errors = PHASE_ERROR * (u < untagged * (1 - bias * x) / 2) + TURNED_ERROR * (u < untagged * (1 - bias * y) / 2)
    return UNTAGGED * (u < untagged) + errors + MISSED * (photons == 1)


@inlined
def with_causes(flags: int, lit: int, dark: int) -> int:
    return flags | lit << _LIT | dark << _DARK


def block_light(flags: Column, clicks: Column, blocked: Column) -> Column:
    """Take the light out of these rows, in place, which leaves their dark counts. Returns those that had any."""
    darkened = blocked & (flags & BOTH << _LIT > 0)
    flags[darkened] &= np.uint8(255 - (BOTH << _LIT))
    clicks[darkened] = flags[darkened] >> _DARK
    return darkened


def forget_port(flags: Column, swapped: Column) -> None:
    """A blocked photon heads for no port. Swap the right detector, in place, in a random half of such rows."""
    flags[swapped & (flags & UNTAGGED > 0) & (flags & BOTH << _LIT == 0)] ^= np.uint8(PHASE_ERROR + TURNED_ERROR)


def _settled(turned: bool) -> Column:
    """The final flags, by drawn flags and clicks."""
    drawn, clicks = np.arange(256)[:, None], np.arange(BOTH + 1)
    heralded, errors = (clicks == FIRST) | (clicks == SECOND), PHASE_ERROR + TURNED_ERROR * turned
    wrong = (drawn ^ errors * (clicks == SECOND)) & errors * (drawn & UNTAGGED)
    missed = drawn & MISSED * ((drawn >> _LIT) & BOTH != clicks)
    return ((drawn & UNTAGGED | (wrong | missed) * heralded) % FLAGS).astype(np.uint8)


_SETTLED = _settled(False), _settled(True)


def settle(flags: Column, clicks: Column, *, phase_drifts: bool) -> None:
    """Make the flags final, in place."""
    _look_up(_SETTLED[phase_drifts], flags, clicks)


@kernel
def _look_up(table: Column, flags: Column, clicks: Column) -> None:
    for k in range(len(flags)):
        flags[k] = table[flags[k], clicks[k]]
