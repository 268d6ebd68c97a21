"""The failure probability of a result: a union bound over the estimates that it used."""

from dataclasses import dataclass

from snsqkd.scenarios.settings import Settings

_YIELD = ("S_10 lower", "S_01 lower", "S_20 upper", "S_02 upper", "S_00 upper")
_ERROR = ("T_X upper", "S_00 lower")
_PAIRING = ("n_u1", "n_u0", "n_1^r", "n'_u1", "n'_u0", "n'_1")
_USES = {
    "untagged_bits": (*_YIELD, "n_1"),
    "phase_error_rate": (*_YIELD, "n_1", *_ERROR, "e_1^ph"),
    "aopp_untagged_bits": (*_YIELD, *_PAIRING),
    "aopp_phase_error_rate": (*_YIELD, *_PAIRING, *_ERROR, "r", "e_tau", "M_s"),
}
_BB84_USES = {"untagged_bits": ("N_x lower", "N_y upper", "N_0 upper", "n_1^y")}
_KEY_USES = {
    "original": "phase_error_rate",
    "aopp": "aopp_phase_error_rate",
    "aopp_scan": "aopp_phase_error_rate",
}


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
    analysis, outliers = settings.analysis, settings.analysis.outlier_windows is not None
    uses = {
        bound: {name: analysis.failure_probability for name in names if not (outliers and name == "S_00 lower")}
        | ({"N_Delta": analysis.outlier_failure_probability} if outliers else {})
        for bound, names in (_BB84_USES if settings.protocol == "bb84" else _USES).items()
        if paired or not bound.startswith("aopp")
    }
    estimates = {name: risk for used in uses.values() for name, risk in used.items()}
    security = analysis.epsilon_cor + analysis.epsilon_pa + analysis.epsilon_hat
    bounds = {bound: min(sum(used.values()), 1.0) for bound, used in uses.items()}
    paid = {method: security * (1 if method == "original" else 2) for method, b in _KEY_USES.items() if b in bounds}
    keys = {method: min(bounds[_KEY_USES[method]] + cost, 1.0) for method, cost in paid.items()}
    return Budget(estimates, bounds, keys, min(sum(estimates.values()) + max(paid.values(), default=0), 1.0))
