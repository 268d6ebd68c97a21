"""The phase errors that are left after pairing, and those at the slice's centre.

For two bits picked at random, a pair's phase error is the XOR of theirs. AOPP picks a pair by its bit values, and
a qubit cannot have both a bit value and a phase error. Its rate follows from the bits' mean state instead, and is
never the greater of the two. So the XOR is drawn, and for AOPP thinned to that rate.
"""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Count, Real

from .sampling.sampler import ExpectedValues, share


class BlochVector(NamedTuple):
    """The untagged bits' mean state: 1 - 2 e, the same after a quarter turn, and 2 f - 1 for a share f of ones."""

    x: Real
    y: Real
    z: Real

    def blurred(self, contrast: Real) -> "BlochVector":
        """From the basis at the slice's centre, to a basis anywhere in the slice."""
        return BlochVector(contrast * self.x, contrast * self.y, self.z)


def aopp_error_rate(state: BlochVector) -> Real:
    """1/2 - (x^2 + y^2) / (2 (1 - z^2)). A sampled vector can lie just outside the sphere, and then gives 0."""
    return np.maximum(0.5 - share(state.x**2 + state.y**2, 2 * (1 - state.z**2)), 0)


def xor_errors(sampler: ExpectedValues, first: tuple[Count, Count], second: tuple[Count, Count], pairs: Count) -> Count:
    """How many pairs have exactly one bit in error, when each takes a bit from either set of (errors, bits)."""
    wrong, other = (sampler.hypergeometric(errors, bits - errors, pairs) for errors, bits in (first, second))
    return _differing(sampler, wrong, other, pairs)


def random_pair_errors(sampler: ExpectedValues, errors: Count, bits: Count, pairs: Count) -> Count:
    """The same, when both bits come from one set."""
    first = sampler.hypergeometric(errors, bits - errors, pairs)
    second = sampler.hypergeometric(errors - first, bits - errors - (pairs - first), pairs)
    return _differing(sampler, first, second, pairs)


def _differing(sampler: ExpectedValues, first: Count, second: Count, pairs: Count) -> Count:
    return first + second - 2 * sampler.hypergeometric(first, pairs - first, second)


def aopp_pair_errors(sampler: ExpectedValues, errors: Count, bits: Count, pairs: Count, state: BlochVector) -> Count:
    """The phase errors of AOPP's untagged pairs."""
    kept = np.minimum(share(aopp_error_rate(state), (1 - state.x**2) / 2), 1)
    return sampler.binomial(random_pair_errors(sampler, errors, bits, pairs), kept)


def centre_errors(sampler: ExpectedValues, errors: Count, bits: Count, x: Real, contrast: Real) -> Count:
    """The errors at the slice's centre, of bits that have these errors over the whole slice. x is the centre's.

    Each bit is wrong with the chance (1 - contrast x) / 2, and at the centre with (1 - x) / 2. Keeping that share of
    the errors leaves a binomial count. For a negative x, it is the right bits that become fewer.
    """
    kept = np.clip((1 - np.abs(x)) / np.maximum(1 - contrast * np.abs(x), 1e-300), 0, 1)
    fewer = sampler.binomial(np.where(x >= 0, errors, bits - errors), kept)
    return np.where(x >= 0, fewer, bits - fewer)


def centre_pair_errors(sampler: ExpectedValues, errors: Count, centre: BlochVector, contrast: Real) -> Count:
    """The same for AOPP's untagged pairs, whose rate is never greater at the centre."""
    return sampler.binomial(errors, share(aopp_error_rate(centre), aopp_error_rate(centre.blurred(contrast))))
