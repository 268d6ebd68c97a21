"""The rows of the parties' logs, matched by their windows."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.files.errors import InputError
from snsqkd.files.tables.columns import Rows

from .clock import require_fitting_clock
from .folder import LogFolder
from .tags import OUTSIDE

_END = 2**63 - 1  # after every window


def no_rows(path: Path) -> Rows:
    small = {name: np.empty(0, np.uint8) for name in ("clicks", "choice", "deleted")}
    return Rows(path, np.empty(0, np.int64), {"window": np.empty(0, np.int64), **small})


class _Queue:
    """The rows of one log that have been read and not yet matched. Every batch but the last has `size` rows."""

    def __init__(self, path: Path, batches: Iterator[Rows], size: int) -> None:
        self.rows, self.batches, self._size, self._has_ended = no_rows(path), batches, size, False

    def known_until(self) -> int:
        """The window up to which no row is left unread. It reads on if it holds no rows."""
        if not len(self.rows) and not self._has_ended:
            self.rows = next(self.batches, self.rows)
            self._has_ended = len(self.rows) < self._size
        return _END if self._has_ended else int(self.rows.columns["window"][-1])

    def take(self, last: int) -> Rows:
        cut = int(np.searchsorted(self.rows.columns["window"], last, side="right"))
        taken, self.rows = self.rows[:cut], self.rows[cut:]
        return taken


def matched(
    folder: LogFolder, batches: Mapping[Path, Iterator[Rows]], size: int, left_out: Counter[str]
) -> Iterator[list[Rows]]:
    """Some rows of each of `folder.logs` at a time, all for the same windows: those that both senders have.

    Where Charlie has no row, nothing clicked. A click without a row in each of the other logs is refused, except that
    a tagger may run for longer than the senders. `batches` has nothing for a stored sequence, which knows every window.
    """
    queues = [_Queue(path, batches.get(path, iter(())), size) for path in folder.logs]
    start, last = folder.start or 0, 0
    while last < _END:
        last = min([queue.known_until() for queue in queues])
        logs = [queue.take(last) for queue in queues]
        if folder.sequences:
            logs = _with_sequences(logs, folder)
        charlie, alice, bob = (rows.columns["window"] for rows in logs[:3])
        if not all(np.array_equal(charlie, rows.columns["window"]) for rows in logs[1:]):
            needed = logs[0].columns["clicks"] > 0
            if "picoseconds" in logs[0].columns:
                outside = (charlie < start) | (charlie >= start + folder.scenario.windows)
                outside &= ~_has(alice, charlie) & ~_has(bob, charlie)
                left_out[OUTSIDE] += int(outside.sum())
                needed &= ~outside
            _require_rows(logs[0][needed], logs[1:], queues, folder)
            logs = [_at(rows, alice[_has(bob, alice)]) for rows in logs]
        if len(logs[0]):
            yield logs


def _with_sequences(logs: list[Rows], folder: LogFolder) -> list[Rows]:
    """A sequence gets a row for each window that the other sender lists, and for each of Charlie's within the run."""
    charlie, alice, bob = (rows.columns["window"] for rows in logs[:3])
    if "picoseconds" in logs[0].columns:
        charlie = charlie[charlie < (folder.start or 0) + folder.scenario.windows]
    windows = np.union1d(charlie, np.append(alice, bob)) if len(alice) + len(bob) else charlie
    return [own.rows(windows) if (own := folder.sequences.get(rows.path)) else rows for rows in logs]


def _has(rising: Column, windows: Column) -> Column:
    return np.asarray(np.append(rising, -1)[np.searchsorted(rising, windows)] == windows)


def _at(rows: Rows, windows: Column) -> Rows:
    """A row for each of these windows. One that the log lacks is filled with zeros."""
    own = rows.columns["window"]
    index = np.where(_has(own, windows), np.searchsorted(own, windows), len(own))
    columns = {name: np.append(column, column.dtype.type(0))[index] for name, column in rows.columns.items()}
    return Rows(rows.path, np.append(rows.places, 0)[index], columns | {"window": windows})


def _require_rows(clicks: Rows, others: list[Rows], queues: list[_Queue], folder: LogFolder) -> None:
    """Names the first click that another log lacks, or else the fault in Charlie's clock that explains it."""
    has = np.array([_has(rows.columns["window"], clicks.columns["window"]) for rows in others])
    if has.all():
        return
    k = int(has.all(axis=0).argmin())
    window, lacking = int(clicks.columns["window"][k]), int(has[:, k].argmin())
    for queue in queues:  # a row that seems to be missing may be out of order further down
        for _ in queue.batches:
            pass
    remedy = "Every click needs a row in each of the other logs"
    if "picoseconds" in clicks.columns:
        require_fitting_clock(folder, window)
        remedy += ". Check the unit of the times, the clock's rate and charlie.delay_s"
    rows, waiting = others[lacking], queues[1 + lacking].rows
    if len(later := rows[rows.columns["window"] > window] or waiting):
        gap = f"{later.place(0)}, which goes on with window {later.columns['window'][0]}"
    else:
        gap = f"{rows.place(-1)}, which is its last" if len(rows) else f"{rows.path}, which has ended"
    raise InputError(f"{clicks.place(k)}: window {window} is missing from {gap}. {remedy}.")
