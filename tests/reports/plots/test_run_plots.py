from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import snsqkd
from drawn import assert_legible, bars, legend, new_axes, points, remarks, title, words
from snsqkd import plots
from snsqkd.reports.sources import subject_of
from support import bench, columns, refusal


def test_margins_are_the_results_own_and_a_failure_is_hatched():
    result = snsqkd.rate("overclaimed-key")
    axes = plots.margins(result, ax=new_axes())
    drawn = bars(axes)
    assert drawn["untagged bits"].get_width() == pytest.approx(result.margins["untagged_bits"])
    assert drawn["AOPP secret bits"].get_width() == pytest.approx(result.margins["aopp_secret_bits"])
    assert {name for name, bar in drawn.items() if bar.get_hatch()} == {name for name in drawn if "naive" in name}
    assert title(axes).startswith("Every bound holds.") and all(name in title(axes) for name in result.doubts)
    assert_legible(axes.figure)


def test_each_claim_of_secret_bits_stands_beside_its_truth():
    result = snsqkd.rate("overclaimed-key")
    axes = plots.secret_bits(result, ax=new_axes())
    drawn, truth = bars(axes), result.truth
    assert drawn["AOPP"].get_width() == result.secret.aopp and not drawn["AOPP"].get_hatch()
    assert drawn["naive AOPP"].get_width() == result.naive.secret.aopp and drawn["naive AOPP"].get_hatch()
    marks = points(axes, "true secret bits")[::2, 0]
    assert marks.tolist() == [truth.secret_bits, truth.aopp_secret_bits, truth.aopp_secret_bits] * 2
    assert {"claims 99.0%", "claims 104.5%"} <= set(words(axes))


def test_an_unknown_truth_is_said_and_not_drawn():
    known, lost = snsqkd.rate("look-ahead"), ("secret_bits", "aopp_secret_bits")
    truth = replace(known.truth, **dict.fromkeys(lost))
    result = replace(known, truth=truth, unknown=dict.fromkeys(lost, "as in an old file"))
    margins, secret = (plot(result, ax=new_axes()) for plot in (plots.margins, plots.secret_bits))
    assert "secret bits" not in bars(margins) and words(margins).count("truth not known") == 4
    assert not len(points(secret, "true secret bits")) and "not known" in remarks(secret)
    assert "The key is not checked" in title(secret) and "not met: alice.patterning" in title(secret)


def test_no_key_and_no_bound_are_no_bars():
    axes = plots.key_steps(snsqkd.rate(snsqkd.load_scenario("long-haul", {"distance_km": 800})), ax=new_axes())
    assert set(bars(axes)) == {"windows", "raw bits", "AOPP pairs", "surviving pairs"}
    assert (words(axes).count("no key"), words(axes).count("no bound")) == (3, 2)


def test_a_labs_counts_have_no_truth_and_no_drift_to_draw():
    result = snsqkd.analyze(snsqkd.run("long-haul", engine="tally").counts, scenario="long-haul")
    for plot in (plots.margins, plots.photon_numbers):
        axes = plot(result, ax=new_axes())
        assert not axes.patches and "known" in words(axes)[0] and "not checked" in title(axes)
    assert "is not known" in refusal(plots.drift, result)


def test_bb84_shows_only_what_it_has():
    path = snsqkd.simulate(snsqkd.load_scenario("bb84", {"windows": 1e7}), output="bb84.h5")
    figure = plots.overview(path)
    titles = [axes.get_title() for axes in figure.axes]
    assert titles[1:4] == ["Alice's drift", "Click rate over time", "Photon numbers by source"] and len(titles) == 5
    assert not any("strong" in entry for axes in figure.axes[1:4:2] for entry in legend(axes))
    assert not plots.error_rates(path, ax=new_axes()).lines
    assert "side is 'bob'" in refusal(plots.drift, "bb84", "bob")
    assert_legible(figure)
    pyplot.close(figure)


def drifting(*drift, **changes):
    link = snsqkd.load_scenario("long-haul", {"alice.drift": list(drift), **changes})
    return link, plots.drift(link, ax=new_axes())


