"""`rate` and the three engines against the plain reference in tests/plain, with which they share no code."""

import os
from functools import cache

import numpy as np
import pytest

import snsqkd
from bright_links import (
    COMBINED,
    GUARDED,
    MEASURED,
    MEASURED_AND_GUARDED,
    MEASURED_AND_TRACKED,
    SINGLE,
    SLOW_AND_GATED,
    TRACKED,
    WITH_DETECTOR_MEMORY,
    bright_link,
    every_pattern,
)
from plain import simulator
from plain.expected import expected
from snsqkd.simulator import neighbours
from snsqkd.simulator.engine import Engine
from snsqkd.simulator.event_level import segments
from snsqkd.simulator.event_level.cells import CANDIDATE
from snsqkd.simulator.event_level.rows import OPEN
from support import agree_with_expected, cli, columns, copy_of_the_package, counts_and_truth, same_distribution

slow = pytest.mark.slow
SHARP = {"counts.x_errors", "counts.raw_errors", "truth.untagged_bits", "truth.phase_error_rate"}


@cache
def plain_sum(case):
    return expected(bright_link(case))


@cache
def plain_run(case):
    return simulator.run(bright_link(case), np.random.default_rng(1))


def assert_rate_equals(scenario, wanted, accuracy):
    """Secret bits are held to 1e-4 at best, since similar hidden bits are grouped before they are paired."""
    found = counts_and_truth(snsqkd.rate(snsqkd.load_scenario(scenario)).to_dict())
    for name, value in counts_and_truth(wanted).items():
        assert found[name] == pytest.approx(value, rel=max(accuracy, 1e-4) if "secret" in name else accuracy), name


@pytest.mark.parametrize("case", SINGLE + COMBINED + MEASURED)
def test_rate_equals_the_sum(case):
    assert_rate_equals(
        bright_link(case), plain_sum(case), 2e-6 if case == MEASURED[2] else 1e-6
    )  # see `windows_to_sum`


def test_rate_equals_the_sum_over_each_window_of_a_short_run_with_every_pattern():
    """Here the first window, which follows vacuum, and the last, which an empty pair follows, matter too."""
    case = "patterning + look-ahead + phase drift"
    scenario = bright_link(case, every_pattern(20))
    assert_rate_equals(scenario, expected(scenario), 1e-9)


@pytest.mark.parametrize("case", SINGLE[1:])
def test_each_effect_is_strong_enough_to_be_missed_when_it_is_left_out(case):
    with pytest.raises(AssertionError, match="is not"):
        agree_with_expected(plain_sum("none"), plain_sum(case))


@pytest.mark.parametrize(
    ("engine", "case"),
    [
        pytest.param(engine, case, marks=() if engine == "tally" or case in (COMBINED[0], MEASURED[2]) else slow)
        for engine in ("events", "windows", "tally")
        for case in SINGLE + COMBINED + MEASURED
    ],
)
def test_an_engine_agrees_with_the_sum(engine, case):
    scale = 1000 if engine == "tally" else 1
    more = {"windows": scale * bright_link(case)["windows"]}
    if "outliers" in case:
        more["bob.drift.0.count"] = more["windows"] // 5
    result = snsqkd.run(snsqkd.load_scenario(bright_link(case), more), engine=engine)
    sharp = agree_with_expected(result.to_dict(), plain_sum(case), scale)
    assert sharp >= SHARP


@slow
@pytest.mark.parametrize("case", COMBINED + MEASURED[1:2])
def test_the_plain_simulator_agrees_with_the_sum(case):
    assert agree_with_expected(plain_run(case), plain_sum(case)) >= SHARP


@slow
@pytest.mark.parametrize("case", WITH_DETECTOR_MEMORY)
def test_detectors_with_memory_agree_with_the_plain_simulator(case):
    link = snsqkd.load_scenario(bright_link(case), {"windows": 2 * bright_link(case)["windows"]})
    for engine in ("events", "windows"):
        result = snsqkd.run(link, engine=engine).to_dict()
        assert agree_with_expected(result, plain_run(case), 2, sampled=True) >= SHARP


@slow
@pytest.mark.parametrize("case", GUARDED)
def test_with_the_guard_the_event_engines_and_the_plain_simulator_agree_with_the_sum(case):
    """It drops over half of these bright links' heralds, so the engines' runs are longer."""
    assert agree_with_expected(plain_run(case), plain_sum(case)) >= {"counts.raw_errors", "truth.untagged_bits"}
    link = snsqkd.load_scenario(bright_link(case), {"windows": 2 * bright_link(case)["windows"]})
    for engine in ("events", "windows"):
        assert agree_with_expected(snsqkd.run(link, engine=engine).to_dict(), plain_sum(case), 2) >= SHARP


