"""A quick measure of how rarely a claim fails, for many attacks at once. It guides a search, and is never reported.

The counts are moved from their expected values in the direction in which the margin falls fastest, until the claim
fails. The cost of that tilt, its relative entropy, is about -ln of the failure probability. It is exact about the skew
of small counts, which is what breaks a bound that takes them for Gaussian.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.simulator.sampling.sampler import share
from snsqkd.simulator.sampling.tilting import TiltedExpectedValues
from snsqkd.simulator.secrecy import Secrecy

from .tilts import TestedClaim, moved_counts

_STEP = 0.05  # of a finite difference, in standard deviations
_DISTANCES = np.append(0, np.geomspace(1, 100, 19))  # along that direction, in standard deviations
_SMALL_COUNT = 100  # a count with a greater mean is never 0
_NEVER = 1e12  # the cost of a failure that no slope leads to


def failure_costs(claim: TestedClaim) -> Array:
    """For each candidate of `claim.probabilities`. A claim that fails on average has the cost 0."""
    draws, candidates = claim.draws(), claim.probabilities.heralded.shape[-1]
    steps = _STEP * np.hstack([np.zeros((draws, 1)), np.eye(draws)])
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
    return np.where(gaps[rows, past] < 0, crossing, np.fmin(beyond, _NEVER))


def cost_at_zero(claim: TestedClaim) -> float:
    """For a single candidate: the least cost of a failure in which one count is 0, which no slope would show."""
    edges, _ = moved_counts(claim, _SMALL_COUNT)
    if not edges.size:
        return _NEVER
    gaps, costs = _under(claim, edges[:, None])
    return float(costs[gaps < 0].min(initial=_NEVER))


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
