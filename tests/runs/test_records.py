import sys

import pandas as pd
import pytest

import snsqkd
from snsqkd.reports.sources import saved_record
from support import ROOT


def test_results_stack_into_one_table_in_which_unknown_is_missing():
    expected, patterned = snsqkd.rate("long-haul"), snsqkd.rate("look-ahead")
    measured = snsqkd.analyze(snsqkd.run("long-haul", engine="tally").counts, scenario="long-haul")
    frame = pd.concat([result.to_frame() for result in (expected, patterned, measured)], ignore_index=True)
    assert frame["holds"].tolist() == [True, False, pd.NA] and frame["key_holds"].tolist() == [True, True, pd.NA]
    assert frame["truth.secret_bits"].dtype == float and frame["truth.secret_bits"].isna().tolist() == [0, 0, 1]
    assert frame["broken_assumptions"].tolist() == ["", "alice.patterning bob.patterning", ""]
    assert frame.loc[0, "key_rate.aopp"] == expected.key_rate.aopp
    assert frame.loc[0, "counts.heralded.10"] == expected.counts.heralded["10"]
    assert frame.loc[0, "scenario.alice.drift.0.amplitude"] == 0.05


def test_a_trace_does_not_become_columns():
    link = snsqkd.load_scenario("long-haul", {"alice.drift": [{"pattern": "trace", "values": [0, 0.01] * 200}]})
    assert not snsqkd.rate(link).to_frame().columns.str.contains("values").any()


def test_a_sweep_has_a_row_for_each_point_of_each_curve():
    found = snsqkd.sweep("gated-attack", over="windows", values=[1e10, 1e11], for_each={"tolerance": [0.04, 0.05]})
    frame = found.to_frame().set_index(["tolerance", "windows"])
    assert frame["holds"].tolist() == [False, False, True, True]
    assert frame.loc[(0.05, 1e11), "margins.secret_bits"] == found.curves[1].points[1].margins["secret_bits"]
    assert repr(found).startswith("<Sweep over windows, 2 x 2 points: A claim FAILS at 2 of 4 points")
    assert repr(found).endswith("Assumptions not met: tolerance.>")


def test_a_validation_has_a_row_for_each_claim_at_each_level():
    found = snsqkd.validate("gated-attack", trials=100, curve=[1e-3])
    frame = found.to_frame().set_index(["failure_probability", "claim"])
    assert len(frame) == 20 and frame.loc[(1e-10, "naive"), ["probability", "failed"]].tolist() == [1, 100]
    assert frame.loc[(1e-3, "untagged_bits"), "budget"] == pytest.approx(6e-3)
    silent = snsqkd.validate(snsqkd.load_scenario("long-haul", {"windows": 1e6}), trials=20).to_frame()
    assert silent[["probability", "failed", "margin.mean"]].isna().all(axis=None)


def test_a_search_has_a_row_for_each_find():
    frame = saved_record(ROOT / "tests/fixtures/first-stress.json").to_frame()
    assert frame.set_index("claim")["holds"].to_dict() == {"untagged_bits": True, "naive": False}


def test_the_repr_is_one_short_line():
    result = snsqkd.rate(snsqkd.load_scenario("long-haul", {"name": "two\nlines"}))
    assert repr(result) == (
        "<Result 'two\\nlines': Every bound holds. The key claims no more secret bits than exist. "
        "No attack was tried. "
        f"The key has {result.key_bits.aopp_scan:,.0f} bits (AOPP with scan).>"
    )


def test_without_pandas_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"\[pandas\]"):
        snsqkd.rate("long-haul").to_frame()
