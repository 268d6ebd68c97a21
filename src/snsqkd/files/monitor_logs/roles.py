"""Which column of a log holds the readings, which the time, and which rows belong to them."""

import re

import numpy as np

from ..errors import InputError
from ..tables.cells import HABIT, Column, Kind, TableCells, text_of
from ..tables.evidence import unbeaten
from ..tables.table import TextTable
from ..tables.words import INDEX_NAME, TIME_NAME, is_unit, matching, words
from .dates import date_columns
from .units import Quantity, has_unit_of_power, quantity_of, unit_in_cells

_READING = words(r"value|drift|deviation|reading|signal|wert>")
_SCAN = words("wavel|lambda|freq")
_OTHER_QUANTITY = words(rf"temp(?!s>|o>)|[°º] ?[cf]>|deg ?c>|\(k\)|humid|<rh>|pressure|batt|{_SCAN.pattern}")
_SETTING_OR_SPREAD = words(
    r"range(?!\W*(\d|auto))|bereich|full.?scale|<p?set>|setp|setting|soll|consigne|target|nominal|command|<cmd|demand|"
    r"request|limit|threshold|status|alarm|flag|"
    r"std|stdev|<sd>|<sem>|standard.?(dev|err|abw)|sigma|\u03c3|±|\+/-|variance|uncert"
)
_SECONDARY = words(
    r"<err|noise|dark|background|offset|zero|jitter|spread|ripple|resolution|accuracy|<p-?p>|<tec>|heater|<rf>|supply|"
    r"consum|dissipat|electric|return.?loss"
)
_PLAIN = words(r"power|intensity|leistung|loss|phase|optical|laser|output|meas\w*|mean|avg|a|u|au|arb|units?|\d*(nm)?")
_EXTREME = words(r"<(max|min|peak|rms|ref|pump)")
_MEASURED = words(rf"{_READING.pattern}|mean|<avg|average|median|mittel|monitor|photo|<pd|<meas|actual|<ist")
_DURATION = words(r"<per[\W_]|(integration|exposure|averaging|gate|dead)[\W_]*time")
_CHANNEL = words(
    r"^\W*(ch|chan|channel|kanal|sensor|detector|device|port|source|field|name|"
    r"laser|meter|input|party|variable|quantity|parameter)[\W_]*(id|no|name)?\W*$"
)
_MAX_CHANNELS = 64


def names_a_reading(name: str) -> bool:
    return bool(quantity_of(name) or _READING.search(name))


def _is_never_a_reading(name: str) -> bool:
    return bool(_SETTING_OR_SPREAD.search(name) or (_OTHER_QUANTITY.search(name) and not has_unit_of_power(name)))


def names_a_time(name: str) -> bool:
    return bool(TIME_NAME.search(name)) and not (
        quantity_of(name) or _is_never_a_reading(name) or _DURATION.search(name)
    )


def _heading(log: TextTable, k: int) -> str:
    return f"{log.names[k]} {unit_in_cells(log, k)}".strip()


def is_index(log: TextTable, k: int) -> bool:
    return bool(log.names[k] and INDEX_NAME.match(log.names[k]))


def _runs_like_time(column: TableCells) -> bool:
    """Rising, and in a way that a drift does not: to twice its start, in whole steps, or near a date."""
    values = column.rough
    return column.rises and bool(values[-1] > 2 * values[0] or values[0] > 1e9 or column.counts)


