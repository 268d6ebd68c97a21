"""`attack`: its limits, the scenarios that it writes, and what it says of them."""

import functools
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtri

import snsqkd
from snsqkd.cli.main import application
from snsqkd.studies.attack.conduct import conduct_in

STILL = {"both.drift": []}


@functools.cache
def long_haul():
    return snsqkd.attack("long-haul", changes=STILL, reads="classes", claims=["untagged_bits", "proof_aopp"])


def disjoint(counts):
    x, right = counts.heralded["X"] - counts.x_errors, counts.raw_bits - counts.raw_errors
    return np.array([*(counts.heralded | {"X": x}).values(), counts.x_errors, right, counts.raw_errors])


def test_the_limits_are_those_of_a_separate_prototype():
    assert long_haul().limits["untagged_bits"] == pytest.approx(2.668e6, rel=1e-3)
    assert long_haul().limits["proof_aopp"] == pytest.approx(2.358e5, rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "reads", "bits", "key"),
    [
        ("paper-350km", "classes", 1.9020e8, 1.601e7),
        ("paper-350km", "all", 1.9020e8, 1.659e7),
        ("long-haul", "all", 2.668e6, 2.460e5),
    ],
)
def test_so_are_the_other_limits(name, reads, bits, key):
    found = snsqkd.attack(name, changes=STILL, reads=reads, claims=["untagged_bits", "proof_aopp"])
    assert found.limits == {"untagged_bits": pytest.approx(bits, rel=1e-3), "proof_aopp": pytest.approx(key, rel=1e-2)}


def test_a_written_attack_replays_its_limit_within_the_deviance_that_the_budget_allows():
    honest, found = snsqkd.rate("long-haul", changes=STILL), long_haul()
    for name, budget in (("untagged_bits", 6e-10), ("proof_aopp", 25e-10)):
        snsqkd.save_scenario(found.attacks[name].scenario, f"{name}.toml")
        replayed = snsqkd.rate(f"{name}.toml")
        truth, c, mean = replayed.truth, disjoint(honest.counts), disjoint(replayed.counts)
        key = truth.aopp_untagged_bits * (1 - snsqkd.entropy(truth.aopp_centre_phase_error_rate))
        assert found.limits[name] == pytest.approx(truth.untagged_bits if name == "untagged_bits" else key, rel=1e-9)
        assert 0.97 < np.sum(2 * (c * np.log(c / mean) - c + mean)) / ndtri(budget) ** 2 <= 1
        assert replayed.holds and not replayed.broken_assumptions
    assert found.tightness["untagged_bits"] == pytest.approx(
        honest.bounds.untagged_bits / found.limits["untagged_bits"]
    )


def test_eve_splits_photon_numbers_while_the_weak_decoy_is_bright():
    """That is what makes each inequality of the paper's decoy bound an equality."""
    worst = long_haul().attacks["untagged_bits"]
    found = conduct_in(worst.scenario)
    assert found.right_bits[3] < 0.01
    assert found.errors[2, [0, 1, 3, 4]] == pytest.approx([0.05, -0.05] * 2, abs=5e-3)
    assert "mu_1 +5.0%, mu_2 -" in worst.account and "from two photons" in worst.account


def test_on_a_short_link_no_chance_passes_one():
    """Without F + S <= 1 Eve would put all multi-photon clicks on two photons, and the limit would be the paper's."""
    changes = STILL | {"distance_km": 0, "charlie.efficiency": 0.3, "tolerance": 0, "windows": 1e14, "both.mu_2": 2}
    changes["both.mu_z"] = 2
    found = snsqkd.attack("long-haul", changes=changes, reads="classes", claims="untagged_bits")
    (turn,) = found.attacks["untagged_bits"].scenario.eve.measurement
    assert turn.operators(2).sum(axis=0)[2, 2] == pytest.approx(1, abs=1e-6)
    assert 0.9 < found.tightness["untagged_bits"] < 0.9995


def test_a_dim_signal_does_not_let_a_sound_bound_pass_its_limit():
    """Its raw bits are nearly all untagged, so a bound can read the run's own number off them, with no margin."""
    changes = STILL | {"distance_km": 100, "tolerance": 0, "windows": 1e9, "both.mu_z": 0.01, "both.p_z": 0.01}
    honest = snsqkd.rate("long-haul", changes=changes)
    right = honest.counts.raw_bits - honest.counts.raw_errors
    limit = snsqkd.attack("long-haul", changes=changes, claims="untagged_bits").limits["untagged_bits"]
    assert right < 100 and right - 2 * np.sqrt(right) < limit < honest.truth.untagged_bits


@pytest.mark.slow
def test_an_attack_matches_the_counts_that_a_guard_leaves():
    changes = {"distance_km": 300, "analysis.estimator": "singlet", "both.patterning_tolerance": [1e-3, 1e-4]}
    worst = snsqkd.attack("long-haul", changes=changes, claims="proof_aopp").attacks["proof_aopp"]
    c, mean = (disjoint(own.counts) for own in (snsqkd.rate("long-haul", changes=changes), snsqkd.rate(worst.scenario)))
    assert np.sum(2 * (c * np.log(c / mean) - c + mean)) <= worst.sigmas**2 < 1.1 * worst.distance**2


def test_a_labs_counts_are_attacked_and_impossible_ones_refused():
    counts = snsqkd.run("long-haul", engine="tally").counts
    found = snsqkd.attack(counts, scenario="long-haul", claims="untagged_bits")
    assert found.holds and 0.1 < found.misfit < 5
    assert found.limits["untagged_bits"] == pytest.approx(2.668e6, rel=0.02)
    with pytest.raises(snsqkd.InputError, match=r"no attack fits.*Declare a greater tolerance"):
        snsqkd.attack("long-haul", changes={"tolerance": 0, "alice.drift": [BRIGHT]}, claims="untagged_bits")


BRIGHT = {"pattern": "constant", "amplitude": 0.3, "sources": ["mu_z"]}


def test_the_command_exposes_a_greedy_bound_and_its_folder_opens_again(capsys):
    Path("greedy.py").write_text("def bound(counts, settings):\n    return {'untagged_bits': 2.7e6}\n")
    with pytest.raises(SystemExit) as stop:
        application()(
            shlex.split("attack long-haul --claim untagged_bits --bound greedy.py:bound -o out --strict --json")
        )
    printed = json.loads(capsys.readouterr().out)
    assert stop.value.code == 1 and printed["tightness"]["untagged_bits"] == pytest.approx(2.7 / 2.668, rel=2e-3)
    assert snsqkd.load_result("out").to_dict() == printed
    assert snsqkd.rate("out/untagged_bits.toml").truth.untagged_bits == pytest.approx(
        printed["limits"]["untagged_bits"]
    )
    assert "PASSES ITS LIMIT" in snsqkd.report("out", output="page.html").read_text(encoding="utf-8")


def test_bad_input_is_named():
    for options, message in (({"reads": "some"}, "reads"), ({"claims": "key"}, "claims"), ({"budget": 0.1}, "bound")):
        with pytest.raises(snsqkd.InputError, match=message):
            snsqkd.attack("long-haul", **options)
    with pytest.raises(snsqkd.InputError, match="Use stress"):
        snsqkd.attack("bb84")
