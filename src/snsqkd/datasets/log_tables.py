"""One party's log, or the table of silent windows, read and checked by itself."""

import logging
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.events.block import BOTH, IN_SLICE, PAIRS, WEAK_PAIR, pair_of
from snsqkd.files.errors import InputError
from snsqkd.files.limits import MAX_WINDOWS
from snsqkd.files.tables.columns import Rows, Wanted, in_batches, read_columns
from snsqkd.files.tables.words import plain_name
from snsqkd.scenarios.model import Frame, Scenario
from snsqkd.scenarios.settings import SENDING
from snsqkd.scenarios.timing import REFERENCE, SIGNAL, delay_ps, frame_of, places_at, slot_starts, slots_at

from .log_clicks import checked_clicks
from .tables import MEANINGS

_log = logging.getLogger(__name__)
_PICOSECONDS = {"time_ps": 1, "time_ns": 10**3, "time_us": 10**6, "time_ms": 10**9, "time_s": 10**12}
_TURNS = {"phase_rad": 2 * np.pi, "phase_deg": 360.0}
_HIGHEST = {"choice": SENDING, "clicks": BOTH, "deleted": 1, "in_slice": 1}
_HIGHEST |= dict.fromkeys(("alice_choice", "bob_choice"), SENDING)
_WANTED = {
    "window": Wanted("window(s|index|number|no)?", "whole"),
    **{
        name: Wanted(f"(time(tag|stamp)?|t){name[5:].replace('u', '[uμ]')}", "whole" if name == "time_ps" else None)
        for name in _PICOSECONDS
    },
    "phase_rad": Wanted("(phase|phi|φ)(in)?(rad(ians?)?)?", "small"),
    "phase_deg": Wanted("(phase|phi|φ)(in)?deg(rees?)?", "small"),
    **{name: Wanted(plain_name(name).removesuffix("s") + "s?", "small") for name in _HIGHEST},
}
_SILENT = ("alice_choice", "bob_choice", "in_slice", "windows")
_SAMPLE_ROWS = 4096  # the first rows, which show where in their windows the time tags lie


def read_log(path: Path, value: str, scenario: Scenario, size: int) -> Generator[Rows, None, None]:
    """Batches of `size` rows with a rising `window`, the column `value`, and beside a choice the phase in `turns`."""
    by_channel = value == "clicks" and scenario.charlie.channels is not None
    wanted = _WANTED | {"clicks": Wanted("clicks?|channel|detector", "small")} if by_channel else _WANTED
    with closing(read_columns(path, wanted, partial(_log_columns, value))) as pieces:
        checked, previous = _with_windows(pieces, value, scenario), -1
        if value == "clicks":
            checked = checked_clicks(checked, scenario.charlie)
        for rows in in_batches(checked, size):
            _require_rising(rows, previous)
            previous = int(rows.columns["window"][-1])
            yield rows


def _log_columns(value: str, found: Sequence[str]) -> list[str]:
    index = [name for name in ("window", *_PICOSECONDS) if name in found]
    if not index or value not in found:
        raise LookupError(value if index else "window, and no time tags with their unit, such as time_ps")
    return [index[0], value, *[name for name in _TURNS if name in found and value == "choice"][:1]]


def _with_windows(pieces: Iterator[Rows], value: str, scenario: Scenario) -> Iterator[Rows]:
    """Checked columns of one type each, whatever the file's were."""
    head: list[Rows] = []
    while sum(map(len, head)) < _SAMPLE_ROWS and (piece := next(pieces, None)) is not None:
        head.append(piece)
    if not sum(map(len, head)):
        return
    index, frame = next(iter(head[0].columns)), frame_of(scenario)
    if index != "window":
        if frame is None:
            raise InputError(
                f"{head[0].path} has time tags in place of window numbers, but the scenario has no clock_hz. Add it."
            )
        sample = np.concatenate([_picoseconds(rows, index) for rows in head])[:_SAMPLE_ROWS]
        delay = delay_ps(scenario) if value == "clicks" else 0
        lead = _lead(sample - delay, frame.slot_hz, head[0].path) - delay
    for rows in chain(head, pieces):
        if index == "window" or frame is None:
            window = _whole(rows, index, 2**62)
        else:
            window = _windows_at(rows, frame, _picoseconds(rows, index) + lead)
        # Clicks may be a tagger's numbers, so `checked_clicks` judges them.
        own = _whole(rows, value, 2**31) if value == "clicks" else _whole(rows, value, _HIGHEST[value]).astype(np.uint8)
        columns = {"window": window, value: own}
        for name in _TURNS.keys() & rows.columns.keys():
            columns["turns"] = rows.columns[name].astype(np.float64) / _TURNS[name]
        yield Rows(rows.path, rows.places, columns)


