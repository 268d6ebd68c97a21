"""How the `events` engine finds the few windows in which a detector may click.

Picture each registered photon and each dark count as a point. A window holds a Poisson number of points, whose mean
depends on its source pair, its phases and the drift. The *envelope* is a mean for each source pair that no window of
the run exceeds. Points are drawn at that mean, and `events_engine` later throws the surplus away.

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
from snsqkd.scenarios.drift_variables import GAIN, LOSS, Component, outer_range
from snsqkd.scenarios.settings import CHOICE_COUNT
from snsqkd.simulator.link import window_state

from .batch import BATCH
from .kernel_inputs import KernelInputs, cumulative

SEARCH_STARTS = 1024
_LONGEST_GAP = 2.0**62


class WindowKind(NamedTuple):
    """What is known of a window once it is a candidate, or once it is silent. The arrays are by source pair."""

    weights: Array  # the chance that a window has this pair and is of this kind
    thresholds: Array  # the weights, scaled to 1 and added up
    search_start: Column  # for each of SEARCH_STARTS equal ranges of a uniform number, the first pair that it can give
    point_rate: Array  # the envelope; zeros for silent windows
    one_point: Array  # the chance of exactly one point, given at least one
    dark_rate_1: float  # the first detector's dark counts, as a mean number of points
    dark_rate_2: float


class Envelope(NamedTuple):
    """The two kinds of window, and the chance that a window is a candidate."""

    candidate_chance: float
    candidates: WindowKind
    silent: WindowKind


def envelope_of(inputs: KernelInputs, pair_chances: Array, parts: list[Component], windows: int) -> Envelope:
    """For a run of this many windows, under the drift patterns `parts`."""
    least, brightest = outer_range(parts, windows)
    brightest[:GAIN] += inputs.patterning.max(axis=1).ravel()
    brightest[LOSS : LOSS + 2] = least[LOSS : LOSS + 2]
    rate = point_rates(inputs, brightest)
    candidates = _window_kind(inputs, pair_chances * -np.expm1(-rate), rate)
    silent = _window_kind(inputs, pair_chances * np.exp(-rate), np.zeros_like(rate))
    return Envelope(min(float(candidates.weights.sum()), 1.0), candidates, silent)


def point_rates(inputs: KernelInputs, deviations: Array) -> Array:
    """For each source pair, the mean points at these drift values if all light met the better detector."""
    arriving, optics = np.empty((2, CHOICE_COUNT)), inputs.optics
    _fill_arriving(inputs, np.ascontiguousarray(deviations), arriving)
    light = np.add.outer(*arriving).ravel() * max(optics.efficiency_1, optics.efficiency_2)
    return np.asarray(light - math.log1p(-optics.dark_1) - math.log1p(-optics.dark_2))


@kernel
def _fill_arriving(inputs: KernelInputs, deviations: Array, arriving: Array) -> None:
    """The mean photons that reach Charlie, by [side, choice]."""
    state = window_state(inputs.sources, inputs.optics, deviations, True)
    for choice in range(CHOICE_COUNT):
        arriving[0, choice] = state.alice[choice] * state.alice.eta
        arriving[1, choice] = state.bob[choice] * state.bob.eta


def _window_kind(inputs: KernelInputs, weights: Array, rate: Array) -> WindowKind:
    thresholds = cumulative(weights)
    starts = np.searchsorted(thresholds, np.arange(SEARCH_STARTS) / SEARCH_STARTS, side="right").astype(np.uint8)
    one_point = np.divide(rate, np.expm1(rate), out=np.ones_like(rate), where=rate > 0)
    dark_rates = (-math.log1p(-inputs.optics.dark_1), -math.log1p(-inputs.optics.dark_2))
    return WindowKind(weights, thresholds, starts, rate, one_point, *dark_rates)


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
        for k, _ in enumerate(found[first : first + BATCH]):
            window += int(gaps[k]) + 1
            if window > stop:
                return first + k
            found[np.uint64(first + k)] = window - 1
    return len(found)
