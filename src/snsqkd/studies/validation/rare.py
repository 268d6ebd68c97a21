"""Rare failures, measured by importance sampling on the tally engine.

First the likeliest way to fail is found: the tilt of least relative entropy at which the expected margin is
zero. Trials are then thrown with that tilt, where about half of them fail, and each failure counts with its
exact likelihood ratio. The estimate is unbiased for any tilt; a poor one shows as a small effective sample.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from snsqkd.compute.arrays import Array
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.runs.truth import TARGETS
from snsqkd.scenarios.settings import Settings
from snsqkd.simulator.probabilities import OutcomeProbabilities
from snsqkd.simulator.sampling.tilting import TiltedExpectedValues, TiltedSampler
from snsqkd.simulator.tally_engine import draw_outcome
from snsqkd.studies.claims import Bound, claims_of

from .result import Sampling

_STEP, _LEAST_SAMPLE, _LARGEST_SHARE = 0.01, 100, 0.05


class Target(NamedTuple):
    """One bound of one scenario."""

    name: str
    probabilities: OutcomeProbabilities
    settings: Settings
    bound: Bound | None

    def gap(self, sampler: TiltedSampler | TiltedExpectedValues, trials: int) -> Array:
        """Negative where the bound fails, and NaN where it says nothing."""
        outcome = draw_outcome(sampler, self.probabilities, self.settings, trials)
        smaller, larger = claims_of(outcome, self.settings, self.bound, [self.name]).sides[self.name]
        return np.asarray(larger - smaller)


def likeliest_failure(target: Target) -> list[float]:
    """The tilt to throw with. It is zero when failure is already likely, or when no way to it is found."""
    probe = TiltedExpectedValues(None)
    start, untilted = target.gap(probe, 1)[0], np.zeros(probe.draws)
    offsets = _STEP * np.hstack([untilted[:, None], np.eye(probe.draws), -np.eye(probe.draws)])
    known: dict[bytes, Array] = {}

    def local(tilt: Array) -> Array:
        """Rows for the cost and the gap: each its value, and then its gradient."""
        if tilt.tobytes() not in known:
            sampler = TiltedExpectedValues(tilt[:, None] + offsets)
            values = np.array([target.gap(sampler, offsets.shape[1]), sampler.cost])[::-1]
            slopes = (values[:, 1 : len(tilt) + 1] - values[:, len(tilt) + 1 :]) / (2 * _STEP)
            known[tilt.tobytes()] = np.column_stack([np.nan_to_num(values[:, 0], nan=start), np.nan_to_num(slopes)])
        return known[tilt.tobytes()]

    spread = float(np.linalg.norm(local(untilted)[1, 1:])) if start > 0 else 0.0
    if not spread > 0:
        return list(untilted)
    found = minimize(
        lambda tilt: (local(tilt)[0, 0], local(tilt)[0, 1:].copy()),
        untilted,
        jac=True,
        method="SLSQP",
        constraints={
            "type": "ineq",
            "fun": lambda t: -local(t)[1, 0] / spread,
            "jac": lambda t: -local(t)[1, 1:] / spread,
        },
        options={"maxiter": 60, "ftol": 1e-3},
    )
    return list((found.x if np.isfinite(found.x).all() else untilted).tolist())


def tilted_batch(target: Target, tilt: list[float], seed: int, task: tuple[int, int]) -> list[float]:
    """Of the failures' weights in one batch: the logarithms of their sum, sum of squares and maximum."""
    sampler = TiltedSampler(Streams(seed, task[0]).open(Purpose.RARE, list(TARGETS).index(target.name)), np.array(tilt))
    failed = target.gap(sampler, task[1]) < 0
    weights = np.append(np.asarray(sampler.log_weight)[failed], -np.inf)
    return [float(logsumexp(weights)), float(logsumexp(2 * weights)), float(weights.max())] if failed.any() else []


def weighted_estimate(batches: Iterable[list[float]], trials: int) -> tuple[float, tuple[float, float], Sampling]:
    """The probability, its 95% interval by the normal law, and whether the sample justifies that."""
    sums = np.array([batch for batch in batches if batch])
    if not len(sums):
        return (
            0.0,
            (0.0, 1.0),
            Sampling(0.0, None, False, "no trial failed, as no way to a failure was found"),
        )
    total, squares, largest = logsumexp(sums[:, 0]), logsumexp(sums[:, 1]), sums[:, 2].max()
    size, log_mean = math.exp(2 * total - squares), float(total) - math.log(trials)
    doubt = None
    if size < _LEAST_SAMPLE or math.exp(largest - total) > _LARGEST_SHARE:
        doubt = f"a few trials carry most of the weight (effective sample size {size:.3g}); run more"
    probability = min(math.exp(log_mean), 1.0)
    error = 1.96 * math.sqrt(max(1 / size - 1 / trials, 0))
    interval = probability * max(1 - error, 0), min(max(probability * (1 + error), 1e-300), 1.0)
    return probability, interval, Sampling(size, log_mean / math.log(10), doubt is None, doubt)
