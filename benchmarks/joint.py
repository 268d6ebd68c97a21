"""What the joint and the singlet bound gain in key and cost in time.

python benchmarks/joint.py [--trials 65536]

Times are processor times on one thread. The links have the paper's devices and equal arms.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import snsqkd

ESTIMATORS = ("paper", "joint", "singlet")
# (km, windows, tolerance), and the singlet bound's rate by an independent calculation with a plainer grid.
LINKS = {
    (350, 1e13, 0.05): 1.462e-6,
    (500, 1e13, 0.05): 5.639e-9,
    (400, 1e11, 0.05): 1.713e-7,
    (300, 1e10, 0.02): 2.382e-6,
    (200, 1e9, 0.02): 2.435e-5,
}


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


def optimisations() -> list[float]:
    """Print the key rates. Returns each estimator's time for all the links."""
    print("| km | N | δ | paper | joint | singlet | singlet / paper | singlet / plain grid | original: paper | joint |")
    print("|--:" * 10 + "|")
    totals = dict.fromkeys(ESTIMATORS, 0.0)
    for (km, windows, tolerance), reference in LINKS.items():
        links, rates = {name: link(name, km, windows, tolerance) for name in ESTIMATORS}, []
        for name, scenario in links.items():
            seconds, found = timed(partial(snsqkd.optimize, scenario))
            totals[name] += seconds
            rates.append(found.key_rate.aopp_scan)
        original = [snsqkd.optimize(links[name], method="original").key_rate.original for name in ESTIMATORS[:2]]
        cells = [f"{km}", f"{windows:.0e}", f"{tolerance:.0%}", *(f"{rate:.3e}" for rate in rates)]
        cells += [f"{rates[-1] / rates[0]:.2f}", f"{rates[-1] / reference:.3f}"]
        cells += [f"{rate:.3e}" if rate else "none" for rate in original]
        print(f"| {' | '.join(cells)} |", flush=True)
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
    print("\n| job | time, joint / paper | singlet / joint |\n|---|--:|--:|")
    for job, (paper, joint, singlet) in rows.items():
        print(f"| {job} | {joint / paper:.1f} | {singlet / joint:.2f} |")
