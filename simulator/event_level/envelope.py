"""How the `events` engine finds the few windows in which a detector may click.

Picture each dark count as a point, and each photon that has *arrived*: one that the better of the two detectors would
register. A window holds a Poisson number of points, whose mean depends on its source pair and the drift. The *envelope*
is a mean for each source pair that no window of the run exceeds. Points are drawn at that mean, and `events_engine`
later throws the surplus away.

A window with at least one point is a *candidate*. Every window has the same chance of being one, so the gaps between
candidates are geometric, and the engine jumps over them. The other windows are silent, and are only counted.
"""

import math
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arithmetic import logarithm
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import kernel
from snsqkd.compute.uniforms import Uniforms, fill_uniform, seeded_record
from snsqkd.scenarios.drift.variables import Component, pattern_limits
from snsqkd.scenarios.settings import CHOICE_COUNT
from snsqkd.simulator.link import WindowState

from .batch import BATCH
from .cells import Cells, divided_pairs, whole_pairs
from .extremes import extremes_of
from .kernel_inputs import KernelInputs
from .segments import narrowest_segments
from .thresholds import Link

_LONGEST_GAP = 2.0**62


class WindowKind(NamedTuple):
    """What is known of a window once it is a candidate, or once it is silent. The arrays are by source pair."""

    weights: Array  # the chance that a window has this pair and is of this kind
    point_rate: Array  # the envelope; zeros for silent windows
    one_point: Array  # the chance of exactly one point, given at least one
    cells: Cells


class Envelope(NamedTuple):
    """The two kinds of window, and the chance that a window is a candidate."""

    candidate_chance: float
    candidates: WindowKind
    silent: WindowKind
    parts: list[Component]  # the drift patterns under it

    def with_settled_cells(self, inputs: KernelInputs, windows: int) -> "Envelope":
        """The same, but faster for a run of this many windows. Making the cells takes some milliseconds."""
        kind, parts = self.candidates, self.parts
        segments, narrow = narrowest_segments(parts, windows, self.candidate_chance)
        links = [
            Link(inputs, *extremes_of(inputs, parts, limits), kind.point_rate.tolist(), kind.one_point.tolist())
            for limits in (pattern_limits(parts, windows), *narrow)
        ]
        return self._replace(candidates=kind._replace(cells=divided_pairs(kind.weights, segments, links, windows)))


def envelope_of(inputs: KernelInputs, pair_chances: Array, parts: list[Component], windows: int) -> Envelope:
    """For a run of this many windows, under the drift patterns `parts`."""
    rate = point_rates(inputs, extremes_of(inputs, parts, pattern_limits(parts, windows)).bright)
    candidates = _window_kind(pair_chances * -np.expm1(-rate), rate)
    silent = _window_kind(pair_chances * np.exp(-rate), np.zeros_like(rate))
    return Envelope(min(float(candidates.weights.sum()), 1.0), candidates, silent, parts)


def point_rates(inputs: KernelInputs, state: WindowState) -> Array:
    """The mean number of points, for each source pair."""
    alice, bob = (np.array(arm[:CHOICE_COUNT]) * arm.eta for arm in (state.alice, state.bob))
    return np.asarray(np.add.outer(alice, bob).ravel() * inputs.best_efficiency + sum(inputs.dark_rates))


def _window_kind(weights: Array, rate: Array) -> WindowKind:
    one_point = np.divide(rate, np.expm1(rate), out=np.ones_like(rate), where=rate > 0)
    return WindowKind(weights, rate, one_point, whole_pairs(weights))


def candidate_windows(rng: np.random.Generator, start: int, stop: int, chance: float) -> Column:
    """The candidates from `start` to before `stop`, when each window is one with this chance."""
    parts = [np.empty(0, np.uint64)]
    while start < stop and chance > 0:  # a second round is needed only when `found` turns out too short
        mean = (stop - start) * chance
        found = np.empty(int(mean + 3 * math.sqrt(mean)) + 16, np.uint64)
        scale = -1 / math.log1p(-chance) if chance < 1 else 0.0
        count = _jump(seeded_record(Uniforms, BATCH, rng), start, stop, scale, found)
        parts.append(found[:count])
        start = int(found[-1]) + 1 if count == len(found) else stop
    return parts[-1] if len(parts) <= 2 else np.concatenate(parts)


@kernel
def _jump(numbers: Uniforms, window: int, stop: int, scale: float, found: Column) -> int:
    """Fill `found` with candidates from `window` on, until it is full or `stop` is reached. Returns their number.

    A gap is an exponential number of mean `scale`, rounded down. Each is written over its own uniform number.
    """
    gaps = numbers.uniform[0]
    for first in range(0, len(found), BATCH):
        fill_uniform(numbers, 0)
        for k in range(BATCH):
            gaps[k] = min(-scale * logarithm(1 - gaps[k]), _LONGEST_GAP)
        some = found[first : first + BATCH]
        for k in range(len(some)):
            window += int(gaps[k]) + 1
            if window > stop:
                return first + k
            some[k] = window - 1
    return len(found)
