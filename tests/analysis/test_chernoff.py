import math

import numpy as np
import pytest

from oracle import chernoff as exact
from snsqkd.analysis import chernoff

FUNCTIONS = {
    "EL": chernoff.expected_lower,
    "EU": chernoff.expected_upper,
    "OL": chernoff.observed_lower,
    "OU": chernoff.observed_upper,
}
COUNTS = [0, 1e-9, 0.2, 1, 2, 5, 10, 23, 24, 30, 70, 100, *(10.0**k for k in range(3, 16)), 1e18]


@pytest.mark.parametrize("kind", FUNCTIONS)
@pytest.mark.parametrize("xi", [0.5, 0.1, 1e-3, 1e-10, 1e-20, 1e-30])
def test_agrees_with_50_digit_arithmetic(kind, xi):
    counts = [*COUNTS, -math.log(xi) * 1.001]
    expected = [exact(kind, count, xi) for count in counts]
    assert FUNCTIONS[kind](np.array(counts), xi) == pytest.approx(expected, rel=1e-11, abs=0)


def test_the_width_of_a_narrow_interval_keeps_its_digits():
    assert chernoff.expected_upper(1e15, 1e-10) - 1e15 == pytest.approx(exact("EU", 1e15, 1e-10) - 1e15, rel=1e-8)
