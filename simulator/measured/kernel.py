"""The kernel that works out windows under Eve's own measurements, for both event-level engines.

Until then a window's word holds its source pair, its photons or UNDRAWN, and in place of the flags Eve's turn.
"""

import math
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arithmetic import exponential, phasor
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.events.block import BOB_ALONE, FIRST, SECOND, WEAK_PAIR
from snsqkd.scenarios.settings import TURN
from snsqkd.simulator.event_level.batch import BATCH, Batch
from snsqkd.simulator.event_level.flags import truth_flags, with_causes
from snsqkd.simulator.event_level.kernel_inputs import KernelInputs
from snsqkd.simulator.event_level.light import OpenWindows, start_batch, state_at
from snsqkd.simulator.event_level.rows import CELL_SHIFT, FLAG_SHIFT, outcome_word
from snsqkd.simulator.link import draw_poisson, untagged_chance

UNDRAWN = 255
_UNIFORMS = 4
_PHOTONS, _CLICK, _TAG, _ERROR = range(_UNIFORMS)  # what each uniform number of a window decides


class Measurements(NamedTuple):
    """Eve's measurements as the kernel reads them. The first axis is her turn."""

    matrices: Column  # [n, k, l, detector]: F_n and S_n, over the roots of k! (n - k)! l! (n - l)!
    ceilings: Array  # [pair, n]: of the chance that the pair holds n photons and is heralded
    of_photon: Array  # [clicks, row of `Batch.of_photon`]


@kernel
def measure(inputs: KernelInputs, eve: Measurements, opened: OpenWindows, batch: Batch) -> None:
    """Give each window the word of its outcome."""
    for start in range(0, len(opened.windows), BATCH):
        words = opened.words[start : start + BATCH]
        start_batch(inputs, opened, start, _UNIFORMS, batch)
        for k in range(len(words)):
            _announce(eve, inputs.optics.phase_levels or UNDRAWN, words[k], batch, k)
        for k in range(BATCH):
            batch.flags[k] = with_causes(_flags(inputs, batch, k), batch.photon_clicks[k], 0)
        for k in range(len(words)):
            words[k] = outcome_word(batch.pair[k], batch.photons[k], batch.flags[k])


@inlined
def _announce(eve: Measurements, levels: int, word: int, batch: Batch, k: int) -> None:
    """A window that was drawn with n photons at the ceiling is heralded with its true chance over that ceiling."""
    turn, n, empty = np.uint64(word >> FLAG_SHIFT), int(word >> CELL_SHIFT & 255), batch.empty_chance[k]
    mu_a, mu_b, first, second = batch.mu_a[k], batch.mu_b[k], 0.0, 0.0
    if n == UNDRAWN:
        n, ceiling = draw_poisson(batch.uniform[_PHOTONS, k], mu_a + mu_b, 0, empty), empty
        for count in range(1, n + 1):
            ceiling *= (mu_a + mu_b) / count
    else:
        ceiling = eve.ceilings[turn, np.uint64(batch.pair[k]), np.uint64(n)]
    if n < eve.matrices.shape[1]:
        matrices = eve.matrices[turn, np.uint64(n)]
        if batch.pair[k] == WEAK_PAIR or n >= levels:
            first, second = _at_phase(matrices, n, batch, k)
        else:  # a phase that is never announced averages out, and leaves the diagonal
            power = 1.0
            for row in range(n + 1):
                entries = matrices[np.uint64(row), np.uint64(row)]
                first, second = first * mu_b + entries[0].real * power, second * mu_b + entries[1].real * power
                power *= mu_a
    u = batch.uniform[_CLICK, k] * ceiling
    is_first, is_either = u < empty * first, u < empty * (first + second)
    clicks = FIRST * is_first + SECOND * (is_either > is_first)
    batch.photons[k], batch.photon_clicks[k] = n, clicks
    for row in range(len(batch.of_photon)):
        batch.of_photon[row, k] = eve.of_photon[turn, np.uint64(clicks), row]


@inlined
def _at_phase(matrices: Column, n: int, batch: Batch, k: int) -> tuple[float, float]:
    """<psi|F_n|psi> and <psi|S_n|psi>, but for the factor exp(-mu_a - mu_b). Both sums follow Horner's rule."""
    theta = 2 * math.pi / TURN * (batch.phases[0, k] - batch.phases[1, k])
    alice = math.sqrt(batch.mu_a[k]) * phasor(theta)
    bob, first, second, left = math.sqrt(batch.mu_b[k]), 0j, 0j, 1 + 0j
    for row in range(n + 1):
        one, other, right = 0j, 0j, 1 + 0j
        for column in range(n + 1):
            one, other = one * bob + matrices[row, column, 0] * right, other * bob + matrices[row, column, 1] * right
            right *= alice
        first, second = first * bob + left * one, second * bob + left * other
        left *= alice.conjugate()
    return first.real, second.real


@inlined
def _flags(inputs: KernelInputs, batch: Batch, k: int) -> int:
    """The drawn flags of `event_level.flags`."""
    by_bob, is_single = batch.pair[k] == BOB_ALONE, batch.photons[k] == 1
    table, state = batch.of_photon, state_at(batch, k)
    alice, bob = batch.mu_a[k] * table[0, k], batch.mu_b[k] * table[1, k]
    own = (bob if by_bob else alice) / (alice + bob) if is_single else 1.0  # that no photon leaked from the other
    # By the paper's Eq. (2), an untagged photon's odds are those of the weak decoys. The other side must leak none.
    a, b = state.alice.mu_1 * exponential(state.alice.not_sending - state.bob.not_sending), state.bob.mu_1
    size = 2 * math.sqrt(a * b) / (a * table[2, k] + b * table[3, k]) if is_single else 0.0
    untagged = untagged_chance(inputs.sources, state, by_bob, batch.photons[k])
    numbers = batch.uniform[_TAG, k], batch.uniform[_ERROR, k]
    return truth_flags(batch.pair[k], batch.photons[k], untagged, own, size * table[4, k], size * table[5, k], numbers)
