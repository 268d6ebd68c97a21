"""Phase tracking: the reference clicks of any interval, Charlie's estimates, and their way into a block.

A run has far more reference clicks than events. Each interval's come from its own place in one stream, so only the
intervals that hold a pair of weak decoys are drawn, and an export can draw any other later.

With continuous phases, the engines' kernels never see the fibres' phase phi. The difference theta is uniform, so
theta + phi is too. A kernel draws that sum, and `with_fibre` takes phi out of it in the few rows that announce their
phases. A modulator's steps cannot be shifted like that, so with `phase_levels` the kernels are given phi.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arithmetic import phasor
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.compute.uniforms import uniform_at
from snsqkd.events.block import Block
from snsqkd.events.slices import estimate_from, in_parts
from snsqkd.scenarios.keys import Charlie
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.timing import frames_per_interval, intervals_of

from .fibre_phase import Fibre, PhaseWalk, piece_at
from .link import draw_poisson

SET_PHASES = np.arange(4) * (np.pi / 2)  # the differences b of the reference pulses
_PARTS_AT_ONCE = 2**18
_PLACES = 64  # in the stream, for each count. Drawing one nearly always takes two


class _Interval(NamedTuple):
    """The layout of an interval, in slots. It is cut into parts, within which the patterns' phase is constant."""

    slots: int
    part_slots: int
    frame_slots: int
    reference_slots: int


