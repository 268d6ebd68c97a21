from dataclasses import replace

import numpy as np
import pytest
from users_bounds import jump

import snsqkd
from snsqkd.reports.sources import saved_record
from snsqkd.reports.views import headline
from snsqkd.studies.claims import ratio_of
from snsqkd.studies.stress.amplitude_scan import pattern_ratio
from snsqkd.studies.stress.attacks import undisturbed
from snsqkd.studies.stress.scoring import scorer_of
from support import ROOT


@pytest.fixture(scope="module")
def saved():
    return saved_record(ROOT / "tests/fixtures/first-stress.json")


def with_find(record, group="bounds", **changes):
    return replace(record, **{group: {"untagged_bits": replace(record.robust, **changes)}})


def test_a_result_of_the_first_release_gets_its_verdict(saved):
    assert saved.holds is True and saved.to_dict()["holds"] is True and saved.naive.holds is False


@pytest.mark.parametrize(
    ("group", "changes", "holds", "words"),
    [
        ("bounds", {"ratio": 1.01}, False, "FAILS inside the tolerance"),
        ("bounds", {"failed": 1200}, False, "FAILS inside the tolerance"),  # though it holds on average
        ("bounds", {"failed": 1200, "budget": 0.5}, True, "withstood"),
        ("bounds", {"ratio": 0.0}, None, "said nothing: untagged bits"),
        ("bounds", {"probability": 1e-8, "interval": (9e-9, 2e-8), "budget": 1e-9}, False, "FAILS inside"),
        ("bounds", {"probability": 1e-9, "interval": (9e-10, 2e-9), "budget": 1e-9}, None, "could not be told"),
        ("bounds", {}, True, "Not searched: rare failures"),
        ("patterning", {"ratio": 1.01}, False, "FAILS with patterning"),
    ],
)
def test_the_headline_and_the_table_show_the_verdict(saved, group, changes, holds, words):
    found = with_find(saved, group, **changes)
    assert found.holds is holds and words in headline(found)
    rows = found.to_frame().query("claim == 'untagged_bits'").holds
    assert (not rows.all()) == (holds is False) and rows.isna().all() == (holds is None)


def test_a_ratio_is_above_one_exactly_when_the_claim_fails():
    smaller, larger = np.array([(1, 2), (2, 1), (1, 0), (0.1, -0.1), (-1, 2), (np.nan, 1), (0, 0)]).T
    assert np.array_equal(ratio_of(smaller, larger) > 1, smaller > larger)


def test_an_impossible_claim_of_a_user_is_a_find_although_its_key_is_withheld():
    link = undisturbed(snsqkd.load_scenario("gated-attack"))
    scorer, calm = scorer_of(link, lambda counts, settings: {"untagged_bits": 2 * counts.raw_bits}, 0.25)
    assert calm.estimate.contradictions and scorer.score(link) > 1
    assert scorer._replace(bound=None).shortfall(calm.estimate) > 0


def test_the_pattern_tables_use_the_users_bound():
    link, task = snsqkd.load_scenario("gated-attack"), ({"pattern": "constant"}, 0.01)
    papers, own = pattern_ratio(link, None, task), pattern_ratio(link, jump, task)
    doubled = pattern_ratio(link, lambda *given: {"untagged_bits": 2 * jump(*given)["untagged_bits"]}, task)
    assert own.naive == papers.naive and own.robust != papers.robust
    assert (doubled.robust, doubled.single_photon, doubled.key) == pytest.approx(
        (2 * own.robust, 2 * own.single_photon, 2 * own.key), rel=0.01
    )
