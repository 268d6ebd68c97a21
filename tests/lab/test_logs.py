import gzip
import json
import math
import re
import shutil
import tracemalloc
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import snsqkd
from snsqkd.compute.pool import Pool
from snsqkd.files.tables import columns
from snsqkd.lab.logs import blocks as logs
from snsqkd.scenarios.timing import slots_at
from support import agree, bench, cli, refusal

LOGS = ("alice_log", "bob_log", "charlie_log")
PAIRED = ("aopp_pairs", "odd_pairs", "aopp_bits", "aopp_errors")


def unpaired(result):
    return replace(result.counts, **dict.fromkeys(PAIRED))


def exported(link, **options):
    """The result of a run, whose blind logs are then in the folder lab."""
    result = snsqkd.run(link, output="run.h5")
    snsqkd.export("run.h5", output="lab", blind=True, **options)
    return result


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    path = snsqkd.simulate(bench(windows=20_000, clock_hz=3e8), output=folder / "run.h5")
    snsqkd.export(path, output=folder / "all", blind=True)
    (folder / "lab").mkdir()
    for name in (*(f"{log}.csv" for log in LOGS), "silent_windows.csv", "scenario.toml"):
        shutil.copy(folder / "all" / name, folder / "lab")
    return folder / "lab", snsqkd.analyze(folder / "lab").counts


@pytest.fixture
def lab(original):
    """The counts of the five files that are needed, which are now in the folder lab."""
    shutil.copytree(original[0], "lab")
    return original[1]


def edit(name, change):
    """Change a table's lines in place. Line n is lines[n]."""
    path = Path(f"lab/{name}.csv")
    lines = ["", *path.read_text().splitlines()]
    change(lines)
    path.write_text("\n".join(lines[1:]) + "\n")


def rewrite(name, change, **options):
    path = f"lab/{name}.csv"
    change(pd.read_csv(path)).to_csv(path, index=False, **options)


def test_a_blind_export_gives_the_event_files_counts(bench_file):
    path, result = bench_file
    snsqkd.export(path, output="lab", blind=True, format="npz")
    found, counts = snsqkd.analyze("lab"), result.counts
    assert unpaired(found) == unpaired(result) and found.counts.aopp_pairs == counts.aopp_pairs
    assert found.bounds.untagged_bits == result.bounds.untagged_bits
    for name, out_of in (("odd_pairs", counts.raw_bits / 2), ("aopp_bits", counts.aopp_pairs)):
        mean = getattr(counts, name)
        agree(getattr(found.counts, name), mean, math.sqrt(2 * mean * (1 - mean / out_of)), name)
    assert found.counts.aopp_errors == pytest.approx(counts.aopp_errors, abs=5 * math.sqrt(2 * counts.aopp_errors))
    assert (found.engine, found.scenario.seed) == ("records", 0)
    assert [found.truth, found.holds, found.key_holds, found.naive.holds, found.outliers.true] == [None] * 5
    assert set(found.margins.values()) == {None}


@pytest.mark.parametrize(
    ("form", "name", "changes"),
    [
        ("csv", "noisy-bench", {"phase_levels": 16, "analysis.slice_half_width_rad": np.pi / 8}),
        ("parquet", "noisy-bench", {"analysis.post_deletion": True}),
        ("npz", "three-intensities", {"windows": 1e7, "analysis.estimator": "joint"}),
        ("parquet", "bb84", {"windows": 1e7}),
        ("csv", "long-haul", {"windows": 10}),
    ],
)
def test_every_format_and_variant(monkeypatch, form, name, changes):
    monkeypatch.setattr(logs, "_BLOCK_ROWS", 3000)
    result = exported(snsqkd.load_scenario(name, {"windows": 1e5} | changes), format=form)
    found = snsqkd.analyze("lab")
    assert unpaired(found) == unpaired(result) and (found.two_way is None) == (result.two_way is None)


