"""The drifts and attacks that `stress` searches, as points in a unit cube.

All patterns of one attack share a shape and a period, which is what lets Eve act in step with the drift.
The coordinates: six amplitudes as shares of their tolerances, the period, the duty, Eve's highest gain and
its depth on Alice's arm, the same for Bob's, and her pass rates for one, two, and three or more photons.

The shape PATTERNING has no drift. Its first six coordinates place each source's range of errors inside its tolerance.
It has fifteen more: where in that range each of the four previous sources puts each of the three sources, and three
for Eve's look-ahead.
"""

from typing import Any, NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Real
from snsqkd.scenarios.drift.averaging import Nodes
from snsqkd.scenarios.drift.patterning import AFTER
from snsqkd.scenarios.drift.patterns import ARMS, SOURCES
from snsqkd.scenarios.drift.variables import COLUMNS, GAIN, LOSS, greatest_gain, tolerances
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import CHOICE_COUNT
from snsqkd.simulator.neighbour_averages import Memory, share_passed
from snsqkd.studies.attack.links import declared_leaks, steady

SHAPES = ("constant", "square")
PATTERNING = "patterning"
DIMENSIONS, PATTERNING_DIMENSIONS = 15, 30
_BOBS_GAIN = 10  # the coordinate
_PERIODS = np.array([2, 4, 8, 1000])
_MOST_GAIN = 8.0  # beyond what makes up for the look-ahead
_LOOK_AHEAD = 8  # Eve tells this many photons in the next pair from fewer


class Attack(NamedTuple):
    """Decoded coordinates. The first axis runs over candidates."""

    shape: str
    amplitudes: Array  # of the six sources, and then of the two gains
    gain_offsets: Array
    period: Array
    duty: Array
    photon_pass: Array
    memory: Memory | None = None


def undisturbed(scenario: Scenario) -> Scenario:
    """The link without source drift, patterning and Eve. A leak that is declared is as large as declared."""
    return load_scenario(steady(scenario), declared_leaks(scenario)[0])


def declares_patterning(scenario: Scenario) -> bool:
    return any(any(side.patterning_tolerance or ()) for side in scenario.sides)


def first_guesses(shape: str, count: int, rng: np.random.Generator) -> Array:
    """Random points[candidate, coordinate].

    Patterning has too many coordinates to start blindly. So each previous source puts all three sources at one end of
    their ranges, which tells Eve most, and she treats both arms alike.
    """
    if shape != PATTERNING:
        return rng.random((count, DIMENSIONS))
    points = rng.random((count, PATTERNING_DIMENSIONS))
    ends = np.repeat(rng.random((count, len(AFTER))) < 0.5, len(SOURCES), axis=1)
    points[:, DIMENSIONS:-3] = 0.15 * points[:, DIMENSIONS:-3] + 0.85 * ends
    points[:, _BOBS_GAIN] = 0.45 + 0.1 * points[:, _BOBS_GAIN]
    return points


