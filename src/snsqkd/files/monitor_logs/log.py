"""The table of readings in a power monitor's log, and the numbers in its columns."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from snsqkd.files.errors import InputError
from snsqkd.files.fields import finite
from snsqkd.files.grid import Array, Cells, Column, Grid, Selection, Shapes, shapes_of, text_of
from snsqkd.files.numerals import decimal_mark, is_ambiguous, is_numeral, to_number, to_numbers
from snsqkd.files.tables import Row

from .words import CLOCK, Kind, kind_of, unit_suffix

HABIT = 5  # lines that show a habit of the program that wrote them
_SAMPLE = 2000  # cells that are enough to see how a column behaves


@dataclass(frozen=True)
class LogColumn:
    """A column's cells, and the evidence that they give."""

    cells: Cells
    shapes: Shapes

    @staticmethod
    def of(cells: Cells) -> "LogColumn":
        return LogColumn(cells, shapes_of(cells))

    def __getitem__(self, rows: Selection) -> "LogColumn":
        return LogColumn(self.cells[rows], self.shapes.at(rows))

    def text(self, k: int) -> str:
        return text_of(self.cells[k])

    @cached_property
    def kinds(self) -> Column:
        return self.shapes.each(lambda shape: np.uint8(kind_of(shape)))

    @cached_property
    def kind(self) -> Kind:
        """That of most of the cells that hold something."""
        votes: Counter[Kind] = Counter()
        for shape, count in zip(self.shapes.distinct, np.bincount(self.shapes.which).tolist(), strict=True):
            votes[Kind.CLOCK if CLOCK.search(shape) else kind_of(shape)] += count
        held = [kind for kind in (Kind.NUMBER, Kind.CLOCK, Kind.DATE, Kind.TEXT) if votes[kind]]
        return max(held, key=votes.__getitem__, default=Kind.EMPTY)

    def without_unit(self) -> "LogColumn":
        """With the unit of the first cell taken off every cell that has it."""
        if not len(self.cells) or not (unit := unit_suffix(self.text(0))):
            return self
        has_it = self.shapes.each(lambda shape: unit_suffix(shape) == unit)
        return LogColumn.of(np.where(has_it, np.strings.rstrip(self.cells, f"{unit} \xa0".encode()), self.cells))

    @cached_property
    def sample(self) -> Array:
        """The first numbers, read leniently. They serve to tell columns apart, and never as readings."""
        part = self[np.flatnonzero(self.kinds == Kind.NUMBER)[:_SAMPLE]].without_unit()
        marks = [decimal_mark(filter(is_numeral, part.shapes.distinct)) or ".", ","]
        values = to_numbers(part.cells, part.shapes, marks[0])
        values = np.where(np.isnan(values), to_numbers(part.cells, part.shapes, marks[1]), values)
        return np.asarray(values[np.abs(values) < 1e300])

    @property
    def rises(self) -> bool:
        return len(self.sample) > 1 and bool((np.diff(self.sample) > 0).all())

    @property
    def counts(self) -> bool:
        """Whether it goes up in steps of 1."""
        if not self.rises or (np.diff(self.sample) != 1).any():
            return False
        return len(self.cells) <= _SAMPLE or self[-1:].sample.tolist() == [self.sample[0] + len(self.cells) - 1]

    @property
    def varies(self) -> bool:
        filled = self.cells[self.kinds != Kind.EMPTY]
        return bool((filled != filled[:1]).any())


@dataclass(frozen=True)
class Log:
    """A row for each line of readings. Each other line is counted in `other_lines`, by the reasons of `OtherLines`."""

    path: Path
    decimal: str | None
    grid: Grid
    columns: list[LogColumn]
    names: list[str]  # empty where a column has none
    notes: list[Row]  # titles, settings and remarks, which may state a unit
    other_lines: dict[str, int]
    has_line_end: bool  # after the last row
    channel: str | None = None  # the label of these rows, where the log has rows with other labels

    def __getitem__(self, rows: Selection) -> "Log":
        return replace(self, grid=self.grid[rows], columns=[column[rows] for column in self.columns])

    def without(self, rows: Column, reason: str) -> "Log":
        return replace(self[~rows], other_lines=self.other_lines | {reason: int(rows.sum())})

    def of_kind(self, kind: Kind) -> list[int]:
        return [k for k, column in enumerate(self.columns) if column.kind == kind]

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.grid.lines[row]}"

    def title(self, column: int) -> str:
        return f"column {column + 1}" + (f' "{self.names[column]}"' if self.names[column] else "")

    def numbers(self, position: int, *, scale_matters: bool = False) -> Array:
        """A column's values. A cell that is no number is refused with its line."""
        column = self.columns[position].without_unit()
        mark = self.decimal or self._decimal_mark(column.shapes.distinct, scale_matters)
        values = to_numbers(column.cells, column.shapes, mark)
        for k in np.flatnonzero(~(np.abs(values) < 1e300))[:1]:
            cell = column.text(k)
            try:
                finite(to_number(cell, mark))
            except ValueError as error:
                problem = str(error) if cell else "is empty. Fill it in."
                remedy = " All readings need the same unit." if unit_suffix(cell) else " Or delete the line."
                remedy = ' Or set decimal = "," or ".".' if is_ambiguous(cell) else remedy
                raise InputError(f"{self.place(k)}: column {position + 1} {problem}{remedy}") from None
        return values

    def _decimal_mark(self, shapes: list[str], scale_matters: bool) -> str | None:
        """By a column's own numbers if they can tell, or else by the table's."""
        numerals = [s for c in self.columns for s in c.shapes.distinct if is_numeral(s) and s.count(".") < 2]
        if mark := decimal_mark(filter(is_numeral, shapes)):
            return mark
        if mark := decimal_mark(numerals):
            return mark
        shapes = list(filter(is_numeral, shapes))
        if all(map(is_ambiguous, shapes)) and len(marks := {shape[-4] for shape in shapes}) == 1:
            # Either reading gives the same ratios.
            return None if scale_matters else marks.pop()
        return None
