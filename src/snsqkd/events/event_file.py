"""An event file as users read it: named columns, block by block."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.files.outputs import PathLike
from snsqkd.scenarios.settings import TURN

from .block import PHASE_ERROR, UNTAGGED, Block
from .reader import EventReader

_log = logging.getLogger(__name__)


class EventFile(AbstractContextManager["EventFile"]):
    """An open event file. Nothing but its settings is read until a block is asked for.

    It has the run's `scenario` and `provenance`, `has_truth`, and a length in rows.

    Args:
        path: A file from `run` or `simulate`.
        unfinished: Accept the .partial file of a run that was stopped, and read its finished blocks.

    Example:
        >>> import snsqkd
        >>> link = snsqkd.load_scenario("long-haul", {"windows": 1e9})
        >>> with snsqkd.EventFile(snsqkd.simulate(link, output="run.h5")) as events:
        ...     sum(len(block["window"]) for block in events.columns()) == len(events) > 0
        True
    """

    def __init__(self, path: PathLike, *, unfinished: bool = False) -> None:
        self._reader = reader = EventReader(path, unfinished=unfinished)
        self.path, self.scenario = reader.path, reader.scenario
        self.provenance, self.has_truth = reader.provenance, reader.has_truth

    def __exit__(self, *error: object) -> None:
        self.close()

    def __len__(self) -> int:
        """The number of rows."""
        return len(self._reader)

    def close(self) -> None:
        """Release the file. A `with` block does this by itself."""
        self._reader.close()

    def columns(self, start: int = 0, stop: int | None = None) -> Iterator[dict[str, Column]]:
        """Named columns of equal length, block by block.

        The names are window, clicks, alice_choice, bob_choice, alice_phase_rad and bob_phase_rad (NaN unless both chose
        the weak decoy), and with truth also photons, untagged and phase_error. With tracking, phase_estimate_rad has
        Charlie's estimate beside those phases.

        Args:
            start: The first window.
            stop: The window after the last. The default is the end of the run.
        """
        if self.has_truth and (why := self._reader.unknown_truth.get("phase_error_rate")):
            _log.warning(f"Do not use the column phase_error of {self.path}: {why}.")
        stop = self.scenario.windows if stop is None else stop
        for block in self._reader.blocks(start, stop):
            low, high = np.searchsorted(block.window.view(np.int64), [start, stop])
            yield {name: column[low:high] for name, column in named_columns(block).items()}


def named_columns(block: Block) -> dict[str, Column]:
    """A block's rows as `EventFile.columns` gives them."""
    columns = {
        "window": block.window,
        "clicks": block.clicks,
        "alice_choice": block.alice,
        "bob_choice": block.bob,
    }
    announced = {"alice_phase_rad": block.alice_phase, "bob_phase_rad": block.bob_phase}
    if block.estimate is not None:
        announced["phase_estimate_rad"] = block.estimate
    for name, phases in announced.items():
        columns[name] = np.full(len(block.window), np.nan)
        columns[name][block.has_phases] = phases * (2 * np.pi / TURN)
    if block.photons is not None and block.flags is not None:
        columns["photons"] = block.photons
        columns["untagged"] = block.flags & UNTAGGED > 0
        columns["phase_error"] = block.flags & PHASE_ERROR > 0
    return columns
