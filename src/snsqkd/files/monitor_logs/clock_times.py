"""The time of each reading, from numbers, clock times, dates and offsets from UTC."""

import re
from typing import NamedTuple

import numpy as np

from snsqkd.files.errors import InputError
from snsqkd.files.grid import Array, Column, characters
from snsqkd.files.tables import plain_name

from .dates import (
    DAY,
    Dates,
    byte_for_byte,
    date_column,
    dates_in,
    day_numbers,
    digits,
    is_packed_date,
    unpacked,
    with_days,
)
from .log import Log, LogColumn
from .words import CLOCK, DATES, PACKED_STAMP, TIME_UNIT, Kind, unit_suffix

_EVENLY = "set time_column = false to space the readings evenly"
_OFFSET = re.compile(r"\s*(?:UTC|GMT)?\s*([-+])(\d\d?):?(\d\d)?(?![-\d./])")
_ZONE = re.compile(r"\s*\b([A-Z]{1,4}T|ME?S?Z|UTC)\b")
_SUMMER_ZONE = re.compile(r"[A-Z]{1,2}DT|[CEW]EST|BST|MESZ")  # an hour ahead of the same place's winter time
_AFTER_CLOCK = re.compile(r"(?i:[ap]\.?m\.?)|[-+][01]\d:?(00|30|45)|[A-Z]{1,4}T|ME?S?Z|UTC")
_PARTS = {
    "year": "years?|yyyy",
    "month": "months?",
    "day": "days?",
    "hour": "hours?|hh?|hr",
    "minute": "min(ute)?s?",
    "second": "s|ss|sec(ond)?s?",
    "milli": "ms|msec|milli(s|seconds?)",
}


class Times(NamedTuple):
    """Time since the first reading, its unit if the log tells it, and the titles of the columns that gave it."""

    elapsed: Array
    unit: str | None
    source: str


def times_of(log: Log, position: int) -> Times:
    """Refuses times that do not rise."""
    column, used = log.columns[position], {position}
    unit: str | None = "s"
    if column.kind in (Kind.CLOCK, Kind.DATE):
        times = _from_stamps(log, position)
    elif column.kind != Kind.NUMBER:
        raise InputError(f"{log.place(0)}: {column.text(0)!r} is not a time. Write seconds or 10:15:00, or {_EVENLY}.")
    elif (found := _from_parts(log)) is not None:
        times, used = found, set(_part_columns(log).values())
    elif (found := _from_packed(log, position)) is not None:
        times = found
    else:
        times, unit = _from_numbers(log, position)
    if (stalls := np.flatnonzero(np.diff(times) <= 0)).size:
        k = stalls[0] + 1
        is_repeat = times[k] == times[k - 1]
        remedy = "Give each reading a time of its own, with one channel to a file" if is_repeat else "Sort the readings"
        raise InputError(
            f"{log.place(k)}: the time does not rise from the line before: {column.text(k)} follows "
            f"{column.text(k - 1)}. {remedy}, or {_EVENLY}."
        )
    return Times(times - times[0], unit, ", ".join(map(log.title, sorted(used))))


def _from_numbers(log: Log, position: int) -> tuple[Array, str | None]:
    times, named = log.numbers(position), TIME_UNIT.findall(log.names[position])
    unit = unit_suffix(log.columns[position].text(0)) or (named[-1] if named else None)
    may_be_of_day = unit and re.fullmatch(_PARTS["second"], unit.lower()) and times.max() < DAY
    if may_be_of_day and (np.diff(times) < 0).any() and (dates := dates_in(log, date_column(log))):
        return with_days(times, dates, DAY, log), unit
    return times, unit


def _from_stamps(log: Log, position: int) -> Array:
    column = log.columns[position]
    for following in log.columns[position + 1 : position + 3]:  # spaces may have parted 2:00 from PM and +01:00
        if not (_AFTER_CLOCK.fullmatch(following.text(0)) and _AFTER_CLOCK.fullmatch(following.text(-1))):
            break
        column = LogColumn.of(np.strings.add(np.strings.add(column.cells, b" "), following.cells))
    seconds, offsets, in_minutes = np.zeros(len(column.cells)), np.zeros(len(column.cells)), True
    says_minutes = bool(re.search(r"(?i)(?<!h:)(?<!m)(mm?|min):s", log.names[position]))
    for shape, rows in column.shapes.groups():
        shape, letters = byte_for_byte(shape), characters(column.cells[rows])
        if clock := CLOCK.search(shape):
            in_minutes &= (is_short := not clock[3] and bool(clock[4] or says_minutes))
            seconds[rows] = _clock_seconds(letters, clock, is_short) + _elapsed_days(letters, shape[: clock.start()])
        elif clock := PACKED_STAMP.match(shape):
            seconds[rows], in_minutes = _seconds(letters, clock, (5, 6, 7), 8), False
        elif not any(date.search(shape) for date in DATES):
            raise InputError(f"{log.place(rows[0])}: {column.text(rows[0])!r} is not a time. Correct the line.")
        if clock:
            offsets[rows] = _offset(letters, shape, clock.end())
    if (milliseconds := _part_columns(log).get("milli")) is not None and log.columns[milliseconds].sample.max() < 1000:
        seconds += log.numbers(milliseconds) / 1000
    dates = dates_in(log, position) or dates_in(log, date_column(log))
    # A spreadsheet shows 10:15:00.5 as 15:00.5, which starts again each hour.
    cycle = 3600 if in_minutes and column.kind == Kind.CLOCK else DAY if seconds.max() < DAY else 60 * 3600
    return with_days(seconds, dates if cycle == DAY else None, cycle, log) - offsets


