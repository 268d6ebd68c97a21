"""Ensembles, against stored events, their own labels and the expected values."""

import json
import runpy
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pytest

import snsqkd
from snsqkd.analysis.counts import CLASSES
from snsqkd.datasets.ensembles import making
from snsqkd.runs.records import flattened
from support import ROOT, agree, bench, cli, columns, refusal, same_distribution

WALK = {"pattern": "walk", "amplitude": 0.3, "seed": "run"}
VARY = {"distance_km": (400, 500), "both.drift.0.amplitude": (0.0, 0.1), "windows": (1e12, 1e14, "log")}


def read(path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        sets = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
        return {name: (data.asstr() if data.dtype == object else data)[()] for name, data in sets.items()}


def made(scenario, **options):
    return read(snsqkd.ensemble(scenario, output="runs.h5", force=True, threads=1, **options).output)


def separate_counts(file):
    """The first run's counts, such that no event is in two of them."""
    own = {name.removeprefix("counts/"): values[0] for name, values in file.items() if name.startswith("counts/")}
    right = own["heralded/X"] - own["x_errors"], own["raw_bits"] - own["raw_errors"]
    return np.array([*(own[f"heralded/{name}"] for name in CLASSES[:5]), own["x_errors"], own["raw_errors"], *right])


def binned_events(path, starts, half_width):
    """The same from an event file, with none of the package's sifting."""
    rows = columns(path)
    a, b, single = rows["alice_choice"], rows["bob_choice"], rows["clicks"] < 3
    z, cosine = (a >= 3) & (b >= 3), np.cos(rows["alice_phase_rad"] - rows["bob_phase_rad"])
    x, wrong = np.abs(cosine) >= np.cos(half_width), rows["clicks"] != np.where(cosine > 0, 1, 2)
    source = np.array([0, 1, 2, 0, 9], np.uint8)
    masks = [~z & (source[a] == int(name[0])) & (source[b] == int(name[1])) for name in CLASSES[:5]]
    masks += [x & wrong, z & (a == b), x & ~wrong, z & (a != b)]
    return np.array([np.diff(np.searchsorted(rows["window"][single & m], [*starts, 2**62])) for m in masks])


def gated(period):
    """The light and Eve's gain rise together, which no bin's mean drift shows."""
    square = {"pattern": "square", "period": period}
    return {"both__drift": [square | {"amplitude": 0.8}], "eve": {"gain": [square | {"amplitude": 0.8}]}}


DRIFTS = {
    "slow": {"alice__drift": [WALK | {"amplitude": 0.8}], "bob__drift": [{"pattern": "ramp", "amplitude": 0.8}]},
    "1.4 periods in a bin": gated(1e6),
    "a period of two windows": gated(2),
    "patterning and look-ahead": {
        "both__patterning": [{"after": "mu_z", "amplitude": -0.9}],
        "alice__drift": [{"pattern": "sine", "period": 5e6, "amplitude": 0.1}],
        "eve": {"next_pass": [1, 0.5]},
    },
}


@pytest.mark.parametrize(
    "name", [*list(DRIFTS)[:2], *(pytest.param(n, marks=pytest.mark.slow) for n in list(DRIFTS)[2:])]
)
def test_each_bin_agrees_with_the_events_of_the_replayed_run(name):
    shape = {"windows": 14_000_000, "both__p_z": 0.8, "both__p_send": 0.4}
    file = made(bench(**shape, **DRIFTS[name]), runs=1, bins=10)
    path = snsqkd.simulate(json.loads(file["scenarios"][0]), output="events.h5", threads=1)
    events = binned_events(path, file["bins/start"][0], 0.4)
    same_distribution(separate_counts(file), events)
    calm = separate_counts(made(bench(**shape), runs=1, bins=10))
    assert np.abs((calm - events) / np.sqrt(calm + events)).max() > 20, "the drift is too small to see"


def test_clicks_follow_the_labels_and_every_run_has_walks_of_its_own():
    walks = {"alice.drift": [WALK], "bob.drift": [WALK | {"seed": 5}], "charlie.dark_count": 0, "windows": 1e15}
    file = made(snsqkd.load_scenario("long-haul", walks), runs=6, bins=1000)
    for side, name in (("alice", "10"), ("bob", "01")):
        photons = file[f"counts/sent/{name}"] * 0.036 * (1 + file[f"drift/{side}/mu_1"]) * 0.6e-5
        z = (file[f"counts/heralded/{name}"] - photons) / np.sqrt(photons)
        assert photons.min() > 1e4 and np.abs(z).max() < 5
        assert abs(z.mean()) < 5 / np.sqrt(z.size) and abs(z.var() - 1) < 5 * np.sqrt(2 / z.size)
    steps = np.diff(np.vstack([file["drift/alice/mu_z"], file["drift/bob/mu_z"]])[:, ::2])
    assert np.abs(np.corrcoef(steps) - np.eye(12)).max() < 5 / np.sqrt(steps.shape[1])
    replayed = snsqkd.load_scenario(json.loads(file["scenarios"][4]))
    middles = replayed.drift(file["bins/start"][4] + file["bins/windows"][4] // 2)
    for name, values in middles.items():
        assert file["drift/" + name.replace(".", "/")][4] == pytest.approx(values, abs=1e-9)


def test_a_walk_that_both_sides_share_is_shared_in_each_run():
    file = made(bench(both__drift=[WALK | {"seed": 0, "steps": 20}]), runs=2, bins=20)
    assert (file["drift/alice/mu_1"] == file["drift/bob/mu_1"]).all()
    assert (file["drift/bob/mu_1"][0] != file["drift/bob/mu_1"][1]).all()


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("gated-attack", {}),
        ("look-ahead", {}),
        ("bb84", {}),
        ("spike-attack", {}),
        ("three-intensities", {"analysis.decoys_after_correction": True}),
        ("unequal-arms", {"analysis.post_deletion": True, "analysis.vacuum_after_correction": True}),
    ],
)
def test_the_bins_add_up_to_a_run_with_the_expected_counts_truth_and_verdict(name, changes):
    link = snsqkd.load_scenario(name, changes)
    file, expected = made(link, runs=1, bins=37), snsqkd.rate(link)
    totals = {path[7:].replace("/", "."): values[0] for path, values in file.items() if path.startswith("totals/")}
    for path in (path for path in file if path.startswith("counts/")):
        assert file[path].shape == (1, 37) and file[path].sum() == file["totals" + path[6:]][0]
    for key, mean in flattened(expected.to_dict()["counts"]).items():
        assert abs(totals[key] - mean) <= 5 * np.sqrt(mean + 1), key
    agree(file["truth/untagged_bits"][0], expected.truth.untagged_bits)
    bits = file["counts/raw_bits"][0]
    assert name == "spike-attack" or np.abs(bits / bits.mean() - 1).max() < 0.1
    bounds = snsqkd.analyze({key: int(value) for key, value in totals.items()}, scenario=link).bounds
    assert file["bounds/untagged_bits"][0] == bounds.untagged_bits
    assert (file["holds"][0], file["naive/holds"][0]) == (expected.holds, expected.naive.holds)
    assert np.isnan(file["key_holds"][0]) == (expected.key_holds is None)
    assert json.loads(file["broken_assumptions"][0]) == expected.broken_assumptions


