"""The count of windows outside the tolerance, against listing them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import snsqkd
from snsqkd.scenarios.drift import outliers
from snsqkd.scenarios.drift.averaging import run_nodes
from snsqkd.scenarios.drift.variables import components, deviations, outside, tolerances
from support import ROOT, bench

amplitude = st.floats(-0.2, 0.2)
patterns = st.one_of(
    st.fixed_dictionaries({"pattern": st.sampled_from(["constant", "ramp", "walk"]), "amplitude": amplitude}),
    st.fixed_dictionaries(
        {
            "pattern": st.sampled_from(["sine", "square", "sawtooth"]),
            "amplitude": amplitude,
            "period": st.integers(2, 30) | st.floats(2, 1e5),
            "phase": st.floats(0, 1),
        }
    ),
    st.fixed_dictionaries({"pattern": st.just("noise"), "amplitude": amplitude, "steps": st.integers(2, 3000)}),
    st.fixed_dictionaries(
        {
            "pattern": st.sampled_from(["trace", "steps"]),
            "values": st.lists(amplitude, min_size=1, max_size=4),
            "period": st.integers(1, 30) | st.floats(1, 1e5),
        }
    ),
    st.fixed_dictionaries({"pattern": st.just("spikes"), "amplitude": amplitude, "count": st.integers(0, 900)}),
)


@settings(max_examples=100)
@given(st.lists(patterns, min_size=1, max_size=3))
def test_the_limits_enclose_the_listed_count(drift):
    link = bench(windows=20_011, tolerance=0.1, alice__drift=drift)
    values = deviations(components(link), np.arange(20_011.0), 20_011)[:, :6]
    listed = np.count_nonzero((np.abs(values) > tolerances(link) + 1e-12).any(axis=1))
    with pytest.MonkeyPatch.context() as patch:  # as in a run that is too long to list
        patch.setattr(outliers, "_CHUNK", 64)
        patch.setattr("snsqkd.scenarios.drift.pieces.MOST_PIECES", 4000)
        patch.setattr(outliers, "_MOST_LISTED", 1000)
        found = outliers.outlier_windows(link)
    assert found.least <= listed <= found.most and found.exact in (listed, None)
    assert outliers.outlier_windows(link).exact == listed


def test_rare_outliers_among_patterns_with_no_common_cycle():
    result = snsqkd.rate(ROOT / "tests/faults/hidden-outliers.toml")
    assert result.outliers.true == 250_000 and "250,000" in result.broken_assumptions["tolerance"]


def test_a_count_that_is_not_known_is_not_zero():
    drift = [{"pattern": "sine", "amplitude": 0.05001, "period": period} for period in (3.1415926, 27.1828183)]
    result = snsqkd.rate(bench(windows=1e12, tolerance=0.1, alice__drift=drift))
    assert result.outliers.true is None and "tolerance" in result.broken_assumptions


def test_one_glitch_of_a_long_trace_is_counted():
    samples, step = 604_801, 10**7  # a week, read once a second
    values = np.zeros(samples)
    values[123_456] = 0.08  # above 0.05 for 3/8 of a step on either side of it
    trace = {"pattern": "trace", "values": values}
    link = bench(windows=(samples - 1) * step + 1, tolerance=0.05, alice__drift=[trace])
    assert outliers.outlier_windows(link).exact == 2 * step * 3 // 8 - 1
    nodes = run_nodes(link)
    assert not nodes.sampled
    assert nodes.weights @ outside(nodes.values, tolerances(link)) * link.windows == pytest.approx(0.75 * step - 1)
    assert nodes.weights @ nodes.values[:, 0] * link.windows == pytest.approx(0.08 * step)


def test_a_fast_wave_on_a_glitch_leaves_only_the_glitch_in_doubt():
    drift = [
        {"pattern": "trace", "values": [0, 0.04] + [0] * 999},
        {"pattern": "sine", "amplitude": 0.03, "period": 9.7},
    ]
    found = outliers.outlier_windows(bench(windows=10**13 + 1, tolerance=0.05, alice__drift=drift))
    assert found.most == pytest.approx(1e10) and 0 < found.least < found.likely < found.most
