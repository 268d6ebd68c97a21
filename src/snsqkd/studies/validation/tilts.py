"""The ways in which a claim can fail, each as a tilt of the tally engine's draws.

Three searches propose tilts. One follows the slope of the margin from the expected counts. The second does so with a
small count held at zero, where formulas often change. The third moves each public count on its own, in real trials,
and so finds a jump, which has no slope. A few trials of each proposal then show which of them are needed.
"""

import logging
import math
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from snsqkd.compute.arrays import Array
from snsqkd.files.errors import InputError
from snsqkd.runs.estimating import counts_of
from snsqkd.runs.records import flattened
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import Settings, public_settings
from snsqkd.simulator.probabilities import OutcomeProbabilities
from snsqkd.simulator.sampling.sampler import ExpectedValues, share
from snsqkd.simulator.sampling.tilting import TiltedExpectedValues, TiltedSampler
from snsqkd.simulator.tally_engine import draw_outcome
from snsqkd.studies.claims import Bound, Claims, claims_of, probabilities_on

_log = logging.getLogger(__name__)
_STEP = 0.01  # of a finite difference, in standard deviations
_PUSHES = np.geomspace(2, 64, 20)  # how far a count is moved. A small one shrinks slowly, and needs the large pushes
_TO_ZERO = -40  # a push that leaves nothing of a binomial draw, in units of its spread
_LEAST_MEAN = 0.2  # of a count that is tilted down
_TRIALS_PER_PUSH, _MOST_JUMPS, _PILOT_TRIALS = 8, 4, 64


class TestedClaim(NamedTuple):
    """One claim, by its name, on one link. `probabilities` may be those of several candidates for an attack."""

    name: str
    probabilities: OutcomeProbabilities
    settings: Settings
    bound: Bound | None

    @classmethod
    def on(cls, scenario: Scenario, name: str, bound: Bound | None) -> Self:
        return cls(name, probabilities_on(scenario), public_settings(scenario), bound)

    @property
    def candidates(self) -> int:
        return self.probabilities.heralded.shape[-1]

    def claims(self, sampler: ExpectedValues, trials: int) -> Claims:
        outcome = draw_outcome(sampler, self.probabilities, self.settings, trials)
        return claims_of(outcome, self.settings, self.bound, [self.name])

    def gap(self, sampler: ExpectedValues, trials: int) -> Array:
        """Negative where the claim fails, and NaN where it says nothing."""
        smaller, larger = self.claims(sampler, trials).checks[self.name].sides
        return np.asarray(larger - smaller)

    def draws(self) -> int:
        """How many draws make one trial. Those of the whole table count if the claim reads it on average."""
        sampler = TiltedExpectedValues(None)
        self.claims(sampler, self.candidates)
        return len(sampler.values)

    def counts(self, sampler: TiltedExpectedValues, trials: int) -> Array:
        """Make every draw that the sampler has a push for, and give the public counts by [count, trial]."""
        counts = counts_of(draw_outcome(sampler, self.probabilities, self.settings, trials), self.settings)
        found: list[Any] = [counts.summed()]
        if sampler.has_pushes_left:
            found += [counts.announced.heralded, counts.announced.clicks, counts.announced.fringe_clicks]
        return np.array(list(flattened(found).values()))


def ways_to_fail(claim: TestedClaim, budget: float, rng: np.random.Generator) -> Array:
    """tilts[draw, way], to share the trials out among. There are none when no failure was found."""
    proposals = [_likeliest_failure(claim, np.zeros(claim.draws()))]
    rarest = max(40, 10 - math.log(budget or 1e-300))  # counts with a chance below exp(-rarest) are not tried
    edges, moves = moved_counts(claim, rarest)
    try:
        proposals += [_likeliest_failure(claim, edge) for edge in edges.T]
        proposals += _jumps(claim, moves, rarest, rng)
    except InputError as error:
        _log.warning(f"Unusual counts could not be tried for {claim.name}: {error}")
        del proposals[1:]
    return _needed(claim, _short_of_zero(claim, np.column_stack(proposals)), rng)


def mixed_weight(log_weights: Array, shares: Array) -> Array:
    """The log weight of each trial when these shares of the trials follow each tilt of log_weights[tilt, trial]."""
    return np.asarray(-logsumexp(-log_weights, b=shares[:, None], axis=0))


