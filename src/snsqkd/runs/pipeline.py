"""From blocks to tallies: simulating, storing, sifting and pairing, overlapped.

A block is stored whole. Excluded windows are then dropped from it, any guard acts on the rest, and that is sifted.
"""

import pickle
import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from snsqkd.analysis.format_1 import Format1Pairing
from snsqkd.analysis.guard import Guard
from snsqkd.analysis.pairing import DealtKey, Pairing
from snsqkd.analysis.sifting import no_windows, sift
from snsqkd.compute.arrays import Column
from snsqkd.compute.pool import Pool
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.announced import Deferred
from snsqkd.events.block import Block, BlockSource
from snsqkd.events.packing import CutBlock, PackedBlock, cut, pack
from snsqkd.events.reader import EventReader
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

_MOST_BLOCKS_IN_A_TASK = 16


class Digest(NamedTuple):
    """All that post-processing keeps of a block: a byte for each raw bit, and tallies."""

    table: PublicTable
    key: DealtKey
    truth: Labelled | None


class Start(NamedTuple):
    """Where a run begins: its first block, and the detectors' state before it."""

    block: int = 0
    detectors: Column | None = None


def streams_of(scenario: Scenario, trial: int = 0) -> Streams:
    assert scenario.seed is not None, "every command draws a seed before it samples"
    return Streams(scenario.seed, trial)


def pairing_of(source: BlockSource) -> type[Pairing]:
    """How a recorded run is paired: as by the release that stored it."""
    return Format1Pairing if isinstance(source, EventReader) and source.version == 1 else Pairing


def digest(
    scenario: Scenario, settings: Settings, streams: Streams, block: Block, scheme: type[Pairing] = Pairing
) -> Digest:
    """Sift a block blind. The truth is then pinned to the bits, as labels that pairing carries unread."""
    table, key = sift(block.blinded(), settings, streams)
    truth = None if block.photons is None else label_bits(scenario, settings, streams, block, key)
    return Digest(table, scheme.deal(key.row_codes, streams, block.index, key.is_bit), truth)


class _Done(NamedTuple):
    """A finished block, if it is to be stored, and its digest, if it is to be analysed."""

    block: Block | None
    digest: Digest | None


class _BlockJob(NamedTuple):
    """The work on single blocks, which can run on any thread or worker."""

    engine: Engine
    streams: Streams
    kept: Kept
    storing: bool
    sifting: bool

    def whole(self, index: int) -> _Done:
        return self._done(self.engine.draw(self.streams, index))

    def several(self, indices: range) -> tuple[tuple[list[Block | None], bytes], Lists]:
        """What the client needs of these blocks, and then their raw bits, which stay on the worker.

        The digests are compressed, because their tables of the truth are large and nearly empty.
        """
        blocks, digests, lists = [], [], []
        for block, found in self._in_turn(indices):
            assert found is not None
            blocks.append(block)
            digests.append(found._replace(key=DealtKey(found.key.bits, {})))
            lists.append(found.key.lists)
        return (blocks, zlib.compress(pickle.dumps(digests), 1)), joined(*lists)

    def _in_turn(self, indices: range) -> Iterator[_Done]:
        """A guard must know the last heralds before the first block, so the blocks that hold those are drawn again."""
        engine, guard = self.engine, Guard(self.engine.settings.guard_windows)
        reach = max(engine.start_of(indices.start) - engine.settings.guard_windows, 0)
        earliest = bisect_right(range(engine.blocks), reach, key=engine.start_of) - 1
        for index in range(earliest, indices.stop):
            block = engine.draw(self.streams, index)
            guarded = guard.apply(self.part(block))
            if index in indices:
                yield self._done(block, guarded)

    def rest(self, mended: Pending) -> _Done:
        return self._done(self.engine.detect(self.streams, mended))

    def after_guard(self, blocks: tuple[Block, Block]) -> _Done:
        """For a block as it is stored, and as the guard leaves it."""
        return self._done(*blocks)

    def part(self, block: Block) -> Block:
        return kept_part(block, self.kept, self.streams)

    def _done(self, block: Block, guarded: Block | None = None) -> _Done:
        engine = self.engine
        found = (
            digest(engine.scenario, engine.settings, self.streams, guarded or self.part(block))
            if self.sifting
            else None
        )
        return _Done(block if self.storing else None, found)


def _results(job: _BlockJob, pool: Pool, start: Start) -> Iterator[_Done]:
    """One task does all of a block's work, unless the detectors or the guard must see the blocks in order between."""
    engine, streams, indices = job.engine, job.streams, range(start.block, job.engine.blocks)
    if not (job.sifting and engine.settings.guard_windows):
        if engine.sequential:
            return pool.local_map(job.rest, _mended(engine, streams, pool, start))
        return pool.map(job.whole, indices)
    if engine.sequential:
        blocks = pool.local_map(partial(engine.detect, streams), _mended(engine, streams, pool, start))
    else:
        blocks = pool.map(partial(engine.draw, streams), indices)
    guard = Guard(engine.settings.guard_windows)
    return pool.local_map(job.after_guard, ((block, guard.apply(job.part(block))) for block in blocks))


