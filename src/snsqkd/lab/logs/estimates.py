"""Charlie's estimates of the fibres' phase in a folder of logs: a lab's own, or made from its reference clicks."""

import logging
import math
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.csv_tables import plain_columns
from snsqkd.datasets.manifests import warn_if_changed
from snsqkd.events.block import FIRST, SECOND, Block
from snsqkd.events.slices import estimate_from, fringe_terms, in_parts
from snsqkd.files.errors import InputError
from snsqkd.files.tables.columns import Rows, Wanted, joined, read_columns
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import TURN
from snsqkd.scenarios.timing import REFERENCE, frames_per_interval, intervals_of, windows_per_interval
from snsqkd.simulator.tracking import SET_PHASES

from .folder import LogFolder, find_table
from .tables import logged_rows, whole_numbers
from .tags import placed

_log = logging.getLogger(__name__)
_ANGLE = "(phase(estimate)?|estimate|phi|φ)(in)?"
_WANTED = {
    "interval": Wanted("interval(s|index|number|no)?", "whole"),
    "phase_rad": Wanted(_ANGLE + "(rad(ians?)?)?", "small"),
    "phase_deg": Wanted(_ANGLE + "deg(rees?)?", "small"),
    **{name: Wanted(name + "(detector|clicks)?", "whole") for name in ("first", "second")},
}
_SIGMAS = 4  # by which the fringe must be clearer with the opposite sign, for a doubt
Estimates = tuple[Column, Array]  # rising intervals, and phi' in radians for each


class PhaseEstimates:
    """Adds Charlie's estimates to the blocks of a folder. Once they have all been read, `doubts` judges their sign."""

    def __init__(self, folder: LogFolder) -> None:
        self.scenario = folder.scenario
        self._path, self._joined = _source(folder)
        self._is_taggers = self._path in folder.logs
        self._has_clicks = not self._path.name.lower().startswith("phase_estimates")
        self._evidence = self._variance = 0.0
        warn_if_changed(self._path)

    def with_estimates(self, blocks: Iterator[Block]) -> Iterator[Block]:
        if self._is_taggers:
            pieces = _reference_rows(self._path, self.scenario)
        else:
            pieces = read_columns(self._path, _WANTED, partial(_columns, self._has_clicks), plain_columns)
        with closing(pieces):
            checked = _whole_intervals(_checked(pieces), self._joined)
            table = _Estimates(map(_from_clicks if self._has_clicks else _as_given, checked))
            for block in blocks:
                yield self._with_estimates(block, table)

    def doubts(self) -> dict[str, str]:
        if not self._evidence > _SIGMAS * math.sqrt(self._variance):
            return {}
        found = f"the weak decoys' fringe is clearer when the estimates from {self._path.name} are subtracted"
        rule = "They must be what the fibres add to Alice's phase less Bob's"
        phases = "tracking.reference_phases_rad" if self._is_taggers else "that table's phases"
        remedy = f"Change the sign of {phases}, or check that the senders' logs are not swapped"
        return {"phase_estimate_sign": f"{found}, and not added. {rule}. {remedy}"}

    def _with_estimates(self, block: Block, table: "_Estimates") -> Block:
        """A window without a herald needs no estimate: its phases are uniform, so any gives the slice its share."""
        windows, clicks = block.window[block.has_phases], block.clicks[block.has_phases]
        intervals, side = intervals_of(self.scenario, windows), 1.0 * (clicks == FIRST) - (clicks == SECOND)
        estimates = table.at(intervals)
        for k in np.flatnonzero(np.isnan(estimates) & (side != 0))[: not self._is_taggers]:  # without clicks it is 0
            raise InputError(
                f"{self._path} has no phase for interval {intervals[k]}, but two weak decoys were heralded there, in "
                f"window {windows[k]}. Add it. Intervals count from 0, and each has "
                f"{windows_per_interval(self.scenario):,} windows by [frame] and tracking.interval_s."
            )
        estimates = np.nan_to_num(estimates)
        # cos(theta - phi') - cos(theta + phi') is 2 sin(theta) sin(phi'). With the right sign, `side` goes against it.
        terms = side * np.sin((block.alice_phase - block.bob_phase) * (2 * np.pi / TURN)) * np.sin(estimates)
        self._evidence, self._variance = self._evidence + terms.sum(), self._variance + terms @ terms
        return replace(block, estimate=in_parts(estimates))


def _source(folder: LogFolder) -> tuple[Path, int]:
    """The table to read, and how many of its intervals make one of those that are asked for."""
    estimates, clicks = (find_table(folder.path, name) for name in ("phase_estimates", "reference_log"))
    if not estimates and not clicks:
        return next(iter(folder.logs)), 1
    asked = windows_per_interval(folder.scenario)
    logged = windows_per_interval(folder.recorded) if folder.recorded.tracking else asked
    if asked != logged:
        if asked % logged or clicks is None:
            raise InputError(
                f"{folder.path}: its intervals have {logged:,} windows by its scenario.toml, and these settings give "
                f"{asked:,}. Only those of a reference_log can be joined: use a whole multiple of tracking.interval_s."
            )
        _log.info(f"Each phase estimate is made anew from {asked // logged} intervals of {clicks.name}.")
        return clicks, asked // logged
    path = estimates or clicks
    assert path is not None
    _log.info(f"The phase estimates {'are those of' if estimates else 'are made from the clicks in'} {path.name}.")
    return path, 1


