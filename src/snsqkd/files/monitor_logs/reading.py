"""A monitor's log, read into the samples of a trace."""

import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, require_choice
from ..fields import finite, option
from ..tables.cells import Column
from ..tables.cut_lines import cut_column
from ..tables.layout import read_table
from ..tables.table import Known, TextTable
from ..text import read_text
from . import roles
from .damage import require_undamaged
from .summary import OtherLines, Summary
from .times import require_no_unread_date, times_of
from .units import RADIANS, Quantity, scale_of, stated_unit

_log = logging.getLogger(__name__)
_ANY_SIZE = ("linear", "mrad")  # readings in any other unit are below 1000
_LEVELS = ("linear", "dBm", "loss", "relative", "percent")


def read_trace(
    path: Path,
    quantity: Quantity = "power",
    *,
    column: str | int | None = None,
    time_column: str | int | bool | None = None,
    unit: str | None = None,
    reference: float | None = None,
    decimal: str | None = None,
    long_gaps: bool = False,
) -> dict[str, Any]:
    """The `values`, `times`, `origin` and `summary` of a trace. The keywords are in docs/reference/monitor-logs.md.

    The values are what `quantity` asks for: a power's relative deviation, a loss that is added in dB, or radians.
    """
    require_choice("unit", unit or "relative", (*RADIANS, "relative") if quantity == "phase" else _LEVELS)
    require_choice("decimal", decimal or ".", (".", ","))
    if not isinstance(long_gaps, bool):
        raise InputError(f"long_gaps is {long_gaps!r}, but it must be true or false, without quotes.")
    reference = None if reference is None else option("reference", reference, finite)
    log, position, time, channel = _chosen(_table(path, decimal), quantity, column, time_column)
    written = stated_unit(log, position, is_given=unit is not None)
    scale = unit or scale_of(log, position, written, quantity)
    known: Known = "ratios" if scale == "linear" and reference is None else None if scale in _ANY_SIZE else "small"
    readings, in_db = log.numbers(position, known), scale in ("dBm", "loss")
    require_undamaged(readings, log, position, in_db=in_db)
    if column is None and (in_db or scale == "linear"):
        roles.require_unlike_time(log, position, readings, has_time=time is not None, in_db=in_db)
    values = _values(readings, scale, quantity, reference, log)
    times = None if time is None or len(readings) == 1 else times_of(log, time, long_gaps=long_gaps)
    if time_column is None and (times.lacks_dates if times else position > 1):
        require_no_unread_date(log, min(times.columns) if times else position)
    summary = Summary(
        column=log.title(position),
        channel=channel,
        unit=written or None,
        read_as=scale,
        readings=len(readings),
        lowest=readings.min(),
        highest=readings.max(),
        reference=reference,
        time_column=", ".join(map(log.title, times.columns)) if times else None,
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


def _table(path: Path, decimal: str | None) -> TextTable:
    def is_name(cell: str) -> bool:
        return roles.names_a_reading(cell) or roles.names_a_time(cell)

    content = read_text(path).content
    log = read_table(content, path, is_name)
    if not len(log):
        raise InputError(f"{path} has no readings. It needs a column of numbers, each alone in its cell.")
    log.require_aligned()
    if log.separator == "," and decimal != "." and _is_one_split_column(log, decimal):
        log = read_table(content, path, is_name, separator=";")
    elif log.separator == ",":
        usual_width = np.median([len(row.cells) for row in log.grid[:200]])
        log.require_width(log.named if log.named > 1 else int(usual_width))
    return replace(log, decimal=decimal)


def _is_one_split_column(log: TextTable, decimal: str | None) -> bool:
    """Whether the commas are the decimal marks of a lone column. Refuses when nothing tells."""
    halves = zip((r"[-+]?\d+", r"(\d+([eE][-+]?\d+)?)?"), log.sample, strict=False)
    if len(log.names) != 2 or not all(re.fullmatch(form, shape) for form, half in halves for shape in half.shapes):
        return False
    above = [row.cells[0] for row in log.notes if row.line < log.grid.lines[0] and len(row.cells) == 1]
    if decimal == "," or (log.named < 2 and any(map(roles.names_a_reading, [*log.names, *above[-1:]]))):
        return True
    if not log.named:
        raise InputError(
            f"{log.place(0)}: {','.join(log.grid.row(0).cells)} is ambiguous: two columns, or one number with a "
            'decimal comma. Add a heading for each column, or set decimal = "," or ".".'
        )
    return False


def _chosen(
    log: TextTable, quantity: Quantity, column: object, time_column: object
) -> tuple[TextTable, int, int | None, str | None]:
    """The rows of the wanted readings, their column, the time's if there is one, and their label if rows have one."""
    cut = cut_column(log)
    whole = log if cut is None else log[:-1]
    given = None if time_column is None or time_column is False else whole.chosen("time_column", time_column)
    labels, label = roles.chosen_channel(whole, column) or (None, b"")
    if labels is not None:
        whole, column = whole[whole.column(labels).array == label], None
        if cut is None and log.column(labels).array[-1] == label:  # another channel may write its numbers otherwise
            cut = cut_column(whole)
    position = (
        roles.reading_column(whole, quantity, {given, labels}) if column is None else whole.chosen("column", column)
    )
    time = roles.time_column_of(whole, position) if time_column is None else given
    if cut is not None and max(position, time or 0, labels or 0) >= cut:
        log = log.without(np.arange(len(log)) == len(log) - 1, "cut")
    others = roles.rows_of_other_channels(log, position, time) if labels is None else log.column(labels).array != label
    return log.without(others, "other_channels") if others.any() else log, position, time, label.decode() or None


def _values(readings: Column, scale: str, quantity: Quantity, reference: float | None, log: TextTable) -> Column:
    """The readings as the key means them. A power or a loss is measured from the reference, or else from its mean."""
    if scale == "relative":
        return readings
    if scale in RADIANS:
        phases = (readings - (reference or 0)) * RADIANS[scale]
        if np.ptp(phases) <= 2 * np.pi and np.abs(np.diff(phases)).max(initial=0) > 1.5 * np.pi:
            _log.info(f"The phase in {log.path} jumps by whole turns. They are taken out, which changes no reading.")
            return np.unwrap(phases, discont=1.5 * np.pi)
        return phases
    if scale == "percent" and quantity == "power":
        return readings / 100
    levels = np.append(readings, [] if reference is None else [reference])
    if scale == "percent":
        levels, reference = np.append(100 + readings, 100), 100
    if scale in ("dBm", "loss"):
        decibels = -levels if scale == "loss" else levels
        levels = 10 ** ((decibels - decibels.max()) / 10)
    nominal = levels.mean() if reference is None else levels[-1]
    if levels.min() < 0 or nominal <= 1e-200 * levels.max() or (quantity == "loss" and not levels.all()):
        k = int(levels.argmin())
        raise InputError(
            f"{log.place(k) if k < len(readings) else 'the reference'} has the value {levels[k]:g}, but a power is "
            'positive. Set unit = "dBm", or unit = "relative" for deviations such as -0.02.'
        )
    if quantity == "power":
        return levels[: len(readings)] / nominal - 1
    losses = -decibels if scale in ("dBm", "loss") else -10 * np.log10(levels)
    return losses[: len(readings)] - (losses.mean() if reference is None else losses[-1])
