"""The semidefinite programme: the attack that makes a linear function of the model's rows least.

Clarabel solves it for a few states of the sources at a time. The dual solution then says which other states would
help. Its variables are, in this order: the rows, a distance, each turn's share of the windows, each turn's unknowns,
and the secret bits of each turn's single photons.
"""

from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from snsqkd.compute.arrays import Array

from .linear_model import HIDDEN_A, SECRET, LinearModel, Turns

PERIOD = 1000  # windows in which all turns are taken once
_UNUSED = 1e-6  # a turn that adds less than this to every row, beside the row's scale, is dropped
_NEW_STATES = 2


class Ball(NamedTuple):
    """The rows y with |slopes y + offsets| <= radius. Without a radius, that distance is made least."""

    slopes: Array
    offsets: Array
    radius: float | None = None


class Problem(NamedTuple):
    """Make `costs` times the rows least, with each row between `low` and `high`, and all of them in the `ball`."""

    costs: Array
    low: Array
    high: Array
    ball: Ball | None = None


class Solution(NamedTuple):
    """`helpful` has other states of the sources with which the optimum should be better."""

    turns: Turns
    helpful: list[int]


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
        self._both = sparse.csr_array((unknowns.first + unknowns.second) * self._sizes)
        self._cones = [
            clarabel.PSDTriangleConeT(block.size) if block.size > 1 else clarabel.NonnegativeConeT(1)
            for block in unknowns.blocks
        ]

    def solve(self, problem: Problem, states: list[int]) -> Solution | None:
        """None when the solver finds no attack. What it does find may be inexact, and is for the caller to check."""
        count, rows = len(states), len(self.scales)
        widths = [rows, 1, count, count * len(self._sizes), count * self._copies * bool(problem.costs[SECRET])]
        starts = np.cumsum([0, *widths])
        y, distance, shares, x, secret = (
            sparse.eye_array(width, starts[-1], k=start, format="csr")
            for width, start in zip(widths, starts, strict=False)
        )
        defined = sparse.csr_array(np.hstack(list(self._rows[states]))) @ x - y
        if secret.shape[0]:
            defined += sparse.csr_array(np.outer(np.arange(rows) == SECRET % rows, secret.sum(axis=0)))
        # Each constraint is (A, b, cones), and asks that A z + b lies in the cones.
        constraints = [
            (defined, np.zeros(rows), [clarabel.ZeroConeT(rows)]),
            _not_negative(-sparse.csr_array(shares.sum(axis=0)[None]), 1 - (count - 1) / PERIOD),  # room to round up
            _not_negative(self._planes(states, x, secret), 0),
            *self._measurements(count, shares, x),
            *self._limits(problem, y, distance),
        ]
        costs = problem.costs * self.scales
        objective = y.T @ (costs / (np.abs(costs).max() or 1)) if costs.any() else distance.toarray()[0]
        found = _solved(objective, constraints)
        if not np.isfinite(found.x).all() or "Infeasible" in str(found.status):
            return None
        scaled = (x @ np.array(found.x)).reshape(count, -1)
        used = np.abs(np.einsum("jru,ju->jr", self._rows[states], scaled)).max(axis=1) > _UNUSED
        turns = Turns(np.array(states)[used], (shares @ np.array(found.x))[used], scaled[used] * self._sizes)
        gains = np.array(found.z[:rows]) @ self._rows
        if secret.shape[0]:
            most = (secret @ np.array(found.x)).reshape(count, -1).sum(axis=1).argmax()
            self._price_single_photons(gains, scaled[most], found.z[rows + SECRET])
        return Solution(turns, self._helpful(states, gains, found.z[rows]))

    def _planes(self, states: list[int], x: Any, secret: Any) -> Any:
        """The secret bits of single photons are convex in F_1, and so are at least each of their tangent planes."""
        if not secret.shape[0]:
            return secret
        planes = self.model.secret_planes(np.array(states), np.diag(self._sizes / self.scales[SECRET]))
        below = sparse.block_diag([sparse.csr_array(own.reshape(-1, own.shape[-1])) for own in planes]) @ x
        return sparse.kron(secret, np.ones((planes.shape[2], 1))) - below

    def _measurements(self, count: int, shares: Any, x: Any) -> list[tuple[Any, Array, list[Any]]]:
        """F >= 0, S >= 0 and F + S <= 1 in each turn."""
        each = sparse.eye_array(count)
        unused = sparse.kron(each, self._identity[:, None]) @ shares - sparse.kron(each, self._both) @ x
        return [
            (x, np.zeros(x.shape[0]), self._cones * (count * self._copies)),
            (unused, np.zeros(unused.shape[0]), self._cones * count),
        ]

    def _limits(self, problem: Problem, y: Any, distance: Any) -> list[tuple[Any, Array, list[Any]]]:
        low, high, ball = problem.low / self.scales, problem.high / self.scales, problem.ball
        above, below = np.flatnonzero(low > 0), np.flatnonzero(high < np.inf)
        limits = [_not_negative(y[above], -low[above]), _not_negative(-y[below], high[below])]
        if ball is None or ball.radius is not None:
            limits.append((distance, -np.array([ball.radius if ball else 0.0]), [clarabel.ZeroConeT(1)]))
        if ball is not None:
            inside = sparse.vstack([distance, sparse.csr_array(ball.slopes * self.scales) @ y])
            limits.append((inside, np.append(0, ball.offsets), [clarabel.SecondOrderConeT(inside.shape[0])]))
        return limits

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
        return [int(state) for state in np.argsort(-worth, kind="stable")[:_NEW_STATES] if worth[state] > _UNUSED]

    def _won(self, gains: Array) -> Array:
        """For each state, the sum of the positive eigenvalues."""
        gains = gains.reshape(len(gains), self._copies, -1)
        values = [
            np.linalg.eigvalsh(block.matrix(gains)) if block.size > 1 else gains[..., block.entries]
            for block in self.model.unknowns.blocks
        ]
        return np.maximum(np.concatenate(values, axis=-1), 0).sum(axis=(1, 2))


def _not_negative(matrix: Any, offsets: Array | float) -> tuple[Any, Array, list[Any]]:
    return matrix, np.broadcast_to(offsets, matrix.shape[0]), [clarabel.NonnegativeConeT(matrix.shape[0])]


def _solved(objective: Array, constraints: list[tuple[Any, Array, list[Any]]]) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter = False, 1, 100
    matrices, offsets, cones = zip(*constraints, strict=True)
    nothing = sparse.csc_matrix((len(objective), len(objective)))
    matrix, every_cone = sparse.csc_matrix(-sparse.vstack(matrices)), [cone for own in cones for cone in own]
    return clarabel.DefaultSolver(nothing, objective, matrix, np.concatenate(offsets), every_cone, settings).solve()
