"""Declared flaws as users meet them: attacks that break the paper's bounds, messages, costs and a whole key."""

from dataclasses import replace
from pathlib import Path

import pytest
from joint_links import JOINT, SINGLET

import snsqkd
from snsqkd.analysis.joint.flaws import phases
from snsqkd.reports.views import view_of
from snsqkd.studies.design.optimizing import best_result
from snsqkd.studies.design.paper import paper_link
from snsqkd.studies.design.search_space import settings_of

PAPER = {"analysis.estimator": "paper"}
DECLARED = {"both.patterning_tolerance": [0.0401]}


def leak(decibels):
    return {"both.extinction_db": decibels, "both.least_extinction_db": decibels}


def memory(*factors):
    return {"both.patterning_tolerance": list(factors)}


def looking_ahead(photons):
    """Eve waits for this many photons in the next pair, and makes good the clicks as far as a lossless fibre can."""
    link = snsqkd.load_scenario("look-ahead", DECLARED | {"distance_km": 400, "charlie.dark_count": 0})
    filters = ({"eve.next_pass": [1]}, {"eve.next_pass": [0] * photons + [1]})
    usual, left = (snsqkd.rate(link, changes=own).counts.raw_bits for own in filters)
    gain = {"eve.gain": [{"pattern": "constant", "amplitude": min(usual / left, 1e4) - 1}], "charlie.dark_count": 1e-8}
    return snsqkd.load_scenario(link, filters[1] | gain)


def leaking():
    changes = {"eve.photon_pass": [1, 0], "windows": 1e15, "analysis.failure_probability": 1e-10}
    return snsqkd.load_scenario("saturating-attack", leak(30) | changes)


def holds_for_ours(link):
    results = [snsqkd.rate(link, changes=own) for own in (JOINT, SINGLET)]
    return all(r.holds and r.key_holds and r.key_bits.aopp > 0 and not r.broken_assumptions for r in results)


@pytest.mark.parametrize("photons", range(2, 7))
def test_a_look_ahead_breaks_the_papers_untagged_bits_and_not_ours(photons):
    link = looking_ahead(photons)
    assert snsqkd.rate(link).margins["untagged_bits"] < -0.01 and holds_for_ours(link)


def test_a_leak_breaks_the_papers_phase_errors_and_key_and_not_ours():
    paper = snsqkd.rate(leaking())
    assert paper.margins["phase_error_rate"] == pytest.approx(-0.19, abs=0.01) and paper.key_holds is False
    assert holds_for_ours(leaking())
    assert snsqkd.rate(leaking(), changes=SINGLET | {"both.least_extinction_db": None}).holds is False


@pytest.mark.slow
@pytest.mark.parametrize(
    ("attack", "windows", "claim"),
    [(lambda: looking_ahead(6), 1e12, "untagged_bits"), (leaking, 1e11, "phase_error_rate")],
)
def test_the_same_in_trials_that_favour_a_failure(attack, windows, claim):
    """The runs are short, so that our likeliest failure is near enough for the sample to be trusted."""
    link = snsqkd.load_scenario(attack(), {"windows": windows})
    paper = snsqkd.validate(link, trials=400, seed=1, threads=1).failures[claim]
    ours = snsqkd.validate(link, changes=SINGLET, trials=2048, rare=True, seed=1, threads=1).failures
    assert paper.interval[0] > 0.01 and ours["phase_error_rate"].rare.trusted
    assert all(found.probability <= found.budget for name, found in ours.items() if "naive" not in name)


@pytest.mark.parametrize(
    ("name", "changes", "key", "remedy"),
    [
        ("look-ahead", SINGLET, "bob.patterning", "set bob.patterning_tolerance = [0.0401]"),
        ("look-ahead", JOINT | memory(0.04, 0.01), "alice.patterning", "alice.patterning_tolerance = [0.0401, 0.01]"),
        ("look-ahead", {}, "bob.patterning", '= [0.0401] and analysis.estimator = "joint" or "singlet"'),
        ("field-link", memory(0.005), "bob.patterning", "= [0.00509]"),  # the drift makes the ratio larger
        ("field-link", {"bob.extinction_db": 34.5}, "bob.extinction_db", "set bob.least_extinction_db = 34.5"),
        ("field-link", {"bob.least_extinction_db": None}, "bob.extinction_db", "set bob.least_extinction_db = 35"),
        ("field-link", PAPER, "phase_levels", 'set analysis.estimator = "joint" or "singlet"'),
        ("long-haul", {"bob.least_extinction_db": 40}, "bob.extinction_db", 'set analysis.estimator = "joint"'),
        ("long-haul", {"bob.patterning_tolerance": 0.01}, "bob.patterning", 'set analysis.estimator = "joint"'),
    ],
)
def test_a_flaw_that_is_not_covered_is_named_with_its_remedy(name, changes, key, remedy):
    assert remedy in snsqkd.rate(name, changes=changes).broken_assumptions[key]


def test_the_declaration_that_the_message_gives_is_enough():
    assert not snsqkd.rate("field-link", changes=memory(0.00509)).broken_assumptions


