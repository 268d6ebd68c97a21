"""The joint bound against the simulator's truth, and proof that these tests can see an overspent budget."""

from unittest import mock

import numpy as np
import pytest
from joint_links import JOINT, SINGLET, UNIFIED, no_slack, random_link
from scipy import stats

import snsqkd
from snsqkd.analysis.joint import plans, recipes, weights
from snsqkd.runs.estimating import counts_of, probabilities_of
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator import tally_engine
from snsqkd.simulator.sampling.sampler import ExpectedValues, Sampler
from snsqkd.studies.stress import search
from support import FIVE_SIGMA


def tallies(scenario, sampler, trials):
    """Counts and settings, and the hidden tallies [trial, (Alice's untagged bits, Bob's, phase errors)].

    An outcome has only the sum of the first two, so they are read off the engine's classes of lone senders.
    """
    settings = public_settings(scenario)
    with mock.patch.object(tally_engine, "_truth", wraps=tally_engine._truth) as spy:
        outcome = tally_engine.draw_outcome(sampler, probabilities_of(scenario)[0], settings, trials)
    alice, bob = spy.call_args.args[3][:, tally_engine.UNTAGGED].sum(axis=1)
    np.testing.assert_allclose(alice + bob, outcome.truth.untagged_bits)
    errors = outcome.truth.centre_errors if settings.analysis.estimator == "unified" else outcome.truth.phase_errors
    return counts_of(outcome, settings), settings, np.array([alice, bob, errors]).T


def mean_weight(scenario):
    """For each mix, the sum of <n_c> w_c as a share of its terms' sizes. The proof needs it to be at most 0."""
    counts, settings, hidden = tallies(scenario, ExpectedValues(), 1)
    public, grid = recipes.weighed_counts(counts, settings), weights.weights(settings)
    terms = np.hstack([grid.hidden[:, 0] * hidden[0], grid.public[:, 0] * [public[name][0] for name in recipes.PUBLIC]])
    return terms.sum(axis=1) / np.abs(terms).sum(axis=1)


@pytest.mark.parametrize("own", [JOINT, UNIFIED])
def test_the_mean_weight_is_never_positive_under_drift_and_attack(own):
    links = [snsqkd.load_scenario(name, own) for name in ("gated-attack", "uneven-gate", "saturating-attack")]
    links += [snsqkd.load_scenario(random_link(k), own | {"eve.photon_pass": [1, k % 2, 0]}) for k in range(20)]
    assert max(mean_weight(link).max() for link in links) < 1e-12


@pytest.mark.parametrize("own", [JOINT, UNIFIED, UNIFIED | {"analysis.slice_half_width_rad": 1.2}])
def test_without_slack_the_mean_weight_is_zero(own):
    assert np.abs(mean_weight(snsqkd.load_scenario(no_slack(0.1), own | {"charlie.dark_count": 0}))).max() < 1e-9


def overspent_half_planes(own, trials=20_000, xi=0.1):
    """How many half-planes miss the truth more often than their part of the declared budget, beyond 5 sigma."""
    link = snsqkd.load_scenario(no_slack(xi), own)
    counts, settings, hidden = tallies(link, Sampler(np.random.default_rng(1)), trials)
    per_bit, per_error, level = weights.half_planes(counts, settings)
    bits = hidden[:, :2] @ np.array([(mix.alice, mix.bob) for mix in weights.mixes(settings)]).T
    missed = (per_bit * bits[..., None] - per_error * hidden[:, 2, None, None] < level).sum(axis=0)
    declared = snsqkd.rate(link).failure_budget.estimates
    allowed = np.outer([declared[mix.name] for mix in weights.mixes(settings)], plans.plan_of(settings).stake_shares)
    return np.count_nonzero(stats.binom.sf(missed - 1, trials, allowed) < FIVE_SIGMA)


def overspend(monkeypatch, factor):
    honest = weights.log_risks
    monkeypatch.setattr(weights, "log_risks", lambda settings: honest(settings) + np.log(factor))


@pytest.mark.parametrize("own", [JOINT, UNIFIED])
def test_each_half_plane_keeps_to_its_part_of_the_budget(own):
    assert overspent_half_planes(own) == 0


@pytest.mark.parametrize("own", [JOINT, UNIFIED])
def test_leaving_out_the_union_over_the_stakes_is_noticed(monkeypatch, own):
    overspend(monkeypatch, plans.STAKES)
    assert overspent_half_planes(own) >= 7


@pytest.mark.slow
@pytest.mark.parametrize(("own", "countable"), [(JOINT, 0.1), (SINGLET, 0.02), (UNIFIED, 0.02)])
@pytest.mark.parametrize("options", [{"trials": 100_000}, {"trials": 4096, "rare": True}])
def test_without_slack_every_bound_and_the_key_are_within_budget(own, countable, options):
    link = snsqkd.load_scenario(no_slack(1e-10 if "rare" in options else countable), own)
    failures = snsqkd.validate(link, seed=1, threads=1, **options).failures
    assert all(failure.probability <= failure.budget for failure in failures.values())
    for name in ("untagged_bits", "phase_error_rate"):
        assert 0 < failures[name].probability <= failures[name].interval[1] < failures[name].budget


@pytest.mark.slow
def test_validation_notices_an_overspent_budget(monkeypatch):
    overspend(monkeypatch, 1000 * plans.STAKES)
    failure = snsqkd.validate(no_slack(1e-10), trials=4096, rare=True, seed=1, threads=1).failures["untagged_bits"]
    assert failure.rare.trusted and failure.interval[0] > failure.budget


@pytest.mark.slow
@pytest.mark.parametrize("own", [JOINT, UNIFIED])
def test_stress_cannot_break_it_inside_the_tolerance(monkeypatch, own):
    """The run is so long that the statistical margin hides no fault in the recipes. The naive claim falls."""
    monkeypatch.setattr(search, "_GENERATIONS", 12)
    changes = {"tolerance": 0.05, "windows": 1e15, "analysis.failure_probability": 1e-10}
    found = snsqkd.stress(snsqkd.load_scenario("saturating-attack", own | changes), threads=1)
    assert found.naive.ratio > 1.05 and found.robust.ratio > 0.99
    for finding in (found.bounds | found.key).values():
        assert 0.85 < finding.ratio < 1 and finding.failed == 0
    assert found.measurement and found.endless and found.holds


@pytest.mark.slow
@pytest.mark.parametrize(("xi", "options"), [(0.02, {"trials": 50_000}), (1e-10, {"trials": 4096, "rare": True})])
def test_the_unified_bound_keeps_its_budgets_under_the_worst_attack(xi, options):
    changes = {"distance_km": 400, "windows": 1e12, "both.drift": [], "analysis.slice_half_width_rad": 0.5}
    link = snsqkd.load_scenario("paper-350km", UNIFIED | changes | {"analysis.failure_probability": xi})
    worst = snsqkd.attack(link, claims=["proof_aopp"], reads="classes").attacks["proof_aopp"].scenario
    failures = snsqkd.validate(worst, seed=1, threads=1, **options).failures
    ours = {name: failure for name, failure in failures.items() if not name.startswith("naive")}
    assert all(failure.probability <= failure.budget for failure in ours.values())
    assert ours["scan_bounds"].probability > 1e-6 * xi  # so the attack leaves it little slack
