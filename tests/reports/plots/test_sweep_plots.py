import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import snsqkd
from drawn import assert_legible, legend, new_axes, one_line, points, remarks, title, words
from snsqkd import plots
from snsqkd.reports.plots.sweep_plots import ALL_UNPROVEN, FAILS, UNPROVEN
from support import ROOT, cli, refusal


@cache
def understated():
    """The drift is 5%, so the first two tolerances are too small."""
    return snsqkd.sweep("gated-attack", over="tolerance", values=[0.02, 0.04, 0.05, 0.1], methods="aopp")


def over_distance(*values):
    return snsqkd.sweep("long-haul", over="distance_km", values=values, methods="aopp")


@pytest.mark.parametrize("y", ["key_rate", "bounds.phase_error_rate", "truth.secret_bits", "margins.untagged_bits"])
def test_a_curve_is_its_column_and_failing_points_are_marked(y):
    axes, column = plots.sweep(understated(), y, ax=new_axes()), understated().to_frame()[["tolerance", y]].to_numpy()
    assert axes.lines[0].get_xydata().tolist() == column.tolist()
    assert points(axes, FAILS).tolist() == points(axes, UNPROVEN).tolist() == column[:2].tolist()
    assert "FAILS at 2 of 4 points" in title(axes) and "Assumptions not met: tolerance" in title(axes)


def test_a_broken_assumption_is_marked_where_nothing_fails():
    found = snsqkd.sweep("long-haul", over="alice.extinction_db", values=[80, 90], methods="aopp")
    axes = plots.sweep(found, ax=new_axes())
    assert len(points(axes, UNPROVEN)) == 2 and FAILS not in legend(axes)


def test_an_unknown_value_is_a_gap_and_its_mark_is_not_at_zero():
    axes = plots.sweep(understated(), "truth.phase_error_rate", ax=new_axes())
    assert np.isnan(axes.lines[0].get_xydata()[:, 1]).tolist() == [True, True, False, False]
    (marks,) = (line for line in axes.lines if line.get_label() == FAILS)
    assert marks.get_transform().transform(marks.get_xydata())[:, 1] == pytest.approx(axes.bbox.y1)
    assert axes.get_xlim()[0] < 0.02 and "upper edge" in remarks(axes)


def test_the_legend_names_the_plob_bound_only_when_it_is_in_view():
    near, far = (plots.sweep(over_distance(*values), ax=new_axes()) for values in ((0, 20), (200, 400, 600)))
    assert legend(near) == ["AOPP (paper)"] and "PLOB bound lies above the axes" in remarks(near)
    assert {"absolute PLOB bound", "PLOB crossing", "greatest distance"} < set(legend(far))
    assert points(far, "absolute PLOB bound")[0] == pytest.approx((200, -np.log2(1 - 1e-4)))
    for axes in (near, far):
        assert_legible(axes.figure)


def test_no_key_is_said_in_words():
    assert words(plots.sweep(over_distance(700, 800), ax=new_axes())) == ["No point gives a key."]
    axes = plots.sweep(snsqkd.sweep("long-haul", over="windows", values=[1e13, 1e14]), ax=new_axes())
    assert "original (paper)" not in legend(axes) and "No key at any point: original" in remarks(axes)


def test_a_second_sweep_on_the_same_axes_keeps_the_first_and_its_verdict():
    axes = plots.sweep(understated(), ax=new_axes())
    colour = axes.title.get_color()
    plots.sweep(snsqkd.sweep("gated-attack", over="tolerance", values=[0.06, 0.2], methods="aopp_scan"), ax=axes)
    first, second = (line for line in axes.lines if line.get_label().startswith("AOPP"))
    assert first.get_color() != second.get_color() and axes.get_ylim()[1] > first.get_ydata().max()
    assert "FAILS" in title(axes) and "No bound and no key fails" in title(axes) and axes.title.get_color() == colour


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_users_grid_stays_legible(layout):
    figure = Figure(figsize=(10, 9), layout=layout)
    for axes in figure.subplots(2, 2).flat:
        assert plots.sweep(understated(), "margins.untagged_bits", ax=axes) is axes
    assert_legible(figure)


def test_axes_placed_by_hand_do_not_shrink_with_each_plot():
    axes = Figure().add_axes((0.15, 0.15, 0.8, 0.75))
    heights = [plots.sweep(understated(), ax=axes).get_position().height for _ in range(3)]
    assert heights[-1] > 0.85 * heights[0]
    assert_legible(axes.figure)


COLUMN = {"figsize": (3.4, 2.8)}


@cache
def flawed_link():
    changes = {"clock_hz": 2e9, "phase_levels": 16}
    return snsqkd.sweep("long-haul", changes=changes, over="distance_km", values=range(100, 701, 100), methods="aopp")


