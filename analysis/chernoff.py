"""The Chernoff bounds of Appendix B, and those of a binomial, for numbers or arrays.

With L = -ln xi, each printed equation reduces to one in s, the logarithm of the bound over the value. There
an error in s is a relative error of the bound, so no digits are lost for counts from 0 to 1e18. Newton's method
solves it for a small count. For a large one its terms would cancel, and a power series is ten times as fast.
"""

from collections.abc import Callable

import numpy as np

from snsqkd.compute.arrays import Real

_NEWTON_STEPS, _BINOMIAL_STEPS = 4, 6
# The bound over the count, y, in powers of t = sqrt(2 L / count). It solves y - 1 - ln y = t^2 / 2 for the expected
# value, and y ln y - y + 1 = t^2 / 2 for the observed one. A lower bound has -t in place of t.
_EXPECTED_SERIES = (1, 1, 1 / 3, 1 / 36, -1 / 270, 1 / 4320, 1 / 17010, -139 / 5443200, 1 / 204120)
_OBSERVED_SERIES = (1, 1, 1 / 6, -1 / 72, 1 / 270, -23 / 17280, 19 / 34020, -11237 / 43545600, 13 / 102060)
_WIDEST_T = 0.05  # up to here, the terms that are left out add less than 2e-16
_NARROW_T, _FEW_TERMS = 0.002, 5  # and up to here, so do all but the first few
_LOWER, _UPPER = -1, 1


def _solve_excess(a: Real, s: Real) -> Real:
    """The root of e^s - 1 - s = a that lies on the side of the guess `s`."""
    for _ in range(_NEWTON_STEPS):
        grown = np.expm1(s)
        s = s - (grown - s - a) / grown
    return s


def _positive_root(a: Real) -> Real:
    return _solve_excess(a, np.log1p(a + np.log1p(a + np.sqrt(2 * a))))


def _ratio(count: Real, xi: Real) -> Real:
    """L / count. A count of 0 is the limit of small ones, which 1e-200 gives to every digit."""
    return -np.log(xi) / np.maximum(count, 1e-200)


def _bound(count: Real, xi: Real, series: tuple[float, ...], side: int, solved: Callable[[Real], Real]) -> Real:
    """From the series where the count is large enough, and elsewhere from `solved`, a function of L / count."""
    a, widest = _ratio(count, xi), _WIDEST_T**2 / 2
    if (greatest := np.fmax.reduce(a, axis=None, initial=0)) <= widest:
        return _from_series(count, a, series[:_FEW_TERMS] if greatest <= _NARROW_T**2 / 2 else series, side)
    large = _from_series(count, np.minimum(a, widest), series, side)
    return np.where(a > widest, solved(np.maximum(a, widest)), large)[()]


def _from_series(count: Real, a: Real, series: tuple[float, ...], side: int) -> Real:
    t = np.sqrt(2 * a)
    ratio = side ** (len(series) - 1) * series[-1] * t
    for power in range(len(series) - 2, 0, -1):  # Horner's rule, in place
        ratio += side**power * series[power]
        ratio *= t
    ratio *= count
    return count + ratio


def expected_lower(observed: Real, xi: Real) -> Real:
    """E^L(X): the expected value is below this with probability xi at most (Eq. B1).

    Args:
        observed: A count X, or an array of them.
        xi: The failure probability.

    Example:
        >>> import snsqkd
        >>> round(float(snsqkd.expected_lower(1000, 1e-10)))
        800
    """

    def solved(a: Real) -> Real:
        guess = -a + np.expm1(-a - np.sqrt(2 * a))
        return observed * np.exp(_solve_excess(a, guess))

    return _bound(observed, xi, _EXPECTED_SERIES, _LOWER, solved)


def expected_upper(observed: Real, xi: Real) -> Real:
    """E^U(X): the expected value is above this with probability xi at most (Eq. B2).

    Args:
        observed: A count X, or an array of them.
        xi: The failure probability.

    Example:
        >>> import snsqkd
        >>> round(float(snsqkd.expected_upper(1000, 1e-10)))
        1230
    """
    return _bound(observed, xi, _EXPECTED_SERIES, _UPPER, lambda a: observed * (1 + _positive_root(a)) - np.log(xi))


def observed_lower(expected: Real, xi: Real) -> Real:
    """O^L(Y): the observed value is below this with probability xi at most (Eq. B6). It is 0 for Y <= L.

    Args:
        expected: The mean Y of a count, or an array of them.
        xi: The failure probability.

    Example:
        >>> import snsqkd
        >>> round(float(snsqkd.observed_lower(1000, 1e-10)))
        793
    """

    def solved(a: Real) -> Real:
        # e^s (1 - s) = 1 - a, whose logarithm is the equation of E^U for 1 - s.
        ratio = np.exp(-np.expm1(_positive_root(-np.log1p(-np.where(a < 1, a, 0.5)))))
        return np.maximum(expected, 0) * ratio * (a < 1)

    return _bound(expected, xi, _OBSERVED_SERIES, _LOWER, solved)


def observed_upper(expected: Real, xi: Real) -> Real:
    """O^U(Y): the observed value is above this with probability xi at most (Eq. B5). It is 0 for Y = 0.

    Args:
        expected: The mean Y of a count, or an array of them.
        xi: The failure probability.

    Example:
        >>> import snsqkd
        >>> round(float(snsqkd.observed_upper(1000, 1e-10)))
        1222
    """

    def solved(a: Real) -> Real:
        s = np.log1p(np.sqrt(2 * a) + a / (2 + np.log1p(a)))
        for _ in range(_NEWTON_STEPS):  # on ln(s e^s - e^s + 1) = ln a, which is nearly straight for large s
            shortfall = np.expm1(-s) + s
            s = s - (s + np.log(shortfall / a)) * shortfall / s
        return np.maximum(expected, 0) * np.exp(s)

    return _bound(expected, xi, _OBSERVED_SERIES, _UPPER, solved)


def binomial_upper(trials: Real, chance: Real, xi: Real) -> Real:
    """The share of successes in independent trials is above this with probability xi at most."""
    return chance + _binomial_gap(_ratio(trials, xi), chance, 1 - chance)


def binomial_lower(trials: Real, chance: Real, xi: Real) -> Real:
    """The share of successes in independent trials is below this with probability xi at most."""
    return chance - _binomial_gap(_ratio(trials, xi), 1 - chance, chance)


def _binomial_gap(a: Real, p: Real, q: Real) -> Real:
    """The gap t at which the relative entropy D(p + t || p) reaches a, for q = 1 - p. It is q when none does.

    Bernstein's inequality gives a first gap that is too wide. D is convex, so Newton's method stays on that safe
    side at every step.
    """
    p, widest = np.maximum(p, 1e-200), q * (1 - 1e-12)
    gap = np.minimum(np.sqrt(2 * p * q * a) + 2 / 3 * q * a, widest)
    for _ in range(_BINOMIAL_STEPS):
        up, down = np.log1p(gap / p), np.log1p(-gap / q)
        gap = np.minimum(gap - ((p + gap) * up + (q - gap) * down - a) / (up - down), widest)
    return np.where(gap == widest, q, gap)
