"""A lab's counts, from JSON, TOML or a table."""

import logging
import math
import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from snsqkd.analysis.counts import CLASSES, Counts, forecast_key, nominal_sent
from snsqkd.datasets.paper_rows import QBER
from snsqkd.events.announced import Z_PAIRS
from snsqkd.files.errors import InputError, named, refuse, suggestion
from snsqkd.files.fields import number, option, per_cent
from snsqkd.files.tables.numerals import decimal_mark, to_number
from snsqkd.files.tables.words import plain_name
from snsqkd.files.text import parse_document, read_text
from snsqkd.scenarios.coverage import coverage_of
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import Settings

from .announced_rows import ROW, announced_in
from .count_tables import named_cells
from .paper_table import added_up, paper_name

_log = logging.getLogger(__name__)
_AOPP = ("aopp_pairs", "odd_pairs", "aopp_bits", "aopp_errors")
_SINGLE = ("x_errors", "raw_bits", "raw_errors", *_AOPP, "vacuum_sent", "vacuum_heralded")
_LENGTHS = ("duration_s", "windows")
NAMES = (*(f"{group}.{name}" for group in ("sent", "heralded") for name in CLASSES), *_SINGLE)
_KNOWN = {prefix + plain_name(name): name for name in (*NAMES, *_LENGTHS) for prefix in ("", "counts")}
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


class GivenRun(NamedTuple):
    """One run's counts as they were written, and what could not be read of them."""

    entries: Entries
    problems: list[str]
    origin: str


def read_runs(source: Path | Mapping[str, Any], column: str | int | None = None) -> dict[str, GivenRun]:
    """By its heading, each run of a table or the one that `column` chooses. Other files hold one run."""
    origin = str(source) if isinstance(source, Path) else "counts"
    if isinstance(source, Path):
        content, guessed = read_text(source)
        if not (
            source.suffix.lower() in (".json", ".toml") or re.match(r"\s*\{", content) or "\nraw_bits =" in content
        ):
            runs = named_cells(content, source, column, _is_name, _is_near_a_name)
            places = {name: f"{origin}, {name}" if len(runs) > 1 else origin for name in runs}
            return {name: GivenRun(*_numbers(cells), places[name]) for name, cells in runs.items()}
        source = parse_document(content, source, guessed=guessed)
    if column is not None:
        raise InputError(f"{named('column')} chooses a column of a table, but these counts are no table. Leave it out.")
    return {"": GivenRun(_nested(source), [], origin)}


def with_own_length(scenario: Scenario, run: GivenRun) -> Scenario:
    """A run may give its duration_s or its windows, which then stand in for the scenario's."""
    given = {_KNOWN.get(plain_name(written)): value for written, value in run.entries if value is not None}
    if not (lengths := {name: given[name] for name in _LENGTHS if name in given}):
        return scenario
    try:
        own = load_scenario(scenario, lengths)
    except InputError as error:
        raise InputError(f"{run.origin} gives its own length, which does not go with the {error}") from None
    if own.windows != scenario.windows:
        _log.info(f"{run.origin} has {own.windows:.6g} windows by its own {next(reversed(lengths))}.")
    return own


def read_counts(run: GivenRun, settings: Settings) -> Counts:
    """Checked counts. Where `sent` is left out, it is N times the probability."""
    entries, problems, origin = run.entries, list(run.problems), run.origin
    if any(paper_name(written) for written, _ in entries):
        refuse(origin, problems)
        entries = _from_paper(entries, settings, origin)
    values: dict[str, Any] = {}
    for written, value in entries:
        name = written if ROW.fullmatch(written) else _KNOWN.get(plain_name(written))
        try:
            if name is None:
                problems.append(f"unknown count {written}. {suggestion(written, (*NAMES, *_LENGTHS))}")
            elif value is not None:
                checked = number(0, 1e18)(value)
                if values.setdefault(name, checked) != checked:
                    problems.append(f"{name} is given twice, as {values[name]:.15g} and {checked:.15g}. Keep one.")
        except ValueError as error:
            problems.append(f"{name} {error}")
    typed, (sent, vacuum_sent) = _forecast(values, settings, origin) | values, nominal_sent(settings)
    values = {f"sent.{name}": value for name, value in sent.items()} | typed
    if "vacuum_heralded" in values:
        values.setdefault("vacuum_sent", vacuum_sent)
    missing = [text for name, text in _missing(set(typed), settings) if not any(name in p for p in problems)]
    refuse(origin, [*problems, *missing, *_impossible(values, settings), *_rates_for_counts(values)])
    values = {name: np.int64(v) if float(v).is_integer() else np.float64(v) for name, v in values.items()}
    groups = [{name: values.get(f"{g}.{name}", np.int64(0)) for name in CLASSES} for g in ("sent", "heralded")]
    singles: dict[str, Any] = dict.fromkeys(("x_errors", "raw_errors"), np.int64(0)) | {
        n: values[n] for n in _SINGLE if n in values
    }
    return Counts(groups[0], groups[1], **singles, announced=announced_in(typed, settings, origin))


