"""What the cells of a column hold.

The rules for reading a cell are written once, for one cell. They are fast on a column because they run once for
each *shape*, which is a cell with its digits masked: a million readings have only a few shapes.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import IntEnum
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .numerals import decimal_mark, is_numeral, to_number
from .words import MONTHS, WEEKDAYS, words

Column: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.intp]
Selection: TypeAlias = slice | Indices | NDArray[np.bool_]

HABIT = 5  # lines that show a habit of the program that wrote them
# In both, the groups are the hour, the minute, the second, its fraction, and AM or PM.
CLOCK = re.compile(r"(?i)(?<![\d:])(\d{1,4}):(\d\d?)(?!\d)(?::(\d\d?))?(?:[.,:](\d+))?\s*([ap]\.?m\b\.?)?")
PACKED_STAMP = re.compile(
    r"^\d{4}[-.]?\d\d[-.]?\d\d[ Tt_-](\d\d)[-_.h]?(\d\d)(?:[-_.m]?(\d\d)(?:[.,](\d+))?)?(?![\d:])()"
)
BROKEN_NUMBER = re.compile(r"[-+]|[-+]?\.?\d\S*")
MONTH = rf"(?:{'|'.join(MONTHS)})[^\W\d]*"
_DATE = words(
    rf"(\d{{4}}|\d\d?)([-./])\d\d?\2(\d{{4}}|\d\d?)|\d{{4}}年\d\d?月\d\d?日|"
    rf"(\d{{1,4}}\W{{0,2}}{MONTH}|{MONTH}\W+\d\d?\b)\W{{0,2}}\d{{1,4}}"
)
_BEGINS_AS_STAMP = words(rf"\[?(\d|({'|'.join(WEEKDAYS)}|{MONTH})[a-z]*\W+(\d|{MONTH}))")
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]*(?:[eE][-+]?\d+)?\s*([^\W\d]{1,4}|%|°[CF]?)")
_NO_READING = words(
    r"[-+]?(nan|inf(inity)?|n/?a|null|none|ol|ovld|(over|under)(\w*|[ -](range|load|flow))|err(or)?|#[A-Z/\d]+[!?]?)"
)
_MASK = bytes.maketrans(b"0123456789", b"1" * 10)


class Kind(IntEnum):
    """What a cell holds. GAP is what stands in place of a number, such as NaN or a damaged one."""

    EMPTY = 0
    TEXT = 1
    GAP = 2
    NUMBER = 3
    CLOCK = 4
    DATE = 5


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    if not cell:
        return Kind.EMPTY
    if _BEGINS_AS_STAMP.match(cell):
        if CLOCK.search(cell) or PACKED_STAMP.match(cell):
            return Kind.CLOCK
        if _DATE.fullmatch(cell):
            return Kind.DATE
    if is_numeral(cell) or _WITH_UNIT.fullmatch(cell):
        return Kind.NUMBER
    return Kind.GAP if _NO_READING.fullmatch(cell) or BROKEN_NUMBER.fullmatch(cell) else Kind.TEXT


def unit_suffix(cell: str) -> str:
    """The unit of a cell such as 1.2 mW, or nothing."""
    found = None if is_numeral(cell) else _WITH_UNIT.fullmatch(cell)
    return found[1] if found else ""


def masked(cell: str) -> str:
    """With every digit made 1."""
    return cell.translate(_MASK)


def characters(cells: Column) -> NDArray[np.uint8]:
    """A row of bytes for each cell, padded with zeros."""
    return np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), cells.itemsize)


def text_of(cell: bytes) -> str:
    return cell.decode(errors="replace")


class TableCells:
    """A column's cells, which `array` holds trimmed and in UTF-8."""

    def __init__(self, array: Column) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, rows: Selection) -> "TableCells":
        return TableCells(self.array[rows])

    def text(self, k: int) -> str:
        return text_of(self.array[k])

    @cached_property
    def _shapes(self) -> tuple[list[str], Indices]:
        """The distinct shapes, and which of them each cell has."""
        shapes = np.frombuffer(bytearray(self.array.tobytes().translate(_MASK)), self.array.dtype)
        old, new = characters(self.array), characters(shapes)
        new[old[:, 0] == ord("0"), 0] = ord("0")
        if self.array.itemsize > 1:
            new[((old[:, 0] == ord("-")) | (old[:, 0] == ord("+"))) & (old[:, 1] == ord("0")), 1] = ord("0")
        starts = np.flatnonzero(np.append(True, shapes[1:] != shapes[:-1])[: len(self)])
        runs = shapes[starts].tolist()
        numbers = {shape: k for k, shape in enumerate(dict.fromkeys(runs))}
        which = np.fromiter(map(numbers.__getitem__, runs), np.intp, len(runs))
        return [text_of(shape) for shape in numbers], np.repeat(which, np.diff(starts, append=len(self)))

    @property
    def shapes(self) -> list[str]:
        """Every digit is 1, but for a leading 0: it tells 0,123 from 1,123, which may be a thousand."""
        return self._shapes[0]

    def each(self, rule: Callable[[str], Any]) -> Column:
        """For every cell, what a rule says of its shape."""
        return np.array([rule(shape) for shape in self.shapes] or [rule("")])[self._shapes[1]]

    def groups(self) -> Iterator[tuple[str, Indices]]:
        """Each shape, with the positions of its cells."""
        shapes, which = self._shapes
        order = np.argsort(which.astype(np.min_scalar_type(len(shapes))), kind="stable")
        return zip(shapes, np.split(order, np.cumsum(np.bincount(which))[:-1]), strict=False)

    @cached_property
    def kinds(self) -> Column:
        return self.each(lambda shape: np.uint8(kind_of(shape)))

    @cached_property
    def kind(self) -> Kind:
        """That of most of the cells that hold something."""
        votes = Counter(self.each(lambda shape: Kind.CLOCK if CLOCK.search(shape) else kind_of(shape)).tolist())
        held = [kind for kind in (Kind.NUMBER, Kind.CLOCK, Kind.DATE, Kind.TEXT) if votes[kind]]
        return max(held, key=votes.__getitem__, default=Kind.EMPTY)

    def without_unit(self) -> "TableCells":
        """With the unit of the first cell taken off every cell that has it."""
        if not len(self) or not (unit := unit_suffix(self.text(0))):
            return self
        has_it = self.each(lambda shape: unit_suffix(shape) == unit)
        return TableCells(np.where(has_it, np.strings.rstrip(self.array, f"{unit} \xa0".encode()), self.array))

    def numbers(self, mark: str | None) -> Column:
        """`to_number` of each cell, with NaN for those that it refuses."""
        numbers = np.full(len(self), np.nan)
        for shape, rows in self.groups():
            with suppress(ValueError), np.errstate(over="ignore"):
                to_number(shape, mark)
                needed = "0123456789eE+-" + (mark or decimal_mark([shape]) or ".")
                kept = [k for k, byte in enumerate(shape.encode()) if chr(byte) in needed]
                plain = np.ascontiguousarray(characters(self.array[rows])[:, kept])
                plain[plain == ord(",")] = ord(".")
                numbers[rows] = plain.view(f"S{len(kept)}")[:, 0].astype(np.float64)
        return numbers

    def integers(self) -> Column | None:
        """Exact values when every cell is digits alone and fits 64 bits, or else None."""
        if self.array.itemsize > 19 or not characters(self.array)[:, 0].all():
            return None
        places = np.ascontiguousarray(characters(self.array).T)
        digits, used = places - np.uint8(ord("0")), places > 0
        if ((digits > 9) & used).any():
            return None
        values = np.zeros(len(self), np.uint64)
        for digit, present in zip(digits, used, strict=True):
            np.multiply(values, np.uint64(10), out=values, where=present.all() or present)
            values += digit * present
        return values.view(np.int64) if values.max(initial=0) < 2**63 else None

    @cached_property
    def rough(self) -> Column:
        """The numbers among the cells, read leniently. They serve to tell columns apart, and never as readings."""
        part = self[self.kinds == Kind.NUMBER].without_unit()
        values = part.numbers(decimal_mark(part.shapes) or ".")
        values = np.where(np.isnan(values), part.numbers(","), values)
        return values[np.abs(values) < 1e300]

    @property
    def rises(self) -> bool:
        return len(self.rough) > 1 and bool((np.diff(self.rough) > 0).all())

    @property
    def counts(self) -> bool:
        """Whether it goes up in steps of 1."""
        return self.rises and bool((np.diff(self.rough) == 1).all())

    @property
    def varies(self) -> bool:
        filled = self.array[self.array != b""]
        return bool((filled != filled[:1]).any())
