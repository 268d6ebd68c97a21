"""The client's share of a run on a Dask cluster: its CPU time, and the bytes that it receives.

    python benchmarks/cluster.py [--windows 2e12] [--memory-limit 500MB]

It starts a scheduler and two workers on the loopback address, each in a process of its own. Run it with the Python of
another install to measure that one.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client
from distributed.comm import tcp

import snsqkd

received: list[int] = []  # the size of each message


def count_messages() -> None:
    unpack = tcp.from_frames  # type: ignore[attr-defined]

    async def counting(frames: list[Any], **options: Any) -> Any:
        received.append(sum(map(len, frames)))
        return await unpack(frames, **options)

    tcp.from_frames = counting  # type: ignore[attr-defined, assignment]


@contextmanager
def local_cluster(memory_limit: str) -> Iterator[Any]:
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())

        def start(*arguments: str) -> subprocess.Popen[bytes]:
            local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [sys.executable, "-m", "dask", *arguments, *local]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.terminate)
            return process

        file = Path(folder) / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", str(file))
        while not (file.exists() and file.read_text().endswith("}")):
            if scheduler.poll() is not None:
                sys.exit("The scheduler did not start.")
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        limits = ["--memory-limit", memory_limit, "--local-directory", folder]
        start("worker", address, "--nworkers", "2", "--nthreads", "1", *limits)
        client = stack.enter_context(Client(address))  # type: ignore[no-untyped-call]
        client.wait_for_workers(2, timeout=120)
        yield client


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--windows", type=float, default=2e12)
    parser.add_argument("--memory-limit", default="2GB", help="of each worker")
    options = parser.parse_args()
    count_messages()
    with local_cluster(options.memory_limit) as client:
        for windows in (1e11, options.windows):  # the first pass loads the compiled code
            received.clear()
            began, cpu = time.perf_counter(), time.process_time()
            result = snsqkd.run(snsqkd.load_scenario("paper-350km", {"windows": windows}), client=client)
            seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
    print("| raw bits | seconds | the client's CPU seconds | MB received |\n|--:|--:|--:|--:|")
    print(f"| {result.counts.raw_bits:.3g} | {seconds:.1f} | {cpu:.2f} | {sum(received) / 1e6:.2f} |")


if __name__ == "__main__":
    main()
