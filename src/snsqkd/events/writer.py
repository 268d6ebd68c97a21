"""Writing an event file block by block, so that an unfinished one can always be continued."""

import json
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.files.locks import locked
from snsqkd.files.outputs import put_in_place
from snsqkd.scenarios.model import Scenario

from . import layout
from .journal import JournaledFile, uninterrupted
from .layout import Field, partial_path
from .packing import Chunks, PackedBlock, Piece, compressed

_COMMIT_SECONDS = 1  # a commit takes about 10 ms, during which other threads often wait for the GIL
_VERSIONS = ("v110", "v110")  # the oldest HDF5 format in which all metadata has checksums
# Each commit writes the last, part-filled chunks again. HDF5 reuses their old places only if it keeps a list of them.
_FREE_SPACE = {"fs_strategy": "fsm", "fs_persist": True}
_CHUNK_ENTRIES, _CHUNKS_IN_BLOCK, _RECORD_CHUNK = (2**12, 2**18), 3, 16
_FIELDS = layout.columns(tracked=True) | layout.records(tracked=True)


class EventWriter(AbstractContextManager["EventWriter"]):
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

    def __exit__(self, *error: object) -> None:
        """Commit every whole block. A file that never got its header is removed."""
        with uninterrupted(), self._lock, ExitStack() as cleanup:
            if not self.is_begun:
                cleanup.callback(partial_path(self._path).unlink, missing_ok=True)
            if not self._finished:
                cleanup.callback(self._store.close)
            if self._file:
                self._commit()

    @property
    def is_begun(self) -> bool:
        """Whether the file has its header, as one that an earlier run left does."""
        return bool(self._store.committed)

    def begin(self, scenario: Scenario, provenance: dict[str, Any], rows: float, phases: float) -> None:
        """Write the header and the empty datasets, in place of anything that an earlier run left.

        A block is expected to have so many `rows`, and so many entries of `phases`.
        """
        self._store.clear()
        tracked = scenario.tracking is not None
        version = layout.FORMAT_VERSION if tracked else layout.UNTRACKED_VERSION
        with self._transaction("w", **_FREE_SPACE) as file:
            file.attrs.update(format=np.bytes_(layout.FORMAT), format_version=version, complete=0)
            for field, content in ((layout.SCENARIO, scenario.to_dict()), (layout.PROVENANCE, provenance)):
                text = np.array([json.dumps(content).encode()])
                _describe(file.create_dataset(field.path, data=text, chunks=(1,), fletcher32=True), field)
            for name, field in layout.columns(tracked=tracked).items():
                chunk = _chunk_entries(field, phases if name in layout.WEAK_PAIR_COLUMNS else rows)
                _create(file, field, chunk, shuffle=True, compression="gzip", compression_opts=1)
            for field in layout.records(tracked=tracked).values():
                _create(file, field, _RECORD_CHUNK, fletcher32=True)
            self._commit()

    def tails(self) -> dict[str, Piece]:
        """By column, the last chunk as far as it is filled. `packing.cut` goes on from there."""
        tails = {}
        with self._transaction() as file:
            for name, field in layout.columns(tracked=_FIELDS["estimate"].path in file).items():
                dataset = file[field.path]
                start = len(dataset) - len(dataset) % dataset.chunks[0]
                tails[name] = Piece(start, dataset[start:], dataset.chunks[0])
        return tails

    def append(self, block: PackedBlock) -> None:
        """Add the next block. Blocks become permanent once a second."""
        with self._transaction():
            for name, tail in block.tails.items():
                self._dataset(name).id.set_extent((tail.stop,))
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
                self._write(compressed(self._tails.items()))
                for name in records[0]:
                    dataset = self._dataset(name)
                    dataset.resize(len(dataset) + len(records), axis=0)
                    dataset[-len(records) :] = np.array([record[name] for record in records], dataset.dtype)
        self._store.commit()

    def _write(self, chunks: Chunks) -> None:
        for (name, start), data in chunks.items():
            self._dataset(name).id.write_direct_chunk((start,), data)

    def _dataset(self, name: str) -> Any:
        if name not in self._datasets:
            self._datasets[name] = self._file[_FIELDS[name].path]
        return self._datasets[name]


def _chunk_entries(field: Field, in_block: float) -> int:
    """A power of two, such that a block with so many entries fills a few chunks."""
    largest = layout.MAX_CHUNK_BYTES // np.dtype(field.dtype).itemsize
    return min(2 ** int(np.log2(np.clip(in_block / _CHUNKS_IN_BLOCK, *_CHUNK_ENTRIES))), largest)


def _create(file: Any, field: Field, chunk: int, **filters: Any) -> None:
    row = (field.width,) if field.width else ()
    shapes = {"shape": (0, *row), "maxshape": (None, *row), "chunks": (chunk, *row)}
    _describe(file.create_dataset(field.path, dtype=field.dtype, **shapes, **filters), field)


def _describe(dataset: Any, field: Field) -> None:
    dataset.attrs["description"] = np.bytes_(field.description)
