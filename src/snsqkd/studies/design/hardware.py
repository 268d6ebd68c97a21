"""A link that is given by its hardware alone."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

from snsqkd.files.errors import named
from snsqkd.files.limits import MAX_INTENSITY
from snsqkd.scenarios.drift.patterns import ARMS
from snsqkd.scenarios.loading.files import ScenarioLike, load_completed
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import protocol_in

from .search_space import KEYS, SLICE, held_keys

_log = logging.getLogger(__name__)
_IDEAL = {
    "charlie.misalignment": "charlie.misalignment is 0",
    "charlie.dark_count": "charlie.dark_count is 0",
    "charlie.efficiency": "charlie.efficiency is 1",
}


def load_hardware(source: ScenarioLike, changes: Mapping[str, Any] | None, fixed: Iterable[str]) -> Scenario:
    """Like `load_scenario`, but the settings that the optimiser will choose may be missing. They get stand-ins."""
    return load_completed(source, changes, lambda data: _add_stand_ins(data, fixed))


def _add_stand_ins(data: dict[str, Any], fixed: Iterable[str]) -> list[str]:
    if not protocol_in(data).twin_field:
        return []
    three = data.get("intensities") == 3
    held, sections = (
        held_keys(fixed, three),
        {"analysis": data.get("analysis", {})} | {arm: data.get(arm) for arm in ARMS},
    )
    given = {f"{name}.{key}" for name, keys in sections.items() if isinstance(keys, Mapping) for key in keys}
    problems = [
        f"{key} is held by {named('fixed')}, but it has no value. Give it one, or leave it free."
        for key in KEYS
        if key in held - given and not (three and key.endswith("mu_2"))
    ]
    for name, keys in sections.items():
        if isinstance(keys, Mapping):
            data[name] = _completed(keys, three) if name in ARMS else {SLICE.partition(".")[2]: 0.2, **keys}
            if three and name in ARMS and f"{name}.mu_2" not in held & given:  # a link with four may be tried so
                del data[name]["mu_2"]
    return problems


def _completed(side: Mapping[str, Any], three_intensities: bool) -> dict[str, Any]:
    """A side with stand-ins that fit whatever settings it has."""
    known = {key: float(value) for key, value in side.items() if isinstance(value, int | float) and 0 <= value <= 10}
    strong = known.get("mu_z" if three_intensities else "mu_2", min(max(0.5, 2 * known.get("mu_1", 0)), MAX_INTENSITY))
    p_2 = known.get("p_2", min(0.05, max(1 - known.get("p_1", 0), 0) / 2))
    stand_ins = {"mu_1": strong / 10, "mu_2": strong, "mu_z": strong, "p_z": 0.8, "p_send": 0.25}
    return stand_ins | {"p_1": 0.9 * max(1 - p_2, 0), "p_2": p_2} | dict(side)


def left_ideal(scenario: Scenario) -> list[str]:
    """The keys of Charlie's that have their flawless default."""
    charlie = scenario.charlie
    flaws = (charlie.misalignment or charlie.phase_jitter_rad, any(charlie.dark_counts), min(charlie.efficiencies) < 1)
    return [key for key, flaw in zip(_IDEAL, flaws, strict=True) if not flaw]


def ideal_warning(keys: Iterable[str]) -> str:
    facts = ", and ".join(_IDEAL[key] for key in keys)
    return f"{facts}. No real link is that good, so this key is too high. Give your own values."


def warn_of_ideal(keys: list[str]) -> None:
    if keys:
        _log.warning(ideal_warning(keys), extra={"in_result": True})