@slow
def test_with_the_guard_a_measurements_events_agree_with_the_sum():
    """The hidden bits' mean worth is that of `rate`, which is rough when a guard drops most of the heralds."""
    wanted = expected(bright_link(MEASURED_AND_GUARDED))
    del wanted["truth"]["secret_bits"], wanted["truth"]["aopp_secret_bits"]
    link = snsqkd.load_scenario(bright_link(MEASURED_AND_GUARDED), {"windows": 6e6})
    assert agree_with_expected(snsqkd.run(link).to_dict(), wanted, 2) >= SHARP | {"truth.centre_phase_error_rate"}


@slow
def test_the_guard_beside_detectors_with_memory_agrees_with_the_plain_simulator():
    """An afterpulse comes soon after a click, so the guard drops many of them."""
    case = "guard + dead time + afterpulses"
    result = snsqkd.run(snsqkd.load_scenario(bright_link(case))).to_dict()
    assert agree_with_expected(result, plain_run(case), sampled=True) >= {"counts.raw_errors", "truth.untagged_bits"}


def test_with_the_guard_rate_equals_the_sum_on_a_stable_link():
    scenario = bright_link("guard + leak + unequal detectors", {"alice.drift": [], "bob.drift": [], "eve.gain": []})
    assert_rate_equals(scenario, expected(scenario), 1e-5)  # the first two windows are guarded less


def test_with_the_guard_rate_is_near_the_sum_under_the_shipped_look_ahead():
    """Here `rate` is approximate, as it takes each herald to be independent of the one before."""
    guard = {"analysis.estimator": "joint", "both.patterning_tolerance": [0.0401]}
    scenario = snsqkd.load_scenario("look-ahead", guard).to_dict()
    assert_rate_equals(scenario, expected(scenario), 1e-3)


@slow
@pytest.mark.parametrize("case", [*TRACKED, MEASURED_AND_TRACKED])
def test_tracking_agrees_with_the_plain_simulator(case):
    link = snsqkd.load_scenario(bright_link(case))
    wanted = snsqkd.rate(link).to_dict()
    assert agree_with_expected(plain_run(case), wanted) >= SHARP
    for engine in ("events", "windows", "tally"):
        assert agree_with_expected(snsqkd.run(link, engine=engine).to_dict(), wanted) >= SHARP


