"""Many independent runs, estimation included, to count how often each bound fails."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from snsqkd.analysis.own_bound import RETURNABLE
from snsqkd.compute.arrays import Array
from snsqkd.compute.checkpoint import Checkpoint
from snsqkd.compute.csv_tables import csv_lines
from snsqkd.compute.pool import Pool
from snsqkd.files.errors import InputError, flag, named
from snsqkd.files.users_code import name_of
from snsqkd.runs.estimating import SAMPLED, probabilities_of
from snsqkd.runs.pipeline import streams_of
from snsqkd.runs.preflight import check_fit
from snsqkd.runs.records import flattened
from snsqkd.runs.truth import TARGETS, margin
from snsqkd.scenarios.assumptions import broken_assumptions
from snsqkd.scenarios.drift.outliers import OutlierCount, outlier_windows
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.adaptive_rounds import rounds_of
from snsqkd.simulator.earlier_clicks import require_independent_windows
from snsqkd.simulator.engine import Engine
from snsqkd.simulator.probabilities import OutcomeProbabilities
from snsqkd.studies.claims import Bound, budgets, claims_of, own_targets
from snsqkd.studies.conclusion import SILENT, UNCHECKED, UNDECIDED

from . import rare, summaries
from .adaptive_eve import AdaptiveEve, Eve
from .result import Failure, Level, Margin, Validation
from .sources import InRounds, Source, batch_size, draw_batch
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
            check_fit(Engine(scenario, self.engine), pool, self.max_hours, trials=self.trials * (1 + len(self.curve)))
        if self.eve and self.rounds > scenario.windows:
            raise InputError(
                f"{named('rounds')} is {self.rounds}, but the run has only {scenario.windows} windows. "
                f"Use {flag('rounds', scenario.windows)} or fewer."
            )


class _Batches(Sequence[tuple[int, int]]):
    """(index, size) of each batch, without a list of them in memory."""

    def __init__(self, trials: int, size: int) -> None:
        self._starts, self._trials, self._size = range(0, trials, size), trials, size

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: Any) -> Any:
        return index, min(self._size, self._trials - self._starts[index])


def validation(
    experiment: Experiment, pool: Pool, checkpoint: Checkpoint, write: Callable[[str], object] | None, label: str = ""
) -> Validation:
    """Run the trials of a checked experiment, and again for each `failure_probability` of its curve.

    `write` gets each trial as CSV. `label` tells this study's tasks from those of others in the same checkpoint.
    """
    scenario, engine, trials, bound = experiment[:4]
    others = [load_scenario(scenario, {"analysis.failure_probability": level}) for level in experiment.curve]
    source, approximations = _source_of(experiment)
    total, failures = _study(f"{label}trials", experiment, source, pool, checkpoint, write)
    levels, replaced = [], _replaced(total)
    for other in others:
        xi = other.analysis.failure_probability
        its_total, its_failures = _study(f"{label}xi = {xi}", experiment.on(other), source, pool, checkpoint, None)
        levels.append(Level(xi, its_failures))
        replaced += _replaced(its_total)
    outliers = OutlierCount(*[total["outliers"]["most"]] * 3) if experiment.eve else outlier_windows(scenario)
    mean, sd = ({key: summaries.mean_and_sd(found)[k] for key, found in total["moments"].items()} for k in (0, 1))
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
        approximations=approximations,
        own_claims=own_targets(replaced),
        eve=name_of(experiment.eve),
        rounds=experiment.rounds if experiment.eve else None,
    )


def _source_of(experiment: Experiment) -> tuple[Source, list[str]]:
    """With a sentence for each way in which it is less exact than usual."""
    scenario = experiment.scenario
    if experiment.engine != "tally":
        return Engine(scenario, experiment.engine), []
    if experiment.eve is None:
        return probabilities_of(scenario)
    rounds = rounds_of(scenario, experiment.rounds)
    return InRounds(AdaptiveEve(experiment.eve, scenario), rounds), [SAMPLED] * rounds.sampled


def _study(
    name: str,
    experiment: Experiment,
    source: Source,
    pool: Pool,
    checkpoint: Checkpoint,
    write: Callable[[str], object] | None,
) -> tuple[dict[str, Any], dict[str, Failure]]:
    """The summaries of all plain trials, and the figures of each claim. `Validation` adds their verdicts."""
    batches, settings = _Batches(experiment.trials, batch_size(source)), public_settings(experiment.scenario)

    def results(stage: str, work: Callable[[tuple[int, int]], Any]) -> Iterator[Any]:
        for index, found in enumerate(checkpoint.map(stage, pool, work, batches)):
            if index == 0 and experiment.resume and (experiment.bound or experiment.eve):
                _require_same(found, work(batches[0]))
            yield found

    total: dict[str, Any] = {}
    for found in results(name, partial(_batch, experiment, source, bool(write))):
        if write:
            write(found["csv"])
        total = _added(total, found)
    failures = {}
    for target, budget in budgets(settings, _replaced(total), experiment.budget).items():
        failures[target] = counted = _counted(total, target, experiment.trials, budget)
        if experiment.rare and isinstance(source, OutcomeProbabilities) and counted.verdict != UNCHECKED:
            claim, seed = TestedClaim(target, source, settings, experiment.bound), streams_of(experiment.scenario).seed
            work = partial(rare.tilted_batch, claim, rare.tilts_for(claim, budget, seed), seed)
            probability, interval, sampling = rare.weighted_estimate(
                results(f"{name}: {target}", work), experiment.trials
            )
            failures[target] = replace(counted, probability=probability, interval=interval, rare=sampling)
    return total, failures


def _require_same(kept: Any, repeated: Any) -> None:
    """A function can change while its text stays the same, as when it reads a file. So one batch is done again."""
    if json.dumps(kept) != json.dumps(repeated):
        raise InputError(
            "cannot resume: your function now gives other results than in the kept work. "
            f"Restore it, or start anew with {flag('force')} and without {flag('resume')}."
        )


def _replaced(total: dict[str, Any]) -> list[str]:
    """The names that the user's function returned in any trial."""
    return [name for name, is_own in total["replaced"].items() if is_own]


