"""Scenario files, and the gallery of shipped ones."""

import json
import logging
import os
import re
import secrets
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from snsqkd.files.errors import InputError, flag, suggestion
from snsqkd.files.numpy_values import native
from snsqkd.files.outputs import PathLike, write_text
from snsqkd.files.text import NOT_UNICODE, expanded, parse_document, read_text
from snsqkd.scenarios.drift.monitored import timing_notes
from snsqkd.scenarios.drift.variables import shared_by_default
from snsqkd.scenarios.model import Scenario

from .overrides import changed
from .parsing import parse
from .trace_files import with_traces_in, with_traces_read
from .units import as_typed

ScenarioLike = Scenario | Mapping[str, Any] | PathLike
_log = logging.getLogger(__name__)


def gallery() -> dict[str, Path]:
    """The shipped scenarios, by name."""
    return {path.stem: path for path in sorted((Path(__file__).parents[1] / "shipped").glob("*.toml"))}


def load_scenario(source: ScenarioLike, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario, or make a changed copy of one. An `InputError` lists every mistake.

    Args:
        source: A TOML or JSON file, a shipped scenario's name, nested settings or another `Scenario`.
        changes: New values by dotted key, such as "alice.drift.0.amplitude", or by a shorthand: "distance_km",
            "loss_db", "tolerance" or "both.KEY". None removes a key.

    Example:
        >>> import snsqkd
        >>> snsqkd.load_scenario("long-haul", {"alice.length_km": 200}).alice.length_km
        200.0
    """
    return load_completed(source, changes, lambda _: ())


def load_completed(
    source: ScenarioLike, changes: Mapping[str, Any] | None, complete: Callable[[dict[str, Any]], Iterable[str]]
) -> Scenario:
    """As `load_scenario`. Just before the check, `complete` may replace sections, and returns any problems."""
    origin, data, guessed = "scenario", source, False
    if isinstance(source, Scenario):
        data = as_typed(source)
    elif isinstance(source, str | os.PathLike):
        origin, path = str(source), _locate(source)
        content, guessed = read_text(path)
        data = with_traces_in(parse_document(content, path, guessed=guessed), path.parent)
        if guessed and not str(data.get("name", "")).isascii():
            _log.warning(f"The name in {origin} was read as {data['name']!r}. {NOT_UNICODE}")
    if not isinstance(data, Mapping):
        raise InputError(f"the scenario is {source!r}, but it must be a path, a shipped name or a dict.")
    data, problems = with_traces_read(changed(native(data), native(changes or {})))
    if guessed and not "".join(problems).isascii():  # a garbled name of a file or a column
        problems += (NOT_UNICODE,)
    scenario = parse(data, origin, (*problems, *complete(data)))
    if not (isinstance(source, Scenario) and any(timing_notes(source))):  # a study's many copies say it once
        for note in timing_notes(scenario):
            _log.warning(note)
    for kind in ("walk", "noise"):
        if shared := shared_by_default(scenario, kind):
            _log.warning(
                f"{origin}: {' and '.join(shared)} are the same random {kind}, because a {kind}'s seed is 0 unless it "
                'is given. For independent ones, give each seed = "run" or another number. To share one, give each '
                "seed = 0."
            )
    return scenario


def save_scenario(scenario: Scenario, path: PathLike, *, force: bool = False) -> None:
    """Write a scenario as TOML, with its defaults and any trace's samples filled in.

    Args:
        scenario: From `load_scenario`, or a result's own.
        path: The file to write, which is JSON if its name ends in .json, or "-" for standard output.
        force: Replace the file if it exists.

    Example:
        >>> import snsqkd
        >>> snsqkd.save_scenario(snsqkd.load_scenario("long-haul", {"distance_km": 300}), "link.toml")
        >>> snsqkd.load_scenario("link.toml").bob.length_km
        150.0
    """
    _write(scenario.to_dict(), path, force)


def save_as_typed(scenario: Scenario, path: PathLike, *, force: bool = False) -> None:
    """The same for a scenario that its owner goes on editing: seconds, hertz and epsilon stay as they were typed."""
    _write(as_typed(scenario), path, force)


def _write(data: dict[str, Any], path: PathLike, force: bool) -> None:
    text = json.dumps(data, indent=1) + "\n" if Path(path).suffix.lower() == ".json" else tomli_w.dumps(data)
    # Reading takes these characters for line ends or for padding, so a name must hold them as escapes.
    write_text(path, re.sub("[\x85\u2028\u2029\u200b\ufeff]", lambda c: f"\\u{ord(c[0]):04x}", text), force=force)


def seeded(scenario: Scenario) -> Scenario:
    """The scenario itself when it has a seed, or else a copy with a new one."""
    if scenario.seed is not None:
        return scenario
    seed = secrets.randbits(48)
    _log.info(f"No seed was given, so one was drawn. Repeat this with {flag('seed', seed)}.")
    return scenario.model_copy(update={"seed": seed})


def _locate(source: PathLike) -> Path:
    path, shipped = expanded(source), gallery()
    if str(source) in shipped and not path.is_file():
        return shipped[str(source)]
    if not os.path.lexists(path):
        raise InputError(f"{source} is neither a file nor a shipped scenario. {suggestion(source, shipped)}")
    return path
