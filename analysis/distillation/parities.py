"""Alice's side of error correction. It is Bob's only way to her string, and it counts every bit that she tells."""

import numpy as np

from snsqkd.compute.arrays import Column

from .toeplitz import inner_product, packed


class Parities:
    """Answers questions about the parities of a string."""

    def __init__(self, bits: Column) -> None:
        self._bits = bits
        self._answers: list[int] = []  # the bits in each answer. It is a list, since threads may append at once
        self._running: Column | None = None
        self._words: Column | None = None

    @property
    def disclosed(self) -> int:
        """The bits told so far, here and in every selection."""
        return sum(self._answers)

    def select(self, positions: slice | Column) -> "Parities":
        """The same for the bits at these positions, in this order. Agreeing on positions tells no bit."""
        part = Parities(self._bits[positions] if isinstance(positions, slice) else self._bits.take(positions))
        part._answers = self._answers
        return part

    def of_blocks(self, starts: Column, stops: Column) -> Column:
        """The parity of each block of bits, from its start to before its stop."""
        if self._running is None:
            self._running = running_parity(self._bits)
        self._answers.append(len(starts))
        return self._running.take(starts) ^ self._running.take(stops)

    def of_subset(self, members: Column) -> int:
        """The parity of the bits at which this packed string has a 1."""
        if self._words is None:
            self._words = packed(self._bits)
        self._answers.append(1)
        return inner_product(self._words, members)


def running_parity(bits: Column) -> Column:
    """The parity of the first 0, 1, 2 … bits."""
    running = np.zeros(len(bits) + 1, np.uint8)
    np.bitwise_xor.accumulate(bits, out=running[1:])
    return running
