"""Patterning: a choice changes the pulse l windows later by a factor of at most exp(a_l), for l = 1 … L.

The later pulses then tell Eve a little about the choice. Let Y be the logarithm of how much likelier their photon
numbers are after the real choice than after the least likely one. The rule pays for Y up to a threshold T with smaller
weights, and for the rare rest with a defect.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Real
from snsqkd.scenarios.settings import Sender, Settings

from ..grid import Clicks, Grid

_EXPONENTS = np.geomspace(0.1, 4, 16)  # the values of s that are tried, in units of 1 / (the greatest a_l)


class Pulse(NamedTuple):
    """One of a side's sources: how often it is chosen, and the range of its real intensity."""

    chance: Real
    low: Real
    high: Real


def real_pulses(side: Sender) -> list[Pulse]:
    """The vacuum, the two decoys and the signal."""
    vacuum, weak, strong, not_sending, sending = side.choices
    lit = [
        (weak, side.mu_1, side.tolerance_1),
        (strong, side.mu_2, side.tolerance_2),
        (sending, side.mu_z, side.tolerance_z),
    ]
    pulses = [Pulse(chance, mu * (1 - delta), mu * (1 + delta)) for chance, mu, delta in lit]
    return [Pulse(vacuum + not_sending, 0.0, side.leak_tolerance * pulses[-1].high), *pulses]


def colours(settings: Settings) -> int:
    """L + 1. Windows that far apart share no later pulse, and Hölder's inequality joins the L + 1 sets of them."""
    return settings.guard_windows + 1


def cover(grid: Grid, settings: Settings, typical: Clicks) -> Grid:
    """Multiply each positive public weight by exp(-T), and add the defect for Y above T."""
    greatest = max((float(a) for side in settings.sides for a in side.patterning_tolerance), default=0.0)
    if not greatest:
        return grid
    s = _EXPONENTS / greatest
    # The defect for each unit of positive mass is exp(log_scale - (s + 1) T), by Chernoff's method.
    log_scale = (sum(_log_moment(side, s) for side in settings.sides) - 1 - np.log(s))[..., None, None, :]
    # Raising T costs the positive classes' clicks and lowers the defect. At the best T the two slopes are equal.
    click_rate = np.sum(typical.public * np.maximum(grid.public, 0), axis=-1) / grid.positive_mass
    thresholds = np.maximum(log_scale + np.log1p(s) - np.log(click_rate)[..., None], 0) / (s + 1)
    best = np.argmin(thresholds + 1 / (s + 1), axis=-1)[..., None]
    threshold, log_scale = (np.take_along_axis(part, best, -1) for part in np.broadcast_arrays(thresholds, log_scale))
    excess = np.exp(log_scale - (s[best] + 1) * threshold)[..., 0]
    return grid._replace(
        public=np.where(grid.public > 0, grid.public * np.exp(-threshold), grid.public),
        defect=grid.defect + grid.positive_mass * excess,
        tuning=grid.tuning | {"T": threshold[..., 0], "s": s[best[..., 0]]},
    )


def _log_moment(side: Sender, s: Array) -> Array:
    """A ceiling on ln(mean of exp(s Y)) for one side's later pulses, averaged over their own choices, as [..., s]."""
    pulses = [Pulse(*(np.asarray(part)[..., None] for part in pulse)) for pulse in real_pulses(side)]
    total = np.zeros_like(s)
    for a, lags in Counter(map(float, side.patterning_tolerance)).items():
        total = total + lags * np.log(sum(pulse.chance * _pulse_moment(pulse, a, s) for pulse in pulses))
    return np.where(np.isnan(total), np.inf, total)  # an s that overflows for a bright source is never the best


def _pulse_moment(pulse: Pulse, a: float, s: Array) -> Array:
    """The mean of exp(s y(k)) over k photons, where y(k) is the most that this pulse adds to Y.

    An empty pulse is least likely after a choice that brightens it, so y(0) = mu (e^a - 1). A pulse with photons is
    least likely after one that dims it, so y(k) = a k - mu (1 - e^-a). `offset` also keeps y(1) at y(0) or above.
    Then y rises with k, and the brightest pulse is the worst.
    """
    empty = pulse.high * np.expm1(a)
    offset = np.minimum(-pulse.low * np.expm1(-a), a - empty)
    return np.asarray(
        np.exp(-pulse.high) * (np.exp(s * empty) + np.exp(-s * offset) * np.expm1(pulse.high * np.exp(s * a)))
    )
