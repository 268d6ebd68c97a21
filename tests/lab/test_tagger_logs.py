"""A tagger's log: a row for each click, among reference clicks, beside senders who may log every window."""

import logging
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import snsqkd
from snsqkd.files.tables import columns
from snsqkd.lab.logs import blocks as logs
from support import ROOT, bench, refusal

WINDOWS, SLOT_PS, DELAY_S = 30_000, 10_000, 1.23456e-3
FRAME = {"slot_hz": 1e8, "slots": 400, "reference_slots": 140, "signal_slots": 255}
SENDERS = ("alice_log", "bob_log")
PAIRED = dict.fromkeys(("aopp_pairs", "odd_pairs", "aopp_bits", "aopp_errors"))


@pytest.fixture(scope="module")
def dense(tmp_path_factory):
    """The export of a framed run with a row for every window, and that run's counts."""
    folder = tmp_path_factory.mktemp("tagger")
    link = bench(windows=WINDOWS, frame=FRAME, charlie__delay_s=DELAY_S)
    result = snsqkd.run(link, output=folder / "run.h5", engine="windows", dense=True)
    snsqkd.export(folder / "run.h5", output=folder / "all", blind=True)
    return folder / "all", replace(result.counts, **PAIRED)


def tagger(dense, *, senders="clicked", place=0.5):
    """Writes the folder lab without using our own timing. Returns Charlie's rows, for `write`."""
    rng, clicks = np.random.default_rng(3), pd.read_csv(dense[0] / "charlie_log.csv")
    Path("lab").mkdir(exist_ok=True)
    snsqkd.save_scenario(
        snsqkd.load_scenario(dense[0] / "scenario.toml", {"charlie.channels": [4, 0]}), "lab/scenario.toml"
    )
    tables = [pd.read_csv(dense[0] / f"{name}.csv") for name in SENDERS]
    listed = (clicks.clicks > 0) | (senders == "all") | ((senders == "some") & (clicks.window % 3 == 0))
    for name, table in zip(SENDERS, tables, strict=True):
        table[listed].to_csv(f"lab/{name}.csv", index=False)
    in_slice = np.abs(np.sin(tables[0].phase_rad - tables[1].phase_rad)) <= np.sin(
        bench().analysis.slice_half_width_rad
    )
    kinds = pd.DataFrame({"alice_choice": tables[0].choice, "bob_choice": tables[1].choice, "in_slice": 1 * in_slice})
    for name, rows in (("unlisted.csv", ~listed), ("lab/silent_windows.csv", clicks.clicks == 0)):
        kinds[rows].value_counts().rename("windows").to_csv(name)
    slot = clicks.window // 255 * 400 + 140 + clicks.window % 255
    others = np.flatnonzero(((np.arange(slot.max()) % 400 - 140) % 400 >= 255) & (rng.random(slot.max()) < 0.6))
    parts = [(slot[clicks.clicks & 1 > 0], 4), (slot[clicks.clicks & 2 > 0], 0), (others[::2], 4), (others[1::2], 0)]
    rows = pd.concat(pd.DataFrame({"slot": np.array(slots), "channel": channel}) for slots, channel in parts)
    time = (rows.pop("slot") + place + rng.normal(0, 0.03, len(rows))) * SLOT_PS + DELAY_S * 1e12
    return write(rows.assign(time_ps=time.astype(np.int64)).sort_values("time_ps", ignore_index=True))


def write(rows):
    rows.to_csv("lab/charlie_log.csv", index=False)
    return rows


def counts(**changes):
    return replace(snsqkd.analyze("lab", changes=changes).counts, **PAIRED)


def test_framed_logs_with_time_tags():
    assert snsqkd.analyze(ROOT / "tests/faults/frames").counts.raw_bits == 94


def test_a_framed_export_reads_back_by_its_windows_and_by_its_tags(dense):
    shutil.copytree(dense[0], "lab")
    assert counts() == dense[1] and snsqkd.analyze("lab").approximations == []
    write(pd.read_csv("lab/charlie_log.csv").drop(columns="window"))
    assert counts() == dense[1]


