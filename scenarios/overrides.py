"""Changes to nested settings by dotted key, as `--set` and sweeps make them."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from snsqkd.files.errors import InputError, suggestion
from snsqkd.files.fields import finite, number, option

from .model import SECTIONS
from .patterns import PATTERNS, SOURCES
from .protocols import protocol_in

_KEYS = {key for model in (SECTIONS | PATTERNS).values() for key in model.model_fields}


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read KEY=VALUE texts. A value is TOML, or else plain text; `none` removes the key."""
    changes: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise InputError(f"--set {assignment} is not KEY=VALUE. Write it like --set alice.length_km=200.")
        changes.pop(key, None)  # the last assignment is also the last to be applied
        changes[key] = text if key == "name" and not text.startswith('"') else _value(text)
    return changes


def _value(text: str) -> Any:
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
    """A copy with the changes made.

    Besides real keys there are two shorthands. `tolerance` sets every source on both sides, and
    `distance_km` sets the total length while it keeps the difference between the arms.
    """
    result = dict(data)
    for key, value in changes.items():
        for path, new in _expanded(result, key, value).items():
            result = _assigned(result, path.split("."), new, path)
    return result


def _expanded(data: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    arms = protocol_in(data).senders
    if key == "tolerance":
        return {f"{arm}.tolerance": value for arm in arms}
    if key == "distance_km":
        total = option(key, value, number(0))
        if len(arms) == 1:
            return {"alice.length_km": total}
        gap = _length(data, "alice") - _length(data, "bob")
        if total < abs(gap):
            raise InputError(
                f"distance_km is {total:g}, but the arms differ by {abs(gap):g} km and that difference is "
                f"kept. Use at least {abs(gap):g}, or set alice.length_km and bob.length_km."
            )
        return {"alice.length_km": (total + gap) / 2, "bob.length_km": (total - gap) / 2}
    if data.get("intensities") == 3 and key.endswith(".mu_z"):
        return {key: value, key.removesuffix("z") + "2": value}
    return {key: value}


def _length(data: Mapping[str, Any], arm: str) -> float:
    side = data.get(arm)
    return float(option(f"{arm}.length_km", side.get("length_km", 0) if isinstance(side, dict) else 0, finite))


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
