import math
import os
import subprocess
import sys
from fractions import Fraction

import numba
import numpy as np
import pytest

from snsqkd.compute import arithmetic
from snsqkd.compute.arithmetic import exponential, logarithm, sine_of_turns
from snsqkd.scenarios.drift.patterns import PATTERNS
from snsqkd.scenarios.drift.variables import components, deviations
from snsqkd.simulator.event_level.batch import new_batch
from snsqkd.simulator.event_level.kernel_inputs import kernel_inputs
from snsqkd.simulator.event_level.light import OpenWindows, start_batch
from support import bench

WINDOWS = 2 * 10**15
EXAMPLES = {
    "constant": {},
    "ramp": {},
    "sine": {"period": 7.3, "phase": -0.2},
    "square": {"period": 10, "phase": 0.1, "duty": 0.8},
    "sawtooth": {"period": 3e11},
    "warmup": {"time_constant": 1e14},
    "spikes": {"count": 10**14, "start": 3, "every": 11},
    "steps": {"values": [1, -1, 0.5], "at": [0, 17, 1e15]},
    "trace": {"values": np.array([1, -1, 0.5, 0]), "times": [2, 3, 7, 8]},
    "walk": {"step_size": 0.5},
    "noise": {"exponent": 1.5},
    "steps that repeat": {"values": [1, -1, 0.5], "period": 7.3},
    "trace that repeats": {"values": [1, -1, 0.5], "period": 10.5},
    "noise that repeats": {"period": 1000},
}
INDICES = np.concatenate([np.arange(64), 10**15 + np.arange(-32, 32), np.linspace(0, WINDOWS - 1, 128)]).astype(
    np.int64
)
OPENED = OpenWindows(INDICES, np.zeros(len(INDICES), np.uint32), np.empty(0, np.uint8), np.empty(0), np.uint64(1))


def test_the_logarithm():
    x = np.concatenate([np.logspace(-300, 300, 601), 1 - 2.0 ** -np.arange(1, 54), np.linspace(0.5, 2, 1001)])
    compiled = numba.njit(lambda value: logarithm(value))
    assert [compiled(value) for value in x] == pytest.approx(np.log(x), rel=1e-15, abs=0)


def compiled(name):
    link = bench(windows=WINDOWS, alice__drift=[{"pattern": name.split()[0], "amplitude": 0.1, **EXAMPLES[name]}])
    batch = new_batch(np.random.default_rng(0))
    start_batch(kernel_inputs(link), OPENED, 0, 0, batch)
    return link, batch.drift.T[: len(INDICES)]


@pytest.mark.parametrize("name", PATTERNS | EXAMPLES)
def test_the_compiled_pattern_equals_its_definition_and_stays_in_range(name):
    link, values = compiled(name)
    assert values == pytest.approx(deviations(components(link), INDICES.astype(float), WINDOWS)[:, :11], abs=1e-14)
    low, high = link.alice.drift[0].value_range(WINDOWS)
    assert low - 1e-15 <= values[:, 0].min() and values[:, 0].max() <= high + 1e-15 and np.any(values[:, 0])


def test_drift_equals_exact_arithmetic_at_window_1e15():
    sine = [0.1 * math.sin(2 * math.pi * ((int(i) / Fraction(7.3) - Fraction(1, 5)) % 1)) for i in INDICES]
    square = [0.1 if (int(i) + 1) % 10 < 8 else -0.1 for i in INDICES]
    assert compiled("sine")[1][:, 0] == pytest.approx(sine, abs=1e-14)
    assert compiled("square")[1][:, 0].tolist() == square


def test_elementary_functions():
    both = numba.njit(lambda x, y: (sine_of_turns(x), exponential(y)))
    for x, y in zip(np.linspace(0, 1.25, 3001), np.linspace(-700, 700, 3001), strict=True):
        assert both(x, y)[0] == pytest.approx(math.sin(2 * math.pi * x), abs=2e-15)
        assert both(x, y)[1] == pytest.approx(math.exp(y), rel=1e-15, abs=0)


def test_each_lane_is_numpys_generator():
    batch, generator = new_batch(np.random.default_rng(0)), np.random.SFC64()
    generator.state = generator.state | {"state": {"state": batch.generator[:, 77].copy()}}
    start_batch(kernel_inputs(bench()), OPENED, 0, 7, batch)
    assert np.array_equal(batch.uniform[:7, 77], (generator.random_raw(7) >> 12) * 2.0**-52)


def test_numba_still_gives_a_multiply_and_add_with_one_rounding():
    """If Numba's low-level interface has changed, this fails. SNSQKD_NO_INTRINSICS=1 runs without it."""
    fused = numba.njit(lambda a, b, c: arithmetic._fma_instruction(a, b, c))
    assert fused(1 + 2.0**-30, 1 - 2.0**-30, -1.0) == -(2.0**-60)


@pytest.mark.slow
def test_the_functions_are_as_accurate_without_that_instruction():
    tests = "logarithm or elementary or exact_arithmetic"
    broken = "import pytest, sys, numba.extending; numba.extending.intrinsic = lambda _: None; sys.exit(pytest.main())"
    plain = os.environ | {"SNSQKD_NO_INTRINSICS": "1", "NUMBA_CACHE_DIR": "cache"}
    done = subprocess.run([sys.executable, "-c", broken, __file__, "-k", tests], env=plain, capture_output=True)
    assert b"3 passed" in done.stdout, done.stdout.decode()
