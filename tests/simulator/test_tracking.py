"""The fibres' phase, the reference clicks and the error of the estimate, against closed forms and plain sums."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from tracked_links import tracked

import snsqkd
from snsqkd.compute.streams import Streams
from snsqkd.events.slices import right_detector
from snsqkd.simulator import engine
from snsqkd.simulator.fibre_phase import Fibre
from snsqkd.simulator.tracking import Reference
from support import FIVE_SIGMA, agree, agree_with_expected, columns, datasets, refusal

V, H, S, R_HZ = 0.92, 0.17, 2100, 1e6  # of the shipped link
GUARDED = {"estimator": "joint", "both__patterning_tolerance": [0.01, 0.01]}


def x_error_rate(changes):
    """Without dark counts, and with so little light that clicks are in proportion to it."""
    counts = snsqkd.rate("tracked-link", changes={"charlie.dark_count": 0} | changes).counts
    return counts.x_errors / counts.heralded["X"]


def mean_cosine(changes):
    return (1 - 2 * x_error_rate(changes)) / (V * math.sin(H) / H)


def test_the_x_errors_follow_the_closed_form_and_are_least_where_it_says():
    best = (12 / (S**2 * R_HZ * V**2)) ** (1 / 3)  # 148 microseconds, or 37 frames
    intervals = 4e-6 * np.round(best / 4e-6 * np.array([0.5, 0.75, 1, 1.3, 2]))
    found = [
        -2 * math.log(mean_cosine({"tracking.interval_s": t, "charlie.phase_rate_time_s": 0.1})) for t in intervals
    ]
    assert found == pytest.approx((S * intervals) ** 2 / 12 + 2 / (R_HZ * intervals * V**2), rel=0.03)
    assert np.argmin(found) == 2


@pytest.mark.parametrize("clicks", [0.5, 4, 30, 3000])
def test_few_reference_clicks_give_the_sum_over_all_their_counts(clicks):
    phi, d = 0.4, np.arange(-int(clicks) - 40, int(clicks) + 41)
    cosine, sine = (stats.skellam.pmf(d, *(clicks / 4 * (1 + np.array([V, -V]) * f(phi)))) for f in (np.cos, np.sin))
    d, cosine, sine = (column[cosine + sine > 1e-14] for column in (d, cosine, sine))
    wanted = cosine @ np.cos(phi - np.arctan2(d, d[:, None])) @ sine
    still = {"charlie.phase_rate_rad_per_s": 0, "charlie.phase_drift_rad": [{"pattern": "constant", "amplitude": phi}]}
    assert mean_cosine(still | {"tracking.reference_clicks_hz": clicks / 200e-6}) == pytest.approx(wanted, abs=3e-5)
    assert clicks > 4 or abs(wanted - math.exp(-1 / (clicks * V**2))) > 0.01  # the Gaussian limit would not do


def test_without_tracking_the_drift_rate_leaves_no_fringe():
    assert x_error_rate({"tracking": None}) == pytest.approx(0.5, abs=0.005)


def test_the_phase_has_normal_rates_that_last_their_time_wherever_it_is_read():
    fibre = Fibre.of(snsqkd.load_scenario("tracked-link"))
    starts = 10**9 * 255 + 63_750 * np.arange(100_000)  # the first window of each millisecond, from 4000 s on
    early, middle, late = (fibre.phase(starts + 255 * frames) for frames in (0, 100, 200))
    rates = (late - early) / 800e-6
    assert np.allclose(middle, (early + late) / 2, atol=1e-6, rtol=0)
    assert stats.kstest(rates / S, "norm").pvalue > FIVE_SIGMA and abs(np.mean(rates[1:] * rates[:-1])) < S**2 / 63
    agree(rates.var(), S**2, S**2 * math.sqrt(2 / len(rates)))
    assert np.allclose(np.diff(early), rates[:-1] * 1e-3, atol=0.05, rtol=0)  # no jump between two rates
    assert np.array_equal(fibre.phase(starts[::-1000]), early[::-1000])
    assert not np.allclose(fibre._replace(seed=2).phase(starts), early)


def test_an_intervals_mean_phase_is_that_of_its_reference_slots():
    """Swapping the frame's parts puts windows where the reference slots were."""
    link = tracked(charlie__phase_rate_rad_per_s=3e5, charlie__phase_rate_time_s=6.37e-6)
    swapped = Fibre.of(link)._replace(frame=link.frame.model_copy(update={"reference_slots": 0, "signal_slots": 140}))
    wanted = np.exp(1j * swapped.phase(np.arange(50 * 5 * 140))).reshape(50, -1).mean(axis=1)
    assert np.allclose(Reference.of(link).mean_phasors(np.arange(50)) @ [1, 1j], wanted, atol=1e-9, rtol=0)


