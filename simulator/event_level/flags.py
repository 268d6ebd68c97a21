"""The flags of a row, which hold its truth, from the kernel's draw to the final clicks.

A kernel cannot know whether a click is wrong, since dead time, afterpulses or Eve's look-ahead may still change the
click. So it leaves *drawn* flags, and `make_final` turns them into those of a `Block` once the clicks are known.

    bit           drawn                                               final
    UNTAGGED      the pulse is untagged                               the same
    PHASE_ERROR   in an X window, the first detector would be wrong   the detector that clicked would be wrong
    TURNED_ERROR  the same, after a quarter turn of the phase         the same, after a quarter turn
    MISSED        the pair holds one photon                           it does, and that photon did not cause the click
    next two      the detectors that registered a photon              0
    next two      the detectors that fired in the dark                0
    the ninth     Eve's look-ahead blocks the window before           not stored

A tagged pulse has no phase error, so its drawn PHASE_ERROR bit is free to say that the one photon leaked from the side
that did not send. Such a photon counts as MISSED in the end, whatever it did.
"""

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, BOTH, FIRST, MISSED, PHASE_ERROR, SECOND, TURNED_ERROR, UNTAGGED
from snsqkd.simulator.link import WindowState, coherence, port_bias, senders_share, untagged_chance

from .kernel_inputs import KernelInputs

_PHOTON_SHIFT, _DARK_SHIFT = 4, 6
_PHOTON_CLICKS = BOTH << _PHOTON_SHIFT
LEAKED, BLOCKS_PREVIOUS = PHASE_ERROR, 256
_Byte = np.uint8  # Numba widens each result to 64 bits. Cut back to 8, a vector holds eight times as many


@inlined
def drawn_flags(
    inputs: KernelInputs,
    single_pass: float,
    state: WindowState,
    pair: int,
    photons: int,
    photon_clicks: int,
    numbers: tuple[float, float],
) -> int:
    """For a window of the honest link, from two uniform `numbers`.

    `single_pass` is inputs.photon_pass[0]. Reading it here would keep the caller's loop from using vector instructions.
    """
    by_bob = pair == BOB_ALONE
    own = senders_share(inputs.optics, state, by_bob, single_pass, photon_clicks) if photons == 1 else 1.0
    bias = port_bias(inputs.optics, state, by_bob, single_pass, photon_clicks) * (photons == 1)
    x, y = coherence(state, inputs.contrast)
    untagged = untagged_chance(inputs.sources, state, by_bob, photons)
    return truth_flags(pair, photons, untagged, own, bias * x, bias * y, numbers)


@inlined
def truth_flags(
    pair: int, photons: int, untagged: float, own: float, x: float, y: float, numbers: tuple[float, float]
) -> int:
    """For any channel. Every pair is treated as a lone sender's, which needs no branch. Any other then gets 0.

    `own` is the chance that no photon leaked. The two errors have the chances (1 - x) / 2 and (1 - y) / 2.
    """
    for_tag, for_error = numbers
    errors = PHASE_ERROR * (for_error < (1 - x) / 2) + TURNED_ERROR * (for_error < (1 - y) / 2)
    flags = (UNTAGGED + errors) * (for_tag < untagged * own) + MISSED * (photons == 1) + LEAKED * (for_tag >= own)
    return flags if (pair == ALICE_ALONE) | (pair == BOB_ALONE) else 0


@inlined
def with_causes(flags: int, photon_clicks: int, dark_clicks: int) -> int:
    """Drawn flags with the causes of their clicks."""
    return flags | photon_clicks << _PHOTON_SHIFT | dark_clicks << _DARK_SHIFT


@inlined
def clicks_in(flags: int) -> int:
    """The detectors that fired, by drawn flags."""
    return (flags >> _PHOTON_SHIFT | flags >> _DARK_SHIFT) & BOTH


@inlined
def blocked(flags: int, coin: bool) -> int:
    """Drawn flags once Eve's look-ahead has taken the light away, which leaves the dark counts.

    A photon that she blocks heads for neither detector, so both must be wrong equally often. The kernel did not know
    that, so a fair `coin` swaps the two. Doing this a second time, with another coin, does no harm.
    """
    return (flags & ~_PHOTON_CLICKS) ^ (PHASE_ERROR + TURNED_ERROR) * (coin & (flags & UNTAGGED > 0))


@kernel
def make_final(flags: Column, clicks: Column, phase_drifts: bool) -> None:
    """Turn drawn flags into final ones, in place. TURNED_ERROR is kept only when the phase drifts."""
    error_bits = _Byte(PHASE_ERROR + TURNED_ERROR * phase_drifts)
    for k in range(len(flags)):
        drawn, click = flags[k], clicks[k]
        untagged, heralded = _Byte(drawn & UNTAGGED), (click == FIRST) | (click == SECOND)
        errors = _Byte((~drawn if click == SECOND else drawn) & error_bits) if untagged else _Byte(0)
        leaked = _Byte(drawn & (UNTAGGED + LEAKED)) == LEAKED
        caused = _Byte((drawn & _PHOTON_CLICKS) >> _PHOTON_SHIFT) == click
        missed = _Byte(drawn & MISSED) if leaked | (not caused) else _Byte(0)
        flags[k] = untagged | (_Byte(errors | missed) if heralded else _Byte(0))
