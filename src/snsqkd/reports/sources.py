"""What a page or a plot can be made of: a result, an event file, a folder of logs, or a result saved as JSON."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from snsqkd.analysis.counts import CLASSES
from snsqkd.analysis.methods import METHODS
from snsqkd.compute.pool import open_pool
from snsqkd.events.reader import EventReader, is_event_file
from snsqkd.files.errors import InputError, worded
from snsqkd.files.outputs import PathLike
from snsqkd.files.text import expanded, parse_document, read_text
from snsqkd.runs.records import Record, flattened, plain
from snsqkd.runs.result import Result
from snsqkd.runs.running import analyze_file
from snsqkd.runs.timeline import Timeline
from snsqkd.scenarios.coverage import coverage_of
from snsqkd.scenarios.loading.parsing import parse
from snsqkd.scenarios.model import Scenario

from .kinds import KINDS, load

_SAVED_IN_FOLDERS = ("summary.json", "stress.json", "attack.json", "audit.json", "manifest.json")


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
        from snsqkd.lab.logs.blocks import watched_logs

        with open_pool(threads, progress=progress) as pool:
            return Subject(*watched_logs(path, pool, scenario))
    if not is_event_file(path):
        return Subject(saved_record(path))
    with EventReader(path) as events, open_pool(threads, progress=progress) as pool:
        timeline = Timeline(events.scenario)
        provenance = {"file": path.name, "events": f"{len(events):,}", **events.provenance}
        return Subject(analyze_file(path, pool, watch=timeline.add), timeline, provenance)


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
