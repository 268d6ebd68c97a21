"""A power monitor's log, read into the samples of a `trace` pattern."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from snsqkd.files.errors import InputError, require_choice
from snsqkd.files.fields import finite, option
from snsqkd.files.grid import Array

from .clock_times import times_of
from .damage import require_undamaged
from .layout import read_log
from .log import Log
from .roles import chosen_columns, require_unlike_time
from .summary import OtherLines, Summary
from .units import scale_of, stated_unit

_log = logging.getLogger(__name__)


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
