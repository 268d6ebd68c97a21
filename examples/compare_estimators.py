"""Draw the optimised key of the paper's estimator, `singlet` and `unified` against distance and against N.

python examples/compare_estimators.py docs/images/unified-bound.png
"""

import sys

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import snsqkd

# The paper's devices, with sources at their nominal intensities.
LINK = {"distance_km": 400, "windows": 1e11, "tolerance": 0.05, "alice.drift": [], "bob.drift": []}
ESTIMATORS = {"paper": ("#555555", "^"), "singlet": ("#c85200", "s"), "unified": ("#0060a0", "o")}
DISTANCES = [100, 200, 250, 300, 340, 370, 400, 420, 430, 440, 450, 460, 470]
WINDOWS = [1e10, 2e10, 3e10, 5e10, 1e11, 2e11, 5e11, 2e12, 1e13, 1e14]


def best_rate(estimator: str, key: str, value: float) -> float:
    """With AOPP, in bits per window, and NaN without a key."""
    found = snsqkd.optimize(snsqkd.load_scenario("paper-350km", LINK | {key: value, "analysis.estimator": estimator}))
    if found.fails or found.broken_assumptions:
        sys.exit(f"A claim of the {estimator} estimator fails or is outside the proof at {key} = {value:g}.")
    return found.key_rate.aopp_scan or np.nan


def draw(rates: Axes, gains: Axes, key: str, values: list[float]) -> None:
    found = {name: np.array([best_rate(name, key, value) for value in values]) for name in ESTIMATORS}
    for name, (colour, marker) in ESTIMATORS.items():
        style = {"label": name, "color": colour, "marker": marker, "markersize": 3.5, "linewidth": 1.3}
        rates.semilogy(values, found[name], **style)
        if name != "paper":
            gains.semilogy(values, 100 * (found[name] / found["paper"] - 1), **style)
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
    by_km.set(title="$N = 10^{11}$", ylabel="key rate with AOPP (bits per window)")
    by_n.set(title="400 km")
    gain_by_km.set(xlabel="total distance (km)", ylabel="more key than the paper's")
    gain_by_n.set(xlabel="windows $N$", xscale="log")
    figure.supxlabel("Tolerance 5%. A curve ends at its last point with a key. No claim fails at any point.", size=9)
    figure.savefig(sys.argv[1], dpi=110)