def decode(scenario: Scenario, shape: str, points: Array, excess: Real = 0.0) -> Attack:
    """The attacks at points[candidate, coordinate].

    The outer twelfth of each coordinate stands for the end of its range, where the worst attacks usually are.
    The sources may drift past their tolerances by `excess`.
    """
    x = np.clip(1.2 * points - 0.1, 0, 1)
    if shape == PATTERNING:
        return _with_memory(scenario, decode(scenario, "constant", points), x)
    drifts = (2 * x[:, :6] - 1) * (tolerances(scenario) + np.reshape(excess, (-1, 1)))
    if scenario.intensities == 3:
        drifts[:, [1, 4]] = drifts[:, [2, 5]]
    allowed = _PERIODS[max(scenario.windows // 100, 2) >= _PERIODS]
    period = allowed[np.minimum(points[:, 6] * len(allowed), len(allowed) - 1).astype(int)]
    duty = np.clip(np.round(x[:, 7] * period), 1, period - 1) / period
    # Bob's gain is given relative to Alice's, since Eve stays hidden most easily when she treats both alike.
    mean = 0.5 * 8 ** x[:, [8]] * np.column_stack([np.ones(len(x)), 4 ** (x[:, _BOBS_GAIN] - 0.5)])
    depth = np.column_stack([x[:, 9], np.clip(x[:, 9] + 2 * x[:, 11] - 1, -1, 1)]) * (shape != "constant")
    mean = np.minimum(mean, np.minimum(greatest_gain(scenario), _MOST_GAIN) / (1 + np.abs(depth)))
    passing = np.column_stack([0.25 + 0.75 * x[:, 12], x[:, 13], x[:, 14]])
    return Attack(shape, np.hstack([drifts, mean * depth]), mean - 1, period, duty, passing)


def _with_memory(scenario: Scenario, steady: Attack, x: Array) -> Attack:
    """Eve raises her gain to make up for what her look-ahead blocks, as far as the link's loss allows."""
    next_pass = _look_ahead(x[:, -3:])
    passed = np.maximum(share_passed(scenario, next_pass), 1e-300)
    gain = np.minimum((1 + steady.gain_offsets) / passed[:, None], greatest_gain(scenario))
    memory = Memory(_patterning(scenario, x[:, :GAIN], x[:, DIMENSIONS:-3]), next_pass)
    return steady._replace(amplitudes=0 * steady.amplitudes, gain_offsets=gain - 1, memory=memory)


def _patterning(scenario: Scenario, range_places: Array, places: Array) -> Array:
    """table[candidate, side, previous choice, source], inside the tolerance and any `patterning_tolerance`.

    That declaration limits (1 + highest error) / (1 + lowest error) to exp(a_1). Without one on either side, the errors
    range over the whole tolerance.
    """
    tolerance = tolerances(scenario).reshape(2, 1, -1)
    declared = np.array([(side.patterning_tolerance or (0,))[0] for side in scenario.sides]).reshape(2, 1, 1)
    factor = np.exp(declared) if declares_patterning(scenario) else np.inf
    room = np.maximum((1 + tolerance) / factor - (1 - tolerance), 0)
    low = -tolerance + room * range_places.reshape(-1, 2, 1, len(SOURCES))
    high = np.minimum(low + (1 + low) * (factor - 1), tolerance)
    by_previous = low + (high - low) * places.reshape(-1, 1, len(AFTER), len(SOURCES))
    if scenario.intensities == 3:  # the strong decoy is the signal, both as the previous source and as this one
        by_previous = by_previous[:, :, [0, 1, 3, 3]][..., [0, 2, 2]]
    table = np.zeros((len(places), 2, CHOICE_COUNT, len(SOURCES)))
    for k, choices in enumerate(AFTER.values()):
        table[:, :, choices] = by_previous[:, :, [k]]
    return table


def _look_ahead(x: Array) -> Array:
    """next_pass[candidate, photons]: a band of photon numbers is passed, or else blocked, and its ends in part."""
    first, photons = _LOOK_AHEAD * x[:, [0]], np.arange(_LOOK_AHEAD + 1)
    last = first + 2 * _LOOK_AHEAD * x[:, [1]]
    band = np.clip(photons + 1 - first, 0, 1) * np.clip(last + 1 - photons, 0, 1)
    return np.where(x[:, [2]] > 0.8, 1 - band, band)


def attack_nodes(attack: Attack, background: Nodes) -> Nodes:
    """The few drift values, with weights, that stand for each candidate's run. `background` is the hardware's drift."""
    levels = np.tile([1.0, -1.0 if attack.shape == "square" else 1.0], (len(attack.duty), 1))
    weights = np.column_stack([attack.duty, 1 - attack.duty])
    values = np.zeros((*levels.shape, COLUMNS))
    values[..., :LOSS] = levels[..., None] * attack.amplitudes[:, None]
    values[..., GAIN:LOSS] += attack.gain_offsets[:, None]
    values, weights = values[:, :, None] + background.values, weights[..., None] * background.weights
    return Nodes(values.reshape(len(values), -1, COLUMNS), weights.reshape(len(weights), -1))


def attacked(scenario: Scenario, attack: Attack, index: int) -> Scenario:
    """One candidate as a scenario that `run` replays."""
    timing: dict[str, Any] = {"pattern": attack.shape}
    if attack.shape == "square":
        timing |= {"period": int(attack.period[index]), "duty": float(attack.duty[index])}
    amplitudes, offsets = attack.amplitudes[index].tolist(), attack.gain_offsets[index].tolist()
    changes: dict[str, Any] = {"eve.photon_pass": attack.photon_pass[index].tolist(), "eve.gain": []}
    for s, arm in enumerate(ARMS):
        own = dict(zip(SOURCES, amplitudes[3 * s :], strict=False))
        if scenario.intensities == 3:
            del own["mu_2"]
        changes[f"{arm}.drift"] = [timing | {"amplitude": a, "sources": [source]} for source, a in own.items() if a]
        gains = (
            {"pattern": "constant", "amplitude": offsets[s]},
            timing | {"amplitude": amplitudes[GAIN + s]},
        )
        changes["eve.gain"] += [gain | {"arms": [arm]} for gain in gains if gain["amplitude"]]
    if attack.memory:
        changes["eve.next_pass"] = attack.memory.next_pass[index].tolist()
        for arm, table in zip(ARMS, attack.memory.patterning[index].tolist(), strict=True):
            changes[f"{arm}.patterning"] = [
                {"after": after, "amplitude": amplitude, "sources": [source]}
                for after, choices in AFTER.items()
                for source, amplitude in zip(SOURCES, table[choices[0]], strict=True)
                if amplitude and (scenario.intensities == 4 or "mu_2" not in (after, source))
            ]
    return load_scenario(scenario, changes)
