"""The names of a log's columns, from the lines just above its readings."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from snsqkd.files.errors import InputError
from snsqkd.files.tables import Row

from .log import HABIT, LogColumn
from .words import INDEX_NAME, TIME_UNIT, UNIT, Kind, is_known_name, is_time_name

_REACH = 4  # lines above the readings in which the names may stand
_RULE = re.compile(r"[-=_*#;+|\s]*")
_SETTING = re.compile(r".*([:=,\t]\s*\S*\d|units?\s*[:=,\t]).*", re.IGNORECASE)
_UNIT_KEY = re.compile(r"\W*(\w+[ _])?units?\W*", re.IGNORECASE)
_WORD = re.compile(r"[^\s#%][^\s]*(?: [(\[]\S+)?")
_WHOLE = re.compile(r"[-+]?\d+")


class Heading(NamedTuple):
    """The lines that name the columns, the names, and how many cells the names take."""

    rows: list[Row]
    names: list[str]
    width: int


def is_heading(row: Row, data: Sequence[int]) -> bool:
    """Whether a line of text reaches over the columns of data, and names a power or a time."""
    return len(row.cells) > data[-1] and any(map(is_known_name, row.cells)) and not _states_unit(row, data)


def is_ruled(row: Row) -> bool:
    """Whether a line has only dashes or the like."""
    return bool(_RULE.fullmatch("".join(row.cells)))


def _states_unit(row: Row, data: Sequence[int]) -> bool:
    return data[0] == 0 and len(row.cells) == 2 and bool(_UNIT_KEY.fullmatch(row.cells[0]))


def _is_no_heading(row: Row, data: Sequence[int]) -> bool:
    """A ruled line, or settings such as "Range: 3"."""
    is_setting = all(map(_SETTING.match, row.cells)) and (len(row.cells) == 1 or not is_heading(row, data))
    return is_setting or _states_unit(row, data) or is_ruled(row)


def heading_above(
    above: list[Row], may_head: list[bool], columns: list[LogColumn], data: Sequence[int], separator: str, content: str
) -> Heading:
    """The nearest line of names, joined with those above it while it holds only units or the like."""
    rows: list[Row] = []
    cells: list[list[str]] = []
    for row, is_text in list(zip(above, may_head, strict=True))[: -_REACH - 1 : -1]:
        if _is_no_heading(row, data):
            continue
        names = _spaced_names(content, row.line, columns) if separator == " " else row.cells
        names = _beside_row_numbers(names, columns, data)
        reaches = len(names) > data[-1] or (len(names) > 1 and any(map(is_known_name, names)))
        if not is_text or (rows and not (reaches and len(names) >= len(cells[-1]) - 2 * (len(names) > data[-1]))):
            break
        if reaches:
            rows, cells = [*rows, row], [*cells, names]
            if not _needs_more(names) or len(rows) == 3:
                break
    if cells and _needs_more(cells[-1]):  # no line names the columns: keep the nearest, and one above any units
        kept = 1 + (len(cells[0]) > 1 or _is_unit(cells[0][0]))
        rows, cells = rows[:kept], cells[:kept]
    width = max(map(len, cells), default=0)
    joined = (" ".join(filter(None, (Row(0, names).cell(k) for names in cells[::-1]))) for k in range(width))
    return Heading(rows, [re.sub(r"^(?:[#;!/\s]|%(?=\s*\w))+", "", name) for name in joined], width)


def _is_unit(name: str) -> bool:
    return any(unit.fullmatch(name.strip("()[]# ")) for unit in (UNIT, TIME_UNIT))


def _needs_more(names: list[str]) -> bool:
    """Whether these cells leave a column unnamed: they are units, or say nothing, or say one thing twice."""
    words = [name for name in names if name and not _is_unit(name)]
    has_bare_unit = any(UNIT.fullmatch(name.strip("()[]# ")) and name not in "AJ" for name in names)
    return has_bare_unit or not any(map(is_known_name, words)) or len(set(words)) < len(words)


def _beside_row_numbers(names: list[str], columns: list[LogColumn], data: Sequence[int]) -> list[str]:
    """R, and pandas when it prints, number the rows and give that column no cell in the heading."""
    if not names or len(names) != data[-1] or not columns[0].counts or INDEX_NAME.match(names[0]):
        return names
    if is_time_name(names[0]):
        is_shifted = columns[1].rises or columns[1].kind >= Kind.CLOCK
    else:
        is_shifted = any(map(is_known_name, names)) and all(len(name.split()) == 1 for name in names)
    return ["", *names] if is_shifted else names


def _spaced_names(content: str, number: int, columns: list[LogColumn]) -> list[str]:
    """Names where spaces part the columns, and may also stand inside a name or a time stamp."""
    kinds = [column.kind for column in columns]
    filled = [k for k, kind in enumerate(kinds) if kind != Kind.EMPTY]
    with_values = [k for k in filled if kinds[k] != Kind.TEXT]
    without_dates = [k for k in with_values if kinds[k : k + 2] != [Kind.DATE, Kind.CLOCK]]
    line = content.split("\n", number)[number - 1].strip().lstrip("#%;!/ ")
    words = _WORD.findall(line)
    for names in (re.findall(r'"([^"]*)"', line), words, re.split(r"\s{2,}|\t|, *", line)):
        for places in (filled, with_values, without_dates):
            if len(names) == len(places):
                by_place = dict(zip(places, names, strict=True))
                return [by_place.get(k, "") for k in range(len(filled))]
    return [word.strip('"') for word in words] if len(words) < len(filled) else []


def has_numbered_heading(row: Row, below: list[LogColumn], path: Path) -> bool:
    """Whether a first line such as 0,1 numbers the columns, as pandas does. Refuses when it could be either."""
    cells = {k: cell for k, cell in enumerate(row.cells[: len(below)]) if cell}
    if not all(_WHOLE.fullmatch(cell) for cell in cells.values()) or len(below[0].cells) < 2:
        return False
    is_numbered = list(cells.values()) == [str(k) for k in range(len(cells))]
    unlike = [k for k in cells if not any(map(_WHOLE.fullmatch, below[k].shapes.distinct))]
    strange = [k for k, cell in cells.items() if not _could_precede(float(cell), below[k])]
    if is_numbered and (strange or (0 not in cells and below[0].kinds.all())):
        return True
    is_habit = len(below[0].cells) >= HABIT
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


def _could_precede(value: float, column: LogColumn) -> bool:
    values = column.sample
    if len(values) < 2:
        return False
    if column.rises and values[0] - 10 * np.diff(values).max() <= value < values[0]:
        return True
    low, high = values.min(), values.max()
    if column.rises and len(values) >= HABIT:
        return False
    return bool(low / 2 <= value <= 2 * high if low > 0 else 2 * low - high <= value <= 2 * high - low)
