"""The states that the sources can be in: errors inside their tolerances."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.scenarios.settings import Settings


def source_states(settings: Settings, one_source: bool, levels: Sequence[float] = (-1, 1)) -> Array:
    """errors[state, source], each at one of `levels` times its tolerance. The default gives the corners.

    The sources are Alice's mu_1, mu_2 and mu_z, and then Bob's. With `one_source`, the strong decoy is the signal.
    """
    tolerances = [(side.tolerance_1, side.tolerance_2, side.tolerance_z) for side in settings.sides]
    errors = np.array(list(product(levels, repeat=6))) * np.array(tolerances).ravel()
    if one_source:
        errors[:, [1, 4]] = errors[:, [2, 5]]
    return np.unique(errors + 0.0, axis=0)  # adding 0 makes -0 and 0 one state