def test_a_dense_dataset_and_a_range():
    result = snsqkd.run(bench(windows=5000), output="run.h5", engine="windows", dense=True)
    snsqkd.export("run.h5", output="all")
    assert unpaired(snsqkd.analyze("all")) == unpaired(result)
    snsqkd.export("run.h5", output="part", start=1000, stop=3000)
    own = snsqkd.analyze("part/counts.csv", scenario="part/scenario.toml")
    assert unpaired(snsqkd.analyze("part")) == unpaired(own)


def test_deletions_are_drawn_when_none_are_announced_and_checked_when_they_are(caplog):
    result = exported(bench(windows=1e5, analysis__post_deletion=True))
    kept_all = snsqkd.analyze("lab", changes={"analysis.post_deletion": False}).counts.raw_bits
    rewrite("announcements", lambda table: table.assign(deleted=1))
    assert "only Z windows in which" in refusal(snsqkd.analyze, "lab")
    Path("lab/announcements.csv").unlink()
    dropped, expected = kept_all - snsqkd.analyze("lab").counts.raw_bits, kept_all - result.counts.raw_bits
    assert expected > 500 and dropped == pytest.approx(expected, abs=5 * math.sqrt(2 * expected))
    assert "drawn from seed 0" in caplog.text


def test_the_seed_changes_the_pairs_alone(lab):
    other = snsqkd.analyze("lab", changes={"seed": 7}, threads=1)
    assert other.counts != lab and unpaired(other) == replace(lab, **dict.fromkeys(PAIRED))
    assert snsqkd.analyze("lab", changes={"seed": 7}, threads=3).counts == other.counts


@pytest.mark.parametrize(
    ("column", "scale", "place"),
    [("time_ps", 1, (0.1, 0.9)), ("Time tag (ns)", 1e3, (-0.1, 0.1)), ("t_s", 1e12, (0.4, 0.6))],
)
def test_time_tags_stand_in_for_window_numbers(lab, column, scale, place):
    def tagged(table):
        picoseconds = np.rint((table.window + np.random.default_rng(1).uniform(*place, len(table))) * 1e12 / 3e8)
        return table.drop(columns=["window", "time_ps"], errors="ignore").assign(**{column: picoseconds / scale})

    for name in LOGS[1:]:
        rewrite(name, tagged)
    assert snsqkd.analyze("lab").counts == lab
    assert "has no clock_hz" in refusal(snsqkd.analyze, "lab", changes={"clock_hz": None})


@settings(max_examples=200)
@given(st.integers(0, 9 * 10**18), st.sampled_from([3e8, 1e9, 1.25e9, 2.5e9, 625e6, 76.3e6, 1e4]))
def test_a_time_falls_into_the_last_window_that_has_begun(picoseconds, clock):
    period, window = 10**12 / Fraction(clock), int(slots_at(np.array([picoseconds]), clock)[0])
    assert math.floor(window * period) <= picoseconds < math.floor((window + 1) * period)


def test_tables_as_a_lab_writes_them(lab):
    rewrite("alice_log", lambda table: table.assign(note="ok")[["note", "phase_rad", "choice", "window"]], sep="\t")
    rewrite("bob_log", lambda t: t.assign(phase=np.degrees(t.pop("phase_rad")) - 360), sep=";", decimal=",")
    edit("bob_log", lambda lines: lines.insert(2, "-;-;[deg]"))
    edit("charlie_log", lambda lines: (lines.insert(1, "# Time tagger, channels 1 and 2"), lines.append("```")))
    pd.read_csv("lab/silent_windows.csv").to_parquet("lab/Silent_Windows.parquet")
    Path("lab/silent_windows.csv").unlink()
    assert snsqkd.analyze("lab").counts == lab


@pytest.mark.parametrize("heading", ["Phase (°)", "φ [º]", "phase in degrees"])
def test_degrees_by_their_sign(lab, heading):
    rewrite("bob_log", lambda table: table.assign(**{heading: np.degrees(table.pop("phase_rad"))}))
    assert snsqkd.analyze("lab").counts == lab


