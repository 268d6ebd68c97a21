"""A lab's units. With `clock_hz`, a duration stands for the windows, and counts per second for the dark count."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from snsqkd.files.fields import number
from snsqkd.files.limits import MAX_WINDOWS

from .model import LabUnits, Scenario, check_clock, for_each_detector


class Unit(NamedTuple):
    """A key that may be typed in place of another one of its section. `convert` takes its value and the clock."""

    section: str
    name: str
    replaces: str
    convert: Callable[[Any, float], Any]

    def dotted(self, name: str) -> str:
        return f"{self.section}.{name}" if self.section else name


def _windows(duration: Any, clock: float) -> int:
    windows = number(0, above=True)(duration) * clock
    if not 0.5 < windows <= MAX_WINDOWS:
        raise ValueError(
            f"is {duration:g}, which at {clock:g} Hz is {windows:.4g} windows, but a run has 1 to {MAX_WINDOWS:.4g}. "
            "Give the duration in seconds, and clock_hz in Hz."
        )
    return round(windows)


def _dark_count(rates: Any, clock: float) -> Any:
    check = number(0, clock, below=True, hint=lambda _: " It is in counts per second, and must stay below clock_hz.")
    return for_each_detector(lambda rate: check(rate) / clock)(rates)


UNITS = (Unit("", "duration_s", "windows", _windows), Unit("charlie", "dark_count_hz", "dark_count", _dark_count))
# By dotted key, the other way to give the same quantity.
OTHER_UNIT = {u.dotted(a): u.dotted(b) for u in UNITS for a, b in ((u.name, u.replaces), (u.replaces, u.name))}


def converted(data: Mapping[str, Any]) -> tuple[dict[str, Any], LabUnits, dict[str, str]]:
    """Settings in the model's units, what was typed in a lab's, and the problem with each key that is left unset."""
    result, typed, problems = dict(data), {}, {}
    for unit in UNITS:
        if (keys := _own_keys(result, unit)) is None or (value := keys.pop(unit.name, None)) is None:
            continue
        try:
            if unit.replaces in keys:
                raise ValueError(f"and {unit.dotted(unit.replaces)} are both given, but they say the same. Keep one.")
            keys[unit.replaces], typed[unit.name] = unit.convert(value, _clock(data)), value
        except ValueError as error:
            problems[unit.dotted(unit.replaces)] = f"{unit.dotted(unit.name)} {error}"
    return result, LabUnits(typed), problems


def as_typed(scenario: Scenario) -> dict[str, Any]:
    """A scenario's settings in the units in which they were typed, so that a new clock keeps the duration."""
    data = scenario.to_dict()
    for unit in UNITS:
        keys, value = _own_keys(data, unit), scenario._lab_units.values.get(unit.name)
        with suppress(ValueError):  # pydantic's own copies can change a key and leave the typed value behind
            now = getattr(getattr(scenario, unit.section, scenario), unit.replaces)
            if keys is not None and value is not None and unit.convert(value, _clock(data)) == now:
                del keys[unit.replaces]
                keys[unit.name] = value
    return data


def _own_keys(data: dict[str, Any], unit: Unit) -> dict[str, Any] | None:
    """The unit's section, as a copy that has taken the original's place."""
    if not unit.section:
        return data
    if not isinstance(data.get(unit.section), Mapping):
        return None
    data[unit.section] = keys = dict(data[unit.section])
    return keys


def _clock(data: Mapping[str, Any]) -> float:
    if data.get("clock_hz") is None:
        raise ValueError("needs clock_hz, the windows in a second. Add it at the top, as in clock_hz = 1.25e9.")
    try:
        return check_clock(data["clock_hz"])
    except ValueError:
        raise ValueError("cannot be converted with this clock_hz. Correct that first.") from None
