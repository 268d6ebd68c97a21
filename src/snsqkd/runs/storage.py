"""Starting, resuming and finishing an event file."""

import logging
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from snsqkd.compute.jobs import Job, refuse_unfinished, versions
from snsqkd.compute.pool import Pool
from snsqkd.events.layout import MARKS_BLUR, MARKS_LEAKS, partial_path
from snsqkd.events.reader import EventReader
from snsqkd.events.writer import EventWriter
from snsqkd.files.errors import InputError, flag, named
from snsqkd.files.outputs import check_output
from snsqkd.scenarios.loading.files import seeded
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import WEAK
from snsqkd.simulator.engine import Engine

from .pipeline import Start
from .preflight import check_fit

_log = logging.getLogger(__name__)


class Request(NamedTuple):
    """A run to be stored."""

    scenario: Scenario
    engine: str
    dense: bool
    output: Path
    resume: bool
    force: bool
    max_hours: float


def is_finished(request: Request) -> bool:
    """Whether there is nothing left to resume, because this very run is already complete."""
    path = request.output
    if not request.resume or request.force or partial_path(path).exists() or not path.is_file():
        return False
    with EventReader(path) as events:
        _require_same(request, events)
    _log.info(f"{path} is already complete.")
    return True


@contextmanager
def storing(request: Request, pool: Pool, *, pairing: bool) -> Iterator[tuple[Engine, EventWriter, Start]]:
    """An engine, a writer and the block to go on from. The file is finished when the caller is."""
    if request.engine == "tally":
        raise InputError(
            f"the tally engine has no events to store. Use {flag('engine', 'events')}, "
            f"or 'run' without {named('output')}."
        )
    path, unfinished = check_output(request.output, force=request.force), partial_path(request.output)
    if path.suffix == ".partial":
        raise InputError(f"{path} is named like an unfinished file. Use {flag('output', str(path.with_suffix('')))}.")
    refuse_unfinished(unfinished, resume=request.resume, force=request.force)
    try:
        with EventWriter(path) as writer:
            scenario, start, goes_on = request.scenario, Start(), request.resume and writer.is_begun
            if goes_on:
                with EventReader(partial_path(path), unfinished=True) as events:
                    scenario, start = events.scenario, _continuation(request, events, pool)
            engine = Engine(seeded(scenario), request.engine, dense=request.dense)
            check_fit(engine, pool, request.max_hours, output=unfinished, pairing=pairing, first_block=start.block)
            if not goes_on:
                rows = engine.expected_rows() / engine.blocks
                writer.begin(engine.scenario, _provenance(engine), rows.sum(), rows[WEAK, WEAK])
            yield engine, writer, start
            writer.finish()
    except (KeyboardInterrupt, OSError, MemoryError):
        if unfinished.exists():
            _log.warning(f"The finished blocks are kept in {unfinished}. Repeat the command with {flag('resume')}.")
        raise


def _provenance(engine: Engine) -> dict[str, Any]:
    return {
        "engine": engine.name,
        "dense": engine.dense,
        MARKS_LEAKS: True,
        MARKS_BLUR: True,
        "block_windows": engine.block_windows,
        **versions(),
        "hdf5": h5py.version.hdf5_version,
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
    }


def _continuation(request: Request, events: EventReader, pool: Pool) -> Start:
    _require_same(request, events, **versions())
    start = Start()
    for block in events.blocks(mapper=pool.local_map):  # which checks each, so a damaged one is never built upon
        start = Start(block.index + 1, block.detectors)
    _log.info(f"Resuming after {start.block} finished blocks, with seed {events.scenario.seed}.")
    return start


def _require_same(request: Request, events: EventReader, **more: str) -> None:
    """`more` has further entries of the file's provenance that must be the same."""
    options = {"engine": request.engine, "dense": request.dense, **more}
    earlier = Job(**events.scenario.to_dict(), **{name: events.provenance.get(name) for name in options})
    Job(**request.scenario.to_dict(), **options).require_same(earlier, events.path)
