"""A sender's stored sequence of choices, which is played again and again: its entry in each window, and its offset."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from snsqkd.compute.arrays import Array, Column
from snsqkd.events.block import PAIRS, WEAK_PAIR, pair_of
from snsqkd.events.slices import slice_of
from snsqkd.files.tables.columns import Rows
from snsqkd.scenarios.exclusion import Kept
from snsqkd.scenarios.keys import Side
from snsqkd.scenarios.settings import TURN, Settings

_CHUNK, _MOST_COUNTED = 2**22, 2**30  # windows
_CLEAR = 6  # standard deviations


def light_of(side: Side, choices: Column) -> Array:
    """The nominal mean number of photons that reach Charlie."""
    return np.asarray(side.transmittance * np.array([0, side.mu_1, side.mu_2, 0, side.mu_z])[choices])


class StoredSequence:
    """Window i used the entry (i + `sequence_offset`) mod the number of entries."""

    def __init__(self, arm: str, side: Side, entries: Rows) -> None:
        self.arm, self.side, self.entries = arm, side, entries
        light = light_of(side, entries.columns["choice"])
        self._excess = ((light - light.mean()) / (light.std() or 1)).astype(np.float32)  # in standard deviations

    def entry(self, windows: Column) -> Column:
        return np.asarray((windows + (self.side.sequence_offset or 0)) % len(self.entries))

    def rows(self, windows: Column) -> Rows:
        """What a log would have for these windows."""
        rows = self.entries[self.entry(windows)]
        return Rows(rows.path, rows.places, rows.columns | {"window": windows})

    def slip(self, clicked: Column) -> int | None:
        """What to add to the offset, so that the pulses in these windows are clearly brighter than the others.

        It is 0 if they are so already, and None if no offset stands out.
        """
        size, (entries, clicks) = len(self.entries), np.unique(self.entry(clicked), return_counts=True)
        spread = math.sqrt(max(float(clicks @ clicks) - len(clicked) ** 2 / size, 1))
        if clicks @ self._excess[entries] > _CLEAR * spread:
            return 0
        clicked_at = scipy.fft.rfft(np.bincount(entries, clicks, size).astype(float))
        sigmas = scipy.fft.irfft(clicked_at.conj() * scipy.fft.rfft(self._excess), size) / spread
        best, by_chance = int(sigmas.argmax()), math.sqrt(2 * math.log(size))
        return (best + size // 2) % size - size // 2 if sigmas[best] > max(by_chance + 2, 2 * sigmas[0]) else None


def windows_sent(sequences: Sequence[StoredSequence], kept: Kept, settings: Settings) -> Array | None:
    """How many kept windows had each source pair, and last how many were X windows. None if that takes too long.

    The two sequences repeat together, so each place in their common period is counted once, with its number of turns.
    """
    period = min(math.lcm(*(len(own.entries) for own in sequences)), int(kept.stops[-1]))
    if period > _MOST_COUNTED:
        return None
    whole_turns = int((kept.stops // period - kept.starts // period).sum())
    starts, stops, sent = np.sort(kept.starts % period), np.sort(kept.stops % period), np.zeros(PAIRS + 1)
    for start in range(0, period, _CHUNK):
        places = np.arange(start, min(start + _CHUNK, period))
        turns = whole_turns + np.searchsorted(starts, places, "right") - np.searchsorted(stops, places, "right")
        pairs = pair_of(*(own.entries.columns["choice"][own.entry(places)] for own in sequences))
        sent[:PAIRS] += np.bincount(pairs, turns, PAIRS)
        weak = pairs == WEAK_PAIR
        sent[PAIRS] += turns[weak] @ _in_slice([own.rows(places[weak]) for own in sequences], settings)
    return sent


def _in_slice(weak: list[Rows], settings: Settings) -> Array:
    """For pairs of weak decoys: 1 or 0. It is the slice's share where a phase is not known, or tracking moves it."""
    share = np.full(len(weak[0]), settings.slice_fraction)
    if settings.tracked or not all("turns" in rows.columns for rows in weak):
        return share
    difference, levels = weak[0].columns["turns"] - weak[1].columns["turns"], settings.phase_levels or TURN
    parts = np.rint(np.rint(np.nan_to_num(difference) * levels) / levels * TURN)
    return np.where(np.isnan(difference), share, slice_of(parts, settings) > 0)
