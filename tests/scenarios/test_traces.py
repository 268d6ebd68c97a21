import gzip
from pathlib import Path

import numpy as np
import pytest

import snsqkd
from snsqkd.files import limits
from snsqkd.reports.run_tables import result_view
from snsqkd.scenarios.loading import trace_files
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


@pytest.mark.parametrize("path", ["saved.toml", "saved.json"])
def test_what_is_saved_can_be_loaded(path):
    link = snsqkd.load_scenario(trace(TIMED["plain"]), {"name": "a\u2028b\x85c\ufeff np.float64(1) 10^3"})
    snsqkd.save_scenario(link, path)
    assert snsqkd.load_scenario(path) == link


def test_a_scenario_with_the_most_samples_fits_the_size_limit(monkeypatch):
    longest = -np.pi * 1e-300 * (1 + np.arange(5000) / 7)
    changes = {"alice.drift": [{"pattern": "trace", "values": longest, "times": longest[::-1]}]}
    snsqkd.rate(snsqkd.load_scenario("long-haul", changes)).save("result.json")
    snsqkd.save_scenario(snsqkd.load_scenario("long-haul", changes), "saved.toml")
    for path in ("result.json", "saved.toml"):
        assert Path(path).stat().st_size / 10_000 * limits.MAX_SCENARIO_NUMBERS < limits.MAX_TEXT_BYTES
    monkeypatch.setattr(trace_files, "MAX_SCENARIO_NUMBERS", 9000)
    assert "can store 9,000" in refusal(snsqkd.load_scenario, "long-haul", changes)


def samples(key, heading, readings, **keys):
    Path("log.csv").write_text(f"Time (s),{heading}\n" + "".join(f"{k},{r}\n" for k, r in enumerate(readings)), "utf-8")
    link = snsqkd.load_scenario("long-haul", {key: [{"pattern": "trace", "file": "log.csv", **keys}]})
    section, name = key.split(".")
    return getattr(getattr(link, section), name)[0].values


LOSS, PHASE = "alice.loss_drift_db", "charlie.phase_drift_rad"


@pytest.mark.parametrize(
    ("key", "heading", "readings", "keys", "expected"),
    [
        (LOSS, "Loss (dB)", [30, 40, 30, 20, 30], {}, [0, 10, 0, -10, 0]),
        (LOSS, "Attenuation", [30.125, 31.125, 29.125], {}, [0, 1, -1]),
        (LOSS, "Power loss [dB]", [30, 33, 30], {"reference": 30}, [0, 3, 0]),
        (LOSS, "Power (dBm),Loss (dB)", ["-30,30", "-41,42", "-30,30"], {}, [-4, 8, -4]),
        (LOSS, "Power (dBm)", [-30, -30, -40, -30, -30], {}, [-2, -2, 8, -2, -2]),
        (LOSS, "Transmission (dB)", [-30, -33, -30], {}, [-1, 2, -1]),
        (LOSS, "After the attenuator (µW)", [10, 1, 100], {}, [0, 10, -10]),
        (LOSS, "Ch1 (dB)", [30, 33, 30], {"unit": "loss"}, [-1, 2, -1]),
        (LOSS, "Ch1", [0.5, -1, 2], {"unit": "relative"}, [0.5, -1, 2]),
        (LOSS, "Ch1", [0, -90, 0], {"unit": "percent"}, [0, 10, 0]),
        ("alice.drift", "Loss (dB)", [30, 40, 30], {"reference": 30}, [0, -0.9, 0]),
        ("eve.gain", "Loss (dB)", [30, 20, 30], {}, [-0.75, 1.5, -0.75]),
        (PHASE, "Phase (rad)", [0.01, 0.03, 0.02, 0.05], {}, [0.01, 0.03, 0.02, 0.05]),
        (PHASE, "Phase drift", [0, 1.125, 2.125, 3.125], {}, [0, 1.125, 2.125, 3.125]),
        (PHASE, "Power (mW),Phase (°)", ["1.1,0", "1.0,90", "1.2,-45"], {}, [0, np.pi / 2, -np.pi / 4]),
        (PHASE, "phi_mrad", [10, -30, 20], {"reference": 10}, [0, -0.04, 0.01]),
        (PHASE, "Phase (π)", [0, 0.5, 0.25], {}, [0, np.pi / 2, np.pi / 4]),
        (PHASE, "Phase (deg)", [350, 355, 5, 0], {"reference": 360}, np.radians([-10, -5, 5, 0])),
    ],
)
def test_a_log_means_what_its_key_means(key, heading, readings, keys, expected):
    assert samples(key, heading, readings, **keys) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("key", "heading", "readings", "words"),
    [
        (LOSS, "Ch1 (dB)", [30, 33, 30], "losses or powers"),
        (LOSS, "Loss (dB)", [-30, -33, -30], "losses or powers"),
        (LOSS, "Loss (dB/km)", [0.2, 0.21, 0.19], "losses or powers"),
        (LOSS, "Added loss (dB)", [0, 3, 0], "losses or powers"),
        (LOSS, "Phase (rad)", [0.1, 0.3, 0.2], "which column"),
        (PHASE, "Power (mW)", [1.1, 1.0, 1.2], "which column"),
        (PHASE, "Phase", [10, 90, 45], "how its angles are measured"),
        (PHASE, "Phase (V)", [0.1, 0.3, 0.2], "how its angles are measured"),
    ],
)
def test_a_log_whose_meaning_is_not_clear(key, heading, readings, words):
    assert words in refusal(samples, key, heading, readings)


