"""The shipped patterns against amplitude, past the tolerance too."""

from dataclasses import dataclass
from typing import Any

from snsqkd.compute.arrays import Array
from snsqkd.files.errors import InputError
from snsqkd.runs.claims import SECRETS
from snsqkd.scenarios.drift.variables import tolerances
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.studies.claims import Bound, claims_on

MULTIPLES = (0.5, 1.0, 1.25, 1.5, 2.0, 3.0)
_UNIT_WITHOUT_TOLERANCE = 0.01


@dataclass(frozen=True)
class PatternRatio:
    """Expected bound over truth for one pattern and amplitude. None where either is nothing.

    `robust` is against the untagged bits, which no outlier window has. `single_photon` and `naive` are the
    same bound and the naive claim against the real single-photon bits. `key` is the greatest claim of secret
    bits over those that exist.
    """

    pattern: str
    amplitude: float
    robust: float | None
    single_photon: float | None
    naive: float | None
    key: float | None = None


def pattern_tasks(scenario: Scenario) -> list[tuple[dict[str, Any], float]]:
    windows, unit = scenario.windows, float(tolerances(scenario).max()) or _UNIT_WITHOUT_TOLERANCE
    shapes: list[dict[str, Any]] = [
        {"pattern": "constant"},
        {"pattern": "ramp"},
        *({"pattern": name, "period": 1000} for name in ("sine", "square", "sawtooth")),
        {"pattern": "warmup", "time_constant": max(windows / 5, 1)},
        {"pattern": "steps", "values": [1, 0, -1, 0]},
        {"pattern": "walk", "seed": 0},
        {"pattern": "spikes", "count": windows // 1000},
    ]
    return [(shape, multiple * unit) for shape in shapes for multiple in MULTIPLES if multiple * unit < 1]


def pattern_ratio(scenario: Scenario, bound: Bound | None, task: tuple[dict[str, Any], float]) -> PatternRatio:
    """The weak decoys drift up as the other sources drift down, and Eve's gain follows the same pattern."""
    shape, amplitude = task
    drift = [
        shape | {"amplitude": amplitude, "sources": ["mu_1"]},
        shape | {"amplitude": -amplitude, "sources": ["mu_2", "mu_z"]},
    ]
    changes = {f"{arm}.drift": drift for arm in PROTOCOLS[scenario.protocol].senders}
    gain = [shape | {"amplitude": 1}]
    try:
        drifting = load_scenario(scenario, changes | {"eve.gain": gain})
    except InputError:  # a short link has too little loss for Eve to double the light, so she halves it first
        halved = [shape | {"amplitude": 0.5}, {"pattern": "constant", "amplitude": -0.5}]
        drifting = load_scenario(scenario, changes | {"eve.gain": halved})
    checks = claims_on(drifting, bound, ("untagged_bits", "naive", *SECRETS)).checks
    (claimed, untagged), (naive, singles) = checks["untagged_bits"].sides, checks["naive"].sides
    key = max(filter(None, (_ratio(*checks[name].sides) for name in SECRETS)), default=None)
    ratios = _ratio(claimed, untagged), _ratio(claimed, singles), _ratio(naive, singles)
    return PatternRatio(shape["pattern"], amplitude, *ratios, key)


def _ratio(claimed: Array, true: Array) -> float | None:
    """None when no bits are claimed, or when less than half a bit exists."""
    return float(claimed[0] / true[0]) if claimed[0] > 0 and true[0] > 0.5 else None
