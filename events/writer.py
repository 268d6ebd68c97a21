"""Writing an event file block by block, so that an unfinished one can always be continued."""

import json
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import h5py
import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.files.locks import locked
from snsqkd.files.outputs import put_in_place
from snsqkd.scenarios.model import Scenario

from .block import Block
from .journal import JournaledFile
from .layout import (
    BLOCKS,
    EXTRA,
    EXTRA_SHIFT,
    FORMAT,
    FORMAT_VERSION,
    PHASES,
    PROVENANCE,
    ROWS,
    SCENARIO,
    TRUTH,
    Field,
    partial_path,
)
from .reader import EventReader
from .turns import Turns

_COMMIT_SECONDS = 0.25
_VERSIONS = ("v110", "v110")  # the oldest HDF5 format in which all metadata has checksums


class Storage(NamedTuple):
    """How to lay out a file, from its expected contents."""

    rows: float
    phase_rows: float
    blocks: int

    @property
    def compressed(self) -> bool:
        """A row takes 13 bytes, and 8 more with phases. Where that nears 14 on average, deflate."""
        return self.phase_rows > 0.08 * self.rows

    def chunk(self, entries: float) -> int:
        """Small enough that the last, part-filled chunk wastes little."""
        return int(np.clip(entries / max(200, 16 * self.blocks), 256, 2**16))


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back: raised inside one of HDF5's calls to the file, it would wreck the library's state."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pending = []
    previous = signal.signal(signal.SIGINT, lambda number, _: pending.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if pending:
        signal.raise_signal(signal.SIGINT)


class EventWriter:
    """Appends to `<path>.partial`, which `finish` renames to `path`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with ExitStack() as stack:
            stack.enter_context(locked(partial_path(path)))
            self._store = JournaledFile(partial_path(path))
            self._lock = stack.pop_all()
        self._file: Any = None
        self._datasets: dict[str, Any] = {}
        self._due = 0.0
        self._finished = False
        self._turns = Turns(self._append)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        """Keep every whole block, and drop a file that never got its header."""
        with _uninterrupted(), self._lock, ExitStack() as cleanup:
            self._turns.close()
            if not self._store.committed:
                cleanup.callback(partial_path(self._path).unlink, missing_ok=True)
            if not self._finished:
                cleanup.callback(self._store.close)
            if self._file:
                self._commit()

    @contextmanager
    def stored(self) -> Iterator[EventReader | None]:
        """What an earlier run left, if anything."""
        if not self._store.committed:
            yield None
            return
        with EventReader(partial_path(self._path), unfinished=True) as events:
            self._turns.next_index = events.block_count
            yield events

    def begin(self, scenario: Scenario, provenance: dict[str, Any], storage: Storage) -> None:
        """Write the header and the empty datasets, in place of anything that an earlier run left."""
        self._store.clear()
        with self._transaction("w") as file:
            file.attrs.update(format=np.bytes_(FORMAT), format_version=FORMAT_VERSION, complete=0)
            for field, content in ((SCENARIO, scenario.to_dict()), (PROVENANCE, provenance)):
                text = np.array([json.dumps(content).encode()])
                _describe(file.create_dataset(field.path, data=text, chunks=(1,), fletcher32=True), field)
            deflate = {"compression": "gzip", "compression_opts": 1, "shuffle": True} if storage.compressed else {}
            for field in (*(ROWS | TRUTH).values(), EXTRA):
                _create(file, field, storage.chunk(storage.rows), **deflate)
            for field in PHASES.values():
                _create(file, field, storage.chunk(storage.phase_rows))
            for field in BLOCKS.values():
                _create(file, field, 16)
            self._commit()

    def append(self, block: Block) -> None:
        """Add a block, from any thread and in any order. Blocks become permanent a few times a second."""
        self._turns.add(block)

    def _append(self, block: Block) -> None:
        with self._transaction():
            assert block.flags is not None
            self._extend(EXTRA, block.flags >> EXTRA_SHIFT)
            block = replace(block, flags=block.flags & (1 << EXTRA_SHIFT) - 1)
            lengths = {name: self._extend(f, getattr(block, name)) for name, f in (ROWS | PHASES | TRUTH).items()}
            ends = np.array([block.stop, lengths["window"], lengths["alice_phase"]])
            for name, row in {"ends": ends, "silent": block.silent, "detectors": block.detectors}.items():
                self._extend(BLOCKS[name], row[None])
            if self._store.failure or time.monotonic() > self._due:
                self._commit()
                self._due = time.monotonic() + _COMMIT_SECONDS

    def finish(self) -> None:
        """Mark the file complete, and give it its name."""
        with self._transaction() as file:
            file.attrs.modify("complete", 1)
            self._commit()
            if self._path.exists():
                self._store.sync()  # so that a power cut cannot lose both the old file and the new
            self._store.close()
            self._finished = True
            put_in_place(partial_path(self._path), self._path)

    @contextmanager
    def _transaction(self, mode: str = "r+") -> Iterator[Any]:
        with _uninterrupted():
            if not self._file:
                self._file, self._datasets = h5py.File(self._store, mode, libver=_VERSIONS), {}
            try:
                yield self._file
            except BaseException:
                self._file.close()  # without a commit, so that half a block is rolled back
                raise

    def _commit(self) -> None:
        self._file.close()
        self._store.commit()

    def _extend(self, field: Field, values: Column) -> int:
        if field.path not in self._datasets:
            self._datasets[field.path] = self._file[field.path]
        dataset = self._datasets[field.path]
        start = len(dataset)
        if len(values):
            dataset.resize(start + len(values), axis=0)
            dataset[start:] = values
        return start + len(values)


def _create(file: Any, field: Field, chunk: int, **filters: Any) -> None:
    row = (field.width,) if field.width else ()
    shapes = {"shape": (0, *row), "maxshape": (None, *row), "chunks": (chunk, *row)}
    _describe(file.create_dataset(field.path, dtype=field.dtype, fletcher32=True, **shapes, **filters), field)


def _describe(dataset: Any, field: Field) -> None:
    dataset.attrs["description"] = np.bytes_(field.description)
