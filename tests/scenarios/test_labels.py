"""Keys that label runs and curves: none may be undone by another."""

import json

import h5py
import pytest

import snsqkd
from snsqkd.cli.values import for_each_from
from snsqkd.scenarios.loading import checks
from support import bench, refusal

LINK = {"clock_hz": 1e9, "intensities": 3, "both.mu_2": None, "both.tolerance": 0.05}
OVERLAPPING = [
    {"distance_km": (100, 200), "loss_db": (50, 60)},
    {"loss_db": (50, 60), "distance_km": (100, 200)},
    {"loss_db": (50, 60), "alice.loss_db_per_km": (0.16, 0.18)},
    {"alice.loss_db": (20, 30), "both.extra_loss_db": (1, 2)},
    {"distance_km": (100, 200), "bob.length_km": (10, 20)},
    {"alice.length_km": (10, 20), "distance_km": (400, 500)},
    {"alice.mu_z": (0.3, 0.4), "both.mu_z": (0.5, 0.6)},
    {"alice.mu_2": (0.3, 0.4), "alice.mu_z": (0.5, 0.6)},
    {"tolerance": (0.01, 0.02), "bob.tolerance.mu_1": (0.03, 0.04)},
    {"alice.tolerance.mu_1": (0.01, 0.02), "tolerance": (0.03, 0.04)},
    {"windows": (1e10, 2e10), "duration_s": (100, 200)},
    {"duration_s": (100, 200), "windows": (1e10, 2e10)},
    {"charlie.dark_count_hz": (1, 2), "charlie.dark_count": (1e-8, 2e-8)},
]


@pytest.mark.parametrize("ranges", OVERLAPPING, ids=" ".join)
def test_keys_that_overlap_are_refused(ranges, tmp_path):
    link, (first, second) = snsqkd.load_scenario("long-haul", LINK), ranges
    for message in (
        refusal(snsqkd.ensemble, link, output=tmp_path / "runs.h5", vary=ranges),
        refusal(snsqkd.sweep, link, for_each={first: ranges[first]}, over=second, values=ranges[second]),
        refusal(snsqkd.sweep, link, for_each=ranges, over="charlie.misalignment", values=[0.01]),
    ):
        assert f"{first} is to be" in message and f"setting {second}" in message


def test_labels_that_all_hold_are_those_of_the_run(tmp_path):
    ranges = {"alice.loss_db_per_km": (0.18, 0.2), "loss_db": (50, 60), "duration_s": (9, 99), "clock_hz": (1e9, 2e9)}
    snsqkd.ensemble(snsqkd.load_scenario("long-haul", LINK), output=tmp_path / "runs.h5", runs=2, bins=2, vary=ranges)
    with h5py.File(tmp_path / "runs.h5") as file:
        for k, text in enumerate(file["scenarios"]):
            run, label = snsqkd.load_scenario(json.loads(text)), {key: file["varied"][key][k] for key in ranges}
            own = [run.alice.loss_db_per_km, run.alice.loss_db + run.bob.loss_db, run.windows / run.clock_hz]
            assert [*own, run.clock_hz] == pytest.approx(list(label.values()))


def test_a_list_may_be_adjusted_but_not_replaced():
    shapes = [[{"pattern": "ramp", "amplitude": 0.01}], [{"pattern": "constant", "amplitude": 0.01}]]
    options = {"over": "alice.drift.0.amplitude", "values": [0.02], "methods": "aopp"}
    ramp, constant = snsqkd.sweep("long-haul", for_each={"alice.drift": shapes}, **options).curves
    assert ramp.points[0].key_rate != constant.points[0].key_rate
    both = {"alice.drift": shapes, "both.drift": shapes}
    assert "alice.drift is to be" in refusal(snsqkd.sweep, "long-haul", for_each=both, **options)
    assert "also the key" in refusal(snsqkd.sweep, "long-haul", for_each={options["over"]: [0.01]}, **options)


def test_for_each_reads_any_setting():
    texts = ["estimator=paper, joint", "tolerance=0:0.02:0.01,0.05", "eve.photon_pass=[1],[1,0]", "a=true,none"]
    values = [["paper", "joint"], [0, 0.01, 0.02, 0.05], [[1], [1, 0]], [True, None]]
    assert list(for_each_from("--for-each", texts).values()) == values
    for wrong in (["tolerance"], ["=1"], ["a=1,,2"], ["a=[1"], ["a=1", "a=2"], ["a=1:2"]):
        assert "--for-each" in refusal(for_each_from, "--for-each", wrong)


def test_a_typo_in_a_rule_is_loud_even_beside_other_mistakes(monkeypatch):
    message = refusal(bench, alice__p_z=7, bob__mu_1=9, alice__mu_1="weak")
    assert all(f"{key} is" in message for key in ("alice.p_z", "bob.mu_1", "alice.mu_1"))
    monkeypatch.setattr(checks, "_slices", lambda scenario: [scenario.analysis.slice_width])
    for changes in ({}, {"alice__p_z": 7}):
        with pytest.raises(AttributeError, match="slice_width"):
            bench(**changes)


def test_a_sweep_over_functions_can_be_saved(tmp_path):
    shapes = [[{"pattern": "trace", "values": f, "samples": 20}] for f in (lambda x: x / 50, lambda x: -x / 50)]
    options = {"over": "distance_km", "values": [100], "output": tmp_path / "sweep.json"}
    found = snsqkd.sweep("long-haul", for_each={"both.drift": shapes}, **options)
    rising, falling = snsqkd.load_result(options["output"]).curves
    assert rising.changes["both.drift"][0]["values"][-1] == 0.02 == -falling.changes["both.drift"][0]["values"][-1]
    assert "20 in all" in found.to_csv() and rising.points[0].key_rate > falling.points[0].key_rate
