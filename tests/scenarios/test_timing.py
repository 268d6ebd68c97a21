"""Frames, and the times of windows."""

import numpy as np
import pytest

import snsqkd
from snsqkd import load_scenario
from snsqkd.scenarios.timing import GAP, REFERENCE, SIGNAL, frame_of, places_at, window_starts
from support import refusal

FRAME = {"frame": {"slot_hz": 1e8, "slots": 400, "reference_slots": 140, "signal_slots": 255}}


def test_the_clock_follows_from_the_frame_through_changes_and_saving():
    link = load_scenario("long-haul", FRAME | {"duration_s": 2})
    assert (link.clock_hz, link.windows) == (63.75e6, 127.5e6)
    assert load_scenario(link, {"frame.signal_slots": 200}).windows == 1e8
    snsqkd.save_scenario(link, "link.toml")
    assert load_scenario("link.toml") == link
    assert load_scenario("link.toml", {"frame.slot_hz": 2e8}).clock_hz == 127.5e6


def test_a_scenario_without_these_keys_does_not_gain_them():
    saved = load_scenario("long-haul").to_dict()
    assert "frame" not in saved and "delay_s" not in saved["charlie"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"frame.slots": 394}, "add up to 395"),
        ({"clock_hz": 1e8}, "follows from the frame"),
        ({"bob.patterning_tolerance": [0.01] * 6}, "Raise frame.slots to 401"),
        ({"frame.slots": None, "duration_s": 1}, "frame.slots is missing"),
    ],
)
def test_a_frame_that_cannot_be_is_refused(changes, words):
    assert words in refusal(load_scenario, "long-haul", FRAME | changes)


def test_windows_and_times_convert_both_ways():
    frame = frame_of(load_scenario("long-haul", FRAME))
    windows = np.array([0, 254, 255, 255 * 10**11 + 3], np.uint64)
    starts = window_starts(frame, windows)
    assert starts.tolist() == [1_400_000, 3_940_000, 5_400_000, 4 * 10**17 + 1_430_000]
    for within in (0, 9_999):
        assert places_at(frame, starts + within).window.tolist() == windows.tolist()
    places = places_at(frame, np.array([0, 1_399_999, 3_949_999, 3_950_000, 4_000_000]))
    assert places.kind.tolist() == [REFERENCE, REFERENCE, SIGNAL, GAP, REFERENCE]
    assert (places.frame.tolist(), places.slot.tolist()) == ([0, 0, 0, 0, 1], [0, 139, 394, 395, 0])
