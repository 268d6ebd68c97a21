"""A pass says what was tried, and is never owed to a cut claim or to a wrong interval."""

import math
from pathlib import Path

import mpmath
import pytest

import snsqkd
from snsqkd.reports.views import headline
from snsqkd.studies.validation.summaries import clopper_pearson

HONEST = snsqkd.load_scenario("saturating-attack", {"eve": None})


@pytest.mark.parametrize(
    ("changes", "eve", "words"),
    [
        ({}, None, "No attack was tried"),
        ({"eve.photon_pass": [1, 1]}, None, "No attack was tried"),
        ({"eve.photon_pass": [1, 1, 0]}, None, "Attack tried: photon-number splitting"),
        ({"eve.gain": [{"pattern": "constant", "amplitude": 0.1}]}, None, "a changed transmittance"),
        ({}, lambda round, seen: {}, "the adaptive Eve <lambda> in 2 rounds"),
    ],
)
def test_a_pass_names_its_attack(changes, eve, words):
    link = snsqkd.load_scenario(HONEST, changes)
    found = snsqkd.validate(link, trials=200, threads=1, **{"eve": eve, "rounds": 2} if eve else {})
    assert found.holds and words in headline(found) and "on this link" in headline(found)
    assert bool(found.to_dict()["attacks"]) == ("No attack" not in words)
    if not eve:
        words = words if "No attack" in words else f"Attack tried: {''.join(changes)}."
        assert words in headline(snsqkd.rate(link))
        assert words in headline(snsqkd.sweep(link, over="tolerance", values=[0.0], methods="aopp", threads=1))


def test_a_grid_and_its_page_name_the_attacks_of_all_studies():
    found = snsqkd.validate(HONEST, trials=200, for_each={"eve.photon_pass": [[1], [1, 1, 0]]}, threads=1)
    assert found.holds and "Attack tried: photon-number splitting" in headline(found)
    assert "No attack was tried" in snsqkd.report(found.studies[0].validation, output="page.html").read_text("utf-8")


def absurd(counts, settings):
    return {"aopp_untagged_bits": 1e30}


def test_a_claim_fails_as_it_was_made_and_not_as_it_is_cut():
    """Without dark counts and with single photons alone, every surviving pair of right bits is untagged."""
    changes = {"charlie.dark_count": 0, "eve.photon_pass": [1, 0], "both.p_send": 1e-3, "windows": 1e9}
    link = snsqkd.load_scenario(HONEST, changes | {"tolerance": 0})
    result = snsqkd.run(link, engine="tally", bound=absurd)
    assert result.bounds.aopp_untagged_bits == result.counts.aopp_bits == result.truth.aopp_untagged_bits > 0
    assert result.uncut["bounds.aopp_untagged_bits"] == 1e30 and result.holds is False
    assert result.margins["aopp_untagged_bits"] == pytest.approx(-1) and "1e+30" in result._repr_html_()
    result.save("result.json")
    assert snsqkd.load_result(Path("result.json")).holds is False
    study = snsqkd.validate(link, bound=absurd, budget=0.5, trials=100, threads=1)
    assert study.failures["aopp_untagged_bits"].failed == 100 and study.holds is False


def at_most(failures, trials, p):
    """The binomial law, summed term by term in 40 digits."""
    with mpmath.workdps(40):
        p = mpmath.mpf(p)
        term = total = (1 - p) ** trials
        for k in range(failures):
            term *= p / (1 - p) * (trials - k) / (k + 1)
            total += term
        return float(total)


@pytest.mark.parametrize("trials", [2000, 10**6, 10**9, 10**12])
@pytest.mark.parametrize("failures", [1, 2, 30, 999, 1000, 1001])
def test_the_interval_leaves_two_and_a_half_per_cent_in_each_tail(failures, trials):
    low, high = clopper_pearson(failures, trials)
    assert at_most(failures - 1, trials, low) == pytest.approx(0.975, abs=1e-8)
    assert at_most(failures, trials, high) == pytest.approx(0.025, abs=1e-8)


@pytest.mark.parametrize("trials", [1, 7, 10**12])
def test_the_interval_of_no_failure_and_of_all(trials):
    edge = -math.expm1(math.log(0.025) / trials)
    assert clopper_pearson(0, trials) == pytest.approx((0, edge), rel=1e-9, abs=0)
    assert clopper_pearson(trials, trials) == pytest.approx((1 - edge, 1), rel=1e-13)
    assert clopper_pearson(trials - 1, trials)[1] == pytest.approx(0.975 ** (1 / trials), rel=1e-13)
