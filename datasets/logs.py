"""The three parties' logs, in the layout that `export` writes, as the blocks of a recorded run."""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.events.block import PAIRS, WEAK_PAIR, Block, BlockSource
from snsqkd.files.columns import Rows
from snsqkd.files.errors import InputError, flag, refuse
from snsqkd.files.text import expanded, read_text
from snsqkd.scenarios.loading import ScenarioLike, load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import TURN, WEAK

from .log_tables import find_table, read_log, read_silent

_log = logging.getLogger(__name__)
DEFAULT_SEED = 0
BLOCK_ROWS = 2**19  # part of what a seed means: pairing and deletion draw block by block
_LOGS = {"charlie_log": "clicks", "alice_log": "choice", "bob_log": "choice"}
_LEVEL_SLACK = 1e-3  # turns; a phase that is written with two decimals is still this near its level


@contextmanager
def open_logs(
    folder: Path, scenario: ScenarioLike | None = None, changes: Mapping[str, Any] | None = None
) -> Iterator[BlockSource]:
    """A folder of logs as a run without truth. Rows are checked as they are read.

    Args:
        folder: Holds alice_log, bob_log, charlie_log and silent_windows, each as CSV, Parquet or npz.
        scenario: The settings of the run, in place of the folder's scenario.toml.
        changes: Alters the scenario by dotted key. Without a `seed` in either, the seed is 0.
    """
    with ExitStack() as files:
        yield _Logs(expanded(folder), scenario, changes, files)


class _Logs:
    def __init__(
        self, folder: Path, scenario: ScenarioLike | None, changes: Mapping[str, Any] | None, files: ExitStack
    ) -> None:
        self._folder, self._files, self._paths = folder, files, _needed_tables(folder)
        recorded, given = _scenarios(folder, scenario)
        given = load_scenario(given, changes) if changes else given
        self.scenario = given if given.seed is not None else given.model_copy(update={"seed": DEFAULT_SEED})
        self._silent = read_silent(self._paths.pop("silent_windows"))
        widths = [s.analysis.slice_half_width_rad for s in (recorded, given)]
        if widths[0] != widths[1] and self._silent[WEAK_PAIR]:
            raise InputError(
                f"{folder}: silent_windows counts X windows for analysis.slice_half_width_rad = {widths[0]:g}, so that "
                f"cannot change to {widths[1]:g} here. Count them again, and put the new width into scenario.toml."
            )
        if given.analysis.post_deletion:
            self._find_deletions(recorded)

    def _find_deletions(self, recorded: Scenario) -> None:
        _log.warning(f"Post-deletion is drawn afresh, from seed {self.scenario.seed}.")

    def blocks(self) -> Iterator[Block]:
        """Blocks of a fixed number of rows. Only the sum of their silent windows is known, so that is shared evenly."""
        windows, nothing = self.scenario.windows, np.zeros_like(self._silent)
        origin = _exported_start(self._folder, windows)
        index, count, shared, start = 0, 0, nothing, origin or 0
        first = origin
        for logs in self._matched():
            window = logs[0].columns["window"]
            if first is None:
                first = start = int(window[0])
            _require_in_run(logs[0], first, windows, is_known=origin is not None)
            stop = int(window[-1]) + 1
            due = np.minimum((self._silent * ((stop - first) / windows)).astype(np.int64), self._silent)
            yield self._block(index, start, stop, logs, due - shared)
            index, count, shared, start = index + 1, count + len(window), due, stop
        if count + (silent := sum(self._silent[:PAIRS].tolist())) != windows:
            raise InputError(
                f"{self._folder}: the logs have {count:,} rows and silent_windows counts {silent:,} more windows, "
                f"which makes {count + silent:,}. But the scenario has {windows:,} windows. Check that the logs are "
                "whole, and that all the files are of one run."
            )
        empty = {name: np.empty(0, np.uint8) for name in ("window", "clicks", "choice", "deleted")}
        no_rows = [Rows(path, np.empty(0), empty) for path in self._paths.values()]
        yield self._block(index, start, (first or 0) + windows, no_rows, self._silent - shared)

    def _matched(self) -> Iterator[Sequence[Rows]]:
        """A batch of each log, with the same windows in all."""
        paths, clock = list(self._paths.values()), self.scenario.clock_hz
        readers = [
            self._files.enter_context(closing(read_log(path, _LOGS.get(name, "deleted"), clock, BLOCK_ROWS)))
            for name, path in self._paths.items()
        ]
        ended = [Rows(path, np.empty(0, np.int64), {"window": np.empty(0, np.int64)}) for path in paths]
        for batches in zip_longest(*readers):
            logs = [rows or end for rows, end in zip(batches, ended, strict=True)]
            if not all(np.array_equal(logs[0].columns["window"], rows.columns["window"]) for rows in logs[1:]):
                for reader in readers:  # a row that seems to be missing may be out of order further down
                    for _ in reader:
                        pass
                raise _mismatch(logs)
            yield logs

    def _block(self, index: int, start: int, stop: int, logs: Sequence[Rows], silent: Column) -> Block:
        charlie, alice, bob = (rows.columns for rows in logs[:3])
        weak = np.flatnonzero((alice["choice"] == WEAK) & (bob["choice"] == WEAK))
        return Block(
            index=index,
            start=start,
            stop=stop,
            window=charlie["window"].astype(np.uint64),
            clicks=charlie["clicks"],
            alice=alice["choice"],
            bob=bob["choice"],
            alice_phase=_phases(logs[1], weak, self.scenario.phase_levels),
            bob_phase=_phases(logs[2], weak, self.scenario.phase_levels),
            photons=None,
            flags=None,
            silent=silent,
            detectors=np.zeros(4, np.int64),
        )


