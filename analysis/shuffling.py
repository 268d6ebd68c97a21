"""A uniform shuffle of more items than fit in the cache, or in memory (the Rao-Sandelius method).

Each item is dealt to one of 256 piles at random. Shuffling each pile and laying the piles end to end is a
uniform permutation. Dealing is sequential and a pile is small, so neither step waits on memory. A pile that
is too large is shuffled in the same way. The permutation depends on the numbers of items alone, never on
their values.
"""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import kernel
from snsqkd.compute.pool import Mapper
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.compute.uniforms import Uniforms, fill_uniform, seeded_record

# These four numbers decide which pairs a stored file gives, so they must never change.
_LANES = 256  # of the random generator
PILES = 256
_GROUP_ITEMS = 2**17  # small piles are shuffled together, up to about this many items
_LARGEST = 2**22  # a larger pile is dealt into piles again
_IN_MEMORY_BYTES = 2**22
_DEAL, _MIX, _DEEPER = range(3)  # the random streams: for dealing, for shuffling a pile, and for dealing it again


class Dealt(NamedTuple):
    """Batches of items, each in the order of its piles.

    `edges` has a row for each batch: where each of its piles begins, and where the last one ends.
    """

    items: Column
    edges: Column

    @staticmethod
    def into(items: Column, piles: Column) -> "Dealt":
        """One batch, in which item k goes to piles[k]."""
        dealt = Dealt(np.empty_like(items), np.zeros((1, PILES + 1), np.int64))
        _deal(items, piles, dealt.items, dealt.edges[0])
        return dealt

    @staticmethod
    def joined(parts: Sequence["Dealt"]) -> "Dealt":
        starts = np.cumsum([0, *(len(part.items) for part in parts[:-1])])
        edges = [part.edges + start for part, start in zip(parts, starts, strict=True)]
        return Dealt(np.concatenate([part.items for part in parts]), np.concatenate(edges))

    def piles(self, first: int, stop: int) -> "Dealt":
        """Only these piles of every batch."""
        edges = self.edges[:, first : stop + 1]
        items = np.concatenate([self.items[start:end] for start, end in edges[:, [0, -1]].tolist()])
        return Dealt(items, _without_gaps(edges))


def _without_gaps(edges: Column) -> Column:
    """The same edges, once their batches are laid end to end."""
    ends = np.cumsum(edges[:, -1] - edges[:, 0])
    return np.asarray(edges + (ends - edges[:, -1])[:, None])


