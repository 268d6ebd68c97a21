"""What an export is to hold and to replace, checked before any of it is written."""

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path

from snsqkd.events.reader import EventReader
from snsqkd.files.errors import InputError, flag, named, require_choice
from snsqkd.files.staging import HIDDEN

from .manifests import read_manifest
from .sinks import SINKS
from .tables import HOLDERS, SECRET_TABLES, TRACKING_TABLES

_log = logging.getLogger(__name__)


def chosen_tables(tables: str | Iterable[str] | None, blind: bool, events: EventReader) -> set[str]:
    """The names of the tables to write. Each entry that was asked for may hold several, with commas between."""
    hidden = set(SECRET_TABLES) if blind or not events.has_truth else set()
    absent = set() if events.scenario.tracking else set(TRACKING_TABLES)
    why_absent, eve = "that run had no [tracking]", events.scenario.eve
    if not absent and eve.measurement and eve.active is not None:
        absent, why_absent = (
            set(TRACKING_TABLES),
            "reference clicks are not modelled where a measurement comes and goes",
        )
        _log.warning(f"There are no tables of the tracking: {why_absent}.")
    if tables is None:
        return set(HOLDERS) - {"event_drift"} - hidden - absent
    names = list(tables) if isinstance(tables, Iterable) and not isinstance(tables, str) else [tables]
    names = [name.strip() for entry in names for name in str(entry).split(",") if name.strip()]
    if not names:
        raise InputError(f"{named('tables')} is empty. Leave it out, or choose from: {', '.join(HOLDERS)}.")
    for name in names:
        require_choice(f"a name in {named('tables')}", name, HOLDERS)
        if name in absent:
            raise InputError(f"{named('tables')} has {name}, but {why_absent}. Leave that table out.")
        if name in hidden:
            why = f"{flag('blind')} hides it" if blind else f"{events.path} holds no truth"
            raise InputError(f"{named('tables')} has {name}, but {why}. Leave that table out.")
    return set(names)


def earlier_files(folder: Path, blind: bool) -> Iterator[str]:
    """The tables that an earlier export lists as its own. Left beside the new ones, they would pass for this run's."""
    names = read_manifest(folder).get("files")
    tables = (f"{table}.{form}" for table in HOLDERS for form in SINKS)
    listed = [name for name in tables if isinstance(names, dict | list) and name in names]
    unfinished = folder.glob(f"{HIDDEN}*/*/*")  # in a staging folder that could not be removed
    for path in sorted([*folder.glob("*"), *unfinished]) if blind else ():
        table = path.name.rpartition("-old-")[2].partition(".")[0]  # a killed export of release 0.2 may leave this mark
        if table in SECRET_TABLES and (path.name not in listed or path.parent != folder):
            raise InputError(f"{path} would give a blind dataset away. Remove it, or choose another folder.")
    yield from listed


def check_clock(clock_hz: float | None, stop: int) -> None:
    """Warn when there will be no time tags, and refuse those that would not fit."""
    if clock_hz is None:
        _log.warning(
            f"The scenario has no clock_hz, so Charlie's log has no time tags. Give {named('clock_hz')} for them."
        )
    elif stop * 1e12 / clock_hz >= 2**63:
        raise InputError(
            f"at clock_hz = {clock_hz:g}, window {stop} lies past the 106 days of a time tag. Lower {named('stop')}."
        )
