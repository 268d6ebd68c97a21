"""Many labelled runs in one file."""

from collections.abc import Mapping, Sequence
from typing import Any

from snsqkd.compute.checkpoint import open_checkpoint
from snsqkd.compute.pool import open_pool
from snsqkd.datasets.ensembles.making import Ensemble, finished_ensemble, make_ensemble
from snsqkd.datasets.ensembles.plan import checked_plan, named_classes
from snsqkd.datasets.ensembles.writers import form_of
from snsqkd.events.layout import partial_path
from snsqkd.files.errors import InputError, flag, named
from snsqkd.files.outputs import PathLike, check_distinct, check_output
from snsqkd.scenarios.loading.files import ScenarioLike

from .arguments import public


@public
def ensemble(
    scenario: ScenarioLike | Sequence[ScenarioLike],
    *,
    output: PathLike,
    runs: int = 200,
    bins: int = 1000,
    vary: Mapping[str, Sequence[float | str]] | None = None,
    blind: bool = False,
    labels: PathLike | None = None,
    seed: int | None = None,
    changes: Mapping[str, Any] | None = None,
    resume: bool = False,
    force: bool = False,
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Ensemble:
    """Write many runs as counts in time bins, labelled with the true drift and with each run's bounds and truth.

    Each run has a seed and random walks of its own. The bins are drawn directly, so the time does not grow with the
    number of windows. As with the tally engine, dead time and afterpulses must be slight.

    Args:
        scenario: What the runs have in common: a path, a shipped name, nested settings or a Scenario.
            With a list of them, the runs are shared out evenly, and each has its scenario's name as its `class`.
        output: The file. It is HDF5 when its name ends in .h5, and Parquet when it ends in .parquet.
        runs: How many runs.
        bins: Into how many equal stretches of time each run is divided.
        vary: By dotted key, the range (low, high) from which each run draws that setting evenly. With
            (low, high, "log") it is even in the logarithm. "CLASS/KEY" varies only that class.
        blind: Shuffle the runs, and write only the counts into `output`.
        labels: With `blind`, the file for all the rest, in the same order of runs.
        seed: Replaces the (first) scenario's, from which every run's own is derived. With `blind`, the default is a
            new and secret one.
        changes: New values by dotted key, as `load_scenario` takes them, for every scenario.
        resume: Continue a job that was stopped. One that is finished is left as it is.

    Example:
        >>> import h5py
        >>> import snsqkd
        >>> ranges = {"distance_km": (400, 500)}
        >>> made = snsqkd.ensemble("long-haul", output="runs.h5", runs=3, bins=50, vary=ranges)
        >>> made.holds
        {'held': 3, 'failed': 0, 'unknown': 0}
        >>> with h5py.File("runs.h5") as file:
        ...     file["counts/raw_bits"].shape, file["drift/alice/mu_z"].shape, file["varied/distance_km"].shape
        ((3, 50), (3, 50), (3,))
    """
    sources: list[Any] = list(scenario) if isinstance(scenario, list | tuple) else [scenario]
    if blind != (labels is not None):
        raise InputError(
            f"{flag('blind')} and {named('labels')} go together: the labels are kept in a second file. "
            f"Give both, as in {flag('labels', 'answers.h5')}, or neither."
        )
    check_distinct(output, labels, *sources)
    check_distinct(labels, *sources)
    form_of(path := check_output(output, force=force or resume))
    if apart := None if labels is None else check_output(labels, force=force or resume):
        form_of(apart)
    unseeded = {"seed": None} if blind else {}  # a scenario's own seed is known to all who have that scenario
    classes = named_classes(sources, {**unseeded, **(changes or {}), **({} if seed is None else {"seed": seed})})
    plan = checked_plan(classes, runs, bins, {} if vary is None else vary)._replace(blind=blind)
    with (
        open_pool(threads, client, progress) as pool,
        open_checkpoint(partial_path(apart or path), resume=resume, force=force) as checkpoint,
    ):
        if path.exists() and not force:
            return finished_ensemble(plan, path, apart)
        return make_ensemble(plan, path, apart, force, pool, checkpoint)
