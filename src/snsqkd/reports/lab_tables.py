"""How a lab's counts read beside their expectation, and how a fit and a table of several runs do."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from snsqkd.runs.conditions import unmet
from snsqkd.runs.residuals import Residual
from snsqkd.runs.series import Series

from .views import TITLES, Table, Toned, View, shown

if TYPE_CHECKING:
    from snsqkd.lab.fitting import Fit

_FAR = 6  # standard deviations


def residual_table(residuals: Mapping[str, Residual], title: str, notes: list[str]) -> Table:
    """A row for each count of clicks. Those by detector and by phase would be too many."""
    rows, hidden = [], 0
    for name, own in residuals.items():
        is_far = own.sigma is None or abs(own.sigma) > _FAR
        if "sent" in name or "clicks" in name:
            hidden += 1
            continue
        ratio = f"{own.measured / own.expected:.3f}" if own.expected else ""
        sigma = Toned("" if own.sigma is None else f"{own.sigma:+.1f}", "doubt" if is_far else "plain")
        rows.append((name, shown(own.measured), shown(own.expected), ratio, sigma))
    more = f"The JSON has {hidden} more: the windows sent, and any clicks by detector and by phase."
    return Table(title, ("count", "measured", "expected", "ratio", "sigma"), rows, [*notes, more])


def fit_view(found: "Fit") -> View:
    clock, freedom = found.scenario.clock_hz, found.degrees_of_freedom
    rows = [
        (key, f"{own.value:.5g}", f"{own.error:.2g}", f"{own.value * clock:.3g} Hz" if clock and "dark" in key else "")
        for key, own in found.fitted.items()
    ]
    figures = f"chi-squared is {found.chi_squared:,.1f} for {freedom} degree{'s' * (freedom != 1)} of freedom"
    verdict = Toned(f"An honest link gives these counts: {figures}.", "good")
    if math.sqrt(found.chi_squared) > math.sqrt(max(freedom, 0)) + _FAR / 1.5:
        remedy = "The errors are widened for that. The residuals show which counts miss"
        verdict = Toned(f"No link with these free values gives the counts: {figures}. {remedy}.", "doubt")
    notes = []
    for group in found.inseparable:
        names = [key + " (held)" * (k > 0 and key not in found.fitted) for k, key in enumerate(group)]
        notes.append(f"The counts cannot tell these apart: {', '.join(names)}.")
    notes.append("These values are for simulating. None is a declaration, since an attack can give the same counts.")
    table = Table("Fitted hardware", ("key", "value", "error", ""), rows, notes)
    return View([table, residual_table(found.residuals, "Measured beside fitted", [])], verdict)


def series_view(series: Series) -> View:
    method, rows, notes = series.scenario.analysis.method, [], []
    for name, result in series.runs.items():
        windows, clock = result.scenario.windows, result.scenario.clock_hz
        rate, counts = getattr(result.key_rate, method), result.counts
        shares = (counts.raw_errors, counts.raw_bits), (counts.x_errors, counts.heralded["X"])
        errors = [f"{part / whole:.2%}" if whole else "" for part, whole in shares]
        key = [shown(rate * windows) if rate else "no key", f"{rate:.4g}", shown(rate * clock) if clock else ""]
        faults = [*result.doubts, *(own for own in unmet(result) if own != "counts_fit")]
        rows.append([name, f"{windows:.4g}", *errors, *key, Toned(", ".join(faults), "doubt")])
        notes += [Toned(f"{name}: doubt ({doubt}): {text}.", "doubt") for doubt, text in result.doubts.items()]
    header = ("run", "windows", "QBER", "X errors", "key bits", "bits/window", "bit/s", "doubts, conditions not met")
    keyed = sum(getattr(result.key_rate, method) > 0 for result in series.runs.values())
    verdict = f"Of {len(rows)} runs, {keyed} give a key ({TITLES[method]}). Choose a column to see all of one."
    return View([Table(series.scenario.name or "Runs", header, rows, notes)], verdict)
