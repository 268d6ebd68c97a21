"""The `events` engine: it visits only the windows in which a detector may click, and is exact.

`event_level.envelope` finds those candidates, and explains the points that each holds. `event_level.cells` explains why
most candidates need no further work. `work_out` below lists the stages that any other goes through. Their thresholds
have limits in `event_level.thresholds`, and a change to one must keep the other true.

An index is cast to np.uint64 where that saves time: Numba then leaves out its check for a negative one.
"""

import math

import numpy as np

from snsqkd.compute.arithmetic import exponential
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.events.block import FIRST, SECOND, WEAK_PAIR

from .event_level.batch import BATCH, Batch
from .event_level.cells import Cells
from .event_level.flags import BLOCKS_PREVIOUS, drawn_flags, with_causes
from .event_level.kernel_inputs import KernelInputs
from .event_level.light import OpenWindows, interfere, start_batch, state_at
from .event_level.rows import CELL_SHIFT, OPEN, outcome_word
from .event_level.thresholds import AHEAD, ERROR, EVE, FATE, LOST, POINTS, PORT, TAG, UNIFORMS
from .link import detected_means, draw_poisson, pass_chance

_FEW_LOST = 4  # nearly every pulse pair loses fewer photons than this


@kernel
def work_out(inputs: KernelInputs, cells: Cells, rng: np.random.Generator, opened: OpenWindows, batch: Batch) -> None:
    """For windows in open cells: replace each cell's word with that of the window's outcome."""
    for start in range(0, len(opened.words), BATCH):
        words = opened.words[start : start + BATCH]
        # 1. The window's word says which sources Alice and Bob chose. The drift at its index gives their intensities.
        start_batch(inputs, opened, start, UNIFORMS, batch)
        # 2. Its cell says in which ranges its uniform numbers lie.
        _enter_cells(cells, words, batch)
        # 3. The two pulses interfere, which gives each detector's true mean number of photons.
        interfere(rng, inputs.optics, opened.fibre_phases[start:], batch)
        _average_unseen_phases(inputs, batch)
        # 4. Each of the envelope's points becomes a dark count or a photon that has arrived, or is thrown away.
        _thin_points(rng, inputs.dark_rates, batch)
        # 5. The photons that did not arrive complete the pair's photon number.
        _add_lost_photons(batch)
        # 6. Eve blocks some pairs by that number.
        _filter_by_photons(inputs.photon_pass, batch)
        # 7. A lone sender's pulse gets its truth: whether it is untagged, and its phase error.
        _draw_flags(inputs, batch)
        # 8. The outcome is packed into a word, with what Eve's look-ahead does to the window before.
        _hand_over(inputs.next_pass, batch, words)


@inlined
def _enter_cells(cells: Cells, words: Column, batch: Batch) -> None:
    for k in range(len(words)):
        cell = np.uint64(words[k] - OPEN >> CELL_SHIFT)
        batch.point_rate[k], batch.one_point[k] = cells.points[cell, 0], cells.points[cell, 1]
        for number in range(UNIFORMS):
            start, width = cells.ranges[cell, number], cells.ranges[cell, UNIFORMS + number]
            batch.uniform[number, k] = start + width * batch.uniform[number, k]


@inlined
def _average_unseen_phases(inputs: KernelInputs, batch: Batch) -> None:
    """A phase that is never announced, and steers just one photon, leaves no trace: its cosine averages to 0.

    Using that average is exact, and lets a cell be settled whatever the phase. The photons that arrive do not depend
    on the phase in any window.
    """
    for k in range(BATCH):
        state = state_at(batch, k)
        x_a, x_b = batch.mu_a[k] * state.alice.eta, batch.mu_b[k] * state.bob.eta
        batch.arrived[k] = inputs.best_efficiency * (x_a + x_b)
        if (batch.pair[k] != WEAK_PAIR) & (batch.uniform[POINTS, k] < batch.one_point[k]):
            batch.mean_1[k], batch.mean_2[k] = detected_means(inputs.optics, x_a, x_b, 0.0)


