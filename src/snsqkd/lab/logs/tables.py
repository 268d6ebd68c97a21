"""One party's log or sequence, or the table of silent windows, read and checked by itself."""

from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.csv_tables import plain_columns
from snsqkd.datasets.tables import MEANINGS
from snsqkd.events.block import BOTH, IN_SLICE, PAIRS, WEAK_PAIR, pair_of
from snsqkd.files.errors import InputError
from snsqkd.files.limits import MAX_WINDOWS
from snsqkd.files.tables.columns import Rows, Wanted, in_batches, joined, read_columns
from snsqkd.files.tables.words import plain_name
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import SENDING
from snsqkd.scenarios.timing import delays_ps, frame_of

from .clicks import checked_clicks, one_row_for_each_window
from .tags import TIME_COLUMNS, in_picoseconds, in_windows, without_delay

_TURNS = {"phase_rad": 2 * np.pi, "phase_deg": 360.0}
_HIGHEST = {"choice": SENDING, "clicks": BOTH, "deleted": 1, "in_slice": 1}
_HIGHEST |= dict.fromkeys(("alice_choice", "bob_choice"), SENDING)
_WANTED = {
    "window": Wanted("window(s|index|number|no)?", "whole"),
    **TIME_COLUMNS,
    "channel": Wanted("(ch|chan|channel|det|detector)s?(id|number|no)?", "small", may_be_text=True),
    "phase_rad": Wanted("(phase|phi|φ)(in)?(rad(ians?)?)?", "small"),
    "phase_deg": Wanted("(phase|phi|φ)(in)?deg(rees?)?", "small"),
    **{name: Wanted(plain_name(name).removesuffix("s") + "s?", "small") for name in _HIGHEST},
}
_PHASE_INDEX = Wanted("(phase|phi|φ)(index|idx|level|step)", "whole")
_SILENT = ("alice_choice", "bob_choice", "in_slice", "windows")
_PAIRS_AT_ONCE = 2**18
_PAIRED = ("first_window", "second_window")


def read_log(
    path: Path, value: str, scenario: Scenario, size: int, left_out: Counter[str]
) -> Generator[Rows, None, None]:
    """Batches of `size` rows with a rising `window`, the column `value`, and beside a choice the phase in `turns`.

    `left_out` counts Charlie's clicks that belong to no window, by the reason.
    """
    with closing(logged_rows(path, value, scenario, left_out)) as logged:
        if (first := next(logged, None)) is None:
            return
        pieces: Iterator[Rows] = chain([first], logged)
        is_charlies, previous = value == "clicks", -1
        if "window" not in first.columns and (frame := frame_of(scenario)):
            pieces = in_windows(pieces, frame, left_out if is_charlies else None)
        for rows in in_batches(one_row_for_each_window(pieces) if is_charlies else pieces, size):
            _require_rising(rows, previous)
            previous = int(rows.columns["window"][-1])
            yield rows


def logged_rows(path: Path, value: str, scenario: Scenario, left_out: Counter[str]) -> Generator[Rows, None, None]:
    """The rows in checked columns. Those with time tags have `picoseconds`, less any delay, and no `window`."""
    with closing(read_columns(path, _WANTED, partial(_log_columns, value), plain_columns)) as read:
        if (first := next(filter(len, read), None)) is None:
            return
        pieces: Iterator[Rows] = map(_typed, chain([first], read))
        if value == "clicks":
            pieces = checked_clicks(pieces, scenario.charlie, left_out)
        if (index := next(iter(first.columns))) != "window":
            if (frame := frame_of(scenario)) is None:
                raise InputError(
                    f"{path} has time tags in place of window numbers, but the scenario has no clock_hz. Add it."
                )
            pieces = in_picoseconds(pieces, index, frame, first.unread)
            pieces = without_delay(pieces, delays_ps(scenario)) if value == "clicks" else pieces
        yield from pieces


def _log_columns(value: str, found: Sequence[str]) -> list[str]:
    index = [name for name in ("window", *TIME_COLUMNS) if name in found]
    own = [name for name in (value, "channel" if value == "clicks" else "") if name in found]
    index.append("window, and no time tags with their unit, such as time_ps or time_ns")
    own.append("clicks or channel" if value == "clicks" else value)
    return [index[0], own[0], *[name for name in _TURNS if name in found and value == "choice"][:1]]


def _typed(rows: Rows) -> Rows:
    """Checked columns of one type each, whatever the file's were. Times and labels stay as they are."""
    columns = {}
    for name, column in rows.columns.items():
        if name in _TURNS:
            columns["turns"] = column.astype(np.float64, copy=False) / _TURNS[name]
        elif name in ("choice", "deleted"):
            columns[name] = whole_numbers(rows, name, _HIGHEST[name], kind=np.uint8)
        elif name in TIME_COLUMNS or column.dtype.kind == "U" or (name == "clicks" and column.dtype == np.uint8):
            columns[name] = column
        else:  # clicks may be a tagger's numbers, so `checked_clicks` judges them
            columns[name] = whole_numbers(
                rows, name, 2**62 if name == "window" else 2**31, -(2**31) * (name == "channel")
            )
    return Rows(rows.path, rows.places, columns)


