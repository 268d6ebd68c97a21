"""The joint estimator as its users meet it."""

from dataclasses import replace

import numpy as np
import pytest
from joint_links import JOINT, SINGLET, UNIFIED, random_link

import snsqkd
from snsqkd.analysis.counts import Counts
from snsqkd.analysis.diagnosis import why_no_key
from snsqkd.analysis.estimation import ESTIMATORS, estimate
from snsqkd.runs.estimating import counts_of, probabilities_of
from snsqkd.scenarios.coverage import COVERAGE, uncovered
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.sampling.sampler import Sampler
from snsqkd.simulator.tally_engine import draw_outcome
from snsqkd.studies.design.paper import paper_link
from support import refusal

LINK = snsqkd.load_scenario("unequal-arms", JOINT)


def values(found):
    return np.array([*found.bounds.values(), *(length.bits for length in found.lengths.values())])


def drawn(scenario, trials):
    settings = public_settings(scenario)
    return draw_outcome(Sampler(np.random.default_rng(1)), probabilities_of(scenario)[0], settings, trials), settings


@pytest.mark.parametrize("windows", [10**13, 10**9])
def test_many_trials_at_once_equal_each_alone(windows):
    outcome, settings = drawn(snsqkd.load_scenario(LINK, {"windows": windows}), 12)
    together = values(estimate(counts_of(outcome, settings), settings))
    alone = [values(estimate(counts_of(outcome.trial(k), settings), settings)) for k in range(12)]
    np.testing.assert_allclose(together, np.transpose(alone), rtol=1e-9)


@pytest.mark.parametrize("link", [LINK, snsqkd.load_scenario("field-link")])
def test_many_candidates_at_once_equal_each_alone(link):
    counts, settings, deltas = snsqkd.rate(link).counts, public_settings(link), np.array([0, 0.03, 0.1, 0.95])
    together = values(estimate(counts, settings.with_tolerance(deltas)))
    alone = [values(estimate(counts, settings.with_tolerance(delta))) for delta in deltas]
    np.testing.assert_allclose(together, np.transpose(alone), rtol=1e-9)
    assert np.all(np.diff(together[-1, :3]) < 0) and np.isnan(together[:6, -1]).all()  # unordered decoys at the end


def test_the_key_is_more_than_the_separate_bounds_give_and_the_scan_adds_nothing():
    result = snsqkd.rate(snsqkd.load_scenario("long-haul", JOINT))
    found = estimate(result.counts, public_settings(result.scenario))
    e = result.bounds.aopp_phase_error_rate
    separate = result.bounds.aopp_untagged_bits * (1 + e * np.log2(e) + (1 - e) * np.log2(1 - e))
    assert found.lengths["aopp"].secret > 1.01 * separate
    assert result.key_rate.aopp_scan == result.key_rate.aopp > 1.2 * snsqkd.rate("long-haul").key_rate.aopp_scan
    assert result.holds


@pytest.mark.parametrize("seed", range(6))
def test_an_endless_run_has_the_papers_bounds(seed):
    changes = {"windows": 10**17, "alice.drift": [], "bob.drift": [], "distance_km": 100}
    link = snsqkd.load_scenario(random_link(seed), changes)
    joint, paper = (snsqkd.rate(snsqkd.load_scenario(link, {"analysis.estimator": e})) for e in ("joint", "paper"))
    assert vars(joint.bounds) == pytest.approx(vars(paper.bounds), rel=1e-3)


def test_the_budget_is_five_xi_and_seven_with_the_pairing_formulas_own():
    bounds = snsqkd.rate(LINK).failure_budget.bounds
    in_xi = [bounds[name] / 1e-10 for name in ("phase_error_rate", "aopp_untagged_bits", "aopp_phase_error_rate")]
    assert in_xi == pytest.approx([5, 7 + 12, 7 + 18])


def test_the_unified_budget_is_seven_xi_and_nine_after_pairing():
    bounds = snsqkd.rate(LINK, changes=UNIFIED).failure_budget.bounds
    assert [bounds[name] / 1e-10 for name in ("phase_error_rate", "aopp_phase_error_rate")] == pytest.approx([7, 9])


