"""The eleven quantities that can drift, and which patterns drive each."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from snsqkd.compute.arrays import Array
from snsqkd.scenarios.keys import Keys

from .patterns import ARMS, SOURCES, Pattern, Seeded, Steps

# Variables 0 to 5 are the relative errors of Alice's and then Bob's mu_1, mu_2 and mu_z.
GAIN = 6  # Eve's gain on Alice's arm, then on Bob's
LOSS = 8  # added loss in dB, likewise
PHASE = 10  # residual phase between the arms, in radians
VARIABLES = 11
TURN = VARIABLES  # not a drift of the link: the index of the measurement that Eve makes
ACTIVE = TURN + 1  # with `eve.active`, 1 in its stretches and 0 outside them
NEXT = ACTIVE + 1  # for Eve's look-ahead, six more columns hold the sources' errors in the next window
COLUMNS = NEXT + GAIN
NAMES = (
    *(f"{arm}.{source}" for arm in ARMS for source in SOURCES),
    *(f"{arm}.{quantity}" for quantity in ("gain", "loss_db") for arm in ARMS),
    "charlie.phase_rad",
    "eve.measurement",
    "eve.active",
)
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

    def values(self, i: Array, windows: int) -> Array:
        """What it adds to each of its variables in the windows `i`."""
        return self.pattern.amplitude * self.pattern.shape(i + self.shift, windows)


def components(scenario: Keys) -> list[Component]:
    """Every pattern of a scenario. When Eve looks ahead, those of the sources come again for the next window."""
    parts = [
        part._replace(pattern=part.pattern.in_run(scenario.seed, part.key))
        if isinstance(part.pattern, Seeded)
        else part
        for part in _components(scenario)
    ]
    drifts = [part for part in parts if scenario.eve.looks_ahead and part.variables and part.variables[0] < GAIN]
    return parts + [part._replace(variables=tuple(NEXT + own for own in part.variables)) for part in drifts]


def _components(scenario: Keys) -> Iterator[Component]:
    eve = scenario.eve
    for s, (arm, side) in enumerate(zip(ARMS, scenario.sides, strict=True)):
        for k, pattern in enumerate(side.drift):
            sources = {SOURCES.index(source) for source in pattern.sources or ()}
            if scenario.intensities == 3 and sources & {1, 2}:
                sources |= {1, 2}
            yield Component(f"{arm}.drift.{k}", pattern, tuple(3 * s + source for source in sources))
        for k, pattern in enumerate(() if eve.replaces_link else side.loss_drift_db):
            yield Component(f"{arm}.loss_drift_db.{k}", pattern, (LOSS + s,))
    for k, pattern in enumerate(eve.gain):
        yield Component(f"eve.gain.{k}", pattern, tuple({GAIN + ARMS.index(a) for a in pattern.arms or ()}))
    for k, pattern in enumerate(() if eve.replaces_link else scenario.charlie.phase_drift_rad):
        yield Component(f"charlie.phase_drift_rad.{k}", pattern, (PHASE,))
    if eve.period and len(eve.measurement or ()) > 1:
        starts = {turn: own.start for turn, own in enumerate(eve.turns) if own}
        steps = {"values": list(starts), "at": list(starts.values()), "period": eve.period}
        yield Component("eve.measurement", Steps.model_validate({"pattern": "steps", **steps}), (TURN,))
    if eve.active is not None:
        levels = {0: 0} | {edge: 1 - k % 2 for k, edge in enumerate(eve.switches) if edge < scenario.windows}
        steps = {"values": list(levels.values()), "at": list(levels)}
        yield Component("eve.active", Steps.model_validate({"pattern": "steps", **steps}), (ACTIVE,))


def deviations(parts: Sequence[Component], i: Array, windows: int) -> Array:
    """The value of every variable (columns) at the indices `i` (rows)."""
    total = np.zeros((COLUMNS, len(i)))
    for part in parts:
        values = part.values(i, windows)
        for variable in part.variables:
            total[variable] += values
    return total.T


def labelled(parts: Sequence[Component]) -> dict[str, int]:
    """The variables that a record of the true drift holds, by name: the six sources, and any other that drifts."""
    driven = {variable for part in parts for variable in part.variables}
    return {name: variable for variable, name in enumerate(NAMES) if variable < GAIN or variable in driven}


def shared_by_default(scenario: Keys, kind: str) -> list[str]:
    """The keys of the walks, or of the noises, that have the same random shape only because a seed was left out."""
    drawn = {key: own for key, own, _ in _components(scenario) if isinstance(own, Seeded) and own.pattern == kind}
    shared = {key: own for key, own in drawn.items() if own.seed == 0}
    is_chosen = all("seed" in own.model_fields_set for own in shared.values())
    return [] if is_chosen or len(shared) < 2 else list(shared)


def outer_range(parts: Sequence[Component], windows: int) -> Array:
    """For each variable (columns), a floor and a ceiling (rows): the extremes of its patterns, added up."""
    return summed_limits(parts, pattern_limits(parts, windows))


def pattern_limits(parts: Sequence[Component], windows: int) -> Array:
    """For each pattern (rows), the floor and the ceiling of its value (columns)."""
    return np.reshape([part.pattern.value_range(windows) for part in parts], (-1, 2))


def summed_limits(parts: Sequence[Component], limits: Array) -> Array:
    """As `outer_range`, for patterns that keep within these limits."""
    sums = np.zeros((2, COLUMNS))
    for part, own in zip(parts, limits, strict=True):
        sums[:, list(part.variables)] += own[:, None]
    return sums


def tolerances(scenario: Keys) -> Array:
    """The declared errors of variables 0 to 5."""
    return np.array([getattr(side.tolerance, source) for side in scenario.sides for source in SOURCES])


def transmittances(scenario: Keys, drift: Array) -> Array:
    """Of each arm up to the detectors, with Eve's gain, at the values drift[variable, ...]."""
    factors = np.maximum(1 + drift[GAIN:LOSS], 0) * 10 ** (-drift[LOSS:PHASE] / 10)
    return np.array([side.transmittance * factor for side, factor in zip(scenario.sides, factors, strict=True)])


def greatest_gain(scenario: Keys) -> Array:
    """On each arm, the greatest factor on its transmittance: Eve can undo the loss, but cannot amplify."""
    most = []
    for side in scenario.sides:
        least_loss = sum(pattern.value_range(scenario.windows)[0] for pattern in side.loss_drift_db)
        most.append(1 / max(side.transmittance * max(scenario.charlie.efficiencies) * 10 ** (-least_loss / 10), 1e-300))
    return np.array(most)


def outside(values: Array, tolerance: Array) -> NDArray[np.bool_]:
    """Which rows of variable values belong to outlier windows."""
    return np.asarray((np.abs(values[..., :GAIN]) > tolerance + ROUNDING).any(axis=-1))
