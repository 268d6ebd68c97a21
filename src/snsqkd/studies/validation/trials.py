"""Many independent runs, estimation included, to count how often each bound fails."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from snsqkd.compute.checkpoint import Checkpoint
from snsqkd.compute.csv_lines import csv_lines
from snsqkd.compute.pool import Pool
from snsqkd.compute.streams import Streams
from snsqkd.files.errors import InputError, flag, named
from snsqkd.files.users_code import name_of
from snsqkd.runs.claims import figures_of
from snsqkd.runs.records import flattened
from snsqkd.scenarios.assumptions import broken_assumptions
from snsqkd.scenarios.drift.outliers import OutlierCount, outlier_windows
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.earlier_clicks import require_independent_windows
from snsqkd.studies.claims import Bound, budgets, claims_of, own_targets
from snsqkd.studies.conclusion import SILENT, UNCHECKED, UNDECIDED

from . import summaries
from .adaptive_eve import Eve
from .rare import Batch, rare_probability
from .result import Failure, Level, Margin, Validation
from .sources import Source, in_rounds, tallied, whole_runs
from .tilts import TestedClaim


class Experiment(NamedTuple):
    """What to try. The fields are the arguments of `validate`."""

    scenario: Scenario
    engine: str
    trials: int
    bound: Bound | None
    budget: float | None
    rare: bool
    curve: Sequence[float]
    eve: Eve | None
    rounds: int
    max_hours: float
    resume: bool

    @property
    def seed(self) -> int:
        assert self.scenario.seed is not None, "every command draws a seed before it samples"
        return self.scenario.seed

    def source(self) -> Source:
        if self.engine != "tally":
            return whole_runs(self.scenario, self.engine)
        return in_rounds(self.scenario, self.eve, self.rounds) if self.eve else tallied(self.scenario)

    def on(self, scenario: Scenario) -> "Experiment":
        """The same on another link. A user's budget keeps its proportion to failure_probability."""
        factor = scenario.analysis.failure_probability / self.scenario.analysis.failure_probability
        return self._replace(scenario=scenario, budget=None if self.budget is None else min(self.budget * factor, 1.0))

    def check(self, pool: Pool) -> None:
        """Refuse what cannot be done, before any work."""
        scenario = self.scenario
        if self.engine == "tally":
            require_independent_windows(scenario)
        else:
            from snsqkd.runs.preflight import check_fit
            from snsqkd.simulator.engine import Engine

            check_fit(Engine(scenario, self.engine), pool, self.max_hours, trials=self.trials * (1 + len(self.curve)))
        if self.eve and self.rounds > scenario.windows:
            raise InputError(
                f"{named('rounds')} is {self.rounds}, but the run has only {scenario.windows} windows. "
                f"Use {flag('rounds', scenario.windows)} or fewer."
            )


def validation(
    experiment: Experiment, pool: Pool, checkpoint: Checkpoint, write: Callable[[str], object] | None, label: str = ""
) -> Validation:
    """Run the trials of a checked experiment, and again for each `failure_probability` of its curve.

    `write` gets each trial as CSV. `label` tells this study's tasks from those of others in the same checkpoint.
    """
    scenario, engine, trials, bound = experiment[:4]
    others = [load_scenario(scenario, {"analysis.failure_probability": level}) for level in experiment.curve]
    source = experiment.source()
    total, failures = _study(f"{label}trials", experiment, source, pool, checkpoint, write)
    levels, returned = [], total["returned"]
    for other in others:
        xi = other.analysis.failure_probability
        its_total, its_failures = _study(f"{label}xi = {xi}", experiment.on(other), source, pool, checkpoint, None)
        levels.append(Level(xi, its_failures))
        returned = returned + its_total["returned"]
    outliers = OutlierCount(*[total["outliers"]] * 3) if experiment.eve else outlier_windows(scenario)
    mean, sd = ({key: summaries.mean_and_sd(found)[k] for key, found in total["figures"].items()} for k in (0, 1))
    return Validation(
        scenario,
        engine,
        name_of(bound),
        trials,
        failures,
        _nested(mean),
        _nested(sd),
        levels,
        broken_assumptions(scenario, outliers),
        approximations=source.approximations,
        own_claims=own_targets(returned),
        eve=name_of(experiment.eve),
        rounds=experiment.rounds if experiment.eve else None,
    )


