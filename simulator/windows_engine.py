"""The `windows` engine: the five steps of the model, for every window. It is the reference for `events`."""

import math
from typing import Any

import numpy as np

from snsqkd.compute.arithmetic import exponential
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, FIRST, SECOND
from snsqkd.scenarios.settings import SENDING

from .event_level.batch import UNIFORMS, Given, find_means, prepare, state_at
from .event_level.drift import BATCH
from .event_level.kernel_inputs import KernelInputs
from .event_level.rows import Rows, complete_row
from .event_level.tags import drawn_flags, with_causes
from .link import WindowState, draw_poisson, eve_passes, phase_from, virtual_signal


@kernel
def simulate_windows(
    rng: np.random.Generator,
    inputs: KernelInputs,
    choices: Array,
    windows: Column,
    given: Given,
    keep_silent: bool,
    b: Any,
    rows: Rows,
) -> None:
    """Fill `rows` for these windows, a batch `b` at a time. `choices` has each side's cumulative probabilities."""
    optics, through, u = inputs.optics, inputs.photon_pass[0], b.uniform
    for start in range(0, len(windows), BATCH):
        some = windows[start : start + BATCH]
        prepare(inputs, some, given.previous[start : start + BATCH], UNIFORMS, b)
        # 1. Each side chooses a source and a phase.
        _choose(u[0], choices[0], b.alice_choice)
        _choose(u[1], choices[1], b.bob_choice)
        for k, drawn in enumerate(given.pairs[start : start + BATCH]):
            b.alice_choice[k], b.bob_choice[k] = drawn // 5, drawn % 5
        for k in range(BATCH):
            b.alice_phase[k] = phase_from(u[2, k], optics.phase_levels)
            b.bob_phase[k] = phase_from(u[3, k], optics.phase_levels)
        # 2. The intensities have drifted.
        for k in range(BATCH):
            b.mu_a[k], b.mu_b[k] = b.alice[b.alice_choice[k], k], b.bob[b.bob_choice[k], k]
        for k in range(BATCH):
            b.work[k] = exponential(-b.mu_a[k] - b.mu_b[k])
        find_means(rng, optics, b)
        for k in range(len(some)):
            # 3. The pair holds a Poisson number of photons, and Eve may block it.
            mean, lit = b.mu_a[k] + b.mu_b[k], 0
            photons = draw_poisson(u[4, k], mean, 0, b.work[k])
            if photons and eve_passes(rng, inputs.photon_pass, photons):
                # 4. Each photon reaches the first detector or the second, or is lost.
                for _ in range(photons):
                    fate = rng.random() * mean
                    if fate < b.first[k] + b.second[k]:
                        lit |= FIRST if fate < b.first[k] else SECOND
            # 5. Each detector also fires in the dark.
            dark = FIRST * (u[5, k] < optics.dark_1) | SECOND * (u[6, k] < optics.dark_2)
            clicks = lit | dark

            pair, kept, row = 5 * b.alice_choice[k] + b.bob_choice[k], clicks != 0 or keep_silent, rows.used[0]
            if kept:
                rows.window[row], rows.alice[row], rows.bob[row] = some[k], b.alice_choice[k], b.bob_choice[k]
                rows.photons[row], rows.clicks[row], rows.flags[row] = photons, clicks, with_causes(0, lit, dark)
                if pair in (ALICE_ALONE, BOB_ALONE):
                    state, by_bob = state_at(b, k), pair == BOB_ALONE
                    untagged = 1.0 if _is_untagged(rng, inputs, state, by_bob, photons) else 0.0
                    rows.flags[row] |= drawn_flags(inputs, through, state, by_bob, photons, lit, rng.random(), untagged)
                rows.used[0] += 1
            complete_row(rows, kept, pair, b.alice_phase[k], b.bob_phase[k], inputs.slice_limit)


@inlined
def _choose(u: Array, thresholds: Array, choice: Column) -> None:
    choice[:] = 0
    for threshold in thresholds[:SENDING]:
        for k in range(BATCH):
            choice[k] += u[k] >= threshold


@inlined
def _is_untagged(
    rng: np.random.Generator, inputs: KernelInputs, state: WindowState, by_bob: bool, photons: int
) -> bool:
    """Virtual protocol 2, acted out: the virtual source also emitted what its attenuator absorbed."""
    mu, virtual, share = virtual_signal(inputs.sources, state, by_bob)
    if state.outlier or not 0 < virtual < 700:
        return False
    absorbed = draw_poisson(rng.random(), virtual - mu, 0, math.exp(mu - virtual))
    return photons + absorbed == 1 and rng.random() < share / (virtual * math.exp(-virtual))