def test_a_long_log_with_remarks_a_repeated_heading_and_a_summary(lab, monkeypatch):
    def decorate(lines):
        lines[2:] = [re.sub(r"\d+\.\d+$", r"np.float64(\g<0>)", line) for line in lines[2:]]
        lines[1500:1500] = ["# restarted", lines[1]]
        lines[2:2] = [f"# gain {k}, offset 0" for k in range(8)]
        lines += ["Total rows,1234", "End"]

    monkeypatch.setattr(columns, "_PIECE_BYTES", 4096)
    edit("alice_log", decorate)
    assert snsqkd.analyze("lab").counts == lab


def test_gzip_is_read_and_other_endings_are_named(lab):
    plain, packed = Path("lab/charlie_log.csv"), Path("lab/charlie_log.csv.gz")
    packed.write_bytes(gzip.compress(plain.read_bytes()))
    plain.rename("lab/charlie_log.dat")
    assert snsqkd.analyze("lab").counts == lab
    packed.write_bytes(packed.read_bytes()[:-30])
    assert "cut short or damaged" in refusal(snsqkd.analyze, "lab")
    packed.unlink()
    assert "charlie_log.dat has an ending that is not read" in refusal(snsqkd.analyze, "lab")
    Path("lab/charlie_log.dat").rename("lab/Charlie log.csv")
    assert "rename Charlie log.csv" in refusal(snsqkd.analyze, "lab")


@pytest.mark.parametrize("channels", [(0, 1), (1, 0), (0, 2), (2, 3), (3, 1), (5, 7)])
def test_a_taggers_channels_are_refused_until_the_scenario_names_them(lab, monkeypatch, channels):
    monkeypatch.setattr(columns, "_PIECE_BYTES", 4096)
    table = pd.read_csv("lab/charlie_log.csv")
    assert (table.clicks == 3).sum() > 50
    rewrite("charlie_log", lambda t: t.assign(clicks=t.clicks.map({1: channels[0], 2: channels[1], 3: 3})))
    assert "charlie.channels" in refusal(snsqkd.analyze, "lab")
    named = {"charlie.channels": channels}
    assert 3 in channels or snsqkd.analyze("lab", changes=named).counts == lab
    clicks = [table[table.clicks & (k + 1) > 0].assign(channel=channel) for k, channel in enumerate(channels)]
    pd.concat(clicks).sort_values("window")[["window", "channel"]].to_csv("lab/charlie_log.csv", index=False)
    assert snsqkd.analyze("lab", changes=named).counts == lab


def test_an_export_has_our_codes_whatever_the_scenarios_channels():
    result = exported(bench(windows=5000, charlie__channels=[2, 1]))
    assert unpaired(snsqkd.analyze("lab")) == unpaired(result)
    assert "remove charlie.channels" in refusal(snsqkd.analyze, "lab", changes={"charlie.channels": [0, 1]})


def swap(lines):
    lines[1001], lines[1002] = lines[1002], lines[1001]


def cell(line, column, text):
    def change(lines):
        cells = lines[line].split(",")
        cells[column] = text
        lines[line] = ",".join(cells)

    return change


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("alice_log", swap, ["alice_log.csv, line 1002", "out of order"]),
        ("bob_log", lambda lines: lines.append(lines.pop(5)), ["bob_log.csv, line", "out of order"]),
        ("bob_log", lambda lines: lines.insert(1001, lines[1001]), ["bob_log.csv, line 1002", "is repeated"]),
        ("bob_log", lambda lines: lines.pop(40), ["charlie_log.csv, line 40", "missing from lab/bob_log.csv, line 40"]),
        ("alice_log", lambda lines: lines.pop(), ["missing from lab/alice_log.csv, line", "its last"]),
        ("alice_log", cell(9, 1, "5"), ["line 9: choice is 5", "4 sending"]),
        ("alice_log", cell(9, 0, "12.5"), ["line 9: window is 12.5"]),
        ("charlie_log", cell(9, 2, ""), ["line 9: clicks is empty"]),
        ("charlie_log", cell(9, 2, "left"), ["line 9: clicks is 'left'"]),
        ("charlie_log", cell(1, 2, "outcome"), ["has no column clicks"]),
        ("bob_log", cell(1, 2, "angle"), ["bob_log.csv, line", "no phase_rad"]),
        ("bob_log", lambda lines: lines.insert(2, ",,deg"), ["no phase_rad"]),
        ("silent_windows", lambda lines: lines.append(lines[2]), ["line 28", "repeated"]),
        ("silent_windows", cell(2, 2, "1"), ["line 2: in_slice is 1"]),
        ("silent_windows", lambda lines: lines.pop(2), ["the scenario has 20,000 windows"]),
    ],
)
def test_a_bad_row_is_named(lab, monkeypatch, name, change, words):
    monkeypatch.setattr(logs, "_BLOCK_ROWS", 1000)  # so that line 1002 begins a block
    edit(name, change)
    message = refusal(snsqkd.analyze, "lab")
    assert all(part in message for part in words), message


