"""This version beside the release at commit 6871729, job by job and back to back.

    python benchmarks/against_release.py [run] [dead-time] [export] [report] [sweep] [trace] [memory] [--python OLD]

OLD is a Python that has that commit installed, with pyarrow. Without it, one is made from this checkout's history.
Each job first runs small, which fills both caches of compiled code. Then the two take turns, and the best time of
each counts. All jobs together take under 10 minutes, and 4 GB of temporary disk. Linux and macOS only.
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from speed import HERE, measure

RELEASE, LINK = "6871729", "paper-350km"
EVENTS_PER_WINDOW = 5.23e-5
WARM_UP = 1e-3  # of a job's size
_COUNT = "import snsqkd, sys; print(len(snsqkd.EventFile(sys.argv[1])))"
_READ_TRACE = """import snsqkd, sys, time
load, changes = snsqkd.load_scenario, {"alice.drift": [{"pattern": "trace", "file": sys.argv[1]}]}
began = time.perf_counter()
load("long-haul", changes)
print(time.perf_counter() - began)"""


class Timed(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float
    output: Any


class Row(NamedTuple):
    job: str
    old: str
    new: str
    found: str
    target: str
    met: bool


class Version(NamedTuple):
    """An installation, and a folder for its files."""

    python: tuple[str, ...]
    folder: Path

    def execute(self, *arguments: object) -> Timed:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds, peak, output = measure(*self.python[1:], *arguments, python=self.python[0])
        return Timed(seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2]), peak, output)

    def command(self, *arguments: object, output: str) -> Timed:
        """On two threads. An earlier output is removed first, outside the time."""
        path = self.folder / output
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
        return self.execute("-m", "snsqkd", *arguments, "-o", path, "--threads", 2, "--json")

    def stored(self, verb: str, windows: float, *changes: str) -> Timed:
        settings = [part for change in (f"windows={round(windows)}", *changes) for part in ("--set", change)]
        return self.command(verb, LINK, *settings, output="run.h5")


class Bench(NamedTuple):
    """The jobs. `scale` multiplies their sizes."""

    old: Version
    new: Version
    scale: float

    def race(self, job: Callable[[Version, float], Timed], turns: int = 2) -> list[Timed]:
        for version in (self.old, self.new):
            job(version, WARM_UP)
        times = [[job(version, self.scale) for version in (self.old, self.new)] for _ in range(turns)]
        return [min(own, key=lambda timed: timed.seconds) for own in zip(*times, strict=True)]

    def race_on_file(self, events: float, *arguments: str, output: str) -> list[Timed]:
        """Each version reads a file that it wrote itself."""
        sizes: dict[Version, float] = {}

        def job(version: Version, size: float) -> Timed:
            if sizes.get(version) != size:
                version.stored("simulate", size * events / EVENTS_PER_WINDOW)
                sizes[version] = size
            return version.command(arguments[0], version.folder / "run.h5", *arguments[1:], output=output)

        return self.race(job)

    def run(self) -> Iterator[Row]:
        yield faster("`run -o`, 2e12 windows", self.race(lambda own, size: own.stored("run", 2e12 * size), 5), 1.3)
        files = {own: own.folder / "run.h5" for own in (self.old, self.new)}
        old, new = (file.stat().st_size / own.execute("-c", _COUNT, file).output for own, file in files.items())
        yield Row(
            "its file, bytes an event",
            f"{old:.2f}",
            f"{new:.2f}",
            f"{old / new:.2f} times as small",
            "at most 5",
            new <= 5,
        )

    def dead_time(self) -> Iterator[Row]:
        times = self.race(lambda own, size: own.stored("run", 2e12 * size, "charlie.dead_time_windows=50"))
        yield faster("the same with dead time", times, 2)

    def export(self) -> Iterator[Row]:
        for form in ("parquet", "csv"):
            yield faster(
                f"`export`, {form}, 1e7 events", self.race_on_file(1e7, "export", "--format", form, output="data"), 3
            )

    def report(self) -> Iterator[Row]:
        yield faster("`report`, 5e7 events", self.race_on_file(5e7, "report", output="page.html"), 2)

    def sweep(self) -> Iterator[Row]:
        """With each version's default threads, since more would slow the old one."""

        def job(version: Version, size: float) -> Timed:
            values = f"0:500:{500 / max(round(10 * size), 1)}" if size > WARM_UP else "100"
            return version.execute("-m", "snsqkd", "sweep", LINK, "--values", values, "--optimize", "--json")

        yield faster("`sweep --optimize`, 11 distances", times := self.race(job), 3)
        old, new = (np.array([p["key_rate"] for c in own.output["curves"] for p in c["points"]]) for own in times)
        gain = new[old > 0] / old[old > 0] - 1
        found = f"changed by {gain.min():+.0e} to {gain.max():+.0e}"
        yield Row("its rates", "", "", found, "none lower, to the 1e-7 of `rate`", gain.min() > -1e-7)

    def trace(self) -> Iterator[Row]:
        """Only the reading is timed."""

        def job(version: Version, size: float) -> Timed:
            lines, file = round(1e6 * size), version.folder / "monitor.csv"
            log = np.column_stack([np.arange(lines) / 100, np.random.default_rng(0).normal(1.2, 0.003, lines)])
            np.savetxt(file, log, ("%.2f", "%.6f"), ",", header="Time (s),Power (mW)", comments="")
            timed = version.execute("-c", _READ_TRACE, file)
            return timed._replace(seconds=timed.output)

        yield faster("reading a trace of a million lines", self.race(job), 4)

    def memory(self) -> Iterator[Row]:
        self.new.stored("run", 1e9)  # compiling has a peak of its own
        peak = self.new.stored("run", 1e13 * self.scale).peak_mb
        yield Row(
            "peak memory, 1e13 windows", "", f"{peak:.0f} MB", f"{peak / 1000:.2f} of 1 GB", "under 1 GB", peak < 1000
        )


