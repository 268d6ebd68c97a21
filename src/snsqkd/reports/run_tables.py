"""How the result of one run reads."""

from collections.abc import Iterable, Mapping
from typing import Any

from snsqkd.analysis.estimation import better_estimator
from snsqkd.analysis.methods import METHODS
from snsqkd.runs.claims import CLAIMS, Check, at_centre, claim_names, is_own
from snsqkd.runs.conditions import conditions_of, in_words, is_measured, objections, unmet
from snsqkd.runs.records import plain
from snsqkd.runs.result import Result, TwoWay, checks_of, secret_checks
from snsqkd.scenarios.attacks import attacks_in
from snsqkd.scenarios.drift.monitored import timing_notes
from snsqkd.scenarios.drift.patterns import Trace
from snsqkd.scenarios.drift.variables import components
from snsqkd.scenarios.exclusion import kept_windows
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import public_settings

from .lab_tables import residual_table
from .statement import channel_of, security_statement
from .views import TITLES, Table, Tone, Toned, View, estimator_notes, listed, own_notes, shown, tried

_HEADER = ("true", "margin", "verdict")


def result_view(result: Result) -> View:
    key, checks = _key_sentence(result), checks_of(result)
    lead = [key, *_caveats(result), _summary(result), *_implied_rates(result)]
    tables = [Table(result.scenario.name or "Run", notes=_traces(result)), _key_table(result)]
    tables += _measured_tables(result, checks) if result.truth is None else _truth_tables(result, checks)
    tables += [_two_way_table(result.two_way)] if result.two_way else []
    view = View(tables, result_verdict(result, checks), lead, list(result.broken_assumptions), list(result.doubts))
    return view._replace(gist=key, statement=security_statement(result))


def _truth_tables(result: Result, checks: dict[str, Check]) -> list[Table]:
    rows = [_line(result, name, check) for name, check in _of_kind(checks, is_key=False).items()]
    unknown = [f"The truth is not known ({listed(names)}): {why}." for why, names in _by_text(result.unknown)]
    tables = [Table("Bounds against truth", ("", "bound", *_HEADER), rows, _bound_notes(result) + unknown)]
    if PROTOCOLS[result.scenario.protocol].twin_field and result.secret:
        rows = [_line(result, name, check) for name, check in secret_checks(result).items()]
        tables.append(Table("Secret bits against what Eve does not know", ("", "claim", *_HEADER), rows))
    naive = [_line(result, name, check) for name, check in checks.items() if CLAIMS[name].naive]
    return [*tables, Table("Naive analysis, which ignores drift", ("", "claim", *_HEADER), naive)]


def _measured_tables(result: Result, checks: dict[str, Check]) -> list[Table]:
    """Without a truth, the counts stand where it would."""
    rows = [_line(result, name, check)[:2] for name, check in _of_kind(checks, is_key=False).items()]
    bounds, least = Table("Bounds", ("", "bound"), rows, _bound_notes(result)), result.least_tolerance
    notes = [f"The least tolerance at which any attack gives these counts is {least:.2%}."] if least is not None else []
    return (
        [bounds, residual_table(result.residuals, "Measured beside expected", notes)] if result.residuals else [bounds]
    )


def _by_text(texts: Mapping[Any, str]) -> Iterable[tuple[str, list[str]]]:
    """Each text once, with the names that share it."""
    return {text: [name for name in texts if texts[name] == text] for text in texts.values()}.items()


def result_verdict(result: Result, checks: dict[str, Check]) -> str:
    """What `holds` and `key_holds` say, and against which attack."""
    if result.truth is None:
        if any(name.startswith("impossible_") for name in result.doubts):
            return Toned("These counts are impossible with this scenario, so no key is due.", "bad")
        if result.doubts:
            return Toned("The counts do not fit the scenario, so do not trust this key.", "doubt")
        if unmet(result):
            return Toned("The run is outside the proof's assumptions, so its key is not proven.", "doubt")
        return "No truth is known, so the bounds and the key are not checked."
    text, secrets = _bounds_sentence(result, _of_kind(checks, is_key=False)), _of_kind(checks, is_key=True)
    if result.key_holds is False:
        overclaimed = " and ".join(TITLES[name] for name, check in secrets.items() if check.fails)
        text += f" The key FAILS: it claims more {overclaimed} than exist."
    elif result.key_holds:
        text += " The key claims no more secret bits than exist."
    elif any(vars(result.key_rate).values()):
        text += " The key is not checked."
    if not result.fails and (result.holds or result.key_holds):
        text += f" {tried(attacks_in(result.scenario))}"
    text += " The naive analysis FAILS." * (False in (result.naive.holds, result.naive.key_holds))
    is_open = result.holds is None or (bool(secrets) and result.key_holds is None)
    tone: Tone = "doubt" if is_open or unmet(result) else "good"
    return Toned(text, "bad" if result.fails else tone)


