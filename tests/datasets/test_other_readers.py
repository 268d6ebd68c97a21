"""Our files as other programs read them, and as they store them again."""

import hashlib
import json
import re
from pathlib import Path

import duckdb
import fastparquet
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from pyarrow.parquet import read_metadata

import snsqkd
from snsqkd.datasets.sinks import SINKS
from support import ROOT, refusal

READERS = {
    "pyarrow": lambda path: pd.read_parquet(path, engine="pyarrow"),
    "fastparquet": lambda path: fastparquet.ParquetFile(path).to_pandas(),
    "polars": lambda path: pl.read_parquet(path).to_pandas(),
    "duckdb": lambda path: duckdb.read_parquet(path).df(),
}


@pytest.mark.parametrize(
    ("changes", "window_encoding"),
    [
        ({"windows": 1e13, "distance_km": 900, "charlie.dark_count": 0}, "PLAIN"),
        ({"windows": 2e10, "distance_km": 350, "analysis.exclude": [[4e8, 1.9e10]]}, "DELTA_BINARY_PACKED"),
    ],
)
def test_every_parquet_reader_gets_the_exported_values(changes, window_encoding):
    """Some windows and times are far apart, since fastparquet misread differences of more than 28 bits."""
    snsqkd.simulate(snsqkd.load_scenario("long-haul", changes), output="run.h5")
    for form in ("npz", "parquet"):
        snsqkd.export("run.h5", output=form, format=form, clock_hz=1e9)
    assert np.diff(np.load("npz/charlie_log.npz")["window"]).max() > 2**32
    assert window_encoding in read_metadata("parquet/charlie_log.parquet").row_group(0).column(0).encodings
    for path in Path("npz").glob("*.npz"):
        for reader, read in READERS.items():
            table = read(f"parquet/{path.stem}.parquet")
            for name, values in np.load(path).items():
                np.testing.assert_array_equal(table[name].to_numpy(), values, f"{reader} {path} {name}", strict=True)


def write_table(pieces):
    types = {name: column.dtype for name, column in pieces[0].items()}
    with SINKS["parquet"](Path("table.parquet"), types, hashlib.sha256()) as write:
        for piece in pieces:
            write(piece)


