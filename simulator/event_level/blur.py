"""From the phase errors at the slice's centre, which the kernels draw, to those over the whole slice, and back.

A basis anywhere in the slice flips a bit's phase error with the chance (1 - c) / 2, for the slice's contrast c. Whether
it does so belongs to the seed and the window's index. So a file stores one error, and a second flip gives the other.
An edit here would change what stored files give.
"""

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import kernel
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.block import PHASE_ERROR, TURNED_ERROR, UNTAGGED
from snsqkd.scenarios.settings import Settings
from snsqkd.scenarios.source import slice_means

_Word = np.uint32  # Numba widens each result to 64 bits. Cut back to 32, a vector holds twice as many


def flipped(settings: Settings, streams: Streams, windows: Column, flags: Column) -> Column:
    """The flags of these windows, with the errors of untagged pulses flipped where the slice's blur does so."""
    keys = streams.open(Purpose.BLUR).bit_generator.random_raw(2).astype(_Word)
    limit, found = _Word(round(2**31 * (1 - float(slice_means(settings, 1))))), np.empty_like(flags)
    _flip(keys[0], keys[1] | _Word(1), limit, np.ascontiguousarray(windows, np.uint64).view(_Word), flags, found)
    return found


@kernel
def _flip(key: _Word, high_key: _Word, limit: _Word, halves: Column, flags: Column, found: Column) -> None:
    """The index is scrambled as in MurmurHash3's last step. Unlike `uniform_at`, that needs only 32 bits.

    `halves` has the low 32 bits of each index, and then the high ones.
    """
    for k in range(len(flags)):
        word = _Word(halves[2 * k] + key + halves[2 * k + 1] * high_key)
        word = _Word(_Word(word ^ word >> 16) * _Word(0x85EBCA6B))
        word = _Word(_Word(word ^ word >> 13) * _Word(0xC2B2AE35))
        found[k] = _Word(word ^ word >> 16) < limit
    for k in range(len(flags)):  # apart, since a vector holds four times as many flags as words
        found[k] = flags[k] ^ (PHASE_ERROR + TURNED_ERROR) * (found[k] * flags[k] & UNTAGGED)