@pytest.mark.parametrize("mean", [0.7, 9.9, 10, 25, 4000])
def test_reference_clicks_are_poisson(mean):
    link = tracked(charlie__misalignment=0.5, tracking__reference_clicks_hz=8 * mean / 2e-5)
    clicks = Reference.of(link).drawn_clicks(Streams(1), np.arange(100_000)).reshape(-1, 8)
    edges = np.unique(stats.poisson.ppf(np.linspace(0.0005, 0.9995, 60), mean))
    wanted = clicks.size * np.diff(stats.poisson.cdf(edges, mean), prepend=0, append=1)
    assert stats.chisquare(np.bincount(np.searchsorted(edges, clicks.ravel())), wanted).pvalue > FIVE_SIGMA
    assert np.abs(np.corrcoef(clicks.T) - np.eye(8)).max() < 5 / math.sqrt(len(clicks))


@pytest.mark.parametrize("levels", [None, 6])
def test_the_true_phase_error_rate_is_that_of_single_photon_x_windows(levels):
    """The intervals are short, so that few X windows share an estimate."""
    sources = {"both__p_z": 0.4, "both__p_1": 1, "both__p_2": 0, "both__p_send": 0.5, "both__mu_1": 0.5}
    quick = {"frame": {"slot_hz": 1e6, "slots": 20, "reference_slots": 6, "signal_slots": 12}, "phase_levels": levels}
    few = {"tracking__reference_clicks_hz": 3e5, "charlie__phase_rate_rad_per_s": 5e4}
    link = tracked(windows=6e6, tolerance=0, analysis__slice_half_width_rad=np.pi / 3, **sources, **quick, **few)
    result, rows = snsqkd.run(link, output="run.h5"), columns("run.h5")
    phase = rows["alice_phase_rad"] - rows["bob_phase_rad"] + rows["phase_estimate_rad"] + 1e-7
    single = ((phase + np.pi / 3) % np.pi < 2 * np.pi / 3) & (rows["photons"] == 1) & (rows["clicks"] < 3)
    rate, true = np.mean((rows["clicks"] == 1)[single] != (np.cos(phase[single]) > 0)), result.truth.phase_error_rate
    agree(rate, true, math.sqrt(true * (1 - true) * (1.2 / single.sum() + 1 / result.truth.untagged_bits)))
    assert "counts.x_errors" in agree_with_expected(result.to_dict(), snsqkd.rate(link).to_dict())


@pytest.mark.parametrize("more", [{}, {"phase_levels": 16, "charlie__dead_time_windows": 3} | GUARDED])
def test_events_do_not_depend_on_the_threads_and_the_file_gives_the_same_result(more, monkeypatch):
    monkeypatch.setattr(engine, "_BLOCK_ROWS", 2**12)  # so that intervals straddle the blocks' borders
    link = tracked(windows=200_000, **more)
    result = snsqkd.run(link, output="one.h5", threads=1)
    assert datasets(snsqkd.simulate(link, output="three.h5", threads=3)) == datasets("one.h5")
    assert snsqkd.analyze("three.h5") == result == snsqkd.run(link)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tracking.interval_s": 1.01e-4}, "Use 0.0001 or 0.000104"),
        ({"tracking.interval_s": 200}, "Give it in seconds"),
        ({"frame": None}, "needs reference pulses"),
        ({"frame": None, "tracking": None}, "needs a clock"),
        ({"charlie.phase_rate_time_s": 1e-9}, "Use at least 2e-08"),
    ],
)
def test_tracking_that_cannot_be_is_refused(changes, words):
    assert words in refusal(snsqkd.rate, "tracked-link", changes=changes)


@pytest.mark.parametrize(("width", "inside"), [(0.01, 1), (0.35, 2), (0.6, 3), (np.pi / 2, 8)])
def test_a_modulators_slice_has_the_same_share_whatever_charlie_announces(width, inside):
    link = tracked(windows=20_000, phase_levels=16, analysis__slice_half_width_rad=width)
    block = engine.Engine(link, "events").draw(Streams(1), 0)
    steps = np.arange(16, dtype=np.uint32) << 28
    for estimate in (0, 2**27, 2**28, 12345678, 2**32 - 1):
        rows = {"alice_phase": steps, "bob_phase": 0 * steps, "estimate": np.full(16, estimate, np.uint32)}
        right = right_detector(replace(block, **rows), link.settings())
        assert np.bincount(right, minlength=3).tolist() == [16 - 2 * inside, inside, inside]
        if (estimate, inside) == (0, 2):  # -1 and 1 tie
            assert np.flatnonzero(right == 1).tolist() == [0, 15]
    assert link.settings().slice_fraction == 2 * inside / 16
