"""The `events` engine: it jumps from click to click, and is exact.

Registered photons and dark counts are Poisson points in each window. For each source pair their total rate
never exceeds an envelope that holds for the whole run. So points are drawn at the envelope's rate, which
makes the gaps between windows with any point (candidates) geometric. Each point then becomes a photon or a
dark count, or is thinned away, with the exact rates of that window and phase. The photons that were not
registered are an independent Poisson number, which completes the total that Eve's filter acts on.

A window without a point is silent. Its source pair is weighted by exp(-rate), and is only counted.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from snsqkd.compute.arithmetic import exponential, logarithm
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.compute.uniforms import LANES, SINGLE_ROW, fill_uniform, seeded_record
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, BOTH, FIRST, PAIRS, SECOND, WEAK_PAIR
from snsqkd.scenarios.drift_variables import GAIN, LOSS, Component, outer_range

from .event_level.batch import Given, find_means, new_batch, prepare, state_at
from .event_level.drift import BATCH
from .event_level.kernel_inputs import KernelInputs, cumulative
from .event_level.rows import Rows, complete_row
from .event_level.tags import drawn_flags, with_causes
from .link import Optics, WindowState, draw_poisson, eve_passes, phase_from, untagged_chance, window_state

_GUIDE = 1024
_LONGEST_GAP = 2.0**62
_ALICE, _BOB = np.divmod(np.arange(PAIRS, dtype=np.uint8), np.uint8(5))


class Envelope(NamedTuple):
    """A kind of window (candidate or not): by source pair, its weight, and the law of its points."""

    thresholds: Array  # cumulative probabilities of the pairs
    guide: Column  # where to start looking among the thresholds, for each of 1024 equal ranges
    rate: Array  # mean points in a window; zeros for windows without a point
    one_point: Array  # P(exactly one point | at least one)
    dark_1: float  # dark counts as Poisson rates
    dark_2: float


def envelope_rates(parts: list[Component], windows: int, inputs: KernelInputs) -> Array:
    """For each source pair, a rate of points that no window exceeds under these patterns."""
    low, high = outer_range(parts, windows)
    high[:GAIN] += inputs.patterning.max(axis=1).ravel()
    high[LOSS : LOSS + 2] = low[LOSS : LOSS + 2]
    return point_rates(inputs, high)


def point_rates(inputs: KernelInputs, deviations: Array) -> Array:
    """For each source pair, the rate of points at these variable values if all light met the better detector."""
    arriving, optics = np.empty((2, 5)), inputs.optics
    _arriving(inputs, np.ascontiguousarray(deviations), arriving)
    light = np.add.outer(*arriving).ravel() * max(optics.efficiency_1, optics.efficiency_2)
    return np.asarray(light - math.log1p(-optics.dark_1) - math.log1p(-optics.dark_2))


@kernel
def _arriving(inputs: KernelInputs, deviations: Array, out: Array) -> None:
    state = window_state(inputs.sources, inputs.optics, deviations, True)
    for choice in range(5):
        out[0, choice] = state.alice[choice] * state.alice.eta
        out[1, choice] = state.bob[choice] * state.bob.eta


def envelope(weights: Array, rate: Array, inputs: KernelInputs) -> Envelope:
    """Tables for drawing windows whose pairs have these weights."""
    thresholds = cumulative(weights)
    guide = np.searchsorted(thresholds, np.arange(_GUIDE) / _GUIDE, side="right").astype(np.uint8)
    one_point = np.divide(rate, np.expm1(rate), out=np.ones_like(rate), where=rate > 0)
    dark = (-math.log1p(-inputs.optics.dark_1), -math.log1p(-inputs.optics.dark_2))
    return Envelope(thresholds, guide, rate, one_point, *dark)


def candidate_windows(rng: np.random.Generator, start: int, stop: int, chance: float) -> Column:
    """The windows that hold a point, when each does with this chance."""
    parts = [np.empty(0, np.uint64)]
    while start < stop and chance > 0:
        mean = (stop - start) * chance
        found = np.empty(int(mean + 3 * math.sqrt(mean)) + 16, np.uint64)
        scale = -1 / math.log1p(-chance) if chance < 1 else 0.0
        count = _jump(seeded_record(SINGLE_ROW, rng), start, stop, scale, found)
        parts.append(found[:count])
        start = int(found[-1]) + 1 if count == len(found) else stop
    return parts[-1] if len(parts) <= 2 else np.concatenate(parts)


@kernel
def _jump(generator: Any, window: int, stop: int, scale: float, found: Column) -> int:
    for first in range(0, len(found), LANES):
        fill_uniform(generator, 0)
        for k in range(LANES):
            generator.uniform[0, k] = min(-scale * logarithm(1 - generator.uniform[0, k]), _LONGEST_GAP)
        for k, _ in enumerate(found[first : first + LANES]):
            window += int(generator.uniform[0, k]) + 1
            if window > stop:
                return first + k
            found[np.uint64(first + k)] = window - 1
    return len(found)


_PAIR, _PHASE, _POINTS, _FATE, _LOST, _TAG = range(6)  # what each uniform number of a window is used for


def resolve(
    rng: np.random.Generator,
    inputs: KernelInputs,
    kind: Envelope,
    windows: Column,
    given: Given,
    keep_silent: bool,
    rows: Rows,
) -> None:
    """Draw everything that happened in these windows, given their kind."""
    _resolve(rng, inputs, kind, windows, given, keep_silent, new_batch(rng), rows)


@kernel
def _resolve(
    rng: np.random.Generator,
    inputs: KernelInputs,
    kind: Envelope,
    windows: Column,
    given: Given,
    keep_silent: bool,
    b: Any,
    rows: Rows,
) -> None:
    for start in range(0, len(windows), BATCH):
        some = windows[start : start + BATCH]
        prepare(inputs, some, given.previous[start : start + BATCH], _TAG + 1, b)
        _draw_sources(rng, inputs.optics, kind, given.pairs[start : start + BATCH], b)
        find_means(rng, inputs.optics, b)
        _thin(rng, kind, b)
        _add_lost_photons(rng, inputs.photon_pass, b)
        _tag(inputs, b)
        _record(some, b, keep_silent, inputs.slice_limit, rows)


@inlined
def _record(windows: Column, b: Any, keep_silent: bool, slice_limit: int, rows: Rows) -> None:
    """Keep the rows with a click. A row's five bytes travel as one word, so that most loops are vector loops."""
    for k in range(BATCH):
        alice = b.pair[k] * 52 >> 8  # the pair divided by 5
        choices, truth = alice | (b.pair[k] - 5 * alice) << 8, b.photons[k] & 255 | b.flags[k] << 8
        b.packed[k] = b.lit[k] | b.dark[k] | choices << 8 | truth << 24
    first, count = rows.used[0], np.uint64(0)
    kept_windows = rows.window[first:]
    for k in range(len(windows)):
        word = b.packed[k]
        kept = (word & np.uint64(BOTH) != 0) | keep_silent
        kept_windows[count], b.packed[count] = windows[k], word
        count += np.uint64(kept)
        if not kept or b.pair[k] == WEAK_PAIR:
            complete_row(rows, kept, b.pair[k], b.alice_phase[k], b.bob_phase[k], slice_limit)
    rows.used[0] = stop = first + np.int64(count)
    for place, column in enumerate((rows.clicks, rows.alice, rows.bob, rows.photons, rows.flags)):
        part = column[first:stop]
        for k in range(len(part)):
            part[k] = b.packed[k] >> np.uint64(8 * place)


