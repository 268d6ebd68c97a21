"""The steps that both event-level engines take for a batch: the state of the link, and the light at the detectors."""

import math
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arithmetic import exponential, phasor
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.compute.uniforms import fill_uniform
from snsqkd.scenarios.drift.patterns import SOURCES
from snsqkd.scenarios.drift.variables import PHASE
from snsqkd.scenarios.settings import CHOICE_COUNT, TURN
from snsqkd.simulator.link import Arm, Optics, WindowState, detected_means, window_state

from .batch import BATCH, Batch
from .drift import fill_drift
from .kernel_inputs import KernelInputs
from .rows import PAIR_BITS, fill_phases

_SOURCE_COUNT = len(SOURCES)


class OpenWindows(NamedTuple):
    """The windows that a kernel must work out. It replaces each one's open word with that of its outcome."""

    windows: Column
    words: Column
    previous_pairs: Column  # the source pair of the window before each, or nothing without patterning
    fibre_phases: Array  # phi in radians, or nothing if the kernels do not need it (see `simulator.tracking`)
    key: np.uint64  # of the numbers that belong to a window's index


@kernel
def start_batch(inputs: KernelInputs, opened: OpenWindows, start: int, uniforms: int, batch: Batch) -> None:
    """For up to BATCH windows from `start` on: draw this many uniform numbers each, find the link, and send pulses."""
    some = slice(start, start + BATCH)
    windows, words = opened.windows[some], opened.words[some]
    for row in range(uniforms):
        fill_uniform(batch, row)
    for k in range(len(windows)):
        batch.index[k] = windows[k]
    fill_drift(inputs.drift, batch)
    for k, pair in enumerate(opened.previous_pairs[some]):
        for source in range(_SOURCE_COUNT):
            batch.drift[source, k] += inputs.patterning[0, pair // CHOICE_COUNT, source]
            batch.drift[_SOURCE_COUNT + source, k] += inputs.patterning[1, pair % CHOICE_COUNT, source]
    for k in range(BATCH):
        state = window_state(inputs.sources, inputs.optics, batch.drift[:, k])
        _store_arm(state.alice, batch.alice, k)
        _store_arm(state.bob, batch.bob, k)
        batch.outlier[k] = state.outlier
    for k in range(len(words)):
        pair = batch.pair[k] = np.uint8(words[k] & PAIR_BITS)
        batch.mu_a[k], batch.mu_b[k] = batch.alice[pair // CHOICE_COUNT, k], batch.bob[pair % CHOICE_COUNT, k]
    for k in range(BATCH):
        batch.empty_chance[k] = exponential(-batch.mu_a[k] - batch.mu_b[k])
    fill_phases(opened.key, windows, inputs.optics.phase_levels, batch.phases)


@inlined
def _store_arm(arm: Arm, table: Array, k: int) -> None:
    table[0, k], table[1, k], table[2, k], table[3, k], table[4, k], table[5, k] = arm


@inlined
def _stored_arm(table: Array, k: int) -> Arm:
    return Arm(table[0, k], table[1, k], table[2, k], table[3, k], table[4, k], table[5, k])


@inlined
def state_at(batch: Batch, k: int) -> WindowState:
    """The link in the batch's k-th window."""
    alice, bob = _stored_arm(batch.alice, k), _stored_arm(batch.bob, k)
    return WindowState(alice, bob, batch.drift[PHASE, k], batch.outlier[k] != 0)


@inlined
def interfere(rng: np.random.Generator, optics: Optics, fibre_phase: Array, batch: Batch) -> None:
    """From the chosen intensities and phases: the mean number of photons that each detector registers."""
    for k in range(BATCH):
        batch.added_phase[k] = fibre_phase[k] if k < len(fibre_phase) else 0.0
    if optics.jitter:
        for k in range(BATCH):
            batch.added_phase[k] += optics.jitter * rng.standard_normal()
    for k in range(BATCH):
        state, theta = state_at(batch, k), 2 * math.pi / TURN * (batch.phases[0, k] - batch.phases[1, k])
        x_a, x_b = batch.mu_a[k] * state.alice.eta, batch.mu_b[k] * state.bob.eta
        fringe = phasor(theta + state.phase + batch.added_phase[k]).real
        batch.mean_1[k], batch.mean_2[k] = detected_means(optics, x_a, x_b, fringe)
