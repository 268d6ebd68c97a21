"""Speed and peak memory of each stage, as ratios to baselines measured in the same run.

    python benchmarks/speed.py [stages] [commands] [scaling] [full] [tracking] [measurement] [export]

Each case runs in a process of its own, with the compiled code cached. Commands are timed from start to exit.
`full` and `tracking` need 3 GB of temporary disk. Linux and macOS only.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).parent
STAGES = ("kernel", "file", "sifting", "pairing", "windows engine", "tally trial")


class Case(NamedTuple):
    name: str
    seconds: float
    peak_mb: float
    windows: float
    events: float


def measure(*arguments: object, python: object = sys.executable) -> tuple[float, float, Any]:
    """Seconds, peak memory in MB, and the JSON output of one Python process."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
        began = time.perf_counter()
        process = subprocess.Popen([str(python), *map(str, arguments)], stdout=out, stderr=errors, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            errors.seek(0)
            sys.exit(f"This failed: {arguments}\n{errors.read().decode(errors='replace')}")
        out.seek(0)
        return seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024), json.load(out)


def command(
    name: str, verb: str, file: Path, *changes: str, threads: int = 2, keep: bool = False, link: str = "paper-350km"
) -> Case:
    """One whole command on a shipped link."""
    settings = [part for change in changes for part in ("--set", change)]
    target = [file] if verb == "analyze" else [link, "-o", file, *settings]
    seconds, peak, result = measure("-m", "snsqkd", verb, *target, "--threads", threads, "--json")
    count = "import snsqkd, sys; print(len(snsqkd.EventFile(sys.argv[1])))"
    events = measure("-c", count, file)[2]
    if not keep:
        file.unlink()
    return Case(name, seconds, peak, result["scenario"]["windows"], events)


def stages(folder: Path) -> Iterator[Case]:
    for stage in STAGES:
        _, peak, (seconds, windows, events) = measure(HERE / "stages.py", stage, folder)
        yield Case(f"{stage}, one thread", seconds, peak, windows, events)


def best_of_three(*arguments: Any, **options: Any) -> Case:
    return min((command(*arguments, **options) for _ in range(3)), key=lambda case: case.seconds)


def commands(folder: Path) -> Iterator[Case]:
    file = folder / "run.h5"
    yield best_of_three("run -o, 2e12", "run", file, "windows=2e12")
    yield best_of_three("simulate, 2e12", "simulate", file, "windows=2e12")
    yield best_of_three("simulate, 2e12, one thread", "simulate", file, "windows=2e12", threads=1)
    command("", "simulate", file, "windows=2e12", keep=True)
    yield command("analyze, 2e12", "analyze", file)


def scaling(folder: Path) -> Iterator[Case]:
    """About 5e7 events each."""
    file = folder / "run.h5"
    for km, windows in ((100, "3e9"), (200, "3e10"), (350, "1e12"), (500, "3e13")):
        yield command(f"run -o, {km} km", "run", file, f"distance_km={km}", f"windows={windows}")
    for period in ("2", "1000", "1e12"):
        periods = (f"{side}.drift.0.period={period}" for side in ("alice", "bob"))
        yield command(f"run -o, period {period}", "run", file, "windows=1e12", *periods)
    yield command("run -o, with dead time", "run", file, "windows=1e12", "charlie.dead_time_windows=50")


def full(folder: Path) -> Iterator[Case]:
    for windows in ("1e12", "1e13"):
        yield command(f"run -o, {windows}", "run", folder / "run.h5", f"windows={windows}")
    yield command("simulate, 1e13", "simulate", folder / "run.h5")
    yield command("simulate, 1e13, one thread", "simulate", folder / "run.h5", threads=1)


def tracking(folder: Path) -> Iterator[Case]:
    """The same link without the fibres' phase, and with it tracked. A modulator's phases make that dearer."""
    file, off = folder / "run.h5", ("tracking=none", "charlie.phase_rate_rad_per_s=none")
    for name, changes in (("untracked", off), ("tracked", ()), ("tracked, 16 phases", ("phase_levels=16",))):
        command("", "run", file, *changes, "windows=1e10", link="tracked-link")  # fills the cache
        yield command(f"run -o, 1e13, {name}", "run", file, *changes, link="tracked-link")


def measurement(folder: Path) -> Iterator[Case]:
    """About 1e8 events each: the same sources on the honest link, and under two measurements of Eve's."""
    file, link = folder / "run.h5", str(HERE.parent / "tests/reference/measured-attack.toml")
    for name, changes in (("without Eve", ("eve=none",)), ("Eve's measurements", ())):
        command("", "run", file, *changes, "windows=1e10", link=link)  # fills the cache
        yield command(f"run -o, 2e12, {name}", "run", file, *changes, "windows=2e12", link=link)


def export(folder: Path) -> Iterator[Case]:
    for windows in ("1e11", "1e12"):
        run = command("", "simulate", folder / "run.h5", f"windows={windows}", keep=True)
        for form in ("npz", "parquet", "csv"):
            with tempfile.TemporaryDirectory(dir=folder) as dataset:
                found = measure("-m", "snsqkd", "export", folder / "run.h5", "-o", dataset, "--format", form, "--json")
            yield run._replace(name=f"export {form}, {windows}", seconds=found[0], peak_mb=found[1])
        (folder / "run.h5").unlink()


def main() -> None:
    groups = {group.__name__: group for group in (stages, commands, scaling, full, tracking, measurement, export)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("groups", nargs="*", default=["stages", "commands"])
    parser.add_argument("--baselines", default=HERE / "baselines.py", help="a file with another rates()")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(groups):
        parser.error(f"unknown group {unknown.pop()}; choose from {', '.join(groups)}")
    with tempfile.TemporaryDirectory() as name:
        command("", "run", Path(name) / "run.h5", "windows=1e10")  # fills the cache
        script = "import json, runpy, sys; print(json.dumps(runpy.run_path(sys.argv[1])['rates']()[:2]))"
        numpy_windows, lean_events = measure("-c", script, options.baselines)[2]
        print(f"NumPy loop: {numpy_windows:.3g} windows/s. Lean kernel: {lean_events:.3g} events/s.\n")
        print(
            "| case | seconds | windows/s | events/s | / NumPy loop | / lean kernel | peak MB |\n|---"
            + "|--:" * 6
            + "|"
        )
        for case in (case for group in options.groups for case in groups[group](Path(name))):
            windows, events = case.windows / case.seconds, case.events / case.seconds
            if case.name.startswith("tally"):
                cells = f"| {events:.3g} trials | | {lean_events / events:.0f} events a trial"
            else:
                cells = f"{windows:.3g} | {events:.3g} | {windows / numpy_windows:,.1f} | {events / lean_events:.2f}"
            print(f"| {case.name} | {case.seconds:.1f} | {cells} | {case.peak_mb:.0f} |", flush=True)


if __name__ == "__main__":
    main()
