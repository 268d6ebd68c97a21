"""The failure probability of a result: a union bound over the estimates that it used."""

import math
from dataclasses import dataclass

from snsqkd.scenarios.keys import Analysis
from snsqkd.scenarios.settings import Settings

from .estimation import estimator_of
from .methods import METHODS, SCAN_BOUNDS, MethodName


@dataclass(frozen=True)
class Budget:
    """Failure probabilities that the proof allows.

    `estimates` has each estimate once, and `bounds` the sum over those that each bound rests on. `key_rate`
    and `total` also count the three security parameters, twice for AOPP, whose length pays for them twice.
    `total` covers all the bounds at once, and one key. It is a plain sum, and no composable security parameter.
    """

    estimates: dict[str, float]
    bounds: dict[str, float]
    key_rate: dict[str, float]
    total: float


def failure_budget(settings: Settings, *, paired: bool = True) -> Budget:
    """Add up the estimates. Without AOPP counts (`paired`), its estimates are not made."""
    analysis, risks = settings.analysis, estimator_of(settings).risks(settings)
    methods = {name: m for name, m in METHODS.items() if m.phase_error_rate in risks and (paired or not m.paired)}
    uses = {bound: used for bound, used in risks.items() if paired or bound not in SCAN_BOUNDS}
    estimates = {name: risk for used in uses.values() for name, risk in used.items()}
    security = analysis.epsilon_cor + analysis.epsilon_pa + analysis.epsilon_hat
    bounds = {bound: min(sum(used.values()), 1.0) for bound, used in uses.items()}
    paid = {name: security * (2 if method.paired else 1) for name, method in methods.items()}
    keys: dict[str, float] = {name: min(bounds[m.phase_error_rate] + paid[name], 1.0) for name, m in methods.items()}
    return Budget(estimates, bounds, keys, min(sum(estimates.values()) + max(paid.values(), default=0), 1.0))


def composable_epsilon(budget: Budget, analysis: Analysis, method: MethodName) -> float | None:
    """2 sqrt(P) + eps_PA + 2 eps_hat + eps_cor, where the method's secret bits fail with a probability of at most P.

    None when the method has no key length here. A value of 1 promises nothing.
    docs/methods/security.md gives the theorem, and what was not checked.
    """
    if method not in budget.key_rate:
        return None
    estimates = budget.bounds[METHODS[method].phase_error_rate]
    return min(2 * math.sqrt(estimates) + analysis.epsilon_pa + 2 * analysis.epsilon_hat + analysis.epsilon_cor, 1.0)
