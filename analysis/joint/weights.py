"""The weights w(c, o) of the joint bound, and the half-planes that they give.

The weights depend on the settings and never on the counts. Arrays here lead with the axes of trials or candidates.
"""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.scenarios.settings import Settings

from ..counts import Counts
from .flaws import corrected_decoys, leak, memory, outliers, phases
from .grid import Grid, on_grid, typical_clicks
from .plans import Mix, plan_of
from .recipes import PUBLIC, contrast, expected_sent, ideal_recipes, stacked, weighed_counts

_LOWEST_WEIGHT = -0.95  # which the flaws' rules may reach


class HalfPlanes(NamedTuple):
    """per_bit * n - per_error * m >= level, each [..., mix, stake].

    n counts the untagged bits that the mix weighs, and m their phase errors.
    """

    per_bit: Array
    per_error: Array
    level: Array


def mixes(settings: Settings) -> tuple[Mix, ...]:
    """The mixes that bound (n, m), and last A and B alone, which bound each side's untagged bits."""
    plan = plan_of(settings)
    return (*(plan.separate if corrected_decoys.asks_who_sent(settings) else plan.joined), *plan.sides)


def log_risks(settings: Settings) -> Array:
    """ln eps of each half-plane, as [mix, stake]. By the union bound, these risks add up."""
    shares = np.outer([mix.share for mix in mixes(settings)], plan_of(settings).stake_shares)
    return np.log(shares) + np.log(settings.analysis.failure_probability)


def weights(settings: Settings) -> Grid:
    """The recipes, mixed and staked, after the rule of each declared flaw. NaN where the recipes do not exist."""
    grid = _staked_mixes(settings)
    log_risk = memory.colours(settings) * log_risks(settings)
    typical = typical_clicks(grid, settings, leak.untagged_pulses(settings), log_risk)
    grid = memory.cover(grid, settings, typical)
    grid = phases.cover(grid, settings, typical)
    return _above_minus_one(outliers.cover(grid, settings), settings)


def _staked_mixes(settings: Settings) -> Grid:
    """w = t times each mix of the recipes, for each stake t, with the leak covered."""
    recipes = leak.cover(ideal_recipes(settings, *leak.untagged_pulses(settings)), settings)
    masses = np.stack(np.broadcast_arrays(*(stacked(recipe, PUBLIC) for recipe in recipes)), axis=-2)
    factors, hidden = _mixed(settings)
    sent = stacked(expected_sent(settings), PUBLIC)[..., None, :]
    public = factors @ (masses / sent)
    public = np.where(np.isfinite(public), public, np.nan)
    # The best stake is near sqrt(2 ln(1 / xi) / sum of n_c w_c^2), which is least when every window is heralded.
    least_useful = np.sqrt(-2 * np.log(settings.analysis.failure_probability) / (sent * public**2).sum(axis=-1))
    stakes = plan_of(settings).stakes(np.maximum(-public.min(axis=-1), 1), least_useful)[..., None]
    hidden, public = (stakes * part[..., None, :] for part in (hidden, public))
    return Grid(hidden, public, sent[..., None, :], np.zeros(stakes.shape[:-1]), {})


def _mixed(settings: Settings) -> tuple[Array, Array]:
    """Each mix's factors on A, B and E, and the hidden weights that they give, both as [..., mix, 3].

    E weighs a phase error with the contrast kappa, and every untagged bit with (1 - kappa) / 2. More of A + B cancels
    the second part, wherever they may join E.
    """
    wanted = np.array([(mix.alice, mix.bob, mix.error) for mix in mixes(settings)])
    kappa = on_grid(contrast(settings))
    factors, hidden = wanted / np.where([0, 0, 1], kappa, 1), wanted * [-1, -1, 1]
    on_every_bit = factors[..., 2:] * (1 - kappa) / 2 * [1, 1, 0]
    if corrected_decoys.asks_who_sent(settings):
        return factors, hidden + on_every_bit
    return factors + on_every_bit, hidden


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
    allowed = grid.defect - memory.colours(settings) * log_risks(settings)
    return HalfPlanes(-np.log1p(on_bit), np.log1p(grid.hidden[..., 2] / (1 + on_bit)), public - allowed)
