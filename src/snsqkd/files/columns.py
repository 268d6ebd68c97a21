"""Columns of numbers from a CSV, Parquet or npz table of any length, read piece by piece in constant memory."""

import re
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .grid import Cells, Grid, shapes_of, text_of
from .numerals import decimal_mark, is_ambiguous, is_numeral, to_integers, to_number, to_numbers
from .tables import REMARK, Row, plain_name, with_separator
from .text import opened, text_pieces

Column = NDArray[Any]
_PIECE_BYTES = 2**20
_PIECE_ROWS = 2**17
_TITLE_LINES = 200
_NOTHING = re.compile(r"|[-+]?nan|#?n/?a|<na>|null|none|-+", re.IGNORECASE)


class Wanted(NamedTuple):
    """A column to look for. `heading` is a regular expression for its `plain_name`.

    `is_whole` and `is_small` (below 1000) settle what 1.234 means where the other numbers do not.
    """

    heading: str
    is_whole: bool = False
    is_small: bool = False


# Given the wanted names that a table has, those to read. It raises LookupError with the name of one that is lacking.
Choice = Callable[[Sequence[str]], Sequence[str]]


@dataclass(frozen=True)
class Rows:
    """Some rows of a table. An empty cell is NaN. `places` holds line numbers, or row numbers from 1."""

    path: Path
    places: Column
    columns: dict[str, Column]

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, rows: slice) -> "Rows":
        return Rows(self.path, self.places[rows], {name: column[rows] for name, column in self.columns.items()})

    def place(self, k: int) -> str:
        """Where a row is, for a message."""
        return f"{self.path}, {'row' if self.path.suffix.lower() in _BINARY else 'line'} {self.places[k]}"


def read_columns(path: Path, wanted: Mapping[str, Wanted], choose: Choice) -> Generator[Rows, None, None]:
    """The rows of a table, in pieces of no fixed size. Other columns, and the order of columns, do not matter."""
    return _BINARY.get(path.suffix.lower(), _text)(path, wanted, choose)


def in_batches(pieces: Iterator[Rows], size: int) -> Iterator[Rows]:
    """The same rows, exactly `size` at a time until the last."""
    held: list[Rows] = []
    for piece in pieces:
        held.append(piece)
        while sum(map(len, held)) >= size:
            rows = _joined(held)
            yield rows[:size]
            held = [rows[size:]]
    if sum(map(len, held)):
        yield _joined(held)


def _joined(pieces: list[Rows]) -> Rows:
    columns = {name: np.concatenate([piece.columns[name] for piece in pieces]) for name in pieces[0].columns}
    return Rows(pieces[0].path, np.concatenate([piece.places for piece in pieces]), columns)


def _matches(headings: Sequence[str], wanted: Mapping[str, Wanted]) -> dict[str, list[int]]:
    plain = [plain_name(heading) for heading in headings]
    found = {name: [k for k, h in enumerate(plain) if re.fullmatch(w.heading, h)] for name, w in wanted.items()}
    return {name: places for name, places in found.items() if places}


def _positions(headings: Sequence[str], wanted: Mapping[str, Wanted], choose: Choice, path: Path) -> dict[str, int]:
    found = _matches(headings, wanted)
    try:
        names = choose(list(found))
    except LookupError as error:
        raise InputError(
            f"{path} has no column {error.args[0]}. Its headings are {list(headings)[:20]}. Add or rename one."
        ) from None
    for name in names:
        if len(found[name]) > 1:
            raise InputError(f"{path} has several columns for {name}: {[headings[k] for k in found[name]]}. Keep one.")
    return {name: found[name][0] for name in names}


def _text(path: Path, wanted: Mapping[str, Wanted], choose: Choice) -> Generator[Rows, None, None]:
    with closing(text_pieces(path, _PIECE_BYTES)) as pieces:
        first, separator = with_separator(next(pieces))
        heading, separator = _heading(first, separator, wanted, path)
        names = _with_units(heading, first, separator, path)
        positions, line = _positions(names.cells, wanted, choose, path), 1
        marks: dict[str, str | None] = dict.fromkeys(positions)
        for content in chain([first], pieces):
            grid = Grid.of(content, separator, path, line)
            grid = _data_rows(grid[grid.lines > names.line] if line <= names.line else grid, heading, path)
            line += content.count("\n")
            columns = {}
            for name, position in positions.items():
                columns[name], marks[name] = _numbers(grid, position, name, wanted[name], marks[name], path)
            yield Rows(path, grid.lines, columns)


def _heading(content: str, likely: str, wanted: Mapping[str, Wanted], path: Path) -> tuple[Row, str]:
    """The line with the most wanted names, and the separator that parts them."""
    lines = content.split("\n", _TITLE_LINES)[:_TITLE_LINES]
    candidates = [
        (Row(number, grid.row(0).cells), separator)
        for number, line in enumerate(lines, 1)
        if re.search(r"[A-Za-z]{3}", line)
        for separator in dict.fromkeys(likely + "\t;|, ")
        if len(grid := Grid.of(line.lstrip("#% "), separator, path))
    ]
    if not candidates:
        raise InputError(f"{path} has no heading. Add a first line that names the columns.")
    return max(candidates, key=lambda c: (len(_matches(c[0].cells, wanted)), c[1] != " ", c[1] == likely, c[0].line))


def _with_units(heading: Row, content: str, separator: str, path: Path) -> Row:
    """A line of units below the heading is part of it: time above ps is time ps."""
    below = "".join(content.split("\n", heading.line + 1)[heading.line : heading.line + 1])
    if re.search(r"\d", below) or REMARK.match(below) or not len(grid := Grid.of(below, separator, path)):
        return heading
    units = (grid.row(0).cell(k) for k in range(len(heading.cells)))
    names = [
        name if plain_name(name).endswith(plain_name(unit)) else f"{name} {unit}"
        for name, unit in zip(heading.cells, units, strict=True)
    ]
    return Row(heading.line + 1, names)


