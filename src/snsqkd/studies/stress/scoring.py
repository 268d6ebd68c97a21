"""How good an attack is: how close it brings a claim to its truth, or how often past it, while Eve stays hidden."""

from collections.abc import Collection
from typing import Literal, NamedTuple

import numpy as np

from snsqkd.analysis.methods import METHODS, Estimate, MethodName
from snsqkd.compute.arrays import Array, Real
from snsqkd.runs.claims import CLAIMS
from snsqkd.scenarios.drift.averaging import Nodes, coarse, run_nodes
from snsqkd.scenarios.drift.variables import tolerances
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.probabilities import OutcomeProbabilities, outcome_probabilities
from snsqkd.simulator.sampling.sampler import ExpectedValues
from snsqkd.simulator.tally_engine import draw_outcome
from snsqkd.studies.claims import Bound, Claims, claims_of, claims_on, probabilities_on, ratio_of
from snsqkd.studies.validation.rarity import cost_at_zero, failure_costs
from snsqkd.studies.validation.tilts import TestedClaim

from .attacks import attack_nodes, decode

Objective = Literal["ratio", "failure"]


class Scorer(NamedTuple):
    """Scores attacks on one target of an undisturbed link, which has `raw_bits`.

    Eve is hidden while the raw bits stay within `band` of those, and one of `methods` still gives a key.
    Without any methods, she need not leave one.
    """

    scenario: Scenario
    bound: Bound | None
    band: float
    raw_bits: float
    background: Nodes
    target: str = "untagged_bits"
    methods: Collection[MethodName] = tuple(METHODS)
    objective: Objective = "ratio"

    def claims(self, scenario: Scenario, sampler: ExpectedValues | None = None, trials: int = 1) -> Claims:
        return claims_on(scenario, self.bound, [self.target], sampler, trials)

    def tested(self, probabilities: OutcomeProbabilities) -> TestedClaim:
        return TestedClaim(self.target, probabilities, public_settings(self.scenario), self.bound)

    def score(self, scenario: Scenario) -> float:
        """Of this link under one attack, with its drift averaged exactly."""
        return float(self._scores(probabilities_on(scenario), self.band)[0])

    def quick_scores(self, shape: str, points: Array, excess: Real = 0.0) -> Array:
        """The scores of points[candidate, coordinate], with the drift averaged over only a few of its values.

        The band is narrowed a little, so that a candidate at its edge is still inside when it is averaged exactly.
        """
        settings, attack = public_settings(self.scenario), decode(self.scenario, shape, points, excess)
        nodes = attack_nodes(attack, self.background)
        probabilities = outcome_probabilities(self.scenario, settings, nodes, attack.photon_pass, memory=attack.memory)
        return self._scores(probabilities, 0.995 * self.band)

    def _scores(self, probabilities: OutcomeProbabilities, band: float) -> Array:
        """Positive where Eve stays hidden. Elsewhere a score is negative, and rises towards where she does.

        Above 1 it is the ratio of a claim that fails on average. Below 1 it is the ratio too, or for the objective
        "failure" 1 / (1 + z), where the claim fails about as rarely as a Gaussian count strays by z deviations.
        """
        settings, candidates = public_settings(self.scenario), probabilities.heralded.shape[-1]
        outcome = draw_outcome(ExpectedValues(), probabilities, settings, candidates)
        claims = claims_of(outcome, settings, self.bound, [self.target])
        exposure = self.exposure(claims, band)
        scores = ratio_of(*claims.checks[self.target].sides)
        if self.objective == "failure":
            costs = failure_costs(self.tested(probabilities))
            if candidates == 1:
                costs = np.minimum(costs, cost_at_zero(self.tested(probabilities)))
            scores = np.where(scores > 1, scores, 1 / (1 + np.sqrt(2 * costs)))
        return np.where(exposure > 0, -exposure, scores)

    def exposure(self, claims: Claims, band: float) -> Array:
        """How far Eve is from being hidden, or 0 when she is."""
        moved = np.maximum(np.abs(claims.counts.raw_bits / self.raw_bits - 1) - band, 0)
        naive = self.shortfall(claims.naive) if CLAIMS[self.target].naive else 0
        return np.asarray(moved + self.shortfall(claims.estimate) + naive)

    def on(self, link: Scenario) -> "Scorer":
        """For another undisturbed link."""
        moved, _ = scorer_of(link, self.bound, self.band)
        return self._replace(scenario=link, raw_bits=moved.raw_bits, background=moved.background)

    def shortfall(self, found: Estimate) -> Array:
        """How far an analysis is from a key, or 0 when it has one. For BB84, a bound stands for a key.

        A key that is withheld because its claims are impossible gives Eve away. But with a user's bound it counts as a
        key, so that the search does not steer clear of that bound's worst failures.
        """
        if not self.methods:
            return np.zeros(1)
        if not PROTOCOLS[self.scenario.protocol].twin_field:
            return np.asarray(np.isnan(found.bounds["untagged_bits"]), float)
        lengths = [found.lengths[method] for method in self.methods]
        best = np.max(np.broadcast_arrays(*(length.secret / length.cost for length in lengths)), axis=0)
        is_withheld = lengths[0].withheld if self.bound is None else False
        return np.asarray(np.maximum(1 + 1e-9 - best, 0) + 0.1 * is_withheld)


def scorer_of(scenario: Scenario, bound: Bound | None, band: float) -> tuple[Scorer, Claims]:
    """For an undisturbed link. Also returns what is claimed on it."""
    scorer = Scorer(scenario, bound, band, 1.0, coarse(run_nodes(scenario), tolerances(scenario), 4))
    calm = scorer.claims(scenario)
    return scorer._replace(raw_bits=float(np.mean(calm.counts.raw_bits))), calm
