"""How the result of `validate` reads."""

from typing import Any

from snsqkd.analysis.estimation import estimator_of
from snsqkd.scenarios.settings import public_settings
from snsqkd.studies.conclusion import ESTIMATED, EXCEEDS, NO_PROMISE, SILENT, UNCHECKED, UNDECIDED, WITHIN
from snsqkd.studies.validation.result import Failure, Validation, conclusion_of, levels_of

from .views import TITLES, Table, Tone, Toned, View, assumption_notes, listed, shown

_TONES: dict[str, Tone] = {WITHIN: "good", EXCEEDS: "bad", SILENT: "doubt", UNCHECKED: "doubt", NO_PROMISE: "doubt"}
_ONLY_ESTIMATED = (
    "Importance sampling sees only the ways to fail that it finds, so it cannot clear a bound of your own. "
    "Plain trials can."
)


def claim_title(record: Any, name: str) -> str:
    """What a study's tables and plots call a claim."""
    return TITLES.get(name, name) + " (yours)" * (name in (record.own_claims or ()))


def validation_view(record: Validation) -> View:
    tables = _tables(record)
    lead, extent = [*tables[0].notes, *_caveats(record)], f" of {record.trials:,} trials"
    return View(tables, _verdict(record), lead, list(record.broken_assumptions), extent=extent)


def _caveats(record: Validation) -> list[str]:
    estimated = [_ONLY_ESTIMATED] if conclusion_of(record).having(ESTIMATED) else []
    return estimated + assumption_notes(record.broken_assumptions, record.approximations)


def _verdict(record: Validation) -> str:
    found = conclusion_of(record)
    if found.holds is False:
        names = ", ".join(listed([name]) + _where(record, name) for name in found.having(EXCEEDS))
        return Toned(f"A claim FAILS more often than its budget allows: {names}.", "bad")
    tested = found.having(WITHIN, ESTIMATED, UNDECIDED)
    if not tested and not found.having(NO_PROMISE):
        return Toned("Nothing was tested: no claim could be held against its truth in any trial.", "doubt")
    somewhere = " at every level" * bool(record.curve)
    left_out = {
        f"Not tested{somewhere}": found.having(SILENT, UNCHECKED),
        f"These have a budget of 1{' at some level' * bool(record.curve)}, which promises nothing": found.having(
            NO_PROMISE
        ),
    }
    rest = "".join(f" {why}: {listed(names)}." for why, names in left_out.items() if names)
    whole = not rest
    rest += " That leaves out the naive analysis, which exceeds its budget." * found.naive_fails
    if found.holds:
        cleared = f"Every claim{'' if whole else ' that was tested'} is shown to be within its budget.{rest}"
        return Toned(cleared, "good" if whole and not record.broken_assumptions else "doubt")
    if found.having(UNDECIDED):
        return f"No claim is shown to exceed its budget, but there are too few trials to clear them all.{rest}"
    if names := listed(found.having(ESTIMATED)):
        return f"No claim is shown to exceed its budget, but these are only estimated to keep it: {names}.{rest}"
    return Toned(f"No claim is shown to exceed its budget, but not all could be cleared.{rest}", "doubt")


def _where(record: Validation, name: str) -> str:
    """The levels of a curve at which a claim exceeds its budget, unless it does at all of them."""
    levels = levels_of(record)
    failing = [f"{at.failure_probability:g}" for at in levels if at.failures[name].verdict == EXCEEDS]
    return f" (at failure_probability = {' and '.join(failing)})" if len(failing) < len(levels) else ""


def _tables(record: Validation) -> list[Table]:
    own = estimator_of(public_settings(record.scenario)).title
    subject = f"the bounds of {record.bound}, and {own} for the rest" if record.bound else own
    summary = f"{record.trials:,} trials of {subject}; {record.engine} engine, seed {record.scenario.seed}."
    notes = [_verdict(record), *_caveats(record)]
    margins = [
        (
            claim_title(record, name),
            f"{m.trials:,}",
            f"{m.mean:+.3%}",
            "" if m.sd is None else f"{m.sd:.3%}",
            f"{m.least:+.3%}",
            f"{found.failed:,}",
        )
        for name, found in record.failures.items()
        if (m := found.margin)
    ]
    return [
        Table(record.scenario.name or "Validation", notes=[summary]),
        _failure_table(record, "Failure probability", record.failures, notes),
        Table("Margin in plain trials", ("", "tested in", "mean", "sd", "least", "failed"), margins),
        *(
            _failure_table(record, f"At failure_probability = {at.failure_probability:g}", at.failures, [])
            for at in record.curve
        ),
    ]


def _failure_table(record: Validation, title: str, failures: dict[str, Failure], notes: list[str]) -> Table:
    rows, rare = [], {TITLES.get(name, name): found.rare for name, found in failures.items() if found.rare}
    for name, found in failures.items():
        interval = f"{found.interval[0]:.3g} to {found.interval[1]:.3g}"
        figures = (_shown(found), interval) if found.tested else ("", "")
        verdict = Toned(found.verdict, _TONES.get(found.verdict, "plain"))
        rows.append((claim_title(record, name), *figures, f"{found.budget:.3g}", verdict))
    if rare:
        sizes = ", ".join(shown(round(sampling.effective_sample_size)) for sampling in rare.values())
        notes = [*notes, f"Importance sampling; effective sample sizes, row by row: {sizes}."]
    doubts = [
        f"Do not trust importance sampling for {name}: {sampling.doubt}."
        for name, sampling in rare.items()
        if sampling.doubt
    ]
    return Table(title, ("", "observed", "95% interval", "budget", "verdict"), rows, [*notes, *doubts])


def _shown(found: Failure) -> str:
    exponent = found.rare and found.rare.log10_probability
    if exponent and not found.probability:  # too small for a float
        return f"{10 ** (exponent % 1):.3g}e{exponent // 1:.0f}"
    return f"{found.probability:.3g}"
