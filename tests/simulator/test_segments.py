"""The segments of the drift's cycle, held against every window of a short run."""

import numba
import numpy as np
import pytest

import snsqkd
from bright_links import SLOW_AND_GATED, bright_link, every_pattern, wave
from snsqkd.scenarios.drift.variables import components
from snsqkd.simulator.event_level import segments
from snsqkd.simulator.event_level.segments import NO_SEGMENTS, Segments, narrowest_segments, segment_of

WINDOWS = 500_003
STILL = {"alice.drift": [], "bob.drift": [], "eve.gain": []}
REPEATED = {"pattern": "trace", "amplitude": 0.1, "values": [0, 1, -1, 0.3, -0.5], "period": 40_001}
DRIFTS = {  # with the cycle that suits each
    "every pattern": (every_pattern(WINDOWS), WINDOWS),
    "periods that share a cycle": (SLOW_AND_GATED, 100_000),
    "a period that is no whole number": (STILL | {"alice.drift": [wave(0.1, 30_000.25, phase=0.3)]}, 120_001),
    "a trace that repeats": (STILL | {"bob.drift": [REPEATED, wave(0.01, 33_333)]}, 40_001),
}


@pytest.fixture(autouse=True)
def short_runs_have_segments(monkeypatch):
    monkeypatch.setattr(segments, "_LEAST_CANDIDATES", 1000)


def patterns(changes):
    return components(snsqkd.load_scenario(bright_link("none", changes | {"windows": WINDOWS})))


@pytest.mark.parametrize("name", DRIFTS)
def test_no_window_leaves_the_limits_of_its_segment(name):
    changes, cycle = DRIFTS[name]
    parts, i = patterns(changes), np.arange(WINDOWS)
    found, limits = narrowest_segments(parts, WINDOWS, 1.0)
    assert found.cycle == cycle and found.number == 16
    for part, own in zip(parts, limits.transpose(1, 2, 0), strict=True):
        values, (floor, ceiling) = part.values(i.astype(float), WINDOWS), own[:, i % cycle // found.length]
        assert (floor - 1e-15 <= values).all() and (values <= ceiling + 1e-15).all(), part.key


@pytest.mark.parametrize("drift", [[], [wave(0.1, 5)], [wave(0, 100_000)]], ids=["none", "fast", "no amplitude"])
def test_a_drift_that_would_gain_nothing_has_no_segments(drift):
    assert narrowest_segments(patterns(STILL | {"alice.drift": drift}), WINDOWS, 1.0)[0] == NO_SEGMENTS


@pytest.mark.parametrize("start", [0, 2**53 // 10 * 10 - 40])
def test_a_batch_has_a_segment_only_if_all_its_windows_lie_in_it(start):
    segment = [1, 1, 1, 1, 2, 2, 2, 2, 3, 3] * 3
    for first in range(30):
        for last in range(first, 30):
            wanted = segment[first] if len(set(segment[first : last + 1])) == 1 else 0
            assert kernel_segment(Segments(10, 4, 3), start + first, start + last) == wanted
            assert kernel_segment(NO_SEGMENTS, start + first, start + last) == 0


@numba.njit
def kernel_segment(own, first, last):
    return segment_of(own, first, last)
