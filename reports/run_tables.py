"""How the result of one run reads."""

from snsqkd.analysis.methods import METHODS
from snsqkd.runs.records import plain
from snsqkd.runs.result import Result, TwoWay
from snsqkd.runs.truth import HELD, against_truth, margin
from snsqkd.scenarios.protocols import PROTOCOLS

from .views import TITLES, Table, Toned, View, shown


def result_view(result: Result) -> View:
    return View(_tables(result), _verdict(result), _lead(result))


def _verdict(result: Result) -> str:
    if result.holds is None:
        return "No truth is known, so the bounds are not checked."
    if all(getattr(result.bounds, name) is None for name in HELD):
        return "No bound says anything."
    failed = [TITLES[name] for name in HELD if _line(result, name)[-1].startswith("FAILS")]
    return Toned(f"A bound FAILS: {', '.join(failed)}.", "bad") if failed else Toned("Every bound holds.", "good")


def _lead(result: Result) -> list[str]:
    best = max(METHODS, key=lambda method: getattr(result.key_rate, method))
    rate, naive = (
        getattr(result.key_rate, best),
        ["The naive analysis FAILS."] * (result.naive.holds is False),
    )
    key = f"The key has {shown(rate * result.scenario.windows)} bits ({TITLES[best]})." if rate else "There is no key."
    return [" ".join([key, *naive]), _summary(result), *_caveats(result)]


def _line(result: Result, target: str) -> list[str]:
    bound = result.naive.untagged_bits if target == "naive" else getattr(result.bounds, target)
    is_rate = target.endswith("rate")
    stated = "none" if bound is None else f"{'<=' if is_rate else '>='} {shown(bound)}"
    truth = plain(result.truth) or {}
    true = truth.get("single_photon_bits" if target == "naive" else target)
    title = "single-photon bits" if target == "naive" else TITLES[target]
    if bound is None or true is None:
        return [
            title,
            stated,
            shown(true) if truth else "unknown",
            "",
            "says nothing" if bound is None else "",
        ]
    gap = margin(*against_truth(target, bound, truth))
    return [title, stated, shown(true), f"{gap:+.2%}", Toned("FAILS", "bad") if gap < 0 else Toned("holds", "good")]


def _tables(result: Result) -> list[Table]:
    scenario, header = result.scenario, ("", "bound", "true", "margin", "verdict")
    held = HELD if PROTOCOLS[scenario.protocol].twin_field else HELD[:1]
    tables = [
        Table(scenario.name or "Run", notes=[_summary(result)]),
        Table(
            "Bounds against truth",
            header,
            [_line(result, name) for name in held],
            [_verdict(result), *_caveats(result)],
        ),
        Table("Naive analysis, which ignores drift", ("", "claim", *header[2:]), [_line(result, "naive")]),
        _key_table(result),
    ]
    return [*tables, _two_way_table(result.two_way)] if result.two_way else tables


def _summary(result: Result) -> str:
    scenario, counts = result.scenario, result.counts
    sampled = f"{result.engine} engine, seed {scenario.seed}"
    origin = {"expected": "expected values", "counts": "given counts"}.get(result.engine, sampled)
    errors = f", {counts.raw_errors / counts.raw_bits:.2%} wrong" if counts.raw_bits else ""
    return (
        f"{scenario.windows:.4g} windows over {scenario.alice.length_km + scenario.bob.length_km:g} km; "
        f"{origin}. There are {shown(float(counts.raw_bits))} raw bits{errors}."
    )


def _caveats(result: Result) -> list[str]:
    notes = [f"The proof's assumption is not met ({key}): {why}." for key, why in result.broken_assumptions.items()]
    if result.outliers.declared is not None:
        true = "" if result.outliers.true is None else f", {result.outliers.true:,} true"
        notes.append(f"Outlier windows (Appendix D): {result.outliers.declared:,} declared{true}.")
    return [*notes, f"Hardware effects: {', '.join(result.hardware)}."] if result.hardware else notes


def _key_table(result: Result) -> Table:
    columns = {"": [TITLES[method] for method in METHODS]}
    rates = [getattr(result.key_rate, method) for method in METHODS]
    columns["bits/window"] = [f"{rate:.4g}" if rate else "no key" for rate in rates]
    columns["PLOB bound"] = [f"{result.plob_rate:.4g}" if result.plob_rate is not None else "infinite"] * len(rates)
    columns["key/PLOB"] = [shown(rate / result.plob_rate, 3) if rate and result.plob_rate else "" for rate in rates]
    if result.key_bits_per_second:
        columns["bit/s"] = [shown(getattr(result.key_bits_per_second, method)) for method in METHODS]
    if result.greatest_tolerance:
        deltas = result.greatest_tolerance.values()
        columns["greatest tolerance"] = ["none" if delta is None else f"{delta:.2%}" for delta in deltas]
    lost: dict[str, list[str]] = {}
    for method, why in result.no_key.items():
        lost.setdefault(why, []).append(TITLES[method])
    notes = [f"No key ({', '.join(methods)}). Lost at {why}." for why, methods in lost.items()]
    notes.append(f"Total failure probability: {result.failure_budget.total:.3g}.")
    return Table("Key rate", list(columns), list(zip(*columns.values(), strict=True)), notes)


def _two_way_table(found: TwoWay) -> Table:
    rows = [
        ("surviving bits", "", shown(found.bits)),
        ("error rate", "", shown(found.error_rate)),
        ("untagged bits", shown(found.asymptotic_untagged_bits), shown(found.true_untagged_bits)),
        ("phase error rate", shown(found.asymptotic_phase_error_rate), shown(found.true_phase_error_rate)),
        ("key, bits/window", shown(found.asymptotic_key_rate), ""),
    ]
    note = "The paper gives this method no finite-size bound, so its key rate is asymptotic."
    return Table("Standard two-way post-processing", ("", "asymptotic", "found"), rows, [note])
