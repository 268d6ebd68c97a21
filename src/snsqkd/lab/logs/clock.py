"""Why Charlie's clicks do not fit the senders' rows: a clock that drifts, jumps or is coarse, a delay or an offset.

Nothing is corrected here. Which click belongs to which pulse must not be fitted to the senders' secret choices without
the user's knowledge, so each fault is refused with the value that would fit.
"""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import scipy

from snsqkd.compute.arrays import Array, Column
from snsqkd.events.block import FIRST, SECOND
from snsqkd.files.errors import InputError
from snsqkd.files.tables.columns import Rows
from snsqkd.scenarios.keys import Frame
from snsqkd.scenarios.loading.overrides import value_text
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.timing import frame_of, slots_at, slots_of, window_starts

from .folder import LogFolder
from .sequences import light_of
from .tables import logged_rows, read_log
from .tags import SAMPLE_ROWS, lead_of, place_in_slot, too_coarse

_ROWS = 2**18  # of each log, in which a delay is looked for
_SLOTS = 2**20  # the same, for a search that needs an entry for every slot
_PART = 256  # clicks that are enough to see whether they follow the senders' light


def first_unrelated(logs: list[Rows], scenario: Scenario) -> int | None:
    """In matched rows, the window from which clicks come hardly more often after bright pulses than after dark ones."""
    clicked = np.flatnonzero(logs[0].columns["clicks"])
    light = sum(light_of(side, rows.columns["choice"]) for side, rows in zip(scenario.sides, logs[1:], strict=False))
    excess, spread = np.asarray(light - np.mean(light)), np.std(light)
    for part in np.array_split(clicked, max(len(clicked) // _PART, 1)):
        if len(part) and excess[part].sum() < 4 * spread * math.sqrt(len(part)):
            return int(logs[0].columns["window"][part[0]])
    return None


def require_fitting_offsets(folder: LogFolder, charlie: Rows) -> None:
    """Refuse a stored sequence that these clicks clearly follow at another offset."""
    window, clicks = (charlie.columns[name] for name in ("window", "clicks"))
    sequences, remedies = folder.sequences.values(), {}
    for own in sequences:
        first, second = (own.slip(window[clicks == code]) for code in (FIRST, SECOND))
        if first is not None and second is not None and first != second:
            require_fitting_clock(folder, None)
            raise InputError(
                f"{charlie.path}: against {own.entries.path.name}, the second detector's clicks come "
                f"{abs(first - second)} windows {'later' if first > second else 'earlier'} than the first's. Give "
                "charlie.delay_s a value for each detector."
            )
        if slip := own.slip(window[clicks > 0]) if None in (first, second) else first:
            remedies[f"{own.arm}.sequence_offset = {own.entry(np.array([slip]))[0]}"] = slip
    if not remedies:
        return
    text = f"{charlie.path}: from window {window[0]} on, its clicks do not fit the stored sequences. "
    text += f"Set {' and '.join(remedies)}, which would fit."
    if len(remedies) == len(sequences) and len(set(remedies.values())) == 1 and "picoseconds" in charlie.columns:
        text += f" A wrong charlie.delay_s would also move every click by {abs(min(remedies.values()))} windows."
        try:
            require_fitting_clock(folder, None)
        except InputError as other:
            text += f" If the offsets are right, then {other}"
    raise InputError(text)


def require_fitting_clock(folder: LogFolder, suspect: int | None, *, seek_delay: bool = True) -> None:
    """Refuse Charlie's tags if another rate or delay clearly fits them: at the start, or from the window `suspect`."""
    scenario, path, frame = folder.scenario, next(iter(folder.logs)), frame_of(folder.scenario)
    if frame is None:
        return
    first, later, spread = _sampled_tags(path, scenario, int(window_starts(frame, np.array([suspect or 0]))[0]))
    if not first.size:
        return
    _require_fine_times(later, folder, frame, suspect or 0)
    lead = lead_of(first[0], frame.slot_hz)
    if drift := _drift(spread + lead, frame.slot_hz):
        key, slots = "frame.slot_hz" if scenario.frame else "clock_hz", abs(drift) * np.ptp(spread) * frame.slot_hz
        raise InputError(
            f"{path}: its clock drifts. It runs {'fast' if drift > 0 else 'slow'} by {abs(drift) * 1e6:.4g} ppm, so "
            f"the tags move through {slots / 1e12:.3g} slots in the run. Divide the times by {1 + drift:.15g}. Or, if "
            f"the senders' logs have window numbers, {key} = {frame.slot_hz / (1 + drift):.15g} would fit."
        )
    if not seek_delay:
        return
    late = at_start = _lateness_of_each(first, lead, folder, frame, 0)
    if not any(at_start) and suspect is not None:
        late = _lateness_of_each(later, lead, folder, frame, suspect)
    if not any(late):
        return
    digits = math.ceil(math.log10(frame.slot_hz)) + 2  # to a hundredth of a slot
    delays = [given + ((own or 0) - lead) / 1e12 for given, own in zip(scenario.charlie.delays_s, late, strict=True)]
    apart, fitting = delays[1] - delays[0], f"{round(sum(delays) / 2, digits):.15g}"
    cause = "missing" if scenario.charlie.delay_s is None else f"wrong at {value_text(scenario.charlie.delay_s)}"
    if abs(apart) * frame.slot_hz > 0.25:
        fitting = value_text([round(delay, digits) for delay in delays])
        cause += f", and the second detector is {abs(apart) * 1e9:.2g} ns {'late' if apart > 0 else 'early'}"
    if at_start == [0, 0]:
        raise InputError(
            f"{path}: its clock drifts or jumps. The first tags fit the senders' rows, but from about window {suspect} "
            f"a delay of {fitting} s would fit, and not {value_text(scenario.charlie.delay_s or 0)} s. Correct the "
            "later times."
        )
    raise InputError(
        f"{path}: its time tags do not fit the senders' rows, as charlie.delay_s is {cause}. Set charlie.delay_s = "
        f"{fitting}, which would fit, and puts the tags in the middles of their slots."
    )


def _sampled_tags(path: Path, scenario: Scenario, moment: int) -> tuple[Column, Column, Column]:
    """The first tags and those from `moment` on, each as [time or clicks, row], and times from all over the log."""
    first = later = np.empty((2, 0), np.int64)
    spread = []
    with closing(logged_rows(path, "clicks", scenario, Counter())) as pieces:
        for rows in pieces:
            if (times := rows.columns.get("picoseconds")) is None:
                break
            tags = np.array([times, rows.columns["clicks"]])
            first = np.hstack([first, tags[:, : _ROWS - first.shape[1]]])
            later = np.hstack([later, tags[:, times >= moment][:, : _ROWS - later.shape[1]]])
            spread.append(times[:: len(times) // 256 + 1].copy())
    return first, later, np.unique(np.concatenate([first[0, :SAMPLE_ROWS], *spread]))


def _require_fine_times(tags: Column, folder: LogFolder, frame: Frame, window: int) -> None:
    """Refuse times that were rounded to more than a slot, or so that the clicks follow the light of two slots.

    Times that are whole slots may be right, as those of an export are.
    """
    times = np.unique(tags[0, tags[1] == np.bincount(tags[1], minlength=1).argmax()])  # of one detector, with one delay
    step, slot = float(np.gcd.reduce(np.diff(times[-_PART:]))), 1e12 / frame.slot_hz
    if len(times) < 32 or step < slot / 2 or frame.signal_slots == 1 < frame.slots:
        return
    senders = [_sender_rows(folder, frame, side, window) for side in (0, 1)]
    if is_split := all(len(slots) for slots, _ in senders) and not folder.scenario.charlie.afterpulse_probability:
        sigmas = _light_by_shift(slots_at(times, frame.slot_hz), senders)[0]
        is_split = bool((np.minimum(sigmas[1:], sigmas[:-1]) > 5).any())
    if is_split or step > 1.01 * slot:
        raise too_coarse(next(iter(folder.logs)), step, frame)


def _lateness_of_each(tags: Column, lead: int, folder: LogFolder, frame: Frame, window: int) -> list[float | None]:
    """`_lateness` for each detector. Where its own clicks are too few to tell, it is that of all clicks."""
    senders, (times, clicks) = [_sender_rows(folder, frame, side, window) for side in (0, 1)], tags
    each = [_lateness(times[clicks == code] + lead, senders, frame) for code in (FIRST, SECOND)]
    together = _lateness(times + lead, senders, frame) if None in each else None
    return [together if own is None else own for own in each]


def _centre(places: Array) -> tuple[float, float]:
    """Where on a circle of length 1 some places gather, and how clearly (Rayleigh's statistic: 1 by chance)."""
    total = np.exp(2j * np.pi * places).sum()
    return float(np.angle(total) / (2 * np.pi)), float(abs(total) ** 2 / max(len(places), 1))


def _drift(tags: Column, slot_hz: float) -> float:
    """The share by which the tags' clock runs fast, if that carries them out of their slots. Otherwise 0.

    Clicks gather at one place in a slot. Two near tags show roughly how fast that place moves. That tells by how many
    whole slots it moves between tags twice as far apart, which then show the rate twice as well, and so on.
    """
    places, slots = place_in_slot(tags, slot_hz), (tags - tags[0]) * (slot_hz / 1e12)
    lags = 2 ** np.arange(len(tags).bit_length())
    apart, moved = (np.concatenate([values[lag:] - values[:-lag] for lag in lags]) for values in (slots, places))
    octaves, drift = np.log2(np.maximum(apart, 0.1) / 0.7) // 1, 0.0
    for octave in np.unique(octaves[octaves >= 0]):
        pairs = octaves == octave
        error, clarity = _centre(moved[pairs] - drift * apart[pairs])
        drift += error / apart[pairs].mean() if clarity > 8 else 0
    start, clarity = _centre(places - drift * slots)
    leaves = abs(drift * slots[-1]) > 0.1 and not 0 < start % 1 + drift * slots[-1] < 1
    return drift / (1 - drift) if leaves and clarity > max(20, _centre(places)[1]) else 0.0


def _lateness(tags: Column, senders: list[tuple[Column, Array]], frame: Frame) -> float | None:
    """By how many picoseconds the tags follow the middles of their slots, judged by some of the senders' rows.

    It is 0 if the tags lie in the right slots as they are, and None if no value clearly fits.
    """
    period = 1e12 / frame.slot_hz
    centre, clarity = _centre(place_in_slot(tags, frame.slot_hz) - 0.5)
    late = period * centre if clarity > 8 else 0.0
    clicks = np.unique(slots_at(tags - round(late), frame.slot_hz))
    if not min(len(clicks), *(len(slots) for slots, _ in senders)):
        return None
    shift = next((shift for shift in _shifts(clicks, senders) if shift is not None), None)
    if shift is None:
        return None
    late += shift * period
    return late if np.mean(slots_at(tags - round(late), frame.slot_hz) != slots_at(tags, frame.slot_hz)) > 0.1 else 0


def _sender_rows(folder: LogFolder, frame: Frame, side: int, window: int) -> tuple[Column, Array]:
    """The slot and the light of some rows, from this window on."""
    path, windows, choices = list(folder.logs)[1 + side], np.empty(0, np.int64), np.empty(0, np.uint8)
    if sequence := folder.sequences.get(path):
        windows = window + np.arange(min(len(sequence.entries), _SLOTS))  # a second turn would fit as well as the first
        return slots_of(frame, windows), light_of(sequence.side, sequence.rows(windows).columns["choice"])
    with closing(read_log(path, "choice", folder.scenario, _ROWS, Counter())) as batches:
        while len(windows) < _ROWS and (rows := next(batches, None)) is not None:
            own = rows[rows.columns["window"] >= window].columns
            windows, choices = np.append(windows, own["window"]), np.append(choices, own["choice"])
    return slots_of(frame, windows), light_of(folder.scenario.sides[side], choices)


def _shifts(clicks: Column, senders: list[tuple[Column, Array]]) -> Iterator[int | None]:
    """Attempts to find by how many slots the clicks follow their pulses, the quick ones first."""
    sparser = max((slots for slots, _ in senders), key=lambda slots: np.ptp(slots) / len(slots))
    if np.mean(np.diff(sparser, prepend=-2) == 1) < 0.95:
        for rows, tags in ((2**10, 2**11), (2**8, 2**15), (2**5, _ROWS)):
            yield _shift_by_rows(clicks[:tags], sparser[:rows])
    for tags in (2 * _PART, _ROWS):
        yield _shift_by_light(clicks[:tags], senders)


def _shift_by_rows(clicks: Column, rows: Column) -> int | None:
    """For a sender who logs few windows: the shift that gives far more rows a click than any other does."""
    shifts, votes = np.unique(np.subtract.outer(clicks, rows), return_counts=True)
    second, best = np.sort(np.append(votes, 1))[-2:]
    return int(shifts[votes.argmax()]) if best > second + 2 * math.sqrt(second) + 2 else None


def _shift_by_light(clicks: Column, senders: list[tuple[Column, Array]]) -> int | None:
    """For senders who log most windows: the shift at which the pulses with a click are far brighter than the others."""
    sigmas, lowest = _light_by_shift(clicks, senders)
    second, best = np.sort(np.append(sigmas, 0))[-2:]
    return lowest + int(sigmas.argmax()) if best > max(6, 1.3 * second) else None


def _light_by_shift(clicks: Column, senders: list[tuple[Column, Array]]) -> tuple[Array, int]:
    """By how many standard deviations the pulses with a click are brighter, for each shift; and the lowest shift."""
    origin = min(int(slots[0]) for slots, _ in senders)
    excess, variance = np.zeros((2, min(max(int(slots[-1]) for slots, _ in senders) - origin + 1, _SLOTS)))
    for slots, light in senders:
        near = slots - origin < _SLOTS
        excess[slots[near] - origin] += light[near] - light.mean()
        variance[slots[near] - origin] += light.var()
    clicked = np.bincount(clicks[clicks - clicks[0] < _SLOTS] - clicks[0]).astype(float)
    total, spread = (scipy.signal.fftconvolve(clicked, values[::-1]) for values in (excess, variance))
    sigmas = total / np.sqrt(spread + 20 * variance.max() + 1e-300)  # a shift that overlaps little cannot stand out
    return sigmas, int(clicks[0]) - origin - (len(excess) - 1)
