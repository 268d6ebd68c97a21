"""A lab's counts, from JSON, TOML or a table."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from snsqkd.analysis.counts import CLASSES, Counts, nominal_sent
from snsqkd.files.errors import InputError, refuse, suggestion
from snsqkd.files.fields import number
from snsqkd.files.tables.evidence import unbeaten
from snsqkd.files.tables.grid import Row
from snsqkd.files.tables.layout import read_table
from snsqkd.files.tables.numerals import decimal_mark, is_numeral, to_number
from snsqkd.files.tables.table import Table
from snsqkd.files.tables.words import plain_name
from snsqkd.files.text import parse_document, read_text
from snsqkd.scenarios.coverage import coverage_of
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import Settings

_AOPP = ("aopp_pairs", "odd_pairs", "aopp_bits", "aopp_errors")
_SINGLE = ("x_errors", "raw_bits", "raw_errors", *_AOPP, "vacuum_sent", "vacuum_heralded")
NAMES = (*(f"{group}.{name}" for group in ("sent", "heralded") for name in CLASSES), *_SINGLE)
_KNOWN = {prefix + plain_name(name): name for name in NAMES for prefix in ("", "counts")}
_VALUE_HEADINGS = ("value", "values", "count", "counts")
_AT_MOST = (
    *((f"heralded.{name}", f"sent.{name}") for name in CLASSES),
    ("x_errors", "heralded.X"),
    ("raw_errors", "raw_bits"),
    ("odd_pairs", "aopp_pairs"),
    ("aopp_bits", "aopp_pairs"),
    ("aopp_errors", "aopp_bits"),
    ("aopp_errors", "raw_errors"),
    ("vacuum_heralded", "vacuum_sent"),
    ("heralded.00", "vacuum_heralded"),
    ("sent.00", "vacuum_sent"),
)
Entries = list[tuple[str, Any]]


def read_counts(source: Path | Mapping[str, Any], settings: Settings) -> Counts:
    """Checked counts. Where `sent` is left out, it is N times the probability."""
    origin = source if isinstance(source, Path) else "counts"
    entries, problems = _entries(source) if isinstance(source, Path) else (_nested(source), [])
    values: dict[str, Any] = {}
    for written, value in entries:
        name = _KNOWN.get(plain_name(written))
        try:
            if name is None:
                problems.append(f"unknown count {written}. {suggestion(written, NAMES)}")
            elif value is not None:
                checked = number(0, 1e18)(value)
                if values.setdefault(name, checked) != checked:
                    problems.append(f"{name} is given twice, as {values[name]:.15g} and {checked:.15g}. Keep one.")
        except ValueError as error:
            problems.append(f"{name} {error}")
    given = {_KNOWN.get(plain_name(written)) for written, value in entries if value is not None}
    sent, vacuum_sent = nominal_sent(settings)
    values = {f"sent.{name}": value for name, value in sent.items()} | values
    if "vacuum_heralded" in values:
        values.setdefault("vacuum_sent", vacuum_sent)
    missing = [text for name, text in _missing(given, settings) if not any(name in p for p in problems)]
    refuse(origin, [*problems, *missing, *_impossible(values, settings), *_rates_for_counts(values)])
    values = {name: np.int64(v) if float(v).is_integer() else np.float64(v) for name, v in values.items()}
    groups = [{name: values.get(f"{g}.{name}", np.int64(0)) for name in CLASSES} for g in ("sent", "heralded")]
    singles: dict[str, Any] = dict.fromkeys(("x_errors", "raw_errors"), np.int64(0)) | {
        n: values[n] for n in _SINGLE if n in values
    }
    return Counts(groups[0], groups[1], **singles)


def _missing(given: set[str | None], settings: Settings) -> Iterator[tuple[str, str]]:
    needed = dict.fromkeys(("heralded.00", "heralded.10", "raw_bits"), "Add it.")
    if PROTOCOLS[settings.protocol].twin_field:
        needed |= dict.fromkeys((*(f"heralded.{name}" for name in CLASSES), "x_errors", "raw_errors"), "Add it.")
    if given & set(_AOPP):
        paired = [name for name in _AOPP if name != "odd_pairs" or coverage_of(settings.analysis).needs_odd_pairs]
        needed |= dict.fromkeys(paired, "Give all four AOPP counts, or none.")
    if settings.analysis.vacuum_after_correction:
        needed["vacuum_heralded"] = "Add it, or switch analysis.vacuum_after_correction off."
    return ((name, f"{name} is missing. {remedy}") for name, remedy in needed.items() if name not in given)


def _impossible(values: dict[str, Any], settings: Settings) -> Iterator[str]:
    sent = sum(values[f"sent.{name}"] for name in CLASSES)
    raw_bits = 0 if settings.analysis.decoys_after_correction else values.get("raw_bits", 0)  # or counted twice
    sums = {
        "raw_bits plus all of sent": sent + raw_bits,
        "the scenario's windows": settings.windows,
    }
    rules = [*_AT_MOST, tuple(sums)]
    if "raw_bits" in values:
        sums["half of raw_bits"] = values["raw_bits"] / 2
        rules.append(("aopp_pairs", "half of raw_bits"))
    known = values | sums
    for part, whole in rules:
        if part in known and whole in known and known[part] > known[whole] * (1 + 1e-12):
            yield (
                f"{part} is {known[part]:.15g}, but it cannot exceed {whole}, which is {known[whole]:.15g}. "
                "Check both, and that the scenario is this run's."
            )


def _rates_for_counts(values: dict[str, Any]) -> Iterator[str]:
    """Expected values may be fractions, but not out of a large whole number of events."""
    for errors, events in (("x_errors", "heralded.X"), ("raw_errors", "raw_bits"), ("aopp_errors", "aopp_bits")):
        part, whole = values.get(errors, 0.0), values.get(events, 0.0)
        if 1e-9 < part < 1 and 100 <= whole < 1e12 and whole.is_integer():
            yield f"{errors} is {part:g}, but it is a count and not a rate. For that rate, write {part * whole:.0f}."


def _nested(data: Mapping[str, Any], prefix: str = "") -> Entries:
    """Dotted names and values. A whole saved result stands for its `counts`."""
    if not prefix and isinstance(data.get("counts"), Mapping):
        data = data["counts"]
    entries: Entries = []
    for key, value in data.items():
        entries += _nested(value, f"{prefix}{key}.") if isinstance(value, Mapping) else [(f"{prefix}{key}", value)]
    return entries


def _entries(path: Path) -> tuple[Entries, list[str]]:
    content, guessed = read_text(path)
    if path.suffix.lower() in (".json", ".toml") or re.match(r"\s*\{", content) or "\nraw_bits =" in content:
        return _nested(parse_document(content, path, guessed=guessed)), []
    table = read_table(content, path, _is_heading, begins=_is_count)
    cells = list(_across(table) if sum(map(_is_name, table.names)) > 2 else _down(table))
    mark, entries, problems = decimal_mark(cell for _, _, cell in cells), [], []
    for line, name, cell in cells:
        try:
            entries.append((name, to_number(cell, mark) if cell else None))
        except ValueError as error:
            problems.append(f"line {line}: {_KNOWN.get(plain_name(name), name)} {error}")
    return entries, problems


def _is_name(cell: str) -> bool:
    return plain_name(cell) in _KNOWN


def _is_near_a_name(cell: str) -> bool:
    return bool(get_close_matches(plain_name(cell), map(plain_name, NAMES), cutoff=0.75))


def _is_heading(cell: str) -> bool:
    return _is_name(cell) or plain_name(cell) in (*_VALUE_HEADINGS, "name", "quantity")


def _is_count(row: Row) -> bool:
    """Whether a line has the name of one count, or a name that is nearly right and a number."""
    names = sum(map(_is_name, row.cells))
    return names in (1, 2) or (not names and any(map(_is_near_a_name, row.cells)) and any(map(is_numeral, row.cells)))


def _across(table: Table) -> Iterator[tuple[int, str, str]]:
    """The line, name and value of each count, where the names are the heading."""
    if len(table) != 1:
        raise InputError(f"{table.path} has {len(table)} rows below the names of the counts. Keep one.")
    table.require_width(table.named)
    row = table.grid.row(0)
    return (
        (row.line, name, row.cell(k)) for k, name in enumerate(table.names) if _is_near_a_name(name) or _is_name(name)
    )


def _down(table: Table) -> Iterator[tuple[int, str, str]]:
    """The same, where each row has a name."""
    rows = list(table.grid)
    places = Counter(k for row in rows for k, cell in enumerate(row.cells) if _is_name(cell))
    if not places:
        raise InputError(
            f"{table.path} has no counts. It needs rows of a name and a value, such as heralded.10,355405."
        )
    names = places.most_common(1)[0][0]
    values = _value_column(table, [row for row in rows if _is_name(row.cell(names))], names)
    if table.separator in ", ":
        table.require_width(max(table.named, values + 1))
    for row in rows:
        if _is_name(row.cell(names)) or (row.cell(names) and is_numeral(row.cell(values))):
            yield row.line, row.cell(names), row.cell(values)


def _value_column(table: Table, rows: list[Row], names: int) -> int:
    headed = [k for k, name in enumerate(table.names) if plain_name(name) in _VALUE_HEADINGS and k != names]
    numeric = [k for k in range(len(table.names)) if 2 * sum(is_numeral(row.cell(k)) for row in rows) > len(rows)]
    left = unbeaten({k: [k in headed, k in headed or k > names] for k in sorted({*headed, *numeric})}) or [names + 1]
    if len(left) > 1 and left[-1] < table.named:
        shown = ", ".join(table.names[k] for k in left)
        raise InputError(
            f"{table.path} has several columns of numbers ({shown}). Name the one with the counts 'value'."
        )
    return left[0]
