"""Two one-core baselines on the link of `paper-350km`, against which the benchmark states its ratios.

The NumPy loop is the per-window simulation that one would write first. The lean kernel skips from click to
click with one sine drift, and has no Eve, no truth, no file and no post-processing.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

CHANCE = np.array([0.00144, 0.0579, 0.00066, 0.67774, 0.26226])
MU = np.array([0, 0.02, 0.47, 0, 0.52])
ETA, DARK, VISIBILITY, SWING, PERIOD = 0.6 * 10**-3.5, 1e-8, 0.92, 0.05, 1e9


def numpy_loop(windows: int) -> int:
    """Returns the number of windows."""
    rng, size = np.random.default_rng(0), 2**16
    for first in range(0, windows, size):
        scale = 1 + SWING * np.sin(2 * np.pi / PERIOD * np.arange(first, first + size))
        mu_a, mu_b = rng.choice(MU, (2, size), p=CHANCE) * scale
        detected = rng.binomial(rng.poisson(mu_a + mu_b), ETA)
        contrast = 2 * VISIBILITY * np.sqrt(mu_a * mu_b) / (mu_a + mu_b + 1e-300)
        first_port = rng.binomial(detected, (1 + contrast * np.cos(rng.uniform(0, 2 * np.pi, size))) / 2)
        dark = rng.random((2, size)) < DARK
        np.count_nonzero(((first_port > 0) | dark[0]) != ((first_port < detected) | dark[1]))
    return windows


@numba.njit  # type: ignore[untyped-decorator]
def _lean(rng: Any, windows: int, table: Any, spacing: float, index: Any, clicks: Any, photons: Any) -> int:
    window = events = 0
    while events < len(index):
        window += 1 + int(rng.standard_exponential() * spacing)
        if window > windows:
            break
        pick, pair = rng.random(), 0
        while pick > table[pair, 0]:
            pair += 1
        scale, ceiling = 1 + SWING * math.sin(2 * math.pi / PERIOD * window), table[pair, 1]
        mean, fringe = scale * table[pair, 2], scale * table[pair, 3]
        first_port = ETA * (mean / 2 + (fringe * math.cos(2 * math.pi * rng.random()) if fringe else 0.0))
        point = ceiling * rng.random()
        if point < ETA * mean + 2 * DARK:
            index[events], clicks[events] = window, 1 + (point > first_port + DARK)
            photons[events] = (point < ETA * mean) + rng.poisson(mean * (1 - ETA))
            events += 1
    return events


def lean_kernel(windows: int) -> int:
    """Returns the number of events. It allows one click in a window, which is right to 1e-4 on this link."""
    means = np.add.outer(MU, MU).ravel()
    ceilings = ETA * (1 + SWING) * means + 2 * DARK
    weights = np.outer(CHANCE, CHANCE).ravel() * ceilings
    table = np.column_stack([weights, ceilings, means, VISIBILITY * np.sqrt(np.outer(MU, MU)).ravel()])
    table = table[np.argsort(-weights)]
    table[:, 0] = np.append(np.cumsum(table[:-1, 0]) / weights.sum(), 1)
    size = int(windows * weights.sum()) + 1000
    columns = np.empty(size, np.int64), np.empty(size, np.uint8), np.empty(size, np.uint8)
    return int(_lean(np.random.default_rng(0), windows, table, 1 / weights.sum(), *columns))


def _per_second(work: Callable[[int], int], size: int) -> float:
    began = time.perf_counter()
    return work(size) / (time.perf_counter() - began)


def rates() -> tuple[float, float]:
    """Windows per second of the NumPy loop and events per second of the lean kernel, each the best of three."""
    lean_kernel(1000)
    return (
        max(_per_second(numpy_loop, 2**22) for _ in range(3)),
        max(_per_second(lean_kernel, 2 * 10**11) for _ in range(3)),
    )
