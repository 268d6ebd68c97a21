"""Which lines of a file are its table.

Most lines near the end of a text have values in the same columns. The table runs from the first line like those to
the last. A line between them is data, a marked remark, or a repeat of a line above the table. Any other stays in the
table, to be refused with its number when its cell is read.
"""

import re
from collections import Counter
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..errors import InputError
from ..text import text_pieces
from .cells import Column, Kind, TableCells, kind_of, masked
from .grid import REMARK, Row, TextGrid, with_separator
from .headings import Heading, HeadingFinder, IsName, is_numbered_heading, is_ruled
from .numerals import decimal_mark, plain_numbers
from .table import SAMPLE, TextTable
from .words import words

_Read = TypeVar("_Read")
_TAIL = 400  # lines that show what is usual
_NEAR = 200  # lines in which a block of settings ends
_MAX_COLUMNS = 1024
_SUMMARY = words(r"(?<![a-z])(mean|average|avg|(min|max)(imum)?|std\w*|dev\w*|median|total|sum|count|rms)(?![a-z])")


def read_table(
    content: str, path: Path, is_name: IsName, *, separator: str = "", begins: Callable[[Row], bool] | None = None
) -> TextTable:
    """The table in a file's text.

    Args:
        content: The text.
        path: The file, for messages.
        is_name: Whether a cell is a heading that the caller expects.
        separator: In place of the one that the text suggests.
        begins: Whether a line is a row of data, for tables whose rows have names that the caller knows.
    """
    layout = _Layout(content, path, is_name, separator, begins)
    return layout.table(layout.grid[layout.first :], is_last=True, has_line_end=_has_line_end(content))


def table_pieces(
    path: Path, is_name: IsName, size: int, shortcut: Callable[[TextTable], Callable[[str, range], _Read | None]]
) -> Generator[TextTable | _Read, None, None]:
    """The same table for a file of any length, in pieces of about `size` bytes. The first shows the layout.

    The caller knows the columns by name, so the line with most of those names is the heading, whatever is above it.
    From the first piece, `shortcut` makes a reader of a later one's text and line numbers. What that returns stands
    for the piece, unless it is None. The last piece never goes that way.
    """
    with closing(text_pieces(path, size)) as texts:
        layout, ahead = None, list(islice(texts, 3))
        while ahead:
            is_last = len(ahead) < 3  # the last two are joined, so that no summary below the table is cut in two
            line, content = (ahead[0][0], "".join(text for _, text in ahead)) if is_last else ahead[0]
            if layout is None:
                separator, heading_line = _named_line(content, path, is_name)
                layout = _Layout(content, path, is_name, separator, None, heading_line)
                first = layout.table(layout.grid[layout.first :], is_last=is_last, has_line_end=_has_line_end(content))
                yield first
                quickly = shortcut(first)
            elif not is_last and (read := quickly(content, range(line, ahead[1][0]))) is not None:
                yield read
            else:
                grid = TextGrid.of(plain_numbers(content), layout.separator, path, line)
                yield layout.table(grid, is_last=is_last, has_line_end=_has_line_end(content))
            ahead = [] if is_last else [*ahead[1:], *islice(texts, 1)]


def _has_line_end(content: str) -> bool:
    return "\n" in content[-SAMPLE:][len(content[-SAMPLE:].rstrip()) :]


def _named_line(content: str, path: Path, is_name: IsName) -> tuple[str, int]:
    """The separator and the number of the first line with most of the expected names, or 0 if none has two."""
    content, likely = with_separator(content)
    found = [
        (sum(bool(is_name(cell)) for cell in line.split(separator)), not REMARK.match(line), -number, separator)
        for number, line in enumerate(content.split("\n", SAMPLE)[:SAMPLE], 1)
        if re.search(r"[^\W\d_]{3}", line)
        for separator in dict.fromkeys(likely + "\t;|, ")
    ]
    names, _, number, separator = max(found, key=lambda own: own[:3], default=(0, False, 0, ""))
    return (separator, -number) if names > 1 else (likely, 0)


def _is_remark(cell: str) -> bool:
    return bool(REMARK.match(cell)) or cell.startswith(";")


def _is_aside(row: Row) -> bool:
    return _is_remark(row.cells[0]) or is_ruled(row)


def _label(row: Row) -> str:
    """The shape of a line's first filled cell, if that is text. A dash fills no cell."""
    first = masked(next((cell for cell in row.cells if cell not in ("", "-")), ""))
    return first if kind_of(first) == Kind.TEXT else ""


def _values(row: Row) -> frozenset[tuple[int, bool]]:
    """The columns in which a line has a value, and whether that is a time or a date."""
    kinds = enumerate(kind_of(masked(cell)) for cell in row.cells)
    return frozenset((k, kind >= Kind.CLOCK) for k, kind in kinds if kind >= Kind.GAP)


