"""The shipped patterns against amplitude, past the tolerance too."""

from dataclasses import dataclass
from typing import Any

from snsqkd.analysis.methods import METHODS
from snsqkd.files.errors import InputError
from snsqkd.runs.verdict import expected_result
from snsqkd.scenarios.drift_variables import tolerances
from snsqkd.scenarios.loading import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS

MULTIPLES = (0.5, 1.0, 1.25, 1.5, 2.0, 3.0)
_UNIT_WITHOUT_TOLERANCE = 0.01


@dataclass(frozen=True)
class PatternRatio:
    """Expected bound over truth for one pattern and amplitude. None where either is nothing.

    `robust` is against the untagged bits, which no outlier window has. `single_photon` and `naive` are the
    paper's bound and the naive claim against the real single-photon bits. `key` is the greatest claim of secret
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


def pattern_ratio(scenario: Scenario, task: tuple[dict[str, Any], float]) -> PatternRatio:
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
    result = expected_result(drifting)
    assert result.truth
    bound, singles = result.bounds.untagged_bits, result.truth.single_photon_bits
    pairs = ((bound, result.truth.untagged_bits), (bound, singles), (result.naive.untagged_bits, singles))
    secret = [(getattr(result.secret, name), getattr(result.truth, m.secret_bits)) for name, m in METHODS.items()]
    robust, single_photon, naive = (claim / true if claim and true > 0.5 else None for claim, true in pairs)
    key = max((claim / true for claim, true in secret if claim and true), default=None)
    return PatternRatio(shape["pattern"], amplitude, robust, single_photon, naive, key)
