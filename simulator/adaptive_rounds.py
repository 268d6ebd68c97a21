"""The `tally` engine for an Eve who adapts. A run is cut into rounds, and she acts on what she saw in the earlier ones.

Each round's counts are drawn on their own, for all trials at once. Eve is shown sums of those very draws, so what she
sees is correlated with the counts and the truth as it would be in a real run. Pairing then joins the whole run's bits.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, PAIRS
from snsqkd.events.tallies import Outcome, Sifted
from snsqkd.scenarios.drift.averaging import Nodes, bin_nodes
from snsqkd.scenarios.drift.patterning import patterning_range
from snsqkd.scenarios.drift.variables import GAIN, LOSS, NEXT, components, outside, tolerances
from snsqkd.scenarios.exclusion import kept_windows
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import Settings

from .announcements import deferred_announced
from .probabilities import OutcomeProbabilities, outcome_probabilities
from .sampling.sampler import Sampler, share
from .secrecy import GRID, KINDS, mean_entropy
from .tally_engine import TAGGED, UNTAGGED, draw_key, draw_photons, draw_sifted

PHOTON_NUMBERS = 9  # Eve tells 0 to 7 photons apart, and counts 8 or more together


class Moves(NamedTuple):
    """Eve's distinct moves in one round, a row for each, and the row that each trial makes.

    `gain` has the two arms, and `drift` the six sources. Where a row has NaN, the scenario's own patterns go on.
    """

    gain: Array
    drift: Array
    photon_pass: Array
    of_trial: Column


Strategy = Callable[[int, Array], Moves]  # of the round's index, and seen[earlier round, detector, photons, trial]


class Rounds(NamedTuple):
    """The kept windows in each round, and the scenario's own drift there. `sampled`: it is rougher than usual."""

    sizes: Column
    nodes: list[Nodes]
    sampled: bool


