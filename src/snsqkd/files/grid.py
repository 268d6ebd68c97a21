"""A long table's cells as arrays, with no work in Python for each row.

The rules for reading a cell are written once, for one cell. They are fast on a column because they run once for
each *shape*, which is a cell with its digits masked: a million readings have only a few shapes.
"""

import csv
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .errors import InputError
from .tables import Row, trimmed

Array: TypeAlias = NDArray[np.float64]
Column: TypeAlias = NDArray[Any]
Cells: TypeAlias = NDArray[np.bytes_]  # trimmed, in UTF-8
Indices: TypeAlias = NDArray[np.intp]
Selection: TypeAlias = slice | Indices | NDArray[np.bool_]

_LONGEST = 80  # bytes of a cell that a column keeps; no number or time stamp is longer
_NEWLINE, _SPACE = ord("\n"), ord(" ")
_UNQUOTED = "\x1f"  # the separator once quotes are resolved
_MASK = bytes.maketrans(b"0123456789", b"1" * 10)


def characters(cells: Cells) -> NDArray[np.uint8]:
    """A row of bytes for each cell, padded with zeros."""
    return np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), cells.itemsize)


def text_of(cell: bytes) -> str:
    return cell.decode(errors="replace")


class Shapes(NamedTuple):
    """A column's distinct shapes, and which of them each cell has. -0.25e3 has the shape -0.11e1."""

    distinct: list[str]
    which: Indices

    def each(self, rule: Callable[[str], Any]) -> NDArray[Any]:
        """For every cell, what a rule says of its shape."""
        return np.array([rule(shape) for shape in self.distinct] or [rule("")])[self.which]

    def at(self, rows: Selection) -> "Shapes":
        """Those of some of the cells."""
        which = self.which[rows]
        used = np.bincount(which, minlength=len(self.distinct)) > 0
        return Shapes(list(compress(self.distinct, used)), (np.cumsum(used) - 1)[which])

    def groups(self) -> Iterator[tuple[str, Indices]]:
        """Each shape, with the positions of its cells."""
        order = np.argsort(self.which.astype(np.min_scalar_type(len(self.distinct))), kind="stable")
        ends = np.cumsum(np.bincount(self.which))
        return zip(self.distinct, np.split(order, ends[:-1]), strict=False)


def shapes_of(cells: Cells) -> Shapes:
    """Every digit becomes 1, but for a leading 0: it tells 0,123 from 1,123, which may be a thousand."""
    if not len(cells):
        return Shapes([], np.empty(0, np.intp))
    masked = np.frombuffer(bytearray(cells.tobytes().translate(_MASK)), cells.dtype)
    old, new = characters(cells), characters(masked)
    new[old[:, 0] == ord("0"), 0] = ord("0")
    if cells.itemsize > 1:
        new[((old[:, 0] == ord("-")) | (old[:, 0] == ord("+"))) & (old[:, 1] == ord("0")), 1] = ord("0")
    starts = np.flatnonzero(np.append(True, masked[1:] != masked[:-1]))
    runs = masked[starts].tolist()
    numbers = {shape: k for k, shape in enumerate(dict.fromkeys(runs))}
    which = np.fromiter(map(numbers.__getitem__, runs), np.intp, len(runs))
    return Shapes([text_of(shape) for shape in numbers], np.repeat(which, np.diff(starts, append=len(cells))))


@dataclass(frozen=True)
class Grid:
    """The rows of a text that are not blank, as positions in its bytes. It splits as `parse_table` does."""

    lines: Indices  # each row's line number
    widths: Indices  # and its number of cells, empty ones included
    _firsts: Indices  # and the index of its first cell
    _edges: Indices  # cell k lies between the bytes _edges[k] and _edges[k + 1]
    _bytes: NDArray[np.uint8]
    _is_plain: bool  # no cell needs trimming

    @staticmethod
    def of(content: str, separator: str, path: Path, first_line: int = 1) -> "Grid":
        content = content.replace("\u2212", "-").removesuffix("\n")
        if '"' in content or not separator.isascii():
            content, separator = _unquoted(content, separator, path, first_line), _UNQUOTED
        data = np.frombuffer(f"\n{content}\n{'.' * _LONGEST}".encode(), np.uint8)
        if separator == " ":
            after_gap = np.append(False, (data[:-1] == _SPACE) | (data[:-1] == _NEWLINE))
            data = data[~(after_gap & (data == _SPACE))]
        edges = np.flatnonzero((data == ord(separator)) | (data == _NEWLINE))
        breaks = np.flatnonzero(data[edges] == _NEWLINE)
        is_plain = content.isascii() and not any(mark in content for mark in " \t'=" if mark != separator)
        grid = Grid(first_line + np.arange(len(breaks) - 1), np.diff(breaks), breaks[:-1], edges, data, is_plain)
        starts = edges[breaks[:-1]] + 1
        if ((data[starts] <= _SPACE) | (data[starts] == ord(separator))).any():
            return grid[np.logical_or.reduceat(((data > _SPACE) & (data != ord(separator)))[:-_LONGEST], starts)]
        return grid

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: Selection) -> "Grid":
        return replace(self, lines=self.lines[rows], widths=self.widths[rows], _firsts=self._firsts[rows])

    def row(self, k: int | np.integer) -> Row:
        """One row, without the empty cells at its end."""
        cells = [self._cell(cell) for cell in range(self._firsts[k], self._firsts[k] + self.widths[k])]
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        return Row(int(self.lines[k]), cells)

    def initials(self) -> NDArray[np.uint8]:
        """The first byte of each row."""
        return self._bytes[self._edges[self._firsts] + 1]

    def column(self, k: int) -> Cells:
        """One cell of each row, which is empty where the row is too short."""
        index = self._firsts + np.minimum(k, self.widths - 1)
        starts = self._edges[index] + 1
        lengths = (self._edges[index + 1] - starts) * (self.widths > k)
        filled = np.flatnonzero(lengths)
        if len(filled) == len(self):
            return self._gathered(index, starts, lengths)
        found = self._gathered(index[filled], starts[filled], lengths[filled])
        cells = np.zeros(len(self), found.dtype)
        cells[filled] = found
        return cells

    def _gathered(self, index: Indices, starts: Indices, lengths: Indices) -> Cells:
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
        for k in np.flatnonzero(odd):
            cell = self._cell(index[k]).encode()
            cells[k] = cell if len(cell) <= width else cell[: width - 3] + b"..."
        return cells

    def _cell(self, k: int) -> str:
        return trimmed(text_of(self._bytes[self._edges[k] + 1 : self._edges[k + 1]].tobytes()))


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