def _of_kind(checks: dict[str, Check], is_key: bool) -> dict[str, Check]:
    return {name: checks[name] for name in claim_names(naive=False, is_key=is_key) if name in checks}


def _bounds_sentence(result: Result, checks: dict[str, Check]) -> str:
    if result.holds is False:
        return f"A bound FAILS: {listed(name for name, check in checks.items() if check.fails)}."
    if result.holds:
        return f"Every bound{' that says something' * any(not c.is_made for c in checks.values())} holds."
    if checked := [name for name, check in checks.items() if check.margin >= 0]:
        return f"Of the {len(checks)} bounds, only {len(checked)} can be checked, and none fails."
    return "No bound can be checked."


def _key_sentence(result: Result) -> str:
    method = result.scenario.analysis.method
    bits = getattr(result.key_rate, method) * result.scenario.windows
    title = f" ({TITLES[method]})" * any(vars(result.key_rate).values())
    has = "is a forecast of" if "exact_counts" in result.broken_assumptions else "has"
    speed = f", or {shown(getattr(per_second, method))} bit/s" if (per_second := result.key_bits_per_second) else ""
    key = f"The key {has} {shown(bits)} bits{title}{speed}." if bits else f"There is no key{title}."
    return key + " It is not proven to be secure." * bool(bits and result.truth and unmet(result))


def _yours(result: Result, name: str) -> str:
    """The mark on a bound or a method that rests on the user's function."""
    return " (yours)" * (is_own(name, result.own_claims) if name in CLAIMS else name in result.own_methods)


def _line(result: Result, name: str, check: Check) -> list[str]:
    """The row of a claim or a method. The naive analysis has a table of its own, so its rows name their truth."""
    title = TITLES[CLAIMS[name].truth[0] if name in claim_names(naive=True) else name] + _yours(result, name)
    claim, truth, margin = plain([check.claim, check.truth, check.margin])
    stated = "none" if claim is None else f"{'>=' if check.is_floor else '<='} {shown(claim)}"
    true = "unknown" if truth is None and (result.truth is None or result.unknown) else shown(truth)
    if margin is None:
        return [title, stated, true, "", "says nothing" if claim is None else "not checked"]
    return [title, stated, true, f"{margin:+.2%}", Toned("FAILS", "bad") if check.fails else Toned("holds", "good")]


def _bound_notes(result: Result) -> list[str]:
    notes = []
    if result.scan_bounds and all(vars(result.scan_bounds).values()):
        bits, error = map(shown, vars(result.scan_bounds).values())
        notes += [f"The scan's key is least at n = {bits} AOPP untagged bits with a phase error rate of e = {error}."]
    if result.truth and "tolerance" in result.broken_assumptions:
        notes += ["A window outside the tolerance has no untagged bit, even where a single photon was sent."]
    if result.truth and (names := listed(at_centre(result.scenario.settings(), result.own_claims))):
        notes += [f"Held against the phase errors at the slice's centre: {names}."]
    return notes


def _implied_rates(result: Result) -> list[str]:
    """Two figures that a lab knows by heart, and that show a mistake in its counts which nothing else would."""
    counts = result.counts
    if not PROTOCOLS[result.scenario.protocol].twin_field:
        return []
    errors = f"{counts.x_errors / counts.heralded['X']:.2%}" if counts.heralded["X"] else "unknown"
    dark = "unknown, as class 00 had no click"
    if counts.heralded["00"] and counts.sent["00"]:
        rate, clock = counts.heralded["00"] / counts.sent["00"] / 2, result.scenario.clock_hz
        dark = (
            f"{rate:.3g} per window and detector{f' ({rate * clock:.3g} Hz)' if clock else ''}, with any leaked light"
        )
    return [f"By these counts, the X error rate is {errors}, and the dark rate is {dark}."]


def _traces(result: Result) -> list[str]:
    patterns = {part.key: part.pattern for part in components(result.scenario) if not part.shift}
    accounts = {key: trace.account() or "" for key, trace in patterns.items() if isinstance(trace, Trace)}
    read = [f"{', '.join(keys)}: {account}" for account, keys in _by_text(accounts) if account]
    return [*read, *(Toned(note, "doubt") for note in timing_notes(result.scenario))]


