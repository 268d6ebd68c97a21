from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import snsqkd
from snsqkd.runs.estimating import counts_of, probabilities_of
from snsqkd.runs.records import flattened
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.sampling.frozen_sampler import FrozenSampler
from snsqkd.simulator.sampling.sampler import ExpectedValues, Sampler
from snsqkd.simulator.sampling.tilting import TiltedSampler
from snsqkd.simulator.tally_engine import _untagged_and_hidden, draw_outcome
from support import FIVE_SIGMA, agree, bench, same_distribution

DRAWS = 400_000


def matches(draws, law):
    """The chance of each of the lower, middle and upper parts of the law, and of its two tails."""
    edges = np.array([-1, *np.unique(law.ppf([0.04, 0.3, 0.7, 0.93])), np.inf])
    for low, high, chance in zip(edges, edges[1:], np.diff([0, *law.cdf(edges[1:-1]), 1]), strict=False):
        agree(np.count_nonzero((draws > low) & (draws <= high)), len(draws) * chance)


@pytest.mark.parametrize("mean", [2.5, 80, 3000])
def test_a_binomial_with_a_huge_n_and_a_tiny_p(mean):
    matches(Sampler(np.random.default_rng(0)).binomial(np.full(DRAWS, 10**18), mean / 1e18), stats.poisson(mean))


@pytest.mark.parametrize(("good", "bad", "n"), [(3 * 10**12, 7 * 10**12, 40), (40, 10**13 - 40, 3 * 10**12)])
def test_a_hypergeometric_past_numpys_limit(good, bad, n):
    draws = Sampler(np.random.default_rng(0)).hypergeometric(*(np.full(DRAWS, k) for k in (good, bad, n)))
    matches(draws, stats.binom(40, 0.3))


