from pathlib import Path

import numpy as np
import pytest

import snsqkd
from snsqkd.reports.run_tables import result_view
from support import refusal

TIMES, POWERS = np.array([0, 0.5, 1, 2, 2.5, 4]), np.array([1.002, 0.998, 1.0105, 0.99, 1.02, 0.9795])


def rows(form):
    return "".join(
        form.format(t=t, p=p, k=k, dbm=10 * np.log10(p), w=p / 1e3, big=p * 1e6) + "\n"
        for k, (t, p) in enumerate(zip(TIMES, POWERS, strict=True))
    )


def trace(text, encoding="utf-8", **keys):
    Path("power.csv").write_bytes(text.encode(encoding))
    drift = [{"pattern": "trace", "file": "power.csv", **keys}]
    return snsqkd.load_scenario("noisy-bench", {"alice.drift": drift, "windows": 1000})


TIMED = {
    "plain": "time,power\n" + rows("{t},{p}"),
    "no heading": rows("{t},{p}"),
    "semicolons and decimal commas": "Zeit;Leistung\n" + rows("{t};{p}").replace(".", ","),
    "tabs, and a row of units": "Time\tPower\ns\tW\n" + rows("{t}\t{w:.6E}"),
    "spaces": "# time (s)  power (mW)\n" + rows("  {t}   {p}"),
    "instrument settings": "Meter 100,S/N 5\nWavelength,1550\nRange,3\n\nTime (s),Power (mW)\n"
    + rows("{t},{p}")
    + "End\n",
    "extra columns": "Sample,TIME [s],Temperature,POWER [mW],Remark\n" + rows("{k},{t},21.5,{p},ok"),
    "blank rows": "Log\n\ntime,power\n\n" + rows("{t},{p}\n,"),
    "thousands": "time;power\n" + rows("{t};{big:,.1f}"),
    "units in the cells": "time,power\n" + rows("{t} s,{p} mW"),
    "hours": "hours,power\n" + rows("{t},{p}"),
    "dBm": "time,Power (dBm)\n" + rows("{t},{dbm}"),
    "time stamps": "Date;Time;Power\n" + rows("21.12.2026;12:00:0{t:.1f};{p}"),
    "ISO time stamps": "stamp,power\n" + rows("2026-12-21T23:59:0{t:.1f},{p}"),
}
EVEN = {
    "one column": rows("{p}"),
    "one column with decimal commas": "Power\n" + rows("{p}").replace(".", ","),
    "index and power": "index,mW\n" + rows("{k},{p}"),
}


