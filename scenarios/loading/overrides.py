"""Changes to nested settings by dotted key, as `--set` and sweeps make them."""

import math
import tomllib
from collections.abc import Iterable, Mapping
from itertools import product
from reprlib import repr as brief
from typing import Any

from snsqkd.files.errors import InputError, flag, named, suggestion
from snsqkd.files.fields import finite, number, option
from snsqkd.scenarios.drift.patterns import ARMS, PATTERNS, SOURCES, Arm
from snsqkd.scenarios.drift.sampled_functions import with_function_sampled
from snsqkd.scenarios.keys import Side
from snsqkd.scenarios.model import SECTIONS, Scenario
from snsqkd.scenarios.protocols import protocol_in

from .misnamed import keys_of
from .units import OTHER_UNIT, as_typed

_KEYS = {key for section in SECTIONS | PATTERNS for key in keys_of(section)}
_COUNTS_OF_WINDOWS: tuple[str, ...] = ("windows", "outlier_windows", "dead_time_windows", "count", "start", "every")
_COUNTS_OF_WINDOWS += ("slots", "reference_slots", "signal_slots")
_MOST_COMBINATIONS, _MOST_SHOWN = 100_000, 8
_LOSS_KEYS = ("length_km", "loss_db_per_km", "extra_loss_db")


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read KEY=VALUE texts. A value is TOML, or else plain text; `none` removes the key."""
    changes: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            example = flag("changes", "alice.length_km=200")
            raise InputError(f"{flag('changes', assignment)} is not KEY=VALUE. Write it like {example}.")
        changes.pop(key, None)  # the last assignment is also the last to be applied
        changes[key] = text if key == "name" and not text.startswith('"') else parse_value(text)
    return changes


def parse_value(text: str) -> Any:
    """TOML, or else plain text. `none` gives None."""
    if text.lower() == "none":
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        try:
            return float(text)
        except ValueError:
            return text


def changed(data: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with the changes made, in their order.

    Besides real keys there are shorthands. `both.KEY` sets a key on both sides, and `tolerance` sets every source
    there. `distance_km` and `loss_db` set the total of both arms, and keep the difference between them.
    `estimator` is `analysis.estimator`.
    """
    result = dict(data)
    for key, value in changes.items():
        for path, new in _expanded(result, key, value).items():
            result = _assigned(result, path.split("."), new, path)
    return result


def settable(key: str, value: Any) -> Any:
    """A value as a study stores it.

    A count of windows is rounded, since evenly spaced logarithms are seldom whole. A pattern's function is sampled.
    """
    if isinstance(value, Mapping):
        return {
            name: settable(f"{key}.{name}", entry) for name, entry in option(key, value, with_function_sampled).items()
        }
    if isinstance(value, list | tuple):
        return [settable(key, entry) if isinstance(entry, Mapping) else entry for entry in value]
    if callable(value):
        raise InputError(f"{key} cannot be a function here. Give whole patterns, each with its function as values.")
    is_count = key.rpartition(".")[2] in _COUNTS_OF_WINDOWS and isinstance(value, float) and math.isfinite(value)
    return float(round(value)) if is_count else value