class _UsualLine:
    """What most lines near the end are like. `data` lists the columns in which they have values."""

    def __init__(self, tail: list[Row]) -> None:
        rows = [row for row in tail[::-1] if not _is_remark(row.cells[0])]
        rows = [row for row in rows if any(kind_of(masked(cell)) == Kind.NUMBER for cell in row.cells)]
        votes = Counter((_label(row), _values(row)) for row in rows)
        # A line with a label is more often a setting, so it has half a vote.
        self.label, self.values = max(votes, key=lambda v: votes[v] * (1 if v[0] else 2), default=("", frozenset()))
        self.data = sorted(k for k, _ in self.values) or [0]
        if self.label:  # the rows of other labels may fill fewer columns
            self.values = frozenset(sorted(self.values)[:2])
        # Channels that take turns each fill a column in only some of the lines.
        alike = [values for label, values in votes.elements() if label == self.label]
        filled = Counter(k for values in alike for k, _ in values)
        self._used = {k for k in filled if filled[k] > len(alike) / 5}
        self._repeated = {label for (label, values), count in votes.items() if count > 1 and self.values <= values}
        # An oscilloscope writes its settings beside the first readings, in columns that the others leave empty.
        self.has_margin = not self.label and self.data[0] >= (2 if len(self.data) == 1 else 1)

    def is_data(self, row: Row) -> bool:
        """A line with a label is data where the usual line has one, or in a margin, unless it is a setting or a sum."""
        if not self.values or not self.values <= _values(row) or _is_aside(row):
            return False
        if (label := _label(row)) in ("", self.label) or (self.label and label in self._repeated):
            return True
        may_have_label = self.has_margin or (self.label and (len(self.data) > 1 or not self._repeated))
        return bool(may_have_label) and not _SUMMARY.search(label)

    def is_text(self, row: Row) -> bool:
        has_values = any(kind_of(row.cell(k)) > Kind.GAP for k in {*self.data, *self._used})
        return _is_aside(row) or (bool(_label(row)) and not has_values)


