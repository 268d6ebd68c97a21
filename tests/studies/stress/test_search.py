import math

import pytest
from users_bounds import gaussian

import snsqkd
from snsqkd.cli import report
from snsqkd.runs.claims import claim_names
from snsqkd.studies.claims import budgets
from snsqkd.studies.stress import search, settings_search
from snsqkd.studies.stress.attacks import undisturbed
from snsqkd.studies.stress.scoring import confirmed, scorer_of
from snsqkd.studies.validation import tilts
from snsqkd.studies.validation.rare import failure_costs
from support import CALM, agree_with_expected, refusal


def search_only(monkeypatch, claims):
    """Each claim's search has random numbers of its own, so it finds the same without the others."""
    monkeypatch.setattr(search, "budgets", lambda *given: {name: budgets(*given)[name] for name in claims})
    monkeypatch.setattr(search, "worst_measurements", lambda *given: {})  # test_measurements.py has those


@pytest.mark.slow
def test_finds_the_attack_on_an_undisturbed_link_and_writes_it_for_replay(monkeypatch):
    search_only(monkeypatch, claim_names(is_key=False))
    link = snsqkd.load_scenario("gated-attack", CALM)
    found, calm = snsqkd.stress(link, output="finds", threads=1), snsqkd.rate(link)
    assert found.naive.ratio >= 1.055 and 0.975 <= found.robust.ratio < 1
    assert found.naive.failed == found.naive.trials and found.robust.failed == 0
    assert len(found.bounds) == 5 and all(0.8 < finding.ratio < 1 for finding in found.bounds.values())
    for name, finding in (("robust", found.robust), ("naive", found.naive)):
        result = snsqkd.rate(f"finds/{name}.toml")
        ratios = {
            "robust": result.bounds.untagged_bits / result.truth.untagged_bits,
            "naive": result.naive.untagged_bits / result.truth.single_photon_bits,
        }
        assert finding.ratio == pytest.approx(ratios[name]) == pytest.approx(finding.sampled_ratio, rel=1e-3)
        assert abs(result.counts.raw_bits / calm.counts.raw_bits - 1) <= 0.25
        assert result.key_rate.aopp > 0 and not result.broken_assumptions
    replayed = snsqkd.run("finds/naive.toml")
    assert replayed.holds and not replayed.naive.holds
    assert "truth.untagged_bits" in agree_with_expected(replayed.to_dict(), snsqkd.rate("finds/naive.toml").to_dict())
    squares = {ratio.amplitude: ratio for ratio in found.patterns if ratio.pattern == "square"}
    assert squares[0.05].single_photon < 1 < squares[0.1].single_photon
    assert "Worst cases" in report("finds", output="page.html").read_text(encoding="utf-8")


def test_catches_a_users_unsound_bound(monkeypatch):
    monkeypatch.setattr(search, "_GENERATIONS", 5)

    def trusting(counts, settings):
        return {"untagged_bits": 0.64 * counts.raw_bits}

    trusting.vectorized = True
    found = snsqkd.stress("bb84", bound=trusting, threads=1)
    assert found.robust.ratio > 1 and found.holds is False
    assert (found.bound, found.own_claims) == ("trusting", ["untagged_bits", "secret_bits"])


def test_a_link_without_a_key_is_refused():
    assert "no key" in refusal(snsqkd.stress, "noisy-bench")


@pytest.mark.slow
def test_finds_how_much_undeclared_drift_and_what_patterning_break_the_paper(monkeypatch):
    monkeypatch.setattr(search, "_GENERATIONS", 30)
    search_only(monkeypatch, ["untagged_bits", "naive", "secret_bits", "aopp_secret_bits", "naive_aopp_secret_bits"])
    found = snsqkd.stress("overclaimed-key", patterning=True, output="finds", threads=1)
    assert [finding.ratio < 1 for finding in found.key.values()] == [True, True]
    assert found.naive_key["aopp_secret_bits"].ratio > 1
    least = found.undeclared_drift["aopp_secret_bits"]
    result = snsqkd.rate("finds/undeclared_aopp_secret_bits.toml")
    assert 0 < least.excess < 0.02 < least.amplitude <= 0.02 + least.excess + 1e-12
    assert result.key_holds is False and result.key_bits.aopp_scan > 0 and "tolerance" in result.broken_assumptions
    result, finding = snsqkd.rate("finds/patterning_untagged_bits.toml"), found.patterning["untagged_bits"]
    assert 1 < finding.ratio == pytest.approx(result.bounds.untagged_bits / result.truth.untagged_bits)
    assert result.outliers.true == 0 and finding.look_ahead_cost > 0


