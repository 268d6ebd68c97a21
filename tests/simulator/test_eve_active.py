"""Eve begins and ends within a run, with her filters or her measurements."""

from functools import cache

import numpy as np
import pytest

import snsqkd
from bright_links import bright_link
from plain import simulator
from plain.expected import expected
from support import agree_with_expected, counts_and_truth, refusal

STEP = 30_000  # the plain sum cuts the run into 101 such stretches
ACTIVE = [[60 * STEP, 101 * STEP], [10 * STEP, 25 * STEP], [20 * STEP, 30 * STEP]]
CASES = ["filter + look-ahead + patterning", "measurement + phase drift + loss drift + leak"]
SHARP = {"counts.x_errors", "counts.raw_errors", "truth.untagged_bits", "truth.phase_error_rate"}


def link_of(case, scale=1):
    link = bright_link(case)
    active = [[scale * edge for edge in own] for own in ACTIVE]
    return link | {"windows": 101 * STEP * scale, "eve": link["eve"] | {"active": active}}


@cache
def plain_sum(case):
    return expected(link_of(case))


@pytest.mark.parametrize("case", CASES)
def test_rate_equals_the_sum(case):
    found = counts_and_truth(snsqkd.rate(link_of(case)).to_dict())
    for name, value in counts_and_truth(plain_sum(case)).items():
        assert found[name] == pytest.approx(value, rel=1e-4 if "secret" in name else 3e-6), name
    always = snsqkd.rate(link_of(case), changes={"eve.active": None})
    assert abs(always.counts.raw_bits / found["counts.raw_bits"] - 1) > 0.01


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("engine", ["events", pytest.param("windows", marks=pytest.mark.slow), "tally"])
def test_an_engine_agrees_with_the_sum(engine, case):
    scale = 1000 if engine == "tally" else 1
    result = snsqkd.run(link_of(case, scale), engine=engine)
    assert agree_with_expected(result.to_dict(), plain_sum(case), scale) >= SHARP


@pytest.mark.slow
def test_detectors_with_memory_agree_with_the_plain_simulator():
    link = link_of("filter + dead time + afterpulses")
    plain = simulator.run(link, np.random.default_rng(1))
    assert agree_with_expected(snsqkd.run(link).to_dict(), plain, sampled=True) >= SHARP


@pytest.mark.parametrize("engine", ["events", "windows"])
@pytest.mark.parametrize("eve", [{"photon_pass": [0]}, {"measurement": [{"first": [], "second": []}]}])
def test_she_acts_in_exactly_her_windows(engine, eve):
    """Nearly every window clicks unless she blocks it. The detectors' memory makes the blocks go in order."""
    active = [[0, 3], [5, 6], [7, 20], [39, 40]]
    changes = {"windows": 40, "both.drift": [], "eve": eve | {"active": active}, "charlie.dark_count": 0}
    changes |= {"charlie.afterpulse_probability": 1e-9, "both.p_z": 0.99, "both.p_send": 0.99, "both.mu_z": 8}
    with snsqkd.EventFile(
        snsqkd.simulate(bright_link("none"), changes=changes, output="run.h5", engine=engine)
    ) as file:
        clicked = np.concatenate([block["window"] for block in file.columns()])
    assert clicked.tolist() == [3, 4, 6, *range(20, 39)]


def test_a_measurement_that_comes_and_goes_leaves_the_detectors_memory_to_the_rest():
    link = link_of("measurement + dead time")
    parts = [snsqkd.run(link, changes={key: None}).counts.raw_bits for key in ("eve", "eve.active")]
    wanted = (40 * parts[0] + 61 * parts[1]) / 101
    assert snsqkd.run(link).counts.raw_bits == pytest.approx(wanted, abs=5 * (2 * wanted) ** 0.5) and wanted > 1e5


def test_stretches_are_checked():
    for eve, why in (
        ({"photon_pass": [0.5], "active": [[0, 2e13]]}, "ends at window 20,000,000,000,000"),
        ({"photon_pass": [0.5], "active": [[5, 5]]}, "holds no window"),
        ({"gain": [{"pattern": "constant", "amplitude": 0.1}], "active": [[0, 5]]}, "she has only a gain"),
    ):
        assert why in refusal(snsqkd.load_scenario, "long-haul", {"eve": eve})
    never = snsqkd.rate("long-haul", changes={"eve": {"photon_pass": [0], "active": []}})
    assert never.counts.raw_bits == pytest.approx(snsqkd.rate("long-haul").counts.raw_bits, rel=1e-9)
