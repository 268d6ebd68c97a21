"""The bounds and key rates of Jiang, Yu, Hu and Wang, "Robust twin-field quantum key distribution through
sending-or-not-sending", with the corrections that docs/methods/paper.md lists. The names follow the paper's symbols.

It is meant for counts that give a bound. Where a floor falls to 0 or below, it stops with an error.
"""

from math import exp, expm1, log, log2, sqrt

from scipy.optimize import brentq, minimize_scalar

from . import link
from .link import SIDES, poisson
from .secrecy import entropy

WEAK_CLASS = {"alice": "10", "bob": "01"}
STRONG_CLASS = {"alice": "20", "bob": "02"}


def chernoff(kind, count, xi):
    """Appendix B. "EL" and "EU" bound the mean of an observed count; "OL" and "OU" bound a count, given its mean."""
    if count == 0:
        return -log(xi) if kind == "EU" else 0.0

    def equation(s):  # the logarithm of the printed equation, with 1 + delta or 1 - delta written as e^s
        mean = count / exp(s) if kind[0] == "E" else count
        return (expm1(s) - s * exp(s)) * mean - log(xi)

    far = 600 if kind in ("EL", "OU") else -600
    if equation(far) > 0:  # the count is too small for a lower bound above 0
        return 0.0
    s = brentq(equation, 0, far, xtol=1e-17, maxiter=1000)
    return count * exp(-s if kind[0] == "E" else s)


def failure_probability(scenario):
    return scenario["analysis"].get("failure_probability", 1e-10)


def counting_rate(scenario, counts, kind, name):
    """<S_lr>^L or <S_lr>^U."""
    heralded, sent = counts["heralded"][name], counts["sent"][name]
    if name == "00" and scenario["analysis"].get("vacuum_after_correction"):
        heralded, sent = counts["vacuum_heralded"], counts["vacuum_sent"]
    return chernoff(kind, heralded, failure_probability(scenario)) / sent


def single_photon_yield(scenario, counts, side, s_00):
    """<s_10>^L or <s_01>^L of Appendix A. With declared outliers, that of Appendix D."""
    c_1 = [poisson(k, link.weak_top(scenario, side)) for k in range(3)]
    c_2 = [link.least_chance(scenario, side, "mu_2", k) for k in range(3)]
    s_weak = counting_rate(scenario, counts, "EL", WEAK_CLASS[side])
    s_weak -= scenario["analysis"].get("outlier_windows", 0) / counts["sent"][WEAK_CLASS[side]]
    s_strong = counting_rate(scenario, counts, "EU", STRONG_CLASS[side])
    numerator = c_2[2] * s_weak - c_1[2] * s_strong - (c_1[0] * c_2[2] - c_1[2] * c_2[0]) * s_00
    return numerator / (c_1[1] * c_2[2] - c_1[2] * c_2[1])


def untagged_pulses(scenario, side):
    """N p_az p_bz epsilon (1 - the other's epsilon) c_z^1."""
    kept = link.lone_sender_chance(scenario, side) * link.kept_after_deletion(scenario, side)
    return scenario["windows"] * kept * link.untagged_chance(scenario, side)


def bounds(scenario, counts, s_00=None):
    """The `bounds` of docs/reference/results.md. The scan gives a value for <S_00>, in place of its two bounds."""
    xi = failure_probability(scenario)
    s_00_lower = counting_rate(scenario, counts, "EL", "00") if s_00 is None else s_00
    s_00_upper = counting_rate(scenario, counts, "EU", "00") if s_00 is None else s_00
    if "outlier_windows" in scenario["analysis"]:
        s_00_lower = 0

    s_10, s_01 = (single_photon_yield(scenario, counts, side, s_00_upper) for side in SIDES)
    mu_a, mu_b = (link.weak_top(scenario, side) for side in SIDES)
    s_1 = (mu_a * s_10 + mu_b * s_01) / (mu_a + mu_b)
    t_x = chernoff("EU", counts["x_errors"], xi) / counts["sent"]["X"]
    mean_e_1 = (t_x - exp(-mu_a - mu_b) * s_00_lower / 2) / (exp(-mu_a - mu_b) * (mu_a + mu_b) * s_1)

    pulses_a, pulses_b = (untagged_pulses(scenario, side) for side in SIDES)
    n_1 = chernoff("OL", (pulses_a + pulses_b) * s_1, xi)
    e_1 = chernoff("OU", n_1 * mean_e_1, xi) / n_1
    single_bits = {"s10": s_10, "s01": s_01, "untagged_bits": n_1, "phase_error_rate": e_1}
    return single_bits | bounds_after_aopp(counts, pulses_a * s_10, pulses_b * s_01, mean_e_1, xi)


