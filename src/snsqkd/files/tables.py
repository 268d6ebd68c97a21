"""Rows and cells from a table's text, whichever separator it uses."""

import csv
import io
import re
from pathlib import Path
from typing import NamedTuple

from .errors import InputError

# A line that a program marks as no part of its table. A spreadsheet's #N/A is a cell.
REMARK = re.compile(r"\s*(#(?![A-Z/\d]+[!?]|N/A|NV\b)|%|//|!|```)")
_BEGINS_WITH_NUMBER = re.compile(r"""[\s,;|"']*[-+]?\.?\d""")
_SPACED_DECIMAL_COMMAS = re.compile(r"[^ ,:]+(,\d+)?( +[-+]?\d+(,\d[^ ,:]*)?)* +[-+]?\d+,\d[^ ,:]*")


class Row(NamedTuple):
    """The trimmed cells of one line that is not blank."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Table(NamedTuple):
    rows: list[Row]
    separator: str


def plain_name(name: str) -> str:
    """A name without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def parse_table(content: str, path: Path) -> Table:
    """Split a short text at tabs, semicolons, bars, commas or spaces. `grid.Grid` does so for a long one."""
    content, separator = with_separator(content)
    if separator == " ":
        content = re.sub(r"(?m)^ +", "", content)
    reader = csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for raw in reader:
            cells = [trimmed(cell) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Look for a quote that is not closed.") from None
    return Table(rows, separator)


def trimmed(cell: str) -> str:
    """A cell without padding, and without the marks by which spreadsheets force text: '12 and ="12"."""
    cell = cell.strip().removeprefix("'")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def with_separator(content: str) -> tuple[str, str]:
    """The text, with a first line such as sep=; made blank, and its separator."""
    declared = re.match(r'"?sep=(.)"?\n', content, re.IGNORECASE)
    if declared and declared[1] not in '"\\':
        return content[declared.end() - 1 :], declared[1]
    return content, _separator(content)


def _separator(content: str) -> str:
    """The first separator that most lines of data hold. Commas come late: they may be part of numbers."""
    lines = content[-50_000:].split("\n")
    lines = [line for line in lines if re.search(r"\d", line) and not REMARK.match(line)] or lines
    numeric = [line for line in lines if _BEGINS_WITH_NUMBER.match(line)]
    if 4 * len(numeric) >= len(lines) or numeric[-3:] == lines[-3:]:  # settings may outnumber a short table's rows
        lines = numeric
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines]
    for separator in "\t;|":
        if sum(separator in line for line in lines) * 2 >= len(lines):
            return separator
    if sum("," in line for line in lines) * 2 >= len(lines):
        return " " if sum(bool(_SPACED_DECIMAL_COMMAS.fullmatch(line)) for line in lines) * 2 > len(lines) else ","
    return " " if sum(" " in line for line in lines) * 2 > len(lines) else ";"
