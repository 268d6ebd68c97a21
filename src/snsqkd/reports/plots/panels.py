"""Which plots each kind of result has. Those of the studies are loaded on first use, as the studies are."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from snsqkd.files.errors import InputError
from snsqkd.reports.formats import Look
from snsqkd.reports.kinds import KINDS, load
from snsqkd.reports.views import headline
from snsqkd.runs.records import Record
from snsqkd.runs.result import Result
from snsqkd.runs.timeline import Timeline
from snsqkd.scenarios.protocols import PROTOCOLS

from .drift_plots import drift_plot
from .event_plots import click_plot, error_plot, fringe_plot
from .figures import save_figure
from .run_plots import margin_plot, photon_plot, secret_plot, steps_plot
from .style import Plot

if TYPE_CHECKING:
    from snsqkd.datasets.keys import Distillation
    from snsqkd.studies.design.curves import Sweep
    from snsqkd.studies.stress.findings import Stress
    from snsqkd.studies.validation.grid import ValidationGrid
    from snsqkd.studies.validation.result import Validation

MEASURED = ("counts", "records")  # the engines of a lab's results, whose drift nobody knows
_MOST_CURVES = 8  # in a panel of several quantities


def panels_of(record: Record, timeline: Timeline | None = None, y: Sequence[str] = ()) -> list[Plot]:
    """In the order of the report. `y` names the quantities of a sweep."""
    if (panels := KINDS[record.kind].panels) is None:
        raise InputError(f"a {type(record).__name__} has no plots. Give the result of run, validate, stress or sweep.")
    return list(load(panels)(record, timeline, y))


def save_overview(
    record: Record, paths: Sequence[Path], force: bool, y: Sequence[str] = (), look: Look | None = None
) -> None:
    """What --plot draws."""
    save_figure(panels_of(record, y=y), headline(record), paths, force, look)


def of_keys(made: "Distillation", timeline: Timeline | None, y: Sequence[str]) -> list[Plot]:
    return of_run(made.result, timeline, y)


def of_run(result: Result, timeline: Timeline | None, y: Sequence[str]) -> list[Plot]:
    scenario, protocol = result.scenario, PROTOCOLS[result.scenario.protocol]
    plots = [margin_plot(result)] if result.truth else []
    plots += [secret_plot(result)] if protocol.twin_field and result.secret else []
    plots += [drift_plot(scenario, arm) for arm in protocol.senders if result.engine not in MEASURED]
    if timeline:
        plots.append(click_plot(timeline))
        plots += [error_plot(timeline, scenario), fringe_plot(result)] if protocol.twin_field else []
    plots += [photon_plot(result)] if result.heralded_by_photons else []
    return [*plots, steps_plot(result)]


def of_sweep(sweep: "Sweep", timeline: None, y: Sequence[str]) -> list[Plot]:
    from snsqkd.reports.quantities import by_unit, distinct_curves

    from .sweep_plots import sweep_plot

    groups = []
    for group in by_unit(y or ["key_rate"]):
        crowded = len(group) > 1 and len(group) * len(distinct_curves(sweep, group[0])) > _MOST_CURVES
        groups += [[quantity] for quantity in group] if crowded else [group]
    return [sweep_plot(sweep, group) for group in groups]


def of_validation(record: "Validation", timeline: None, y: Sequence[str]) -> list[Plot]:
    from .validation_plots import curve_plot, failure_plot, histogram_plot

    histograms = [histogram_plot(record, name) for name, found in record.failures.items() if found.margin]
    return [failure_plot(record), *([curve_plot(record)] if record.curve else []), *histograms]


def of_grid(record: "ValidationGrid", timeline: None, y: Sequence[str]) -> list[Plot]:
    from snsqkd.reports.validation_tables import claims_in

    from .grid_plots import grid_plot

    return [grid_plot(record, name) for name in claims_in(record)]


def of_stress(record: "Stress", timeline: None, y: Sequence[str]) -> list[Plot]:
    from .stress_plots import pattern_plot, worst_plot

    key = [pattern_plot(record, "key")] if any(found.key for found in record.patterns) else []
    measured = [worst_plot(record, measurements=True)] if record.measurement or record.endless else []
    return [worst_plot(record), *measured, pattern_plot(record, "single_photon"), *key]