SHORT_RUN = {"windows": 5e9, "tolerance": 0.02, "analysis.failure_probability": 1e-10}


def test_the_search_for_failures_takes_a_gaussian_bound_past_its_budget():
    """A plain attack gives 3.4e-11: only single photons pass, with a gain of 0.55. On average the bound holds well."""
    link = undisturbed(snsqkd.load_scenario("saturating-attack", SHORT_RUN))
    scorer = scorer_of(link, gaussian, 0.25)[0]._replace(target="phase_error_rate", objective="failure")
    best = search._search((scorer, "constant"))
    found = confirmed(scorer, best.scenario, "constant", 9e-10)
    assert found.ratio < 0.9 and found.rare.trusted and found.interval[0] > found.budget
    assert abs(found.raw_bits_ratio - 1) < 0.25


def test_the_quick_measure_of_rarity_is_that_of_a_poisson_tail():
    link = snsqkd.load_scenario("saturating-attack", SHORT_RUN)
    expected = snsqkd.rate(link)
    mean, edge = expected.counts.x_errors, expected.counts.x_errors / 2

    def bound(counts, settings):
        return {"untagged_bits": expected.truth.untagged_bits + 1e5 * (edge - counts.x_errors)}

    bound.vectorized = True
    (cost,) = failure_costs(tilts.TestedClaim.on(link, "untagged_bits", bound))
    assert cost == pytest.approx(edge * math.log(edge / mean) + mean - edge, rel=0.02)


@pytest.mark.slow
def test_the_settings_are_searched_too_and_each_find_has_a_probability(monkeypatch):
    monkeypatch.setattr(search, "_GENERATIONS", 4)
    monkeypatch.setattr(settings_search, "_GENERATIONS", 3)
    link = snsqkd.load_scenario("bb84", {"analysis.failure_probability": 1e-10})
    clicks = snsqkd.rate(link).counts.heralded["00"] / link.charlie.dark_counts[0]

    def bound(counts, settings):
        return {"untagged_bits": counts.raw_bits * (0.1 + (counts.heralded["00"] == 0))}

    bound.vectorized = True
    vary = {"charlie.dark_count": (12 / clicks, 60 / clicks, "log")}
    found = snsqkd.stress(link, bound=bound, budget=1e-9, objective="failure", vary=vary, output="finds")
    assert found.robust.settings == pytest.approx({"charlie.dark_count": 12 / clicks})
    assert found.robust.probability == pytest.approx(math.exp(-12), rel=0.05)
    assert found.holds is False and found.robust.ratio < 1 and found.robust.failed < 3
    assert snsqkd.load_scenario("finds/robust.toml").charlie.dark_count == pytest.approx(12 / clicks)
    assert found.to_frame().probability[0] == found.robust.probability
    assert "Settings of each find" in report("finds", output="page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"objective": "failures"}, "Did you mean failure"),
        ({"vary": {"analysis.failure_probability": (1e-9, 1e-3)}}, "changes the budgets"),
        ({"vary": {"eve.photon_pass.0": (0.5, 0.9)}}, "part of the attack"),
        ({"vary": {"both.p_z": (0.5, 1.5)}}, "1.5"),
        ({"vary": {"distance_km": (100, 200), "loss_db": (50, 60)}}, "overlap"),
        ({"budget": 1e-9}, "your own bounds"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(options, words):
    assert words in refusal(snsqkd.stress, "saturating-attack", **options)
