"""What the unified bound gains in key and costs in time.

python benchmarks/joint.py [--trials 65536]

Times are processor times on one thread. The links have the paper's devices and equal arms.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import snsqkd

ESTIMATORS = ("paper", "singlet", "unified")
LINKS = ((350, 1e13, 0.05), (500, 1e13, 0.05), (400, 1e11, 0.05), (200, 1e9, 0.02))  # km, windows and tolerance


def link(estimator: str, km: float, windows: float, tolerance: float) -> snsqkd.Scenario:
    changes = {"distance_km": km, "windows": windows, "tolerance": tolerance, "analysis.estimator": estimator}
    return snsqkd.load_scenario("paper-350km", changes | {"alice.drift": [], "bob.drift": []})


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    """The shorter of two times, and the result."""
    times = []
    for _ in range(2):
        began = time.process_time()
        result = job()
        times.append(time.process_time() - began)
    return min(times), result


def share_of_limit(scenario: snsqkd.Scenario, reads: str) -> float:
    """The key, over the longest that the worst attack at these counts leaves to any bound."""
    result = snsqkd.rate(scenario)
    limit = snsqkd.attack(scenario, claims=["proof_aopp"], reads=reads).limits["proof_aopp"]
    return result.key_bits.aopp / (result.key_bits.aopp + limit - result.secret.aopp)


def optimisations() -> list[float]:
    """Print the key rates. Returns each estimator's time for all the links."""
    print("| km | N | δ | paper | singlet | unified | unified / paper | share of the limit | from its counts |")
    print("|--:" * 9 + "|")
    totals = dict.fromkeys(ESTIMATORS, 0.0)
    for km, windows, tolerance in LINKS:
        rates = []
        for name in ESTIMATORS:
            seconds, found = timed(partial(snsqkd.optimize, link(name, km, windows, tolerance)))
            totals[name] += seconds
            rates.append(found.key_rate.aopp_scan)
        cells = [f"{km}", f"{windows:.0e}", f"{tolerance:.0%}", *(f"{rate:.3e}" for rate in rates)]
        ratios = [rates[-1] / rates[0], *(share_of_limit(found.scenario, reads) for reads in ("all", "classes"))]
        print(f"| {' | '.join([*cells, *(f'{ratio:.2f}' for ratio in ratios)])} |", flush=True)
    return list(totals.values())


def trial_times(name: str, trials: int) -> list[float]:
    links = [snsqkd.load_scenario(name, {"analysis.estimator": estimator}) for estimator in ESTIMATORS]
    return [timed(partial(snsqkd.validate, scenario, trials=trials, threads=1))[0] for scenario in links]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=65536)
    trials = parser.parse_args().trials
    snsqkd.optimize("long-haul")  # loads the libraries and the compiled code
    rows = {"`optimize`, all of those links": optimisations()}
    rows |= {f"a `tally` trial of `{name}`": trial_times(name, trials) for name in ("long-haul", "saturating-attack")}
    print("\n| job | time, unified / paper | unified / singlet |\n|---|--:|--:|")
    for job, (paper, singlet, unified) in rows.items():
        print(f"| {job} | {unified / paper:.1f} | {unified / singlet:.2f} |")