@pytest.mark.parametrize(
    "changes", [{}, {"intensities": 3, "both.mu_2": None, "analysis.decoys_after_correction": True}]
)
def test_an_endless_run_has_the_misalignment_as_its_unified_phase_error_in_any_slice(changes):
    ideal = {"windows": 10**18, "distance_km": 0, "tolerance": 0, "both.drift": []}
    ideal |= UNIFIED | changes | {"eve.photon_pass": [1, 0], "charlie.dark_count": 0}
    for width in (0.1, 1.2):
        result = snsqkd.rate("paper-350km", changes=ideal | {"analysis.slice_half_width_rad": width})
        assert 0.04 < result.bounds.phase_error_rate < 0.0401


def test_counts_and_event_files_give_the_result_of_their_run(bench_file):
    path, paper = bench_file
    stored = snsqkd.analyze(path, changes=JOINT)
    lab = snsqkd.analyze(paper.counts, scenario=paper.scenario, changes=JOINT)
    assert stored.bounds == lab.bounds != paper.bounds


def test_the_greatest_tolerance_is_where_the_key_ends():
    counts = snsqkd.rate(LINK).counts
    delta = snsqkd.analyze(counts, scenario=LINK).greatest_tolerance["aopp"]
    bits = estimate(counts, public_settings(LINK).with_tolerance(delta * np.array([1, 1.0001]))).lengths["aopp"].bits
    assert bits[0] > 0 > bits[1]


def test_counts_without_pairing_give_the_original_key():
    whole = snsqkd.rate(LINK)
    counts = replace(whole.counts, aopp_pairs=None, odd_pairs=None, aopp_bits=None, aopp_errors=None)
    result = snsqkd.analyze(counts, scenario=LINK)
    assert result.key_rate.original == pytest.approx(whole.key_rate.original) and result.key_rate.original > 0
    assert result.key_rate.aopp == 0 and "no AOPP fields" in result.no_key["aopp"]


@pytest.mark.parametrize("name", ["00", "10", "20", "01", "02", "X"])
@pytest.mark.parametrize("sigmas", [-10, 10])
def test_a_class_sent_too_often_or_too_seldom_gives_no_bound(name, sigmas):
    counts = snsqkd.rate(LINK).counts

    def shifted(by):
        sent = counts.sent | {name: counts.sent[name] + by * counts.sent[name] ** 0.5}
        return snsqkd.analyze(replace(counts, sent=sent), scenario=LINK)

    result = shifted(sigmas)
    assert set(vars(result.bounds).values()) == {None} and not any(vars(result.key_rate).values())
    assert all(f"sent.{name} is" in why for why in result.no_key.values())
    assert shifted(0.7 * sigmas).key_rate.aopp > 0


def test_honest_runs_always_have_a_bound():
    outcome, settings = drawn(snsqkd.load_scenario(LINK, {"analysis.vacuum_after_correction": True}), 5000)
    assert (estimate(counts_of(outcome, settings), settings).lengths["aopp"].bits > 0).all()


def test_counts_that_fit_no_truth_give_no_key():
    counts = snsqkd.rate(LINK).counts
    few = Counts(counts.sent, counts.heralded, counts.x_errors, counts.raw_bits / 4, counts.raw_errors / 4)
    found = estimate(few, settings := public_settings(LINK))
    assert np.isnan(found.bounds["untagged_bits"]) and found.lengths["original"].secret == 0
    assert "fit all the counts" in why_no_key(found, few, settings)["original"]


@pytest.mark.parametrize(("link", "rate"), [("zhou-2023-404km", 0.002), ("li-2025", 0.01)])  # Li's has E alone
def test_fewer_x_errors_than_the_slices_width_alone_would_cause_give_no_unified_key(link, rate):
    result = snsqkd.rate(link, changes=UNIFIED)
    few, settings = replace(result.counts, x_errors=rate * result.counts.heralded["X"]), result.scenario.settings()
    found = estimate(few, settings)
    assert found.lengths["original"].secret == found.lengths["aopp"].secret == 0
    assert "fit all the counts" in why_no_key(found, few, settings)["aopp"]


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"windows": 1}, "no raw bits"),
        ({"windows": 10**7}, "prove no untagged bit"),
        ({"alice.p_2": 0}, "class 20"),
        ({"alice.p_z": 1}, "class 10, 20, X"),
        ({"alice.p_send": 0}, "prove no untagged bit"),
        ({"charlie.misalignment": 0.5}, "phase error"),
    ],
)
def test_a_lost_key_is_explained(changes, why):
    result = snsqkd.run(snsqkd.load_scenario(LINK, changes), engine="tally", seed=1)
    assert result.key_rate.aopp == 0 and why in result.no_key["aopp"]


