"""The phase errors that are left after pairing.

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
