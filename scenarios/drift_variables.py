"""The eleven quantities that can drift, and which patterns drive each."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from snsqkd.compute.arrays import Array

from .model import Scenario
from .patterns import ARMS, SOURCES, Pattern

# Variables 0 to 5 are the relative errors of Alice's and then Bob's mu_1, mu_2 and mu_z.
GAIN = 6  # Eve's gain on Alice's arm, then on Bob's
LOSS = 8  # added loss in dB, likewise
PHASE = 10  # residual phase between the arms, in radians
VARIABLES = 11
NEXT = VARIABLES  # for Eve's look-ahead, six more columns hold the sources' errors in the next window
COLUMNS = NEXT + GAIN
# A drift that reaches a limit is inside it, however its sum is rounded.
ROUNDING = 1e-12


class Component(NamedTuple):
    """One pattern, its place in the scenario, and the variables that it adds to."""

    key: str
    pattern: Pattern
    variables: tuple[int, ...]

    @property
    def shift(self) -> int:
        """1 for a pattern that is read in the next window, and otherwise 0."""
        return int(any(variable >= NEXT for variable in self.variables))


def components(scenario: Scenario) -> list[Component]:
    """Every pattern of a scenario. When Eve looks ahead, those of the sources come again for the next window."""
    parts = list(_components(scenario))
    drifts = [part for part in parts if scenario.eve.looks_ahead and part.variables and part.variables[0] < GAIN]
    return parts + [part._replace(variables=tuple(NEXT + own for own in part.variables)) for part in drifts]


def _components(scenario: Scenario) -> Iterator[Component]:
    for s, (arm, side) in enumerate(zip(ARMS, scenario.sides, strict=True)):
        for k, pattern in enumerate(side.drift):
            sources = {SOURCES.index(source) for source in pattern.sources or ()}
            if scenario.intensities == 3 and sources & {1, 2}:
                sources |= {1, 2}
            yield Component(f"{arm}.drift.{k}", pattern, tuple(3 * s + source for source in sources))
        for k, pattern in enumerate(side.loss_drift_db):
            yield Component(f"{arm}.loss_drift_db.{k}", pattern, (LOSS + s,))
    for k, pattern in enumerate(scenario.eve.gain):
        yield Component(f"eve.gain.{k}", pattern, tuple({GAIN + ARMS.index(a) for a in pattern.arms or ()}))
    for k, pattern in enumerate(scenario.charlie.phase_drift_rad):
        yield Component(f"charlie.phase_drift_rad.{k}", pattern, (PHASE,))


def deviations(parts: Sequence[Component], i: Array, windows: int) -> Array:
    """The value of every variable (columns) at the indices `i` (rows)."""
    total = np.zeros((COLUMNS, len(i)))
    for part in parts:
        values = part.pattern.amplitude * part.pattern.shape(i + part.shift, windows)
        for variable in part.variables:
            total[variable] += values
    return total.T


def outer_range(parts: Sequence[Component], windows: int) -> Array:
    """For each variable (columns), a floor and a ceiling (rows): the extremes of its patterns, added up."""
    limits = np.zeros((2, COLUMNS))
    for _, pattern, variables in parts:
        limits[:, list(variables)] += np.array(pattern.value_range(windows))[:, None]
    return limits


def tolerances(scenario: Scenario) -> Array:
    """The declared errors of variables 0 to 5."""
    return np.array([getattr(side.tolerance, source) for side in scenario.sides for source in SOURCES])


def outside(values: Array, tolerance: Array) -> NDArray[np.bool_]:
    """Which rows of variable values belong to outlier windows."""
    return np.asarray((np.abs(values[..., :GAIN]) > tolerance + ROUNDING).any(axis=-1))
