"""The main job: simulate, store, post-process."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from snsqkd.analysis.format_1 import Format1Pairing
from snsqkd.analysis.pairing import Pairing
from snsqkd.compute.pool import Pool
from snsqkd.compute.streams import Purpose
from snsqkd.events.block import Block
from snsqkd.events.reader import EventReader
from snsqkd.events.tallies import Outcome
from snsqkd.files.errors import refuse
from snsqkd.scenarios.drift.patterns import ARMS
from snsqkd.scenarios.exclusion import kept_windows
from snsqkd.scenarios.loading.files import load_scenario, seeded
from snsqkd.scenarios.model import Scenario
from snsqkd.simulator.earlier_clicks import require_independent_windows
from snsqkd.simulator.engine import Engine
from snsqkd.simulator.sampling.sampler import Sampler

from .estimating import outcome_result, tallied_result
from .pipeline import Recording, simulated, simulated_outcome, streams_of
from .preflight import check_fit
from .records import flattened
from .result import Result
from .storage import Request, is_finished, storing

# The stored events depend on the slices (silent windows) and on post-deletion (tags), but on no other of these.
_FIXED_IN_FILE = ("analysis.slice_half_width_rad", "analysis.post_deletion")
_DECLARATIONS = (f"{arm}.{key}" for arm in ARMS for key in ("least_extinction_db", "patterning_tolerance"))
_FREE_IN_FILE = ("analysis.", "charlie.delay_s", "charlie.timing_jitter_s", "name", *_DECLARATIONS)
_TIMING = ("clock_hz", "frame.")  # free too, unless the fibres' phase or a trace ties the events to the time


def run_unstored(scenario: Scenario, engine_name: str, pool: Pool, max_hours: float) -> Result:
    """Simulate and post-process, leaving no file."""
    scenario = seeded(scenario)
    streams = streams_of(scenario)
    if engine_name == "tally":
        require_independent_windows(scenario)
        return tallied_result(scenario, Sampler(streams.open(Purpose.TALLY, 0)), "tally")
    engine = Engine(scenario, engine_name)
    check_fit(engine, pool, max_hours)
    return outcome_result(scenario, simulated_outcome(engine, streams, pool), engine_name)


def simulate_to_file(request: Request, pool: Pool) -> None:
    """The first half."""
    if not is_finished(request):
        with storing(request, pool, pairing=False) as (engine, writer, start):
            deque(simulated(engine, streams_of(engine.scenario), pool, writer=writer, start=start, sifting=False), 0)


def run_to_file(request: Request, pool: Pool) -> Result:
    """Both halves at once. A resumed run has blocks that only the file holds, so it is read back instead."""
    if request.resume:
        simulate_to_file(request, pool)
        with EventReader(request.output) as events:
            return StoredRun(events).analyzed(pool)
    with storing(request, pool, pairing=True) as (engine, writer, _):
        outcome = simulated_outcome(engine, streams_of(engine.scenario), pool, writer)
    return outcome_result(engine.scenario, outcome, engine.name)


class StoredRun(Recording):
    """An event file, with these changes to its scenario."""

    def __init__(self, events: EventReader, changes: Mapping[str, Any] | None = None) -> None:
        self.events, self.scenario = events, changed_scenario(events, changes)
        self.pairing, self.kept = pairing_of(events)(streams_of(self.scenario)), kept_windows(self.scenario)

    def tasks(self) -> Iterable[Callable[[], Block]]:
        return (partial(self.events.block, index) for index in range(self.events.block_count))

    def result(self, outcome: Outcome) -> Result:
        engine = str(self.events.provenance.get("engine"))
        return outcome_result(self.scenario, outcome, engine, self.events.unknown_truth)


def pairing_of(events: EventReader) -> type[Pairing]:
    """A file is paired as by the release that stored it."""
    return Format1Pairing if events.version == 1 else Pairing


def changed_scenario(events: EventReader, changes: Mapping[str, Any] | None) -> Scenario:
    """A file's scenario with these changes, if its events allow them."""
    if not changes:
        return events.scenario
    scenario = load_scenario(events.scenario, changes)
    fixed = changes_of_events(scenario, events.scenario)
    refuse(events.path, (f"its events depend on {key}, so that cannot change here. Simulate again." for key in fixed))
    return scenario


def changes_of_events(scenario: Scenario, stored: Scenario) -> list[str]:
    """The keys in which two scenarios differ, and on which the events depend."""
    now, then = flattened(scenario.to_dict()), flattened(stored.to_dict())
    free = _FREE_IN_FILE if scenario.has_fibre_phase or stored._timed_traces() else _FREE_IN_FILE + _TIMING
    return [k for k in now | then if now.get(k) != then.get(k) and (k in _FIXED_IN_FILE or not k.startswith(free))]