def _batch(experiment: Experiment, source: Source, as_csv: bool, task: tuple[int, int]) -> dict[str, Any]:
    """Summaries of one batch."""
    settings, first = public_settings(experiment.scenario), task[0] * batch_size(source)
    outcome, outliers = draw_batch(source, experiment.scenario, settings, *task)
    claims = claims_of(outcome, settings, experiment.bound)
    margins = {target: margin(*claims.sides[target]) for target in TARGETS}
    groups = {"counts": claims.counts.summed(), "bounds": claims.estimate.bounds, "truth": claims.truth}
    secret, naive = (
        {name: length.secret for name, length in e.lengths.items()} for e in (claims.estimate, claims.naive)
    )
    columns = flattened(groups | {"naive": {"untagged_bits": claims.naive.bounds["untagged_bits"], "secret": naive}})
    columns |= flattened({"secret": secret})
    found: dict[str, Any] = {
        "moments": {key: summaries.moments(column) for key, column in columns.items()},
        "margins": {target: summaries.moments(gaps) for target, gaps in margins.items()},
        "histograms": {target: summaries.histogram(gaps) for target, gaps in margins.items()},
        "least": {target: float(np.nanmin(np.append(gaps, np.inf))) for target, gaps in margins.items()},
        "replaced": {name: name in claims.replaced for name in RETURNABLE},
        "outliers": {"most": outliers},
        "claimed": {target: _claimed(target, claims.sides[target]) for target in TARGETS},
        "failed": {target: int(np.count_nonzero(gaps < 0)) for target, gaps in margins.items()},
    }
    if as_csv:
        columns = {"trial": first + np.arange(task[1])} | columns | flattened({"margin": margins})
        lines = (str(piece, "ascii") for piece in csv_lines(list(columns.values()), missing=""))
        found["csv"] = ("" if first else ",".join(columns) + "\n") + "".join(lines)
    return found


def _claimed(target: str, sides: tuple[Array, Array]) -> int:
    """In how many trials the claim said something."""
    return int(np.count_nonzero(~np.isnan(sides[0 if TARGETS[target].is_floor else 1])))


_ADDERS: dict[str, Callable[[Any, Any], Any]] = {
    "moments": summaries.add_moments,
    "margins": summaries.add_moments,
    "histograms": summaries.add_histograms,
    "least": min,
    "claimed": int.__add__,
    "failed": int.__add__,
    "replaced": max,
    "outliers": max,
}


def _added(total: dict[str, Any], batch: dict[str, Any]) -> dict[str, Any]:
    if not total:
        return batch
    return {
        part: {key: add(value, batch[part][key]) for key, value in total[part].items()} for part, add in _ADDERS.items()
    }


def _counted(total: dict[str, Any], target: str, trials: int, budget: float) -> Failure:
    failed, (mean, sd) = total["failed"][target], summaries.mean_and_sd(total["margins"][target])
    if mean is None:  # never compared, which clears nothing
        return Failure(0.0, (0.0, 1.0), budget, UNCHECKED if total["claimed"][target] else SILENT, 0, None, None)
    bins = summaries.edges_and_counts(total["histograms"][target])
    spread = Margin(total["margins"][target][0], mean, sd, total["least"][target], *bins)
    interval = summaries.clopper_pearson(failed, trials)
    return Failure(failed / trials, interval, budget, UNDECIDED, failed, spread, None)


def _nested(values: dict[str, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in values.items():
        *path, last = key.split(".")
        node = tree
        for step in path:
            node = node.setdefault(step, {})
        node[last] = value
    return tree
