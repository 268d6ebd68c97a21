"""The composable security parameter of a key. docs/methods/security.md gives the theorem, and what was not checked."""

import math

from snsqkd.scenarios.keys import Analysis

from .budget import Budget
from .methods import METHODS, MethodName


def composable_epsilon(budget: Budget, analysis: Analysis, method: MethodName) -> float | None:
    """2 sqrt(P) + eps_PA + 2 eps_hat + eps_cor, where the method's secret bits fail with a probability of at most P.

    None when the method has no key length here. A value of 1 promises nothing.
    """
    if method not in budget.key_rate:
        return None
    estimates = budget.bounds[METHODS[method].phase_error_rate]
    return min(2 * math.sqrt(estimates) + analysis.epsilon_pa + 2 * analysis.epsilon_hat + analysis.epsilon_cor, 1.0)
