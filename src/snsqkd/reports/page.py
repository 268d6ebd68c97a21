"""The report: one HTML page that needs nothing but a browser."""

import base64
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import tomli_w

from snsqkd.compute.jobs import versions
from snsqkd.datasets.keys import Distillation
from snsqkd.files.errors import InputError
from snsqkd.files.outputs import PathLike, check_distinct, check_output, write_text
from snsqkd.files.text import expanded
from snsqkd.runs.records import Record
from snsqkd.runs.result import Result

from .formats import PLOT_SUFFIXES
from .key_tables import run_with_keys_view
from .kinds import KINDS
from .plots.figures import as_svg, panels_of
from .sources import saved_record, subject_of
from .views import tone_of, view_of

_LONGEST_LIST = 24


def write_page(
    source: PathLike | Record, output: PathLike, force: bool, threads: int | None, keys: PathLike | None = None
) -> Path:
    check_distinct(output, source)
    if Path(output).suffix.lower() in PLOT_SUFFIXES:
        raise InputError(f"cannot write {output}: the report is HTML. End its name in .html, and print it for a PDF.")
    target = check_output(output, force=force, text=True)
    made = saved_record(expanded(keys)) if keys else None
    given, timeline, provenance = subject_of(source, threads, progress=True, scenario=made.scenario if made else None)
    if keys and not (isinstance(made, Distillation) and isinstance(given, Result) and made.is_of(given)):
        raise InputError(f"{keys} does not hold keys of this run. Give the folder that 'distill' made of it.")
    shown = made or given
    record = shown.result if isinstance(shown, Distillation) else shown
    if KINDS[record.kind].panels is None:
        raise InputError(f"a {type(record).__name__} has no report. Give the result of run, validate, stress or sweep.")
    view = run_with_keys_view(shown) if isinstance(shown, Distillation) else view_of(shown)
    template = jinja2.Environment(autoescape=True).from_string(
        files(__package__).joinpath("page.html").read_text("utf-8")
    )
    plots = panels_of(record, timeline, y=("key_rate", "margins"))
    page = template.render(
        name=record.scenario.name or provenance.get("file", "snsqkd report"),
        verdict=view.verdict,
        lead=[*view.lead, *(note for table in view.tables if not table.rows for note in table.notes)],
        statement=view.statement,
        tables=[table for table in view.tables if table.rows],
        tone=tone_of,
        figures=[(plot, base64.b64encode(as_svg(plot)).decode()) for plot in plots],
        scenario=tomli_w.dumps(_abridged(record.scenario.to_dict())),
        provenance={**provenance, "report made by": f"snsqkd {versions()['snsqkd']}"},
    )
    write_text(target, page, force=force)
    return target


def _abridged(value: Any) -> Any:
    """Settings with a trace's samples left out."""
    if isinstance(value, dict):
        return {key: _abridged(entry) for key, entry in value.items()}
    if isinstance(value, list):
        is_long = len(value) > _LONGEST_LIST and not isinstance(value[0], dict)
        return f"({len(value):,} numbers)" if is_long else [_abridged(entry) for entry in value]
    return value
