"""The three parties' logs, as `export` or a lab writes them, as the blocks of a recorded run."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from snsqkd.analysis.pairing import Pairing
from snsqkd.compute.arrays import Column
from snsqkd.compute.pool import Pool
from snsqkd.compute.streams import Purpose, frozen_uniform
from snsqkd.events.announced import Announced
from snsqkd.events.block import PAIRS, Block
from snsqkd.events.tallies import Outcome
from snsqkd.files.errors import InputError
from snsqkd.files.tables.columns import Rows
from snsqkd.runs.conditions import pairs_before_original
from snsqkd.runs.measured import records_result
from snsqkd.runs.pipeline import Recording, streams_of
from snsqkd.runs.result import Result
from snsqkd.scenarios.loading.files import ScenarioLike
from snsqkd.scenarios.settings import NOT_SENDING, SENDING, TURN, WEAK, public_settings

from .clock import first_unrelated, require_fitting_clock, require_fitting_offsets
from .estimates import PhaseEstimates
from .folder import LogFolder, find_table, survey
from .matching import matched, no_rows
from .pairs import AnnouncedPairs
from .silence import Silence
from .tables import read_log

_log = logging.getLogger(__name__)
_BLOCK_ROWS = 2**19  # part of what a seed means: pairing and deletion draw block by block
_MANY_PHASES = 33  # a log with as many different ones is not held against its phase_levels
_ENOUGH = 40  # rows for each phase, among which chance would not miss one
_LEVEL_SLACK = 1.5e-3  # turns; a phase in whole degrees, or in radians with two decimals, is this near its level


@contextmanager
def open_logs(
    folder: Path, pool: Pool, scenario: ScenarioLike | None = None, changes: Mapping[str, Any] | None = None
) -> Iterator["Logs"]:
    """A folder of logs as a run without truth. Rows are checked as they are read.

    Args:
        folder: Holds alice_log, bob_log, charlie_log and perhaps silent_windows, each as CSV, Parquet or npz. With
            tracking, it also holds phase_estimates or reference_log.
        pool: Its threads read the logs side by side.
        scenario: The settings of the run, in place of the folder's scenario.toml.
        changes: Alters the scenario by dotted key. Without a `seed` in either, the seed is 0.
    """
    with ExitStack() as files:
        yield Logs(survey(folder, scenario, changes, pool.local_map), files, pool)


class Logs(Recording):
    """An open folder of logs, as `open_logs` gives it."""

    def __init__(self, folder: LogFolder, files: ExitStack, pool: Pool) -> None:
        self.scenario, self._folder, self._files, self._pool = folder.scenario, folder, files, pool
        self.first_window, self._drawn_phases = folder.start or 0, 0
        self._first_phases = np.empty((2, 0), np.uint32)
        self._estimates = PhaseEstimates(folder) if folder.scenario.tracking else None
        table = find_table(folder.path, "aopp_pairs")
        self.pairing = AnnouncedPairs(table, self.scenario, pool) if table else Pairing(streams_of(self.scenario))

    def tasks(self) -> Iterable[Callable[[], Block]]:
        """Logs can only be read in order, so the blocks are made here, and each task only hands one over."""
        return (partial(copy, block) for block in self.blocks())

    def blocks(self) -> Iterator[Block]:
        """The windows that have a click and are not excluded. The last block has all the silent ones."""
        batches, origin = self._matched(), "as manifest.json says"
        head = [logs for logs in [next(batches, None)] if logs]
        if self._folder.start is None and self.scenario.analysis.exclude:
            origin = "as analysis.exclude counts them"
        elif self._folder.sequences:
            origin = "as the stored sequences count them"
        elif self._folder.start is None and head:
            self.first_window, origin = int(head[0][0].columns["window"][0]), "the first row"
        self._silence = silence = Silence(self._folder, self.first_window)
        blocks: Iterator[Block] = map(silence.kept_rows, self._row_blocks(chain(head, batches), origin))
        index, start = 0, self.first_window
        del head
        for block in self._estimates.with_estimates(blocks) if self._estimates else blocks:
            clicked = silence.clicked_rows(block)
            if self._first_phases.shape[1] < _ENOUGH * _MANY_PHASES:
                self._first_phases = np.hstack([self._first_phases, [clicked.alice_phase, clicked.bob_phase]])
            yield clicked
            index, start = index + 1, block.stop
        empty = [no_rows(path) for path in self._folder.logs]
        last = self._block(index, start, self.first_window + self.scenario.windows, empty)
        yield replace(last, silent=silence.windows(index))

    def result(self, outcome: Outcome) -> Result:
        """Estimation on the run's tallies, with what its logs give cause to doubt and what had to be assumed."""
        if self._silence.is_assumed:
            seen = outcome.announced
            outcome = replace(outcome, announced=Announced({}, seen.heralded, seen.clicks, None, seen.fringe_clicks))
        result = records_result(self.scenario, outcome, self._folder.path)
        doubts = (self._estimates.doubts() if self._estimates else {}) | self._silence.doubts | result.doubts
        notes = result.approximations + self._silence.notes
        if self._drawn_phases:
            notes.append(f"Phases were drawn for {self._drawn_phases:,} pairs of weak decoys with no click or phase.")
        broken = result.broken_assumptions | _too_few(self._first_phases, self.scenario.phase_levels)
        if isinstance(self.pairing, AnnouncedPairs):
            broken |= {"one_pairing": fault} if (fault := self.pairing.fault()) else {}
            broken |= pairs_before_original(self.scenario, "the folder has aopp_pairs")
        stored = (own.entries for own in self._folder.sequences.values())
        if short := [entries for entries in stored if len(entries) < self.scenario.windows]:
            broken["random_choices"] = f"the {len(short[0]):,} choices of {short[0].path.name} were played repeatedly"
        return replace(result, doubts=doubts, approximations=notes, broken_assumptions=broken)

    def _matched(self) -> Iterator[list[Rows]]:
        """Where the senders list windows without a click, a wrong clock breaks no match. So it is checked last."""
        folder, left_out, suspect, is_vouched_for = self._folder, Counter[str](), None, True
        unmatched = Counter[str]()  # apart from `left_out`, to which the thread that reads Charlie's log adds
        readers = {
            path: self._pool.ahead(read_log(path, column, self.scenario, _BLOCK_ROWS, left_out))
            for path, column in folder.logs.items()
            if path not in folder.sequences
        }
        for reader in readers.values():
            self._files.enter_context(closing(reader))
        for logs in matched(folder, readers, _BLOCK_ROWS, unmatched):
            if folder.sequences:
                require_fitting_offsets(folder, logs[0])
            elif not logs[0].columns["clicks"].all():
                is_vouched_for = False
                suspect = first_unrelated(logs, self.scenario) if suspect is None else suspect
            yield logs
        if folder.sequences or not is_vouched_for:  # a delay of a whole sequence fits too, and the offsets found none
            require_fitting_clock(folder, suspect, seek_delay=not folder.sequences)
        if left_out := left_out + unmatched:
            counts = ", ".join(f"{count:,} {where}" for where, count in left_out.most_common(8))
            _log.info(f"Clicks in {next(iter(folder.logs))} that are no signals: {counts}.")

    def _row_blocks(self, batches: Iterator[list[Rows]], origin: str) -> Iterator[Block]:
        start = self.first_window
        for index, logs in enumerate(batches):
            _require_in_run(logs[1], self.first_window, self.scenario.windows, origin)
            stop = int(logs[1].columns["window"][-1]) + 1
            yield self._block(index, start, stop, logs)
            start = stop

    def _block(self, index: int, start: int, stop: int, logs: Sequence[Rows]) -> Block:
        charlie, alice, bob = (rows.columns for rows in logs[:3])
        weak = np.flatnonzero((alice["choice"] == WEAK) & (bob["choice"] == WEAK))
        # A phase is uniform, and matters in a window without a click only for the number of X windows.
        spare = np.full((2, len(weak)), np.nan)
        is_unknown = sum(np.isnan(side["turns"][weak]) if "turns" in side else True for side in (alice, bob))
        if (unclicked := np.flatnonzero((charlie["clicks"][weak] == 0) & (is_unknown > 0))).size:
            self._drawn_phases += len(unclicked)
            stream, levels = (
                streams_of(self.scenario).open(Purpose.SILENT, index, 2),
                self.scenario.phase_levels or TURN,
            )
            spare[:, unclicked] = np.floor(frozen_uniform(stream, 2 * len(unclicked)) * levels).reshape(2, -1) / levels
        return Block(
            index=index,
            start=start,
            stop=stop,
            window=charlie["window"].view(np.uint64),
            clicks=charlie["clicks"],
            alice=alice["choice"],
            bob=bob["choice"],
            alice_phase=_phases(logs[1], weak, spare[0], self.scenario.phase_levels),
            bob_phase=_phases(logs[2], weak, spare[1], self.scenario.phase_levels),
            photons=None,
            flags=None,
            silent=np.zeros(PAIRS + 1, np.int64),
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


def _too_few(phases: Column, levels: int | None) -> dict[str, str]:
    """The broken assumption, if any, of a sample of both sides' phases that has fewer values than are declared."""
    needed, seen = min(levels or _MANY_PHASES, _MANY_PHASES), min(len(np.unique(own)) for own in phases)
    if seen >= needed or phases.shape[1] < _ENOUGH * needed:
        return {}
    return {"phase_levels": f"a sender's log has only {seen} different phases. Set phase_levels to the number in use"}


def _require_in_run(rows: Rows, first: int, windows: int, origin: str) -> None:
    window = rows.columns["window"]
    if window[0] < first or int(window[-1]) >= first + windows:
        k = 0 if window[0] < first else int(np.searchsorted(window, first + windows))
        raise InputError(
            f"{rows.place(k)}: window {window[k]} is out of range: the run has {windows:,} windows from window "
            f"{first} ({origin}). Correct the row, or the scenario's windows or clock_hz."
        )


def _phases(rows: Rows, weak: Column, spare: Column, levels: int | None) -> Column:
    """The phases of the rows in which both chose the weak decoy, in whole parts of a turn.

    `spare` has a number of turns for each of those rows that may lack its phase.
    """
    turns = rows.columns["turns"][weak] if "turns" in rows.columns else np.full(len(weak), np.nan)
    turns = np.where(np.isnan(turns), spare, turns)
    if not (good := np.abs(turns) <= 2).all():
        k = int(good.argmin())
        if np.isnan(turns[k]):
            problem = "there is no phase_rad, but both sides chose the weak decoy here. Add the phase"
        else:
            problem = f"the phase is {turns[k]:.4g} turns. Keep it within one, and name a column of degrees phase_deg"
        raise InputError(f"{rows.place(weak[k])}: {problem}.")
    if levels:  # the bounds count on the grid's share of X windows, and phases beside it would give another
        logged, turns = turns, np.rint(turns * levels) / levels
        for k in np.flatnonzero(np.abs(logged - turns) > _LEVEL_SLACK)[:1]:
            raise InputError(
                f"{rows.place(weak[k])}: the phase is {logged[k] * levels:.4f} steps of 2 pi / {levels}, but with "
                f"phase_levels = {levels} it must be a whole number of them. Log the phase that the modulator was set "
                "to, with two decimals or more. Do not take the fibres' drift out of it: that goes into [tracking]."
            )
    return (np.rint(turns * TURN).astype(np.int64) % TURN).astype(np.uint32)
