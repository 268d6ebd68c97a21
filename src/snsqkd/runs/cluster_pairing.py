"""Pairing on Dask's workers, with the pairs that one machine would make. No raw bit comes to the client.

1. The dealt bits stay where they were drawn, and those of neighbouring blocks are joined into a *bundle*.
2. When all are drawn, the sizes of the piles tell where each pile will lie in the shuffle of Bob's longer list.
3. The piles are divided into *shares*. Every bundle is cut into one piece for each share.
4. One task for each share shuffles its piles, lays them beside the same stretch of the shorter list, and tallies.

Every step is a plain Dask task. So Dask moves what does not fit in a worker's memory to that worker's disk, and
works out again what a lost worker held.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from snsqkd.analysis.pairing import Pairing, side_by_side, tally_pairs
from snsqkd.analysis.shuffling import PILES, Dealt, Piles, Shuffle, pile_groups
from snsqkd.compute.arrays import Column
from snsqkd.compute.cluster import Cluster
from snsqkd.compute.pool import Mapper, Pool
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.tallies import CODES
from snsqkd.simulator.engine import Engine

Lists = dict[Purpose, Dealt]  # Bob's 0s and his 1s, of one block or of several
_BUNDLE_BLOCKS, _SHARE_BITS = 32, 2**24  # about 30 MB each. They grow once there would be more than PILES of them


def pairing_cluster(engine: Engine, pool: Pool) -> Cluster | None:
    """Detectors with memory must see the blocks in order. The client then finishes each block, and has the bits."""
    return None if engine.sequential else pool.cluster


class ClusterPairing(Pairing):
    """`add` gets each block's tally of bits, and `keep` the futures of the bits themselves."""

    def __init__(self, streams: Streams, cluster: Cluster, blocks: int) -> None:
        super().__init__(streams)
        self.cluster = cluster
        self._bundle_blocks = max(_BUNDLE_BLOCKS, blocks / PILES)
        self._loose: list[Any] = []  # the futures that are not yet in a bundle
        self._bundles: list[Any] = []
        self._pile_sizes: list[Any] = []

    def __exit__(self, *error: object) -> None:
        """Dask frees the workers' memory when the last reference to a future goes."""
        super().__exit__(*error)
        self._loose, self._bundles, self._pile_sizes = [], [], []

    def keep(self, lists: Any, blocks: int) -> None:
        """Take the future of the next `Lists`. Each holds this many blocks, but the last may hold fewer."""
        self._loose.append(lists)
        if len(self._loose) * blocks >= self._bundle_blocks:
            self._bundle()

    def _bundle(self) -> None:
        self._bundles.append(self.cluster.submit(joined, *self._loose))
        self._pile_sizes.append(self.cluster.submit(_pile_sizes, self._bundles[-1]))
        self._loose = []

    def aopp_table(self, mapper: Mapper, advance: Callable[[int], object]) -> Column:
        table = np.zeros((CODES, CODES), np.int64)
        if self.pair_count:
            for part in self.cluster.in_order(self._share_tables()):
                table += part
                advance(int(part.sum()))
        return table

    def _share_tables(self) -> Iterator[Any]:
        """The future of each share's table. A task starts when its future is taken."""
        if self._loose:
            self._bundle()
        shorter, longer = self.by_length()
        sizes = [self.cluster.fetch(future) for future in self._pile_sizes]
        pile_starts = np.cumsum([0, *np.sum([own[longer] for own in sizes], axis=0)]).tolist()
        bundle_starts = np.cumsum([0, *(own[shorter].sum() for own in sizes)]).tolist()
        # Piles that lie past the end of the shorter list find no partners.
        shares = [groups for groups in _shares(pile_starts[-1]) if pile_starts[groups.start] < self.pair_count]
        stretches = [range(pile_starts[groups.start], pile_starts[groups.stop]) for groups in shares]
        piles: list[list[Any]] = [[] for _ in shares]
        partners: list[list[Any]] = [[] for _ in shares]
        # Bundle by bundle, so that one which has gone to a worker's disk is read back once, and can then be dropped.
        for start, stop in pairwise(bundle_starts):
            bundle = self._bundles.pop(0)
            pieces = self.cluster.submit_each(partial(_piles_of, longer), [bundle] * len(shares), shares)
            for k, stretch in enumerate(stretches):
                piles[k].append(pieces[k])
                if overlap := range(max(stretch.start, start) - start, min(stretch.stop, stop) - start):
                    partners[k].append(self.cluster.submit(partial(_items_of, shorter, overlap), bundle))
        del bundle, pieces
        for groups in shares:
            work = partial(_share_table, Shuffle(self.streams, longer), groups)
            yield self.cluster.submit(work, piles.pop(0), partners.pop(0))


def _shares(size: int) -> list[range]:
    """The groups of piles of a list of this size, divided into shares. A share's `stop` is where its last pile ends."""
    step = pile_groups(size).step
    width = step * max(_SHARE_BITS * PILES // (size * step), 1)
    return [range(first, min(first + width, PILES), step) for first in range(0, PILES, width)]


def joined(*parts: Lists) -> Lists:
    return {purpose: Dealt.joined([part[purpose] for part in parts]) for purpose in parts[0]}


def _pile_sizes(bundle: Lists) -> dict[Purpose, Column]:
    return {purpose: np.diff(dealt.edges).sum(axis=0) for purpose, dealt in bundle.items()}


def _piles_of(purpose: Purpose, bundle: Lists, groups: range) -> Dealt:
    return bundle[purpose].piles(groups.start, groups.stop)


def _items_of(purpose: Purpose, stretch: range, bundle: Lists) -> Column:
    """A copy, because a view would keep the whole bundle in memory."""
    return bundle[purpose].items[stretch.start : stretch.stop].copy()


def _share_table(shuffle: Shuffle, groups: range, pieces: list[Dealt], partners: list[Column]) -> Column:
    with closing(Piles(shuffle)) as piles:
        for piece in pieces:
            piles.add(piece)
        table = tally_pairs(side_by_side(piles.shuffled(map, groups), iter(partners)), int)
    return table if shuffle.purpose == Purpose.ZEROS else table.T
