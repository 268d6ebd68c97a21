"""Which detectors clicked, from our codes in Charlie's log or from a tagger's numbers for its channels."""

from collections.abc import Iterator

import numpy as np

from snsqkd.events.block import BOTH
from snsqkd.files.errors import InputError
from snsqkd.files.tables.columns import Rows, joined
from snsqkd.scenarios.model import Charlie

_FIRST, _SECOND = 1, 2
_ENOUGH = 16  # so many clicks all fall on one of two equal detectors with a chance of 3e-5
_CODES = "clicks are 1 for the first detector, 2 for the second, 3 for both and 0 for neither"
_REMEDY = "If the log has a tagger's numbers, give those of the two detectors, as in charlie.channels = [0, 1]"


def checked_clicks(pieces: Iterator[Rows], charlie: Charlie) -> Iterator[Rows]:
    """The same rows, with our codes in the column `clicks`."""
    if charlie.channels is None:
        return _as_codes(pieces, charlie)
    return _one_row_for_each_window(_from_channels(rows, charlie.channels) for rows in pieces)


def _as_codes(pieces: Iterator[Rows], charlie: Charlie) -> Iterator[Rows]:
    """Channels 0 and 1, or 2 and 3, pass for codes row by row. They show in that one detector never clicks alone."""
    seen = np.zeros(BOTH + 1, np.int64)
    for rows in pieces:
        clicks = rows.columns["clicks"]
        for k in np.flatnonzero(clicks > BOTH)[:1]:
            raise InputError(f"{rows.place(k)}: clicks is {clicks[k]}, but {_CODES}. {_REMEDY}.")
        seen += np.bincount(clicks, minlength=len(seen))
        yield Rows(rows.path, rows.places, rows.columns | {"clicks": clicks.astype(np.uint8)})
    used = np.flatnonzero(seen).tolist()
    enough = seen[_FIRST] + seen[_SECOND] >= _ENOUGH or min(seen[0], seen[BOTH]) >= _ENOUGH
    unseen = [code for code, efficiency in enumerate(charlie.efficiencies, _FIRST) if efficiency and not seen[code]]
    if unseen and enough and len(used) > 1:
        raise InputError(
            f"{rows.path}: clicks is always one of {used} and never {unseen[0]}, but {_CODES}. {_REMEDY}. "
            "If a detector was off, give it the efficiency 0."
        )


def _from_channels(rows: Rows, channels: tuple[int, int]) -> Rows:
    """The codes for both detectors and for neither still hold, unless a channel has that number."""
    numbers = rows.columns["clicks"]
    clicks = np.select([numbers == n for n in (*channels, BOTH, 0)], [_FIRST, _SECOND, BOTH, 0], -1)
    for k in np.flatnonzero(clicks < 0)[:1]:
        raise InputError(
            f"{rows.place(k)}: the channel is {numbers[k]}, but charlie.channels is {list(channels)}. Correct one of "
            f"the two. Or remove charlie.channels, if {_CODES}."
        )
    return Rows(rows.path, rows.places, rows.columns | {"clicks": clicks.astype(np.uint8)})


def _one_row_for_each_window(pieces: Iterator[Rows]) -> Iterator[Rows]:
    """A tagger writes two rows when both detectors click. Each piece's last row waits for the next piece."""
    waiting: list[Rows] = []
    for piece in pieces:
        rows = joined([*waiting, piece])
        window, clicks = rows.columns["window"], rows.columns["clicks"]
        second = 1 + np.flatnonzero((window[1:] == window[:-1]) & (clicks[1:] * clicks[:-1] == _FIRST * _SECOND))
        second = np.setdiff1d(second, second + 1)  # a third row for one window stays, to be refused
        clicks[second - 1] = BOTH
        rows = rows[np.delete(np.arange(len(rows)), second)]
        waiting = [rows[-1:]]
        yield rows[:-1]
    yield from waiting
