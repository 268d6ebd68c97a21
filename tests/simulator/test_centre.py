"""The phase errors at the slice's centre."""

import math

import numpy as np
import pandas as pd
import pytest

import snsqkd
from snsqkd.compute.streams import Streams
from snsqkd.simulator.event_level.blur import flipped
from snsqkd.simulator.phase_errors import centre_errors
from snsqkd.simulator.sampling.sampler import Sampler
from support import agree, bench

WIDE = {"analysis__slice_half_width_rad": 1.4}


def test_on_a_perfect_link_the_centre_has_no_errors_and_the_slice_has_its_own():
    link = bench(charlie__misalignment=0, charlie__dark_count=0, bob=bench().alice.model_dump(), windows=1e6, **WIDE)
    for truth in (snsqkd.rate(link).truth, *(snsqkd.run(link, engine=name).truth for name in ("events", "tally"))):
        assert (truth.centre_phase_error_rate, truth.aopp_centre_phase_error_rate) == pytest.approx((0, 0), abs=1e-12)
        assert truth.phase_error_rate == pytest.approx((1 - math.sin(1.4) / 1.4) / 2, rel=0.1)


@pytest.mark.parametrize("x", [0.9, -0.6])
def test_thinned_errors_have_a_binomials_mean_and_spread(x):
    rng, bits, trials, rate = np.random.default_rng(0), 1000, 100_000, (1 - x) / 2
    found = centre_errors(Sampler(rng), rng.binomial(bits, (1 - 0.7 * x) / 2, trials), bits, x, 0.7)
    variance = bits * rate * (1 - rate)
    agree(found.mean(), bits * rate, math.sqrt(variance / trials))
    agree(found.var(), variance, variance * math.sqrt(2 / trials))


def test_a_runs_errors_at_the_centre_have_a_binomials_spread():
    """Taking the slice's share off the errors that were drawn would widen it."""
    link, trials = bench(windows=30_000, **WIDE), 50_000
    snsqkd.validate(link, trials=trials, trials_output="trials.csv", threads=1)
    table, rate = pd.read_csv("trials.csv"), snsqkd.rate(link).truth.centre_phase_error_rate
    z = (table["truth.centre_phase_error_rate"] - rate) * np.sqrt(table["truth.untagged_bits"] / (rate * (1 - rate)))
    agree(z.std(), 1, 1 / math.sqrt(2 * trials))
    assert abs(z.mean()) < 5 / math.sqrt(trials)


@pytest.mark.parametrize("step", [1, 2**32])
def test_the_blur_flips_its_share_of_the_windows_independently(step):
    settings, size = bench(**WIDE).settings(), 1_000_000
    windows, chance = step * np.arange(size, dtype=np.uint64), (1 - math.sin(1.4) / 1.4) / 2
    one, other = (flipped(settings, Streams(1, trial), windows, np.ones(size, np.uint8)) > 1 for trial in (0, 1))
    agree(one.sum(), size * chance)
    agree((one & other).sum(), size * chance**2)
    agree((one[1:] & one[:-1]).sum(), size * chance**2)