def test_a_window_that_any_earlier_choice_would_take_outside_is_an_outlier():
    rare_step = {"alice.patterning": [{"after": "mu_2", "amplitude": 0.03}], "analysis.outlier_windows": 1e11}
    link = snsqkd.load_scenario("look-ahead", DECLARED | rare_step)
    assert "tolerance" not in snsqkd.rate(link).broken_assumptions  # 2e10 windows really are outside
    assert "10,000,000,000,000 windows" in snsqkd.rate(link, changes=SINGLET).broken_assumptions["tolerance"]


def test_the_bounds_see_the_declarations_and_not_the_true_flaws():
    result = snsqkd.rate("field-link")
    flawless = {"both.extinction_db": None, "both.patterning": [], "both.drift": []}
    assert snsqkd.analyze(result.counts, scenario="field-link", changes=flawless).secret == result.secret


def test_each_flaw_costs_what_taking_its_declaration_away_gains():
    result = snsqkd.rate("field-link", changes={"analysis.outlier_windows": 1e5})
    assert 0 < result.flaw_costs.pop("phase_levels") < 1e-3
    assert (
        f"patterning_tolerance {result.flaw_costs['patterning_tolerance']:.1%}" in view_of(result).tables[1].notes[-1]
    )
    for name, share in result.flaw_costs.items():
        away = {f"{'analysis' if name == 'outlier_windows' else 'both'}.{name}": None}
        without = snsqkd.analyze(result.counts, scenario=result.scenario, changes=away)
        assert 0.03 < share == pytest.approx(1 - result.key_bits.aopp / without.key_bits.aopp)
    assert len(result.flaw_costs) == 3 and snsqkd.rate("long-haul", changes=SINGLET).flaw_costs == {}
    assert set(snsqkd.rate("field-link", changes={"windows": 1e9}).flaw_costs.values()) == {None}


def test_a_leak_as_bright_as_the_weak_decoy_gives_no_bound_and_says_why():
    result = snsqkd.rate("field-link", changes={"bob.least_extinction_db": 9})
    assert result.bounds.untagged_bits is None and "leak condition: Bob's vacuum" in result.no_key["aopp"]


@pytest.mark.parametrize("own", [JOINT, SINGLET])
def test_declared_outliers_and_decoys_after_correction_hold_and_beat_the_paper(own):
    for name in ("declared-outliers", "li-2025"):
        paper, ours = snsqkd.rate(name), snsqkd.rate(name, changes=own)
        assert ours.holds and ours.key_holds and not ours.broken_assumptions
        assert ours.secret.aopp > 0.99 * paper.secret.aopp_scan
    spent = snsqkd.rate("declared-outliers", changes=own | {"analysis.outlier_failure_probability": 1e-6})
    assert spent.failure_budget.bounds["untagged_bits"] == pytest.approx(1e-6 + 5e-10)


# Each flaw, its number of phases, and its share of the key at 200, 350 and 450 km by an independent calculation.
SHARES = [
    (leak(40), None, (0.960, 0.965, 0.963)),
    (leak(30), None, (0.735, 0.735, 0.697)),
    ({}, 16, (1.000, 1.000, 1.000)),
    ({}, 12, (0.999, 0.997, 0.989)),
    ({}, 8, (0.889, 0.731, 0.507)),
    (memory(0.002), None, (0.937, 0.902, 0.830)),
    (memory(0.01), None, (0.789, 0.720, 0.561)),
    (memory(0.04), None, (0.436, 0.324, 0.070)),
    (memory(0.01, 0.005, 0.002), None, (0.756, 0.668, 0.479)),
    ({"analysis.outlier_windows": 1e5}, None, (0.999, 0.989, 0.904)),
    (leak(35) | memory(0.005), 16, (0.778, 0.737, 0.625)),
]


@pytest.mark.slow
@pytest.mark.parametrize(("column", "km"), list(enumerate([200, 350, 450])))
def test_optimised_keys_reach_the_shares_of_an_independent_calculation(monkeypatch, column, km):
    """That calculation paid for the phases in the bound alone, and kept the counts of continuous ones."""
    link = snsqkd.load_scenario(paper_link(0), SINGLET | {"distance_km": km, "windows": 1e13, "tolerance": 0.02})
    flawless, rule = snsqkd.optimize(link), phases.cover
    for changes, levels, shares in SHARES:
        monkeypatch.setattr(phases, "cover", lambda g, s, t, levels=levels: rule(g, replace(s, phase_levels=levels), t))
        found = best_result(
            snsqkd.load_scenario(link, changes), "aopp", (), False, False, [settings_of(flawless.scenario)]
        )
        assert 0.99 * shares[column] < found.key_rate.aopp / flawless.key_rate.aopp < 1 + 1e-6, (changes, levels)
        assert found.holds and found.key_holds


@pytest.mark.slow
def test_a_shortened_field_link_goes_from_its_best_settings_to_two_equal_keys():
    best = snsqkd.optimize("field-link", changes={"distance_km": 200, "windows": 5e8})
    result = snsqkd.run(best.scenario, output="run.h5")
    result.save_certificate("c.json")
    made = snsqkd.distill("run.h5", output="keys")
    assert result.key_holds and not result.broken_assumptions and not made.warnings and made.key_bits > 1000
    assert Path("keys/alice.key").read_bytes() == Path("keys/bob.key").read_bytes()
    proven = dict(line.split(" is at least ") for line in snsqkd.check_certificate("c.json") if "at least" in line)
    assert float(proven["aopp_secret_bits"]) == pytest.approx(made.secret, rel=1e-5)
