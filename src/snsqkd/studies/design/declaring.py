"""The tolerances, outlier windows and exclusions that cover the sources' drift and give the most key."""

import logging
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.files.errors import InputError, named
from snsqkd.runs.estimating import expected_result
from snsqkd.runs.result import Result
from snsqkd.scenarios.drift.monitored import stretched
from snsqkd.scenarios.drift.patterns import ARMS, SOURCES, Trace
from snsqkd.scenarios.drift.source_errors import SourceErrors
from snsqkd.scenarios.drift.variables import GAIN, NAMES, components, tolerances
from snsqkd.scenarios.keys import Eve
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario

from .landscape import require_key_rate
from .tolerance_search import STEPS, Choice, ToleranceSearch

_log = logging.getLogger(__name__)
_LEAST_KEPT_WITHOUT_KEY = 0.99


def best_declaration(scenario: Scenario, margin: float) -> Result:
    """The expected result with the best declarations, which are in its scenario."""
    require_key_rate(scenario, "maximise")
    for key, trace, variables in components(scenario):
        if isinstance(trace, Trace) and max(variables) < GAIN and (lengths := stretched(trace, scenario)):
            raise InputError(
                f"{key} {lengths}, so it is not clear which readings belong to which windows. Add {key}.start_s, the "
                "seconds from the log's first reading to window 0."
            )
    errors = SourceErrors(scenario)
    _tell_of_sources(scenario, errors)
    found = [_best_with(scenario, errors, margin, trains) for trains in range(len(errors.pulses) + 1)]
    for _, changes in sorted(filter(None, found), key=lambda option: -option[0]):
        result = expected_result(load_scenario(scenario, changes))
        if "tolerance" not in result.broken_assumptions:
            return result
    # The count of outliers can fail to follow a very intricate drift. It is always sure of the drift's whole range.
    worst = errors.worst().max(axis=1)
    if (levels := _levels(scenario, errors, worst[:, None], margin)[:, 0]).max() >= STEPS:
        raise InputError(
            f"no declaration covers {NAMES[int(levels.argmax())]}: with {named('margin')} {margin:g}, it is off by "
            "100% or more, or not monitored, in too many stretches. Check its drift, and the unit, reference and "
            "start_s of its log."
        )
    _log.warning("This drift is too intricate to exclude parts of it, so the tolerances cover all of it.")
    return expected_result(load_scenario(scenario, _changes(levels, None, None)))


def _best_with(
    scenario: Scenario, errors: SourceErrors, margin: float, trains: int
) -> tuple[float, dict[str, Any]] | None:
    """The merit and the changes of the best declaration in which this many trains of pulses are outliers."""
    outliers = sum(own.windows for own in errors.pulses[:trains]) or None
    levels = _levels(scenario, errors, errors.worst(errors.pulses[:trains]), margin)
    search = ToleranceSearch(_nominal_link(scenario, outliers), levels, np.diff(errors.cuts))
    best = search.best()
    if best and not best.has_key:  # giving up much of the run would then gain nothing
        best = search.best(_LEAST_KEPT_WITHOUT_KEY) or best
    return (best.merit, _changes(best.levels, outliers, _stretches(errors.cuts, levels, best))) if best else None


def _levels(scenario: Scenario, errors: SourceErrors, worst: Column, margin: float) -> Column:
    """The tolerance that each source needs in each piece, rounded up to whole steps.

    Nothing is known of a source without drift, so it keeps its tolerance, unless its patterning needs more.
    """
    needed = np.where(errors.drifting[:, None] | (worst > 0), worst + margin, 0)
    needed = np.maximum(needed, np.where(errors.drifting, 0, tolerances(scenario))[:, None])
    return np.ceil(np.minimum(needed, 1) * STEPS - 1e-8).astype(np.int32)


def _nominal_link(scenario: Scenario, outliers: int | None) -> Scenario:
    """The link as it was designed, on which declarations are compared. What the channel or Eve did is not in it."""
    sides = {arm: getattr(scenario, arm).model_copy(update={"drift": (), "loss_drift_db": ()}) for arm in ARMS}
    charlie = scenario.charlie.model_copy(update={"phase_drift_rad": ()})
    analysis = scenario.analysis.model_copy(update={"exclude": None, "outlier_windows": outliers})
    return scenario.model_copy(update=sides | {"charlie": charlie, "analysis": analysis, "eve": Eve()})


def _stretches(cuts: Column, levels: Column, choice: Choice) -> list[list[int]] | None:
    """Each row of neighbouring pieces that need more than the chosen tolerances, as one stretch."""
    is_beyond = (levels > choice.levels[:, None]).any(axis=0)
    return cuts[np.flatnonzero(np.diff(is_beyond, prepend=False, append=False))].reshape(-1, 2).tolist() or None


def _changes(levels: Column, outliers: int | None, stretches: list[list[int]] | None) -> dict[str, Any]:
    by_side = zip(ARMS, (levels / STEPS).reshape(len(ARMS), -1).tolist(), strict=True)
    changes: dict[str, Any] = {f"{arm}.tolerance": dict(zip(SOURCES, own, strict=True)) for arm, own in by_side}
    changes |= {"analysis.outlier_windows": outliers, "analysis.exclude": stretches}
    return changes if outliers else changes | {"analysis.outlier_failure_probability": None}


def _tell_of_sources(scenario: Scenario, errors: SourceErrors) -> None:
    if unknown := [NAMES[source] for source in range(GAIN) if not errors.drifting[source]]:
        _log.warning(
            f"There is no trace or other drift for {', '.join(unknown)}, so the scenario's own tolerance is kept "
            "there, and not checked. Add a monitor's log to have it found."
        )
    if errors.paused:
        share = errors.paused / scenario.windows
        _log.warning(
            f"A monitor's log pauses for {100 * share:.2g}% of the run, or does not reach so far. Nothing is known "
            "there, so it is excluded."
        )
    if scenario.analysis.exclude or scenario.analysis.outlier_windows:
        _log.warning("The scenario's own analysis.exclude and analysis.outlier_windows are replaced.")
