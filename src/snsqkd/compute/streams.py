"""Random streams, keyed by their place in the problem so that threads and workers cannot change a result."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .arrays import Array


class Purpose(IntEnum):
    """These numbers are part of what a seed means. Add to them, and never change one."""

    EVENTS = 0
    SILENT = 1
    DETECTORS = 2
    DELETION = 3
    ZEROS = 4
    ONES = 5
    GROUPING = 6
    KEPT_BIT = 7
    TALLY = 8
    SEARCH = 9
    RARE = 10
    PAIRED_ERRORS = 11
    CORRECTION = 12
    HASHING = 13
    ENSEMBLE = 14
    BORDER = 15
    BLUR = 19
    FIBRE = 20
    REFERENCE = 21
    TIME_TAGS = 22
    FRINGE = 30


class Streams(NamedTuple):
    """All the randomness of one trial. A single run is trial 0."""

    seed: int
    trial: int = 0

    def open(self, purpose: Purpose, *place: int) -> np.random.Generator:
        key = np.random.SeedSequence(self.seed, spawn_key=(self.trial, int(purpose), *place))
        return np.random.Generator(np.random.SFC64(key))


def frozen_uniform(rng: np.random.Generator, size: int) -> Array:
    """Uniform numbers from raw bits. Unlike those of `rng.random`, no NumPy release may change them (NEP 19)."""
    return (rng.bit_generator.random_raw(size) >> np.uint64(11)) * 2.0**-53
