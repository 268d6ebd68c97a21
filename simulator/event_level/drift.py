"""The drift patterns, compiled. `scenarios.patterns` defines them."""

from typing import Any, NamedTuple

import numpy as np

from snsqkd.compute.arithmetic import exponential, remainder, sine_of_turns
from snsqkd.compute.arrays import Array
from snsqkd.compute.kernels import inlined
from snsqkd.compute.uniforms import LANES
from snsqkd.scenarios import patterns
from snsqkd.scenarios.drift_variables import VARIABLES, components
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.patterns import EDGE_NUDGE

_CONSTANT, _RAMP, _SINE, _SQUARE, _SAWTOOTH, _WARMUP, _SPIKES, _HELD, _INTERPOLATED = range(9)
_AMPLITUDES = 4  # where they begin in a row of the table
BATCH = LANES  # windows whose drift is worked out together, which lets the loops use vector instructions


class Drift(NamedTuple):
    """A row for each pattern: its kind, three parameters, and its amplitude in each variable."""

    table: Array
    knots: Array
    levels: Array


def compile_drift(scenario: Scenario) -> Drift:
    """A scenario's patterns as arrays that a kernel can read."""
    parts = [part for part in components(scenario) if not part.shift]
    table, knots, levels = np.zeros((len(parts), _AMPLITUDES + VARIABLES)), [np.zeros(1)], [np.zeros(1)]
    for row, (_, pattern, variables) in zip(table, parts, strict=True):
        row[[_AMPLITUDES + variable for variable in variables]] = pattern.amplitude
        if isinstance(pattern, patterns.Tabulated):
            at, values = pattern.knots(scenario.windows)
            row[:3] = _HELD if pattern.stepwise else _INTERPOLATED, sum(map(len, knots)), len(at)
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
    low, high = first, first + count
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if drift.knots[middle] <= i else (low, middle)
    level: float = drift.levels[low]
    if not held and high < first + count:
        level += (drift.levels[high] - level) * (i - drift.knots[low]) / (drift.knots[high] - drift.knots[low])
    return level


@inlined
def _fill_shape(drift: Drift, row: Array, batch: Any) -> None:
    kind, a, b, c, i, out = int(row[0]), row[1], row[2], row[3], batch.index, batch.work
    if _SINE <= kind <= _SAWTOOTH:
        for k in range(BATCH):
            x = remainder(i[k], a) / a + b + EDGE_NUDGE
            out[k] = x - np.floor(x)
        for k in range(BATCH if kind == _SINE else 0):
            out[k] = sine_of_turns(out[k])
        for k in range(BATCH if kind == _SQUARE else 0):
            out[k] = 1.0 if out[k] < c else -1.0
        for k in range(BATCH if kind == _SAWTOOTH else 0):
            out[k] = 2 * out[k] - 1
    elif kind <= _RAMP:
        for k in range(BATCH):
            out[k] = 2 * i[k] / a - 1 if kind == _RAMP else 1.0
    elif kind == _WARMUP:
        for k in range(BATCH):
            out[k] = exponential(max(-i[k] / a, -700.0))
    elif kind == _SPIKES:
        for k in range(BATCH):
            out[k] = (b <= i[k]) & (i[k] < c) & (remainder(i[k] - b, a) == 0)
    else:
        for k in range(BATCH):
            out[k] = _tabulated(drift, int(a), int(b), i[k], kind == _HELD)


@inlined
def fill_drift(drift: Drift, batch: Any) -> None:
    """Set batch.drift[variable, k] to that variable's value at the window batch.index[k]."""
    for variable in range(VARIABLES):
        for k in range(BATCH):
            batch.drift[variable, k] = 0
    for row in drift.table:
        _fill_shape(drift, row, batch)
        for variable in range(VARIABLES):
            amplitude = row[_AMPLITUDES + variable]
            if amplitude != 0:
                for k in range(BATCH):
                    batch.drift[variable, k] += amplitude * batch.work[k]
