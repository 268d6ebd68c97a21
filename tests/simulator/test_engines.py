"""The engines against the reference values of long links, and at their extremes."""

import numpy as np
import pytest

import snsqkd
from snsqkd.runs.records import flattened
from support import (
    REFERENCES,
    agree,
    agree_with_expected,
    bench,
    columns,
    datasets,
    reference,
)

SHORTENED = {"paper-350km": 0.1, "look-ahead": 0.003, "overclaimed-key": 0.002}


@pytest.mark.parametrize("name", REFERENCES)
def test_rate_matches_the_reference(name):
    link, expected = reference(name)
    found = flattened(snsqkd.rate(link).to_dict())
    for key, value in flattened(expected).items():
        assert found[key] == pytest.approx(value, rel=1e-4 if key.endswith("secret_bits") else 2e-7, abs=0), key


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.parametrize("engine", [pytest.param("events", marks=pytest.mark.slow), "tally"])
def test_agrees_with_the_reference(name, engine):
    link, expected = reference(name)
    scale = SHORTENED.get(name, 1) if engine == "events" else 1
    result = snsqkd.run(snsqkd.load_scenario(link, {"windows": link.windows * scale}), engine=engine)
    assert {"counts.heralded.10", "truth.untagged_bits"} <= agree_with_expected(result.to_dict(), expected, scale)
    assert bool(result.broken_assumptions) == (name in ("noisy-bench", "look-ahead"))
    if scale == 1:  # a shorter run has wider intervals
        assert result.holds == (not result.broken_assumptions)
        assert result.naive.holds == (name not in ("gated-attack", "overclaimed-key", "look-ahead"))


@pytest.mark.parametrize("engine", ["events", "windows"])
@pytest.mark.parametrize("memory", [{}, {"charlie.dead_time_windows": 3, "charlie.afterpulse_probability": 0.1}])
def test_one_seed_gives_the_same_events_on_any_number_of_threads(engine, memory):
    link = snsqkd.load_scenario("noisy-bench", {"windows": 4e6 if memory else 2e7} | memory)
    results = [snsqkd.run(link, output=f"{n}.h5", engine=engine, threads=n) for n in (1, 3)]
    assert datasets("1.h5") == datasets("3.h5") and results[0] == results[1]
    assert snsqkd.run(link, engine=engine, seed=2).counts != results[0].counts


def test_spike_windows_are_exact_although_they_have_their_own_envelope():
    spikes = {"pattern": "spikes", "count": 400_000, "start": 5, "every": 100}
    changes = {"alice.drift": [spikes | {"amplitude": 20}], "eve.gain": [spikes | {"amplitude": 1, "start": 105}]}
    link = snsqkd.load_scenario(bench(), changes)
    result = snsqkd.run(link, output="run.h5")
    assert "counts.raw_bits" in agree_with_expected(result.to_dict(), snsqkd.rate(link).to_dict())
    snsqkd.simulate(link, output="windows.h5", engine="windows", seed=2)
    ours, theirs = (np.count_nonzero(columns(path)["window"] % 100 == 5) for path in ("run.h5", "windows.h5"))
    agree(ours, theirs, (2 * theirs) ** 0.5)


def test_rate_follows_the_brightest_pulses():
    bright = {f"{arm}__{key}": value for arm in ("alice", "bob") for key, value in (("mu_z", 10), ("length_km", 100))}
    drift = [{"pattern": "constant", "amplitude": 2}]
    link = bench(windows=2e6, alice__drift=drift, bob__drift=drift, **bright)
    agree(snsqkd.run(link).counts.raw_bits, snsqkd.rate(link).counts.raw_bits)


def test_a_gate_stays_sharp_at_window_1e15():
    gate = {"pattern": "square", "amplitude": 1, "period": 6}
    link = bench(windows=2e15, distance_km=900, charlie__dark_count=0, eve__gain=[gate])
    window = columns(snsqkd.simulate(link, output="run.h5"))["window"]
    assert set((window[window > 10**15] % 6).tolist()) == {0, 1, 2}
    agree(np.count_nonzero(window > 10**15), len(window) / 2)
