"""From a window to its time, and from a time to its window.

Time runs in slots of equal length, counted from the first slot of frame 0. A frame begins with its reference slots.
Its signal slots follow, and the rest is a gap. Only the signal slots are windows. A link without `[frame]` has frames
of one signal slot. Times are whole picoseconds, since a float would lose those after 2.5 hours.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Column

from .keys import Frame
from .model import Scenario

REFERENCE, SIGNAL, GAP = range(3)  # the kinds of slot


class Places(NamedTuple):
    """Where some times lie: the frame, the slot within it, that slot's kind, and its window, or -1 if it has none."""

    frame: Column
    slot: Column
    kind: Column
    window: Column


def frame_of(scenario: Scenario) -> Frame | None:
    """The scenario's frame, or else one of a single window. None when it has no clock at all."""
    if scenario.frame or scenario.clock_hz is None:
        return scenario.frame
    return Frame(slot_hz=scenario.clock_hz, slots=1, reference_slots=0, signal_slots=1)


def delays_ps(scenario: Scenario) -> Column:
    """How much later than a pulse's time Charlie's tag for it is, by the code of its clicks.

    One tag for both detectors, or for neither, counts as the first detector's.
    """
    first, second = (round(delay * 1e12) for delay in scenario.charlie.delays_s)
    return np.array([first, first, second, first])


def window_starts(frame: Frame, windows: Column) -> Column:
    """The time at which each window begins, rounded down."""
    return slot_starts(slots_of(frame, windows), frame.slot_hz)


def slots_of(frame: Frame, windows: Column) -> Column:
    """Each window's slot, counted from the start of the run."""
    index = windows.astype(np.int64)
    return index + index // frame.signal_slots * (frame.slots - frame.signal_slots) + frame.reference_slots


def frames_per_interval(scenario: Scenario) -> int:
    """An interval is the time for which one estimate of the fibres' phase holds."""
    assert scenario.frame is not None and scenario.tracking is not None
    return round(scenario.tracking.interval_s / scenario.frame.duration_s)


def windows_per_interval(scenario: Scenario) -> int:
    assert scenario.frame is not None
    return frames_per_interval(scenario) * scenario.frame.signal_slots


def intervals_of(scenario: Scenario, windows: Column) -> Column:
    """The interval of each window. Both count from 0."""
    return windows.astype(np.int64) // windows_per_interval(scenario)


def places_at(frame: Frame, picoseconds: Column) -> Places:
    """The slot in which each time lies. A time before frame 0 lies in a negative frame, and so in a negative window."""
    frames, slot = np.divmod(slots_at(picoseconds, frame.slot_hz), frame.slots)
    place = slot - frame.reference_slots
    kind = np.select([place < 0, place < frame.signal_slots], [REFERENCE, SIGNAL], GAP)
    return Places(frames, slot, kind, np.where(kind == SIGNAL, frames * frame.signal_slots + place, -1))


def slot_starts(slots: Column, slot_hz: float) -> Column:
    """floor(slot * 1e12 / slot_hz), exactly."""
    period = 10**12 / Fraction(slot_hz)
    whole, rest = divmod(period.numerator, period.denominator)
    index = slots.astype(np.int64)
    guess = (index * (rest / period.denominator)).astype(np.int64)
    # The products wrap around, but their difference is small, so it is exact.
    return np.asarray(index * whole + guess + (index * rest - guess * period.denominator) // period.denominator)


def slots_at(picoseconds: Column, slot_hz: float) -> Column:
    """The slot in which each time lies: the last whose start is not after it."""
    per_picosecond = slot_hz / 1e12
    slot = np.floor(picoseconds * per_picosecond).astype(np.int64)
    slot += np.floor((picoseconds - slot_starts(slot, slot_hz)) * per_picosecond).astype(np.int64)
    slot -= slot_starts(slot, slot_hz) > picoseconds
    return np.asarray(slot + (slot_starts(slot + 1, slot_hz) <= picoseconds))