def _needed_tables(folder: Path) -> dict[str, Path]:
    try:
        paths = {name: find_table(folder, name) for name in (*_LOGS, "silent_windows")}
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror}. Check the path.") from None
    if lacking := [name for name, path in paths.items() if path is None]:
        refuse(folder, [f"it has no {', '.join(lacking)}. Add each as .csv, .parquet or .npz, laid out as by export."])
    return {name: path for name, path in paths.items() if path}


def _scenarios(folder: Path, scenario: ScenarioLike | None) -> tuple[Scenario, Scenario]:
    """The settings with which the logs were made, and those that the caller asks for."""
    own = folder / "scenario.toml"
    if scenario is None and not own.is_file():
        raise InputError(f"{folder} has no scenario.toml. Add the run's settings, or give {flag('scenario', 'FILE')}.")
    given = load_scenario(own if scenario is None else scenario)
    if scenario is not None and own.is_file():
        with suppress(InputError):  # the caller may have given another because this one is at fault
            return load_scenario(own), given
    return given, given


def _exported_start(folder: Path, windows: int) -> int | None:
    """The run's first window, if a manifest of a run of this length says so."""
    with suppress(ValueError, LookupError, TypeError):
        manifest = json.loads(read_text(folder / "manifest.json").content)
        if manifest["stop"] - manifest["start"] == windows:
            return int(manifest["start"])
    return None


def _require_in_run(rows: Rows, first: int, windows: int, *, is_known: bool) -> None:
    window = rows.columns["window"]
    if window[0] < first or int(window[-1]) >= first + windows:
        k = 0 if window[0] < first else int(np.searchsorted(window, first + windows))
        origin = "as manifest.json says" if is_known else "the first row"
        raise InputError(
            f"{rows.place(k)}: window {window[k]} is out of range: the run has {windows:,} windows from window "
            f"{first} ({origin}). Correct the row, or the scenario's windows or clock_hz."
        )


def _mismatch(logs: Sequence[Rows]) -> InputError:
    """Names the first window that some logs have and others lack."""
    columns = [rows.columns["window"] for rows in logs]
    size = min(map(len, columns))
    differs = np.any([column[:size] != columns[0][:size] for column in columns], axis=0)
    k = int(np.append(differs, True).argmax())
    window = min(column[k] for column in columns if k < len(column))
    has = [k < len(column) and column[k] == window for column in columns]
    holder, lacker = logs[has.index(True)], logs[has.index(False)]
    if k < len(lacker):
        gap = f"{lacker.place(k)}, which goes on with window {lacker.columns['window'][k]}"
    else:
        gap = f"{lacker.place(k - 1)}, which is its last" if k else f"{lacker.path}, which has ended"
    return InputError(
        f"{holder.place(k)}: window {window} is missing from {gap}. Every log needs a row for the same windows; "
        "the others belong in silent_windows."
    )


def _phases(rows: Rows, weak: Column, levels: int | None) -> Column:
    """The phases of the rows in which both chose the weak decoy, in whole parts of a turn."""
    turns = rows.columns["turns"][weak] if "turns" in rows.columns else np.full(len(weak), np.nan)
    if not (good := np.abs(turns) <= 2).all():
        k = int(good.argmin())
        if np.isnan(turns[k]):
            problem = "there is no phase_rad, but both sides chose the weak decoy here. Add the phase"
        else:
            problem = f"the phase is {turns[k]:.4g} turns. Keep it within one, and name a column of degrees phase_deg"
        raise InputError(f"{rows.place(weak[k])}: {problem}.")
    if levels:  # rounding in the log must not push a modulator's level off the edge of a slice
        level = np.rint(turns * levels) / levels
        turns = np.where(np.abs(turns - level) < _LEVEL_SLACK, level, turns)
    return (np.rint(turns * TURN).astype(np.int64) % TURN).astype(np.uint32)
