"""The days that a log's dates stand for, in any order of year, month and day, and in however many columns."""

import re
from datetime import date

import numpy as np

from ..errors import InputError
from ..tables.cells import MONTH, Column, Kind, TableCells, text_of
from ..tables.evidence import unbeaten
from ..tables.table import TextTable
from ..tables.words import MONTHS, WEEKDAYS, plain_name, words

EVENLY = "set time_column = false to space the readings evenly"
_WHICH_MONTH = words("|".join(rf"(?<![^\W\d])({month})" for month in MONTHS))
_WHICH_WEEKDAY = words("|".join(f"<({day})" for day in WEEKDAYS))
_DAY_AND_MONTH = words(rf"\d\d?[-/]\d\d?|\d\d?\.\d\d?\.|\d\d?\W+{MONTH}|{MONTH}\W+\d\d?")
_PARTS = {"y": "years?|yr|y+|jahr", "m": "months?|mon?|mm?|monat", "d": "days?(of.*)?|d[dy]|tag|doy|m?jd|julianday"}
_ORDERS = ("dmy", "mdy", "ymd", "dm", "md", "d")  # without a month, d counts days


def is_packed_date(column: TableCells) -> bool:
    """Whether a column holds dates written as 20250127."""
    cells = column.array[column.array != b""] if set(map(len, column.shapes)) - {0} == {8} else [b""]
    return all(re.fullmatch(rb"(19[7-9]|20\d)\d(0\d|1[012])[0-3]\d", cell) for cell in cells)


def part_names(log: TextTable) -> list[str]:
    """The headings, as the parts of a date or a time are looked up. A lone d is the day only after y or m."""
    names = [re.sub("utc|gmt|local", "", plain_name(name)) for name in log.names]
    return ["day" if name == "d" and {"y", "m"} & set(names) else name for name in names]


def date_columns(log: TextTable) -> dict[int, str]:
    """The column of dates, or else those of their parts, each with its letter: y, m or d."""
    whole, parts, names = [], dict[str, int](), part_names(log)
    for k, (name, column) in enumerate(zip(names, log.sample, strict=True)):
        is_short = column.kind < Kind.NUMBER and _DAY_AND_MONTH.fullmatch(column.text(0))
        is_serial = name in ("date", "datum") and all(re.fullmatch(r"\d{5,6}", shape) for shape in column.shapes)
        is_month = column.kind == Kind.TEXT and re.fullmatch(rf"(?i){MONTH}\.?", column.text(0))
        is_minute = name in ("m", "mm") and names[k - 1].startswith("h")
        if column.kind == Kind.DATE or is_short or is_serial or is_packed_date(column):
            whole.append(k)
        elif is_month and not name and k + 1 < len(names):  # spaces have parted Jan from 31
            parts = {"m": k, "d": k - 1 if k and log.sample[k - 1].kind == Kind.NUMBER else k + 1}
        elif is_month or (column.kind == Kind.NUMBER and not (column.rough % 1).any() and not is_minute):
            parts |= {letter: k for letter, form in _PARTS.items() if re.fullmatch(form, name)}
    if whole:
        return {max(whole, key=lambda k: log.sample[k].varies): ""}
    return {parts[letter]: letter for letter in "ymd" if letter in parts} if "d" in parts else {}


def days_of(log: TextTable, columns: dict[int, str], dates: list[Column] | None = None) -> Column | None:
    """Days since the first date in these columns, or in `dates` that were cut from them. None if there are no dates.

    Unless the headings tell the order, all are tried. Days that follow without a gap speak for one, as do days that
    never fall. Without a year, February is tried with 28 days and with 29.
    """
    if not (dates := dates or [log.column(k).array for k in columns]):
        return None
    changes = np.flatnonzero(np.append(True, np.any([cells[1:] != cells[:-1] for cells in dates], axis=0)))
    texts = [" ".join(text_of(cells[k]).removesuffix(".0") for cells in dates).strip() for k in changes]
    lengths = np.diff(changes, append=len(log))
    if not any(re.search(r"\d", text) for text in texts):
        weekdays = [found.lastindex or 0 for text in texts if (found := _WHICH_WEEKDAY.search(text))]
        steps = np.diff(weekdays, prepend=weekdays[:1]) % 7
        return np.repeat(np.cumsum(steps), lengths) if len(steps) == len(texts) else None
    stated = re.search(r"\b([dmy])\1+\W([dmy])\2+\W([dmy])\3+\b", log.names[min(columns)].lower())
    order, clues = "".join(stated.groups() if stated else columns.values()), {}
    for tried in [order] if order else _ORDERS:
        for days in filter(None, (_day_numbers(texts, tried, year) for year in (2023, 2024, 2025))):
            is_unbroken = (np.abs(np.diff(days)) <= 1).all()
            is_usual = tried != "ymd" or is_unbroken or re.search(r"\d{4}", texts[0])  # 25-01-31 is rare
            clues[days] = [is_unbroken, (np.diff(days) >= 0).all(), is_usual or days in clues]
    if len(left := unbeaten(clues)) != 1:
        raise InputError(
            f"{log.path}: the dates {texts[0]} to {texts[-1]} are {'ambiguous' if left else 'not all valid'}. "
            f"Write them as year-month-day, or {EVENLY}."
        )
    return np.repeat(left[0], lengths)


def _day_numbers(texts: list[str], order: str, year: int) -> tuple[int, ...] | None:
    """None unless every text is a day of the calendar. `year` is that of the first, where the texts have none."""
    days, month = [], 1
    for text in texts:
        numbers = re.findall(r"\d+", text) or ["0"]
        if len(numbers) == 1 and len(numbers[0]) in (6, 8):
            numbers = [numbers[0][:-4], numbers[0][-4:-2], numbers[0][-2:]]
        for name in list(_WHICH_MONTH.finditer(text))[-1:]:
            numbers.insert(order.find("m"), str(name.lastindex))
        try:
            parts = dict(zip(order, map(int, numbers), strict=True))
            year, month = parts.get("y", year + (parts.get("m", 1) < month - 6)), parts.get("m", 1)
            day = date(year + 2000 * (year < 100), month, parts["d"] if "m" in parts else 1)
        except (ValueError, OverflowError, KeyError):
            return None
        days.append(day.toordinal() + (0 if "m" in parts else parts["d"]))
    return tuple(day - days[0] for day in days)
