"""The paper's estimator as a user's bound, with one change each. `WRONG` has mistakes, and `SOUND` has none."""

import numpy as np
from scipy.special import factorial, ndtri

import snsqkd


def poisson(k, mu):
    return mu**k * np.exp(-mu) / factorial(k)


def positive(value):
    return np.where(value > 0, value, np.nan)


def claims(counts, settings, change):
    xi = settings.analysis.failure_probability * (1e5 if change == "generous_risk" else 1)
    alice, bob = settings.sides

    def limit(name, function, value):
        """A Chernoff limit, unless the change is about this one."""
        if change == f"exact_{name}":
            return value
        if change == f"gaussian_{name}":
            return value - ndtri(xi) * np.sqrt(value)
        return function(value, xi)

    def rate(name, function, key):
        heralded = counts.heralded[key]
        if change == "first_detector" and name == "weak":
            return function(counts.announced.clicks[key][0], xi) * 2 / counts.sent[key]
        return limit(name, function, heralded) / counts.sent[key]

    def tolerances(side):
        if change == "weak_tolerance_for_all":
            return [side.tolerance_1] * 3
        own = alice if change == "alices_tolerances" else side
        return own.tolerance_1, own.tolerance_2, own.tolerance_z

    def ceiling(side):
        return side.mu_1 * (1 + tolerances(side)[0])

    def floor(k, side, mu, delta):
        weak = tolerances(side)[0]
        ends = mu * (1 - delta), mu * (1 + delta) * (1 + weak) / (1 - weak)
        return poisson(k, ends[0]) if change == "low_ends" and k else min(poisson(k, end) for end in ends)

    most_dark, least_dark = (
        rate("most_dark", snsqkd.expected_upper, "00"),
        rate("least_dark", snsqkd.expected_lower, "00"),
    )

    def single(side, weak, strong, weak_name="weak"):
        w = [poisson(k, ceiling(side)) for k in range(3)]
        s = [floor(k, side, side.mu_2, tolerances(side)[1]) for k in range(3)]
        lit = s[2] * rate(weak_name, snsqkd.expected_lower, weak) - w[2] * rate("strong", snsqkd.expected_upper, strong)
        return (lit - (w[0] * s[2] - w[2] * s[0]) * most_dark) / (w[1] * s[2] - w[2] * s[1])

    yields = single(alice, "10", "20"), single(bob, "01", "02", "bobs_weak" if change == "exact_bobs_weak" else "weak")
    if change == "greater_yield":
        yields = (np.maximum(*yields),) * 2
    if change == "only_yields":
        return {"s10": yields[0], "s01": yields[1]}
    if change == "generous_yields":
        return {"s10": 1.002 * yields[0], "s01": yields[1]}
    for_errors = yields
    if change == "exact_weak_in_errors":
        for_errors = single(alice, "10", "20", "weak_in_errors"), single(bob, "01", "02", "weak_in_errors")
    mean = ceiling(alice) + ceiling(bob)
    wrong = limit("x_errors", snsqkd.expected_upper, counts.x_errors) / counts.sent["X"]
    wrong = wrong - np.exp(-mean) * least_dark / 2 * (change != "no_credit")
    error = wrong / positive(np.exp(-mean) * (ceiling(alice) * for_errors[0] + ceiling(bob) * for_errors[1]))
    contrast = np.sinc(settings.slice_half_width_rad / np.pi) ** {"contrast": 1, "contrast_twice": 2}.get(change, 0)
    error = positive(0.5 - (0.5 - error) / contrast)
    shares = [floor(1, side, side.mu_z, tolerances(side)[2]) for side in settings.sides]
    if change == "nominal_signal":
        shares = [poisson(1, side.mu_z) for side in settings.sides]
    balance = (1, 1) if change == "no_balance" else settings.balance
    sent = settings.windows * np.prod([settings.lone_sending, shares, balance], axis=0)
    ones, zeros = sent[0] * yields[0], sent[1] * yields[1]
    bits = positive(limit("bits", snsqkd.observed_lower, positive(ones + zeros)))
    found = {"untagged_bits": bits * {"a_little_more": 1.001, "a_little_less": 0.9}.get(change, 1)}
    found["phase_error_rate"] = limit("errors", snsqkd.observed_upper, bits * error) / bits
    if change.endswith("secret"):
        secret = bits * (1 - snsqkd.entropy(found["phase_error_rate"] * (0.8 if change == "generous_secret" else 1)))
        return {"secret_bits": secret}
    if change.endswith("pairs"):
        ones, zeros = (positive(snsqkd.observed_lower(positive(own), xi)) for own in (ones, zeros))
        longer = counts.raw_bits / 2 if change == "even_lists_pairs" else counts.raw_bits - counts.aopp_pairs
        product = ((ones + zeros) / 2) ** 2 if change == "even_bits_pairs" else ones * zeros
        return {"aopp_untagged_bits": snsqkd.observed_lower(product / longer, xi)}
    if change == "only_good_links":
        return {
            name: np.where(counts.x_errors < 0.1 * counts.heralded["X"], own, np.nan) for name, own in found.items()
        }
    return found


def bound(change, vectorized=True):
    def function(counts, settings):
        with np.errstate(all="ignore"):
            return claims(counts, settings, change)

    function.__name__ = function.__qualname__ = change
    function.vectorized = vectorized
    return function


# By mistake, a link that exposes it.
WRONG = {
    "a_little_more": "endless",
    "nominal_signal": "endless",
    "generous_yields": "endless",
    "generous_secret": "stable-sources",
    "greater_yield": "unequal-arms-alice",
    "alices_tolerances": "unequal-arms-bob",
    "weak_tolerance_for_all": "unequal-arms-alice",
    "no_balance": "unbalanced-bob",
    "even_lists_pairs": "endless",
    "even_bits_pairs": "unbalanced-alice",
    "low_ends": "bright-decoys",
    "contrast_twice": "wide-slice",
    "first_detector": "unlike-detectors",
    "generous_risk": "few-x-errors",
    "exact_x_errors": "few-x-errors",
    "exact_weak": "few-weak-decoys",
    "exact_bobs_weak": "few-weak-decoys",
    "exact_weak_in_errors": "few-lone-decoys-alice",
    "exact_strong": "few-strong-decoys-bob",
    "exact_most_dark": "few-vacuum-decoys",
    "exact_least_dark": "few-vacuum-decoys",
    "exact_bits": "few-key-bits",
    "exact_errors": "few-key-bits",
    "gaussian_x_errors": "few-x-errors",
    "gaussian_strong": "few-strong-decoys-bob",
    "gaussian_most_dark": "few-vacuum-decoys",
    "gaussian_errors": "few-key-errors",
}
SOUND = ("none", "contrast", "no_credit", "a_little_less", "only_yields", "only_good_links", "secret", "pairs")
