"""From blocks to tallies: simulating, storing, sifting and pairing, overlapped.

A block is stored whole. Excluded windows are then dropped from it, any guard acts on the rest, and that is sifted.
"""

import pickle
import zlib
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import call, getitem
from typing import Any, NamedTuple

from snsqkd.analysis.guard import Guard
from snsqkd.analysis.pairing import DealtKey, Pairing
from snsqkd.analysis.sifting import no_windows, sift
from snsqkd.compute.arrays import Column
from snsqkd.compute.pool import Mapper, Pool
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.announced import Deferred
from snsqkd.events.block import Block
from snsqkd.events.packing import CutBlock, cut, pack
from snsqkd.events.tallies import Outcome, PublicTable
from snsqkd.events.writer import EventWriter
from snsqkd.scenarios.exclusion import Kept, kept_windows
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import Settings, public_settings
from snsqkd.simulator.announcements import recorded_announced
from snsqkd.simulator.engine import Engine, Pending
from snsqkd.simulator.event_level.detectors import fresh_state
from snsqkd.simulator.sampling.frozen_sampler import FrozenSampler

from .cluster_pairing import ClusterPairing, Lists, joined, pairing_cluster
from .excluding import kept_part
from .grouping import key_tables
from .labels import Labelled, label_bits, true_tallies
from .result import Result

_MOST_BLOCKS_IN_A_TASK = 16


class Digest(NamedTuple):
    """All that post-processing keeps of a block: a byte for each raw bit, and tallies."""

    table: PublicTable
    key: Any  # what `Pairing.deal_block` gives
    truth: Labelled | None


class Start(NamedTuple):
    """Where a run begins: its first block, and the detectors' state before it."""

    block: int = 0
    detectors: Column | None = None


def streams_of(scenario: Scenario, trial: int = 0) -> Streams:
    assert scenario.seed is not None, "every command draws a seed before it samples"
    return Streams(scenario.seed, trial)


class _Done(NamedTuple):
    """A block's length in windows; the block itself, if it is to be stored; and its digest, if it is to be analysed."""

    windows: int
    block: Block | None
    digest: Digest | None


@dataclass
class _Work:
    """What becomes of each block, simulated or recorded. It can run on any thread or worker.

    `kept` is None for blocks that hold no excluded windows. `watch` sees each block after the exclusions and the guard.
    """

    scenario: Scenario
    settings: Settings
    streams: Streams
    kept: Kept | None
    storing: bool = False
    sifting: bool = True
    scheme: type[Pairing] = Pairing
    watch: Callable[[Block], None] | None = None

    def on_each(
        self, make: Callable[[Any], Block], items: Iterable[Any], mapper: Mapper, pool: Pool
    ) -> Iterator[_Done]:
        """One task makes a block of its item and does all the rest, unless a guard must see the blocks in between."""
        if not (self.sifting and self.settings.guard_windows):
            return mapper(partial(self._whole, make), items)
        guard = Guard(self.settings.guard_windows)
        guarded = ((block, guard.apply(self._part(block))) for block in mapper(make, items))
        return pool.local_map(lambda both: self._done(*both), guarded)

    def on_worker(self, engine: Engine, indices: range) -> tuple[tuple[list[_Done], bytes], Lists]:
        """What the client needs of these blocks, and then their raw bits, which stay on the worker.

        A guard must know the last heralds before the first block, so the blocks that hold those are drawn again.
        The digests are compressed, because their tables of the truth are large and nearly empty.
        """
        guard, reach = Guard(self.settings.guard_windows), engine.start_of(indices.start) - self.settings.guard_windows
        blocks, digests, lists = [], [], []
        for index in range(bisect_right(range(engine.blocks), max(reach, 0), key=engine.start_of) - 1, indices.stop):
            block = engine.draw(self.streams, index)
            guarded = guard.apply(self._part(block))
            if index in indices:
                found = self._digest(guarded)
                blocks.append(_Done(block.stop - block.start, block if self.storing else None, None))
                digests.append(found._replace(key=DealtKey(found.key.bits, {})))
                lists.append(found.key.lists)
        return (blocks, zlib.compress(pickle.dumps(digests), 1)), joined(*lists)

    def _whole(self, make: Callable[[Any], Block], item: Any) -> _Done:
        return self._done(make(item))

    def _done(self, block: Block, guarded: Block | None = None) -> _Done:
        found = self._digest(guarded or self._part(block)) if self.sifting else None
        return _Done(block.stop - block.start, block if self.storing else None, found)

    def _part(self, block: Block) -> Block:
        return block if self.kept is None else kept_part(block, self.kept, self.streams)

    def _digest(self, block: Block) -> Digest:
        """Sift a block blind. The truth is then pinned to the bits, as labels that pairing carries unread."""
        if self.watch:
            self.watch(block)
        table, key = sift(block.blinded(), self.settings, self.streams)
        truth = None if block.photons is None else label_bits(self.scenario, self.settings, self.streams, block, key)
        return Digest(table, self.scheme.deal_block(block, key, self.streams), truth)


