"""A file is MAGIC, its row groups and a footer. In a row group, each column is one page with a checksum."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from isal import igzip_lib, isal_zlib

from snsqkd.compute.arrays import Column
from snsqkd.compute.jobs import versions

from .encodings import PLAIN, RLE, Parts, encoded
from .headers import Long, Record, record

MAGIC = b"PAR1"
_DATA_PAGE, _DICTIONARY_PAGE, _GZIP = 0, 2, 2
_INT32, _INT64, _DOUBLE, _UINT_8, _UINT_64, _INT_8 = 1, 2, 5, 11, 14, 15
# By NumPy's name: the type that is stored, and the format's number for the integer that it stands for.
_TYPES = {
    "uint8": (_INT32, _UINT_8),
    "int8": (_INT32, _INT_8),
    "uint64": (_INT64, _UINT_64),
    "int64": (_INT64, None),
    "float64": (_DOUBLE, None),
}


def row_group(columns: Mapping[str, Column], offset: int) -> tuple[Parts, Record]:
    """For rows that begin at this place in the file: their bytes, and their entry in the footer."""
    parts, chunks, plain_size = Parts(), [], 0
    for name, column in columns.items():
        own, size, chunk = _chunk(name, np.ascontiguousarray(column), offset + _size(parts))
        parts, plain_size = parts + own, plain_size + size
        chunks.append(record("ColumnChunk", file_offset=Long(0), meta_data=chunk))
    return parts, record("RowGroup", columns=chunks, total_byte_size=Long(plain_size), num_rows=Long(len(column)))


def _chunk(name: str, column: Column, offset: int) -> tuple[Parts, int, Record]:
    """Its bytes, their size without compression, and its entry.

    Only floats are compressed. Integers have their limits, by which a reader finds a range of windows.
    """
    encoding, plain, limits, dictionary = encoded(column)
    before, stored, statistics = Parts(), plain, None
    if limits is None:
        stored = [igzip_lib.compress(b"".join(plain), 1, igzip_lib.COMP_GZIP)]
    else:
        least, greatest = (limit.tobytes() for limit in limits)
        statistics = record("Statistics", null_count=Long(0), min_value=least, max_value=greatest)
    if dictionary is not None:
        about = record("DictionaryPageHeader", num_values=len(dictionary), encoding=PLAIN)
        before = _page([dictionary.tobytes()], dictionary.nbytes, _DICTIONARY_PAGE, dictionary_page_header=about)
    levels = {"definition_level_encoding": RLE, "repetition_level_encoding": RLE}
    about = record("DataPageHeader", num_values=len(column), encoding=encoding, **levels)
    parts = before + _page(stored, _size(plain), _DATA_PAGE, data_page_header=about)
    plain_size = _size(parts) - _size(stored) + _size(plain)
    entry = record(
        "ColumnMetaData",
        type=_TYPES[column.dtype.name][0],
        encodings=sorted({PLAIN, RLE, encoding}),
        path_in_schema=[name.encode()],
        codec=_GZIP * (stored is not plain),
        num_values=Long(len(column)),
        total_uncompressed_size=Long(plain_size),
        total_compressed_size=Long(_size(parts)),
        data_page_offset=Long(offset + _size(before)),
        dictionary_page_offset=Long(offset) if before else None,
        statistics=statistics,
    )
    return parts, plain_size, entry


def _page(stored: Parts, plain_size: int, kind: int, **about: Record) -> Parts:
    checksum = 0
    for part in stored:
        checksum = isal_zlib.crc32(part, checksum)
    sizes = {"uncompressed_page_size": plain_size, "compressed_page_size": _size(stored)}
    return [record("PageHeader", type=kind, crc=int(np.uint32(checksum).view(np.int32)), **sizes, **about), *stored]


def _size(parts: Parts) -> int:
    return sum(map(len, parts))


def footer(types: Mapping[str, np.dtype[Any]], groups: list[tuple[int, Record]]) -> bytes:
    """Each row group comes with its number of rows. Only floats can be missing."""
    schema = [record("SchemaElement", name=b"schema", num_children=len(types))]
    for name, dtype in types.items():
        stored, meant = _TYPES[dtype.name]
        optional = int(stored == _DOUBLE)
        schema.append(
            record("SchemaElement", type=stored, repetition_type=optional, name=name.encode(), converted_type=meant)
        )
    about = record(
        "FileMetaData",
        version=1,
        schema=schema,
        num_rows=Long(sum(rows for rows, _ in groups)),
        row_groups=[group for _, group in groups],
        created_by=f"snsqkd version {versions()['snsqkd']}".encode(),
        column_orders=[record("ColumnOrder", type_order=record("TypeDefinedOrder"))] * len(types),
    )
    return about + len(about).to_bytes(4, "little") + MAGIC