def whole_numbers(rows: Rows, name: str, highest: int, lowest: int = 0, kind: type = np.int64) -> Column:
    """A column as that `kind` of integer, if every value is one within these limits."""
    values = rows.columns[name]
    if values.dtype.kind == "f":  # beyond this, a float may have been rounded
        highest = min(highest, 2 ** (np.finfo(values.dtype).nmant + 1))
        is_whole = (values == np.floor(values)).all()
    else:
        values, is_whole = values.view(np.uint8) if values.dtype.kind == "b" else values, True
    if not (
        is_whole and (values.dtype.kind == "u" or values.min(initial=0) >= lowest) and values.max(initial=0) <= highest
    ):
        k = int(((values >= lowest) & (values <= highest) & (values == np.floor(values))).argmin())
        shown = "empty" if np.isnan(values[k]) else f"{values[k]:.17g}"
        meaning = f" ({MEANINGS[name][1]})" if name in _HIGHEST else ""
        raise InputError(
            f"{rows.place(k)}: {name} is {shown}, but it must be a whole number from {lowest:.3g} to "
            f"{highest:.3g}{meaning}. Correct the row."
        )
    return values.view(kind) if values.dtype == np.uint64 and kind is np.int64 else values.astype(kind, copy=False)


def _require_rising(rows: Rows, previous: int) -> None:
    window = rows.columns["window"]
    rises = window[1:] > window[:-1]
    if window[0] <= previous or not rises.all():
        k = 0 if window[0] <= previous else 1 + int(rises.argmin())
        before = window[k - 1] if k else previous
        if window[k] < 0:
            problem = "the time lies before window 0. Count times from the start of that window"
        elif window[k] == before:
            problem = f"window {before} is repeated. A window has one row; if both detectors fired, its clicks are 3"
        else:
            problem = f"window {window[k]} is out of order, after window {before}. Sort the log"
            problem += ". Or does its counter wrap? Then add its period" if window[k] < before / 2 else ""
        raise InputError(f"{rows.place(k)}: {problem}.")


def read_sequence(path: Path, levels: int | None) -> Rows:
    """A sender's stored sequence: each entry's `choice`, and its phase in `turns` if the table has that."""
    wanted = {name: _WANTED[name] for name in ("choice", *_TURNS)} | {"phase_index": _PHASE_INDEX}
    with closing(read_columns(path, wanted, lambda found: found[:2] if "choice" in found else ["choice"])) as read:
        pieces = list(filter(len, read))
    if not pieces:
        raise InputError(f"{path} has no rows. Add one for each entry of the sequence.")
    rows = joined(pieces)
    if (index := rows.columns.get("phase_index")) is not None:
        if levels is None:
            raise InputError(f"{path} has a phase_index, but the scenario does not say of how many. Add phase_levels.")
        whole_numbers(rows[~np.isnan(index)], "phase_index", levels - 1)
        rows.columns["phase_rad"] = rows.columns.pop("phase_index") * (2 * np.pi / levels)
    return _typed(rows)


def read_silent(path: Path) -> Column:
    """The windows without a row, in the form of `Block.silent`. A kind that is not listed has none."""
    wanted = {name: _WANTED.get(name, _WANTED["window"]) for name in _SILENT}
    silent, seen = [0] * (PAIRS + 1), set()
    with closing(read_columns(path, wanted, lambda found: _SILENT)) as pieces:
        for rows in pieces:
            columns = (whole_numbers(rows, name, _HIGHEST.get(name, MAX_WINDOWS)).tolist() for name in _SILENT)
            for k, (alice, bob, in_slice, windows) in enumerate(zip(*columns, strict=True)):
                pair = pair_of(alice, bob)
                if in_slice and windows and pair != WEAK_PAIR:
                    raise InputError(f"{rows.place(k)}: in_slice is 1, but only two weak decoys (1) can be. Write 0.")
                if (pair, in_slice) in seen:
                    raise InputError(f"{rows.place(k)}: the choices {alice} and {bob} are repeated. Keep one row.")
                seen.add((pair, in_slice))
                silent[pair] += windows
                silent[IN_SLICE] += windows * in_slice
    return np.array(silent, np.int64)


def read_pairs(path: Path) -> Generator[Rows, None, None]:
    """The announced pairs in batches, with their two windows as the columns."""
    wanted = {name: Wanted(plain_name(name), "whole") for name in _PAIRED}
    with closing(read_columns(path, wanted, lambda found: _PAIRED, plain_columns)) as pieces:
        for rows in in_batches(pieces, _PAIRS_AT_ONCE):
            yield Rows(path, rows.places, {name: whole_numbers(rows, name, 2**60) for name in _PAIRED})
