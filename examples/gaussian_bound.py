"""The paper's untagged-bit bound for a symmetric stable link, with Gaussian intervals in place of Chernoff's."""

from math import exp, sqrt

Z = 4.75  # a Gaussian tail of 1e-6, so its four intervals claim 4e-6


def gaussian(counts, settings):
    side = settings.alice
    weak, strong = side.mu_1, side.mu_2

    def rate(names, sign):
        seen = sum(counts.heralded[name] for name in names)
        return (seen + sign * Z * sqrt(seen)) / sum(counts.sent[name] for name in names)

    single = strong**2 * exp(weak) * rate(["10", "01"], -1) - weak**2 * exp(strong) * rate(["20", "02"], +1)
    single = (single - (strong**2 - weak**2) * rate(["00"], +1)) / (weak * strong * (strong - weak))
    pulses = 2 * settings.windows * side.p_z**2 * side.p_send * (1 - side.p_send) * side.mu_z * exp(-side.mu_z)
    expected = max(pulses * single, 0)
    return {"untagged_bits": expected - Z * sqrt(expected)}