def _without_bits(work: _Work, engine: Engine, pairing: ClusterPairing) -> Iterator[_Done]:
    """From a cluster. A task costs the client milliseconds, so it has several blocks unless they are fetched."""
    indices, cluster = range(engine.blocks), pairing.cluster
    size = 1 if work.storing else min(len(indices) // (4 * max(cluster.threads(), 1)) + 1, _MOST_BLOCKS_IN_A_TASK)
    tasks = (indices[first : first + size] for first in indices[::size])

    def first_of(both: Any) -> Any:
        pairing.keep(cluster.submit(getitem, both, 1), size)
        return cluster.submit(getitem, both, 0)

    for blocks, digests in cluster.in_order(map(first_of, cluster.started(partial(work.on_worker, engine), tasks))):
        for done, found in zip(blocks, pickle.loads(zlib.decompress(digests)), strict=True):
            yield done._replace(digest=found)


def _mended(engine: Engine, streams: Streams, pool: Pool, start: Start) -> Iterator[Pending]:
    state = fresh_state() if start.detectors is None else start.detectors
    for guess in pool.map(partial(engine.guess, streams), range(start.block, engine.blocks)):
        mended = engine.mend(streams, guess, state)
        state = mended.response.state
        yield mended


def _written(results: Iterable[_Done], writer: EventWriter, pool: Pool) -> Iterator[_Done]:
    """The blocks are cut and written here, in order, and compressed on the pool's threads."""

    def cuts() -> Iterator[tuple[CutBlock, _Done]]:
        tails = writer.tails()
        for done in results:
            assert done.block is not None
            pieces = cut(done.block, tails)
            tails = pieces.tails
            yield pieces, done._replace(block=None)

    for block, done in pool.local_map(lambda work: (pack(work[0]), work[1]), cuts()):
        writer.append(block)
        yield done


def _digests(results: Iterable[_Done], bar: Any) -> Iterator[Digest]:
    with bar:
        for windows, _, found in results:
            bar.update(windows)
            if found:
                yield found


def simulated(
    engine: Engine,
    streams: Streams,
    pool: Pool,
    *,
    writer: EventWriter | None = None,
    start: Start = Start(),  # noqa: B008
    sifting: bool = True,
    on_workers: ClusterPairing | None = None,
) -> Iterator[Digest]:
    """Simulate block after block, and give each one's digest when `sifting`. Its bits go to `on_workers`, if given."""
    work = _Work(engine.scenario, engine.settings, streams, kept_windows(engine.scenario), writer is not None, sifting)
    if on_workers:
        results = _without_bits(work, engine, on_workers)
    elif engine.sequential:
        results = work.on_each(
            partial(engine.detect, streams), _mended(engine, streams, pool, start), pool.local_map, pool
        )
    else:
        results = work.on_each(partial(engine.draw, streams), range(start.block, engine.blocks), pool.map, pool)
    bar = pool.bar(engine.scenario.windows, "simulating", "windows", engine.start_of(start.block))
    return _digests(_written(results, writer, pool) if writer else results, bar)


def _outcome_of(scenario: Scenario, digests: Iterable[Digest], pairing: Pairing, pool: Pool) -> Outcome:
    """Add the blocks up, and pair the bits of the whole run."""
    settings, streams = public_settings(scenario), pairing.streams
    table, truth = no_windows(settings), None
    with pairing:
        for found in digests:
            table = table + found.table
            if found.truth:
                truth = truth + found.truth if truth else found.truth
            pairing.add(found.key)
        with pool.bar(pairing.pair_count, "pairing", "pairs") as bar:
            key = key_tables(pairing, pool.local_map, bar.update, grouped_labels=scenario.analysis.two_way)
    tallies = true_tallies(scenario, truth, key, streams) if truth else None
    announced = Deferred(lambda: recorded_announced(FrozenSampler(streams.open(Purpose.FRINGE)), table, settings))
    return Outcome(table.sifted, key.unlabelled(), tallies, announced)


def simulated_outcome(engine: Engine, streams: Streams, pool: Pool, writer: EventWriter | None = None) -> Outcome:
    """Simulate, sift and pair a whole run."""
    cluster = pairing_cluster(engine, pool)
    on_workers = ClusterPairing(streams, cluster, engine.blocks) if cluster else None
    digests = simulated(engine, streams, pool, writer=writer, on_workers=on_workers)
    return _outcome_of(engine.scenario, digests, on_workers or Pairing(streams), pool)


class Recording(ABC):
    """An open event file or folder of logs. Its scenario has a seed, and its `pairing` serves one reading."""

    scenario: Scenario
    pairing: Pairing
    kept: Kept | None = None  # as for `_Work`
    first_window = 0  # known from the first block on

    @abstractmethod
    def tasks(self) -> Iterable[Callable[[], Block]]:
        """For each block in order, a function that gives it on any thread. Their indices count from 0."""

    @abstractmethod
    def result(self, outcome: Outcome) -> Result: ...

    def analyzed(self, pool: Pool, watch: Callable[[Block], None] | None = None) -> Result:
        """Announce, sift, pair and estimate. `watch` sees the blocks on any thread and in any order."""
        scenario, pairing = self.scenario, self.pairing
        work = _Work(scenario, public_settings(scenario), pairing.streams, self.kept, scheme=type(pairing), watch=watch)
        results = work.on_each(call, self.tasks(), pool.local_map, pool)
        digests = _digests(results, pool.bar(scenario.windows, "reading", "windows"))
        return self.result(_outcome_of(scenario, digests, pairing, pool))
