"""Reading a dataset's compressed chunks as they are, so that any number of threads can decompress them."""

from functools import lru_cache, partial
from typing import Any

import h5py
import numpy as np

from snsqkd.compute.arrays import Column

from .deflate import decode
from .layout import MAX_CHUNK_BYTES

# Those that HDF5 or h5py can undo without a plugin. HDF5 may have been built without SZIP.
BUILT_IN_FILTERS = {
    h5py.h5z.FILTER_NBIT,
    *(getattr(h5py.h5z, "FILTER_" + name.upper().replace("GZIP", "DEFLATE")) for name in h5py.filters.decode),
}
_OWN_FILTERS = [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE]
_KEPT_CHUNKS = 3


def filters_of(dataset: Any) -> list[int]:
    """The numbers of a dataset's HDF5 filters, in their order."""
    properties = dataset.id.get_create_plist()
    return [properties.get_filter(k)[0] for k in range(properties.get_nfilters())]


class StoredColumn:
    """A one-dimensional dataset. HDF5 itself reads one that is not stored as `events.writer` stores it."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self._dtype = dataset, dataset.dtype
        is_direct = filters_of(dataset) == _OWN_FILTERS and dataset.chunks[0] * self._dtype.itemsize <= MAX_CHUNK_BYTES
        self._entries = dataset.chunks[0] if is_direct else 0
        # Neighbouring blocks share the chunk at their border, so the last few such chunks are kept.
        self._border_chunk = lru_cache(_KEPT_CHUNKS)(partial(_chunk, dataset, self._entries))

    def __getitem__(self, rows: slice) -> Column:
        if not (entries := self._entries) or rows.start == rows.stop:
            return self._dataset[rows]
        out = np.empty(rows.stop - rows.start, self._dtype)
        for first in range(rows.start // entries * entries, rows.stop, entries):
            low, high = max(first, rows.start), min(first + entries, rows.stop)
            part = out[low - rows.start : high - rows.start]
            if len(part) == entries:
                _fill(self._dataset, first, part)
            else:
                part[:] = self._border_chunk(first)[low - first : high - first]
        return out


def _chunk(dataset: Any, entries: int, first: int) -> Column:
    out = np.empty(entries, dataset.dtype)
    _fill(dataset, first, out)
    return out


def _fill(dataset: Any, first: int, out: Column) -> None:
    skipped_filters, data = dataset.id.read_direct_chunk((first,))
    if skipped_filters:  # HDF5 may store a single chunk without some of its dataset's filters
        values = dataset[first : first + len(out)]
        out[: len(values)] = values
    else:
        decode(data, out)
