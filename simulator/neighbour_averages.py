"""Patterning and Eve's look-ahead for `rate` and `tally`: averages over the windows before and after."""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.events.block import PAIRS
from snsqkd.scenarios.drift.averaging import Nodes
from snsqkd.scenarios.drift.patterning import patterning_table
from snsqkd.scenarios.drift.patterns import SOURCES
from snsqkd.scenarios.drift.variables import COLUMNS, GAIN, NEXT, components, deviations
from snsqkd.scenarios.exclusion import kept_windows
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import CHOICE_COUNT, VACUUM, Settings, public_settings
from snsqkd.scenarios.source import Pulses, Source, poisson_terms, sources_of

_LONG_RUN = 10**8  # beyond this, the first and the last window count as any other
_NO_LIGHT = -1e9  # as an error: the pair after the last is empty


class Memory(NamedTuple):
    """`patterning_table` and `eve.next_pass`. Both may lead with an axis of candidates."""

    patterning: Array
    next_pass: Array


def memory_of(scenario: Scenario) -> Memory:
    return Memory(patterning_table(scenario), np.array(scenario.eve.next_pass))


def with_neighbours(scenario: Scenario, settings: Settings, nodes: Nodes, memory: Memory) -> Nodes:
    """By [candidate, node]: each node once for every distinct error that the choices before it can leave."""
    count = nodes.weights.shape[-1]
    nodes = Nodes(nodes.values.reshape(-1, count, COLUMNS), nodes.weights.reshape(-1, count))
    if not memory.patterning.any() and (memory.next_pass == 1).all():
        return nodes
    values, weights, is_first = _with_ends(scenario, nodes)
    table, split = memory.patterning.reshape(-1, 2, CHOICE_COUNT, len(SOURCES)), [(values, weights)]
    for s in (s for s in range(2) if table[:, s].any()):
        choices = np.stack(np.broadcast_arrays(*settings.sides[s].choices), -1).reshape(-1, CHOICE_COUNT)
        added = np.pad(table[:, s], ((0, 0), (0, 0), (3 * s, COLUMNS - 3 * s - 3)))[:, None]
        alike: dict[bytes, list[int]] = {}  # the previous choices that leave the same errors
        for choice in range(CHOICE_COUNT):
            alike.setdefault(table[:, s, choice].tobytes(), []).append(choice)
        chances = [np.where(is_first, VACUUM in own, choices[:, own].sum(axis=1)[:, None]) for own in alike.values()]
        split = [
            (these + added[:, :, own[0]], shares * chance)
            for these, shares in split
            for own, chance in zip(alike.values(), chances, strict=True)
        ]
    all_values, all_weights = (np.concatenate(np.broadcast_arrays(*part), axis=1) for part in zip(*split, strict=True))
    return Nodes(all_values, all_weights)


def _with_ends(scenario: Scenario, nodes: Nodes) -> tuple[Array, Array, Array]:
    """The first and the last window enter once as what they are, and once as any other at negative weight."""
    windows, (values, weights, _) = scenario.windows, nodes
    kept, both_ends = kept_windows(scenario), np.unique([0.0, windows - 1])
    i = np.tile(both_ends[kept.has(both_ends)], 2) if windows < _LONG_RUN else np.empty(0)
    special, ends = np.arange(len(i)) < len(i) / 2, deviations(components(scenario), i, windows)
    ends[special & (i == windows - 1), NEXT:] = _NO_LIGHT
    values = np.hstack([values, np.broadcast_to(ends, (len(values), *ends.shape))])
    weights = np.hstack([weights, np.broadcast_to(np.where(special, 1, -1) / kept.total, (len(weights), len(i)))])
    return values, weights, np.append(np.zeros(nodes.weights.shape[1], bool), special & (i == 0))


def look_ahead(settings: Settings, sources: list[Source], drift: Array, memory: Memory) -> Array:
    """By [node, candidate, pair]: the mean of `next_pass` over the photons of the next pair.

    Given this pair, the two sides' next pulses are independent.
    """
    next_pass = np.atleast_2d(memory.next_pass)
    if (next_pass == 1).all():
        return np.ones((*drift.shape[1:], PAIRS))
    added = memory.patterning.reshape(-1, 2, CHOICE_COUNT, len(SOURCES)).transpose(1, 3, 2, 0)
    following = Pulses(sources, drift[NEXT:, None] + added.reshape(GAIN, CHOICE_COUNT, 1, -1))
    n, photons = np.arange(next_pass.shape[1] - 1), []
    for side, means in zip(settings.sides, following.intensity.transpose(0, 1, 3, 4, 2), strict=True):
        poisson = poisson_terms(means, len(n))
        photons.append(sum(np.reshape(p, (-1, 1, 1)) * own for p, own in zip(side.choices, poisson, strict=True)))
    beyond = next_pass[:, -1:]
    by_both = (next_pass - beyond)[:, np.minimum(n[:, None] + n, len(n))]
    found = photons[0] @ by_both @ np.swapaxes(photons[1], -1, -2)
    return np.clip(beyond + found.reshape(*found.shape[:2], PAIRS), 0, 1)


def share_passed(scenario: Scenario, next_pass: Array) -> Array:
    """For each row of `next_pass`, the share of all pulse pairs that it lets through on steady sources."""
    settings, steady = public_settings(scenario), Memory(0 * patterning_table(scenario), next_pass)
    drift = np.zeros((COLUMNS, 1, len(np.atleast_2d(next_pass))))
    return look_ahead(settings, sources_of(scenario, settings), drift, steady)[0, :, 0]
