"""What an ensemble is to hold, and from that each run's own scenario."""

import os
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from snsqkd.compute.jobs import Job
from snsqkd.compute.streams import Purpose, Streams, frozen_uniform
from snsqkd.files.errors import InputError, flag, named, require_choice
from snsqkd.files.fields import option, whole
from snsqkd.runs.records import flattened, plain
from snsqkd.scenarios.drift.patterns import Seeded, derived_seed
from snsqkd.scenarios.drift.variables import components
from snsqkd.scenarios.loading.files import ScenarioLike, load_scenario
from snsqkd.scenarios.loading.overrides import check_labels, keys_set_by
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.ranges import Range, ranges_of
from snsqkd.simulator.earlier_clicks import require_independent_windows

MAX_RUNS, MAX_BINS = 10**6, 10**5
_LONG_PERIOD = 100  # from here on a varied period is a whole number, which gives the pattern an exact cycle


class EnsemblePlan(NamedTuple):
    """The classes, which are scenarios by name, take turns. The first one's seed is that of the whole ensemble.

    So run k depends on k and on that seed, and not on how many runs there are. A `blind` file has the same runs in a
    random order. A range's key is KEY for all classes, or CLASS/KEY for one.
    """

    classes: dict[str, Scenario]
    runs: int
    bins: int
    ranges: dict[str, Range]
    blind: bool = False

    @property
    def scenario(self) -> Scenario:
        """The first class."""
        return next(iter(self.classes.values()))

    def with_seed(self, seed: int) -> "EnsemblePlan":
        return self._replace(classes={name: load_scenario(own, {"seed": seed}) for name, own in self.classes.items()})

    def job(self) -> Job:
        classes = {name: own.to_dict() for name, own in self.classes.items()}
        seeds = [own.pop("seed", None) for own in classes.values()]
        shape = {"runs": self.runs, "bins": self.bins, "blind": self.blind}
        return Job(classes=classes, vary=plain(self.ranges), seed=seeds[0], **shape)

    def order(self) -> list[int]:
        """The runs, as the file has them."""
        assert self.scenario.seed is not None
        places = frozen_uniform(Streams(self.scenario.seed).open(Purpose.ENSEMBLE, 2), self.runs)
        return np.argsort(places, kind="stable").tolist() if self.blind else list(range(self.runs))

    def ranges_for(self, name: str) -> dict[str, Range]:
        return {key: limits for key, limits in self.ranges.items() if key.rpartition("/")[0] in ("", name)}

    def at_end(self, name: str, end: str) -> Scenario:
        """That class with every range at its "low" end, or at its "high" one."""
        values = {key: getattr(limits, end) for key, limits in self.ranges_for(name).items()}
        return self.variant(name, f"at the {end} end of {named('vary')}", values, {})

    def class_of(self, index: int) -> str:
        return list(self.classes)[index % len(self.classes)]

    def run(self, index: int) -> tuple[Scenario, dict[str, float | None]]:
        """One run's scenario, and the values that were drawn for it. Those of other classes' ranges are None."""
        assert self.scenario.seed is not None
        name, seed = self.class_of(index), derived_seed(self.scenario.seed, f"run {index}")
        varied = {key: limits.at(_uniform(seed, key)) for key, limits in self.ranges_for(name).items()}
        # Each walk and noise gets a new seed. Two that had the same seed in the scenario get the same new one.
        shapes = {
            f"{key}.seed": derived_seed(seed, f"{pattern.pattern} {pattern.seed}")
            for key, pattern, _ in components(self.classes[name].model_copy(update={"seed": None}))
            if isinstance(pattern, Seeded) and pattern.seed != "run"
        }
        return self.variant(name, f"in run {index}", varied, {"seed": seed} | shapes), dict.fromkeys(
            self.ranges
        ) | varied

    def variant(self, name: str, where: str, varied: Mapping[str, float], seeds: Mapping[str, int]) -> Scenario:
        """That class's scenario with these values, if an ensemble can hold it."""
        changes = {_setting(key): value for key, value in varied.items()}
        try:
            scenario = load_scenario(self.classes[name], {**changes, **seeds})
            check_labels(scenario, changes)
            _check_fit(scenario, self.bins)
        except InputError as error:
            where += f" of class {name}" * (len(self.classes) > 1)
            values = "".join(f", {key} = {value:.12g}" for key, value in varied.items())
            raise InputError(f"{where}{values}:\n{error}") from None
        return scenario


def _setting(key: str) -> str:
    return key.rpartition("/")[2]


def _uniform(seed: int, key: str) -> float:
    return float(frozen_uniform(Streams(seed).open(Purpose.ENSEMBLE, 1, zlib.crc32(key.encode())), 1)[0])


def _check_fit(scenario: Scenario, bins: int) -> None:
    require_independent_windows(scenario)
    if bins > scenario.windows:
        raise InputError(
            f"{named('bins')} is {bins}, but the run has only {scenario.windows} windows. "
            f"Use {flag('bins', scenario.windows)} or fewer."
        )


def named_classes(sources: Sequence[ScenarioLike], changes: Mapping[str, Any]) -> dict[str, Scenario]:
    """The scenarios by their names. If those do not tell them all apart, the names of their files do."""
    if not sources:
        raise InputError("the list of scenarios is empty. Give at least one.")
    scenarios = [load_scenario(source, changes) for source in sources]
    files = [Path(source).stem if isinstance(source, str | os.PathLike) else "" for source in sources]
    pairs = list(zip([scenario.name or "" for scenario in scenarios], files, strict=True))
    for names in ([name or file for name, file in pairs], [file or name for name, file in pairs]):
        if len(names) == 1 or (all(names) and len(set(names)) == len(names)):
            return dict(zip(names, scenarios, strict=True))
    raise InputError(
        f"the scenarios are called {', '.join(map(repr, names))}, but each run's class needs a name of its own. "
        'Give each scenario another one, as in name = "attacked".'
    )


def checked_plan(classes: dict[str, Scenario], runs: int, bins: int, vary: Mapping[str, Sequence[Any]]) -> EnsemblePlan:
    """A plan whose scenarios are sound with every range at its low end, and at its high end."""
    runs, bins = option(named("runs"), runs, whole(1, MAX_RUNS)), option(named("bins"), bins, whole(1, MAX_BINS))
    if runs < len(classes):
        raise InputError(f"{named('runs')} is {runs}, but each of the {len(classes)} scenarios needs a run. Add more.")
    plan = EnsemblePlan(classes, runs, bins, ranges_of(vary))
    if any(_setting(key) == "analysis.phase_bins" for key in plan.ranges):
        raise InputError(
            f"{named('vary')} has analysis.phase_bins, but all runs of a file need the same. Leave it out."
        )
    for key in (key for key in plan.ranges if "/" in key):
        require_choice(f"the class in {named('vary')} {key}", key.rpartition("/")[0], filter(None, classes))
        if _setting(key) in plan.ranges:
            raise InputError(f"{named('vary')} has both {key} and {_setting(key)}. Give each class one range for it.")
    if not plan.ranges:
        for scenario in classes.values():
            _check_fit(scenario, bins)
        return plan
    for name, end in product(classes, ("low", "high")):
        settings = flattened(plan.at_end(name, end).to_dict())
        for key, limits in plan.ranges_for(name).items():
            found = [settings[own] for own in keys_set_by(_setting(key)) if own in settings]
            is_long = key.endswith(".period") and limits.low >= _LONG_PERIOD and not limits.low % 1 + limits.high % 1
            plan.ranges[key] = replace(limits, whole=is_long or any(isinstance(value, int) for value in found))
    return plan