def histograms(size, window, clicks, alice, bob, photons):
    """Of the windows with a click. `clicks` is 1 for the first detector, 2 for the second and 3 for both."""
    photons, gap = np.minimum(photons, 3), np.minimum(np.diff(window), 3)
    cells = {
        "stretch of the run": (window * 20 // size, 20),
        "place in the drift's cycle, and clicks": (window % 5 * 4 + clicks, 20),
        "choices": (5 * alice + bob, 25),
        "photons and clicks": (4 * photons + clicks, 16),
        "gap, and the clicks before and after it": (16 * gap + 4 * clicks[:-1] + clicks[1:], 64),
        "choice, and the photons of the next row": (4 * alice[:-1] + photons[1:], 20),
    }
    return {name: np.bincount(cell, minlength=number) for name, (cell, number) in cells.items()}


@slow
def test_the_stored_rows_are_distributed_as_the_plain_simulators_windows():
    size = 2_000_000
    scenario = bright_link(WITH_DETECTOR_MEMORY[-1] + " + unequal detectors + leak + phase levels", every_pattern(size))
    plain = simulator.simulate(scenario, np.random.default_rng(1))
    clicks = plain.click[0] + 2 * plain.click[1]
    i = np.flatnonzero(clicks)
    wanted = histograms(size, i, clicks[i], plain.choice["alice"][i], plain.choice["bob"][i], plain.photons[i])
    for engine in ("events", "windows"):
        rows = columns(snsqkd.simulate(snsqkd.load_scenario(scenario), output=f"{engine}.h5", engine=engine))
        names = ("window", "clicks", "alice_choice", "bob_choice", "photons")
        for name, found in histograms(size, *(rows[name].astype(int) for name in names)).items():
            same_distribution(found, wanted[name])


@slow
def test_rows_drawn_by_segment_are_distributed_as_the_plain_simulators_windows(monkeypatch):
    """With afterpulses, the candidates that are thrown away have rows too."""
    monkeypatch.setattr(segments, "_SEGMENT_COST", 100)
    scenario = bright_link("afterpulses", SLOW_AND_GATED | {"windows": 7_000_000})
    assert Engine(snsqkd.load_scenario(scenario), "events")._parts[0].envelope.cells.segments.number == 16
    plain = simulator.simulate(scenario, np.random.default_rng(1))
    clicks = plain.click[0] + 2 * plain.click[1]
    i = np.flatnonzero(clicks)
    rows = columns(path := snsqkd.simulate(snsqkd.load_scenario(scenario), output="events.h5"))
    both = (i, plain.photons[i]), (rows["window"].astype(int), rows["photons"])
    same_distribution(*(np.bincount(w % 100_000 // 6250, minlength=16) for w, _ in both))
    same_distribution(*(np.bincount(w % 100_000 // 12_500 * 3 + np.clip(n, 1, 3) - 1, minlength=24) for w, n in both))
    wanted = simulator.run(scenario, np.random.default_rng(2))
    assert agree_with_expected(snsqkd.analyze(path).to_dict(), wanted, sampled=True) >= SHARP


# Every effect that ties windows together, with a drift whose period is five windows. The patterning is mild enough to
# leave settled cells, and the fibres long enough that most windows are passed by.
REAL_LINK = bright_link(
    "dead time + afterpulses + leak",
    {
        "windows": 7_000_000,
        "alice.patterning": [{"after": "mu_z", "amplitude": 0.2}, {"after": "vacuum", "amplitude": -0.1}],
        "bob.patterning": [{"after": "mu_z", "amplitude": -0.15, "sources": ["mu_1", "mu_z"]}],
        "alice.tolerance": 0.35,
        "bob.tolerance": 0.3,
        "alice.length_km": 18,
        "bob.length_km": 17,
    },
)


@cache
def plain_real_link():
    rng = np.random.default_rng(1)
    plain = simulator.simulate(REAL_LINK, rng)
    counts, key = simulator.post_process(REAL_LINK, plain, rng)
    clicks = plain.click[0] + 2 * plain.click[1]
    i = np.flatnonzero(clicks)
    rows = histograms(len(clicks), i, clicks[i], plain.choice["alice"][i], plain.choice["bob"][i], plain.photons[i])
    return {"counts": counts, "truth": simulator.truth(REAL_LINK, plain, key, rng)}, rows


def check_the_real_link(monkeypatch):
    monkeypatch.setattr(segments, "_SEGMENT_COST", 100)
    link, (wanted, wanted_rows) = snsqkd.load_scenario(REAL_LINK), plain_real_link()
    cells = Engine(link, "events")._parts[0].envelope.cells
    assert cells.segments.number == 5 and np.mean(cells.alias.values[CANDIDATE:] < OPEN) > 0.2
    assert agree_with_expected(snsqkd.run(link, output="run.h5").to_dict(), wanted, sampled=True) >= SHARP
    rows, names = columns("run.h5"), ("window", "clicks", "alice_choice", "bob_choice", "photons")
    for name, found in histograms(link.windows, *(rows[name].astype(int) for name in names)).items():
        same_distribution(found, wanted_rows[name])


@slow
def test_patterning_fast_drift_dead_time_and_afterpulses_together_agree_with_the_plain_simulator(monkeypatch):
    check_the_real_link(monkeypatch)


@slow
@pytest.mark.parametrize(
    "fault", ["a neighbour of another window", "the segment of another window", "an idle neighbour"]
)
def test_that_comparison_notices_a_fault_in_the_fast_path(fault, monkeypatch):
    opened, draw_cells, words_at = neighbours.OpenWindows, neighbours.draw_cells, neighbours.words_at
    name, wrong = {
        "a neighbour of another window": (
            "OpenWindows",
            lambda i, own, before, *rest: opened(i, own, before[::-1].copy(), *rest),
        ),
        "the segment of another window": (
            "draw_cells",
            lambda rng, cells, i, kinds: draw_cells(rng, cells, i + 1, kinds),
        ),
        "an idle neighbour": ("words_at", lambda table, key, i, kind: words_at(table, key, 0 * i, kind)),
    }[fault]
    monkeypatch.setattr(neighbours, name, wrong)
    with pytest.raises(AssertionError, match=r"is not|assert np.float64\(.*\) < 5"):
        check_the_real_link(monkeypatch)


# For each fault: the file, its right text, the wrong text, and the count that gives it away.
SABOTAGE = {
    "interference sign": ("link.py", "optics.visibility * math.sqrt(", "-optics.visibility * math.sqrt(", "x_errors"),
    "thinning": (
        "events_engine.py",
        "batch.uniform[FATE, k] * batch.point_rate[k]",
        "batch.uniform[FATE, k] * 0.5 * batch.point_rate[k]",
        "heralded",
    ),
    "virtual tagging": ("link.py", "exponential(mu) / virtual", "exponential(mu) / mu", "untagged_bits"),
}


@slow
@pytest.mark.parametrize("fault", SABOTAGE)
def test_the_plain_simulator_alone_catches_a_broken_engine(fault):
    """The other engines share link.py with this one, so they could not show a fault there."""
    file, right, wrong, symptom = SABOTAGE[fault]
    source = next(copy_of_the_package().glob(f"simulator/**/{file}"))
    assert source.read_text().count(right) == 1
    source.write_text(source.read_text().replace(right, wrong))
    snsqkd.save_scenario(snsqkd.load_scenario(bright_link("none")), "link.toml")
    cli("simulate", "link.toml", "-o", "broken.h5", env=os.environ | {"NUMBA_CACHE_DIR": "cache"})
    with pytest.raises(AssertionError, match=f"{symptom}.* is not"):
        agree_with_expected(snsqkd.analyze("broken.h5").to_dict(), plain_run("none"), sampled=True)
