"""An ensemble's file: written a batch of runs at a time, and read back. docs/reference/ensembles.md has both."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np

from snsqkd.events.journal import JournaledFile, uninterrupted
from snsqkd.events.layout import ENSEMBLE_FORMAT
from snsqkd.events.opening import open_hdf5
from snsqkd.files.errors import InputError
from snsqkd.files.parquet import arrow, opened_parquet

from .drawing import Run

FORMAT_VERSION = 2
Form = Literal["hdf5", "parquet"]
Write = Callable[[int, Sequence[Run]], None]  # takes the index of a batch's first run, and the batch
_SUFFIXES: dict[str, Form] = {".h5": "hdf5", ".hdf5": "hdf5", ".parquet": "parquet", ".pq": "parquet"}


def form_of(path: Path) -> Form:
    """The format that a file's name asks for, if it can be written here."""
    if (form := _SUFFIXES.get(path.suffix.lower())) is None:
        raise InputError(f"cannot tell the format of {path}. End its name in .h5 for HDF5, or in .parquet.")
    if form == "parquet":
        arrow(".h5")
    return form


def _kind(path: str, value: Any) -> type:
    """The type of a run's entry. A result that may be unknown is a float or a verdict, whatever one run has."""
    is_of_one_class = path.startswith("varied/") and path.count("/") > 1
    if isinstance(value, str) or (path.startswith(("seed", "totals/", "varied/")) and not is_of_one_class):
        return type(value)
    return bool if path.endswith("holds") else float


@contextmanager
def _hdf5(path: Path, runs: int, about: Mapping[str, Any]) -> Iterator[Write]:
    """An array for each entry. A verdict is 1 or 0, and whatever is not known is NaN."""
    types = {str: h5py.string_dtype(), int: np.int64, float: np.float64, bool: np.float64}

    @uninterrupted()
    def write(first: int, batch: Sequence[Run]) -> None:
        rows = slice(first, first + len(batch))
        for name, column in batch[0].by_bin.items():
            if not first:
                packing = {"shuffle": True, "compression": "gzip", "compression_opts": 1, "fletcher32": True}
                file.create_dataset(
                    name, (runs, *column.shape), column.dtype, chunks=(len(batch), *column.shape), **packing
                )
            file[name][rows] = [run.by_bin[name] for run in batch]
        for name, value in batch[0].whole.items():
            if not first:
                file.create_dataset(name, (runs,), types[_kind(name, value)])
            file[name][rows] = np.array([run.whole[name] for run in batch], file[name].dtype)
        if disk.failure:
            raise disk.failure

    with closing(JournaledFile(path)) as disk:  # it hides a full disk from HDF5, which would crash
        with uninterrupted():
            file = h5py.File(disk, "w")
            file.attrs.update(
                format=np.bytes_(ENSEMBLE_FORMAT), format_version=FORMAT_VERSION, provenance=json.dumps(about)
            )
        try:
            yield write
        finally:
            with uninterrupted():
                file.close()
        disk.commit()


@contextmanager
def _parquet(path: Path, runs: int, about: Mapping[str, Any]) -> Iterator[Write]:
    """A row for each bin of each run. A run's own entries repeat in its rows, with each text stored once."""
    pa, writer = arrow(".h5"), None
    types = {int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
    metadata = {"format": ENSEMBLE_FORMAT, "format_version": str(FORMAT_VERSION), "provenance": json.dumps(about)}

    def write(first: int, batch: Sequence[Run]) -> None:
        nonlocal writer
        bins = len(batch[0].by_bin["bins/start"])
        owner, place = np.divmod(np.arange(len(batch) * bins), bins)
        columns = {"run": first + owner, "bin": place}
        for name in batch[0].by_bin:  # one with further axes, such as the detector, has a column for each entry
            joined = np.concatenate([run.by_bin[name] for run in batch])
            for entry in np.ndindex(joined.shape[1:]):
                columns[".".join(map(str, [_column_name(name), *entry]))] = joined[:, *entry]
        repeating = [_column_name(name) for name in batch[0].whole]
        for name, value in batch[0].whole.items():
            values, kind = [run.whole[name] for run in batch], _kind(name, value)
            if kind is str:
                own = pa.array(values).dictionary_encode()
            else:
                own = pa.array([None if v is None else kind(v) for v in values], types[kind])
            columns[_column_name(name)] = own.take(owner)
        table = pa.table(columns, metadata=metadata)
        if writer is None:
            numbers = [field.name for field in table.schema if not pa.types.is_dictionary(field.type)]
            options = {"use_dictionary": ["run", "bin", *repeating], "dictionary_pagesize_limit": 2**31 - 1}
            writer = pa.parquet.ParquetWriter(
                file, table.schema, write_statistics=numbers, write_page_checksum=True, **options
            )
            stack.enter_context(writer)
        writer.write_table(table)

    with path.open("wb") as file, ExitStack() as stack:
        yield write


def _column_name(path: str) -> str:
    """What a table calls an entry."""
    return "scenario" if path == "scenarios" else path.replace("/", ".")


def read_header(path: Path) -> dict[str, Any]:
    """The file's provenance, with its numbers of `runs` and `bins`."""
    if form_of(path) == "parquet":
        with opened_parquet(path) as table:
            runs = int(table.read_row_group(table.num_row_groups - 1, ["run"])["run"][-1].as_py()) + 1
            provenance, bins = table.metadata.metadata[b"provenance"], table.metadata.num_rows // runs
    else:
        with open_hdf5(path) as file:
            provenance, (runs, bins) = file.attrs["provenance"], file["bins/start"].shape
    return json.loads(provenance) | {"runs": runs, "bins": bins}


def read_runs(path: Path, wanted: tuple[str, ...] = ("",)) -> dict[str, list[Any]]:
    """The entries that a run has one of, by column name, for the names that begin as `wanted`. None is not known."""
    if form_of(path) == "parquet":
        with opened_parquet(path) as table:
            names = table.schema_arrow.names
            first = next(k for k, name in enumerate(names) if name.startswith(("seed", "totals.")))
            names = [name for name in names[first:] if name.startswith(wanted)]
            batches = table.iter_batches(columns=["bin", *names])
            firsts = [batch.filter(batch["bin"].to_numpy() == 0).to_pydict() for batch in batches]
        return {name: [value for own in firsts for value in own[name]] for name in names}
    with open_hdf5(path) as file:
        paths: list[str] = []
        file.visit(paths.append)
        columns = {}
        for name in paths:
            if getattr(file[name], "ndim", 0) == 1 and _column_name(name).startswith(wanted):
                values = (file[name].asstr() if file[name].dtype == object else file[name])[:].tolist()
                columns[_column_name(name)] = [None if v != v else _kind(name, v)(v) for v in values]
        return columns


WRITERS = {"hdf5": _hdf5, "parquet": _parquet}
