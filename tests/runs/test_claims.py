"""One table of claims serves a run, a validation, a search and their views."""

import numpy as np
import pytest

import snsqkd
from snsqkd.reports.views import TITLES
from snsqkd.runs.claims import CLAIMS, FLOOR, Claim, check
from snsqkd.runs.result import checks_of
from support import ROOT, bench


def test_a_run_is_the_first_trial_of_a_validation():
    link = bench(windows=3e6, analysis__failure_probability=0.1)
    result, study = snsqkd.run(link, threads=1), snsqkd.validate(link, engine="events", trials=1, threads=1)
    margins = {name: float(own.margin) for name, own in checks_of(result).items() if own.is_made}
    assert margins == pytest.approx({name: own.margin.mean for name, own in study.failures.items() if own.margin})
    assert list(checks_of(result)) == list(study.failures) and len(margins) >= 5


def test_validate_checks_the_scan():
    found, expected = snsqkd.validate("long-haul", trials=2000).failures, snsqkd.rate("long-haul")
    scan = found["scan_bounds"]
    assert scan.budget == found["aopp_phase_error_rate"].budget
    assert abs(scan.margin.mean - expected.margins["scan_bounds"]) < 5 * scan.margin.sd / 2000**0.5 + 1e-3
    rash = snsqkd.validate("long-haul", trials=50, bound=lambda *_: {"aopp_phase_error_rate": 1e-4}, budget=0.01)
    assert rash.failures["scan_bounds"].failed == 50 and "e)) (yours)" in rash._repr_html_()


def test_a_new_row_is_all_that_a_new_claim_needs(monkeypatch):
    row = Claim("pairs as bits", FLOOR, ["bounds.untagged_bits"], ["aopp_untagged_bits"], ["untagged_bits"])
    monkeypatch.setitem(CLAIMS, "wrong", row)
    monkeypatch.setitem(TITLES, "wrong", row.title)  # as it is when the package is imported
    result, study = snsqkd.rate("long-haul"), snsqkd.validate("long-haul", trials=20, threads=1)
    assert result.margins["wrong"] == pytest.approx(result.truth.aopp_untagged_bits / result.bounds.untagged_bits - 1)
    assert result.holds is study.holds is False and result.key_holds and study.failures["wrong"].failed == 20
    assert study.failures["wrong"].budget == pytest.approx(6e-10)
    assert "pairs as bits" in repr(result) and "pairs as bits" in repr(study)


@pytest.mark.parametrize(("own", "truth"), [([], 0.06), (["untagged_bits"], 0.06), (["phase_error_rate"], 0.04)])
def test_only_a_users_phase_error_rate_is_held_against_the_centre(own, truth):
    figures = {"bounds.phase_error_rate": 0.05, "truth.phase_error_rate": 0.06, "truth.centre_phase_error_rate": 0.04}
    found = check(CLAIMS["phase_error_rate"], figures, bench().settings(), own)
    assert (found.truth, found.fails) == (truth, truth > 0.05)


def test_a_truth_that_is_not_known_neither_passes_nor_fails():
    figures = {"scan_bounds.aopp_untagged_bits": 100, "scan_bounds.aopp_phase_error_rate": 0.1}
    figures |= {"truth.aopp_untagged_bits": np.array([0, 500, np.nan]), "truth.aopp_phase_error_rate": np.nan}
    found = check(CLAIMS["scan_bounds"], figures, bench().settings(), [])
    np.testing.assert_array_equal(found.margin, [-1, np.nan, np.nan])


def test_a_sound_bound_may_take_the_slices_own_error_off():
    link = snsqkd.load_scenario("long-haul", {"analysis.slice_half_width_rad": 0.5})
    truth = snsqkd.rate(link).truth

    def between(counts, settings):
        return {"phase_error_rate": (truth.centre_phase_error_rate + truth.phase_error_rate) / 2}

    assert snsqkd.rate(link, bound=between).margins["phase_error_rate"] > 0
    assert snsqkd.validate(link, bound=between, trials=50).failures["phase_error_rate"].failed == 0
    assert snsqkd.analyze(ROOT / "tests/fixtures/format-1.h5", bound=between).margins["phase_error_rate"] is None
