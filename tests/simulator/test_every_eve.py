"""No claim of a built-in estimator passes its truth, under random measurements that follow a random drift."""

import numpy as np
import pytest

import snsqkd
from bright_links import honest_matrices
from snsqkd.scenarios.coverage import COVERAGE

SOURCES = ("mu_1", "mu_2", "mu_z")


def random_measurement(rng, honest, share):
    """The honest matrices, pushed by random ones. Most get an uneven filter on the photons, which leaves no slack."""
    found = {"share": share, "first": [], "second": [], "first_imag": [], "second_imag": []}
    push, gain, offset = rng.choice([0, 0.03, 0.3, 1]), rng.choice([0, 0.3, 1, 1, 1]), rng.normal(0, 0.2)
    cut = rng.choice([2, 3, 3, 7])
    for n, both in enumerate(zip(honest["first"][:cut], honest["second"][:cut], strict=True)):
        turn = np.diag(np.exp(1j * offset * np.arange(n + 1)))
        size = gain * rng.lognormal(0, 0.1 + push / 2)
        for name, matrix in zip(("first", "second"), both, strict=True):
            mix = turn + push / 3 * rng.normal(size=(n + 1, n + 1, 2)) @ [1, 1j]
            matrix = size * mix @ matrix @ mix.conj().T
            found[name].append(matrix.real)
            found[f"{name}_imag"].append(matrix.imag)
    return found


def random_attack(seed, estimator):
    """Each source steps with Eve's turns, mostly to the ends of its tolerance. A long run leaves no margin."""
    rng = np.random.default_rng(seed)
    changes = {"eve": None, "analysis.estimator": estimator, "windows": rng.choice([1e13, 1e18, 1e18])}
    changes |= {"distance_km": rng.uniform(200, 400), "charlie.misalignment": rng.choice([0, 0.01, 0.04])}
    changes |= {"charlie.dark_count": rng.choice([0, 1e-8, 1e-6]), "analysis.post_deletion": rng.random() < 0.3}
    changes["analysis.slice_half_width_rad"] = rng.choice([0.02, 0.2, 0.6])
    edges = np.array([0, *np.sort(rng.choice(np.arange(1, 20), rng.integers(4), replace=False)), 20])
    for arm in ("alice", "bob"):
        tolerance = rng.choice([0, 0.02, 0.1], 3)
        levels = np.clip(rng.uniform(-3, 3, (3, len(edges) - 1)), -1, 1) * tolerance[:, None]
        steps = {"pattern": "steps", "period": 20, "at": edges[:-1]}
        changes[f"{arm}.drift"] = [
            steps | {"values": own, "sources": [s]} for s, own in zip(SOURCES, levels, strict=True)
        ]
        changes[f"{arm}.tolerance"] = dict(zip(SOURCES, tolerance, strict=True))
        changes |= {f"{arm}.mu_1": rng.choice([0.01, 0.05, 0.1]), f"{arm}.p_send": rng.uniform(0.2, 0.3)}
    if COVERAGE[estimator].real_sources and rng.random() < 0.4:
        changes |= dict.fromkeys(("both.extinction_db", "both.least_extinction_db"), rng.uniform(35, 50))
        changes["phase_levels"] = rng.choice([None, 16, 32])
    link = snsqkd.load_scenario("paper-350km", changes)
    honest = honest_matrices(link, 6)
    turns = [random_measurement(rng, honest, share) for share in np.diff(edges) / 20]
    return snsqkd.load_scenario(link, {"eve": {"period": 20, "measurement": turns}})


@pytest.mark.parametrize("estimator", COVERAGE)
@pytest.mark.parametrize("seeds", [range(8), pytest.param(range(8, 100), marks=pytest.mark.slow)], ids=["few", "many"])
def test_no_claim_passes_its_truth(estimator, seeds):
    margins = []
    for seed in seeds:
        result = snsqkd.rate(random_attack(seed, estimator))
        assert not result.broken_assumptions and not result.fails, (seed, result.margins)
        margins.append(result.margins["untagged_bits"])
    assert min(margin for margin in margins if margin is not None) < 0.05, "no attack came near the bound"
