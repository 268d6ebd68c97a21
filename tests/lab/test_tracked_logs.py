"""A tracked link's export, and a folder of logs with Charlie's estimates or his reference clicks."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tracked_links import tracked

import snsqkd
from snsqkd.files.tables import columns as table_reader
from support import ROOT, agree, columns, refusal


def exported(blind=True, **changes):
    result = snsqkd.run(tracked(windows=150_000, **changes), output="run.h5")
    snsqkd.export("run.h5", output="data", blind=blind)
    return result.counts


def x_counts(counts):
    return counts.sent["X"], counts.heralded["X"], counts.x_errors


def edit(name, change):
    change(pd.read_csv(f"data/{name}.csv")).to_csv(f"data/{name}.csv", index=False)


@pytest.mark.parametrize("more", [{}, {"phase_levels": 12, "tracking__reference_clicks_hz": 4e5}])
def test_pandas_alone_and_analyze_arrive_at_our_x_errors_from_a_blind_export(more, monkeypatch):
    """With eight reference clicks, many estimates lie exactly between two of a modulator's phases."""
    counts = exported(**more)
    example = subprocess.check_output([sys.executable, ROOT / "examples/track_phase.py", "data"])
    assert json.loads(example) == {"heralded.X": counts.heralded["X"], "x_errors": counts.x_errors}
    assert counts.x_errors > 0 and not Path("data/true_phase.csv").exists()
    assert x_counts(snsqkd.analyze("data").counts) == x_counts(counts)
    Path("data/phase_estimates.csv").unlink()
    monkeypatch.setattr(table_reader, "_PIECE_BYTES", 1000)  # so that pieces end within intervals
    result = snsqkd.analyze("data")
    assert x_counts(result.counts) == x_counts(counts) and not result.doubts


@pytest.mark.parametrize("table", ["phase_estimates", "reference_log"])
def test_a_wrong_sign_raises_a_doubt(table):
    exported()
    if table == "reference_log":
        Path("data/phase_estimates.csv").unlink()
    edit(table, lambda rows: rows.assign(phase_rad=-rows.phase_rad))
    assert table in snsqkd.analyze("data").doubts["phase_estimate_sign"]


def test_a_labs_own_estimates_are_used_and_the_slice_and_the_interval_can_change():
    counts = exported(blind=False, tracking__reference_clicks_hz=1e5)
    longer = snsqkd.analyze("data", changes={"tracking.interval_s": 4e-5}).counts
    assert x_counts(longer) != x_counts(counts)
    edit("phase_estimates", lambda _: pd.read_csv("data/true_phase.csv"))
    assert snsqkd.analyze("data").counts.x_errors < 0.6 * counts.x_errors
    wide = snsqkd.analyze("data", changes={"analysis.slice_half_width_rad": np.pi / 2})
    weak = pd.read_csv("data/announcements.csv").dropna()
    silent = pd.read_csv("data/silent_windows.csv").query("alice_choice == bob_choice == 1").windows.sum()
    assert x_counts(wide.counts)[:2] == (len(weak) + silent, (weak.clicks < 3).sum()) and not wide.doubts
    assert "whole multiple" in refusal(snsqkd.analyze, "data", changes={"tracking.interval_s": 2.4e-5})


def test_time_tags_have_gaps_jitter_and_the_delay_and_stand_in_for_windows():
    counts = exported(charlie__delay_s=3e-4, charlie__timing_jitter_s=4e-10)
    log = pd.read_csv("data/charlie_log.csv")
    slot, within = np.divmod(log.time_ps - 300_000_000, 10_000)
    assert np.array_equal(slot // 400 * 255 + slot % 400 - 140, log.window) and set(slot % 400) == set(range(140, 395))
    agree(within.mean(), 5000, 400 / len(log) ** 0.5)
    agree(within.std(), 400, 400 / (2 * len(log)) ** 0.5)
    snsqkd.export("run.h5", output="part", start=70_000, stop=90_000)
    for name, column in (("charlie_log", "window"), ("phase_estimates", "interval")):
        part, whole = (pd.read_csv(f"{folder}/{name}.csv").set_index(column) for folder in ("part", "data"))
        assert len(part) and part.equals(whole.loc[part.index])
    edit("charlie_log", lambda rows: rows.drop(columns="window"))
    assert x_counts(snsqkd.analyze("data").counts) == x_counts(counts)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: rows.drop(index=7), "has no phase for interval 7"),
        (lambda rows: rows[:50], "has no phase for interval 50"),
        (lambda rows: rows[::-1], "line 3: interval 116 is out of order"),
        (lambda rows: rows.assign(interval=rows.interval // 2), "line 3: interval 0 is repeated"),
        (lambda rows: rows.assign(interval=rows.interval / 2), "line 3: interval is 0.5"),
        (lambda rows: rows.drop(columns="phase_rad"), "no column phase_rad"),
    ],
)
def test_a_faulty_table_of_estimates_is_refused(change, words):
    exported()
    edit("phase_estimates", change)
    assert words in refusal(snsqkd.analyze, "data")


def test_tracking_needs_its_tables_and_they_need_tracking():
    exported()
    for name in ("phase_estimates", "reference_log"):
        Path(f"data/{name}.csv").unlink()
    assert "neither phase_estimates nor reference_log" in refusal(snsqkd.analyze, "data")
    plain = ROOT / "tests/fixtures/format-2.h5"
    assert "no [tracking]" in refusal(snsqkd.export, plain, output="other", tables="reference_log")


def test_a_stored_file_still_exports_the_reference_clicks_behind_its_estimates():
    """They are not stored, but drawn again from the seed."""
    stored = ROOT / "tests/fixtures/format-3.h5"
    snsqkd.export(stored, output="data")
    Path("data/phase_estimates.csv").unlink()
    assert x_counts(snsqkd.analyze("data").counts) == x_counts(snsqkd.analyze(stored).counts)
    rows = columns(stored)
    weak = ~np.isnan(rows["phase_estimate_rad"])
    snsqkd.export(stored, output="again", tables="phase_estimates")
    drawn = pd.read_csv("again/phase_estimates.csv").phase_rad.to_numpy()[rows["window"][weak] // 1275]
    assert weak.any() and np.allclose(np.exp(1j * drawn), np.exp(1j * rows["phase_estimate_rad"][weak]))
