"""What `validate` makes of a user's bound, and that every view of a result shows the same verdict."""

import json
import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest
from scipy import stats
from users_bounds import gaussian_with_yields, jump, overflow

import snsqkd
from snsqkd.files.users_code import fingerprint
from snsqkd.reports.sources import saved_record
from snsqkd.reports.views import headline
from snsqkd.studies.conclusion import ESTIMATED, EXCEEDS, NO_PROMISE, SILENT, UNDECIDED, WITHIN
from snsqkd.studies.validation import rare, tilts, trials
from snsqkd.studies.validation.result import Sampling
from support import ROOT, agree, cli, refusal

DARK = {"charlie.dark_count": 9e-8}  # ten vacuum windows click, on average


def vectorized(function):
    function.vectorized = True
    return function


def share_of_raw_bits(share):
    return vectorized(lambda counts, settings: {"untagged_bits": share * counts.raw_bits})


def sampled(link, bound, count=100_000):
    """(probability, its standard deviation) by importance sampling, for the untagged bits alone."""
    probability, _, sampling = rare.rare_probability(tilts.TestedClaim.on(link, "untagged_bits", bound), 1e-9, 0, count)
    return probability, probability / math.sqrt(sampling.effective_sample_size)


def test_a_count_of_zero_is_found_where_the_slope_leads_elsewhere():
    link = snsqkd.load_scenario("saturating-attack", DARK)
    probability, sd = sampled(link, jump, 30_000)
    agree(probability, math.exp(-snsqkd.rate(link).counts.heralded["00"]), sd)


def test_two_separate_jumps_are_both_found_and_weighed():
    link = snsqkd.load_scenario("saturating-attack", DARK)
    mean = snsqkd.rate(link).counts

    @vectorized
    def bound(counts, settings):
        unusual = (counts.heralded["00"] == 1) | (counts.x_errors > edge)
        return {"untagged_bits": counts.raw_bits * (0.4 + 0.2 * unusual)}

    edge = stats.poisson.isf(3e-4, mean.x_errors)
    chances = stats.poisson.pmf(1, mean.heralded["00"]), stats.poisson.sf(edge, mean.x_errors)
    assert 0.5 < chances[0] / chances[1] < 2
    probability, sd = sampled(link, bound, 60_000)
    agree(probability, sum(chances), sd)


@pytest.mark.slow
def test_a_failure_that_needs_a_zero_and_a_large_deviation_at_once_is_found():
    link = snsqkd.load_scenario("saturating-attack", DARK)
    expected = snsqkd.rate(link)
    mean = expected.counts.heralded
    edge = stats.poisson.isf(1e-4, mean["10"])

    @vectorized
    def bound(counts, settings):
        excess = (counts.heralded["10"] - edge - 0.5) * (counts.heralded["00"] == 0) - (counts.heralded["00"] > 0)
        return {"untagged_bits": expected.truth.untagged_bits + 1e7 * excess}

    probability, sd = sampled(link, bound, 70_000)
    agree(probability, math.exp(-mean["00"]) * stats.poisson.sf(edge, mean["10"]), sd)


def with_sampling(found, probability, trusted=True, **changes):
    """As if importance sampling had given this figure for the untagged bits."""
    sampling = Sampling(500, math.log10(probability), trusted, None if trusted else "few")
    figures = {"probability": probability, "interval": (0.9 * probability, 1.1 * probability), "rare": sampling}
    return replace(found, failures={"untagged_bits": replace(found.failures["untagged_bits"], **figures)}, **changes)


@pytest.mark.parametrize("trusted", [True, False])
def test_a_plain_count_that_decides_wins_over_importance_sampling(trusted):
    found = with_sampling(snsqkd.validate("saturating-attack", bound=jump, budget=1e-9, trials=500), 1e-15, trusted)
    own = found.failures["untagged_bits"]
    assert (own.verdict, found.holds, own.rare.trusted) == (EXCEEDS, False, False)
    assert own.probability == own.failed / 500 > 0.2 and found.to_frame().probability[0] == own.probability


def test_importance_sampling_clears_an_estimator_but_no_function_of_a_user():
    found = snsqkd.validate("saturating-attack", bound=share_of_raw_bits(0.4), budget=1e-9, trials=200)
    assert found.failures["untagged_bits"].verdict == UNDECIDED
    for own_claims in (["untagged_bits"], None):  # None in a result that an earlier release saved
        own = with_sampling(found, 1e-15, own_claims=own_claims)
        assert (own.failures["untagged_bits"].verdict, own.holds) == (ESTIMATED, None)
        assert "only estimated" in headline(own)
    assert with_sampling(found, 1e-15, bound=None, own_claims=[]).holds is True
    assert with_sampling(found, 1e-6).holds is False


