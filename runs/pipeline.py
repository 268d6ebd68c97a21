"""From blocks to tallies: simulating, storing, sifting and pairing, overlapped."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from snsqkd.analysis.pairing import DealtKey, Pairing, deal_key
from snsqkd.analysis.sifting import sift
from snsqkd.compute.arrays import Column
from snsqkd.compute.pool import Pool
from snsqkd.compute.streams import Streams
from snsqkd.events.block import Block, BlockSource
from snsqkd.events.tallies import Outcome, Sifted
from snsqkd.events.writer import EventWriter
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import Settings, public_settings
from snsqkd.simulator.detectors import fresh_state
from snsqkd.simulator.engine import Engine

from .labels import Labelled, label_bits, true_tallies


class Digest(NamedTuple):
    """All that post-processing keeps of a block: two bytes for each raw bit, and tallies."""

    sifted: Sifted
    key: DealtKey
    truth: Labelled | None


class Start(NamedTuple):
    """Where a run begins: its first block, and the detectors' state before it."""

    block: int = 0
    detectors: Column | None = None


def streams_of(scenario: Scenario, trial: int = 0) -> Streams:
    assert scenario.seed is not None, "every command draws a seed before it samples"
    return Streams(scenario.seed, trial)


def digest(scenario: Scenario, settings: Settings, streams: Streams, block: Block) -> Digest:
    """Sift a block blind. The truth is then pinned to the bits, as labels that pairing carries unread."""
    sifted, key = sift(block.blinded(), settings, streams)
    truth = None if block.photons is None else label_bits(scenario, settings, block, key.rows, key.codes)
    return Digest(sifted, deal_key(key.codes, streams, block.index), truth)


def _task(
    engine: Engine, streams: Streams, write: Callable[[Block], None] | bool, sifting: bool, index: int
) -> tuple[Block | None, Digest | None]:
    """Draw a block, and write it from here. When `write` is just True, the block goes back to be written."""
    block = engine.draw(streams, index)
    if callable(write):
        write(block)
    return block if write is True else None, digest(
        engine.scenario, engine.settings, streams, block
    ) if sifting else None


def _detected(
    engine: Engine, streams: Streams, pool: Pool, start: Start, writer: EventWriter | None
) -> Iterator[Block]:
    state = fresh_state() if start.detectors is None else start.detectors
    for drawn in pool.map(partial(engine.draw, streams), range(start.block, engine.blocks)):
        block = engine.detect(streams, drawn, state)
        state = block.detectors
        if writer:
            writer.append(block)
        yield block


def simulated(
    engine: Engine,
    streams: Streams,
    pool: Pool,
    *,
    writer: EventWriter | None = None,
    start: Start = Start(),  # noqa: B008
    sifting: bool = True,
) -> Iterator[Digest | None]:
    """Simulate block after block. Threads take turns to write their own; a cluster's are written here."""
    results: Iterable[tuple[Block | None, Digest | None]]
    if engine.sequential:
        blocks = _detected(engine, streams, pool, start, writer)
        digests = (
            pool.local_map(partial(digest, engine.scenario, engine.settings, streams), blocks)
            if sifting
            else (None for _ in blocks)
        )
        results = ((None, found) for found in digests)
    else:
        write = writer.append if writer and not pool.client else bool(writer)
        results = pool.map(partial(_task, engine, streams, write, sifting), range(start.block, engine.blocks))
    windows, size = engine.scenario.windows, engine.block_windows
    with pool.bar(windows, "simulating", "windows", min(start.block * size, windows)) as bar:
        for index, (block, found) in enumerate(results, start.block):
            if writer and block:
                writer.append(block)
            bar.update(min(size, windows - index * size))
            yield found


def stored(events: BlockSource, pool: Pool, watch: Callable[[Block], None] | None = None) -> Iterator[Digest]:
    """The digests of a recorded run's blocks. `watch` sees each block too, from any thread and in any order."""
    scenario = events.scenario
    settings, streams = public_settings(scenario), streams_of(scenario)

    def work(block: Block) -> Digest:
        if watch:
            watch(block)
        return digest(scenario, settings, streams, block)

    with pool.bar(scenario.windows, "reading", "windows") as bar:
        for found in pool.local_map(work, events.blocks()):
            bar.update(int(found.sifted.sent.sum()))
            yield found


def outcome_of(scenario: Scenario, digests: Iterable[Digest | None], streams: Streams, pool: Pool) -> Outcome:
    """Add the blocks up, and pair the bits of the whole run."""
    sifted, truth = Sifted.nothing(), None
    with Pairing(streams) as pairing:
        for found in filter(None, digests):
            sifted = sifted + found.sifted
            if found.truth:
                truth = truth + found.truth if truth else found.truth
            pairing.add(found.key)
        with pool.bar(2 * pairing.size, "pairing", "bits") as bar:
            key = pairing.tables(pool.local_map, bar.update)
    return Outcome(sifted, key.unlabelled(), true_tallies(scenario, truth, key, streams) if truth else None)


def recorded_outcome(source: BlockSource, pool: Pool) -> Outcome:
    """Announce, sift and pair a recorded run."""
    return outcome_of(source.scenario, stored(source, pool), streams_of(source.scenario), pool)