def reading_column(log: TextTable, wanted: Quantity, taken: set[int | None]) -> int:
    """Of the columns that could hold the readings, the one that no clue speaks against more than another."""
    dates = date_columns(log)
    numeric = [k for k in log.of_kind(Kind.NUMBER) if k not in dates]
    headings = {k: _heading(log, k) for k in range(len(log.names)) if k not in taken and not names_a_time(log.names[k])}
    found = {k: quantity_of(heading) for k, heading in headings.items()}
    if len(log) <= 3 and len(numeric) > 4 and wanted not in found.values():
        raise InputError(f"the readings of {log.path} seem to run across its lines. Write them down a column.")
    possible = [
        k
        for k, heading in headings.items()
        if (k in numeric or (found[k] == wanted and (log.sample[k].kind != Kind.EMPTY or not numeric)))
        and not _is_never_a_reading(heading)
        and (not found[k] or (found[k] == "phase") == (wanted == "phase"))
    ]
    possible = [k for k in possible if k in numeric] if any(found[k] and k in numeric for k in possible) else possible
    named = [k for k in possible if found[k] == wanted and not _SECONDARY.search(headings[k])]

    def clues(k: int) -> list[object]:
        column, is_main = log.sample[k], not _SECONDARY.search(headings[k]) and not is_index(log, k)
        is_time = not (wanted == "phase" and k in named) and _runs_like_time(column)
        if not log.names[k] and k < max(numeric, default=0):  # without names, the time comes first
            is_time |= column.rises or (len(numeric) == 2 and not _runs_like_time(log.sample[numeric[1]]))
        # A setting never changes. But nor may a coarse reading, which is seldom a whole number.
        may_drift = column.varies or not column.kinds.all() or not (named or column.text(0).isdigit())
        return [
            k in named,
            is_main and (k in named or _READING.search(headings[k]) or (found[k], wanted) == ("power", "loss")),
            is_main,
            not is_time,
            may_drift and not is_time,
            k not in named or not any(_may_describe(log, k, other) for other in possible if other not in named),
        ]

    left = unbeaten({k: clues(k) for k in possible})
    if len(left) == 1 and left[0] not in named and not _MEASURED.search(headings[left[0]]):
        # Nothing speaks for this column, so a word may have ruled out the right one.
        varied = [k for k in headings if k in numeric and k not in possible and log.sample[k].varies]
        left += [k for k in varied if found[k] == wanted or not log.sample[left[0]].varies]
    if len(left) != 1:
        choices = ", ".join(map(log.title, (left or range(len(log.names)))[:20]))
        raise InputError(
            f"it is not clear which column of {log.path} holds the {wanted}: {choices}. Name it with column = ..."
        )
    return left[0]


def _may_describe(log: TextTable, k: int, other: int) -> bool:
    """Whether a column may have its unit only as another one's spread, extreme or set value."""
    own, others = log.sample[k].rough, log.sample[other].rough
    if _runs_like_time(log.sample[other]) or not log.sample[other].varies or min(len(own), len(others)) < 2:
        return False
    own_words = [word for word in re.split(r"[\W_]", log.names[k]) if not is_unit(word)]
    has_only_unit = not quantity_of(" ".join(own_words))
    size, other_size = np.abs(own).mean(), np.abs(others).mean()
    is_like_spread = size < other_size / 3 and np.ptp(own) * other_size > 3 * np.ptp(others) * size
    is_like_spread &= own.min() >= 0  # a spread is never negative
    is_like_setting = len(own) >= HABIT and np.count_nonzero(np.diff(own)) < np.count_nonzero(np.diff(others)) / 3
    is_qualified = has_only_unit or not all(map(_PLAIN.fullmatch, own_words))
    is_doubted = (
        is_like_spread or _MEASURED.search(log.names[other]) or (has_only_unit and _EXTREME.search(log.names[k]))
    )
    return bool(is_like_setting or (is_qualified and is_doubted))


def time_column_of(log: TextTable, readings: int) -> int | None:
    """Several columns may tell the same time, so the first of the best kind is taken."""
    names, columns, dates = log.names, log.sample, date_columns(log)
    numeric = [k for k in log.of_kind(Kind.NUMBER) if k != readings and k not in dates]
    named = [k for k in numeric if names_a_time(names[k])]
    # Where each channel has a time column of its own, that stands before it.
    named = [k for k in named if not any(k < j < readings and names[j] == names[k] for j in named)]
    unnamed = [
        k for k in numeric if k not in named and not _is_never_a_reading(_heading(log, k)) and not is_index(log, k)
    ]
    unnamed = [k for k in unnamed if k < readings or not any(names)]
    rising = [k for k in unnamed if _runs_like_time(columns[k]) or (columns[k].rises and k == numeric[0])]
    is_lone = len(numeric) == 1 and numeric[0] < readings
    by_merit = [
        *(k for k in named if columns[k].rises),
        *sorted(log.of_kind(Kind.CLOCK), key=lambda k: not columns[k].varies),
        # A column that should be the time but does not rise is still chosen, so that its line is named.
        *(k for k in named if columns[k].varies or is_lone),
        *(k for k in dates if (columns[k].array[1:] != columns[k].array[:-1]).all() and k != readings),
        *([k for k in rising if not columns[k].counts] or rising[: not names[readings]]),
        *(k for k in unnamed if is_lone and not names[readings]),
        *(k for k, name in enumerate(names) if names_a_time(name) and _changes_like_time(columns[k])),
        *(k for k in dates if columns[k].kind == Kind.NUMBER and columns[k].varies and len(dates) > 1),
    ]
    scans = [k for k in numeric if _SCAN.search(names[k]) and columns[k].rises and len(log) >= HABIT]
    if scans and not by_merit:
        raise InputError(
            f"{log.path} has no time, and {log.title(scans[0])} only rises, so it seems to be a spectrum. If it is a "
            "log over time, set time_column = false."
        )
    return next(iter(by_merit), None)


