"""`declare`: its declarations cover the drift, and no others give more key."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import snsqkd
from support import cli, refusal

WINDOWS = 10**13


def trace(values, **more):
    return [{"pattern": "trace", "values": values, **more}]


def sine(samples, glitches=()):
    values = 0.018 * np.sin(2 * np.pi * 7 * np.arange(samples) / samples)
    values[list(glitches)] = 0.095
    return values


def declared(changes, **options):
    result = snsqkd.declare("paper-350km", changes=changes, **options)
    assert "tolerance" not in result.broken_assumptions and result.holds is not False
    return result


def tolerances(result):
    return [[own.mu_1, own.mu_2, own.mu_z] for own in (side.tolerance for side in result.scenario.sides)]


@pytest.mark.parametrize(
    ("estimator", "samples"),
    [("paper", 28_000), ("joint", 28_000), ("singlet", 28_000), pytest.param("paper", 604_800, marks=pytest.mark.slow)],
)
def test_a_week_with_glitches_keeps_nearly_all_its_key(estimator, samples):
    glitches = np.arange(1, 25) * (samples // 25)
    result = declared({"both.drift": trace(sine(samples, glitches)), "estimator": estimator})
    calm = {"both.drift.0.amplitude": 0.018, "tolerance": 0.018, "estimator": estimator}
    assert result.key_rate.aopp_scan > 0.99 * snsqkd.rate("paper-350km", changes=calm).key_rate.aopp_scan
    assert tolerances(result) == [[0.02] * 3] * 2 and result.scenario.analysis.outlier_windows is None
    # Each glitch is excluded from the sample before it to the sample after it.
    neighbours = np.add.outer(glitches, [-1, 1]) * (WINDOWS - 1) / (samples - 1)
    assert np.array(result.scenario.analysis.exclude) == pytest.approx(neighbours, abs=1.01, rel=0)


@pytest.mark.parametrize("more", [{}, {"analysis.post_deletion": True, "estimator": "singlet"}])
def test_no_other_pair_of_tolerances_gives_more_key(more):
    """Every pair is tried with `rate`, on steps whose levels last for very different times."""
    at = np.array([0, 0.6, 0.9, 0.97, 0.99, 1]) * WINDOWS
    alice, bob = np.array([0.01, -0.02, 0.06, -0.03, 0.2]), np.array([0.03, 0.01, -0.01, 0.09, 0.04])
    link = more | {
        f"{arm}.drift": [{"pattern": "steps", "values": values, "at": at[:-1]}]
        for arm, values in (("alice", alice), ("bob", bob))
    }
    keys = {}
    for a, b in product(abs(alice), set(abs(bob))):
        beyond = [[at[k], at[k + 1]] for k in range(5) if abs(alice[k]) > a or abs(bob[k]) > b]
        if len(beyond) < 5:
            own = {"alice.tolerance": a, "bob.tolerance": b, "analysis.exclude": beyond}
            keys[a, b] = snsqkd.rate("paper-350km", changes=link | own).key_rate.aopp_scan
    result, best = declared(link, margin=0), max(keys, key=keys.get)
    assert tolerances(result) == [[best[0]] * 3, [best[1]] * 3] and result.scenario.analysis.exclude
    assert result.key_rate.aopp_scan == pytest.approx(keys[best], rel=1e-9)


def test_each_source_gets_its_own_tolerance_and_one_without_drift_keeps_the_scenarios(caplog):
    drift = trace([0.01, -0.012, 0.0], sources=["mu_1"]) + trace([0.0, 0.03], sources=["mu_z"], amplitude=-1)
    result = declared({"alice.drift": drift, "bob.drift": [], "bob.tolerance": 0.04}, margin=0.001)
    assert tolerances(result) == [[0.013, 0.05, 0.031], [0.04] * 3]
    assert "alice.mu_2, bob.mu_1" in caplog.text


def test_patterning_and_fast_drift_add_to_a_trace():
    drift = [*trace(sine(2800, [99])), {"pattern": "sine", "amplitude": 0.003, "period": 7.3}]
    memory = {"both.patterning": [{"after": "mu_z", "amplitude": 0.004}], "both.patterning_tolerance": [0.005, 0]}
    result = declared({"both.drift": drift, "estimator": "singlet", "phase_levels": 16} | memory)
    assert tolerances(result) == [[0.027] * 3] * 2 and not result.broken_assumptions


def test_the_channel_and_eve_change_nothing():
    link = {"both.drift": trace(sine(2800, [99, 2000]))}
    dark = [{"pattern": "steps", "values": [0, 30, 0]}]
    hostile = {
        "alice.loss_drift_db": dark,
        "eve.gain": [{"pattern": "ramp", "amplitude": 1}],
        "eve.photon_pass": [0, 0, 1],
    }
    first, second = (declared(link | more) for more in ({}, hostile))
    assert first.scenario.analysis == second.scenario.analysis and tolerances(first) == tolerances(second)


@pytest.mark.parametrize("estimator", ["paper", "singlet"])
@pytest.mark.parametrize(
    ("count", "stretches", "outliers", "tolerance"),
    [(50, 50, None, 0.012), (20_000, 0, 20_000, 0.012), (10**9, 0, None, 0.112)],
)
def test_spikes_are_excluded_or_outliers_or_covered(estimator, count, stretches, outliers, tolerance):
    drift = [{"pattern": "constant", "amplitude": 0.01}, {"pattern": "spikes", "amplitude": 0.1, "count": count}]
    result = declared({"alice.drift": drift, "estimator": estimator})
    analysis = result.scenario.analysis
    assert (len(analysis.exclude or ()), analysis.outlier_windows) == (stretches, outliers)
    assert tolerances(result) == [[tolerance] * 3, [0.052] * 3]


def test_a_walk_that_follows_the_seed_is_covered_for_every_seed():
    walk = [{"pattern": "walk", "amplitude": 0.03, "steps": 5, "seed": "run"}]
    assert tolerances(declared({"both.drift": walk})) == [[0.032] * 3] * 2


def test_a_pause_in_a_log_is_excluded():
    seconds = [*range(400), *range(600, 1001)]
    Path("log.csv").write_text("time_s,power_mW\n" + "".join(f"{t},{1 + 0.01 * (-1) ** t}\n" for t in seconds))
    result = declared({"both.drift": [{"pattern": "trace", "file": "log.csv", "reference": 1}]})
    assert np.array(result.scenario.analysis.exclude) == pytest.approx(np.array([[0.399, 0.6]]) * WINDOWS)


@pytest.mark.slow
def test_the_samples_that_thinning_drops_are_covered_too():
    values = np.random.default_rng(1).laplace(0, 0.004, 1_200_000)
    values[600_000:660_000] += 0.09
    scenario = declared({"both.drift": trace(values)}).scenario
    at = np.linspace(0, WINDOWS - 1, len(values))
    remains = np.searchsorted(np.ravel(scenario.analysis.exclude), at, side="right") % 2 == 0
    assert np.abs(values[remains]).max() + 0.002 <= scenario.alice.tolerance.mu_z < 0.07
    assert remains.mean() > 0.9


def test_without_a_key_the_drift_is_still_covered_and_the_run_is_kept():
    result = declared({"both.drift": trace(sine(2800, [99])), "distance_km": 900})
    assert result.key_rate.aopp_scan == 0 and result.scenario.settings().windows >= 0.99 * WINDOWS


def test_a_laser_that_goes_out_is_excluded_and_one_that_is_always_wrong_is_refused():
    assert len(declared({"alice.drift": trace([0.01] * 50 + [-1] * 10 + [0.01] * 50)}).scenario.analysis.exclude) == 1
    assert "alice.mu_1" in refusal(declared, {"alice.drift": trace([1.5, 2.0])})
    assert "For 2%, write 0.02" in refusal(declared, {}, margin=2)


def test_the_command_writes_a_scenario_that_gives_its_result_and_is_its_own_best():
    snsqkd.save_scenario(snsqkd.load_scenario("paper-350km", {"both.drift": trace(sine(2800, [99]))}), "link.toml")
    found = json.loads(cli("declare", "link.toml", "--set", "distance_km=300", "-o", "out.toml", "--json").stdout)
    assert found == snsqkd.rate("out.toml").to_dict() == snsqkd.declare("out.toml").to_dict()
    assert found["scenario"]["alice"]["length_km"] == 150 and found["outliers"]["true"] == 0
