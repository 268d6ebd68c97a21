"""Decoys after error correction: the classes 20 and 02 include the Z windows, and so hold the untagged pulses."""

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.scenarios.settings import Settings

from ..grid import Grid
from ..recipes import PUBLIC

_STRONG = [PUBLIC.index("20"), PUBLIC.index("02")]


def asks_who_sent(settings: Settings) -> bool:
    """Whether the counts of 20 and 02 tell who sent. Recipes that weigh them can then not join a phase error."""
    return settings.analysis.decoys_after_correction


def weights_beneath(grid: Grid, settings: Settings) -> Array:
    """The public weight that an untagged bit has beside its hidden one, as [..., mix, stake, sender]."""
    return grid.public[..., _STRONG] if asks_who_sent(settings) else np.zeros(2)