def _results_without_bits(job: _BlockJob, pool: Pool, pairing: ClusterPairing) -> Iterator[_Done]:
    """From a cluster. A task costs the client milliseconds, so it has several blocks unless they are fetched."""
    indices, threads = range(job.engine.blocks), max(pairing.cluster.threads(), 1)
    size = 1 if job.storing else min(len(indices) // (4 * threads) + 1, _MOST_BLOCKS_IN_A_TASK)
    tasks = (indices[first : first + size] for first in indices[::size])
    for blocks, digests in pool.map_keeping(job.several, tasks, partial(pairing.keep, blocks=size)):
        yield from map(_Done, blocks, pickle.loads(zlib.decompress(digests)))


def _mended(engine: Engine, streams: Streams, pool: Pool, start: Start) -> Iterator[Pending]:
    state = fresh_state() if start.detectors is None else start.detectors
    for guess in pool.map(partial(engine.guess, streams), range(start.block, engine.blocks)):
        mended = engine.mend(streams, guess, state)
        state = mended.response.state
        yield mended


def _written(results: Iterable[_Done], writer: EventWriter, pool: Pool) -> Iterator[Digest | None]:
    """The blocks are cut and written here, in order, and compressed on the pool's threads."""

    def cuts() -> Iterator[tuple[CutBlock, Digest | None]]:
        tails = writer.tails()
        for block, found in results:
            assert block is not None
            pieces = cut(block, tails)
            tails = pieces.tails
            yield pieces, found

    def packed(work: tuple[CutBlock, Digest | None]) -> tuple[PackedBlock, Digest | None]:
        return pack(work[0]), work[1]

    for block, found in pool.local_map(packed, cuts()):
        writer.append(block)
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
) -> Iterator[Digest | None]:
    """Simulate block after block, and give each one's digest when `sifting`. Its bits go to `on_workers`, if given."""
    job = _BlockJob(engine, streams, kept_windows(engine.scenario), writer is not None, sifting)
    results = _results_without_bits(job, pool, on_workers) if on_workers else _results(job, pool, start)
    digests = _written(results, writer, pool) if writer else (done.digest for done in results)
    with pool.bar(engine.scenario.windows, "simulating", "windows", engine.start_of(start.block)) as bar:
        for index, found in enumerate(digests, start.block):
            bar.update(engine.start_of(index + 1) - engine.start_of(index))
            yield found


def stored(events: BlockSource, pool: Pool, watch: Callable[[Block], None] | None = None) -> Iterator[Digest]:
    """The digests of a recorded run's blocks.

    `watch` sees each after the exclusions and the guard, on any thread and in any order.
    """
    scenario = events.scenario
    settings, streams = public_settings(scenario), streams_of(scenario)

    part = partial(kept_part, kept=kept_windows(scenario), streams=streams)

    def work(block: Block) -> tuple[Digest, int]:
        if watch:
            watch(block)
        return digest(scenario, settings, streams, block, pairing_of(events)), block.stop - block.start

    guard = Guard(settings.guard_windows)
    if not isinstance(events, EventReader):  # logs drop their own excluded windows, as they have no tallies by block
        digests = pool.local_map(work, map(guard.apply, events.blocks()))
    elif settings.guard_windows:
        digests = pool.local_map(work, map(guard.apply, map(part, events.blocks(mapper=pool.local_map))))
    else:  # the thread that decompresses a block has it in its cache
        digests = pool.local_map(lambda index: work(part(events.block(index))), range(events.block_count))
    with pool.bar(scenario.windows, "reading", "windows") as bar:
        for found, windows in digests:
            bar.update(windows)
            yield found


def _outcome_of(scenario: Scenario, digests: Iterable[Digest | None], pairing: Pairing, pool: Pool) -> Outcome:
    """Add the blocks up, and pair the bits of the whole run."""
    settings, streams = public_settings(scenario), pairing.streams
    table, truth = no_windows(settings), None
    with pairing:
        for found in filter(None, digests):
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


def recorded_outcome(source: BlockSource, pool: Pool, watch: Callable[[Block], None] | None = None) -> Outcome:
    """Announce, sift and pair a recorded run. `watch` is as for `stored`."""
    digests, streams = stored(source, pool, watch), streams_of(source.scenario)
    return _outcome_of(source.scenario, digests, pairing_of(source)(streams), pool)
