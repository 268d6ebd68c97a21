"""The time of each reading: a plain number, or a clock's time plus the days."""

import logging
import re
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..tables.cells import CLOCK, PACKED_STAMP, Column, Kind, TableCells, characters, kind_of, unit_suffix
from ..tables.table import TextTable
from ..tables.words import TIME_NAME, TIME_UNIT
from .dates import EVENLY, date_columns, days_of, is_packed_date, part_names
from .roles import is_index

_log = logging.getLogger(__name__)
_DAY = 86400
_TEN_YEARS = 3652 * _DAY
_ZONE = re.compile(r"\s*(?:UTC|GMT)?\s*([-+])(\d\d?):?(\d\d)?(?![-\d./])|\s*\b([A-Z]{1,4}T|ME?S?Z|UTC)\b")
_SUMMER_ZONE = re.compile(r"[A-Z]{1,2}DT|[CEW]EST|BST|MESZ")  # an hour ahead of the same place's winter time
_AFTER_CLOCK = re.compile(r"(?i:[ap]\.?m\.?)|[-+][01]\d:?(00|30|45)|[A-Z]{1,4}T|ME?S?Z|UTC")
# The headings of a clock's parts, by their length in seconds.
_PARTS = {
    3600: "hours?(ofday)?|hh?|hrs?|stunden?",
    60: "min(ute)?[sn]?|m[imn]?",
    1: "s[sc]?|sec(ond)?s?|sek(unde)?n?|sod|sec(ond)?s?ofday",
    1e-3: "ms|msec|milli(s|seconds?)",
    1e-6: "[uμ]s(ecs?)?|micro(s|seconds?)",
    1e-9: "ns(ecs?)?|nano(s|sec|seconds?)",
}


class Times(NamedTuple):
    """Time since the first reading, its unit if the log tells it, and the columns that gave it."""

    elapsed: Column
    unit: str | None
    columns: list[int]
    lacks_dates: bool = False  # whether the days had to be told from a clock that goes round


class _Clock(NamedTuple):
    """Seconds that start again after a `cycle`, and the days if the same cells give them."""

    seconds: Column
    cycle: float = _DAY
    days: Column | None = None
    ahead_of_utc: Column | int = 0


def times_of(log: TextTable, position: int, *, long_gaps: bool) -> Times:
    """Refuses times that do not rise. Unless `long_gaps` vouches for it, it also refuses a jump of the clock."""
    column, dates, parts = log.sample[position], date_columns(log), _clock_parts(log)
    used, named = [position], TIME_UNIT.findall(log.names[position])
    unit = unit_suffix(column.text(0)) or (named[-1] if named else None)
    if column.kind == Kind.CLOCK:
        clock: _Clock | None = _from_stamps(log, position, parts.get(1e-3))
    elif position in dates or (len(parts) > 1 and position in parts.values()):
        seconds = sum((length * log.numbers(k, "small") for length, k in parts.items()), np.zeros(len(log)))
        clock, used = _Clock(seconds, min(60 * max(parts, default=_DAY), _DAY)), [*used, *parts.values()]
    elif column.kind == Kind.NUMBER:
        clock = _from_packed(log, position) or _time_of_day(log, position, unit or part_names(log)[position])
    else:
        raise InputError(f"{log.place(0)}: {column.text(0)!r} is not a time. Write seconds or 10:15:00, or {EVENLY}.")
    if clock and clock.days is None and clock.cycle == _DAY:
        clock, used = clock._replace(days=days_of(log, dates)), [*used, *dates]
    times = _unwound(clock) if clock else log.numbers(position, "ratios")
    _require_steady(log, position, times, long_gaps)
    return Times(times - times[0], "s" if clock else unit, sorted(set(used)), bool(clock and clock.days is None))


def _unwound(clock: _Clock) -> Column:
    """Without dates, a clock that jumps back half its cycle has gone round."""
    rounds = np.append(0, np.cumsum(np.diff(clock.seconds) < -clock.cycle / 2))
    return clock.seconds - clock.ahead_of_utc + (clock.cycle * rounds if clock.days is None else _DAY * clock.days)