def test_the_drift_is_the_scenarios_between_thin_lines():
    link, axes = drifting({"pattern": "walk", "amplitude": 0.08})
    windows, drawn = points(axes, "all sources")[:-1].T
    assert drawn == pytest.approx(link.drift(windows)["alice.mu_1"])
    assert set(points(axes, "tolerance ±5%")[:, 1]) == {-0.05, 0.05} and not axes.patches
    assert title(axes) == "Assumptions not met: tolerance."


def test_a_wide_tolerance_does_not_flatten_the_drift():
    _, axes = drifting({"pattern": "sine", "amplitude": 0.001, "period": 1000})
    assert axes.get_ylim()[1] < 0.002 and axes.get_xlim() == (0, 4000)
    assert legend(axes) == ["all sources"] and "tolerance ±5% is beyond the axes" in remarks(axes)


def test_one_bright_sample_in_a_long_trace_is_not_lost():
    values = np.zeros(50_001)
    values[31_337] = 0.04
    _, axes = drifting({"pattern": "trace", "values": values})
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(0.04, rel=1e-3)


def test_the_timeline_agrees_with_the_events_on_any_threads(bench_file):
    path, result = bench_file
    timeline, rows = subject_of(path, threads=3).timeline, columns(path)
    single = np.isin(rows["clicks"], (1, 2))
    assert timeline.heralded.tolist() == np.histogram(rows["window"][single], timeline.edges)[0].tolist()
    totals = [series.sum() for series in (timeline.raw_bits, timeline.raw_errors, timeline.x_heralded)]
    assert totals == [result.counts.raw_bits, result.counts.raw_errors, result.counts.heralded["X"]]
    assert timeline.x_errors.sum() == result.counts.x_errors


def test_error_bars_are_the_intervals_that_the_legend_names():
    path = snsqkd.simulate(bench(windows=120_000), output="run.h5")
    axes, rows = plots.click_rate(path, ax=new_axes()), columns(path)
    first = int(np.count_nonzero(np.isin(rows["clicks"], (1, 2)) & (rows["window"] < 2000)))
    line, _, (intervals,) = axes.containers[0]
    assert line.get_xydata()[0] == pytest.approx((1000, first / 2000))
    wilson = stats.binomtest(first, 2000).proportion_ci(0.95, "wilson")
    assert intervals.get_segments()[0][:, 1] == pytest.approx(wilson)
    assert "95% intervals (Wilson)" in remarks(axes)
    x, share = plots.fringe(path, ax=new_axes()).containers[0][0].get_xydata().T
    assert share[np.abs(x) < 0.3].mean() > 0.85 and share[np.abs(x - np.pi) < 0.3].mean() < 0.15


def test_a_file_that_changes_is_read_again():
    for windows in (6000, 12_000):
        path = snsqkd.simulate(bench(windows=windows), output="run.h5", force=True)
        assert plots.click_rate(path, ax=new_axes()).get_xlim() == (0, windows)


def test_a_wrong_source_is_refused_with_the_right_one():
    result = snsqkd.rate("long-haul")
    assert "event file" in refusal(plots.fringe, result)
    assert "result of validate" in refusal(plots.failures, result)
    assert "cannot be drawn" in refusal(plots.margins, {"holds": True})


@pytest.mark.parametrize("name", ["margins", "secret_bits", "photon_numbers", "key_steps", "drift"])
def test_a_plot_fits_a_column_with_or_without_its_words(name):
    result = snsqkd.rate("overclaimed-key")
    full, bare = (getattr(plots, name)(result, ax=new_axes(figsize=(3.4, 2.8)), marks=on, title=on) for on in (1, 0))
    for axes, least in ((full, 0.33), (bare, 0.45)):
        assert axes.get_position().width * axes.get_position().height > least
        assert all(axes.figure.bbox.padded(1).contains(*corner) for corner in axes.get_tightbbox().get_points())
    assert full.get_title() and not bare.get_title()
    assert {text.get_text() for text in bare.texts} <= {"no key", "no claim", "says nothing"}
    assert len(bare.patches) == len(full.patches)