def combinations(for_each: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """The changes for every combination of these keys' values. The last key's values change fastest."""
    example = '{"estimator": ["paper", "joint"]}'
    if not isinstance(for_each, Mapping) or not all(isinstance(key, str) for key in for_each):
        raise InputError(f"for_each is {brief(for_each)}, but it must be a dict such as {example}.")
    levels = []
    for key, values in for_each.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        levels.append([settable(key, value) for value in values] if is_list else [])
        if not levels[-1]:
            raise InputError(f"for_each has {brief(values)} for {key}, but it takes a list of values, as in {example}.")
    if (count := math.prod(map(len, levels))) > _MOST_COMBINATIONS:
        raise InputError(
            f"{named('for_each')} has {count:,} combinations, but it takes {_MOST_COMBINATIONS:,}. Give fewer values."
        )
    return [dict(zip(for_each, values, strict=True)) for values in product(*levels)]


def value_text(value: Any) -> str:
    """A setting's value as it is typed after KEY=, for a legend or a cell of a table."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}={value_text(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list | tuple):
        rest = [f"… {len(value):,} in all"] * (len(value) > _MOST_SHOWN)
        return "[" + ", ".join([*map(value_text, value[:_MOST_SHOWN]), *rest]) + "]"
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:g}" if float(f"{value:g}") == value else repr(value)
    return str(value)


def check_labels(scenario: Scenario, changes: Mapping[str, Any]) -> None:
    """Refuse changes that are to label a scenario, if a later one has undone one of them.

    A number is held against the scenario itself: setting it once more must change nothing. Any other value, such
    as a list of patterns, may be adjusted by a later key, but not replaced.
    """
    keys = list(changes)
    data = as_typed(scenario) if len(keys) > 1 else {}
    for position, key in enumerate(keys[:-1]):
        value, later = changes[key], keys[position + 1 :]
        if isinstance(value, int | float):
            try:
                holds = _same(data | changed(data, {key: value}), data)
            except InputError:
                holds = False
        else:
            replaced = [f"{path}." for other in later for path in keys_set_by(other)]
            holds = not any(f"{path}.".startswith(tuple(replaced)) for path in keys_set_by(key))
        if not holds:
            raise InputError(
                f"{key} is to be {brief(value)}, but setting {' and '.join(later)} changes it again, so that "
                "label would be wrong. Keep only one of the keys that overlap."
            )


def _same(new: Any, old: Any) -> bool:
    """Whether nested settings agree but for rounding. One number may stand for a table of them, as a tolerance does."""
    if new is old:
        return True
    if isinstance(old, Mapping):
        new = new if isinstance(new, Mapping) else dict.fromkeys(old, new)
        return new.keys() == old.keys() and all(_same(new[key], old[key]) for key in old)
    if isinstance(new, list) and isinstance(old, list):
        return len(new) == len(old) and all(map(_same, new, old))
    if isinstance(new, float) and isinstance(old, float):
        return math.isclose(new, old, rel_tol=1e-9)
    return bool(new == old)


def keys_set_by(key: str) -> list[str]:
    """The key itself, or for `both.KEY` that of each side."""
    return [f"{arm}.{key.removeprefix('both.')}" for arm in ARMS] if key.startswith("both.") else [key]


def _expanded(data: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    arms, (section, _, name) = protocol_in(data).senders, key.partition(".")
    if key == "tolerance":
        return _expanded(data, "both.tolerance", value)
    if key == "estimator":
        return {"analysis.estimator": value}
    if section == "both" and name:
        return {path: new for arm in arms for path, new in _expanded(data, f"{arm}.{name}", value).items()}
    if key == "distance_km":
        lengths = {arm: _number(data, arm, "length_km") for arm in arms}
        return {f"{arm}.length_km": part for arm, part in _split(key, value, lengths, "length_km", "km").items()}
    if key == "loss_db":
        parts = _split(key, value, {arm: _loss(data, arm) for arm in arms}, "loss_db", "dB")
        return {path: new for arm, part in parts.items() for path, new in _with_loss(data, arm, part).items()}
    if section in ARMS and name == "loss_db":
        return _with_loss(data, section, option(key, value, number(0)))
    if section == "frame" and value is not None:  # the clock follows from the new frame
        return {"clock_hz": None, key: value}
    if key in OTHER_UNIT and value is not None:
        return dict.fromkeys(OTHER_UNIT[key]) | {key: value}
    if data.get("intensities") == 3 and key.endswith(".mu_z"):
        return {key: value, key.removesuffix("z") + "2": value}
    return {key: value}


def _split(key: str, value: Any, now: Mapping[Arm, float], own_key: str, unit: str) -> dict[Arm, float]:
    """Each arm's part of a new total."""
    total = option(key, value, number(0))
    if len(now) == 1:
        return dict.fromkeys(now, total)
    gap = now["alice"] - now["bob"]
    if total < abs(gap):
        raise InputError(
            f"{key} is {total:g}, but the arms differ by {abs(gap):g} {unit} and that difference is "
            f"kept. Use at least {abs(gap):g}, or set alice.{own_key} and bob.{own_key}."
        )
    return {"alice": (total + gap) / 2, "bob": (total - gap) / 2}


def _with_loss(data: Mapping[str, Any], arm: str, loss: float) -> dict[str, float]:
    """An arm with fibre gets another length. One without, or whose extra loss is too much, another extra loss."""
    length, per_km, extra = (_number(data, arm, key) for key in _LOSS_KEYS)
    if length * per_km <= 0:
        return {f"{arm}.extra_loss_db": loss}
    return {f"{arm}.length_km": max(loss - extra, 0) / per_km, f"{arm}.extra_loss_db": min(loss, extra)}


def _loss(data: Mapping[str, Any], arm: str) -> float:
    length, per_km, extra = (_number(data, arm, key) for key in _LOSS_KEYS)
    return length * per_km + extra


def _number(data: Mapping[str, Any], arm: str, key: str) -> float:
    side, default = data.get(arm), Side.model_fields[key].default
    return float(option(f"{arm}.{key}", side.get(key, default) if isinstance(side, Mapping) else default, finite))


def _assigned(node: Any, path: list[str], value: Any, key: str) -> Any:
    if not path:
        return value
    step, rest = path[0], path[1:]
    if isinstance(node, list | tuple):
        if not (step.isdecimal() and int(step) < len(node)):
            raise InputError(
                f"cannot set {key}: that list has {len(node)} entries, numbered from 0. "
                "Name one, as in alice.drift.0.amplitude, or set the whole list."
            )
        entries = list(node)
        entries[int(step)] = _assigned(node[int(step)], rest, value, key)
        return [entry for entry in entries if entry is not None]
    if not isinstance(node, Mapping):
        raise InputError(f"cannot set {key}: {node!r} is a single value with no key {step}. Shorten the key.")
    if value is None and step not in node and step not in _KEYS:
        raise InputError(f"cannot remove {key}: {step} is not a key. {suggestion(step, node or _KEYS)}")
    child = node.get(step, [] if rest and rest[0].isdecimal() else {})
    if step == "tolerance" and rest and not isinstance(child, Mapping):
        child = dict.fromkeys(SOURCES, child)
    result = {**node, step: _assigned(child, rest, value, key)}
    return {name: entry for name, entry in result.items() if entry is not None}
