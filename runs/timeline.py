"""What an event file shows over time and over phase, for the report."""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.events.block import BOTH, FIRST, SECOND
from snsqkd.events.reader import EventReader
from snsqkd.events.tallies import slice_of
from snsqkd.scenarios.settings import NOT_SENDING, TURN, public_settings

_STRETCHES, _PHASE_BINS = 60, 32


class Timeline(NamedTuple):
    """Counts in equal stretches of the run, and the weak pair's single clicks by phase difference."""

    edges: Column
    heralded: Column
    raw_bits: Column
    raw_errors: Column
    x_heralded: Column
    x_errors: Column
    fringe: Column  # [detector, bin], with bin k centred on k / 32 of a turn


def timeline_of(events: EventReader) -> Timeline:
    windows, limit = events.scenario.windows, int(public_settings(events.scenario).slice_limit)
    stretches = min(_STRETCHES, windows)
    edges = np.array([windows * k // stretches for k in range(stretches + 1)], np.uint64)
    series, fringe = np.zeros((5, stretches), np.int64), np.zeros((BOTH + 1) * _PHASE_BINS, np.int64)
    for block in events.blocks():
        single, weak = (block.clicks == FIRST) | (block.clicks == SECOND), block.has_phases
        raw = single & (block.alice >= NOT_SENDING) & (block.bob >= NOT_SENDING)
        right, x_windows = slice_of(block.alice_phase, block.bob_phase, limit), block.window[weak]
        in_x = single[weak] & (right > 0)
        chosen = [block.window[mask] for mask in (single, raw, raw & (block.alice == block.bob))]
        chosen += [x_windows[in_x], x_windows[in_x & (block.clicks[weak] != right)]]
        series += [np.diff(np.searchsorted(times, edges)) for times in chosen]
        turns = (block.alice_phase - block.bob_phase) / TURN
        place = block.clicks[weak].astype(int) * _PHASE_BINS + np.round(turns * _PHASE_BINS).astype(int) % _PHASE_BINS
        fringe += np.bincount(place, minlength=len(fringe))
    heralded, raw_bits, raw_errors, x_heralded, x_errors = series
    by_detector = fringe.reshape(-1, _PHASE_BINS)[FIRST : SECOND + 1]
    return Timeline(edges.astype(float), heralded, raw_bits, raw_errors, x_heralded, x_errors, by_detector)