@pytest.mark.parametrize(
    ("heading", "scale", "place"),
    [("Timestamp (ps)", 1, 0.5), ("time [nanoseconds]", 1e3, 0), ("t (µs)", 1e6, 0.2), ("arrival_time_s", 1e12, 0.8)],
)
def test_a_row_for_each_click_in_any_unit(dense, monkeypatch, caplog, heading, scale, place):
    monkeypatch.setattr(columns, "_PIECE_BYTES", 2**15)
    caplog.set_level(logging.INFO, "snsqkd")
    rows = tagger(dense, place=place)
    outside = pd.DataFrame(
        {"channel": [0, 4, 7, 7], "time_ps": DELAY_S * 1e12 + (np.array([-200, 400_200, 7, 150]) + place) * SLOT_PS}
    )
    rows = pd.concat([rows, rows[150:160], outside]).sort_values("time_ps")  # a detector may fire twice in a slot
    write(rows.assign(**{heading: rows.pop("time_ps") / scale}))
    assert counts() == dense[1]
    assert re.search(r"[\d,]+ in reference slots, \d+ in gaps, .*2 outside the run", caplog.text)
    assert "2 on channel 7" in caplog.text


def test_channels_must_be_named_unless_they_are_1_and_2(dense):
    rows = tagger(dense)
    assert "charlie.channels = [0, 1]" in refusal(counts, **{"charlie.channels": None})
    assert "always one of [0, 4] and never 1" in refusal(counts, **{"charlie.channels": [0, 1]})
    write(rows.assign(channel=2 - rows.channel // 4))
    assert counts(**{"charlie.channels": None}) == dense[1]


@pytest.mark.parametrize("senders", ["some", "all"])
@pytest.mark.slow
def test_senders_rows_without_a_click_count_once(dense, monkeypatch, senders):
    monkeypatch.setattr(logs, "_BLOCK_ROWS", 7000)
    tagger(dense, senders=senders)
    assert counts() == dense[1]
    shutil.copy("unlisted.csv", "lab/silent_windows.csv")
    result = snsqkd.analyze("lab")
    assert replace(result.counts, **PAIRED) == dense[1] and not result.doubts
    assert ("check that his log is whole" in "".join(result.approximations)) == (senders == "some")


@pytest.mark.slow
def test_one_sender_may_log_more_than_the_other_and_exclusions_hold(dense):
    tagger(dense)
    excluded = {"analysis.exclude": [[1000, 9000]]}
    heralded = counts(**excluded).heralded
    shutil.copy(dense[0] / "bob_log.csv", "lab")
    assert counts() == dense[1]
    shutil.copy(dense[0] / "alice_log.csv", "lab")
    Path("lab/silent_windows.csv").unlink()
    assert counts() == dense[1] and snsqkd.analyze("lab").approximations == []
    assert counts(**excluded) == replace(snsqkd.analyze(dense[0], changes=excluded).counts, **PAIRED)
    assert counts(**excluded).heralded == heralded != dense[1].heralded


def test_phases_are_needed_only_beside_a_click(dense):
    tagger(dense, senders="all")
    Path("lab/silent_windows.csv").unlink()
    clicked = pd.read_csv(dense[0] / "charlie_log.csv").clicks > 0
    table = pd.read_csv("lab/bob_log.csv")
    table.assign(phase_rad=table.phase_rad[clicked]).to_csv("lab/bob_log.csv", index=False)
    found = counts()
    assert "Phases were drawn" in snsqkd.analyze("lab").approximations[0]
    assert (found.heralded, found.x_errors) == (dense[1].heralded, dense[1].x_errors)
    assert found.sent["X"] == pytest.approx(dense[1].sent["X"], abs=5 * (2 * dense[1].sent["X"]) ** 0.5)


@pytest.mark.slow
def test_without_silent_windows_the_expected_numbers_stand_in_and_the_result_says_so(dense):
    tagger(dense)
    Path("lab/silent_windows.csv").unlink()
    result, expected = snsqkd.analyze("lab"), snsqkd.rate("lab/scenario.toml").counts.sent
    assert result.counts.sent == pytest.approx(expected, abs=3) and result.counts.heralded == dense[1].heralded
    assert "There is no silent_windows" in result.approximations[0] and not result.doubts
    assert snsqkd.distill("lab", output="keys").result.approximations == result.approximations
    assert "log_span" in snsqkd.analyze("lab", changes={"windows": 1.1 * WINDOWS}).doubts


@pytest.mark.slow
def test_a_taggers_log_that_stops_early_is_doubted(dense):
    write(tagger(dense, senders="all")[:-2000])
    Path("lab/silent_windows.csv").unlink()
    assert "cut short" in snsqkd.analyze("lab").doubts["log_span"]
    write(pd.read_csv("lab/charlie_log.csv")[:0])
    assert "no row of the senders has a click" in snsqkd.analyze("lab").doubts["log_span"]


@pytest.mark.parametrize("senders", ["clicked", "some", "all"])
@pytest.mark.parametrize("given", [None, DELAY_S + 1e-8, DELAY_S - 4e-6, DELAY_S + 3.3333e-5, 7.0])
def test_a_wrong_or_missing_delay_is_named_with_the_one_that_fits(dense, senders, given):
    tagger(dense, senders=senders)
    message = refusal(counts, **{"charlie.delay_s": given})
    assert ("is missing" if given is None else "is wrong") in message
    assert float(re.search(r"delay_s = (\S+),", message)[1]) == pytest.approx(DELAY_S, abs=2e-10)


@pytest.mark.parametrize("senders", ["clicked", "all"])
@pytest.mark.parametrize("ppm", [15, -40, 3000])
def test_a_drifting_clock_is_named_with_its_rate(dense, senders, ppm):
    rows = tagger(dense, senders=senders)
    write(rows.assign(time_ps=(rows.time_ps + (rows.time_ps - DELAY_S * 1e12) * ppm / 1e6).astype(np.int64)))
    message = refusal(counts)
    assert "clock drifts" in message and ("fast" if ppm > 0 else "slow") in message
    assert float(re.search(r"by (\S+) ppm", message)[1]) == pytest.approx(abs(ppm), rel=0.01)


@pytest.mark.parametrize("senders", ["clicked", "all"])
@pytest.mark.slow
def test_a_drift_within_the_slots_does_no_harm_and_a_jump_is_named(dense, senders):
    rows = tagger(dense, senders=senders)
    write(rows.assign(time_ps=(rows.time_ps + (rows.time_ps - DELAY_S * 1e12) * 5e-6).astype(np.int64)))
    assert counts() == dense[1]
    write(rows.assign(time_ps=rows.time_ps + 3 * SLOT_PS * (rows.index > len(rows) // 2)))
    assert re.search(r"drifts or jumps.* a delay of 0.00123459 s would fit", refusal(counts))


@pytest.mark.parametrize(
    ("period", "words"), [(2**28, "2^28 = 268435456 ps"), (10**8, "10^8"), (3 * 10**8, "over 2.99")]
)
def test_a_clock_that_wraps_is_named_with_its_period(dense, period, words):
    rows = tagger(dense)
    write(rows.assign(time_ps=rows.time_ps % period))
    message = refusal(counts)
    assert "clock wraps" in message and words in message


def test_one_stray_click_is_named_and_the_clock_is_not_blamed(dense):
    tagger(dense)
    table = pd.read_csv("lab/bob_log.csv")
    table.drop(index=500).to_csv("lab/bob_log.csv", index=False)
    assert f"window {table.window[500]} is missing from lab/bob_log.csv, line 502" in refusal(counts)


@pytest.mark.slow
def test_logs_have_the_plots_of_their_event_file_wherever_they_begin(dense):
    def drawn(plot, source):
        return np.concatenate([line.get_ydata() for line in plot(source).lines])

    shutil.copytree(dense[0], "lab", ignore=shutil.ignore_patterns("manifest.json", "announcements.csv"))
    for name in (*SENDERS, "charlie_log"):
        table = pd.read_csv(f"lab/{name}.csv")
        table.assign(window=table.window + 10**6).to_csv(f"lab/{name}.csv", index=False)
    for plot in (snsqkd.plots.click_rate, snsqkd.plots.error_rates, snsqkd.plots.fringe):
        assert drawn(plot, "lab").tolist() == drawn(plot, dense[0].parent / "run.h5").tolist()
    page = snsqkd.report("lab", output="lab.html").read_text()
    assert all(title in page for title in ("Click rate over time", "Error rates over time", "Interference fringe"))
