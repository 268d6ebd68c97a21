"""The checker accepts what the estimator saves, and nothing that has been tampered with."""

import copy
import json
import math
import shutil
import subprocess
import sys

import pytest
from joint_links import JOINT, random_link

import snsqkd
from snsqkd.analysis.joint import checker
from snsqkd.analysis.joint.certificate import certificate
from snsqkd.scenarios.settings import public_settings
from support import refusal


def certified(scenario):
    result = snsqkd.rate(scenario)
    return result, certificate(result.counts, public_settings(scenario), result.broken_assumptions)


@pytest.fixture(scope="module")
def honest():
    return certified(snsqkd.load_scenario("unequal-arms", JOINT))[1]


def rejection(document):
    with pytest.raises(checker.Rejected) as caught:
        checker.check(document if isinstance(document, str) else json.dumps(document))
    return str(caught.value)


def row(document, mix):
    return [entry for entry in document["inequalities"] if entry["mix"] == mix][8]


def test_random_links_and_variants_are_certified_and_the_claims_are_tight():
    keyed = 0
    for seed in range(24):
        scenario = random_link(seed)
        if snsqkd.rate(scenario).bounds.untagged_bits is None:
            continue
        result, document = certified(scenario)
        report = checker.check(json.dumps(document, allow_nan=False))
        proven = {line.split()[0]: float(line.split()[-1]) for line in report[1:-1]}
        assert proven["untagged_bits"] == pytest.approx(result.bounds.untagged_bits, rel=1e-6)
        assert proven["secret_bits"] == pytest.approx(document["claims"]["secret_bits"], rel=1e-6)
        keyed += proven["secret_bits"] > 0
    assert keyed >= 12


@pytest.mark.parametrize(
    ("mix", "name", "fault"),
    [
        ("A + B + 3 E", "00", "0 photons"),
        ("A", "10", "0 photons"),
        ("B", "02", "0 photons"),
        ("E", "X", "0 photons"),
        ("A", "alice", "1 photon"),
        ("E", "phase_error", "1 photon"),
        ("A + B + 3 E", "bob", "cannot both be measured"),
    ],
)
def test_any_weight_raised_by_a_millionth_is_rejected(honest, mix, name, fault):
    document = copy.deepcopy(honest)
    weights = row(document, mix)["weights"]
    weights[name] += 1e-6 * abs(weights[name])
    assert fault in rejection(document)


def test_weights_that_fail_only_for_two_photons_are_rejected(honest):
    document = copy.deepcopy(honest)
    weights = row(document, "A")["weights"]
    weights |= {"20": weights["20"] * 0.999, "00": -0.5, "alice": -0.5}
    assert "2 photons from alice" in rejection(document)


def test_weights_that_fail_only_beyond_the_photons_checked_are_rejected(honest):
    settings = copy.deepcopy(honest["settings"])
    side = settings["alice"]
    side |= {"mu_2": 0.9 * side["mu_1"], "tolerance_1": 0.0, "tolerance_2": 0.0}
    p = checker.probabilities(settings)
    weights = dict.fromkeys(row(honest, "A")["weights"], 0.0) | {"20": -0.5, "10": 0.005 * p["20"] / p["10"]}
    assert 0.9**checker.PHOTONS > 0.01 > 0.9**50  # the weak decoy's term wins only later
    (fault,) = checker.violations(weights, p, settings)
    assert "many photons from alice" in fault


def test_a_negative_diagonal_does_not_excuse_unbalanced_untagged_pulses(honest):
    document = copy.deepcopy(honest)
    document["settings"]["alice"]["untagged"] *= 0.9
    document["inequalities"] = [row(document, "E")]
    assert "1 photon" in rejection(document)


@pytest.mark.parametrize(
    ("path", "factor", "fault"),
    [
        (("settings", "alice", "tolerance_2"), 1.01, "operator inequality"),
        (("settings", "bob", "untagged"), 2, "that many untagged pulses"),
        (("settings", "failure_probability"), 0.9, "risks add up"),
        (("counts", "X"), 1.001, "half-plane"),
        (("inequalities", 40, "risk"), 2, "half-plane"),
        (("inequalities", 40, "half_plane", "per_error"), 1.000001, "half-plane"),
        (("inequalities", 40, "weights", "10"), math.nan, "NaN"),
        (("claims", "untagged_bits"), 1.000001, "untagged_bits is claimed"),
        (("claims", "phase_error_rate"), 0.999999, "phase_error_rate is claimed"),
        (("claims", "secret_bits"), 1.000001, "secret_bits is claimed"),
        (("claims", "untagged_from_bob"), 1.000001, "untagged_from_bob is claimed"),
    ],
)
def test_other_tampering_is_rejected(honest, path, factor, fault):
    node = document = copy.deepcopy(honest)
    for step in path[:-1]:
        node = node[step]
    node[path[-1]] *= factor
    assert fault in rejection(document)


@pytest.mark.parametrize("text", ["", "[]", "{}", "7", '{"kind": "result", "format": 1}', "[" * 100_000])
def test_other_files_are_rejected(text):
    assert "certificate" in rejection(text)


def test_a_run_outside_the_proof_is_not_certified():
    _, document = certified(snsqkd.load_scenario("paper-350km", JOINT | {"alice.extinction_db": 50}))
    assert "no leak is declared" in rejection(document)


def test_there_is_no_certificate_without_a_joint_bound():
    assert 'Set it to "joint"' in refusal(certified, snsqkd.load_scenario("paper-350km"))
    assert "no bound" in refusal(certified, snsqkd.load_scenario("paper-350km", JOINT | {"windows": 1000}))


def test_a_copy_of_the_checker_runs_without_any_package(honest, tmp_path):
    script, file = shutil.copy(checker.__file__, tmp_path), tmp_path / "certificate.json"
    for claim, status in ((honest["claims"], 0), (honest["claims"] | {"secret_bits": 1e15}, 1)):
        file.write_text(json.dumps(honest | {"claims": claim}))
        done = subprocess.run([sys.executable, "-I", "-S", script, file], capture_output=True, text=True)
        assert done.returncode == status and "Traceback" not in done.stderr
        assert ("rejected" in done.stderr, "All 112 sets" in done.stdout) == (bool(status), not status)
