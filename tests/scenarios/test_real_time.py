"""A monitor's log that runs on real time: before the run, through it and after it."""

import pickle

import numpy as np
import pytest

import snsqkd
from support import refusal

CLOCK, SECONDS = 1e9, 3600


def link(times, glitch=3000, unit=("time_s", 1), **keys):
    power = np.where(times == glitch, 1.09, 1 + 0.004 * np.sin(times / 100))
    table = np.column_stack([times * unit[1], power])
    np.savetxt("monitor.csv", table, "%.6f", ",", header=f"{unit[0]},power_mW", comments="")
    trace = {"pattern": "trace", "file": "monitor.csv", "reference": 1, **keys}
    return snsqkd.load_scenario("paper-350km", {"clock_hz": CLOCK, "duration_s": SECONDS, "both.drift": [trace]})


def excluded_seconds(scenario):
    return np.round(np.array(snsqkd.declare(scenario).scenario.analysis.exclude) / CLOCK).tolist()


def tolerance(scenario):
    return snsqkd.analyze(snsqkd.rate(scenario).counts, scenario=scenario).conditions["tolerance"]


@pytest.mark.parametrize(("start", "unit"), [(0, ("time_s", 1)), (125, ("time_ms", 1000)), (600, ("t (min)", 1 / 60))])
def test_declare_excludes_the_seconds_of_the_glitch(start, unit):
    scenario = link(np.arange(0, 4211, 10), unit=unit, start_s=start)
    assert excluded_seconds(scenario) == [[2990 - start, 3010 - start]]
    assert scenario.drift([(3000 - start) * CLOCK])["bob.mu_z"] == pytest.approx(0.09, abs=1e-5)
    assert tolerance(snsqkd.declare(scenario).scenario) == "met"


def test_a_glitch_outside_the_run_counts_only_up_to_the_next_reading():
    assert snsqkd.declare(link(np.arange(0, 4211, 10), 4000, start_s=0)).scenario.analysis.exclude is None
    assert excluded_seconds(link(np.arange(0, 4211, 10), 100, start_s=104)) == [[0, 6]]


def test_what_a_log_does_not_reach_is_unknown(caplog):
    scenario = link(np.arange(0, 3001, 10), None, start_s=-100)
    assert "does not reach 16.7% of the run" in caplog.text and tolerance(scenario) == "not checked"
    assert excluded_seconds(scenario) == [[0, 100], [3100, 3600]]
    assert tolerance(snsqkd.declare(scenario).scenario) == "met"


def test_a_run_within_a_pause_is_not_monitored():
    scenario = link(np.append(np.arange(100), 5000 + np.arange(100)), None, start_s=200)
    assert tolerance(scenario) == "not checked" and "not monitored" in refusal(snsqkd.declare, scenario)


def test_without_a_start_declare_asks_and_a_simulation_says_that_it_stretched_the_log(caplog):
    scenario = link(np.arange(0, 3631, 10))
    assert "lasts 3630 s, and the run 3600 s, so the log is stretched" in caplog.text
    assert "stretched" in snsqkd.rate(scenario)._repr_html_()
    assert "Add alice.drift.0.start_s" in refusal(snsqkd.declare, scenario)
    assert excluded_seconds(link(np.arange(0, 3601, 10))) == [[2990, 3010]]


def test_the_alignment_follows_the_clock_into_files_and_engines():
    trace = {"pattern": "trace", "values": [0.5, 0, 0.02, -0.5], "times": [0, 1, 3, 4], "start_s": 1}
    changes = {"clock_hz": 1e8, "windows": 1e8, "alice.drift": [trace], "tolerance": 0.005, "bob.drift": []}
    scenario = pickle.loads(pickle.dumps(snsqkd.load_scenario("paper-350km", changes)))
    result = snsqkd.run(scenario, output="run.h5")
    result.save("result.json")
    assert result.outliers.true == snsqkd.analyze("run.h5").outliers.true == pytest.approx(5e7, abs=2)
    assert "clock_hz" in refusal(snsqkd.analyze, "run.h5", changes={"clock_hz": 5e7})
    assert snsqkd.load_result("result.json").scenario.drift([5e7])["alice.mu_1"] == pytest.approx(0.005)
    assert snsqkd.load_scenario(scenario, {"clock_hz": 5e7}).drift([5e7])["alice.mu_1"] == pytest.approx(0.01)


def test_a_start_needs_a_clock_and_times_with_their_unit():
    times = np.arange(0, 4211, 10)
    assert "times with their unit" in refusal(link, times, unit=("time", 1), start_s=0)
    assert "does not repeat" in refusal(link, times, start_s=0, period=100)
    no_clock = {"windows": 1e9, "clock_hz": None}
    assert "start_s needs a clock" in refusal(snsqkd.load_scenario, link(times, start_s=0), no_clock)
