"""A lab's units, the shorthands, and the names that papers use."""

import pickle
import tomllib
from pathlib import Path

import pytest

import snsqkd
from snsqkd import load_scenario
from snsqkd.scenarios.loading.overrides import parse_assignments
from support import refusal

TYPED = {"clock_hz": 1.25e9, "duration_s": 28800, "charlie.dark_count_hz": [10, 25]}


@pytest.fixture
def lab():
    return load_scenario("long-haul", TYPED)


def test_a_duration_and_counts_per_second_become_windows_and_a_dark_count(lab):
    plain = load_scenario("long-haul", {"clock_hz": 1.25e9, "windows": 3.6e13, "charlie.dark_count": [8e-9, 2e-8]})
    assert lab == plain and hash(lab) == hash(plain) and lab.to_dict() == plain.to_dict()
    assert load_scenario(lab, {"charlie.dark_count_hz": 5}).charlie.dark_count == 4e-9
    assert load_scenario(lab, {"duration_s": 0.3, "clock_hz": 1e9 / 3}).windows == 10**8


def test_a_new_clock_keeps_what_was_typed(lab):
    faster = load_scenario(pickle.loads(pickle.dumps(lab)), {"clock_hz": 2.5e9})
    assert (faster.windows, faster.charlie.dark_count) == (7.2e13, (4e-9, 1e-8))
    assert load_scenario(load_scenario(lab, {"windows": 100}), {"clock_hz": 5e9}).windows == 100
    assert load_scenario(lab.model_copy(update={"windows": 7})).windows == 7
    point = snsqkd.sweep(lab, over="clock_hz", values=[2.5e9], methods="aopp").curves[0].points[0]
    assert point.key_rate == snsqkd.rate(faster).key_rate.aopp > 0


def test_a_dead_time_in_seconds_counts_the_windows_that_pass(lab):
    assert load_scenario(lab, {"charlie.dead_time_s": [48e-9, 72e-9]}).charlie.dead_time_windows == (60, 90)
    frame = {"frame": {"slot_hz": 1e9, "slots": 1000, "signal_slots": 400}, "charlie.dead_time_s": [50e-9, 3.1e-6]}
    assert load_scenario(lab, frame).charlie.dead_time_windows == (50, 3 * 400 + 100)


@pytest.mark.parametrize("command", [snsqkd.optimize, snsqkd.declare])
def test_a_scenario_that_is_written_for_its_owner_keeps_the_units(lab, command):
    link = load_scenario(lab, {"analysis.epsilon": 1e-10, "charlie.dead_time_s": 4e-8, "both.drift": [], "eve": None})
    found = command(link, output="new.toml")
    written = tomllib.loads(Path("new.toml").read_text())
    assert (written["duration_s"], written["analysis"]["epsilon"]) == (28800, 1e-10) and "windows" not in written
    assert (written["charlie"]["dark_count_hz"], written["charlie"]["dead_time_s"]) == ([10, 25], 4e-8)
    assert load_scenario("new.toml") == found.scenario


def test_the_callers_settings_are_left_alone(lab):
    data = lab.to_dict() | {"charlie": {"dark_count_hz": 10}}
    assert load_scenario(data).charlie.dark_count == 8e-9 and data["charlie"] == {"dark_count_hz": 10}


def test_a_file_may_not_give_both_units(lab):
    snsqkd.save_scenario(lab, "link.toml")
    text = Path("link.toml").read_text().replace("[charlie]", "[charlie]\ndark_count_hz = 10")
    Path("link.toml").write_text(f"duration_s = 5\n{text}")
    message = refusal(load_scenario, "link.toml")
    assert "duration_s and windows are both given" in message and "and charlie.dark_count are both given" in message


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (TYPED | {"charlie.dead_time_s": 50}, "50 ns is 50e-9"),
        ({"duration_s": 10}, "duration_s needs clock_hz"),
        ({"charlie.dark_count_hz": 10}, "charlie.dark_count_hz needs clock_hz"),
        (TYPED | {"duration_s": "8 h"}, "duration_s is '8 h', but it must be a number"),
        (TYPED | {"duration_s": 1e-12}, "is 0.00125 windows"),
        (TYPED | {"duration_s": 1e299}, "but a run has 1 to 1e+18"),
        (TYPED | {"charlie.dark_count_hz": 2e9}, "must stay below clock_hz"),
        (TYPED | {"charlie.dark_count_hz": [1, 2, 3]}, "one for each detector"),
        ({"charlie.dark_count": 10}, "use dark_count_hz"),
        ({"dark_count_hz": 10}, "It belongs under [charlie]"),
        ({"duration": 10}, "Did you mean duration_s?"),
        ({"windows": None}, "or duration_s and clock_hz"),
        ({"alice.mu_x": 0.1}, "mu_1 is the weak decoy"),
        ({"alice.mu_y": 0.1}, "mu_2 is the strong decoy"),
        ({"bob.mu_0": 0}, "set extinction_db"),
        ({"bob.p_x": 0.1}, "p_1 is p_x / (1 - p_z)"),
        ({"alice.epsilon": 0.27}, "is p_send"),
        ({"analysis.epsilon_p": 1e-9}, "Did you mean epsilon_"),
        ({"both": {"mu_1": 0.1}}, "again under [bob]"),
        ({"loss_db": -1}, "loss_db is -1, but it must be at least 0"),
        ({"alice.extra_loss_db": 9, "loss_db": 4}, "the arms differ by 9 dB"),
    ],
)
def test_a_mistake_gets_one_message(changes, words):
    message = refusal(load_scenario, "long-haul", changes)
    assert words in message and "\n" not in message


@pytest.mark.parametrize(
    ("name", "texts", "arms"),
    [
        ("unequal-arms", ["loss_db=50"], [150, 0, 90, 2]),
        ("unequal-arms", ["loss_db=12"], [55, 0, 0, 1]),
        ("long-haul", ["distance_km=0", "loss_db=67"], [0, 33.5, 0, 33.5]),
        ("long-haul", ["both.loss_db_per_km=0.16", "both.loss_db=32"], [200, 0, 200, 0]),
        ("long-haul", ["both.length_km=0", "bob.loss_db=3"], [0, 0, 0, 3]),
        ("bb84", ["both.length_km=0", "loss_db=10"], [0, 10, 0, 0]),
    ],
)
def test_loss_db_sets_the_length_of_a_fibre_or_else_the_extra_loss(name, texts, arms):
    link = load_scenario(name, parse_assignments(texts))
    assert [value for side in link.sides for value in (side.length_km, side.extra_loss_db)] == pytest.approx(arms)


def test_both_reaches_any_key_of_the_sides():
    changes = {"both.mu_z": 0.4, "both.drift.0.amplitude": 0.01, "both.tolerance.mu_1": 0.02, "bob.p_z": 0.5}
    link = load_scenario("three-intensities", {"both.p_z": 0.8} | changes)
    found = [(s.mu_z, s.mu_2, s.drift[0].amplitude, s.tolerance.mu_1, s.tolerance.mu_z, s.p_z) for s in link.sides]
    assert found == [(0.4, 0.4, 0.01, 0.02, 0.03, 0.8), (0.4, 0.4, 0.01, 0.02, 0.03, 0.5)]
