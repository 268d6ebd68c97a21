"""Walks and their seeds, and the drift that a scenario reports."""

import numpy as np
import pytest

import snsqkd
from support import bench, columns, refusal

WALK = {"pattern": "walk", "amplitude": 0.5}
KNOTS = np.arange(1000) * 1000


def walking(alice, bob, **changes):
    return bench(windows=10**6, alice__drift=[WALK | alice], bob__drift=[WALK | bob], **changes)


def steps(link, side):
    return np.diff(link.drift(KNOTS)[f"{side}.mu_z"])


def test_a_walk_with_a_number_is_the_one_that_it_always_was():
    free = np.cumsum(np.random.RandomState(7).normal(0, 0.1, 20))
    for seed in (1, 2):
        assert walking({"seed": 7}, {}, seed=seed).drift(KNOTS[1:21])["alice.mu_1"] == pytest.approx(0.5 * free)


def test_walks_follow_the_seed_of_the_run_and_are_independent():
    first, again, second = (walking({"seed": "run"}, {"seed": "run"}, seed=seed) for seed in (1, 1, 2))
    assert (steps(first, "alice") == steps(again, "alice")).all()
    found = np.corrcoef([steps(link, side) for link in (first, second) for side in ("alice", "bob")])
    assert np.abs(found - np.eye(4)).max() < 5 / np.sqrt(999)
    assert first.drift(5000)["alice.mu_1"] == pytest.approx(0.0344108611)  # stored files depend on it


def test_the_events_follow_such_a_walk_from_a_drawn_seed(monkeypatch):
    monkeypatch.setattr("secrets.randbits", lambda _: 1)
    link = walking({"seed": "run", "steps": 20, "step_size": 1}, {}, seed=None)
    stored = snsqkd.run(link, output="run.h5").scenario
    assert stored.alice.drift[0].seed == "run" and snsqkd.analyze("run.h5").scenario == stored
    rows = columns("run.h5")
    window = rows["window"][(rows["alice_choice"] == 4) & (rows["bob_choice"] == 3)]
    labels = stored.drift(np.arange(10**6).reshape(50, -1))["alice.mu_z"].mean(axis=1)
    assert np.corrcoef(np.bincount(window.astype(int) // 20_000), labels)[0, 1] > 0.8


def test_without_a_seed_such_a_walk_is_checked_over_its_whole_range():
    assert "has no seed" in refusal(snsqkd.rate, walking({"seed": "run"}, {}, seed=None))
    small = {"seed": "run", "amplitude": 1.5, "step_size": 1e-4}
    assert np.abs(steps(walking(small, {}, seed=1), "alice")).max() < 1e-3
    assert "below zero" in refusal(walking, small, {}, seed=None)
    assert "alice.drift.0.seed is 'Run', but it must be a whole number without quotes, or \"run\"" in refusal(
        walking, {"seed": "Run"}, {}
    )


@pytest.mark.parametrize(
    ("alice", "bob", "warnings"),
    [({}, {}, 1), ({"seed": 0}, {}, 1), ({"seed": 0}, {"seed": 0}, 0), ({"seed": 1}, {}, 0), ({"seed": "run"}, {}, 0)],
)
def test_a_walk_that_is_shared_by_default_gets_one_warning(caplog, alice, bob, warnings):
    link = snsqkd.load_scenario(walking(alice, bob), {"seed": 3})
    assert caplog.text.count("alice.drift.0 and bob.drift.0 are the same random walk") == warnings
    assert (steps(link, "alice") == steps(link, "bob")).all() == (alice.get("seed", 0) == 0)


def test_drift_gives_each_source_at_any_indices():
    square = {"pattern": "square", "amplitude": 0.1, "period": 2, "sources": ["mu_1"]}
    spike = {"pattern": "spikes", "amplitude": 2, "count": 1, "start": 3}
    link = bench(windows=10, alice__drift=[square, spike], eve={"next_pass": [0, 1]})
    found = link.drift([[0, 1], [2.5, 3]])
    assert list(found) == [f"{side}.{source}" for side in ("alice", "bob") for source in ("mu_1", "mu_2", "mu_z")]
    assert found["alice.mu_1"].tolist() == [[0.1, -0.1], [0.1, 1.9]]
    assert found["alice.mu_z"].tolist() == [[0, 0], [0, 2]] and not found["bob.mu_1"].any()
    assert link.drift(3)["alice.mu_2"] == 2 and link.drift(range(10))["alice.mu_2"].sum() == 2
    assert link.drift([])["bob.mu_z"].shape == (0,)


@pytest.mark.parametrize("windows", [[-1], [0, 10**18], [np.nan], "all", [True], [2**53 + 1]])
def test_drift_refuses_what_is_no_window_of_the_run(windows):
    assert refusal(bench(windows=10**18).drift, windows).startswith("windows ")