def _summary(result: Result) -> str:
    scenario, counts = result.scenario, result.counts
    sampled = f"{result.engine} engine, seed {scenario.seed}"
    origin = {"expected": "expected values", "counts": "given counts", "records": "from logs"}.get(
        result.engine, sampled
    )
    errors = f", with a QBER of {counts.raw_errors / counts.raw_bits:.2%}" if counts.raw_bits else ""
    dropped = scenario.windows - kept_windows(scenario).total
    excluded = f", of which {dropped:.4g} are excluded" if dropped else ""
    return (
        f"{scenario.windows:.4g} windows {channel_of(scenario)}{excluded}; "
        f"{origin}. There are {shown(float(counts.raw_bits))} raw bits{errors}."
    )


def _caveats(result: Result) -> list[str]:
    notes: list[str] = [Toned(text, "doubt") for text in (*objections(result), *result.approximations)]
    notes += estimator_notes(result.scenario)
    notes += own_notes(result.bound, result.own_claims)
    if result.outliers.declared is not None:
        true = (
            ", and the true number is not known" if result.outliers.true is None else f", {result.outliers.true:,} true"
        )
        notes.append(f"Outlier windows: {result.outliers.declared:,} declared{true}.")
    return [*notes, f"Hardware effects: {', '.join(result.hardware)}."] if result.hardware else notes


def _key_table(result: Result) -> Table:
    columns = {"": [TITLES[method] + _yours(result, method) for method in METHODS]}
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
    notes = [f"No key ({listed(methods)}). Lost at {why}." for why, methods in _by_text(result.no_key)]
    notes += _method_notes(result) + _security_notes(result) + (condition_notes(result) if any(rates) else [])
    notes += _flaw_cost_notes(result) + _more_key_notes(result)
    return Table("Key rate", list(columns), list(zip(*columns.values(), strict=True)), notes)


def _method_notes(result: Result) -> list[str]:
    """Where the table could tempt a reader to take the longest key."""
    method, rates = result.scenario.analysis.method, vars(result.key_rate)
    if max(rates.values()) == rates[method]:
        return []
    others = "for planning the next run" if is_measured(result) else "what another choice would have given"
    return [f"A run has one method, fixed beforehand: here analysis.method = {method}. The other rows are {others}."]


def _security_notes(result: Result) -> list[str]:
    known = {name: value for name, value in vars(result.security.epsilon).items() if value} if result.security else {}
    figures = ", ".join(f"{value:.3g} ({TITLES[name]})" for name, value in known.items())
    return [f"Composable security parameter epsilon: {figures}."] if known else []


def _more_key_notes(result: Result) -> list[str]:
    """A line when another estimator would make the run's key clearly longer."""
    method = result.scenario.analysis.method
    bits = getattr(result.key_rate, method) * result.scenario.windows
    better = better_estimator(result.counts, public_settings(result.scenario), bits, [method])
    if better is None or result.doubts or result.bound:
        return []
    name, more = better
    gain = f"{more / bits - 1:.0%} more key" if more < 2 * bits else f"a key of {shown(more)} bits"
    note = f"With analysis.estimator = {name} (not peer reviewed), these counts give {gain}."
    return [
        note + " That is for the next run: an estimator must be fixed before the data are seen." * is_measured(result)
    ]


def condition_notes(result: Result) -> list[str]:
    """A line for each state of the proof's conditions. Those that are not met have their reasons elsewhere."""
    names: dict[str, list[str]] = {"not met": [], "not checked": [], "met": []}
    for name, (_, state, remark) in conditions_of(result).items():
        names[state].append(in_words(name) + (f" ({remark})" if remark and state != "not met" else ""))
    return [f"Conditions {state}: {', '.join(own)}." for state, own in names.items() if own]


def _flaw_cost_notes(result: Result) -> list[str]:
    """A line with the share of the key that each declared flaw costs."""
    costs = [f"{name} {share:.1%}" for name, share in result.flaw_costs.items() if share is not None]
    return [f"On these counts, the declared flaws cost this much of the key: {', '.join(costs)}."] if costs else []


def _two_way_table(found: TwoWay) -> Table:
    rows = [
        ("surviving bits", "", shown(found.bits)),
        ("error rate", "", shown(found.error_rate)),
        ("untagged bits", shown(found.asymptotic_untagged_bits), shown(found.true_untagged_bits)),
        ("phase error rate", shown(found.asymptotic_phase_error_rate), shown(found.true_phase_error_rate)),
        ("key, bits/window", shown(found.asymptotic_key_rate), ""),
    ]
    note = "The paper gives this method no finite-key bound, so its key rate is asymptotic."
    return Table("Standard two-way post-processing", ("", "asymptotic", "found"), rows, [note])
