"""The walk along the region's edges, against a dense search that knows nothing of edges."""

import numpy as np
import pytest
from joint_links import SINGLET, UNIFIED, random_link

import snsqkd
from snsqkd.analysis import aopp
from snsqkd.analysis.chernoff import binomial_lower, binomial_upper
from snsqkd.analysis.estimation import estimate
from snsqkd.analysis.joint import region, singlets, weights
from snsqkd.analysis.key_length import secret_bits
from snsqkd.runs.estimating import counts_of, probabilities_of
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.sampling.sampler import Sampler
from snsqkd.simulator.tally_engine import draw_outcome


def dense_search(counts, settings):
    """The worst values on a grid over n, m and the split between the senders. None when there is no region."""
    per_bit, per_error, level = weights.half_planes(counts, settings)
    floors = np.max(level / np.where(per_bit > 0, per_bit, np.nan), axis=1)
    least, (alice, bob), xi = np.nanmax(floors[:-2]), floors[-2:], settings.analysis.failure_probability
    most = min([counts.raw_bits, *(level[per_bit < 0] / per_bit[per_bit < 0])])
    if not 0 < least <= most:
        return None
    p, q, c = (part[per_error > 0][:, None] for part in (per_bit, per_error, level))

    def points(first):
        n = first + (most - first) * np.unique([np.linspace(0, 1, 1500), np.linspace(0, 1, 1500) ** 5])
        return n, np.maximum(((p * n - c) / q).min(axis=0), 0) * np.array([[0.7], [1]])

    n, m = points(least)
    worst = {"untagged_bits": least, "phase_error_rate": (m / n).max(), "original": secret_bits(n, m / n).min()}
    if min(alice, bob) > 0:
        n, m = points(max(least, alice + bob))
        ones = alice + (n - alice - bob) * np.array([0, 0.02, 0.5, 0.98, 1])[:, None, None]
        longer, xi = counts.raw_bits - counts.aopp_pairs, xi * (0.1 if settings.analysis.estimator == "unified" else 1)
        if settings.analysis.estimator != "joint":
            bits = singlets.untagged_pairs_floor(
                *singlets.pairs_as_binomial(ones, n - ones, max(alice, bob), longer), xi
            )
            error = singlets.phase_error_ceiling(bits, singlets.singlet_chance(ones, n - ones, m), xi)
        else:
            paired = aopp.paired_untagged(ones, n - ones, aopp.paired_share(counts), counts.raw_bits, xi)
            bits = aopp.untagged_bits_floor(paired, xi)
            error = aopp.phase_error_ceiling(paired, m / n, bits, xi)
        worst |= {"aopp_untagged_bits": bits.min(), "aopp_phase_error_rate": error.max()}
        worst["aopp"] = secret_bits(bits, error).min()
        if settings.analysis.estimator == "unified":
            planes = (part[:-2].reshape(-1, 1, 1) for part in (per_bit, per_error, level))
            apart = secret_bits(bits, error).min(axis=(0, 1))[::8]
            at_own_risk = with_one_risk(n[::8], *planes, settings.guard_windows + 1, (alice, bob), longer)
            worst["aopp"] = np.maximum(apart, at_own_risk).min()
    return worst


def with_one_risk(n, per_bit, per_error, level, colours, floors, longer):
    """For each n, the least K (1 - H(s / K)) over m, the risk r that all half-planes leave there, and its uses.

    ln r is spent in every proportion on too few pairs and on too many singlets, each by its own Chernoff limit.
    """
    log_risk = -np.geomspace(1e-3, 300, 24)[:, None]
    m = np.where(per_error > 0, (per_bit * n - level + colours * log_risk) / per_error, np.inf).min(axis=0)
    m = np.maximum(m, 0)
    log_risk = np.minimum((level - per_bit * n + per_error * m).max(axis=0) / colours, -1e-9)
    on_pairs = np.sin(np.linspace(0.05, 1.5, 7))[:, None, None] ** 2
    rarer, p = min(floors), max(floors) / longer
    trials = rarer * (n - rarer) / max(floors)
    pairs = trials * binomial_lower(trials, p, np.exp(np.maximum(on_pairs * log_risk, -700)))
    q = np.where(m <= n / 2, m * (n - m + 1) / (2 * rarer * (n - rarer)), np.nan)
    error = binomial_upper(pairs, q, np.exp(np.maximum((1 - on_pairs) * log_risk, -700)))
    return secret_bits(pairs, error).min(axis=(0, 1))


@pytest.mark.parametrize("slow", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("own", "links"), [({}, 200), (SINGLET, 200), (UNIFIED, 300)])
def test_the_worst_case_is_never_better_than_a_dense_search_finds(slow, own, links):
    keyed, seeds = 0, range(links // 20, links) if slow else range(links // 20)
    for seed in seeds:
        scenario = snsqkd.load_scenario(random_link(seed, flawed=bool(own) and seed % 2), own)
        settings = public_settings(scenario)
        outcome = draw_outcome(Sampler(np.random.default_rng(seed)), probabilities_of(scenario)[0], settings, 1)
        counts = counts_of(outcome.trial(0), settings)
        found = estimate(counts, settings)
        ours = found.bounds | {name: length.secret for name, length in found.lengths.items()}
        with np.errstate(all="ignore"):
            dense = dense_search(counts, settings)
        if dense is None:
            assert np.isnan(ours["untagged_bits"]) and ours["original"] == ours["aopp"] == 0, seed
            continue
        for name, value in dense.items():
            sign = -1 if name.endswith("rate") else 1
            if np.isnan(value) or (sign < 0 and value >= 1):
                assert np.isnan(ours[name]), (seed, name)
            else:
                assert sign * (ours[name] - value) <= 1e-14 * value, (seed, name)
                scale = 1 if sign < 0 else dense["untagged_bits"]
                assert abs(ours[name] - value) < (3e-3 if own == UNIFIED and name == "aopp" else 1e-3) * scale, (
                    seed,
                    name,
                )  # nor needlessly worse
        keyed += ours["aopp"] > 0
        assert secret_bits(*found.scan_bounds.values()) == pytest.approx(ours["aopp"], rel=1e-8), seed
    assert keyed > len(seeds) / 2


@np.errstate(all="ignore")
def test_the_deepest_dip_is_found_on_a_far_edge():
    """m <= min(2 n, n + 2, 8) has corners at n = 2 and 6. The function has a shallow dip at 1.5, and a deep one."""
    planes = weights.HalfPlanes(*np.array([[[2.0, 1, 0, 3]], [[1, 1, 1, 1]], [[0, -2, -8, -50]]]))
    edges = region.upper_boundary(planes, np.array([1.0]), np.array([40.0]))
    assert (edges.start.tolist(), edges.end.tolist()) == ([1, 2, 6], [2, 6, 40])

    def dips(points):
        _, n, m, _ = points
        return np.array([-m, 2 + np.abs(n - 33), np.minimum(3 + (n - 1.5) ** 2, 1 + np.log(n / 6.3) ** 2)])

    least, where = region.least_along(edges, dips, 1)
    assert least[:, 0] == pytest.approx([-8, 2, 1], rel=1e-8) and where.bits[0] == pytest.approx(6.3, rel=1e-4)
