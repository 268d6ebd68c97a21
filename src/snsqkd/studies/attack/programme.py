"""The semidefinite programme: the attack that makes a linear function of the model's rows least.

Clarabel solves it for a few states of the sources at a time. The dual solution then says which other states would
help. Its variables are the rows, each turn's share of the windows and its unknowns, and where they are needed a
distance and the secret bits of each turn's single photons.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csc_matrix

from snsqkd.compute.arrays import Array

from .linear_model import HIDDEN_A, SECRET, LinearModel, Turns

PERIOD = 1000  # windows in which all turns are taken once
_UNUSED = 1e-6  # a turn that adds less than this to every row, beside the row's scale, is dropped
_NEW_STATES, _WORTHWHILE = 2, 2e-5  # the most that are added at once, and the least gain for which one is


class Ball(NamedTuple):
    """The rows y with |slopes y + offsets| <= radius. Without a radius, that distance is made least.

    A turn's share of the windows must be at least `least_share` times its own rows.
    """

    slopes: Array
    offsets: Array
    radius: float | None = None
    least_share: Array | None = None


class Problem(NamedTuple):
    """Make `costs` times the rows least, with each row between `low` and `high`, and all of them in the `ball`."""

    costs: Array
    low: Array | float = 0.0
    high: Array | float = np.inf
    ball: Ball | None = None


class Point(NamedTuple):
    """An attack, the model's rows under it, and the `problem` that it solves.

    `helpful` has other states of the sources with which the optimum should be better.
    """

    turns: Turns
    rows: Array
    problem: Problem | None
    helpful: list[int]


class _Constraint(NamedTuple):
    """`offsets`, plus each matrix of `terms` times the variables of its name, lies in the `cones`."""

    terms: dict[str, Array]
    offsets: Array | float
    cones: list[Any]


class Programme:
    """For one model. `sizes` has a typical size of each entry of Eve's matrices, by which the unknowns are scaled."""

    def __init__(self, model: LinearModel, sizes: Array) -> None:
        self.model, unknowns = model, model.unknowns
        self._copies = 1 if unknowns.alike else 2
        self._sizes = np.tile(sizes, self._copies)
        self.scales = np.maximum(np.abs(model.rows[0]) @ self._sizes, 1e-300)
        self.scales[SECRET] = self.scales[HIDDEN_A]
        self._rows = model.rows * (self._sizes / self.scales[:, None])
        self._identity = (unknowns.row == unknowns.column).astype(float)
        self._both = (unknowns.first + unknowns.second) * self._sizes

    def solve(self, problem: Problem, states: list[int]) -> Point | None:
        """None when the solver finds no attack. What it does find may be inexact, and is for the caller to check."""
        count, rows, costs = len(states), len(self.scales), problem.costs * self.scales
        defining = {"rows": -np.eye(rows), "unknowns": np.hstack(list(self._rows[states]))}
        constraints = [
            _Constraint(defining, 0, [clarabel.ZeroConeT(rows)]),
            _not_negative({"shares": -np.ones((1, count))}, 1 - (count - 1) / PERIOD),  # leaves room to round them up
            *self._measurements(count),
            *self._limits(problem),
        ]
        if problem.ball and problem.ball.least_share is not None:
            clicks = block_diag(*(problem.ball.least_share * self.scales @ self._rows[states]))
            constraints.append(_not_negative({"shares": np.eye(count), "unknowns": -clicks}, 0))
        if costs[SECRET]:
            defining["secret"] = np.outer(np.eye(rows)[SECRET], np.ones(count * self._copies))
            constraints.append(self._planes(states))
        objective = {"rows": costs / np.abs(costs).max()} if costs.any() else {"distance": np.ones(1)}
        if not (solved := _solved(objective, constraints)):
            return None
        values, prices = solved
        scaled, gains = values["unknowns"].reshape(count, -1), prices[:rows] @ self._rows
        used = np.abs(np.einsum("jru,ju->jr", self._rows[states], scaled)).max(axis=1) > _UNUSED
        turns = Turns(np.array(states)[used], values["shares"][used], scaled[used] * self._sizes)
        if costs[SECRET]:
            most = values["secret"].reshape(count, -1).sum(axis=1).argmax()
            self._price_single_photons(gains, scaled[most], prices[rows + SECRET])
        helpful = self._helpful(states, gains, prices[rows])
        return Point(turns, self.model.rows_of(turns), problem, helpful) if used.any() else None

    def _measurements(self, count: int) -> list[_Constraint]:
        """F >= 0, S >= 0 and F + S <= 1 in each turn."""
        each, sizes = np.eye(count), [block.size for block in self.model.unknowns.blocks] * count
        cones = [clarabel.PSDTriangleConeT(size) if size > 1 else clarabel.NonnegativeConeT(1) for size in sizes]
        silent = {"shares": np.kron(each, self._identity[:, None]), "unknowns": -np.kron(each, self._both)}
        positive = {"unknowns": np.eye(count * len(self._sizes))}
        return [_Constraint(positive, 0, cones * self._copies), _Constraint(silent, 0, cones)]

    def _limits(self, problem: Problem) -> Iterator[_Constraint]:
        low, high, each = problem.low / self.scales, problem.high / self.scales, np.eye(len(self.scales))
        yield _not_negative({"rows": each[low > 0]}, -low[low > 0])
        yield _not_negative({"rows": -each[high < np.inf]}, high[high < np.inf])
        if ball := problem.ball:
            terms = {"rows": np.pad(ball.slopes * self.scales, ((1, 0), (0, 0)))}
            terms |= {} if ball.radius else {"distance": np.eye(len(ball.offsets) + 1, 1)}
            offsets = np.append(ball.radius or 0, ball.offsets)
            yield _Constraint(terms, offsets, [clarabel.SecondOrderConeT(len(offsets))])

    def _planes(self, states: list[int]) -> _Constraint:
        """The secret bits of single photons are convex in F_1, and so are at least each of their tangent planes."""
        planes = self.model.secret_planes(np.array(states), np.diag(self._sizes / self.scales[SECRET]))
        secret: Any = np.kron(np.eye(len(states) * self._copies), np.ones((planes.shape[2], 1)))
        return _not_negative({"secret": secret, "unknowns": -block_diag(*map(np.vstack, planes))}, 0)

    def _price_single_photons(self, gains: Array, like: Array, price: float) -> None:
        """Their secret bits are not linear. So another state is judged by its gain from this turn's F_1 and S_1."""
        single = np.tile(self.model.unknowns.photons == 1, self._copies)
        secret = self.model.secret_bits(slice(None), like * self._sizes)
        won = gains[:, single] @ like[single] + price * secret / self.scales[SECRET]
        gains[:, single] = won[:, None] * np.tile(self._identity, self._copies)[single]

    def _helpful(self, states: list[int], gains: Array, rent: float) -> list[int]:
        """The dual prices each row, which gives gains[state, unknown], and a share of the windows, which is the `rent`.

        A state helps if its gains are greater than those of all that are in use, or if one block alone pays its rent.
        """
        worths = self._won(gains), self._won(gains - rent * (self._identity @ self._both))
        worth = np.max([own - own[states].max() for own in worths], axis=0)
        return [int(state) for state in np.argsort(-worth, kind="stable")[:_NEW_STATES] if worth[state] > _WORTHWHILE]

    def _won(self, gains: Array) -> Array:
        """For each state, the sum of the positive eigenvalues."""
        gains = gains.reshape(len(gains), self._copies, -1)
        values = [
            np.linalg.eigvalsh(block.matrix(gains)) if block.size > 1 else gains[..., block.entries]
            for block in self.model.unknowns.blocks
        ]
        return np.maximum(np.concatenate(values, axis=-1), 0).sum(axis=(1, 2))


