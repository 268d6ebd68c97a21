"""The files of a dataset's tables: written side by side on threads, and described for the manifest."""

import threading
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from snsqkd.compute.pool import Pool

from .manifests import sha256_of
from .sinks import SINKS, Sink
from .tables import HOLDERS, MEANINGS, Columns


class _OpenTable:
    """A table that several threads write. Pieces queue up in order, and each thread writes the oldest that waits."""

    def __init__(self, table: str, sink: Sink, columns: Columns) -> None:
        self._sink, self._lock, self._is_closed = sink, threading.Lock(), False
        self._waiting: deque[Columns] = deque()
        described = {}
        for name, column in columns.items():
            unit, meaning = MEANINGS.get(f"{table}.{name}") or MEANINGS[name]
            described[name] = {"type": column.dtype.name, "unit": unit, "meaning": meaning}
        self.about: dict[str, Any] = {"rows": 0, "columns": described}

    def add(self, columns: Columns) -> None:
        self._waiting.append(columns)
        self.about["rows"] += len(next(iter(columns.values())))

    def write_oldest(self) -> None:
        with self._lock:
            if not self._is_closed:
                self._sink.write(self._waiting.popleft())

    def close(self) -> None:
        """After an error there may be threads still at work, so this waits until the current write ends."""
        with self._lock:
            was_closed, self._is_closed = self._is_closed, True
            if not was_closed:
                self._sink.close()

    def finish(self) -> dict[str, Any]:
        self.close()
        return {"sha256": self._sink.sha256()} | self.about


def write_tables(
    pieces: Iterable[Mapping[str, Columns]], chosen: Collection[str], folder: Path, form: str, pool: Pool
) -> dict[str, dict[str, Any]]:
    """Write the chosen tables from pieces of any. Returns the SHA-256, the rows and the columns of each."""
    tables: dict[str, _OpenTable] = {}

    def queued() -> Iterator[_OpenTable]:
        """Queue each piece in its table, and give that table once for each piece that it must write."""
        for piece in pieces:
            for name in (name for name in piece if name in chosen):
                if name not in tables:
                    sink = SINKS[form](folder / f"{name}.{form}")
                    tables[name] = stack.enter_context(closing(_OpenTable(name, sink, piece[name])))
                tables[name].add(piece[name])
                yield tables[name]

    with ExitStack() as stack:
        deque(pool.local_map(_OpenTable.write_oldest, queued()), 0)
        return dict(zip(tables, pool.local_map(_OpenTable.finish, tables.values()), strict=True))


def describe_file(path: Path, tables: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """Who holds it, its size, and what `write_tables` said of it or else its SHA-256."""
    about = tables.get(path.stem) or {"sha256": sha256_of(path)}
    return {"held_by": HOLDERS[path.stem], "bytes": path.stat().st_size} | about
