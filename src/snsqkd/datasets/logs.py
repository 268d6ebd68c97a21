"""The three parties' logs, in the layout that `export` writes, as the blocks of a recorded run."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.pool import Pool
from snsqkd.events.block import PAIRS, Block, BlockSource
from snsqkd.files.errors import InputError
from snsqkd.files.tables.columns import Rows
from snsqkd.runs.pipeline import recorded_outcome
from snsqkd.runs.result import Result
from snsqkd.runs.verdict import records_result
from snsqkd.scenarios.loading import ScenarioLike
from snsqkd.scenarios.settings import NOT_SENDING, SENDING, TURN, WEAK, public_settings

from .log_folder import LogFolder, survey
from .log_tables import read_log

_BLOCK_ROWS = 2**19  # part of what a seed means: pairing and deletion draw block by block
_LEVEL_SLACK = 1e-3  # turns; a phase that is written with two decimals is still this near its level


def analyze_logs(
    folder: Path, pool: Pool, scenario: ScenarioLike | None = None, changes: Mapping[str, Any] | None = None
) -> Result:
    """Announce, sift and pair a folder of logs, and estimate from their counts."""
    with open_logs(folder, scenario, changes) as logs:
        return records_result(logs.scenario, recorded_outcome(logs, pool), folder)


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
        yield _Logs(survey(folder, scenario, changes), files)


class _Logs:
    def __init__(self, folder: LogFolder, files: ExitStack) -> None:
        self.scenario, self._folder, self._files = folder.scenario, folder, files

    def blocks(self) -> Iterator[Block]:
        """Blocks of a fixed number of rows. Only the sum of their silent windows is known, so that is shared evenly."""
        windows, silent, first = self.scenario.windows, self._folder.silent, self._folder.start
        index, count, shared, start = 0, 0, np.zeros_like(silent), first or 0
        for logs in self._matched():
            window = logs[0].columns["window"]
            if first is None:
                first = start = int(window[0])
            _require_in_run(logs[0], first, windows, is_known=self._folder.start is not None)
            stop = int(window[-1]) + 1
            due = np.minimum((silent * ((stop - first) / windows)).astype(np.int64), silent)
            yield self._block(index, start, stop, logs, due - shared)
            index, count, shared, start = index + 1, count + len(window), due, stop
        if count + (unlisted := sum(silent[:PAIRS].tolist())) != windows:
            raise InputError(
                f"{self._folder.path}: the logs have {count:,} rows and silent_windows counts {unlisted:,} more "
                f"windows, which makes {count + unlisted:,}. But the scenario has {windows:,} windows. Check that the "
                "logs are whole, and that all the files are of one run."
            )
        empty = {name: np.empty(0, np.uint8) for name in ("window", "clicks", "choice", "deleted")}
        no_rows = [Rows(path, np.empty(0), empty) for path in self._folder.logs]
        yield self._block(index, start, (first or 0) + windows, no_rows, silent - shared)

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