def _reference_rows(path: Path, scenario: Scenario) -> Generator[Rows, None, None]:
    """The rows of a reference_log, one for each click that the tagger has in a reference slot."""
    frame, tracking, found = scenario.frame, scenario.tracking, 0
    assert frame is not None and tracking is not None
    phases = np.array(tracking.reference_phases_rad or SET_PHASES)
    step = tracking.reference_step_slots or frame.reference_slots / len(phases)
    with closing(logged_rows(path, "clicks", scenario, Counter())) as logged:
        for rows, places in placed(takewhile(lambda rows: "window" not in rows.columns, logged), frame):
            own = (places.kind == REFERENCE) & (places.frame >= 0)
            if own.any() and not found:
                layout = f"{', '.join(f'{phase:.4g}' for phase in phases)} rad in turn, for {step:g} slots each"
                _log.info(f"The phase estimates are made from the reference clicks in {path.name}, at {layout}.")
            clicks, found = rows.columns["clicks"][own], found + own.sum()
            columns = {
                "interval": places.frame[own] // frames_per_interval(scenario),
                "phase_rad": phases[(places.slot[own] // step).astype(int) % len(phases)],
                "first": clicks & FIRST > 0,
                "second": clicks & SECOND > 0,
            }
            yield Rows(path, rows.places[own], columns)
    if not found:
        raise InputError(
            f"{path.parent} has neither phase_estimates nor reference_log, and {path.name} has no time tags in "
            "reference slots, but the scenario has [tracking]. Add one of the three. If the senders' phases are "
            "corrected already, remove [tracking] and charlie.phase_rate_rad_per_s."
        )


class _Estimates:
    """A table that is read only as far as it is asked for. The questions must come in the order of time."""

    def __init__(self, pieces: Iterator[Estimates]) -> None:
        self._pieces = pieces
        self._piece: Estimates = np.array([-1]), np.array([np.nan])

    def at(self, intervals: Column) -> Array:
        """NaN where the table has none."""
        found, done = np.full(len(intervals), np.nan), 0
        while True:
            known, estimates = self._piece
            stop = int(np.searchsorted(intervals, known[-1], side="right"))
            places = np.searchsorted(known, intervals[done:stop])
            found[done:stop], done = np.where(known[places] == intervals[done:stop], estimates[places], np.nan), stop
            if done == len(intervals) or (piece := next(self._pieces, None)) is None:
                return found
            self._piece = piece


def _columns(has_clicks: bool, found: Sequence[str]) -> list[str]:
    phase = "phase_deg" if "phase_deg" in found and "phase_rad" not in found else "phase_rad"
    return ["interval", phase] + ["first", "second"] * has_clicks


def _checked(pieces: Iterator[Rows]) -> Iterator[Rows]:
    """With whole intervals that never fall, whole clicks, and the phase in radians. An estimate may be empty."""
    previous = 0
    for rows in filter(len, pieces):
        own = {name: whole_numbers(rows, name, 2**53) for name in rows.columns if not name.startswith("phase")}
        intervals, given = own["interval"], rows.columns
        phases = (
            np.radians(given["phase_deg"], dtype=float) if "phase_deg" in given else given["phase_rad"].astype(float)
        )
        for k in np.flatnonzero(~np.isfinite(phases) if "first" in own else np.isinf(phases))[:1]:
            shown = "empty" if np.isnan(phases[k]) else phases[k]
            raise InputError(f"{rows.place(k)}: phase_rad is {shown}, but it must be a number. Correct the row.")
        for k in np.flatnonzero(np.diff(intervals, prepend=previous) < 0)[:1]:
            raise InputError(f"{rows.place(k)}: interval {intervals[k]} is out of order. Sort the table by interval.")
        previous = intervals[-1]
        yield Rows(rows.path, rows.places, own | {"phase_rad": phases})


def _whole_intervals(pieces: Iterator[Rows], joined_intervals: int) -> Iterator[Rows]:
    """Pieces that split no interval: the rows of each piece's last one wait for the next piece."""
    waiting: list[Rows] = []
    for piece in pieces:
        piece.columns["interval"] = piece.columns["interval"] // joined_intervals
        rows = joined([*waiting, piece])
        cut = int(np.searchsorted(rows.columns["interval"], rows.columns["interval"][-1]))
        waiting = [rows[cut:]]
        if cut:
            yield rows[:cut]
    yield from waiting


def _as_given(rows: Rows) -> Estimates:
    intervals = rows.columns["interval"]
    for k in np.flatnonzero(np.diff(intervals, prepend=-1) == 0)[:1]:
        raise InputError(f"{rows.place(k)}: interval {intervals[k]} is repeated. Keep one estimate for each.")
    return intervals, rows.columns["phase_rad"]


def _from_clicks(rows: Rows) -> Estimates:
    intervals, set_phases = rows.columns["interval"], rows.columns["phase_rad"]
    for k in np.flatnonzero(np.abs(set_phases) > 4 * np.pi)[:1]:
        raise InputError(
            f"{rows.place(k)}: the phase is {set_phases[k]:.4g} rad. Keep it within a turn, and name a column of "
            "degrees phase_deg."
        )
    starts = np.flatnonzero(np.diff(intervals, prepend=-1))
    terms = fringe_terms(set_phases, rows.columns["first"], rows.columns["second"])
    return intervals[starts], estimate_from(*(np.add.reduceat(term, starts) for term in terms))
