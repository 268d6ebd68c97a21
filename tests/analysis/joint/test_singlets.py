"""The singlet bound's two estimates: against explicit state vectors, exact laws and the simulator's truth."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from joint_links import JOINT, SINGLET, UNIFIED, no_slack
from scipy import stats

import snsqkd
from snsqkd.analysis.joint import singlets
from support import FIVE_SIGMA, refusal


def spin_sectors(n, ones):
    """The bit strings with this many ones, and for each d = n / 2 - J the state vectors that span that total spin."""
    strings = [sum(1 << place for place in places) for places in combinations(range(n), ones)]
    row = {string: k for k, string in enumerate(strings)}
    spin_squared = n * (4 - n) / 4 * np.eye(len(strings))  # J^2 is that constant plus the sum of all swaps
    for i, j in combinations(range(n), 2):
        for string in strings:
            differ = (string >> i ^ string >> j) & 1
            spin_squared[row[string], row[string ^ (differ << i | differ << j)]] += 1
    values, vectors = np.linalg.eigh(spin_squared)
    spins = {d: n / 2 - d for d in range(min(ones, n - ones) + 1)}
    return row, {d: vectors[:, np.abs(values - spin * (spin + 1)) < 1e-6] for d, spin in spins.items()}


def all_singlets(row, vectors, ones, pairs, t):
    """Pr[the first t pairs are singlets], given that `pairs` pairs are odd and that the other bits are known."""
    rest = (2 ** (ones - pairs) - 1) << 2 * pairs
    odd = [rest + sum((1 + bit) << 2 * k for k, bit in enumerate(bits)) for bits in np.ndindex((2,) * pairs)]
    amplitudes = vectors[[row[string] for string in odd]].reshape(*(2,) * pairs, -1)
    projected = amplitudes
    for _ in range(t):
        projected = (projected[0] - projected[1]) / math.sqrt(2)
    return np.sum(projected**2) / np.sum(amplitudes**2)


@pytest.mark.parametrize("n", range(2, 11))
def test_the_chance_of_singlets_is_that_of_explicit_state_vectors(n):
    for ones in range(1, n):
        row, sectors = spin_sectors(n, ones)
        for d, vectors in sectors.items():
            assert vectors.shape[1] == math.comb(n, d) - (math.comb(n, d - 1) if d else 0)
            q = float(singlets.singlet_chance(ones, n - ones, d))
            for pairs in range(1, min(ones, n - ones) + 1):
                found = [all_singlets(row, vectors, ones, pairs, t) for t in range(1, pairs + 1)]
                for t, chance in enumerate(found, 1):
                    formula = math.perm(d, t) * math.perm(n - d + 1, t) / (math.perm(ones, t) * math.perm(n - ones, t))
                    assert chance == pytest.approx(formula / 2**t, abs=1e-13)
                    assert not chance > q**t + 1e-13
                assert q == pytest.approx(found[0], abs=1e-13) if found[0] < 0.5 + 1e-13 else math.isnan(q)


def test_more_errors_than_half_the_bits_give_no_bound():
    assert singlets.singlet_chance(500, 500, 50) == pytest.approx(2 * 0.05 * 0.95, rel=2e-3)
    assert np.isnan(singlets.singlet_chance(500, 500, 950))


@pytest.mark.parametrize("xi", [0.1, 1e-3, 1e-10])
@pytest.mark.parametrize(("rarer", "commoner", "longer"), [(400, 400, 1000), (900, 5000, 6000), (2000, 2500, 50_000)])
def test_the_floor_on_the_pairs_holds_under_the_exact_law(xi, rarer, commoner, longer):
    floor = singlets.untagged_pairs_floor(*singlets.pairs_as_binomial(rarer, commoner, commoner, longer), xi)
    assert stats.hypergeom.cdf(math.ceil(floor) - 1, longer, commoner, rarer) <= xi
    assert xi / 100 < stats.binom.cdf(math.floor(floor) + 1, rarer, commoner / longer)  # and no needless slack


@pytest.mark.parametrize("theta", [0.02, 0.3, 1])
@pytest.mark.parametrize(("rarer", "commoner", "longer", "q"), [(400, 400, 1000, 0.1), (900, 5000, 6000, 0.02)])
def test_the_floor_on_the_secret_bits_holds_under_the_exact_law(theta, rarer, commoner, longer, q):
    pairs, errors = np.arange(1, rarer + 1)[:, None], np.arange(rarer + 1)
    chances = stats.hypergeom.pmf(pairs, longer, commoner, rarer) * stats.binom.pmf(errors, pairs, q)
    secret = pairs * (1 - stats.bernoulli.entropy(np.minimum(errors / pairs, 0.5)) / math.log(2))
    floor = singlets.secret_floor(*singlets.pairs_as_binomial(rarer, commoner, commoner, longer), q, theta)
    needed = -np.log2(np.sum(chances * 2 ** (-theta * secret))) / theta
    assert 0.8 * needed < floor <= needed
    assert all(chances[secret < floor + math.log2(risk) / theta].sum() <= risk for risk in (0.5, 1e-3, 1e-10))


@pytest.mark.parametrize("rate", [1e-4, 0.05, 0.2])
@pytest.mark.parametrize("slope", [1e-4, 0.01, 0.05])
def test_at_the_tilt_no_fewer_errors_are_worse_and_at_half_of_it_some_are(rate, slope):
    n, rarer, longer = 1e6, 4.5e5, 2e6
    errors = np.linspace(1, rate * n, 5000)
    q = singlets.singlet_chance(rarer, n - rarer, errors)
    binomial = singlets.pairs_as_binomial(rarer, n - rarer, rarer, longer)

    def worst_errors(theta):
        log_risk = slope * (errors - errors[-1])
        return errors[np.argmin(singlets.secret_floor(*binomial, q, theta) + log_risk / (theta * math.log(2)))]

    theta = singlets.tilt(n, errors[-1], q[-1], longer, slope)
    assert worst_errors(theta / 2) < worst_errors(theta) == errors[-1]


def few_pairs(xi, own=SINGLET):
    """Nearly all raw bits are tagged and the decoys are many, so the two estimates carry most of the margin.

    Eve passes two photons too. Otherwise every right bit is untagged, and no claim can exceed their public number.
    """
    changes = {"both.p_send": 0.99, "both.p_z": 0.05, "both.p_1": 0.6, "both.p_2": 0.2, "windows": 2e13}
    return snsqkd.load_scenario(no_slack(xi), own | changes | {"eve.photon_pass": [1, 1, 0]})


def overspent(link, trials):
    failures = snsqkd.validate(link, trials=trials, seed=1, threads=1).failures
    claims = ("aopp_untagged_bits", "aopp_phase_error_rate", "aopp_secret_bits", "scan_bounds")
    return [c for c in claims if stats.binom.sf(failures[c].failed - 1, trials, failures[c].budget) < FIVE_SIGMA]


@pytest.mark.parametrize("own", [SINGLET, UNIFIED])
@pytest.mark.parametrize("xi", [1e-3, 1e-10])
def test_each_claim_keeps_its_budget_where_the_two_estimates_decide(xi, own):
    assert overspent(few_pairs(xi, own), 4000) == []


def test_too_high_a_risk_for_the_pairs_is_noticed(monkeypatch):
    """Their risk is made to fall a hundred times too slowly from the region's edge inwards."""
    whole = singlets.tilt
    monkeypatch.setattr(singlets, "tilt", lambda *given: whole(*given[:-1], given[-1] / 100))
    assert "scan_bounds" in overspent(few_pairs(1e-10, UNIFIED), 4000)