class _Layout:
    """Where a text's table begins, its heading, and how its rows are told from other lines."""

    def __init__(
        self,
        content: str,
        path: Path,
        is_name: IsName,
        separator: str,
        begins: Callable[[Row], bool] | None,
        heading_line: int = 0,
    ) -> None:
        content, likely = with_separator(plain_numbers(content))
        self.separator = separator or likely
        self.grid = grid = TextGrid.of(content, self.separator, path)
        self._usual = usual = _UsualLine([row for row in grid[-_TAIL:] if row.line > heading_line])
        self._finder = finder = HeadingFinder(is_name, usual.data, self.separator)
        named = next((k for k, row in enumerate(grid[:SAMPLE]) if begins(row)), None) if begins else None
        self._has_named_rows, self._has_named_columns = named is not None, heading_line > 0
        if heading_line:
            below = (k for k, row in enumerate(grid) if row.line > heading_line and not usual.is_text(row))
            named = next(below, len(grid))
        self.first = first = self._first_row(path) if named is None else named
        width = min(int(grid.widths[-_TAIL:].max(initial=1)), _MAX_COLUMNS)
        columns = [grid[first : first + _NEAR].column(k) for k in range(width)]
        self._above = list(grid[max(first - SAMPLE, 0) : first])
        heading = finder.find(self._heading_lines(), columns, content)
        top = grid.row(first) if first < len(grid) and not heading.rows else None
        if top and is_numbered_heading(top, [column[1:] for column in columns], path):
            heading, self.first = Heading([top], [""] * len(top.cells)), first + 1
        self._heading = heading
        margins, beside = self._margins(columns)
        filled = [k + 1 for k in range(width) if (columns[k].array != b"").any() or k in usual.data]
        self._table = TextTable(
            path=path,
            separator=self.separator,
            grid=grid,
            names=heading.names + [""] * (filled[-1] - len(heading.names)),
            named=len(heading.names),
            notes=[row for row in self._above if row not in heading.rows] + beside,
            margins=margins,
            usual_mark=decimal_mark(shape for column in columns for shape in column.shapes if shape.count(".") < 2),
            other_lines={"above": self.first, "blank": content.count("\n") + (content[-1:] != "\n") - len(grid)},
            has_line_end=True,
        )

    def _heading_lines(self) -> list[Row]:
        """The lines of text just above the data. Above named rows, there may be rows that the caller does not know."""
        above, usual, finder = self._above, self._usual, self._finder
        if self._has_named_rows:
            return above[: max((k + 1 for k, row in enumerate(above) if finder.is_heading(row)), default=len(above))]
        numbered = [row for row in above[-3:] if not usual.label and finder.names_channels(row)]
        return list(takewhile(lambda row: usual.is_text(row) or row in numbered, above[::-1]))[::-1]

    def _first_row(self, path: Path) -> int:
        usual, is_heading = self._usual, self._finder.is_heading
        if not usual.values:
            return len(self.grid)
        first = next(k for k, row in enumerate(self.grid) if usual.is_data(row))
        rows = list(self.grid[: first + _NEAR])
        # Settings can look like data, until a heading follows them that is no repeat of the one above.
        for k in [k for k, row in enumerate(rows) if usual.is_text(row) and not _is_aside(row) and is_heading(row)]:
            earlier = sum(usual.is_data(row) and not _label(row) for row in rows[first:k])
            is_repeat = any(row.cells[0] == rows[k].cells[0] for row in rows[max(first - 3, 0) : first])
            if k > first and (earlier > 2 or is_repeat):
                break
            later = [j for j in range(k, len(rows)) if usual.is_data(rows[j])]
            first = later[0] if k > first and len(later) > earlier else first
        # Odd lines between a heading and here are damaged data. With no heading above them they may be settings.
        before = [k for k in range(first)[::-1] if not _is_aside(rows[k])]
        odd = list(takewhile(lambda k: not usual.is_text(rows[k]), before))
        if odd and len(odd) < len(before) and is_heading(rows[before[len(odd)]]):
            return odd[-1]
        for k in odd:
            is_clock, should_be_clock = ((usual.data[0], True) in values for values in (_values(rows[k]), usual.values))
            after_blank = np.diff(self.grid.lines[k : k + 3]) > 1
            is_set_apart = not usual.values <= _values(rows[k]) and after_blank[0] and not after_blank[1:].all()
            has_other_lead = is_clock != should_be_clock and rows[k].cell(usual.data[0])
            if is_set_apart or ((_label(rows[k]) or has_other_lead) and not (usual.has_margin and usual.data[0] >= 2)):
                break
            first = k
        if sum(not _label(rows[k]) for k in before if k < first) > max(len(self.grid) - first, 10):
            raise InputError(
                f"{path}, line {rows[first].line}: a second table begins here. Keep one table in the file."
            )
        return first

    def _margins(self, columns: list[TableCells]) -> tuple[frozenset[int], list[Row]]:
        """The columns of settings to the left or right of the first rows, and those settings."""
        rows, start = list(self.grid[self.first : self.first + _NEAR]), self._usual.data[0]
        rows = [row for row in rows if not self._usual.is_text(row)]
        margins, notes = [], []
        if self._usual.has_margin:
            notes = [Row(0, row.cells[:start]) for row in rows if _label(row)]
            margins = [k for k in range(start) if not any(row.cell(k) for row in rows if not _label(row))]
        end = max(len(rows[-1].cells) if rows else 0, self._usual.data[-1] + 1, len(self._heading.names))
        right = [Row(0, row.cells[end:]) for row in rows if row.cells[end:]]
        if right and all(map(_label, right)):
            margins, notes = [*margins, *range(end, len(columns))], notes + right
        return frozenset(margins), notes

    def table(self, grid: TextGrid, *, is_last: bool, has_line_end: bool) -> TextTable:
        """The rows of data among these lines."""
        end = len(grid)
        while is_last and end and self._is_footer(grid.row(end - 1)):
            end -= 1
        body, skipped = grid[:end], self._skipped(grid[:end])
        return replace(
            self._table,
            grid=body[~skipped] if skipped.any() else body,
            notes=[*self._table.notes, *body[skipped][:SAMPLE], *grid[end:][:SAMPLE]],
            other_lines=self._table.other_lines | {"remarks": int(skipped.sum()), "below": len(grid) - end},
            has_line_end=has_line_end or end < len(grid),
        )

    def _is_footer(self, row: Row) -> bool:
        """Such as "End of data" or "Mean,1.002". Where the columns are known by name, any full row is data."""
        is_data = self._usual.values <= _values(row) if self._has_named_columns else self._usual.is_data(row)
        is_other = _label(row) and not self._has_named_rows and not is_data
        return bool(is_other) or _is_remark(row.cells[0])

    def _skipped(self, grid: TextGrid) -> Column:
        """Remarks, and the heading and settings that a logger writes again each time that it starts."""
        initials, skipped = grid.initials(), np.zeros(len(grid), bool)
        suspects = np.flatnonzero((initials < ord("0")) | (initials > ord("9")))
        skipped[suspects] = grid[suspects].column(0).each(_is_remark)
        suspects, headings = suspects[~skipped[suspects]], [row.cells for row in self._heading.rows]
        labels = set(map(_label, self._above)) - {""}
        settings = labels - set(map(_label, self._heading.rows))
        for position in {next(k for k, cell in enumerate(row.cells) if cell) for row in self._above if _label(row)}:
            for k in suspects[grid[suspects].column(position).each(lambda shape: masked(shape) in labels)]:
                row = grid.row(k)
                skipped[k] = row.cells in headings or (_label(row) in settings and not self._usual.is_data(row))
        return skipped