def _forecast(values: Mapping[str, float], settings: Settings, origin: object) -> dict[str, float]:
    """What the four Z counts give of the raw key's counts, and of AOPP's if the run has none of those."""
    z_heralded = {name: values.get(f"announced.z_heralded.{name}", math.nan) for name in Z_PAIRS}
    if math.isnan(sum(z_heralded.values())):
        return {}
    expected = forecast_key(z_heralded, settings)
    for name in ("raw_bits", "raw_errors"):
        if abs(values.get(name, expected[name]) - expected[name]) > 0.01 * expected[name] + 6 * expected[name] ** 0.5:
            raise InputError(
                f"{origin}: {name} is {values[name]:.15g}, but the four Z counts give {expected[name]:.15g}. "
                "Check them."
            )
    if values.keys() & _AOPP:
        return {name: value for name, value in expected.items() if name not in _AOPP}
    forecast = f"{origin} has no AOPP counts, so they are forecast from the four Z counts. So is AOPP's key."
    _log.warning(forecast, extra={"in_result": True})
    return expected


def _missing(given: set[str], settings: Settings) -> Iterator[tuple[str, str]]:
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
    """Dotted names and values. A whole saved result stands for its `counts` and `announced`."""
    if not prefix and isinstance(data.get("counts"), Mapping):
        data = {"announced": data.get("announced") or {}, **data["counts"]}
    entries: Entries = []
    for key, value in data.items():
        if prefix.startswith("announced.") and isinstance(value, list | None):
            value = {str(place): entry for place, entry in enumerate(value or ())}
        entries += _nested(value, f"{prefix}{key}.") if isinstance(value, Mapping) else [(f"{prefix}{key}", value)]
    return entries


def _is_name(cell: str) -> bool:
    return plain_name(cell) in _KNOWN or paper_name(cell) is not None or bool(ROW.fullmatch(cell))


def _is_near_a_name(cell: str) -> bool:
    """A duration in another unit is one too: it must not be passed over."""
    is_close = get_close_matches(plain_name(cell), map(plain_name, NAMES), cutoff=0.75)
    return bool(is_close) or plain_name(cell).startswith("duration")


def _numbers(cells: list[tuple[int, str, str]]) -> tuple[Entries, list[str]]:
    """A paper's table has many other rows, which are passed on without their values."""
    is_papers = any(paper_name(name) for _, name, _ in cells)
    mark, entries, problems = decimal_mark(cell.rstrip("% ") for _, _, cell in cells), Entries(), []
    for line, name, cell in cells:
        try:
            if paper_name(name) == QBER and cell:  # it is small, so its comma or point is the decimal mark
                entries.append((name + "%" * ("%" in cell), to_number(cell.rstrip("% ").replace(",", "."), ".")))
            elif plain_name(name) not in ("total", "sum"):
                entries.append((name, to_number(cell, mark) if cell and (_is_name(name) or not is_papers) else None))
        except ValueError as error:
            problems.append(f"line {line}: {_KNOWN.get(plain_name(name), name)} {error}")
    return entries, problems


def _from_paper(entries: Entries, settings: Settings, origin: object) -> Entries:
    """Our names in place of a paper's. Papers seldom give `odd_pairs`, so its expected value may stand in."""
    rows: dict[str, float] = {}
    for written, value in entries:
        if (name := paper_name(written)) and value is not None:
            is_share = name == QBER and "%" not in written
            value = option(f"{origin}: {written}", value, number(0, 0.5, hint=per_cent) if is_share else number(0))
            value /= 100 if name == QBER and not is_share else 1
            if rows.setdefault(name, value) != value:
                raise InputError(f"{origin}: {name} is given twice, as {rows[name]:.15g} and {value:.15g}. Keep one.")
    if others := [written for written, _ in entries if not _is_name(written)]:
        _log.warning(f"{origin}: these rows are not known, and are left out: {', '.join(others)}.")
    found = [
        *added_up(rows, settings, origin).items(),
        *(e for e in entries if _is_name(e[0]) and not paper_name(e[0])),
    ]
    counts = {_KNOWN.get(plain_name(name)): value for name, value in found if isinstance(value, int | float)}
    if counts.get("raw_bits") and "aopp_pairs" in counts and "odd_pairs" not in counts:
        # Bob has aopp_pairs bits of his rarer value. Each lies in an odd pair if its partner has the other value.
        expected = round(counts["aopp_pairs"] * (1 - counts["aopp_pairs"] / counts["raw_bits"]))
        found.append(("odd_pairs", expected))
        _log.warning(f"{origin} does not give odd_pairs, so its expected value, {expected:,}, stands in for a count.")
    return found
