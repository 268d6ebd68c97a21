"""How the result of `validate` reads, for one link or for a grid of them."""

from collections.abc import Mapping, Sequence
from typing import Any

from snsqkd.analysis.estimation import estimator_of
from snsqkd.runs.claims import is_own
from snsqkd.scenarios.loading.overrides import value_text
from snsqkd.scenarios.settings import public_settings
from snsqkd.studies.conclusion import ESTIMATED, EXCEEDS, NO_PROMISE, SILENT, UNCHECKED, UNDECIDED, WITHIN, Conclusion
from snsqkd.studies.validation.grid import Case, ValidationGrid, conclusion_of_grid, label_of
from snsqkd.studies.validation.result import Failure, Level, Sampling, Validation, conclusion_of, levels_of

from .views import TITLES, Table, Tone, Toned, View, assumption_notes, estimator_notes, listed, shown, tried

_TONES: dict[str, Tone] = {WITHIN: "good", EXCEEDS: "bad", SILENT: "doubt", UNCHECKED: "doubt", NO_PROMISE: "doubt"}
_FIGURES = ("observed", "95% interval", "budget", "verdict")
_ONLY_ESTIMATED = (
    "Importance sampling sees only the ways to fail that it finds, so it cannot clear a bound of your own. "
    "Plain trials can show that it keeps its budget against the attack that they try, and no other."
)


def claim_title(record: Any, name: str) -> str:
    """What a study's tables and plots call a claim."""
    return TITLES.get(name, name) + " (yours)" * is_own(name, record.own_claims or ())


def validation_view(record: Validation) -> View:
    own = estimator_of(public_settings(record.scenario)).title
    subject = f"the bounds of {record.bound}, and {own} for the rest" if record.bound else own
    subject += against_eve(record)
    found, extent = conclusion_of(record), f" of {record.trials:,} trials"
    lead = [f"{record.trials:,} trials of {subject}; {record.engine} engine, seed {record.scenario.seed}."]
    lead += [_ONLY_ESTIMATED] * bool(found.having(ESTIMATED))
    lead += assumption_notes(record.broken_assumptions, record.approximations)
    tables = [
        Table(record.scenario.name or "Validation"),
        _failure_table(record, "Failure probability", record.failures),
        _margin_table(record),
        *(_failure_table(record, f"At {_level_name(level)}", level.failures) for level in record.curve),
    ]
    verdict = _verdict(found, {_level_name(level): level.failures for level in levels_of(record)}, [record])
    return View(tables, verdict, lead, list(record.broken_assumptions), extent=extent)


def _level_name(level: Level) -> str:
    return f"failure_probability = {level.failure_probability:g}"


def left_open(claims: Mapping[str, list[str]]) -> str:
    """A sentence for each reason why some claims were not cleared, to follow another."""
    return "".join(f" {why}: {listed(names)}." for why, names in claims.items() if names)


def _verdict(found: Conclusion, places: Mapping[str, dict[str, Failure]], studies: Sequence[Validation]) -> str:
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
    rest = left_open(left_out)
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


def _figures_of(found: Failure) -> tuple[str, str, str, str]:
    """The cells under `_FIGURES`."""
    interval = f"{found.interval[0]:.3g} to {found.interval[1]:.3g}"
    figures = (probability_text(found.probability, found.rare), interval) if found.measured else ("", "")
    return *figures, f"{found.budget:.3g}", Toned(found.verdict, _TONES.get(found.verdict, "plain"))


def _margin_table(record: Validation) -> Table:
    rows = []
    for name, found in record.failures.items():
        if margin := found.margin:
            spread = f"{margin.mean:+.3%}", "" if margin.sd is None else f"{margin.sd:.3%}", f"{margin.least:+.3%}"
            rows.append((claim_title(record, name), f"{margin.trials:,}", *spread, f"{found.failed:,}"))
    return Table("Margin in plain trials", ("", "tested in", "mean", "sd", "least", "failed"), rows)


def _failure_table(record: Validation, title: str, failures: dict[str, Failure]) -> Table:
    rows = [(claim_title(record, name), *_figures_of(found)) for name, found in failures.items()]
    rare = {TITLES.get(name, name): found.rare for name, found in failures.items() if found.rare}
    sizes = ", ".join(shown(round(sampling.effective_sample_size)) for sampling in rare.values())
    notes = [f"Importance sampling; effective sample sizes, row by row: {sizes}."] if rare else []
    return Table(title, ("", *_FIGURES), rows, [*notes, *sampling_doubts(rare)])


def sampling_doubts(by_title: Mapping[str, Sampling | None]) -> list[str]:
    doubts = {title: sampling.doubt for title, sampling in by_title.items() if sampling and sampling.doubt}
    return [f"Do not trust importance sampling for {title}: {doubt}." for title, doubt in doubts.items()]


def probability_text(probability: float, sampling: Sampling | None) -> str:
    exponent = sampling and sampling.log10_probability
    if exponent and not probability:  # too small for a float
        return f"{10 ** (exponent % 1):.3g}e{exponent // 1:.0f}"
    return f"{probability:.3g}"


def claims_in(record: ValidationGrid) -> list[str]:
    return list(dict.fromkeys(name for case in record.studies for name in case.validation.failures))


def grid_view(record: ValidationGrid) -> View:
    studies, found = [case.validation for case in record.studies], conclusion_of_grid(record)
    first = studies[0]
    places = [(case, level) for case in record.studies for level in levels_of(case.validation)]
    broken = list(dict.fromkeys(key for case in record.studies for key in case.validation.broken_assumptions))
    verdict = _verdict(found, {label_of(_settings(*place)): place[1].failures for place in places}, studies)
    summary = (
        f"{len(record.studies):,} studies of {first.trials:,} trials{f' of {first.bound}' * bool(first.bound)}"
        f"{against_eve(first) * all(own.attacks == first.attacks for own in studies)}; {first.engine} engine."
    )
    notes = [_ONLY_ESTIMATED] * bool(found.having(ESTIMATED))
    for case in record.studies:
        study = case.validation
        notes += assumption_notes(
            {f"{key}, at {label_of(case.changes)}": why for key, why in study.broken_assumptions.items()}
        )
        notes += [*assumption_notes({}, study.approximations), *estimator_notes(study.scenario)]
    lead = [summary, *dict.fromkeys(notes)]
    tables = [_claim_table(record, name, places) for name in claims_in(record)]
    head = Table(record.scenario.name or "Validation")
    return View([head, *tables], verdict, lead, broken, extent=f" of {len(record.studies):,} studies")


def _settings(case: Case, level: Level) -> dict[str, object]:
    """What tells one row from the others."""
    return case.changes | ({"failure_probability": level.failure_probability} if case.validation.curve else {})


def _claim_table(record: ValidationGrid, name: str, places: list[tuple[Case, Level]]) -> Table:
    found = [(_settings(case, level), level.failures[name]) for case, level in places if name in level.failures]
    rows = [(*map(value_text, settings.values()), *_figures_of(failure)) for settings, failure in found]
    doubts = sampling_doubts({label_of(settings): failure.rare for settings, failure in found})
    title = f"Failure probability: {claim_title(record.studies[0].validation, name)}"
    return Table(title, (*found[0][0], *_FIGURES), rows, doubts)
