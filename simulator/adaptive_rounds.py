"""The `tally` engine for an Eve who adapts. A run is cut into rounds, and she acts on what she saw in the earlier ones.

Each round's counts are drawn on their own, for all trials at once. Eve is shown sums of those very draws, so what she
sees is correlated with the counts and the truth as it would be in a real run. Pairing then joins the whole run's bits.
"""

import operator
from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.events.announced import Deferred
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, PAIRS
from snsqkd.events.tallies import Outcome, Sifted
from snsqkd.scenarios.drift.averaging import Nodes, bin_nodes
from snsqkd.scenarios.drift.patterning import patterning_range
from snsqkd.scenarios.drift.variables import GAIN, LOSS, NEXT, components, outside, tolerances
from snsqkd.scenarios.exclusion import kept_windows
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import Settings

from .announcements import drawn_announced
from .probabilities import OutcomeProbabilities, outcome_probabilities
from .sampling.sampler import Sampler, share
from .secrecy import KINDS, Hidden, Secrecy
from .tally_engine import TAGGED, UNTAGGED, draw_key, draw_lone_senders, draw_photons, draw_sifted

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


class _Drawn(NamedTuple):
    """Sums over some rounds. `lone` has the lone senders' heralds by [sender, class, trial].

    `coherence` is that of their untagged bits. `clicks` and `harmonics` are the rounds' part of the run's mean chances.
    """

    sifted: Sifted
    lone: Column
    coherence: Column
    clicks: Array
    harmonics: Column
    hidden: list[Hidden]

    def joined(self, other: "_Drawn") -> "_Drawn":
        harmonics = np.array([a + b for a, b in zip_longest(self.harmonics, other.harmonics, fillvalue=0)])
        hidden = [Hidden.joined(both).on_grid() for both in zip(self.hidden, other.hidden, strict=True)]
        return _Drawn._make([*map(operator.add, self[:4], other[:4]), harmonics, hidden])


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
    so_far, outliers = None, np.zeros(trials)
    for index, (size, background) in enumerate(zip(rounds.sizes, rounds.nodes, strict=True)):
        earlier = seen[:index]
        earlier.flags.writeable = False
        moves = strategy(index, earlier)
        nodes = _with_moves(background, moves)
        by_move = outcome_probabilities(scenario, settings, nodes, moves.photon_pass, photons=PHOTON_NUMBERS)
        table = _of_each_trial(by_move, moves.of_trial)
        drawn, seen[index] = _draw_round(sampler, table, settings, np.full(trials, size))
        so_far = drawn if so_far is None else so_far.joined(drawn)
        outliers += size * (_may_be_outside(scenario, nodes.values) @ nodes.weights)[moves.of_trial]
    assert so_far is not None and table.entropy is not None
    # The second half is drawn from each trial's own table, which has the frequencies that it had.
    sifted, lone, coherence, clicks, harmonics, hidden = so_far
    sent = sifted.sent.reshape(PAIRS, 1, -1)[[ALICE_ALONE, BOB_ALONE]]
    table = table._replace(clicks=clicks, harmonics=harmonics, entropy=replace(table.entropy, kinds=hidden))
    table = table._replace(untagged=share(lone[:, UNTAGGED], sent), coherence=share(coherence, sent))
    outcome = draw_key(sampler, table, settings, sifted, drawn=list(lone))
    announced = Deferred(lambda: drawn_announced(sampler, table, settings, sifted, whole=True))
    return replace(outcome, announced=announced), outliers


def _with_moves(background: Nodes, moves: Moves) -> Nodes:
    """values[move, node, variable] and weights[node]: the scenario's drift, but for what Eve has set."""
    values = np.repeat(background.values[None], len(moves.gain), axis=0)
    for columns, own in ((slice(GAIN), moves.drift), (slice(NEXT, None), moves.drift), (slice(GAIN, LOSS), moves.gain)):
        values[..., columns] = np.where(np.isnan(own[:, None]), values[..., columns], own[:, None])
    if (values == values[:, :1]).all():  # nothing is left that changes within the round
        return Nodes(values[:, :1], np.ones(1))
    return Nodes(values, background.weights)


def _of_each_trial(by_move: OutcomeProbabilities, moves: Column) -> OutcomeProbabilities:
    *tables, entropy = by_move
    assert isinstance(entropy, Secrecy)
    kinds = [own._replace(bits=own.bits[..., moves]) for own in map(Hidden.on_grid, entropy.kinds)]
    return OutcomeProbabilities._make([*(np.take(own, moves, -1) for own in tables), replace(entropy, kinds=kinds)])


def _draw_round(
    sampler: Sampler, table: OutcomeProbabilities, settings: Settings, sizes: Column
) -> tuple[_Drawn, Column]:
    """Also gives what Eve sees: the heralds by [detector, photons, trial]."""
    assert table.entropy is not None
    sifted = draw_sifted(sampler, table, settings, sizes)
    classes = draw_lone_senders(sampler, table, sifted)
    lone, seen = np.array(classes), draw_photons(sampler, table, sifted, classes).sum(axis=(0, 1))
    first, second = np.tensordot(settings.pair_chances, table.clicks, 1)
    in_first = sampler.binomial(seen, share(first, first + second))
    coherence = table.coherence * share(lone[:, UNTAGGED].sum(axis=1), table.untagged.sum(axis=1))[:, None]
    counts = lone[:, TAGGED] + lone[:, UNTAGGED]
    hidden = [own.scaled_to(counts[:, kind]) for kind, own in zip(KINDS, table.entropy.kinds, strict=True)]
    weight = sizes / settings.windows
    drawn = _Drawn(sifted, lone, coherence, weight * table.by_detector[:, :, None], weight * table.harmonics, hidden)
    return drawn, np.array([in_first, seen - in_first])


def _may_be_outside(scenario: Scenario, values: Array) -> Array:
    """Whether an intensity leaves its tolerance at these drift values, after some choice in the window before."""
    ends = (outside(values[..., :GAIN] + added, tolerances(scenario)) for added in patterning_range(scenario))
    return np.asarray(np.logical_or(*ends), float)
