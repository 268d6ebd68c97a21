"""Several scenarios in one ensemble."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import snsqkd
from support import bench, cli, refusal

NOISE = {"pattern": "noise", "amplitude": 0.02, "steps": 64}
ATTACK = {"eve": {"gain": [{"pattern": "constant", "amplitude": -0.5}]}, "clock_hz": 1e9, "analysis.two_way": True}


def classes():
    return [bench(name="honest", alice__drift=[NOISE]), bench(name="attacked", **ATTACK), bench(name="=calm")]


@pytest.mark.parametrize("output", ["runs.h5", "runs.parquet"])
def test_the_classes_take_turns_and_each_run_is_its_own_class(output):
    options = {"output": output, "runs": 7, "bins": 4, "vary": {"charlie.misalignment": (0.01, 0.02)}}
    made = snsqkd.ensemble(classes(), **options)
    table = made.to_frame()
    assert made.classes == {"honest": 3, "attacked": 2, "=calm": 2} and table.seed.nunique() == 7
    assert table["class"].tolist() == [json.loads(text)["name"] for text in table.scenario]
    assert table["class"].tolist() == (["honest", "attacked", "=calm"] * 3)[:7]
    assert table["key_bits_per_second.aopp"].notna().tolist() == (table["class"] == "attacked").tolist()
    assert snsqkd.ensemble(classes(), resume=True, **options) == made
    assert "settings" in refusal(snsqkd.ensemble, classes()[:2], resume=True, **options)


def test_a_drift_that_a_class_lacks_is_zero_and_noise_is_new_in_each_run():
    snsqkd.ensemble(classes(), output="runs.h5", runs=4, bins=8)
    with h5py.File("runs.h5") as file:
        gain, drift, last = file["drift/alice/gain"][:], file["drift/alice/mu_z"][:], json.loads(file["scenarios"][3])
    assert gain == pytest.approx(np.outer([0, -0.5, 0, 0], np.ones(8)))
    assert not drift[1:3].any() and not np.allclose(drift[0], drift[3])
    replayed = snsqkd.load_scenario(last)
    assert drift[3] == pytest.approx(
        replayed.drift(np.arange(0, replayed.windows, 50))["alice.mu_z"].reshape(8, -1).mean(axis=1), abs=1e-5
    )


def test_files_name_the_classes_when_the_scenarios_do_not():
    for name in ("a", "b"):
        snsqkd.save_scenario(bench(name="copy"), f"{name}.toml")
    done = cli("ensemble", "a.toml", "b.toml", "noisy-bench", "--runs", 3, "--bins", 2, "-o", "runs.h5", "--json")
    assert json.loads(done.stdout)["classes"] == {"a": 1, "b": 1, "noisy-bench": 1}


@pytest.mark.parametrize(
    ("scenarios", "options", "words"),
    [
        (lambda: [], {}, "is empty"),
        (lambda: [bench(), bench()], {}, "needs a name of its own"),
        (lambda: ["long-haul", "long-haul"], {}, "needs a name of its own"),
        (classes, {"runs": 2}, "each of the 3 scenarios needs a run"),
        (classes, {"vary": {"alice.drift.0.amplitude": (0, 0.01)}}, "of class attacked"),
        (lambda: [bench(name="a"), bench(name="b", analysis__vacuum_after_correction=True)], {}, "vacuum_heralded"),
    ],
)
def test_classes_that_do_not_fit_are_refused(scenarios, options, words):
    assert words in refusal(snsqkd.ensemble, scenarios(), output="runs.h5", bins=2, **{"runs": 3} | options)
    assert not list(Path().iterdir())
