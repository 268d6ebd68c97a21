"""How the result of `validate` reads."""

from snsqkd.analysis.estimation import estimator_of
from snsqkd.runs.truth import TARGETS
from snsqkd.scenarios.settings import public_settings
from snsqkd.studies.validation.result import (
    EXCEEDS,
    SILENT,
    UNCHECKED,
    UNDECIDED,
    WITHIN,
    Failure,
    Validation,
    exceeding,
)

from .views import TITLES, Table, Tone, Toned, View, assumption_notes, listed, shown

_TONES: dict[str, Tone] = {WITHIN: "good", EXCEEDS: "bad", SILENT: "doubt", UNCHECKED: "doubt"}


def validation_view(record: Validation) -> View:
    tables = _tables(record)
    return View(tables, _verdict(record), [*tables[0].notes, *_assumptions(record)], list(record.broken_assumptions))


def _assumptions(record: Validation) -> list[str]:
    return assumption_notes(record.broken_assumptions, record.approximations)


def _verdict(record: Validation) -> str:
    if names := exceeding(record):
        return Toned(f"A claim FAILS more often than its budget allows: {listed(names)}.", "bad")
    naive_fails = any(found.verdict == EXCEEDS for found in record.failures.values())
    verdicts = {name: found.verdict for name, found in record.failures.items() if not TARGETS[name].naive}
    untested = [name for name, verdict in verdicts.items() if verdict in (SILENT, UNCHECKED)]
    if len(untested) == len(verdicts):
        return Toned("Nothing was tested: no claim could be held against its truth in any trial.", "doubt")
    rest = f" Not tested: {listed(untested)}." * bool(untested)
    rest += " That leaves out the naive analysis, which exceeds its budget." * naive_fails
    if UNDECIDED in verdicts.values():
        return f"No claim is shown to exceed its budget, but there are too few trials to clear them all.{rest}"
    cleared = f"Every claim{' that was tested' * bool(untested)} is shown to be within its budget.{rest}"
    return Toned(cleared, "doubt" if untested or record.broken_assumptions else "good")


def _tables(record: Validation) -> list[Table]:
    own = estimator_of(public_settings(record.scenario)).title
    subject = f"the bounds of {record.bound}" if record.bound else own
    summary = f"{record.trials:,} trials of {subject}; {record.engine} engine, seed {record.scenario.seed}."
    notes = [_verdict(record), *_assumptions(record)]
    margins = [
        (
            TITLES.get(name, name),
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
        _failure_table("Failure probability", record.failures, notes),
        Table("Margin in plain trials", ("", "tested in", "mean", "sd", "least", "failed"), margins),
        *(
            _failure_table(f"At failure_probability = {at.failure_probability:g}", at.failures, [])
            for at in record.curve
        ),
    ]


def _failure_table(title: str, failures: dict[str, Failure], notes: list[str]) -> Table:
    rows, rare = [], {TITLES.get(name, name): found.rare for name, found in failures.items() if found.rare}
    for name, found in failures.items():
        interval = f"{found.interval[0]:.3g} to {found.interval[1]:.3g}"
        figures = (_shown(found), interval) if found.margin or found.rare else ("", "")
        verdict = Toned(found.verdict, _TONES.get(found.verdict, "plain"))
        rows.append((TITLES.get(name, name), *figures, f"{found.budget:.3g}", verdict))
    if rare:
        sizes = ", ".join(shown(round(sampling.effective_sample_size)) for sampling in rare.values())
        notes = [*notes, f"Importance sampling; effective sample sizes, row by row: {sizes}."]
    doubts = [
        f"Do not trust the figure for {name}: {sampling.doubt}." for name, sampling in rare.items() if sampling.doubt
    ]
    return Table(title, ("", "observed", "95% interval", "budget", "verdict"), rows, [*notes, *doubts])


def _shown(found: Failure) -> str:
    exponent = found.rare and found.rare.log10_probability
    if exponent and not found.probability:  # too small for a float
        return f"{10 ** (exponent % 1):.3g}e{exponent // 1:.0f}"
    return f"{found.probability:.3g}"