class Reference(NamedTuple):
    """The reference pulses of a tracked link. `clicks` is R, the mean number in an interval, and `visibility` is V."""

    fibre: Fibre
    frames: int  # in an interval
    clicks: float
    visibility: float

    @staticmethod
    def of(scenario: Scenario) -> "Reference":
        assert scenario.tracking is not None
        fibre, frames = Fibre.of(scenario), frames_per_interval(scenario)
        clicks = scenario.tracking.reference_clicks_hz * frames * fibre.frame.duration_s
        clicks *= not scenario.eve.measurement  # Eve then announces none, and every estimate is 0
        return Reference(fibre, frames, clicks, mean_visibility(scenario.charlie))

    @property
    def parts(self) -> int:
        """Patterns may change from frame to frame."""
        return self.frames if self.fibre.patterns else 1

    def mean_phasors(self, intervals: Column) -> Array:
        """For each interval, the means of cos phi and sin phi over its reference slots."""
        frame, walk, found = self.fibre.frame, self.fibre.walk(), np.empty((len(intervals), 2))
        slots = self.frames * frame.slots
        layout = _Interval(slots, slots // self.parts, frame.slots, frame.reference_slots)
        for first in range(0, len(intervals), step := max(_PARTS_AT_ONCE // self.parts, 1)):
            some = intervals[first : first + step].astype(np.int64)
            frames = np.add.outer(some * self.frames, np.arange(self.parts))
            patterns = self.fibre.from_patterns(frames.ravel() * frame.signal_slots).reshape(frames.shape)
            _sum_phasors(walk, layout, some, patterns, found[first : first + step])
        return found / (self.frames * frame.reference_slots)

    def drawn_clicks(self, streams: Streams, intervals: Column) -> Column:
        """By [interval, set difference, detector]."""
        cosine, sine = self.visibility * self.mean_phasors(intervals).T
        fringe = np.stack([cosine, -sine, -cosine, sine], axis=-1)  # the mean of V cos(b + phi)
        means = self.clicks / 8 * np.maximum(np.stack([1 + fringe, 1 - fringe], axis=-1), 0)
        key = np.uint64(streams.open(Purpose.REFERENCE).bit_generator.random_raw())
        clicks = np.empty(means.shape, np.int64)
        _fill_poisson(key, intervals.astype(np.int64), means.reshape(-1, 8), clicks.reshape(-1, 8))
        return clicks


def mean_visibility(charlie: Charlie) -> float:
    """V, times what the phase's jitter leaves of it."""
    return (1 - 2 * charlie.misalignment) * math.exp(-(charlie.phase_jitter_rad**2) / 2)


def estimates_from(clicks: Column) -> Array:
    """phi' in radians, from `Reference.drawn_clicks`."""
    excess = clicks[..., 0] - clicks[..., 1]  # D_b
    return estimate_from(excess[:, 0] - excess[:, 2], excess[:, 3] - excess[:, 1])


def phase_for_kernels(scenario: Scenario, windows: Column) -> Array:
    """phi in these windows if the kernels need it, and otherwise nothing."""
    is_needed = scenario.has_fibre_phase and scenario.phase_levels
    return Fibre.of(scenario).phase(windows) if is_needed else np.empty(0)


def with_fibre(scenario: Scenario, streams: Streams, block: Block) -> Block:
    """A block as the kernels drew it, with the phases that Alice really set, and with Charlie's estimates."""
    windows = block.window[block.has_phases]
    if scenario.phase_levels is None:
        block = replace(block, alice_phase=block.alice_phase - in_parts(Fibre.of(scenario).phase(windows)))
    if scenario.tracking is None:
        return block
    intervals = intervals_of(scenario, windows)
    is_new = np.diff(intervals, prepend=-1) > 0
    estimates = estimates_from(Reference.of(scenario).drawn_clicks(streams, intervals[is_new]))
    return replace(block, estimate=in_parts(estimates)[np.cumsum(is_new) - 1])


@kernel
def _sum_phasors(walk: PhaseWalk, layout: _Interval, intervals: Column, patterns: Array, sums: Array) -> None:
    """Add exp(i phi) up over each interval's reference slots, in stretches over which phi is a straight line."""
    for k in range(len(intervals)):
        origin, slot, total = intervals[k] * layout.slots, 0, 0j
        while slot < layout.slots:
            phase, gain, passed = piece_at(walk, origin + slot)
            part, slots_left = slot // layout.part_slots, min((1 - passed) / walk.pieces_per_slot, layout.slots)
            stop = min(slot + max(math.ceil(slots_left), 1), (part + 1) * layout.part_slots)
            stretch = _reference_sum(layout, slot, stop, gain * walk.pieces_per_slot)
            total += phasor(phase + patterns[k, part]) * stretch
            slot = stop
        sums[k, 0], sums[k, 1] = total.real, total.imag


@inlined
def _reference_sum(layout: _Interval, start: int, stop: int, slope: float) -> complex:
    """The sum of exp(i slope (slot - start)) over the reference slots from `start` to before `stop`."""
    size, burst = layout.frame_slots, layout.reference_slots
    into_frame = start % size
    frames, rest = divmod(into_frame + stop - start, size)
    # Counted from the start of the first frame: whole frames, and the head of the next, less what lies before `start`.
    total = _geometric_sum(slope * size, frames) * _geometric_sum(slope, burst)
    if rest:
        total += phasor(slope * size * frames) * _geometric_sum(slope, min(rest, burst))
    if into_frame:
        total = (total - _geometric_sum(slope, min(into_frame, burst))) * phasor(-slope * into_frame)
    return total


@inlined
def _geometric_sum(angle: float, terms: int) -> complex:
    """The sum of exp(i angle k) for k from 0 to terms - 1."""
    half = angle / 2 - math.pi * np.rint(angle / (2 * math.pi))
    return phasor(half * (terms - 1)) * (math.sin(half * terms) / math.sin(half) if half else terms)


@kernel
def _fill_poisson(key: np.uint64, intervals: Column, means: Array, counts: Column) -> None:
    cells = means.shape[1]
    for k in range(len(intervals)):
        for cell in range(cells):
            counts[k, cell] = _poisson_at(key, (intervals[k] * cells + cell) * _PLACES, means[k, cell])


@inlined
def _poisson_at(key: np.uint64, place: int, mean: float) -> int:
    """A Poisson number from a place in a stream. NumPy's own cannot start at any place, and may change by release.

    A small mean is inverted. A large one uses Hörmann's transformed rejection (PTRS), whose constants these are.
    """
    if mean < 10:
        return draw_poisson(uniform_at(key, place), mean, 0, math.exp(-mean))
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform_at(key, place) - 0.5, uniform_at(key, place + 1)
        place, from_edge = place + 2, 0.5 - abs(u)
        if from_edge < 0.013 and v >= from_edge:
            continue
        count = math.floor((2 * a / from_edge + b) * u + mean + 0.43)
        if from_edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / from_edge**2 + b)
        if count >= 0 and math.log(height) <= count * math.log(mean) - mean - math.lgamma(count + 1):
            return count
