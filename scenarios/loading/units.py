"""Keys that may be typed in place of others.

With `clock_hz`, seconds stand for windows, and counts per second for the dark count. One security parameter
stands for the four probabilities that make it up.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from snsqkd.files.fields import fraction, number
from snsqkd.files.limits import MAX_WINDOWS
from snsqkd.scenarios.coverage import COVERAGE
from snsqkd.scenarios.keys import Frame, LabUnits, check_clock, for_each_detector
from snsqkd.scenarios.model import Scenario

_EPSILON_SHARE = 0.01  # for each of eps_cor, eps_PA and eps_hat, which cost far less key than the estimates do


class Unit(NamedTuple):
    """A key that stands for others of its section. `convert` gives their values, from its own and all the settings."""

    section: str
    name: str
    replaces: tuple[str, ...]
    convert: Callable[[Any, Mapping[str, Any]], tuple[Any, ...]]
    meaning: str

    def dotted(self, name: str) -> str:
        return f"{self.section}.{name}" if self.section else name


def _windows(duration: Any, data: Mapping[str, Any]) -> tuple[int]:
    clock = _clock(data)
    windows = number(0, above=True)(duration) * clock
    if not 0.5 < windows <= MAX_WINDOWS:
        raise ValueError(
            f"is {duration:g}, which at {clock:g} Hz is {windows:.4g} windows, but a run has 1 to {MAX_WINDOWS:.4g}. "
            "Give the duration in seconds, and clock_hz in Hz."
        )
    return (round(windows),)


def _dark_count(rates: Any, data: Mapping[str, Any]) -> tuple[Any]:
    clock = _clock(data)
    check = number(0, clock, below=True, hint=lambda _: " It is in counts per second, and must stay below clock_hz.")
    return (for_each_detector(lambda rate: check(rate) / clock)(rates),)


def _dead_time(seconds: Any, data: Mapping[str, Any]) -> tuple[Any]:
    """The windows that pass in that time. Within a frame they follow each other at the rate of the slots."""
    clock, check = _clock(data), number(0, 1, hint=lambda _: " It is in seconds: 50 ns is 50e-9.")
    frame = Frame(slot_hz=clock, slots=1, signal_slots=1)
    with suppress(ValueError):  # a frame's own mistakes get their own message
        frame = Frame.model_validate(data.get("frame"))

    def windows(time: Any) -> int:
        frames, slots = divmod(round(check(time) * frame.slot_hz), frame.slots)
        return frames * frame.signal_slots + min(slots, frame.signal_slots)

    return (for_each_detector(windows)(seconds),)


def _risks(value: Any, data: Mapping[str, Any]) -> tuple[float, ...]:
    """xi, eps_cor, eps_PA and eps_hat, so that 2 sqrt(P) + eps_PA + 2 eps_hat + eps_cor is at most this epsilon."""
    epsilon, analysis = number(1e-100, 1, below=True)(value), data["analysis"]
    budget = (epsilon * (1 - 4 * _EPSILON_SHARE) / 2) ** 2 * (1 - 1e-12)  # P, a little less so that no rounding tips it
    outliers = 0.0
    with suppress(ValueError):  # a wrong value gets its own message
        outliers = fraction(analysis.get("outlier_failure_probability", 0))
    if outliers >= budget:
        raise ValueError(
            f"is {epsilon:g}, which lets all estimates together fail with a probability of {budget:.3g}, but "
            f"analysis.outlier_failure_probability alone is {outliers:g}. Lower that, or raise epsilon."
        )
    coverage = next((own for name, own in COVERAGE.items() if name == analysis.get("estimator")), COVERAGE["paper"])
    return (budget - outliers) / coverage.estimates, *[_EPSILON_SHARE * epsilon] * 3


UNITS = (
    Unit("", "duration_s", ("windows",), _windows, "With clock_hz, in place of `windows`."),
    Unit("charlie", "dark_count_hz", ("dark_count",), _dark_count, "With clock_hz, in place of dark_count."),
    Unit("charlie", "dead_time_s", ("dead_time_windows",), _dead_time, "With a clock, in place of dead_time_windows."),
    Unit(
        "analysis",
        "epsilon",
        ("failure_probability", "epsilon_cor", "epsilon_pa", "epsilon_hat"),
        _risks,
        "The key's security parameter, in place of failure_probability and the three other epsilons.",
    ),
)
# By dotted key, the keys that say the same in the other way.
OTHER_UNIT = {unit.dotted(unit.name): list(map(unit.dotted, unit.replaces)) for unit in UNITS}
OTHER_UNIT |= {unit.dotted(key): [unit.dotted(unit.name)] for unit in UNITS for key in unit.replaces}


def convert(data: dict[str, Any]) -> tuple[LabUnits, dict[str, str]]:
    """Put settings into the model's units, in place. Gives what was typed, and the problem with each key left unset."""
    typed, problems = {}, {}
    for unit in UNITS:
        keys = data.get(unit.section) if unit.section else data
        if not isinstance(keys, dict) or (value := keys.pop(unit.name, None)) is None:
            continue
        try:
            if twice := [key for key in unit.replaces if key in keys]:
                raise ValueError(f"and {unit.dotted(twice[0])} are both given, but they say the same. Keep one.")
            keys.update(zip(unit.replaces, unit.convert(value, data), strict=True))
            typed[unit.name] = value
        except ValueError as error:
            problems[unit.dotted(unit.replaces[0])] = f"{unit.dotted(unit.name)} {error}"
    return LabUnits(typed), problems


def as_typed(scenario: Scenario) -> dict[str, Any]:
    """A scenario's settings in the units in which they were typed, so that a new clock keeps the duration."""
    data = scenario.to_dict()
    for unit in UNITS:
        keys, value = data.get(unit.section, data), scenario._lab_units.values.get(unit.name)
        with suppress(ValueError):  # pydantic's own copies can change a key and leave the typed value behind
            now = tuple(getattr(getattr(scenario, unit.section, scenario), key) for key in unit.replaces)
            if value is not None and unit.convert(value, data) == now:
                for key in unit.replaces:
                    del keys[key]
                keys[unit.name] = value
    return data


def _clock(data: Mapping[str, Any]) -> float:
    if data.get("clock_hz") is None and "frame" in data:
        raise ValueError("cannot be converted with this [frame]. Correct that first.")
    if data.get("clock_hz") is None:
        raise ValueError("needs clock_hz, the windows in a second. Add it at the top, as in clock_hz = 1.25e9.")
    try:
        return check_clock(data["clock_hz"])
    except ValueError:
        raise ValueError("cannot be converted with this clock_hz. Correct that first.") from None
