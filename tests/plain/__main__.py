"""Print what `snsqkd rate` should give for a scenario file, as JSON."""

import argparse
import json
import tomllib
from pathlib import Path

from . import paper
from .expected import expected


def reference_values(scenario):
    mean = expected(scenario)
    counts = mean["counts"]
    return {
        "counts": counts,
        "truth": mean["truth"],
        "bounds": paper.bounds(scenario, counts),
        "key_rate": paper.key_rates(scenario, counts),
        "naive": {"untagged_bits": paper.bounds(paper.ignoring_drift(scenario), counts)["untagged_bits"]},
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m plain", description=__doc__)
    parser.add_argument("scenario", type=Path, help="a TOML file, such as reference/noisy-bench.toml")
    print(json.dumps(reference_values(tomllib.loads(parser.parse_args().scenario.read_text())), indent=1))
