"""The greatest error that each source may have in each piece of a run, which is what a declaration must cover.

Only the sources' own drift and patterning are read here, and nothing of the channel or of Eve.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.scenarios.model import Scenario

from .monitored import longest_step
from .patterning import patterning_range
from .patterns import Pattern, Seeded, Spikes, Square, Trace
from .pieces import at_ends, cuts_of, in_chunks, piece_count, piece_limit, union
from .variables import GAIN, Component, components

_EVEN_PIECES = 1024  # so that a part of a slow, smooth drift can be excluded too
_MOST_LISTED_SPIKES = 4000
_RARE = 1e-3  # pulses that fill more of a run than this are never worth declaring as outliers


class Pulses(NamedTuple):
    """A pattern that stays at the value `between`, but for at most `windows` windows that are too many to list."""

    part: Component
    between: float
    windows: int


class SourceErrors:
    """The run in pieces: piece k is the windows cuts[k] … cuts[k + 1] - 1.

    A pattern that is too fast to follow piece by piece, or that changes with the run's seed, may be anywhere in its
    range. Those among them that are rare pulses are listed in `pulses`, the rarest first. `drifting` says which of the
    six sources have any drift, and `paused` is the number of windows that some monitor's log does not cover.
    """

    def __init__(self, scenario: Scenario) -> None:
        windows, any_seed = scenario.windows, scenario.model_copy(update={"seed": None})
        parts = [part for part in components(any_seed) if max(part.variables) < GAIN]
        followed = _followed(parts, windows)
        self._windows, self._others = windows, [part for part in parts if part.key not in followed]
        self.drifting = np.isin(np.arange(GAIN), [variable for part in parts for variable in part.variables])
        self.cuts = _cuts(list(followed.values()), windows)
        self._ranges = np.concatenate(
            [_summed(list(followed.values()), own, windows) for own in in_chunks(self.cuts)], 2
        )
        self._ranges += patterning_range(scenario)[..., None]
        self.paused = int(np.diff(self.cuts)[np.isinf(self._ranges[1]).any(axis=0)].sum())
        found = (_as_pulses(part, windows) for part in self._others)
        self.pulses = sorted(
            (own for own in found if own and own.windows < _RARE * windows), key=lambda own: own.windows
        )

    def worst(self, outliers: Sequence[Pulses] = ()) -> Array:
        """The size of the greatest relative error, by [source, piece], outside the pulses that count as outliers."""
        added, between = np.zeros((2, GAIN, 1)), {own.part.key: own.between for own in outliers}
        for key, pattern, variables in self._others:
            ends = (between[key],) * 2 if key in between else pattern.value_range(self._windows)
            added[:, list(variables)] += np.reshape(ends, (2, 1, 1))
        return np.asarray(np.maximum(-(self._ranges[0] + added[0]), self._ranges[1] + added[1]))


def _followed(parts: list[Component], windows: int) -> dict[str, Component]:
    """By key, the slowest patterns, as many as are not too much work."""
    chosen: list[Component] = []
    for part in sorted(parts, key=lambda part: (-part.pattern.repeats_after, getattr(part.pattern, "count", 0))):
        if isinstance(part.pattern, Seeded) and part.pattern.seed == "run":
            continue
        together = [*chosen, part]
        spikes = sum(own.pattern.count for own in together if isinstance(own.pattern, Spikes))
        if spikes <= _MOST_LISTED_SPIKES and piece_count(together, windows, windows) <= piece_limit(together, windows):
            chosen = together
    return {part.key: part for part in chosen}


def _cuts(parts: list[Component], windows: int) -> Column:
    even = [k * windows // _EVEN_PIECES for k in range(_EVEN_PIECES)]
    found = [cuts_of(parts, windows, windows), np.array(even)]
    for spikes in (part.pattern for part in parts if isinstance(part.pattern, Spikes)):
        at = spikes.start + np.arange(spikes.count) * spikes.spacing(windows)
        found += [at, at + 1]
    return union(*found)


def _summed(parts: list[Component], cuts: Column, windows: int) -> Array:
    """The least and the most that the patterns add up to, by [end, source, piece]."""
    total = np.zeros((2, GAIN, len(cuts) - 1))
    for part in parts:
        if isinstance(part.pattern, Trace):
            low, high = _between_samples(part.pattern, np.array([cuts[:-1], cuts[1:] - 1], float), windows)
        else:
            low = high = at_ends(part, cuts[:-1], cuts[1:], windows)
        total[:, list(part.variables)] += np.array([low.min(axis=0), high.max(axis=0)])[:, None]
    return total


def _between_samples(trace: Trace, i: Array, windows: int) -> tuple[Array, Array]:
    """The least and the most that a monitored source may be off in the windows `i`.

    A glitch may have begun just after one sample, and lasted until just before another. So between two samples the
    source may be at either's level, and not only on the line that joins them. Without samples it may be anywhere.
    """
    at, values = trace.knots(windows)
    if trace.start_s is not None:  # the samples just outside the run count too
        at, values = trace.sample_windows(windows), np.array(trace.values)
    place = np.fmod(i, trace.repeats_after) if trace.period else i
    before = np.searchsorted(at, place, side="right") - 1
    after = np.where(at[before] == place, before, np.minimum(before + 1, len(at) - 1))
    low, high = np.minimum(values[before], values[after]), np.maximum(values[before], values[after])
    if unseen := trace.left_out:
        low = np.minimum(low, np.maximum(low - unseen.beyond, unseen.lowest))
        high = np.maximum(high, np.minimum(high + unseen.beyond, unseen.highest))
    low, high = np.sort([trace.amplitude * low, trace.amplitude * high], axis=0)
    if trace.summary and trace.times and len(at) > 1:
        high[at[after] - at[before] > longest_step(at)] = np.inf
    if trace.start_s is not None:
        high[(place < at[0]) | (place > at[-1])] = np.inf
    return low, high


def _as_pulses(part: Component, windows: int) -> Pulses | None:
    pattern: Pattern = part.pattern
    if isinstance(pattern, Spikes):
        return Pulses(part, 0.0, pattern.count)
    if isinstance(pattern, Square):
        width = min(pattern.duty, 1 - pattern.duty) * pattern.period
        level = pattern.amplitude if pattern.duty > 0.5 else -pattern.amplitude
        return Pulses(part, level, math.ceil(width) * (math.ceil(windows / pattern.period) + 1))
    return None
