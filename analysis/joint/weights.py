"""The weights w(c, o) of the joint bound, and the half-planes that they give.

The weights depend on the settings and never on the counts. Arrays here lead with the axes of trials or candidates.
"""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.scenarios.settings import Settings

from ..counts import Counts
from .flaws import corrected_decoys, leak, memory, outliers, phases
from .grid import Grid, typical_clicks
from .recipes import PUBLIC, expected_sent, ideal_recipes, stacked, weighed_counts

STAKES = 16
_TOP_STAKE, _LEAST_SPAN = 0.9, 16
_LOWEST_WEIGHT = -0.95  # which the flaws' rules may reach


class Mix(NamedTuple):
    """Factors on the recipes A, B and E. The mix may fail with the probability `share` times xi."""

    name: str
    alice: float
    bob: float
    error: float
    share: float


# E may join only equal factors on A and B: their sum does not ask who sent, and so commutes with the X measurement.
# The key is decided where an error costs 3 to 5 bits, so those mixes get most of the 5 xi.
_JOINED_MIXES = (
    Mix("A + B", 1, 1, 0, 0.25),
    Mix("A + B + 3 E", 1, 1, 3, 1.5),
    Mix("A + B + 4.5 E", 1, 1, 4.5, 2),
    Mix("A + B + 7 E", 1, 1, 7, 1),
    Mix("E", 0, 0, 1, 0.25),
)
_SEPARATE_MIXES = (Mix("A + B", 1, 1, 0, 2.5), Mix("E", 0, 0, 1, 2.5))
_SIDE_MIXES = (Mix("A", 1, 0, 0, 1), Mix("B", 0, 1, 0, 1))


class HalfPlanes(NamedTuple):
    """per_bit * n - per_error * m >= level, each [..., mix, stake].

    n counts the untagged bits that the mix weighs, and m their phase errors.
    """

    per_bit: Array
    per_error: Array
    level: Array


def mixes(settings: Settings) -> tuple[Mix, ...]:
    """The mixes that bound (n, m), and last A and B alone, which bound each side's untagged bits."""
    return (*(_SEPARATE_MIXES if corrected_decoys.asks_who_sent(settings) else _JOINED_MIXES), *_SIDE_MIXES)


def log_risks(settings: Settings) -> Array:
    """ln eps of one half-plane of each mix: the union bound splits the mix's share evenly over its stakes."""
    return np.log([mix.share / STAKES for mix in mixes(settings)]) + np.log(settings.analysis.failure_probability)


def weights(settings: Settings) -> Grid:
    """The recipes, mixed and staked, after the rule of each declared flaw. NaN where the recipes do not exist."""
    grid = _staked_mixes(settings)
    log_risk = memory.colours(settings) * log_risks(settings)[:, None]
    typical = typical_clicks(grid, settings, leak.untagged_pulses(settings), log_risk)
    grid = memory.cover(grid, settings, typical)
    grid = phases.cover(grid, settings, typical)
    return _above_minus_one(outliers.cover(grid, settings), settings)


def _staked_mixes(settings: Settings) -> Grid:
    """w = t (alpha_A A + alpha_B B + gamma E) for each stake t, with the leak covered."""
    recipes = leak.cover(ideal_recipes(settings, *leak.untagged_pulses(settings)), settings)
    masses = np.stack(np.broadcast_arrays(*(stacked(recipe, PUBLIC) for recipe in recipes)), axis=-2)
    factors = np.array([(mix.alice, mix.bob, mix.error) for mix in mixes(settings)])
    sent = stacked(expected_sent(settings), PUBLIC)[..., None, :]
    public = factors @ (masses / sent)
    public = np.where(np.isfinite(public), public, np.nan)
    stakes = _stakes(public, sent, settings)[..., None]
    hidden = stakes * (factors * [-1, -1, 1])[:, None, :]
    return Grid(hidden, stakes * public[..., None, :], sent[..., None, :], np.zeros(stakes.shape[:-1]), {})


def _stakes(public: Array, sent: Array, settings: Settings) -> Array:
    """The stakes t, as [..., mix, stake], in equal ratios over the range in which the best one lies.

    The best stake is near sqrt(2 ln(1 / xi) / sum of n_c w_c^2). That is least when every window is heralded.
    At the other end, no weight may reach -1.
    """
    variance = (sent * public**2).sum(axis=-1)
    highest = _TOP_STAKE / np.maximum(-public.min(axis=-1), 1)
    lowest = np.minimum(np.sqrt(-2 * np.log(settings.analysis.failure_probability) / variance), highest / _LEAST_SPAN)
    return highest[..., None] * (lowest / highest)[..., None] ** np.linspace(0, 1, STAKES)


def _above_minus_one(grid: Grid, settings: Settings) -> Grid:
    """Lower each stake at which the rules have brought a weight close to -1."""
    on_bit = grid.hidden[..., :2] + corrected_decoys.weights_beneath(grid, settings)
    lowest = np.minimum(on_bit.min(axis=-1), grid.public.min(axis=-1))
    scale = _LOWEST_WEIGHT / np.minimum(lowest, _LOWEST_WEIGHT)
    hidden, public = (part * scale[..., None] for part in (grid.hidden, grid.public))
    return grid._replace(hidden=hidden, public=public, defect=grid.defect * scale)


def half_planes(counts: Counts, settings: Settings) -> HalfPlanes:
    """The sum of n_c ln(1 + w_c) is at most (L + 1) ln(1 / eps) plus the defect. The hidden classes go to the left."""
    grid = weights(settings)
    on_bit = np.min(grid.hidden[..., :2] / (1 + corrected_decoys.weights_beneath(grid, settings)), axis=-1)
    observed = stacked(weighed_counts(counts, settings), PUBLIC)
    public = np.einsum("...c,...msc->...ms", observed, np.log1p(grid.public))
    allowed = grid.defect - memory.colours(settings) * log_risks(settings)[:, None]
    return HalfPlanes(-np.log1p(on_bit), np.log1p(grid.hidden[..., 2] / (1 + on_bit)), public - allowed)
