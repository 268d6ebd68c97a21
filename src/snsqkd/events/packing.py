"""From blocks of events to the chunks in which HDF5 stores a dataset.

A chunk has a fixed number of entries, so it can hold the end of one block and the start of the next. `cut` divides a
block at the chunks' borders, which is quick but must go in order. `pack` compresses the pieces, on any thread. A
"tail" is the last piece of a column, which does not fill its chunk yet.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from isal import isal_zlib

from snsqkd.compute.arrays import Column

from .block import Block
from .deflate import encode
from .layout import EXTRA_SHIFT, checked_columns

Chunks = dict[tuple[str, int], bytes]  # the stored bytes, by their column and first entry


class Piece(NamedTuple):
    """The entries of a block's column from `start` on, for one chunk of `entries`. The last may not fill it."""

    start: int
    values: Column
    entries: int

    @property
    def stop(self) -> int:
        return self.start + len(self.values)


class CutBlock(NamedTuple):
    """A block, the chunks that it fills, and by column what is left over for the next block to fill up."""

    block: Block
    whole: list[tuple[str, Piece]]
    tails: dict[str, Piece]


class PackedBlock(NamedTuple):
    """A block as the writer takes it. `records` has its row for each dataset in the group `blocks`."""

    chunks: Chunks
    tails: dict[str, Piece]
    records: dict[str, Column]


def cut(block: Block, tails: Mapping[str, Piece]) -> CutBlock:
    """Cut a block into chunks, given what the block before it left over."""
    assert block.flags is not None
    stored = vars(block) | {"flags": block.flags & (1 << EXTRA_SHIFT) - 1, "extra": block.flags >> EXTRA_SHIFT}
    whole, left = [], {}
    for name, (start, carried, entries) in tails.items():
        values, room = stored[name], entries - len(carried)
        parts = [np.concatenate([carried, values[:room]])]
        parts += [values[border : border + entries] for border in range(room, len(values) + 1, entries)]
        *full, left[name] = (Piece(start + k * entries, part, entries) for k, part in enumerate(parts))
        whole += [(name, piece) for piece in full]
    return CutBlock(block, whole, left)


def pack(pieces: CutBlock) -> PackedBlock:
    """Compress the full chunks, and take the block's checksums."""
    block, whole, tails = pieces
    ends = np.array([block.stop, tails["window"].stop, tails["alice_phase"].stop])
    sums = np.array([checksum(block, name) for name in checked_columns(tracked=block.estimate is not None)])
    records = {"ends": ends, "silent": block.silent, "detectors": block.detectors, "checksums": sums}
    return PackedBlock(compressed(whole), tails, records)


def compressed(pieces: Iterable[tuple[str, Piece]]) -> Chunks:
    return {(name, start): encode(values, entries) for name, (start, values, entries) in pieces if len(values)}


def checksum(block: Block, name: str) -> int:
    """The CRC-32 of a block's column. It starts from the block's index, so that it fits nowhere else."""
    return isal_zlib.crc32(np.ascontiguousarray(getattr(block, name)).data, block.index)
