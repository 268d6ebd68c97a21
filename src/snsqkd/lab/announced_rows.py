"""As much of the table of announcements as a lab's counts give."""

import logging
import math
import re
from collections.abc import Iterator, Mapping

from snsqkd.events.announced import NAMES, Z_PAIRS, Announced, each
from snsqkd.files.errors import refuse
from snsqkd.scenarios.settings import Settings

_log = logging.getLogger(__name__)
_NAME, _BIN = f"({'|'.join(NAMES)})", "(0|[1-9][0-9]{0,3})"
# A row has the dotted name that its count has in a result's JSON.
ROW = re.compile(
    rf"announced\.(z_(sent|heralded)\.[03][03]|(sent|heralded)\.{_NAME}|"
    rf"clicks\.{_NAME}\.[01]|fringe_sent\.{_BIN}|fringe_clicks\.{_BIN}\.[01])"
)


def announced_in(given: Mapping[str, float], settings: Settings, origin: object) -> Announced:
    """From the counts that were given, by dotted name. Those of the six classes that are source pairs count too."""
    # After error correction, the classes 00, 20 and 02 have Z windows in them.
    pairs = ("10", "01") if settings.analysis.decoys_after_correction else ("00", "10", "20", "01", "02")
    classes = {key: given[key] for name in pairs for key in (f"sent.{name}", f"heralded.{name}") if key in given}
    rows = {key.removeprefix("announced."): value for key, value in given.items() if ROW.fullmatch(key)}
    refuse(origin, _gaps(rows))
    table = _table(classes | rows, settings, origin)
    refuse(origin, _contradictions(table))
    for key, value in classes.items():
        group, name = key.split(".")
        if not math.isclose(getattr(table, group)[name], value):
            _log.warning(f"{origin}: announced.{key} is not {key}, so the counts under announced are left out.")
            return _table(classes, settings, origin)
    return table


def _gaps(rows: Mapping[str, float]) -> list[str]:
    """A list of detectors, of bins or of Z windows is given whole or not at all."""
    needed = {f"{key[:-1]}{detector}" for key in rows if "clicks" in key for detector in "01"}
    needed |= {f"{key[:-2]}{name}" for key in rows if key.startswith("z_") for name in Z_PAIRS}
    for part, ends in (("fringe_sent", [""]), ("fringe_clicks", [".0", ".1"])):
        needed |= {f"{part}.{place}{end}" for place in range(_bins(rows, part)) for end in ends}
    return [f"announced.{key} is missing. Add it, or leave out its list." for key in sorted(needed - rows.keys())[:5]]


def _bins(rows: Mapping[str, float], part: str) -> int:
    return max((int(key.split(".")[1]) + 1 for key in rows if key.startswith(part)), default=0)


def _table(rows: Mapping[str, float], settings: Settings, origin: object) -> Announced:
    def names_under(group: str, end: str = "") -> list[str]:
        return [name for name in NAMES if f"{group}.{name}{end}" in rows]

    def bins(part: str) -> range:
        found, wanted = _bins(rows, part), settings.analysis.phase_bins
        if found not in (0, wanted):
            _log.warning(f"{origin}: announced.{part} is left out. To use it, set analysis.phase_bins to {found}.")
        return range(wanted if found == wanted else 0)

    clicks = {name: [rows[f"clicks.{name}.{d}"] for d in "01"] for name in names_under("clicks", ".0")}
    heralded = {name: sum(both) for name, both in clicks.items()}
    table = {
        "sent": {name: rows[f"sent.{name}"] for name in names_under("sent")},
        "heralded": heralded | {name: rows[f"heralded.{name}"] for name in names_under("heralded")},
        "clicks": clicks,
        **{z: {name: rows[f"{z}.{name}"] for name in Z_PAIRS} for z in ("z_sent", "z_heralded") if f"{z}.00" in rows},
        "fringe_sent": [rows[f"fringe_sent.{k}"] for k in bins("fringe_sent")] or None,
        "fringe_clicks": [[rows[f"fringe_clicks.{k}.{d}"] for d in "01"] for k in bins("fringe_clicks")] or None,
    }
    return Announced(**each(lambda count: int(count) if float(count).is_integer() else count, table))


def _contradictions(table: Announced) -> Iterator[str]:
    sums = [(f"clicks.{name}", sum(both), "heralded", name) for name, both in table.clicks.items()]
    if table.fringe_sent:
        sums.append(("fringe_sent", sum(table.fringe_sent), "sent", "11"))
    if table.fringe_clicks:
        sums.append(("fringe_clicks", sum(map(sum, table.fringe_clicks)), "heralded", "11"))
    for key, total, group, name in sums:
        if not math.isclose(whole := getattr(table, group).get(name, total), total, abs_tol=1e-6):
            yield f"announced.{key} adds up to {total:.15g}, but {group}.{name} is {whole:.15g}. Check both."
    for name, count in table.heralded.items():
        if count > table.sent.get(name, count) * (1 + 1e-12):
            yield f"announced.heralded.{name} is {count:.15g}, but only {table.sent[name]:.15g} were sent. Check both."
