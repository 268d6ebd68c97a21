"""The link's state in a batch of windows, worked out in loops that use vector instructions.

A batch is one NumPy record. Its fields lie at fixed offsets, so the compiler can see that they do not overlap.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.compute.uniforms import LANES_FIELD, fill_uniform, seeded_record
from snsqkd.scenarios.drift_variables import VARIABLES
from snsqkd.scenarios.settings import TURN
from snsqkd.simulator.link import Arm, Optics, WindowState, cosine, detected_means, window_state

from .drift import BATCH, fill_drift
from .kernel_inputs import KernelInputs

UNIFORMS = 7
_LAYOUT = np.dtype(
    [
        LANES_FIELD,
        ("uniform", float, (UNIFORMS, BATCH)),  # fresh for each batch
        ("index", float, BATCH),
        ("work", float, BATCH),
        ("drift", float, (VARIABLES, BATCH)),
        ("alice", float, (len(Arm._fields), BATCH)),
        ("bob", float, (len(Arm._fields), BATCH)),
        ("phase", float, BATCH),
        ("outlier", np.int64, BATCH),
    ]
    # The engines keep their intermediate results here too.
    + [(name, np.int64, BATCH) for name in ("alice_choice", "bob_choice", "pair", "photons", "lit", "dark", "flags")]
    + [("packed", np.uint64, BATCH)]
    + [(name, float, BATCH) for name in ("alice_phase", "bob_phase", "jitter", "mu_a", "mu_b", "first", "second")]
)


class Given(NamedTuple):
    """Source pairs that are already drawn: each window's own, and that of the window before."""

    pairs: Column
    previous: Column


NOT_GIVEN = Given(np.empty(0, np.uint8), np.empty(0, np.uint8))


def new_batch(rng: np.random.Generator) -> Any:
    return seeded_record(_LAYOUT, rng)


@kernel
def prepare(inputs: KernelInputs, windows: Column, previous: Column, uniforms: int, batch: Any) -> None:
    """Fill the batch for up to BATCH windows, with this many uniform numbers for each.

    `previous` has the source pair of the window before each, or is empty when that does not matter.
    """
    for row in range(uniforms):
        fill_uniform(batch, row)
    for k in range(len(windows)):
        batch.index[k] = np.int64(windows[k])
    fill_drift(inputs.drift, batch)
    for k in range(len(previous)):
        for source in range(3):
            batch.drift[source, k] += inputs.patterning[0, previous[k] // 5, source]
            batch.drift[3 + source, k] += inputs.patterning[1, previous[k] % 5, source]
    if inputs.optics.loss_drifts:  # two copies of the loop, so that the usual one has no exponential
        _fill_link(inputs, True, batch)
    else:
        _fill_link(inputs, False, batch)


@inlined
def _fill_link(inputs: KernelInputs, loss_drifts: bool, batch: Any) -> None:
    for k in range(BATCH):
        state = window_state(inputs.sources, inputs.optics, batch.drift[:, k], loss_drifts)
        _store(state.alice, batch.alice, k)
        _store(state.bob, batch.bob, k)
        batch.phase[k], batch.outlier[k] = state.phase, state.outlier


@inlined
def _store(arm: Arm, table: Any, k: int) -> None:
    table[0, k], table[1, k], table[2, k], table[3, k], table[4, k], table[5, k] = arm


@inlined
def _arm(table: Any, k: int) -> Arm:
    return Arm(table[0, k], table[1, k], table[2, k], table[3, k], table[4, k], table[5, k])


@inlined
def state_at(batch: Any, k: int) -> WindowState:
    """The link in the batch's k-th window. batch.alice[choice, k] is the intensity of one choice alone."""
    return WindowState(_arm(batch.alice, k), _arm(batch.bob, k), batch.phase[k], batch.outlier[k] != 0)


@inlined
def find_means(rng: np.random.Generator, optics: Optics, b: Any) -> None:
    """From the chosen intensities and phases: the mean number of photons that each detector registers."""
    for k in range(BATCH if optics.jitter else 0):
        b.jitter[k] = optics.jitter * rng.standard_normal()
    for k in range(BATCH):
        state, theta = state_at(b, k), 2 * math.pi / TURN * (b.alice_phase[k] - b.bob_phase[k])
        x_a, x_b = b.mu_a[k] * state.alice.eta, b.mu_b[k] * state.bob.eta
        b.first[k], b.second[k] = detected_means(optics, x_a, x_b, cosine(theta + state.phase + b.jitter[k]))
