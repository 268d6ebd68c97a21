"""Which column of a log is the power and which the time: by their names, where their numbers bear that out."""

import re

import numpy as np

from snsqkd.files.errors import InputError
from snsqkd.files.grid import Array
from snsqkd.files.limits import MAX_SAMPLES

from .channels import chosen_label, filled_rows, label_column, labelled_rows
from .damage import cut_column
from .dates import date_column, is_packed_date
from .log import HABIT, Log, LogColumn
from .units import unit_in_cells
from .words import INDEX_NAME, OTHER_NAME, READING_NAME, SCAN_NAME, Kind, is_power_name, is_time_name, matching


def chosen_columns(log: Log, column: object, time_column: object) -> tuple[Log, int, int | None]:
    """The rows that hold the wanted readings, the power's position, and the time's if there is one."""
    cut = cut_column(log)
    whole = log if cut is None else log[:-1]
    labels = label_column(whole, column)
    given = None if time_column is None or time_column is False else _named(whole, "time_column", time_column)
    label = None if labels is None else chosen_label(whole, labels, column)
    if labels is not None:
        whole, column = whole[whole.columns[labels].cells == label], None
        if cut is None and log.columns[labels].cells[-1] == label:  # another channel may write its numbers otherwise
            cut = cut_column(whole)
    power = _power(whole, {given, labels}) if column is None else _named(whole, "column", column)
    time = _time(whole, power) if time_column is None else given
    if time is None and time_column is None:
        _require_no_scan(whole)
    if cut is not None and max(power, time or 0, labels or 0) >= cut:
        log = log.without(np.arange(len(log.grid)) == len(log.grid) - 1, "cut")
    log = filled_rows(log, power, time) if labels is None or label is None else labelled_rows(log, labels, label)
    if len(log.grid) > MAX_SAMPLES:
        raise InputError(f"{log.path} has more than {MAX_SAMPLES:,} readings, which is the limit. Resample it.")
    return log, power, time


def _listed(log: Log) -> list[str]:
    return [name or f"column {k + 1}" for k, name in enumerate(log.names[:20])]


def _named(log: Log, key: str, wanted: object) -> int:
    if isinstance(wanted, int | np.integer) and 1 <= int(wanted) <= len(log.names):
        return int(wanted) - 1
    if len(found := matching(log.names, wanted)) == 1:
        return found[0]
    hint = "" if f"{wanted}".isascii() or "".join(log.names).isascii() else " If they look garbled, save it as UTF-8."
    raise InputError(
        f"{key} is {wanted!r}, but the columns of {log.path} are {_listed(log)}. Give a name, or a number from 1.{hint}"
    )


def _power(log: Log, taken: set[int | None]) -> int:
    """The one column that the strongest evidence points to."""
    names, columns = log.names, log.columns
    free = [k for k in range(len(names)) if k not in taken and not is_time_name(names[k])]
    numeric = [k for k in free if columns[k].kind == Kind.NUMBER and not is_packed_date(columns[k])]
    if len(log.grid) <= 3 and len(numeric) > 4 and not any(map(is_power_name, names)):
        raise InputError(f"the readings of {log.path} seem to run across its lines. Write them down a column.")
    measured = [k for k in numeric if not _is_other_quantity(log, k) and not (names[k] and INDEX_NAME.match(names[k]))]
    named = [k for k in free if is_power_name(names[k]) or (k in numeric and is_power_name(unit_in_cells(log, k)))]
    if len(measured) > 1:  # the first of them may be the time or a counter
        measured = [k for k in measured if not (columns[k].rises and not names[k] and k < measured[-1])]
    tiers = (
        [k for k in named if k in measured] or [k for k in named if k in numeric],
        [k for k in measured if READING_NAME.search(names[k])],
        [k for k in named if columns[k].kind != Kind.EMPTY or not measured],
        measured,
        [k for k in numeric if not _is_other_quantity(log, k)],
    )
    candidates = next(filter(None, tiers), [])
    # A setting that never changes, or a count that only rises, gives way to a column that fluctuates.
    if len(candidates) > 1:
        candidates = [k for k in candidates if not _is_setting(columns[k], is_power=k in named)] or candidates
    if len(candidates) > 1:
        candidates = [k for k in candidates if not _runs_like_time(columns[k])] or candidates
    if len(candidates) == 2 == len(numeric) and not any(names) and _time(log, candidates[1]) == candidates[0]:
        return candidates[1]
    if len(candidates) != 1:
        raise InputError(
            f"it is not clear which column of {log.path} holds the power: {_listed(log)}. Name it with column = ..."
        )
    return candidates[0]


