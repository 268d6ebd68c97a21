"""The sorts of result, in one table: each one's class, and the functions that word it and draw it."""

from pkgutil import resolve_name
from typing import Any, NamedTuple


class Kind(NamedTuple):
    """`made_by` names the commands that give it. One without `panels` has no plot and no page.

    The other entries are "module:name", for `load`. They are not imported here, because the studies and Matplotlib
    each take a second to import.
    """

    made_by: str
    record: str
    view: str
    panels: str | None = None


# By a result's `kind`.
KINDS = {
    "result": Kind(
        "run, rate or analyze", "runs.result:Result", "reports.run_tables:result_view", "reports.plots.panels:of_run"
    ),
    "optimum": Kind(
        "optimize",
        "studies.design.optimizing:Optimum",
        "reports.design_tables:optimum_view",
        "reports.plots.panels:of_run",
    ),
    "sweep": Kind(
        "sweep", "studies.design.curves:Sweep", "reports.design_tables:sweep_view", "reports.plots.panels:of_sweep"
    ),
    "validation": Kind(
        "validate",
        "studies.validation.result:Validation",
        "reports.validation_tables:validation_view",
        "reports.plots.panels:of_validation",
    ),
    "validation_grid": Kind(
        "validate with for_each",
        "studies.validation.grid:ValidationGrid",
        "reports.grid_tables:grid_view",
        "reports.plots.panels:of_grid",
    ),
    "stress": Kind(
        "stress",
        "studies.stress.findings:Stress",
        "reports.stress_tables:stress_view",
        "reports.plots.panels:of_stress",
    ),
    "distillation": Kind(
        "distill", "datasets.keys:Distillation", "reports.key_tables:distillation_view", "reports.plots.panels:of_keys"
    ),
    "paper": Kind("paper", "studies.design.paper:Reproduction", "reports.design_tables:paper_view"),
    "ensemble": Kind("ensemble", "datasets.ensembles.making:Ensemble", "reports.dataset_tables:ensemble_view"),
    "dataset": Kind("export", "datasets.exporting:Manifest", "reports.dataset_tables:manifest_view"),
}


def load(entry: str) -> Any:
    """The class or function that an entry of the table names."""
    return resolve_name(f"snsqkd.{entry}")
