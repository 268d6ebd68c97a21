"""How the result of `validate` reads."""

from snsqkd.studies.validation.result import EXCEEDS, UNDECIDED, Failure, Validation

from .views import TITLES, Table, Toned, View, shown


def validation_view(record: Validation) -> View:
    tables = _tables(record)
    return View(tables, _verdict(record), tables[0].notes)


def _verdict(record: Validation) -> str:
    verdicts = {name: found.verdict for name, found in record.failures.items() if name != "naive"}
    if exceeding := [TITLES.get(name, name) for name, verdict in verdicts.items() if verdict == EXCEEDS]:
        return Toned(f"A bound FAILS more often than its budget allows: {', '.join(exceeding)}.", "bad")
    if UNDECIDED in verdicts.values():
        return "No bound is shown to exceed its budget, but there are too few trials to clear them all."
    return Toned("Every bound is shown to be within its budget.", "good")


def _tables(record: Validation) -> list[Table]:
    subject = f"the bounds of {record.bound}" if record.bound else "the paper's bounds"
    summary = f"{record.trials:,} trials of {subject}; {record.engine} engine, seed {record.scenario.seed}."
    notes = [
        _verdict(record),
        *(f"The proof's assumption is not met ({k}): {why}." for k, why in record.broken_assumptions.items()),
    ]
    margins = [
        (
            TITLES.get(name, name),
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
        Table("Margin in plain trials", ("", "mean", "sd", "least", "failed"), margins),
        *(
            _failure_table(f"At failure_probability = {at.failure_probability:g}", at.failures, [])
            for at in record.curve
        ),
    ]


def _failure_table(title: str, failures: dict[str, Failure], notes: list[str]) -> Table:
    rows, rare = [], {TITLES.get(name, name): found.rare for name, found in failures.items() if found.rare}
    for name, found in failures.items():
        interval = f"{found.interval[0]:.3g} to {found.interval[1]:.3g}"
        rows.append((TITLES.get(name, name), _shown(found), interval, f"{found.budget:.3g}", found.verdict))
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
