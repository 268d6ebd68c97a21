"""Making an ensemble: the runs are drawn on threads or a cluster, kept in a checkpoint, and written in order."""

import base64
import json
import logging
import shutil
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from snsqkd.compute.checkpoint import Checkpoint
from snsqkd.compute.jobs import versions
from snsqkd.compute.pool import Pool
from snsqkd.files.errors import InputError, flag, named
from snsqkd.files.outputs import destination, new_file
from snsqkd.runs.records import Record, Row, plain, row_of
from snsqkd.scenarios.loading.files import load_scenario, seeded
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.ranges import Range

from .blinding import common_settings, parted, secret_seed
from .drawing import TEXTS, Run, draw_run
from .plan import EnsemblePlan
from .writers import WRITERS, Form, form_of, read_header, read_runs

_log = logging.getLogger(__name__)
_BATCH_BINS, _BATCH_TEXT = 2**14, 2**24
_DISK_PER_BIN, _DISK_PER_RUN = 1700, 4000  # bytes, for the kept work and the file together
_VERDICTS = {True: "held", False: "failed", None: "unknown"}


@dataclass(frozen=True, repr=False)
class Ensemble(Record):
    """The summary of an ensemble. The runs themselves are in its file. docs/reference/ensembles.md describes it.

    `to_frame()` reads a row for each run from there.

    Attributes:
        scenario: What the runs have in common, or the first of several classes, with the seed that gives theirs.
        output: The file's path.
        format: Of the file.
        bytes: Its size.
        runs: How many it holds.
        bins: How many each run has.
        varied: By key, the range from which each run drew that setting.
        holds: The number of runs whose bounds "held", "failed", or have a verdict that is "unknown".
        key_holds: The same for their claims of secret bits.
        runs_with_key: The number in which any method gives a key.
        broken_assumptions: By key, the number of runs that break that assumption of the proof.
        approximations: The number of runs to which each remark on inexact averages applies.
        kind: Names this sort of result in JSON.
        classes: By the name of each scenario, the number of its runs.
        labels: The path of a blind ensemble's second file. `to_frame()` then reads that.

    Example:
        >>> import snsqkd
        >>> made = snsqkd.ensemble("long-haul", output="runs.h5", runs=2, bins=10, vary={"tolerance": (0.01, 0.02)})
        >>> made.broken_assumptions
        {'tolerance': 2}
    """

    scenario: Scenario
    output: str
    format: Form
    bytes: int
    runs: int
    bins: int
    varied: dict[str, Range]
    holds: dict[str, int]
    key_holds: dict[str, int]
    runs_with_key: int
    broken_assumptions: dict[str, int]
    approximations: dict[str, int]
    kind: str = "ensemble"
    classes: dict[str, int] = field(default_factory=dict)
    labels: str | None = None

    def _rows(self) -> list[Row]:
        """A row for each run, from the file."""
        columns = read_runs(Path(self.labels or self.output))
        columns |= {name: list(map(json.loads, columns[name])) for name in TEXTS}
        first = (
            "seed",
            *(f"varied.{key}".replace("/", ".") for key in self.varied),
            "holds",
            "key_holds",
            "broken_assumptions",
        )
        order = ["class"] * ("class" in columns)  # which the files of earlier releases lack
        order += [*first, *sorted(columns.keys() - {*order, *first, "scenario"}), "scenario"]
        return [row_of({name: columns[name][k] for name in order}) for k in range(self.runs)]


