"""What a job will need, and the refusal of one that cannot fit."""

import logging
import shutil
import tempfile
from pathlib import Path

from snsqkd.compute.pool import Pool
from snsqkd.files.errors import InputError, flag, named
from snsqkd.files.fields import number, option
from snsqkd.files.limits import MAX_EVENT_FILE_BYTES
from snsqkd.scenarios.settings import NOT_SENDING, WEAK
from snsqkd.simulator.engine import Engine

from .cluster_pairing import pairing_cluster

_log = logging.getLogger(__name__)
# Round figures for one core, from docs/methods/performance.md. They serve the estimate only.
_EVENTS_PER_SECOND, _WINDOWS_PER_SECOND, _SECONDS_PER_RUN = 8e6, 2e7, 0.005
_ROW_BYTES = 5
_WORTH_SAYING_SECONDS = 3


def check_fit(
    engine: Engine,
    pool: Pool,
    max_hours: float,
    *,
    output: Path | None = None,
    pairing: bool = True,
    trials: int = 1,
    first_block: int = 0,
) -> None:
    """Estimate events, disk and time for the blocks from `first_block` on."""
    max_hours = option("max_hours", max_hours, number(0, above=True))
    rows, left = engine.expected_rows(), 1 - first_block / engine.blocks
    file_bytes = _ROW_BYTES * rows.sum() + 8 * rows[WEAK, WEAK] if output else 0
    scratch = Path(tempfile.gettempdir())
    needs = {scratch: rows[NOT_SENDING:, NOT_SENDING:].sum() * (pairing and not pairing_cluster(engine, pool))}
    if output:
        shared = needs.pop(scratch) if output.parent.stat().st_dev == scratch.stat().st_dev else 0
        needs[output.parent] = left * file_bytes + shared
    # A cluster's size can change, so its time is given for one worker and is never a reason to refuse.
    threads = 1 if pool.cluster else min(pool.threads, engine.blocks * trials)
    seconds = {name: _seconds(engine, name) * left * trials / threads for name in ("events", engine.name)}
    summary = (
        f"about {rows.sum() * trials:.2g} events, {sum(needs.values()) / 1e9:.2g} GB of disk and "
        f"{_duration(seconds[engine.name])} on {threads} thread{'s' * (threads > 1)}"
    )
    smaller = "lower windows"
    if not engine.sequential:
        smaller = f"use {'run with ' * (trials == 1)}{flag('engine', 'tally')}, which stores no events, or {smaller}"
    if seconds[engine.name] > 3600 * max_hours and not pool.cluster:
        if seconds["events"] <= 3600 * max_hours:
            smaller = f"use {flag('engine', 'events')}, which takes {_duration(seconds['events'])}"
        raise InputError(
            f"this job needs {summary}, and {named('max_hours')} is {max_hours:g}. Raise that, or {smaller}."
        )
    for folder, size in needs.items():
        if size > (free := shutil.disk_usage(folder).free):
            moved = "Set TMPDIR to a larger disk" if folder == scratch and not output else "Make room"
            raise InputError(
                f"this job needs {summary}, but {folder} has {free / 1e9:.2g} GB free. {moved}, or {smaller}."
            )
    if file_bytes > MAX_EVENT_FILE_BYTES:
        raise InputError(f"this job needs {summary}, but an event file holds 10 TB at most. Instead, {smaller}.")
    if seconds[engine.name] > _WORTH_SAYING_SECONDS:
        _log.info(f"Expect {summary}.")


def _seconds(engine: Engine, name: str) -> float:
    per_window = engine.visited_share / _EVENTS_PER_SECOND + (name == "windows") / _WINDOWS_PER_SECOND
    return engine.scenario.windows * per_window + _SECONDS_PER_RUN


def _duration(seconds: float) -> str:
    units = (("years", 3.156e7), ("days", 86400), ("hours", 3600), ("minutes", 60))
    name, size = next(((name, size) for name, size in units if seconds >= 2 * size), ("seconds", 1))
    return f"{seconds / size:.3g} {name}" if seconds < size else f"{seconds / size:,.0f} {name}"
