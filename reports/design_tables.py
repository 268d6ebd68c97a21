"""How the results of `optimize`, `sweep` and `paper` read."""

from snsqkd.studies.design.optimizing import Optimum
from snsqkd.studies.design.paper import Entry, Reproduction
from snsqkd.studies.design.search_space import SIDE_KEYS
from snsqkd.studies.design.sweeping import LENGTH_KEYS, Curve, Sweep, beats_plob

from .run_tables import result_view
from .views import TITLES, Table, View, shown


def optimum_view(found: Optimum) -> View:
    view = result_view(found)
    rows = [(key, *(shown(getattr(side, key)) for side in found.scenario.sides)) for key in sorted(SIDE_KEYS)]
    notes = [f"Slice half-width: {found.scenario.analysis.slice_half_width_rad:.4g} rad."]
    if not found.found_key:
        notes.append("No key exists at any setting that the search reached. These settings come closest.")
    tables = [
        *view.tables,
        Table(f"Best settings for {TITLES[found.method]}", ("", "Alice", "Bob"), rows, notes),
    ]
    return view._replace(tables=tables)


def sweep_view(sweep: Sweep) -> View:
    return View(_sweep_tables(sweep), _sweep_verdict(sweep))


def curve_label(curve: Curve) -> str:
    changes = [f"δ = {100 * v:g}%" if k == "tolerance" else f"{k} = {v:g}" for k, v in curve.changes.items()]
    return ", ".join([TITLES.get(curve.method, curve.method), *changes])


def _sweep_verdict(sweep: Sweep) -> str:
    keyed = [p for curve in sweep.curves for p in (*curve.points, curve.greatest_distance) if p and p.key_rate]
    if not keyed:
        return "No point of the sweep gives a key."
    values = [point.value for point in keyed]
    beats = "beats" if any(map(beats_plob, keyed)) else "stays below"
    span = f"{sweep.over} from {min(values):.4g} to {max(values):.4g}"
    return f"There is a key for {span}, and at its best it {beats} the PLOB bound."


def _sweep_tables(sweep: Sweep) -> list[Table]:
    rows = [
        [shown(points[0].value), *(shown(p.key_rate) for p in points), shown(points[0].plob_rate)]
        for points in zip(*(curve.points for curve in sweep.curves), strict=True)
    ]
    title = f"Key rate in bits/window{', optimised at each point' * sweep.optimized}"
    tables = [Table(title, [sweep.over, *(curve_label(curve) for curve in sweep.curves), "PLOB bound"], rows)]
    if sweep.over in LENGTH_KEYS:
        reach = [
            [
                curve_label(c),
                *(f"{p.distance_km:.1f}" if p else "not in range" for p in (c.plob_crossing, c.greatest_distance)),
            ]
            for c in sweep.curves
        ]
        tables.insert(0, Table("Total distances in km", ("", "passes PLOB at", "greatest with a key"), reach))
    return tables


def _crossing(record: Reproduction, entry: Entry) -> str:
    for sweep in record.figures.values():
        if sweep.scenario.alice.length_km - sweep.scenario.bob.length_km == entry.arm_difference_km:
            for curve in sweep.curves:
                if (curve.method, curve.changes["tolerance"]) == (
                    entry.method,
                    entry.tolerance,
                ) and curve.plob_crossing:
                    return f"{curve.plob_crossing.distance_km:.1f}"
    return ""


def paper_view(record: Reproduction) -> View:
    tables, header = [], ["method", "arms", "delta", "km", "printed", "ours", "ratio", "tied"]
    for name in ("II", "III"):
        crossings = name == "II" and bool(record.figures)
        rows = [
            [
                TITLES[e.method],
                "unequal" if e.arm_difference_km else "equal",
                f"{e.tolerance:.0%}",
                f"{e.distance_km:g}",
            ]
            + [
                f"{e.printed:.2e}",
                f"{e.free:.3e}",
                f"{e.free / e.printed:.3f}",
                f"{e.tied / e.printed:.3f}",
            ]
            + [_crossing(record, e)] * crossings
            for e in record.entries
            if e.table == name
        ]
        tables.append(Table(f"Table {name}", header + ["our crossing"] * crossings, rows))
    return View(tables)
