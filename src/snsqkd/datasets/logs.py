"""The three parties' logs, in the layout that `export` writes, as the blocks of a recorded run."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.pool import Pool
from snsqkd.events.block import PAIRS, Block, BlockSource
from snsqkd.files.errors import InputError
from snsqkd.files.tables.columns import Rows
from snsqkd.runs.excluding import kept_rows, silent_share
from snsqkd.runs.pipeline import recorded_outcome, streams_of
from snsqkd.runs.result import Result
from snsqkd.runs.verdict import records_result
from snsqkd.scenarios.exclusion import Kept, kept_windows
from snsqkd.scenarios.loading import ScenarioLike
from snsqkd.scenarios.settings import NOT_SENDING, SENDING, TURN, WEAK, public_settings

from .log_estimates import TrackedLogs
from .log_folder import LogFolder, survey
from .log_tables import read_log

_BLOCK_ROWS = 2**19  # part of what a seed means: pairing and deletion draw block by block
_LEVEL_SLACK = 1e-3  # turns; a phase that is written with two decimals is still this near its level


def analyze_logs(
    folder: Path, pool: Pool, scenario: ScenarioLike | None = None, changes: Mapping[str, Any] | None = None
) -> Result:
    """Announce, sift and pair a folder of logs, and estimate from their counts."""
    with open_logs(folder, scenario, changes) as logs:
        result = records_result(logs.scenario, recorded_outcome(logs, pool), folder)
        return replace(result, doubts=logs.doubts() | result.doubts) if isinstance(logs, TrackedLogs) else result


@contextmanager
def open_logs(
    folder: Path, scenario: ScenarioLike | None = None, changes: Mapping[str, Any] | None = None
) -> Iterator[BlockSource]:
    """A folder of logs as a run without truth. Rows are checked as they are read.

    Args:
        folder: Holds alice_log, bob_log, charlie_log and silent_windows, each as CSV, Parquet or npz. With
            tracking, it also holds phase_estimates or reference_log.
        scenario: The settings of the run, in place of the folder's scenario.toml.
        changes: Alters the scenario by dotted key. Without a `seed` in either, the seed is 0.
    """
    with ExitStack() as files:
        found = survey(folder, scenario, changes)
        logs = _Logs(found, files)
        yield TrackedLogs(logs, found) if found.scenario.tracking else logs


@dataclass
class _RowCounts:
    """All rows, those in the kept windows, and those in the windows that the folder's own scenario keeps."""

    listed: int = 0
    kept: int = 0
    recorded: int = 0


class _Logs:
    def __init__(self, folder: LogFolder, files: ExitStack) -> None:
        self.scenario, self._folder, self._files = folder.scenario, folder, files

    def blocks(self) -> Iterator[Block]:
        """Blocks of a fixed number of rows, without the excluded ones. The last block has all the silent windows."""
        windows, folder, first = self.scenario.windows, self._folder, self._folder.start
        origin = "the first row" if first is None else "as manifest.json says"
        if first is None and self.scenario.analysis.exclude:
            first, origin = 0, "as analysis.exclude counts them"
        kept, recorded = (kept_windows(own).moved(first or 0) for own in (self.scenario, folder.recorded))
        index, rows, start = 0, _RowCounts(), first or 0
        for logs in self._matched():
            window = logs[0].columns["window"]
            if first is None:
                first = start = int(window[0])
                kept, recorded = kept.moved(first), recorded.moved(first)
            _require_in_run(logs[0], first, windows, origin)
            stop = int(window[-1]) + 1
            block = kept_rows(self._block(index, start, stop, logs, np.zeros_like(folder.silent)), kept)
            yield block
            rows.listed += len(window)
            rows.kept += len(block.window)
            rows.recorded += int(recorded.has(window).sum())
            index, start = index + 1, stop
        self._require_complete(rows, kept, recorded)
        silent = silent_share(folder.silent, kept.total - rows.kept, streams_of(self.scenario), index)
        empty = {name: np.empty(0, np.uint8) for name in ("window", "clicks", "choice", "deleted")}
        no_rows = [Rows(path, np.empty(0), empty) for path in folder.logs]
        yield self._block(index, start, (first or 0) + windows, no_rows, silent)

    def _require_complete(self, rows: _RowCounts, kept: Kept, recorded: Kept) -> None:
        """silent_windows may count the whole run, or only what `analysis.exclude` leaves of it."""
        windows, unlisted = self.scenario.windows, sum(self._folder.silent[:PAIRS].tolist())
        if unlisted in (windows - rows.listed, kept.total - rows.kept):
            return
        if unlisted == recorded.total - rows.recorded and self._folder.recorded.analysis.exclude:
            if recorded.between(np.column_stack(kept).ravel())[::2].sum() == kept.total:
                return
            raise InputError(
                f"{self._folder.path}: silent_windows counts only the {recorded.total:,} windows that its "
                "scenario.toml keeps, and these settings keep others too. Restore its windows and analysis.exclude, "
                "and any memory that lengthens those stretches."
            )
        remaining = f", of which {kept.total:,} are not excluded" if kept.total < windows else ""
        raise InputError(
            f"{self._folder.path}: the logs have {rows.listed:,} rows and silent_windows counts {unlisted:,} more "
            f"windows, which makes {rows.listed + unlisted:,}. But the scenario has {windows:,} windows{remaining}. "
            "Check that the logs are whole, and that all the files are of one run."
        )

    def _matched(self) -> Iterator[Sequence[Rows]]:
        """A batch of each log, with the same windows in all."""
        readers = [
            self._files.enter_context(closing(read_log(path, column, self.scenario, _BLOCK_ROWS)))
            for path, column in self._folder.logs.items()
        ]
        ended = [Rows(path, np.empty(0, np.int64), {"window": np.empty(0, np.int64)}) for path in self._folder.logs]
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
            deleted=self._deleted(logs[3], alice["choice"], bob["choice"]) if len(logs) > 3 else None,
        )

    def _deleted(self, announced: Rows, alice: Column, bob: Column) -> Column:
        """Only the side with the surplus deletes, and only Z windows in which it sent."""
        deleted, sides = announced.columns["deleted"] > 0, public_settings(self.scenario).sides
        name, own, other = ("Alice", alice, bob) if sides[0].keep < 1 else ("Bob", bob, alice)
        for k in np.flatnonzero(deleted & ((own != SENDING) | (other < NOT_SENDING)))[:1]:
            raise InputError(
                f"{announced.place(k)}: deleted is 1, but with these settings only Z windows in which {name} sent "
                "can be deleted. Correct the row, or check that the scenario is this run's."
            )
        return np.asarray(deleted)


def _require_in_run(rows: Rows, first: int, windows: int, origin: str) -> None:
    window = rows.columns["window"]
    if window[0] < first or int(window[-1]) >= first + windows:
        k = 0 if window[0] < first else int(np.searchsorted(window, first + windows))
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
