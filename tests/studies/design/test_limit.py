"""The limit of any bound, beside a sweep's key."""

import pytest

import snsqkd
from drawn import legend, new_axes
from snsqkd import plots


def test_a_sweep_has_the_limit_that_attack_finds_less_the_keys_cost():
    found = snsqkd.sweep("long-haul", over="tolerance", values=[0.05], methods="aopp", limit=True, output="sweep.json")
    (point,), result = found.curves[0].points, snsqkd.rate("long-haul", changes={"tolerance": 0.05})
    limit = snsqkd.attack(result.scenario, claims="proof_aopp").limits["proof_aopp"]
    cost = result.secret.aopp - result.key_bits.aopp
    assert point.key_rate < point.limit_rate == pytest.approx((limit - cost) / result.scenario.windows)
    assert snsqkd.load_result("sweep.json") == found and found.to_frame().limit_rate[0] == point.limit_rate
    assert "limit of any bound" in legend(plots.sweep(found, ax=new_axes())) and "limit of" in found._repr_html_()


def test_a_limit_that_is_not_known_is_not_zero():
    changes = {"analysis.failure_probability": 0.1}
    found = snsqkd.sweep("long-haul", over="tolerance", values=[0.05], methods="aopp", limit=True, changes=changes)
    assert found.curves[0].points[0].limit_rate is None and "not known at 1 of 1" in found._repr_html_()
    assert "limit_rate" not in snsqkd.sweep("long-haul", over="tolerance", values=[0.05]).to_frame()
