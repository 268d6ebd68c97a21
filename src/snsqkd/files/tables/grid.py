"""A text cut into rows and cells, with no work in Python for each row."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..errors import InputError
from .cells import Indices, Selection, TableCells, characters, text_of

# A line that a program marks as no part of its table. A spreadsheet's #N/A is a cell.
REMARK = re.compile(r"\s*(#(?![A-Z/\d]+[!?]|N/A|NV\b)|%|//|!|```)")
_BEGINS_WITH_NUMBER = re.compile(r"""[\s,;|"']*[-+]?\.?\d""")
_SPACED_DECIMAL_COMMAS = re.compile(r"[^ ,:]+(,\d+)?( +[-+]?\d+(,\d[^ ,:]*)?)* +[-+]?\d+,\d[^ ,:]*")
_LONGEST = 80  # bytes of a cell that a column keeps; no number or time stamp is longer
_NEWLINE, _SPACE = ord("\n"), ord(" ")
_UNQUOTED = "\x1f"  # the separator once quotes are resolved


class Row(NamedTuple):
    """The trimmed cells of one line that is not blank. `width` also counts the empty cells at its end."""

    line: int
    cells: list[str]
    width: int = 0

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def with_separator(content: str) -> tuple[str, str]:
    """The text, with a first line such as sep=; made blank, and its separator.

    That is the first of tab, semicolon, bar, comma and space that most lines of data hold. Commas come late, because
    they may be part of numbers.
    """
    declared = re.match(r'"?sep=(.)"?\n', content, re.IGNORECASE)
    if declared and declared[1] not in '"\\':
        return content[declared.end() - 1 :], declared[1]
    lines = content[-50_000:].split("\n")
    lines = [line for line in lines if re.search(r"\d", line) and not REMARK.match(line)] or [*filter(None, lines)]
    numeric = [line for line in lines if _BEGINS_WITH_NUMBER.match(line)]
    if 4 * len(numeric) >= len(lines) or numeric[-3:] == lines[-3:]:  # settings may outnumber a short table's rows
        lines = numeric
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines]
    has_decimal_commas = sum(bool(_SPACED_DECIMAL_COMMAS.fullmatch(line)) for line in lines) * 2 > len(lines)
    for separator in "\t;| " if has_decimal_commas else "\t;|, ":
        if sum(separator in line for line in lines) * 2 >= len(lines) + (separator == " "):
            return content, separator
    return content, ";"


@dataclass(frozen=True)
class TextGrid:
    """The rows of a text that are not blank, as positions in its bytes."""

    lines: Indices  # each row's line number
    widths: Indices  # and its number of cells, empty ones included
    _firsts: Indices  # and the index of its first cell
    _edges: Indices  # cell k lies between the bytes _edges[k] and _edges[k + 1]
    _bytes: NDArray[np.uint8]
    _separator: str
    _is_plain: bool  # no cell needs trimming

    @staticmethod
    def of(content: str, separator: str, path: Path, first_line: int = 1) -> "TextGrid":
        content = content.removesuffix("\n")
        if '"' in content or not separator.isascii():
            content, separator = _unquoted(content, separator, path, first_line), _UNQUOTED
        data = np.frombuffer(f"\n{content}\n{'.' * _LONGEST}".encode(), np.uint8)
        if separator == " ":
            after_gap = np.append(False, (data[:-1] == _SPACE) | (data[:-1] == _NEWLINE))
            data = data[~(after_gap & (data == _SPACE))]
        edges = np.flatnonzero((data == ord(separator)) | (data == _NEWLINE))
        breaks = np.flatnonzero(data[edges] == _NEWLINE)
        is_plain = content.isascii() and not any(mark in content for mark in " \t'=" if mark != separator)
        lines = first_line + np.arange(len(breaks) - 1)
        grid = TextGrid(lines, np.diff(breaks), breaks[:-1], edges, data, separator, is_plain)
        starts = edges[breaks[:-1]] + 1
        if ((data[starts] <= _SPACE) | (data[starts] == ord(separator))).any():
            return grid[np.logical_or.reduceat(((data > _SPACE) & (data != ord(separator)))[:-_LONGEST], starts)]
        return grid

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: Selection) -> "TextGrid":
        return replace(self, lines=self.lines[rows], widths=self.widths[rows], _firsts=self._firsts[rows])

    def row(self, k: int | np.integer) -> Row:
        """One row, without the empty cells at its end."""
        cells = list(map(_trimmed, self._text(self._firsts[k], self.widths[k]).split(self._separator)))
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        return Row(int(self.lines[k]), cells, int(self.widths[k]))

    def __iter__(self) -> Iterator[Row]:
        return map(self.row, range(len(self)))

    def initials(self) -> NDArray[np.uint8]:
        """The first byte of each row."""
        return self._bytes[self._edges[self._firsts] + 1]

    def column(self, k: int) -> TableCells:
        """One cell of each row, which is empty where the row is too short."""
        index = self._firsts + np.minimum(k, self.widths - 1)
        starts = self._edges[index] + 1
        lengths = (self._edges[index + 1] - starts) * (self.widths > k)
        if 0 < np.count_nonzero(lengths) < len(self) / 2:  # it is faster to gather only the cells that are filled
            filled = self[lengths > 0].column(k).array
            cells = np.zeros(len(self), filled.dtype)
            cells[lengths > 0] = filled
            return TableCells(cells)
        width = min(int(lengths.max(initial=1)), _LONGEST)
        letters = sliding_window_view(self._bytes, width)[starts]
        if lengths.min(initial=width) < width:
            letters *= np.arange(width, dtype=np.uint8) < np.minimum(lengths, width).astype(np.uint8)[:, None]
        cells, odd = letters.view(f"S{width}")[:, 0], lengths > width
        if not self._is_plain:
            cells = np.strings.strip(cells)
            first = characters(cells)[:, 0]
            last = characters(cells)[np.arange(len(cells)), np.strings.str_len(cells) - 1]
            odd |= (first == ord("'")) | (first == ord("=")) | (first > 127) | (last > 127)
        for row in np.flatnonzero(odd):
            cell = _trimmed(self._text(index[row], 1)).encode()
            cells[row] = cell if len(cell) <= width else cell[: width - 3] + b"..."
        return TableCells(cells)

    def _text(self, first: int, cells: int) -> str:
        return text_of(self._bytes[self._edges[first] + 1 : self._edges[first + cells]].tobytes())


def _trimmed(cell: str) -> str:
    """Without padding, and without the marks by which spreadsheets force text: '12 and ="12"."""
    cell = cell.strip().removeprefix("'")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _unquoted(content: str, separator: str, path: Path, first_line: int) -> str:
    """The same lines with quotes resolved. A row that spans several lines is put on its first."""
    reader = csv.reader(io.StringIO(f"{content}\n\nend"), delimiter=separator, skipinitialspace=True)
    lines: list[str] = []
    start = 0
    try:
        for cells in reader:
            start = len(lines)
            lines.append(_UNQUOTED.join(cells))
            if reader.line_num > len(lines):
                lines[-1] = lines[-1].removesuffix("\n\nend").replace("\n", " ")
                lines += [""] * (reader.line_num - len(lines))
    except csv.Error:
        start = len(lines)
    else:
        if start >= len(lines) - 3:  # only the last line may stop inside a quote: the file was cut there
            return "\n".join(lines[:-2])
    raise InputError(f"{path}, line {first_line + start}: a quote opens here and is not closed. Close or remove it.")
