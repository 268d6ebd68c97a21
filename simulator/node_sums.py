"""The compiled sum behind `probabilities`: over drift nodes, source pairs, phases and photon numbers.

A node is one set of drift values, which stands for a share of the run's windows. A candidate is one of the many
settings that a search tries at once.
"""

import math
from typing import NamedTuple

from snsqkd.compute.arrays import Array
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, PAIRS, WEAK_PAIR
from snsqkd.events.kernel_pairs import alice_choice, bob_choice

from .earlier_clicks import Aftereffects, ClickChances, DetectorCase, detector_cases
from .link import Optics, Sources, WindowState, coherence, detected_means, untagged_chance, window_state

X_RIGHT, X_WRONG = PAIRS, PAIRS + 1
# A lone sender's herald with at most one photon in the pair: there was none, it was the sender's and caused the click,
# or it was not both of these.
EMPTY, CAUSED, NOT_CAUSED = LONE_KINDS = range(3)
_ANY_PHASE, _NEAR_ZERO, _NEAR_PI, _COSINE, _SINE = range(5)  # the rows of `phases`


class Terms(NamedTuple):
    """What is summed. The first axis of each runs over candidates."""

    sources: Array  # [side, field of `Sources`]
    pair_chances: Array  # [pair]
    values: Array  # [node, drift variable]
    weights: Array  # [node]
    photon_pass: Array  # [photons - 1]
    ahead: Array  # [node, pair]: the chance that Eve's look-ahead passes it. One row may stand for all nodes
    phases: Array  # [row, phase]: three rows of weights, then the phases' cosines and sines
    contrast: Array  # of the interference in an X window


TERM_AXES = 2, 1, 2, 1, 1, 2, 2, 0  # how many axes each has besides that of the candidates


class Sums(NamedTuple):
    """The tables of `OutcomeProbabilities`, with the candidates first. `lone` has an axis of nodes next.

    `fringe` has the heralds of two weak decoys, by [detector, phase].
    """

    heralded: Array
    lone: Array
    untagged: Array
    coherence: Array
    by_detector: Array
    fringe: Array


class _Node(NamedTuple):
    """One candidate's link at one node."""

    optics: Optics
    state: WindowState
    photon_pass: Array
    ahead: Array
    phases: Array


@kernel
def add_nodes(start: int, stop: int, optics: Optics, after: Aftereffects, terms: Terms, sums: Sums) -> None:
    """Add nodes to `sums`. `start` and `stop` count through one candidate's nodes after another's."""
    for serial in range(start, stop):
        c, k = divmod(serial, terms.values.shape[1])
        if terms.weights[c, k] == 0:
            continue
        sides = _sources(terms.sources[c, 0]), _sources(terms.sources[c, 1])
        state = window_state(sides, optics, terms.values[c, k], optics.loss_drifts)
        node = _Node(optics, state, terms.photon_pass[c], terms.ahead[c, k % terms.ahead.shape[1]], terms.phases[c])
        clicks = ClickChances(0.0, 0.0, 0.0)
        if after.dead_1 or after.dead_2 or after.afterpulse or after.guard:
            clicks = _click_chances(node, terms.pair_chances[c], sums.heralded.shape[2])
        for case in detector_cases(after, optics, clicks):
            weight = terms.weights[c, k] * case.chance
            if weight != 0:
                for pair in range(PAIRS):
                    _add_pair(node, case, pair, weight, sums, c)
                for side in range(2):
                    _add_lone_sender(node, case, sides, side, weight, terms.contrast[c], sums, c, k)


@inlined
def _sources(row: Array) -> Sources:
    return Sources(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7])


@inlined
def _light(node: _Node, pair: int) -> tuple[float, float, int]:
    """The two intensities, and how many phases must be summed over: one is enough when nothing depends on it."""
    mu_a, mu_b = node.state.alice[alice_choice(pair)], node.state.bob[bob_choice(pair)]
    return mu_a, mu_b, node.phases.shape[1] if mu_a * mu_b > 0 or pair == WEAK_PAIR else 1


@inlined
def _routes(node: _Node, mu_a: float, mu_b: float, phase: int) -> tuple[float, float]:
    """The chance that one photon of the pair is registered by the first detector, and by the second."""
    state, mean = node.state, mu_a + mu_b
    cosine = node.phases[_COSINE, phase] * math.cos(state.phase) - node.phases[_SINE, phase] * math.sin(state.phase)
    first, second = detected_means(node.optics, mu_a * state.alice.eta, mu_b * state.bob.eta, cosine)
    return (first / mean, second / mean) if mean else (0.0, 0.0)


@inlined
def _passed(node: _Node, pair: int, photons: int) -> float:
    """The chance that Eve lets the pair through."""
    return float(node.ahead[pair] * node.photon_pass[max(min(photons, len(node.photon_pass)) - 1, 0)])


