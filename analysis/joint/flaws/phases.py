"""Discrete phases: both sides draw from the same even number M of phases.

A pulse then differs from its twin with a continuous phase only where it has M photons or more. The rule pays for that
difference partly with a share r of every weight, and partly with a defect.
"""

import numpy as np
import scipy

from snsqkd.compute.arrays import Array, Real
from snsqkd.scenarios.settings import Settings

from ..grid import Clicks, Grid, by_class, on_grid
from ..recipes import PUBLIC
from .leak import greatest_leak
from .memory import real_pulses

_LEAST_SHARE, _GREATEST_SHARE = 1e-14, 0.5  # of r


def cover(grid: Grid, settings: Settings, typical: Clicks) -> Grid:
    """Divide positive weights by 1 + r and negative ones by 1 - r. The defect gains N P_c |w_c| D_c^2 / r."""
    if not (settings.phase_levels and settings.pays_for_phases):
        return grid
    distances = _squared_distances(settings)
    alice, bob, error = np.moveaxis(grid.hidden, -1, 0)
    spread = np.sum(grid.sent * np.abs(grid.public) * by_class(distances, PUBLIC), axis=-1)
    for name, weight, chance in zip(("alice", "bob"), (alice, bob), settings.lone_sending, strict=True):
        greater = np.maximum(np.abs(weight), np.abs(weight + error))  # without a phase error, or with one
        spread = spread + greater * on_grid(settings.windows * chance * distances[name])
    # The cost is r times the weighted clicks, plus spread / r.
    clicks = np.sum(typical.public * np.abs(grid.public), axis=-1) + np.sum(
        typical.hidden * np.abs(grid.hidden), axis=-1
    )
    r = np.clip(np.sqrt(spread / clicks), _LEAST_SHARE, _GREATEST_SHARE)
    on_error = _lowered(alice + error, r) - _lowered(alice, r)  # a mix with phase errors weighs both senders alike
    return grid._replace(
        hidden=np.stack([_lowered(alice, r), _lowered(bob, r), on_error], axis=-1),
        public=_lowered(grid.public, r[..., None]),
        defect=grid.defect + spread / r,
        tuning=grid.tuning | {"r": r},
    )


def _lowered(weight: Array, r: Array) -> Array:
    return weight / (1 + np.sign(weight) * r)


def _squared_distances(settings: Settings) -> dict[str, Real]:
    """D_c^2 for each public class and each lone sender: twice the chances of M photons or more, over its pulses."""

    def too_many(intensity: Real) -> Real:
        assert settings.phase_levels
        return scipy.special.gammainc(settings.phase_levels, intensity)

    alice, bob = (
        {
            "0": too_many(greatest_leak(side)),
            "1": too_many(side.weak_ceiling),
            "2": too_many(side.virtual_range(side.mu_2, side.tolerance_2)[1]),
            "z": too_many(side.virtual_range(side.mu_z, side.tolerance_z)[1]),
        }
        for side in settings.sides
    )
    sources = {name: name for name in PUBLIC if name.isdigit()} | {"both_sent": "zz", "alice": "z0", "bob": "0z"}
    chances = {name: alice[pair[0]] + bob[pair[1]] for name, pair in sources.items()}
    chances["X"] = too_many(settings.alice.weak_ceiling + settings.bob.weak_ceiling)  # its two pulses share a phase
    later = sum(
        len(side.patterning_tolerance) * pulse.chance * too_many(pulse.high)
        for side in settings.sides
        for pulse in real_pulses(side)
    )
    distances = {name: 2 * (chance + later) for name, chance in chances.items()}
    if settings.tracked:  # Charlie's estimate chooses the X windows, and one defect must cover every choice
        distances["X"] = distances["X"] / settings.slice_fraction
    return distances
