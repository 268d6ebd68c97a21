"""The windows of a folder of logs without a click: from the senders' tables, from silent_windows, or assumed."""

import math
from dataclasses import dataclass

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.events.block import IN_SLICE, PAIRS, WEAK_PAIR, Block, pair_of
from snsqkd.events.slices import right_detector
from snsqkd.files.errors import InputError
from snsqkd.runs.excluding import chosen_rows, kept_rows, silent_share
from snsqkd.runs.pipeline import streams_of
from snsqkd.scenarios.exclusion import kept_windows
from snsqkd.scenarios.settings import public_settings

from .folder import LogFolder
from .sequences import windows_sent


@dataclass
class _RowCounts:
    """All rows, those in the kept windows, and those in the windows that the folder's own scenario keeps."""

    listed: int = 0
    kept: int = 0
    recorded: int = 0


class Silence:
    """Counts the rows of a run that begins at the window `first`, to find how many windows of each kind were silent.

    `notes` then says what had to be assumed, and `doubts` whether the logs seem to be cut short.
    """

    def __init__(self, folder: LogFolder, first: int) -> None:
        self.notes: list[str] = []
        self.is_assumed = False  # whether the numbers sent are
        self.doubts: dict[str, str] = {}
        self._folder, self._settings = folder, public_settings(folder.scenario)
        self._kept, self._recorded = (kept_windows(own).moved(first) for own in (folder.scenario, folder.recorded))
        self._rows, self._clicks = _RowCounts(), _RowCounts()
        self._clicked, self._unclicked = np.zeros((2, PAIRS + 1), np.int64)  # the kept rows, as in `Block.silent`
        self._span: list[int] = []  # the first and the last kept window with a click

    def kept_rows(self, block: Block) -> Block:
        """Count a block's rows, and return those that are not excluded."""
        clicked = block.window if block.clicks.all() else block.window[block.clicks > 0]
        for counts, window in ((self._rows, block.window), (self._clicks, clicked)):
            counts.listed += len(window)
            counts.kept += self._kept.among(window)
            counts.recorded += self._recorded.among(window)
        return block if self._kept.among(block.window) == len(block.window) else kept_rows(block, self._kept)

    def clicked_rows(self, block: Block) -> Block:
        """Tally the kept rows by their choices, and return those that have a click."""
        if not block.clicks.all():
            self._unclicked += self._tally(chosen_rows(block, block.clicks == 0))
            block = chosen_rows(block, block.clicks > 0)
        if self._folder.silent is None:
            self._clicked += self._tally(block)
        if len(block.window):
            self._span = [self._span[0] if self._span else int(block.window[0]), int(block.window[-1])]
        return block

    def _tally(self, block: Block) -> Column:
        pairs = np.bincount(pair_of(block.alice, block.bob), minlength=PAIRS)
        return np.append(pairs, np.count_nonzero(right_detector(block, self._settings)))

    def windows(self, index: int) -> Column:
        """All the kept windows without a click, as `silent` of the last block, which has this index."""
        silent, unlisted = self._folder.silent, self._kept.total - self._rows.kept
        if silent is None:
            self._check_span()
            return self._unclicked + (self._assumed(unlisted) if unlisted else 0)
        total, streams = sum(silent[:PAIRS].tolist()), streams_of(self._folder.scenario)
        if self._adds_up(total, self._clicks):
            return silent_share(silent, self._kept.total - self._clicks.kept, streams, index)
        if not self._adds_up(total, self._rows):
            raise self._miscount(total)
        self._check_span()
        if total:
            self.notes.append(
                f"{self._rows.listed - self._clicks.listed:,} windows are in the senders' logs, but have no click in "
                "Charlie's and are not in silent_windows. They count as silent: check that his log is whole."
            )
        return self._unclicked + silent_share(silent, unlisted, streams, index)

    def _adds_up(self, silent: int, rows: _RowCounts) -> bool:
        """silent_windows may count the whole run, or only what `analysis.exclude` leaves of it."""
        folder, kept, recorded = self._folder, self._kept, self._recorded
        if silent in (folder.scenario.windows - rows.listed, kept.total - rows.kept):
            return True
        if silent != recorded.total - rows.recorded or not folder.recorded.analysis.exclude:
            return False
        if recorded.between(np.column_stack(kept).ravel())[::2].sum() != kept.total:
            raise InputError(
                f"{folder.path}: silent_windows counts only the {recorded.total:,} windows that its "
                "scenario.toml keeps, and these settings keep others too. Restore its windows and analysis.exclude, "
                "and any memory that lengthens those stretches."
            )
        return True

    def _miscount(self, silent: int) -> InputError:
        windows, rows, clicks = self._folder.scenario.windows, self._rows.listed, self._clicks.listed
        remaining = f", of which {self._kept.total:,} are not excluded" if self._kept.total < windows else ""
        return InputError(
            f"{self._folder.path}: the logs have {rows:,} rows{f' ({clicks:,} with a click)' * (clicks < rows)} and "
            f"silent_windows counts {silent:,} more windows, which makes {rows + silent:,}. But the scenario has "
            f"{windows:,} windows{remaining}. Check that the logs are whole, and that all the files are of one run."
        )

    def _assumed(self, unlisted: int) -> Column:
        """The windows without a row. Two stored sequences tell their choices.

        Otherwise they are shared out so that each kind comes as near as it can to its expected number.
        """
        settings, listed, sequences = self._settings, self._clicked + self._unclicked, self._folder.sequences
        if len(sequences) == 2 and (sent := windows_sent([*sequences.values()], self._kept, settings)) is not None:
            if settings.tracked:
                self.notes.append("The number of X windows sent is the slice's expected share of the weak decoys.")
            return np.maximum(np.rint(sent).astype(np.int64) - listed, 0)
        self.is_assumed = True
        self.notes.append(
            f"There is no silent_windows, so the choices in the {unlisted:,} windows without a row are not known. Each "
            "class is assumed to have been sent as often as the scenario's windows and probabilities predict."
        )
        expected = self._kept.total * np.array([a * b for a in settings.alice.choices for b in settings.bob.choices])
        lacking = np.cumsum(np.maximum(expected - listed[:PAIRS], 0))
        pairs = np.diff(np.rint(lacking[:-1] / lacking[-1] * unlisted).astype(np.int64), prepend=0, append=unlisted)
        in_slice = round((pairs[WEAK_PAIR] + listed[WEAK_PAIR]) * float(settings.slice_fraction)) - listed[IN_SLICE]
        return np.append(pairs, np.clip(in_slice, 0, pairs[WEAK_PAIR]))

    def _check_span(self) -> None:
        """Where no total vouches that Charlie's log is whole, its clicks should at least reach over the run."""
        if not (clicks := self._clicks.kept):
            if self._rows.kept:
                self.doubts["log_span"] = "no row of the senders has a click. Check Charlie's log, and charlie.delay_s"
            return
        share = int(self._kept.between([self._span[0], self._span[1] + 1])[0]) / self._kept.total
        if share < 0.98 and math.log(clicks) + (clicks - 1) * math.log(share) < math.log(1e-10):  # its chance
            self.doubts["log_span"] = (
                f"the clicks reach from window {self._span[0]:,} to {self._span[1]:,}, which is only {share:.1%} of "
                "the run. Check the scenario's windows, and that no log was cut short"
            )
