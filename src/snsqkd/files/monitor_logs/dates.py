"""The days in a log's time stamps, in any order of year, month and day."""

import re
from typing import NamedTuple

import numpy as np

from snsqkd.files.errors import InputError
from snsqkd.files.grid import Array, Column, characters

from .log import Log, LogColumn
from .words import DATES, MONTHS, Kind

DAY = 86400


class Dates(NamedTuple):
    """The three numbers of each date. Where their order is not known, `is_ordered` is False."""

    parts: Column
    is_ordered: bool
    column: int


def is_packed_date(column: LogColumn) -> bool:
    """Whether a column holds dates written as 20250127."""
    if not all(re.fullmatch(r"\d{8}|", shape) for shape in column.shapes.distinct) or not len(column.sample):
        return False
    parts = unpacked(column.sample)
    return bool((np.abs(parts[0] - 2030) < 60).all()) and day_numbers(parts) is not None


def date_column(log: Log) -> int | None:
    return next((k for k, c in enumerate(log.columns) if c.kind == Kind.DATE or is_packed_date(c)), None)


def unpacked(values: Array) -> Column:
    """20250127 as 2025, 1 and 27, or 101500 as 10, 15 and 0."""
    whole = values.astype(np.int64)
    return np.stack([whole // 10_000, whole // 100 % 100, whole % 100])


def digits(letters: Column, found: re.Match[str], group: int | str) -> Column:
    """For the cells of one shape, the number that stands where the shape has this group."""
    value = np.zeros(len(letters), np.int64)
    for place in range(*found.span(group))[:15]:
        value = value * 10 + (letters[:, place] - ord("0"))
    return value


def byte_for_byte(shape: str) -> str:
    """With one character for each byte, so that a match's positions are those in the cell."""
    return re.sub(r"[^\x00-\x7f]", lambda found: " " * len(found[0].encode()), shape)


def dates_in(log: Log, position: int | None) -> Dates | None:
    """The dates in a column, if every cell has one."""
    if position is None:
        return None
    column = log.columns[position]
    if is_packed_date(column):
        return Dates(unpacked(log.numbers(position)), True, position)
    parts, is_ordered = np.zeros((3, len(column.cells)), np.int64), True
    for shape, rows in column.shapes.groups():
        if not (found := next(filter(None, (date.search(byte_for_byte(shape)) for date in DATES)), None)):
            return None
        letters, groups = characters(column.cells[rows]), found.groupdict()
        for k, group in enumerate("abc" if "a" in groups else ("year", "month", "day")):
            parts[k, rows] = (
                digits(letters, found, group) if group in groups else MONTHS.index(found["name"][:3].lower()) + 1
            )
        is_ordered &= "a" not in groups or len(found["a"]) == 4
    return Dates(parts, is_ordered, position)


def with_days(seconds: Array, dates: Dates | None, cycle: int, log: Log) -> Array:
    """Without dates, a clock that jumps back half its cycle has gone round."""
    if dates is None:
        return np.asarray(seconds + cycle * np.append(0, np.cumsum(np.diff(seconds) < -cycle / 2)))
    changes = np.flatnonzero(np.append(True, np.diff(dates.parts).any(axis=0)))
    days = _days(dates._replace(parts=dates.parts[:, changes]), log)
    return np.asarray(seconds + DAY * np.repeat(days, np.diff(changes, append=len(seconds))))


def day_numbers(parts: Column) -> Column | None:
    """Days since the first of these (year, month, day), or None unless all are in the calendar."""
    year, month, day = parts
    months = ((np.where(year < 100, year + 2000, year) - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    is_valid = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    return (days - days[0]).astype(np.int64) if is_valid.all() else None


def _days(dates: Dates, log: Log) -> Column:
    """Of the orders of day, month and year: the heading's, or the one that is valid, or the one without a gap."""
    orders = {"ymd": [0, 1, 2]} if dates.is_ordered else {"dmy": [2, 1, 0], "mdy": [2, 0, 1], "ymd": [0, 1, 2]}
    stated = re.search(r"(?i)\b([dmy])\1+\W([dmy])\2+\W([dmy])\3+\b", log.names[dates.column])
    if stated and (order := "".join(stated.groups()).lower()) in orders:
        orders = {order: orders[order]}
    valid = {name: days for name, order in orders.items() if (days := day_numbers(dates.parts[order])) is not None}
    unbroken = [days for days in valid.values() if np.abs(np.diff(days)).max(initial=0) <= 1]
    usual = [days for name, days in valid.items() if name != "ymd" or len(orders) == 1]
    if len({days.tobytes() for days in unbroken or usual}) != 1:
        column = log.columns[dates.column]
        first, last = (column.text(k).split(" ")[0] for k in (0, -1))
        raise InputError(
            f"{log.path}: the dates {first} to {last} are {'ambiguous' if usual else 'not all valid'}. "
            "Write them as year-month-day, or set time_column = false to space the readings evenly."
        )
    return (unbroken or usual)[0]
