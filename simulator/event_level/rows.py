"""How both event-level engines hold a window while they draw, which is as one *word*, and how words become rows.

    bits       once the outcome is known       before that
    0 to 7     the source pair                 the same
    8 to 15    the number of photons           the number of the window's cell,
    16 to 24   the drawn flags (see `flags`)   up to bit 30
    31         0                               OPEN

Some random numbers belong to a window's index, so that they can be read at any time and need not be kept: its two
phases, and the number by which `words_at` picks its word.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from snsqkd.compute.alias import AliasTable, alias_value
from snsqkd.compute.arrays import Column
from snsqkd.compute.columns import counted
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.compute.uniforms import uniform_at
from snsqkd.events.block import PAIRS, WEAK_PAIR
from snsqkd.scenarios.settings import CHOICE_COUNT
from snsqkd.simulator.link import phase_from

from .flags import BLOCKS_PREVIOUS, blocked, clicks_in

OPEN, PAIR_BITS, CELL_SHIFT, FLAG_SHIFT = 2**31, 255, 8, 16
_NUMBERS = 3
_ALICE_PHASE, _BOB_PHASE, _WORD = range(_NUMBERS)


class Rows(NamedTuple):
    """The columns of a `Block` that have an entry for each row. The flags are still the drawn ones."""

    window: Column
    clicks: Column
    alice: Column
    bob: Column
    photons: Column
    flags: Column


class WeakPairs(NamedTuple):
    """The visited windows in which both sides chose the weak decoy, whether or not they have a row."""

    windows: Column
    clicks: Column


@inlined
def outcome_word(pair: int, photons: int, flags: int) -> int:
    return pair | (photons & 255) << 8 | flags << FLAG_SHIFT


def pairs_in(words: Column) -> Column:
    return words.astype(np.uint8)


@lru_cache(maxsize=16)
def window_key(streams: Streams) -> np.uint64:
    """The key of one trial's numbers that belong to a window's index."""
    return np.uint64(streams.open(Purpose.EVENTS).bit_generator.random_raw())


@inlined
def _number_at(key: np.uint64, window: int, purpose: int) -> float:
    """One of the uniform numbers that belong to a window."""
    return uniform_at(key, _NUMBERS * window + purpose)


def words_at(table: AliasTable, key: np.uint64, windows: Column, rows: Column | int) -> Column:
    """A random word for each window, from its row of the table. A window gives the same whenever it is asked."""
    words = np.empty(len(windows), np.uint32)
    _fill_words(table, key, windows, np.full(len(windows), rows, np.uint8), words)
    return words


@kernel
def _fill_words(table: AliasTable, key: np.uint64, windows: Column, rows: Column, words: Column) -> None:
    for k in range(len(windows)):
        words[k] = alias_value(table, rows[k], _number_at(key, windows[k], _WORD))


def phases_at(key: np.uint64, windows: Column, levels: int) -> Column:
    """Alice's phases in these windows, and Bob's."""
    phases = np.empty((2, len(windows)), np.uint32)
    fill_phases(key, windows, levels, phases)
    return phases


@kernel
def fill_phases(key: np.uint64, windows: Column, levels: int, phases: Column) -> None:
    for side in (_ALICE_PHASE, _BOB_PHASE):
        for k in range(len(windows)):
            phases[side, k] = phase_from(_number_at(key, windows[k], side), levels)


def clicks_of(words: Column) -> Column:
    """The detectors that a photon or a dark count would fire."""
    clicks = np.empty(len(words), np.uint8)
    _fill_clicks(words, clicks)
    return clicks


@kernel
def _fill_clicks(words: Column, clicks: Column) -> None:
    for k in range(len(words)):
        clicks[k] = clicks_in(words[k] >> FLAG_SHIFT)


def recorded(windows: Column, words: Column, clicks: Column, *, dense: bool) -> tuple[Rows, Column, WeakPairs]:
    """The rows of the windows with a click, or of all if `dense`; the others by source pair; and the weak pairs.

    The three arrays are overwritten, which saves fetching new memory. One from a cluster may be read-only.
    """
    windows, words, clicks = (np.require(column, requirements="W") for column in (windows, words, clicks))
    quiet, weak = np.empty_like(clicks), WeakPairs(np.empty_like(windows), np.empty_like(clicks))
    count, weak_count = _pick_rows(windows, words, clicks, dense, quiet, weak)
    rows = Rows(windows[:count].view(np.uint64), clicks[:count], *(np.empty(count, np.uint8) for _ in range(4)))
    _unpack(words, rows)
    return rows, counted(quiet[: len(windows) - count], PAIRS), WeakPairs(*(own[:weak_count] for own in weak))


@kernel
def _pick_rows(
    windows: Column, words: Column, clicks: Column, dense: bool, quiet: Column, weak: WeakPairs
) -> tuple[int, int]:
    """Move the rows to the front, and list the other windows' pairs. To avoid a branch, each is written as both."""
    count = weak_count = np.uint64(0)
    for k in range(len(windows)):
        window, word, click = windows[k], words[k], clicks[k]
        windows[count], words[count], clicks[count] = window, word, click
        quiet[np.uint64(k) - count] = word & PAIR_BITS
        count += np.uint64((click != 0) | dense)
        if word & PAIR_BITS == WEAK_PAIR:
            weak.windows[weak_count], weak.clicks[weak_count] = window, click
            weak_count += np.uint64(1)
    return int(np.int64(count)), int(np.int64(weak_count))


@kernel
def _unpack(words: Column, rows: Rows) -> None:
    for k in range(len(rows.window)):
        word = words[k]
        rows.alice[k], rows.bob[k] = divmod(word & PAIR_BITS, CHOICE_COUNT)
        rows.photons[k], rows.flags[k] = word >> 8 & 255, word >> FLAG_SHIFT & 255


def look_ahead(rng: np.random.Generator, windows: Column, words: Column) -> None:
    """Block, in place, each window whose follower is listed and says so. It may be repeated when the list has grown."""
    coins = rng.bit_generator.random_raw(len(words) // 8 + 1).view(np.int8)
    _block(windows, words, (words[1:] & BLOCKS_PREVIOUS << FLAG_SHIFT) > 0, coins)


@kernel
def _block(windows: Column, words: Column, next_blocks: Column, coins: Column) -> None:
    for k in range(len(next_blocks)):
        flags, is_blocked = words[k] >> FLAG_SHIFT, next_blocks[k] & (windows[k + 1] == windows[k] + 1)
        words[k] ^= (flags ^ blocked(flags, coins[k] < 0)) << FLAG_SHIFT if is_blocked else 0
