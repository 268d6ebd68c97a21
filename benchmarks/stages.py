"""One stage alone, on one thread. Prints [seconds, windows, events]; speed.py runs it."""

import json
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import snsqkd
from snsqkd.analysis.pairing import Pairing
from snsqkd.analysis.sifting import sift
from snsqkd.compute.streams import Streams
from snsqkd.events.packing import cut, pack
from snsqkd.events.writer import EventWriter
from snsqkd.runs.grouping import key_tables
from snsqkd.runs.labels import label_bits
from snsqkd.simulator.engine import Engine

spent: Counter[str] = Counter()


@contextmanager
def timed(stage: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    spent[stage] += time.perf_counter() - began  # type: ignore[assignment]


def pipeline(stage: str, file: Path, blocks: int) -> tuple[int, int]:
    """Only the stages that `stage` needs are run, so that the peak memory is its own."""
    engine = Engine(snsqkd.load_scenario("paper-350km"), "windows" if stage == "windows engine" else "events")
    streams, events = Streams(1), 0
    with EventWriter(file) as writer, Pairing(streams) as pairing:
        writer.begin(engine.scenario, {}, engine.expected_rows().sum() / engine.blocks, 0)
        tails = writer.tails()
        for index in range(blocks):
            with timed("kernel"), timed("windows engine"):
                block = engine.draw(streams, index)
            events += len(block.window)
            if stage == "file":
                with timed("file"):
                    packed = pack(cut(block, tails))
                    writer.append(packed)
                    tails = packed.tails
            if stage in ("sifting", "pairing"):
                with timed("sifting"):
                    key = sift(block, engine.settings, streams)[1]
                    label_bits(engine.scenario, engine.settings, streams, block, key)
            if stage == "pairing":
                with timed("pairing"):
                    pairing.add(Pairing.deal(key.row_codes, streams, index, key.is_bit))
        with timed("pairing"):
            key_tables(pairing, map)
        writer.finish()
    file.unlink()
    return blocks * engine.block_windows, events


def trials(count: int) -> tuple[int, int]:
    with timed("tally trial"):
        found = snsqkd.validate("paper-350km", trials=count, threads=1)
    return found.scenario.windows * count, count


if __name__ == "__main__":
    stage, file = sys.argv[1], Path(sys.argv[2]) / "stage.h5"
    for size in (1, 6 if stage == "windows engine" else 50):  # the first pass loads the compiled code
        spent.clear()
        windows, events = trials(4096 * size) if stage == "tally trial" else pipeline(stage, file, size)
    print(json.dumps([spent[stage], windows, events]))
