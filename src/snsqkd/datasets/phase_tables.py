"""What an export of a link with frames adds: Charlie's time tags, and the tables of his phase tracking."""

from collections.abc import Collection, Iterator

import numpy as np
import scipy

from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import kernel
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.compute.uniforms import uniform_at
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.timing import delays_ps, frame_of, intervals_of, window_starts, windows_per_interval
from snsqkd.simulator.tracking import SET_PHASES, Reference, estimates_from

from .tables import TRACKING_TABLES, Columns

_INTERVALS_AT_ONCE = 2**17
_USUAL_JITTER = 0.01  # of a slot


def time_tags(scenario: Scenario, streams: Streams, windows: Column, clicks: Column) -> Column:
    """In picoseconds, with Charlie's delay. With a frame they scatter around the slots' middles, and never leave them.

    Without a frame, they are the starts of the windows.
    """
    frame, jitter_s = frame_of(scenario), scenario.charlie.timing_jitter_s
    assert frame is not None
    tags = window_starts(frame, windows) + delays_ps(scenario)[clicks]
    if scenario.frame is None:
        return tags
    slot = 1e12 / frame.slot_hz
    jitter, reach = _USUAL_JITTER * slot if jitter_s is None else 1e12 * jitter_s, max(slot / 2 - 1, 0)
    scatter = np.zeros(len(windows))
    if jitter:
        _fill_uniform(
            np.uint64(streams.open(Purpose.TIME_TAGS).bit_generator.random_raw()), windows.astype(np.int64), scatter
        )
        outside = scipy.special.ndtr(-reach / jitter)  # on either side; the normal distribution is cut off there
        scatter = np.maximum(jitter * scipy.special.ndtri(outside + scatter * (1 - 2 * outside)), -reach)
    return np.asarray(tags + (slot / 2 + scatter).astype(np.int64))


@kernel
def _fill_uniform(key: np.uint64, windows: Column, numbers: Array) -> None:
    """Each window has its own number, so that its tag is the same in any exported range."""
    for k in range(len(windows)):
        numbers[k] = uniform_at(key, int(windows[k]))


def tracking_tables(
    scenario: Scenario, streams: Streams, start: int, stop: int, chosen: Collection[str]
) -> Iterator[dict[str, Columns]]:
    """Piece by piece, for every interval that holds any of the windows `start` … `stop` - 1."""
    if scenario.tracking is None or set(TRACKING_TABLES).isdisjoint(chosen):
        return
    reference, size = Reference.of(scenario), windows_per_interval(scenario)
    first, last = intervals_of(scenario, np.array([start, stop - 1])).tolist()
    for low in range(first, last + 1, _INTERVALS_AT_ONCE):
        intervals = np.arange(low, min(low + _INTERVALS_AT_ONCE, last + 1))
        clicks = reference.drawn_clicks(streams, intervals)
        yield {
            "reference_log": {
                "interval": np.repeat(intervals, len(SET_PHASES)),
                "phase_rad": np.tile(SET_PHASES, len(intervals)),
                "first": clicks[..., 0].ravel(),
                "second": clicks[..., 1].ravel(),
            },
            "phase_estimates": {"interval": intervals, "phase_rad": estimates_from(clicks)},
        }
        if "true_phase" in chosen:
            middles = intervals * size + size // 2
            yield {"true_phase": {"interval": intervals, "phase_rad": reference.fibre.phase(middles)}}
