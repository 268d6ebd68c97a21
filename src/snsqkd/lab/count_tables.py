"""The names and numbers in a table of counts, whether they run down a column or across a row."""

import logging
import re
import shlex
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from snsqkd.files.errors import InputError, worded
from snsqkd.files.tables.cells import Kind, kind_of
from snsqkd.files.tables.evidence import unbeaten
from snsqkd.files.tables.grid import Row
from snsqkd.files.tables.layout import read_table
from snsqkd.files.tables.table import TextTable
from snsqkd.files.tables.words import matching, plain_name, words

_log = logging.getLogger(__name__)
_VALUE_HEADING = re.compile("values?|counts?")
_OTHER_HEADING = words(r"^\W*(name|quantity)\W*$|length|distance|km>")
IsName = Callable[[str], bool]
Cells = list[tuple[int, str, str]]  # the line, name and value of each count


def named_cells(
    content: str, path: Path, column: str | int | None, is_name: IsName, is_near_a_name: IsName
) -> dict[str, Cells]:
    """By its title, the counts of each run, or of the one that `column` chooses."""

    def is_heading(cell: str) -> bool:
        return bool(is_name(cell) or _VALUE_HEADING.fullmatch(plain_name(cell)) or _OTHER_HEADING.search(cell))

    def is_count(row: Row) -> bool:
        is_mistyped = is_near_a_name(row.cells[0]) and _is_number(row.cell(1))
        return sum(map(is_name, row.cells)) in (1, 2) or is_mistyped

    table = read_table(content, path, is_heading, begins=is_count)
    if sum(map(is_name, table.names)) <= 2:
        return _down(table, column, is_name)
    table.require_width(table.named)
    rows = list(table.grid)
    wanted = [(k, name) for k, name in enumerate(table.names) if is_name(name) or is_near_a_name(name)]
    titles = {k: f"line {row.line}" if wanted[0][0] == 0 else row.cells[0] for k, row in enumerate(rows)}
    return {
        title: [(rows[run].line, name, rows[run].cell(k)) for k, name in wanted]
        for title, run in _runs(path, titles, column).items()
    }


def _is_number(cell: str) -> bool:
    return kind_of(cell) == Kind.NUMBER


def _down(table: TextTable, column: str | int | None, is_name: IsName) -> dict[str, Cells]:
    rows = list(table.grid)
    places = Counter(k for row in rows for k, cell in enumerate(row.cells) if is_name(cell))
    if not places:
        raise InputError(
            f"{table.path} has no counts. It needs rows of a name and a value, such as heralded.10,355405."
        )
    names = places.most_common(1)[0][0]
    counts = [row for row in rows if is_name(row.cell(names))]
    # Where spaces part the cells, a heading that skips the names may be out of line with the numbers.
    headings = table.names[: table.named] if table.separator != " " or table.names[names] or column else []
    headed = [k for k, name in enumerate(headings) if _VALUE_HEADING.fullmatch(plain_name(name)) and k != names]
    numeric = [k for k in range(len(table.names)) if 2 * sum(_is_number(row.cell(k)) for row in counts) > len(counts)]
    left = unbeaten({k: [k in headed, k in headed or k > names] for k in sorted({*headed, *numeric})}) or [names + 1]
    if column is None and left[-1] >= len(headings):  # numbers without a heading, after the first, are remarks
        runs = {"": left[0]}
    else:
        runs = _runs(table.path, {k: table.names[k] for k in (left if column is None else numeric)}, column)
    if table.separator in ", ":
        table.require_width(max(len(headings), max(runs.values()) + 1))
    return {
        title: [
            (row.line, row.cell(names), row.cell(values))
            for row in rows
            if is_name(row.cell(names)) or (row.cell(names) and _is_number(row.cell(values)))
        ]
        for title, values in runs.items()
    }


def _runs(path: Path, titles: dict[int, str], wanted: str | int | None) -> dict[str, int]:
    """By title, the position of each set of numbers, or of the one whose title the user gives."""
    places, names = list(titles), list(titles.values())
    if not names:
        raise InputError(f"{path} has the names of counts, but no numbers. Add them.")
    if wanted is None:
        repeats = Counter(names)
        runs = {f"{name} ({k + 1})" if repeats[name] > 1 else name: places[k] for k, name in enumerate(names)}
        # A spreadsheet's total would give a second key from the same bits.
        return {name: place for name, place in runs.items() if plain_name(name) not in ("total", "sum")} or runs
    if len(found := matching(names, str(wanted))) != 1:
        raise choose_one(path, "several sets of numbers" if found else f"no numbers headed {wanted!r}", names)
    _log.info(f"The counts are those headed {names[found[0]]!r} in {path}.")
    return {names[found[0]]: places[found[0]]}


def choose_one(path: object, problem: str, names: list[str]) -> InputError:
    example = worded(python=f"column={names[0]!r}", shell=f"--column {shlex.quote(names[0])}")
    return InputError(f"{path} has {problem}. Choose one of {names}, as with {example}.")
