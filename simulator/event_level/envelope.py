"""Why the `events` engine can pass most windows by, and what is known of a window of each kind.

Picture each dark count as a point, and each photon that has *arrived*: one that the better of the two detectors would
register. A window holds a Poisson number of points, whose mean depends on its source pair, the drift and the
patterning. The *envelope* is a mean for each source pair that no window of the run exceeds. Points are drawn at that
mean, and `events_engine` later throws the surplus away.

A window with at least one point is a *candidate*, and any other is *silent*. Every window has the same chance of
being a candidate, whatever its neighbours are. So `visits` can jump from one to the next, and the rest are counted.
"""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.events.block import PAIRS
from snsqkd.scenarios.drift.patterns import Spikes
from snsqkd.scenarios.drift.variables import Component, pattern_limits
from snsqkd.scenarios.settings import CHOICE_COUNT
from snsqkd.simulator.link import WindowState

from .cells import ANY, BLOCKING, CANDIDATE, MAYBE_DARK, PASSING, SILENT, Cell, Cells, divided, table_of, weight_of
from .extremes import Link, link_within
from .flags import BLOCKS_PREVIOUS
from .kernel_inputs import KernelInputs
from .segments import narrowest_segments
from .thresholds import FATE, POINTS, Known


class Envelope(NamedTuple):
    """weights[kind, source pair] is the chance that a window is of that kind (see `cells`) and has that pair."""

    candidate_chance: float
    weights: Array
    cells: Cells
    spikes: set[tuple[int, int, int]]  # that it does not cover: each train's first window, spacing and count


def envelope_of(
    inputs: KernelInputs, pair_chances: Array, parts: list[Component], windows: int, *, settle: bool
) -> Envelope:
    """For a run of this many windows, under the drift patterns `parts`. To `settle` cells takes some milliseconds."""
    limits = pattern_limits(parts, windows)
    link = link_within(inputs, parts, limits)
    candidates, silent = _whole_pairs(pair_chances, link)
    kinds = {ANY: candidates + silent}
    # Spikes would raise the envelope of all windows. So they are left out, unless that saves less than half.
    patterns = [part.pattern for part in parts]
    if spikes := {(own.start, own.spacing(windows), own.count) for own in patterns if isinstance(own, Spikes)}:
        others = [k for k, own in enumerate(patterns) if not isinstance(own, Spikes)]
        calm = link_within(inputs, [parts[k] for k in others], limits[others])
        fewer, more = _whole_pairs(pair_chances, calm)
        if weight_of(fewer) + sum(count for *_, count in spikes) / windows <= weight_of(candidates) / 2:
            parts, limits, link, candidates, silent = [parts[k] for k in others], limits[others], calm, fewer, more
        else:
            spikes = set()
    chance = min(weight_of(candidates), 1.0)
    draws = chance * windows * settle
    kinds |= {SILENT: silent, PASSING: [], BLOCKING: [], MAYBE_DARK: [], CANDIDATE: candidates}
    if (inputs.next_pass < 1).any():
        kinds[CANDIDATE], kinds[MAYBE_DARK] = _by_dark_counts(candidates, link, draws)
        for cell in divided(silent, link, draws):
            kinds[BLOCKING if cell.known.flags & BLOCKS_PREVIOUS else PASSING].append(cell)
    weights = np.zeros((len(kinds), PAIRS))
    for kind, cells in kinds.items():
        for cell in cells:
            weights[kind, cell.known.pair] += cell.weight
    segments, narrow = narrowest_segments(parts, limits, windows, draws)
    links = [link_within(inputs, parts, own) for own in narrow] if segments.number > 1 else [link]
    rows = [kinds[kind] for kind in range(CANDIDATE)] + [divided(kinds[CANDIDATE], own, draws) for own in links]
    return Envelope(chance, weights, table_of(rows, segments), spikes)


def point_rates(inputs: KernelInputs, state: WindowState) -> Array:
    """The mean number of points, for each source pair."""
    alice, bob = (np.array(arm[:CHOICE_COUNT]) * arm.eta for arm in (state.alice, state.bob))
    return np.asarray(np.add.outer(alice, bob).ravel() * inputs.best_efficiency + sum(inputs.dark_rates))


def _whole_pairs(pair_chances: Array, link: Link) -> tuple[list[Cell], list[Cell]]:
    """For each source pair, one cell of its candidates and one of its silent windows."""
    rate = point_rates(link.inputs, link.bright)
    one_point = np.divide(rate, np.expm1(rate), out=np.ones_like(rate), where=rate > 0)
    lit, unlit = (pair_chances * -np.expm1(-rate)).tolist(), (pair_chances * np.exp(-rate)).tolist()
    candidates = [Cell(Known(pair, float(rate[pair]), float(one_point[pair])), lit[pair]) for pair in range(PAIRS)]
    return candidates, [Cell(Known(pair), unlit[pair]) for pair in range(PAIRS)]


def _by_dark_counts(candidates: list[Cell], link: Link, draws: float) -> tuple[list[Cell], list[Cell]]:
    """The cells that have one point, which is no dark count, and all the others."""
    light, rest = [], []
    for whole in (cell for cell in candidates if cell.weight):
        one_point, dark = whole.known.one_point, sum(link.inputs.dark_rates) / whole.known.point_rate
        if (single := whole.part(POINTS, 0, one_point)).weight:
            light.append(single.part(FATE, dark, 1))
            rest.append(single.part(FATE, 0, dark))
        rest.append(whole.part(POINTS, one_point, 1))
    return light, divided(rest, link, draws * weight_of(rest) / (weight_of(candidates) or 1))
