"""The sorts of result, in one table: each one's class, and the functions that word it and draw it."""

from pkgutil import resolve_name
from typing import Any, NamedTuple


class ResultKind(NamedTuple):
    """Each entry is "module:name". A `view` lies in this folder, and `panels` in plots/, if there are any.

    They are not imported here, because the studies and Matplotlib each take a second to import.
    """

    record: str
    view: str
    panels: str | None = None


# By a result's `kind`.
KINDS = {
    "result": ResultKind("runs.result:Result", "run_tables:result_view", "run_plots:of_run"),
    "series": ResultKind("runs.series:Series", "lab_tables:series_view"),
    "fit": ResultKind("lab.fitting:Fit", "lab_tables:fit_view"),
    "optimum": ResultKind("studies.design.optimizing:Optimum", "design_tables:optimum_view", "run_plots:of_run"),
    "sweep": ResultKind("studies.design.curves:Sweep", "design_tables:sweep_view", "sweep_plots:of_sweep"),
    "validation": ResultKind(
        "studies.validation.result:Validation", "validation_tables:validation_view", "validation_plots:of_validation"
    ),
    "validation_grid": ResultKind(
        "studies.validation.grid:ValidationGrid", "validation_tables:grid_view", "validation_plots:of_grid"
    ),
    "stress": ResultKind("studies.stress.findings:Stress", "stress_tables:stress_view", "stress_plots:of_stress"),
    "attack": ResultKind("studies.attack.limits:Attack", "attack_tables:attack_view", "attack_plots:of_attack"),
    "audit": ResultKind("studies.attack.auditing:Audit", "attack_tables:audit_view", "attack_plots:of_audit"),
    "distillation": ResultKind("datasets.keys:Distillation", "key_tables:distillation_view"),
    "paper": ResultKind("studies.design.paper:Reproduction", "design_tables:paper_view"),
    "ensemble": ResultKind("datasets.ensembles.making:Ensemble", "dataset_tables:ensemble_view"),
    "dataset": ResultKind("datasets.exporting:Manifest", "dataset_tables:manifest_view"),
}


def load(entry: str) -> Any:
    """The class or function that "module:name" names in this package."""
    return resolve_name(f"snsqkd.{entry}")
