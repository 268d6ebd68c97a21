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
        # Neighbouring blocks share the chunk at their border, so the last few chunks are kept.
        self._chunk = lru_cache(_KEPT_CHUNKS)(partial(_chunk, dataset, self._entries, self._dtype))

    def __getitem__(self, rows: slice) -> Column:
        if not (entries := self._entries) or rows.start == rows.stop:
            return self._dataset[rows]
        firsts = range(rows.start // entries * entries, rows.stop, entries)
        return np.concatenate([self._chunk(first)[max(rows.start - first, 0) : rows.stop - first] for first in firsts])


def _chunk(dataset: Any, entries: int, dtype: np.dtype[Any], first: int) -> Column:
    skipped_filters, data = dataset.id.read_direct_chunk((first,))
    if skipped_filters:  # HDF5 may store a single chunk without some of its dataset's filters
        return np.asarray(dataset[first : first + entries])
    decode(data, values := np.empty(entries, dtype))
    return values
