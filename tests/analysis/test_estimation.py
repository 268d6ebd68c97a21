import math

import numpy as np
import pytest

import snsqkd
from snsqkd.analysis.paper import _place_of_least
from snsqkd.scenarios.settings import poisson, public_settings
from support import REFERENCES, reference


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_counts_give_the_reference_bounds_and_rates(name):
    link, expected = reference(name)
    found = snsqkd.analyze(expected["counts"], scenario=link).to_dict()
    for part in ("bounds", "key_rate"):
        assert found[part] == pytest.approx(expected[part], rel=1e-9, abs=0)
    assert found["naive"]["untagged_bits"] == pytest.approx(expected["naive"]["untagged_bits"])
    assert found["truth"] is found["holds"] is found["naive"]["holds"] is None


def analyzed(changes, **counts):
    link, expected = reference("gated-attack")
    given = snsqkd.rate(link, changes=changes).to_dict()["counts"] if "alice.mu_1" in changes else expected["counts"]
    return snsqkd.analyze(given | counts, scenario=link, changes=changes)


def test_drift_and_eve_cannot_reach_a_bound():
    assert analyzed({"alice.drift": [], "eve": None}).bounds == analyzed({}).bounds


@pytest.mark.parametrize(
    ("changes", "counts", "step"),
    [
        ({"alice.mu_1": 0.48}, {}, "decoy condition: Alice"),
        ({"alice.mu_1": 0.44, "bob.mu_1": 0.44}, {}, "decoy estimate"),
        ({}, {"x_errors": 9000}, "phase error"),
        ({}, {"aopp_errors": 1e6}, "error correction"),
        ({}, {"aopp_pairs": 0, "odd_pairs": 0, "aopp_bits": 0, "aopp_errors": 0}, "pairing"),
    ],
)
def test_names_the_step_that_lost_the_key(changes, counts, step):
    result = analyzed(changes, **counts)
    assert result.key_rate.aopp == 0 and result.no_key["aopp"].startswith(step)
    assert (result.bounds.untagged_bits is None) == step.startswith("decoy")


def test_the_single_photon_share_takes_the_upper_end_once_that_is_lower():
    side = public_settings(snsqkd.load_scenario("gated-attack", {"alice.mu_z": 1.2})).alice
    assert side.single_photon_floor == pytest.approx(poisson(1, 1.2 * 1.05 * 1.05 / 0.95))


def test_the_greatest_tolerance_is_where_the_key_ends():
    found = analyzed({}).greatest_tolerance
    assert found["original"] is None and 0.05 < found["aopp"] < found["aopp_scan"]
    assert analyzed({"tolerance": found["aopp"]}).key_rate.aopp > 0
    assert analyzed({"tolerance": found["aopp"] + 1e-6}).key_rate.aopp == 0


def test_the_scan_finds_a_minimum_between_its_grid_points():
    places = np.array([-1, 0.03, 0.37, 0.98, 2])
    found = _place_of_least(lambda x: np.exp(x - places) - (x - places), 1)
    assert found == pytest.approx(places.clip(0, 1), abs=1e-4)


@pytest.mark.parametrize(("cubic", "grids"), [(0, 1), (1e-2, 2)])
def test_the_scan_lays_a_finer_grid_only_where_a_parabola_does_not_fit(cubic, grids):
    calls = []

    def function(x):
        calls.append(x)
        return 100 + (x - 0.37) ** 2 + cubic * (x - 0.37) ** 3

    assert _place_of_least(function, 0) == pytest.approx(0.37, abs=1e-5) and len(calls) == grids


def test_the_scan_is_never_below_the_plain_rate_when_few_vacuum_windows_leave_it_a_wide_interval():
    side = {
        "length_km": 75,
        "mu_1": 0.03,
        "mu_2": 0.4,
        "mu_z": 0.45,
        "p_z": 0.8,
        "p_1": 0.9,
        "p_2": 0.099,
        "p_send": 0.28,
    }
    changes = {"alice": side, "bob": side, "eve": None, "windows": 1e9, "charlie.misalignment": 0.005}
    rates = snsqkd.rate(snsqkd.load_scenario("gated-attack", changes)).key_rate
    assert rates.aopp_scan >= rates.aopp > 0


def test_failure_probabilities_add_up():
    budget = analyzed({"analysis.failure_probability": 1e-6}).failure_budget
    assert list(budget.bounds.values()) == pytest.approx([6e-6, 9e-6, 17e-6, 25e-6])
    assert budget.total == pytest.approx(27e-6 + 6e-10, rel=1e-9)
    declared = {"analysis.outlier_windows": 5, "analysis.outlier_failure_probability": 1e-7}
    assert analyzed(declared).failure_budget.bounds["phase_error_rate"] == pytest.approx(8e-10 + 1e-7, rel=1e-9)


def test_the_plob_bound_is_the_absolute_one():
    assert analyzed({}).plob_rate == pytest.approx(-math.log2(1 - 1e-4))