def _data_rows(grid: Grid, heading: Row, path: Path) -> Grid:
    """Without remarks and repeats of the heading. A row that is wider than the heading is refused."""
    leading, kept = grid.initials(), np.ones(len(grid), bool)
    if (suspects := np.flatnonzero((leading < ord("0")) | (leading > ord("9")))).size:
        shapes = shapes_of(grid[suspects].column(0))
        for k in suspects[shapes.each(lambda shape: bool(REMARK.match(shape)) or shape == heading.cells[0])]:
            kept[k] = not REMARK.match(grid.row(k).cells[0]) and grid.row(k).cells != heading.cells
        grid = grid[kept]
    wide = grid[grid.widths > len(heading.cells)]
    if (spilled := np.flatnonzero(shapes_of(wide.column(len(heading.cells))).each(is_numeral))).size:
        raise InputError(
            f"{path}, line {wide.lines[spilled[0]]}: it has more numbers than the {len(heading.cells)} columns of the "
            "heading, so a separator may be inside a number. Use decimal points, or name every column."
        )
    return grid


def _numbers(
    grid: Grid, position: int, name: str, wanted: Wanted, mark: str | None, path: Path
) -> tuple[Column, str | None]:
    """A column's values, and its decimal mark as far as that is known by now."""
    cells = grid.column(position)
    if (integers := to_integers(cells)) is not None:
        return integers, mark
    filled, values = np.flatnonzero(cells != b""), np.full(len(cells), np.nan)
    shapes = shapes_of(cells := cells[filled])
    mark = mark or decimal_mark(filter(is_numeral, shapes.distinct))
    mark = mark or _implied_mark(cells[shapes.each(is_ambiguous)], wanted)
    values[filled] = to_numbers(cells, shapes, mark)
    for k in np.flatnonzero(np.isnan(values[filled]) & ~shapes.each(lambda s: bool(_NOTHING.fullmatch(s))))[:1]:
        try:
            to_number(text_of(cells[k]), mark)
        except ValueError as error:
            raise InputError(f"{path}, line {grid.lines[filled[k]]}: {name} {error}") from None
    return values, mark


def _implied_mark(ambiguous: Cells, wanted: Wanted) -> str | None:
    if not len(ambiguous):
        return None
    mark = text_of(ambiguous[0])[-4]
    if wanted.is_small:
        return mark
    return ".,".replace(mark, "") if wanted.is_whole and not np.strings.endswith(ambiguous, b"000").all() else None


def _checked(values: Column, name: str, path: Path) -> Column:
    if values.dtype.kind not in "biuf" or values.ndim != 1:
        raise InputError(f"{path}: the column {name} holds {values.dtype.name}, but it must hold plain numbers.")
    return values


def _parquet(path: Path, wanted: Mapping[str, Wanted], choose: Choice) -> Generator[Rows, None, None]:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{path} needs pyarrow. Install snsqkd with its extra [parquet].") from None
    with opened(path) as file:
        try:
            table, row = pyarrow.parquet.ParquetFile(file, buffer_size=_PIECE_BYTES, pre_buffer=False), 1
            headings = table.schema_arrow.names
            chosen = {name: headings[k] for name, k in _positions(headings, wanted, choose, path).items()}
            for batch in table.iter_batches(_PIECE_ROWS, columns=list(chosen.values()), use_threads=False):
                columns = {}
                for name, heading in chosen.items():
                    column = batch.column(heading)
                    column = column.cast("float64", safe=False) if column.null_count else column
                    columns[name] = _checked(column.to_numpy(zero_copy_only=False), heading, path)
                yield Rows(path, np.arange(row, row + len(batch)), columns)
                row += len(batch)
        except (pyarrow.ArrowException, OSError) as error:
            raise InputError(f"{path} cannot be read as Parquet: {error} Write or copy it again.") from None


def _npz(path: Path, wanted: Mapping[str, Wanted], choose: Choice) -> Generator[Rows, None, None]:
    with opened(path) as file, ExitStack() as stack:
        try:
            archive = stack.enter_context(zipfile.ZipFile(file))
            members = archive.namelist()
            positions = _positions([member.removesuffix(".npy") for member in members], wanted, choose, path)
            streams = {name: stack.enter_context(archive.open(members[k])) for name, k in positions.items()}
            headers = {name: _array_header(stream, name, path) for name, stream in streams.items()}
            lengths = {name: length for name, (length, _) in headers.items()}
            if min(lengths.values()) != (rows := max(lengths.values())):
                raise InputError(f"{path}: its arrays differ in length: {lengths}. Give each an entry for every row.")
            for start in range(0, rows, _PIECE_ROWS):
                size = min(_PIECE_ROWS, rows - start)
                columns = {
                    name: np.frombuffer(streams[name].read(size * dtype.itemsize), dtype, size)
                    for name, (_, dtype) in headers.items()
                }
                yield Rows(path, np.arange(start, start + size) + 1, columns)
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, ValueError, EOFError) as error:
            raise InputError(f"{path} cannot be read as npz: {error}. Write or copy it again.") from None


def _array_header(stream: IO[bytes], name: str, path: Path) -> tuple[int, np.dtype[Any]]:
    npy = np.lib.format
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    if not shape or any(extent != 1 for extent in shape[1:]):
        raise InputError(f"{path}: the array {name} has the shape {shape}, but it must have one entry for each row.")
    return shape[0], _checked(np.empty(0, dtype), name, path).dtype


_BINARY = {".parquet": _parquet, ".npz": _npz}
SUFFIXES = (".csv", ".tsv", ".txt", *_BINARY)
