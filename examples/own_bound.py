"""A bound of your own: how often it fails, and its optimised key beside the built-in estimators', for one column."""

import numpy as np
from matplotlib import pyplot

import snsqkd


def pooled(counts, settings):
    """The decoy bound for equal, stable arms. Adding up the two sides' counts narrows the Chernoff intervals."""
    side, xi = settings.alice, settings.analysis.failure_probability
    weak, strong, sent = side.mu_1, side.mu_2, counts.sent

    def rate(limit, *names):
        return limit(sum(counts.heralded[name] for name in names), xi) / sum(sent[name] for name in names)

    low, high = snsqkd.expected_lower, snsqkd.expected_upper
    gain = strong**2 * np.exp(weak) * rate(low, "10", "01") - weak**2 * np.exp(strong) * rate(high, "20", "02")
    single = (gain - (strong**2 - weak**2) * rate(high, "00")) / (weak * strong * (strong - weak))
    single = np.where(single > 0, single, np.nan)  # NaN says nothing
    pulses = settings.windows * side.p_z**2 * side.p_send * (1 - side.p_send) * sum(settings.untagged_shares)
    bits = snsqkd.observed_lower(pulses * single, xi)
    error = (high(counts.x_errors, xi) / sent["X"] * np.exp(2 * weak) - rate(low, "00") / 2) / (2 * weak * single)
    error = snsqkd.observed_upper(bits * np.maximum(error, 0), xi) / np.maximum(bits, 1)
    return {"s10": single, "s01": single, "untagged_bits": bits, "phase_error_rate": error}


pooled.vectorized = True  # it takes the counts of many trials at once

link = snsqkd.load_scenario("saturating-attack", {"analysis.failure_probability": 1e-10})
failure = snsqkd.validate(link, bound=pooled, budget=4e-10, rare=True, trials=10_000).failures["untagged_bits"]
print(f"Under this attack, its untagged bits fail with probability {failure.probability:.1e}: {failure.verdict}.")

link = snsqkd.load_scenario("long-haul", {"windows": 1e10, "clock_hz": 1e9, "tolerance": 0, "both.drift": []})
options = {"over": "distance_km", "values": range(200, 361, 20), "methods": "aopp", "optimize": True}
built_in = snsqkd.sweep(link, for_each={"estimator": ["paper", "unified"]}, **options)
figure, ax = pyplot.subplots(figsize=(3.4, 2.8), layout="constrained")
for found in (built_in, snsqkd.sweep(link, bound=pooled, **options)):
    snsqkd.plots.sweep(found, "key_bits_per_second", ax=ax, marks=False, title=False)
figure.savefig("own_bound.png", dpi=200)
