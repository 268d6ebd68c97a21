import json
import tomllib
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from power_logs import readings, written

from snsqkd.files.errors import InputError
from snsqkd.files.monitor_logs.reading import read_trace
from support import refusal

HERE = Path(__file__).parent
FAULTS = HERE.parents[1] / "faults" / "traces"
EXPECTED = json.loads((FAULTS / "expected.json").read_text())
READ, REFUSED = (tomllib.loads((HERE / f"{name}.toml").read_text("utf-8")) for name in ("layouts", "refused"))


def read(text, keys=None):
    Path("log.txt").write_bytes(text.encode())
    return read_trace(Path("log.txt"), **keys or {})


def check(trace, text, powers, times):
    """The right deviations at the right places in the run, and every line accounted for."""
    assert trace["values"] == pytest.approx(np.array(powers) / np.mean(powers) - 1, abs=1e-6)
    even = np.arange(len(powers))
    found, wanted = trace.get("times", even), even if times is None else np.array(times)
    assert found / found[-1] == pytest.approx(wanted / wanted[-1], abs=1e-5)
    summary = trace["summary"]
    assert summary.readings + sum(count for _, count in summary.other_lines) == len(text.splitlines())


@pytest.mark.parametrize("name", EXPECTED)
def test_logs_that_were_once_misread(name):
    case = EXPECTED[name]
    trace = read_trace(FAULTS / name, **case.get("keys", {}))
    check(trace, (FAULTS / name).read_text(), case["powers"], case["times"])
    assert case["times"] is None or trace["times"] == pytest.approx(case["times"])


@pytest.mark.parametrize("name", READ)
def test_a_layout_is_read_short_and_long(name):
    case = READ[name]
    for count, end in ((8, "\n"), (450, "\r\n")):
        (times, powers), text = readings(count), written(case["text"], count).replace("\n", end)
        text = text if count == 8 else text.removesuffix(end)
        trace = read(text, case.get("keys"))
        check(trace, text, powers, None if case.get("even") else times)
        assert case.get("says", "") in trace["summary"].text("log.txt")


@pytest.mark.parametrize("name", REFUSED)
def test_a_doubtful_layout_is_refused_with_the_cause(name):
    case = REFUSED[name]
    assert case["refusal"] in refusal(read, written(case["text"]), case.get("keys"))


@pytest.mark.parametrize(
    ("layout", "keys"),
    [
        ("t,power\n{t},{w:.4e}\n", {}),
        ("{t} {p:.3f}\n", {}),
        ("t\tadc\n{t}\t{adc}\n", {}),
        ("t;adc\n{t};{adc:04}\n", {}),
        ("power,time\n{p:.3f},{d:%Y-%m-%d %H:%M:%S}\n", {}),
        ("{d:%H:%M:%S}\t{dbm:.6f} dBm\n", {}),
        ("t,ch,value\n{t},1,{other}\n{t},2,{p}\n", {"column": "2"}),
    ],
)
@pytest.mark.parametrize("count", [16, 17])
def test_a_last_line_cut_anywhere_is_left_out_with_a_warning(layout, keys, count, caplog):
    (times, powers), whole = readings(count), written(layout, count).rstrip("\n")
    for length in range(whole.rindex("\n") + 2, len(whole)):
        caplog.clear()
        check(read(whole[:length], keys), whole[:length], powers[:-1], times[:-1])
        assert "cut short" in caplog.text


@pytest.mark.parametrize("end", ["", "\n"])
@pytest.mark.parametrize(
    "powers",
    [
        [2.5, 0.994, 0.987, 1.007, 1.021, 0.979, 1.003],
        [1.012, 0.994, 0.987, 0.0, 1.021, 0.979, 1.003],
        [1.012, 0.994, 0.987, 1.007, 1.021, 0.979, 0.2],
        [1.012, 0.994, 0.987, 1.007, 1.021, 0.979, 12.0],
        [1.01, 0.99, 1.0, 1.02, 0.98, 0.97, 1.0],
        [0.9, 0.95, 0.97, 0.98, 0.99, 0.995, 0.997],
    ],
)
def test_real_spikes_dropouts_and_warm_ups_stay(powers, end):
    for lines in (map(str, powers), (f"{k},{p}" for k, p in enumerate(powers))):
        text = "\n".join(lines) + end
        check(read(text), text, powers, None)


@pytest.mark.parametrize("place", ["{left}{t},{p},\n", "{t},{p},,{right}\n"])
@pytest.mark.parametrize("count", [8, 450])
def test_settings_beside_the_readings_take_none_away(place, count):
    times, powers = readings(count)
    notes = ["Record Length,8", "Source,CH1", "Vertical Units,dBm", ",", "Max Points,2500", *[","] * count]
    dbm = 10 * np.log10(2 * powers)
    text = "".join(place.format(t=t, p=p, left=f"{n},", right=n) for t, p, n in zip(times, dbm, notes, strict=False))
    check(read(text), text, powers, times)