@inlined
def _draw_sources(rng: np.random.Generator, optics: Optics, kind: Envelope, pairs: Column, b: Any) -> None:
    """The source pair, its rate (in `work`) and the phases.

    Outside the weak pair only the phases' difference matters, so Bob's stays 0.
    """
    for k in range(BATCH):
        u = b.uniform[_PAIR, k]
        pair = np.uint64(kind.guide[np.uint32(u * _GUIDE)])
        while u >= kind.thresholds[pair]:
            pair += np.uint64(1)
        if k < len(pairs):
            pair = np.uint64(pairs[k])
        b.pair[k], b.mu_a[k], b.mu_b[k] = pair, b.alice[_ALICE[pair], k], b.bob[_BOB[pair], k]
        b.work[k] = kind.rate[pair]
        b.bob_phase[k] = phase_from(rng.random(), optics.phase_levels) if b.pair[k] == WEAK_PAIR else 0.0
    for k in range(BATCH):
        b.alice_phase[k] = phase_from(b.uniform[_PHASE, k], optics.phase_levels)


@inlined
def _thin(rng: np.random.Generator, kind: Envelope, b: Any) -> None:
    """Sort each window's points into photons, dark counts and nothing."""
    b.photons[:] = b.lit[:] = b.dark[:] = 0
    for k in range(BATCH):
        _sort_point(b.uniform[_FATE, k] * b.work[k] if b.work[k] > 0 else math.inf, kind, b, k)
    for k in range(BATCH):
        u, one_point = b.uniform[_POINTS, k], kind.one_point[np.uint64(b.pair[k])]
        if u >= one_point:
            for _ in range(1, draw_poisson(u, b.work[k], 1, one_point)):
                _sort_point(rng.random() * b.work[k], kind, b, k)


