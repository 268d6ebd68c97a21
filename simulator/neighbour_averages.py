"""Patterning and Eve's look-ahead for `rate` and `tally`: averages over the windows before and after."""

from typing import NamedTuple

import numpy as np
import scipy  # it loads `special` on first use, which takes a tenth of a second

from snsqkd.compute.arrays import Array
from snsqkd.events.block import PAIRS
from snsqkd.scenarios.drift.averaging import Nodes
from snsqkd.scenarios.drift.patterning import patterning_table
from snsqkd.scenarios.drift.patterns import SOURCES
from snsqkd.scenarios.drift.variables import NEXT, components, deviations
from snsqkd.scenarios.exclusion import kept_windows
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import CHOICE_COUNT, VACUUM, Settings, public_settings

_SOURCE_OF = np.array([2, 0, 1, 2, 2])  # by choice; what leaks into vacuum is the signal's light
_LONG_RUN = 10**8  # beyond this, the first and the last window count as any other


class Memory(NamedTuple):
    """`patterning_table` and `eve.next_pass`. Both may lead with an axis of candidates."""

    patterning: Array
    next_pass: Array


def memory_of(scenario: Scenario) -> Memory:
    return Memory(patterning_table(scenario), np.array(scenario.eve.next_pass))


def share_passed(scenario: Scenario, next_pass: Array) -> Array:
    """The share of all pulse pairs that next_pass[..., photons] lets through, at the nominal intensities."""
    alice, bob = public_settings(scenario).sides
    intensities = np.array([[0, side.mu_1, side.mu_2, 0, side.mu_z] for side in (alice, bob)])
    means = np.add.outer(intensities[0], intensities[1]).ravel()
    chances = np.outer(np.array(alice.choices), np.array(bob.choices)).ravel()
    more_than = scipy.special.pdtrc(np.arange(next_pass.shape[-1] - 1)[:, None], means) @ chances
    return np.asarray(next_pass[..., 0] + np.diff(next_pass) @ more_than)


def with_neighbours(scenario: Scenario, settings: Settings, nodes: Nodes, memory: Memory) -> tuple[Nodes, Array]:
    """Each node once for every distinct patterning error, and passing[candidate, node, pair] for the look-ahead.

    Where neither is in use, the nodes stay as they are, and `passing` has one entry for all of them.
    """
    if not memory.patterning.any() and (memory.next_pass == 1).all():
        return nodes, np.ones((1, 1, PAIRS))
    values, weights, is_first, is_last = _with_ends(scenario, nodes)
    table = memory.patterning.reshape(-1, 2, CHOICE_COUNT, len(SOURCES))
    choices = [np.stack(np.broadcast_arrays(*side.choices), -1).reshape(-1, CHOICE_COUNT) for side in settings.sides]
    next_pass = memory.next_pass.reshape(-1, memory.next_pass.shape[-1])
    passing = _passing(scenario, settings, values, table, choices, next_pass)
    passing = np.where(is_last[:, None], next_pass[:, None, :1], passing)
    split = [(values, weights)]
    for s in (s for s in range(2) if table[:, s].any()):
        added = np.pad(table[:, s], ((0, 0), (0, 0), (3 * s, values.shape[-1] - 3 * s - 3)))[:, None]
        alike: dict[bytes, list[int]] = {}  # the previous choices that leave the same errors
        for choice in range(CHOICE_COUNT):
            alike.setdefault(table[:, s, choice].tobytes(), []).append(choice)
        chances = [np.where(is_first, VACUUM in own, choices[s][:, own].sum(axis=1)[:, None]) for own in alike.values()]
        split = [
            (these + added[:, :, own[0]], shares * chance)
            for these, shares in split
            for own, chance in zip(alike.values(), chances, strict=True)
        ]
    all_values, all_weights = (np.concatenate(np.broadcast_arrays(*part), axis=1) for part in zip(*split, strict=True))
    return Nodes(all_values, all_weights, nodes.sampled), np.tile(passing, (1, len(split), 1))


def _with_ends(scenario: Scenario, nodes: Nodes) -> tuple[Array, Array, Array, Array]:
    """The first and the last window enter once as what they are, and once as any other at negative weight."""
    windows, (count, columns) = scenario.windows, nodes.values.shape[-2:]
    kept, both_ends = kept_windows(scenario), np.unique([0.0, windows - 1])
    i = np.tile(both_ends[kept.has(both_ends)], 2) if windows < _LONG_RUN else np.empty(0)
    special = np.arange(len(i)) < len(i) / 2
    values, weights = nodes.values.reshape(-1, count, columns), nodes.weights.reshape(-1, count)
    ends = np.broadcast_to(deviations(components(scenario), i, windows), (len(values), len(i), columns))
    shares = np.broadcast_to(np.where(special, 1, -1) / kept.total, (len(weights), len(i)))
    is_first, is_last = (np.append(np.zeros(count, bool), special & (i == end)) for end in (0, windows - 1))
    return np.hstack([values, ends]), np.hstack([weights, shares]), is_first, is_last


def _passing(
    scenario: Scenario, settings: Settings, values: Array, table: Array, choices: list[Array], next_pass: Array
) -> Array:
    """The mean of `next_pass` over the next pair's photons. Given this pair, the two sides' are independent."""
    n, photons = np.arange(next_pass.shape[1] - 1), []
    for s, (side, own) in enumerate(zip(settings.sides, scenario.sides, strict=True)):
        leak = own.leak * side.mu_z
        by_choice = np.broadcast_arrays(leak, side.mu_1, side.mu_2, leak, side.mu_z)
        nominal = np.stack(by_choice, -1).reshape(-1, 1, 1, CHOICE_COUNT)
        errors = values[:, :, None, NEXT + 3 * s + _SOURCE_OF] + table[:, None, s][..., _SOURCE_OF]
        mean = (nominal * np.maximum(1 + errors, 0))[..., None]  # [candidate, node, this choice, next choice, 1]
        poisson = np.exp(scipy.special.xlogy(n, mean) - mean - scipy.special.gammaln(n + 1))
        photons.append((choices[s][:, None, None, :, None] * poisson).sum(axis=3))
    beyond = next_pass[:, -1:]
    by_both = (next_pass - beyond)[:, None, np.minimum(n[:, None] + n, len(n))]
    found = photons[0] @ by_both @ photons[1].swapaxes(-1, -2)
    return np.clip(beyond[..., None] + found.reshape(*found.shape[:2], PAIRS), 0, 1)