def pile_groups(size: int) -> range:
    """For a list of this size, the first pile of each group of piles that are shuffled together."""
    return range(0, PILES, int(np.clip(_GROUP_ITEMS * PILES // size, 1, PILES)))


class Shuffle(NamedTuple):
    """The randomness of one shuffle."""

    streams: Streams
    purpose: Purpose
    place: tuple[int, ...] = ()

    def rng(self, step: int, index: int) -> np.random.Generator:
        return self.streams.open(self.purpose, *self.place, step, index)

    def deal(self, items: Column, index: int) -> Dealt:
        """Deal the `index`-th batch of items. This can run anywhere, and in any order."""
        words = self.rng(_DEAL, index).bit_generator.random_raw(len(items) // 8 + 1)
        return Dealt.into(items, words.astype("<u8", copy=False).view(np.uint8))


class Piles:
    """Collects dealt batches, in an unnamed temporary file once they are large, and gives them back shuffled."""

    def __init__(self, shuffle: Shuffle) -> None:
        self._shuffle = shuffle
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._edges: list[Column] = []
        self._dtype: Any = np.uint8
        self.size = 0

    def add(self, dealt: Dealt) -> None:
        self._file.seek(0, os.SEEK_END)
        self._file.write(dealt.items.data)
        self._edges.append(dealt.edges + self.size)
        self._dtype, self.size = dealt.items.dtype, self.size + len(dealt.items)

    def close(self) -> None:
        self._file.close()

    def shuffled(self, mapper: Mapper, groups: range | None = None) -> Iterator[Column]:
        """All the items in uniformly random order, in pieces.

        If only some piles of a longer list were added, `groups` is their part of that list's `pile_groups`. The
        result is then their part of that list's shuffle.
        """
        return mapper(_shuffled_group, self._read_groups(groups or pile_groups(self.size))) if self.size else iter(())

    def unshuffled(self) -> Iterator[Column]:
        """All the items as they lie, in pieces."""
        for start in range(0, self.size, _GROUP_ITEMS):
            yield self._read(np.array([[start, min(start + _GROUP_ITEMS, self.size)]]))

    def between(self, first: int, stop: int) -> Column:
        """The items of the piles `first` … `stop` - 1, batch by batch."""
        if not self._edges:
            return np.empty(0, np.int64)
        self._edges = [np.concatenate(self._edges)]
        spans = self._edges[0][:, [first, stop]]
        return self._read(spans[spans[:, 1] > spans[:, 0]])

    def _read_groups(self, groups: range) -> Iterator[tuple[np.random.Generator, Column]]:
        """Each group's piles from every batch, with the generator that will shuffle them."""
        piles = np.array([*groups, groups.stop]) - groups.start
        return self._groups_between(np.concatenate(self._edges)[:, piles], groups)

    def _groups_between(self, borders: Column, groups: range) -> Iterator[tuple[np.random.Generator, Column]]:
        """Group k lies from borders[batch, k] to borders[batch, k + 1] in the file.

        A batch has few items of a group, and every read costs time. So neighbouring groups are read together.
        """
        spans = borders[:, [0, -1]]
        sizes = spans[:, 1] - spans[:, 0]
        if sizes.sum() <= _LARGEST:
            read = Dealt(self._read(spans), _without_gaps(borders))
            for k, first in enumerate(groups):
                yield self._shuffle.rng(_MIX, first), read.piles(k, k + 1).items
        elif half := len(groups) // 2:
            yield from self._groups_between(borders[:, : half + 1], groups[:half])
            yield from self._groups_between(borders[:, half:], groups[half:])
        else:
            with closing(Piles(self._shuffle._replace(place=(*self._shuffle.place, _DEEPER, groups[0])))) as deeper:
                batch = np.cumsum(sizes) // (_LARGEST // 2)
                for index in np.unique(batch).tolist():
                    deeper.add(deeper._shuffle.deal(self._read(spans[batch == index]), index))
                yield from deeper._read_groups(pile_groups(deeper.size))

    def _read(self, spans: Column) -> Column:
        """The items in these ranges of the file, joined. Each row of `spans` is a start and a stop."""
        items = np.empty(int((spans[:, 1] - spans[:, 0]).sum()), self._dtype)
        view, at = items.data.cast("B"), 0
        for start, stop in (spans * items.itemsize).tolist():
            self._file.seek(start)
            at += self._file.readinto(view[at : at + stop - start])
        return items


def _shuffled_group(work: tuple[np.random.Generator, Column]) -> Column:
    _fisher_yates(seeded_record(Uniforms, _LANES, work[0]), work[1])
    return work[1]


@kernel
def _deal(items: Column, piles: Column, out: Column, edges: Column) -> None:
    """Sort the items by their `piles` into `out`: count each pile, add the counts up, and then place the items."""
    for k in range(len(items)):
        edges[piles[k]] += 1
    for pile in range(PILES):
        edges[pile + 1] += edges[pile]
    for k in range(len(items)):  # each pile fills from its end, which leaves `edges` at its beginning
        pile, item = piles[k], items[k]
        edges[pile] = place = edges[pile] - 1
        out[np.uint64(place)] = item


@kernel
def _fisher_yates(numbers: Uniforms, items: Column) -> None:
    for first in range(0, len(items), _LANES):
        fill_uniform(numbers, 0)
        for lane in range(min(_LANES, len(items) - first)):
            k = np.uint32(first + lane)
            other = np.uint32(numbers.uniform[0, lane] * (first + lane + 1))
            items[k], items[other] = items[other], items[k]
