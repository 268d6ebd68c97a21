"""The time for an event on every shipped link, over that on `paper-350km`.

    python benchmarks/links.py [NAME ...] [--release PYTHON]

Each row is a whole `run -o` command on two threads, from start to exit, with the compiled code cached. The first rows
are over 350 km, and are the best of three. The others are the links as shipped. A row that names no number of windows
has as many as give about 1e8 events, so that starting the command weighs the same in all. A NAME keeps only the rows
that contain it. It takes about five minutes and 1 GB of temporary disk. Linux and macOS only.
"""

import argparse
import json
import resource
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from speed import measure

# A process of its own finds the windows, since a child's peak memory is never less than its parent's.
WINDOWS_FOR_EVENTS = """
import json, sys, snsqkd
from snsqkd.compute.streams import Streams
from snsqkd.simulator.engine import Engine
found = []
for link, changes in json.loads(sys.argv[1]):
    for _ in range(0 if "windows" in changes else 2):  # a fixed number of spikes thins out as the run grows
        engine = Engine(snsqkd.load_scenario(link, changes), "events")
        block = engine.draw(Streams(1), engine.blocks // 2)
        changes["windows"] = float(f"{1.05e8 * (block.stop - block.start) / len(block.window):.2g}")
    found.append(changes)
print(json.dumps(found))
"""
SHIPPED = sorted(path.stem for path in (Path(__file__).parents[1] / "scenarios/shipped").glob("*.toml"))
AT_350_KM = {"distance_km": 350}
SAME_WINDOWS = AT_350_KM | {"windows": 2e12}


class Row(NamedTuple):
    name: str
    link: str
    changes: dict[str, object]
    repeats: int = 1
    python: str = sys.executable


class Timing(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float
    events: int


def rows(release: str | None) -> list[Row]:
    paper = Row("`paper-350km`, 2e12 windows", "paper-350km", SAME_WINDOWS, 3)
    field = Row("`field-link`, 350 km, 2e12 windows", "field-link", SAME_WINDOWS, 3)
    return [
        paper,
        *([paper._replace(name="the same in the release", python=release)] if release else []),
        field,
        field._replace(name="the same without dead time", changes=SAME_WINDOWS | {"charlie.dead_time_windows": 0}),
        field._replace(name="the same without patterning", changes=SAME_WINDOWS | {"both.patterning": []}),
        Row("`gated-attack`, 350 km, 2e12 windows", "gated-attack", SAME_WINDOWS, 3),
        Row("`look-ahead`, 350 km, 2e12 windows", "look-ahead", SAME_WINDOWS, 3),
        Row("`look-ahead`, 350 km", "look-ahead", AT_350_KM, 3),
        *(Row(f"`{link}`", link, {}) for link in SHIPPED if link != paper.link),
    ]


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(row: Row, file: Path) -> Timing:
    settings = [part for key, value in row.changes.items() for part in ("--set", f"{key}={value}")]
    began, command = cpu_seconds(), ("-m", "snsqkd", "run", row.link, *settings, "-o", file, "--threads", 2, "--json")
    seconds, peak, _ = measure(*command, python=row.python)
    cpu = cpu_seconds() - began
    events = measure("-c", "import h5py, sys; print(len(h5py.File(sys.argv[1])['charlie/window']))", file)[2]
    file.unlink()
    return Timing(seconds, cpu, peak, events)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--release", metavar="PYTHON", help="a Python with another version, to run paper-350km too")
    parser.add_argument("--once", action="store_true", help="run no command more than once")
    options = parser.parse_args()
    paper, *others = rows(options.release)
    chosen = [paper, *(row for row in others if any(name in row.name for name in options.names or [""]))]
    sized = measure("-c", WINDOWS_FOR_EVENTS, json.dumps([(row.link, row.changes) for row in chosen]))[2]
    chosen = [row._replace(changes=changes) for row, changes in zip(chosen, sized, strict=True)]
    found: list[list[Timing]] = [[] for _ in chosen]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "run.h5"
        for python in {row.python for row in chosen}:  # fills the cache
            timed(paper._replace(changes={"windows": 1e11}, python=python), file)
        for turn in range(1 if options.once else paper.repeats):  # in turns, since a machine's speed wanders
            for row, own in zip(chosen, found, strict=True):
                own += [timed(row, file)] if turn < row.repeats else []
    base, *_ = best = [min(own) for own in found]
    print("| link | windows | events | seconds | time for an event | the same in CPU time | peak MB |")
    print("|---" + "|--:" * 6 + "|")
    for row, timing in zip(chosen, best, strict=True):
        wall, cpu = (timing[k] / timing.events / (base[k] / base.events) for k in range(2))
        sizes = f"{row.changes['windows']:.2g} | {timing.events:.2g}".replace("e+0", "e").replace("e+", "e")
        print(f"| {row.name} | {sizes} | {timing.seconds:.1f} | {wall:.2f} | {cpu:.2f} | {timing.peak_mb:.0f} |")


if __name__ == "__main__":
    main()
