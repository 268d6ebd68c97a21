"""What several test files share."""

import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import stats

import plain.expected
import snsqkd
from plain import paper
from snsqkd.runs.records import flattened

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "src/snsqkd"
TOP_ROOMS = [ROOT / name for name in ("analysis", "scenarios", "simulator")]  # installed inside the package
SOURCES = [path for room in (PACKAGE, *TOP_ROOMS) for path in sorted(room.rglob("*.py"))]
REFERENCES = sorted(path.stem for path in (ROOT / "tests/reference").glob("*.json"))
FIVE_SIGMA = stats.norm.sf(5)
COMMAND = [sys.executable, "-m", "snsqkd"]
CALM = {"alice.drift": [], "bob.drift": [], "eve": None}


def reference(name):
    """A reference scenario and its independently computed result."""
    path = ROOT / "tests/reference" / name
    return snsqkd.load_scenario(path.with_suffix(".toml")), json.loads(path.with_suffix(".json").read_text())


def bench(**changes):
    """`noisy-bench` without drift and Eve. A double underscore in a key stands for a dot."""
    return snsqkd.load_scenario("noisy-bench", CALM | {key.replace("__", "."): v for key, v in changes.items()})


def agree(observed, expected, sd=None, what=""):
    """Within 5 sigma, on a sample large enough to show a 5% error. The default spread is Poisson's."""
    sd = math.sqrt(expected) if sd is None else sd
    assert 5 * sd < 0.05 * abs(expected), f"{what}: the sample is too small to see a 5% error in {expected}"
    assert abs(observed - expected) <= 5 * sd, f"{what}: {observed} is not {expected} within 5 x {sd:.3g}"


def paper_untagged_bits(result):
    """What the plainly typed formulas give for a result's counts."""
    return paper.bounds(result.scenario.to_dict(), result.to_dict()["counts"])["untagged_bits"]


def raw_bits_by_sender(link):
    """The plain sum's raw bits when nobody, only Alice, only Bob, and both send."""
    return list(plain.expected.expected(link.to_dict())["raw_bits_by_sender"].values())


def counts_and_truth(result):
    return flattened({part: result[part] for part in ("counts", "truth")})


def agree_with_expected(result, expected, scale=1.0, sampled=False):
    """Hold all counts and truth to their expected values. Returns the names that could show a 5% error.

    The result's run is `scale` times as long. With `sampled`, the expected values come from a run too, and have its
    spread. A count that is too small to show 5% is still held to its exact tails, at the level of 5 sigma.
    """
    found, wanted = counts_and_truth(result), counts_and_truth(expected)
    sharp = set()
    for name, mean in wanted.items():
        count = found[name]
        if name.endswith("rate"):
            bits = found[name.replace("centre_", "").replace("phase_error_rate", "untagged_bits")]
            count, mean = round(count * bits), mean * bits
        else:
            mean *= scale
        sd = math.sqrt(mean * (1 + scale if sampled else 1))
        if mean > 100 * sd:
            agree(count, mean, sd, what=name)
            sharp.add(name)
        else:
            # Given the total of two Poisson counts, each is binomial.
            law = stats.binom(round(count + mean / scale), scale / (1 + scale)) if sampled else stats.poisson(mean)
            assert min(law.cdf(count), law.sf(count - 1)) > FIVE_SIGMA, f"{name}: {count} is not {mean}"
    return sharp


def same_distribution(first, second):
    """Two histograms of equally long runs, cell by cell and as a whole. Most of the mass must be sharp to 5%."""
    first, second = np.ravel(first).astype(float), np.ravel(second).astype(float)
    total = first + second
    assert total[total > 40_000].sum() > 0.8 * total.sum(), "the sample is too small to see a 5% error"
    z = (first - second)[total > 50] / np.sqrt(total[total > 50])
    assert np.abs(z).max() < 5
    assert stats.chi2.sf((z**2).sum(), len(z)) > FIVE_SIGMA


def columns(path):
    """Every row of an event file."""
    with snsqkd.EventFile(path) as events:
        blocks = list(events.columns())
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def datasets(path):
    """The bytes of every dataset but the provenance, which holds the time."""
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        return {n: file[n][()].tobytes() for n in names if isinstance(file[n], h5py.Dataset) and n != "provenance"}


def cli(*arguments, status=0, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr and "Warning" not in done.stderr
    return done


def copy_of_the_package():
    """In the current folder, where `python -m snsqkd` finds it first."""
    for folder in (PACKAGE, *TOP_ROOMS):
        target = Path("snsqkd", folder.name if folder != PACKAGE else "")
        shutil.copytree(folder, target, ignore=shutil.ignore_patterns("__pycache__"))
    return Path("snsqkd")


def refusal(function, *arguments, **options):
    """The message with which a call is refused."""
    with pytest.raises(snsqkd.InputError) as caught:
        function(*arguments, **options)
    return str(caught.value)