def make_ensemble(
    plan: EnsemblePlan, path: Path, labels: Path | None, force: bool, pool: Pool, checkpoint: Checkpoint
) -> Ensemble:
    """Write the file, and for a blind plan its `labels`. They appear only when both are complete."""
    checkpoint.require(plan.job())
    given = plan.scenario.seed
    plan = plan.with_seed(checkpoint.kept("seed", lambda: secret_seed(given) if labels else seeded(plan.scenario).seed))
    checkpoint.kept("checked", lambda: _check_before_work(plan, labels or path, pool))
    headers, blank = {path: _provenance(plan)}, _blank_run(plan)
    if labels:
        headers = {path: {"settings": common_settings(plan), "versions": versions()}, labels: headers[path]}
    # All batches have one size. Cut by their runs' own scenarios, the file's chunks would tell the classes.
    size = max(min(_BATCH_BINS // plan.bins, _BATCH_TEXT // _longest_text(plan)), 1)
    with ExitStack() as stack:
        staged = [stack.enter_context(new_file(own, force=force, resume=own == labels)) for own in headers]
        writers = [
            stack.enter_context(WRITERS[form_of(own)](temporary, plan.runs, headers[own]))
            for own, temporary in zip(headers, staged, strict=True)
        ]
        drawn = checkpoint.map("runs", pool, partial(_drawn_as_json, plan), plan.order())
        for first in range(0, plan.runs, size):
            batch = [_from_json(blank, kept) for kept in islice(drawn, size)]
            for write, part in zip(writers, zip(*map(parted, batch), strict=True) if labels else [batch], strict=True):
                write(first, part)
        next(drawn, None)  # which closes its progress bar
    return _summary(plan, path, labels)


def finished_ensemble(plan: EnsemblePlan, path: Path, labels: Path | None) -> Ensemble:
    """The summary of a file that is complete already, if this plan made it."""
    try:
        stored = read_header(labels or path)
        if labels and read_runs(labels, ("totals.",)) != read_runs(path, ("totals.",)):
            raise InputError(f"{labels} does not hold the labels of {path}. Name the file that was made with it.")
        classes = stored.get("classes", [{"class": plan.class_of(0), "scenario": stored["scenario"]}])
        scenarios = {own["class"]: load_scenario(own["scenario"]) for own in classes}
        ranges = {key: Range(**limits) for key, limits in stored["varied"].items()}
    except InputError:
        raise
    except (OSError, LookupError, TypeError, ValueError):
        raise InputError(
            f"cannot resume {labels or path}: it is not an ensemble with labels. Replace it with {flag('force')}."
        ) from None
    earlier = EnsemblePlan(scenarios, stored["runs"], stored["bins"], ranges, stored.get("blind", False))
    plan.job().require_same(earlier.job(), path)
    _log.info(f"{path} is already complete.")
    return _summary(earlier, path, labels)


def _provenance(plan: EnsemblePlan) -> dict[str, Any]:
    about = {
        "scenario": plan.scenario.to_dict(),
        "varied": plain(plan.ranges),
        "blind": plan.blind,
        "versions": versions(),
    }
    classes = [{"class": name, "scenario": scenario.to_dict()} for name, scenario in plan.classes.items()]
    return about | ({"classes": classes} if len(classes) > 1 else {})


def _summary(plan: EnsemblePlan, path: Path, labels: Path | None) -> Ensemble:
    """Count the verdicts and remarks in a finished file."""
    verdicts, remarks = ("holds", "key_holds"), ("broken_assumptions", "approximations")
    columns = read_runs(labels or path, (*verdicts, *remarks, "key_bits."))
    holds, key_holds = ({word: columns[name].count(value) for value, word in _VERDICTS.items()} for name in verdicts)
    broken, inexact = (dict(Counter(key for text in columns[name] for key in json.loads(text))) for name in remarks)
    key_bits = [column for name, column in columns.items() if name.startswith("key_bits.")]
    with_key = sum(any(by_method) for by_method in zip(*key_bits, strict=True))
    contents = (plan.scenario, str(path), form_of(path), path.stat().st_size, plan.runs, plan.bins, plan.ranges)
    classes = {name: len(range(k, plan.runs, len(plan.classes))) for k, name in enumerate(plan.classes)}
    return Ensemble(
        *contents, holds, key_holds, with_key, broken, inexact, classes=classes, labels=str(labels) if labels else None
    )


def _longest_text(plan: EnsemblePlan) -> int:
    return max(len(json.dumps(own.to_dict())) for own in plan.classes.values())


def _check_before_work(plan: EnsemblePlan, path: Path, pool: Pool) -> bool:
    """Refuse a job for which the disk has no room, or in which any run's scenario is not valid."""
    text, folder = _longest_text(plan), destination(path).parent
    needed = plan.runs * (plan.bins * _DISK_PER_BIN + 2 * text + _DISK_PER_RUN)
    if needed > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{plan.runs:,} runs of {plan.bins:,} bins need about {needed / 1e9:.2g} GB of disk, but {folder} has "
            f"{free / 1e9:.2g} GB free. Make room, or lower {named('runs')} or {named('bins')}."
        )
    for index in pool.bar(plan.runs, "checking", "runs", over=range(plan.runs)):
        plan.run(index)
    return True


def _drawn_as_json(plan: EnsemblePlan, index: int) -> list[dict[str, Any]]:
    """One run as JSON values, which a checkpoint can keep."""
    scenario, varied = plan.run(index)
    by_bin, whole = draw_run(scenario, plan.bins, varied)
    return [
        {name: (v.dtype.str, v.shape, base64.b64encode(v.tobytes()).decode()) for name, v in by_bin.items()},
        whole | {"class": plan.class_of(index)},
    ]


def _blank_run(plan: EnsemblePlan) -> Run:
    """The entries that some class has, for the runs of those that lack them: no drift, and results that are unknown."""
    if len(plan.classes) == 1:
        return Run({}, {})
    runs = {name: draw_run(plan.run(k)[0], 1, {}) for k, name in enumerate(plan.classes)}
    counts = {name: {path for path in run.whole if path.startswith("totals/")} for name, run in runs.items()}
    for (one, its), (other, others) in pairwise(counts.items()):
        if differing := sorted(path.removeprefix("totals/") for path in its ^ others):
            raise InputError(
                f"only one of the classes {one} and {other} has the counts {', '.join(differing)}, but all runs of a "
                "file need the same. Give both the same protocol and [analysis] switches, or make two ensembles."
            )
    if len({own.analysis.phase_bins for own in plan.classes.values()}) > 1:
        raise InputError("the classes differ in analysis.phase_bins, but all runs of a file need the same. Set one.")
    drifts = [path for run in runs.values() for path in run.by_bin if path.startswith("drift/")]
    results = [path for run in runs.values() for path in run.whole]
    return Run(dict.fromkeys(drifts, np.zeros(plan.bins)), dict.fromkeys(results))


def _from_json(blank: Run, kept: list[dict[str, Any]]) -> Run:
    by_bin = {name: np.ndarray(shape, kind, base64.b64decode(text)) for name, (kind, shape, text) in kept[0].items()}
    return Run(blank.by_bin | by_bin, blank.whole | kept[1])
