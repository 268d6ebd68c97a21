"""The plots that need a run's events: rates over time, and the interference fringe."""

from collections.abc import Iterator
from functools import partial
from statistics import NormalDist

import numpy as np
from matplotlib.axes import Axes

from snsqkd.compute.arrays import Array, Column
from snsqkd.runs.result import Result
from snsqkd.runs.timeline import Timeline
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS

from .style import Plot, in_per_cent, point_style, remark, say

_Z = NormalDist().inv_cdf(0.975)
_ENOUGH = 50  # events in a point; with fewer, neighbouring stretches are joined
_BARS = "Bars are 95% intervals (Wilson)."
_ONE_SENDER = "With one sender, the model has no {}."


def of_events(result: Result, timeline: Timeline) -> Iterator[Plot]:
    yield Plot("Click rate over time", "Heralded events in equal stretches of the run.", partial(click_rate, timeline))
    if PROTOCOLS[result.scenario.protocol].twin_field:
        caption = "Raw key errors, and wrong clicks in X windows."
        yield Plot("Error rates over time", caption, partial(error_rates, timeline, result.scenario))
        caption = "Single clicks when both sent the weak decoy, by the difference of their phases."
        if result.scenario.tracking:
            caption += " Charlie's estimate of the fibres' phase is added to it."
        yield Plot("Interference fringe", caption, partial(fringe, result))


def wilson_interval(hits: Column, totals: Column) -> tuple[Array, Array]:
    """The 95% interval of a probability. Unlike a standard error, it has a width when nothing was seen."""
    centre, size = hits + _Z**2 / 2, totals + _Z**2
    half = _Z * np.sqrt(hits * (1 - hits / totals) + _Z**2 / 4)
    return (centre - half) / size, (centre + half) / size


def _shares(axes: Axes, x: Array, hits: Column, totals: Column, order: int, label: str) -> None:
    """Where there was nothing to count, there is no point."""
    known = totals > 0
    if not known.any():
        return remark(axes, f"There are no events for the {label}.")
    share, (low, high) = hits[known] / totals[known], wilson_interval(hits[known], totals[known])
    style = point_style(order, markersize=3, linewidth=0.8, elinewidth=0.7)
    axes.errorbar(x[known], share, np.maximum([share - low, high - share], 0), label=label, **style)
    remark(axes, _BARS)


def _over_time(axes: Axes, timeline: Timeline, hits: Column, totals: Column, order: int, label: str) -> None:
    events, count = min(totals.sum(), timeline.heralded.sum()), len(totals)
    joined = next((k for k in range(1, count // 6) if count % k == 0 and events * k >= _ENOUGH * count), None)
    starts = np.arange(0, count, joined or max(count // 6, 1))
    edges = timeline.edges[np.append(starts, count)].astype(float)
    hits, totals = (np.add.reduceat(series, starts).astype(float) for series in (hits, totals))
    _shares(axes, (edges[1:] + edges[:-1]) / 2, hits, totals, order, label)
    axes.set(xlim=(0, edges[-1]), xlabel="window")


def click_rate(timeline: Timeline, axes: Axes) -> None:
    _over_time(axes, timeline, timeline.heralded, timeline.windows, 0, "")
    axes.set(ylim=(max(axes.get_ylim()[0], 0), None), ylabel="heralded events per window")


def error_rates(timeline: Timeline, scenario: Scenario, axes: Axes) -> None:
    if not PROTOCOLS[scenario.protocol].twin_field:
        return say(axes, _ONE_SENDER.format("bit errors"))
    if not timeline.raw_bits.any() and not timeline.x_heralded.any():
        return say(axes, "No Z window and no X window was heralded.")
    raw = "raw key" + ", before post-deletion" * scenario.analysis.post_deletion
    _over_time(axes, timeline, timeline.raw_errors, timeline.raw_bits, 0, raw)
    _over_time(axes, timeline, timeline.x_errors, timeline.x_heralded, 1, "X windows")
    axes.set(ylim=(0, min(1.05 * axes.get_ylim()[1], 1.02)), ylabel="error rate")
    in_per_cent(axes.yaxis)


def fringe(result: Result, axes: Axes) -> None:
    scenario, clicks = result.scenario, np.array(result.announced.fringe_clicks or []).T
    totals, width = clicks.sum(axis=0), scenario.analysis.slice_half_width_rad
    if not PROTOCOLS[scenario.protocol].twin_field:
        return say(axes, _ONE_SENDER.format("interference"))
    if not totals.any():
        return say(axes, "No pair of weak decoys was heralded.")
    if scenario.tracking:
        width = float(scenario.settings().slice_fraction) * np.pi / 2
    theta = np.pi * ((2 * np.arange(len(totals)) / len(totals) + 0.5) % 2 - 0.5)
    rising = np.argsort(theta)
    for order, label in enumerate(("first detector", "second detector")):
        _shares(axes, theta[rising], clicks[order, rising], totals[rising], order, label)
    for centre in (0, np.pi):
        axes.axvspan(centre - width, centre + width, color="0.9", linewidth=0, zorder=0, label="X windows")
    axes.set_xticks(np.pi * np.arange(-1, 4) / 2, ["\u2212π/2", "0", "π/2", "π", "3π/2"])
    axes.set(ylim=(-0.02, 1.02), xlabel="phase difference (rad)", ylabel="share of clicks")
    in_per_cent(axes.yaxis)
