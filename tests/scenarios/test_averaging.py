import numpy as np
import pytest

import snsqkd
from snsqkd.scenarios.drift.averaging import run_nodes
from snsqkd.scenarios.drift.outliers import outlier_windows
from snsqkd.scenarios.drift.variables import components, deviations, outside, tolerances
from snsqkd.simulator import honest_link
from support import ROOT, bench

WINDOWS = 1_500_001


def wave(pattern, period, amplitude=0.1, **more):
    return {"pattern": pattern, "period": period, "amplitude": amplitude, **more}


RAMP = {"pattern": "ramp", "amplitude": 0.1}
CASES = {
    "short cycle with a remainder": ([wave("square", 7, duty=0.3)], [wave("sawtooth", 2.5, 0.9)], 1e-12),
    "slow sine that crosses the tolerance": ([wave("sine", 400_000.3, 0.2)], [RAMP], 1e-7),
    "long common cycle": ([wave("square", 100_000, phase=0.1)], [wave("sine", 200_000, 1)], 1e-7),
    "warm-up and walk": (
        [{"pattern": "warmup", "amplitude": 0.3, "time_constant": 1e4}],
        [{"pattern": "walk", "amplitude": 0.5}],
        1e-5,
    ),
    "steps and trace": (
        [{"pattern": "steps", "values": [0.2, 0], "at": [0, 777]}],
        [{"pattern": "trace", "values": [0, 1, -1]}],
        1e-7,
    ),
    "spikes in step": (
        [{"pattern": "spikes", "amplitude": 2, "count": 1000}, RAMP],
        [{"pattern": "spikes", "amplitude": 0.5, "count": 500}],
        1e-6,
    ),
    "a repeating trace under noise": (
        [{"pattern": "trace", "values": [0, 0.3, -0.1], "period": 1000}],
        [{"pattern": "noise", "amplitude": 0.5}],
        1e-6,
    ),
    "two time scales": ([wave("sine", 10)], [wave("sine", 10, 0.3), RAMP], 1e-6),
    "no common cycle": ([wave("sine", 10.0000001)], [wave("sine", 10, 0.9)], 1e-3),
}


@pytest.mark.parametrize("case", CASES)
def test_nodes_stand_for_every_window(case):
    drift, gain, accuracy = CASES[case]
    link = bench(windows=WINDOWS, alice__drift=drift, eve__gain=gain)
    nodes, everything = run_nodes(link), deviations(components(link), np.arange(float(WINDOWS)), WINDOWS)

    def clicks(values):
        return np.exp(-values[:, 0]) * (1 + values[:, 0]) * (1 + values[:, 6]) ** 2

    assert nodes.weights @ clicks(nodes.values) == pytest.approx(clicks(everything).mean(), rel=accuracy)
    assert nodes.sampled == (case == "no common cycle")
    assert outlier_windows(link).exact == outside(everything, tolerances(link)).sum()


def test_a_drift_that_reaches_the_tolerance_is_inside_it():
    parts = [{"pattern": "constant", "amplitude": a} for a in (0.1, 0.2)]
    assert 0.1 + 0.2 > 0.3 and outlier_windows(bench(alice__drift=parts, alice__tolerance=0.3)).exact == 0


def test_spikes_are_counted_exactly_in_a_huge_run():
    assert (
        outlier_windows(bench(windows=1e15, bob__drift=[{"pattern": "spikes", "amplitude": 1, "count": 137}])).exact
        == 137
    )


def test_a_walk_with_patterning_needs_few_nodes_and_only_short_kernel_calls(monkeypatch):
    calls, kernel = [], honest_link._fill_lit

    def counted(*arguments):
        calls.append(len(arguments[-1]))
        kernel(*arguments)

    monkeypatch.setattr(honest_link, "_fill_lit", counted)
    counts = snsqkd.rate(ROOT / "tests/faults/slow-rate.toml").counts
    assert sum(calls) < 3000 and max(calls) <= 1024
    assert counts.raw_bits == pytest.approx(47191.014, rel=1e-6)  # a sum of Bessel functions over every window
