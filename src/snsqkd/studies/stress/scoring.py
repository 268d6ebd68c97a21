"""How good an attack is: how close it brings a claim to its truth, while Eve stays hidden."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from snsqkd.analysis.methods import METHODS, Estimate, MethodName
from snsqkd.compute.arrays import Array, Real
from snsqkd.runs.truth import TARGETS
from snsqkd.scenarios.averaging import Nodes, coarse, run_nodes
from snsqkd.scenarios.drift_variables import tolerances
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.probabilities import outcome_probabilities
from snsqkd.simulator.sampling.sampler import ExpectedValues
from snsqkd.simulator.tally_engine import draw_outcome
from snsqkd.studies.claims import Bound, Claims, claims_of

from .attacks import attack_nodes, decode


class Judge(NamedTuple):
    """Scores attacks on one target of an undisturbed link, which has `raw_bits`.

    Eve is hidden while the raw bits stay within `band` of those, and one of `methods` still gives a key.
    """

    scenario: Scenario
    bound: Bound | None
    band: float
    raw_bits: float
    background: Nodes
    target: str = "untagged_bits"
    methods: Collection[MethodName] = tuple(METHODS)

    def claims(self, scenario: Scenario, sampler: ExpectedValues | None = None, trials: int = 1) -> Claims:
        """For a whole scenario: the expected values, or sampled trials."""
        settings = public_settings(scenario)
        probabilities = outcome_probabilities(scenario, settings, run_nodes(scenario))
        outcome = draw_outcome(sampler or ExpectedValues(), probabilities, settings, trials)
        return claims_of(outcome, settings, self.bound, [self.target])

    def exact(self, scenario: Scenario) -> float:
        return float(self._score(self.claims(scenario), self.band)[0])

    def rough(self, shape: str, points: Array, excess: Real = 0.0) -> Array:
        """The scores of points[candidate, coordinate] on a few nodes, with a little of the band to spare."""
        settings, attack = public_settings(self.scenario), decode(self.scenario, shape, points, excess)
        nodes = attack_nodes(attack, self.background)
        probabilities = outcome_probabilities(self.scenario, settings, nodes, attack.photon_pass, memory=attack.memory)
        outcome = draw_outcome(ExpectedValues(), probabilities, settings, len(points))
        return self._score(claims_of(outcome, settings, self.bound, [self.target]), 0.995 * self.band)

    def _score(self, claims: Claims, band: float) -> Array:
        """The ratio where Eve stays hidden. Elsewhere it is negative, and rises towards where she does."""
        with np.errstate(all="ignore"):
            ratio = np.nan_to_num(np.divide(*claims.sides[self.target]), nan=0, posinf=1e9)
        seen = np.maximum(np.abs(claims.counts.raw_bits / self.raw_bits - 1) - band, 0) + self.shortfall(
            claims.estimate
        )
        if TARGETS[self.target].naive:
            seen = seen + self.shortfall(claims.naive)
        return np.where(seen > 0, -seen, ratio)

    def shortfall(self, found: Estimate) -> Array:
        """How far an analysis is from a key, or 0 when it has one. For BB84, a bound stands for a key."""
        if not PROTOCOLS[self.scenario.protocol].twin_field:
            return np.asarray(np.isnan(found.bounds["untagged_bits"]), float)
        lengths = [found.lengths[method] for method in self.methods]
        best = np.max(np.broadcast_arrays(*(length.secret / length.cost for length in lengths)), axis=0)
        return np.maximum(1 + 1e-9 - best, 0)


def judge_of(scenario: Scenario, bound: Bound | None, band: float) -> tuple[Judge, Estimate]:
    """For an undisturbed link. Also returns its estimate."""
    judge = Judge(scenario, bound, band, 1.0, coarse(run_nodes(scenario), tolerances(scenario), 4))
    calm = judge.claims(scenario)
    return judge._replace(raw_bits=float(np.mean(calm.counts.raw_bits))), calm.estimate
