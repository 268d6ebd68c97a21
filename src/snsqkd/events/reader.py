"""Reading an event file block by block, and checking everything that is read."""

import json
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, NoReturn

import h5py
import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.pool import Mapper
from snsqkd.files.errors import InputError, flag
from snsqkd.files.limits import MAX_EVENT_FILE_BYTES, MAX_TEXT_BYTES
from snsqkd.files.outputs import PathLike
from snsqkd.files.text import expanded
from snsqkd.scenarios.loading.parsing import parse
from snsqkd.scenarios.model import Scenario

from . import format_1, layout
from .block import Block, inconsistent
from .layout import EXTRA, EXTRA_SHIFT, TRUTH, WEAK_PAIR_COLUMNS, Field, checked_columns, partial_path
from .opening import open_hdf5, refuse_if_unreadable
from .packing import checksum
from .unpacking import BUILT_IN_FILTERS, StoredColumn, filters_of

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_UNMARKED_LEAKS = (
    "this file does not record which photons leaked, and its untagged bits include those. "
    "Simulate it again from its scenario"
)
_NO_CENTRE = "this file has phase errors only over the whole slice. Simulate it again from its scenario"
_REMEDY = "Copy the file again, or simulate it again from its scenario and seed."


def is_event_file(path: Path) -> bool:
    """Whether a path is meant as an event file, even if that is damaged or unfinished."""
    if path.suffix.lower() in (".h5", ".hdf5", ".partial") or (not path.exists() and partial_path(path).exists()):
        return True
    return path.is_file() and _head(path) == _SIGNATURE


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(len(_SIGNATURE))
    except OSError as error:
        refuse_if_unreadable(path, error)
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None


