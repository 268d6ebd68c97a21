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
from snsqkd.runs.pipeline import streams_of
from snsqkd.runs.truth import HELD, SECRETS, TARGETS
from snsqkd.scenarios.assumptions import broken_assumptions
from snsqkd.scenarios.drift_variables import tolerances
from snsqkd.scenarios.loading import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.sampling.sampler import Sampler
from snsqkd.simulator.secrecy import why_unknown
from snsqkd.studies.claims import Bound, budgets

from .amplitude_scan import pattern_ratio, pattern_tasks
from .attacks import DIMENSIONS, PATTERNING, PATTERNING_DIMENSIONS, SHAPES, attacked, decode, undisturbed
from .findings import Finding, Overclaim, Stress
from .scoring import Judge, judge_of

_POPULATION, _GENERATIONS, _TRIALS = 48, 70, 4000
# A search's place here keys its random stream, so a shape that is appended to SHAPES changes no other search.
_OVERCLAIM = "least overclaim"
_STREAMS = (*SHAPES[:5], _OVERCLAIM, PATTERNING, *SHAPES[5:])
_TWO_LEVELS = "square"  # cheap to evaluate, and usually the worst
_FIRST_EXCESS, _ROUNDS = 0.03, 4


def stress_search(scenario: Scenario, bound: Bound | None, band: float, pool: Pool, patterning: bool = False) -> Stress:
    """Search for every claim, confirm the best of each by sampling, and then go past the tolerance."""
    scenario = undisturbed(scenario)
    judge, calm = judge_of(scenario, bound, band)
    if judge.shortfall(calm)[0] > 0:
        raise InputError(
            "without drift and Eve this link gives no key, so there is nothing to attack unseen. "
            "Shorten it, or find better settings with optimize."
        )
    unknown = SECRETS if why_unknown(scenario) else ()
    targets = [name for name in budgets(public_settings(scenario)) if TARGETS[name].truth not in unknown]
    judges = {name: judge._replace(target=name) for name in targets}
    shapes = {name: ("constant", _TWO_LEVELS) if TARGETS[name].truth in SECRETS else SHAPES for name in targets}
    tasks = [(judges[name], shape) for name in targets for shape in shapes[name]]
    best = {name: (own.exact(scenario), scenario, "none") for name, own in judges.items()}
    keyed = [
        judges[name]._replace(methods=[key for key, method in METHODS.items() if method.secret_bits == name])
        for name in SECRETS
        if name in judges
    ]
    keyed, undeclared = [own for own in keyed if own.shortfall(calm)[0] == 0], {}
    patterned = [(judges[name], PATTERNING) for name in HELD if patterning and name in judges]
    with_memory = {}
    with pool.bar(len(tasks) + len(keyed) + len(patterned), "searching", "searches") as bar:
        for (own, _), found in zip(tasks, pool.map(_search, tasks), strict=True):
            best[own.target] = max(best[own.target], found, key=lambda entry: entry[0])
            bar.update()
        for own, least in zip(keyed, pool.map(_least_overclaim, keyed), strict=True):
            undeclared[own.target] = least
            bar.update()
        for (own, _), found in zip(patterned, pool.map(_search, patterned), strict=True):
            with_memory[own.target] = _with_cost(own, _confirmed(own, *found))
            bar.update()
    finds = {name: _confirmed(own, *best[name]) for name, own in judges.items()}
    return Stress(
        scenario,
        band,
        finds["untagged_bits"],
        finds["naive"],
        {name: finds[name] for name in HELD if name in finds},
        list(pool.map(partial(pattern_ratio, scenario), pattern_tasks(scenario))),
        key={name: finds[name] for name in SECRETS if name in finds},
        naive_key={name: finds[f"naive_{name}"] for name in SECRETS if name in finds},
        undeclared_drift=undeclared,
        patterning=with_memory,
        broken_assumptions=broken_assumptions(scenario, None),
    )


