"""How the result of one run reads."""

from collections.abc import Collection

from snsqkd.analysis.methods import METHODS, MethodName
from snsqkd.runs.result import KeyRates, Result, TwoWay
from snsqkd.runs.truth import HELD, SECRETS, TARGETS, against_truth, margin
from snsqkd.scenarios.drift_variables import components
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.patterns import Trace
from snsqkd.scenarios.protocols import PROTOCOLS

from .estimator_notes import estimator_notes, more_key_notes
from .views import TITLES, Table, Tone, Toned, View, assumption_notes, listed, shown

_HEADER = ("true", "margin", "verdict")


def result_view(result: Result, methods: Collection[MethodName] = METHODS) -> View:
    """`methods` are those whose key the reader is after."""
    scenario, verdict, caveats = result.scenario, result_verdict(result), _caveats(result)
    twin_field = PROTOCOLS[scenario.protocol].twin_field
    rows = [
        _line(result, TITLES[name], name, getattr(result.bounds, name)) for name in HELD[: None if twin_field else 1]
    ]
    naive = [_line(result, "single-photon bits", "naive", result.naive.untagged_bits)]
    tables = [
        Table(scenario.name or "Run", notes=[_summary(result), *_traces(result)]),
        Table("Bounds against truth", ("", "bound", *_HEADER), rows),
    ]
    if twin_field and result.secret and result.naive.secret:
        rows = [_line(result, m.title, m.secret_bits, getattr(result.secret, name)) for name, m in METHODS.items()]
        tables.append(Table("Secret bits against what Eve does not know", ("", "claim", *_HEADER), rows))
        naive += [_line(result, TITLES[name], name, best_claim(result.naive.secret, name)) for name in SECRETS]
    tables[-1] = tables[-1]._replace(notes=[verdict, *caveats, *_unknown(result)])
    tables += [
        Table("Naive analysis, which ignores drift", ("", "claim", *_HEADER), naive),
        _key_table(result, methods),
    ]
    tables += [_two_way_table(result.two_way)] if result.two_way else []
    lead = [key_sentence(result), _summary(result), *caveats]
    return View(tables, verdict, lead, list(result.broken_assumptions), list(result.doubts))


def best_claim(secret: KeyRates, tally: str) -> float:
    """The most that any method claims of one tally of secret bits."""
    return float(max(getattr(secret, name) for name, method in METHODS.items() if method.secret_bits == tally))


def claims_of(result: Result) -> dict[str, float | None]:
    """By target, every claim that the protocol has. None or 0 is one that says nothing."""
    twin_field = PROTOCOLS[result.scenario.protocol].twin_field
    claims = {name: getattr(result.bounds, name) for name in HELD[: None if twin_field else 1]}
    secrets = SECRETS if twin_field else ()
    claims |= {name: best_claim(result.secret, name) for name in secrets if result.secret}
    claims["naive"] = result.naive.untagged_bits
    return claims | {f"naive_{name}": best_claim(result.naive.secret, name) for name in secrets if result.naive.secret}


def margins_of(result: Result) -> dict[str, float]:
    """By target, the margin of every claim that could be held against its truth."""
    return {name: gap for name, own in claims_of(result).items() if (gap := _margin(result, name, own)) is not None}


def _margin(result: Result, target: str, claim: float | None) -> float | None:
    true = getattr(result.truth, TARGETS[target].truth, None)
    if not claim or true is None:
        return None
    return float(margin(*against_truth(target, claim, {TARGETS[target].truth: true})))


