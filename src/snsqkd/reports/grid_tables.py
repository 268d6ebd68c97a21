"""How the result of `validate --for-each` reads."""

from snsqkd.scenarios.loading.overrides import value_text
from snsqkd.studies.conclusion import ESTIMATED
from snsqkd.studies.validation.grid import Case, ValidationGrid, conclusion_of_grid, label_of
from snsqkd.studies.validation.result import Level, levels_of

from .estimator_notes import estimator_notes
from .validation_tables import (
    FIGURES,
    ONLY_ESTIMATED,
    against_eve,
    claim_title,
    figures_of,
    sampling_doubts,
    verdict_text,
)
from .views import Table, View, assumption_notes


def claims_in(record: ValidationGrid) -> list[str]:
    return list(dict.fromkeys(name for case in record.studies for name in case.validation.failures))


def grid_view(record: ValidationGrid) -> View:
    studies, found = [case.validation for case in record.studies], conclusion_of_grid(record)
    first = studies[0]
    places = [(case, level) for case in record.studies for level in levels_of(case.validation)]
    broken = list(dict.fromkeys(key for case in record.studies for key in case.validation.broken_assumptions))
    verdict = verdict_text(found, {label_of(_settings(*place)): place[1].failures for place in places}, studies)
    summary = (
        f"{len(record.studies):,} studies of {first.trials:,} trials{f' of {first.bound}' * bool(first.bound)}"
        f"{against_eve(first) * all(own.attacks == first.attacks for own in studies)}; {first.engine} engine."
    )
    notes = [ONLY_ESTIMATED] * bool(found.having(ESTIMATED))
    for case in record.studies:
        study = case.validation
        notes += assumption_notes(
            {f"{key}, at {label_of(case.changes)}": why for key, why in study.broken_assumptions.items()}
        )
        notes += [*assumption_notes({}, study.approximations), *estimator_notes(study.scenario)]
    lead = [summary, *dict.fromkeys(notes)]
    tables = [_claim_table(record, name, places) for name in claims_in(record)]
    head = Table(record.scenario.name or "Validation", notes=[verdict, *lead])
    return View([head, *tables], verdict, lead, broken, extent=f" of {len(record.studies):,} studies")


def _settings(case: Case, level: Level) -> dict[str, object]:
    """What tells one row from the others."""
    return case.changes | ({"failure_probability": level.failure_probability} if case.validation.curve else {})


def _claim_table(record: ValidationGrid, name: str, places: list[tuple[Case, Level]]) -> Table:
    found = [(_settings(case, level), level.failures[name]) for case, level in places if name in level.failures]
    rows = [(*map(value_text, settings.values()), *figures_of(failure)) for settings, failure in found]
    doubts = sampling_doubts({label_of(settings): failure.rare for settings, failure in found})
    title = f"Failure probability: {claim_title(record.studies[0].validation, name)}"
    return Table(title, (*found[0][0], *FIGURES), rows, doubts)