def _changes_like_time(column: TableCells) -> bool:
    """Whether cells that are no numbers hold digits, and differ in most lines."""
    if column.kind == Kind.NUMBER or len(column) < 2:
        return False
    return bool(re.search(r"\d", column.text(0)) and np.mean(column.array[1:] != column.array[:-1]) > 0.5)


def require_unlike_time(log: TextTable, k: int, readings: Column, *, has_time: bool, in_db: bool) -> None:
    """Refuse a guessed column that only rises, unless it may be a warm-up. A name or a time column speaks for one."""
    if len(readings) < 3 or (np.diff(readings) < 0).any() or np.mean(np.diff(readings) > 0) < 0.5:
        return
    is_named, (first, last) = quantity_of(_heading(log, k)) is not None, readings[[0, -1]]
    growth = (10 if has_time else 2) if is_named else (2 if has_time else 1.5)  # the most that a warm-up may give
    is_steep = last > growth * first and (not in_db or last - first > 10)
    is_clock = first > (1e9 if is_named or has_time else 1e4)  # seconds or days since some distant start
    if first >= 0 and (log.sample[k].counts or is_steep or is_clock) and len(readings) > 2 + is_named:
        raise InputError(
            f"{log.path}: {log.title(k)} only rises, from {first:g} to {last:g}, like a time or a counter, so it is "
            f"not clear which column holds the readings. If it is this one, set column = {k + 1}."
        )


def chosen_channel(log: TextTable, wanted: object) -> tuple[int, bytes] | None:
    """A column that says which channel each row is of, and the wanted label in it.

    It is named so, or its labels come round in turn. Only the first kind counts when the user has chosen a column.
    """
    for k, column in enumerate(log.sample):
        is_named, cells = _CHANNEL.match(log.names[k]), column.array
        is_label = column.kind == Kind.TEXT or (is_named and all(map(str.isdigit, column.shapes)))
        if not is_label or not column.kinds.all() or not 1 < len(set(cells)) <= min(_MAX_CHANNELS, len(cells) / 2):
            continue
        labels, period = np.unique(log.column(k).array).tolist(), len(set(cells))
        names = [text_of(label) for label in labels]
        is_cycle = (cells[period:] == cells[:-period]).all() and not re.fullmatch(r"\w?W|dBm", names[0])
        if len(found := matching(names, wanted)) == 1 and (is_named or is_cycle):
            return k, labels[found[0]]
        if is_named or (is_cycle and (wanted is None or found)):
            other = "" if is_named else ", or give the readings' column to read every row"
            raise InputError(
                f"the rows of {log.path} seem to belong to several channels: {log.title(k)} has {names[:20]}. "
                f'Choose one with column = "{names[0]}"{other}.'
            )
    return None


def rows_of_other_channels(log: TextTable, readings: int, time: int | None) -> Column:
    """Those that leave the readings' column empty, and fill one that the readings' rows often leave empty."""
    blank = log.column(readings).each(lambda shape: shape.lower() in ("", "nan"))
    others = np.zeros(len(blank), bool)
    for k in set(log.of_kind(Kind.NUMBER)) - {readings, time} if blank.any() and not blank.all() else ():
        if np.mean(log.column(k).kinds[~blank] == Kind.NUMBER) <= 0.75:
            others |= blank & (log.column(k).kinds > Kind.TEXT)
    return others
