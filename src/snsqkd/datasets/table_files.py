"""The files of a dataset's tables: written side by side on threads, and described for the manifest."""

import hashlib
import threading
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from snsqkd.compute.memory import return_freed_memory
from snsqkd.compute.pool import Pool

from .manifests import sha256_of
from .sinks import SINKS
from .tables import HOLDERS, MEANINGS, Columns

_TIDY_PIECES = 64  # after so many, freed memory goes back to the system


class _OpenTable:
    """A table that several threads write. Pieces queue up in order, and each thread writes the oldest that waits."""

    def __init__(self, path: Path, form: str, columns: Columns) -> None:
        self._lock, self._digest, self._stack = threading.Lock(), hashlib.sha256(), ExitStack()
        types = {name: column.dtype for name, column in columns.items()}
        self._write = self._stack.enter_context(SINKS[form](path, types, self._digest))
        self._waiting: deque[Columns] = deque()
        described = {}
        for name, dtype in types.items():
            unit, meaning = MEANINGS.get(f"{path.stem}.{name}") or MEANINGS[name]
            described[name] = {"type": dtype.name, "unit": unit, "meaning": meaning}
        self.about: dict[str, Any] = {"rows": 0, "columns": described}

    def add(self, columns: Columns) -> None:
        self._waiting.append(columns)
        self.about["rows"] += len(next(iter(columns.values())))

    def write_oldest(self) -> None:
        with self._lock:
            self._write(self._waiting.popleft())

    def close(self) -> dict[str, Any]:
        """Describe the finished file. After an error a thread may be at work, so this waits until its write ends."""
        with self._lock:
            self._stack.close()
        return {"sha256": self._digest.hexdigest()} | self.about


def write_tables(
    pieces: Iterable[Mapping[str, Columns]], chosen: Collection[str], folder: Path, form: str, pool: Pool
) -> dict[str, dict[str, Any]]:
    """Write the chosen tables from pieces of any. Returns the SHA-256, the rows and the columns of each."""
    tables: dict[str, _OpenTable] = {}

    def queued() -> Iterator[_OpenTable]:
        """Queue each piece in its table, and give that table once for each piece that it must write."""
        for number, piece in enumerate(pieces, start=1):
            if number % _TIDY_PIECES == 0:
                return_freed_memory()
            for name in (name for name in piece if name in chosen):
                if name not in tables:
                    tables[name] = stack.enter_context(
                        closing(_OpenTable(folder / f"{name}.{form}", form, piece[name]))
                    )
                tables[name].add(piece[name])
                yield tables[name]

    with ExitStack() as stack:
        deque(pool.local_map(_OpenTable.write_oldest, queued()), 0)
        return dict(zip(tables, pool.local_map(_OpenTable.close, tables.values()), strict=True))


def describe_file(path: Path, tables: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """Who holds it, its size, and what `write_tables` said of it or else its SHA-256."""
    about = tables.get(path.stem) or {"sha256": sha256_of(path)}
    return {"held_by": HOLDERS[path.stem], "bytes": path.stat().st_size} | about