def test_varied_settings_are_those_of_each_run():
    vary = VARY | {"alice.drift.0.period": (1e12, 3e12)}
    summary = snsqkd.ensemble("long-haul", output="runs.h5", runs=12, bins=4, vary=vary, threads=1)
    file = read("runs.h5")
    for k, link in enumerate(snsqkd.load_scenario(json.loads(text)) for text in file["scenarios"]):
        found = (2 * link.bob.length_km, link.bob.drift[0].amplitude, link.windows, link.alice.drift[0].period)
        assert found == tuple(file[f"varied/{key}"][k] for key in vary)
        assert (link.seed, link.windows) == (file["seed"][k], file["bins/windows"][k].sum())
        assert ("tolerance" in file["broken_assumptions"][k]) == (found[1] > 0.05)
    for key, (low, high, *_) in vary.items():
        assert low <= file[f"varied/{key}"].min() < file[f"varied/{key}"].max() <= high
    assert len(set(file["seed"])) == 12 and file["varied/alice.drift.0.period"].dtype == np.int64
    assert summary.broken_assumptions == {"tolerance": (file["varied/both.drift.0.amplitude"] > 0.05).sum()}
    assert (
        summary.holds["held"] == file["holds"].sum() and summary.runs_with_key == (file["key_bits/aopp_scan"] > 0).sum()
    )


