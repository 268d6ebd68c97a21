"""The `events` engine: it visits only the windows in which a detector may click, and is exact.

`event_level.envelope` finds those candidates, and explains the points that each holds. `_simulate` below lists the
stages that turn a candidate into a row, or into one more silent window.

An index is cast to np.uint64 where that saves time: Numba then leaves out its check for a negative one.
"""

import math

import numpy as np

from snsqkd.compute.arithmetic import exponential
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, BOTH, FIRST, PAIRS, SECOND, WEAK_PAIR, choices_in
from snsqkd.events.kernel_pairs import alice_choice, bob_choice

from .event_level.batch import BATCH, Batch, new_batch
from .event_level.envelope import SEARCH_STARTS, WindowKind
from .event_level.flags import drawn_flags, with_causes
from .event_level.kernel_inputs import KernelInputs
from .event_level.light import DrawnPairs, interfere, start_batch, state_at
from .event_level.rows import ROW_COUNT, RowBuffer, add_phases_or_silence
from .link import Optics, WindowState, draw_poisson, eve_passes, phase_from, untagged_chance

_UNIFORMS = 6
_PAIR, _PHASE, _POINTS, _FATE, _LOST, _FLAGS = range(_UNIFORMS)  # what each uniform number of a window decides
_ALICE_CHOICE, _BOB_CHOICE = choices_in(np.arange(PAIRS, dtype=np.uint8))  # a loop without vectors looks them up
_FEW_LOST = 4  # nearly every pulse pair loses fewer photons than this


def simulate_events(
    rng: np.random.Generator,
    inputs: KernelInputs,
    kind: WindowKind,
    windows: Column,
    drawn: DrawnPairs,
    keep_silent: bool,
    rows: RowBuffer,
) -> None:
    """Fill `rows` for windows that are all of this kind. With `keep_silent`, one without a click gets a row too."""
    _simulate(rng, inputs, kind, windows, drawn, keep_silent, new_batch(rng), rows)


@kernel
def _simulate(
    rng: np.random.Generator,
    inputs: KernelInputs,
    kind: WindowKind,
    windows: Column,
    drawn: DrawnPairs,
    keep_silent: bool,
    batch: Batch,
    rows: RowBuffer,
) -> None:
    for start in range(0, len(windows), BATCH):
        stop = start + BATCH
        # 1. The drift at each window's index gives the intensity of every source, and the transmittances.
        start_batch(inputs, windows[start:stop], drawn.previous[start:stop], _UNIFORMS, batch)
        # 2. Alice and Bob choose sources and phases. A candidate is more often a bright pair than other windows are.
        _draw_choices(rng, inputs.optics, kind, drawn.own[start:stop], batch)
        # 3. The two pulses interfere, which gives each detector's true mean number of photons.
        interfere(rng, inputs.optics, drawn.fibre_phase[start:stop], batch)
        # 4. Each of the envelope's points becomes a registered photon or a dark count, or is thrown away.
        _thin_points(rng, kind, batch)
        # 5. The photons that no detector registered complete the pair's photon number.
        _add_lost_photons(batch)
        # 6. Eve blocks some pairs by that number.
        _filter_by_photons(rng, inputs.photon_pass, batch)
        # 7. A lone sender's pulse gets its truth: whether it is untagged, and its phase error.
        _draw_flags(inputs, batch)
        # 8. A window with a click becomes a row, and any other is counted as silent.
        _record(windows[start:stop], batch, keep_silent, inputs.slice_limit, rows)


@inlined
def _draw_choices(rng: np.random.Generator, optics: Optics, kind: WindowKind, drawn: Column, batch: Batch) -> None:
    """The source pair, unless it is already `drawn`, and the phases.

    Only two weak decoys ever announce their phases. For any other pair the difference is enough, so Bob's is 0.
    """
    for k in range(BATCH):
        u = batch.uniform[_PAIR, k]
        pair = np.uint64(kind.search_start[np.uint32(u * SEARCH_STARTS)])
        while u >= kind.thresholds[pair]:
            pair += np.uint64(1)
        if k < len(drawn):
            pair = np.uint64(drawn[k])
        batch.pair[k] = pair
        batch.mu_a[k], batch.mu_b[k] = batch.alice[_ALICE_CHOICE[pair], k], batch.bob[_BOB_CHOICE[pair], k]
        batch.point_rate[k] = kind.point_rate[pair]
        batch.bob_phase[k] = phase_from(rng.random(), optics.phase_levels) if batch.pair[k] == WEAK_PAIR else 0.0
    for k in range(BATCH):
        batch.alice_phase[k] = phase_from(batch.uniform[_PHASE, k], optics.phase_levels)


@inlined
def _thin_points(rng: np.random.Generator, kind: WindowKind, batch: Batch) -> None:
    """Each point lies anywhere from 0 to the envelope's rate, and that position decides what it becomes."""
    batch.photons[:] = batch.photon_clicks[:] = batch.dark_clicks[:] = 0
    for k in range(BATCH):  # a candidate's first point; a silent window has none
        rate = batch.point_rate[k]
        _add_point(batch.uniform[_FATE, k] * rate if rate > 0 else math.inf, kind, batch, k)
    for k in range(BATCH):  # any further points, which are rare on a long link
        u, one_point = batch.uniform[_POINTS, k], kind.one_point[np.uint64(batch.pair[k])]
        if u >= one_point:
            for _ in range(1, draw_poisson(u, batch.point_rate[k], 1, one_point)):
                _add_point(rng.random() * batch.point_rate[k], kind, batch, k)