def share_of_figure(axes):
    assert all(axes.figure.bbox.padded(1).contains(*corner) for corner in axes.get_tightbbox().get_points())
    return axes.get_position().width * axes.get_position().height


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_column_of_a_journal_leaves_room_for_the_curves(layout):
    full, bare = (plots.sweep(flawed_link(), ax=new_axes(layout=layout, **COLUMN), marks=on, title=on) for on in (1, 0))
    for axes in (full, bare):
        axes.figure.draw_without_rendering()
    assert share_of_figure(full) > 0.4 and share_of_figure(bare) > 0.6
    assert (
        "Assumptions not met" in title(full) and len(points(full, ALL_UNPROVEN)) == 1 and UNPROVEN not in legend(full)
    )
    assert not title(bare) and not remarks(bare) and legend(bare) == ["AOPP (paper)", "absolute PLOB bound"]
    assert len(bare.lines) == 2


def test_bits_per_second_need_a_clock_and_scale_the_plob_bound_too():
    rates, speeds = (plots.sweep(flawed_link(), y, ax=new_axes()) for y in ("key_rate", "key_bits_per_second"))
    for label in ("AOPP (paper)", "absolute PLOB bound"):
        assert points(speeds, label) == pytest.approx(points(rates, label) * (1, 2e9), nan_ok=True)
    table = flawed_link().to_frame()
    assert speeds.get_ylabel() == "key rate (bit/s)" and (table.key_bits_per_second == 2e9 * table.key_rate).all()
    no_clock = snsqkd.sweep("long-haul", changes={"clock_hz": None}, over="tolerance", values=[0.05])
    figures = pyplot.get_fignums()
    assert "needs the scenario's clock_hz" in refusal(plots.sweep, no_clock, "key_bits_per_second")
    assert pyplot.get_fignums() == figures


def test_sweeps_on_one_axes_have_one_legend_and_styles_of_their_own():
    def cautious(counts, settings):
        return {"aopp_scan_secret_bits": 0.1 * counts.aopp_bits}

    options, axes = {"over": "distance_km", "values": [100, 200], "methods": "aopp_scan"}, new_axes(**COLUMN)
    built_in = snsqkd.sweep("long-haul", for_each={"estimator": ["paper", "joint"]}, **options)
    plain, own = (snsqkd.sweep("long-haul", bound=bound, **options) for bound in (None, cautious))
    for found, label in ((built_in, None), (own, None), (plain, None), (plain, "$5 bound")):
        plots.sweep(found, label=label, ax=axes, marks=False)
    names = ["(paper)", "(joint)", f"({own.bound})", "(paper), curve 4", r"(\$5 bound)"]
    assert legend(axes)[:5] == [f"AOPP with scan {name}" for name in names]
    lines = [line for line in axes.lines if line.get_label().startswith("AOPP")]
    assert len({line.get_color() for line in lines}) == len({line.get_marker() for line in lines}) == 5
    assert built_in.to_frame().estimator.tolist() == ["paper", "paper", "joint", "joint"]
    assert built_in.curves[0].points == plain.curves[0].points != built_in.curves[1].points


def test_wrong_quantities_are_refused():
    assert "Did you mean margins.untagged_bits?" in refusal(plots.sweep, understated(), "margin.untagged_bits")
    assert "one unit" in refusal(plots.sweep, understated(), ["key_rate", "margins"])


def test_the_shell_shows_and_draws_any_quantity():
    command = "sweep", "gated-attack", "--over", "tolerance", "--values", "0.04,0.05", "--plot", "a.svg", "--y"
    shown = one_line(cli(*command, "margins.untagged_bits", "--plot", "a.png", "--plot", "a.pdf").stdout)
    assert f"0.04 -100.00%! 0.05 {understated().curves[0].points[2].margins['untagged_bits']:+.2%}" in shown
    drawn = Path("a.svg").read_text(encoding="utf-8")  # each text is a comment before its outlines
    assert all(text in drawn for text in ("margin, untagged bits", FAILS, "A claim FAILS at 3 of 6"))
    assert pyplot.imread("a.png").shape[1] == 1280 and b"/FontFile2" in Path("a.pdf").read_bytes()


def test_the_shell_draws_for_a_column():
    command = (
        "sweep",
        "long-haul",
        "--values",
        "100,200",
        "--for-each",
        "estimator=paper,joint",
        "--set",
        "clock_hz=1e9",
    )
    look = "--plot-size", "3.4x2.8", "--no-title", "--no-marks", "--y", "key_bits_per_second"
    cli(*command, *look, "--plot", "a.png", "--plot", "a.svg")
    drawn = Path("a.svg").read_text(encoding="utf-8")
    assert all(text in drawn for text in ("(paper)", "(joint)", "bit/s")) and "No bound" not in drawn
    assert pyplot.imread("a.png").shape[:2] == (560, 680)
    assert "Add --plot" in cli(*command, *look, status=2).stderr


def test_the_tightness_example(capsys):
    figure = runpy.run_path(ROOT / "examples/tightness.py")["figure"]
    by_drift, by_size = (axes.lines[0].get_xydata()[:, 1] for axes in figure.axes[:2])
    assert (np.diff(by_drift) < 0).all() and (np.diff(by_size) < 0).all() and min(*by_drift, *by_size) > 0
    assert f"{by_drift[-1]:.6f}" in capsys.readouterr().out
    assert_legible(figure)
    pyplot.close(figure)