def test_a_range_is_even_or_even_in_its_logarithm():
    u = (np.arange(3000) + 0.5) / 3000
    assert np.bincount([making.Range(1, 3, log=False, whole=True).at(x) for x in u]).tolist() == [0, 1000, 1000, 1000]
    assert np.log10([making.Range(1, 1000, log=True).at(x) for x in u]) == pytest.approx(3 * u)


SMALL = {"runs": 5, "bins": 20, "vary": VARY}


def same(first, second, runs=5):
    assert list(first) == list(second)
    for name in first:
        np.testing.assert_array_equal(first[name][:runs], second[name], name)


def test_threads_and_the_number_of_runs_change_no_run_and_the_seed_changes_all():
    alone = made("long-haul", **SMALL)
    same(alone, read(snsqkd.ensemble("long-haul", output="threads.h5", threads=3, **SMALL).output))
    same(alone, made("long-haul", **SMALL | {"runs": 2}), 2)
    assert not set(alone["seed"]) & set(made("long-haul", seed=2, **SMALL)["seed"])


def test_a_stopped_job_resumes_with_its_drawn_seed_and_repeats_no_run(monkeypatch):
    link, drawn, draw = snsqkd.load_scenario("long-haul", {"seed": None}), [], making.draw_run

    def stopping(scenario, *rest):
        drawn.append(scenario.seed)
        if len(drawn) == 4:
            raise KeyboardInterrupt
        return draw(scenario, *rest)

    monkeypatch.setattr(making, "draw_run", stopping)
    options = SMALL | {"output": "stopped.h5", "threads": 1}
    with pytest.raises(KeyboardInterrupt):
        snsqkd.ensemble(link, **options)
    assert not Path("stopped.h5").exists() and "resume=True" in refusal(snsqkd.ensemble, link, **options)
    assert "other settings" in refusal(snsqkd.ensemble, link, resume=True, **options | {"bins": 21})
    seed = snsqkd.ensemble(link, resume=True, **options).scenario.seed
    assert (len(drawn), len(set(drawn)), [path.name for path in Path().iterdir()]) == (6, 5, ["stopped.h5"])
    same(made(link, seed=seed, **SMALL), read("stopped.h5"))


