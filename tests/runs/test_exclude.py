"""`analysis.exclude` in every engine and every kind of record."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import snsqkd
from bright_links import bright_link, every_pattern, wave
from plain import paper, simulator
from plain.expected import expected
from snsqkd.reports.statement import security_statement
from snsqkd.scenarios.drift.averaging import run_nodes
from snsqkd.scenarios.drift.outliers import outlier_windows
from support import agree_with_expected, bench, columns, counts_and_truth, refusal

SIZE = 4_000_000
STRETCHES = [[0, 1001], [900_000, 1_700_000], [1_600_000, 1_800_003], [3_000_000, 3_000_007]]
GLITCH = {"pattern": "steps", "values": [0, 0.05, 0], "at": [0, 900_000, 1_800_000]}
MEMORY = {"analysis.estimator": "joint", "bob.patterning_tolerance": [0.1, 0.1]}


def glitching(case="none", exclude=STRETCHES):
    more = {"windows": SIZE, "alice.drift": [wave(0.15), GLITCH], "analysis.exclude": exclude}
    return snsqkd.load_scenario(bright_link(case, more))


def is_kept(windows, stretches, memory=0):
    windows = np.asarray(windows, np.int64)
    return ~np.any([(first - memory <= windows) & (windows < end) for first, end in stretches], axis=0)


@pytest.mark.parametrize("stretches", [[[0, 3], [9, 12]], [[11, 20], [4, 6], [5, 8]]])
def test_rate_equals_the_sum_over_the_remaining_windows(stretches):
    scenario = bright_link("patterning + look-ahead", every_pattern(20) | {"analysis.exclude": stretches})
    found = counts_and_truth(snsqkd.rate(scenario).to_dict())
    for name, value in counts_and_truth(expected(scenario)).items():
        assert found[name] == pytest.approx(value, rel=1e-4 if "secret" in name else 1e-9), name


def test_the_bounds_are_those_of_the_shorter_run_and_the_rates_are_per_window_of_the_whole():
    calm = {"both.drift": [], "clock_hz": 1e9, "analysis.two_way": True}
    glitch = {"alice.drift": [{"pattern": "steps", "values": [0, 0.5, 0, 0]}], "analysis.exclude": [[2.5e12, 5e12]]}
    result = snsqkd.rate("paper-350km", changes=calm | glitch)
    shorter = snsqkd.rate("paper-350km", changes=calm | {"windows": 7.5e12})
    plain = paper.bounds(shorter.scenario.to_dict(), result.to_dict()["counts"])
    assert result.bounds.untagged_bits == pytest.approx(plain["untagged_bits"], rel=1e-9)
    assert result.key_bits.aopp == pytest.approx(shorter.key_bits.aopp, rel=1e-9)
    assert result.key_rate.aopp == pytest.approx(0.75 * shorter.key_rate.aopp, rel=1e-9)
    assert result.two_way.asymptotic_key_rate == pytest.approx(0.75 * shorter.two_way.asymptotic_key_rate, rel=1e-9)
    assert result.holds and not result.broken_assumptions and not result.doubts and result.outliers.true == 0
    assert "7.5e+12 windows" in security_statement(result)
    assert "2,500,000,000,000 further windows that are excluded" in security_statement(result)


@pytest.mark.parametrize("engine", ["events", "tally", pytest.param("windows", marks=pytest.mark.slow)])
def test_each_engine_agrees_with_rate(engine):
    link = glitching()
    result = snsqkd.run(link, engine=engine)
    assert {"counts.raw_bits", "counts.x_errors"} <= agree_with_expected(result.to_dict(), snsqkd.rate(link).to_dict())
    assert result.outliers.true == 0 and not result.broken_assumptions


@pytest.mark.slow
def test_with_the_guard_the_events_agree_with_the_plain_simulator():
    link = glitching("guard")
    plain = simulator.run(link.to_dict(), np.random.default_rng(1))
    assert "counts.raw_bits" in agree_with_expected(snsqkd.run(link).to_dict(), plain, sampled=True)


@pytest.mark.parametrize("memory", [0, 2])
def test_a_dense_file_gives_exactly_the_counts_of_its_remaining_rows(memory):
    stretches = [[first, first + 7] for first in range(1, 20_000, 40)]
    path = snsqkd.simulate(bright_link("none", {"windows": 20_000}), output="run.h5", engine="windows", dense=True)
    result = snsqkd.analyze(path, changes={"analysis.exclude": stretches} | (MEMORY if memory else {}))
    rows = columns(path)
    kept = is_kept(rows["window"], stretches, memory)
    heralded = kept & np.isin(rows["clicks"], [1, 2])
    for earlier in [np.append([False] * lag, heralded[:-lag]) for lag in range(1, memory + 1)]:
        heralded = heralded & ~earlier
    weak_alone = (rows["alice_choice"] == 1) & np.isin(rows["bob_choice"], [0, 3])
    assert result.scenario.settings().windows == kept.sum()
    assert result.counts.sent["10"] == (kept & weak_alone).sum()
    assert result.counts.raw_bits == (heralded & (rows["alice_choice"] >= 3) & (rows["bob_choice"] >= 3)).sum()


@pytest.mark.parametrize("more", [{}, MEMORY, {"analysis.post_deletion": True, "alice.p_send": 0.6}])
def test_a_run_its_file_its_export_and_its_logs_agree(more):
    stretches = [[0, 101], [9_000, 17_000], [30_000, 30_007]]
    link = snsqkd.load_scenario(bright_link("none", {"windows": 40_000}), more)
    change = {"analysis.exclude": stretches}
    result = snsqkd.run(link, changes=change, output="with.h5")
    assert snsqkd.analyze("with.h5").counts == result.counts
    assert snsqkd.analyze(snsqkd.simulate(link, output="without.h5"), changes=change).counts == result.counts
    assert snsqkd.analyze("with.h5", changes={"analysis.exclude": None}).counts == snsqkd.analyze("without.h5").counts
    assert snsqkd.distill("without.h5", output="keys", changes=change).result.counts == result.counts

    snsqkd.export("with.h5", output="dropped")
    snsqkd.export("without.h5", output="whole")
    for counts in (snsqkd.analyze("dropped").counts, snsqkd.analyze("whole", changes=change).counts):
        assert (counts.heralded, counts.x_errors) == (result.counts.heralded, result.counts.x_errors)
        assert counts.sent == pytest.approx(result.counts.sent, abs=150)
    assert snsqkd.analyze("dropped").counts.sent == result.counts.sent
    assert snsqkd.analyze("dropped/counts.csv", scenario="dropped/scenario.toml").bounds == result.bounds
    further = {"analysis.exclude": [*stretches, [35_000, 40_000]]}
    assert snsqkd.analyze("dropped", changes=further).counts.heralded == (
        snsqkd.analyze("with.h5", changes=further).counts.heralded
    )
    assert "keep others too" in refusal(snsqkd.analyze, "dropped", changes={"analysis.exclude": None})


def test_an_exported_range_has_its_stretches_numbered_from_its_own_start():
    link = bright_link("none", {"windows": 40_000, "analysis.exclude": [[0, 50], [9_000, 17_000], [30_000, 31_000]]})
    snsqkd.export(snsqkd.simulate(link, output="run.h5"), output="part", start=10_000, stop=35_000)
    logs = snsqkd.analyze("part")
    assert logs.scenario.analysis.exclude == ((0, 7_000), (20_000, 21_000))
    rows = columns("run.h5")
    raw = np.isin(rows["clicks"], [1, 2]) & (rows["alice_choice"] >= 3) & (rows["bob_choice"] >= 3)
    kept = is_kept(rows["window"], [[0, 17_000], [30_000, 31_000], [35_000, 40_000]])
    assert logs.counts.raw_bits == (raw & kept).sum()


@pytest.mark.parametrize("count", [3, 1500])
@pytest.mark.parametrize(
    "drift",
    [
        [wave(0.3, 37)],
        [wave(0.2, 7), {"pattern": "ramp", "amplitude": 0.1}],
        [{"pattern": "walk", "amplitude": 0.3}, {"pattern": "spikes", "amplitude": 0.4, "count": 900}],
    ],
)
def test_averages_and_outliers_are_those_of_the_remaining_windows(drift, count):
    size, rng = 100_000, np.random.default_rng(1)
    stretches = np.sort(rng.choice(size, 2 * count, replace=False)).reshape(-1, 2).tolist()
    link = bench(windows=size, alice__drift=drift, tolerance=0.1, analysis__exclude=stretches)
    kept = np.ones(size, bool)
    for first, end in stretches:
        kept[first:end] = False
    errors, nodes = link.drift(np.flatnonzero(kept))["alice.mu_z"], run_nodes(link)
    assert outlier_windows(link).exact == np.count_nonzero(np.abs(errors) > 0.1 + 1e-12) > 0
    assert nodes.weights.sum() == pytest.approx(1)
    assert nodes.weights @ nodes.values[:, 2] == pytest.approx(errors.mean(), abs=1e-6)
    assert nodes.weights @ nodes.values[:, 2] ** 2 == pytest.approx((errors**2).mean(), rel=5e-3)


def test_spikes_in_a_long_run_are_outliers_only_where_they_remain():
    spikes = [{"pattern": "spikes", "amplitude": 0.5, "count": 10**8, "every": 10**5}]
    link = snsqkd.load_scenario("paper-350km", {"alice.drift": spikes, "analysis.exclude": [[1, 4e12 + 1]]})
    assert outlier_windows(link).exact == 6 * 10**7


def test_an_ensemble_and_an_adaptive_eve_leave_the_windows_out():
    link = glitching(exclude=[[900_000, 2_000_000]])
    snsqkd.ensemble(link, output="many.h5", runs=1, bins=4, threads=1)
    with h5py.File("many.h5") as file:
        assert file["bins/windows"][0].tolist() == [900_000, 0, 1_000_000, 1_000_000]
        assert file["counts/raw_bits"][0, 1] == 0
        assert file["drift/alice/mu_z"][0] == pytest.approx([0, 0.04, 0, 0], abs=1e-6)
    study = snsqkd.validate(link, eve=lambda round, seen: {}, rounds=4, trials=20, threads=1)
    assert study.mean["counts"]["raw_bits"] == pytest.approx(snsqkd.rate(link).counts.raw_bits, rel=3e-3)
    assert not study.broken_assumptions


def test_a_certificate_has_the_remaining_windows():
    result = snsqkd.rate("paper-350km", changes={"estimator": "singlet", "analysis.exclude": [[0, 1e12]]})
    result.save_certificate("weights.json")
    assert json.loads(Path("weights.json").read_text())["settings"]["windows"] == 9 * 10**12
    assert snsqkd.check_certificate("weights.json")


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ([1e9, 2e9], "list of pairs"),
        ([[2e9, 1e9]], "holds no window"),
        ([[0.5, 10]], "whole number"),
        ([["1", 10]], "without quotes"),
        ([[0, 2e13]], "the run has 10,000,000,000,000"),
        ([[0, 6e12], [5e12, 1e13]], "leaves none"),
    ],
)
def test_a_mistake_is_named(value, words):
    message = refusal(snsqkd.load_scenario, "paper-350km", {"analysis.exclude": value})
    assert "analysis.exclude" in message and words in message


@pytest.mark.parametrize(("window", "outliers"), [(997, 1), (998, 1), (999, 1), (1000, 0), (1999, 0), (2000, 1)])
def test_a_bad_pulse_that_remembers_a_remaining_window_is_an_outlier(window, outliers):
    """With a memory of 2, the last window to remain is 997, and the pulses 998 and 999 can give its choice away."""
    spike = {"pattern": "spikes", "amplitude": 1, "count": 1, "start": window}
    changes = MEMORY | {"alice.drift": [spike], "analysis.exclude": [[1000, 2000]]}
    assert outlier_windows(snsqkd.load_scenario("paper-350km", changes)).exact == outliers