@pytest.mark.parametrize("p", [0.3, 0.999, 1e-3])
def test_a_binomial_of_1e18_keeps_its_last_digits_and_its_shape(p):
    draws = Sampler(np.random.default_rng(0)).binomial(np.full(DRAWS, 10**18), p)
    for count in np.bincount(draws % 16, minlength=16):
        agree(count, DRAWS / 16)
    matches(np.round((draws - round(1e18 * p)) / (1e18 * p * (1 - p)) ** 0.5 * 1e6) + 1e7, stats.norm(1e7, 1e6))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "given", "law"),
    [
        ("binomial", (300, 0.7), stats.binom(300, 0.7)),
        ("binomial", (10**15, 3e-14), stats.poisson(30)),
        ("hypergeometric", (60, 90, 70), stats.hypergeom(150, 60, 70)),
    ],
)
def test_the_frozen_sampler_has_the_right_laws(method, given, law):
    draw = getattr(FrozenSampler(np.random.default_rng(0)), method)
    matches(np.array([draw(*given) for _ in range(DRAWS * 3 // 4)]), law)


def test_the_frozen_sampler_uses_no_generator_method_and_never_changes():
    sampler = FrozenSampler(SimpleNamespace(bit_generator=np.random.SFC64(1)))
    assert [sampler.binomial(10**13, 0.3), sampler.hypergeometric(10**12, 10**11, 10**10)] == [
        2999997863837,
        9090925601,
    ]


def test_a_large_hypergeometric_has_the_spread_of_drawing_without_replacement():
    draws = Sampler(np.random.default_rng(0)).hypergeometric(*(np.full(DRAWS, k * 10**14) for k in (3, 7, 6)))
    variance = 6e14 * 0.3 * 0.7 * 0.4
    agree(np.mean((draws - 18 * 10**13) ** 2.0), variance, variance * (2 / DRAWS) ** 0.5)


@pytest.mark.parametrize(("size", "edge"), [(300, 190), (3_000_000, 1_504_300)])
def test_a_tilted_hypergeometric_has_the_exact_likelihood_ratio(size, edge):
    sampler = TiltedSampler(np.random.default_rng(0), np.array([6.6]))
    weights = (sampler.hypergeometric(*[np.full(DRAWS, size)] * 3) >= edge) * np.exp(sampler.log_weight)
    agree(weights.mean(), stats.hypergeom.sf(edge - 1, 2 * size, size, size), weights.std() / DRAWS**0.5)


@pytest.mark.slow
def test_tally_and_events_agree_in_mean_spread_and_correlation():
    """5,200 short runs give each spread to 1%, so 5 sigma is below 5%."""
    changes = {
        "windows": 5600,
        "alice.drift.0.amplitude": 0.1,
        "alice.p_z": 0.7,
        "bob.p_z": 0.7,
        "charlie.dark_count": 0.02,
    }
    link, tables = snsqkd.load_scenario("noisy-bench", changes), {}
    for engine, trials in (("events", 5200), ("tally", 150_000)):
        snsqkd.validate(link, engine=engine, trials=trials, trials_output=f"{engine}.csv", threads=1)
        tables[engine] = pd.read_csv(f"{engine}.csv").filter(regex=r"^(counts|truth)\.(?!.*rate)")
    events, tally = tables["events"], tables["tally"]
    scale = (1 / len(events) + 1 / len(tally)) ** 0.5
    assert events.shape[1] == 24
    for name in events:
        if tally[name].mean() > 5:
            agree(events[name].mean(), tally[name].mean(), tally[name].std() * scale, name)
        if tally[name].kurt() < 0.02:
            agree(events[name].std(), tally[name].std(), tally[name].std() * scale / 2**0.5, name)
        assert stats.ks_2samp(events[name], tally[name]).pvalue > FIVE_SIGMA
    pairs = np.triu_indices(events.shape[1], 1)
    ours, theirs = (np.arctanh(table.corr().to_numpy()[pairs]) for table in (events, tally))
    assert np.abs(ours - theirs).max() < 5 * scale and np.count_nonzero(theirs > 0.3) > 15


@pytest.mark.parametrize(
    "changes",
    [
        {"analysis__post_deletion": True},
        {"analysis__vacuum_after_correction": True},
        {"analysis__decoys_after_correction": True, "intensities": 3, "both__mu_2": None},
    ],
)
def test_pooled_draws_give_the_counts_of_the_full_tables(changes):
    """A leak makes the pairs of one pool click at different rates."""
    scenario = bench(alice__extinction_db=15, bob__p_send=0.1, **changes)
    probabilities, settings = probabilities_of(scenario)[0], public_settings(scenario)

    def counts(sampler, trials, details):
        outcome = draw_outcome(sampler, probabilities, settings, trials, details=details)
        return flattened(counts_of(outcome, settings).summed())

    pooled, full = (counts(ExpectedValues(), 1, details) for details in (False, True))
    assert pooled == {name: pytest.approx(value, rel=1e-12) for name, value in full.items()}
    pooled, full = (counts(Sampler(np.random.default_rng(details)), 6000, details) for details in (0, 1))
    for name in (name for name, value in full.items() if value is not None):
        assert stats.ks_2samp(pooled[name], full[name], method="asymp").pvalue > FIVE_SIGMA, name


def test_the_untagged_and_hidden_pairs_are_those_of_shuffled_bits():
    ones, zeros, pairs, rng = [3, 2, 1, 1], [2, 1, 3, 2], 4, np.random.default_rng(0)
    is_untagged, is_hidden = np.array([[1, 1, 0, 0], [1, 0, 1, 0]])
    a, b = (rng.permuted(np.tile(np.repeat(range(4), own), (DRAWS, 1)), axis=1)[:, :pairs] for own in (ones, zeros))
    wanted = [(flag[a] & flag[b]).sum(axis=1) for flag in (is_untagged, is_hidden)]
    found = _untagged_and_hidden(
        Sampler(rng), *(np.tile(own, (DRAWS, 1)).T for own in (ones, zeros)), np.full(DRAWS, pairs)
    )
    same_distribution(*(np.bincount(5 * untagged + hidden, minlength=25) for untagged, hidden in (found, wanted)))


def test_any_number_of_windows():
    link = bench(windows=1e18, analysis__two_way=True)
    result, expected = snsqkd.run(link, engine="tally"), snsqkd.rate(link)
    agree(result.truth.aopp_untagged_bits, expected.truth.aopp_untagged_bits)
    agree(result.two_way.bits, expected.two_way.bits)
    assert result.two_way.pairs == result.counts.raw_bits // 2
    assert sum(map(sum, result.heralded_by_photons.values())) > result.counts.raw_bits
