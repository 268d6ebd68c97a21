"""The unit of a log's readings: beside them, in their heading, or in the settings above the table."""

import re
from itertools import pairwise

import numpy as np

from snsqkd.files.errors import InputError
from snsqkd.files.tables import Row, plain_name

from .log import Log
from .words import UNIT, Kind, unit_suffix

_UNIT_WORD = re.compile(rf"(?<![^\W_])(?:{UNIT.pattern})(?![^\W_])")
_STATEMENT = re.compile(r"unit[sée]*(?![a-z])|einheit", re.IGNORECASE)
_OF_SOMETHING_ELSE = re.compile(
    r"(?<![a-z])(x|(horiz|time|temp|wavel|freq|att|offset|ref|gain|range|trig)[a-z]*)[\W_]*$", re.IGNORECASE
)
# A title such as "Power in dBm" tells the unit, and a setting such as "Range: 10 dBm" does not.
_IN_DBM = re.compile(r"(?<![^\W_])dBm(?![^\W_])(?!\W*\d)", re.IGNORECASE)
_NOT_IN_DBM = re.compile(r"(?<![\w.])[\d.]+\W*dBm|unit", re.IGNORECASE)
_DECIBELS = re.compile(r"db[mw]?", re.IGNORECASE)


def _unit_column(log: Log, power: int) -> int | None:
    """The column of units that belongs to a column of numbers: the next one, or else one that is named so."""
    named = [k for k, name in enumerate(log.names) if _STATEMENT.search(name)]
    for k in [power + 1, *named[: len(named) == 1 and log.columns[named[0] - 1].kind != Kind.NUMBER]]:
        if k < len(log.columns) and log.columns[k].kind == Kind.TEXT:
            first = log.columns[k].text(int(log.columns[k].kinds.argmax()))
            if UNIT.fullmatch(first) and (k in named or first not in "AJ"):
                return k
    return None


def unit_in_cells(log: Log, position: int) -> str:
    """The unit that stands with a column's first number, in its cell or in a column of units."""
    first = int(np.argmax(log.columns[position].kinds == Kind.NUMBER))
    beside = _unit_column(log, position)
    return unit_suffix(log.columns[position].text(first)) or ("" if beside is None else log.columns[beside].text(first))


def stated_unit(log: Log, power: int, *, is_given: bool) -> str:
    """The unit as the log writes it, or nothing. Unless the user gives one, statements that disagree are refused."""
    if (beside := _unit_column(log, power)) is not None:
        column = log.columns[beside]
        if (changes := np.flatnonzero(column.cells != column.cells[0])).size:  # a meter has changed its range
            raise InputError(
                f"{log.place(changes[0])}: the unit is {column.text(changes[0])!r}, and before it was "
                f"{column.text(0)!r}. Convert the readings to one unit."
            )
    if own := unit_in_cells(log, power) or _unit_in_name(log.names[power]):
        return own
    statements = _statements(log, power)
    units = list(dict.fromkeys(unit for _, unit in statements))
    is_changed = any(line > log.grid.lines[0] for line, _ in statements)
    if len(units) > 1 and (is_changed or (not is_given and any(re.match("(?i)db|%|per", unit) for unit in units))):
        remedy = "Convert the readings to one unit" if is_changed else 'Set unit = "dBm" or "linear"'
        raise InputError(f"{log.path} states the units {units} for {log.title(power)}. {remedy}.")
    return units[0] if len(units) == 1 else ""


def _unit_in_name(name: str) -> str:
    """In brackets, or as a word. A lone A or J is a channel's letter."""
    if re.search(r"(?<![^\W_])d[ _]?b[ _]?m(?![^\W_])", name, re.IGNORECASE):
        return "dBm"
    if found := re.search(r"dBm|(?i:(?<![^\W_])db[mw]?(?![^\W_]))|%", name):
        return found[0]
    bracketed = [text for text in re.findall(r"[(\[]\s*(.*?)\s*[)\]]", name) if UNIT.fullmatch(text)]
    words = [word for word in re.split(r"[\s_/]", name)[::-1] if UNIT.fullmatch(word) and word not in "AJ"]
    return next(iter(bracketed + words), "")


def _statements(log: Log, power: int) -> list[tuple[int, str]]:
    """The line and unit of each note that gives one, leaving out those that follow another column's name."""
    names = {k: plain_name(name) for k, name in enumerate(log.names) if len(plain_name(name)) > 2}
    channels = {k: name for k, name in names.items() if log.columns[k].kind == Kind.NUMBER and (k or k == power)}
    found: list[tuple[int | None, int, str]] = []
    subject, mentions = None, []
    for earlier, row in pairwise([Row(0, []), *log.notes]):
        text = " ".join(row.cells)
        named = [k for k, name in channels.items() if plain_name(text).startswith(name)]
        subject = named[0] if len(named) == 1 else subject
        # Settings can be a table of their own, with "Unit" in one line and its value in the next.
        under = [row.cell(k) for k, cell in enumerate(earlier.cells) if len(earlier.cells) > 1 and _statement(cell)]
        found += [(subject, row.line, cell) for cell in under if UNIT.fullmatch(cell)]
        if statement := _statement(text):
            if cell := _own_cell(row, power, log):
                found += [(power, row.line, cell)] * bool(UNIT.fullmatch(cell))
            else:
                found += [(subject, row.line, unit) for unit in _units_in(text[statement.end() :])]
        elif _IN_DBM.search(text) and not _NOT_IN_DBM.search(text):
            mentions.append((row.line, "dBm"))
    own = [(line, unit) for about, line, unit in found if about == power]
    return own or [(line, unit) for about, line, unit in found if about is None] or mentions


def _statement(text: str) -> re.Match[str] | None:
    """The word "unit", unless it is that of the time or of a setting."""
    return next((s for s in _STATEMENT.finditer(text) if not _OF_SOMETHING_ELSE.search(text[: s.start()])), None)


def _own_cell(row: Row, power: int, log: Log) -> str:
    """The power's cell in a line that has a unit for each of several columns."""
    is_aligned = row.line and sum(bool(cell) for cell in row.cells[1:]) > 1 and len(row.cells) <= len(log.columns)
    return row.cell(power) if is_aligned and power and _STATEMENT.search(row.cells[0]) else ""


def _units_in(text: str) -> list[str]:
    """Those that follow no number: in "Units: W, range 10 dBm" there is one."""
    return [
        found[0] for found in _UNIT_WORD.finditer(text) if not re.search(r"(?<![\w.])[\d.]+ ?$", text[: found.start()])
    ]


def scale_of(unit: str, log: Log, power: int) -> str:
    """The value of the key `unit` that a written unit stands for."""
    if _DECIBELS.fullmatch(unit):
        return "dBm"
    if re.match("(?i)db|%|per", unit) or re.search("(?i)deviation|drift", log.names[power]):
        raise InputError(
            f"{log.title(power)} of {log.path}{f', in {unit},' if unit else ''} may hold powers or their deviations. "
            'Set unit = "linear" for powers, "relative" for deviations such as 0.02, or "percent".'
        )
    return "linear"
