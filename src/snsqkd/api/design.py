"""The commands that seek the most key: `optimize`, `sweep` and `paper`."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from snsqkd.analysis.methods import METHODS, MethodName, with_method
from snsqkd.analysis.own_bound import Bound
from snsqkd.compute.csv_tables import csv_text
from snsqkd.compute.pool import open_pool
from snsqkd.files.outputs import PathLike, check_distinct, check_output, new_file, new_folder, write_text
from snsqkd.reports.formats import PLOT_SUFFIXES
from snsqkd.reports.views import view_of
from snsqkd.scenarios.loading.files import ScenarioLike, load_scenario, save_as_typed
from snsqkd.studies.design.curves import Sweep
from snsqkd.studies.design.hardware import load_hardware, warn_of_ideal
from snsqkd.studies.design.optimizing import Optimum, optimum
from snsqkd.studies.design.paper import Reproduction, reproduce
from snsqkd.studies.design.sweeping import Plan, sweep_curves

from .arguments import public
from .resuming import work_beside


@public
def optimize(
    scenario: ScenarioLike,
    *,
    method: MethodName | None = None,
    fixed: Iterable[str] = (),
    tie_decoys: bool = False,
    unequal: bool = False,
    output: PathLike | None = None,
    changes: Mapping[str, Any] | None = None,
    bound: Bound | None = None,
    force: bool = False,
) -> Optimum:
    """Find the intensities, probabilities and slice width with the most expected key.

    Args:
        scenario: The link: a file, a shipped scenario's name, nested settings or a `Scenario`. It needs only the
            hardware: settings that are not `fixed` may be missing.
        method: The key rate to maximise. "original" takes the raw bits as they are. "aopp" first pairs them (actively
            odd-parity pairing), and "aopp_scan" does so with a tighter estimate. It sets `analysis.method`.
        fixed: Settings to leave alone, such as "alice.mu_z", or "p_z" for both sides.
        output: A file that gets the best settings as a scenario, or "-" for standard output.

    Example:
        >>> import snsqkd
        >>> best = snsqkd.optimize("long-haul", method="aopp", fixed=["mu_2", "p_2"])
        >>> best.key_rate.aopp > snsqkd.rate("long-haul").key_rate.aopp
        True
    """
    if output is not None:
        check_output(output, force=force, text=True)
    held = (fixed,) if isinstance(fixed, str) else tuple(fixed)
    with open_pool(1):
        found = optimum(load_hardware(scenario, with_method(changes, method), held), held, tie_decoys, unequal, bound)
    warn_of_ideal(found.left_ideal)
    if output is not None:
        save_as_typed(found.scenario, output, force=force)
    return found


@public
def sweep(
    scenario: ScenarioLike,
    *,
    over: str,
    values: Iterable[float],
    methods: MethodName | Sequence[MethodName] | None = None,
    for_each: Mapping[str, Sequence[Any]] | None = None,
    optimize: bool = False,
    fixed: Iterable[str] = (),
    tie_decoys: bool = False,
    unequal: bool = False,
    limit: bool = False,
    output: PathLike | None = None,
    changes: Mapping[str, Any] | None = None,
    bound: Bound | None = None,
    resume: bool = False,
    force: bool = False,
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Sweep:
    """Expected key rates over the values of one setting, as a curve for each method.

    Args:
        over: Any numeric key, such as "alice.mu_z", or a shorthand: "distance_km", "loss_db", "tolerance" or
            "both.KEY".
        values: Of that key. A count of windows is rounded, so `numpy.logspace` will do.
        methods: "original", "aopp", "aopp_scan" or a list of them. The default is all three, or `analysis.method` alone
            with `optimize` or `for_each`.
        for_each: Any other keys, "estimator" too, each with a list of values. Every combination gets its own curve.
        optimize: Find the best source settings at each point. The scenario may then leave them out.
        fixed: With `optimize`, settings to leave alone, such as "alice.mu_z", or "p_z" for both sides.
        limit: Also find the most key that any sound bound could give at each point, as `attack` does.
        output: A file for the table: JSON if its name ends in .json, and otherwise CSV. "-" is standard output.
        resume: Continue a sweep to the same `output` that was stopped. A finished one is left as it is.
        threads: How many to use. The default is every core, or one when optimising.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.sweep("long-haul", over="distance_km", values=[100, 200], methods="aopp")
        >>> near, far = found.curves[0].points
        >>> near.key_rate > far.key_rate > 0
        True
    """
    check_distinct(output, scenario)
    path = None if output is None else check_output(output, force=force or resume, text=True)
    held = (fixed,) if isinstance(fixed, str) else tuple(fixed)
    link = load_hardware(scenario, changes, held) if optimize else load_scenario(scenario, changes)
    plan = Plan(link, over, optimize, held, tie_decoys, unequal, bound, limit)
    usual = [link.analysis.method] if optimize or for_each else list(METHODS)
    methods = [methods] if isinstance(methods, str) else methods or usual
    with (
        open_pool(threads, client, progress, searching=optimize) as pool,
        work_beside(path, resume=resume, force=force) as checkpoint,
    ):
        found = sweep_curves(plan, list(values), methods, for_each or {}, pool, checkpoint)
        warn_of_ideal(found.left_ideal)
        if path:
            with new_file(path, force=force, text=True, resume=resume) as temporary:
                if path.suffix.lower() == ".json":
                    found.save(temporary)
                else:
                    write_text(temporary, found.to_csv(), force=False)
    return found


@public
def paper(
    *,
    output: PathLike | None = None,
    tables_only: bool | None = None,
    force: bool = False,
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Reproduction:
    """Recompute Tables II and III and the key-rate figures of Jiang, Yu, Hu and Wang from their Table I.

    Args:
        output: A folder for the tables as CSV, and for each figure as CSV, PNG, SVG and PDF.
        tables_only: Skip the sweeps behind the figures, which take a minute. By default, they are made only with
            an `output`.
        threads: How many to use. The default is one, since a search gains nothing from more.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.paper()
        >>> max(abs(entry.tied / entry.printed - 1) for entry in found.entries) < 0.015
        True
    """
    if output is not None:
        check_output(output, force=force, folder=True)
    with open_pool(threads, client, progress, searching=True) as pool:
        found = reproduce(pool, figures=output is not None if tables_only is None else not tables_only)
    if output is not None:
        with new_folder(output, force=force) as stage:
            _write(found, stage)
    return found


def _write(found: Reproduction, folder: Path) -> None:
    from snsqkd.reports.plots.figures import save_overview  # which loads Matplotlib

    texts = {t.title.lower().replace(" ", "-"): csv_text([t.header, *t.rows]) for t in view_of(found).tables}
    for name, figure in found.figures.items():
        texts[name] = figure.to_csv()
        save_overview(figure, [folder / f"{name}{suffix}" for suffix in PLOT_SUFFIXES], False)
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8", newline="")
