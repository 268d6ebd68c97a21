"""A table that was found in a file, and the numbers in its columns."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from ..errors import InputError
from .cells import Column, Kind, Selection, TableCells, unit_suffix
from .grid import Row, TextGrid
from .numerals import decimal_mark, is_ambiguous, is_numeral, to_number
from .words import matching, words

# What is known of a column's numbers, which may settle what 1.234 means: they are below 1000, they are whole, only
# their ratios matter, or nothing.
Known = Literal["small", "whole", "ratios", None]
SAMPLE = 2000  # rows that are enough to see how a column behaves
_NOTHING = words(r"|[-+]?nan|#?n/?a|\Wna\W|null|none|-+")


@dataclass(frozen=True)
class TextTable:
    """A row for each line of data. Each other line of the file is counted in `other_lines`, by its reason."""

    path: Path
    separator: str
    grid: TextGrid
    names: list[str]  # one for each column, and empty where it has none
    named: int  # the number of cells in the heading
    notes: list[Row]  # titles, settings and remarks
    margins: frozenset[int]  # columns that hold only such notes, beside the data
    usual_mark: str | None  # the decimal mark that the first rows prove
    other_lines: dict[str, int]
    has_line_end: bool  # after the last row
    decimal: str | None = None  # the decimal mark that the user gives
    _columns: dict[int, TableCells] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.grid)

    def __getitem__(self, rows: Selection) -> "TextTable":
        return replace(self, grid=self.grid[rows])

    def without(self, rows: Column, reason: str) -> "TextTable":
        return replace(self, grid=self.grid[~rows], other_lines=self.other_lines | {reason: int(rows.sum())})

    def column(self, k: int) -> TableCells:
        if k not in self._columns:
            self._columns[k] = self.grid.column(k)
        return self._columns[k]

    @cached_property
    def sample(self) -> list[TableCells]:
        """The first cells of every column."""
        first = self.grid[:SAMPLE]
        empty = TableCells(np.zeros(len(first), "S1"))
        return [empty if k in self.margins else first.column(k) for k in range(len(self.names))]

    def of_kind(self, kind: Kind) -> list[int]:
        return [k for k, column in enumerate(self.sample) if column.kind == kind]

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.grid.lines[row]}"

    def title(self, column: int) -> str:
        return f"column {column + 1}" + (f' "{self.names[column]}"' if self.names[column] else "")

    def chosen(self, key: str, wanted: object) -> int:
        """The column that a user's setting gives by its name, or by its number from 1."""
        if isinstance(wanted, int | np.integer) and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        if len(found := matching(self.names, wanted)) == 1:
            return found[0]
        may_be_garbled = not f"{wanted}".isascii() and not "".join(self.names).isascii()
        raise InputError(
            f"{key} is {wanted!r}, but {self.path} has {', '.join(map(self.title, range(len(self.names))[:20]))}. "
            f"Give a name, or a number from 1.{' If they look garbled, save it as UTF-8.' * may_be_garbled}"
        )

    def mark_of(self, cells: TableCells, known: Known = None) -> str | None:
        """A column's decimal mark: the user's, or by its own numbers, by the table's, or by what is known of them."""
        if mark := self.decimal or decimal_mark(cells.shapes) or self.usual_mark:
            return mark
        if len(marks := {shape[-4] for shape in cells.shapes if is_ambiguous(shape)}) != 1:
            return None
        if known == "whole" and not np.strings.endswith(cells.array[cells.each(is_ambiguous)], b"000").all():
            return ".,".replace(marks.pop(), "")
        scales_alike = known == "ratios" and all(map(is_ambiguous, filter(is_numeral, cells.shapes)))
        return marks.pop() if known == "small" or scales_alike else None

    def numbers(self, position: int, known: Known = None, *, name: str = "") -> Column:
        """A column's values. A cell that is no number is refused with its line.

        A column with a `name` of ours may have gaps, which become NaN, and has no unit in its cells.
        """
        cells = self.column(position) if name else self.column(position).without_unit()
        rows = np.flatnonzero(cells.array != b"") if name else np.arange(len(self))
        values, cells = np.full(len(self), np.nan), cells[rows] if name else cells
        values[rows] = cells.numbers(mark := self.mark_of(cells, known))
        is_gap = cells.each(lambda shape: bool(name and _NOTHING.fullmatch(shape)))
        for k in np.flatnonzero(~(np.abs(values[rows]) < 1e300) & ~is_gap)[:1]:
            cell = cells.text(k)
            try:
                problem = f"is {to_number(cell, mark)}, which is too large." if cell else "is empty. Fill it in."
            except ValueError as error:
                problem = str(error)
            remedy = " All readings need the same unit." if unit_suffix(cell) else " Or delete the line."
            remedy = ' Or set decimal = "," or ".".' if is_ambiguous(cell) else remedy
            raise InputError(
                f"{self.place(rows[k])}: {name or f'column {position + 1}'} {problem}{'' if name else remedy}"
            )
        return values

    def require_aligned(self) -> None:
        """Refuse a heading that has slipped: a name lacks cells at one end, and cells lack a name at the other."""
        named = [k for k, name in enumerate(self.names) if name]
        filled = [k for k, column in enumerate(self.sample) if column.kind != Kind.EMPTY]
        if not named or not filled or not (slip := named[0] - filled[0]) or named[-1] - filled[-1] != slip:
            return
        # pandas numbers the rows under an empty name, and its last column may be one of remarks that are all empty.
        if slip < 0 or not self.sample[0].counts or self.grid.widths.max() <= named[-1]:
            raise InputError(
                f"{self.path}: the heading does not line up with the rows. Its names stand over columns {named[0] + 1} "
                f"to {named[-1] + 1}, and line {self.grid.lines[0]} fills columns {filled[0] + 1} to {filled[-1] + 1}. "
                "Add or remove the separator at the start of the heading."
            )

    def require_width(self, expected: int) -> None:
        """Refuse a row with a number after its last column: a separator may have cut a number in two."""
        wide = self.grid[self.grid.widths > expected]
        for k in np.flatnonzero(wide.column(expected).each(is_numeral))[:1]:
            row, mark = wide.row(k), {",": "a comma", " ": "a space"}.get(self.separator, "a separator")
            raise InputError(
                f"{self.path}, line {row.line}: {self.separator.join(row.cells[expected - 1 : expected + 1])} is "
                f"ambiguous: the line has {len(row.cells)} cells for {expected} columns, so {mark} may be inside a "
                "number. Use decimal points and no thousands separators, or give every column a heading."
            )
