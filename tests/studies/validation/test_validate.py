import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import snsqkd
from snsqkd.files.users_code import load_function
from snsqkd.runs.claims import CLAIMS
from snsqkd.studies.conclusion import EXCEEDS, SILENT, UNDECIDED, WITHIN
from snsqkd.studies.validation import trials
from support import agree, bench, refusal


def saturating(xi):
    return snsqkd.load_scenario("saturating-attack", {"analysis.failure_probability": xi})


@pytest.mark.slow
def test_a_million_trials_count_real_failures_and_rare_agrees():
    counted = snsqkd.validate("saturating-attack", trials=1_000_000).failures["untagged_bits"]
    rare = snsqkd.validate("saturating-attack", trials=20_000, rare=True).failures["untagged_bits"]
    assert counted.failed > 10 and counted.verdict == WITHIN and rare.rare.trusted
    assert counted.interval == pytest.approx(stats.binomtest(counted.failed, 10**6).proportion_ci(), rel=1e-6)
    assert stats.binomtest(counted.failed, 10**6, rare.probability).pvalue > 2 * stats.norm.sf(5)
    assert sum(counted.margin.counts) == 10**6
    assert (
        sum(n for n, edge in zip(counted.margin.counts, counted.margin.edges, strict=False) if edge < 0)
        == counted.failed
    )


NO_SLACK = {"eve.photon_pass": [1, 0], "charlie.dark_count": 0, "windows": 2e9}  # the key fails often enough to count


@pytest.mark.slow
@pytest.mark.parametrize(("changes", "count", "keys"), [({}, 190_000, False), (NO_SLACK, 110_000, True)])
def test_rare_agrees_with_counting_to_5_per_cent_for_every_claim(changes, count, keys):
    found = snsqkd.validate(snsqkd.load_scenario(saturating(0.97), changes), trials=count, rare=True)
    claims = {name: failure for name, failure in found.failures.items() if bool(CLAIMS[name].methods) == keys}
    assert len(claims) == 5
    for name, failure in claims.items():
        variance = failure.failed + (failure.probability * found.trials) ** 2 / failure.rare.effective_sample_size
        agree(failure.failed, failure.probability * found.trials, variance**0.5, name)


def test_rare_measures_a_failure_probability_far_below_1e_minus_10():
    first, second = (snsqkd.validate(saturating(1e-10), trials=8000, rare=True, seed=s).failures for s in (1, 2))
    for name, failure in first.items():
        assert failure.rare.trusted and failure.verdict == WITHIN
        assert 0.7 * failure.probability < failure.interval[0] < failure.interval[1] < 1.3 * failure.probability
        assert second[name].probability == pytest.approx(failure.probability, rel=0.5, abs=0)


@pytest.mark.slow
def test_rare_matches_an_exact_binomial_tail_near_1e_minus_12():
    link = snsqkd.load_scenario("saturating-attack")
    expected = snsqkd.rate(link)
    mean = expected.counts.heralded["10"]
    edge = round(mean + 7.03 * mean**0.5)

    def fails_from_the_edge_on(counts, settings):
        return {"untagged_bits": expected.truth.untagged_bits + 1e7 * (counts.heralded["10"] - edge + 0.5)}

    fails_from_the_edge_on.vectorized = True
    found = snsqkd.validate(link, bound=fails_from_the_edge_on, trials=110_000, rare=True).failures["untagged_bits"]
    exact = stats.binom.sf(edge - 1, link.windows, mean / link.windows)
    assert 5e-13 < exact < 2e-12
    agree(found.probability, exact, found.probability / math.sqrt(found.rare.effective_sample_size))


def test_rare_says_when_it_cannot_be_trusted():
    found = snsqkd.validate(saturating(1e-10), trials=100, rare=True)
    few, few_text = found.failures["untagged_bits"], found._repr_html_()
    flat = snsqkd.validate(
        saturating(0.1), trials=100, rare=True, bound=lambda counts, settings: {"untagged_bits": None}
    )
    assert not few.rare.trusted and few.verdict == UNDECIDED and "effective sample size" in few.rare.doubt
    assert flat.failures["untagged_bits"].interval == (0, 1) and flat.holds is None and "Do not trust" in few_text


def test_the_three_verdicts():
    found = snsqkd.validate("gated-attack", trials=1000, curve=[0.01])
    assert (found.failures["naive"].verdict, found.failures["untagged_bits"].verdict) == (EXCEEDS, UNDECIDED)
    assert found.curve[0].failures["untagged_bits"].verdict == WITHIN
    assert "leaves out the naive analysis, which exceeds" in found._repr_html_()


def test_a_bound_that_never_says_anything_is_not_called_within_its_budget():
    found = snsqkd.validate(bench(windows=100, analysis__failure_probability=0.01), trials=2000)
    assert {failure.verdict for failure in found.failures.values()} == {SILENT}
    assert "Nothing was tested" in found._repr_html_() and WITHIN not in found._repr_html_()


def test_the_key_of_a_flawed_source_is_tested_and_the_broken_assumption_named():
    found = snsqkd.validate(snsqkd.load_scenario("saturating-attack", {"phase_levels": 16}), trials=200)
    assert found.failures["secret_bits"].verdict == WITHIN and "phase_levels" in found.broken_assumptions


