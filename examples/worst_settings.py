"""Search the settings of `saturating-attack` for those at which a bound fails most often.

The search scores expected values: the chance that the true tally, a Poisson count, passes its bound. Each find is then
measured by importance sampling, in which every count fluctuates.
"""

import math

from scipy.optimize import differential_evolution
from scipy.stats import poisson

import snsqkd

# The decimal logarithm of each setting, from its least value to its greatest
RANGES = {"windows": (8, 18), "both.p_z": (-7, -0.02), "both.p_send": (-6, -0.3), "both.mu_1": (-2.5, -0.7)}
FIXED = {"analysis.failure_probability": 1e-10, "eve.photon_pass": [1, 0], "both.p_1": 0.5, "both.p_2": 0.25}


def settings_at(point):
    changes = {key: float(f"{10**value:.5g}") for key, value in zip(RANGES, point, strict=True)}
    return changes | {"windows": round(changes["windows"])}


def link_at(point):
    return snsqkd.load_scenario("saturating-attack", FIXED | settings_at(point))


def rarity(point, bound, needs_key):
    """Minus the logarithm of the chance of a failure."""
    result = snsqkd.rate(link_at(point))
    claim, bits = getattr(result.bounds, bound), result.truth.untagged_bits
    if claim is None or (needs_key and not result.key_bits.aopp_scan):
        return 1e3
    if bound == "untagged_bits":
        return min(-poisson.logcdf(math.ceil(claim) - 1, bits), 999)
    return min(-poisson.logsf(math.floor(claim * bits), result.truth.phase_error_rate * bits), 999)


for bound, needs_key in (("untagged_bits", False), ("untagged_bits", True), ("phase_error_rate", False)):
    search = differential_evolution(
        rarity, list(RANGES.values()), (bound, needs_key), maxiter=30, popsize=6, tol=0, polish=False, seed=1
    )
    found = snsqkd.validate(link_at(search.x), trials=20_000, rare=True).failures[bound]
    low, high = found.interval
    print(f"{bound}{', with a key' * needs_key}: {settings_at(search.x)}")
    print(f"  fails with probability {found.probability:.2g} ({low:.2g} to {high:.2g}); budget {found.budget:.2g}")
