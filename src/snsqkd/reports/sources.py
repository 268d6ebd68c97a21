"""What a page or a plot can be made of: a result, an event file, a folder of logs, or a result saved as JSON."""

import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from snsqkd.analysis.counts import CLASSES
from snsqkd.analysis.methods import METHODS
from snsqkd.compute.pool import Pool, open_pool
from snsqkd.events.reader import EventReader, is_event_file
from snsqkd.files.errors import InputError, worded
from snsqkd.files.outputs import PathLike
from snsqkd.files.text import expanded, parse_document, read_text
from snsqkd.runs.conditions import is_measured
from snsqkd.runs.pipeline import Recording
from snsqkd.runs.records import Record, flattened, plain
from snsqkd.runs.result import Result
from snsqkd.runs.running import StoredRun
from snsqkd.runs.timeline import Timeline
from snsqkd.scenarios.assumptions import broken_assumptions
from snsqkd.scenarios.coverage import coverage_of
from snsqkd.scenarios.drift.outliers import outlier_windows
from snsqkd.scenarios.loading.files import ScenarioLike, load_scenario
from snsqkd.scenarios.loading.parsing import parse
from snsqkd.scenarios.model import Scenario

from .kinds import KINDS, load
from .views import headline, with_caveats

_SAVED_IN_FOLDERS = ("summary.json", "stress.json", "attack.json", "audit.json", "manifest.json")
_MADE_BY = {
    "result": "run, rate or analyze",
    "sweep": "sweep",
    "validation": "validate",
    "validation_grid": "validate with for_each",
    "stress": "stress",
}


class Subject(NamedTuple):
    """Only an event file or a folder of logs has a timeline, and only the first a provenance."""

    record: Record
    timeline: Timeline | None = None
    provenance: Mapping[str, Any] = {}


def subject_of(
    source: PathLike | Record, threads: int | None = None, *, progress: bool = False, scenario: Scenario | None = None
) -> Subject:
    """Logs are read under this `scenario`, in place of their own."""
    if isinstance(source, Record):
        return Subject(source)
    path = expanded(source)
    if path.is_dir() and any(file.name.partition(".")[0].lower() == "charlie_log" for file in path.iterdir()):
        from snsqkd.lab.logs.blocks import open_logs

        with open_pool(threads, progress=progress) as pool, open_logs(path, pool, scenario) as logs:
            return Subject(*_watched(logs, pool))
    if not is_event_file(path):
        return Subject(saved_record(path))
    with EventReader(path) as events, open_pool(threads, progress=progress) as pool:
        provenance = {"file": path.name, "events": f"{len(events):,}", **events.provenance}
        return Subject(*_watched(StoredRun(events), pool), provenance)


def _watched(recording: Recording, pool: Pool) -> tuple[Result, Timeline]:
    timeline = Timeline(recording.scenario)
    return recording.analyzed(pool, lambda block: timeline.add(block, recording.first_window)), timeline


def saved_record(path: Path) -> Record:
    """A folder stands for the result that `distill`, `export` or a search saved in it."""
    if path.is_dir():
        path = next((path / name for name in _SAVED_IN_FOLDERS if (path / name).exists()), path)
    made = worded(python="returns", shell="prints with --json")
    remedy = f"Give an event file, or what run, validate, stress or sweep {made}."
    content = "" if path.is_dir() or is_event_file(path) else read_text(path).content
    data = parse_document(content, path) if content.lstrip().startswith("{") else {}
    if str(data.get("kind")) not in KINDS:
        raise InputError(f"{path} is not a saved result. {remedy}")
    checked = _with_scenarios(data, path, data.get("method"))
    try:
        record: Record = TypeAdapter(load(KINDS[data["kind"]].record)).validate_python(checked)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path} is not as it was saved: {place}: {error.errors()[0]['msg']}. {remedy}") from None
    result = getattr(record, "result", record)
    if isinstance(result, Result) and (lacking := _lacking(result)):
        raise InputError(f"{path} is not as it was saved: it lacks {', '.join(lacking)}. {remedy}")
    return record


def _lacking(result: Result) -> list[str]:
    """The entries that a result's types allow to be missing, but that this one needs."""
    counts, wanted = result.counts, [f"counts.{group}.{name}" for group in ("sent", "heralded") for name in CLASSES]
    if (counts.aopp_pairs, counts.aopp_bits, counts.aopp_errors) != (None, None, None):
        wanted += ["counts.aopp_pairs", "counts.aopp_bits", "counts.aopp_errors"]
        wanted += ["counts.odd_pairs"] * coverage_of(result.scenario.analysis).needs_odd_pairs
    if result.scenario.analysis.vacuum_after_correction:
        wanted += ["counts.vacuum_sent", "counts.vacuum_heralded"]
    if result.greatest_tolerance is not None:
        wanted += [f"greatest_tolerance.{name}" for name in METHODS if name not in result.greatest_tolerance]
    return [name for name in wanted if name not in flattened(plain(counts), "counts.")]


def _with_scenarios(value: Any, origin: Path, method: object) -> Any:
    """Saved data, with every scenario in it checked as a scenario file is.

    Earlier releases saved the `method` of an optimum or a key beside its scenario, and not in it.
    """
    if isinstance(value, list):
        return [_with_scenarios(entry, origin, method) for entry in value]
    if not isinstance(value, dict):
        return value
    checked = {key: _with_scenarios(entry, origin, method) for key, entry in value.items() if key != "scenario"}
    if isinstance(scenario := value.get("scenario"), dict):
        if method and isinstance(scenario.get("analysis"), dict):
            scenario["analysis"].setdefault("method", method)
        checked["scenario"] = parse(scenario, origin)
    return value | checked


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
        raise InputError(f"this plot cannot draw a {type(record).__name__}. Give it the result of {_MADE_BY[kind]}.")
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
        if is_measured(result):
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