def test_the_naive_key_fails_in_every_trial_and_the_papers_in_none():
    found = snsqkd.validate("overclaimed-key", trials=100)
    for name in ("secret_bits", "aopp_secret_bits"):
        assert (found.failures[name].failed, found.failures[f"naive_{name}"].failed) == (0, 100)
        assert found.mean["truth"][name] == pytest.approx(getattr(snsqkd.rate("overclaimed-key").truth, name), rel=1e-3)


@pytest.mark.parametrize("name", ["secret_bits", "aopp_secret_bits"])
def test_a_users_claim_of_secret_bits_is_held_against_the_truth(name):
    true = getattr(snsqkd.rate("long-haul").truth, name)
    for factor, failed in ((0.97, 0), (1.03, 50)):
        found = snsqkd.validate(
            "long-haul", trials=50, bound=lambda *_, claim=factor * true: {name: claim}, budget=0.01
        )
        assert (found.failures[name].failed, found.failures[name].budget) == (failed, 0.01)


def test_a_users_phase_error_rate_reaches_the_key():
    found = snsqkd.validate("long-haul", trials=20, bound=lambda *_: {"phase_error_rate": 1e-3}).failures
    assert (found["secret_bits"].failed, found["aopp_secret_bits"].failed) == (20, 0)


@pytest.mark.parametrize("engine", ["events", "windows", "tally"])
def test_the_summary_is_that_of_the_saved_trials(engine):
    link, count = bench(windows=30_000), 5000 if engine == "tally" else 12
    found = snsqkd.validate(link, engine=engine, trials=count, trials_output="trials.csv", threads=2)
    table = pd.read_csv("trials.csv")
    assert np.array_equal(table.trial, np.arange(count))
    assert found.mean["counts"]["heralded"]["10"] == pytest.approx(table["counts.heralded.10"].mean())
    assert found.sd["truth"]["untagged_bits"] == pytest.approx(table["truth.untagged_bits"].std())
    assert found == snsqkd.validate(link, engine=engine, trials=count, threads=1)


def test_a_users_bound_sees_only_public_data_and_its_mistakes_are_named():
    seen = []
    snsqkd.validate(bench(), trials=2, bound=lambda *given: seen.append(given) or {"untagged_bits": 1})
    counts, settings = seen[0]
    assert type(counts.raw_bits) is int and not hasattr(settings, "eve") and not hasattr(settings.alice, "drift")
    assert "Did you mean untagged_bits" in refusal(snsqkd.validate, bench(), trials=2, bound=lambda *_: {"untagged": 1})
    assert "Return a dict" in refusal(snsqkd.validate, bench(), trials=2, bound=lambda *_: 5)


GAUSSIAN = """
from math import exp, sqrt

Z = 4.75  # a Gaussian tail of 1e-6, so its four intervals claim 4e-6


def gaussian(counts, settings):
    side = settings.alice  # the link is symmetric and stable
    weak, strong = side.mu_1, side.mu_2

    def rate(names, sign):
        seen = sum(counts.heralded[name] for name in names)
        return (seen + sign * Z * sqrt(seen)) / sum(counts.sent[name] for name in names)

    single = strong**2 * exp(weak) * rate(["10", "01"], -1) - weak**2 * exp(strong) * rate(["20", "02"], +1)
    single = (single - (strong**2 - weak**2) * rate(["00"], +1)) / (weak * strong * (strong - weak))
    pulses = 2 * settings.windows * side.p_z**2 * side.p_send * (1 - side.p_send) * side.mu_z * exp(-side.mu_z)
    expected = max(pulses * single, 0)
    return {"untagged_bits": expected - Z * sqrt(expected)}
"""


def test_catches_a_gaussian_interval_on_a_handful_of_counts():
    link = snsqkd.load_scenario(saturating(1e-6), {"alice.p_2": 1e-6, "bob.p_2": 1e-6})
    Path("mine.py").write_text(GAUSSIAN)
    gaussian = load_function("bound", "mine.py:gaussian")
    found = snsqkd.validate(link, trials=5000, bound=gaussian, budget=4e-6).failures
    assert found["untagged_bits"].verdict == EXCEEDS and found["phase_error_rate"].budget == pytest.approx(9e-6)
    assert snsqkd.validate(link, trials=5000).failures["untagged_bits"].failed == 0


def test_a_stopped_validation_keeps_its_trials_and_its_drawn_seed(monkeypatch):
    link, real, calls = bench(seed=None), trials._batch, []

    def stopping(*arguments):
        calls.append(arguments[-1][0])
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(trials, "_batch", stopping)
    with pytest.raises(KeyboardInterrupt):
        snsqkd.validate(link, trials=15_000, output="found.json", threads=1)
    assert not Path("found.json").exists()
    found = snsqkd.validate(link, trials=15_000, output="found.json", threads=1, resume=True)
    assert calls == [0, 1, 2, 2, 3] and found == snsqkd.validate(link, trials=15_000, seed=found.scenario.seed)
