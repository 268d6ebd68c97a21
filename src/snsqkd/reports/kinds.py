"""The sorts of result, in one table: each one's class, and the functions that word it and draw it."""

from pkgutil import resolve_name
from typing import Any, NamedTuple


class ResultKind(NamedTuple):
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
    "result": ResultKind(
        "run, rate or analyze", "runs.result:Result", "reports.run_tables:result_view", "reports.plots.panels:of_run"
    ),
    "series": ResultKind("analyze of several runs", "runs.series:Series", "reports.lab_tables:series_view"),
    "fit": ResultKind("fit", "lab.fitting:Fit", "reports.lab_tables:fit_view"),
    "optimum": ResultKind(
        "optimize",
        "studies.design.optimizing:Optimum",
        "reports.design_tables:optimum_view",
        "reports.plots.panels:of_run",
    ),
    "sweep": ResultKind(
        "sweep", "studies.design.curves:Sweep", "reports.design_tables:sweep_view", "reports.plots.panels:of_sweep"
    ),
    "validation": ResultKind(
        "validate",
        "studies.validation.result:Validation",
        "reports.validation_tables:validation_view",
        "reports.plots.panels:of_validation",
    ),
    "validation_grid": ResultKind(
        "validate with for_each",
        "studies.validation.grid:ValidationGrid",
        "reports.validation_tables:grid_view",
        "reports.plots.panels:of_grid",
    ),
    "stress": ResultKind(
        "stress",
        "studies.stress.findings:Stress",
        "reports.stress_tables:stress_view",
        "reports.plots.panels:of_stress",
    ),
    "attack": ResultKind(
        "attack",
        "studies.attack.limits:Attack",
        "reports.attack_tables:attack_view",
        "reports.plots.attack_plots:of_attack",
    ),
    "audit": ResultKind(
        "audit",
        "studies.attack.auditing:Audit",
        "reports.attack_tables:audit_view",
        "reports.plots.attack_plots:of_audit",
    ),
    "distillation": ResultKind(
        "distill", "datasets.keys:Distillation", "reports.key_tables:distillation_view", "reports.plots.panels:of_keys"
    ),
    "paper": ResultKind("paper", "studies.design.paper:Reproduction", "reports.design_tables:paper_view"),
    "ensemble": ResultKind("ensemble", "datasets.ensembles.making:Ensemble", "reports.dataset_tables:ensemble_view"),
    "dataset": ResultKind("export", "datasets.exporting:Manifest", "reports.dataset_tables:manifest_view"),
}


def load(entry: str) -> Any:
    """The class or function that an entry of the table names."""
    return resolve_name(f"snsqkd.{entry}")