@pytest.mark.parametrize("estimator", ["joint", "singlet", "unified"])
def test_what_is_not_covered_is_refused_by_name(estimator):
    message = refusal(snsqkd.load_scenario, "bb84", {"analysis.estimator": estimator})  # so no command starts its work
    assert "bb84" in message and estimator in message
    paper = snsqkd.rate("bb84")
    settings = public_settings(paper.scenario)
    by_hand = replace(settings, analysis=settings.analysis.model_copy(update={"estimator": estimator}))
    assert "bb84" in refusal(estimate, paper.counts, by_hand)


def test_every_estimator_that_covers_a_protocol_has_its_row():
    analyses = {name: LINK.analysis.model_copy(update={"estimator": name}) for name in COVERAGE}
    covered = {
        (protocol, name) for protocol in PROTOCOLS for name, own in analyses.items() if not uncovered(protocol, own)
    }
    assert covered == set(ESTIMATORS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("km", "windows", "delta", "rates"),
    [
        (350, 1e13, 0.05, {"aopp": 1.450e-6, "original": 7.159e-7}),
        (500, 1e13, 0.05, {"aopp": 3.974e-9}),
        (400, 1e11, 0.05, {"aopp": 1.218e-7, "original": 4.730e-8}),
        (300, 1e10, 0.02, {"aopp": 1.842e-6, "original": 1.236e-6}),
        (200, 1e9, 0.02, {"aopp": 1.894e-5, "original": 1.305e-5}),
    ],
)
def test_optimised_rates_reach_those_of_an_independent_calculation(km, windows, delta, rates):
    """That calculation used the stakes 2^-1 … 2^-32 and equal shares, which cost a few per cent at most."""
    link = snsqkd.load_scenario(paper_link(0), JOINT | {"distance_km": km, "windows": windows, "tolerance": delta})
    for method, rate in rates.items():
        assert 0.99 < getattr(snsqkd.optimize(link, method=method).key_rate, method) / rate < 1.08


@pytest.mark.slow
@pytest.mark.parametrize(
    ("km", "windows", "delta", "rate"),
    [
        (350, 1e13, 0.05, 1.462e-6),
        (500, 1e13, 0.05, 5.639e-9),
        (400, 1e11, 0.05, 1.713e-7),
        (300, 1e10, 0.02, 2.382e-6),
        (200, 1e9, 0.02, 2.435e-5),
    ],
)
def test_so_do_those_of_the_singlet_bound(km, windows, delta, rate):
    link = snsqkd.load_scenario(paper_link(0), SINGLET | {"distance_km": km, "windows": windows, "tolerance": delta})
    found = snsqkd.optimize(link)
    assert 1 < found.key_rate.aopp / rate < 1.03 and found.holds and found.key_holds


@pytest.mark.slow
@pytest.mark.parametrize(
    ("km", "windows", "delta", "rate"),
    [(350, 1e13, 0.05, 1.556e-6), (500, 1e13, 0.05, 8.21e-9), (400, 1e11, 0.05, 2.156e-7), (200, 1e9, 0.02, 2.944e-5)],
)
def test_and_those_of_the_unified_bound(km, windows, delta, rate):
    """That calculation had a flatter grid, and two estimates on the pairs at half of their risk each."""
    link = snsqkd.load_scenario(paper_link(0), UNIFIED | {"distance_km": km, "windows": windows, "tolerance": delta})
    found = snsqkd.optimize(link)
    assert 1 < found.key_rate.aopp / rate < 1.04 and found.holds and found.key_holds
