"""The one list of a proof's conditions, and what the terminal and the statement make of it."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import snsqkd
from snsqkd.reports.statement import security_statement
from snsqkd.reports.views import view_of
from support import ROOT, refusal

CLOCK = {"clock_hz": 1e10}  # with which long-haul takes 1,000 s
STEADY = CLOCK | {"both.drift": []}


@pytest.fixture(scope="module")
def counts():
    return snsqkd.rate("long-haul", changes=STEADY).counts


def terminal(result):
    return " ".join(note for table in view_of(result).tables for note in table.notes)


def monitor(times, heading="time_s", **keys):
    rows = (f"{time:g},{2 + 0.01 * (-1) ** k}" for k, time in enumerate(times))
    Path("monitor.csv").write_text("\n".join([f"{heading},power_mW", *rows, ""]))
    trace = {"pattern": "trace", "file": "monitor.csv", "reference": 2.0} | keys
    return {key: value for key, value in trace.items() if value is not None}


def analyzed(counts, changes):
    return snsqkd.analyze(counts, scenario="long-haul", changes=STEADY | changes)


def test_a_simulation_meets_what_it_can_show_and_a_lab_only_what_its_counts_show(counts):
    simulated, lab = snsqkd.rate("field-link").conditions, analyzed(counts, {}).conditions
    assert {name for name, state in simulated.items() if state != "met"} == {"no_side_channel", "authentication"}
    assert {"tolerance", "random_choices", "one_pairing", "leak_phase", "guard"} <= set(simulated)
    assert {name: state for name, state in lab.items() if state != "not checked"} == {"counts_fit": "met"}
    assert snsqkd.run("long-haul", engine="tally").conditions["fixed_settings"] == "not checked"


@pytest.mark.parametrize("name", ["look-ahead", "noisy-bench", "overclaimed-key", "field-link", "lab-hardware"])
def test_each_broken_assumption_doubt_and_failure_is_a_condition_that_is_not_met(name):
    result = snsqkd.rate(name, changes={"tolerance": 0} if name == "overclaimed-key" else {})
    wanted = {*result.broken_assumptions, *["counts_fit"] * bool(result.doubts), *["claims_hold"] * result.fails}
    assert {name for name, state in result.conditions.items() if state == "not met"} == wanted
    statement = security_statement(result)
    assert statement.count("(NOT met: ") == len(wanted) and ("composably secure" in statement) == (not wanted)


def test_the_statement_is_of_the_method_that_was_fixed_and_not_of_the_longest_key():
    counts = snsqkd.rate("unequal-arms").counts
    result = snsqkd.analyze(counts, scenario="unequal-arms")
    assert int(result.key_bits.original) == 4_478_460 > result.key_bits.aopp_scan
    assert f"A key of {int(result.key_bits.aopp_scan):,} bits follows" in security_statement(result)
    assert "(AOPP with scan)" in repr(result) and "for planning the next run" in terminal(result)
    original = {"analysis.method": "original"}
    after_pairs = snsqkd.analyze(counts, scenario="unequal-arms", changes=original)
    assert after_pairs.conditions["one_pairing"] == "not met" and "NOT shown" in security_statement(after_pairs)
    unpaired = {name: value for name, value in result.to_dict()["counts"].items() if not re.match("aopp|odd", name)}
    statement = security_statement(snsqkd.analyze(unpaired, scenario="unequal-arms", changes=original))
    assert "A key of 4,478,460 bits" in statement and "composably secure" in statement and "Bob pairs" not in statement


def test_the_terminal_names_the_conditions_in_words():
    shown = terminal(snsqkd.rate("long-haul"))
    assert "not checked: no side channel, authentication. Conditions met: tolerance, Alice's extinction," in shown


def test_a_commands_method_is_the_scenarios():
    declared = snsqkd.declare("unequal-arms", method="original")
    assert declared.scenario.analysis.method == "original" and "(original)" in security_statement(declared)
    assert snsqkd.optimize(declared.scenario, fixed=["mu_1", "mu_2", "p_1", "p_2", "mu_z"]).method == "original"
    assert "Give one of them" in refusal(snsqkd.declare, "bb84", method="aopp", changes={"analysis.method": "original"})
    saved = json.loads((ROOT / "tests/fixtures/distillation-1.json").read_text())
    assert saved["method"] == "aopp" and "method" not in saved["scenario"]["analysis"]
    assert snsqkd.load_result(ROOT / "tests/fixtures/distillation-1.json").result.scenario.analysis.method == "aopp"


def test_on_a_labs_data_the_hint_of_more_key_is_for_the_next_run(counts):
    assert ". That is for the next run" in terminal(analyzed(counts, {}))
    assert "next run" not in terminal(snsqkd.rate("long-haul"))


def test_the_statement_has_a_papers_figures_and_every_condition_of_the_proof():
    result = snsqkd.rate("field-link")
    statement, counts = security_statement(result), result.counts
    for words in (
        "bits is expected from 5e+12 windows of the simulated",
        "450 km (90 dB)",
        "5,000 s",
        f"{int(result.key_bits.aopp_scan) / 5000:.4g} bit/s",
        f"{100 * counts.raw_errors / counts.raw_bits:.3g}% in the raw bits",
        f"{100 * counts.aopp_errors / counts.aopp_bits:.3g}% after AOPP",
        f"{100 * counts.x_errors / counts.heralded['X']:.3g}% in the X windows",
        "discloses at most 1.1 n H(E) bits",
        "fresh random",
        "fixed beforehand",
        "before Charlie's last outcome",
        "the leak has a random phase",
        "(raw_errors) are not estimated",
    ):
        assert words in statement
    assert "duration and its bit/s are not known" in security_statement(snsqkd.rate("long-haul"))


@pytest.mark.parametrize(("heading", "unit"), [("time_s", 1), ("time (ms)", 1e3), ("t [min]", 1 / 60)])
def test_monitors_of_all_six_sources_through_the_run_meet_the_tolerance_at_their_samples(counts, heading, unit):
    result = analyzed(counts, {"both.drift": [monitor(np.arange(0, 1000, 5) * unit, heading)]})
    assert result.conditions["tolerance"] == "met"
    assert "(met: true at the monitors' samples" in security_statement(result)
    result.save("saved.json")
    assert snsqkd.load_result("saved.json").conditions == result.conditions


WHOLE = np.arange(1001)
PAUSED = np.concatenate([WHOLE[:100], WHOLE[900:]])


@pytest.mark.parametrize(
    ("times", "keys", "changes", "why"),
    [
        ([0, 0.001, 0.002, 0.003], {}, {}, "lasts 0.003 s, and the run 1000 s"),
        ([0, 333, 667, 1000], {}, {}, "too few readings, in 100.00%"),
        (WHOLE, {"sources": ["mu_z"]}, {}, "no monitor's log covers alice.mu_1"),
        (WHOLE, {}, {"bob.drift": []}, "no monitor's log covers bob.mu_1"),
        (WHOLE, {"reference": None}, {}, "has no reference"),
        (PAUSED, {}, {}, "pauses, or has too few readings, in 80.10%"),
        (WHOLE, {"time_column": False, "column": "power_mW"}, {}, "not known to span the run"),
        (WHOLE, {}, {"clock_hz": None}, "not known to span the run"),
        (WHOLE, {"period": 1e9}, {}, "not a monitor's log"),
        (WHOLE, {"amplitude": 0}, {}, "not a monitor's log"),
        (WHOLE, {"file": None, "reference": None, "values": [0, 0.01] * 50}, {}, "not a monitor's log"),
    ],
)
def test_less_than_that_leaves_the_tolerance_not_checked(counts, times, keys, changes, why):
    trace = [monitor(times, **keys)]
    result = analyzed(counts, {"alice.drift": trace, "bob.drift": trace} | changes)
    assert result.conditions["tolerance"] == "not checked"
    assert why in security_statement(result) and why in terminal(result)


def test_a_pause_that_is_excluded_does_no_harm_and_a_reading_outside_the_tolerance_does(counts):
    trace = {"both.drift": [monitor(PAUSED)]}
    declared = snsqkd.declare("long-haul", changes=CLOCK | trace).scenario
    assert snsqkd.analyze(snsqkd.rate(declared).counts, scenario=declared).conditions["tolerance"] == "met"
    assert analyzed(counts, {"both.drift": [monitor(WHOLE, reference=2.2)]}).conditions["tolerance"] == "not met"
