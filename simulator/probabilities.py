"""The probabilities of a window's outcomes, averaged over the run: a sum over nodes, phases and photons."""

import math
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, PAIRS, WEAK_PAIR
from snsqkd.events.kernel_pairs import alice_choice, bob_choice
from snsqkd.files.errors import flag, refuse
from snsqkd.scenarios.averaging import Nodes
from snsqkd.scenarios.drift_variables import GAIN, LOSS
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import Settings

from .link import (
    Optics,
    Sources,
    WindowState,
    coherence,
    detected_means,
    optics_of,
    slice_contrast,
    slice_moment,
    source_table,
    untagged_chance,
    window_state,
)
from .neighbour_averages import Memory, memory_of, with_neighbours
from .secrecy import GRID, KINDS, EntropyPerBit, log_odds, mean_entropy, on_grid

X_RIGHT, X_WRONG = PAIRS, PAIRS + 1
_ANY_PHASE, _NEAR_ZERO, _NEAR_PI, _COSINE, _SINE = range(5)
EMPTY, CAUSED, MISSED = range(3)  # a lone sender's pulse: no photon, one that caused the click, one that did not
_NEGLIGIBLE, _FEW_NODES = 1e-16, 64
_TERMS_PER_CALL = 3 * 10**7  # about a tenth of a second: Ctrl-C is only noticed between a kernel's calls


class OutcomeProbabilities(NamedTuple):
    """Probabilities given the source pair. The last axis runs over candidates.

    heralded[pair, n]: heralded, with n photons. For the weak pair this leaves out the X windows, which have
    the rows X_RIGHT and X_WRONG.
    lone[sender, kind]: a lone sender's pulse is heralded and EMPTY, CAUSED or MISSED; `untagged` is the part of that.
    coherence[sender, 2]: the chance of an untagged bit, times its 1 - 2 e now and after a quarter turn.
    entropy: what each hidden bit keeps secret. Without it, no truth is drawn.
    """

    heralded: Array
    lone: Array
    untagged: Array
    coherence: Array
    entropy: EntropyPerBit | None


def outcome_probabilities(
    scenario: Scenario,
    settings: Settings,
    nodes: Nodes,
    photon_pass: Array | None = None,
    *,
    memory: Memory | None = None,
    truth: bool = True,
) -> OutcomeProbabilities:
    """The probabilities of a scenario.

    `settings`, `nodes`, `photon_pass` and `memory` may lead with an axis of candidates.
    """
    refuse(
        "rate and the tally engine treat windows as independent",
        (
            f"they cannot model {key}. Set it to 0, or use {flag('engine', 'events')} with run or validate."
            for key in scenario.charlie.memory_keys
        ),
    )
    nodes, ahead = with_neighbours(scenario, settings, nodes, memory or memory_of(scenario))
    optics, sources = optics_of(scenario), source_table(settings)
    passing = np.array(scenario.eve.photon_pass) if photon_pass is None else photon_pass
    peak = nodes.values.reshape(-1, nodes.values.shape[-1])
    brightest = 2 * float(sources[..., :3].max()) * (1 + max(float(peak[:, :GAIN].max()), 0))
    eta = max(optics.transmittance_a, optics.transmittance_b) * (1 + peak[:, GAIN:LOSS].max())
    eta = min(eta * 10 ** (-peak[:, LOSS : LOSS + 2].min() / 10) * max(scenario.charlie.efficiencies), 1)
    phases = _phase_rule(settings, optics, _terms_needed(brightest * eta))
    contrast = np.asarray(slice_contrast(settings, optics))
    inputs = ((sources, 2), (nodes.values, 2), (nodes.weights, 1), (passing, 1), (ahead, 2), (phases, 2), (contrast, 0))
    size = max(len(array) if array.ndim > axes else 1 for array, axes in inputs)
    batch = [np.array(np.broadcast_to(a, (size, *a.shape[a.ndim - axes :])), float, order="C") for a, axes in inputs]
    depth = _terms_needed(brightest) + min(passing.shape[-1], 8)
    shapes = ((PAIRS + 2, depth), (nodes.values.shape[-2], 2, 3), (2, 3), (2, 2))
    tables = [np.zeros((size, *shape)) for shape in shapes]
    count, step = size * nodes.values.shape[-2], _TERMS_PER_CALL // (PAIRS * phases.shape[-1] * depth) + 1
    for start in range(0, count, step):
        _sum_over_nodes(start, min(start + step, count), optics, *batch, *tables)
    heralded, by_node, untagged, coherent = (np.moveaxis(table, 0, -1) for table in tables)
    entropy = _entropy(scenario, settings, batch[1], by_node) if truth else None
    # The phase rule and the spikes have negative weights, so a chance of zero can round to just below it.
    heralded, lone, untagged = (np.maximum(table, 0) for table in (heralded, by_node.sum(axis=0), untagged))
    return OutcomeProbabilities(heralded, lone, untagged, coherent, entropy)


def _entropy(scenario: Scenario, settings: Settings, values: Array, by_node: Array) -> EntropyPerBit:
    u, weights = log_odds(scenario, settings, values.swapaxes(0, 1)), np.moveaxis(by_node[:, :, :MISSED], 0, 2)
    if len(by_node) > _FEW_NODES and len(values) == 1:
        gridded = [[on_grid(u[kind, :, 0], own[kind, :, 0]) for kind in KINDS] for own in weights]
        u, weights = np.array([GRID, GRID])[..., None], np.array(gridded)[..., None]
    return mean_entropy(scenario, u, weights)