def test_degrees_under_the_name_of_radians(lab):
    rewrite("alice_log", lambda table: table.assign(phase_rad=np.degrees(table.phase_rad)))
    assert "phase_deg" in refusal(snsqkd.analyze, "lab")


@pytest.mark.parametrize("form", ["npz", "parquet"])
def test_binary_tables_name_the_row_and_refuse_damage(lab, form):
    table, path = pd.read_csv("lab/bob_log.csv"), Path(f"lab/bob_log.{form}")
    table.loc[11, "window"] = table.window[10]
    table.to_parquet(path) if form == "parquet" else np.savez_compressed(path, **table)
    assert "Keep one" in refusal(snsqkd.analyze, "lab")
    Path("lab/bob_log.csv").unlink()
    assert f"{path}, row 12: window {table.window[10]} is repeated" in refusal(snsqkd.analyze, "lab")
    path.write_bytes(path.read_bytes()[:-40])
    assert "cannot be read" in refusal(snsqkd.analyze, "lab")


def test_settings_that_the_logs_contradict(lab):
    assert "cannot change to 0.2" in refusal(snsqkd.analyze, "lab", changes={"analysis.slice_half_width_rad": 0.2})
    assert "out of range" in refusal(snsqkd.analyze, "lab", changes={"windows": 10_000})
    Path("lab/scenario.toml").rename("link.toml")
    assert "has no scenario.toml" in refusal(snsqkd.analyze, "lab")
    assert snsqkd.analyze("lab", scenario="link.toml").counts == lab
    Path("lab/bob_log.csv").unlink()
    assert "has no bob_log" in refusal(snsqkd.analyze, "lab")
    assert "no such file or folder" in refusal(snsqkd.analyze, "lba")


def test_a_mistyped_setting_is_doubted_or_refused():
    exported(snsqkd.load_scenario("three-intensities", {"windows": 4e8}), format="npz")
    assert snsqkd.analyze("lab").doubts == {}
    assert "z_errors" in snsqkd.analyze("lab", changes={"alice.p_send": 0.12, "bob.p_send": 0.12}).doubts
    assert "not of one run" in refusal(snsqkd.analyze, "lab", changes={"alice.p_send": 0.5, "bob.p_send": 0.5})


def test_memory_does_not_grow_with_the_logs(monkeypatch):
    monkeypatch.setattr(logs, "_BLOCK_ROWS", 2**14)

    def peak(windows):
        path = snsqkd.simulate(bench(windows=windows), output=f"{windows}.h5")
        snsqkd.export(path, output=str(windows), blind=True, format="npz")
        tracemalloc.start()
        try:
            with logs.open_logs(Path(str(windows)), Pool()) as source:
                assert sum(len(block.window) for block in source.blocks()) > windows / 10
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(12_000_000) < 1.2 * peak(4_000_000)


def test_the_page(lab):
    page = snsqkd.report("lab", output="lab.html").read_text()
    assert f"from logs. There are {lab.raw_bits} raw bits" in page


def test_the_command(lab):
    found = json.loads(cli("analyze", "lab", "--json", "--set", "analysis.ec_inefficiency=1.2").stdout)
    assert found["counts"]["raw_bits"] == lab.raw_bits and found["scenario"]["analysis"]["ec_inefficiency"] == 1.2
    assert found["truth"] is found["holds"] is found["key_holds"] is None