@inlined
def _add_point(position: float, kind: WindowKind, batch: Batch, k: int) -> None:
    """The four true means lie end to end: photons in each detector, then dark counts in each. Beyond is nothing."""
    light = batch.mean_1[k] + batch.mean_2[k]
    up_to_photon_1 = position < batch.mean_1[k]
    up_to_photon_2 = position < light
    up_to_dark_1 = position < light + kind.dark_rate_1
    up_to_dark_2 = position < light + kind.dark_rate_1 + kind.dark_rate_2
    # For two truth values, a > b is "a and not b" without a branch.
    batch.photons[k] += up_to_photon_2
    batch.photon_clicks[k] |= FIRST * up_to_photon_1 + SECOND * (up_to_photon_2 > up_to_photon_1)
    batch.dark_clicks[k] |= FIRST * (up_to_dark_1 > up_to_photon_2) + SECOND * (up_to_dark_2 > up_to_dark_1)


@inlined
def _add_lost_photons(batch: Batch) -> None:
    """They are a Poisson number that is independent of the registered ones.

    It is drawn by taking the chances of 0, 1, 2 … photons from a uniform number until that falls below zero. The first
    loop takes _FEW_LOST such steps in every window, with vector instructions. The second finishes any longer draw.
    """
    for k in range(BATCH):
        rest, mean = batch.uniform[_LOST, k], _lost_mean(batch, k)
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
    return float(max(batch.mu_a[k] + batch.mu_b[k] - batch.mean_1[k] - batch.mean_2[k], 0.0))


@inlined
def _filter_by_photons(rng: np.random.Generator, photon_pass: Array, batch: Batch) -> None:
    """A blocked pair leaves only its dark counts."""
    if len(photon_pass) > 1 or photon_pass[0] < 1:
        for k in range(BATCH):
            batch.photon_clicks[k] *= eve_passes(rng, photon_pass, batch.photons[k])


@inlined
def _draw_flags(inputs: KernelInputs, batch: Batch) -> None:
    """Every window is treated as a lone sender's, which needs no branch. Any other then gets flags of zero."""
    single_pass, phase_drifts = inputs.photon_pass[0], False
    for k in range(BATCH):
        by_bob = batch.pair[k] == BOB_ALONE
        batch.untagged_chance[k] = untagged_chance(inputs.sources, state_at(batch, k), by_bob, batch.photons[k])
        phase_drifts |= batch.phase_drift[k] != 0
    if phase_drifts:  # two copies of the loop, so that the usual one has no cosines
        for k in range(BATCH):
            _flag_window(inputs, single_pass, state_at(batch, k), batch, k)
    else:
        for k in range(BATCH):
            alice, bob, _, outlier = state_at(batch, k)
            _flag_window(inputs, single_pass, WindowState(alice, bob, 0.0, outlier), batch, k)


@inlined
def _flag_window(inputs: KernelInputs, single_pass: float, state: WindowState, batch: Batch, k: int) -> None:
    by_bob, photons, photon_clicks = batch.pair[k] == BOB_ALONE, batch.photons[k], batch.photon_clicks[k]
    u, untagged = batch.uniform[_FLAGS, k], batch.untagged_chance[k]
    flags = drawn_flags(inputs, single_pass, state, by_bob, photons, photon_clicks, u, untagged)
    is_lone = by_bob | (batch.pair[k] == ALICE_ALONE)
    batch.flags[k] = with_causes(flags if is_lone else 0, photon_clicks, batch.dark_clicks[k])


@inlined
def _record(windows: Column, batch: Batch, keep_silent: bool, slice_limit: int, rows: RowBuffer) -> None:
    """Append the kept windows to `rows`.

    Picking them out cannot use vector instructions. So the five columns of one byte are first packed into one word,
    which that loop moves in one step, and are unpacked after it.
    """
    for k in range(BATCH):
        clicks, pair = batch.photon_clicks[k] | batch.dark_clicks[k], batch.pair[k]
        truth = (batch.photons[k] & 255) << 24 | batch.flags[k] << 32
        batch.packed_row[k] = clicks | alice_choice(pair) << 8 | bob_choice(pair) << 16 | truth
    first, count = rows.filled[ROW_COUNT], np.uint64(0)
    kept_windows = rows.window[first:]
    for k in range(len(windows)):  # each is written at `count`, and the next overwrites one that is not kept
        word = batch.packed_row[k]
        kept = (word & np.uint64(BOTH) != 0) | keep_silent
        kept_windows[count], batch.packed_row[count] = windows[k], word
        count += np.uint64(kept)
        if not kept or batch.pair[k] == WEAK_PAIR:
            add_phases_or_silence(rows, kept, batch.pair[k], batch.alice_phase[k], batch.bob_phase[k], slice_limit)
    rows.filled[ROW_COUNT] = stop = first + np.int64(count)
    for byte, column in enumerate((rows.clicks, rows.alice, rows.bob, rows.photons, rows.flags)):
        part = column[first:stop]
        for k in range(len(part)):
            part[k] = batch.packed_row[k] >> np.uint64(8 * byte)
