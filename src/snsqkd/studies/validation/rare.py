"""How rarely a claim fails: measured by importance sampling on the tally engine, or guessed quickly to guide a search.

The trials are shared out among tilts that make the claim fail often. Each failure counts with a weight: how much
likelier its draws are without a tilt than with this mixture of them. The estimate is unbiased for any tilts. But it
misses in practice a way to fail that no tilt leads to, and nothing in the sample shows that.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logsumexp

from snsqkd.compute.arrays import Array
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.runs.claims import CLAIMS
from snsqkd.simulator.sampling.sampler import share
from snsqkd.simulator.sampling.tilting import TiltedExpectedValues, TiltedSampler
from snsqkd.simulator.secrecy import Secrecy

from .result import Sampling
from .tilts import TestedClaim, mixed_weight, moved_counts, ways_to_fail

_LEAST_SAMPLE, _LARGEST_SHARE = 100, 0.05
_STEP = 0.05  # of a finite difference, in standard deviations
_DISTANCES = np.append(0, np.geomspace(1, 100, 19))  # along that direction, in standard deviations
_SMALL_COUNT = 100  # a count with a greater mean is never 0
_NEVER = 1e12  # the cost of a failure that no slope leads to
Batch = Callable[[tuple[int, int]], Any]  # the work on one batch of trials, given its index and its size


def rare_probability(
    claim: TestedClaim, budget: float, seed: int, trials: int, batched: Callable[[Batch], Iterable[Any]] | None = None
) -> tuple[float, tuple[float, float], Sampling]:
    """The probability, its 95% interval by the normal law, and whether the sample justifies that.

    The trials are one batch, unless `batched` shares them out. No trial uses the random numbers that find the tilts.
    """
    tilts = ways_to_fail(claim, budget, Streams(seed).open(Purpose.RARE, list(CLAIMS).index(claim.name), 0))
    work = partial(_tilted_batch, claim, tilts, seed)
    batches = batched(work) if batched else [work((0, trials))]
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


def _tilted_batch(claim: TestedClaim, tilts: Array, seed: int, task: tuple[int, int]) -> list[float]:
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


def failure_costs(claim: TestedClaim) -> Array:
    """For each candidate, about -ln of the failure probability, and 0 for a failure on average. It is never reported.

    The counts are moved from their expected values in the direction in which the margin falls fastest, until the claim
    fails. The cost is the relative entropy of that tilt. It is exact about the skew of small counts, which is what
    breaks a bound that takes them for Gaussian. A single candidate is also tried with each small count at 0, which no
    slope would show.
    """
    draws, candidates = claim.draws(), claim.candidates
    steps = _STEP * np.eye(draws, draws + 1, 1)
    gaps, _ = _under(claim, np.broadcast_to(steps[:, None], (draws, candidates, draws + 1)))
    slopes = np.nan_to_num(gaps[:, 1:] - gaps[:, :1]).T / _STEP
    steepness = np.linalg.norm(slopes, axis=0)
    gaps, costs = _under(claim, -share(slopes, steepness)[..., None] * _DISTANCES)
    rows, past = np.arange(candidates), np.argmax(gaps < 0, axis=1)  # the first distance at which the claim fails
    before = np.maximum(past - 1, 0)
    with np.errstate(all="ignore"):
        # The root of the cost grows about evenly with the distance, so that is what is interpolated.
        part = np.nan_to_num(gaps[rows, before] / (gaps[rows, before] - gaps[rows, past]), nan=1, posinf=1, neginf=1)
        roots = np.sqrt(np.maximum(costs, 0))
        crossing = (roots[rows, before] + part * (roots[rows, past] - roots[rows, before])) ** 2
        beyond = np.maximum(_DISTANCES[-1], gaps[:, 0] / steepness) ** 2 / 2
    least = np.where(gaps[rows, past] < 0, crossing, np.fmin(beyond, _NEVER))
    if candidates > 1 or not (edges := moved_counts(claim, _SMALL_COUNT)[0]).size:
        return least
    gaps, costs = _under(claim, edges[:, None])
    return np.minimum(least, costs[gaps < 0].min(initial=_NEVER))


def _under(claim: TestedClaim, tilts: Array) -> tuple[Array, Array]:
    """The expected gap and the cost, each by [candidate, k], under tilts[draw, candidate, k]."""
    _, candidates, each = tilts.shape
    sampler = TiltedExpectedValues(tilts.reshape(len(tilts), -1))
    gaps = claim._replace(probabilities=_repeated(claim.probabilities, each)).gap(sampler, candidates * each)
    return gaps.reshape(candidates, each), np.reshape(sampler.cost, (candidates, each))


def _repeated(tables: Any, times: int) -> Any:
    """With each candidate this many times in a row. What all candidates share is left to broadcast."""
    if isinstance(tables, tuple):
        return type(tables)(*(_repeated(table, times) for table in tables))
    if isinstance(tables, Secrecy):
        return replace(tables, kinds=[_repeated(kind, times) for kind in tables.kinds])
    return np.repeat(tables, times, axis=-1) if tables.shape[-1] > 1 else tables
