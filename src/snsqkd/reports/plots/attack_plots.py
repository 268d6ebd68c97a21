"""The plots of `attack` and `audit`."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from snsqkd.reports.attack_tables import LIMIT_TITLES, audited_claims, main_limit
from snsqkd.reports.views import TITLES
from snsqkd.scenarios.drift.variables import GAIN, NAMES
from snsqkd.scenarios.model import Scenario
from snsqkd.studies.attack.auditing import Audit
from snsqkd.studies.attack.conduct import PHOTONS, Conduct, conduct_in
from snsqkd.studies.attack.limits import Attack
from snsqkd.studies.conclusion import FAILURES

from .style import COLOURS, FAILING, HATCHES, Plot, bar_style, beside, in_per_cent, name_rows, point_style, remark, say

_FAR = 1.5  # a greater ratio is drawn here


def of_attack(record: Attack, **_: object) -> list[Plot]:
    caption = "Each claim as a share of the limit that no sound bound can pass at these counts."
    plots, name = [Plot("How tight each claim is", caption, partial(_tightness, record))], main_limit(record)
    return plots + (
        _conduct_plots(record.attacks[name].scenario, f"the attack on {LIMIT_TITLES[name]}") if name else []
    )


def of_audit(record: Audit, **_: object) -> list[Plot]:
    caption = (
        f"Claim over truth under the worst attack. Ratios above {_FAR:g} are drawn there, and failures are filled."
    )
    plots = [Plot("Worst ratio on each link", caption, partial(_ratios, record))]
    for failure in record.failures[:1]:
        plots += _conduct_plots(failure.scenario, f"the attack on {failure.link}")
    return plots


def _conduct_plots(scenario: Scenario, attack: str) -> list[Plot]:
    found = conduct_in(scenario)
    return [
        Plot(
            "The drift that Eve uses",
            f"Each source's mean error while she lets such pulse pairs click, in {attack}.",
            partial(_drift, found),
        ),
        Plot("Her clicks and her errors", f"By the photons in the pulse pair, in {attack}.", partial(_photons, found)),
    ]


def _tightness(record: Attack, axes: Axes) -> None:
    for row, share in enumerate(record.tightness.values()):
        if share is not None:
            axes.barh(row, min(share, _FAR), height=0.6, **bar_style(share > 1))
        text = "none" if share is None else f"{share:.4g}" + " FAILS" * (share > 1)
        beside(axes, 0 if share is None else min(max(share, 1), _FAR), row, text, known=share is not None)
    name_rows(axes, [LIMIT_TITLES[name] for name in record.tightness])
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xlim=(0, 1.25 if record.holds is not False else _FAR + 0.5), xlabel="share of the limit")


def _grouped_bars(axes: Axes, series: dict[str, list[float]]) -> None:
    height = 0.8 / len(series)
    for k, (label, values) in enumerate(series.items()):
        rows = np.arange(len(values)) + (k + 0.5) * height - 0.4
        axes.barh(rows, values, height, label=label, facecolor=COLOURS[k], hatch=HATCHES[k], edgecolor="white")
    in_per_cent(axes.xaxis)


def _drift(found: Conduct, axes: Axes) -> None:
    if not found.errors.any():
        return say(axes, "The sources are stable.")
    _grouped_bars(axes, {PHOTONS[photons]: found.errors[photons].tolist() for photons in (1, 2)})
    name_rows(axes, NAMES[:GAIN])
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set(xlabel="mean error while she lets them click")


def _photons(found: Conduct, axes: Axes) -> None:
    _grouped_bars(axes, {"error-free raw bits": found.right_bits.tolist(), "X errors": found.x_errors.tolist()})
    name_rows(axes, PHOTONS)
    axes.set(xlim=(0, 1), xlabel="share of each")


def _ratios(record: Audit, axes: Axes) -> None:
    links = list(record.ratios)
    for k, name in enumerate(audited_claims(record)):
        ratios = np.minimum([record.ratios[link].get(name) or np.nan for link in links], _FAR)
        fails = np.array([record.verdicts[link].get(name) in FAILURES for link in links])
        axes.plot(ratios, range(len(links)), label=TITLES[name], **point_style(k, linestyle="none"))
        axes.plot(ratios[fails], np.flatnonzero(fails), **point_style(k, linestyle="none", markerfacecolor=FAILING))
    if record.failures:
        remark(axes, "A filled mark is a failure.")
    name_rows(axes, links)
    axes.tick_params(axis="y", labelsize="x-small")
    axes.axvline(1, color="black", linewidth=0.8, zorder=1)
    axes.set(xlabel="worst ratio (above 1 fails)")
