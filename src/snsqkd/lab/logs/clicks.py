"""Which detectors clicked, from our codes in Charlie's log or from a tagger's numbers for its channels."""

import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import chain

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.columns import counted
from snsqkd.events.block import BOTH, FIRST, SECOND
from snsqkd.files.errors import InputError
from snsqkd.files.tables.columns import Rows, joined
from snsqkd.scenarios.keys import Charlie

_ENOUGH = 16  # so many clicks all fall on one of two equal detectors with a chance of 3e-5
_CODES = "clicks are 1 for the first detector, 2 for the second, 3 for both and 0 for neither"
_REMEDY = "If the log has a tagger's numbers, give those of the two detectors, as in charlie.channels = [0, 1]"


def checked_clicks(pieces: Iterator[Rows], charlie: Charlie, left_out: Counter[str]) -> Iterator[Rows]:
    """The same rows, of which there must be some, with our codes in the column `clicks`."""
    first = next(pieces)
    pieces = chain([first], pieces)
    if "channel" in first.columns:
        return _from_channels(pieces, charlie, left_out)
    if charlie.channels is None:
        return _as_codes(pieces, charlie)
    return (_from_renumbered(rows, charlie.channels) for rows in pieces)


def _as_codes(pieces: Iterator[Rows], charlie: Charlie) -> Iterator[Rows]:
    """Channels 0 and 1, or 2 and 3, pass for codes row by row. They show in that one detector never clicks alone."""
    seen = np.zeros(BOTH + 1, np.int64)
    for rows in pieces:
        clicks = rows.columns["clicks"]
        for k in np.flatnonzero(clicks > BOTH)[:1]:
            raise InputError(f"{rows.place(k)}: clicks is {clicks[k]}, but {_CODES}. {_REMEDY}.")
        seen += counted(codes := clicks.astype(np.uint8, copy=False), len(seen))
        yield Rows(rows.path, rows.places, rows.columns | {"clicks": codes})
    used = np.flatnonzero(seen).tolist()
    enough = seen[FIRST] + seen[SECOND] >= _ENOUGH or min(seen[0], seen[BOTH]) >= _ENOUGH
    unseen = [code for code, efficiency in enumerate(charlie.efficiencies, FIRST) if efficiency and not seen[code]]
    if unseen and enough and len(used) > 1:
        raise InputError(
            f"{rows.path}: clicks is always one of {used} and never {unseen[0]}, but {_CODES}. {_REMEDY}. "
            "If a detector was off, give it the efficiency 0."
        )


def _from_renumbered(rows: Rows, channels: tuple[int | str, int | str]) -> Rows:
    """The codes for both detectors and for neither still hold, unless a channel has that number."""
    numbers = rows.columns["clicks"]
    clicks = np.select([_is(numbers, n) for n in (*channels, BOTH, 0)], [FIRST, SECOND, BOTH, 0], -1)
    for k in np.flatnonzero(clicks < 0)[:1]:
        raise InputError(
            f"{rows.place(k)}: the channel is {numbers[k]}, but charlie.channels is {list(channels)}. Correct one of "
            f"the two. Or remove charlie.channels, if {_CODES}."
        )
    return Rows(rows.path, rows.places, rows.columns | {"clicks": clicks.astype(np.uint8)})


def _is(channels: Column, name: int | str) -> Column:
    """A tagger calls its channels by numbers or by labels."""
    if channels.dtype.kind != "U" and isinstance(name, int):
        return np.asarray(channels == name)
    labels, which = np.unique(channels, return_inverse=True)
    return np.array([_spelling(label) == _spelling(name) for label in labels], bool)[which]


def _spelling(label: object) -> str:
    """A click must not be dropped for the letter case or the width of its label."""
    return unicodedata.normalize("NFKC", str(label)).casefold().strip(". ")


def _from_channels(pieces: Iterator[Rows], charlie: Charlie, left_out: Counter[str]) -> Iterator[Rows]:
    """Each row is one click. If the scenario names the detectors, other channels, such as a marker's, are dropped."""
    channels, seen, others = charlie.channels or (FIRST, SECOND), Counter[int | str](), set[int | str]()
    for rows in pieces:
        columns = dict(rows.columns)
        numbers = columns.pop("channel")
        clicks = np.select([_is(numbers, n) for n in channels], [FIRST, SECOND], 0).astype(np.uint8)
        for k in np.flatnonzero(clicks == 0)[: charlie.channels is None]:
            raise InputError(
                f"{rows.place(k)}: the channel is {numbers[k]}, but without charlie.channels the detectors are 1 and "
                '2. Name the first detector and the second, as in charlie.channels = [0, 1] or ["A", "B"].'
            )
        seen.update({number: int(np.sum(clicks == code)) for code, number in enumerate(channels, FIRST)})
        for number, count in zip(*np.unique(numbers[clicks == 0], return_counts=True), strict=True):
            left_out[f"on channel {number}"] += int(count)
            others.add(number.item())
        yield Rows(rows.path, rows.places, columns | {"clicks": clicks})[clicks > 0]
    unseen = [n for n, efficiency in zip(channels, charlie.efficiencies, strict=True) if efficiency and not seen[n]]
    if unseen and (others or seen.total() >= _ENOUGH):
        used = sorted(others | set(+seen), key=str)[:9]
        raise InputError(
            f"{rows.path}: the channel is always one of {used} and never {unseen[0]}, but "
            f"the detectors are {list(channels)}. Set charlie.channels. If one was off, give it the efficiency 0."
        )


def one_row_for_each_window(pieces: Iterator[Rows]) -> Iterator[Rows]:
    """A tagger writes a row for each click, so a window may have several, and they may lie in two pieces.

    Rows without time tags are joined only if they are one of each detector. Any others stay, to be refused.
    """
    waiting: list[Rows] = []
    for piece in filter(len, pieces):
        rows = piece
        if waiting and waiting[0].columns["window"][-1] == piece.columns["window"][0]:
            rows, waiting = joined([waiting[0][-1:], piece]), [waiting[0][:-1]]
        yield from waiting
        window, clicks = rows.columns["window"], rows.columns["clicks"]
        again = 1 + np.flatnonzero(window[1:] == window[:-1])
        if "picoseconds" not in rows.columns:
            again = again[clicks[again] * clicks[again - 1] == FIRST * SECOND]
            again = np.setdiff1d(again, again + 1)
        if len(again):
            firsts = np.delete(np.arange(len(rows)), again)
            rows = rows[firsts]
            rows.columns["clicks"] = np.bitwise_or.reduceat(clicks, firsts)
        waiting = [rows]
    yield from waiting
