"""How the result of `validate` reads."""

from collections.abc import Mapping, Sequence
from typing import Any

from snsqkd.analysis.estimation import estimator_of
from snsqkd.runs.claims import is_own
from snsqkd.scenarios.settings import public_settings
from snsqkd.studies.conclusion import ESTIMATED, EXCEEDS, NO_PROMISE, SILENT, UNCHECKED, UNDECIDED, WITHIN, Conclusion
from snsqkd.studies.validation.result import Failure, Sampling, Validation, conclusion_of, levels_of

from .views import TITLES, Table, Tone, Toned, View, assumption_notes, listed, shown, tried

_TONES: dict[str, Tone] = {WITHIN: "good", EXCEEDS: "bad", SILENT: "doubt", UNCHECKED: "doubt", NO_PROMISE: "doubt"}
FIGURES = ("observed", "95% interval", "budget", "verdict")
ONLY_ESTIMATED = (
    "Importance sampling sees only the ways to fail that it finds, so it cannot clear a bound of your own. "
    "Plain trials can show that it keeps its budget against the attack that they try, and no other."
)


def claim_title(record: Any, name: str) -> str:
    """What a study's tables and plots call a claim."""
    return TITLES.get(name, name) + " (yours)" * is_own(name, record.own_claims or ())


def validation_view(record: Validation) -> View:
    tables = _tables(record)
    lead, extent = [*tables[0].notes, *_caveats(record)], f" of {record.trials:,} trials"
    return View(tables, _verdict(record), lead, list(record.broken_assumptions), extent=extent)


def _caveats(record: Validation) -> list[str]:
    estimated = [ONLY_ESTIMATED] if conclusion_of(record).having(ESTIMATED) else []
    return estimated + assumption_notes(record.broken_assumptions, record.approximations)


def _verdict(record: Validation) -> str:
    places = {f"failure_probability = {at.failure_probability:g}": at.failures for at in levels_of(record)}
    return verdict_text(conclusion_of(record), places, [record])


def verdict_text(found: Conclusion, places: Mapping[str, dict[str, Failure]], studies: Sequence[Validation]) -> str:
    """`places` has the failures at each setting that these studies tried."""
    if found.holds is False:
        names = ", ".join(listed([name]) + _where(places, name) for name in found.having(EXCEEDS))
        return Toned(f"A claim FAILS more often than its budget allows: {names}.", "bad")
    tested = found.having(WITHIN, ESTIMATED, UNDECIDED)
    if not tested and not found.having(NO_PROMISE):
        return Toned("Nothing was tested: no claim could be held against its truth in any trial.", "doubt")
    several = len(places) > 1
    left_out = {
        f"Not tested{' everywhere' * several}": found.having(SILENT, UNCHECKED),
        f"These have a budget of 1{' somewhere' * several}, which promises nothing": found.having(NO_PROMISE),
    }
    rest = "".join(f" {why}: {listed(names)}." for why, names in left_out.items() if names)
    whole = not rest
    rest += " That leaves out the naive analysis, which exceeds its budget." * found.naive_fails
    attacks = [attack for study in studies for attack in study.attacks]
    rest += f" {tried(attacks)} Use stress to search for the worst."
    if found.holds:
        cleared = f"Every claim{'' if whole else ' that was tested'} keeps its budget on "
        cleared += f"{'these links' if len(studies) > 1 else 'this link'}.{rest}"
        is_doubted = not whole or any(study.broken_assumptions for study in studies)
        return Toned(cleared, "doubt" if is_doubted else "good" if attacks else "plain")
    if found.having(UNDECIDED):
        return f"No claim is shown to exceed its budget, but there are too few trials to clear them all.{rest}"
    if names := listed(found.having(ESTIMATED)):
        return f"No claim is shown to exceed its budget, but these are only estimated to keep it: {names}.{rest}"
    return Toned(f"No claim is shown to exceed its budget, but not all could be cleared.{rest}", "doubt")


def _where(places: Mapping[str, dict[str, Failure]], name: str) -> str:
    """The settings at which a claim exceeds its budget, unless it does at all of them."""
    failing = [place for place, failures in places.items() if name in failures and failures[name].verdict == EXCEEDS]
    if len(failing) == len(places):
        return ""
    return (
        f" (at {' and at '.join(failing)})" if len(failing) < 3 else f" (at {len(failing)} of {len(places)} settings)"
    )


def against_eve(record: Validation) -> str:
    return f", against {' and '.join(record.attacks)}" if record.attacks else ", with no attack"


def figures_of(found: Failure) -> tuple[str, str, str, str]:
    """The cells under `FIGURES`."""
    interval = f"{found.interval[0]:.3g} to {found.interval[1]:.3g}"
    figures = (probability_text(found.probability, found.rare), interval) if found.measured else ("", "")
    return *figures, f"{found.budget:.3g}", Toned(found.verdict, _TONES.get(found.verdict, "plain"))


def _tables(record: Validation) -> list[Table]:
    own = estimator_of(public_settings(record.scenario)).title
    subject = f"the bounds of {record.bound}, and {own} for the rest" if record.bound else own
    subject += against_eve(record)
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
    rows = [(claim_title(record, name), *figures_of(found)) for name, found in failures.items()]
    rare = {TITLES.get(name, name): found.rare for name, found in failures.items() if found.rare}
    if rare:
        sizes = ", ".join(shown(round(sampling.effective_sample_size)) for sampling in rare.values())
        notes = [*notes, f"Importance sampling; effective sample sizes, row by row: {sizes}."]
    return Table(title, ("", *FIGURES), rows, [*notes, *sampling_doubts(rare)])


def sampling_doubts(by_title: Mapping[str, Sampling | None]) -> list[str]:
    doubts = {title: sampling.doubt for title, sampling in by_title.items() if sampling and sampling.doubt}
    return [f"Do not trust importance sampling for {title}: {doubt}." for title, doubt in doubts.items()]


def probability_text(probability: float, sampling: Sampling | None) -> str:
    exponent = sampling and sampling.log10_probability
    if exponent and not probability:  # too small for a float
        return f"{10 ** (exponent % 1):.3g}e{exponent // 1:.0f}"
    return f"{probability:.3g}"
