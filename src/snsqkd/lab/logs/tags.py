"""Time tags in a log, and the windows in which they lie."""

import logging
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.files.errors import InputError
from snsqkd.files.tables.columns import Rows, Wanted, joined
from snsqkd.scenarios.keys import Frame
from snsqkd.scenarios.timing import GAP, REFERENCE, SIGNAL, Places, places_at, slot_starts, slots_at

_log = logging.getLogger(__name__)
PICOSECONDS = {"time_ps": 1, "time_ns": 10**3, "time_us": 10**6, "time_ms": 10**9, "time_s": 10**12}
_PREFIXES = ("(p|pico)", "(n|nano)", "([uμ]|âμ|micro)", "(m|milli)", "")
TIME_COLUMNS = {
    name: Wanted(
        f"((arrival|click|event|abs(olute)?)?time(tag|stamp)?s?|tag|t)(in)?{prefix}s(ec(ond)?s?)?",
        "whole" if name == "time_ps" else None,
    )
    for name, prefix in zip(PICOSECONDS, _PREFIXES, strict=True)
}
SAMPLE_ROWS = 4096  # the first rows, which show where in their slots the time tags lie
_MANY = 16  # more rows than two detectors can give in two slots
OUTSIDE = "outside the run"
_NO_WINDOW = {REFERENCE: "in reference slots", GAP: "in gaps"}


def in_picoseconds(pieces: Iterator[Rows], name: str, frame: Frame, unread: Sequence[str]) -> Iterator[Rows]:
    """The same rows, with the column `name` turned into whole `picoseconds`. `unread` has the log's other headings."""
    last = np.empty(0, np.int64)
    for rows in filter(len, pieces):
        columns = dict(rows.columns)
        columns["picoseconds"] = tags = _picoseconds(rows, columns.pop(name), name, frame)
        _require_running_clock(rows, np.append(last, tags), name, frame, unread)
        last = tags[-1:]
        yield Rows(rows.path, rows.places, columns)


def _picoseconds(rows: Rows, values: Column, name: str, frame: Frame) -> Column:
    scale = PICOSECONDS[name]
    for k in np.flatnonzero(~(np.abs(values.astype(np.float64)) < 9e18 / scale))[:1]:
        raise InputError(
            f"{rows.place(k)}: {name} is {'empty' if np.isnan(values[k]) else values[k]}, but it must be a time "
            "within 100 days. Count it from the start of the run."
        )
    if values.dtype.kind != "f":
        return values.astype(np.int64) * scale
    if (step := float(np.spacing(np.abs(values).max())) * scale) > 0.5e12 / frame.slot_hz:
        raise too_coarse(rows.path, step, frame)
    whole = np.floor(values := values.astype(np.float64))
    return whole.astype(np.int64) * scale + np.rint((values - whole) * scale).astype(np.int64)


def too_coarse(path: Path, step_ps: float, frame: Frame) -> InputError:
    return InputError(
        f"{path}: the times are too coarse for a slot. They go in steps of {step_ps:.4g} ps, and a slot lasts "
        f"{1e12 / frame.slot_hz:.4g} ps, so rounding has moved clicks into other slots. Write the log again with all "
        "digits, best as whole picoseconds."
    )


def _require_running_clock(rows: Rows, tags: Column, name: str, frame: Frame, unread: Sequence[str]) -> None:
    """Refuse times that stand still, or fall most of the way back to zero. `tags` may begin with the one before."""
    from_sync = "If it counts from each sync pulse, add that pulse's time, or head the pulses' numbers window"
    from_sync += f": the log also has {', '.join(unread[:9])}." if unread else "."
    if len(tags) >= _MANY and np.ptp(tags) <= 2e12 / frame.slot_hz:
        raise InputError(f"{rows.path}: {name} stays within two slots, but it must count through the run. {from_sync}")
    falls, scale = tags[:-1] - tags[1:].astype(float), PICOSECONDS[name]
    for k in np.flatnonzero(falls > np.maximum(np.abs(tags[:-1]) / 2, 1e12 / frame.slot_hz))[:1]:
        fall, longest_pause, unit = falls[k] / scale, -falls.min() / scale, name.removeprefix("time_")
        period = f"a little over {fall:.6g} {unit}"
        for base in (10, 2):
            power = math.ceil(math.log(fall, base))
            period = f"{base}^{power} = {base**power} {unit}" if base**power - fall <= 2 * longest_pause else period
        raise InputError(
            f"{rows.place(k + 1 - len(tags) + len(rows))}: {name} falls from {tags[k] / scale:.15g} to "
            f"{tags[k + 1] / scale:.15g}, so the clock wraps or was reset. A period of {period} would fit: add it to "
            "the later times at each fall. If the rows are only out of order, such as by channel, sort them by time. "
            + from_sync
        )


