"""A power monitor's log, read into the samples of a `trace` pattern."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.files.errors import InputError, require_choice
from snsqkd.files.fields import finite, option
from snsqkd.files.text import expanded

from .clock_times import times_of
from .damage import require_undamaged
from .layout import read_log
from .log import Log
from .roles import chosen_columns, require_unlike_time
from .summary import OtherLines, Summary
from .units import scale_of, stated_unit

_log = logging.getLogger(__name__)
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
    return _each_file_trace(data, lambda _, e: e | {"file": folder / expanded(str(e["file"]).replace("\\", "/"))})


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
    """The `values`, `times`, `origin` and `summary` of a trace, from a table of readings."""
    require_choice("unit", unit or "linear", ("linear", "dBm", "relative", "percent"))
    require_choice("decimal", decimal or ".", (".", ","))
    log, power, time = chosen_columns(read_log(path, decimal), column, time_column)
    written = stated_unit(log, power, is_given=unit is not None)
    scale = unit or scale_of(written, log, power)
    readings = log.numbers(power, scale_matters=reference is not None or scale != "linear")
    require_undamaged(readings, log, power, in_dbm=scale == "dBm")
    if column is None and scale in ("linear", "dBm"):
        require_unlike_time(readings, log, power, has_time=time is not None, in_dbm=scale == "dBm")
    values = _relative(readings, scale, reference, log)
    times = None if time is None or len(readings) == 1 else times_of(log, time)
    summary = Summary(
        column=log.title(power),
        channel=log.channel,
        unit=written or None,
        read_as=scale,
        readings=len(readings),
        lowest=readings.min(),
        highest=readings.max(),
        time_column=times.source if times else None,
        time_span=times.elapsed[-1] if times else None,
        time_unit=times.unit if times else None,
        first_line=int(log.grid.lines[0]),
        last_line=int(log.grid.lines[-1]),
        other_lines=OtherLines(**log.other_lines),
    )
    _log.info(f"Read the trace {summary.text(path.name)}")
    if summary.other_lines.cut:
        _log.warning(f"The last line of {path} seems to be cut short, and is left out. If it is whole, add a line end.")
    return {"values": values, "origin": path.name, "summary": summary} | ({"times": times.elapsed} if times else {})


def _relative(readings: Array, scale: str, reference: float | None, log: Log) -> Array:
    """Deviations from the reference power, which is the mean unless it is given."""
    if scale in ("relative", "percent"):
        return readings / (100 if scale == "percent" else 1)
    levels = np.append(readings, [] if reference is None else [option("reference", reference, finite)])
    if scale == "dBm":
        levels = 10 ** ((levels - levels.max()) / 10)
    nominal = levels.mean() if reference is None else levels[-1]
    if levels.min() < 0 or nominal < 1e-200 * levels.max() or nominal == 0:
        k = int(levels.argmin())
        raise InputError(
            f"{log.place(k) if k < len(readings) else 'the reference'} has the value {levels[k]:g}, but a power is "
            'positive. Set unit = "dBm", or unit = "relative" for deviations such as -0.02.'
        )
    return np.asarray(levels[: len(readings)] / nominal - 1)
