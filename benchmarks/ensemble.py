"""An ensemble's time and size, beside one simulated run.

    python benchmarks/ensemble.py [--runs 200]

Commands are timed from start to exit on two threads, with the compiled code cached.
"""

import argparse
import tempfile
from pathlib import Path

from speed import measure

WALKS = ("--set", 'both.drift=[{pattern="walk", amplitude=0.05, seed="run"}]', "--vary", "distance_km=400:500")
CASES = {
    "long-haul, HDF5": ("runs.h5", ()),
    "long-haul, Parquet": ("runs.parquet", ()),
    "with 1e18 windows": ("runs.h5", ("--set", "windows=1e18", "--set", "both.drift.0.period=2.5e17")),
    "with walks and a varied distance": ("runs.h5", WALKS),
    "with a period of 1,000 windows": ("runs.h5", ("--set", "both.drift.0.period=1000")),
}


def command(verb: str, *options: object) -> tuple[float, float]:
    """Seconds and peak memory in MB."""
    return measure("-m", "snsqkd", verb, "long-haul", *options, "--threads", 2, "--json")[:2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=200)
    runs = parser.parse_args().runs
    with tempfile.TemporaryDirectory() as folder:
        command("ensemble", "--runs", 1, "-o", Path(folder, "runs.h5"))  # fills the cache, as does the first run
        one_run = min(command("run")[0] for _ in range(3))
        print(f"One run of long-haul: {one_run:.1f} s.\n")
        print(f"| {runs} runs of 1,000 bins | seconds | / one run | file MB | peak MB |")
        print("|---|--:|--:|--:|--:|")
        for name, (file, options) in CASES.items():
            path = Path(folder, file)
            seconds, peak = command("ensemble", "--runs", runs, "--bins", 1000, *options, "-o", path, "--force")
            cells = f"{seconds:.1f} | {seconds / one_run:.1f} | {path.stat().st_size / 1e6:.0f} | {peak:.0f}"
            print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