@pytest.mark.parametrize(
    ("estimate", "claim"), [("binomial_lower", "aopp_untagged_bits"), ("binomial_upper", "aopp_phase_error_rate")]
)
def test_leaving_out_either_estimate_is_noticed(monkeypatch, estimate, claim):
    monkeypatch.setattr(singlets, estimate, lambda trials, chance, xi: chance + 0 * trials)
    assert claim in overspent(few_pairs(1e-10), 4000)


def test_it_shares_the_joint_bounds_region_and_takes_nine_xi():
    joint, singlet = (snsqkd.rate(snsqkd.load_scenario("long-haul", own)) for own in (JOINT, SINGLET))
    assert (singlet.bounds.untagged_bits, singlet.secret.original) == (
        joint.bounds.untagged_bits,
        joint.secret.original,
    )
    assert singlet.key_rate.aopp_scan == singlet.key_rate.aopp > 1.4 * joint.key_rate.aopp
    budgets = singlet.failure_budget.bounds
    assert [budgets["aopp_untagged_bits"], budgets["aopp_phase_error_rate"]] == pytest.approx([8e-10, 9e-10])


@pytest.mark.parametrize("own", [SINGLET, UNIFIED])
def test_it_needs_no_odd_pairs(own):
    whole = snsqkd.rate(snsqkd.load_scenario("long-haul", own))
    counts = replace(whole.counts, odd_pairs=None)
    result = snsqkd.analyze(counts, scenario=whole.scenario)
    assert result.key_rate.aopp == pytest.approx(whole.key_rate.aopp) and "AOPP" in repr(result)
    result.save_certificate("c.json")
    assert any(line.startswith("aopp_key_bits") for line in snsqkd.check_certificate("c.json"))
    assert "odd_pairs is missing" in refusal(snsqkd.analyze, counts, scenario=whole.scenario, changes=JOINT)
