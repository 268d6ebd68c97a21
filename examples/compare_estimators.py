"""Draw the optimised key of both estimators against distance and against N. It takes a minute or two.

python examples/compare_estimators.py docs/images/joint-bound.png
"""

import sys

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import snsqkd

# The paper's devices, with sources at their nominal intensities.
LINK = {"distance_km": 400, "windows": 1e11, "tolerance": 0.05, "alice.drift": [], "bob.drift": []}
METHODS = {"aopp_scan": ("AOPP", "#0060a0", "o"), "original": ("original", "#c85200", "s")}
DISTANCES = [100, 200, 250, 300, 340, 370, 390, 400, 410, 420, 430, 440, 450]
WINDOWS = [2e10, 3e10, 5e10, 7e10, 1e11, 2e11, 5e11, 2e12, 1e13, 1e14]


def best_rate(estimator: str, method: str, key: str, value: float) -> float:
    """In bits per window, and NaN without a key."""
    link = snsqkd.load_scenario("paper-350km", LINK | {key: value, "analysis.estimator": estimator})
    found = snsqkd.optimize(link, method=method)
    if False in (found.holds, found.key_holds) or found.broken_assumptions:
        sys.exit(f"A claim of the {estimator} estimator fails or is outside the proof at {key} = {value:g}.")
    return getattr(found.key_rate, method) or np.nan


def draw(rates: Axes, gains: Axes, key: str, values: list[float]) -> None:
    for method, (title, colour, marker) in METHODS.items():
        paper, joint = (np.array([best_rate(name, method, key, v) for v in values]) for name in ("paper", "joint"))
        style = {"color": colour, "marker": marker, "markersize": 3.5, "linewidth": 1.3}
        rates.semilogy(values, joint, label=f"{title}, joint", **style)
        rates.semilogy(values, paper, label=f"{title}, paper", linestyle="--", markerfacecolor="white", **style)
        gains.semilogy(values, 100 * (joint / paper - 1), label=title, **style)
    gains.yaxis.set_major_formatter("{x:g}%")
    for axes in (rates, gains):
        axes.grid(color="0.92")
        axes.legend(frameon=False)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    figure = Figure(figsize=(9.5, 6), layout="constrained")
    (by_km, by_n), (gain_by_km, gain_by_n) = figure.subplots(2, 2, sharex="col", height_ratios=(2, 1))
    draw(by_km, gain_by_km, "distance_km", DISTANCES)
    draw(by_n, gain_by_n, "windows", WINDOWS)
    by_km.set(title="$N = 10^{11}$", ylabel="key rate (bits per window)")
    by_n.set(title="400 km")
    gain_by_km.set(xlabel="total distance (km)", ylabel="more key with joint")
    gain_by_n.set(xlabel="windows $N$", xscale="log")
    figure.supxlabel("Tolerance 5%. A curve ends at its last point with a key. No claim fails at any point.", size=9)
    figure.savefig(sys.argv[1], dpi=110)
