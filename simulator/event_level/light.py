"""The steps that both event-level engines take for a batch: the state of the link, and the light at the detectors."""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.compute.uniforms import fill_uniform
from snsqkd.events.kernel_pairs import alice_choice, bob_choice
from snsqkd.scenarios.drift.patterns import SOURCES
from snsqkd.scenarios.settings import TURN
from snsqkd.simulator.link import Arm, Optics, WindowState, cosine, detected_means, window_state

from .batch import BATCH, Batch
from .drift import fill_drift
from .kernel_inputs import KernelInputs

_SOURCE_COUNT = len(SOURCES)
_NO, _YES = cast(list[bool], np.array([False, True]))  # Numba would compile a helper once for each plain constant


class DrawnPairs(NamedTuple):
    """Source pairs that were drawn before the kernel runs: each window's own, and that of the window before.

    Only windows that depend on their neighbours need them. With NONE_DRAWN, the kernel draws the pairs.
    """

    own: Column
    previous: Column


NONE_DRAWN = DrawnPairs(np.empty(0, np.uint8), np.empty(0, np.uint8))
# Gives phi in some windows, in radians, or nothing if the kernels do not need it (see `simulator.tracking`).
FibrePhase = Callable[[Column], Array]


@kernel
def start_batch(inputs: KernelInputs, windows: Column, previous_pairs: Column, uniforms: int, batch: Batch) -> None:
    """For up to BATCH windows: draw this many uniform numbers for each, and work out the state of the link.

    `previous_pairs` has the source pair of the window before each, or is empty when there is no patterning.
    """
    for row in range(uniforms):
        fill_uniform(batch, row)
    for k in range(len(windows)):
        batch.index[k] = np.int64(windows[k])
    fill_drift(inputs.drift, batch)
    for k, pair in enumerate(previous_pairs):
        for source in range(_SOURCE_COUNT):
            batch.drift[source, k] += inputs.patterning[0, alice_choice(pair), source]
            batch.drift[_SOURCE_COUNT + source, k] += inputs.patterning[1, bob_choice(pair), source]
    if inputs.optics.loss_drifts:  # two copies of the loop, so that the usual one has no exponential
        _fill_link(inputs, _YES, batch)
    else:
        _fill_link(inputs, _NO, batch)


@inlined
def _fill_link(inputs: KernelInputs, loss_drifts: bool, batch: Batch) -> None:
    for k in range(BATCH):
        state = window_state(inputs.sources, inputs.optics, batch.drift[:, k], loss_drifts)
        _store_arm(state.alice, batch.alice, k)
        _store_arm(state.bob, batch.bob, k)
        batch.phase_drift[k], batch.outlier[k] = state.phase, state.outlier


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
    return WindowState(alice, bob, batch.phase_drift[k], batch.outlier[k] != 0)


@inlined
def interfere(rng: np.random.Generator, optics: Optics, fibre_phase: Array, batch: Batch) -> None:
    """From the chosen intensities and phases: the mean number of photons that each detector registers."""
    for k, phase in enumerate(fibre_phase):
        batch.added_phase[k] = phase
    if optics.jitter:
        for k in range(BATCH):
            batch.added_phase[k] = optics.jitter * rng.standard_normal() + (
                fibre_phase[k] if k < len(fibre_phase) else 0.0
            )
    for k in range(BATCH):
        state, theta = state_at(batch, k), 2 * math.pi / TURN * (batch.alice_phase[k] - batch.bob_phase[k])
        x_a, x_b = batch.mu_a[k] * state.alice.eta, batch.mu_b[k] * state.bob.eta
        fringe = cosine(theta + state.phase + batch.added_phase[k])
        batch.mean_1[k], batch.mean_2[k] = detected_means(optics, x_a, x_b, fringe)