def test_parquet_holds_the_same_with_nulls_for_what_is_not_known(monkeypatch):
    monkeypatch.setattr(making, "_BATCH_BINS", 40)
    link = snsqkd.load_scenario("bb84", {"phase_levels": 16, "name": "=1+1 <b>é"})  # it has no key to judge
    file = made(link, **SMALL)
    summary = snsqkd.ensemble(link, output="runs.parquet", **SMALL)
    table, frame = pl.read_parquet("runs.parquet"), pd.read_parquet("runs.parquet")
    assert table["run"].to_list() == np.repeat(range(5), 20).tolist() and table["bin"].to_list() == [*range(20)] * 5
    file = {
        "/".join(map(str, [path, *entry])): values[..., *entry]
        for path, values in file.items()
        for entry in np.ndindex(values.shape[2:])
    }
    for path, values in file.items():
        name = "scenario" if path == "scenarios" else path.replace("/", ".")
        wanted = values.ravel() if values.ndim == 2 else np.repeat(values, 20)
        np.testing.assert_array_equal(frame[name].to_numpy().astype(values.dtype), wanted, name)
        assert table[name].null_count() == pd.isna(wanted).sum()
    assert table["key_holds"].null_count() == 100 and table.width == len(file) + 2
    types = [table.schema[name] for name in ("key_holds", "holds", "counts.raw_bits", "truth.secret_bits", "seed")]
    assert types == [pl.Boolean, pl.Boolean, pl.Int64, pl.Float64, pl.Int64] and frame.holds.dtype == bool
    assert json.loads(table["scenario"][99])["name"] == link.name
    runs = summary.to_frame()
    pd.testing.assert_frame_equal(runs, replace(summary, output="runs.h5", format="hdf5").to_frame())
    assert runs["truth.untagged_bits"].tolist() == file["truth/untagged_bits"].tolist()
    assert runs.holds.tolist() == (file["holds"] == 1).tolist() and runs.key_holds.isna().all()
    assert runs.broken_assumptions.str.contains("phase_levels").all()
    assert "For the key: 0 held, 0 failed, 5 not known. Assumptions not met: " in repr(summary)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "runs is 0, but it must be a whole number from 1"),
        ({"bins": 2.5}, "bins is 2.5"),
        ({"runs": 10**6, "bins": 10**5}, "GB of disk"),
        ({"output": "runs.csv"}, "End its name in .h5"),
        ({"vary": {"charlie.dead_time_windows": (10**6, 10**7)}}, "With charlie.dead_time_windows"),
        ({"vary": {"charlie.afterpulse_probability": (0, 0.1)}}, "With charlie.afterpulse_probability"),
        ({"vary": {"windows": (10, 1e9)}}, "the run has only 10 windows"),
        ({"vary": {"alice.lenght_km": (1, 2)}}, "Did you mean length_km?"),
        ({"vary": {"alice.p_z": (0.5, 60)}}, "at the high end of vary, alice.p_z = 60"),
        ({"vary": {"alice.mu_1": (0.1, 0.5), "alice.mu_2": (0.11, 0.51)}}, "in run "),
        ({"vary": {"distance_km": (500, 400)}}, "Swap the two"),
        ({"vary": {"distance_km": (0, 400, "log")}}, "no logarithm"),
        ({"vary": {"distance_km": (1, 2, 3)}}, "takes (low, high)"),
        ({"vary": {"distance_km": 400}}, "takes (low, high)"),
        ({"vary": {"distance_km": (1, np.inf)}}, "finite"),
        ({"vary": {"seed": (1, 9)}}, "of its own already"),
        ({"vary": ["distance_km=1:2"]}, "must be a dict"),
    ],
)
def test_bad_input_is_refused_before_any_work(options, message):
    assert message in refusal(snsqkd.ensemble, **{"scenario": "long-haul", "output": "runs.h5"} | options)
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_the_command():
    vary = ["--vary", "distance_km=400:500", "--vary", "both.drift.0.amplitude=0:0.1", "--vary=windows=1e12:1e14:log"]
    command = ["ensemble", "long-haul", "--runs", "5", "--bins", "2e1", *vary, "-o", "shell.h5"]
    summary = json.loads(cli(*command, "--json").stdout)
    assert (summary["kind"], summary["runs"], summary["bytes"]) == ("ensemble", 5, Path("shell.h5").stat().st_size)
    same(made("long-haul", **SMALL), read("shell.h5"))
    assert "--force" in cli(*command, status=2).stderr
    assert "assumption is not met (tolerance)" in cli(*command, "--force").stdout
    assert "KEY=LOW:HIGH" in cli(*command, "--vary", "tolerance=0.1", status=2).stderr
    assert "is an ensemble" in cli("analyze", "shell.h5", status=2).stderr


@pytest.mark.slow
def test_the_example_detects_drift_in_runs_that_it_never_saw():
    assert runpy.run_path(str(ROOT / "examples/train_drift_detector.py"))["main"](runs=30) > 0.9


def test_all_that_draw_from_the_table_of_outcomes_name_the_same_approximations():
    link = snsqkd.load_scenario("tracked-link", {"charlie.dead_time_windows": 5})
    notes = snsqkd.rate(link).approximations
    assert len(notes) == 2
    assert list(snsqkd.ensemble(link, output="runs.h5", runs=1, bins=2).approximations) == notes
    assert snsqkd.validate(link, trials=4, eve=lambda index, seen: {}, rounds=2).approximations == notes
