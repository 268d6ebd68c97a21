"""The time and memory of `distill` beside `analyze` on the same file, and the efficiency of error correction.

    python benchmarks/distillation.py [--bits 1e7]

Whole commands are timed, on two threads, with the compiled code cached. The original protocol on `unequal-arms` is
the hard case: nearly every event gives a bit to correct and hash. It needs 2 GB of temporary disk.
"""

import argparse
import resource
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from speed import measure

RATES = (0.002, 0.005, 0.01, 0.02, 0.03, 0.05)
TRIALS = 10


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float
    output: Any


def cost(*arguments: object) -> Cost:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    seconds, peak, output = measure("-m", "snsqkd", *arguments, "--json")
    return Cost(seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, peak, output)


def both(scenario: str, method: str, bits: float) -> tuple[Cost, Cost]:
    """`analyze` and `distill` on a run that has about this many bits to distil."""
    expected = cost("rate", scenario).output
    per_window = expected["counts"]["aopp_bits" if method == "aopp" else "raw_bits"] / expected["scenario"]["windows"]
    with tempfile.TemporaryDirectory() as folder:
        file, keys = Path(folder, "run.h5"), Path(folder, "keys")
        cost("simulate", scenario, "--set", f"windows={round(bits / per_window)}", "-o", file)
        analyzed = cost("analyze", file, "--threads", 2)
        distilled = cost("distill", file, "-o", keys, "--method", method, "--threads", 2)
        if (keys / "alice.key").read_bytes() != (keys / "bob.key").read_bytes():
            raise SystemExit(f"The keys of {scenario} differ.")
    return analyzed, distilled


def commands(bits: float) -> None:
    both("unequal-arms", "original", 4e6)  # compiles
    both("long-haul", "aopp", 1.4e6)
    cases = [("paper-350km", "aopp", bits), ("unequal-arms", "original", bits), ("unequal-arms", "original", 10 * bits)]
    print("| run | bits | key bits | analyze, s | distill, s | ratio (<= 10) | in CPU time | peak MB (<= 4000) |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    costs = []
    for scenario, method, size in cases:
        analyzed, made = both(scenario, method, size)
        costs.append(made)
        print(
            f"| `{scenario}`, {method} | {made.output['bits']:.3g} | {made.output['key_bits']:.3g} | "
            f"{analyzed.seconds:.1f} | {made.seconds:.1f} | {made.seconds / analyzed.seconds:.1f} | "
            f"{made.cpu_seconds / analyzed.cpu_seconds:.1f} | {made.peak_mb:.0f} |",
            flush=True,
        )
    small, large = costs[1:]
    print(
        f"\nTen times the bits take {large.seconds / small.seconds:.1f} times as long (at most 15), and "
        f"{large.cpu_seconds / small.cpu_seconds:.1f} times the CPU time, which is {large.cpu_seconds:.0f} s.\n"
    )


def efficiency(rate: float, seed: int) -> float:
    """Every disclosed bit over n H(E), for a million bits with independent errors."""
    from snsqkd.analysis.distillation.steps import reconcile  # not sooner: a command starts with this process's memory
    from snsqkd.analysis.distillation.strings import Strings
    from snsqkd.analysis.key_length import entropy
    from snsqkd.compute.pool import Pool
    from snsqkd.compute.streams import Streams

    rng = np.random.default_rng(seed)
    alice, wrong = rng.integers(0, 2, 10**6, dtype=np.uint8), rng.random(10**6) < rate
    found = reconcile(Strings(alice, alice ^ wrong), 1e-10, Streams(seed), Pool())
    if not np.array_equal(found.strings.bob, alice):
        raise SystemExit(f"An error is left at the rate {rate} with seed {seed}.")
    return found.leaked_bits / float(len(alice) * entropy(wrong.mean()))


def efficiencies() -> None:
    found = np.array([[efficiency(rate, seed) for rate in RATES] for seed in range(TRIALS)])
    rows = {"mean efficiency": found.mean(axis=0), f"worst of {TRIALS} (at most 1.08)": found.max(axis=0)}
    print("| error rate |", *(f"{100 * rate:g}% |" for rate in RATES))
    print("|---|" + "--:|" * len(RATES))
    for name, values in rows.items():
        print(f"| {name} |", *(f"{value:.3f} |" for value in values))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--bits", type=float, default=1e7, help="of the smaller runs; at least 4e6, to leave a key")
    commands(parser.parse_args().bits)
    efficiencies()