@inlined
def _click_chances(node: _Node, pair_chances: Array, depth: int) -> ClickChances:
    """For pairs of fewer than `depth` photons."""
    lit_1 = lit_2 = lit_any = 0.0  # the chance that light reaches the first detector, the second, and either
    for pair in range(PAIRS):
        mu_a, mu_b, phases = _light(node, pair)
        empty = pair_chances[pair] * math.exp(-mu_a - mu_b)
        for g in range(phases):
            r_1, r_2 = _routes(node, mu_a, mu_b, g)
            poisson = empty * (node.phases[_ANY_PHASE, g] if phases > 1 else 1.0)
            hit_1 = hit_2 = hit_any = 0.0  # the same, given n photons
            for n in range(1, depth):
                poisson *= (mu_a + mu_b) / n
                hit_1, hit_2 = hit_1 + (1 - hit_1) * r_1, hit_2 + (1 - hit_2) * r_2
                hit_any += (1 - hit_any) * (r_1 + r_2)
                passed = poisson * _passed(node, pair, n)
                lit_1, lit_2, lit_any = lit_1 + passed * hit_1, lit_2 + passed * hit_2, lit_any + passed * hit_any
    d_1, d_2 = node.optics.dark_1, node.optics.dark_2
    first, second, either = _either(lit_1, d_1), _either(lit_2, d_2), _either(lit_any, _either(d_1, d_2))
    return ClickChances(first, second, 2 * either - first - second)


@inlined
def _either(one: float, other: float) -> float:
    """The chance of at least one of two independent events."""
    return min(one + other * (1 - one), 1.0)


@inlined
def _add_pair(node: _Node, case: DetectorCase, pair: int, weight: float, sums: Sums, c: int) -> None:
    """Add one source pair's heralds for the candidate c, by photon number and by detector."""
    heralded = sums.heralded[c]
    mu_a, mu_b, phases = _light(node, pair)
    mean, d_1, d_2 = mu_a + mu_b, case.dark_1, case.dark_2
    empty = weight * math.exp(-mean)
    for g in range(phases):
        r_1, r_2 = _routes(node, mu_a, mu_b, g)
        r_1, r_2 = r_1 * case.ready_1, r_2 * case.ready_2
        anywhere = node.phases[_ANY_PHASE, g] if phases > 1 else 1.0
        # Photon by photon: the chance that no detector is reached, only the first, and only the second.
        poisson, neither, only_1, only_2 = empty, 1.0, 0.0, 0.0
        firsts = seconds = 0.0
        for n in range(heralded.shape[1] if mean else 1):
            through = _passed(node, pair, n)
            unlit = through * neither + 1 - through
            first = poisson * (through * only_1 + unlit * d_1) * (1 - d_2)
            second = poisson * (through * only_2 + unlit * d_2) * (1 - d_1)
            heralded[pair, n] += anywhere * (first + second)
            firsts, seconds = firsts + first, seconds + second
            if pair == WEAK_PAIR:
                zero, pi = node.phases[_NEAR_ZERO, g], node.phases[_NEAR_PI, g]
                heralded[pair, n] -= (zero + pi) * (first + second)
                heralded[X_RIGHT, n] += zero * first + pi * second
                heralded[X_WRONG, n] += zero * second + pi * first
            only_1, only_2 = only_1 * (1 - r_2) + neither * r_1, only_2 * (1 - r_1) + neither * r_2
            neither *= 1 - r_1 - r_2
            poisson *= mean / (n + 1)
        for detector, chance in enumerate((firsts, seconds)):
            sums.by_detector[c, pair, detector] += anywhere * chance
            if pair == WEAK_PAIR:
                sums.fringe[c, detector, g] += chance


@inlined
def _add_lone_sender(
    node: _Node,
    case: DetectorCase,
    sides: tuple[Sources, Sources],
    side: int,
    weight: float,
    contrast: float,
    sums: Sums,
    c: int,
    k: int,
) -> None:
    """Add the truth of Z windows in which only this side sends, for the candidate c and the node k.

    Their phases are never announced, so one photon is simply the sender's or one that the other side leaked.
    """
    state, by_bob = node.state, side == 1
    sender, other = (state.bob, state.alice) if by_bob else (state.alice, state.bob)
    through = _passed(node, BOB_ALONE if by_bob else ALICE_ALONE, 1)
    empty = weight * math.exp(-sender.mu_z - other.not_sending)
    caused, missed, aligned = _one_photon(node.optics, case, through * sender.eta)
    leak_caused, leak_missed, _ = _one_photon(node.optics, case, through * other.eta)
    single = empty * sender.mu_z
    for kind, chance in enumerate((empty * _one_dark_click(case), single * caused, single * missed)):
        sums.lone[c, k, side, kind] += chance
        sums.untagged[c, side, kind] += chance * untagged_chance(sides, state, by_bob, int(kind != EMPTY))
    sums.lone[c, k, side, NOT_CAUSED] += empty * other.not_sending * (leak_caused + leak_missed)
    for axis, size in enumerate(coherence(state, contrast)):
        sums.coherence[c, side, axis] += single * untagged_chance(sides, state, by_bob, 1) * aligned * size


@inlined
def _one_dark_click(case: DetectorCase) -> float:
    return case.dark_1 * (1 - case.dark_2) + case.dark_2 * (1 - case.dark_1)


@inlined
def _one_photon(optics: Optics, case: DetectorCase, arrives: float) -> tuple[float, float, float]:
    """For one photon that reaches Charlie with the chance `arrives`: a herald that it caused, and one that it did not.

    Last, the chance of a herald in the detector that it headed for, less that of a herald in the other.
    """
    r_1, r_2 = arrives / 2 * optics.efficiency_1 * case.ready_1, arrives / 2 * optics.efficiency_2 * case.ready_2
    caused = r_1 * (1 - case.dark_2) + r_2 * (1 - case.dark_1)
    return caused, (1 - r_1 - r_2) * _one_dark_click(case), caused + (r_2 - r_1) * (case.dark_1 - case.dark_2)