def _likeliest_failure(claim: TestedClaim, start: Array) -> Array:
    """The tilt of least cost at which the expected margin is zero. It is `start` if no slope leads to one."""
    draws = len(start)
    offsets = _STEP * np.hstack([np.zeros((draws, 1)), np.eye(draws), -np.eye(draws)])
    first_gap = claim.gap(TiltedExpectedValues(start[:, None]), 1)[0]

    @cache
    def with_slopes(*tilt: float) -> Array:
        """Two rows, for the cost and for the gap. Each has the value, and then its slope along each draw."""
        sampler = TiltedExpectedValues(np.array(tilt)[:, None] + offsets)
        gaps = claim.gap(sampler, offsets.shape[1])
        values = np.array([sampler.cost, gaps])
        slopes = (values[:, 1 : draws + 1] - values[:, draws + 1 :]) / (2 * _STEP)
        return np.column_stack([np.nan_to_num(values[:, 0], nan=first_gap), np.nan_to_num(slopes)])

    spread = float(np.linalg.norm(with_slopes(*start)[1, 1:])) if first_gap > 0 else 0.0
    if not spread > 0:
        return start
    found = minimize(
        lambda tilt: (with_slopes(*tilt)[0, 0], with_slopes(*tilt)[0, 1:].copy()),
        start,
        jac=True,
        method="SLSQP",
        constraints={
            "type": "ineq",
            "fun": lambda tilt: -with_slopes(*tilt)[1, 0] / spread,
            "jac": lambda tilt: -with_slopes(*tilt)[1, 1:] / spread,
        },
        options={"maxiter": 60, "ftol": 1e-3},
    )
    return np.asarray(found.x) if np.isfinite(found.x).all() else start


def moved_counts(claim: TestedClaim, rarest: float) -> tuple[Array, Array]:
    """Tilts as columns: one that takes each small count to zero, and one that raises each count by its spread."""
    draws = claim.draws()
    sampler = TiltedExpectedValues(_STEP * np.eye(draws, draws + 1, 1))
    counts = claim.counts(sampler, draws + 1)
    values, spreads = np.array(sampler.values), np.array(sampler.spreads)[:, :1]
    moved_draw = (np.diagonal(values[:, 1:]) - values[:, 0])[:, None]
    moved_count = (counts[:, 1:] - counts[:, :1]).T
    slopes = share(moved_count, moved_draw)  # [draw, count]: how much the count gains for each item more in the draw
    variances = (slopes * moved_count / _STEP * spreads).sum(axis=0)
    small = (counts[:, 0] > 0) & (counts[:, 0] < rarest)  # a Poisson count is 0 with the chance exp(-mean)
    is_part = slopes[:, small] > 0.99  # the draws of which the count is the sum
    return _TO_ZERO * spreads * is_part, slopes * spreads / np.sqrt(np.maximum(variances, 1))


def _jumps(claim: TestedClaim, moves: Array, rarest: float, rng: np.random.Generator) -> list[Array]:
    """Move each count up and down in steps. Where trials begin to fail, propose that step and a longer one."""
    directions = np.hstack([moves, -moves])
    tilts = (directions[:, :, None] * _PUSHES).reshape(len(directions), -1)
    expected = TiltedExpectedValues(tilts)
    claim.counts(expected, tilts.shape[1])
    tried = np.flatnonzero(expected.cost < rarest)
    sampler = TiltedSampler(rng, np.repeat(tilts[:, tried], _TRIALS_PER_PUSH, axis=1))
    failed = claim.gap(sampler, len(tried) * _TRIALS_PER_PUSH) < 0
    common = tried[failed.reshape(len(tried), -1).sum(axis=1) >= 2]  # a single failure may be chance
    costs = np.asarray(expected.cost)
    _, first = np.unique(common // len(_PUSHES), return_index=True)  # of each direction, the shortest such step
    likeliest = sorted(common[first], key=lambda k: costs[k])[:_MOST_JUMPS]
    return [longer * tilts[:, k] for k in likeliest for longer in (1, 1.3)]


def _short_of_zero(claim: TestedClaim, tilts: Array) -> Array:
    """The same tilts, but none takes a count so near to zero that a 1 would be rare, and so have a huge weight."""
    sampler = TiltedExpectedValues(np.column_stack([np.zeros(len(tilts)), tilts]))
    claim.counts(sampler, tilts.shape[1] + 1)
    means, spreads = np.array(sampler.values), np.maximum(np.array(sampler.spreads), 1)
    least_push = spreads[:, :1] * np.log(_LEAST_MEAN / np.maximum(means[:, :1], _LEAST_MEAN))
    return np.where(means[:, 1:] < _LEAST_MEAN, np.maximum(tilts, least_push), tilts)


def _needed(claim: TestedClaim, proposals: Array, rng: np.random.Generator) -> Array:
    """Drop one proposal after another, for as long as that lowers the estimate's variance in some pilot trials."""
    count = proposals.shape[1]
    sampler = TiltedSampler(rng, np.repeat(proposals, _PILOT_TRIALS, axis=1), proposals)
    failed = claim.gap(sampler, count * _PILOT_TRIALS) < 0
    if not failed.any():
        return proposals[:, :0]
    weights = np.asarray(sampler.log_weight)[:, failed]
    in_pilot = mixed_weight(weights, np.full(count, 1 / count))

    def mean_square(chosen: list[int]) -> float:
        """Of the weights that these proposals would give, as a logarithm and up to a common factor."""
        return float(logsumexp(in_pilot + mixed_weight(weights[chosen], np.full(len(chosen), 1 / len(chosen)))))

    chosen = list(range(count))
    while len(chosen) > 1:
        fewer = min(([k for k in chosen if k != dropped] for dropped in chosen), key=mean_square)
        if mean_square(fewer) > mean_square(chosen) + 0.01:
            break
        chosen = fewer
    return proposals[:, chosen]
