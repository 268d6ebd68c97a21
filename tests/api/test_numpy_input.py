"""NumPy's values give what Python's own give. A warning, such as a float32's overflow, fails a test."""

import inspect
import json

import numpy as np
import pandas as pd
import pytest

import snsqkd
from snsqkd.files.numpy_values import takes_numpy
from support import bench, datasets, refusal


def as_numpy(value):
    if isinstance(value, dict):
        return {np.str_(key): as_numpy(entry) for key, entry in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return np.array([as_numpy(entry) for entry in value])
    return np.array(value)[()]


@pytest.mark.parametrize("name", ["noisy-bench", "lab-hardware", "declared-outliers", "three-intensities"])
def test_every_setting_may_be_numpys(name):
    link = snsqkd.load_scenario(name)
    assert snsqkd.load_scenario(as_numpy(link.to_dict())).to_dict() == link.to_dict()


@pytest.mark.parametrize(
    ("key", "given", "meant"),
    [
        ("alice.mu_z", np.float32(0.625), 0.625),
        ("alice.mu_z", np.float16(0.625), 0.625),
        ("alice.mu_z", np.longdouble(0.625), 0.625),
        ("distance_km", np.array(20), 20),
        ("seed", np.uint64(2**63 - 1), 2**63 - 1),
        ("analysis.two_way", np.True_, True),
        ("charlie.efficiency", np.float32([0.5, 0.75]), [0.5, 0.75]),
        ("charlie.efficiency", pd.Series([0.5, 0.75], index=["left", "right"]), [0.5, 0.75]),
        ("eve.photon_pass", np.array([1, 0, 1], np.int8), [1, 0, 1]),
    ],
)
def test_a_change_may_be_numpys(key, given, meant):
    assert json.dumps(bench(**{key: given}).to_dict()) == json.dumps(bench(**{key: meant}).to_dict())


@pytest.mark.parametrize(
    ("key", "given", "rule"),
    [
        ("alice.mu_z", np.True_, "must be a number"),
        ("alice.mu_z", np.float32("nan"), "finite"),
        ("alice.mu_z", np.array([0.5, 0.6]), "must be a number"),
        ("clock_hz", np.timedelta64(5, "ns"), "must be a number"),
        ("windows", np.float64(1000.5), "whole number"),
        ("charlie.efficiency", np.ma.array([0.5, 0.75], mask=[0, 1]), "must be a number"),
    ],
)
def test_what_is_wrong_in_python_is_wrong_in_numpy(key, given, rule):
    assert rule in refusal(bench, **{key: given})


def test_a_sweep_takes_arrays_and_rounds_its_windows():
    plain = {"over": "windows", "values": [10**10, 21544346900], "methods": ["original", "aopp"]}
    given = as_numpy(plain) | {"values": np.logspace(10, 11, 4)[:2]}
    found = snsqkd.sweep("long-haul", **given, for_each={"distance_km": np.array([100])}, optimize=np.False_)
    assert found.to_dict() == snsqkd.sweep("long-haul", **plain, for_each={"distance_km": [100]}).to_dict()
    assert json.dumps(found.to_dict()) and found.curves[1].points[1].key_rate > 0


def test_options_may_be_numpys():
    options = {"engine": "windows", "dense": True, "seed": 3, "threads": 1, "max_hours": 1.0}
    link = bench(windows=1000)
    assert datasets(snsqkd.simulate(link, output="a.h5", **as_numpy(options))) == datasets(
        snsqkd.simulate(link, output="b.h5", **options)
    )
    snsqkd.export("a.h5", output="data", blind=np.True_, start=np.uint64(10), stop=np.float32(500)).save("m.json")
    options = {"trials": 20, "curve": [0.25, 0.5], "rare": False}
    assert snsqkd.validate(link, **as_numpy(options), output="v.json") == snsqkd.validate(link, **options)


def test_every_command_takes_numpy():
    functions = [getattr(snsqkd, name) for name in snsqkd.__all__]
    commands = [f for f in functions if inspect.isfunction(f) and "threads" in inspect.signature(f).parameters]
    assert len(commands) > 7
    assert [f.__name__ for f in commands if f.__code__ is not takes_numpy(len).__code__] == []