@inlined
def _sort_point(point: float, kind: Envelope, b: Any, k: int) -> None:
    light = b.first[k] + b.second[k]
    photon, in_first = point < light, point < b.first[k]
    dark_1, dark_2 = point < light + kind.dark_1, point < light + kind.dark_1 + kind.dark_2
    b.photons[k] += photon
    b.lit[k] |= FIRST * in_first + SECOND * (photon > in_first)
    b.dark[k] |= FIRST * (dark_1 > photon) + SECOND * (dark_2 > dark_1)


@inlined
def _add_lost_photons(rng: np.random.Generator, photon_pass: Array, b: Any) -> None:
    """Complete the photon number, and let Eve act on it."""
    for k in range(BATCH):  # Poisson inversion: the first four steps without a branch
        u, mean = b.uniform[_LOST, k], _lost_mean(b, k)
        term, lost = exponential(-mean), 0
        for photons in range(1, 5):
            u -= term
            lost += u >= 0
            term *= mean * (1 / photons)
        b.photons[k], b.uniform[_LOST, k], b.work[k] = b.photons[k] + lost, u, term
    for k in range(BATCH):
        if b.uniform[_LOST, k] >= 0:
            b.photons[k] += draw_poisson(b.uniform[_LOST, k], _lost_mean(b, k), 4, b.work[k]) - 4
    if len(photon_pass) > 1 or photon_pass[0] < 1:
        for k in range(BATCH):
            b.lit[k] *= eve_passes(rng, photon_pass, b.photons[k])


@inlined
def _lost_mean(b: Any, k: int) -> float:
    return float(max(b.mu_a[k] + b.mu_b[k] - b.first[k] - b.second[k], 0.0))


@inlined
def _tag(inputs: KernelInputs, b: Any) -> None:
    through, turned = inputs.photon_pass[0], False
    for k in range(BATCH):
        b.work[k] = untagged_chance(inputs.sources, state_at(b, k), b.pair[k] == BOB_ALONE, b.photons[k])
        turned |= b.phase[k] != 0
    if turned:  # two copies of the loop, so that the usual one has no cosines
        for k in range(BATCH):
            _tag_window(inputs, through, state_at(b, k), b, k)
    else:
        for k in range(BATCH):
            alice, bob, _, outlier = state_at(b, k)
            _tag_window(inputs, through, WindowState(alice, bob, 0.0, outlier), b, k)


@inlined
def _tag_window(inputs: KernelInputs, through: float, state: WindowState, b: Any, k: int) -> None:
    by_bob = b.pair[k] == BOB_ALONE
    flags = drawn_flags(inputs, through, state, by_bob, b.photons[k], b.lit[k], b.uniform[_TAG, k], b.work[k])
    b.flags[k] = with_causes(flags if by_bob | (b.pair[k] == ALICE_ALONE) else 0, b.lit[k], b.dark[k])
