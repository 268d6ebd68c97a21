"""A result as a notebook shows it: in one line, or as HTML."""

from collections.abc import Sequence
from html import escape

from snsqkd.files.errors import printable
from snsqkd.runs.records import Record

from .views import Table, headline, tone_of, view_of

_STYLES = {"bad": ' style="color: #b03000; font-weight: bold"', "doubt": ' style="color: #8a5a00"'}


def as_line(record: Record) -> str:
    """What it is, and its verdict."""
    name, view = f" {record.scenario.name!r}" if record.scenario.name else "", view_of(record)
    text = " ".join(filter(None, [headline(record, view), view.gist]))
    return printable(f"<{type(record).__name__}{name}{view.extent}: {text}>")


def as_html(record: Record) -> str:
    return "".join(map(_table, view_of(record).in_order()))


def _element(tag: str, text: str) -> str:
    return f"<{tag}{_STYLES.get(tone_of(text), '')}>{escape(text)}</{tag}>"


def _row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(_element(tag, cell) for cell in cells)}</tr>"


def _table(table: Table) -> str:
    body = _row("th", table.header) + "".join(_row("td", row) for row in table.rows)
    notes = "".join(_element("p", note) for note in table.notes)
    return _element("h4", table.title) * bool(table.title) + (f"<table>{body}</table>" if table.rows else "") + notes
