"""The drifts and attacks that `stress` searches, as points in a unit cube.

All patterns of one attack share a shape and a period, which is what lets Eve act in step with the drift.
The coordinates: six amplitudes as shares of their tolerances, the period, the duty, Eve's highest gain and
its depth on Alice's arm, the same for Bob's, and her pass rates for one, two, and three or more photons.

The shape PATTERNING has no drift. Its first six coordinates are unused, and it has sixteen more: what each of the four
previous sources adds to each of the three sources, as shares of their tolerances, and four entries of `next_pass`.
"""

from typing import Any, NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Real
from snsqkd.scenarios.averaging import Nodes
from snsqkd.scenarios.drift_variables import COLUMNS, GAIN, LOSS, tolerances
from snsqkd.scenarios.loading import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.patterning import AFTER
from snsqkd.scenarios.patterns import ARMS, SOURCES
from snsqkd.simulator.neighbour_averages import Memory

SHAPES = ("constant", "square", "sine", "sawtooth", "ramp")
PATTERNING = "patterning"
DIMENSIONS, PATTERNING_DIMENSIONS = 15, 31
_PERIODS = np.array([2, 4, 8, 1000])
_NODES = (np.arange(8) + 0.5) / 8
_MOST_GAIN = 8.0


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
    """The link without source drift, patterning and Eve."""
    return load_scenario(
        scenario, {f"{arm}.{key}": [] for arm in ARMS for key in ("drift", "patterning")} | {"eve": None}
    )


def decode(scenario: Scenario, shape: str, points: Array, excess: Real = 0.0) -> Attack:
    """The attacks at points[candidate, coordinate].

    The outer twelfth of each coordinate stands for the end of its range, where the worst attacks usually are.
    The sources may drift past their tolerances by `excess`.
    """
    x = np.clip(1.2 * points - 0.1, 0, 1)
    if shape == PATTERNING:
        steady = decode(scenario, "constant", points)
        return steady._replace(amplitudes=0 * steady.amplitudes, memory=_memory(scenario, x[:, DIMENSIONS:]))
    drifts = (2 * x[:, :6] - 1) * (tolerances(scenario) + np.reshape(excess, (-1, 1)))
    if scenario.intensities == 3:
        drifts[:, [1, 4]] = drifts[:, [2, 5]]
    allowed = _PERIODS[max(scenario.windows // 100, 2) >= _PERIODS]
    period = allowed[np.minimum(points[:, 6] * len(allowed), len(allowed) - 1).astype(int)]
    duty = np.clip(np.round(x[:, 7] * period), 1, period - 1) / period
    # Bob's gain is given relative to Alice's, since Eve stays hidden most easily when she treats both alike.
    mean = 0.5 * 8 ** x[:, [8]] * np.column_stack([np.ones(len(x)), 4 ** (x[:, 10] - 0.5)])
    depth = np.column_stack([x[:, 9], np.clip(x[:, 9] + 2 * x[:, 11] - 1, -1, 1)]) * (shape != "constant")
    mean = np.minimum(mean, _most_gain(scenario) / (1 + np.abs(depth)))
    passing = np.column_stack([0.25 + 0.75 * x[:, 12], x[:, 13], x[:, 14]])
    return Attack(shape, np.hstack([drifts, mean * depth]), mean - 1, period, duty, passing)


def _memory(scenario: Scenario, x: Array) -> Memory:
    shares = (2 * x[:, :12] - 1).reshape(-1, len(AFTER), len(SOURCES))
    if scenario.intensities == 3:
        shares[:, 2], shares[..., 1] = shares[:, 3], shares[:, [0, 1, 3, 3], 2]
    table = np.zeros((len(x), 2, 5, len(SOURCES)))
    for k, choices in enumerate(AFTER.values()):
        table[:, :, choices] = (shares[:, None, k] * tolerances(scenario).reshape(2, -1))[:, :, None]
    return Memory(table, x[:, 12:])


def _most_gain(scenario: Scenario) -> Array:
    """On each arm: Eve can undo the loss, but cannot amplify."""
    most = []
    for side in scenario.sides:
        least_loss = sum(pattern.value_range(scenario.windows)[0] for pattern in side.loss_drift_db)
        eta = side.transmittance * max(scenario.charlie.efficiencies) * 10 ** (-least_loss / 10)
        most.append(1 / max(eta, 1 / _MOST_GAIN))
    return np.array(most)


def attack_nodes(attack: Attack, background: Nodes) -> Nodes:
    """The few drift values, with weights, that stand for each candidate's run. `background` is the hardware's drift."""
    if attack.shape in ("constant", "square"):
        levels = np.tile([1.0, -1.0 if attack.shape == "square" else 1.0], (len(attack.duty), 1))
        weights = np.column_stack([attack.duty, 1 - attack.duty])
    else:
        period = attack.period[:, None]
        place = np.where((period <= len(_NODES)) & (attack.shape != "ramp"), np.floor(_NODES * period) / period, _NODES)
        levels = np.sin(2 * np.pi * place) if attack.shape == "sine" else 2 * place - 1
        weights = np.full(levels.shape, 1 / len(_NODES))
    values = np.zeros((*levels.shape, COLUMNS))
    values[..., :LOSS] = levels[..., None] * attack.amplitudes[:, None]
    values[..., GAIN:LOSS] += attack.gain_offsets[:, None]
    values, weights = values[:, :, None] + background.values, weights[..., None] * background.weights
    return Nodes(values.reshape(len(values), -1, COLUMNS), weights.reshape(len(weights), -1))


def attacked(scenario: Scenario, attack: Attack, index: int) -> Scenario:
    """One candidate as a scenario that `run` replays."""
    timing: dict[str, Any] = {"pattern": attack.shape}
    if attack.shape not in ("constant", "ramp"):
        timing["period"] = int(attack.period[index])
    if attack.shape == "square":
        timing["duty"] = float(attack.duty[index])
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
