"""From one programme to a search: fit an attack to counts, and then climb any smooth score by its tangents."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from snsqkd.analysis.counts import Counts
from snsqkd.compute.arrays import Array
from snsqkd.events.block import BOTH_SEND, NEITHER_SENDS
from snsqkd.files.errors import InputError
from snsqkd.simulator.sampling.sampler import share

from .cells import FEWEST, Deviance, Reads
from .linear_model import HIDDEN_A, HIDDEN_B, PUBLIC, SECRET, TRUE_ROWS, LinearModel
from .programme import Ball, Point, Problem, Programme

Score = Callable[[Array], Array]  # of rows[row, candidate]. It is NaN where it says nothing
_ROUNDS, _PATIENCE = 25, 3  # a search also ends after this many rounds without a gain
_CLOSE = 0.05  # standard deviations
_PRECISION, _SAME_SCORE = 2e-5, 5e-5  # of a score: what is not worth a round, and what a simpler attack may lose
_EVEN = 0.9  # under a guard, a turn has at least this share of the windows for each share of the clicks
_MOST_TRUSTED = 3.0
_STEP = 1e-4  # of a finite difference, as a share of the row
_LEAST_ROW = 1e-6  # beside its scale. A row of 0 would otherwise never move


class Region(NamedTuple):
    """Where Eve may take the counts: within `sigmas` of the observed, and each kind's chance within its factors."""

    sigmas: float | None = None
    least: Array | float = 0.0
    most: Array | float = math.inf


