"""The segments of the drift's cycle, held against every window of a short run."""

import numba
import numpy as np
import pytest

import snsqkd
from bright_links import SLOW_AND_GATED, bright_link, every_pattern, wave
from snsqkd.scenarios.drift.variables import components, pattern_limits
from snsqkd.simulator.event_level import segments
from snsqkd.simulator.event_level.segments import Segments, narrowest_segments, segment_of

WINDOWS = 500_003
STILL = {"alice.drift": [], "bob.drift": [], "eve.gain": []}
REPEATED = {"pattern": "trace", "amplitude": 0.1, "values": [0, 1, -1, 0.3, -0.5], "period": 40_001}
DRIFTS = {  # with the cycle that suits each
    "every pattern": (every_pattern(WINDOWS), WINDOWS),
    "periods that share a cycle": (SLOW_AND_GATED, 100_000),
    "a period that is no whole number": (STILL | {"alice.drift": [wave(0.1, 30_000.25, phase=0.3)]}, 120_001),
    "a short period": (STILL | {"alice.drift": [wave(0.1, 7)]}, 7),
    "a trace that repeats": (STILL | {"bob.drift": [REPEATED, wave(0.01, 33_333)]}, 40_001),
}


@pytest.fixture(autouse=True)
def short_runs_have_segments(monkeypatch):
    monkeypatch.setattr(segments, "_SEGMENT_COST", 100)


def patterns(changes):
    return components(snsqkd.load_scenario(bright_link("none", changes | {"windows": WINDOWS})))


def segments_of(parts):
    return narrowest_segments(parts, pattern_limits(parts, WINDOWS), WINDOWS, WINDOWS)


@pytest.mark.parametrize("name", DRIFTS)
def test_no_window_leaves_the_limits_of_its_segment(name):
    changes, cycle = DRIFTS[name]
    parts, i = patterns(changes), np.arange(WINDOWS)
    found, limits = segments_of(parts)
    assert found.cycle == cycle and found.number >= 7
    for part, own in zip(parts, limits.transpose(1, 2, 0), strict=True):
        values, (floor, ceiling) = part.values(i.astype(float), WINDOWS), own[:, i % cycle // found.length]
        assert (floor - 1e-15 <= values).all() and (values <= ceiling + 1e-15).all(), part.key


@pytest.mark.parametrize("drift", [[], [wave(0, 100_000)]], ids=["none", "no amplitude"])
def test_a_drift_that_would_gain_nothing_has_one_segment(drift):
    assert segments_of(patterns(STILL | {"alice.drift": drift}))[0].number == 1


@pytest.mark.parametrize(("period", "duty", "number"), [(1000, 0.5, 2), (1000, 0.8, 5), (2, 0.5, 2)])
def test_a_gate_gets_the_fewest_segments_that_end_where_it_does(period, duty, number):
    gate = {"pattern": "square", "amplitude": 0.3, "period": period, "duty": duty}
    found, limits = segments_of(patterns(STILL | {"eve.gain": [gate]}))
    assert found.number == number and not np.ptp(limits, axis=2).any()


@pytest.mark.parametrize("cycle", [10, 10**9 + 7, 2**53 - 1, 2**53])
def test_a_windows_segment_is_exact_at_any_index(cycle):
    for number in (3, 13, 16):
        own = Segments(cycle, length := -(-cycle // number), number)
        edges = [turn * cycle + k * length for turn in (0, 2**53 // cycle - 1) for k in range(number + 1)]
        for window in (edge + step for edge in edges for step in (-1, 0, 1) if 0 <= edge + step < 2**53):
            assert kernel_segment(own, window) == window % cycle // length


@numba.njit
def kernel_segment(own, window):
    return segment_of(own, float(window))
