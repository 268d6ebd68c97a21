"""How the results of `optimize`, `sweep` and `paper` read."""

from collections import Counter
from collections.abc import Sequence

from snsqkd.scenarios.attacks import attacks_in
from snsqkd.scenarios.drift.patterns import ARMS
from snsqkd.scenarios.loading.overrides import value_text
from snsqkd.studies.design.curves import LENGTH_KEYS, LOSS_KEYS, Curve, Point, Sweep, beats_plob, fails, span_of
from snsqkd.studies.design.hardware import ideal_warning
from snsqkd.studies.design.optimizing import Optimum, failure_warning
from snsqkd.studies.design.paper import Entry, Reproduction
from snsqkd.studies.design.search_space import SIDE_KEYS, SLICE, settings_of

from .quantities import KEY_RATE, LIMIT, MARGIN, RATES, Quantity, by_unit, distinct_curves
from .run_tables import result_view
from .views import TITLES, Table, Toned, View, assumption_notes, estimator_notes, listed, own_notes, shown, tried


def optimum_view(found: Optimum) -> View:
    view, ideal = result_view(found), _ideal_notes(found.left_ideal)
    typed = {
        key: repr(value).removesuffix(".0") for key, value in (found.settings or settings_of(found.scenario)).items()
    }
    rows = [(key, *(typed[f"{arm}.{key}"] for arm in ARMS)) for key in sorted(SIDE_KEYS)]
    notes = [f"Slice half-width: {typed[SLICE]} rad ({SLICE}).", *ideal]
    if not found.found_key:
        notes.append("No key exists at any setting that the search reached. These settings come closest.")
    name, *others = view.tables
    tables = [name, Table(f"Best settings for {TITLES[found.method]}", ("", "Alice", "Bob"), rows, notes), *others]
    failure = [Toned(failure_warning(found), "bad")] if found.fails else []  # said before any figure
    return view._replace(tables=tables, lead=[*failure, *view.lead, *ideal])


def _ideal_notes(keys: list[str]) -> list[str]:
    return [Toned(ideal_warning(keys), "doubt")] if keys else []


def sweep_view(sweep: Sweep, y: Sequence[str] = ()) -> View:
    """`y` names the quantities that get a table after the key rate's."""
    points = [point for curve in sweep.curves for point in curve.points]
    broken = Counter(key for point in points for key in point.broken_assumptions)
    marked = {key: f"at {n} of {len(points)} points, marked ? unless a claim fails" for key, n in broken.items()}
    approximations = list(dict.fromkeys(note for point in points for note in point.approximations))
    tables, lead = _sweep_tables(sweep), [_reach(sweep), *assumption_notes(marked, approximations)]
    lead += [*own_notes(sweep.bound, sweep.own_claims), *estimator_notes(sweep.scenario)]
    lead += _ideal_notes(sweep.left_ideal) + (_limit_notes(points) if sweep.limit else [])
    quantities = [quantity for group in by_unit([*y, *[LIMIT.name] * sweep.limit]) for quantity in group]
    tables += [_quantity_table(sweep, quantity) for quantity in quantities if quantity != KEY_RATE]
    if any(map(fails, points)):
        tables[-1] = tables[-1]._replace(notes=["! marks a point at which a bound or the key fails."])
    extent = f" over {sweep.over}, {len(sweep.curves)} x {len(sweep.curves[0].points)} points"
    return View(tables, _sweep_verdict(sweep, points), lead, list(broken), extent=extent)


def _sweep_verdict(sweep: Sweep, points: list[Point]) -> str:
    if failing := [point for point in points if fails(point)]:
        names = dict.fromkeys(name for p in failing for name, gap in p.margins.items() if gap is not None and gap < 0)
        return Toned(f"A claim FAILS at {len(failing)} of {len(points)} points: {listed(names)}.", "bad")
    if not any(gap is not None for point in points for gap in point.margins.values()):
        return Toned("No claim could be checked at any point.", "doubt")
    if any(point.key_rate and point.key_holds is None for point in points):
        return Toned("No bound fails at any point, but the key is not checked.", "doubt")
    doubted = any(point.broken_assumptions for point in points)
    swept = [sweep.over, *(key for curve in sweep.curves for key in curve.changes)]
    attacks = [*attacks_in(sweep.scenario), *(key for key in swept if key.partition(".")[0] == "eve")]
    return Toned(f"No bound and no key fails at any point. {tried(attacks)}", "doubt" if doubted else "good")


def _limit_notes(points: list[Point]) -> list[str]:
    notes = ["The limit is the key rate under the worst attack that fits each point's counts, at the same settings."]
    if unknown := sum(point.limit_rate is None for point in points):
        notes.append(f"It is not known at {unknown} of {len(points)} points. Run attack on one to see why.")
    if beyond := sum(point.limit_rate is not None and point.key_rate > point.limit_rate for point in points):
        notes.append(Toned(f"The key passes its limit at {beyond} of {len(points)} points: its bound is wrong.", "bad"))
    return notes


