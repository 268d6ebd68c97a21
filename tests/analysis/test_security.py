"""The composable security parameter, the key that asks for one, and the statement that quotes it."""

import math
from pathlib import Path

import pytest

import snsqkd
from snsqkd.reports.statement import security_statement
from snsqkd.scenarios.coverage import COVERAGE
from support import refusal


@pytest.mark.parametrize(
    ("estimator", "original", "paired"), [("paper", 9, 25), ("joint", 5, 25), ("singlet", 5, 9), ("unified", 7, 9)]
)
def test_a_failed_estimate_enters_under_a_square_root(estimator, original, paired):
    result = snsqkd.rate("long-haul", changes={"analysis.estimator": estimator, "analysis.epsilon_hat": 1e-6})
    wanted = [2 * math.sqrt(count * 1e-10) + 2e-6 + 2e-10 for count in (original, paired, paired)]
    assert list(vars(result.security.epsilon).values()) == pytest.approx(wanted, rel=1e-12)
    assert "Total failure probability" not in result._repr_html_()


@pytest.mark.parametrize("estimator", COVERAGE)
@pytest.mark.parametrize("outliers", [{}, {"outlier_windows": 10, "outlier_failure_probability": 1e-21}])
def test_an_epsilon_that_is_asked_for_is_met_and_not_wasted(estimator, outliers):
    link = snsqkd.load_scenario("paper-350km", {"analysis.epsilon": 1e-10})
    changes = {f"analysis.{key}": value for key, value in (outliers | {"estimator": estimator}).items()}
    result = snsqkd.rate(link, changes=changes)
    assert 0.98e-10 < max(vars(result.security.epsilon).values()) <= 1e-10 and result.key_bits.aopp_scan > 0
    snsqkd.save_scenario(result.scenario, "link.toml")
    assert snsqkd.rate("link.toml").security == result.security


def test_epsilon_replaces_the_four_probabilities_and_is_refused_beside_them():
    link = snsqkd.load_scenario("saturating-attack", {"analysis.epsilon": 1e-6})
    assert link.analysis.failure_probability < 1e-13
    assert snsqkd.load_scenario(link, {"analysis.failure_probability": 0.1}).analysis.failure_probability == 0.1
    data = link.to_dict()
    data["analysis"]["epsilon"] = 1e-6
    assert "analysis.epsilon and analysis.failure_probability are both given" in refusal(snsqkd.load_scenario, data)
    outliers = {"analysis.outlier_windows": 1, "analysis.outlier_failure_probability": 1e-10}
    assert "outlier_failure_probability alone is 1e-10" in refusal(snsqkd.load_scenario, link, outliers)
    assert "analysis.epsilon is 2" in refusal(snsqkd.load_scenario, link, {"analysis.epsilon": 2})


def test_a_protocol_without_a_key_has_no_epsilon_and_no_statement():
    result = snsqkd.rate("bb84")
    assert set(vars(result.security.epsilon).values()) == {None} and security_statement(result) == ""


def test_the_page_ends_with_the_estimator_the_epsilon_and_each_assumption():
    flaws = {"both.extinction_db": 50, "both.least_extinction_db": 45, "phase_levels": 16}
    result = snsqkd.rate("paper-350km", changes=flaws | {"analysis.epsilon": 1e-10, "analysis.estimator": "singlet"})
    last = Path(snsqkd.report(result, output="page.html")).read_text(encoding="utf-8").rpartition("<p>")[2]
    for words in (
        "singlet bound",
        "not peer reviewed",
        "ε = 1e-10",
        "at least 45 dB below the signal (met)",
        "16 values",
    ):
        assert words in last
    assert "NOT" not in last


def test_the_statement_promises_nothing_that_is_broken_or_unknown():
    broken = security_statement(snsqkd.rate("paper-350km", changes={"alice.extinction_db": 50}))
    assert "NOT shown to be secure" in broken and "Alice's vacuum is empty (NOT met" in broken
    assert "Bob's vacuum is empty (met)" in broken
    lab = security_statement(snsqkd.analyze(snsqkd.rate("long-haul").counts, scenario="long-haul"))
    assert "within 5% (not checked)" in lab and lab.count("(met)") == 1  # the counts fit
