"""The search for the drift and attack that bring each bound closest to its truth while Eve stays hidden."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from snsqkd.analysis.budget import failure_budget
from snsqkd.analysis.estimation import estimate
from snsqkd.compute.arrays import Array
from snsqkd.compute.evolution import evolve
from snsqkd.compute.pool import Pool
from snsqkd.compute.streams import Purpose
from snsqkd.files.errors import InputError
from snsqkd.runs.pipeline import streams_of
from snsqkd.runs.records import Record
from snsqkd.runs.truth import TARGETS
from snsqkd.scenarios.averaging import Nodes, coarse, run_nodes
from snsqkd.scenarios.drift_variables import tolerances
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.probabilities import outcome_probabilities
from snsqkd.simulator.sampler import ExpectedValues, Sampler
from snsqkd.simulator.tally_engine import draw_outcome
from snsqkd.studies.claims import Bound, Claims, claims_of

from .amplitude_scan import PatternRatio, pattern_ratio, pattern_tasks
from .attacks import DIMENSIONS, SHAPES, attack_nodes, attacked, decode, undisturbed

_POPULATION, _GENERATIONS, _TRIALS = 48, 70, 4000


@dataclass(frozen=True)
class Finding:
    """The worst case found for one bound. A `ratio` above 1 means that the bound fails on average."""

    ratio: float
    scenario: Scenario = field(repr=False)
    shape: str
    raw_bits_ratio: float
    trials: int
    sampled_ratio: float | None
    sampled_ratio_sd: float | None
    failed: int


@dataclass(frozen=True)
class Stress(Record):
    """`robust` and `naive` are the worst cases for the untagged bits; `bounds` has all four bounds."""

    scenario: Scenario = field(repr=False)
    band: float
    robust: Finding
    naive: Finding
    bounds: dict[str, Finding] = field(repr=False)
    patterns: list[PatternRatio] = field(repr=False)
    kind: str = "stress"


class _Hunt(NamedTuple):
    """What every search needs."""

    scenario: Scenario
    bound: Bound | None
    band: float
    raw_bits: float

    def claims(
        self, scenario: Scenario, nodes: Nodes, passing: Array | None, sampler: ExpectedValues, trials: int
    ) -> Claims:
        settings = public_settings(scenario)
        return claims_of(
            draw_outcome(sampler, outcome_probabilities(scenario, settings, nodes, passing), settings, trials),
            settings,
            self.bound,
        )

    def exact(self, scenario: Scenario) -> Claims:
        return self.claims(scenario, run_nodes(scenario), None, ExpectedValues(), 1)

    def score(self, claims: Claims, target: str, band: float) -> Array:
        """The ratio where Eve stays hidden. Elsewhere it is negative, and rises towards where she does."""
        with np.errstate(all="ignore"):
            ratio = np.nan_to_num(np.divide(*claims.sides[target]), nan=0, posinf=1e9)
        excess = np.maximum(np.abs(claims.counts.raw_bits / self.raw_bits - 1) - band, 0)
        shortfall = self.shortfall(claims, naive=False)
        if target == "naive":
            shortfall = shortfall + self.shortfall(claims, naive=True)
        return np.asarray(np.where(excess + shortfall > 0, -excess - shortfall, ratio))

    def shortfall(self, claims: Claims, *, naive: bool) -> Array:
        """How far the analysis is from a key, or 0 when it has one. For BB84, a bound stands for a key."""
        if not PROTOCOLS[self.scenario.protocol].twin_field:
            return np.asarray(np.isnan(claims.naive if naive else claims.estimate.bounds["untagged_bits"]), float)
        found = estimate(claims.counts, public_settings(self.scenario).naive(), ()) if naive else claims.estimate
        best = np.max(np.broadcast_arrays(*(length.secret / length.cost for length in found.lengths.values())), axis=0)
        return np.maximum(1 + 1e-9 - best, 0)


def stress_search(scenario: Scenario, bound: Bound | None, band: float, pool: Pool) -> Stress:
    """Search every shape for every bound, and confirm the best of each by sampling."""
    scenario = undisturbed(scenario)
    hunt = _Hunt(scenario, bound, band, 1.0)
    calm = hunt.exact(scenario)
    if hunt.shortfall(calm, naive=False)[0] > 0:
        raise InputError(
            "without drift and Eve this link gives no key, so there is nothing to attack unseen. "
            "Shorten it, or find better settings with 'snsqkd optimize'."
        )
    hunt = hunt._replace(raw_bits=float(np.mean(calm.counts.raw_bits)))
    targets = [
        *failure_budget(public_settings(scenario)).bounds,
        "naive",
    ]
    tasks = [(target, shape) for target in targets for shape in SHAPES]
    best = {target: (float(hunt.score(calm, target, band)[0]), scenario, "none") for target in targets}
    with pool.bar(len(tasks), "searching", "searches") as bar:
        for (target, _), found in zip(tasks, pool.map(partial(_search, hunt), tasks), strict=True):
            best[target] = max(best[target], found, key=lambda entry: entry[0])
            bar.update()
    findings = {target: _confirmed(hunt, *best[target], target) for target in targets}
    patterns = list(pool.map(partial(pattern_ratio, scenario), pattern_tasks(scenario)))
    naive = findings.pop("naive")
    return Stress(scenario, band, findings["untagged_bits"], naive, findings, patterns)


def _search(hunt: _Hunt, task: tuple[str, str]) -> tuple[float, Scenario, str]:
    """Differential evolution on a few nodes. Its best candidates are then judged as full scenarios."""
    (target, shape), scenario = task, hunt.scenario
    background = coarse(run_nodes(scenario), tolerances(scenario), 4)
    rng = streams_of(scenario).open(Purpose.SEARCH, TARGETS.index(target), SHAPES.index(shape))

    def cost(points: Array) -> Array:
        attack = decode(scenario, shape, points.T)
        claims = hunt.claims(
            scenario, attack_nodes(attack, background), attack.photon_pass, ExpectedValues(), points.shape[1]
        )
        return -hunt.score(claims, target, 0.995 * hunt.band)

    generations = _GENERATIONS * (3 if shape == "square" else 1)  # two levels are cheap, and usually the worst
    search = evolve(cost, np.array([(0, 1)] * DIMENSIONS), rng.random((_POPULATION, DIMENSIONS)), generations, rng)
    attack = decode(scenario, shape, search.population)
    for index in np.argsort(search.population_energies, kind="stable")[:10]:
        candidate = attacked(scenario, attack, int(index))
        if (score := float(hunt.score(hunt.exact(candidate), target, hunt.band)[0])) > 0:
            break
    return score, candidate, shape


def _confirmed(hunt: _Hunt, ratio: float, scenario: Scenario, shape: str, target: str) -> Finding:
    sampler = Sampler(streams_of(scenario).open(Purpose.TALLY, 0))
    claims = hunt.claims(scenario, run_nodes(scenario), None, sampler, _TRIALS)
    smaller, larger = claims.sides[target]
    known = np.isfinite(smaller) & (larger > 0)
    ratios = smaller[known] / larger[known]
    mean, sd = (float(ratios.mean()), float(ratios.std())) if len(ratios) else (None, None)
    raw_bits = float(np.mean(claims.counts.raw_bits)) / hunt.raw_bits
    return Finding(max(ratio, 0.0), scenario, shape, raw_bits, _TRIALS, mean, sd, int((smaller > larger).sum()))