def _seconds(letters: Column, found: re.Match[str], groups: tuple[int, ...], fraction: int) -> Array:
    whole = sum(digits(letters, found, group) * 60**k for k, group in enumerate(reversed(groups)))
    return np.asarray(whole + digits(letters, found, fraction) / 10.0 ** len((found[fraction] or "")[:15]))


def _clock_seconds(letters: Column, clock: re.Match[str], in_minutes: bool) -> Array:
    seconds = _seconds(letters, clock, (1, 2) if in_minutes else (1, 2, 3), 4)
    return seconds % (DAY / 2) + DAY / 2 * (clock[5][0] in "pP") if clock[5] else seconds


def _elapsed_days(letters: Column, before_clock: str) -> Column | int:
    """The seconds of the days in a duration such as 1 days 02:00:00 or 1.02:00:00."""
    days = re.fullmatch(r"(\d+)(?: ?d(?:ays?)?,? ?|\.)", before_clock)
    return DAY * digits(letters, days, 1) if days else 0


def _offset(letters: Column, shape: str, start: int) -> Column | int:
    """Seconds ahead of UTC. Of a zone's name only summer time matters, because only differences do."""
    if found := _OFFSET.match(shape, start):
        return (3600 * digits(letters, found, 2) + 60 * digits(letters, found, 3)) * (1 if found[1] == "+" else -1)
    zone = _ZONE.match(shape, start)
    return 3600 if zone and _SUMMER_ZONE.fullmatch(zone[1]) else 0


def _part_columns(log: Log) -> dict[str, int]:
    names = {k: plain_name(log.names[k]) for k in log.of_kind(Kind.NUMBER)}
    return {part: k for part, form in _PARTS.items() for k, name in names.items() if re.fullmatch(form, name)}


def _from_parts(log: Log) -> Array | None:
    """From a column each for the hour, the minute and so on."""
    places = _part_columns(log)
    if not {"hour", "minute"} <= places.keys() or log.columns[places["minute"]].sample.max() >= 60:
        return None
    parts = {part: log.numbers(k, scale_matters=True) for part, k in places.items()}
    if (parts["hour"] % 1).any():  # the same time in two units
        return None
    seconds = 3600 * parts["hour"] + 60 * parts["minute"] + parts.get("second", 0) + parts.get("milli", 0) / 1000
    dates = dates_in(log, date_column(log))
    if {"year", "month", "day"} <= parts.keys():
        dates = Dates(np.array([parts["year"], parts["month"], parts["day"]], np.int64), True, places["day"])
    return with_days(seconds, dates, DAY, log)


def _from_packed(log: Log, position: int) -> Array | None:
    """From 20250127, 20250127101500 or 101500, where the digits are those of a calendar and a clock."""
    column = log.columns[position]
    if is_packed_date(column):
        return with_days(np.zeros(len(column.cells)), dates_in(log, position), DAY, log)
    widths = {len(re.split("[.,]", shape)[0]) for shape in column.shapes.distinct}
    named = re.search("(?i)hhmm(ss)?", log.names[position])
    has_date = date_column(log) is not None
    if not (named or widths in ({4}, {6}, {12}, {14}) or (has_date and max(widths) <= 6)):
        return None
    values = log.numbers(position)
    in_minutes = not named[1] if named else max(widths) in (4, 12)
    date, clock = np.divmod(values * (100 if in_minutes else 1), 1e6)
    hour, minute, second = unpacked(clock)
    if values.min() < 0 or hour.max() > 23 or minute.max() > 59 or second.max() > 59:
        return None
    seconds = 3600 * hour + 60 * minute + second + clock % 1
    if max(widths) >= 12:
        parts = unpacked(date)
        return None if day_numbers(parts) is None else with_days(seconds, Dates(parts, True, position), DAY, log)
    times = with_days(seconds, dates_in(log, date_column(log)), DAY, log)
    is_counted = TIME_UNIT.search(log.names[position]) and not named
    is_evener = _unevenness(times) < 0.9 * _unevenness(values)
    return times if not is_counted and (named or is_evener or (has_date and widths == {6})) else None


def _unevenness(times: Array) -> float:
    """The longest step over the shortest. From 105959 to 110000 is a long step for a number, and not for a clock."""
    steps = np.diff(times)
    return float(steps.max() / steps.min()) if steps.min() > 0 else np.inf
