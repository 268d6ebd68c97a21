"""`stress` searches Eve's measurements too, on the link as it is and in an endless run."""

from dataclasses import replace

import pytest
from users_bounds import gaussian

import snsqkd
from snsqkd.reports.sources import saved_record
from snsqkd.reports.views import headline
from snsqkd.studies.stress import measurements, search
from snsqkd.studies.stress.attacks import undisturbed
from snsqkd.studies.stress.scoring import scorer_of
from support import ROOT

LINK = undisturbed(snsqkd.load_scenario("long-haul"))


def searched(monkeypatch, name, bound, is_endless):
    monkeypatch.setattr(measurements, "claim_names", lambda naive: [name])
    return measurements.worst_measurements(scorer_of(LINK, bound, 0.25)[0], {name: 1e-9}, is_endless)


def test_the_papers_bound_is_tight_in_an_endless_run_and_eve_hides_in_this_one(monkeypatch):
    here, endless = (searched(monkeypatch, "untagged_bits", None, own)["untagged_bits"] for own in (False, True))
    assert 0.999 < endless.ratio < 1 and endless.scenario.windows == 10**18 and endless.failed == 0
    replayed, calm = snsqkd.rate(here.scenario), snsqkd.rate(LINK)
    assert here.ratio == pytest.approx(replayed.bounds.untagged_bits / replayed.truth.untagged_bits)
    assert calm.bounds.untagged_bits / calm.truth.untagged_bits + 0.02 < here.ratio < 1
    assert abs(replayed.counts.raw_bits / calm.counts.raw_bits - 1) <= 0.25 and replayed.key_rate.aopp > 0
    assert replayed.scenario.eve.measurement and not replayed.broken_assumptions


def test_a_function_that_raises_in_an_endless_run_loses_only_that_search(monkeypatch, caplog):
    def bound(counts, settings):
        assert settings.windows < 1e15
        return {"untagged_bits": 1}

    assert searched(monkeypatch, "untagged_bits", bound, True) == {}
    assert "could not be searched in an endless run" in caplog.text


@pytest.mark.parametrize(
    ("group", "words"), [("measurement", "under another measurement"), ("endless", "in an endless run, though not")]
)
def test_the_two_searches_are_reported_apart(group, words):
    saved = saved_record(ROOT / "tests/fixtures/first-stress.json")
    assert "other measurements, an endless run" in headline(saved)
    attack = snsqkd.load_scenario(ROOT / "tests/reference/measured-attack.toml")
    found = replace(saved, **{group: {"untagged_bits": replace(saved.robust, ratio=1.01, scenario=attack)}})
    assert found.holds is False and f"FAILS {words}" in headline(found)
    assert list(found.to_frame().query("ratio == 1.01").search) == [group]


@pytest.mark.slow
def test_a_mistake_that_the_statistical_margin_hides_is_found_and_replayed(monkeypatch):
    def greedy(counts, settings):
        return {"untagged_bits": 1.002 * gaussian(counts, settings)["untagged_bits"]}

    greedy.vectorized = True
    monkeypatch.setattr(search, "_GENERATIONS", 3)
    monkeypatch.setattr(search, "_ROUNDS", 0)
    found = snsqkd.stress("long-haul", bound=greedy, output="finds")
    worst = found.endless["untagged_bits"]
    assert worst.ratio == pytest.approx(1.002, abs=3e-4) and found.measurement["untagged_bits"].ratio < 1
    assert found.holds is False and "FAILS in an endless run" in headline(found)
    replayed = snsqkd.rate("finds/endless_untagged_bits.toml", bound=greedy)
    assert replayed.bounds.untagged_bits / replayed.truth.untagged_bits == pytest.approx(worst.ratio)
    assert snsqkd.load_result("finds") == found
    assert "Worst measurements in an endless run" in snsqkd.report("finds", output="page.html").read_text("utf-8")