def faster(job: str, times: list[Timed], target: float) -> Row:
    old, new = (f"{own.seconds:.1f} s ({own.cpu_seconds:.1f})" for own in times)
    ratio = times[0].seconds / times[1].seconds
    return Row(job, old, new, f"{ratio:.2f} times as fast", f"{target:g}", ratio >= target)


def installed_release(folder: Path) -> Path:
    """A new environment with the release in it."""
    archive, python = folder / "release.tar.gz", folder / "release/bin/python"
    for command in (
        ["git", "-C", HERE.parent, "archive", "--prefix=snsqkd/", "-o", archive, RELEASE],
        [sys.executable, "-m", "venv", folder / "release"],
        [python, "-I", "-m", "pip", "install", "-q", f"{archive}[parquet]"],
    ):
        if subprocess.run(command, stdout=sys.stderr).returncode:
            sys.exit(f"Commit {RELEASE} could not be installed. Install it yourself, and give --python.")
    return python


def main() -> None:
    jobs = ["run", "dead-time", "export", "report", "sweep", "trace", "memory"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("jobs", nargs="*", default=jobs)
    parser.add_argument("--python", help=f"a Python that has commit {RELEASE} installed")
    parser.add_argument("--scale", type=float, default=1.0, help="of every job's size; the targets are for 1")
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(jobs):
        parser.error(f"unknown job {unknown.pop()}; choose from {', '.join(jobs)}")
    with tempfile.TemporaryDirectory() as name:
        old = (str(options.python or installed_release(Path(name))), "-I")  # which ignores PYTHONPATH
        versions = (Version(python, Path(tempfile.mkdtemp(dir=name))) for python in (old, (sys.executable,)))
        bench = Bench(next(versions), next(versions), options.scale)
        if options.scale != 1:
            print(f"All sizes are {options.scale:g} of those named.\n")
        print(f"| job | {RELEASE} (CPU seconds) | now | ratio | target | met |\n|---|--:|--:|---|---|---|")
        for job in options.jobs:
            for row in getattr(bench, job.replace("-", "_"))():
                print(f"| {' | '.join(row[:-1])} | {'yes' if row.met else 'no'} |", flush=True)


if __name__ == "__main__":
    main()
