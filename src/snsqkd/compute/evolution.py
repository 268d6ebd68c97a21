"""A global search that evaluates a whole population in one call."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from .arrays import Array


def evolve(
    cost: Callable[[Array], Array], box: Array, population: Array, generations: int, rng: np.random.Generator
) -> Any:
    """Differential evolution, with cost(points[coordinate, candidate]) called once for each generation."""
    options = {"recombination": 0.9, "tol": 0, "polish": False, "vectorized": True, "updating": "deferred"}
    try:
        return differential_evolution(cost, box, init=population, maxiter=generations, rng=rng, **options)
    except RuntimeError as error:  # SciPy wraps any ValueError of `cost`, such as the refusal of a scenario
        raise error.__cause__ or error from None