def _require_steady(log: TextTable, position: int, times: Column, long_gaps: bool) -> None:
    steps = np.diff(times)
    k = int(np.argmax(steps <= 0) if steps.min() <= 0 else steps.argmax())
    step = f"{log.column(position).text(k + 1)} follows {log.column(position).text(k)}"
    if steps[k] <= 0:
        remedy = "Sort the readings" if steps[k] else "Give each reading a time of its own, with one channel to a file"
        if others := [j for j in range(len(log.names)) if j != position and _is_clock(log.names[j], log.sample[j])]:
            remedy += f", or set time_column = {others[0] + 1} to take the time from {log.title(others[0])}"
        raise InputError(
            f"{log.place(k + 1)}: the time does not rise from the line before: {step}. {remedy}, or {EVENLY}."
        )
    # The log may be stretched over the run, so a wrong time would squeeze all the other readings into a moment of it.
    usual = np.quantile(steps, 0.5, method="lower")
    gaps = steps[steps > 100 * usual]
    if not long_gaps and len(gaps) <= 3 and (share := gaps.sum() / steps.sum()) > 0.5:
        found = f"{step}, a gap that takes {100 * steps[k] / steps.sum():.4g}% of the log's time"
        # A clock that is not yet set shows zero, or a date many years ago.
        if share > (0.9 if times[k] == 0 else 0.999) or steps[k] > max(_TEN_YEARS, 1e5 * usual):
            raise InputError(
                f"{log.path}, lines {log.grid.lines[k]} and {log.grid.lines[k + 1]}: {found}. Was the clock not yet "
                f"set? Correct the time, delete the readings on one side of the gap, or {EVENLY}. If the gap is real, "
                "set long_gaps = true."
            )
        _log.warning(f"{log.place(k + 1)}: {found}. The trace is a straight line there.")


def _is_clock(name: str, column: TableCells) -> bool:
    """Whether a column gives each reading a time of its own."""
    is_time = column.kind == Kind.CLOCK or (TIME_NAME.search(name) and column.rises)
    return bool(is_time) and len(set(column.array)) == len(column)


def require_no_unread_date(log: TextTable, before: int) -> None:
    """For a log in which no dates were found: refuse a column before this one that steps as a day or a month does."""
    for k in [k for k in log.of_kind(Kind.NUMBER) if k < before and not is_index(log, k)]:
        values = log.sample[k].rough
        steps = np.diff(values)
        if np.isin(values, np.arange(1, 367)).all() and 0 in steps and steps.any() and np.count_nonzero(steps < 0) < 2:
            raise InputError(
                f"{log.path}: {log.title(k)} may be a part of the date or the time. If so, head such columns Year, "
                "Month, Day, Hour, Minute and Second. If not, set time_column, to false if there is none."
            )


def _clock_parts(log: TextTable) -> dict[float, int]:
    """The columns of hours, minutes and so on, unless they hold the same time in several units."""
    numeric = sorted(set(log.of_kind(Kind.NUMBER)) - set(date_columns(log)))
    parts: dict[float, int] = {}
    for length, form in _PARTS.items():
        for k in [k for k in numeric if re.fullmatch(form, part_names(log)[k])][:1]:
            values, coarser = log.sample[k].rough, min(parts, default=None)
            if coarser is None or (
                not (log.sample[parts[coarser]].rough % 1).any() and (values * length <= coarser).all()
            ):
                parts |= {} if coarser is None and length == 60 and (values % 1).any() else {length: k}  # a minimum
    return parts


def _time_of_day(log: TextTable, position: int, unit: str) -> _Clock | None:
    """A number beside a date is one if it starts again, or if it falls short of the days that pass."""
    length = next((length for length, form in _PARTS.items() if re.fullmatch(form, unit.lower())), None)
    if not length or not date_columns(log) or (seconds := length * log.numbers(position, "ratios")).max() > _DAY:
        return None
    dates = log.column(max(date_columns(log))).array
    return _Clock(seconds) if (np.diff(seconds) <= 0).any() or np.count_nonzero(dates[1:] != dates[:-1]) > 1 else None


