"""The probabilities of a window's outcomes, averaged over the run: a sum over nodes, phases and photons."""

import math
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.events.block import PAIRS, WEAK_PAIR
from snsqkd.files.errors import refuse
from snsqkd.scenarios.averaging import Nodes
from snsqkd.scenarios.drift_variables import GAIN, LOSS
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import NOT_SENDING, SENDING, Settings

from .link import (
    Optics,
    Sources,
    WindowState,
    detected_means,
    optics_of,
    photon_phase_error,
    slice_contrast,
    slice_moment,
    source_table,
    untagged_chance,
    window_state,
)

X_RIGHT, X_WRONG = PAIRS, PAIRS + 1
_ANY_PHASE, _NEAR_ZERO, _NEAR_PI, _COSINE, _SINE = range(5)
_NEGLIGIBLE = 1e-16


class OutcomeProbabilities(NamedTuple):
    """Probabilities given the source pair. The last axis runs over candidates.

    heralded[pair, n]: heralded, with n photons. For the weak pair this leaves out the X windows, which have
    the rows X_RIGHT and X_WRONG.
    untagged[lone sender, n, phase error]: heralded and untagged.
    """

    heralded: Array
    untagged: Array


def outcome_probabilities(
    scenario: Scenario, settings: Settings, nodes: Nodes, photon_pass: Array | None = None
) -> OutcomeProbabilities:
    """The probabilities of a scenario. `settings`, `nodes` and `photon_pass` may lead with an axis of candidates."""
    refuse(
        "rate and the tally engine treat windows as independent",
        (
            f"they cannot model {key}. Set it to 0, or use --engine events with run or validate."
            for key in scenario.charlie.memory_keys
        ),
    )
    optics, sources = optics_of(scenario), source_table(settings)
    passing = np.array(scenario.eve.photon_pass) if photon_pass is None else photon_pass
    peak = nodes.values.reshape(-1, nodes.values.shape[-1])
    brightest = 2 * float(sources[..., :3].max()) * (1 + max(float(peak[:, :GAIN].max()), 0))
    eta = max(optics.transmittance_a, optics.transmittance_b) * (1 + peak[:, GAIN:LOSS].max())
    eta = min(eta * 10 ** (-peak[:, LOSS : LOSS + 2].min() / 10) * max(scenario.charlie.efficiencies), 1)
    phases = _phase_rule(settings, optics, _terms_needed(brightest * eta))
    contrast = np.asarray(slice_contrast(settings, optics))
    inputs = ((sources, 2), (nodes.values, 2), (nodes.weights, 1), (passing, 1), (phases, 2), (contrast, 0))
    size = max(len(array) if array.ndim > axes else 1 for array, axes in inputs)
    batch = [np.array(np.broadcast_to(a, (size, *a.shape[a.ndim - axes :])), float, order="C") for a, axes in inputs]
    depth = _terms_needed(brightest) + min(passing.shape[-1], 8)
    heralded, untagged = np.zeros((size, PAIRS + 2, depth)), np.zeros((size, 2, 2, 2))
    _sum_over_nodes(optics, *batch, heralded, untagged)  # type: ignore[call-arg]
    # The phase rule and the spikes have negative weights, so a chance of zero can round to just below it.
    return OutcomeProbabilities(*(np.maximum(np.moveaxis(table, 0, -1), 0) for table in (heralded, untagged)))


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
    optics: Optics,
    sources: Array,
    values: Array,
    weights: Array,
    photon_pass: Array,
    phases: Array,
    contrast: Array,
    heralded: Array,
    untagged: Array,
) -> None:
    for c in range(len(sources)):
        sides = _sources(sources[c, 0]), _sources(sources[c, 1])
        for node in range(values.shape[1]):
            state, weight = window_state(sides, optics, values[c, node], optics.loss_drifts), weights[c, node]
            for pair in range(PAIRS if weight else 0):
                vacuum, single, lit = _add_pair(optics, state, pair, weight, photon_pass[c], phases[c], heralded[c])
                if pair // 5 + pair % 5 == NOT_SENDING + SENDING:
                    side, error = int(pair % 5 == SENDING), photon_phase_error(state, contrast[c])
                    none, one = (
                        untagged_chance(sides, state, side == 1, 0),
                        untagged_chance(sides, state, side == 1, 1),
                    )
                    wrong = lit * error + (single - lit) / 2
                    untagged[c, side, 0, 0] += none * vacuum / 2
                    untagged[c, side, 0, 1] += none * vacuum / 2
                    untagged[c, side, 1, 0] += one * (single - wrong)
                    untagged[c, side, 1, 1] += one * wrong


@inlined
def _sources(row: Array) -> Sources:
    return Sources(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7])


@inlined
def _add_pair(
    optics: Optics, state: WindowState, pair: int, weight: float, photon_pass: Array, phases: Array, heralded: Array
) -> tuple[float, float, float]:
    """Add one pair at one node. Returns its heralds with no photon, with one, and caused by that one."""
    mu_a, mu_b = state.alice[pair // 5], state.bob[pair % 5]
    mean, interferes = mu_a + mu_b, mu_a * mu_b > 0 or pair == WEAK_PAIR
    empty, offset = weight * math.exp(-mean), (math.cos(state.phase), math.sin(state.phase))
    d_1, d_2 = optics.dark_1, optics.dark_2
    vacuum = single = lit = 0.0
    for g in range(phases.shape[1] if interferes else 1):
        cosine = phases[_COSINE, g] * offset[0] - phases[_SINE, g] * offset[1]
        r_1, r_2 = detected_means(optics, mu_a * state.alice.eta, mu_b * state.bob.eta, cosine)
        r_1, r_2 = (r_1 / mean, r_2 / mean) if mean else (0.0, 0.0)
        anywhere = phases[_ANY_PHASE, g] if interferes else 1.0
        # Photon by photon: the chance that no detector is reached, only the first, and only the second.
        poisson, neither, only_1, only_2 = empty, 1.0, 0.0, 0.0
        for n in range(heralded.shape[1] if mean else 1):
            through = photon_pass[max(min(n, len(photon_pass)) - 1, 0)]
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
                single += anywhere * (first + second)
                lit += anywhere * poisson * through * (only_1 * (1 - d_2) + only_2 * (1 - d_1))
            only_1, only_2 = only_1 * (1 - r_2) + neither * r_1, only_2 * (1 - r_1) + neither * r_2
            neither *= 1 - r_1 - r_2
            poisson *= mean / (n + 1)
    return vacuum, single, lit
