from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from matplotlib import pyplot
from users_bounds import jump

import snsqkd
from drawn import assert_legible, legend, new_axes, points, title
from snsqkd import plots
from snsqkd.reports.views import headline
from support import cli, refusal

FOR_EACH = {"estimator": ["paper", "joint"], "tolerance": [0.02, 0.04, 0.05]}


@cache
def grid():
    """The sources drift by 5%, so a smaller tolerance leaves no untagged bits."""
    return snsqkd.validate("gated-attack", trials=100, for_each=FOR_EACH)


def test_each_study_is_the_validation_of_its_own_scenario():
    study = grid().studies[5]
    assert study.changes == {"estimator": "joint", "tolerance": 0.05}
    assert study.validation == snsqkd.validate("gated-attack", trials=100, changes=study.changes)
    rows = grid().to_frame().query("claim == 'untagged_bits'")
    assert list(rows.tolerance) == FOR_EACH["tolerance"] * 2 and list(rows.failed) == [100, 100, 0] * 2


def test_one_failing_study_decides_and_is_named():
    assert grid().holds is False and "untagged bits (at 4 of 6 settings)" in headline(grid())
    each = {"analysis.failure_probability": [0.1, 0.01]}
    found = snsqkd.validate("saturating-attack", trials=500, bound=jump, budget=0.5, for_each=each)
    assert [case.validation.holds is False for case in found.studies] == [False, True] and found.holds is False
    assert "(at analysis.failure_probability = 0.01)" in headline(found)


def test_a_study_that_tested_nothing_is_not_cleared_by_the_others():
    found = snsqkd.validate("saturating-attack", trials=200, for_each={"windows": [100, 2e10]})
    assert [case.validation.holds for case in found.studies] == [None, True] and found.holds is None
    assert "Every claim" not in headline(found)


def test_it_is_saved_read_back_and_reported():
    grid().save("grid.json")
    assert snsqkd.load_result("grid.json") == grid()
    page = snsqkd.report("grid.json", output="page.html").read_text(encoding="utf-8")
    assert "Failure probability: untagged bits" in page and "not peer reviewed" in page


def test_the_plot_has_the_failures_as_points_and_the_rest_as_limits():
    axes = plots.failure_grid(grid(), ax=new_axes())
    assert axes.get_xlabel() == "tolerance" and title(axes).startswith("A claim FAILS")
    assert {"estimator = paper", "estimator = joint", "upper limit", "budget"} < set(legend(axes))
    assert points(axes, "exceeds its budget").tolist() == [[0.02, 1], [0.04, 1]] * 2
    bare = plots.failure_grid(grid(), ax=new_axes(), marks=False, title=False)
    assert not title(bare) and "exceeds its budget" not in legend(bare)


@pytest.mark.parametrize(
    ("for_each", "words"),
    [
        ({"tolerance": [0.01, 2]}, "with tolerance = 2"),
        ({"distance_km": [100], "loss_db": [50]}, "overlap"),
        ({"tolerance": []}, "list of values"),
        ({"charlie.dead_time_windows": [0, 10**6]}, "as if windows were independent"),
    ],
)
def test_a_bad_value_is_refused_before_any_trial(for_each, words):
    assert words in refusal(snsqkd.validate, "gated-attack", trials=10**11, for_each=for_each)


@pytest.mark.slow
def test_the_command_writes_one_table_of_trials_and_a_legible_plot():
    options = ("--trials", 50, "--for-each", "eve.photon_pass=[1],[1,0]", "--trials-output", "trials.csv", "--strict")
    done = cli("validate", "gated-attack", *options, "-o", "grid.json", "--plot", "grid.png")
    table = pd.read_csv("trials.csv")
    assert list(table.study) == [0] * 50 + [1] * 50 and list(table.trial) == [*range(50)] * 2
    assert "[1, 0]" in done.stdout and Path("grid.png").exists()
    figure = plots.overview("grid.json")
    assert_legible(figure)
    pyplot.close(figure)
