"""How the result of `declare` reads."""

from snsqkd.runs.result import Result
from snsqkd.scenarios.drift.patterns import SOURCES
from snsqkd.scenarios.exclusion import kept_windows

from .run_tables import result_view
from .views import Table, View


def declaration_view(result: Result) -> View:
    scenario, view = result.scenario, result_view(result)
    rows = [(name, *(f"{100 * getattr(side.tolerance, name):.5g}%" for side in scenario.sides)) for name in SOURCES]
    stretches, dropped = len(scenario.analysis.exclude or ()), scenario.windows - kept_windows(scenario).total
    outliers = scenario.analysis.outlier_windows
    notes = [f"Outliers: {outliers:,} windows." if outliers else "Outliers: none.", "Excluded: nothing."]
    if stretches:
        seconds = f"{dropped / scenario.clock_hz:.4g} s, or " if scenario.clock_hz else ""
        notes[1] = (
            f"Excluded: {stretches:,} stretch{'es' * (stretches > 1)} with {dropped:.4g} windows, which is {seconds}"
            f"{100 * dropped / scenario.windows:.2g}% of the run. That is sound only if the monitors sit ahead of the "
            "modulators, or the drift was known beforehand."
        )
    if not getattr(result.key_rate, scenario.analysis.method):
        notes.append(
            "These declarations cover the drift, but give no key. 'snsqkd optimize' may find settings that do."
        )
    name, key, *_ = view.tables
    tables = [name, Table("Declarations", ("tolerance", "Alice", "Bob"), rows, notes), key]
    return view._replace(tables=tables, lead=[*view.lead, "This is a forecast, from the scenario's expected counts."])
