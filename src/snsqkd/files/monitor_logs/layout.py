"""Which lines of a power monitor's log are readings.

Most lines near the end of a log have numbers in the same columns. The table runs from the first line like those
to the last. A line between them is a reading, a marked remark, or a repeat of a line above the table; any other
stays in the table, to be refused with its number when its cell is read.
"""

import re
from pathlib import Path

import numpy as np

from snsqkd.files.errors import InputError
from snsqkd.files.grid import Column, Grid, Selection, shapes_of
from snsqkd.files.limits import MAX_SAMPLES
from snsqkd.files.numerals import is_numeral
from snsqkd.files.tables import Row, with_separator
from snsqkd.files.text import read_text

from .headings import Heading, has_numbered_heading, heading_above, is_heading, is_ruled
from .lines import Lines, form
from .log import Log, LogColumn
from .words import INDEX_NAME, READING_NAME, Kind, is_known_name, is_power_name, kind_of

_NEAR = 200  # lines in which a block of settings ends
_MAX_NOTES = 2000


def read_log(path: Path, decimal: str | None) -> Log:
    """The table of a log, with its columns' names and a count of the other lines."""
    content, separator = with_separator(read_text(path).content)
    if content.count("\n") > 8 * MAX_SAMPLES:
        raise InputError(f"{path} has more than {MAX_SAMPLES:,} readings, which is the limit. Resample it.")
    log, heading = _table(content, separator, path, decimal)
    if separator == ",":
        if _is_one_split_column(log, heading):
            return _table(content, ";", path, decimal)[0]
        _require_no_split_numbers(log, heading)
    return log


def _table(content: str, separator: str, path: Path, decimal: str | None) -> tuple[Log, Heading]:
    lines = Lines(Grid.of(content, separator, path), path)
    grid, (first, last) = lines.grid, (_first_row(lines), _last_row(lines))
    above = [grid.row(k) for k in range(max(first - _MAX_NOTES, 0), first)]
    sample = [column[first : first + _NEAR] for column in lines.columns]
    heading = heading_above(above, _may_head(lines, above, first), sample, lines.data, separator, content)
    if not heading.rows and has_numbered_heading(grid.row(first), [column[1:] for column in sample], path):
        above, heading, first = [*above, grid.row(first)], Heading([grid.row(first)], [], 0), first + 1
    if np.count_nonzero(~(lines.has_label | lines.is_remark)[:first]) > max(last - first, 10):
        raise InputError(f"{path}, line {grid.lines[first]}: a second table begins here. Keep one table in the file.")
    skipped = _skipped_rows(lines, first, last, above, heading)
    rows: Selection = np.flatnonzero(~skipped) + first if skipped.any() else slice(first, last + 1)
    body = grid[rows]
    filled = [k for k, column in enumerate(lines.columns) if column.kinds[rows].any()]
    width = max(filled[-1] + 1, len(heading.names))
    columns = [lines.columns[k][rows] if k <= filled[-1] else LogColumn.of(body.column(k)) for k in range(width)]
    aside = [*np.flatnonzero(skipped)[:_MAX_NOTES] + first, *range(last + 1, len(grid))[:_MAX_NOTES]]
    notes = [row for row in above if row not in heading.rows] + [grid.row(k) for k in aside]
    notes += _take_side_notes(lines, rows, columns, heading)
    blank = content.count("\n") + (not content.endswith("\n")) - len(grid)
    others = {"above": first, "remarks": int(skipped.sum()), "below": len(grid) - 1 - last, "blank": blank}
    has_line_end = last < len(grid) - 1 or "\n" in content[len(content.rstrip()) :]
    names = [*heading.names, *[""] * width][:width]
    return Log(path, decimal, body, columns, names, notes, others, has_line_end), heading


def _take_side_notes(lines: Lines, rows: Selection, columns: list[LogColumn], heading: Heading) -> list[Row]:
    """The settings that stand to the left or right of the first readings. Their columns are emptied."""
    body, notes, sides = lines.grid[rows], [], list[int]()
    if lines.has_side_notes and not any(column.kinds[-1] for column in columns[: lines.data[0]]):
        is_beside = lines.has_label[rows]
        notes += [Row(0, body.row(k).cells[: lines.data[0]]) for k in np.flatnonzero(is_beside)[:_NEAR]]
        sides += [k for k in range(lines.data[0]) if not columns[k].kinds[~is_beside].any()]
    end = max(len(body.row(-1).cells), lines.data[-1] + 1, heading.width)
    right = [row.cells[end:] for row in map(body.row, range(len(body))[:_NEAR])]
    if all(kind_of(next(filter(None, cells))) == Kind.TEXT for cells in right if cells):
        notes += [Row(0, cells) for cells in right if cells]
        sides += range(end, len(columns)) if any(right) else ()
    for k in sides:
        columns[k] = LogColumn.of(np.zeros(len(body), "S1"))
    return notes


