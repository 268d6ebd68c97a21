"""The true phase errors against what X windows really show, and against two-qubit states."""

import math

import numpy as np
import pytest

import snsqkd
from snsqkd.simulator.phase_errors import BlochVector, aopp_error_rate
from support import ROOT, agree, columns

FAULTS = ROOT / "tests/faults"
SINE = {"pattern": "sine", "period": 1001}
EFFECTS = {
    "unequal": {"charlie.efficiency": [0.95, 0.25], "charlie.dark_count": [0.002, 0.25]},
    "dark": {"charlie.dark_count": 0.2},
    "dead": {"charlie.dead_time_windows": 6, "charlie.dark_count": 0.05},
    "afterpulses": {"charlie.afterpulse_probability": 0.6, "charlie.afterpulse_delay_windows": 3},
    "jitter": {"charlie.phase_jitter_rad": 0.9},
    "phase drift": {"charlie.phase_drift_rad": [SINE | {"amplitude": 1.3}]},
    "levels": {"phase_levels": 6, "analysis.slice_half_width_rad": 1.1},
    "leak": {"alice.extinction_db": 30, "bob.extinction_db": 30, "charlie.dark_count": 0.1},
    "loss": {
        f"{arm}.loss_drift_db": [{"pattern": "constant", "amplitude": 3}, SINE | {"amplitude": a}]
        for arm, a in (("alice", 3), ("bob", -3))
    },
}


def check_against_single_photon_x_windows(link):
    """Returns the rate. The X windows' errors come from the stored phases and clicks alone."""
    truth = snsqkd.run(link, output="run.h5").truth
    rows = columns("run.h5")
    single = (rows["alice_choice"] == 1) & (rows["bob_choice"] == 1) & (rows["photons"] == 1) & (rows["clicks"] != 3)
    cosine = np.cos(rows["alice_phase_rad"][single] - rows["bob_phase_rad"][single])
    in_slice = np.abs(cosine) >= math.cos(link.analysis.slice_half_width_rad)
    wrong = ((cosine > 0) != (rows["clicks"][single] == 1))[in_slice]
    rate = wrong.mean()
    agree(truth.phase_error_rate, rate, math.sqrt(rate * (1 - rate) * (1 / len(wrong) + 1 / truth.untagged_bits)))
    return rate


def bright_link(*effects):
    plain = {"charlie.dead_time_windows": 0, "charlie.afterpulse_probability": 0, "charlie.misalignment": 0.03}
    changes = {key: value for effect in effects for key, value in EFFECTS[effect].items()}
    return snsqkd.load_scenario(FAULTS / "detector-memory.toml", plain | {"windows": 1.6e7} | changes)


@pytest.mark.slow
@pytest.mark.parametrize("effects", [("unequal", "dead", "afterpulses"), tuple(EFFECTS)], ids=" ".join)
def test_hardware_effects_together(effects):
    check_against_single_photon_x_windows(bright_link(*effects))


@pytest.mark.slow
def test_detectors_with_memory():
    link = snsqkd.load_scenario(FAULTS / "detector-memory.toml", {"windows": 4e7})
    assert check_against_single_photon_x_windows(link) == pytest.approx(0.180, abs=0.005)


def test_unequal_detectors_do_not_refute_the_paper():
    link = FAULTS / "unequal-detectors.toml"
    assert snsqkd.rate(link).truth.phase_error_rate == pytest.approx(0.004985, abs=5e-7)
    assert not any(found.failed for name, found in snsqkd.validate(link, trials=200).failures.items())


def after_odd_parity(x, y, z):
    """The phase error rate of two copies of a qubit, given that their bit values differ."""
    state = np.array([[1 + z, x - 1j * y], [x + 1j * y, 1 - z]]) / 2
    odd, minus = np.kron(state, state)[1:3, 1:3], np.array([1, -1]) / 2**0.5
    return (minus @ odd @ minus / np.trace(odd)).real


@pytest.mark.parametrize("vector", [(0.9, 0, 0), (0.7, 0.4, 0), (0.6, -0.3, 0.5), (0, 0, 0.2)])
def test_a_pair_has_the_rate_of_two_qubits(vector):
    assert aopp_error_rate(BlochVector(*vector)) == pytest.approx(after_odd_parity(*vector))


def test_only_the_xor_of_the_stored_flags_raises_a_false_alarm():
    result = snsqkd.rate("uneven-gate")
    assert result.truth.aopp_phase_error_rate == pytest.approx(0.1215, abs=5e-5)
    assert result.holds and result.bounds.aopp_phase_error_rate < result.aopp_flag_xor_rate


@pytest.mark.parametrize("engine", ["events", "tally", pytest.param("windows", marks=pytest.mark.slow)])
def test_aopp_cancels_a_constant_phase_offset(engine):
    offset = {"charlie.phase_drift_rad": [{"pattern": "constant", "amplitude": 0.3}]}
    calm, turned = (snsqkd.rate(snsqkd.load_scenario("saturating-attack", own)).truth for own in ({}, offset))
    assert turned.aopp_phase_error_rate == pytest.approx(0.083, abs=5e-4)
    assert turned.aopp_phase_error_rate == pytest.approx(calm.aopp_phase_error_rate)
    noisy = {"distance_km": 0, "windows": 2e7, "charlie.misalignment": 0.1, "eve.photon_pass": [1, 1, 0]}
    link = snsqkd.load_scenario("saturating-attack", offset | noisy)
    truth, expected = snsqkd.run(link, engine=engine).truth, snsqkd.rate(link).truth.aopp_phase_error_rate
    agree(truth.aopp_phase_error_rate, expected, math.sqrt(expected / truth.aopp_untagged_bits))
