"""Columns of numbers from a CSV, Parquet or npz table of any length, read piece by piece in constant memory."""

import re
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..text import opened
from .cells import Column, Selection
from .layout import table_pieces
from .table import Known
from .words import plain_name

_PIECE_BYTES = 2**20
_PIECE_ROWS = 2**17


class Wanted(NamedTuple):
    """A column to look for. `heading` is a regular expression for its `plain_name`."""

    heading: str
    known: Known = None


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

    def __getitem__(self, rows: Selection) -> "Rows":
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
            rows = joined(held)
            yield rows[:size]
            held = [rows[size:]]
    if sum(map(len, held)):
        yield joined(held)


def joined(pieces: list[Rows]) -> Rows:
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
    with closing(table_pieces(path, lambda cell: _matches([cell], wanted), _PIECE_BYTES)) as pieces:
        for table in pieces:
            if not table.named:
                raise InputError(f"{path} has no heading. Add a first line that names the columns.")
            positions, columns = _positions(table.names, wanted, choose, path), {}
            table.require_width(table.named)
            for name, k in positions.items():
                exact = table.column(k).integers()
                columns[name] = table.numbers(k, wanted[name].known, name=name) if exact is None else exact
            yield Rows(path, table.grid.lines, columns)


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
SUFFIXES = (*(text + packed for text in (".csv", ".tsv", ".txt") for packed in ("", ".gz")), *_BINARY)