def _first_row(lines: Lines) -> int:
    grid, first = lines.grid, int(lines.is_reading.argmax())
    # Settings can look like readings, until a new heading follows them.
    for k in np.flatnonzero(lines.is_text[first : first + _NEAR] & ~lines.is_remark[first : first + _NEAR]) + first:
        earlier, later = lines.is_reading[first:k], lines.is_reading[k:]
        unlabelled = np.count_nonzero(earlier & ~lines.has_label[first:k])
        if k > first and unlabelled <= 2 and later.sum() > unlabelled and is_heading(grid.row(k), lines.data):
            if any(grid.row(j).cells[0] == grid.row(k).cells[0] for j in range(max(first - 3, 0), first)):
                break
            first = int(k + later.argmax())
    # Odd lines between a heading and here are damaged readings. With no heading above them they are settings.
    before = np.flatnonzero(~lines.is_remark[:first])[::-1]
    before = np.delete(before, [j for j, k in enumerate(before[:_NEAR]) if is_ruled(grid.row(k))])
    odd = before[: np.append(lines.is_text[before], True).argmax()]
    if len(odd) and len(odd) < len(before) and is_heading(grid.row(before[len(odd)]), lines.data):
        return int(odd[-1])
    leading = form(lines.columns[lines.data[0]].kinds)
    for k in odd:
        is_partial = not lines.has_label[k] and leading[k] in (0, leading[first])
        after_blank = np.diff(grid.lines[k : k + 3]) > 1
        is_set_apart = not lines.fits[k] and after_blank[0] and not after_blank[1:].all()
        if is_set_apart or not (is_partial or lines.may_have_note[k]):
            break
        first = int(k)
    return first


def _last_row(lines: Lines) -> int:
    """Below it there are only remarks and lines with a label, such as "End of data" or "Mean,1.002"."""
    in_table = (
        lines.is_reading
        | ~(lines.has_label | lines.is_remark)
        | (lines.fits & lines.has_side_notes & ~lines.is_summary)
    )
    return int(np.flatnonzero(in_table)[-1])


def _may_head(lines: Lines, above: list[Row], first: int) -> list[bool]:
    """Which lines could hold names. Channels may be named by numbers, as in "Time,101,102"."""
    is_text = lines.is_text[first - len(above) : first].tolist()
    for k, row in list(enumerate(above))[-3:]:
        lead, *rest = row.cells
        is_index = INDEX_NAME.match(lead) if lead else "".join(rest).isdigit()
        is_name = is_known_name(lead) or (k == len(above) - 1 and is_index)
        is_text[k] |= bool(is_name and not lines.is_labelled and rest and not any(":" in cell for cell in rest))
    return is_text


def _skipped_rows(lines: Lines, first: int, last: int, above: list[Row], heading: Heading) -> Column:
    """Remarks, and the heading and settings that a logger writes again each time that it starts."""
    inside = slice(first, last + 1)
    skipped = lines.is_remark[inside].copy()
    strays = lines.has_label & ~lines.is_remark & ~lines.is_reading & ~(lines.fits & lines.has_side_notes)
    headings = [row.cells for row in heading.rows]
    settings = {_label(row) for row in above} - {_label(row) for row in heading.rows}
    for k in np.flatnonzero(strays[inside]):
        row = lines.grid.row(first + k)
        if row.cells not in headings and _label(row) not in settings:
            break
        skipped[k] = True
    return skipped


def _label(row: Row) -> str:
    return re.sub(r"\d+", "0", row.cells[0])


def _is_one_split_column(log: Log, heading: Heading) -> bool:
    """Whether the commas are the decimal marks of a lone column. Refuses when nothing tells."""
    if len(log.columns) != 2 or log.decimal == ".":
        return False
    forms = (r"[-+]?\d+", r"(\d+([eE][-+]?\d+)?)?")
    if not all(re.fullmatch(f, s) for f, c in zip(forms, log.columns, strict=True) for s in c.shapes.distinct):
        return False
    lone = [row.cells[0] for row in (heading.rows or log.notes)[-1:] if len(row.cells) == 1]
    if log.decimal == "," or (lone and (is_power_name(lone[0]) or READING_NAME.search(lone[0]))):
        return True
    if not heading.rows:
        raise InputError(
            f"{log.place(0)}: {','.join(log.grid.row(0).cells)} is ambiguous: two columns, or one number with a "
            'decimal comma. Add a heading for each column, or set decimal = "," or ".".'
        )
    return False


def _require_no_split_numbers(log: Log, heading: Heading) -> None:
    widths = np.zeros(len(log.grid), np.int64)
    for k, column in enumerate(log.columns):
        widths[column.kinds != Kind.EMPTY] = k + 1
    expected = heading.width if heading.width > 1 else int(np.bincount(widths).argmax())
    wide = log.grid[log.grid.widths > expected]
    if (spills := shapes_of(wide.column(expected)).each(is_numeral)).any():
        row = wide.row(int(spills.argmax()))
        raise InputError(
            f"{log.path}, line {row.line}: it has {len(row.cells)} cells for {expected} columns, so a comma may be "
            "inside a number. Use decimal points, or separate the columns with semicolons."
        )
