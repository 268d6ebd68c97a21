"""The drift patterns, compiled. `scenarios.patterns` defines them."""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arithmetic import exponential, remainder, sine_of_turns
from snsqkd.compute.arrays import Array
from snsqkd.compute.kernels import inlined
from snsqkd.scenarios.drift import patterns
from snsqkd.scenarios.drift.patterns import EDGE_NUDGE
from snsqkd.scenarios.drift.variables import PHASE, VARIABLES, Component, components
from snsqkd.scenarios.model import Scenario

from .batch import BATCH, Batch

_CONSTANT, _RAMP, _SINE, _SQUARE, _SAWTOOTH, _WARMUP, _SPIKES, _HELD, _INTERPOLATED = range(9)
_AMPLITUDES = 4  # where they begin in a row of the table


class Drift(NamedTuple):
    """`table` has a row for each pattern: its kind, three parameters, and its amplitude in each variable.

    The tabulated patterns share `knots` and `levels`. Their parameters are the place and number of their own,
    and their period, or 0 if they do not repeat.
    """

    table: Array
    knots: Array
    levels: Array


def kernel_patterns(scenario: Scenario) -> list[Component]:
    """The patterns that the kernels add up. A fibre phase holds those of the phase already."""
    parts = [part for part in components(scenario) if max(part.variables) < VARIABLES]
    return [part for part in parts if part.variables != (PHASE,) or not scenario.has_fibre_phase]


def compile_drift(scenario: Scenario) -> Drift:
    """A scenario's patterns as arrays that a kernel can read."""
    parts = kernel_patterns(scenario)
    table, knots, levels = np.zeros((len(parts), _AMPLITUDES + VARIABLES)), [np.zeros(1)], [np.zeros(1)]
    for row, (_, pattern, variables) in zip(table, parts, strict=True):
        row[[_AMPLITUDES + variable for variable in variables]] = pattern.amplitude
        if isinstance(pattern, patterns.Tabulated):
            at, values = pattern.knots(scenario.windows)
            row[:3] = _HELD if pattern.stepwise else _INTERPOLATED, sum(map(len, knots)), len(at)
            row[3] = pattern.repeats_after if pattern.repeats_after < np.inf else 0
            knots.append(at)
            levels.append(values)
        else:
            row[:_AMPLITUDES] = _formula(pattern, scenario.windows)
    return Drift(table, np.concatenate(knots), np.concatenate(levels))


def _formula(pattern: patterns.Pattern, windows: int) -> tuple[float, float, float, float]:
    match pattern:
        case patterns.Constant():
            return _CONSTANT, 0, 0, 0
        case patterns.Ramp():
            return _RAMP, windows, 0, 0
        case patterns.Sine():
            return _SINE, pattern.period, pattern.phase % 1, 0
        case patterns.Square():
            return _SQUARE, pattern.period, pattern.phase % 1, pattern.duty
        case patterns.Sawtooth():
            return _SAWTOOTH, pattern.period, pattern.phase % 1, 0
        case patterns.Warmup():
            return _WARMUP, pattern.time_constant, 0, 0
        case patterns.Spikes():
            spacing = pattern.spacing(windows)
            return _SPIKES, spacing, pattern.start, pattern.start + pattern.count * spacing
    raise NotImplementedError(f"the pattern {pattern.pattern} has no compiled form")


@inlined
def _tabulated(drift: Drift, first: int, count: int, i: float, held: bool) -> float:
    """The level at window i, found by bisection. It is `held` from one knot to the next, or else interpolated."""
    low, high = first, first + count
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if drift.knots[middle] <= i else (low, middle)
    level: float = drift.levels[low]
    if not held and high < first + count:
        level += (drift.levels[high] - level) * (i - drift.knots[low]) / (drift.knots[high] - drift.knots[low])
    return level


@inlined
def _fill_periodic(kind: int, period: float, phase: float, duty: float, batch: Batch) -> None:
    value = batch.pattern
    for k in range(BATCH):  # first the place in the cycle, from 0 to 1
        cycles = remainder(batch.index[k], period) / period + phase + EDGE_NUDGE
        value[k] = cycles - np.floor(cycles)
    if kind == _SINE:
        for k in range(BATCH):
            value[k] = sine_of_turns(value[k])
    elif kind == _SQUARE:
        for k in range(BATCH):
            value[k] = 1.0 if value[k] < duty else -1.0
    else:
        for k in range(BATCH):
            value[k] = 2 * value[k] - 1


@inlined
def _fill_pattern(drift: Drift, row: Array, batch: Batch) -> None:
    """Set batch.pattern for one row of the table."""
    kind, i, value = int(row[0]), batch.index, batch.pattern
    if kind in (_SINE, _SQUARE, _SAWTOOTH):
        _fill_periodic(kind, row[1], row[2], row[3], batch)
    elif kind in (_CONSTANT, _RAMP):
        windows = row[1]
        for k in range(BATCH):
            value[k] = 2 * i[k] / windows - 1 if kind == _RAMP else 1.0
    elif kind == _WARMUP:
        time_constant = row[1]
        for k in range(BATCH):
            value[k] = exponential(max(-i[k] / time_constant, -700.0))
    elif kind == _SPIKES:
        spacing, start, stop = row[1], row[2], row[3]
        for k in range(BATCH):
            value[k] = (start <= i[k]) & (i[k] < stop) & (remainder(i[k] - start, spacing) == 0)
    else:
        first_knot, knots, period = int(row[1]), int(row[2]), row[3]
        for k in range(BATCH):
            place = remainder(i[k], period) if period else i[k]
            value[k] = _tabulated(drift, first_knot, knots, place, kind == _HELD)


@inlined
def fill_drift(drift: Drift, batch: Batch) -> None:
    """Set batch.drift[variable, k] to that variable's value at the window batch.index[k]."""
    batch.drift[:] = 0
    for row in drift.table:
        _fill_pattern(drift, row, batch)
        for variable in range(VARIABLES):
            amplitude = row[_AMPLITUDES + variable]
            if amplitude != 0:
                for k in range(BATCH):
                    batch.drift[variable, k] += amplitude * batch.pattern[k]