def _study(
    name: str,
    experiment: Experiment,
    source: Source,
    pool: Pool,
    checkpoint: Checkpoint,
    write: Callable[[str], object] | None,
) -> tuple[dict[str, Any], dict[str, Failure]]:
    """The summaries of all plain trials, and the figures of each claim. `Validation` adds their verdicts."""
    trials, size, settings = experiment.trials, source.size, public_settings(experiment.scenario)

    def results(stage: str, work: Batch) -> Iterator[Any]:
        by_index = partial(_sized, work, trials, size)
        for index, found in enumerate(checkpoint.map(stage, pool, by_index, range(-(-trials // size)))):
            if index == 0 and experiment.resume and (experiment.bound or experiment.eve):
                _require_same(found, by_index(0))
            yield found

    total: dict[str, Any] = {}
    for found in results(name, partial(_batch, experiment, source, bool(write))):
        if write:
            write(found["csv"])
        total = summaries.added(total, found) if total else found
    failures = {}
    for target, budget in budgets(settings, total["returned"], experiment.budget).items():
        failures[target] = counted = _counted(total["claims"][target], trials, budget)
        if experiment.rare and source.probabilities and counted.verdict != UNCHECKED:
            claim = TestedClaim(target, source.probabilities, settings, experiment.bound)
            batches = partial(results, f"{name}: {target}")
            probability, interval, sampling = rare_probability(claim, budget, experiment.seed, trials, batches)
            failures[target] = replace(counted, probability=probability, interval=interval, rare=sampling)
    return total, failures


def _require_same(kept: Any, repeated: Any) -> None:
    """A function can change while its text stays the same, as when it reads a file. So one batch is done again."""
    if json.dumps(kept) != json.dumps(repeated):
        raise InputError(
            "cannot resume: your function now gives other results than in the kept work. "
            f"Restore it, or start anew with {flag('force')} and without {flag('resume')}."
        )


def _sized(work: Batch, trials: int, size: int, index: int) -> Any:
    """The work on one batch, which is told its index and its size."""
    return work((index, min(size, trials - index * size)))


def _batch(experiment: Experiment, source: Source, as_csv: bool, task: tuple[int, int]) -> dict[str, Any]:
    """Summaries of one batch."""
    settings, first = public_settings(experiment.scenario), task[0] * source.size
    outcome, outliers = source.draw(experiment.scenario, Streams(experiment.seed, task[0]), task[1])
    claims = claims_of(outcome, settings, experiment.bound)
    columns = flattened({"counts": claims.counts.summed(), **figures_of(claims.estimate, claims.naive, claims.truth)})
    found = summaries.of_batch(columns, claims.checks, claims.estimate.returned, outliers)
    if as_csv:
        margins = {f"margin.{name}": check.margin for name, check in claims.checks.items()}
        columns = {"trial": first + np.arange(task[1])} | columns | margins
        lines = (str(piece, "ascii") for piece in csv_lines(np.broadcast_arrays(*columns.values()), missing=""))
        found["csv"] = ("" if first else ",".join(columns) + "\n") + "".join(lines)
    return found


def _counted(total: dict[str, Any], trials: int, budget: float) -> Failure:
    mean, sd = summaries.mean_and_sd(total["moments"])
    if mean is None:  # never compared, which clears nothing
        return Failure(0.0, (0.0, 1.0), budget, UNCHECKED if total["is_made"] else SILENT, 0, None, None)
    edges, counts = summaries.edges_and_counts(total["histogram"])
    failed = sum(count for edge, count in zip(edges, counts, strict=False) if edge < 0)
    spread = Margin(total["moments"][0], mean, sd, total["least"], edges, counts)
    return Failure(failed / trials, summaries.clopper_pearson(failed, trials), budget, UNDECIDED, failed, spread, None)


def _nested(values: dict[str, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in values.items():
        *path, last = key.split(".")
        node = tree
        for step in path:
            node = node.setdefault(step, {})
        node[last] = value
    return tree