@pytest.mark.parametrize("form", TIMED | EVEN)
def test_a_log_in_any_ordinary_form(form):
    found = trace((TIMED | EVEN)[form]).alice.drift[0]
    assert found.values == pytest.approx(POWERS - 1, abs=1e-9)
    assert found.times == (pytest.approx(TIMES) if form in TIMED else None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding(encoding):
    assert trace("t,Power (µW)\r\n" + rows("{t},{p}\r"), encoding).alice.drift[0].values == pytest.approx(POWERS - 1)


@pytest.mark.parametrize(
    ("first", "second", "days"),
    [
        ("12/21/2026", "12/23/2026", 2),
        ("21.12.2026", "22.12.2026", 1),
        ("03/04/26", "04/04/26", 1),
        ("2026-12-31", "2027-01-02", 2),
    ],
)
def test_dates(first, second, days):
    found = trace(f"date;time;power\n{first};10:00;1.0\n{second};09:00;1.1\n").alice.drift[0]
    assert found.times == (0, 86400 * days - 3600)


def test_options():
    text = "a,b\n" + rows("{t},{p}")
    assert trace(text, column="B", reference=2).alice.drift[0].values == pytest.approx(POWERS / 2 - 1)
    assert trace("-0.01\n0.02\n", unit="relative").alice.drift[0].values == (-0.01, 0.02)
    assert trace("1,5\n2,5\n", decimal=",").alice.drift[0].values == (-0.25, 0.25)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,002\n0,998\n", "ambiguous"),
        ("t;power\n0;998\n1;1,002\n", "1,002, which is ambiguous"),
        ("t,power\n0,1.0\n1,NaN\n2,1.1\n3,1.0\n", "line 3"),
        ("t,power\n0,OVER\n1,1.0\n2,1.1\n3,1.0\n", "line 2"),
        ("t,power\n0,1.0\n1,1.1\n2,1.0\n3,\n", "line 5"),
        ("t,power\n0,1.0\n2,1.1\n1,1.0\n", "does not rise"),
        ("t,power\n0,1,02\n1,1,01\n", "a comma may be inside a number"),
        ("t,a,b\n0,1.0,2.0\n1,1.1,2.1\n", "which column"),
        ("-3.1\n-3.2\n", 'unit = "dBm"'),
        ("t,power\nabout 0,1.0\n1,1.1\n2,1.0\n", "line 2"),
        ("t,power\n,1.0\n1,1.1\n2,1.0\n", "line 2"),
        ("power\nNaN\n1.1\n1.0\n", "line 2"),
        ("power\n1.1 mW\n990 uW\n1.0 mW\n", "line 3"),
        ("time\n0\n1\n2\n", "which column"),
        ("t,power\n01/02/2026 10:00,1.0\n03/02/2026 10:00,1.1\n", "dates 01/02/2026 to 03/02/2026 are ambiguous"),
        ("t,deviation (%)\n0,1.1\n1,0.9\n", '"percent"'),
        ("nothing here\n", "no readings"),
    ],
)
def test_refusals_name_the_cause(text, words):
    assert words in refusal(trace, text)


def test_the_event_file_holds_the_trace_and_what_was_read():
    link = trace("Meter 5\n\nTime (s),Power (mW)\n" + rows("{t},{p}") + "# end\n")
    result = snsqkd.run(link, output="run.h5")
    Path("power.csv").unlink()
    stored = snsqkd.analyze("run.h5")
    assert stored == result and stored.scenario.alice.drift[0].origin == "power.csv"
    assert stored.to_dict()["scenario"]["alice"]["drift"][0]["summary"] == {
        "column": 'column 2 "Power (mW)"',
        "unit": "mW",
        "read_as": "linear",
        "readings": 6,
        "lowest": 0.9795,
        "highest": 1.02,
        "time_column": 'column 1 "Time (s)"',
        "time_span": 4,
        "time_unit": "s",
        "first_line": 4,
        "last_line": 9,
        "other_lines": {"above": 2, "remarks": 0, "other_channels": 0, "cut": 0, "below": 1, "blank": 1},
    }
    assert (
        'alice.drift.0: power.csv, lines 4 to 9: 6 readings of column 2 "Power (mW)", from 0.9795 to 1.02 mW (read as '
        'linear), over 4 s by column 1 "Time (s)". Other lines: 2 above the table, 1 below the table, 1 blank.'
    ) in result_view(stored).tables[0].notes


def test_a_saved_scenario_keeps_the_summary():
    link = trace(TIMED["plain"])
    snsqkd.save_scenario(link, "saved.toml")
    assert snsqkd.load_scenario("saved.toml") == link
    Path("saved.toml").write_text(Path("saved.toml").read_text().replace("blank", "empty"))
    assert "unknown key alice.drift.0.summary.other_lines.empty" in refusal(snsqkd.load_scenario, "saved.toml")


def test_a_column_that_a_legacy_encoding_hides():
    text = "t,出力,温度\n" + rows("{t},{p},2{t}")
    assert "save it as UTF-8" in refusal(lambda: trace(text, "shift_jis", column="出力"))
    assert trace(text, "shift_jis", column=2).alice.drift[0].values == pytest.approx(POWERS - 1)
