"""What an ensemble is to hold, and from that each run's own scenario."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from snsqkd.compute.streams import Purpose, Streams, frozen_uniform
from snsqkd.files.errors import InputError, flag, named
from snsqkd.files.fields import option, whole
from snsqkd.runs.records import flattened
from snsqkd.scenarios.drift_variables import components
from snsqkd.scenarios.loading import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.overrides import check_labels, keys_set_by
from snsqkd.scenarios.patterns import Walk, derived_seed
from snsqkd.scenarios.ranges import Range, ranges_of
from snsqkd.simulator.earlier_clicks import require_independent_windows

MAX_RUNS, MAX_BINS = 10**6, 10**5
_LONG_PERIOD = 100  # from here on a varied period is a whole number, which gives the pattern an exact cycle


class EnsemblePlan(NamedTuple):
    """What was asked for. Run k depends on k and on the scenario's seed, and not on how many runs there are."""

    scenario: Scenario
    runs: int
    bins: int
    ranges: dict[str, Range]

    def run(self, index: int) -> tuple[Scenario, dict[str, float]]:
        """One run's scenario, and the values that were drawn for it."""
        assert self.scenario.seed is not None
        seed = derived_seed(self.scenario.seed, f"run {index}")
        varied = {key: limits.at(_uniform(seed, key)) for key, limits in self.ranges.items()}
        walks = {  # those that share their steps in the scenario still do so within the run
            f"{key}.seed": derived_seed(seed, f"walk {pattern.seed}")
            for key, pattern, _ in components(self.scenario.model_copy(update={"seed": None}))
            if isinstance(pattern, Walk) and pattern.seed != "run"
        }
        return self.variant(f"in run {index}", varied, {"seed": seed} | walks), varied

    def variant(self, where: str, varied: Mapping[str, float], seeds: Mapping[str, int]) -> Scenario:
        """The scenario with these values, if an ensemble can hold it."""
        try:
            scenario = load_scenario(self.scenario, {**varied, **seeds})
            check_labels(scenario, varied)
            _check_fit(scenario, self.bins)
        except InputError as error:
            values = "".join(f", {key} = {value:.12g}" for key, value in varied.items())
            raise InputError(f"{where}{values}:\n{error}") from None
        return scenario


def _uniform(seed: int, key: str) -> float:
    return float(frozen_uniform(Streams(seed).open(Purpose.ENSEMBLE, 1, zlib.crc32(key.encode())), 1)[0])


def _check_fit(scenario: Scenario, bins: int) -> None:
    require_independent_windows(scenario)
    if bins > scenario.windows:
        raise InputError(
            f"{named('bins')} is {bins}, but the run has only {scenario.windows} windows. "
            f"Use {flag('bins', scenario.windows)} or fewer."
        )


def checked_plan(scenario: Scenario, runs: int, bins: int, vary: Mapping[str, Sequence[Any]]) -> EnsemblePlan:
    """A plan whose scenario is sound with every range at its low end, and at its high end."""
    runs, bins = option(named("runs"), runs, whole(1, MAX_RUNS)), option(named("bins"), bins, whole(1, MAX_BINS))
    plan = EnsemblePlan(scenario, runs, bins, ranges_of(vary))
    if not plan.ranges:
        _check_fit(scenario, bins)
    for end in ("low", "high") if plan.ranges else ():
        values = {key: getattr(limits, end) for key, limits in plan.ranges.items()}
        settings = flattened(plan.variant(f"at the {end} end of {named('vary')}", values, {}).to_dict())
        for key, limits in plan.ranges.items():
            found = [settings[own] for own in keys_set_by(key) if own in settings]
            is_long = key.endswith(".period") and limits.low >= _LONG_PERIOD and not limits.low % 1 + limits.high % 1
            plan.ranges[key] = replace(limits, whole=is_long or any(isinstance(value, int) for value in found))
    return plan
