"""Hashing with a Toeplitz matrix over GF(2). Bits are arrays of 0s and 1s, one to a byte.

A seed of n + m - 1 bits gives the m x n matrix T[i, j] = seed[i - j + n - 1], and the hash of x is T x mod 2.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from math import isqrt

import numpy as np
from scipy import fft

from snsqkd.compute.arrays import Column
from snsqkd.compute.pool import Pool

LONGEST = 140_000_000  # of a convolution, which takes 16 bytes a term. A larger matrix is cut into tiles.
_STRIP = 16  # rows or columns that are transformed together
_ROUNDING = 0.01  # the farthest that a term may lie from a whole number


def random_bits(generator: np.random.BitGenerator, count: int) -> Column:
    """Bits straight from a bit generator, whose stream no NumPy release changes."""
    words = generator.random_raw(count // 64 + 1).astype("<u8", copy=False)
    return np.unpackbits(words.view(np.uint8), count=count)


def packed(bits: Column) -> Column:
    """Bits in 64-bit words, with zeros after the last."""
    octets = np.packbits(bits)
    return np.concatenate([octets, np.zeros(-len(octets) % 8, np.uint8)]).view(np.uint64)


def inner_product(first: Column, second: Column) -> int:
    """Of two packed strings, mod 2."""
    return int(np.bitwise_xor.reduce(first & second)).bit_count() & 1


def short_hash(seed: Column, bits: Column, length: int) -> Column:
    """T x row by row, which is the faster way for the few rows of a check."""
    backwards = packed(bits[::-1].copy())
    return np.array([inner_product(packed(seed[i : i + len(bits)]), backwards) for i in range(length)], np.uint8)


def long_hashes(seed: Column, strings: Sequence[Column], pool: Pool, longest: int = LONGEST) -> list[Column]:
    """T x for each of these equally long strings, by FFT: it is terms n - 1 … n + m - 2 of the convolution seed * x."""
    n = len(strings[0])
    m = len(seed) - n + 1
    hashes = [np.zeros(m, np.uint8) for _ in strings]
    tiles = list(_tiles(m, n, longest))
    with pool.bar(len(tiles) * len(strings), "hashing", "products") as bar:
        for (top, bottom), (left, right) in tiles:
            convolution = _Convolution(seed[top + n - right : bottom + n - left - 1], pool)
            for string, hashed in zip(strings, hashes, strict=True):
                hashed[top:bottom] ^= convolution.mod_two(string[left:right])[right - left - 1 :][: bottom - top]
                bar.update()
            del convolution  # before the next one takes as much memory
    return hashes


def _tiles(rows: int, columns: int, longest: int) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    """Ranges of rows and of columns that cover the matrix. Each tile is a Toeplitz matrix with a short enough seed."""
    if not rows or not columns:
        return
    height = rows if rows + columns <= longest else min(rows, longest // 2)
    for row_range in _even_ranges(rows, height):
        for column_range in _even_ranges(columns, longest - height):
            yield row_range, column_range


def _even_ranges(total: int, longest: int) -> Iterator[tuple[int, int]]:
    count = -(-total // longest)
    return pairwise(total * k // count for k in range(count + 1))


class _Convolution:
    """Cyclic convolution with one seed, exact although it is computed in floating point.

    Every term is a whole number, so an error below 1/2 is rounded away. The error of a convolution by FFT is
    at most about |seed| |x| 13 log2(L) 2^-53 for L terms (Percival, Math. Comp. 72, 387 (2003)). The norms of bits are
    at most sqrt(L), so that is below 1e-5 for the longest L. Each term is also checked to lie near a whole number.

    The transform is the four-step FFT: the terms are laid out in rows, and it transforms the columns, multiplies
    by roots of unity (twiddle factors), and transforms the rows.
    Each strip fits in the cache, and strips can run side by side. For 3e7 terms, one plain FFT takes twice as long.
    """

    def __init__(self, seed: Column, pool: Pool) -> None:
        self._pool, self._width = pool, fft.next_fast_len(isqrt(len(seed)))
        self._height = fft.next_fast_len(-(-len(seed) // self._width), real=True)
        self._first_twiddles = self._twiddles(np.arange(_STRIP)[:, None])
        self._seed, self._work = (np.empty((self._height // 2 + 1, self._width), complex) for _ in range(2))
        self._transform_columns(seed, self._seed)

        def transform_rows(strip: slice) -> None:
            self._seed[strip] = fft.fft(self._seed[strip] * self._strip_twiddles(strip), overwrite_x=True)

        self._each_strip(transform_rows, len(self._seed))

    def mod_two(self, bits: Column) -> Column:
        """The convolution with these bits, mod 2."""
        work, result = self._work, np.empty((self._height, self._width), np.uint8)

        def multiply_rows(strip: slice) -> None:
            twiddles = self._strip_twiddles(strip)
            rows = fft.fft(work[strip] * twiddles, overwrite_x=True)
            rows *= self._seed[strip]
            np.multiply(fft.ifft(rows, overwrite_x=True), np.conjugate(twiddles, out=twiddles), out=work[strip])

        def restore_columns(strip: slice) -> None:
            terms = fft.irfft(work[:, strip].copy(), self._height, axis=0)
            whole = np.rint(terms)
            terms -= whole
            if not -_ROUNDING < terms.min() <= terms.max() < _ROUNDING:
                raise ArithmeticError("the FFT is less accurate than it must be, so the hash would not be exact")
            result[:, strip] = whole.astype(np.int32).astype(np.uint8) & 1

        self._transform_columns(bits, work)
        self._each_strip(multiply_rows, len(work))
        self._each_strip(restore_columns, self._width)
        return result.ravel()

    def _transform_columns(self, bits: Column, out: Column) -> None:
        table = np.zeros((self._height, self._width), np.uint8)
        table.ravel()[: len(bits)] = bits

        def transform(strip: slice) -> None:
            out[:, strip] = fft.rfft(table[:, strip].astype(float), axis=0)

        self._each_strip(transform, self._width)

    def _twiddles(self, row: Column | int) -> Column:
        return np.exp(-2j * np.pi / (self._height * self._width) * (row * np.arange(self._width)))

    def _strip_twiddles(self, strip: slice) -> Column:
        return self._first_twiddles[: strip.stop - strip.start] * self._twiddles(strip.start)

    def _each_strip(self, task: Callable[[slice], None], count: int) -> None:
        strips = (slice(first, min(first + _STRIP, count)) for first in range(0, count, _STRIP))
        deque(self._pool.local_map(task, strips), 0)
