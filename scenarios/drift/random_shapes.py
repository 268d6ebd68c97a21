"""The shapes that are drawn from a seed.

Stored scenarios hold only the seed, so these functions must never change. They draw with NumPy's RandomState, whose
stream NumPy promises to keep.
"""

from functools import lru_cache

import numpy as np

from snsqkd.compute.arrays import Array


def _gaussians(seed: int, deviation: float, count: int) -> Array:
    return np.random.RandomState(seed if seed < 2**32 else divmod(seed, 2**32)).normal(0, deviation, count)


@lru_cache(maxsize=8)
def reflected_walk(steps: int, step_size: float, seed: int) -> Array:
    """Gaussian steps from 0, reflected at ±1."""
    free = np.append(0, np.cumsum(_gaussians(seed, step_size, steps)))
    return np.asarray(np.abs((free - 1) % 4 - 2) - 1)


@lru_cache(maxsize=8)
def power_law_noise(count: int, exponent: float, seed: int) -> Array:
    """Gaussian noise of mean 0 and spectrum 1 / f^exponent, scaled so that the value farthest from 0 is +1.

    It is a sum of waves with 1 … count / 2 whole cycles, so its end joins its start. The slowest are drawn first,
    so a greater `count` adds detail to the same shape.
    """
    cycles = np.arange(1.0, count // 2 + 1)
    real, imaginary = _gaussians(seed, 1, 2 * len(cycles)).reshape(-1, 2).T
    values = np.fft.irfft(np.append(0, (real + 1j * imaginary) * cycles ** (-exponent / 2)), count)
    return np.asarray(values / (values[np.abs(values).argmax()] or 1))
