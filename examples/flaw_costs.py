"""Print the best key with each flaw of a real transmitter, as a share of the best key without one.

python examples/flaw_costs.py
"""

import snsqkd

# The paper's devices, with sources at their nominal intensities.
LINK = {"windows": 1e13, "tolerance": 0.02, "both.drift": [], "analysis.estimator": "unified"}
DISTANCES = (200, 350, 450)


def leak(decibels: float) -> dict[str, object]:
    """A leak that is as large as declared."""
    return {"both.extinction_db": decibels, "both.least_extinction_db": decibels}


def memory(*factors: float) -> dict[str, object]:
    return {"both.patterning_tolerance": list(factors)}


FLAWS: dict[str, dict[str, object]] = {
    "40 dB of extinction": leak(40),
    "30 dB": leak(30),
    "16 phases": {"phase_levels": 16},
    "12 phases": {"phase_levels": 12},
    "8 phases": {"phase_levels": 8},
    "correlations of a_1 = 0.002": memory(0.002),
    "a_1 = 0.01": memory(0.01),
    "a_1 = 0.04": memory(0.04),
    "a = 0.01, 0.005, 0.002": memory(0.01, 0.005, 0.002),
    "100,000 outliers": {"analysis.outlier_windows": 1e5},
    "35 dB, 16 phases and a_1 = 0.005": leak(35) | memory(0.005) | {"phase_levels": 16},
}


def best_rate(km: float, flaw: dict[str, object]) -> float:
    return snsqkd.optimize(snsqkd.load_scenario("paper-350km", LINK | flaw | {"distance_km": km})).key_rate.aopp


if __name__ == "__main__":
    flawless = {km: best_rate(km, {}) for km in DISTANCES}
    print("| flaw, on both sides |", " | ".join(f"{km} km" for km in DISTANCES), "|\n|---|--:|--:|--:|")
    print("| none, in bits per window |", " | ".join(f"{rate:.3e}" for rate in flawless.values()), "|")
    for name, flaw in FLAWS.items():
        print(
            f"| {name} |", " | ".join(f"{best_rate(km, flaw) / flawless[km]:.3f}" for km in DISTANCES), "|", flush=True
        )