def _is_setting(column: LogColumn, *, is_power: bool) -> bool:
    """Whether it never changes, and is a whole number or a power that was set."""
    return bool(column.kinds.all()) and not column.varies and (is_power or column.text(0).isdigit())


def _is_other_quantity(log: Log, k: int) -> bool:
    name = log.names[k] + unit_in_cells(log, k)
    return bool(OTHER_NAME.search(name)) and not (len(log.columns) == 1 and is_power_name(name))


def _runs_like_time(column: LogColumn) -> bool:
    """Rising, and in a way that a drifting power does not: to twice its start, in whole steps, or near a date."""
    values = column.sample
    return column.rises and bool(values[-1] > 2 * values[0] or values[0] > 1e9 or column.counts)


def _time(log: Log, power: int) -> int | None:
    names, columns = log.names, log.columns
    numeric = [k for k in log.of_kind(Kind.NUMBER) if k != power and not is_packed_date(columns[k])]
    named = [k for k in numeric if is_time_name(names[k])]
    # Where each channel has a time column of its own, that stands before it.
    named = [k for k in named if not any(k < j < power and names[j] == names[k] for j in named)]
    clocks = sorted(log.of_kind(Kind.CLOCK), key=lambda k: not columns[k].varies)
    dates = [k for k in [date_column(log)] if k is not None and np.all(columns[k].cells[1:] != columns[k].cells[:-1])]
    unnamed = [k for k in numeric if k not in named and not _is_other_quantity(log, k)]
    unnamed = [k for k in unnamed if not (names[k] and INDEX_NAME.match(names[k])) and (k < power or not any(names))]
    rising = [k for k in unnamed if columns[k].rises and (_runs_like_time(columns[k]) or k == numeric[0])]
    rising = [k for k in rising if not columns[k].counts] or rising[: not names[power]]
    # A column that should be the time but does not rise is still chosen, so that its line is named.
    doubtful = [k for k in named if columns[k].varies or (len(numeric) == 1 == len(named) and k < power)]
    doubtful += [k for k in unnamed if len(numeric) == 1 and k < power and not names[power]]
    unread = [k for k, name in enumerate(names) if is_time_name(name) and _changes_like_time(columns[k]) and k != power]
    first_choices = [k for k in named if columns[k].rises] + clocks + doubtful[: len(named)]
    return next(iter(first_choices + dates + rising + doubtful + unread), None)


def _changes_like_time(column: LogColumn) -> bool:
    """Whether cells that are neither numbers nor clock times hold digits, and differ in most lines."""
    if column.kind in (Kind.NUMBER, Kind.CLOCK) or len(column.cells) < 2:
        return False
    return bool(re.search(r"\d", column.text(0)) and np.mean(column.cells[1:] != column.cells[:-1]) > 0.5)


def _require_no_scan(log: Log) -> None:
    for k in log.of_kind(Kind.NUMBER):
        if SCAN_NAME.search(log.names[k]) and log.columns[k].rises and len(log.grid) >= HABIT:
            raise InputError(
                f"{log.path} has no time, and {log.title(k)} only rises, so it seems to be a spectrum. If it is a "
                "log over time, set time_column = false."
            )


def require_unlike_time(readings: Array, log: Log, power: int, *, has_time: bool, in_dbm: bool) -> None:
    """Refuse a guessed power that only rises, unless it may be a warm-up. A name or a time column speaks for one."""
    if len(readings) < 3 or (np.diff(readings) < 0).any() or np.mean(np.diff(readings) > 0) < 0.5:
        return
    is_named, column = is_power_name(log.names[power] + " " + unit_in_cells(log, power)), log.columns[power]
    first, last = readings[[0, -1]]
    growth = (10 if has_time else 2) if is_named else (2 if has_time else 1.5)  # the most that a warm-up may give
    is_steep = last > growth * first and (not in_dbm or last - first > 10)
    is_clock = first > (1e9 if is_named or has_time else 1e4)  # seconds or days since some distant start
    is_doubtful = first >= 0 and (column.counts or is_steep or is_clock) and len(readings) > 2 + is_named
    if is_doubtful:
        raise InputError(
            f"{log.path}: {log.title(power)} only rises, from {readings[0]:g} to {readings[-1]:g}, like a time or a "
            f"counter, so it is not clear which column holds the power. If it is this one, set column = {power + 1}."
        )