def pieces_of_every_kind():
    """Steps and codes of every width, rows that fill their blocks or do not, and floats with and without gaps."""
    rng = np.random.default_rng(1)
    for bits in range(34):
        for rows in (1, 2, 8, 128, 129, 130, 257, 300, 5000):
            steps = rng.integers(0, 2**bits, rows, np.uint64) >> np.uint64(rng.integers(3)) * (np.arange(rows) > 128)
            steps[rows // 2] = 2**bits - 1
            codes, floats = rng.integers(0, 2 ** (bits % 9), rows), rng.normal(size=rows)
            yield {
                "window": np.cumsum(steps) + np.uint64(2 ** (30 + bits)),
                "time_ps": np.cumsum(steps).astype(np.int64) - 2**bits,
                "falling": -np.cumsum(steps).astype(np.int64),
                "unsigned": (255 - codes).astype(np.uint8),
                "signed": (codes - 2 ** (bits % 9) // 2).astype(np.int8),
                "phase": np.where(rng.random(rows) < bits % 4 / 3, np.nan, floats),
            }


def test_every_parquet_reader_gets_values_of_any_width_in_groups_of_any_length():
    pieces = list(pieces_of_every_kind())
    write_table([{name: column[:0] for name, column in pieces[0].items()}, *pieces])
    for reader, read in READERS.items():
        table = read("table.parquet")
        for name in pieces[0]:
            column = np.concatenate([piece[name] for piece in pieces])
            np.testing.assert_array_equal(table[name].to_numpy(), column, f"{reader} {name}", strict=True)
    stored = pq.ParquetFile("table.parquet", page_checksum_verification=True)
    for group in stored.metadata.to_dict()["row_groups"]:
        assert group["total_byte_size"] == sum(column["total_uncompressed_size"] for column in group["columns"])
    assert len(stored.read()) == stored.metadata.num_rows
    for k, piece in enumerate(pieces):  # a wrong limit would make a reader's filter pass rows over
        for place, column in enumerate(list(piece.values())[:-1]):
            limits = stored.metadata.row_group(k).column(place).statistics
            assert (limits.min, limits.max, limits.null_count) == (column.min(), column.max(), 0)


def test_every_parquet_reader_gets_the_columns_of_an_empty_table():
    empty = {name: column[:0] for name, column in next(pieces_of_every_kind()).items()}
    write_table([empty])
    for read in READERS.values():
        assert dict(read("table.parquet").dtypes) == {name: column.dtype for name, column in empty.items()}


def test_every_parquet_reader_gets_an_ensembles_values():
    for name in ("runs.h5", "runs.parquet"):
        snsqkd.ensemble("long-haul", output=name, runs=3, bins=4)
    with h5py.File("runs.h5") as file:
        for read in READERS.values():
            table = read("runs.parquet")
            for name in ("bins/start", "counts/raw_bits", "drift/alice/mu_z"):
                assert table[name.replace("/", ".")].tolist() == file[name][:].ravel().tolist()
            for name in ("seed", "holds", "bounds/untagged_bits"):
                assert table[name.replace("/", ".")].tolist()[::4] == file[name][:].tolist()
            assert table["scenario"].tolist()[::4] == file["scenarios"].asstr()[:].tolist()


def test_a_parquet_path_with_a_colon_is_no_uri(small_file):
    snsqkd.export(small_file, output="run:1", format="parquet")
    snsqkd.export(small_file, output="run:1", format="parquet", force=True)
    assert snsqkd.analyze("run:1").counts.heralded == snsqkd.analyze(small_file).counts.heralded
    for name in ("at12:30.parquet", "run:1/runs.parquet"):
        assert len(snsqkd.ensemble("long-haul", output=name, runs=2, bins=2).to_frame()) == 2


def repacked(source, number, options):
    """A copy whose columns are stored through one HDF5 filter, as h5repack would make it."""
    with h5py.File(source) as old, h5py.File("repacked.h5", "w") as new:
        new.attrs.update(old.attrs)
        for name in old:
            old.copy(name, new)
        for name in ("charlie/window", "charlie/clicks", "alice/choice"):
            del new[name]
            properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            properties.set_filter(number, h5py.h5z.FLAG_OPTIONAL, options)
            new.create_dataset(name, data=old[name][:], chunks=(64,), dcpl=properties)
            assert new[name].id.get_create_plist().get_filter(0)[0] == number
    return "repacked.h5"


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("name", "options"),
    [("SZIP", (h5py.h5z.SZIP_NN_OPTION_MASK, 8)), ("NBIT", ()), ("SCALEOFFSET", (2, 0)), ("LZF", ())],
)
def test_an_event_file_may_be_repacked_with_any_built_in_filter(version, name, options):
    source = ROOT / f"tests/fixtures/format-{version}.h5"
    assert snsqkd.analyze(repacked(source, getattr(h5py.h5z, f"FILTER_{name}"), options)) == snsqkd.analyze(source)


def test_a_filter_plugin_is_named_and_is_no_damage(small_file):
    message = refusal(snsqkd.analyze, repacked(small_file, 32015, ()))
    assert "filter 32015" in message and "h5repack" in message and "damaged" not in message


@pytest.mark.parametrize("name", ["charlie_log.csv", "scenario.toml", "counts.csv"])
def test_a_file_that_differs_from_its_manifest_is_named_and_read(small_file, caplog, name):
    def analyze():
        caplog.clear()
        counts = name == "counts.csv"
        return snsqkd.analyze("data/counts.csv", scenario="data/scenario.toml") if counts else snsqkd.analyze("data")

    snsqkd.export(small_file, output="data")
    before, path = analyze(), Path("data", name)
    assert "manifest" not in caplog.text
    old, new = {
        "charlie_log.csv": (b",1\n", b",3\n"),
        "scenario.toml": (b"\n", b" \n"),
        "counts.csv": (b"\r", b""),
    }[name]
    path.write_bytes(path.read_bytes().replace(old, new, 20))
    after = analyze()
    assert caplog.text.count("has changed since it was exported") == 1 and str(path) in caplog.text
    assert (after.counts == before.counts) == (name != "charlie_log.csv")
    for content in ([], {"files": 3}, {"files": {name: None}}):
        Path("data/manifest.json").write_text(json.dumps(content))
        assert analyze().counts.heralded == after.counts.heralded and "manifest" not in caplog.text


def with_a_flipped_bit(path, column):
    """The last byte of that column's first chunk, which lies among its values."""
    stored = pq.ParquetFile(path).metadata.row_group(0)
    chunk = next(own for k in range(stored.num_columns) if (own := stored.column(k)).path_in_schema == column)
    content = bytearray(Path(path).read_bytes())
    content[(chunk.dictionary_page_offset or chunk.data_page_offset) + chunk.total_compressed_size - 1] ^= 1
    Path(path).write_bytes(content)


def test_a_flipped_bit_in_a_parquet_ensemble_fails_its_checksum():
    made = snsqkd.ensemble("long-haul", output="runs.parquet", runs=3, bins=2)
    with_a_flipped_bit("runs.parquet", "seed")
    assert re.search("runs.parquet cannot be read as Parquet.*checksum", refusal(made.to_frame))


def test_a_flipped_bit_in_a_parquet_log_fails_its_checksum(small_file):
    snsqkd.export(small_file, output="logs", format="parquet")
    Path("logs/manifest.json").unlink()
    with_a_flipped_bit("logs/alice_log.parquet", "choice")
    assert re.search("alice_log.parquet cannot be read as Parquet.*checksum", refusal(snsqkd.analyze, "logs"))
