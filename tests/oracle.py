"""The Chernoff bounds in 50-digit arithmetic."""

from mpmath import mp, mpf


def _root(function, low, high):
    """Bisection, where the function is positive at `low` and negative at `high`."""
    for _ in range(230):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) > 0 else (low, middle)
    return low


def chernoff(kind, count, xi):
    """EL, EU, OL or OU from the printed equations of Appendix B, in 50-digit arithmetic."""
    with mp.workdps(50):
        count, log_xi = mpf(count), mp.log(mpf(xi))
        if count == 0 or (kind == "OL" and count <= -log_xi):
            return float(-log_xi) if kind == "EU" else 0.0

        def equation(s):  # the printed equation in logarithms, with 1 +- delta = e^s
            per_trial = mp.expm1(s) - s * mp.exp(s)
            return per_trial * (count / mp.exp(s) if kind[0] == "E" else count) - log_xi

        s = _root(equation, mpf(0), mpf(10**5 if kind in ("EL", "OU") else -(10**5)))
        return float(count * mp.exp(-s if kind[0] == "E" else s))
