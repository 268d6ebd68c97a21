"""The plots of one run."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from snsqkd.compute.arrays import Column
from snsqkd.reports.run_tables import margins_of
from snsqkd.reports.views import TITLES, shown
from snsqkd.runs.result import Result
from snsqkd.runs.timeline import Timeline
from snsqkd.scenarios.drift_variables import GAIN, components, deviations, tolerances
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.patterns import SOURCES, Periodic, Spikes
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import CHOICES

from .figures import COLOURS, HATCHES, MARKERS, Plot, legend_above, line_style, say

_CYCLES_SHOWN = 4


def result_plots(result: Result, timeline: Timeline | None) -> list[Plot]:
    """In the order of the report. The timeline needs an event file, and some plots need the truth."""
    plots = []
    if result.truth:
        caption = "A bar to the right of zero is a bound on its safe side. A hatched bar is a failure."
        plots.append(Plot("Margin of each bound", caption, partial(_margins, result)))
    if result.engine != "counts":
        plots += drift_plots(result.scenario)
    if timeline:
        plots += [
            Plot(
                "Click rate over time",
                "Heralded events in equal stretches of the run.",
                partial(_clicks, timeline),
            ),
            Plot(
                "Error rates over time",
                "Raw key errors, and wrong clicks in X windows.",
                partial(_errors, timeline),
            ),
        ]
        if PROTOCOLS[result.scenario.protocol].twin_field:
            caption = "Single clicks when both sent the weak decoy. The shaded slices are the X windows."
            plots.append(Plot("Interference fringe", caption, partial(_fringe, timeline, result.scenario)))
    if result.heralded_by_photons:
        caption = "Photons emitted in heralded windows, by the source of a lone sender. No photon means a dark count."
        plots.append(Plot("Photon numbers by source", caption, partial(_photons, result.heralded_by_photons)))
    return [
        *plots,
        Plot(
            "From windows to key bits",
            "What each step leaves, on a logarithmic scale.",
            partial(_funnel, result),
        ),
    ]


def margin_bars(margins: dict[str, float], axes: Axes) -> None:
    for row, gap in enumerate(margins.values()):
        axes.barh(row, gap, color=COLOURS[gap < 0], hatch=HATCHES[gap < 0], edgecolor="white", height=0.6)
        axes.annotate(f"{gap:+.1%}", (max(gap, 0), row), (4, 0), textcoords="offset points", va="center")
    axes.set_yticks(range(len(margins)), [TITLES.get(name, "") for name in margins])
    axes.axvline(0, color="black", linewidth=0.8)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.locator_params(axis="x", nbins=4)
    axes.set_xlabel("margin to the truth")
    axes.margins(x=0.25)
    axes.invert_yaxis()


def _margins(result: Result, axes: Axes) -> None:
    known = margins_of(result)
    margin_bars(known, axes) if known else say(axes, "No claim can be checked.")


def drift_plots(scenario: Scenario) -> list[Plot]:
    arms = PROTOCOLS[scenario.protocol].senders
    caption = "Each source's error, and the shaded band of its tolerance. Fast drift is shown for its first cycles."
    return [Plot(f"{arm.title()}'s drift", caption, partial(_drift, scenario, s)) for s, arm in enumerate(arms)]


def _drift(scenario: Scenario, side: int, axes: Axes) -> None:
    own = range(3 * side, 3 * side + 3)
    parts = [part for part in components(scenario) if part.variables[0] < GAIN and part.variables[0] in own]
    scales = [p.period * _CYCLES_SHOWN if isinstance(p, Periodic) else scenario.windows for _, p, _ in parts]
    span = int(min(max(scales, default=scenario.windows), scenario.windows))
    i = np.unique(
        np.floor(np.append(np.random.default_rng(0).random(4000) + np.arange(4000), [0, 4000]) / 4000 * (span - 1))
    )
    for _, pattern, _ in parts:
        if isinstance(pattern, Spikes):
            spikes = pattern.start + np.floor(
                np.linspace(0, pattern.count - 1, min(pattern.count, 200))
            ) * pattern.spacing(scenario.windows)
            i = np.union1d(i, np.clip(np.concatenate([spikes - 1, spikes, spikes + 1]), 0, span - 1))
    values, limits = deviations(parts, i, scenario.windows)[:, own], tolerances(scenario)[own]
    alike: dict[bytes, list[int]] = {}
    for k in range(3):
        alike.setdefault(values[:, k].tobytes() + limits[k].tobytes(), []).append(k)
    for order, (k, *others) in enumerate(alike.values()):
        axes.axhspan(-limits[k], limits[k], color="0.5", alpha=0.3 / len(alike), linewidth=0)
        label = ", ".join(rf"$\mu_{SOURCES[c][-1]}$" for c in (k, *others)) + f" (±{100 * limits[k]:g}%)"
        axes.plot(i, values[:, k], drawstyle="steps-post", label=label, **line_style(order))
    reach = 1.2 * max(np.abs(values).max(), limits.max()) or 0.01
    axes.set(ylim=(-reach, reach), xlabel="window", ylabel="intensity error")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_above(axes)


def _rate_series(axes: Axes, timeline: Timeline, hits: Column, totals: Column, order: int, label: str) -> None:
    known = totals > 0
    centres, rates = (timeline.edges[1:] + timeline.edges[:-1])[known] / 2, hits[known] / totals[known]
    errors = np.sqrt(rates * (1 - rates) / totals[known])
    axes.errorbar(
        centres,
        rates,
        errors,
        marker=MARKERS[order],
        markersize=2.5,
        elinewidth=0.7,
        label=label,
        **line_style(order),
    )
    axes.set_xlabel("window")


def _clicks(timeline: Timeline, axes: Axes) -> None:
    _rate_series(axes, timeline, timeline.heralded, np.diff(timeline.edges), 0, "")
    axes.set_ylabel("heralded events per window")


def _errors(timeline: Timeline, axes: Axes) -> None:
    _rate_series(axes, timeline, timeline.raw_errors, timeline.raw_bits, 0, "raw key (Z windows)")
    _rate_series(axes, timeline, timeline.x_errors, timeline.x_heralded, 1, "X windows")
    axes.set(ylim=(0, None), ylabel="error rate")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_above(axes)


def _fringe(timeline: Timeline, scenario: Scenario, axes: Axes) -> None:
    totals, width = timeline.fringe.sum(axis=0), scenario.analysis.slice_half_width_rad / np.pi
    if not totals.any():
        return say(axes, "No pair of weak decoys was heralded.")
    theta = (2 * np.arange(len(totals)) / len(totals) + 0.5) % 2 - 0.5
    known = [k for k in np.argsort(theta) if totals[k]]
    for order, label in enumerate(("first detector", "second detector")):
        share = timeline.fringe[order, known] / totals[known]
        axes.plot(theta[known], share, marker=MARKERS[order], label=label, **line_style(order))
    for centre in (0, 1):
        axes.axvspan(centre - width, centre + width, color="0.5", alpha=0.25, linewidth=0)
    axes.set_xticks([-0.5, 0, 0.5, 1, 1.5], [r"$-\pi/2$", "0", r"$\pi/2$", r"$\pi$", r"$3\pi/2$"])
    axes.set(ylim=(0, 1), xlabel="phase difference (rad)", ylabel="share of clicks")
    legend_above(axes)


def _photons(table: dict[str, list[float]], axes: Axes) -> None:
    unlit = (CHOICES[0], CHOICES[3])
    for order, (source, label) in enumerate(
        (("weak", "weak decoy"), ("strong", "strong decoy"), ("sending", "signal"))
    ):
        events = np.sum([table[pair] for other in unlit for pair in (f"{source},{other}", f"{other},{source}")], axis=0)
        events = np.pad(events, (0, 6))
        shares = np.append(events[:5], events[5:].sum()) / (events.sum() or 1)
        style = {"color": COLOURS[order], "hatch": HATCHES[order], "edgecolor": "white"}
        axes.bar(np.arange(6) + 0.28 * (order - 1), shares, 0.28, label=label, **style)  # type: ignore[arg-type]
    axes.set_xticks(range(6), [*"01234", "5+"])
    axes.set(ylim=(0, 1), xlabel="photons emitted", ylabel="share of the source's heralds")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_above(axes)


def _funnel(result: Result, axes: Axes) -> None:
    counts, bounds, windows = result.counts, result.bounds, result.scenario.windows
    steps = {
        "windows": windows,
        "raw bits": float(counts.raw_bits),
        "proven untagged": bounds.untagged_bits or 0,
        "key, original": result.key_rate.original * windows,
        "AOPP pairs": float(counts.aopp_pairs or 0),
        "surviving pairs": float(counts.aopp_bits or 0),
        "of those, untagged": bounds.aopp_untagged_bits or 0,
        "key, AOPP with scan": result.key_rate.aopp_scan * windows,
    }
    steps = dict(list(steps.items())[: None if PROTOCOLS[result.scenario.protocol].twin_field else 3])
    for row, (name, size) in enumerate(steps.items()):
        axes.barh(
            row,
            max(size - 1.0, 0.0),
            left=1,
            color=COLOURS[0] if name.startswith("key") else "0.7",
            height=0.65,
        )
        axes.annotate(
            shown(size) if size < 1e9 else f"{size:.3g}",
            (max(float(size), 1), row),
            (4, 0),
            textcoords="offset points",
            va="center",
        )
    axes.set_yticks(range(len(steps)), list(steps))
    axes.set(xscale="log", xlim=(1, 10 * float(windows) ** 1.3), xlabel="count")
    axes.invert_yaxis()