def _evolved(
    judge: Judge, shape: str, population: Array, generations: int, rng: np.random.Generator, excess: float = 0.0
) -> Array:
    """Differential evolution on a few nodes. Returns the last population, best first."""
    box = np.array([(0, 1)] * population.shape[1])
    search = evolve(lambda points: -judge.rough(shape, points.T, excess), box, population, generations, rng)
    return search.population[np.argsort(search.population_energies, kind="stable")]


def _search(task: tuple[Judge, str]) -> tuple[float, Scenario, str]:
    """The best candidates of a search are judged as whole scenarios."""
    judge, shape = task
    rng = streams_of(judge.scenario).open(Purpose.SEARCH, list(TARGETS).index(judge.target), _STREAMS.index(shape))
    generations = _GENERATIONS * (3 if shape in (_TWO_LEVELS, PATTERNING) else 1)
    population = rng.random((_POPULATION, PATTERNING_DIMENSIONS if shape == PATTERNING else DIMENSIONS))
    attack = decode(judge.scenario, shape, _evolved(judge, shape, population, generations, rng))
    for index in range(10):
        candidate = attacked(judge.scenario, attack, index)
        if (score := judge.exact(candidate)) > 0:
            break
    return score, candidate, shape


def _least_overclaim(judge: Judge) -> Overclaim:
    """Take turns: the worst attack at one excess over the tolerance, and the least excess at which that succeeds."""
    scenario, widest = judge.scenario, float(tolerances(judge.scenario).max())
    rng = streams_of(scenario).open(Purpose.SEARCH, list(TARGETS).index(judge.target), _STREAMS.index(_OVERCLAIM))
    most, excess, finds = (1 - widest) / 2, _FIRST_EXCESS, []
    population = rng.random((_POPULATION, DIMENSIONS))
    for _ in range(_ROUNDS):
        population = _evolved(judge, _TWO_LEVELS, population, _GENERATIONS, rng, min(excess, most))
        found = _crossing(judge, population[0], most)
        finds += [found] if found else []
        excess = min((size for size, _ in finds), default=3 * excess)
    if not finds:
        return Overclaim(None, None, None, most)
    excess, link = min(finds, key=lambda find: find[0])
    amplitude = max((abs(pattern.amplitude) for side in link.sides for pattern in side.drift), default=0.0)
    return Overclaim(excess, amplitude, link, most)


def _crossing(judge: Judge, point: Array, most: float) -> tuple[float, Scenario] | None:
    """The least excess, to 3% of its size, at which one attack overclaims as a whole scenario."""
    excesses = np.append(0, np.geomspace(1e-4, most, 300))
    points = np.tile(point, (len(excesses), 1))
    attack = decode(judge.scenario, _TWO_LEVELS, points, excesses)
    for index in np.flatnonzero(judge.rough(_TWO_LEVELS, points, excesses) > 1)[:10].tolist():
        if judge.exact(link := attacked(judge.scenario, attack, index)) > 1:
            return float(excesses[index]), link
    return None


def _confirmed(judge: Judge, ratio: float, scenario: Scenario, shape: str) -> Finding:
    claims = judge.claims(scenario, Sampler(streams_of(scenario).open(Purpose.TALLY, 0)), _TRIALS)
    smaller, larger = claims.sides[judge.target]
    known = np.isfinite(smaller) & (larger > 0)
    ratios = smaller[known] / larger[known]
    mean, sd = (float(ratios.mean()), float(ratios.std())) if len(ratios) else (None, None)
    raw_bits = float(np.mean(claims.counts.raw_bits)) / judge.raw_bits
    return Finding(max(ratio, 0.0), scenario, shape, raw_bits, _TRIALS, mean, sd, int((smaller > larger).sum()))


def _with_cost(judge: Judge, found: Finding) -> Finding:
    """Eve's look-ahead blocks light, which she must make up for with less loss."""
    unwatched = load_scenario(found.scenario, {"eve.next_pass": None})
    kept, whole = (float(np.mean(judge.claims(link).counts.raw_bits)) for link in (found.scenario, unwatched))
    return replace(found, look_ahead_cost=1 - kept / whole)
