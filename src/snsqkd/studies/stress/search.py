"""The search for the drift and attack that bring each claim closest to its truth while Eve stays hidden."""

from dataclasses import replace
from functools import partial

import numpy as np

from snsqkd.analysis.methods import METHODS
from snsqkd.compute.arrays import Array
from snsqkd.compute.evolution import evolve
from snsqkd.compute.pool import Pool
from snsqkd.compute.streams import Purpose
from snsqkd.files.errors import InputError
from snsqkd.files.users_code import name_of
from snsqkd.runs.pipeline import streams_of
from snsqkd.runs.truth import HELD, SECRETS, TARGETS
from snsqkd.scenarios.assumptions import broken_assumptions
from snsqkd.scenarios.drift_variables import tolerances
from snsqkd.scenarios.loading import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.earlier_clicks import require_independent_windows
from snsqkd.simulator.sampling.sampler import Sampler
from snsqkd.simulator.secrecy import why_unknown
from snsqkd.studies.claims import Bound, budgets, own_claims

from .amplitude_scan import pattern_ratio, pattern_tasks
from .attacks import DIMENSIONS, PATTERNING, PATTERNING_DIMENSIONS, SHAPES, attacked, decode, undisturbed
from .findings import Finding, Overclaim, Stress
from .scoring import Scorer, scorer_of

_POPULATION, _GENERATIONS, _TRIALS = 48, 70, 4000
# Each search takes its random numbers from the stream with its index in _STREAMS. New shapes come last there, so that
# adding one to SHAPES leaves the results of the others as they were.
_OVERCLAIM = "least overclaim"
_STREAMS = (*SHAPES[:5], _OVERCLAIM, PATTERNING, *SHAPES[5:])
_TWO_LEVELS = "square"  # cheap to evaluate, and usually the worst
_FIRST_EXCESS, _ROUNDS = 0.03, 4


def stress_search(
    scenario: Scenario,
    bound: Bound | None,
    band: float,
    pool: Pool,
    patterning: bool = False,
    budget: float | None = None,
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
    unknown = SECRETS if why_unknown(scenario) else ()
    allowed = budgets(public_settings(scenario), calm.replaced, budget)
    targets = [name for name in allowed if TARGETS[name].truth not in unknown]
    scorers = {name: scorer._replace(target=name) for name in targets}
    shapes = {name: ("constant", _TWO_LEVELS) if TARGETS[name].truth in SECRETS else SHAPES for name in targets}
    tasks = [(scorers[name], shape) for name in targets for shape in shapes[name]]
    best = {name: (own.score(scenario), scenario, "none") for name, own in scorers.items()}
    key_scorers = [
        scorers[name]._replace(methods=[key for key, method in METHODS.items() if method.secret_bits == name])
        for name in SECRETS
        if name in scorers
    ]
    key_scorers, undeclared = [own for own in key_scorers if own.shortfall(calm.estimate)[0] == 0], {}
    patterned = [(scorers[name], PATTERNING) for name in HELD if patterning and name in scorers]
    with_memory = {}
    with pool.bar(len(tasks) + len(key_scorers) + len(patterned), "searching", "searches") as bar:
        for (own, _), found in zip(tasks, pool.map(_search, tasks), strict=True):
            best[own.target] = max(best[own.target], found, key=lambda entry: entry[0])
            bar.update()
        for own, least in zip(key_scorers, pool.map(_least_overclaim, key_scorers), strict=True):
            undeclared[own.target] = least
            bar.update()
        for (own, _), found in zip(patterned, pool.map(_search, patterned), strict=True):
            with_memory[own.target] = _with_cost(own, _confirmed(own, allowed[own.target], *found))
            bar.update()
    finds = {name: _confirmed(own, allowed[name], *best[name]) for name, own in scorers.items()}
    return Stress(
        scenario,
        band,
        finds["untagged_bits"],
        finds["naive"],
        {name: finds[name] for name in HELD if name in finds},
        list(pool.map(partial(pattern_ratio, scenario, bound), pattern_tasks(scenario))),
        key={name: finds[name] for name in SECRETS if name in finds},
        naive_key={name: finds[f"naive_{name}"] for name in SECRETS if name in finds},
        undeclared_drift=undeclared,
        patterning=with_memory,
        broken_assumptions=broken_assumptions(scenario, None),
        bound=name_of(bound),
        own_claims=own_claims(calm.replaced),
    )


def _evolved(
    scorer: Scorer, shape: str, population: Array, generations: int, rng: np.random.Generator, excess: float = 0.0
) -> Array:
    """Differential evolution on the quick scores. Returns the last population, best first."""
    box = np.array([(0, 1)] * population.shape[1])
    search = evolve(lambda points: -scorer.quick_scores(shape, points.T, excess), box, population, generations, rng)
    return search.population[np.argsort(search.population_energies, kind="stable")]


def _search(task: tuple[Scorer, str]) -> tuple[float, Scenario, str]:
    """(score, scenario, shape) of the best candidate that still keeps Eve hidden when it is scored exactly."""
    scorer, shape = task
    rng = streams_of(scorer.scenario).open(Purpose.SEARCH, list(TARGETS).index(scorer.target), _STREAMS.index(shape))
    generations = _GENERATIONS * (3 if shape in (_TWO_LEVELS, PATTERNING) else 1)
    population = rng.random((_POPULATION, PATTERNING_DIMENSIONS if shape == PATTERNING else DIMENSIONS))
    attack = decode(scorer.scenario, shape, _evolved(scorer, shape, population, generations, rng))
    for index in range(10):
        candidate = attacked(scorer.scenario, attack, index)
        if (score := scorer.score(candidate)) > 0:
            break
    return score, candidate, shape


def _least_overclaim(scorer: Scorer) -> Overclaim:
    """The least drift beyond the tolerance that makes a key overclaim.

    Each round finds the worst attack at one excess over the tolerance, and then the least excess at which that attack
    still succeeds. The next round searches at that excess, or at three times the last one if nothing has succeeded.
    """
    scenario, widest = scorer.scenario, float(tolerances(scorer.scenario).max())
    rng = streams_of(scenario).open(Purpose.SEARCH, list(TARGETS).index(scorer.target), _STREAMS.index(_OVERCLAIM))
    most, excess, finds = (1 - widest) / 2, _FIRST_EXCESS, []
    population = rng.random((_POPULATION, DIMENSIONS))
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


def _confirmed(scorer: Scorer, budget: float, ratio: float, scenario: Scenario, shape: str) -> Finding:
    """A find, with what sampled trials make of it."""
    claims = scorer.claims(scenario, Sampler(streams_of(scenario).open(Purpose.TALLY, 0)), _TRIALS)
    smaller, larger = claims.sides[scorer.target]
    known = np.isfinite(smaller) & (larger > 0)
    ratios = smaller[known] / larger[known]
    mean, sd = (float(ratios.mean()), float(ratios.std())) if len(ratios) else (None, None)
    raw_bits = float(np.mean(claims.counts.raw_bits)) / scorer.raw_bits
    failed = int((smaller > larger).sum())
    return Finding(max(ratio, 0.0), scenario, shape, raw_bits, _TRIALS, mean, sd, failed, budget=budget)


def _with_cost(scorer: Scorer, found: Finding) -> Finding:
    """Eve's look-ahead blocks light, which she must make up for with less loss."""
    unwatched = load_scenario(found.scenario, {"eve.next_pass": None})
    kept, whole = (float(np.mean(scorer.claims(link).counts.raw_bits)) for link in (found.scenario, unwatched))
    return replace(found, look_ahead_cost=1 - kept / whole)