class Search:
    """Attacks on one link, around these counts. `start` is the closest attack, and is `misfit` deviations away."""

    def __init__(self, model: LinearModel, counts: Counts, reads: Reads = "all", longer_list: int = BOTH_SEND) -> None:
        self.model, self.deviance = model, Deviance(model.cells, counts, reads, longer_list)
        self._programme = Programme(model, self._sizes())
        self.start, self.misfit = self._closest()

    def _sizes(self) -> Array:
        """A diagonal entry cannot pass 1, nor what would give one of the counts by itself."""
        unknowns = self.model.unknowns
        clicks = self.deviance.by_kind @ self.model.rows[0, PUBLIC]
        clicks = np.abs(clicks).reshape(len(clicks), -1, len(unknowns.row)).sum(axis=1)
        most = 1 / np.maximum((clicks / (self.deviance.observed[:, None] + 1)).max(axis=0), 1)
        ends = [[unknowns.place(n, k, k) for k in own] for n, *own in zip(*unknowns[:3], strict=True)]
        return np.sqrt(most[ends].prod(axis=1))

    def expected(self, rows: Array) -> Array:
        return self.deviance.by_kind @ rows[PUBLIC]

    def distance(self, rows: Array, expected: Array | None = None) -> float:
        """Of the counts that these rows give. The simulator's `expected` counts may stand in for them."""
        roots, _ = self.deviance.roots(self.expected(rows) if expected is None else expected)
        return float(np.linalg.norm(self._decorrelating(rows) @ roots))

    def _decorrelating(self, rows: Array) -> Array:
        return self.deviance.decorrelating(rows[PUBLIC], self.model.settings.windows * rows[[HIDDEN_A, HIDDEN_B]])

    def _ball(self, rows: Array, expected: Array, radius: float | None, factors: Array | float = 1) -> Ball:
        """The deviance, with each root replaced by its tangent at these expected counts."""
        (roots, slopes), matrix = self.deviance.roots(expected), self._decorrelating(rows)
        by_row = np.pad((slopes * factors)[:, None] * self.deviance.by_kind, ((0, 0), (0, len(TRUE_ROWS))))
        ball = Ball(matrix @ by_row, matrix @ (roots - slopes * np.maximum(expected, FEWEST)), radius)
        if not (radius and self.model.settings.guard_windows):
            return ball
        # The guard drops clicks that come close together. That is one factor if no turn is much busier than the run.
        clicks = np.pad(self.model.cells.by_kind.sum(axis=0), (0, len(TRUE_ROWS)))
        return ball._replace(least_share=_EVEN * clicks / (clicks @ rows))

    def _closest(self) -> tuple[Point, float]:
        rows, expected, states = self._programme.scales.copy(), self.deviance.observed, [0]
        rows[list(TRUE_ROWS)] = 0
        best, least, idle = None, math.inf, 0
        for _ in range(_ROUNDS):
            problem = Problem(np.zeros_like(rows), ball=self._ball(rows, expected, None))
            if (found := self._programme.solve(problem, states)) is None:
                break
            rows, expected, distance = found.rows, self.expected(found.rows), self.distance(found.rows)
            idle = 0 if distance < least - _CLOSE else idle + 1
            if distance < least:
                best, least = found._replace(problem=None), distance
            if least < _CLOSE or idle >= _PATIENCE:
                break
            states = sorted({0, *found.turns.states.tolist(), *found.helpful})
        if best is None:
            raise InputError("the solver found no attack near these counts. Try a link with less extreme settings.")
        return best, least

    def climb(self, score: Score, region: Region, enough: float = math.inf) -> Point:
        """The attack in the region with the greatest score that is found, or the first whose score is `enough`.

        Each round solves the programme for the score's tangent. No row may change by more than its trusted factor.
        That shrinks when the row turns back or the tangent promised too much, and otherwise grows.
        """
        best = latest = self.start
        floor = _LEAST_ROW * self._programme.scales
        low, high = np.zeros_like(floor), np.full_like(floor, np.inf)
        low[PUBLIC], high[PUBLIC] = region.least * best.rows[PUBLIC], region.most * (best.rows + floor)[PUBLIC]
        value, slopes = _tangent(score, best.rows, floor)
        states, idle = best.turns.states.tolist(), 0
        trusted, before = np.full_like(floor, _MOST_TRUSTED), np.zeros_like(floor)  # as logarithms, and the last step
        for _ in range(_ROUNDS):
            if not (value < enough and slopes.any()):
                break
            near = best.rows * np.exp(-trusted), (best.rows + floor) * np.exp(trusted)
            near[0][SECRET], near[1][SECRET] = 0, np.inf
            radius = region.sigmas and max(0.9995 * region.sigmas, self.misfit)  # the tangents are not exact
            ball = self._ball(latest.rows, self.expected(latest.rows), radius) if radius else None
            problem = Problem(-slopes, np.maximum(low, near[0]), np.minimum(high, near[1]), ball)
            if (found := self._programme.solve(problem, states)) is None:
                break
            latest = found
            promised, gained = slopes @ (latest.rows - best.rows), float(score(latest.rows[:, None])[0]) - value
            step = np.log((latest.rows + floor) / (best.rows + floor)) * (slopes != 0)
            is_inside, is_short = self._is_inside(latest.rows, region), not gained > promised / 4
            if is_short and abs(promised) > _PRECISION and (promised > 0 or ball is None):
                trusted = np.minimum(trusted, np.abs(step).max()) / 3
            elif is_inside:
                trusted = np.where(step * before < 0, trusted / 2, np.minimum(2 * trusted, _MOST_TRUSTED))
                idle, before = 0 if gained > _PRECISION else idle + 1, step
            if is_inside and gained > 0:
                best = latest
                value, slopes = _tangent(score, best.rows, floor)
            if idle >= (_PATIENCE if found.helpful else 1):
                break
            states = sorted({*best.turns.states.tolist(), *found.turns.states.tolist(), *found.helpful})
        return best

    def simplified(self, best: Point, score: Score, region: Region) -> Point:
        """The same attack in as few turns as reach nearly the same score. The solver spreads it over all that tie."""
        if best.problem is None:
            return best
        parts = np.einsum("jru,ju->jr", self.model.rows[best.turns.states], best.turns.values)
        states = best.turns.states[np.argsort(-share(parts, best.rows).max(axis=1), kind="stable")].tolist()
        for count in range(1, len(states)):
            if found := self._programme.solve(best.problem, states[:count]):
                before, after = score(np.column_stack([best.rows, found.rows]))
                if after > before - _SAME_SCORE and self._is_inside(found.rows, region):
                    return found
        return best

    def corrected(self, point: Point, simulated: Array, sigmas: float) -> Point:
        """The same turns solved again, with each count scaled to the simulator's. The model lacks the guard."""
        if point.problem is None:
            return point
        ball = self._ball(point.rows, simulated, sigmas, share(simulated, self.expected(point.rows)))
        return self._programme.solve(Problem(point.problem.costs, ball=ball), point.turns.states.tolist()) or point

    def _is_inside(self, rows: Array, region: Region) -> bool:
        return region.sigmas is None or self.distance(rows) <= region.sigmas


def search_around(model: LinearModel, counts: Counts, reads: Reads = "all") -> Search:
    """Counts do not say which of Bob's lists is the longer. It is nearly always that of his 0s."""
    usual = Search(model, counts, reads)
    if usual.misfit < 1 or counts.aopp_pairs is None:
        return usual
    return min(usual, Search(model, counts, reads, NEITHER_SENDS), key=lambda search: search.misfit)


def _tangent(score: Score, rows: Array, floor: Array) -> tuple[float, Array]:
    steps = _STEP * (rows + floor)
    values = score(rows[:, None] + np.column_stack([0 * steps, np.diag(steps)]))
    return float(values[0]), np.nan_to_num((values[1:] - values[0]) / steps, posinf=0, neginf=0)
