"""Rare failures, measured by importance sampling on the tally engine.

The trials are shared out among tilts that make the claim fail often. Each failure counts with a weight: how much
likelier its draws are without a tilt than with this mixture of them. The estimate is unbiased for any tilts. But it
misses in practice a way to fail that no tilt leads to, and nothing in the sample shows that.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import logsumexp

from snsqkd.compute.arrays import Array
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.runs.claims import CLAIMS
from snsqkd.simulator.sampling.tilting import TiltedSampler

from .result import Sampling
from .tilts import TestedClaim, mixed_weight, ways_to_fail

_LEAST_SAMPLE, _LARGEST_SHARE = 100, 0.05


def tilts_for(claim: TestedClaim, budget: float, seed: int) -> Array:
    """The ways to fail, found with random numbers that no trial uses."""
    return ways_to_fail(claim, budget, Streams(seed).open(Purpose.RARE, list(CLAIMS).index(claim.name), 0))


def tilted_batch(claim: TestedClaim, tilts: Array, seed: int, task: tuple[int, int]) -> list[float]:
    """Of the failures' weights in one batch: the logarithms of their sum, sum of squares and maximum."""
    (index, trials), ways = task, tilts.shape[1]
    if not ways:
        return []
    followed = np.arange(trials) % ways
    rng = Streams(seed, index).open(Purpose.RARE, list(CLAIMS).index(claim.name))
    sampler = TiltedSampler(rng, tilts[:, followed], tilts)
    failed = claim.gap(sampler, trials) < 0
    if not failed.any():
        return []
    weights = mixed_weight(np.asarray(sampler.log_weight)[:, failed], np.bincount(followed, minlength=ways) / trials)
    return [float(logsumexp(weights)), float(logsumexp(2 * weights)), float(weights.max())]


def rare_probability(
    claim: TestedClaim, budget: float, seed: int, trials: int
) -> tuple[float, tuple[float, float], Sampling]:
    """The weighted estimate from one batch of trials."""
    return weighted_estimate([tilted_batch(claim, tilts_for(claim, budget, seed), seed, (0, trials))], trials)


def weighted_estimate(batches: Iterable[list[float]], trials: int) -> tuple[float, tuple[float, float], Sampling]:
    """The probability, its 95% interval by the normal law, and whether the sample justifies that."""
    sums = np.array([batch for batch in batches if batch])
    if not len(sums):
        return 0.0, (0.0, 1.0), Sampling(0.0, None, False, "no trial failed, as no way to a failure was found")
    total, squares, largest = logsumexp(sums[:, 0]), logsumexp(sums[:, 1]), sums[:, 2].max()
    size, log_mean = math.exp(2 * total - squares), float(total) - math.log(trials)
    doubt = None
    if size < _LEAST_SAMPLE or math.exp(largest - total) > _LARGEST_SHARE:
        doubt = f"a few trials carry most of the weight (effective sample size {size:.3g}); run more"
    probability = min(math.exp(log_mean), 1.0)
    error = 1.96 * math.sqrt(max(1 / size - 1 / trials, 0))
    interval = probability * max(1 - error, 0), min(max(probability * (1 + error), 1e-300), 1.0)
    return probability, interval, Sampling(size, log_mean / math.log(10), doubt is None, doubt)