def test_a_compressed_log():
    Path("power.csv.gz").write_bytes(gzip.compress(TIMED["plain"].encode("utf-16")))
    link = snsqkd.load_scenario("long-haul", {"alice.drift": [{"pattern": "trace", "file": "power.csv.gz"}]})
    assert link.alice.drift[0].values == pytest.approx(POWERS - 1)


def test_a_trace_too_long_to_keep_keeps_every_glitch_and_the_time_at_each_level():
    rng, count = np.random.default_rng(1), 6_048_000
    values = 0.018 * np.sin(np.arange(count) / 137_510) + rng.normal(0, 0.001, count)
    glitches = rng.choice(count, 300, replace=False)
    values[glitches] += rng.choice([-0.095, 0.012, 0.095], 300)  # the small ones need not leave the sine's range
    kept = trace_files._telling_samples(values, np.arange(count))
    line = np.interp(np.arange(count), kept, values[kept])
    assert len(kept) < 600_000 and (line[glitches] == values[glitches]).all()
    assert np.array_equal(np.abs(line) > 0.025, np.abs(values) > 0.025)
    moments = np.sort(rng.uniform(0, count - 1, 10**6))
    thinned, whole = np.interp(moments, kept, values[kept]), np.interp(moments, np.arange(count), values)
    for level in (0.005, 0.015, 0.018):
        assert np.mean(np.abs(thinned) > level) == pytest.approx(np.mean(np.abs(whole) > level), rel=0.03)


def test_a_thinned_log_says_so_and_has_the_outliers_of_the_whole_one(monkeypatch):
    powers = 1 + 0.01 * np.sin(np.arange(20_001) / 500)
    powers[[777, 12_345]] = 1.1
    Path("log.csv").write_text("t,P\n" + "".join(f"{k},{p:.6f}\n" for k, p in enumerate(powers)))
    changes = {"alice.drift": [{"pattern": "trace", "file": "log.csv", "reference": 1}], "bob.drift": []}
    for name, value in (("MAX_SAMPLES", 10_000), ("_STRETCHES", 1000), ("_EXTREMES", 50)):
        monkeypatch.setattr(trace_files, name, value)
    link = snsqkd.load_scenario("long-haul", changes)
    assert f"keeps {len(link.alice.drift[0].values):,} of the readings" in link.alice.drift[0].account()
    steps_outside = sum(0.05 / (1.1 - powers[k + side]) for k in (777, 12_345) for side in (-1, 1))
    assert snsqkd.rate(link).outliers.true == pytest.approx(steps_outside * link.windows / 20_000, rel=1e-4)


def test_a_column_that_a_legacy_encoding_hides():
    text = "t,出力,温度\n" + rows("{t},{p},2{t}")
    assert "save it as UTF-8" in refusal(lambda: trace(text, "shift_jis", column="出力"))
    assert trace(text, "shift_jis", column=2).alice.drift[0].values == pytest.approx(POWERS - 1)