def _marked(text: str, point: Point) -> str:
    if fails(point):
        return Toned(f"{text}!", "bad")
    return Toned(f"{text}?", "doubt") if point.broken_assumptions else text


def _quantity_table(sweep: Sweep, quantity: Quantity) -> Table:
    def cell(curve: Curve, point: Point) -> str:
        value = quantity.at(sweep, curve, point)
        return _marked(f"{value:+.2%}" if value is not None and quantity.unit == MARGIN else shown(value), point)

    curves = distinct_curves(sweep, quantity)
    columns = [[cell(curve, point) for point in curve.points] for curve in curves]
    rows = [[shown(point.value), *cells] for point, *cells in zip(curves[0].points, *columns, strict=True)]
    label = curve_label if sweep.optimized or quantity in (*RATES, LIMIT) else changes_label
    header = [label(curve) or quantity.name for curve in curves]
    return Table(quantity.title, [sweep.over, *header], rows)


def changes_label(curve: Curve, without: Sequence[str] = ()) -> str:
    """What sets a curve apart, but for the keys in `without`."""
    return ", ".join(
        f"δ = {100 * value:g}%"
        if key == "tolerance" and isinstance(value, int | float)
        else f"{key} = {value_text(value)}"
        for key, value in curve.changes.items()
        if key not in without
    )


def curve_label(curve: Curve) -> str:
    return ", ".join(filter(None, [TITLES.get(curve.method, curve.method), changes_label(curve)]))


def _reach(sweep: Sweep) -> str:
    keyed = [p for curve in sweep.curves for p in (*curve.points, curve.greatest_distance) if p and p.key_rate]
    if not keyed:
        return "No point of the sweep gives a key."
    values = [point.value for point in keyed]
    beats = "beats" if any(map(beats_plob, keyed)) else "stays below"
    span = f"{sweep.over} from {min(values):.4g} to {max(values):.4g}"
    return f"There is a key for {span}, and at its best it {beats} the PLOB bound."


def _sweep_tables(sweep: Sweep) -> list[Table]:
    def span(point: Point | None) -> str:
        return f"{span_of(sweep, point)[0]:.1f}" if point else "not in range"

    rows = [
        [shown(points[0].value), *(_marked(shown(p.key_rate), p) for p in points), shown(points[0].plob_rate)]
        for points in zip(*(curve.points for curve in sweep.curves), strict=True)
    ]
    title = f"Key rate in bits/window{', optimised at each point' * sweep.optimized}"
    tables = [Table(title, [sweep.over, *(curve_label(curve) for curve in sweep.curves), "PLOB bound"], rows)]
    if sweep.over in LENGTH_KEYS:
        reach = [[curve_label(c), span(c.plob_crossing), span(c.greatest_distance)] for c in sweep.curves]
        title = "Total losses in dB" if sweep.over in LOSS_KEYS else "Total distances in km"
        tables.insert(0, Table(title, ("", "passes PLOB at", "greatest with a key"), reach))
    return tables


def paper_view(record: Reproduction) -> View:
    tables, header = [], ["method", "arms", "delta", "km", "printed", "ours", "ratio", "tied"]
    passed = Toned("Every claim holds in every row, with no attack.", "good")
    for name in ("II", "III"):
        entries = [entry for entry in record.entries if entry.table == name]
        crossings = name == "II" and bool(record.figures)
        rows = [_entry_row(entry) + [_crossing(record, entry)] * crossings for entry in entries]
        failing = sum(not entry.holds for entry in entries)
        note = Toned(f"A claim FAILS in {failing} rows.", "bad") if failing else passed
        tables.append(Table(f"Table {name}", header + ["our crossing"] * crossings, rows, [note]))
    return View(tables, passed if all(entry.holds for entry in record.entries) else Toned("A claim FAILS.", "bad"))


def _entry_row(entry: Entry) -> list[str]:
    link = "unequal" if entry.arm_difference_km else "equal", f"{entry.tolerance:.0%}", f"{entry.distance_km:g}"
    ratios = (f"{rate / entry.printed:.3f}" for rate in (entry.free, entry.tied))
    return [TITLES[entry.method], *link, f"{entry.printed:.2e}", f"{entry.free:.3e}", *ratios]


def _crossing(record: Reproduction, entry: Entry) -> str:
    for sweep in record.figures.values():
        if sweep.scenario.alice.length_km - sweep.scenario.bob.length_km == entry.arm_difference_km:
            for curve in sweep.curves:
                is_own = curve.method == entry.method and curve.changes["tolerance"] == entry.tolerance
                if is_own and curve.plob_crossing:
                    return f"{curve.plob_crossing.distance_km:.1f}"
    return ""