@pytest.mark.parametrize(
    ("stamps", "seconds"),
    [
        (["2025-10-26T02:50:00+02:00", "2025-10-26T02:10:00+01:00", "2025-10-26T01:20:00Z"], [0, 1200, 1800]),
        (["2025-10-26 02:50:00 CEST", "2025-10-26 02:10:00 CET", "2025-10-26 02:20:00 CET"], [0, 1200, 1800]),
        (["2025-01-01 05:30 +0530", "2024-12-31 19:10 -05:00", "2025-01-01 00:30 UTC"], [0, 600, 1800]),
        (["20250130", "20250131", "20250203"], [0, 86400, 4 * 86400]),
        (["20250127 10:00:00", "20250128 11:00:00", "20250131 11:00:00"], [0, 90000, 4 * 86400 + 3600]),
        (["59:50.5", "00:00.5", "00:30.5"], [0, 10, 40]),
        (["23:00:00", "25:00:00", "49:30:00"], [0, 7200, 95400]),
    ],
)
def test_time_stamps(stamps, seconds):
    trace = read("time,power\n" + "".join(f"{stamp},{p}\n" for stamp, p in zip(stamps, [1.1, 0.9, 1.0], strict=True)))
    assert trace["times"].tolist() == seconds and trace["summary"].time_span == seconds[-1]


@pytest.mark.parametrize(
    "layout",
    [
        "Month,Day,Hour,Minute,P\n%m,%d,%H,%M,",
        "Day,Month,Year,Hour,Minute,Second,P\n%d,%m,%y,%H,%M,%S,",
        "YYYY,MM,DD,hh,mm,ss,P\n%Y,%m,%d,%H,%M,%S,",
        "Jahr;Monat;Tag;Stunde;Minute;P\n%Y;%m;%d;%H;%M;",
        "Month,Day,Time,P\n%b,%d,%H:%M,",
        "Year,Month,Day,Time,P\n%Y.0,%m.0,%d.0,%H:%M:%S,",
        "Year,DOY,HHMM,P\n%Y,%j,%H%M,",
        "Day of year,Hour,Min,P\n%j,%H,%M,",
        "Date,Hour,Minute,P\n%d.%m.%Y,%H,%M,",
        "Date,Time,P\n%m/%d,%H:%M,",
        "Date,Time,P\n%d-%b,%H:%M,",
        "Weekday,Date,Time,P\n%a,%d %B %Y,%H:%M,",
        "Time,P\n%b %d %H:%M:%S,",
        "Time,P\n%d.%m. %H:%M,",
        "Time,P\n%a %H:%M,",
        "Time,P\n%Y年%m月%d日 %H:%M,",
        "# log\n%b %d %H:%M:%S ",
    ],
)
def test_dates_in_any_columns_with_days_between_the_readings(layout):
    hours, (heading, row) = [0, 12, 19, 49, 63, 92, 119, 154], layout.split("\n")
    stamps = [datetime(2025, 6, 27, 8, 30) + timedelta(hours=h, minutes=k) for k, h in enumerate(hours)]
    text = heading + "\n" + "".join(f"{d:{row}}{p}\n" for d, p in zip(stamps, readings(8)[1], strict=True))
    assert read(text)["times"].tolist() == [3600 * h + 60 * k for k, h in enumerate(hours)]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("Month,Day,Hour,P\n2,27,8,1.0\n2,28,9,1.1\n3,2,7,1.0\n", {}, "ambiguous"),  # is it a leap year?
        ("Jour,Time,Power\n1,08:30,1.0\n1,20:30,1.1\n2,03:30,1.0\n4,09:30,1.1\n", {}, "a part of the date"),
        ("6,1,8,1.0\n6,1,20,1.1\n6,2,3,1.0\n6,4,9,1.1\n", {"column": 4}, "a part of the date"),
    ],
)
def test_dates_that_are_not_clear(text, keys, words):
    assert words in refusal(read, text, keys)


def test_a_pause_is_kept_with_a_warning(caplog):
    times = [*range(100), *range(1000, 1100)]
    assert read("t,P\n" + "".join(f"{t},1.{t % 3}\n" for t in times))["times"].tolist() == times
    assert "line 102" in caplog.text and "81.98%" in caplog.text


@settings(max_examples=80)
@given(st.data())
def test_a_mangled_log_is_read_or_refused_and_never_crashes(data):
    text = written(READ[data.draw(st.sampled_from(sorted(READ)))]["text"], data.draw(st.sampled_from([1, 2, 7])))
    start = data.draw(st.integers(0, len(text)))
    noise, lost = data.draw(st.text('01,;.:-e" \t\n#µ', max_size=3)), data.draw(st.integers(0, 40))
    text = text[:start] + noise + text[start + lost :]
    try:
        trace = read(text)
    except InputError as error:
        assert "log.txt" in str(error)
    else:
        assert trace["summary"].readings + sum(n for _, n in trace["summary"].other_lines) == len(text.splitlines())


