"""The plots of one result: its claims beside the truth, its photons, and the way to its key."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from snsqkd.analysis.methods import METHODS
from snsqkd.reports.views import TITLES, shown
from snsqkd.runs.conditions import is_measured
from snsqkd.runs.records import plain
from snsqkd.runs.result import Result, checks_of, secret_checks
from snsqkd.runs.timeline import Timeline
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import CHOICES

from .drift_plots import drift
from .event_plots import of_events
from .style import COLOURS, HATCHES, SAFE, Plot, bar_style, beside, in_per_cent, name_rows, remark, say


def of_run(result: Result, timeline: Timeline | None, **_: object) -> Iterator[Plot]:
    protocol = PROTOCOLS[result.scenario.protocol]
    if result.truth:
        caption = "The gap between a claim and its truth, over the greater of the two. Right of zero is the safe side."
        yield Plot("Margin of each claim", caption, partial(margins, result))
    if protocol.twin_field and result.secret:
        caption = (
            "Each method's claim before error correction must end left of the mark. The key is what is left of it."
        )
        yield Plot("The key against what Eve does not know", caption, partial(secret_bits, result))
    if not is_measured(result):
        caption = "Each source's relative error. The thin lines are its tolerance."
        for arm in protocol.senders:
            yield Plot(f"{arm.title()}'s drift", caption, partial(drift, result.scenario, arm))
    if timeline:
        yield from of_events(result, timeline)
    if result.heralded_by_photons:
        caption = "Photons emitted in heralded windows, by the source of a lone sender. No photon means a dark count."
        yield Plot("Photon numbers by source", caption, partial(photon_numbers, result))
    title = f"From windows to {'key' if protocol.twin_field else 'single-photon'} bits"
    yield Plot(title, "What each step leaves, on a logarithmic scale.", partial(key_steps, result))


def margins(result: Result, axes: Axes) -> None:
    if result.truth is None:
        return say(axes, "No truth is known, so no claim has a margin.")
    checks = checks_of(result)
    gaps = [float(check.margin) for check in checks.values() if not np.isnan(check.margin)]
    for row, check in enumerate(checks.values()):
        if np.isnan(gap := float(check.margin)):
            beside(axes, 0, row, "truth not known" if check.is_made else "says nothing", known=False)
        else:
            axes.barh(row, gap, height=0.6, **bar_style(gap < 0))
            beside(axes, max(gap, 0), row, f"{gap:+.2%}".replace("-", "\u2212") + " FAILS" * (gap < 0))
    name_rows(axes, [TITLES[name] for name in checks])
    low, high = min([0, *gaps]), max([0, *gaps])
    span = high - low or 1.0
    axes.set(xlim=(low - 0.04 * span, max(high + 0.28 * span, 0.6 * span)), xlabel="margin to the truth")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.locator_params(axis="x", nbins=5)
    in_per_cent(axes.xaxis)
    if not gaps:
        axes.set_xticks([])


def secret_bits(result: Result, axes: Axes) -> None:
    if not PROTOCOLS[result.scenario.protocol].twin_field:
        return say(axes, "This protocol has no key length here.")
    if result.secret is None:
        return say(axes, "The release that saved this result kept no secret bits.")
    rows = {TITLES[name]: (own, getattr(result.key_bits, name, 0)) for name, own in secret_checks(result).items()}
    rows |= {f"naive {TITLES[name]}": (own, 0) for name, own in secret_checks(result, "naive.secret").items()}
    claims, truths = plain([[check[side] for check, _ in rows.values()] for side in (0, 1)])
    for row, ((check, key), claim, true) in enumerate(zip(rows.values(), claims, truths, strict=True)):
        if claim:
            style = bar_style(bool(check.fails), "#9cc3de")
            axes.barh(row, claim, height=0.6, label="claim that FAILS" if check.fails else "claim", **style)
        if key:
            axes.barh(row, key, height=0.3, color=SAFE, label="final key")
        if true is not None:
            axes.plot([true, true], [row - 0.4, row + 0.4], color="black", label="true secret bits", clip_on=False)
        size = f"claims {claim / true:.1%}" if claim and true and claim < 100 * true else shown(claim)
        beside(axes, max(claim or 0, true or 0), row, size if claim else "no claim", known=bool(claim))
    if None in truths:
        remark(axes, "The true secret bits are not known.")
    name_rows(axes, list(rows))
    most = max(value or 0 for value in (*claims, *truths))
    axes.set(xlim=(0, 1.45 * most or 1), xlabel="secret bits")
    axes.locator_params(axis="x", nbins=5) if most else axes.set_xticks([])


def photon_numbers(result: Result, axes: Axes) -> None:
    if not (table := result.heralded_by_photons):
        return say(axes, "The photon numbers are not known.")
    unlit, sources = (CHOICES[0], CHOICES[3]), {"weak": "weak decoy", "strong": "strong decoy", "sending": "signal"}
    heralds = {
        name: np.sum([table[pair] for other in unlit for pair in (f"{own},{other}", f"{other},{own}")], axis=0)
        for own, name in sources.items()
    }
    seen = {name: np.pad(events, (0, 6)) for name, events in heralds.items() if events.sum()}
    if not seen:
        return say(axes, "No lone sender was heralded.")
    for order, (name, events) in enumerate(seen.items()):
        shares, k = np.append(events[:5], events[5:].sum()) / events.sum(), list(heralds).index(name)
        places, label = np.arange(6) + 0.28 * (order - (len(seen) - 1) / 2), f"{name} ({shown(events.sum())} heralds)"
        axes.bar(places, shares, 0.28, label=label, color=COLOURS[k], hatch=HATCHES[k], edgecolor="white")
    axes.set_xticks(range(6), [*"01234", "5+"])
    axes.set(ylim=(0, 1), xlabel="photons emitted", ylabel="share of the source's heralds")
    in_per_cent(axes.yaxis)


def key_steps(result: Result, axes: Axes) -> None:
    twin_field = PROTOCOLS[result.scenario.protocol].twin_field
    counts, bounds, windows = result.counts, result.bounds, result.scenario.windows
    keys = {name: getattr(result.key_rate, name) * windows or None for name in METHODS}
    steps = [
        ("windows", windows, ""),
        ("raw bits", counts.raw_bits, ""),
        ("proven untagged" if twin_field else "proven single-photon", bounds.untagged_bits, "no bound"),
        ("key, original", keys["original"], "no key"),
        ("AOPP pairs", counts.aopp_pairs, "not known"),
        ("surviving pairs", counts.aopp_bits, "not known"),
        ("of those, untagged", bounds.aopp_untagged_bits, "no bound"),
        *((f"key, {m.title}", keys[name], "no key") for name, m in METHODS.items() if m.paired),
    ][: None if twin_field else 3]
    for row, (name, size, missing) in enumerate(steps):
        if size is None:
            beside(axes, 1, row, missing, known=False)
            continue
        end = max(float(size), 1)
        axes.barh(row, end - 1, left=1, color=SAFE if name.startswith("key") else "0.7", height=0.65)
        beside(axes, end, row, shown(float(size)) if end < 1e9 else f"{size:.3g}")
    name_rows(axes, [name for name, *_ in steps])
    axes.set(xscale="log", xlim=(1, 100 * float(windows) ** 1.25), xlabel="count")
    axes.minorticks_off()