def rounds_of(scenario: Scenario, count: int) -> Rounds:
    """Their lengths differ by one window at most, before any window is excluded."""
    edges = np.array([k * scenario.windows // count for k in range(count + 1)])
    kept = kept_windows(scenario)
    groups = list(bin_nodes(components(scenario), edges, tolerances(scenario), kept=kept))
    nodes = [
        Nodes(values[weights != 0], weights[weights != 0])
        for group in groups
        for values, weights in zip(group.values, group.weights, strict=True)
    ]
    return Rounds(kept.between(edges), nodes, any(group.sampled for group in groups))


def draw_adaptive(
    sampler: Sampler, scenario: Scenario, settings: Settings, rounds: Rounds, strategy: Strategy, trials: int
) -> tuple[Outcome, Array]:
    """The tallies of many trials, and in each the number of windows that have an intensity outside its tolerance."""
    seen = np.zeros((len(rounds.sizes), 2, PHOTON_NUMBERS, trials))
    sifted, truth, outliers = None, _TruthSoFar(trials), np.zeros(trials)
    for index, (size, background) in enumerate(zip(rounds.sizes, rounds.nodes, strict=True)):
        earlier = seen[:index]
        earlier.flags.writeable = False
        moves = strategy(index, earlier)
        nodes = _with_moves(background, moves)
        at_nodes = _at_each_node(scenario, settings, nodes, moves)
        probabilities = _of_each_trial(at_nodes, nodes.weights, moves)
        drawn = draw_sifted(sampler, probabilities, settings, np.full(trials, size))
        lone, photons = draw_photons(sampler, probabilities, drawn)
        seen[index] = _by_detector(sampler, scenario, photons.sum(axis=(0, 1)))
        sifted = drawn if sifted is None else sifted + drawn
        truth.add(np.array(lone), probabilities, *_log_odds_of_moves(at_nodes, nodes.weights), moves)
        truth.add_chances(probabilities, size / settings.windows)
        outliers += size * (_may_be_outside(scenario, nodes.values) @ nodes.weights)[moves.of_trial]
    assert sifted is not None
    whole_run = truth.as_probabilities(scenario, sifted)
    outcome = draw_key(sampler, whole_run, settings, sifted, False, by_photons=False, drawn=list(truth.lone))
    return replace(outcome, announced=deferred_announced(sampler, whole_run, settings, sifted, whole=True)), outliers


def _with_moves(background: Nodes, moves: Moves) -> Nodes:
    """values[move, node, variable] and weights[node]: the scenario's drift, but for what Eve has set."""
    values = np.repeat(background.values[None], len(moves.gain), axis=0)
    for columns, own in ((slice(GAIN), moves.drift), (slice(NEXT, None), moves.drift), (slice(GAIN, LOSS), moves.gain)):
        values[..., columns] = np.where(np.isnan(own[:, None]), values[..., columns], own[:, None])
    if (values == values[:, :1]).all():  # nothing is left that changes within the round
        return Nodes(values[:, :1], np.ones(1))
    return Nodes(values, background.weights)


def _at_each_node(scenario: Scenario, settings: Settings, nodes: Nodes, moves: Moves) -> OutcomeProbabilities:
    """With a candidate for each node of each move."""
    values = nodes.values.reshape(-1, 1, nodes.values.shape[-1])
    passing = np.repeat(moves.photon_pass, len(nodes.weights), axis=0)
    return outcome_probabilities(scenario, settings, Nodes(values, np.ones((len(values), 1))), passing)


def _of_each_trial(at_nodes: OutcomeProbabilities, weights: Array, moves: Moves) -> OutcomeProbabilities:
    """Averaged over the round's nodes. The photon numbers that Eve does not tell apart are added up."""

    def averaged(table: Array) -> Array:
        return np.asarray((table.reshape(*table.shape[:-1], -1, len(weights)) @ weights)[..., moves.of_trial])

    padded = np.pad(at_nodes.heralded, ((0, 0), (0, PHOTON_NUMBERS), (0, 0)))
    heralded = np.add.reduceat(padded, np.arange(PHOTON_NUMBERS), axis=1)
    heralded, lone, untagged = (np.maximum(averaged(own), 0) for own in (heralded, at_nodes.lone, at_nodes.untagged))
    coherence, *public = map(averaged, (at_nodes.coherence, at_nodes.by_detector, at_nodes.harmonics))
    return OutcomeProbabilities(heralded, lone, untagged, coherence, at_nodes.entropy, *public)


def _by_detector(sampler: Sampler, scenario: Scenario, clicks: Column) -> Column:
    """clicks[photons, trial], shared between the detectors: by their dark counts, or with light by their efficiencies.

    For equal detectors that is exact, since the pulses' phases are random.
    """
    dark, light = (
        share(pair[0], np.sum(pair)) for pair in (scenario.charlie.dark_counts, scenario.charlie.efficiencies)
    )
    first = sampler.binomial(clicks, np.where(np.arange(PHOTON_NUMBERS) == 0, dark, light)[:, None])
    return np.array([first, clicks - first])


def _may_be_outside(scenario: Scenario, values: Array) -> Array:
    """Whether an intensity leaves its tolerance at these drift values, after some choice in the window before."""
    ends = (outside(values[..., :GAIN] + added, tolerances(scenario)) for added in patterning_range(scenario))
    return np.asarray(np.logical_or(*ends), float)


def _log_odds_of_moves(at_nodes: OutcomeProbabilities, weights: Array) -> tuple[Column, Array]:
    """The points of `secrecy.GRID` at which hidden bits lie, and their shares[sender, kind, point, move]."""
    assert at_nodes.entropy is not None
    candidates = at_nodes.lone.shape[-1]
    moves, move = candidates // len(weights), np.arange(candidates) // len(weights)
    mass = at_nodes.entropy.shares * at_nodes.lone[:, : len(KINDS), None] * np.tile(weights, moves)
    place = np.interp(at_nodes.entropy.log_odds, GRID, np.arange(len(GRID)))
    left = np.minimum(place.astype(np.int64), len(GRID) - 2)
    points = np.unique([left, left + 1])
    shares = np.zeros((2, len(KINDS), len(points), moves))
    for sender, kind in np.ndindex(shares.shape[:2]):  # each weight is shared between its two neighbours
        row, upper = np.searchsorted(points, left[kind]), place[kind] - left[kind]
        np.add.at(shares[sender, kind], (row, move), mass[sender, kind] * (1 - upper))
        np.add.at(shares[sender, kind], (row + 1, move), mass[sender, kind] * upper)
    return points, share(shares, shares.sum(axis=2, keepdims=True))


class _TruthSoFar:
    """The lone senders' heralds of the rounds so far, with what decides their phase errors and their entropy."""

    def __init__(self, trials: int) -> None:
        self.lone: Column = np.zeros((2, 1, trials), np.int64)  # [sender, class, trial]
        self._coherence = np.zeros((2, 2, trials))
        self._hidden: dict[int, Array] = {}  # by point of the grid: hidden bits by [sender, kind, trial]
        self._by_detector, self._harmonics = np.zeros((PAIRS, 2, trials)), np.zeros((0, 2, trials), complex)

    def add_chances(self, probabilities: OutcomeProbabilities, weight: float) -> None:
        """The run's mean chances, by which its clicks are shared among the detectors and the phase bins."""
        self._by_detector += weight * np.maximum(probabilities.by_detector, 0)
        count = len(probabilities.harmonics)  # a brighter round has more
        self._harmonics = np.pad(self._harmonics, ((0, max(count - len(self._harmonics), 0)), (0, 0), (0, 0)))
        self._harmonics[:count] += weight * probabilities.harmonics

    def add(
        self, lone: Column, probabilities: OutcomeProbabilities, points: Column, shares: Array, moves: Moves
    ) -> None:
        self.lone = self.lone + lone
        per_bit = share(probabilities.coherence, probabilities.untagged.sum(axis=1, keepdims=True))
        self._coherence += per_bit * lone[:, UNTAGGED].sum(axis=1, keepdims=True)
        hidden = (lone[:, TAGGED] + lone[:, UNTAGGED])[:, : len(KINDS)]
        for row, point in enumerate(points.tolist()):
            self._hidden[point] = self._hidden.get(point, 0) + hidden * shares[:, :, row, moves.of_trial]

    def as_probabilities(self, scenario: Scenario, sifted: Sifted) -> OutcomeProbabilities:
        """What the run's second half is drawn from. Each trial has its own, which are the frequencies that it had."""
        sent = sifted.sent.reshape(PAIRS, 1, -1)[[ALICE_ALONE, BOB_ALONE]]
        log_odds = np.array([GRID[list(self._hidden)]] * len(KINDS))[..., None]
        entropy = mean_entropy(scenario, log_odds, np.stack(list(self._hidden.values()), axis=2))
        untagged, unused = share(self.lone[:, UNTAGGED], sent), np.empty(0)
        coherence = share(self._coherence, sent)
        return OutcomeProbabilities(unused, unused, untagged, coherence, entropy, self._by_detector, self._harmonics)
