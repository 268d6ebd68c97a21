"""The sources that the public plots take, checked, with the verdict that goes above each."""

import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from snsqkd.events.reader import is_event_file
from snsqkd.files.errors import InputError
from snsqkd.files.outputs import PathLike
from snsqkd.files.text import expanded
from snsqkd.reports.kinds import KINDS, load
from snsqkd.reports.sources import Subject, subject_of
from snsqkd.reports.views import headline, with_caveats
from snsqkd.runs.records import Record
from snsqkd.runs.result import Result
from snsqkd.runs.timeline import Timeline
from snsqkd.scenarios.assumptions import broken_assumptions
from snsqkd.scenarios.drift.outliers import outlier_windows
from snsqkd.scenarios.loading.files import ScenarioLike, load_scenario
from snsqkd.scenarios.model import Scenario

from .panels import MEASURED


def opened(source: PathLike | Record) -> Subject:
    """An event file is read once for all its plots, for as long as it stays the same."""
    if isinstance(source, str | os.PathLike) and (path := expanded(source)).is_file() and is_event_file(path):
        state = path.stat()
        return _read(path.resolve(), state.st_ino, state.st_mtime_ns, state.st_size)
    if not isinstance(source, str | os.PathLike | Record):
        raise InputError(f"a {type(source).__name__} cannot be drawn. Give a result, its JSON file, or an event file.")
    record, timeline, _ = subject_of(source)
    return Subject(getattr(record, "result", record), timeline)  # keys are drawn as the run that they came from


@lru_cache(maxsize=4)
def _read(path: Path, *state: int) -> Subject:
    return subject_of(path)


def record_of(source: PathLike | Record, kind: str) -> tuple[Any, str]:
    """A record of this kind, and its verdict."""
    record = opened(source).record
    if not isinstance(record, load(KINDS[kind].record)):
        raise InputError(
            f"this plot cannot draw a {type(record).__name__}. Give it the result of {KINDS[kind].made_by}."
        )
    return record, headline(record)


def events_of(source: PathLike) -> tuple[Timeline, Result, str]:
    record, timeline, _ = opened(source)
    if timeline is None or not isinstance(record, Result):
        raise InputError(
            "this plot needs a run's events. Give the event file from run(..., output=), or a folder of logs."
        )
    return timeline, record, headline(record)


def drifting(source: ScenarioLike | Record, changes: Mapping[str, Any] | None) -> tuple[Scenario, str]:
    """A scenario whose drift is known. One that was not run has no verdict, but it may break assumptions."""
    if isinstance(source, Record) or (isinstance(source, str | os.PathLike) and _holds_result(expanded(source))):
        if changes:
            raise InputError("changes apply to a scenario, but this is a result. Give its scenario instead.")
        result, verdict = record_of(source, "result")
        if result.engine in MEASURED:
            raise InputError("the drift behind a lab's data is not known. Give a scenario, to draw its patterns.")
        return result.scenario, verdict
    scenario = load_scenario(source, changes)
    broken = broken_assumptions(scenario, outlier_windows(scenario))
    return scenario, with_caveats("" if broken else "The proof's assumptions are met.", list(broken))


def _holds_result(path: Path) -> bool:
    """Of JSON files, a saved result has a scenario inside it, and a scenario has not."""
    if path.suffix.lower() == ".json" and path.is_file():
        return b'"scenario":' in path.read_bytes()
    return is_event_file(path)