def _from_packed(log: TextTable, position: int) -> _Clock | None:
    """From 20250127101500, 101500 or 1015, where the digits are those of a calendar and a clock."""
    widths = {len(re.split("[.,]", shape)[0]) for shape in log.column(position).shapes}
    named, has_date = re.search("(?i)hhmm(ss)?", log.names[position]), bool(date_columns(log))
    has_width = widths in ({4}, {6}, {12}, {14}) or (has_date and max(widths) <= 6)
    if not named and (not has_width or TIME_UNIT.search(log.names[position])):
        return None
    values, in_minutes = log.numbers(position, "ratios"), not named[1] if named else max(widths) in (4, 12)
    dates, digits = np.divmod(values * (100 if in_minutes else 1), 1e6)
    hour, minute, second = digits // 10_000, digits // 100 % 100, digits % 100
    if values.min() < 0 or hour.max() > 23 or minute.max() > 59 or second.max() >= 60:
        return None
    clock = _Clock(3600 * hour + 60 * minute + second)
    if max(widths) >= 12:
        packed = TableCells(dates.astype(np.int64).astype("S8"))
        is_dated = is_packed_date(packed[:: len(packed) // 100 + 1])
        return clock._replace(days=days_of(log, {position: "ymd"}, [packed.array])) if is_dated else None
    is_evener = _unevenness(_unwound(clock)) < 0.9 * _unevenness(values)
    return clock if named or is_evener or (has_date and widths == {6}) else None


def _unevenness(times: Column) -> float:
    """The longest step over the shortest. From 105959 to 110000 is a long step for a number, and not for a clock."""
    steps = np.diff(times)
    return float(steps.max() / steps.min()) if steps.min() > 0 else np.inf


def _from_stamps(log: TextTable, position: int, milliseconds: int | None) -> _Clock:
    """The clock and its zone are cut out of each cell, and what remains is the date."""
    column = log.column(position)
    for k in range(position + 1, len(log.names))[:2]:  # spaces may have parted 2:00 from PM and +01:00
        if not (_AFTER_CLOCK.fullmatch(log.sample[k].text(0)) and _AFTER_CLOCK.fullmatch(log.sample[k].text(-1))):
            break
        column = TableCells(np.strings.add(np.strings.add(column.array, b" "), log.column(k).array))
    seconds, offsets, dates = np.zeros(len(log)), np.zeros(len(log)), column.array.copy()
    says_minutes, in_minutes = re.search(r"(?i)(?<!h:)(?<!m)(mm?|min):s", log.names[position]), True
    for shape, rows in column.groups():
        # One character for each byte, so that a match's positions are those in the cell.
        shape, letters = shape.encode().decode("ascii", "replace"), characters(column.array[rows])
        if not (clock := CLOCK.search(shape) or PACKED_STAMP.match(shape)):
            if kind_of(column.text(rows[0])) != Kind.DATE:  # a spreadsheet leaves out the clock at midnight
                raise InputError(f"{log.place(rows[0])}: {column.text(rows[0])!r} is not a time. Correct the line.")
            continue
        # A spreadsheet shows 10:15:00.5 as 15:00.5, which starts again each hour.
        in_minutes &= (is_short := not clock[3] and bool(clock[4] or says_minutes))
        whole = 3600 * _digits(letters, clock, 1) + 60 * _digits(letters, clock, 2) + _digits(letters, clock, 3)
        own = whole / (60 if is_short else 1) + _digits(letters, clock, 4) / 10.0 ** len((clock[4] or "")[:15])
        seconds[rows] = own % (_DAY / 2) + _DAY / 2 * (clock[5][0] in "pP") if clock[5] else own
        if (zone := _ZONE.match(shape, clock.end())) and zone[1]:
            offsets[rows] = (3600 * _digits(letters, zone, 2) + 60 * _digits(letters, zone, 3)) * int(f"{zone[1]}1")
        elif zone:  # of a zone's name only summer time matters, because only differences do
            offsets[rows] = 3600 * bool(_SUMMER_ZONE.fullmatch(zone[4]))
        letters[:, clock.start(1)] = ord(" ")
        rest = np.ascontiguousarray(np.delete(letters, np.s_[clock.start(1) + 1 : (zone or clock).end()], axis=1))
        dates[rows] = rest.view(f"S{rest.shape[1]}")[:, 0]
    if milliseconds is not None and (log.sample[milliseconds].rough < 1000).all():
        seconds += log.numbers(milliseconds, "small") / 1000
    cycle = 3600 if in_minutes else _DAY if seconds.max() < _DAY else 60 * 3600
    return _Clock(seconds, cycle, None if in_minutes else days_of(log, {position: ""}, [dates]), offsets)


def _digits(letters: Column, found: re.Match[str], group: int) -> Column:
    """For the cells of one shape, the number that stands where the shape has this group."""
    value = np.zeros(len(letters), np.int64)
    for place in range(*found.span(group))[:15]:
        value = value * 10 + (letters[:, place] - ord("0"))
    return value