def _terms_needed(mean: float) -> int:
    """Where the terms mean^k / k! become negligible beside the first ones."""
    k, term = 1, 1.0
    while term > _NEGLIGIBLE * math.exp(mean) or k < max(mean, 3):
        k += 1
        term *= mean / k
    return k


def _phase_rule(settings: Settings, optics: Optics, harmonics: int) -> Array:
    """Weights on equally spaced phases that average any function with this many harmonics exactly.

    The rows: all pulse pairs, the slice at 0, the slice at pi, and the phases' cosines and sines.
    """
    k = np.arange(harmonics, dtype=float)
    grid = 2 * np.pi * np.arange(2 * harmonics - 1) / (2 * harmonics - 1)
    basis = (np.where(k, 2, 1) * np.exp(-((k * optics.jitter) ** 2) / 2))[:, None] * np.cos(np.outer(k, grid))
    near_zero = np.array(np.broadcast_arrays(*(slice_moment(settings, harmonic) for harmonic in k))).T
    everything = k % (optics.phase_levels or harmonics) == 0
    weights = [moments @ basis / len(grid) for moments in (everything, near_zero, near_zero * (-1.0) ** k)]
    return np.stack(np.broadcast_arrays(*weights, np.cos(grid), np.sin(grid)), axis=-2)


@kernel
def _sum_over_nodes(
    start: int,
    stop: int,
    optics: Optics,
    sources: Array,
    values: Array,
    weights: Array,
    photon_pass: Array,
    ahead: Array,
    phases: Array,
    contrast: Array,
    heralded: Array,
    lone: Array,
    untagged: Array,
    coherent: Array,
) -> None:
    """Add nodes to the last four tables. `start` and `stop` count through one candidate's nodes after another's."""
    for serial in range(start, stop):
        c, node = divmod(serial, values.shape[1])
        sides = _sources(sources[c, 0]), _sources(sources[c, 1])
        state, weight = window_state(sides, optics, values[c, node], optics.loss_drifts), weights[c, node]
        for pair in range(PAIRS if weight else 0):
            passed = ahead[c, min(node, ahead.shape[1] - 1), pair]
            kinds, aligned = _add_pair(optics, state, pair, weight, passed, photon_pass[c], phases[c], heralded[c])
            if pair in (ALICE_ALONE, BOB_ALONE):
                side, (x, y) = int(pair == BOB_ALONE), coherence(state, contrast[c])
                for kind in range(3):
                    chance = untagged_chance(sides, state, side == 1, int(kind != EMPTY))
                    lone[c, node, side, kind] = kinds[kind]
                    untagged[c, side, kind] += chance * kinds[kind]
                coherent[c, side, 0] += chance * aligned * x
                coherent[c, side, 1] += chance * aligned * y


@inlined
def _sources(row: Array) -> Sources:
    return Sources(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7])


@inlined
def _add_pair(
    optics: Optics,
    state: WindowState,
    pair: int,
    weight: float,
    passed: float,
    photon_pass: Array,
    phases: Array,
    heralded: Array,
) -> tuple[tuple[float, float, float], float]:
    """Add one pair at one node. `passed` is the chance that Eve's look-ahead lets it through.

    Returns its EMPTY, CAUSED and MISSED heralds. Then those of one photon that headed for the detector that
    clicked, less those of one that headed for the other.
    """
    mu_a, mu_b = state.alice[alice_choice(pair)], state.bob[bob_choice(pair)]
    mean, interferes = mu_a + mu_b, mu_a * mu_b > 0 or pair == WEAK_PAIR
    empty, offset = weight * math.exp(-mean), (math.cos(state.phase), math.sin(state.phase))
    d_1, d_2 = optics.dark_1, optics.dark_2
    vacuum = caused = missed = bias = 0.0
    for g in range(phases.shape[1] if interferes else 1):
        cosine = phases[_COSINE, g] * offset[0] - phases[_SINE, g] * offset[1]
        r_1, r_2 = detected_means(optics, mu_a * state.alice.eta, mu_b * state.bob.eta, cosine)
        r_1, r_2 = (r_1 / mean, r_2 / mean) if mean else (0.0, 0.0)
        anywhere = phases[_ANY_PHASE, g] if interferes else 1.0
        # Photon by photon: the chance that no detector is reached, only the first, and only the second.
        poisson, neither, only_1, only_2 = empty, 1.0, 0.0, 0.0
        for n in range(heralded.shape[1] if mean else 1):
            through = passed * photon_pass[max(min(n, len(photon_pass)) - 1, 0)]
            unlit = through * neither + 1 - through
            first = poisson * (through * only_1 + unlit * d_1) * (1 - d_2)
            second = poisson * (through * only_2 + unlit * d_2) * (1 - d_1)
            heralded[pair, n] += anywhere * (first + second)
            if pair == WEAK_PAIR:
                zero, pi = phases[_NEAR_ZERO, g], phases[_NEAR_PI, g]
                heralded[pair, n] -= (zero + pi) * (first + second)
                heralded[X_RIGHT, n] += zero * first + pi * second
                heralded[X_WRONG, n] += zero * second + pi * first
            elif n == 0:
                vacuum += anywhere * (first + second)
            elif n == 1:
                caused += anywhere * poisson * through * (only_1 * (1 - d_2) + only_2 * (1 - d_1))
                missed += anywhere * poisson * unlit * (d_1 * (1 - d_2) + d_2 * (1 - d_1))
                bias += anywhere * poisson * through * (r_2 - r_1) * (d_1 - d_2)
            only_1, only_2 = only_1 * (1 - r_2) + neither * r_1, only_2 * (1 - r_1) + neither * r_2
            neither *= 1 - r_1 - r_2
            poisson *= mean / (n + 1)
    return (vacuum, caused, missed), caused + bias
