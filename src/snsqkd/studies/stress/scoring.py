"""How good an attack is: how close it brings a claim to its truth, or how often past it, while Eve stays hidden.

A search scores expected values. Its finds are then confirmed in sampled runs.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from snsqkd.analysis.methods import METHODS, Estimate, MethodName
from snsqkd.compute.arrays import Array, Real
from snsqkd.compute.streams import Purpose
from snsqkd.runs.claims import CLAIMS
from snsqkd.runs.pipeline import streams_of
from snsqkd.scenarios.drift.averaging import Nodes, coarse, run_nodes
from snsqkd.scenarios.drift.variables import tolerances
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.probabilities import outcome_probabilities
from snsqkd.simulator.sampling.sampler import ExpectedValues, Sampler
from snsqkd.studies.claims import Bound, Claims, claims_on, ratio_of
from snsqkd.studies.validation.rare import failure_costs, rare_probability
from snsqkd.studies.validation.summaries import clopper_pearson
from snsqkd.studies.validation.tilts import TestedClaim

from .attacks import attack_nodes, decode
from .findings import Finding

Objective = Literal["ratio", "failure"]
_TRIALS, _TILTED_TRIALS = 4000, 16_000
_COUNTABLE = 20  # with this many failures in the plain trials, their count is the figure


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

    def score(self, scenario: Scenario) -> float:
        """Of this link under one attack, with its drift averaged exactly."""
        return float(self._scores(TestedClaim.on(scenario, self.target, self.bound), self.band)[0])

    def quick_scores(self, shape: str, points: Array, excess: Real = 0.0) -> Array:
        """The scores of points[candidate, coordinate], with the drift averaged over only a few of its values.

        The band is narrowed a little, so that a candidate at its edge is still inside when it is averaged exactly.
        """
        settings, attack = public_settings(self.scenario), decode(self.scenario, shape, points, excess)
        nodes = attack_nodes(attack, self.background)
        probabilities = outcome_probabilities(self.scenario, settings, nodes, attack.photon_pass, memory=attack.memory)
        return self._scores(TestedClaim(self.target, probabilities, settings, self.bound), 0.995 * self.band)

    def _scores(self, claim: TestedClaim, band: float) -> Array:
        """Positive where Eve stays hidden. Elsewhere a score is negative, and rises towards where she does.

        Above 1 it is the ratio of a claim that fails on average. Below 1 it is the ratio too, or for the objective
        "failure" 1 / (1 + z), where the claim fails about as rarely as a Gaussian count strays by z deviations.
        """
        claims = claim.claims(ExpectedValues(), claim.candidates)
        exposure, scores = self.exposure(claims, band), ratio_of(*claims.checks[self.target].sides)
        if self.objective == "failure":
            scores = np.where(scores > 1, scores, 1 / (1 + np.sqrt(2 * failure_costs(claim))))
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
    calm = claims_on(scenario, bound, ["untagged_bits"])
    background = coarse(run_nodes(scenario), tolerances(scenario), 4)
    return Scorer(scenario, bound, band, float(np.mean(calm.counts.raw_bits)), background), calm


def confirmed(scorer: Scorer, scenario: Scenario, shape: str, budget: float) -> Finding:
    """The find for one attacked scenario. With the objective "failure", its failure probability is measured."""
    streams, claim = streams_of(scenario), TestedClaim.on(scenario, scorer.target, scorer.bound)
    claims = claim.claims(Sampler(streams.open(Purpose.TALLY, 0)), _TRIALS)
    smaller, larger = claims.checks[scorer.target].sides
    known, failed = np.isfinite(smaller) & (larger > 0), int((smaller > larger).sum())
    ratios = smaller[known] / larger[known]
    mean, sd = (float(ratios.mean()), float(ratios.std())) if len(ratios) else (None, None)
    ratio = max(scorer._replace(objective="ratio").score(scenario), 0.0)
    raw_bits = float(np.mean(claims.counts.raw_bits)) / scorer.raw_bits
    found = Finding(ratio, scenario, shape, raw_bits, _TRIALS, mean, sd, failed, _look_ahead_cost(scenario), budget)
    if scorer.objective != "failure":
        return found
    if failed >= _COUNTABLE:
        return replace(found, probability=failed / _TRIALS, interval=clopper_pearson(failed, _TRIALS))
    probability, interval, sampling = rare_probability(claim, budget, streams.seed, _TILTED_TRIALS)
    is_measured = sampling.log10_probability is not None
    return replace(found, probability=probability if is_measured else None, interval=interval, rare=sampling)


def _look_ahead_cost(scenario: Scenario) -> float:
    """The share of the raw bits that Eve blocks by looking ahead, and must make up for with less loss."""
    if not scenario.eve.looks_ahead:
        return 0.0
    unwatched = load_scenario(scenario, {"eve.next_pass": None})
    kept, whole = (float(np.mean(claims_on(link, None, ()).counts.raw_bits)) for link in (scenario, unwatched))
    return 1 - kept / whole
