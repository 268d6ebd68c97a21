"""The search for the drift and attack that are worst for each claim while Eve stays hidden."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.compute.evolution import evolve
from snsqkd.compute.pool import Pool
from snsqkd.compute.streams import Purpose
from snsqkd.files.errors import InputError, named
from snsqkd.files.users_code import name_of
from snsqkd.runs.claims import CLAIMS, claim_names
from snsqkd.runs.pipeline import streams_of
from snsqkd.scenarios.assumptions import broken_assumptions
from snsqkd.scenarios.drift.variables import tolerances
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.ranges import Range
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.earlier_clicks import require_independent_windows
from snsqkd.studies.attack.links import declared_leaks
from snsqkd.studies.claims import Bound, budgets, own_targets

from .amplitude_scan import pattern_ratio, pattern_tasks
from .attacks import PATTERNING, SHAPES, attacked, declares_patterning, decode, first_guesses, undisturbed
from .findings import Finding, Overclaim, Stress
from .measurements import worst_measurements
from .scoring import Objective, Scorer, confirmed, scorer_of
from .settings_search import weakest_settings

_POPULATION, _GENERATIONS = 48, 70
_OVERCLAIM = "least overclaim"
_STREAMS = {"constant": 0, "square": 1, _OVERCLAIM: 5, PATTERNING: 6}  # these numbers are part of what a seed means
_TWO_LEVELS = "square"
_FIRST_EXCESS, _ROUNDS = 0.03, 4


class _Best(NamedTuple):
    """The best attack of one search: as a `scenario`, and as the `population` that led to it, best first."""

    score: float
    scenario: Scenario
    shape: str
    population: Array
    scorer: Scorer


def stress_search(
    scenario: Scenario,
    pool: Pool,
    bound: Bound | None,
    budget: float | None,
    band: float,
    patterning: bool,
    objective: Objective,
    ranges: dict[str, Range],
) -> Stress:
    """Search for every claim, confirm the best of each by sampling, and then go past the tolerance."""
    scenario = undisturbed(scenario)
    require_independent_windows(scenario)  # what the search finds is confirmed with the tally engine
    scorer, calm = scorer_of(scenario, bound, band)
    if scorer.shortfall(calm.estimate)[0] > 0:
        raise InputError(
            "without drift and Eve this link gives no key, so there is nothing to attack unseen. "
            "Shorten it, or find better settings with optimize."
        )
    allowed = budgets(public_settings(scenario), calm.estimate.returned, budget)
    scorers = {name: scorer._replace(target=name, objective=objective) for name in allowed}
    patterning = patterning or declares_patterning(scenario)
    tasks = [(own, shape) for own in scorers.values() for shape in SHAPES]
    tasks += [(own, PATTERNING) for name, own in scorers.items() if patterning and not CLAIMS[name].naive]
    best: dict[tuple[str, bool], _Best] = {}  # by claim, and by whether the attack uses patterning
    for found in pool.with_bar("searching", _search, tasks):
        place = found.scorer.target, found.shape == PATTERNING
        best[place] = max(best.get(place, found), found, key=lambda entry: entry.score)
    confirmations = pool.with_bar("confirming", partial(_pursued, allowed, ranges), list(best.values()))
    finds: dict[str, Finding] = {}
    with_memory: dict[str, Finding] = {}
    for (name, patterned), finding in zip(best, confirmations, strict=True):
        (with_memory if patterned else finds)[name] = finding
    measured: list[dict[str, Finding]] = [{}, {}]
    if PROTOCOLS[scenario.protocol].twin_field:
        work = partial(worst_measurements, scorer._replace(objective=objective), allowed)
        measured = pool.with_bar("searching measurements", work, [False, True])
    keys, naive_keys = ([n for n in claim_names(naive=naive, is_key=True) if n in finds] for naive in (False, True))
    key_scorers = [scorer._replace(target=name, methods=CLAIMS[name].methods) for name in keys]
    key_scorers = [own for own in key_scorers if own.shortfall(calm.estimate)[0] == 0]
    overclaims = pool.with_bar("past the tolerance", _least_overclaim, key_scorers)
    return Stress(
        scenario,
        band,
        finds["untagged_bits"],
        finds["naive"],
        {name: finds[name] for name in claim_names(is_key=False) if name in finds and name != "naive"},
        list(pool.map(partial(pattern_ratio, scenario, bound), pattern_tasks(scenario))),
        key={name: finds[name] for name in keys},
        naive_key={name.removeprefix("naive_"): finds[name] for name in naive_keys},
        undeclared_drift={own.target: least for own, least in zip(key_scorers, overclaims, strict=True)},
        patterning=with_memory,
        broken_assumptions=broken_assumptions(scenario, None),
        bound=name_of(bound),
        own_claims=own_targets(calm.estimate.returned),
        objective=objective,
        varied=ranges,
        measurement=measured[0],
        endless=measured[1],
    )


def _random_numbers(scorer: Scorer, name: str, *stage: int) -> np.random.Generator:
    claim = list(CLAIMS).index(scorer.target)
    return streams_of(scorer.scenario).open(Purpose.SEARCH, claim, _STREAMS[name], *stage)


def _evolved(
    scorer: Scorer, shape: str, population: Array, generations: int, rng: np.random.Generator, excess: float = 0.0
) -> Array:
    """Differential evolution on the quick scores. Returns the last population, best first."""
    box = np.array([(0, 1)] * population.shape[1])
    search = evolve(lambda points: -scorer.quick_scores(shape, points.T, excess), box, population, generations, rng)
    return search.population[np.argsort(search.population_energies, kind="stable")]


def _search(task: tuple[Scorer, str], known: Sequence[Array] = ()) -> _Best:
    """The best attack of one shape. `known` has points to start from, beside random ones."""
    scorer, shape = task
    rng, by_ratio = _random_numbers(scorer, shape), scorer._replace(objective="ratio")
    generations = _GENERATIONS * (3 if shape == _TWO_LEVELS else 1)
    population = first_guesses(shape, _POPULATION, rng)
    population = np.vstack([*known, population[len(known) :]])
    population = _evolved(by_ratio, shape, population, generations, rng)
    if scorer.objective == "failure" and by_ratio.quick_scores(shape, population[:1])[0] <= 1:
        # A score now costs ten times as much. So fewer candidates go on, from near the attack with the least margin.
        spread = population[0] + rng.normal(0, 0.2, population[: _POPULATION // 3].shape)
        population = np.vstack([population[0], *known, np.clip(spread, 0, 1)])
        population = _evolved(scorer, shape, population, _GENERATIONS // 2, rng)
    attack = decode(scorer.scenario, shape, population)
    for index in range(10):  # the first that still keeps Eve hidden when it is scored exactly
        candidate = attacked(scorer.scenario, attack, index)
        if (score := scorer.score(candidate)) > 0:
            break
    best = _Best(score, candidate, shape, population, scorer)
    calm = scorer.score(scorer.scenario)
    return best._replace(score=calm, scenario=scorer.scenario) if calm >= score and shape != PATTERNING else best


def _at_worst_leak(found: _Best) -> _Best:
    """The search so far had all the declared leak. If its attack does better with less, search again there."""
    link, attack = found.scorer.scenario, found.population[:1]
    scorers = [found.scorer.on(load_scenario(link, changes)) for changes in declared_leaks(link)]
    worst = max(scorers, key=lambda scorer: scorer.quick_scores(found.shape, attack)[0])
    if worst.scenario == link:
        return found
    return max(found, _search((worst, found.shape), list(attack)), key=lambda entry: entry.score)


def _pursued(allowed: Mapping[str, float], ranges: Mapping[str, Range], found: _Best) -> Finding:
    """Take the best attack to the leak and the settings where it does best, search again there, and confirm."""
    settings = {}
    if len(declared_leaks(found.scorer.scenario)) > 1:
        found = _at_worst_leak(found)
    if ranges:
        rng = _random_numbers(found.scorer, found.shape, 1)
        settings = weakest_settings(found.scorer, ranges, found.shape, found.population[0], rng)
        scorer = found.scorer.on(load_scenario(found.scorer.scenario, settings))
        if (found := _search((scorer, found.shape), [found.population[0]])).score < 0:
            raise InputError(
                f"no settings inside {named('vary')} were found that give a key, so there is nothing to attack unseen. "
                "Choose ranges nearer to the scenario's own settings."
            )
    shape = "none" if found.scenario == found.scorer.scenario else found.shape
    return replace(confirmed(found.scorer, found.scenario, shape, allowed[found.scorer.target]), settings=settings)


def _least_overclaim(scorer: Scorer) -> Overclaim:
    """The least drift beyond the tolerance that makes a key overclaim.

    Each round finds the worst attack at one excess over the tolerance, and then the least excess at which that attack
    still succeeds. The next round searches at that excess, or at three times the last one if nothing has succeeded.
    """
    widest = float(tolerances(scorer.scenario).max())
    rng = _random_numbers(scorer, _OVERCLAIM)
    most, excess, finds = (1 - widest) / 2, _FIRST_EXCESS, []
    population = first_guesses(_TWO_LEVELS, _POPULATION, rng)
    for _ in range(_ROUNDS):
        population = _evolved(scorer, _TWO_LEVELS, population, _GENERATIONS, rng, min(excess, most))
        found = _crossing(scorer, population[0], most)
        finds += [found] if found else []
        excess = min((size for size, _ in finds), default=3 * excess)
    if not finds:
        return Overclaim(None, None, None, most)
    excess, link = min(finds, key=lambda find: find[0])
    amplitude = max((abs(pattern.amplitude) for side in link.sides for pattern in side.drift), default=0.0)
    return Overclaim(excess, amplitude, link, most)


def _crossing(scorer: Scorer, point: Array, most: float) -> tuple[float, Scenario] | None:
    """The least excess, to 3% of its size, at which one attack overclaims as a whole scenario."""
    excesses = np.append(0, np.geomspace(1e-4, most, 300))
    points = np.tile(point, (len(excesses), 1))
    attack = decode(scorer.scenario, _TWO_LEVELS, points, excesses)
    for index in np.flatnonzero(scorer.quick_scores(_TWO_LEVELS, points, excesses) > 1)[:10].tolist():
        if scorer.score(link := attacked(scorer.scenario, attack, index)) > 1:
            return float(excesses[index]), link
    return None
