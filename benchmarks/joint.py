"""What the joint bound costs in time and gains in key, as ratios to the paper's estimator.

python benchmarks/joint.py [--trials 65536]

Times are processor times on one thread. The links have the paper's devices and equal arms.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import snsqkd

ESTIMATORS = ("paper", "joint")
TARGET = 10
# (km, windows, tolerance), and the rates that an independent calculation with a plainer grid gave.
LINKS = {
    (350, 1e13, 0.05): {"aopp_scan": 1.450e-6, "original": 7.159e-7},
    (500, 1e13, 0.05): {"aopp_scan": 3.974e-9},
    (400, 1e11, 0.05): {"aopp_scan": 1.218e-7, "original": 4.730e-8},
    (300, 1e10, 0.02): {"aopp_scan": 1.842e-6, "original": 1.236e-6},
    (200, 1e9, 0.02): {"aopp_scan": 1.894e-5, "original": 1.305e-5},
}


def link(estimator: str, km: float, windows: float, tolerance: float) -> snsqkd.Scenario:
    changes = {"distance_km": km, "windows": windows, "tolerance": tolerance, "analysis.estimator": estimator}
    return snsqkd.load_scenario("paper-350km", changes | {"alice.drift": [], "bob.drift": []})


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    result = job()
    return time.process_time() - began, result


def optimisations() -> float:
    """Print the key rates. Returns the greatest ratio of the times."""
    print("| km | N | δ | method | paper | joint | gain | joint / plain grid (target ≥ 0.99) |")
    print("|--:|--:|--:|---|--:|--:|--:|--:|")
    ratios = []
    for (km, windows, tolerance), references in LINKS.items():
        for method, reference in references.items():
            runs = [timed(partial(snsqkd.optimize, link(e, km, windows, tolerance), method=method)) for e in ESTIMATORS]
            paper, joint = (getattr(found.key_rate, method) for _, found in runs)
            ratios.append(runs[1][0] / runs[0][0])
            rates = f"{paper:.3e} | {joint:.3e} | {joint / paper:.2f} | {joint / reference:.3f}"
            print(f"| {km} | {windows:.0e} | {tolerance:.0%} | {method} | {rates} |", flush=True)
    return max(ratios)


def trial_ratio(name: str, trials: int) -> float:
    links = [snsqkd.load_scenario(name, {"analysis.estimator": estimator}) for estimator in ESTIMATORS]
    jobs = [partial(snsqkd.validate, scenario, trials=trials, threads=1) for scenario in links]
    paper, joint = (min(timed(job)[0] for _ in range(2)) for job in jobs)
    return joint / paper


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=65536)
    trials = parser.parse_args().trials
    snsqkd.optimize("long-haul")  # loads the libraries and the compiled code
    rows = {"`optimize`, the worst of those links": optimisations()}
    rows |= {f"a `tally` trial of `{name}`": trial_ratio(name, trials) for name in ("long-haul", "saturating-attack")}
    print("\n| job | time, joint / paper | target |\n|---|--:|--:|")
    print("\n".join(f"| {job} | {ratio:.1f} | ≤ {TARGET} |" for job, ratio in rows.items()))
