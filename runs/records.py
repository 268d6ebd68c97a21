"""What all results share: a JSON form, and tables for the terminal, a notebook or a page."""

import dataclasses
import html
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from snsqkd.files.outputs import PathLike, write_text
from snsqkd.scenarios.model import Scenario


class Table(NamedTuple):
    """Text in rows and columns, with remarks below. A table may be remarks alone."""

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()


class Record:
    """A result."""

    def to_dict(self) -> dict[str, Any]:
        """The same object that `--json` prints."""
        return dict(plain(self))

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write it as JSON."""
        write_text(path, json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n", force=force)

    def _tables(self) -> list[Table]:
        raise NotImplementedError

    def _lead(self) -> list[str]:
        """The sentences that follow the verdict in a report."""
        return [note for table in self._tables() if not table.rows for note in table.notes]

    def _repr_html_(self) -> str:
        return "".join(map(_as_html, self._tables()))


def _as_html(table: Table) -> str:
    def cells(tag: str, row: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

    body = cells("th", table.header) + "".join(cells("td", row) for row in table.rows)
    notes = "".join(f"<p>{html.escape(note)}</p>" for note in table.notes)
    return f"<h4>{html.escape(table.title)}</h4>{f'<table>{body}</table>' if table.rows else ''}{notes}"


def plain(value: Any) -> Any:
    """Plain Python values. NaN and infinity become None, and an array of one trial becomes its entry."""
    if isinstance(value, Scenario):
        return value.to_dict()
    if dataclasses.is_dataclass(value):
        fields = {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {name: v for name, v in fields.items() if v is not None or not name.startswith("vacuum_")}
    if isinstance(value, Mapping):
        return {name: plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def flattened(value: Any, prefix: str = "") -> dict[str, Any]:
    """Nested values by dotted key, without those that are None."""
    if not isinstance(value, Mapping | list):
        return {} if value is None else {prefix[:-1]: value}
    entries = value.items() if isinstance(value, Mapping) else enumerate(value)
    return {key: leaf for name, entry in entries for key, leaf in flattened(entry, f"{prefix}{name}.").items()}


def shown(value: float | None, digits: int = 4) -> str:
    """A number for reading: a large count in full, anything else to a few digits."""
    if value is None:
        return "none"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.{digits}g}"
