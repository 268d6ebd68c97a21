"""A power monitor's log, read into the samples of a `trace` pattern."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.files.errors import InputError, require_choice
from snsqkd.files.fields import finite, option
from snsqkd.files.numerals import decimal_mark, is_ambiguous, is_numeral, to_number
from snsqkd.files.tables import Row

from .clock_times import clock_times
from .layout import WITH_UNIT, power_column, sections, time_column_of

_FILE_KEYS = ("file", "column", "time_column", "unit", "reference", "decimal")


def _each_file_trace(data: Mapping[str, Any], change: Callable[[str, dict[str, Any]], Any]) -> dict[str, Any]:
    """A copy of the settings, with `change(key, pattern)` in place of each trace that names a file."""
    result = {section: dict(keys) if isinstance(keys, dict) else keys for section, keys in data.items()}
    for section, keys in result.items():
        for name, entries in keys.items() if isinstance(keys, dict) else ():
            if isinstance(entries, list | tuple):
                keys[name] = [
                    change(f"{section}.{name}.{k}", e) if _names_a_file(e) else e for k, e in enumerate(entries)
                ]
    return result


def _names_a_file(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("pattern") == "trace" and "file" in entry


def with_traces_in(data: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Settings whose trace files are looked for in the folder of the scenario that names them."""
    return _each_file_trace(data, lambda _, entry: entry | {"file": folder / str(entry["file"]).replace("\\", "/")})


def with_traces_read(data: Mapping[str, Any]) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Settings in which each trace's `file` is replaced by its samples, and the problems met on the way."""
    problems = []

    def read(key: str, entry: dict[str, Any]) -> Any:
        rest = {name: value for name, value in entry.items() if name not in _FILE_KEYS}
        try:
            if "values" in entry or "times" in entry:
                raise InputError("it has both a file and values or times. Keep one of the two.")
            options = {name: entry[name] for name in _FILE_KEYS[1:] if name in entry}
            return read_trace(Path(str(entry["file"])), **options) | rest
        except InputError as error:
            problems.append(f"{key}: {error}")
            return rest | {"values": [0.0]}

    return _each_file_trace(data, read), tuple(problems)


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
    require_choice("unit", unit or "linear", ("linear", "dBm", "relative", "percent"))
    require_choice("decimal", decimal or ".", (".", ","))
    names, kinds, body = sections(path, decimal)
    time = time_column_of(time_column, names, kinds, path)
    power = power_column(column, names, kinds, time, path)
    unit = unit or ("dBm" if re.search(r"(\b|_)dbm?\b", " ".join([names[power], *body[0].cells]), re.I) else None)
    if unit is None and re.search(r"%|deviation|drift", names[power] + body[0].cell(power), re.IGNORECASE):
        raise InputError(
            f"the column {names[power]!r} of {path} may hold powers or their deviations. "
            'Set unit = "linear" for powers, "relative" for deviations such as 0.02, or "percent".'
        )
    _require_one_unit(body, power + 1, path)
    readings = _numbers(body, power, decimal, path, scale_matters=reference is not None)
    trace = {"values": _relative(readings, unit or "linear", reference, path), "origin": path.name}
    if time is not None and len(body) > 1:
        is_clock = kinds[time] == "clock"
        times = clock_times(body, time, path) if is_clock else _numbers(body, time, decimal, path)
        trace["times"] = _rising(times, body, path)
    return trace


def _require_one_unit(body: list[Row], column: int, path: Path) -> None:
    """A meter that changes its range writes a different unit beside some readings."""
    unit = body[0].cell(column)
    for row in body if re.fullmatch(r"\w?W|dBm", unit) else ():
        if row.cell(column) != unit:
            raise InputError(
                f"{path}, line {row.line}: the unit is {row.cell(column)!r}, and before it was {unit!r}. "
                "Convert the readings to one unit."
            )


def _numbers(body: list[Row], column: int, decimal: str | None, path: Path, scale_matters: bool = False) -> Array:
    cells = [row.cell(column) for row in body]
    unit = WITH_UNIT.fullmatch(cells[0])
    if unit and not is_numeral(cells[0]):  # a cell with any other unit is refused below
        cells = [cell.removesuffix(unit[1]).strip() for cell in cells]
    mark = decimal or decimal_mark(filter(is_numeral, cells))
    if mark is None and not scale_matters and len({cell[-4:-3] for cell in cells}) == 1:
        mark = cells[0][-4] if all(map(is_ambiguous, cells)) else None  # either reading gives the same ratios
    mark = mark or decimal_mark(cell for row in body for cell in row.cells if is_numeral(cell) and cell.count(".") < 2)
    numbers = np.empty(len(body))
    for k, cell in enumerate(cells):
        try:
            numbers[k] = finite(to_number(cell, mark))
        except ValueError as error:
            mixed = " All readings need the same unit." if WITH_UNIT.fullmatch(cell) and not is_numeral(cell) else ""
            hint = ' Or set decimal = "," or ".".' if is_ambiguous(cell) else mixed or " Or delete the line."
            raise InputError(f"{path}, line {body[k].line}: column {column + 1} {error}{hint}") from None
    return numbers


def _rising(times: Array, body: list[Row], path: Path) -> Array:
    if (stalls := np.flatnonzero(np.diff(times) <= 0)).size:
        raise InputError(
            f"{path}, line {body[stalls[0] + 1].line}: the time does not rise from the line before. "
            "Sort the readings, or set time_column = false to space them evenly."
        )
    return np.asarray(times - times[0])


def _relative(readings: Array, unit: str, reference: float | None, path: Path) -> Array:
    """Deviations from the reference power, which is the mean unless it is given."""
    if unit in ("relative", "percent"):
        return readings / (100 if unit == "percent" else 1)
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
