from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from matplotlib import pyplot

import snsqkd
from drawn import assert_legible, bars, legend, new_axes, points, remarks, title, words
from snsqkd import plots
from snsqkd.reports.sources import saved_record
from snsqkd.studies.validation.result import Sampling
from support import ROOT

STRESS = ROOT / "tests/fixtures/first-stress.json"


@cache
def gated():
    """The naive analysis fails in every trial, and the bounds in none."""
    return snsqkd.validate("gated-attack", trials=500, curve=[1e-3])


def test_an_upper_limit_is_no_point_and_only_a_failure_is_red():
    axes, failures = plots.failures(gated(), ax=new_axes()), gated().failures
    (observed,) = axes.containers
    assert observed.get_label() == "shown to exceed its budget"
    assert observed[0].get_xydata().tolist() == [[1, list(failures).index("naive")]]
    limits = [line for line in axes.lines if line.get_label() == "no failure seen; too few trials to say"]
    assert len({line.get_ydata()[0] for line in limits}) == 9 and {line.get_marker() for line in limits} == {"None"}
    assert limits[0].get_xdata() == pytest.approx((axes.get_xlim()[0], 1 - 0.025 ** (1 / 500)))
    assert points(axes, "budget")[::2, 0].tolist() == [found.budget for found in failures.values()]
    assert "95%, from 500 trials" in remarks(axes)


def test_the_curve_has_only_failures_that_were_seen():
    axes = plots.failure_curve(gated(), ax=new_axes())
    seen = gated().to_frame().query("failed > 0")
    drawn = np.concatenate([curve[0].get_xydata() for curve in axes.containers])
    assert sorted(drawn.tolist()) == sorted(seen[["budget", "probability"]].to_numpy().tolist())
    assert f"At {20 - len(seen)} of 20 points there is no failure" in remarks(axes)


def test_rare_failures_that_cannot_be_drawn_or_trusted_say_so():
    found = gated().failures["untagged_bits"]
    failures = {
        "untagged_bits": replace(found, interval=(0, 1e-300), rare=Sampling(900, -412.2, True, None)),
        "phase_error_rate": replace(found, interval=(0, 1), rare=Sampling(0, None, False, "no trial failed")),
        "naive": replace(found, probability=1e-20, interval=(0, 3e-20), rare=Sampling(2, -20, False, "few")),
    }
    axes = plots.failures(replace(gated(), failures=failures), ax=new_axes())
    assert words(axes) == ["about 1e-412, left of the axis", "no way to a failure found"]
    assert legend(axes) == ["not to be trusted", "budget"]


def test_a_histogram_holds_every_trial_on_its_side_of_zero():
    for claim, side in (("untagged_bits", 1), ("naive", -1)):
        (steps,) = plots.margin_histogram(gated(), claim, ax=new_axes()).patches
        counts, edges, _ = steps.get_data()
        assert counts.sum() == 500 and (side * edges > 0).all() and bool(steps.get_hatch()) == (side < 0)


def test_a_validation_that_tested_nothing_draws_nothing():
    silent = snsqkd.validate(snsqkd.load_scenario("long-haul", {"windows": 1e6}), trials=20)
    for plot in (plots.failures, plots.failure_curve, plots.margin_histogram):
        axes = plot(silent, ax=new_axes())
        assert not axes.has_data() and title(axes).startswith("Nothing was tested")


def test_no_pattern_hides_another():
    record, axes = saved_record(STRESS), plots.drift_patterns(STRESS, ax=new_axes())
    curves = [line for line in axes.lines if line.get_marker() != "None" and len(line.get_xdata())]
    named = [name for label in dict.fromkeys(line.get_label() for line in curves) for name in label.split(", ")]
    assert sorted(named) == sorted({found.pattern for found in record.patterns}) and "ramp, sawtooth" in legend(axes)
    for one, other in combinations(curves, 2):
        gap = np.abs(one.get_ydata() - other.get_ydata()).max() / np.ptp(axes.get_ylim())
        assert (gap < 0.01) if one.get_label() == other.get_label() else (gap > 0.003)
    assert points(axes, "constant")[:, 1].tolist() == [f.single_photon for f in record.patterns[:6]]


def test_worst_cases_start_from_one_and_no_claim_has_no_bar():
    record = saved_record(STRESS)
    record = replace(record, bounds=record.bounds | {"phase_error_rate": replace(record.robust, ratio=0.0)})
    axes = plots.worst_cases(record, ax=new_axes())
    ends = {name: bar.get_x() + bar.get_width() for name, bar in bars(axes).items()}
    assert ends == pytest.approx({"untagged bits": record.robust.ratio, "naive analysis": record.naive.ratio})
    assert "no claim" in words(axes)


@pytest.mark.parametrize("source", [gated, lambda: STRESS])
def test_an_overview_is_legible_under_its_verdict(source):
    figure = plots.overview(source())
    assert figure.get_suptitle().startswith(("No claim is shown to exceed", "Every claim withstood"))
    assert_legible(figure)
    pyplot.close(figure)
