"""Dead time and afterpulses in expected values."""

import math

import pytest

import snsqkd
from support import agree_with_expected, bench, refusal


def detectors(dead, chance=0, delay=1):
    keys = {"dead_time_windows": dead, "afterpulse_probability": chance, "afterpulse_delay_windows": delay}
    return {f"charlie.{key}": value for key, value in keys.items()}


def guard(length):
    return {"analysis.estimator": "joint", "alice.patterning_tolerance": [0.01] * length}


def heralds(result):
    return sum(map(sum, result.heralded_by_photons.values()))


@pytest.mark.parametrize("lit", [0, 1])
def test_one_detector_clicks_once_in_its_mean_gap(lit):
    q, dead, p, delay = 0.01, [40, 90], 0.3, 25
    dark = [q * (lit == k) for k in (0, 1)]
    link = bench(windows=1e12, **detectors(dead, p, delay), charlie__efficiency=0, charlie__dark_count=dark)
    gap = dead[lit] + (1 - p) / q + p / (1 - (1 - q) * (1 - 1 / delay))
    assert heralds(snsqkd.rate(link)) == pytest.approx(1e12 / gap, rel=1e-12)


CASES = {
    "dead time": detectors(120),
    "afterpulses": detectors(0, 0.3, 4),
    "a guard inside the dead time": detectors(60, 0.2, 30) | guard(25),
    "a guard that drops afterpulses": detectors(4, 0.4, 6) | guard(12),
    "with a slow drift": detectors(150, 0.1, 2) | {"both.loss_drift_db": [{"pattern": "ramp", "amplitude": 5}]},
}


@pytest.mark.parametrize("case", CASES)
def test_rate_agrees_with_events(case):
    link = bench(windows=6e7, charlie__efficiency=[0.12, 0.06], **CASES[case])
    expected = snsqkd.rate(link)
    assert {"counts.raw_bits", "counts.raw_errors", "truth.untagged_bits"} <= agree_with_expected(
        snsqkd.run(link).to_dict(), expected.to_dict()
    )
    assert "usual correction" in expected.approximations[0]
    ideal = snsqkd.rate(snsqkd.load_scenario(link, detectors(0) | {"analysis.estimator": "paper"}))
    assert abs(math.log(heralds(expected) / heralds(ideal))) > 0.1, "the effect must be large enough to be seen"


def test_optimize_and_sweep_pay_for_dead_time():
    link = snsqkd.load_scenario("long-haul", {"distance_km": 100} | detectors(2000))
    for_ideal = snsqkd.optimize(snsqkd.load_scenario(link, detectors(0))).scenario
    best = snsqkd.optimize(link)
    assert best.key_rate.aopp > 1.01 * snsqkd.rate(snsqkd.load_scenario(for_ideal, detectors(2000))).key_rate.aopp
    assert "usual correction" in best.approximations[0]


def test_whole_counts_are_drawn_only_while_their_spread_is_right():
    slight, strong = (snsqkd.load_scenario("long-haul", detectors(dead)) for dead in (50, 50_000))
    assert "not their spread" in snsqkd.run(slight, engine="tally").approximations[0]
    assert "not their spread" in snsqkd.validate(slight, trials=10).approximations[0]
    for message in (
        refusal(snsqkd.run, strong, engine="tally"),
        refusal(snsqkd.validate, strong, trials=10),
        refusal(snsqkd.stress, strong),
        refusal(snsqkd.ensemble, strong, output="runs.h5", runs=2),
    ):
        assert "With charlie.dead_time_windows, their spread could be wrong" in message
