"""Ordinary faults of a tagger's log and of its file, in a run whose senders list every window."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import snsqkd
from snsqkd.files.tables import columns
from support import bench, refusal

WINDOWS = 12_000


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faulty")
    link = bench(windows=WINDOWS, clock_hz=1e9)
    result = snsqkd.run(link, output=folder / "run.h5", engine="windows", dense=True)
    snsqkd.export(folder / "run.h5", output=folder / "all", blind=True)
    return folder / "all", (result.counts.raw_bits, result.counts.raw_errors, result.counts.x_errors)


@pytest.fixture
def tags(made):
    """Writes the folder lab but for Charlie's log, and returns a row for each click."""
    Path("lab").mkdir()
    for name in ("alice_log.csv", "bob_log.csv", "scenario.toml"):
        Path("lab", name).write_bytes((made[0] / name).read_bytes())
    log = pd.read_csv(made[0] / "charlie_log.csv")
    rows = pd.concat(pd.DataFrame({"time_ps": log.window[log.clicks & k > 0] * 1000, "channel": k}) for k in (1, 2))
    rows["time_ps"] += np.random.default_rng(1).integers(420, 580, len(rows))
    return rows.sort_values("time_ps", ignore_index=True)


def analyzed(rows=None, changes=None):
    if rows is not None:
        rows.to_csv("lab/charlie_log.csv", index=False)
    counts = snsqkd.analyze("lab", changes=changes).counts
    return counts.raw_bits, counts.raw_errors, counts.x_errors


@pytest.mark.parametrize(("late", "words"), [((0, 2000), "2 ns late"), ((7000, 0), "7 ns early")])
def test_each_detector_has_its_own_delay(made, tags, monkeypatch, late, words):
    monkeypatch.setattr(columns, "_PIECE_BYTES", 2**12)
    rows = tags.assign(time_ps=tags.time_ps + np.take(late, tags.channel - 1)).sort_values("time_ps")
    message = refusal(analyzed, rows)
    fitting = [float(text) for text in re.search(r"delay_s = \[(\S+), (\S+)\]", message).groups()]
    assert f"the second detector is {words}" in message and fitting == pytest.approx(np.array(late) / 1e12, abs=3e-11)
    assert analyzed(rows, {"charlie.delay_s": fitting}) == made[1]


def test_an_export_has_each_detectors_delay(made):
    snsqkd.simulate(bench(windows=2000, clock_hz=1e9, charlie__delay_s=[1e-6, 3e-6]), output="run.h5")
    snsqkd.export("run.h5", output="out")
    log = pd.read_csv("out/charlie_log.csv")
    assert (log.time_ps - 1000 * log.window).groupby(log.clicks).mean()[[1, 2]].tolist() == [1e6, 3e6]


@pytest.mark.parametrize("step", [1000, 2000, 10_000])
def test_times_that_are_too_coarse_are_refused(tags, step):
    message = refusal(analyzed, tags.assign(time_ps=(tags.time_ps / step).round().astype(int) * step))
    assert "too coarse for a slot" in message and f"steps of {step:.4g} ps" in message


def test_whole_slots_are_fine_enough_and_short_floats_are_not(made, tags):
    assert analyzed(tags.assign(time_ps=tags.time_ps // 1000 * 1000)) == made[1]
    Path("lab/charlie_log.csv").unlink()
    np.savez("lab/charlie_log.npz", time_s=np.float32(1 + tags.time_ps / 1e12), channel=tags.channel)
    assert "too coarse for a slot" in refusal(analyzed, None, {"charlie.delay_s": 1})


@pytest.mark.parametrize("period", [1000, 50_000])
def test_times_from_each_sync_pulse_are_refused_with_the_column_that_counts_them(tags, period):
    rows = tags.assign(nsync=tags.time_ps // period, time_ps=tags.time_ps % period)
    assert "the log also has nsync" in refusal(analyzed, rows)


@pytest.mark.parametrize("ending", ["csv", "parquet", "npz"])
@pytest.mark.parametrize("channels", [[-1, -2], ["chA", "chB"]])
def test_channels_may_be_negative_or_labels(made, tags, channels, ending):
    rows = tags.assign(channel=np.take(channels, tags.channel - 1))
    if ending == "npz":
        np.savez("lab/charlie_log.npz", time_ps=rows.time_ps, channel=np.array(rows.channel.tolist()))
    else:
        getattr(rows.astype({"channel": "category"}), f"to_{ending}")(f"lab/charlie_log.{ending}", index=False)
    assert analyzed(None, {"charlie.channels": channels}) == made[1]
    assert re.search(r"the channel is (-|ch).* charlie.channels", refusal(analyzed))


def test_labels_may_come_first_and_vary_in_case_beside_a_marker(made, tags):
    labels = np.take(["chA", "chB", "CHA", "chb."], tags.channel - 1 + 2 * (tags.index % 7 == 3))
    rows = pd.concat([tags.assign(channel=labels), tags[5::50].assign(channel="sync")]).sort_values("time_ps")
    assert analyzed(rows[["channel", "time_ps"]], {"charlie.channels": ["chA", "chB"]}) == made[1]


def test_parquet_may_come_in_parts_and_with_an_index(made, tags):
    Path("lab/charlie_log.parquet").mkdir()
    Path("lab/charlie_log.parquet/_SUCCESS").touch()
    for k, rows in enumerate(np.array_split(np.arange(len(tags)), 12)):
        tags.iloc[rows].to_parquet(f"lab/charlie_log.parquet/part.{k}.parquet")
    alice = pd.read_csv("lab/alice_log.csv")
    alice.drop(columns="window").rename_axis("window").to_parquet("lab/alice_log.parquet")
    Path("lab/alice_log.csv").unlink()
    assert analyzed() == made[1]


@pytest.mark.parametrize("order", [["time_ps", "channel"], ["channel", "time_ps"]])
@pytest.mark.parametrize("piece", [2**12, 2**20])
def test_a_last_line_that_is_cut_is_named(made, tags, monkeypatch, order, piece):
    monkeypatch.setattr(columns, "_PIECE_BYTES", piece)
    text = tags[order].to_csv(index=False).rstrip()
    for lost in (1, 2, 5):
        Path("lab/charlie_log.csv").write_text(text[:-lost])
        assert f"line {len(tags) + 1}: the last line seems to be cut short" in refusal(analyzed)
    Path("lab/charlie_log.csv").write_text(text)
    assert analyzed() == made[1]


def test_null_bytes_are_named_by_their_line(tags, monkeypatch):
    monkeypatch.setattr(columns, "_PIECE_BYTES", 2**12)
    lines = tags.to_csv(index=False, lineterminator="\r\n").split("\n")
    Path("lab/charlie_log.csv").write_bytes("\n".join([*lines[:900], "\0" * 40 + lines[900], *lines[901:]]).encode())
    assert "line 901 has null bytes" in refusal(analyzed)