def test_arrays_of_counts_do_not_overflow():
    one_by_one = snsqkd.validate("long-haul", bound=lambda *given: overflow(*given), trials=300)
    at_once = snsqkd.validate("long-haul", bound=overflow, trials=300)
    assert at_once.mean["bounds"]["untagged_bits"] == pytest.approx(
        one_by_one.mean["bounds"]["untagged_bits"], rel=1e-12
    )


def test_a_users_budget_follows_the_curve_and_a_level_counts_in_the_verdict():
    found = snsqkd.validate("saturating-attack", bound=jump, budget=0.5, curve=[0.01, 0.3], trials=500)
    own = [at.failures["untagged_bits"] for at in (found, *found.curve)]
    assert [f.budget for f in own] == pytest.approx([0.5, 0.05, 1])
    assert [f.verdict for f in own] == [WITHIN, EXCEEDS, NO_PROMISE]
    assert found.holds is False and "untagged bits (at failure_probability = 0.01)" in headline(found)


@pytest.mark.parametrize(
    ("bound", "budget", "verdict", "holds"),
    [
        (share_of_raw_bits(0.4), 0.1, WITHIN, True),
        (share_of_raw_bits(0.4), 1, NO_PROMISE, None),
        (lambda *_: {"untagged_bits": None}, 0.1, SILENT, None),
        (share_of_raw_bits(0.4), 1e-9, UNDECIDED, None),
        (share_of_raw_bits(2), 0.1, EXCEEDS, False),  # more bits than there are
        (share_of_raw_bits(math.inf), 0.1, EXCEEDS, False),
    ],
)
def test_the_verdict_is_the_same_in_the_json_the_text_and_the_saved_result(bound, budget, verdict, holds):
    found = snsqkd.validate("saturating-attack", bound=bound, budget=budget, trials=200, output="found.json")
    assert (found.failures["untagged_bits"].verdict, found.to_dict()["holds"]) == (verdict, holds)
    assert (headline(found).startswith("Every claim"), "FAILS" in headline(found)) == (holds is True, holds is False)
    assert found.own_claims == ["untagged_bits", "secret_bits"] and "untagged bits (yours)" in found._repr_html_()
    assert list(found.to_frame().query("own").claim) == found.own_claims
    saved = json.loads(Path("found.json").read_text())
    del saved["holds"]
    saved["failures"]["untagged_bits"]["verdict"] = WITHIN  # what earlier releases said of several of these
    Path("found.json").write_text(json.dumps(saved))
    assert saved_record(Path("found.json")) == found


def test_claims_that_follow_from_a_users_yields_are_the_users():
    found = snsqkd.validate("long-haul", bound=gaussian_with_yields, budget=1e-3, trials=10)
    assert {"aopp_untagged_bits", "aopp_secret_bits"} < set(found.own_claims)
    assert found.failures["aopp_untagged_bits"].budget == pytest.approx(2e-3)


def test_a_claim_that_the_protocol_lacks_is_no_pass():
    link = snsqkd.load_scenario("bb84", {"analysis.failure_probability": 0.05})
    assert snsqkd.validate(link, trials=200).holds is True
    found = snsqkd.validate(link, bound=lambda *_: {"phase_error_rate": 0.1}, trials=200)
    assert found.holds is None and "Not tested: phase error rate" in headline(found)


@pytest.mark.slow
def test_the_exit_status_follows_the_verdict():
    bound = f"{ROOT / 'tests/users_bounds.py'}:jump"
    options = ("--bound", bound, "--budget", 0.5, "--curve", 0.01, "--trials", 300, "--strict", "--json")
    assert json.loads(cli("validate", "saturating-attack", *options, status=1).stdout)["holds"] is False


class Scaled:
    def __init__(self, share):
        self.share = share

    def __call__(self, counts, settings):
        return {"untagged_bits": self.share * counts.raw_bits}


def scaled(counts, settings, share):
    return {"untagged_bits": share * counts.raw_bits}


@pytest.mark.parametrize("make", [share_of_raw_bits, Scaled, lambda share: partial(scaled, share=share)])
def test_functions_with_one_text_are_told_apart(make):
    assert fingerprint(make(0.4)) == fingerprint(make(0.4)) != fingerprint(make(0.41))


def test_resuming_refuses_a_function_whose_results_have_changed(monkeypatch):
    shares, real = {"now": 0.4}, trials._batch
    bound = vectorized(lambda counts, settings: {"untagged_bits": shares["now"] * counts.raw_bits})
    study = partial(snsqkd.validate, "saturating-attack", trials=4200, output="found.json", threads=1)

    def stopping(*arguments):
        if arguments[-1][0] == 1:
            raise KeyboardInterrupt
        return real(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(trials, "_batch", stopping)
        study(bound=bound)
    assert "other settings" in refusal(study, bound=share_of_raw_bits(0.4), resume=True)
    shares["now"] = 0.6
    assert "other results" in refusal(study, bound=bound, resume=True)
    shares["now"] = 0.4
    assert study(bound=bound, resume=True) == study(bound=bound, force=True)