def result_verdict(result: Result) -> str:
    """One or two sentences on the bounds and the key."""
    if result.truth is None:
        if result.doubts:
            return Toned("The counts do not fit the scenario, so do not trust this key.", "doubt")
        return "No truth is known, so the bounds and the key are not checked."
    margins = margins_of(result)
    bounds, secrets = ({name: margins[name] for name in names if name in margins} for names in (HELD, SECRETS))
    held = HELD if PROTOCOLS[result.scenario.protocol].twin_field else HELD[:1]
    if failed := [name for name, gap in bounds.items() if gap < 0]:
        sentences = [f"A bound FAILS: {listed(failed)}."]
    elif len(bounds) == len(held):
        sentences = ["Every bound holds."]
    elif bounds:
        sentences = [f"Of the {len(held)} bounds, only {len(bounds)} can be checked, and none fails."]
    else:
        sentences = ["No bound can be checked."]
    if overclaimed := [name for name, gap in secrets.items() if gap < 0]:
        sentences.append(f"The key FAILS: it claims more {' and '.join(TITLES[n] for n in overclaimed)} than exist.")
    elif secrets:
        sentences.append("The key claims no more secret bits than exist.")
    elif any(vars(result.key_rate).values()):
        sentences.append("The key is not checked.")
    is_open = not (bounds or secrets) or None in (result.holds, result.key_holds if held == HELD else True)
    tone: Tone = "doubt" if is_open or result.broken_assumptions or result.doubts else "good"
    return Toned(" ".join(sentences), "bad" if failed or overclaimed else tone)


def key_sentence(result: Result) -> str:
    best = max(METHODS, key=lambda method: getattr(result.key_rate, method))
    bits = getattr(result.key_rate, best) * result.scenario.windows
    key = f"The key has {shown(bits)} bits ({TITLES[best]})." if bits else "There is no key."
    return key + " The naive analysis FAILS." * (False in (result.naive.holds, result.naive.key_holds))


def _line(result: Result, title: str, target: str, claim: float | None) -> list[str]:
    name, gap = TARGETS[target].truth, _margin(result, target, claim)
    stated = f"{'>=' if TARGETS[target].is_floor else '<='} {shown(claim)}" if claim else "none"
    true = "unknown" if result.truth is None or name in result.unknown else shown(getattr(result.truth, name))
    if gap is None:
        return [title, stated, true, "", "not checked" if claim else "says nothing"]
    return [title, stated, true, f"{gap:+.2%}", Toned("FAILS", "bad") if gap < 0 else Toned("holds", "good")]


def _unknown(result: Result) -> list[str]:
    reasons: dict[str, list[str]] = {}
    for name, why in result.unknown.items():
        reasons.setdefault(why, []).append(name)
    return [f"The truth is not known ({listed(names)}): {why}." for why, names in reasons.items()]


def _traces(result: Result) -> list[str]:
    parts = [(part.key, part.pattern) for part in components(result.scenario) if not part.shift]
    return [f"{key}: {trace.account()}" for key, trace in parts if isinstance(trace, Trace) and trace.account()]


def _summary(result: Result) -> str:
    scenario, counts = result.scenario, result.counts
    sampled = f"{result.engine} engine, seed {scenario.seed}"
    origin = {"expected": "expected values", "counts": "given counts", "records": "from logs"}.get(
        result.engine, sampled
    )
    errors = f", {counts.raw_errors / counts.raw_bits:.2%} wrong" if counts.raw_bits else ""
    return (
        f"{scenario.windows:.4g} windows{_channel(scenario)}; "
        f"{origin}. There are {shown(float(counts.raw_bits))} raw bits{errors}."
    )


def _channel(scenario: Scenario) -> str:
    length, loss = (sum(getattr(side, name) for side in scenario.sides) for name in ("length_km", "loss_db"))
    return f" over {length:g} km ({loss:.4g} dB)" if length else f" through {loss:.4g} dB"


def _caveats(result: Result) -> list[str]:
    notes: list[str] = [Toned(f"Doubt ({name}): {text}.", "doubt") for name, text in result.doubts.items()]
    notes += assumption_notes(result.broken_assumptions, result.approximations) + estimator_notes(result.scenario)
    if result.outliers.declared is not None:
        true = (
            ", and the true number is not known" if result.outliers.true is None else f", {result.outliers.true:,} true"
        )
        notes.append(f"Outlier windows (Appendix D): {result.outliers.declared:,} declared{true}.")
    return [*notes, f"Hardware effects: {', '.join(result.hardware)}."] if result.hardware else notes


def _key_table(result: Result, wanted: Collection[MethodName]) -> Table:
    columns = {"": [TITLES[method] for method in METHODS]}
    rates = [getattr(result.key_rate, method) for method in METHODS]
    columns["bits"] = [shown(rate * result.scenario.windows) if rate else "no key" for rate in rates]
    columns["bits/window"] = [f"{rate:.4g}" if rate else "" for rate in rates]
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
    notes += more_key_notes(result, wanted)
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
