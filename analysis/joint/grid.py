"""The grid of weights on which the flaws' rules work. Arrays here lead with the axes of candidate settings."""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Real
from snsqkd.scenarios.settings import Settings

from .recipes import HIDDEN, PUBLIC, stacked

# What `typical_clicks` assumes of a link: the share of X clicks that are wrong, and the dark counts beside them.
_TYPICAL_ERRORS, _TYPICAL_DARK = 0.05, 0.01


class Grid(NamedTuple):
    """One set of weights for each mix and stake.

    Attributes:
        hidden: The weights of `HIDDEN`, as [..., mix, stake, class].
        public: The weights of `PUBLIC`, likewise.
        sent: N P_c for `PUBLIC`, as [..., 1, 1, class].
        defect: By how much the weights may miss the operator inequality, as [..., mix, stake]. It is the trace of that
            excess, added up over all windows.
        tuning: The free numbers that the rules chose, by their symbols. A certificate must state them.
    """

    hidden: Array
    public: Array
    sent: Array
    defect: Array
    tuning: dict[str, Array]

    @property
    def positive_mass(self) -> Array:
        """The sum of N P_c w_c over the public classes with a positive weight."""
        return np.sum(self.sent * np.maximum(self.public, 0), axis=-1)


class Clicks(NamedTuple):
    """Numbers of heralded windows in the classes of `HIDDEN` and `PUBLIC`, as [..., mix, stake, class]."""

    hidden: Array
    public: Array


def on_grid(value: Real) -> Array:
    """A number for each candidate, with the axes of mixes and stakes added."""
    return np.asarray(value)[..., None, None]


def by_class(values: dict[str, Real], names: tuple[str, ...]) -> Array:
    """A number for each candidate and class, as [..., 1, 1, class]."""
    return stacked(values, names)[..., None, None, :]


def typical_clicks(grid: Grid, settings: Settings, untagged: tuple[Real, Real], log_risk: Array) -> Clicks:
    """The counts of a typical link whose loss is such that this stake is the best one.

    A rule that has a free number tunes it to these counts, since it may not see the real ones. The bound is sound for
    any such number, so a link that is not typical only loses a little key.
    """
    alice, bob = settings.sides
    weak = alice.weak_ceiling + bob.weak_ceiling
    photons = {"10": alice.mu_1, "20": alice.mu_2, "01": bob.mu_1, "02": bob.mu_2, "both_sent": alice.mu_z + bob.mu_z}
    public = grid.sent * by_class(photons | {"X": _TYPICAL_ERRORS * weak, "00": _TYPICAL_DARK * weak}, PUBLIC)
    hidden = by_class(
        {"alice": untagged[0], "bob": untagged[1], "phase_error": _TYPICAL_ERRORS * sum(untagged)}, HIDDEN
    )
    # At the best stake, the sum of n_c w_c^2 is 2 ln(1 / eps).
    variance = np.sum(public * grid.public**2, axis=-1) + np.sum(hidden * grid.hidden**2, axis=-1)
    transmittance = np.minimum(-2 * log_risk / variance, 1)[..., None]
    return Clicks(hidden * transmittance, public * transmittance)