def bounds_after_aopp(counts, mean_n_u1, mean_n_u0, mean_e_1, xi):
    """The last two groups of equations in Appendix A."""
    u = counts["aopp_pairs"] / (2 * counts["odd_pairs"])
    n_u1, n_u0 = chernoff("OL", u * mean_n_u1, xi), chernoff("OL", u * mean_n_u0, xi)
    n_1 = n_u1 + n_u0
    n_1r = chernoff("OL", n_1**2 / (2 * u * counts["raw_bits"]), xi)
    n_min = 2 * n_1r * (min(n_u1, n_u0) / n_1 - sqrt(-log(xi) / (2 * n_1r)))
    n_1_after = 2 * chernoff("OL", n_min * (1 - n_min / (2 * n_1r)), xi)

    r = n_1 / (n_1 - 2 * n_1r) * log(3 * (n_1 - 2 * n_1r) ** 2 / xi)
    e_tau = min(chernoff("OU", 2 * n_1r * mean_e_1, xi) / (2 * n_1r - r), 1 / 2)
    m_s = chernoff("OU", (n_1r - r) * e_tau * (1 - e_tau), xi) + r
    return {"aopp_untagged_bits": n_1_after, "aopp_phase_error_rate": 2 * m_s / n_1_after}


def key_rates(scenario, counts):
    """R and R' of Appendix A, and the least R' over the interval of <S_00>."""
    analysis = scenario["analysis"]
    eps_cor, eps_pa, eps_hat = (analysis.get(name, 1e-10) for name in ("epsilon_cor", "epsilon_pa", "epsilon_hat"))
    security_terms = log2(2 / eps_cor) + 2 * log2(1 / (sqrt(2) * eps_pa * eps_hat))
    announced = 3 * log2(counts["raw_bits"] + 1) if analysis.get("decoys_after_correction") else 0

    def rate(untagged, phase_error_rate, bits, errors, terms):
        secret = untagged * (1 - entropy(min(phase_error_rate, 1 / 2)))
        correction = analysis.get("ec_inefficiency", 1.1) * bits * entropy(errors / bits)
        return (secret - correction - terms - announced) / scenario["windows"]

    def aopp_rate(s_00=None):
        found = bounds(scenario, counts, s_00)
        untagged, error_rate = found["aopp_untagged_bits"], found["aopp_phase_error_rate"]
        return rate(untagged, error_rate, counts["aopp_bits"], counts["aopp_errors"], 2 * security_terms)

    found = bounds(scenario, counts)
    untagged, error_rate = found["untagged_bits"], found["phase_error_rate"]
    original = rate(untagged, error_rate, counts["raw_bits"], counts["raw_errors"], security_terms)

    lower, upper = (counting_rate(scenario, counts, kind, "00") for kind in ("EL", "EU"))
    inside = minimize_scalar(lambda t: aopp_rate(lower + t * (upper - lower)), bounds=(0, 1)).fun
    rates = {"original": original, "aopp": aopp_rate(), "aopp_scan": min(aopp_rate(lower), inside, aopp_rate(upper))}
    return {method: max(value, 0) for method, value in rates.items()}


def ignoring_drift(scenario):
    """The scenario as the naive analysis sees it: no tolerance, and no outliers."""
    analysis = {key: value for key, value in scenario["analysis"].items() if key != "outlier_windows"}
    return scenario | {side: scenario[side] | {"tolerance": 0} for side in SIDES} | {"analysis": analysis}


def bb84_single_photon_bits(scenario, counts):
    """n_1^{y,L} of Appendix C, for intensities below one photon."""
    alice, xi = scenario["alice"], failure_probability(scenario)
    p_y, p_x, p_o = alice["p_z"], (1 - alice["p_z"]) * alice["p_1"], (1 - alice["p_z"]) * (1 - alice["p_1"])
    delta_x, delta_y = (link.tolerance(scenario, "alice", source) for source in ("mu_1", "mu_z"))
    x_low, x_high = alice["mu_1"] * (1 - delta_x), alice["mu_1"] * (1 + delta_x)
    y_low, y_high = alice["mu_z"] * (1 - delta_y), alice["mu_z"] * (1 + delta_y)
    a_x = [poisson(0, x_low), poisson(1, x_high), poisson(2, x_high)]  # upper bounds
    a_y = [poisson(0, y_high), poisson(1, y_low), poisson(2, y_low)]  # lower bounds

    n_x = chernoff("EL", counts["heralded"]["10"], xi)
    n_y = chernoff("EU", counts["raw_bits"], xi)
    n_0 = chernoff("EU", counts["heralded"]["00"], xi)
    numerator = a_y[2] * n_x * p_y / p_x - a_x[2] * n_y - (a_y[2] * a_x[0] - a_x[2] * a_y[0]) * n_0 * p_y / p_o
    return chernoff("OL", a_y[1] * numerator / (a_x[1] * a_y[2] - a_y[1] * a_x[2]), xi)
