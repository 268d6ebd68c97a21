"""Rows and cells from a table's text, whichever separator it uses."""

import csv
import io
import re
from pathlib import Path
from typing import NamedTuple

from .errors import InputError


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
    """Split text at tabs, semicolons, bars, commas or spaces."""
    declared = re.match(r'"?sep=(.)"?\n', content, re.IGNORECASE)
    if declared and declared[1] not in '"\\':
        content, separator = content[declared.end() - 1 :], declared[1]
    else:
        separator = _separator(content)
    if separator == " ":
        content = re.sub(r"(?m)^ +", "", content)
    reader = csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for raw in reader:
            cells = [_trimmed(cell) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Look for a quote that is not closed.") from None
    return Table(rows, separator)


def _trimmed(cell: str) -> str:
    """A cell without padding, and without the marks by which spreadsheets force text: '12 and ="12"."""
    cell = cell.strip().removeprefix("'")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _separator(content: str) -> str:
    """The first separator that most lines with digits hold. Commas come late: they may be part of numbers."""
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in content[-50_000:].split("\n")]
    lines = [line for line in lines if re.search(r"\d", line)]
    for separator in "\t;|":
        if sum(separator in line for line in lines) * 2 >= max(len(lines), 1):
            return separator
    if sum("," in line for line in lines) * 2 >= len(lines):
        spaced_decimal_commas = sum(bool(re.fullmatch(r"[^ ,]+(,\d+)? +-?\d+,\d\S*", line)) for line in lines)
        return " " if spaced_decimal_commas * 2 > len(lines) and ":" not in lines[-1] else ","
    return " " if sum(" " in line for line in lines) * 2 > len(lines) else ";"
