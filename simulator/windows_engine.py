"""The `windows` engine: the five steps of the model, for every window. It is the reference for `events`."""

import math

import numpy as np

from snsqkd.compute.arithmetic import exponential
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, FIRST, SECOND, WEAK_PAIR
from snsqkd.events.kernel_pairs import alice_choice, bob_choice, pair_of

from .event_level.batch import BATCH, Batch, new_batch
from .event_level.flags import drawn_flags, with_causes
from .event_level.kernel_inputs import KernelInputs
from .event_level.light import DrawnPairs, FibrePhase, interfere, start_batch, state_at
from .event_level.rows import ROW_COUNT, RowBuffer, add_phases
from .link import WindowState, draw_poisson, pass_chance, phase_from, virtual_signal

_UNIFORMS = 7
# What each uniform number of a window decides.
_ALICE_CHOICE, _BOB_CHOICE, _ALICE_PHASE, _BOB_PHASE, _PHOTONS, _DARK_1, _DARK_2 = range(_UNIFORMS)


def simulate_windows(
    rng: np.random.Generator,
    inputs: KernelInputs,
    thresholds: Array,
    windows: Column,
    drawn: DrawnPairs,
    fibre_phase: FibrePhase,
    keep_silent: bool,
    rows: RowBuffer,
) -> None:
    """Fill `rows` for these windows. `thresholds` has each side's cumulative probabilities of its choices."""
    _simulate(rng, inputs, thresholds, windows, drawn, fibre_phase(windows), keep_silent, new_batch(rng), rows)


@kernel
def _simulate(
    rng: np.random.Generator,
    inputs: KernelInputs,
    thresholds: Array,
    windows: Column,
    drawn: DrawnPairs,
    fibre_phases: Array,
    keep_silent: bool,
    batch: Batch,
    rows: RowBuffer,
) -> None:
    optics, single_pass, u = inputs.optics, inputs.photon_pass[0], batch.uniform
    for start in range(0, len(windows), BATCH):
        some = windows[start : start + BATCH]
        start_batch(inputs, some, drawn.previous[start : start + BATCH], _UNIFORMS, batch)
        # 1. Each side chooses a source and a phase.
        _choose(u[_ALICE_CHOICE], thresholds[0], batch.alice_choice)
        _choose(u[_BOB_CHOICE], thresholds[1], batch.bob_choice)
        for k, pair in enumerate(drawn.own[start : start + BATCH]):
            batch.alice_choice[k], batch.bob_choice[k] = alice_choice(pair), bob_choice(pair)
        for k in range(BATCH):
            batch.alice_phase[k] = phase_from(u[_ALICE_PHASE, k], optics.phase_levels)
            batch.bob_phase[k] = phase_from(u[_BOB_PHASE, k], optics.phase_levels)
        # 2. The intensities have drifted.
        for k in range(BATCH):
            batch.mu_a[k], batch.mu_b[k] = batch.alice[batch.alice_choice[k], k], batch.bob[batch.bob_choice[k], k]
        for k in range(BATCH):
            batch.empty_chance[k] = exponential(-batch.mu_a[k] - batch.mu_b[k])
        interfere(rng, optics, fibre_phases[start : start + BATCH], batch)
        for k in range(len(some)):
            # 3. The pair holds a Poisson number of photons, and Eve may block it.
            mean, photon_clicks = batch.mu_a[k] + batch.mu_b[k], 0
            photons = draw_poisson(u[_PHOTONS, k], mean, 0, batch.empty_chance[k])
            if photons and rng.random() < pass_chance(inputs.photon_pass, photons):
                # 4. Each photon reaches the first detector or the second, or is lost.
                for _ in range(photons):
                    fate = rng.random() * mean
                    if fate < batch.mean_1[k] + batch.mean_2[k]:
                        photon_clicks |= FIRST if fate < batch.mean_1[k] else SECOND
            # 5. Each detector also fires in the dark.
            dark_clicks = FIRST * (u[_DARK_1, k] < optics.dark_1) | SECOND * (u[_DARK_2, k] < optics.dark_2)
            clicks = photon_clicks | dark_clicks

            pair, kept = pair_of(batch.alice_choice[k], batch.bob_choice[k]), clicks != 0 or keep_silent
            if kept:
                row, flags = rows.filled[ROW_COUNT], 0
                if pair in (ALICE_ALONE, BOB_ALONE):
                    state, by_bob = state_at(batch, k), pair == BOB_ALONE
                    tag = 1.0 if _is_untagged(rng, inputs, state, by_bob, photons) else 0.0
                    numbers = rng.random(), rng.random()
                    flags = drawn_flags(inputs, single_pass, state, by_bob, photons, photon_clicks, numbers, tag)
                rows.window[row], rows.alice[row], rows.bob[row] = some[k], batch.alice_choice[k], batch.bob_choice[k]
                rows.photons[row], rows.clicks[row] = photons, clicks
                rows.flags[row] = with_causes(flags, photon_clicks, dark_clicks)
                rows.filled[ROW_COUNT] += 1
            else:
                rows.silent[pair] += 1
            if pair == WEAK_PAIR:
                add_phases(rows, kept, batch.alice_phase[k], batch.bob_phase[k], inputs.slice_limit)


@inlined
def _choose(u: Array, thresholds: Array, choice: Column) -> None:
    """A choice is the number of thresholds that its uniform number reaches. The last one is 1."""
    choice[:] = 0
    for threshold in thresholds[:-1]:
        for k in range(BATCH):
            choice[k] += u[k] >= threshold


@inlined
def _is_untagged(
    rng: np.random.Generator, inputs: KernelInputs, state: WindowState, by_bob: bool, photons: int
) -> bool:
    """The paper's virtual protocol 2, acted out: the virtual source also emitted what its attenuator absorbed."""
    mu, virtual, share = virtual_signal(inputs.sources, state, by_bob)
    if state.outlier or not 0 < virtual < 700:
        return False
    absorbed = draw_poisson(rng.random(), virtual - mu, 0, math.exp(mu - virtual))
    return photons + absorbed == 1 and rng.random() < share / (virtual * math.exp(-virtual))
