"""Bounds as a user might write them, each with a flaw that is easy to miss."""

import numpy as np
from scipy.stats import norm


def jump(counts, settings):
    """Fails whenever no vacuum window clicks."""
    return {"untagged_bits": counts.raw_bits * (0.4996 + 0.1 * (counts.heralded["00"] == 0))}


def overflow(counts, settings):
    """X (N - X), as in Kato's inequality. For `long-haul`."""
    spread = (abs(counts.raw_bits * (settings.windows - counts.raw_bits)) / settings.windows) ** 0.5
    return {"untagged_bits": 0.4319 * counts.raw_bits - 3 * spread}


def gaussian(counts, settings, yields=False):
    """The paper's bounds with Gaussian intervals, for equal settings and one tolerance."""
    side, z = settings.alice, norm.isf(settings.analysis.failure_probability)

    def edge(count, sign):
        return np.maximum(count + sign * z * np.sqrt(count), 1e-9)

    def rate(name, sign):
        return edge(counts.heralded[name], sign) / counts.sent[name]

    def law(mu):
        return [np.exp(-mu) * term for term in (1, mu, mu**2 / 2)]

    d = side.tolerance_1
    weak = side.mu_1 * (1 + d)
    a, b = law(weak), np.minimum(law(side.mu_2 * (1 - d)), law(side.mu_2 * (1 + d) ** 2 / (1 - d)))
    s10, s01 = (
        (b[2] * rate(x, -1) - a[2] * rate(y, 1) - (a[0] * b[2] - a[2] * b[0]) * rate("00", 1))
        / (a[1] * b[2] - a[2] * b[1])
        for x, y in (("10", "20"), ("01", "02"))
    )
    single = np.maximum((s10 + s01) / 2, 1e-300)
    bits = edge(
        settings.windows * side.p_z**2 * side.p_send * (1 - side.p_send) * sum(settings.untagged_shares) * single, -1
    )
    error = (edge(counts.x_errors, 1) / counts.sent["X"] * np.exp(2 * weak) - rate("00", -1) / 2) / (2 * weak * single)
    found = {"untagged_bits": bits, "phase_error_rate": np.clip(edge(bits * np.clip(error, 0, 1), 1) / bits, 0, 1)}
    return found | {"s10": s10, "s01": s01} if yields else found


def gaussian_with_yields(counts, settings):
    """The same with each side's yield, for the AOPP keys."""
    return gaussian(counts, settings, yields=True)


jump.vectorized = overflow.vectorized = gaussian.vectorized = gaussian_with_yields.vectorized = True
