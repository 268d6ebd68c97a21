"""The kernel that works out windows under Eve's own measurements, for both event-level engines.

Until then a window's word holds its source pair, its photons or UNDRAWN, and in place of the flags Eve's turn.
"""

import math
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arithmetic import exponential
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, FIRST, MISSED, PHASE_ERROR, SECOND, TURNED_ERROR, UNTAGGED
from snsqkd.scenarios.settings import TURN
from snsqkd.simulator.event_level.batch import BATCH, Batch
from snsqkd.simulator.event_level.flags import LEAKED, with_causes
from snsqkd.simulator.event_level.kernel_inputs import KernelInputs
from snsqkd.simulator.event_level.light import OpenWindows, send_pulses, start_batch, state_at
from snsqkd.simulator.event_level.rows import CELL_SHIFT, FLAG_SHIFT, outcome_word
from snsqkd.simulator.link import cosine, draw_poisson, untagged_chance

UNDRAWN = 255
_UNIFORMS = 4
_PHOTONS, _CLICK, _TAG, _ERROR = range(_UNIFORMS)  # what each uniform number of a window decides


class Measurements(NamedTuple):
    """Eve's measurements as the kernel reads them. The first axis is her turn."""

    matrices: Column  # [n, k, l, detector]: F_n and S_n, over the roots of k! (n - k)! l! (n - l)!
    ceilings: Array  # [pair, n]: of the chance that the pair holds n photons and is heralded
    of_photon: Array  # [clicks, side]: the chance of no click, the first and the second, for one photon from this side
    cross: Column  # (F_1 - S_1)[0, 1], at the slice's centre


@kernel
def measure(inputs: KernelInputs, eve: Measurements, opened: OpenWindows, batch: Batch) -> None:
    """Give each window the word of its outcome."""
    for start in range(0, len(opened.windows), BATCH):
        windows, words = opened.windows[start : start + BATCH], opened.words[start : start + BATCH]
        start_batch(inputs, windows, opened.previous_pairs[start : start + BATCH], _UNIFORMS, batch)
        send_pulses(inputs.optics, opened.key, windows, words, batch)
        for k in range(BATCH):
            theta, root = 2 * math.pi / TURN * (batch.alice_phase[k] - batch.bob_phase[k]), math.sqrt(batch.mu_a[k])
            batch.alice_root[0, k], batch.alice_root[1, k] = root * cosine(theta), root * cosine(theta - math.pi / 2)
            batch.bob_root[k] = math.sqrt(batch.mu_b[k])
            batch.empty_chance[k] = exponential(-batch.mu_a[k] - batch.mu_b[k])
        for k in range(len(words)):
            _announce(eve, words[k], batch, k)
        for k in range(BATCH):
            state = state_at(batch, k)
            batch.untagged_chance[k] = untagged_chance(
                inputs.sources, state, batch.pair[k] == BOB_ALONE, batch.photons[k]
            )
            # By the paper's Eq. (2), the odds are those of the weak decoys. Each side needs the other's leak empty.
            odds = state.alice.mu_1 / state.bob.mu_1 * exponential(state.alice.not_sending - state.bob.not_sending)
            batch.odds_root[k] = math.sqrt(odds)
        for k in range(len(words)):
            flags = with_causes(_flags(eve, words[k] >> FLAG_SHIFT, batch, k), batch.photon_clicks[k], 0)
            words[k] = outcome_word(batch.pair[k], batch.photons[k], flags)


@inlined
def _announce(eve: Measurements, word: int, batch: Batch, k: int) -> None:
    """A window that was drawn with n photons at the ceiling is heralded with its true chance over that ceiling."""
    turn, n, psi = np.uint64(word >> FLAG_SHIFT), int(word >> CELL_SHIFT & 255), batch.psi
    if n == UNDRAWN:
        mean = batch.mu_a[k] + batch.mu_b[k]
        n, ceiling = draw_poisson(batch.uniform[_PHOTONS, k], mean, 0, batch.empty_chance[k]), batch.empty_chance[k]
        for count in range(1, n + 1):
            ceiling *= mean / count
    else:
        ceiling = eve.ceilings[turn, np.uint64(batch.pair[k]), np.uint64(n)]
    first = second = 0.0
    if n < eve.matrices.shape[1]:
        psi[0], matrices = 1.0, eve.matrices[turn, np.uint64(n)]
        for count in range(np.uint64(n)):  # photon by photon
            psi[count + 1] = psi[count] * complex(batch.alice_root[0, k], batch.alice_root[1, k])
            for row in range(count + 1):
                psi[row] *= batch.bob_root[k]
        for row in range(n + 1):
            for column in range(n + 1):
                both = psi[row].conjugate() * psi[column]
                first += (both * matrices[row, column, 0]).real
                second += (both * matrices[row, column, 1]).real
    u, empty = batch.uniform[_CLICK, k] * ceiling, batch.empty_chance[k]
    is_first, is_either = u < empty * first, u < empty * (first + second)
    batch.photons[k], batch.photon_clicks[k] = n, FIRST * is_first + SECOND * (is_either > is_first)


@inlined
def _flags(eve: Measurements, turn: int, batch: Batch, k: int) -> int:
    """The drawn flags of `event_level.flags`. Every window is treated as a lone sender's, which needs no branch."""
    by_bob, is_single, clicks = batch.pair[k] == BOB_ALONE, batch.photons[k] == 1, batch.photon_clicks[k]
    chances, root = eve.of_photon[turn], batch.odds_root[k]
    alice, bob = batch.mu_a[k] * chances[clicks, 0], batch.mu_b[k] * chances[clicks, 1]
    own = (bob if by_bob else alice) / (alice + bob) if is_single else 1.0  # that no photon leaked from the other
    heralded = root * root * (chances[FIRST, 0] + chances[SECOND, 0]) + chances[FIRST, 1] + chances[SECOND, 1]
    size = root / heralded * (-1.0 if clicks == SECOND else 1.0) if is_single else 0.0
    for_tag, for_error, cross = batch.uniform[_TAG, k], batch.uniform[_ERROR, k], eve.cross[turn]
    errors = PHASE_ERROR * (for_error < 0.5 - size * cross.real) + TURNED_ERROR * (for_error < 0.5 - size * cross.imag)
    is_untagged = for_tag < batch.untagged_chance[k] * own
    flags = (UNTAGGED + errors) * is_untagged + MISSED * is_single + LEAKED * (for_tag >= own)
    return int(flags * (by_bob | (batch.pair[k] == ALICE_ALONE)))