@inlined
def _thin_points(rng: np.random.Generator, dark_rates: tuple[float, float], batch: Batch) -> None:
    """Each point lies anywhere from 0 to the envelope's rate, and that position decides what it becomes."""
    for k in range(BATCH):  # a candidate's first point; a silent window has none
        batch.photons[k] = batch.photon_clicks[k] = batch.dark_clicks[k] = 0
        position = batch.uniform[FATE, k] * batch.point_rate[k] if batch.point_rate[k] > 0 else math.inf
        _add_point(position, batch.uniform[PORT, k], dark_rates, batch, k)
    for k in range(BATCH):  # any further points, which are rare on a long link
        if batch.uniform[POINTS, k] >= batch.one_point[k]:
            for _ in range(1, draw_poisson(batch.uniform[POINTS, k], batch.point_rate[k], 1, batch.one_point[k])):
                _add_point(rng.random() * batch.point_rate[k], rng.random(), dark_rates, batch, k)


@inlined
def _add_point(position: float, port: float, dark_rates: tuple[float, float], batch: Batch, k: int) -> None:
    """Three true means lie end to end: each detector's dark counts, and the photons that arrive. Beyond is nothing.

    The uniform number `port` takes such a photon to the first detector or the second, where the worse may miss it.
    """
    dark_1, dark_2 = dark_rates
    up_to_dark_1, up_to_dark_2 = position < dark_1, position < dark_1 + dark_2
    # For two truth values, a > b is "a and not b" without a branch.
    is_photon = (position < dark_1 + dark_2 + batch.arrived[k]) > up_to_dark_2
    up_to_first = port * batch.arrived[k] < batch.mean_1[k]
    up_to_second = port * batch.arrived[k] < batch.mean_1[k] + batch.mean_2[k]
    batch.photons[k] += is_photon
    batch.photon_clicks[k] |= is_photon * (FIRST * up_to_first + SECOND * (up_to_second > up_to_first))
    batch.dark_clicks[k] |= FIRST * up_to_dark_1 + SECOND * (up_to_dark_2 > up_to_dark_1)


@inlined
def _add_lost_photons(batch: Batch) -> None:
    """They are a Poisson number that is independent of those that arrived.

    It is drawn by taking the chances of 0, 1, 2 … photons from a uniform number until that falls below zero. The first
    loop takes _FEW_LOST such steps in every window, with vector instructions. The second finishes any longer draw.
    """
    for k in range(BATCH):
        rest, mean = batch.uniform[LOST, k], _lost_mean(batch, k)
        term, lost = exponential(-mean), 0
        for photons in range(1, _FEW_LOST + 1):
            rest -= term
            lost += rest >= 0
            term *= mean * (1 / photons)
        batch.photons[k] += lost
        batch.lost_rest[k], batch.lost_term[k] = rest, term
    for k in range(BATCH):
        if batch.lost_rest[k] >= 0:
            lost = draw_poisson(batch.lost_rest[k], _lost_mean(batch, k), _FEW_LOST, batch.lost_term[k])
            batch.photons[k] += lost - _FEW_LOST


@inlined
def _lost_mean(batch: Batch, k: int) -> float:
    return float(max(batch.mu_a[k] + batch.mu_b[k] - batch.arrived[k], 0.0))


@inlined
def _filter_by_photons(photon_pass: Array, batch: Batch) -> None:
    """A blocked pair leaves only its dark counts."""
    if len(photon_pass) > 1 or photon_pass[0] < 1:
        for k in range(BATCH):
            batch.photon_clicks[k] *= batch.uniform[EVE, k] < pass_chance(photon_pass, batch.photons[k])


@inlined
def _draw_flags(inputs: KernelInputs, batch: Batch) -> None:
    single_pass = inputs.photon_pass[0]
    for k in range(BATCH):
        numbers, clicks = (batch.uniform[TAG, k], batch.uniform[ERROR, k]), batch.photon_clicks[k]
        flags = drawn_flags(inputs, single_pass, state_at(batch, k), batch.pair[k], batch.photons[k], clicks, numbers)
        batch.flags[k] = with_causes(flags, clicks, batch.dark_clicks[k])


@inlined
def _hand_over(next_pass: Array, batch: Batch, words: Column) -> None:
    if len(next_pass) > 1 or next_pass[0] < 1:
        for k in range(BATCH):
            blocks = batch.uniform[AHEAD, k] >= pass_chance(next_pass, batch.photons[k] + 1)
            batch.flags[k] |= BLOCKS_PREVIOUS * blocks
    for k in range(len(words)):
        words[k] = outcome_word(batch.pair[k], batch.photons[k], batch.flags[k])
