"""The steps from two strings to two keys: correct, check, count the cost, and hash."""

import math
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.pool import Pool
from snsqkd.compute.streams import Purpose, Streams

from .cascade import corrected
from .parities import Parities
from .strings import Strings
from .toeplitz import LONGEST, long_hashes, random_bits, short_hash

_CHECK, _AMPLIFICATION = range(2)  # the two random streams for hash seeds


class Reconciled(NamedTuple):
    """The strings after error correction, the parities that Alice told, and the check: its seed and her hash."""

    strings: Strings
    parity_bits: int
    check_seed: Column
    check_hash: Column
    verified: bool

    @property
    def leaked_bits(self) -> int:
        return self.parity_bits + len(self.check_hash)


def check_bits(epsilon_cor: float) -> int:
    """ceil(log2(1 / eps_cor)): unequal strings have equal hashes of this length with probability at most eps_cor."""
    return math.ceil(-math.log2(epsilon_cor))


def reconcile(strings: Strings, epsilon_cor: float, streams: Streams, pool: Pool) -> Reconciled:
    """Bob corrects his string, and compares its hash with Alice's. Empty strings need no check."""
    alice = Parities(strings.alice)
    after = Strings(strings.alice, corrected(strings.bob, alice, streams, pool))
    length = check_bits(epsilon_cor) if len(after.bob) else 0
    seed = _seed(streams, _CHECK, len(after.bob), length)
    hers, his = (short_hash(seed, bits, length) for bits in after)
    return Reconciled(after, alice.disclosed, seed, hers, np.array_equal(hers, his))


def final_length(secret: float, leaked_bits: int, overhead: float) -> int:
    """The key-length formula, with the disclosed bits in place of f n H(E). It is negative without a key."""
    return math.floor(secret - leaked_bits - overhead)


def amplify(
    strings: Strings, length: int, streams: Streams, pool: Pool, longest: int = LONGEST
) -> tuple[Column, Strings]:
    """Privacy amplification: the seed, and the key that each side makes of its own string. `longest` limits the FFT."""
    seed = _seed(streams, _AMPLIFICATION, len(strings.alice), length)
    return seed, Strings(*long_hashes(seed, strings, pool, longest))


def _seed(streams: Streams, use: int, bits: int, length: int) -> Column:
    return random_bits(streams.open(Purpose.HASHING, use).bit_generator, max(bits + length - 1, 0))
