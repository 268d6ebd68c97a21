"""The report: one HTML page that needs nothing but a browser."""

import base64
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import tomli_w
from pydantic import TypeAdapter, ValidationError

from snsqkd.compute.pool import open_pool, versions
from snsqkd.datasets.keys import SUMMARY, Distillation
from snsqkd.events.reader import EventReader, is_event_file
from snsqkd.files.errors import InputError, worded
from snsqkd.files.outputs import PathLike, check_distinct, check_output, write_text
from snsqkd.files.text import expanded, parse_document, read_text
from snsqkd.runs.records import Record
from snsqkd.runs.result import Result
from snsqkd.runs.running import analyze_file
from snsqkd.runs.timeline import Timeline
from snsqkd.scenarios.parsing import parse
from snsqkd.studies.design.optimizing import Optimum
from snsqkd.studies.design.sweeping import Sweep
from snsqkd.studies.stress.findings import Stress
from snsqkd.studies.validation.result import Validation

from .formats import PLOT_SUFFIXES
from .key_tables import run_with_keys_view
from .plots.figures import as_svg
from .plots.run_plots import result_plots
from .plots.study_plots import study_plots
from .views import tone_of, view_of

Reportable = Result | Sweep | Validation | Stress
_KINDS: dict[str, Any] = {kind.kind: kind for kind in (Result, Optimum, Sweep, Validation, Stress, Distillation)}
_LONGEST_LIST = 24


def write_page(
    source: PathLike | Record, output: PathLike, force: bool, threads: int | None, keys: PathLike | None = None
) -> Path:
    check_distinct(output, source)
    if Path(output).suffix.lower() in PLOT_SUFFIXES:
        raise InputError(f"cannot write {output}: the report is HTML. End its name in .html, and print it for a PDF.")
    target, timeline, provenance = check_output(output, force=force, text=True), None, {}
    record: object = source
    if not isinstance(source, Record):
        path = _file_of(expanded(source))
        if is_event_file(path):
            with EventReader(path) as events, open_pool(threads, progress=True) as pool:
                timeline = Timeline(events.scenario)
                record = analyze_file(path, pool, watch=timeline.add)
                provenance = {"file": path.name, "events": f"{len(events):,}", **events.provenance}
        else:
            record = _saved(path)
    made = record if keys is None else _keys_of(record, Path(keys))
    record = made.result if isinstance(made, Distillation) else record
    if not isinstance(record, Reportable):
        raise InputError(f"a {type(record).__name__} has no report. Give the result of run, validate, stress or sweep.")
    view = run_with_keys_view(made) if isinstance(made, Distillation) else view_of(record)
    plots = result_plots(record, timeline) if isinstance(record, Result) else study_plots(record)
    template = jinja2.Environment(autoescape=True).from_string(
        files(__package__).joinpath("page.html").read_text("utf-8")
    )
    page = template.render(
        name=record.scenario.name or provenance.get("file", "snsqkd report"),
        verdict=view.verdict,
        lead=view.lead,
        tables=[table for table in view.tables if table.rows],
        tone=tone_of,
        figures=[(plot, base64.b64encode(as_svg(plot, alone=len(plots) == 1)).decode()) for plot in plots],
        scenario=tomli_w.dumps(_abridged(record.scenario.to_dict())),
        provenance=provenance | {"report made by": f"snsqkd {versions()['snsqkd']}"},
    )
    write_text(target, page, force=force)
    return target


def _file_of(path: Path) -> Path:
    """A folder stands for the result that is saved in it."""
    return path / (SUMMARY if (path / SUMMARY).exists() else "stress.json") if path.is_dir() else path


def _keys_of(record: object, folder: Path) -> Distillation:
    made = _saved(folder / SUMMARY if folder.is_dir() else folder)
    if not (isinstance(made, Distillation) and isinstance(record, Result) and made.is_of(record)):
        raise InputError(f"{folder} does not hold keys of this run. Give the folder that 'distill' made of it.")
    return made


def _saved(path: Path) -> Any:
    remedy = "Give an event file, or what run, validate, stress or sweep " + worded(
        python="returns.", shell="prints with --json."
    )
    content = read_text(path).content
    data = parse_document(content, path) if content.lstrip().startswith("{") else {}
    if str(data.get("kind")) not in _KINDS or not isinstance(data.get("scenario"), dict):
        raise InputError(f"{path} is not a saved result. {remedy}")
    try:
        parsed: dict[str, Any] = {"scenario": parse(data["scenario"], path)}
        if isinstance(data.get("result"), dict) and data["kind"] == Distillation.kind:
            parsed["result"] = data["result"] | parsed
        return TypeAdapter(_KINDS[data["kind"]]).validate_python(data | parsed)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path} is not as it was saved: {place}: {error.errors()[0]['msg']}. {remedy}") from None


def _abridged(value: Any) -> Any:
    """Settings with a trace's samples left out."""
    if isinstance(value, dict):
        return {key: _abridged(entry) for key, entry in value.items()}
    if isinstance(value, list):
        is_long = len(value) > _LONGEST_LIST and not isinstance(value[0], dict)
        return f"({len(value):,} numbers)" if is_long else [_abridged(entry) for entry in value]
    return value
