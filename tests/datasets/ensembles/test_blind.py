"""Ensembles as exercises: blinding, ranges for one class, Eve's stretches and the announced counts."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import snsqkd
from snsqkd.datasets.ensembles import making
from support import bench, cli, refusal

WAVE = {"pattern": "sine", "amplitude": 0.0123, "period": 4567}
EVE = {"photon_pass": [0.4321, 1], "active": [[250_000, 600_000]]}
VARY = {"drifting/alice.drift.0.amplitude": (0.01, 0.05), "attacked/eve.active.0.0": (0, 5e5), "distance_km": (20, 30)}


def classes():
    own = {"honest": {}, "drifting": {"alice__drift": [WAVE]}, "attacked": {"eve": EVE, "clock_hz": 1e9}}
    return [bench(name=name, windows=1e6, **changes) for name, changes in own.items()]


def entries(path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        return {name: file[name][:] for name in names if isinstance(file[name], h5py.Dataset)}


def blind(name="set", suffix=".h5", **options):
    options = {"runs": 24, "bins": 3, "vary": VARY, "blind": True} | options
    return snsqkd.ensemble(classes(), output=name + suffix, labels=f"{name}-labels{suffix}", **options)


def test_the_two_files_are_a_plain_ensemble_shuffled_and_parted():
    made = blind()
    snsqkd.ensemble(classes(), output="plain.h5", runs=24, bins=3, vary=VARY, seed=made.scenario.seed)
    seen, labels, plain = entries("set.h5"), entries("set-labels.h5"), entries("plain.h5")
    order = [plain["seed"].tolist().index(seed) for seed in labels["seed"]]
    assert sorted(order) == list(range(24)) and (np.array(order) % 3 != np.arange(24) % 3).sum() > 5
    assert seen.keys() | labels.keys() == plain.keys()
    assert {name.partition("/")[0] for name in seen} == {"bins", "counts", "announced", "totals"}
    for name, values in [*seen.items(), *labels.items()]:
        np.testing.assert_array_equal(values, plain[name][order], name)
    assert made.to_frame()["class"].tolist() == [name.decode() for name in labels["class"]]
    assert blind(resume=True) == made
    assert "does not hold the labels" in refusal(
        snsqkd.ensemble, classes(), output="plain.h5", labels="set-labels.h5", blind=True, resume=True
    )


@pytest.mark.parametrize("suffix", [".h5", ".parquet"])
def test_the_first_file_holds_no_secret_and_does_not_follow_from_the_scenarios_seed(suffix, caplog):
    one, two = blind("one", suffix, runs=6), blind("two", suffix, runs=6)
    assert len({one.scenario.seed, two.scenario.seed, classes()[0].seed}) == 3 and not caplog.text
    stored = Path(f"one{suffix}").read_bytes()
    for secret in ("honest", "attacked", "drift", "seed", "photon_pass", "0.0123", "length_km", "clock_hz", "labels"):
        assert secret.encode() not in stored, secret
    assert b"alice.p_z" in stored and str(one.scenario.seed).encode() not in stored
    assert sorted(path.name for path in Path().glob("*one*")) == [f"one-labels{suffix}", f"one{suffix}"]
    assert blind("one", suffix, runs=6, resume=True) == one


def test_a_seed_that_can_be_guessed_and_classes_that_show_are_named(caplog):
    for name in ("one", "two"):
        blind(name, runs=3, seed=7)
    assert Path("one.h5").read_bytes() == Path("two.h5").read_bytes() and "7 can be guessed" in caplog.text
    blind(runs=3, vary={"honest/alice.p_z": (0.4, 0.5)})
    assert "differ in alice.p_z" in caplog.text


def test_a_stopped_job_keeps_its_secret_seed_beside_the_labels(monkeypatch):
    works, drawn = making.draw_run, []

    def stops_once(scenario, bins, varied):
        drawn.append(scenario.seed)
        if len(drawn) == 6:
            raise KeyboardInterrupt
        return works(scenario, bins, varied)

    monkeypatch.setattr(making, "draw_run", stops_once)
    with pytest.raises(KeyboardInterrupt):
        blind(runs=6, threads=1)
    assert [path.name for path in Path().iterdir()] == ["set-labels.h5.partial"]
    assert blind(runs=6, resume=True).to_frame().seed.tolist()[:3] == drawn[3:6]


@pytest.mark.parametrize("output", ["runs.h5", "runs.parquet"])
def test_a_range_for_one_class_leaves_the_others_alone(output):
    table = snsqkd.ensemble(classes(), output=output, runs=9, bins=2, vary=VARY).to_frame()
    links = [snsqkd.load_scenario(json.loads(text)) for text in table.scenario]
    amplitudes = [link.alice.drift[0].amplitude if link.name == "drifting" else np.nan for link in links]
    starts = [link.eve.active[0][0] if link.eve.active else np.nan for link in links]
    np.testing.assert_array_equal(table["varied.drifting.alice.drift.0.amplitude"], amplitudes)
    np.testing.assert_array_equal(table["varied.attacked.eve.active.0.0"], starts)
    assert len(set(amplitudes[1::3])) == len(set(starts[2::3])) == 3 and table["varied.distance_km"].nunique() == 9


@pytest.mark.parametrize("eve", [{"photon_pass": [0.2]}, {"measurement": [{"first": [[[0.3]]], "second": [[[0.1]]]}]}])
def test_each_bin_says_whether_eve_was_there_and_holds_every_announced_count(eve):
    honest = bench(name="honest", windows=1e10, alice__drift=[WAVE | {"period": 5}])
    always = snsqkd.load_scenario(honest, {"name": "always", "eve": eve})
    partly = snsqkd.load_scenario(always, {"name": "partly", "eve.active": [[3e9, 6e9]]})
    for output in ("runs.h5", "runs.parquet"):
        snsqkd.ensemble([honest, always, partly], output=output, runs=3, bins=5)
    file, table = entries("runs.h5"), pd.read_parquet("runs.parquet")
    there = np.array([[0] * 5, [1] * 5, [0, 0.5, 1, 0, 0]])
    assert file["drift/eve/active"] == pytest.approx(there, abs=1e-12)
    rates = [snsqkd.rate(link).counts.announced for link in (honest, always)]
    paths = [name.split("/")[1:] for name in file if name.startswith("announced/")]
    assert len(paths) == 2 * 15 + 2
    for part, *name in paths:
        absent, present = (np.array(getattr(own, part)[name[0]] if name else getattr(own, part)) for own in rates)
        wanted = (np.multiply.outer(1 - there, absent) + np.multiply.outer(there, present)) / 5
        assert (np.abs(file["/".join(["announced", part, *name])] - wanted) <= 5 * np.sqrt(wanted)).all(), (part, name)
        assert wanted.max() > 1e4
    assert (file["announced/clicks/10"].sum(axis=-1) == file["counts/heralded/10"]).all()
    assert (file["announced/fringe_clicks"].sum(axis=2) == file["announced/clicks/11"]).all()
    assert table["announced.fringe_clicks.3.1"].tolist() == file["announced/fringe_clicks"][..., 3, 1].ravel().tolist()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"blind": True}, "go together"),
        ({"labels": "labels.h5"}, "go together"),
        ({"blind": True, "labels": "runs.h5"}, "named twice"),
        ({"blind": True, "labels": "labels.txt"}, "cannot tell the format"),
        ({"vary": {"drifing/distance_km": (1, 2)}}, "Did you mean drifting?"),
        ({"vary": {"honest/distance_km": (1, 2), "distance_km": (3, 4)}}, "one range"),
        ({"vary": {"honest/seed": (1, 2)}}, "a seed has no range"),
        ({"vary": {"analysis.phase_bins": (4, 8)}}, "need the same"),
    ],
)
def test_mistakes_are_refused(options, words):
    assert words in refusal(snsqkd.ensemble, classes(), output="runs.h5", runs=3, bins=2, **options)
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_the_command():
    for link in classes():
        snsqkd.save_scenario(link, f"{link.name}.toml")
    options = "--runs 4 --bins 2 -o set.h5 --blind --labels key.parquet --vary drifting/alice.drift.0.amplitude=0:0.1"
    assert "Hand out only set.h5" in " ".join(
        cli("ensemble", "honest.toml", "drifting.toml", *options.split()).stdout.split()
    )
    assert (
        pd.read_parquet("key.parquet")["totals.raw_bits"][::2].tolist() == entries("set.h5")["totals/raw_bits"].tolist()
    )
