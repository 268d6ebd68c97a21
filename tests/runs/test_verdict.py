"""The verdict reaches the key, and silence is never a pass."""

import json

import pytest

import snsqkd
from snsqkd.analysis.key_length import secret_bits
from support import bench, cli


@pytest.mark.parametrize("engine", ["rate", "tally"])
def test_the_naive_key_overclaims_and_the_papers_does_not(engine):
    result = snsqkd.rate("overclaimed-key") if engine == "rate" else snsqkd.run("overclaimed-key", engine=engine)
    truth, naive = result.truth, result.naive.secret
    ratios = [
        claims.original / truth.secret_bits if tally == "original" else claims.aopp_scan / truth.aopp_secret_bits
        for claims in (naive, result.secret)
        for tally in ("original", "aopp")
    ]
    assert ratios == pytest.approx([1.022, 1.045, 0.990, 0.982], abs=1.5e-3)
    assert result.key_holds is True and result.naive.key_holds is False
    assert result.margins["secret_bits"] == pytest.approx(1 - ratios[2])


def test_the_fields_of_the_key_fit_together():
    result = snsqkd.rate("unequal-arms")
    bounds = result.bounds
    assert result.secret.original == pytest.approx(secret_bits(bounds.untagged_bits, bounds.phase_error_rate))
    for method, bits in vars(result.key_bits).items():
        assert bits == pytest.approx(getattr(result.key_rate, method) * result.scenario.windows)
        assert 0 < bits < getattr(result.secret, method)


def test_a_key_that_overclaims_fails_in_the_terminal_and_under_strict():
    understated = ("rate", "overclaimed-key", "--set", "tolerance=0")
    text = " ".join(cli(*understated).stdout.split())
    assert "The key FAILS" in text and "outside its tolerance" in text
    assert json.loads(cli(*understated, "--json", "--strict", status=1).stdout)["key_holds"] is False


def test_a_key_is_checked_where_no_single_bound_says_anything():
    """The scan gives a key on settings for which the plain phase error bound is empty."""
    best = snsqkd.optimize("long-haul")
    assert best.key_bits.aopp_scan > 0 and best.key_holds is True
    assert best.margins["aopp_secret_bits"] == pytest.approx(1 - best.secret.aopp_scan / best.truth.aopp_secret_bits)


def test_bounds_that_say_nothing_get_no_margin_and_no_praise():
    result = snsqkd.rate(bench(windows=100))
    assert set(result.margins.values()) == {None}
    assert "No bound can be checked" in result._repr_html_() and "holds" not in result._repr_html_()


def test_without_a_truth_there_is_no_verdict():
    result = snsqkd.analyze(snsqkd.rate("long-haul").counts, scenario="long-haul")
    assert result.holds is result.key_holds is result.naive.key_holds is result.outliers.true is None
    assert result.key_bits.aopp > 0 and set(result.margins.values()) == {None}
