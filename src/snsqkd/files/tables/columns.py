"""Columns from a CSV, Parquet or npz table of any length, read piece by piece in constant memory."""

import re
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..parquet import opened_parquet
from ..text import opened
from .cells import Column, Kind, Selection, masked
from .cut_lines import cut_column
from .layout import table_pieces
from .table import Known, TextTable
from .words import plain_name

_PIECE_BYTES = 2**20
_PIECE_ROWS = 2**17


class Wanted(NamedTuple):
    """A column to look for. `heading` is a regular expression for its `plain_name`."""

    heading: str
    known: Known = None
    may_be_text: bool = False


# Given the wanted names that a table has, those to read. One that the table lacks is then refused by that name.
Choice = Callable[[Sequence[str]], Sequence[str]]
# `compute.csv_tables.plain_columns`. It is compiled, so a room above this one must hand it in.
QuickReader = Callable[[str, str, tuple[int, int], Mapping[int, bool]], list[Column]]


@dataclass(frozen=True)
class Rows:
    """Some rows of a table. An empty cell is NaN. `places` holds line numbers, or row numbers from 1.

    Rows that come straight from the reader also list the headings of the columns that were not read.
    """

    path: Path
    places: Column
    columns: dict[str, Column]
    unread: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, rows: Selection) -> "Rows":
        return Rows(self.path, self.places[rows], {name: column[rows] for name, column in self.columns.items()})

    def place(self, k: int) -> str:
        """Where a row is, for a message."""
        return f"{self.path}, {'row' if self.path.suffix.lower() in _BINARY else 'line'} {self.places[k]}"


def read_columns(
    path: Path, wanted: Mapping[str, Wanted], choose: Choice, quickly: QuickReader | None = None
) -> Generator[Rows, None, None]:
    """The rows of a table, in pieces of no fixed size. Other columns, and the order of columns, do not matter."""
    return _BINARY.get(path.suffix.lower(), partial(_text, quickly))(path, wanted, choose)


def in_batches(pieces: Iterator[Rows], size: int) -> Iterator[Rows]:
    """The same rows, exactly `size` at a time until the last."""
    held: list[Rows] = []
    for piece in pieces:
        rest = piece
        while len(rest) >= (lacking := size - sum(map(len, held))):
            yield joined([*held, rest[:lacking]])
            held, rest = [], rest[lacking:]
        held += [rest] if len(rest) else []
    if held:
        yield joined(held)


def joined(pieces: list[Rows]) -> Rows:
    if len(pieces) == 1:
        return pieces[0]
    columns = {name: np.concatenate([piece.columns[name] for piece in pieces]) for name in pieces[0].columns}
    return Rows(pieces[0].path, np.concatenate([piece.places for piece in pieces]), columns)


def _matches(headings: Sequence[str], wanted: Mapping[str, Wanted]) -> dict[str, list[int]]:
    plain = [plain_name(heading) for heading in headings]
    found = {name: [k for k, h in enumerate(plain) if re.fullmatch(w.heading, h)] for name, w in wanted.items()}
    return {name: places for name, places in found.items() if places}


def _positions(headings: Sequence[str], wanted: Mapping[str, Wanted], choose: Choice, path: Path) -> dict[str, int]:
    found = _matches(headings, wanted)
    names = choose(list(found))
    for name in (name for name in names if name not in found):
        raise InputError(f"{path} has no column {name}. Its headings are {list(headings)[:20]}. Add or rename one.")
    for name in names:
        if len(found[name]) > 1:
            raise InputError(f"{path} has several columns for {name}: {[headings[k] for k in found[name]]}. Keep one.")
    return {name: found[name][0] for name in names}


def _text(
    quickly: QuickReader | None, path: Path, wanted: Mapping[str, Wanted], choose: Choice
) -> Generator[Rows, None, None]:
    shortcut = partial(_shortcut, quickly, wanted, choose)
    is_name = cache(lambda shape: _matches([shape], wanted))
    with closing(table_pieces(path, lambda cell: is_name(masked(cell)), _PIECE_BYTES, shortcut)) as pieces:
        for table in pieces:
            if isinstance(table, Rows):
                yield table
                continue
            if not table.named:
                raise InputError(f"{path} has no heading. Add a first line that names the columns.")
            positions = _positions(table.names, wanted, choose, path)
            table.require_aligned()
            table.require_width(table.named)
            if (cut := cut_column(table)) is not None and cut <= max(positions.values()):
                raise InputError(
                    f"{table.place(-1)}: the last line seems to be cut short. Copy the file again, or delete that "
                    "line. If it is whole, add a line end."
                )
            columns = {name: _text_column(table, k, name, wanted[name]) for name, k in positions.items()}
            yield Rows(path, table.grid.lines, columns, _unread(table.names, positions))


def _shortcut(
    quickly: QuickReader | None, wanted: Mapping[str, Wanted], choose: Choice, first: TextTable
) -> Callable[[str, range], Rows | None]:
    """How to read the later pieces that hold plain numbers alone. Any other gets all our checks and messages."""
    positions = _positions(first.names, wanted, choose, first.path)
    has_points = {}
    for name, k in positions.items():  # without a sure decimal mark, 1.234 might mean 1234
        mark = first.usual_mark or ("." if wanted[name].known == "small" else None)
        has_points[k] = mark == "." and first.sample[k].integers() is None

    def read(content: str, lines: range) -> Rows | None:
        found = quickly(content, first.separator, (first.named, len(lines)), has_points) if quickly else []
        columns = dict(zip(positions, found, strict=False))
        return Rows(first.path, np.arange(lines.start, lines.stop), columns) if found else None

    return read


