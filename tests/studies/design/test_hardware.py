"""Optimising a link that is given by its hardware alone."""

import logging
import math
import tomllib
from pathlib import Path

import pytest

import snsqkd
from snsqkd.reports.views import view_of
from snsqkd.scenarios.loading.overrides import parse_assignments
from snsqkd.studies.design.optimizing import short_settings
from support import cli, refusal

TEXT = """clock_hz = 1.25e9
duration_s = 28800
[alice]
extra_loss_db = 45
tolerance = 0.02
[bob]
extra_loss_db = 45
tolerance = 0.02
[charlie]
efficiency = 0.8
dark_count_hz = 10
misalignment = 0.04
"""


@pytest.fixture
def lab():
    return tomllib.loads(TEXT)


def test_one_command_gives_settings_and_a_key():
    Path("lab.toml").write_text(TEXT)
    done = cli("optimize", "lab.toml", "-o", "best.toml")
    found = snsqkd.rate("best.toml")
    assert found.key_bits_per_second.aopp_scan == pytest.approx(215, rel=0.02)
    assert "90 dB" in done.stdout and "0 km" not in done.stdout and f"{found.key_bits.aopp_scan:,.0f}" in done.stdout
    assert "The key claims no more secret bits than exist" in " ".join(done.stdout.split())
    assert "No real link" not in done.stdout + done.stderr


def test_printed_settings_are_accepted_and_give_the_key(lab):
    found = snsqkd.optimize(lab)
    table = view_of(found).tables[1]
    texts = [
        f"{arm}.{key}={value}" for key, *own in table.rows for arm, value in zip(("alice", "bob"), own, strict=True)
    ]
    texts.append(f"analysis.slice_half_width_rad={table.notes[0].split()[2]}")
    typed = snsqkd.rate(snsqkd.load_scenario(lab, parse_assignments(texts)))
    assert typed.key_rate.aopp_scan == pytest.approx(found.key_rate.aopp_scan, rel=1e-3)
    assert max(len(value.lstrip("0.")) for row in table.rows for value in row[1:]) == 4


def test_rounding_crosses_no_limit():
    edge = {"both.p_1": 0.98766, "both.p_2": 0.0123399, "analysis.slice_half_width_rad": math.pi / 2}
    link = snsqkd.load_scenario("paper-350km", edge)
    short = short_settings(link, "aopp_scan", {"bob.p_2"})
    assert [short[f"alice.{key}"] for key in ("p_1", "p_2")] == [0.9876, 0.01234] and short["bob.p_2"] == 0.0123399
    assert snsqkd.load_scenario(link, short).analysis.slice_half_width_rad == 1.57
    close = snsqkd.load_scenario(link, {"both.mu_1": 0.469996})
    assert short_settings(close, "aopp_scan", ())["alice.mu_1"] == 0.469996


def test_a_flawless_charlie_is_named(lab, caplog):
    with caplog.at_level(logging.WARNING):
        found = snsqkd.optimize(lab | {"charlie": {"efficiency": 0.8}})
    assert found.left_ideal == ["charlie.misalignment", "charlie.dark_count"]
    assert "charlie.misalignment is 0" in caplog.text and "charlie.dark_count is 0" in found._repr_html_()
    swept = snsqkd.sweep(lab | {"charlie": {}}, over="charlie.misalignment", values=[0.04], optimize=True)
    assert swept.left_ideal == ["charlie.dark_count", "charlie.efficiency"] and "is 1" in swept._repr_html_()


def test_what_cannot_be_chosen_is_still_needed(lab):
    assert "bob.mu_z is held by fixed, but it has no value" in refusal(snsqkd.optimize, lab, fixed=["both.mu_z"])
    assert "bob is missing" in refusal(snsqkd.optimize, {key: lab[key] for key in lab if key != "bob"})
    assert "For 60%, write 0.6" in refusal(snsqkd.optimize, lab | {"bob": {"p_z": 60}})
    assert "snsqkd optimize" in refusal(snsqkd.rate, lab)


def test_stand_ins_fit_the_settings_that_are_given_or_swept(lab):
    lab["alice"] |= {"mu_1": 0.6, "p_1": 0.99}
    found = snsqkd.sweep(lab, over="bob.p_1", values=[0.98], optimize=True, fixed=["alice.mu_1", "alice.p_1"])
    settings = found.curves[0].points[0].settings
    assert (settings["alice.mu_1"], settings["alice.p_1"], settings["bob.p_1"]) == (0.6, 0.99, 0.98)


def test_a_sweep_over_the_loss_finds_its_ends_in_decibels(lab):
    link = snsqkd.optimize(lab, method="aopp").scenario
    found = snsqkd.sweep(link, over="loss_db", values=[20, 90, 120], methods="aopp")
    reach = found.curves[0].greatest_distance

    def bits(loss):
        return snsqkd.rate(snsqkd.load_scenario(link, {"both.extra_loss_db": loss / 2})).key_bits.aopp

    assert reach.key_bits == bits(reach.loss_db) > 0 == bits(reach.loss_db + 0.06)
    table = view_of(found).tables[0]
    assert table.title == "Total losses in dB" and table.rows[0][2] == f"{reach.value:.1f}"
