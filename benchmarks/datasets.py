"""The time of `export`, and of `analyze` on its logs, over that of `simulate`.

    python benchmarks/datasets.py [--windows 1e12]

Whole commands on two threads, best of three, with the compiled code cached. 1e12 windows of paper-350km are 5e7 events,
and need 9 GB of temporary disk. Beside each export stands the time that writing as many zeros takes.
"""

import argparse
import os
import shutil
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from speed import measure


def command(*arguments: object) -> tuple[float, float, float]:
    """Seconds, CPU seconds and peak memory in MB. It begins once the disk has caught up with the command before."""
    os.sync()
    before = sum(os.times()[2:4])
    seconds, peak, _ = measure("-m", "snsqkd", *arguments, "--threads", 2, "--json")
    return seconds, sum(os.times()[2:4]) - before, peak


def writing(path: Path, size: int) -> float:
    zeros, began = bytes(2**20), time.perf_counter()
    with path.open("wb") as file:
        file.writelines(zeros for _ in range(size // len(zeros)))
    seconds = time.perf_counter() - began
    path.unlink()
    return seconds


def timed(folder: Path, windows: float, repeats: int) -> dict[str, tuple[float, float, float]]:
    events, logs = folder / "run.h5", folder / "logs"
    simulate = "simulate", "paper-350km", "--set", f"windows={windows}", "-o", events
    found = defaultdict(list)
    for _ in range(repeats):
        found["simulate"].append(command(*simulate))
        for form in ("parquet", "csv"):
            found[f"export {form}"].append(command("export", events, "-o", logs, "--format", form))
            found[f"analyze {form}"].append(command("analyze", logs))
            size = sum(path.stat().st_size for path in logs.iterdir())
            shutil.rmtree(logs)
            found[f"writing {size / 1e9:.2g} GB"].append((writing(folder / "zeros", size), 0, 0))
        events.unlink()
    return {name: min(own) for name, own in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--windows", type=float, default=1e12)
    windows = parser.parse_args().windows
    with tempfile.TemporaryDirectory() as folder:
        timed(Path(folder), 1e10, 1)  # fills the cache
        found = timed(Path(folder), windows, 3)
    print("| job | seconds | / simulate | CPU seconds | peak MB |\n|---|--:|--:|--:|--:|")
    for name, (seconds, cpu, peak) in found.items():
        ratio = seconds / found["simulate"][0]
        used = f"{cpu:.1f} | {peak:.0f}" if peak else " | "
        print(f"| {name} | {seconds:.1f} | {ratio:.1f} | {used} |")


if __name__ == "__main__":
    main()
