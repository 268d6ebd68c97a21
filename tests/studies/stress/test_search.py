import pytest

import snsqkd
from snsqkd.cli import report
from snsqkd.studies.stress import search
from support import CALM, agree_with_expected, refusal


@pytest.mark.slow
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
    found = snsqkd.stress("bb84", bound=trusting, threads=1)
    assert found.robust.ratio > 1 and found.holds is False
    assert (found.bound, found.own_claims) == ("trusting", ["untagged_bits", "secret_bits"])


def test_a_link_without_a_key_is_refused():
    assert "no key" in refusal(snsqkd.stress, "noisy-bench")


@pytest.mark.slow
def test_finds_how_much_undeclared_drift_and_what_patterning_break_the_paper(monkeypatch):
    monkeypatch.setattr(search, "_GENERATIONS", 30)
    found = snsqkd.stress("overclaimed-key", patterning=True, output="finds", threads=1)
    assert all(finding.ratio < 1 for finding in found.key.values()) and found.naive_key["aopp_secret_bits"].ratio > 1
    least = found.undeclared_drift["aopp_secret_bits"]
    result = snsqkd.rate("finds/undeclared_aopp_secret_bits.toml")
    assert 0 < least.excess < 0.02 < least.amplitude <= 0.02 + least.excess + 1e-12
    assert result.key_holds is False and result.key_bits.aopp_scan > 0 and "tolerance" in result.broken_assumptions
    result, finding = snsqkd.rate("finds/patterning_untagged_bits.toml"), found.patterning["untagged_bits"]
    assert 1 < finding.ratio == pytest.approx(result.bounds.untagged_bits / result.truth.untagged_bits)
    assert result.outliers.true == 0 and finding.look_ahead_cost > 0
