"""Where the readings, the power and the time are in a power monitor's log."""

import re
from collections import Counter
from pathlib import Path

from snsqkd.files.errors import InputError
from snsqkd.files.limits import MAX_SAMPLES
from snsqkd.files.numerals import is_numeral
from snsqkd.files.tables import Row, parse_table, plain_name
from snsqkd.files.text import read_text

WITH_UNIT = re.compile(r"[-+]?\d[\d.,]*(?:[eE][-+]?\d+)?\s*([^\W\d]{1,4}|%)")
# What instruments and spreadsheets write in place of a reading. It marks a row of readings, to be refused.
_NO_READING = re.compile(r"[-+]?(nan|inf(inity)?|n/?a|null|over\w*|under\w*|err(or)?|#[A-Z/0]+[!?]?)", re.IGNORECASE)
CLOCK = re.compile(r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?", re.IGNORECASE)
_TIME_NAME = re.compile(
    r"time|elapsed|second|minute|hour|^\W*(t|s|ms|sec|min|h|days?|zeit|temps|window)(\b|_)", re.IGNORECASE
)
_POWER_NAME = re.compile(
    r"power|intensity|value|drift|deviation|reading|signal|leistung|dbm|(\b|_)\w?w\b", re.IGNORECASE
)
_INDEX_NAME = re.compile(r"^\W*(index|samples?|no|nr|n|id|row|unnamed.*)?\W*$", re.IGNORECASE)


def _kind(cell: str) -> str:
    if is_numeral(cell) or _NO_READING.fullmatch(cell) or WITH_UNIT.fullmatch(cell):
        return "number"
    return "clock" if CLOCK.search(cell) else "text"


def _layout(row: Row) -> tuple[int, ...]:
    return tuple(k for k, cell in enumerate(row.cells) if _kind(cell) != "text")


def _is_heading(row: Row) -> bool:
    return not _layout(row) and any(_POWER_NAME.search(cell) for cell in row.cells)


def _first_reading(rows: list[Row], usual: tuple[int, ...]) -> int:
    first = next(k for k, row in enumerate(rows) if _layout(row) == usual)
    if _kind(rows[first].cells[0]) == "text":  # "Wavelength,1550" looks like a reading, unless a heading follows
        later = range(first, min(first + 100, len(rows) - 1))
        return next((k + 1 for k in later if _is_heading(rows[k]) and rows[k].cells[0][0] != "#"), first)
    # Odd rows between the heading and here are damaged readings, to be refused. With no heading they are settings.
    top = first
    while top and _layout(rows[top - 1]):
        top -= 1
    if top and _is_heading(rows[top - 1]) and len(rows[top - 1].cells) > max(usual):
        return top
    while first > top and _kind(rows[first - 1].cell(usual[0])) != "text":
        first -= 1
    return first


def sections(path: Path, decimal: str | None) -> tuple[list[str], list[str], list[Row]]:
    """Each column's heading and kind, and the rows of readings. Titles, settings and remarks are dropped."""
    content = read_text(path).content
    if len(re.findall(r"\d[^\n]*\n", content)) > MAX_SAMPLES + 1000:
        raise InputError(f"{path} has more than {MAX_SAMPLES:,} readings, which is the limit. Resample it.")
    rows, separator = parse_table(content, path)
    layouts = Counter(filter(None, map(_layout, reversed(rows[-200:]))))
    if not layouts:
        raise InputError(f"{path} has no readings. It needs a column of numbers.")
    first = _first_reading(rows, layouts.most_common(1)[0][0])
    last = max(k for k in range(len(rows))[-200:] if _layout(rows[k]))
    headings = [row for row in rows[max(first - 2, 0) : first] if not _layout(row)]
    if len(headings) == 2 and len(headings[0].cells) != len(headings[1].cells):
        del headings[0]  # a title, and not names above units
    body = [row for row in rows[first : last + 1] if row.cells[0][:1] != "#" or _NO_READING.fullmatch(row.cells[0])]
    body = [row for row in body if not headings or row.cells != headings[-1].cells]
    if not body:
        raise InputError(f"{path} has no readings below its heading. Add a column of numbers.")
    if separator == ",":
        body = _with_split_numbers_joined(body, headings, decimal, path)
    if separator == " ":
        headings = [Row(r.line, re.findall(r"[^\s#]+(?: [(\[]\S+)?", " ".join(r.cells))) for r in headings]
    columns = range(max(len(row.cells) for row in [*body[:200], *headings[-1:] * (separator != " ")]))
    kinds = [Counter(_kind(row.cell(k)) for row in reversed(body[:200])).most_common(1)[0][0] for k in columns]
    return [" ".join(row.cell(k) for row in headings).strip("# ") for k in columns], kinds, body


def _with_split_numbers_joined(body: list[Row], headings: list[Row], decimal: str | None, path: Path) -> list[Row]:
    """Undo the split of a lone column at its decimal commas, and refuse a split that cannot be undone."""
    width = len(headings[-1].cells) if headings else 0
    split = any(len(row.cells) == 2 for row in body) and all(
        re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", ",".join(row.cells)) for row in body
    )
    if split and decimal != ".":
        if decimal == "," or (width == 1 and _POWER_NAME.search(headings[-1].cells[0])):
            return [Row(row.line, [",".join(row.cells)]) for row in body]
        if width < 2:
            raise InputError(
                f"{path}, line {body[0].line}: {','.join(body[0].cells)} is ambiguous: two columns, or one "
                'number with a decimal comma. Add a heading for each column, or set decimal = "," or ".".'
            )
    expected = width if width > 1 else Counter(len(row.cells) for row in body).most_common(1)[0][0]
    for row in body:
        if len(row.cells) > expected and any(cell[:1].isdigit() for cell in row.cells[expected:]):
            raise InputError(
                f"{path}, line {row.line}: it has {len(row.cells)} cells for {expected} columns, so a comma "
                "may be inside a number. Use decimal points, or separate the columns with semicolons."
            )
    return body


def _named_column(key: str, wanted: object, names: list[str], path: Path) -> int:
    if isinstance(wanted, int) and 1 <= wanted <= len(names):
        return wanted - 1
    plain = [plain_name(name) for name in names]
    if isinstance(wanted, str):
        exact = [k for k, name in enumerate(plain) if name == plain_name(wanted)]
        found = exact or [k for k, name in enumerate(plain) if name.startswith(plain_name(wanted))]
        if len(found) == 1:
            return found[0]
    raise InputError(f"{key} is {wanted!r}, but the columns of {path} are {names}. Give a name, or a number from 1.")


def _is_time(name: str) -> bool:
    return bool(_TIME_NAME.search(name) and not _POWER_NAME.search(name))


def time_column_of(wanted: object, names: list[str], kinds: list[str], path: Path) -> int | None:
    if wanted is False:
        return None
    if wanted is not None:
        return _named_column("time_column", wanted, names, path)
    numeric = [k for k, kind in enumerate(kinds) if kind == "number"]
    named = [k for k in numeric if _is_time(names[k])]
    clocks = [k for k, kind in enumerate(kinds) if kind == "clock"]
    unnamed = numeric[:1] if len(numeric) == 2 and not any(names[k] for k in numeric[1:]) else []
    return next(iter(named + clocks + unnamed), None)


def power_column(wanted: object, names: list[str], kinds: list[str], time: int | None, path: Path) -> int:
    if wanted is not None:
        return _named_column("column", wanted, names, path)
    numeric = [k for k, kind in enumerate(kinds) if kind == "number" and k != time and not _is_time(names[k])]
    named = [k for k, name in enumerate(names) if k != time and _POWER_NAME.search(name)]
    measured = [k for k in numeric if not _INDEX_NAME.match(names[k])]
    for candidates in ([k for k in named if k in numeric] or named, numeric, measured):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(f"it is not clear which column of {path} holds the power: {names}. Name it with column = ...")
