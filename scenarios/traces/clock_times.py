"""Seconds from the time stamps of a log."""

import re
from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.files.errors import InputError
from snsqkd.files.tables import Row

from .layout import CLOCK

_DATE = re.compile(r"(?<![\d.,:])(\d{4}|\d\d?)([-./])(\d\d?)\2(\d{4}|\d\d?)(?!\d)")
_DAY = 86400


def clock_times(body: list[Row], column: int, path: Path) -> Array:
    """A date may stand anywhere in its row. Without dates, a clock that jumps back half a day has passed midnight."""
    seconds = np.empty(len(body))
    for k, row in enumerate(body):
        if (clock := CLOCK.search(row.cell(column))) is None:
            raise InputError(f"{path}, line {row.line}: {row.cell(column)!r} is not a time. Correct the line.")
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        seconds[k] = 3600 * hour + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
    dates = [found for row in body if (found := _DATE.search(" ".join(row.cells)))]
    if len(dates) < len(body):
        return np.asarray(seconds + _DAY * np.append(0, np.cumsum(np.diff(seconds) < -_DAY / 2)))
    return np.asarray(seconds + _DAY * _days(dates, path))


def _days(dates: list[re.Match[str]], path: Path) -> Array:
    """Days since the first. Of day-month and month-day, the order that is valid, or else the one without a gap."""
    readings: dict[bytes, Array] = {}
    for year, month, day in ((1, 3, 4),) if len(dates[0][1]) == 4 else ((4, 3, 1), (4, 1, 3)):
        with suppress(ValueError):
            days = np.array([date(2000 + int(d[year]) % 100, int(d[month]), int(d[day])).toordinal() for d in dates])
            readings[(days - days[0]).tobytes()] = (days - days[0]).astype(float)
    unbroken = [days for days in readings.values() if np.abs(np.diff(days)).max() <= 1]
    if len(candidates := unbroken or list(readings.values())) != 1:
        raise InputError(
            f"{path}: the dates {dates[0][0]} to {dates[-1][0]} are {'ambiguous' if readings else 'not all valid'}. "
            "Write them as year-month-day, or set time_column = false to space the readings evenly."
        )
    return candidates[0]