def place_in_slot(tags: Column, slot_hz: float) -> Array:
    """From 0 at the start of each tag's slot to 1 at its end."""
    return np.asarray((tags - slot_starts(slots_at(tags, slot_hz), slot_hz)) * (slot_hz / 1e12))


def lead_of(tags: Column, slot_hz: float) -> int:
    """Picoseconds to add to each tag: half a slot if the first tags scatter to both sides of the slots' starts."""
    place = place_in_slot(tags[:SAMPLE_ROWS], slot_hz)
    early, late, middle = np.mean(place < 0.25), np.mean(place > 0.75), np.mean(np.abs(place - 0.5) < 0.1)
    # Dark counts may lie anywhere in a slot, so a few tags in the middle are allowed when both sides have many.
    is_split = middle <= 0.005 if len(place) >= 50 else early + late == 1
    return int(5e11 / slot_hz) if (early and late and is_split) or middle < min(early, late) / 5 > 0.02 else 0


def without_delay(pieces: Iterator[Rows], delays: Column) -> Iterator[Rows]:
    """Charlie's rows at the times of their pulses. Unequal delays reorder them, so the last rows of a piece wait."""
    waiting: list[Rows] = []
    for piece in filter(len, pieces):
        tags = piece.columns["picoseconds"]
        rows = Rows(piece.path, piece.places, piece.columns | {"picoseconds": tags - delays[piece.columns["clicks"]]})
        if np.ptp(delays):
            rows = joined([*waiting, rows])
            rows = rows[np.argsort(rows.columns["picoseconds"], kind="stable")]
            settled = int(np.searchsorted(rows.columns["picoseconds"], tags[-1] - delays.max()))
            rows, waiting = rows[:settled], [rows[settled:]]
        yield rows
    yield from waiting


def placed(pieces: Iterator[Rows], frame: Frame) -> Iterator[tuple[Rows, Places]]:
    """Rows with `picoseconds`, and where in the frames each lies."""
    head: list[Rows] = []
    while sum(map(len, head)) < SAMPLE_ROWS and (piece := next(pieces, None)) is not None:
        head += [piece] if len(piece) else []
    if not head:
        return
    if lead := lead_of(np.concatenate([rows.columns["picoseconds"] for rows in head]), frame.slot_hz):
        _log.info(f"The time tags of {head[0].path} scatter around the starts of slots, so each goes to the nearest.")
    for rows in chain(head, pieces):
        yield rows, places_at(frame, rows.columns["picoseconds"] + lead)


def in_windows(pieces: Iterator[Rows], frame: Frame, left_out: Counter[str] | None) -> Iterator[Rows]:
    """Rows with `picoseconds`, and now their `window` too.

    A row in no window is counted in `left_out`, by where it lies. Without that counter, it is refused.
    """
    for tagged, places in placed(pieces, frame):
        rows = Rows(tagged.path, tagged.places, tagged.columns | {"window": places.window})
        if left_out is None:
            for k in np.flatnonzero(places.kind != SIGNAL)[:1]:
                raise InputError(
                    f"{rows.place(k)}: the time lies in slot {places.slot[k]} of frame {places.frame[k]}, which is "
                    f"{'a reference slot' if places.kind[k] == REFERENCE else 'in the gap'}, but a sender's rows are "
                    "for signal slots. Remove the row, or check [frame]. Times count from the first slot of frame 0."
                )
            yield rows
        else:
            left_out.update({where: int(np.sum(places.kind == kind)) for kind, where in _NO_WINDOW.items()})
            left_out[OUTSIDE] += int(np.sum((places.kind == SIGNAL) & (places.window < 0)))
            yield rows[places.window >= 0]