def _text_column(table: TextTable, position: int, name: str, wanted: Wanted) -> Column:
    cells = table.column(position)
    if (exact := cells.integers()) is not None:
        return exact
    if wanted.may_be_text and cells.kind == Kind.TEXT:
        return np.strings.decode(cells.array, errors="replace")
    return table.numbers(position, wanted.known, name=name)


def _unread(headings: Sequence[str], positions: Mapping[str, int]) -> list[str]:
    return [heading for k, heading in enumerate(headings) if heading and k not in positions.values()]


def _checked(values: Column, name: str, path: Path) -> Column:
    if values.dtype.kind not in "biuf" or values.ndim != 1:
        raise InputError(f"{path}: the column {name} holds {values.dtype.name}, but it must hold plain numbers.")
    return values


def _parquet(path: Path, wanted: Mapping[str, Wanted], choose: Choice) -> Generator[Rows, None, None]:
    """A file, or a folder of them as Dask and Spark write a long table. Their rows are numbered through."""
    parts, row = [path], 1
    if path.is_dir():
        parts = [part for part in path.rglob("[!._]*") if part.is_file()]
        parts.sort(key=lambda part: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(part)))  # 9 before 10
    if not parts:
        raise InputError(f"{path} is a folder with no Parquet file in it. Write or copy it again.")
    for part in parts:
        for columns, unread in _parquet_part(part, wanted, choose):
            size = len(next(iter(columns.values())))
            yield Rows(path, np.arange(row, row + size), columns, unread)
            row += size


def _parquet_part(
    path: Path, wanted: Mapping[str, Wanted], choose: Choice
) -> Iterator[tuple[dict[str, Column], list[str]]]:
    with opened_parquet(path) as table:
        row = 0
        # pandas stores an index that rises in equal steps as its start and its step, and not as a column.
        stored, pandas = table.schema_arrow.names, table.schema_arrow.pandas_metadata or {}
        indexes = [own for own in pandas.get("index_columns", []) if isinstance(own, dict)]
        ranges = {own["name"]: own for own in indexes if own["name"] not in (None, *stored)}
        headings = [*stored, *ranges]
        positions = _positions(headings, wanted, choose, path)
        chosen = {name: headings[k] for name, k in positions.items()}
        read = [heading for heading in chosen.values() if heading in stored]
        for batch in table.iter_batches(4 * _PIECE_ROWS, columns=read, use_threads=False):
            columns = {}
            for name, heading in chosen.items():
                if steps := ranges.get(heading):
                    columns[name] = steps["start"] + steps["step"] * np.arange(row, row + len(batch))
                    continue
                values = _as_numpy(batch.column(heading))
                is_text = wanted[name].may_be_text and values.dtype.kind == "O"
                columns[name] = values.astype(str) if is_text else _checked(values, heading, path)
            yield columns, _unread(headings, positions)
            row += len(batch)


def _as_numpy(array: Any) -> Column:
    """An Arrow array, with NaN for null. Numbers are taken from its bytes, since `to_numpy` would import pandas."""
    kind = {"double": "float64", "float": "float32"}.get(str(array.type), str(array.type))
    if not kind.startswith(("int", "uint", "float")):
        return np.asarray((array.cast("float64") if array.null_count else array).to_numpy(zero_copy_only=False))
    (known, data), rows = array.buffers(), slice(array.offset, array.offset + len(array))
    values = np.frombuffer(data, kind, rows.stop)[rows]
    if not array.null_count:
        return values
    is_known = np.unpackbits(np.frombuffer(known, np.uint8), bitorder="little")
    return np.where(is_known[rows].view(bool), values, np.float64("nan"))


def _npz(path: Path, wanted: Mapping[str, Wanted], choose: Choice) -> Generator[Rows, None, None]:
    with opened(path) as file, ExitStack() as stack:
        try:
            archive = stack.enter_context(zipfile.ZipFile(file))
            members = archive.namelist()
            headings = [member.removesuffix(".npy") for member in members]
            positions = _positions(headings, wanted, choose, path)
            streams = {name: stack.enter_context(archive.open(members[k])) for name, k in positions.items()}
            headers = {name: _array_header(stream, name, path, wanted[name]) for name, stream in streams.items()}
            lengths = {name: length for name, (length, _) in headers.items()}
            if min(lengths.values()) != (rows := max(lengths.values())):
                raise InputError(f"{path}: its arrays differ in length: {lengths}. Give each an entry for every row.")
            for start in range(0, rows, _PIECE_ROWS):
                size = min(_PIECE_ROWS, rows - start)
                columns = {
                    name: np.frombuffer(streams[name].read(size * dtype.itemsize), dtype, size)
                    for name, (_, dtype) in headers.items()
                }
                yield Rows(path, np.arange(start, start + size) + 1, columns, _unread(headings, positions))
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, ValueError, EOFError) as error:
            raise InputError(f"{path} cannot be read as npz: {error}. Write or copy it again.") from None


def _array_header(stream: IO[bytes], name: str, path: Path, wanted: Wanted) -> tuple[int, np.dtype[Any]]:
    npy = np.lib.format
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    if not shape or any(extent != 1 for extent in shape[1:]):
        raise InputError(f"{path}: the array {name} has the shape {shape}, but it must have one entry for each row.")
    is_text = wanted.may_be_text and dtype.kind == "U"
    return shape[0], dtype if is_text else _checked(np.empty(0, dtype), name, path).dtype


_BINARY = {".parquet": _parquet, ".npz": _npz}
SUFFIXES = (*(text + packed for text in (".csv", ".tsv", ".txt") for packed in ("", ".gz")), *_BINARY)
