"""The source settings with the highest expected key rate."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from snsqkd.analysis.estimation import estimate
from snsqkd.analysis.methods import METHODS, MethodName
from snsqkd.compute.arrays import Array
from snsqkd.compute.evolution import evolve
from snsqkd.files.errors import InputError, require_choice
from snsqkd.runs.result import Result
from snsqkd.runs.verdict import counts_of, expected_result
from snsqkd.scenarios.averaging import coarse, run_nodes
from snsqkd.scenarios.drift_variables import tolerances
from snsqkd.scenarios.loading import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.simulator.probabilities import outcome_probabilities
from snsqkd.simulator.sampler import ExpectedValues
from snsqkd.simulator.tally_engine import draw_outcome

from .search_space import SearchSpace

_POPULATION, _GENERATIONS, _STEP = 64, 15, 1e-5


@dataclass(frozen=True, repr=False)
class Optimum(Result):
    """The expected `Result` at the best settings, which are in its `scenario`.

    Attributes:
        method: The key rate that was maximised.
        found_key: False when no setting gave a key. The settings are then those that came closest.

    Example:
        >>> import snsqkd
        >>> best = snsqkd.optimize("long-haul", method="aopp", fixed=["mu_2", "p_2"])
        >>> best.found_key, snsqkd.rate(best.scenario).key_rate == best.key_rate
        (True, True)
    """

    method: MethodName = "aopp_scan"
    found_key: bool = False
    kind: str = field(default="optimum")


class _Landscape:
    """The expected key of many candidates at once."""

    def __init__(self, scenario: Scenario, method: MethodName, space: SearchSpace) -> None:
        self._scenario, self._method, self._space = scenario, method, space
        self._nodes = coarse(run_nodes(scenario), tolerances(scenario))

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        settings = self._space.settings(points)
        outcome = draw_outcome(
            ExpectedValues(),
            outcome_probabilities(self._scenario, settings, self._nodes, truth=False),
            settings,
            points.shape[1],
        )
        found = estimate(counts_of(outcome, settings), settings, [self._method])
        length, error = found.lengths[self._method], np.nan_to_num(found.bounds["phase_error_rate"], nan=1)
        return np.asarray(length.bits), np.where(length.secret > 0, length.secret / length.cost, -error)

    def bits(self, points: Array) -> Array:
        return self._evaluate(points)[0]

    def promise(self, points: Array) -> Array:
        """Secret bits over their cost: above 1 with a key, and a slope towards one where there is none."""
        return self._evaluate(points)[1]

    def merit(self, points: Array) -> Array:
        """Ranks any key above no key."""
        bits, promise = self._evaluate(points)
        return np.where(bits > 0, 1 + np.log1p(np.maximum(bits, 0)), promise)


def optimum(scenario: Scenario, method: MethodName, fixed: Iterable[str] = (), tie_decoys: bool = False) -> Optimum:
    """Search, and then evaluate the find on the full drift. The start is kept if nothing beats it."""
    require_choice("method", method, METHODS)
    if not PROTOCOLS[scenario.protocol].twin_field:
        raise InputError(f"protocol is {scenario.protocol}, which has no key rate to optimise. Use protocol sns.")
    space, result = SearchSpace(scenario, fixed, tie_decoys), expected_result(scenario)
    changes = space.changes(_search(_Landscape(scenario, method, space), space) if space.free else np.empty(0))
    try:
        found = expected_result(load_scenario(scenario, changes))
    except InputError:  # with no key in sight, a search can end on decoys that are out of order
        found = result
    if tie_decoys or getattr(found.key_rate, method) >= getattr(result.key_rate, method):
        result = found
    values = {part.name: getattr(result, part.name) for part in fields(result) if part.name != "kind"}
    return Optimum(**values, method=method, found_key=getattr(result.key_rate, method) > 0)


def _search(landscape: _Landscape, space: SearchSpace) -> Array:
    """A short global search, a climb along the ridge of Eq. (2), and a climb with the imbalance free."""
    box, rng = space.limits[:, [0, 3]], np.random.default_rng(0)
    guesses = qmc.scale(qmc.Sobol(len(box), rng=rng).random(_POPULATION), space.limits[:, 1], space.limits[:, 2])
    point: Array = guesses[0]
    for _ in range(4):  # longer only while no candidate has a secret bit to follow
        search = _evolve(landscape, guesses, box, rng, _GENERATIONS)
        point, guesses = search.x, search.population
        if search.fun < 0:
            break
    finds = [point]
    if space.linked in space.free:
        ridge = box.copy()
        ridge[space.free.index(space.linked)] = 0
        finds.append(_ascend(landscape, np.clip(point, *ridge.T), ridge))
    finds.append(_ascend(landscape, finds[-1], box))
    # The scarcer kind of untagged bit limits AOPP, which makes a second ridge. Gradients stall on it; this does not.
    cloud = np.clip(finds[-1] + 0.02 * rng.standard_normal((_POPULATION, len(box))), *box.T)
    finds.append(_evolve(landscape, np.vstack([finds[-1], cloud[1:]]), box, rng, 2 * _GENERATIONS).x)
    return finds[int(np.argmax(landscape.merit(np.array(finds).T)))]


def _evolve(landscape: _Landscape, population: Array, box: Array, rng: np.random.Generator, generations: int) -> Any:
    return evolve(lambda points: -landscape.merit(points), box, population, generations, rng)


def _ascend(landscape: _Landscape, point: Array, box: Array) -> Array:
    if landscape.bits(point[:, None])[0] <= 0:
        point = _climb(landscape.promise, point, box)
    for _ in range(4):
        before = landscape.bits(point[:, None])[0]
        if before <= 0:
            break
        point = _climb(lambda points, unit=before: np.arcsinh(landscape.bits(points) / unit), point, box)  # type: ignore[misc]
        if landscape.bits(point[:, None])[0] < 1.5 * before:
            break
    return point


def _climb(height: Callable[[Array], Array], start: Array, box: Array) -> Array:
    """L-BFGS, with each value and its central differences taken in one batch."""
    offsets = _STEP * np.hstack([np.zeros((len(start), 1)), np.eye(len(start)), -np.eye(len(start))])

    def descent(point: Array) -> tuple[float, Array]:
        values = -height(point[:, None] + offsets)
        return float(values[0]), (values[1 : len(start) + 1] - values[len(start) + 1 :]) / (2 * _STEP)

    options = {"maxfun": 150, "ftol": 1e-8, "gtol": 1e-6, "maxcor": 30}
    return np.asarray(minimize(descent, start, jac=True, method="L-BFGS-B", bounds=box, options=options).x)
