"""The names of a table's columns, from the lines just above its data."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .cells import HABIT, Kind, TableCells
from .grid import REMARK, Row
from .words import INDEX_NAME, TIME_NAME, UNIT, is_unit, plain_name, words

_REACH = 4  # lines above the data in which the names may stand
_RULE = re.compile(r"[-=_*#;+|:\s]*")
_SETTING = words(r".*([:=,\t]\s*\S*\d|units?\s*[:=,\t]).*")
_UNIT_KEY = words(r"\W*(\w+[ _])?units?\W*")
_WHOLE = re.compile(r"[-+]?\d+")
IsName = Callable[[str], object]


class Heading(NamedTuple):
    """The lines that name the columns, and the names."""

    rows: list[Row]
    names: list[str]


def is_ruled(row: Row) -> bool:
    """Whether a line has only dashes or the like."""
    return bool(_RULE.fullmatch("".join(row.cells)))


class HeadingFinder(NamedTuple):
    """`is_name` knows the words that the caller expects, and `data` lists the columns that hold values."""

    is_name: IsName
    data: list[int]
    separator: str

    def is_heading(self, row: Row) -> bool:
        """Whether a line of text reaches over the data, and has an expected name."""
        return len(row.cells) > self.data[-1] and any(map(self.is_name, row.cells)) and not self._states_unit(row)

    def _states_unit(self, row: Row) -> bool:
        return self.data[0] == 0 and len(row.cells) == 2 and bool(_UNIT_KEY.fullmatch(row.cells[0]))

    def names_channels(self, row: Row) -> bool:
        """Whether a line with numbers is a heading all the same, as "Time,101,102" is."""
        lead, *rest = row.cells
        is_name = self.is_name(lead) or INDEX_NAME.match(lead) if lead else "".join(rest).isdigit()
        return bool(is_name and rest and not any(":" in cell for cell in rest))

    def find(self, above: list[Row], columns: list[TableCells], content: str) -> Heading:
        """The nearest line of names, joined with those above it while it holds only units or the like."""
        telling = [row for row in above if not REMARK.match(row.cells[0]) or self._tells(row)]
        for lines in (telling, above):  # a remark that tells nothing is a heading only if no other line is
            found = self._nearest(lines[: -_REACH - 1 : -1], columns, content)
            if found and self._is_complete(found[-1]):
                break
        else:  # no line names the columns: keep the nearest, and one above any units
            found = found[: 1 + any(len(row.cells) > 1 or is_unit(row.cells[0]) for row in found[:1])]
        names = [""] * max((len(row.cells) for row in found), default=0)
        for row in found[::-1]:
            for k, part in enumerate(row.cells):
                if part.lower().strip("()[]") not in re.split(r"[\W_]+", names[k].lower()):  # time_s above (s)
                    names[k] = f"{names[k]} {part}".strip()
        rows = [row for row in above if any(row.line == used.line for used in found)]
        return Heading(rows, [re.sub(r"^(?:[#;!/\s]|%(?=\s*\w))+", "", name) for name in names])

    def _tells(self, row: Row) -> bool:
        return any(map(self.is_name, row.cells)) or all(is_unit(cell) or not plain_name(cell) for cell in row.cells)

    def _nearest(self, rows: list[Row], columns: list[TableCells], content: str) -> list[Row]:
        """Up to three lines that reach over the data, going upwards, each with one cell for each column."""
        found: list[Row] = []
        for row in rows:
            is_setting = all(map(_SETTING.match, row.cells)) and (len(row.cells) == 1 or not self.is_heading(row))
            if is_setting or self._states_unit(row) or is_ruled(row):
                continue
            names = _spaced_names(content, row.line, columns, self.is_name) if self.separator == " " else row.cells
            names = self._beside_row_numbers(names, columns)
            covers = len(names) > self.data[-1] or (row.width > self.data[-1] and names and all(map(is_unit, names)))
            reaches = covers or (len(names) > 1 and any(map(self.is_name, names)))
            if found and not (reaches and len(names) >= len(found[-1].cells) - 2 * bool(covers)):
                break
            found += [Row(row.line, names)] if reaches else []
            if found and (self._is_complete(found[-1]) or len(found) == 3):
                break
        return found

    def _is_complete(self, row: Row) -> bool:
        """Whether these cells need no line above them: they are no units, say something, and say nothing twice."""
        names = [name for name in row.cells if name and not is_unit(name)]
        has_bare_unit = any(UNIT.fullmatch(name.strip("()[]# ")) and name not in "AJ" for name in row.cells)
        return not has_bare_unit and any(map(self.is_name, names)) and len(set(names)) == len(names)

    def _beside_row_numbers(self, names: list[str], columns: list[TableCells]) -> list[str]:
        """R, and pandas when it prints, number the rows and give that column no cell in the heading."""
        if not names or len(names) != self.data[-1] or not columns[0].counts or INDEX_NAME.match(names[0]):
            return names
        if TIME_NAME.search(names[0]):
            is_shifted = columns[1].rises or columns[1].kind >= Kind.CLOCK
        else:
            is_shifted = any(map(self.is_name, names)) and all(len(name.split()) == 1 for name in names)
        return ["", *names] if is_shifted else names


def _spaced_names(content: str, number: int, columns: list[TableCells], is_name: IsName) -> list[str]:
    """Names where spaces part the columns, and may also stand inside a name or a time stamp."""
    kinds = [column.kind for column in columns]
    filled = [k for k, kind in enumerate(kinds) if kind != Kind.EMPTY]
    with_values = [k for k in filled if kinds[k] != Kind.TEXT]
    without_dates = [k for k in with_values if kinds[k : k + 2] != [Kind.DATE, Kind.CLOCK]]
    line = content.split("\n", number)[number - 1].strip().lstrip("#%;!/ ")
    single = re.findall(r"[^\s#%][^\s]*(?: [(\[]\S+)?", line)
    for names in (re.findall(r'"([^"]*)"', line), single, re.split(r"\s{2,}|\t|, *", line)):
        for places in (filled, with_values, without_dates):
            if names and len(names) == len(places):
                by_place = dict(zip(places, names, strict=True))
                return [by_place.get(k, "") for k in range(len(filled))]
    return [word.strip('"') for word in single] if len(single) < len(filled) or all(map(is_name, single)) else []


def is_numbered_heading(row: Row, below: list[TableCells], path: Path) -> bool:
    """Whether a first line such as 0,1 numbers the columns, as pandas does. Refuses when it could be either."""
    cells = {k: cell for k, cell in enumerate(row.cells[: len(below)]) if cell}
    if not all(_WHOLE.fullmatch(cell) for cell in cells.values()) or len(below[0]) < 2:
        return False
    is_numbered = list(cells.values()) == [str(k) for k in range(len(cells))]
    unlike = [k for k in cells if not any(map(_WHOLE.fullmatch, below[k].shapes))]
    strange = [k for k, cell in cells.items() if not _could_precede(float(cell), below[k])]
    if is_numbered and (strange or (0 not in cells and below[0].kinds.all())):
        return True
    is_habit = len(below[0]) >= HABIT
    if is_numbered:
        is_doubtful = bool(unlike) and (len(cells) > 1 or is_habit)
    else:
        is_doubtful = is_habit and any(k in unlike and float(cells[k]) and not below[k].rises for k in strange)
    if is_doubtful:
        raise InputError(
            f"{path}, line {row.line}: {' '.join(row.cells)!r} is ambiguous: a reading, or a heading or setting made "
            "of numbers. If it is a reading, add a line of names above it; if not, delete it."
        )
    return False


def _could_precede(value: float, column: TableCells) -> bool:
    values = column.rough
    if len(values) < 2:
        return False
    if column.rises and values[0] - 10 * np.diff(values).max() <= value < values[0]:
        return True
    low, high = values.min(), values.max()
    if column.rises and len(values) >= HABIT:
        return False
    return bool(low / 2 <= value <= 2 * high if low > 0 else 2 * low - high <= value <= 2 * high - low)
