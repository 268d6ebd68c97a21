"""The probabilities of a window's outcomes, averaged over the run: a sum over nodes, phases and photons."""

import math
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, PAIRS
from snsqkd.scenarios.drift.averaging import Nodes
from snsqkd.scenarios.drift.variables import COLUMNS, GAIN, LOSS, PHASE
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import Settings

from .earlier_clicks import aftereffects_of
from .link import Optics, optics_of, slice_contrast, slice_moment, source_table
from .neighbour_averages import Memory, memory_of, with_neighbours
from .node_sums import LONE_KINDS, NOT_CAUSED, TERM_AXES, Sums, Terms, add_nodes
from .secrecy import GRID, KINDS, EntropyPerBit, log_odds, mean_entropy, on_grid
from .tracking_error import PhaseMoments, phase_moments

_NEGLIGIBLE, _FEW_NODES = 1e-16, 64
_TERMS_PER_CALL = 3 * 10**7  # about a tenth of a second: Ctrl-C is only noticed between a kernel's calls


class OutcomeProbabilities(NamedTuple):
    """Probabilities given the source pair, of heralds that any guard keeps. The last axis runs over candidates.

    heralded[pair, n]: heralded, with n photons. For the weak pair this leaves out the X windows, which have
    the rows X_RIGHT and X_WRONG.
    lone[sender, kind]: a lone sender's herald is EMPTY, CAUSED or NOT_CAUSED; `untagged` is the part of that.
    coherence[sender, 2]: the chance of an untagged bit, times its 1 - 2 e now and after a quarter turn.
    entropy: what each hidden bit keeps secret. Without it, no truth is drawn.
    by_detector[pair, detector]: heralded by that detector, at any phase.
    harmonics[k, detector]: two weak decoys herald with the chance Re sum_k harmonics[k] exp(i k theta), where theta is
    counted from the middle of the slice.
    """

    heralded: Array
    lone: Array
    untagged: Array
    coherence: Array
    entropy: EntropyPerBit | None
    by_detector: Array
    harmonics: Column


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
    if scenario.has_fibre_phase:  # the phase's patterns are then part of its moments
        nodes = nodes._replace(values=nodes.values * (np.arange(COLUMNS) != PHASE))
    nodes, ahead = with_neighbours(scenario, settings, nodes, memory or memory_of(scenario))
    optics, sources = optics_of(scenario), source_table(settings)
    passing = np.array(scenario.eve.photon_pass) if photon_pass is None else photon_pass
    brightest, detected = _greatest_light(optics, sources, nodes)
    moments = phase_moments(scenario, _terms_needed(detected))
    phases, depth = _phase_rule(settings, optics, moments), _terms_needed(brightest)
    alice, bob = (side.choices for side in settings.sides)
    pair_chances = np.stack(np.broadcast_arrays(*(a * b for a in alice for b in bob)), axis=-1)
    contrast = np.asarray(slice_contrast(settings, optics, moments.in_slice.real))
    terms = _by_candidate(Terms(sources, pair_chances, nodes.values, nodes.weights, passing, ahead, phases, contrast))
    sums = _summed(scenario, settings, terms, depth + min(passing.shape[-1], 8))
    heralded, by_node, untagged, coherent, by_detector, fringe = (np.moveaxis(table, 0, -1) for table in sums)
    entropy = _entropy(scenario, settings, terms, by_node) if truth else None
    # The phase rule and the spikes have negative weights, so a chance of zero can round to just below it.
    heralded, lone, untagged = (np.maximum(table, 0) for table in (heralded, by_node.sum(axis=0), untagged))
    harmonics = _harmonics(settings, optics, moments, fringe)
    return OutcomeProbabilities(heralded, lone, untagged, coherent, entropy, np.maximum(by_detector, 0), harmonics)


