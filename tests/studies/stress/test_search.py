import numpy as np
import pytest

import snsqkd
from snsqkd.cli import report
from snsqkd.studies.stress import search
from support import CALM, agree_with_expected, refusal


def test_finds_the_attack_on_an_undisturbed_link_and_writes_it_for_replay():
    link = snsqkd.load_scenario("gated-attack", CALM)
    found, calm = snsqkd.stress(link, output="finds", threads=1), snsqkd.rate(link)
    assert found.naive.ratio >= 1.055 and 0.975 <= found.robust.ratio < 1
    assert found.naive.failed == found.naive.trials and found.robust.failed == 0
    assert len(found.bounds) == 4 and all(0.85 < finding.ratio < 1 for finding in found.bounds.values())
    for name, finding in (("robust", found.robust), ("naive", found.naive)):
        result = snsqkd.rate(f"finds/{name}.toml")
        ratios = {
            "robust": result.bounds.untagged_bits / result.truth.untagged_bits,
            "naive": result.naive.untagged_bits / result.truth.single_photon_bits,
        }
        assert finding.ratio == pytest.approx(ratios[name]) == pytest.approx(finding.sampled_ratio, rel=1e-3)
        assert abs(result.counts.raw_bits / calm.counts.raw_bits - 1) <= 0.25
        assert result.key_rate.aopp > 0 and not result.broken_assumptions
    replayed = snsqkd.run("finds/naive.toml")
    assert replayed.holds and not replayed.naive.holds
    assert "truth.untagged_bits" in agree_with_expected(replayed.to_dict(), snsqkd.rate("finds/naive.toml").to_dict())
    squares = {ratio.amplitude: ratio for ratio in found.patterns if ratio.pattern == "square"}
    assert squares[0.05].single_photon < 1 < squares[0.1].single_photon
    assert "Worst cases" in report("finds", output="page.html").read_text(encoding="utf-8")


def test_catches_a_users_unsound_bound(monkeypatch):
    monkeypatch.setattr(search, "_GENERATIONS", 5)

    def trusting(counts, settings):
        return {"untagged_bits": 0.64 * counts.raw_bits}

    trusting.vectorized = True
    assert snsqkd.stress("bb84", bound=trusting, threads=1).robust.ratio > 1


def test_a_link_without_a_key_is_refused():
    assert "no key" in refusal(snsqkd.stress, "noisy-bench")


def test_only_the_xor_of_the_stored_flags_raises_a_false_alarm():
    result = snsqkd.rate("uneven-gate")
    error, bounds = result.truth.phase_error_rate, result.bounds
    ones = bounds.s10 / (bounds.s10 + bounds.s01)
    state = np.array([[1 - ones, 0.5 - error], [0.5 - error, ones]])
    odd, minus = np.kron(state, state)[1:3, 1:3], np.array([1, -1]) / 2**0.5
    two_qubits = minus @ odd @ minus / np.trace(odd)
    assert two_qubits <= result.truth.aopp_phase_error_rate < bounds.aopp_phase_error_rate < result.aopp_flag_xor_rate
    assert result.holds and result.truth.aopp_phase_error_rate == pytest.approx(2 * error * (1 - error))
