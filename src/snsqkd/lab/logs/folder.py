"""What a folder of logs holds, and the settings under which it is read."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from snsqkd.compute.arrays import Column
from snsqkd.compute.pool import Mapper
from snsqkd.datasets.manifests import read_manifest, warn_if_changed
from snsqkd.events.block import IN_SLICE, WEAK_PAIR
from snsqkd.files.errors import InputError, flag
from snsqkd.files.tables.columns import SUFFIXES
from snsqkd.scenarios.drift.patterns import ARMS
from snsqkd.scenarios.loading.files import ScenarioLike, load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings

from .sequences import StoredSequence
from .tables import read_sequence, read_silent

_log = logging.getLogger(__name__)
_DEFAULT_SEED = 0
_LOGS = {"charlie_log": "clicks", "alice_log": "choice", "bob_log": "choice"}


class LogFolder(NamedTuple):
    """`logs` gives the column to read from each file: Charlie's, Alice's, Bob's, and perhaps the announcements.

    `silent` is as `Block.silent`, where that table is there. `start` is the run's first window, where a manifest
    gives it. `recorded` is the settings with which the logs were made. `sequences` has the senders' tables that are
    stored sequences, and no logs.
    """

    path: Path
    scenario: Scenario
    logs: dict[Path, str]
    silent: Column | None
    start: int | None
    recorded: Scenario
    sequences: dict[Path, StoredSequence]


def survey(folder: Path, scenario: ScenarioLike | None, changes: Mapping[str, Any] | None, mapper: Mapper) -> LogFolder:
    """Find the tables, and read everything but the logs themselves."""
    paths = _needed_tables(folder)
    warn_if_changed(*paths.values(), folder / "scenario.toml", mapper=mapper)
    recorded, given = _scenarios(folder, scenario, changes)
    if given.seed is None:
        given = given.model_copy(update={"seed": _DEFAULT_SEED})
    logs, table = {paths[name]: column for name, column in _LOGS.items()}, paths.get("silent_windows")
    silent = _for_slice(read_silent(table), recorded, given, folder) if table else None
    for name in () if given.tracking else ("phase_estimates", "reference_log"):
        if unused := find_table(folder, name):
            _log.warning(f"{unused} is not used, since the scenario has no [tracking].")
    if _kept_shares(given) != [1, 1]:
        if _kept_shares(given) == _kept_shares(recorded) and (announced := find_table(folder, "announcements")):
            logs[announced] = "deleted"
            warn_if_changed(announced)
        else:
            _log.warning(f"No deletions are announced for these settings, so they are drawn from seed {given.seed}.")
    sequences = {
        path: StoredSequence(arm, side, read_sequence(path, given.phase_levels))
        for arm, side in zip(ARMS, given.sides, strict=True)
        if (path := paths[f"{arm}_log"]).name.lower().startswith(f"{arm}_sequence")
    }
    return LogFolder(folder, given, logs, silent, _exported_start(folder, given.windows), recorded, sequences)


def _for_slice(silent: Column, recorded: Scenario, given: Scenario, folder: Path) -> Column:
    """The silent windows, with the X windows of the slice that is asked for."""
    widths = [s.analysis.slice_half_width_rad for s in (recorded, given)]
    if widths[0] != widths[1] and given.tracking:
        silent[IN_SLICE] = round(silent[WEAK_PAIR] * float(public_settings(given).slice_fraction))
        _log.info("The phases of silent windows are not logged, so the new slice gets its expected share of them.")
    elif widths[0] != widths[1] and silent[WEAK_PAIR]:
        raise InputError(
            f"{folder}: silent_windows counts X windows for analysis.slice_half_width_rad = {widths[0]:g}, so that "
            f"cannot change to {widths[1]:g} here. Count them again, and put the new width into scenario.toml."
        )
    return silent


def _kept_shares(scenario: Scenario) -> list[float]:
    return [float(side.keep) for side in public_settings(scenario).sides]


def find_table(folder: Path, name: str) -> Path | None:
    """The file that holds a table, in whichever format."""
    named = [path for path in sorted(folder.iterdir()) if path.name.lower().partition(".")[0] == name]
    found = [path for path in named if path.name.lower().removeprefix(name) in SUFFIXES]
    if len(found) > 1:
        raise InputError(f"{folder} has both {found[0].name} and {found[1].name}, which may differ. Keep one.")
    if named and not found:
        raise InputError(
            f"{named[0]} has an ending that is not read. If it is a text table, rename it to {name}.csv. "
            f"Otherwise unpack it, or save it with one of the endings {', '.join(SUFFIXES)}."
        )
    return found[0] if found else None


def _needed_tables(folder: Path) -> dict[str, Path]:
    try:
        paths = {name: find_table(folder, name) for name in (*_LOGS, "silent_windows")}
        paths |= {f"{arm}_log": paths[f"{arm}_log"] or find_table(folder, f"{arm}_sequence") for arm in ARMS}
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror}. Check the path.") from None
    lacking = [name for name, path in paths.items() if path is None]
    others = {path.name.lower(): path.name for path in folder.iterdir() if path not in paths.values()}
    near = [others[found] for name in lacking for found in get_close_matches(f"{name}.csv", others, 1, 0.7)]
    if lacking == ["silent_windows"]:
        for name in near:
            _log.warning(f"{folder / name} is not read. If it counts the silent windows, name it silent_windows.")
    elif lacking := [name for name in lacking if name in _LOGS]:
        raise InputError(
            f"{folder} has no {', '.join(lacking)}. Add each as .csv, .parquet or .npz, laid out as 'export' does."
            + " A stored sequence may stand in for a sender's log, as alice_sequence." * (lacking != ["charlie_log"])
            + (f" Or rename {', '.join(near)}." if near else "")
        )
    return {name: path for name, path in paths.items() if path}


def _scenarios(
    folder: Path, scenario: ScenarioLike | None, changes: Mapping[str, Any] | None
) -> tuple[Scenario, Scenario]:
    """The settings with which the logs were made, and those that the caller asks for."""
    own = folder / "scenario.toml"
    if scenario is None and not own.is_file():
        raise InputError(f"{folder} has no scenario.toml. Add the run's settings, or give {flag('scenario', 'FILE')}.")
    given = load_scenario(own if scenario is None else scenario, changes)
    for source in (own, scenario or own):
        with suppress(InputError):  # the caller's settings may be there to mend these
            return load_scenario(source), given
    return given, given


def _exported_start(folder: Path, windows: int) -> int | None:
    """The run's first window, if a manifest of a run of this length says so."""
    with suppress(ValueError, LookupError, TypeError):
        manifest = read_manifest(folder)
        if manifest["stop"] - manifest["start"] == windows:
            return int(manifest["start"])
    return None