class EventReader(AbstractContextManager["EventReader"]):
    """An open event file. Nothing but its settings is read until a block is asked for."""

    scenario: Scenario
    provenance: dict[str, Any]
    has_truth: bool

    def __init__(self, path: PathLike, *, unfinished: bool = False) -> None:
        self.path = expanded(path)
        self._file = self._open(unfinished)
        try:
            with self._reading("its header"):
                self._read_header(unfinished)
        except BaseException:
            self.close()
            raise

    def __exit__(self, *error: object) -> None:
        self.close()

    def __len__(self) -> int:
        """The number of rows."""
        return int(self._ends[-1, 1])

    @property
    def block_count(self) -> int:
        return len(self._ends) - 1

    def rows_before(self, windows: Column) -> Array:
        """About how many rows lie before each of these windows, without reading any."""
        return np.interp(windows, self._ends[:, 0], self._ends[:, 1])

    def block_of_row(self, row: float) -> Block:
        return self.block(int(np.searchsorted(self._ends[1:-1, 1], row)))

    def close(self) -> None:
        self._file.close()

    def blocks(self, start: int = 0, stop: int | None = None, mapper: Mapper = map) -> Iterator[Block]:
        """The blocks that hold any of these windows. With a pool's `mapper`, its threads decompress them."""
        edges = self._ends[:, 0]
        wanted = (edges[1:] > start) & (edges[:-1] < (edges[-1] if stop is None else stop))
        return mapper(self.block, np.flatnonzero(wanted).tolist())

    def block(self, index: int) -> Block:
        """One block, checked. Several threads may ask at once."""
        if not self._file:
            raise InputError(f"{self.path} has been closed. Read it inside the 'with' block that opened it.")
        (start, row, phase), (stop, row_end, phase_end) = self._ends[index : index + 2].tolist()
        places: dict[str, Any] = dict.fromkeys(layout.ROWS | TRUTH | EXTRA, slice(row, row_end))
        places |= dict.fromkeys(WEAK_PAIR_COLUMNS, slice(phase, phase_end))
        columns: dict[str, Any] = dict.fromkeys(TRUTH)
        for name, column in self._columns.items():
            with self._reading(f"block {index} of {self._fields[name].path}"):
                columns[name] = column[places.get(name, index)]  # the other datasets have one entry for each block
        if self.has_truth:
            extra = columns.pop("extra", np.uint8(0))
            if np.max(columns["flags"] | extra, initial=0) >> EXTRA_SHIFT:
                self._damaged(f"in block {index}, truth/flags or truth/extra has an impossible value")
            columns["flags"] |= extra * np.uint8(1 << EXTRA_SHIFT)
        sums, block = columns.pop("checksums", None), Block(index, start, stop, **columns)
        with self._reading(f"block {index}"):
            for fault in inconsistent(block, dense=bool(self.provenance.get("dense"))):
                self._damaged(f"in block {index}, {fault}")
            if sums is None:
                for fault in format_1.implausible(self.scenario, self._datasets, block, row, phase):
                    self._damaged(f"in block {index}, {fault}")
            else:
                for name, stored in zip(checked_columns(tracked=block.estimate is not None), sums, strict=True):
                    if name in self._fields and checksum(block, name) != stored:
                        self._damaged(f"block {index} of {self._fields[name].path} does not match blocks/checksums")
        return block

    def _open(self, unfinished: bool) -> Any:
        path = self.path
        if not unfinished and (path.suffix == ".partial" or not path.exists()):
            final = path.with_suffix("") if path.suffix == ".partial" else path
            if partial_path(final).exists():
                self._unfinished(final)
        head = _head(path)
        if not _SIGNATURE.startswith(head):
            raise InputError(f"{path} is not an HDF5 file, or its first bytes are damaged. {_REMEDY}")
        if (size := path.stat().st_size) > MAX_EVENT_FILE_BYTES:
            raise InputError(f"{path} has {size:,} bytes, but the limit is {MAX_EVENT_FILE_BYTES:,}.")
        try:
            return open_hdf5(path, growing=unfinished)
        except OSError as error:
            if "truncated" in str(error) or size < 1024:
                raise InputError(f"{path} is cut short: it ends after {size:,} bytes. {_REMEDY}") from None
            self._damaged("its HDF5 header cannot be read")

    def _read_header(self, unfinished: bool) -> None:
        attributes = self._file.attrs
        if np.array_equal(kind := attributes.get("format"), np.bytes_(layout.ENSEMBLE_FORMAT)):
            raise InputError(
                f"{self.path} is an ensemble, which holds counts and results but no events. Read it with h5py, or "
                "simulate one of its scenarios."
            )
        if not np.array_equal(kind, np.bytes_(layout.FORMAT)):
            raise InputError(f"{self.path} is another program's HDF5 file. Give one from 'snsqkd simulate'.")
        if (version := int(attributes["format_version"])) > layout.FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, which is newer than this snsqkd reads "
                f"({layout.FORMAT_VERSION}). Upgrade snsqkd."
            )
        if version < 1:
            self._damaged(f"its format version is {version}, and the oldest is 1")
        if not unfinished and attributes["complete"] != 1:
            self._unfinished(self.path)
        self.scenario = parse(self._json(layout.SCENARIO), f"{self.path}, stored scenario")
        self.provenance = self._json(layout.PROVENANCE)
        self.has_truth = self._file.id.links.exists(b"truth")
        self.version, is_first = version, version == 1
        self.unknown_truth = format_1.unknown_truth(self.scenario) if is_first else {}
        if any(side.leak for side in self.scenario.sides) and not self.provenance.get(layout.MARKS_LEAKS):
            self.unknown_truth |= dict.fromkeys(("secret_bits", "aopp_secret_bits"), _UNMARKED_LEAKS)
        if not self.provenance.get(layout.MARKS_BLUR):
            self.unknown_truth |= {f"{own}centre_phase_error_rate": _NO_CENTRE for own in ("", "aopp_")}
        tracked = self.scenario.tracking is not None
        fields = layout.columns(tracked=tracked) | layout.records(tracked=tracked)
        absent = [*(format_1.ABSENT if is_first else ()), *(() if self.has_truth else TRUTH | EXTRA)]
        self._fields = {name: field for name, field in fields.items() if name not in absent}
        self._datasets = {name: self._dataset(field) for name, field in self._fields.items()}
        self._columns = {n: d if d.ndim > 1 else StoredColumn(d) for n, d in self._datasets.items() if n != "ends"}
        # A list of blocks that is 1000 times the file has a damaged shape, and reading it could exhaust the memory.
        if self._datasets["ends"].nbytes > 1000 * self.path.stat().st_size or self.scenario.seed is None:
            self._damaged("its list of blocks or its seed is not as written")
        self._ends = np.vstack([np.zeros(3, np.int64), self._datasets["ends"][:]])
        self._check_lengths(unfinished)
        for fault in format_1.missing_chunks(self._datasets) if is_first else ():
            self._damaged(fault)

    def _check_lengths(self, unfinished: bool) -> None:
        (windows, rows, phases), steps = self._ends[-1], np.diff(self._ends, axis=0)
        if (steps < [1, 0, 0]).any() or (steps[:, 1:] > layout.MAX_BLOCK_ROWS).any():
            self._damaged("blocks/ends does not rise as it must")
        if not unfinished and windows != self.scenario.windows:
            self._damaged(f"it covers {windows} windows, and its scenario has {self.scenario.windows}")
        for name, dataset in self._datasets.items():
            expected = phases if name in WEAK_PAIR_COLUMNS else len(steps) if dataset.ndim > 1 else rows
            if len(dataset) != expected:
                self._damaged(f"{dataset.name} has {len(dataset)} entries where {expected} were written")

    def _dataset(self, field: Field) -> Any:
        """A dataset that lies wholly inside this file, and that HDF5 reads without loading a plugin."""
        node = self._file
        for step in field.path.split("/"):
            link = node.get(step, getlink=True) if isinstance(node, h5py.Group) else None
            if link is None:
                raise InputError(f"{self.path} is missing the dataset {field.path}. {_REMEDY}")
            if not isinstance(link, h5py.HardLink):
                self._damaged(f"{field.path} is a link, and links are never followed")
            node = node[step]
        if not isinstance(node, h5py.Dataset):
            self._damaged(f"{field.path} is not a dataset")
        if node.is_virtual or node.external:
            self._damaged(f"{field.path} links to data outside the file, and links are never followed")
        for number in set(filters_of(node)) - BUILT_IN_FILTERS:
            raise InputError(
                f"{self.path}: {field.path} is stored with HDF5's filter {number}, which needs a plugin, and none is "
                "ever loaded. Store it without: h5repack -f NONE -f GZIP=1 FILE NEW_FILE"
            )
        typed = node.dtype.kind == "S" if field.dtype == "S" else node.dtype == field.dtype
        if not typed or not node.shape or node.shape[1:] != ((field.width,) if field.width else ()):
            self._damaged(f"{field.path} has the type {node.dtype} and the shape {node.shape}")
        return node

    def _json(self, field: Field) -> dict[str, Any]:
        dataset = self._dataset(field)
        if dataset.nbytes > MAX_TEXT_BYTES:
            self._damaged(f"{field.path} has {dataset.nbytes:,} bytes")
        return dict(json.loads(dataset[0]))

    @contextmanager
    def _reading(self, what: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (OSError, LookupError, RuntimeError, TypeError, ValueError) as error:
            refuse_if_unreadable(self.path, error)
            self._damaged(f"{what} fails its checksum or cannot be read")

    def _damaged(self, how: str) -> NoReturn:
        raise InputError(f"{self.path} is damaged: {how}. {_REMEDY}") from None

    def _unfinished(self, final: Path) -> NoReturn:
        raise InputError(
            f"{final} is unfinished: its run was stopped, or is still going. To finish {partial_path(final)}, "
            f"simulate the same scenario with {flag('output', str(final))} and {flag('resume')}."
        )
