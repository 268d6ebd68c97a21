"""The search over a link's own settings, for the place where a claim is weakest."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.compute.evolution import evolve
from snsqkd.files.errors import InputError, named
from snsqkd.runs.records import flattened
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.loading.overrides import check_labels, keys_set_by
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.ranges import Range, ranges_of
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.earlier_clicks import require_independent_windows
from snsqkd.studies.claims import budgets

from .attacks import undisturbed
from .scoring import Scorer

_CANDIDATES_PER_KEY, _GENERATIONS = 5, 10
_NO_LINK = -1e6  # the score of settings that do not go together, such as probabilities that add up to more than 1


def checked_ranges(scenario: Scenario, vary: Any) -> dict[str, Range]:
    """The ranges of `vary`, if the undisturbed link takes both ends of each, and they leave its budgets alone."""
    ranges, link = ranges_of(vary), undisturbed(scenario)
    for key, limits in ranges.items():
        for end in (limits.low, limits.high):
            changed = load_scenario(link, {key: end})
            require_independent_windows(changed)
            if undisturbed(changed) != changed:
                raise InputError(
                    f"{named('vary')} {key} is part of the attack or of the declared leak, which are searched anyway. "
                    "Leave it out."
                )
            if budgets(public_settings(changed)) != budgets(public_settings(link)):
                raise InputError(
                    f"{named('vary')} {key} changes the budgets, so that its finds could not be compared. "
                    "Run one search for each value of it."
                )
        values = flattened(changed.to_dict())
        ranges[key] = replace(limits, whole=any(isinstance(values.get(own), int) for own in keys_set_by(key)))
    for place in (0.0, 1.0):
        changes = _settings_at(ranges, np.full(len(ranges), place))
        try:
            changed = load_scenario(link, changes)
        except InputError:  # the ends need not go together, as long as some settings between them do
            continue
        check_labels(changed, changes)
    return ranges


def weakest_settings(
    scorer: Scorer, ranges: Mapping[str, Range], shape: str, attack: Array, rng: np.random.Generator
) -> dict[str, float]:
    """The settings at which one attack, a point of the cube, scores best."""

    def score(point: Array) -> float:
        try:
            link = load_scenario(scorer.scenario, _settings_at(ranges, point))
        except InputError:
            return _NO_LINK
        return float(scorer.on(link).quick_scores(shape, attack[None])[0])

    box = np.array([(0, 1)] * len(ranges))
    population = rng.random((_CANDIDATES_PER_KEY * (len(ranges) + 1), len(ranges)))
    search = evolve(lambda points: -np.array([score(point) for point in points.T]), box, population, _GENERATIONS, rng)
    return _settings_at(ranges, search.x)


def _settings_at(ranges: Mapping[str, Range], point: Array) -> dict[str, float]:
    """As with an attack, the outer twelfth of each coordinate stands for the end of its range."""
    places = np.clip(1.2 * point - 0.1, 0, 1).tolist()
    return {key: limits.at(place) for (key, limits), place in zip(ranges.items(), places, strict=True)}
