"""The true drift of a side's sources, beside their tolerances."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from snsqkd.compute.arrays import Array
from snsqkd.scenarios.drift.patterns import ARMS, Arm, Constant, Spikes, Tabulated
from snsqkd.scenarios.drift.pieces import cuts_of, piece_count, piece_limit
from snsqkd.scenarios.drift.variables import Component, components, tolerances
from snsqkd.scenarios.exclusion import kept_windows
from snsqkd.scenarios.model import Scenario

from .style import in_per_cent, line_style, remark

_SOURCES = ("weak decoy", "strong decoy", "signal")
_CYCLES_SHOWN, _SAMPLES, _COLUMNS = 4, 2000, 250
_MOST_TURNS = 100  # more cycles or spikes than this run together, so their range is drawn
_ZOOM = 4  # a tolerance this many times the drift would flatten it, and is left off the axes


def drift(scenario: Scenario, arm: Arm, axes: Axes) -> None:
    first, side, windows = 3 * ARMS.index(arm), getattr(scenario, arm), scenario.windows
    parts = [part for part in components(scenario) if part.variables and first <= part.variables[0] < first + 3]
    moving = [pattern for _, pattern, _ in parts if not isinstance(pattern, Constant)]
    scales = [pattern.repeats_after * _CYCLES_SHOWN for pattern in moving]
    span = int(min(max(scales, default=windows), windows))
    span = windows if scenario.analysis.exclude else span
    crowded = any(_is_crowded(part, span, windows) for part in parts)
    i = _indices(parts, span, windows, _SAMPLES * (10 if crowded else 1))
    values, limits = np.zeros((len(i), len(_SOURCES))), tolerances(scenario)[first : first + 3]
    for part in parts:
        values[:, np.subtract(part.variables, first)] += part.values(i, windows)[:, None]
    same: dict[bytes, list[int]] = {}
    for k in np.flatnonzero([side.p_1, side.p_2, side.p_send]).tolist() or range(3):
        same.setdefault(values[:, k].tobytes(), []).append(k)
    used = [k for group in same.values() for k in group]
    for order, group in enumerate(same.values()):
        label, style = _names(group), line_style(order)
        if crowded:
            axes.fill_between(*_ranges(i, values[:, group[0]]), step="post", alpha=0.4, label=label, **style)
        else:
            x, y = np.append(i, span), np.append(values[:, group[0]], values[-1, group[0]])
            axes.plot(x, y, drawstyle="steps-post" if span <= _SAMPLES else "default", label=label, **style)
    drawn = _tolerances(axes, {k: float(limits[k]) for k in used}, float(np.abs(values[:, used]).max()))
    low, high = min(values[:, used].min(), -drawn), max(values[:, used].max(), drawn)
    pad = 0.07 * (high - low) or 0.01
    axes.set(xlim=(0, span), ylim=(low - pad, high + pad), xlabel="window")
    axes.set_ylabel(f"{arm.title()}'s intensity error")
    in_per_cent(axes.yaxis)
    _excluded(axes, scenario)
    if span < windows:
        remark(axes, f"The first {span:.4g} of {windows:.4g} windows; the drift repeats.")
    if crowded:
        remark(axes, "The drift is too fast to draw, so its range is shaded.")
    if spikes := sum(pattern.count for pattern in moving if isinstance(pattern, Spikes)):
        remark(axes, f"There are {spikes:,} spikes, of one window each.")
    if side.patterning:
        remark(axes, "Patterning adds to this.")


def _excluded(axes: Axes, scenario: Scenario) -> None:
    """A grey band for each stretch. Its outline keeps even the shortest one visible."""
    kept = kept_windows(scenario)
    firsts, ends = np.append(0, kept.stops), np.append(kept.starts, scenario.windows)
    if bands := [(float(first), float(end - first)) for first, end in zip(firsts, ends, strict=True) if first < end]:
        style: dict[str, Any] = {"color": "0.8", "linewidth": 2.5 if len(bands) <= _MOST_TURNS else 0.2, "zorder": 0}
        axes.broken_barh(bands, (0, 1), transform=axes.get_xaxis_transform(), **style)
        remark(axes, f"Grey bands are excluded: {100 * (1 - kept.total / scenario.windows):.2g}% of the run.")


def _names(sources: list[int]) -> str:
    return "all sources" if len(sources) == len(_SOURCES) else " and ".join(_SOURCES[k] for k in sources)


def _tolerances(axes: Axes, limits: dict[int, float], peak: float) -> float:
    """Two thin lines for each, behind the drift. Returns the widest that is drawn."""
    distinct, widest = sorted(set(limits.values())), 0.0
    for order, limit in enumerate(distinct):
        whose = f" ({_names([k for k in limits if limits[k] == limit])})" * (len(distinct) > 1)
        label = f"tolerance ±{100 * limit:g}%{whose}"
        if limit > _ZOOM * peak > 0:
            remark(axes, f"The {label} is beyond the axes.")
            continue
        for level in (limit, -limit):
            axes.axhline(level, label=label, **line_style(0, order + 1, color="0.35", linewidth=0.8, zorder=1))
        widest = limit
    return widest


def _is_crowded(part: Component, span: int, windows: int) -> bool:
    pattern = part.pattern
    if isinstance(pattern, Spikes):
        return pattern.count > _MOST_TURNS
    if isinstance(pattern, Tabulated):
        values, cycles = pattern.knots(windows)[1], max(span / pattern.repeats_after, 1)
        turns = np.count_nonzero(np.diff(np.sign(np.diff(values))))
        if turns * cycles > _SAMPLES or len(values) * cycles > 10 * _SAMPLES:
            return True
    return not isinstance(pattern, Constant) and span > _MOST_TURNS * pattern.repeats_after


def _indices(parts: list[Component], span: int, windows: int, samples: int) -> Array:
    """Windows at uneven steps, so that no cycle is aliased, and those at which a spike or a knot lies."""
    steps = np.arange(samples) + np.random.default_rng(0).random(samples)
    chosen = [np.array([0, span - 1]), steps / samples * span if span > samples else np.arange(span)]
    for part in parts:
        if isinstance(pattern := part.pattern, Spikes):
            serials = np.floor(np.linspace(0, pattern.count - 1, min(pattern.count, _SAMPLES)))
            chosen += [pattern.start + serials * pattern.spacing(windows) + shift for shift in (-1, 0, 1)]
        elif isinstance(pattern, Tabulated) and piece_count([part], span, windows) <= piece_limit([part], windows):
            chosen.append(cuts_of([part], span, windows).astype(float))
    return np.unique(np.clip(np.floor(np.concatenate(chosen)), 0, span - 1).astype(float))


def _ranges(i: Array, values: Array) -> tuple[Array, Array, Array]:
    """The start of each narrow column, and the least and the greatest value in it."""
    starts = np.unique(np.searchsorted(i, np.linspace(0, i[-1], _COLUMNS, endpoint=False)))
    low, high = (extreme.reduceat(values, starts) for extreme in (np.minimum, np.maximum))
    return np.append(i[starts], i[-1] + 1), np.append(low, low[-1]), np.append(high, high[-1])
