"""Event-level Monte Carlo simulation of sending-or-not-sending twin-field QKD with unstable sources.

The names here are the public ones, with the figures in `snsqkd.plots`. Each is loaded on first use, so that the
command line can answer without importing Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

_HOMES = {
    "_certificates": ("check_certificate",),
    "_commands": ("analyze", "export", "rate", "run", "simulate"),
    "_declarations": ("declare",),
    "_ensembles": ("ensemble",),
    "_keys": ("distill",),
    "_paper": ("paper",),
    "_results": ("load_result",),
    "_report": ("report",),
    "_studies": ("optimize", "stress", "sweep", "validate"),
    "analysis.chernoff": ("expected_lower", "expected_upper", "observed_lower", "observed_upper"),
    "analysis.key_length": ("entropy",),
    "studies.design.paper": ("Reproduction",),
    "analysis.counts": ("Counts",),
    "events.event_file": ("EventFile",),
    "files.errors": ("InputError",),
    "scenarios.loading": ("load_scenario", "save_scenario"),
    "scenarios.model": ("Scenario",),
    "scenarios.settings": ("Settings",),
    "datasets.ensembles.making": ("Ensemble",),
    "datasets.exporting": ("Manifest",),
    "datasets.keys": ("Distillation",),
    "studies.design.optimizing": ("Optimum",),
    "runs.result": ("Result",),
    "studies.stress.findings": ("Stress",),
    "studies.design.curves": ("Sweep",),
    "studies.validation.grid": ("ValidationGrid",),
    "studies.validation.result": ("Validation",),
}

if TYPE_CHECKING:
    from snsqkd.analysis.chernoff import expected_lower as expected_lower
    from snsqkd.analysis.chernoff import expected_upper as expected_upper
    from snsqkd.analysis.chernoff import observed_lower as observed_lower
    from snsqkd.analysis.chernoff import observed_upper as observed_upper
    from snsqkd.analysis.counts import Counts as Counts
    from snsqkd.analysis.key_length import entropy as entropy
    from snsqkd.datasets.ensembles.making import Ensemble as Ensemble
    from snsqkd.datasets.exporting import Manifest as Manifest
    from snsqkd.datasets.keys import Distillation as Distillation
    from snsqkd.events.event_file import EventFile as EventFile
    from snsqkd.files.errors import InputError as InputError
    from snsqkd.runs.result import Result as Result
    from snsqkd.scenarios.loading import load_scenario as load_scenario
    from snsqkd.scenarios.loading import save_scenario as save_scenario
    from snsqkd.scenarios.model import Scenario as Scenario
    from snsqkd.scenarios.settings import Settings as Settings
    from snsqkd.studies.design.curves import Sweep as Sweep
    from snsqkd.studies.design.optimizing import Optimum as Optimum
    from snsqkd.studies.design.paper import Reproduction as Reproduction
    from snsqkd.studies.stress.findings import Stress as Stress
    from snsqkd.studies.validation.grid import ValidationGrid as ValidationGrid
    from snsqkd.studies.validation.result import Validation as Validation

    from . import plots as plots
    from ._certificates import check_certificate as check_certificate
    from ._commands import analyze as analyze
    from ._commands import export as export
    from ._commands import rate as rate
    from ._commands import run as run
    from ._commands import simulate as simulate
    from ._declarations import declare as declare
    from ._ensembles import ensemble as ensemble
    from ._keys import distill as distill
    from ._paper import paper as paper
    from ._report import report as report
    from ._results import load_result as load_result
    from ._studies import optimize as optimize
    from ._studies import stress as stress
    from ._studies import sweep as sweep
    from ._studies import validate as validate
else:
    __all__ = sorted(name for names in _HOMES.values() for name in names)

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("snsqkd")
        if name == "plots":
            return import_module(f"{__name__}.plots")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module 'snsqkd' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__", "plots"]
