"""This version beside the release at commit e37cc35, job by job and back to back.

    python benchmarks/against_release.py [kernel] [run] [full] [trial] [rate] [compile] [--python OLD] [--scale S]

OLD is a Python that has that commit installed. Without it, one is made from this checkout's history. Each job but
`compile` first runs small, which fills both caches of compiled code. Then the two take turns, and the best time of each
counts. All jobs together take about 7 minutes, and 3 GB of temporary disk. Linux and macOS only.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

from baselines import rates
from speed import HERE, measure

RELEASE, LINK = "e37cc35", "paper-350km"
WARM_UP = 1e-3  # of a job's size
_COUNT = "import snsqkd, sys; print(len(snsqkd.EventFile(sys.argv[1])))"
# These two print the CPU seconds for one event or trial, on one thread. The first call loads the compiled code.
_KERNEL = f"""import snsqkd, statistics, sys, time
from snsqkd.compute.pool import open_pool
from snsqkd.compute.streams import Streams
from snsqkd.simulator.engine import Engine
engine, times = Engine(snsqkd.load_scenario("{LINK}"), "events"), []
with open_pool(1):
    for block in range(1 + int(sys.argv[1])):
        began = time.process_time()
        events = len(engine.draw(Streams(1), block % engine.blocks).window)
        times.append((time.process_time() - began) / events)
print(statistics.mean(times[1:]))"""
_TRIALS = f"""import snsqkd, sys, time
for trials in (100, int(sys.argv[1])):
    began = time.process_time()
    snsqkd.validate("{LINK}", trials=trials, threads=1)
print((time.process_time() - began) / trials)"""


class Timed(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float
    output: Any


class Row(NamedTuple):
    job: str
    old: str
    new: str
    ratio: str


class Version(NamedTuple):
    """An installation, and a folder for its files."""

    python: tuple[str, ...]
    folder: Path

    def execute(self, *arguments: object) -> Timed:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds, peak, output = measure(*self.python[1:], *arguments, python=self.python[0])
        return Timed(seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2]), peak, output)

    def timing_itself(self, script: str, count: float) -> Timed:
        """For a script that prints its own time."""
        timed = self.execute("-c", script, max(round(count), 1))
        return timed._replace(seconds=timed.output)

    def run(self, windows: float) -> Timed:
        """`run -o` on two threads. Its output is the number of events, and its file is removed, outside the time."""
        file, size = self.folder / "run.h5", f"windows={round(windows)}"
        timed = self.execute("-m", "snsqkd", "run", LINK, "--set", size, "-o", file, "--threads", 2, "--json")
        events = self.execute("-c", _COUNT, file).output
        file.unlink()
        return timed._replace(output=events)


class Bench(NamedTuple):
    """The jobs. `scale` multiplies their sizes."""

    old: Version
    new: Version
    scale: float

    def race(self, job: Callable[[Version, float], Timed], turns: int) -> list[Timed]:
        for version in (self.old, self.new):
            job(version, WARM_UP)
        return self.best_of(turns, lambda version: job(version, self.scale))

    def best_of(self, turns: int, job: Callable[[Version], Timed]) -> list[Timed]:
        times = [[job(version) for version in (self.old, self.new)] for _ in range(turns)]
        return [min(own, key=lambda timed: timed.seconds) for own in zip(*times, strict=True)]

    def kernel(self) -> Iterator[Row]:
        times = self.race(lambda own, size: own.timing_itself(_KERNEL, 30 * size), 5)
        yield faster("the kernel, for an event", times, lambda timed: f"{timed.seconds * 1e9:.1f} ns")

    def run(self) -> Iterator[Row]:
        yield faster("`run -o`, 2e12 windows", self.race(lambda own, size: own.run(2e12 * size), 5))

    def full(self) -> Iterator[Row]:
        """The lean kernel is timed before and after, and the faster of the two counts."""
        before = rates()[1]
        times = self.race(lambda own, size: own.run(1e13 * size), 2)
        lean = max(before, rates()[1])
        yield faster("`run -o`, 1e13 windows", times)
        old, new = (f"{timed.output / timed.seconds / lean:.2f} times" for timed in times)
        yield Row(f"its speed over the lean kernel's {lean:.3g} events/s", old, new, "")
        old, new = (f"{timed.peak_mb:.0f} MB" for timed in times)
        yield Row("its peak memory", old, new, f"{times[1].peak_mb / times[0].peak_mb:.2f} times as much")

    def trial(self) -> Iterator[Row]:
        times = self.race(lambda own, size: own.timing_itself(_TRIALS, 100_000 * size), 3)
        yield faster("a `tally` trial", times, lambda timed: f"{timed.seconds * 1e6:.1f} µs")

    def rate(self) -> Iterator[Row]:
        times = self.race(lambda own, _: own.execute("-m", "snsqkd", "rate", LINK, "--json"), 15)
        yield faster("`rate`, the whole command", times)

    def compile(self) -> Iterator[Row]:
        """A tiny `run -o`, with an empty folder for the compiled code."""

        def first_run(version: Version) -> Timed:
            with patch.dict("os.environ", NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=version.folder)):
                return version.run(1e9)

        yield faster("the first run, which compiles", self.best_of(3, first_run))


def wall_and_cpu(timed: Timed) -> str:
    return f"{timed.seconds:.2f} s ({timed.cpu_seconds:.2f})"


def faster(job: str, times: list[Timed], shown: Callable[[Timed], str] = wall_and_cpu) -> Row:
    old, new = times
    return Row(job, shown(old), shown(new), f"{old.seconds / new.seconds:.2f} times as fast")


def installed_release(folder: Path) -> Path:
    """A new environment with the release in it."""
    archive, python = folder / "release.tar.gz", folder / "release/bin/python"
    for command in (
        ["git", "-C", HERE.parent, "archive", "--prefix=snsqkd/", "-o", archive, RELEASE],
        [sys.executable, "-m", "venv", folder / "release"],
        [python, "-I", "-m", "pip", "install", "-q", archive],
    ):
        if subprocess.run(command, stdout=sys.stderr).returncode:
            sys.exit(f"Commit {RELEASE} could not be installed. Install it yourself, and give --python.")
    return python


def main() -> None:
    jobs = ["kernel", "run", "full", "trial", "rate", "compile"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("jobs", nargs="*", default=jobs)
    parser.add_argument("--python", help=f"a Python that has commit {RELEASE} installed")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the numbers of windows, blocks and trials")
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(jobs):
        parser.error(f"unknown job {unknown.pop()}; choose from {', '.join(jobs)}")
    with tempfile.TemporaryDirectory() as name:
        old = (str(options.python or installed_release(Path(name))), "-I")  # which ignores PYTHONPATH
        versions = (Version(python, Path(tempfile.mkdtemp(dir=name))) for python in (old, (sys.executable,)))
        bench = Bench(next(versions), next(versions), options.scale)
        if options.scale != 1:
            print(f"All sizes are {options.scale:g} of those named.\n")
        print(f"| job | {RELEASE} (CPU seconds) | now | ratio |\n|---|--:|--:|---|")
        for job in options.jobs:
            for row in getattr(bench, job)():
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