def timed(times):
    powers = readings(len(times))[1]
    return "time,power\n" + "".join(f"{t},{p}\n" for t, p in zip(times, powers, strict=True)), powers


@pytest.mark.parametrize(
    "times",
    [
        [*range(7), 1000],
        [0, 1, *range(3600, 3606)],
        [0, *range(500, 700)],
        [1750000000, *range(1750003600, 1750003620)],
        [*range(400), 86400, 86401],
    ],
)
def test_a_real_long_gap_is_read_with_a_warning(times, caplog):
    text, powers = timed(times)
    check(read(text), text, powers, np.subtract(times, times[0]))
    assert "a straight line there" in caplog.text


@pytest.mark.parametrize(
    "times",
    [
        [0, *range(5000, 5007)],
        [0, 1, 2, 3, *range(1750000004, 1750000012)],
        [1, *range(1750000000, 1753000000, 10000)],
        [*range(1750000000, 1750000007), 1850000007],
    ],
)
def test_a_gap_that_may_be_a_wrong_time_needs_a_key(times, caplog):
    text, powers = timed(times)
    assert "long_gaps = true" in refusal(read, text)
    check(read(text, {"long_gaps": True}), text, powers, np.subtract(times, times[0]))
    assert "straight line" not in caplog.text and "true or false" in refusal(read, text, {"long_gaps": "no"})


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("timeSec,powerDbm", "{t},{dbm}"),
        ("t,pdbm", "{t},{dbm}"),
        ("t (s),LD current (mA),Optical output (dBm)", "{t},8{other},{dbm}"),
        ("MJD,SOD,Power (mW)", "{day},{second},{p}"),
        ("seconds,microseconds,power_mW", "{whole},{micro},{p}"),
    ],
)
def test_units_and_times_as_programs_write_them(heading, row):
    times, powers = readings(12)
    rows = zip(times.astype(int), powers, 10 * np.log10(powers), powers[::-1], strict=True)
    text = heading + "\n"
    for t, p, dbm, other in rows:
        (day, second), (whole, tenths) = divmod(60706 * 86400 - 5 + t, 86400), divmod(t, 10)
        text += row.format(t=t, p=p, dbm=dbm, other=other, day=day, second=second, whole=whole, micro=tenths * 10**5)
        text += "\n"
    check(read(text), text, powers, times)


@pytest.mark.parametrize(
    ("quantity", "heading"),
    [
        *(("phase", f"Phase {unit}") for unit in ("(π rad)", "/ 2π", "(2π)", "(rad/pi)", "(waves)", "(Grad)")),
        ("phase", "Phase rate (rad/ms)"),
        ("loss", "Attenuation factor"),
        *(("power", heading) for heading in ("log10(P/mW)", "Log power", "OD")),
    ],
)
def test_a_heading_that_rescales_its_numbers_gets_a_question(quantity, heading):
    assert "Set unit" in refusal(read, written(f"t,{heading}\n{{t}},{{p}}\n"), {"quantity": quantity})


@pytest.mark.parametrize(
    ("heading", "scale"), [("phaseDeg", np.pi / 180), ("Phase (π)", np.pi), ("Phase (0 to 2π)", 1), ("phase_rad", 1)]
)
def test_a_phase_in_its_stated_unit(heading, scale):
    trace = read(written(f"t,{heading}\n{{t}},{{p}}\n", 8), {"quantity": "phase"})
    assert trace["values"] == pytest.approx(scale * readings(8)[1])


def test_a_return_loss_or_an_electric_power_is_not_the_links():
    text = written("t,Return loss (dB),Link power (mW)\n{t},{other},{p}\n")
    assert "Link power" in read(text, {"quantity": "loss"})["summary"].column
    assert "Tap" in read(written("t,Power consumption (W),Tap\n{t},{other},{p}\n"))["summary"].column


@pytest.mark.parametrize(
    ("heading", "radians"),
    [
        *((f"t,{name}", 1) for name in ("phase", "Beat Phase", "phase_error", "Phase 2", "Phase (rad)")),
        ("t,Phase (cycles)", 2 * np.pi),
        *((f"t,{name}", None) for name in ("Phase (cyc)", "phase_rev", "Phase/UI", "[fs] Phase", "Phase (counts)")),
        ("Unit: rev\nt,phase", None),
        ("t,phase\ns,rev", None),
    ],
)
def test_an_unknown_unit_of_phase_is_a_question(heading, radians):
    text = heading + "\n0,0.02\n1,-0.01\n2,0.03\n3,0.01\n"
    if radians:
        assert np.ptp(read(text, {"quantity": "phase"})["values"]) == pytest.approx(0.04 * radians)
    else:
        assert "Set unit" in refusal(read, text, {"quantity": "phase"})