def _not_negative(terms: dict[str, Array], offsets: Array | float) -> _Constraint:
    return _Constraint(terms, offsets, [clarabel.NonnegativeConeT(len(next(iter(terms.values()))))])


def _solved(objective: dict[str, Array], constraints: list[_Constraint]) -> tuple[dict[str, Array], Array] | None:
    """The variables by name, and the price of each line of the constraints."""
    widths = {name: matrix.shape[1] for own in constraints for name, matrix in own.terms.items()}
    lines, offsets = [], []
    for own in constraints:
        height = len(next(iter(own.terms.values())))
        lines.append([-own.terms.get(name, np.zeros((height, width))) for name, width in widths.items()])
        offsets.append(np.broadcast_to(own.offsets, height))
    costs = np.concatenate([objective.get(name, np.zeros(width)) for name, width in widths.items()])
    settings, cones = clarabel.DefaultSettings(), [cone for own in constraints for cone in own.cones]
    settings.verbose, settings.max_threads, settings.max_iter = False, 1, 100
    problem = csc_matrix((len(costs), len(costs))), costs, csc_matrix(np.block(lines)), np.concatenate(offsets), cones
    found = clarabel.DefaultSolver(*problem, settings).solve()
    if "Infeasible" in str(found.status) or not np.isfinite([*found.x, *found.z]).all():
        return None
    values = np.split(np.array(found.x), np.cumsum([*widths.values()]))
    return dict(zip(widths, values, strict=False)), np.array(found.z)
