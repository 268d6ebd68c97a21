"""The plots of `stress`."""

from collections.abc import Iterator
from functools import partial
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from snsqkd.reports.stress_tables import titled_finds
from snsqkd.scenarios.drift.variables import tolerances
from snsqkd.studies.conclusion import EXCEEDS
from snsqkd.studies.stress.findings import Stress

from .style import FAILING, Plot, alike, bar_style, beside, in_per_cent, literal, name_rows, point_style, remark, say

PatternClaim = Literal["single_photon", "key"]
PATTERN_CLAIMS = {"single_photon": "bound / real single-photon bits", "key": "claimed / true secret bits"}


def of_stress(record: Stress, **_: object) -> Iterator[Plot]:
    caption = "A floor over its truth, or the truth over its ceiling, in expected values. Above 1 is a failure."
    yield Plot("Worst cases inside the tolerance", caption, partial(worst_cases, record))
    if record.measurement or record.endless:
        yield Plot("Worst measurements", caption, partial(worst_cases, record, measurements=True))
    caption = "Decoy and signal drift oppositely, with Eve in step. Patterns that coincide share a line."
    yield Plot("Drift past the tolerance", caption, partial(drift_patterns, record, "single_photon"))
    if any(found.key for found in record.patterns):
        yield Plot("The key under that drift", caption, partial(drift_patterns, record, "key"))


def worst_cases(record: Stress, axes: Axes, *, measurements: bool = False) -> None:
    finds = titled_finds(record, ("measurement", "endless")) if measurements else titled_finds(record)
    if not finds:
        return say(axes, "No measurement was searched.")
    for row, found in enumerate(finds.values()):
        fails = found.holds is False
        if found.ratio:
            axes.barh(row, found.ratio - 1, left=1, height=0.6, **bar_style(fails))
        text = f"{found.ratio:.4f}" if found.ratio else "no claim"
        text += f", P = {found.probability:.2g}" if found.probability else ""
        text += " FAILS" * fails + " too often" * (found.verdict == EXCEEDS)
        beside(axes, max(found.ratio, 1), row, text, known=bool(found.ratio))
    name_rows(axes, list(finds))
    ends = [1, *(found.ratio for found in finds.values() if found.ratio)]
    span = max(ends) - min(ends) or 1.0
    room = 1.3 if record.objective == "failure" else 0.55  # for the text beside the bars
    axes.set(xlim=(min(ends) - 0.04 * span, max(ends) + room * span), xlabel="worst ratio (above 1 fails)")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.locator_params(axis="x", nbins=6)


def drift_patterns(record: Stress, claim: PatternClaim, axes: Axes) -> None:
    names = list(dict.fromkeys(found.pattern for found in record.patterns if getattr(found, claim)))
    if not names:
        return say(axes, "No pattern gave a claim that could be checked.")
    curves = [
        np.array([(f.amplitude, getattr(f, claim) or np.nan) for f in record.patterns if f.pattern == name])
        for name in names
    ]
    for order, group in enumerate(alike(curves)):
        for k in group:
            axes.plot(*curves[k].T, label=literal(", ".join(names[k] for k in group)), **point_style(order))
    axes.axhline(1, color=FAILING, linewidth=0.9, zorder=1, label="fails above")
    tolerance = float(tolerances(record.scenario).max())
    axes.axvline(tolerance, color="0.35", linewidth=0.8, linestyle="--", label=f"tolerance {100 * tolerance:g}%")
    if missing := sum(not getattr(found, claim) for found in record.patterns):
        remark(axes, f"At {missing} of {len(record.patterns)} points there is no claim or no truth.")
    axes.set(xlim=(0, None), xlabel="drift amplitude", ylabel=PATTERN_CLAIMS[claim])
    axes.locator_params(axis="x", nbins=6)
    in_per_cent(axes.xaxis)
