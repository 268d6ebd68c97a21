import math

import mpmath
import numpy as np
import pytest
from mpmath import mp, mpf

from plain import paper
from snsqkd.analysis import chernoff

FUNCTIONS = {
    "EL": chernoff.expected_lower,
    "EU": chernoff.expected_upper,
    "OL": chernoff.observed_lower,
    "OU": chernoff.observed_upper,
}
COUNTS = [0, 1e-9, 0.2, 1, 2, 5, 10, 23, 24, 30, 70, 100, *(10.0**k for k in range(3, 16)), 1e18]


def bisect(function, low, high):
    """Bisection, where the function is positive at `low` and negative at `high`."""
    for _ in range(230):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) > 0 else (low, middle)
    return low


def exact(kind, count, xi):
    """EL, EU, OL or OU from the printed equations of Appendix B, in 50-digit arithmetic."""
    with mp.workdps(50):
        count, log_xi = mpf(count), mp.log(mpf(xi))
        if count == 0 or (kind == "OL" and count <= -log_xi):
            return float(-log_xi) if kind == "EU" else 0.0

        def equation(s):  # the printed equation in logarithms, with 1 +- delta = e^s
            per_trial = mp.expm1(s) - s * mp.exp(s)
            return per_trial * (count / mp.exp(s) if kind[0] == "E" else count) - log_xi

        s = bisect(equation, mpf(0), mpf(10**5 if kind in ("EL", "OU") else -(10**5)))
        return float(count * mp.exp(-s if kind[0] == "E" else s))


@pytest.mark.parametrize("kind", FUNCTIONS)
@pytest.mark.parametrize("xi", [0.5, 0.1, 1e-3, 1e-10, 1e-20, 1e-30])
def test_agrees_with_50_digit_arithmetic(kind, xi):
    counts = [*COUNTS, -math.log(xi) * 1.001]
    expected = [exact(kind, count, xi) for count in counts]
    assert FUNCTIONS[kind](np.array(counts), xi) == pytest.approx(expected, rel=1e-11, abs=0)
    assert [paper.chernoff(kind, count, xi) for count in counts] == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize("kind", FUNCTIONS)
def test_the_series_and_newtons_method_meet_with_all_their_digits(kind):
    border = -2 * math.log(1e-10) / chernoff._WIDEST_T**2
    counts = border * np.array([0.5, 1 - 1e-12, 1 + 1e-12, 2])
    found = FUNCTIONS[kind](counts, 1e-10)
    assert found == pytest.approx([exact(kind, count, 1e-10) for count in counts], rel=1e-15, abs=0)
    assert found.tolist() == [FUNCTIONS[kind](count, 1e-10) for count in counts]


def test_the_width_of_a_narrow_interval_keeps_its_digits():
    assert chernoff.expected_upper(1e15, 1e-10) - 1e15 == pytest.approx(exact("EU", 1e15, 1e-10) - 1e15, rel=1e-8)


@pytest.mark.parametrize("xi", [0.1, 1e-10, 1e-30])
@pytest.mark.parametrize("chance", [1e-9, 1e-3, 0.1, 0.5, 0.97])
def test_the_binomial_limits_agree_with_bisection_in_50_digits(xi, chance):
    def limit(trials, end):
        inside, outside, p = mpmath.mpf(chance), mpmath.mpf(end), mpmath.mpf(chance)
        for _ in range(90):
            x = (inside + outside) / 2
            is_rare = trials * (x * mpmath.log(x / p) + (1 - x) * mpmath.log((1 - x) / (1 - p))) > -math.log(xi)
            inside, outside = (inside, x) if is_rare else (x, outside)
        return float(outside)

    trials = [0.5, 30, 1e3, 1e6, 1e11, 1e16]
    with mpmath.workdps(50):
        for function, end in ((chernoff.binomial_lower, 0), (chernoff.binomial_upper, 1)):
            expected = [limit(n, end) for n in trials]
            assert function(np.array(trials), chance, xi) == pytest.approx(expected, rel=1e-9, abs=1e-12 * chance)
