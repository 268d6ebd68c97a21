"""The lines of a long CSV table of numbers, written by a kernel. pyarrow takes several times as long for our logs.

A line is cut into *fields*: an integer, and the text up to the next one. That text, its *ending*, holds the floats and
the small codes in between. In our logs the floats are nearly always NaN, so few endings serve nearly all the rows.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from .arrays import Column
from .columns import unaligned
from .kernels import inlined, kernel

_ROWS = 2**16  # at a time, which stay in the cache
_WIDEST = 24  # characters of any float or 64-bit integer
_MOST_ENDINGS = 1024  # that are listed beforehand for a field
_MINUS, _ZERO = b"-0"
_FOUR_DIGITS = (np.arange(10**4)[:, None] // [1000, 100, 10, 1] % 10 + _ZERO).astype(np.uint8).view(np.uint32).ravel()
_LENGTHS = np.repeat(np.arange(1, 5, dtype=np.uint8), [10, 90, 900, 9000])  # of those numbers, without leading zeros
_U = np.uint64  # as an index, it spares Numba a test for negative ones
_FOUR, _EIGHT = _U(10**4), _U(10**8)


class _Field:
    """`between` has the columns of its ending, and `usual` the values that each has in a listed one."""

    def __init__(self, number: Column, missing: str) -> None:
        self.number, self.missing, self.last_letter = number, missing, ","
        self.between: list[Column] = []
        self.usual: list[Sequence[float]] = []

    def takes(self, column: Column) -> bool:
        """Put this column into the ending, unless it has too many values."""
        values: Sequence[float] = [math.nan]
        if column.dtype.kind != "f":
            values = range(int(column.min()), int(column.max()) + 1) if column.itemsize == 1 else ()
        if is_taken := 0 < len(values) * math.prod(map(len, self.usual)) <= _MOST_ENDINGS:
            self.between.append(column)
            self.usual.append(values)
        return is_taken

    def _text(self, values: Sequence[float]) -> str:
        return (",%r" * len(values) % values).replace("nan", self.missing) + self.last_letter

    @cached_property
    def _listed(self) -> list[str]:
        return [self._text(values) for values in product(*self.usual)]

    def endings(self, rows: slice) -> tuple[Column, list[str]]:
        """For each of these rows, the place of its ending in a list. Then that list."""
        is_usual = np.ones(len(self.number[rows]), bool)
        places: Column = np.zeros(len(is_usual), np.int32)
        for column, values in zip(self.between, self.usual, strict=True):
            if column.dtype.kind == "f":
                is_usual &= np.isnan(column[rows])
            else:
                places = places * len(values) + column[rows] - values[0]
        others = np.flatnonzero(~is_usual)
        places[others] = len(self._listed) + np.arange(len(others))
        unusual = zip(*(column[rows][others].tolist() for column in self.between), strict=True)
        return places, self._listed + [self._text(values) for values in unusual]


def csv_lines(columns: Sequence[Column], missing: str = "NaN") -> Iterator[memoryview]:
    """The lines in pieces. Each is valid until the next is asked for.

    The first column holds integers, and all integers must be below 2^63. A float that is NaN is written as `missing`.
    An empty cell suits a spreadsheet, but from a long start of empty cells a reader such as polars takes it for text.
    """
    if not (length := len(columns[0])):
        return
    fields = [_Field(columns[0], missing)]
    for column in columns[1:]:
        if not fields[-1].takes(column := column.view(np.uint8) if column.dtype == bool else column):
            fields.append(_Field(column, missing))
    fields[-1].last_letter = "\n"
    numbers, endings = (np.empty((len(fields), min(length, _ROWS)), kind) for kind in (np.int64, np.int32))
    out = np.empty(len(columns) * numbers.shape[1] * (_WIDEST + 1) + 8, np.uint8)
    for start in range(0, length, _ROWS):
        rows, count, texts = slice(start, start + _ROWS), min(_ROWS, length - start), list[str]()
        for k, field in enumerate(fields):
            places, own = field.endings(rows)
            numbers[k, :count], endings[k, :count] = field.number[rows], places + len(texts)
            texts += own
        letters = np.frombuffer(bytearray("".join(texts) + 8 * " ", "ascii"), np.uint8)
        edges = np.cumsum([0, *map(len, texts)], dtype=_U)
        yield out[: _write_lines(numbers, endings, count, unaligned(letters), edges, unaligned(out))].data


@kernel
def _write_lines(numbers: Column, endings: Column, rows: int, letters: Column, edges: Column, out: Column) -> int:
    """Ending k lies from edges[k] to edges[k + 1] in `letters`. Each write of eight bytes is cut short by the next."""
    at = _U(0)
    for row in range(rows):
        for field in range(len(numbers)):
            at, ending = _write_number(numbers[field, row], out, at), _U(endings[field, row])
            start, size, done = edges[ending], edges[ending + _U(1)] - edges[ending], _U(0)
            while done < size:
                out[at + done], done = letters[start + done], done + _U(8)
            at += size
    return int(np.int64(at))


@inlined
def _write_number(number: int, out: Column, at: np.uint64) -> np.uint64:
    """Write it eight digits at a time, and return its end."""
    if number < 0:
        out[at], at = _MINUS, at + _U(1)
    size = _U(abs(number))
    if size < _EIGHT:
        return _write_first(size, out, at)
    high = size // _EIGHT
    if high < _EIGHT:
        at = _write_first(high, out, at)
    else:
        at = _write_first(high // _EIGHT, out, at) + _U(8)
        out[at - _U(8)] = _eight_digits(high % _EIGHT)
    out[at] = _eight_digits(size - high * _EIGHT)
    return at + _U(8)


@inlined
def _write_first(digits: np.uint64, out: Column, at: np.uint64) -> np.uint64:
    """Without leading zeros."""
    if digits < _FOUR:
        size = _U(_LENGTHS[digits])
        out[at] = _U(_FOUR_DIGITS[digits]) >> _U(32) - _U(8) * size
    else:
        size = _U(4) + _U(_LENGTHS[digits // _FOUR])
        out[at] = _eight_digits(digits) >> _U(64) - _U(8) * size
    return at + size


@inlined
def _eight_digits(digits: np.uint64) -> np.uint64:
    high = digits // _FOUR
    return _U(_FOUR_DIGITS[high]) | _U(_FOUR_DIGITS[digits - high * _FOUR]) << _U(32)
