"""The commands that start from a recorded run: an event file, logs or counts."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from snsqkd.analysis.counts import Counts
from snsqkd.analysis.own_bound import Bound
from snsqkd.compute.pool import Pool, open_pool
from snsqkd.datasets.export_contents import chosen_tables
from snsqkd.datasets.exporting import Manifest, export_dataset
from snsqkd.datasets.manifests import warn_if_changed
from snsqkd.datasets.sinks import SINKS
from snsqkd.events.reader import EventReader, is_event_file
from snsqkd.files.errors import InputError, flag, named, require_choice
from snsqkd.files.fields import option, whole
from snsqkd.files.outputs import PathLike, check_distinct, check_output
from snsqkd.files.text import expanded
from snsqkd.lab.count_tables import choose_one
from snsqkd.lab.counts_file import read_counts, read_runs, with_own_length
from snsqkd.lab.fitting import Fit, best_fit
from snsqkd.lab.logs.blocks import open_logs
from snsqkd.runs.estimating import with_bound
from snsqkd.runs.measured import counts_result
from snsqkd.runs.pipeline import Recording
from snsqkd.runs.records import plain
from snsqkd.runs.result import Result
from snsqkd.runs.running import StoredRun, changed_scenario
from snsqkd.runs.series import Series
from snsqkd.scenarios.loading.files import ScenarioLike, load_scenario, save_as_typed
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings

from .arguments import public

Recorded = PathLike | Counts | Mapping[str, Any]  # an event file, a folder of logs, or counts


@public
def analyze(
    source: Recorded,
    *,
    scenario: ScenarioLike | None = None,
    changes: Mapping[str, Any] | None = None,
    column: str | None = None,
    bound: Bound | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Result | Any:
    """Bounds and key rates from what was recorded: an event file, a folder of logs, or a lab's counts.

    It returns a `Result`. A table of several runs gives a `Series`, unless `column` chooses one.

    Args:
        source: An event file; a folder of the three parties' logs; or counts, as a file (CSV, JSON or TOML), a dict or
            `Counts`.
        scenario: The settings of the run. Counts need it, for logs it stands in for the folder's scenario.toml, and an
            event file holds its own.
        changes: Alters the scenario by dotted key; for an event file, only where its events do not depend on it.

    Example:
        >>> import snsqkd
        >>> counts = snsqkd.run("long-haul", engine="tally").counts
        >>> result = snsqkd.analyze(counts, scenario="long-haul")
        >>> result.key_rate.aopp > 0, result.truth  # counts alone have no truth to check against
        (True, None)
    """
    with open_pool(threads, None, progress) as pool:
        runs = _analyzed(source, scenario, changes, column, pool)
    first, *others = results = [with_bound(result, bound) for result in runs.values()]
    return Series(first.scenario, dict(zip(runs, results, strict=True))) if others else first


@public
def fit(
    source: Recorded,
    *,
    scenario: ScenarioLike | None = None,
    free: str | Iterable[str] = (),
    output: PathLike | None = None,
    changes: Mapping[str, Any] | None = None,
    column: str | None = None,
    force: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Fit:
    """Find the hardware that would give a lab's counts on an honest link, with its errors.

    The fitted scenario simulates this lab. Its nominal intensities and its declarations stay as they were given.

    Args:
        source: Counts or a folder of logs, as `analyze` takes them.
        scenario: The settings of the run. Whatever is not fitted keeps its value.
        free: Fit only these keys. The default is both losses, the misalignment, the dark counts, the decoys'
            intensities, the weaker detector's efficiency if the counts are by detector, and any leak that is stated.
        output: A file that gets the fitted scenario, or "-" for standard output.
        threads: How many to use for logs. The default is every core.

    Example:
        >>> import snsqkd
        >>> lab = snsqkd.load_scenario("long-haul", {"alice.extra_loss_db": 1.5})
        >>> found = snsqkd.fit(snsqkd.run(lab, engine="tally").counts, scenario="long-haul")
        >>> round(found.fitted["alice.extra_loss_db"].value, 1)
        1.5
    """
    if output is not None:
        check_distinct(output, source, scenario)
        check_output(output, force=force, text=True)
    with open_pool(threads, None, progress) as pool:
        result = one_run(source, scenario, changes, column, pool)
    found = best_fit(result.scenario, result.counts, [free] if isinstance(free, str) else list(free))
    if output is not None:
        save_as_typed(found.scenario, output, force=force)
    return found


def one_run(
    source: Recorded, scenario: ScenarioLike | None, changes: Mapping[str, Any] | None, column: str | None, pool: Pool
) -> Result:
    """As `analyze`, for a command that takes no table of several runs."""
    runs = _analyzed(source, scenario, changes, column, pool)
    if len(runs) > 1:
        raise choose_one(source, "several runs", list(runs))
    return next(iter(runs.values()))


def recorded_scenario(
    source: PathLike, scenario: ScenarioLike | None, changes: Mapping[str, Any] | None
) -> Scenario | None:
    """The settings of an event file or of logs, before their long analysis. That is left to tell of any mistake."""
    path = expanded(source)
    with suppress(InputError):
        if path.is_dir():
            return load_scenario(scenario or path / "scenario.toml", changes)
        if is_event_file(path):
            with EventReader(path) as events:
                return changed_scenario(events, changes)
    return None


@contextmanager
def opened_recording(
    path: Path, scenario: ScenarioLike | None, changes: Mapping[str, Any] | None, pool: Pool
) -> Iterator[Recording]:
    if path.is_dir():
        with open_logs(path, pool, scenario, changes) as logs:
            yield logs
    elif scenario is None:
        with EventReader(path) as events:
            yield StoredRun(events, changes)
    else:
        raise InputError(
            f"{path} holds its own scenario. Leave {named('scenario')} out; {named('changes')} alters the analysis."
        )


def _analyzed(
    source: Recorded, scenario: ScenarioLike | None, changes: Mapping[str, Any] | None, column: str | None, pool: Pool
) -> dict[str, Result]:
    if isinstance(source, Counts):
        source = {"counts": source, "announced": source.announced}
    counts: Path | Mapping[str, Any] = plain(source) if isinstance(source, Mapping) else expanded(source)
    if isinstance(counts, Path) and (counts.is_dir() or is_event_file(counts)):
        if column is not None:
            raise InputError(f"{named('column')} chooses a run of a table, but {source} is no table. Leave it out.")
        with opened_recording(counts, scenario, changes, pool) as recording:
            return {"": recording.analyzed(pool)}
    if isinstance(counts, Path) and scenario is None and not counts.exists():
        raise InputError(f"cannot read {counts}: there is no such file or folder. Check the path.")
    if scenario is None:
        what = f"{counts} is not an event file" if isinstance(counts, Path) else "no event file is given"
        raise InputError(
            f"{what}. For counts, add the settings with which they were taken: {flag('scenario', 'link.toml')}."
        )
    warn_if_changed(*(expanded(path) for path in (source, scenario) if isinstance(path, str | os.PathLike)))
    loaded, results = load_scenario(scenario, changes), {}
    is_length_set = bool({"windows", "duration_s"} & set(changes or ()))
    for name, run in read_runs(counts, column).items():
        own = loaded if is_length_set else with_own_length(loaded, run)
        results[name] = counts_result(own, read_counts(run, public_settings(own)), run.origin)
    return results


@public
def export(
    source: PathLike,
    *,
    output: PathLike,
    format: Literal["csv", "parquet", "npz"] = "csv",
    start: int = 0,
    stop: int | None = None,
    tables: str | Iterable[str] | None = None,
    blind: bool = False,
    clock_hz: float | None = None,
    force: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Manifest:
    """Write an event file as a dataset: each party's records, the keys, the counts, and the truth apart.

    Args:
        source: An event file.
        output: The dataset's folder.
        format: Of the tables. To analyse "parquet" takes the extra of that name.
        start: The first window.
        stop: The window after the last. The default is the end of the run.
        tables: Only these, such as ["charlie_log", "drift"]. The default is all but "event_drift".
        blind: Leave out the truth, and the seed, drift, patterning and Eve from which it could be simulated again.
        clock_hz: Windows per second, for Charlie's time tags. The default is the scenario's.
        force: Replace an earlier dataset in `output`: all of its files, or none.

    Example:
        >>> import snsqkd
        >>> link = snsqkd.load_scenario("long-haul", {"windows": 1e9})
        >>> manifest = snsqkd.export(snsqkd.simulate(link, output="run.h5"), output="data", blind=True, clock_hz=1e9)
        >>> "charlie_log.csv" in manifest.files, "truth.csv" in manifest.files
        (True, False)
    """
    require_choice("format", format, SINKS)
    with EventReader(source) as events, open_pool(threads, None, progress) as pool:
        events.scenario = link = changed_scenario(events, None if clock_hz is None else {"clock_hz": clock_hz})
        start = option("start", start, whole(0, link.windows - 1))
        span = range(start, option("stop", link.windows if stop is None else stop, whole(start + 1, link.windows)))
        chosen, blind = chosen_tables(tables, blind, events), blind or not events.has_truth
        return export_dataset(events, expanded(output), format, span, chosen, blind, force, pool)
