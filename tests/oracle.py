"""The paper's formulas typed in plainly, and closed forms for a stable link. It shares no code with snsqkd."""

from math import exp, factorial, log

from mpmath import mp, mpf
from scipy.special import i0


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


def c(k, mu):
    return mu**k * exp(-mu) / factorial(k)


def floor(k, mu, delta):
    return min(c(k, mu * (1 - delta)), c(k, mu * (1 + delta) ** 2 / (1 - delta)))


def untagged_bits(link, counts, *, vacuum=None, outliers=0, deletion=False):
    """n_1^L of Appendix A or D, for one tolerance on each side. `vacuum` replaces (n_00, N_00)."""
    a, b, xi = link.alice, link.bob, link.analysis.failure_probability
    n_00, sent_00 = vacuum or (counts.heralded["00"], counts.sent["00"])
    s_00, yields, tops, weights = chernoff("EU", n_00, xi) / sent_00, [], [], []
    for side, other, weak, strong in ((a, b, "10", "20"), (b, a, "01", "02")):
        delta = side.tolerance.mu_1
        c1 = [c(k, side.mu_1 * (1 + delta)) for k in range(3)]
        c2 = [floor(k, side.mu_2, delta) for k in range(3)]
        s_1 = (chernoff("EL", counts.heralded[weak], xi) - outliers) / counts.sent[weak]
        s_2 = chernoff("EU", counts.heralded[strong], xi) / counts.sent[strong]
        top = c2[2] * s_1 - c1[2] * s_2 - (c1[0] * c2[2] - c1[2] * c2[0]) * s_00
        yields.append(top / (c1[1] * c2[2] - c1[2] * c2[1]))
        tops.append(side.mu_1 * (1 + delta))
        weights.append(side.p_send * (1 - other.p_send) * floor(1, side.mu_z, delta))
    # Tagging and deletion both cut the side with the surplus down to Eq. (2).
    scale = min(weights[0] / tops[0], weights[1] / tops[1])
    if deletion:
        return [scale * top / weight for top, weight in zip(tops, weights, strict=True)]
    expected = link.windows * a.p_z * b.p_z * scale * (tops[0] * yields[0] + tops[1] * yields[1])
    return chernoff("OL", expected, xi)


def bb84_single_photons(link, counts):
    """n_1^{y,L} of Appendix C, with intensities below one photon."""
    side, xi, delta = link.alice, link.analysis.failure_probability, link.alice.tolerance.mu_1
    p_y, p_x, p_o = side.p_z, (1 - side.p_z) * side.p_1, (1 - side.p_z) * (1 - side.p_1)
    x = [exp(-side.mu_1 * (1 - delta)), c(1, side.mu_1 * (1 + delta)), c(2, side.mu_1 * (1 + delta))]
    y = [exp(-side.mu_z * (1 + delta)), c(1, side.mu_z * (1 - delta)), c(2, side.mu_z * (1 - delta))]
    n_x, n_y = chernoff("EL", counts.heralded["10"], xi), chernoff("EU", counts.raw_bits, xi)
    n_o = chernoff("EU", counts.heralded["00"], xi)
    top = y[2] * n_x * p_y / p_x - x[2] * n_y - (y[2] * x[0] - x[2] * y[0]) * n_o * p_y / p_o
    return chernoff("OL", y[1] * top / (x[1] * y[2] - y[1] * x[2]), xi)


def herald(link, mu_a, mu_b):
    """The chance of exactly one click from two stable pulses with a random phase between them."""
    x_a, x_b = (
        mu * side.transmittance * link.charlie.efficiency for mu, side in zip((mu_a, mu_b), link.sides, strict=True)
    )
    quiet = (1 - link.charlie.dark_count) * exp(-(x_a + x_b) / 2)
    return 2 * quiet * i0((1 - 2 * link.charlie.misalignment) * (x_a * x_b) ** 0.5) - 2 * quiet**2


def raw_key(link, keep=(1, 1)):
    """Expected raw bits of a stable link when nobody, only Alice, only Bob, and both send."""
    a, b = link.alice, link.bob
    return [
        link.windows * a.p_z * b.p_z * p_a * p_b * herald(link, mu_a, mu_b)
        for p_b, mu_b in ((1 - b.p_send, 0), (b.p_send * keep[1], b.mu_z))
        for p_a, mu_a in ((1 - a.p_send, 0), (a.p_send * keep[0], a.mu_z))
    ]


def entropy(e):
    return -(e * log(e) + (1 - e) * log(1 - e)) / log(2)
