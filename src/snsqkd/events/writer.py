"""Writing an event file block by block, so that an unfinished one can always be continued."""

import json
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

import h5py
import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.files.locks import locked
from snsqkd.files.outputs import put_in_place
from snsqkd.scenarios.model import Scenario

from .journal import JournaledFile, uninterrupted
from .layout import (
    BLOCKS,
    ESTIMATE,
    EXTRA,
    EXTRA_SHIFT,
    FORMAT,
    FORMAT_VERSION,
    MAX_CHUNK_BYTES,
    PROVENANCE,
    SCENARIO,
    UNTRACKED_VERSION,
    WEAK_PAIR_COLUMNS,
    Field,
    checksums,
    partial_path,
)
from .packing import COLUMNS, Chunk, PackedBlock, Piece, chunks_of
from .reader import EventReader

_COMMIT_SECONDS = 1  # a commit takes about 10 ms, during which other threads often wait for the GIL
_VERSIONS = ("v110", "v110")  # the oldest HDF5 format in which all metadata has checksums
# Each commit writes the last, part-filled chunks again. HDF5 reuses their old places only if it keeps a list of them.
_FREE_SPACE = {"fs_strategy": "fsm", "fs_persist": True}
_CHUNK_ENTRIES, _CHUNKS_IN_BLOCK, _RECORD_CHUNK = (2**12, 2**18), 3, 16


class ExpectedSize(NamedTuple):
    """What a file is expected to hold, from which the sizes of its chunks are chosen."""

    rows: float
    phase_rows: float
    blocks: int

    def chunk(self, field: Field) -> int:
        """The entries in a chunk: a power of two, and a few chunks to a block."""
        entries = (
            (self.phase_rows if field in WEAK_PAIR_COLUMNS.values() else self.rows) / self.blocks / _CHUNKS_IN_BLOCK
        )
        largest = MAX_CHUNK_BYTES // np.dtype(field.dtype).itemsize
        return min(2 ** int(np.log2(np.clip(entries, *_CHUNK_ENTRIES))), largest)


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
        self._next_commit = 0.0
        self._finished = False
        self._tails: dict[str, Piece] = {}
        self._records: list[dict[str, Column]] = []  # of the blocks since the last commit

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        """Commit every whole block. A file that never got its header is removed."""
        with uninterrupted(), self._lock, ExitStack() as cleanup:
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
            yield events

    def begin(self, scenario: Scenario, provenance: dict[str, Any], size: ExpectedSize) -> None:
        """Write the header and the empty datasets, in place of anything that an earlier run left."""
        self._store.clear()
        tracked = scenario.tracking is not None
        version = FORMAT_VERSION if tracked else UNTRACKED_VERSION
        with self._transaction("w", **_FREE_SPACE) as file:
            file.attrs.update(format=np.bytes_(FORMAT), format_version=version, complete=0)
            for field, content in ((SCENARIO, scenario.to_dict()), (PROVENANCE, provenance)):
                text = np.array([json.dumps(content).encode()])
                _describe(file.create_dataset(field.path, data=text, chunks=(1,), fletcher32=True), field)
            for field in (*_columns(tracked).values(), EXTRA):
                _create(file, field, size.chunk(field), shuffle=True, compression="gzip", compression_opts=1)
            for field in _records(tracked).values():
                _create(file, field, _RECORD_CHUNK, fletcher32=True)
            self._commit()

    def tails(self) -> dict[str, Piece]:
        """By column, the last chunk as far as it is filled. `packing.cut` goes on from there."""
        tails = {}
        with self._transaction() as file:
            for name, field in _columns(ESTIMATE["estimate"].path in file).items():
                dataset = file[field.path]
                start = len(dataset) - len(dataset) % dataset.chunks[0]
                extra = file[EXTRA.path][start:] << EXTRA_SHIFT if name == "flags" else 0
                tails[name] = Piece(start, dataset[start:] | extra, dataset.chunks[0])
        return tails

    def append(self, block: PackedBlock) -> None:
        """Add the next block. Blocks become permanent once a second."""
        with self._transaction():
            for name, tail in block.tails.items():
                for field in (COLUMNS[name], EXTRA) if name == "flags" else (COLUMNS[name],):
                    self._dataset(field.path).id.set_extent((tail.stop,))
            self._write(block.chunks)
            self._tails = block.tails
            self._records.append(block.records)
            if self._store.failure or time.monotonic() > self._next_commit:
                self._commit()
                self._next_commit = time.monotonic() + _COMMIT_SECONDS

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
    def _transaction(self, mode: str = "r+", **options: Any) -> Iterator[Any]:
        """The HDF5 file, which is opened again after each commit. An error undoes all changes since the last one."""
        with uninterrupted():
            if not self._file:
                self._file, self._datasets = h5py.File(self._store, mode, libver=_VERSIONS, **options), {}
            try:
                yield self._file
            except BaseException:
                self._file.close()  # without a commit, so that half a block is rolled back
                raise

    def _commit(self) -> None:
        """Write the part-filled chunks and the blocks' records, close the HDF5 file, and make it all permanent."""
        with self._file:
            records, self._records = self._records, []
            if records:
                tails = ((name, tail) for name, tail in self._tails.items() if len(tail.values))
                self._write(chunk for name, tail in tails for chunk in chunks_of(name, tail))
                for name, field in _records("estimate" in self._tails).items():
                    dataset = self._dataset(field.path)
                    dataset.resize(len(dataset) + len(records), axis=0)
                    dataset[-len(records) :] = np.array([record[name] for record in records], field.dtype)
        self._store.commit()

    def _write(self, chunks: Iterable[Chunk]) -> None:
        for path, start, data in chunks:
            self._dataset(path).id.write_direct_chunk((start,), data)

    def _dataset(self, path: str) -> Any:
        if path not in self._datasets:
            self._datasets[path] = self._file[path]
        return self._datasets[path]


def _columns(tracked: bool) -> dict[str, Field]:
    return {name: field for name, field in COLUMNS.items() if tracked or name not in ESTIMATE}


def _records(tracked: bool) -> dict[str, Field]:
    return BLOCKS | {"checksums": checksums(tracked=tracked)}


def _create(file: Any, field: Field, chunk: int, **filters: Any) -> None:
    row = (field.width,) if field.width else ()
    shapes = {"shape": (0, *row), "maxshape": (None, *row), "chunks": (chunk, *row)}
    _describe(file.create_dataset(field.path, dtype=field.dtype, **shapes, **filters), field)


def _describe(dataset: Any, field: Field) -> None:
    dataset.attrs["description"] = np.bytes_(field.description)
