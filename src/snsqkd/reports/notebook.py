"""A result as a notebook shows it: in one line, or as HTML."""

from collections.abc import Sequence
from html import escape
from typing import Any

from snsqkd.files.errors import printable
from snsqkd.runs.records import Record
from snsqkd.runs.result import Result

from .run_tables import key_sentence
from .views import Table, headline, tone_of, view_of

_STYLES = {"bad": ' style="color: #b03000; font-weight: bold"', "doubt": ' style="color: #8a5a00"'}


def as_line(record: Record) -> str:
    """What it is, and its verdict."""
    name = f" {record.scenario.name!r}" if record.scenario.name else ""
    key = f" {key_sentence(record)}" if isinstance(record, Result) else ""
    return printable(f"<{type(record).__name__}{name}{_size(record)}: {headline(record)}{key}>")


def _size(study: Any) -> str:
    if study.kind == "sweep":
        return f" over {study.over}, {len(study.curves)} x {len(study.curves[0].points)} points"
    return f" of {study.trials:,} trials" if study.kind == "validation" else ""


def as_html(record: Record) -> str:
    return "".join(map(_table, view_of(record).tables))


def _element(tag: str, text: str) -> str:
    return f"<{tag}{_STYLES.get(tone_of(text), '')}>{escape(text)}</{tag}>"


def _row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(_element(tag, cell) for cell in cells)}</tr>"


def _table(table: Table) -> str:
    body = _row("th", table.header) + "".join(_row("td", row) for row in table.rows)
    notes = "".join(_element("p", note) for note in table.notes)
    return _element("h4", table.title) + (f"<table>{body}</table>" if table.rows else "") + notes