def _harmonics(settings: Settings, optics: Optics, moments: PhaseMoments, fringe: Array) -> Column:
    """From fringe[detector, phase], at the phases of `_phase_rule`. Jitter and the fibres' phase blur each harmonic."""
    k = np.arange(len(moments.anywhere))[:, None]
    is_odd = settings.phase_levels is not None and settings.slice_phases % 2 == 1
    blur = np.exp(-((k * optics.jitter) ** 2) / 2) * moments.in_slice.T[:, np.atleast_1d(is_odd).astype(int)]
    return np.asarray((np.fft.rfft(fringe, axis=1) * np.where(k, 2, 1) * blur / fringe.shape[1]).swapaxes(0, 1))


def _greatest_light(optics: Optics, sources: Array, nodes: Nodes) -> tuple[float, float]:
    """Ceilings on the mean photons in a pulse pair, and on those of them that are detected."""
    values = nodes.values.reshape(-1, nodes.values.shape[-1])
    brightest = 2 * float(sources[..., :3].max()) * (1 + max(float(values[:, :GAIN].max()), 0))
    eta = max(optics.transmittance_a, optics.transmittance_b) * (1 + values[:, GAIN:LOSS].max())
    eta *= 10 ** (-values[:, LOSS : LOSS + 2].min() / 10) * max(optics.efficiency_1, optics.efficiency_2)
    return brightest, brightest * min(eta, 1)


def _by_candidate(terms: Terms) -> Terms:
    """With an axis of candidates on every array, also on those that all candidates share."""
    shapes = [array.shape[array.ndim - axes :] for array, axes in zip(terms, TERM_AXES, strict=True)]
    size = max(len(array) if array.ndim > axes else 1 for array, axes in zip(terms, TERM_AXES, strict=True))
    full = (np.broadcast_to(array, (size, *shape)) for array, shape in zip(terms, shapes, strict=True))
    return Terms(*(np.array(array, float, order="C") for array in full))


def _summed(scenario: Scenario, settings: Settings, terms: Terms, depth: int) -> Sums:
    """For pairs of fewer than `depth` photons."""
    candidates, nodes = terms.weights.shape
    shapes: tuple[tuple[int, ...], ...] = (PAIRS + 2, depth), (nodes, 2, len(LONE_KINDS)), (2, len(LONE_KINDS)), (2, 2)
    shapes += (PAIRS, 2), (2, terms.phases.shape[-1])
    sums = Sums(*(np.zeros((candidates, *shape)) for shape in shapes))
    optics, after = optics_of(scenario), aftereffects_of(scenario, settings)
    count, step = candidates * nodes, _TERMS_PER_CALL // (PAIRS * terms.phases.shape[-1] * depth) + 1
    for start in range(0, count, step):
        add_nodes(start, min(start + step, count), optics, after, terms, sums)
    return sums


def _entropy(scenario: Scenario, settings: Settings, terms: Terms, by_node: Array) -> EntropyPerBit:
    passing = terms.ahead[..., ALICE_ALONE].T, terms.ahead[..., BOB_ALONE].T
    u = log_odds(scenario, settings, terms.values.swapaxes(0, 1), passing)
    weights = np.moveaxis(by_node[:, :, :NOT_CAUSED], 0, 2)
    if len(by_node) > _FEW_NODES and len(terms.values) == 1:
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


def _phase_rule(settings: Settings, optics: Optics, moments: PhaseMoments) -> Array:
    """Weights on equally spaced phases that average any function with as many harmonics as `moments` exactly.

    The rows: all pulse pairs, the slice at 0, the slice at pi, and the phases' cosines and sines.
    """
    harmonics = len(moments.anywhere)
    k = np.arange(harmonics, dtype=float)
    grid = 2 * np.pi * np.arange(2 * harmonics - 1) / (2 * harmonics - 1)
    basis = (np.where(k, 2, 1) * np.exp(-((k * optics.jitter) ** 2) / 2))[:, None] * np.cos(np.outer(k, grid))
    near_zero = np.array(
        np.broadcast_arrays(*(slice_moment(settings, j, moments.in_slice.real) for j in range(harmonics)))
    ).T
    everything = (k % (optics.phase_levels or harmonics) == 0) * moments.anywhere
    weights = [means @ basis / len(grid) for means in (everything, near_zero, near_zero * (-1.0) ** k)]
    return np.stack(np.broadcast_arrays(*weights, np.cos(grid), np.sin(grid)), axis=-2)
