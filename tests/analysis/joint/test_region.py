"""The walk along the region's edges, against a dense search that knows nothing of edges."""

import numpy as np
import pytest
from joint_links import SINGLET, random_link

import snsqkd
from snsqkd.analysis import aopp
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
    if not 0 < least <= counts.raw_bits:
        return None
    p, q, c = (part[per_error > 0][:, None] for part in (per_bit, per_error, level))

    def points(first):
        n = first + (counts.raw_bits - first) * np.unique([np.linspace(0, 1, 1500), np.linspace(0, 1, 1500) ** 5])
        return n, np.maximum(((p * n - c) / q).min(axis=0), 0) * np.array([[0.7], [1]])

    n, m = points(least)
    worst = {"untagged_bits": least, "phase_error_rate": (m / n).max(), "original": secret_bits(n, m / n).min()}
    if min(alice, bob) > 0:
        n, m = points(max(least, alice + bob))
        ones = alice + (n - alice - bob) * np.array([0, 0.02, 0.5, 0.98, 1])[:, None, None]
        if settings.analysis.estimator == "singlet":
            longer = counts.raw_bits - counts.aopp_pairs
            bits = singlets.untagged_pairs_floor(ones, n - ones, max(alice, bob), longer, xi)
            error = singlets.phase_error_ceiling(bits, singlets.singlet_chance(ones, n - ones, m), xi)
        else:
            paired = aopp.paired_untagged(ones, n - ones, aopp.paired_share(counts), counts.raw_bits, xi)
            bits = aopp.untagged_bits_floor(paired, xi)
            error = aopp.phase_error_ceiling(paired, m / n, bits, xi)
        worst |= {"aopp_untagged_bits": bits.min(), "aopp_phase_error_rate": error.max()}
        worst["aopp"] = secret_bits(bits, error).min()
    return worst


@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 400), marks=pytest.mark.slow)])
@pytest.mark.parametrize("own", [{}, SINGLET])
def test_the_worst_case_is_never_better_than_a_dense_search_finds(seeds, own):
    keyed = 0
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
                assert abs(ours[name] - value) < 1e-3 * scale, (seed, name)  # nor needlessly worse
        keyed += ours["aopp"] > 0
        assert secret_bits(*found.scan_bounds.values()) == pytest.approx(ours["aopp"], rel=1e-8), seed
    assert keyed > len(seeds) / 2


@np.errstate(all="ignore")
def test_the_deepest_dip_is_found_on_a_far_edge():
    """m <= min(2 n, n + 2, 8) has corners at n = 2 and 6. The function has a shallow dip at 1.5, and a deep one."""
    planes = weights.HalfPlanes(*np.array([[[2.0, 1, 0, 3]], [[1, 1, 1, 1]], [[0, -2, -8, -50]]]))
    edges = region.upper_boundary(planes, np.array([1.0]), np.array([40.0]))
    assert (edges.start.tolist(), edges.end.tolist()) == ([1, 2, 6], [2, 6, 40])

    def dips(trial, n, m):
        return np.array([np.minimum(3 + (n - 1.5) ** 2, 1 + np.log(n / 6.3) ** 2), 2 + np.abs(n - 33), -m])

    assert region.least_along(edges, dips, 1).value[:, 0] == pytest.approx([1, 2, -8], rel=1e-8)
    assert region.least_along(edges, dips, 1).bits[:2, 0] == pytest.approx([6.3, 33], rel=1e-4)
