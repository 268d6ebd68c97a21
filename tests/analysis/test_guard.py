"""The guard, wherever counts are made: against a plain loop over the rows, and against closed forms."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import snsqkd
from snsqkd.lab.logs import blocks as logs
from snsqkd.simulator import engine as engines
from support import agree_with_expected, bench, columns

MEMORY = {"charlie.dead_time_windows": 2, "charlie.afterpulse_probability": 0.3}
PATTERNING = {"alice.patterning": [{"after": "mu_z", "amplitude": 0.01}], "eve.next_pass": [0.5, 1]}


def guard(length):
    return {"analysis.estimator": "joint", "alice.patterning_tolerance": 0.01, "bob.patterning_tolerance": [0] * length}


def kept_rows(rows, length):
    kept, last = [], -math.inf
    for k, (window, clicks) in enumerate(zip(rows["window"].tolist(), rows["clicks"].tolist(), strict=True)):
        if clicks in (1, 2):
            kept += [k] * (window - last > length)
            last = window
    return {name: column[kept] for name, column in rows.items()}


def check_counts(result, kept):
    alice, bob = kept["alice_choice"], kept["bob_choice"]
    assert result.counts.raw_bits == np.count_nonzero((alice >= 3) & (bob >= 3)) > 0
    assert result.counts.heralded["10"] == np.count_nonzero((alice == 1) & (bob % 3 == 0))
    assert result.truth.untagged_bits == kept["untagged"].sum()
    assert sum(map(sum, result.heralded_by_photons.values())) == len(alice)


@pytest.mark.parametrize("engine", ["events", "windows"])
@pytest.mark.parametrize("flaws", [{}, MEMORY | PATTERNING], ids=["plain", "with memory"])
def test_a_run_and_its_file_keep_what_a_plain_loop_keeps(engine, flaws, monkeypatch):
    """Blocks are shorter than the guard, so it reaches across several of them."""
    monkeypatch.setattr(engines.Engine, "_block_windows", lambda self, part: 64)
    link = bench(windows=10_000, **guard(70), **flaws, charlie__dark_count=0.002, distance_km=130)
    result = snsqkd.run(link, output="run.h5", engine=engine, threads=3)
    rows = columns("run.h5")
    check_counts(result, kept := kept_rows(rows, 70))
    assert 20 < len(kept["window"]) < len(rows["window"]) - 20
    assert result == snsqkd.analyze("run.h5", threads=2) == snsqkd.run(link, engine=engine, threads=1)


def test_a_run_that_is_stopped_and_resumed_is_guarded_as_one(monkeypatch):
    monkeypatch.setattr(engines, "_BLOCK_ROWS", 2**8)
    link, draw = bench(windows=3e4, **guard(9)), engines.Engine.draw

    def interrupted(engine, streams, index):
        if index == 5:
            raise KeyboardInterrupt
        return draw(engine, streams, index)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(engines.Engine, "draw", interrupted)
        snsqkd.run(link, output="run.h5", threads=1)
    assert Path("run.h5.partial").exists()
    assert snsqkd.run(link, output="run.h5", resume=True) == snsqkd.run(link)


def test_a_file_holds_the_same_events_with_any_guard_and_the_papers_estimator_has_none():
    plain = snsqkd.run(bench(windows=1e5), output="plain.h5")
    guarded = snsqkd.run(bench(windows=1e5, **guard(5)))
    assert snsqkd.analyze("plain.h5", changes=guard(5)) == guarded
    assert guarded.counts.sent == plain.counts.sent and guarded.counts.raw_bits < 0.9 * plain.counts.raw_bits
    assert snsqkd.run(bench(windows=1e5, **guard(5) | {"analysis.estimator": "paper"})).counts == plain.counts


def test_it_comes_before_post_deletion_in_exports_logs_and_keys(monkeypatch):
    monkeypatch.setattr(engines, "_BLOCK_ROWS", 2**9)
    monkeypatch.setattr(logs, "_BLOCK_ROWS", 97)
    result = snsqkd.run(bench(windows=1e5, **guard(9), analysis__post_deletion=True), output="run.h5")
    rows, kept = columns("run.h5"), kept_rows(columns("run.h5"), 9)
    snsqkd.export("run.h5", output="data")
    announced, key = (pd.read_csv(Path("data", f"{name}.csv")) for name in ("announcements", "alice_raw_key"))
    heralded = announced[announced.clicks.isin([1, 2])]
    assert heralded.window[heralded.guarded == 0].tolist() == kept["window"].tolist()
    assert announced.clicks.tolist() == rows["clicks"].tolist()
    assert len(key) == result.counts.raw_bits and key.window.isin(kept["window"]).all()
    with_phase = kept["window"][(kept["alice_choice"] == 1) & (kept["bob_choice"] == 1)]
    assert announced.window[announced.alice_phase_rad.notna()].tolist() == with_phase.tolist() != []
    from_logs = snsqkd.analyze("data").counts
    assert (from_logs.heralded, from_logs.raw_bits) == (result.counts.heralded, result.counts.raw_bits)
    assert snsqkd.distill("run.h5", output="keys", method="original").bits == result.counts.raw_bits


def test_rate_keeps_the_windows_that_follow_no_herald():
    plain, guarded = (snsqkd.rate(bench(**changes)) for changes in ({}, guard(4)))
    herald = sum(map(sum, plain.heralded_by_photons.values())) / plain.scenario.windows
    assert guarded.counts.x_errors == pytest.approx(plain.counts.x_errors * (1 - herald) ** 4, rel=1e-7)
    assert guarded.truth.secret_bits == pytest.approx(plain.truth.secret_bits * (1 - herald) ** 4, rel=1e-7)
    assert guarded.counts.sent == plain.counts.sent and not guarded.approximations
    assert "guard" in snsqkd.rate(bench(**guard(4), **PATTERNING)).approximations[0]


@pytest.mark.parametrize("engine", ["events", "tally"])
def test_the_engines_agree_with_rate_while_the_loss_drifts(engine):
    link = bench(windows=1e7, **guard(12), both__loss_drift_db=[{"pattern": "ramp", "amplitude": 3}])
    sharp = agree_with_expected(snsqkd.run(link, engine=engine).to_dict(), snsqkd.rate(link).to_dict())
    assert {"counts.raw_bits", "truth.untagged_bits"} <= sharp
