"""A power monitor's log, read into the samples of a `trace` pattern."""

import re
from collections import Counter
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError, require_choice
from .fields import finite, option
from .limits import MAX_SAMPLES
from .numerals import decimal_mark, is_ambiguous, is_numeral, to_number
from .patterns import Array
from .tables import Row, parse_table, plain_name
from .text import read_text

_FILE_KEYS = ("file", "column", "time_column", "unit", "reference", "decimal")
_CLOCK = re.compile(r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?", re.IGNORECASE)
_TIME_NAME = re.compile(r"time|elapsed|second|^\W*(t|s|ms|zeit|temps|window)(\b|_)", re.IGNORECASE)
_POWER_NAME = re.compile(r"power|intensity|value|drift|reading|signal|leistung|dbm|(\b|_)\w?w\b", re.IGNORECASE)
_INDEX_NAME = re.compile(r"^\W*(index|samples?|no|nr|n|id|row|unnamed.*)?\W*$", re.IGNORECASE)


def with_traces_read(data: Mapping[str, Any], folder: Path) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Settings in which each trace's `file` is replaced by its samples, and the problems met on the way."""
    problems = []

    def read(key: str, entry: Any) -> Any:
        if not (isinstance(entry, dict) and entry.get("pattern") == "trace" and "file" in entry):
            return entry
        rest = {name: value for name, value in entry.items() if name not in _FILE_KEYS}
        try:
            if "values" in entry or "times" in entry:
                raise InputError("it has both a file and values or times. Keep one of the two.")
            options = {name: entry[name] for name in _FILE_KEYS[1:] if name in entry}
            return read_trace(folder / str(entry["file"]).replace("\\", "/"), **options) | rest
        except InputError as error:
            problems.append(f"{key}: {error}")
            return rest | {"values": [0.0]}

    result = dict(data)
    for section, settings in data.items():
        if isinstance(settings, dict):
            result[section] = dict(settings)
            for name, entries in settings.items():
                if isinstance(entries, list | tuple):
                    result[section][name] = [read(f"{section}.{name}.{k}", e) for k, e in enumerate(entries)]
    return result, tuple(problems)


def read_trace(
    path: Path,
    *,
    column: str | int | None = None,
    time_column: str | int | bool | None = None,
    unit: str | None = None,
    reference: float | None = None,
    decimal: str | None = None,
) -> dict[str, Any]:
    """The `values`, `times` and `origin` of a trace, from a table of readings."""
    require_choice("unit", unit or "linear", ("linear", "dBm", "relative"))
    require_choice("decimal", decimal or ".", (".", ","))
    names, body = _sections(path, decimal)
    kinds = [_kind(body[0].cell(k)) for k in range(len(names))]
    time = _time_column(time_column, names, kinds, path)
    power = _power_column(column, names, kinds, time, path)
    unit = unit or ("dBm" if re.search(r"(\b|_)dbm?\b", " ".join([names[power], *body[0].cells]), re.I) else None)
    readings = _numbers(body, power, decimal, path, scale_matters=reference is not None)
    trace = {"values": _relative(readings, unit or "linear", reference, path), "origin": path.name}
    if time is not None and len(body) > 1:
        is_clock = kinds[time] == "clock"
        times = _clock_times(body, time, path) if is_clock else _numbers(body, time, decimal, path)
        trace["times"] = _rising(times, body, path)
    return trace


def _kind(cell: str) -> str:
    return "" if not cell else "number" if is_numeral(cell) else "clock" if _CLOCK.search(cell) else "text"


def _sections(path: Path, decimal: str | None) -> tuple[list[str], list[Row]]:
    """Each column's heading, and the rows of readings. Titles, instrument settings and remarks are dropped."""
    content = read_text(path).content
    if max(len(re.findall(r"\d[^\n]*\n", content)) - 1000, 0) > MAX_SAMPLES:
        raise InputError(f"{path} has more than {MAX_SAMPLES:,} readings, which is the limit. Resample it.")
    rows, separator = parse_table(content, path)

    def layout(row: Row) -> tuple[int, ...]:
        return tuple(k for k, cell in enumerate(row.cells) if _kind(cell) in ("number", "clock"))

    layouts = Counter(layout(row) for row in reversed(rows[-200:]) if any(map(is_numeral, row.cells)))
    if not layouts:
        raise InputError(f"{path} has no readings. It needs a column of numbers, without units in the cells.")
    usual = layouts.most_common(1)[0][0]
    first = next(k for k, row in enumerate(rows) if layout(row) == usual)
    # A setting such as "Wavelength,1550" can look like a reading. It cannot when a heading follows it.
    for k, row in enumerate(rows[first : min(first + 100, len(rows) - 1)], start=first):
        if not layout(row) and any(_POWER_NAME.search(cell) for cell in row.cells) and row.cells[0][:1] != "#":
            first = k + 1 if not is_numeral(rows[first].cells[0]) else first
    while first and set(layout(rows[first - 1])) & set(usual) and _kind(rows[first - 1].cell(usual[0])) != "text":
        first -= 1  # a damaged first reading is a reading, to be refused, and not a title
    last = max(k for k in range(len(rows))[-200:] if layout(rows[k]))
    headings = [row for row in rows[max(first - 2, 0) : first] if not layout(row)]
    if len(headings) == 2 and len(headings[0].cells) != len(headings[1].cells):
        del headings[0]  # a title, and not names above units
    body = [row for row in rows[first : last + 1] if not row.cells[0].startswith("#")]
    body = [row for row in body if not headings or row.cells != headings[-1].cells]
    if not body:
        raise InputError(f"{path} has no readings below its heading. Add a column of numbers.")
    if separator == ",":
        body = _with_split_numbers_joined(body, headings, decimal, path)
    if separator == " ":
        headings = [Row(r.line, re.findall(r"[^\s#]+(?: [(\[]\S+)?", " ".join(r.cells))) for r in headings]
    width = max(len(row.cells) for row in body[:200])
    return [" ".join(row.cell(k) for row in headings).strip("# ") for k in range(width)], body


def _with_split_numbers_joined(body: list[Row], headings: list[Row], decimal: str | None, path: Path) -> list[Row]:
    """Undo the split of a lone column at its decimal commas, and refuse a split that cannot be undone."""
    width = len(headings[-1].cells) if headings else 0
    split = any(len(row.cells) == 2 for row in body) and all(
        re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", ",".join(row.cells)) for row in body
    )
    if split and decimal != ".":
        if decimal == "," or (width == 1 and _POWER_NAME.search(headings[-1].cells[0])):
            return [Row(row.line, [",".join(row.cells)]) for row in body]
        if width < 2:
            raise InputError(
                f"{path}, line {body[0].line}: {','.join(body[0].cells)} is ambiguous: two columns, or one "
                'number with a decimal comma. Add a heading for each column, or set decimal = "," or ".".'
            )
    expected = width if width > 1 else Counter(len(row.cells) for row in body).most_common(1)[0][0]
    for row in body:
        if len(row.cells) > expected and any(cell[:1].isdigit() for cell in row.cells[expected:]):
            raise InputError(
                f"{path}, line {row.line}: it has {len(row.cells)} cells for {expected} columns, so a comma "
                "may be inside a number. Use decimal points, or separate the columns with semicolons."
            )
    return body


def _named_column(key: str, wanted: object, names: list[str], path: Path) -> int:
    if isinstance(wanted, int) and 1 <= wanted <= len(names):
        return wanted - 1
    plain = [plain_name(name) for name in names]
    if isinstance(wanted, str):
        exact = [k for k, name in enumerate(plain) if name == plain_name(wanted)]
        found = exact or [k for k, name in enumerate(plain) if name.startswith(plain_name(wanted))]
        if len(found) == 1:
            return found[0]
    raise InputError(f"{key} is {wanted!r}, but the columns of {path} are {names}. Give a name, or a number from 1.")


def _time_column(wanted: object, names: list[str], kinds: list[str], path: Path) -> int | None:
    if wanted is False:
        return None
    if wanted is not None:
        return _named_column("time_column", wanted, names, path)
    numeric = [k for k, kind in enumerate(kinds) if kind == "number"]
    named = [k for k in numeric if _TIME_NAME.search(names[k])] if len(numeric) > 1 else []
    clocks = [k for k, kind in enumerate(kinds) if kind == "clock"]
    unnamed = numeric[:1] if len(numeric) == 2 and not any(names[k] for k in numeric[1:]) else []
    return next(iter(named + clocks + unnamed), None)


def _power_column(wanted: object, names: list[str], kinds: list[str], time: int | None, path: Path) -> int:
    if wanted is not None:
        return _named_column("column", wanted, names, path)
    numeric = [k for k, kind in enumerate(kinds) if kind == "number" and k != time]
    named = [k for k, name in enumerate(names) if k != time and _POWER_NAME.search(name)]
    measured = [k for k in numeric if not _INDEX_NAME.match(names[k])]
    for candidates in ([k for k in named if k in numeric] or named, numeric, measured):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(f"it is not clear which column of {path} holds the power: {names}. Name it with column = ...")


def _numbers(body: list[Row], column: int, decimal: str | None, path: Path, scale_matters: bool = False) -> Array:
    cells = [row.cell(column) for row in body]
    mark = decimal or decimal_mark(filter(is_numeral, cells))
    if mark is None and not scale_matters and len({cell[-4:-3] for cell in cells}) == 1:
        mark = cells[0][-4] if all(map(is_ambiguous, cells)) else None  # either reading gives the same ratios
    mark = mark or decimal_mark(cell for row in body for cell in row.cells if is_numeral(cell) and cell.count(".") < 2)
    numbers = np.empty(len(body))
    for k, cell in enumerate(cells):
        try:
            numbers[k] = finite(to_number(cell, mark))
        except ValueError as error:
            hint = ' Or set decimal = "," or ".".' if is_ambiguous(cell) else " Or delete the line."
            raise InputError(f"{path}, line {body[k].line}: column {column + 1} {error}{hint}") from None
    return numbers


def _clock_times(body: list[Row], column: int, path: Path) -> Array:
    """Seconds from time stamps. Only an ISO date is read; with any other, midnight is found from the clock."""
    seconds, days = np.empty(len(body)), np.zeros(len(body))
    for k, row in enumerate(body):
        clock, day = _CLOCK.search(row.cell(column)), re.search(r"\d{4}-\d\d-\d\d", " ".join(row.cells))
        try:
            days[k] = date.fromisoformat(day[0]).toordinal() if day else 0
        except ValueError:
            clock = None
        if clock is None:
            raise InputError(f"{path}, line {row.line}: {row.cell(column)!r} is not a time. Correct the line.")
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        seconds[k] = 3600 * hour + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
    if not days.all():
        days = np.append(0.0, np.cumsum(np.diff(seconds) < -43200))
    return np.asarray(seconds + 86400 * (days - days[0]))


def _rising(times: Array, body: list[Row], path: Path) -> Array:
    if (stalls := np.flatnonzero(np.diff(times) <= 0)).size:
        raise InputError(
            f"{path}, line {body[stalls[0] + 1].line}: the time does not rise from the line before. "
            "Sort the readings, or set time_column = false to space them evenly."
        )
    return np.asarray(times - times[0])


def _relative(readings: Array, unit: str, reference: float | None, path: Path) -> Array:
    """Deviations from the reference power, which is the mean unless it is given."""
    if unit == "relative":
        return readings
    levels = np.append(readings, [] if reference is None else [option("reference", reference, finite)])
    if unit == "dBm":
        levels = 10 ** ((levels - levels.max()) / 10)
    nominal = levels.mean() if reference is None else levels[-1]
    if levels.min() < 0 or nominal < 1e-200 * levels.max() or nominal == 0:
        raise InputError(
            f"{path} or its reference has the value {levels.min():g}, but a power is positive. "
            'Set unit = "dBm", or unit = "relative" for deviations such as -0.02.'
        )
    return np.asarray(levels[: len(readings)] / nominal - 1)