def _whole(rows: Rows, name: str, highest: int) -> Column:
    values = rows.columns[name]
    if values.dtype.kind == "f":  # beyond this, a float may have been rounded
        highest = min(highest, 2 ** (np.finfo(values.dtype).nmant + 1))
        good = (values >= 0) & (values <= highest) & (values == np.floor(values))
    else:
        values = values.view(np.uint8) if values.dtype.kind == "b" else values
        good = (values >= 0) & (values <= highest)
    if not good.all():
        k = int(good.argmin())
        shown = "empty" if np.isnan(values[k]) else f"{values[k]:.17g}"
        meaning = f" ({MEANINGS[name][1]})" if name in _HIGHEST else ""
        raise InputError(
            f"{rows.place(k)}: {name} is {shown}, but it must be a whole number from 0 to {highest:.3g}{meaning}. "
            "Correct the row."
        )
    return values.astype(np.int64, copy=False)


def _picoseconds(rows: Rows, name: str) -> Column:
    values, scale = rows.columns[name], _PICOSECONDS[name]
    if not (good := np.abs(values.astype(np.float64)) < 9e18 / scale).all():
        k = int(good.argmin())
        raise InputError(
            f"{rows.place(k)}: {name} is {'empty' if np.isnan(values[k]) else values[k]}, but it must be a time "
            "within 100 days. Count it from the start of window 0."
        )
    if values.dtype.kind != "f":
        return values.astype(np.int64) * scale
    whole = np.floor(values := values.astype(np.float64))
    return whole.astype(np.int64) * scale + np.rint((values - whole) * scale).astype(np.int64)


def _windows_at(rows: Rows, frame: Frame, picoseconds: Column) -> Column:
    places = places_at(frame, picoseconds)
    for k in np.flatnonzero(places.kind != SIGNAL)[:1]:
        where = "a reference slot" if places.kind[k] == REFERENCE else "the gap"
        raise InputError(
            f"{rows.place(k)}: the time lies in {where} of frame {places.frame[k]}, and not in a signal slot. "
            "Remove the row, or check [frame] and charlie.delay_s."
        )
    return places.window


def _lead(tags: Column, slot_hz: float, path: Path) -> int:
    """Picoseconds to add to each tag: half a window if the tags scatter to both sides of the windows' starts."""
    period = 1e12 / slot_hz
    place: Array = (tags - slot_starts(slots_at(tags, slot_hz), slot_hz)) / period
    early, late = np.mean(place < 0.25), np.mean(place > 0.75)
    if len(tags) < 50 or not early or not late or np.mean(np.abs(place - 0.5) < 0.1) > 0.005:
        return 0
    _log.info(f"The time tags of {path} scatter around the starts of windows, so each goes to the nearest start.")
    return int(period / 2)


def _require_rising(rows: Rows, previous: int) -> None:
    window = rows.columns["window"]
    if not (rises := np.diff(window, prepend=previous) > 0).all():
        k = int(rises.argmin())
        before = window[k - 1] if k else previous
        if window[k] < 0:
            problem = "the time lies before window 0. Count times from the start of that window"
        elif window[k] == before:
            problem = f"window {before} is repeated. A window has one row; if both detectors fired, its clicks are 3"
        else:
            problem = f"window {window[k]} is out of order, after window {before}. Sort the log"
        raise InputError(f"{rows.place(k)}: {problem}.")


def read_silent(path: Path) -> Column:
    """The windows without a row, in the form of `Block.silent`. A kind that is not listed has none."""
    wanted = {name: _WANTED.get(name, _WANTED["window"]) for name in _SILENT}
    silent, seen = [0] * (PAIRS + 1), set()
    with closing(read_columns(path, wanted, _silent_columns)) as pieces:
        for rows in pieces:
            columns = (_whole(rows, name, _HIGHEST.get(name, MAX_WINDOWS)).tolist() for name in _SILENT)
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


def _silent_columns(found: Sequence[str]) -> Sequence[str]:
    for name in _SILENT:
        if name not in found:
            raise LookupError(name)
    return _SILENT
