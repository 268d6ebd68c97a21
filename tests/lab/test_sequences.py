"""A tagger's log beside two stored sequences, made up by the example, which shares no code with the package."""

import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import snsqkd
from snsqkd.lab.logs import sequences
from support import ROOT, refusal

ENTRIES, WINDOWS = 20_011, 1_500_000
UNTRACKED = {"tracking": None}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sequences") / "lab"
    runpy.run_path(ROOT / "examples/make_lab_files.py")["make"](folder, seconds=0.2, entries=ENTRIES)
    return folder


@pytest.fixture
def lab(made):
    return Path(shutil.copytree(made, "lab"))


def analyzed(changes=None):
    return snsqkd.analyze("lab", changes={"tolerance": 0.01} | (changes or {}))


def as_log(arm, offset):
    table = pd.read_csv(f"lab/{arm}_sequence.csv").iloc[(np.arange(WINDOWS) + offset) % ENTRIES]
    return {"window": np.arange(WINDOWS), "choice": table.choice, "phase_rad": table.phase_index * np.pi / 8}


def test_the_taggers_reference_clicks_give_the_fringe_and_all_counts_fit(lab):
    result = analyzed({"charlie.misalignment": 0.015, "charlie.dark_count": 1e-5})
    assert not result.doubts and max(abs(own.sigma) for name, own in result.residuals.items() if "sent" not in name) < 5
    assert result.counts.x_errors < 0.1 * result.counts.heralded["X"] > 10
    assert result.conditions["random_choices"] == "not met"


def test_a_sequence_that_repeats_is_a_condition_not_met_even_if_the_scenario_is_silent(lab):
    result = analyzed({"analysis.repeated_choices": None})
    assert "20,011 choices" in result.broken_assumptions["random_choices"]
    assert "stored sequence" in result.no_key["aopp_scan"]


@pytest.mark.parametrize(
    ("layout", "doubt"),
    [
        ({"reference_step_slots": 1}, "fringe"),
        ({"reference_phases_rad": [0, -1.5708, 3.1416, 1.5708]}, "phase_estimate_sign"),
    ],
)
def test_another_layout_of_the_reference_slots_is_doubted(lab, layout, doubt):
    assert (
        doubt
        in analyzed(
            {f"tracking.{key}": value for key, value in layout.items()} | {"analysis.slice_half_width_rad": 0.6}
        ).doubts
    )


@pytest.mark.slow
@pytest.mark.parametrize("exclude", [None, [[777, 300_001], [10**6, WINDOWS]]])
def test_sequences_give_the_counts_of_whole_logs(lab, monkeypatch, exclude):
    monkeypatch.setattr(sequences, "_CHUNK", 7000)
    changes = UNTRACKED | {"analysis.exclude": exclude}
    found = [analyzed(changes)]
    for arm, offset in (("alice", 1234), ("bob", 56)):
        np.savez(f"lab/{arm}_log.npz", **as_log(arm, offset))
        found.append(analyzed(changes))
    same = [(own.counts.sent, own.counts.heralded, own.counts.x_errors, own.announced.z_sent) for own in found]
    assert same[0] == same[2] and same[0][1:3] == same[1][1:3]


@pytest.mark.parametrize(
    "wrong", [{"alice": 1235}, {"bob": 0}, {"alice": 7, "bob": 19_000}, {"alice": 1233, "bob": 55}]
)
def test_a_wrong_offset_is_named_with_the_one_that_fits(lab, wrong):
    message = refusal(analyzed, {f"{arm}.sequence_offset": offset for arm, offset in wrong.items()})
    right = {arm: {"alice": "1234", "bob": "56"}[arm] for arm in wrong}
    assert dict(re.findall(r"(\w+).sequence_offset = (\d+)", message)) == right
    assert ("delay_s" in message) == (wrong.get("bob") == 55)


def test_one_late_detector_is_not_taken_for_an_offset(lab):
    message = refusal(analyzed, {"charlie.delay_s": 2.5e-4})
    assert "second detector" in message and "sequence_offset" not in message


def test_a_phase_index_needs_its_levels(lab):
    assert "Add phase_levels" in refusal(analyzed, {"phase_levels": None})
    assert "phase_index is" in refusal(analyzed, {"phase_levels": 8})
