"""One validation for each combination of some settings' values."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from snsqkd.compute.checkpoint import Checkpoint
from snsqkd.compute.pool import Pool
from snsqkd.files.errors import InputError, named
from snsqkd.files.users_code import name_of
from snsqkd.runs.records import Record, Row
from snsqkd.scenarios.loading.files import load_scenario, seeded
from snsqkd.scenarios.loading.overrides import check_labels, value_text
from snsqkd.scenarios.model import Scenario
from snsqkd.studies.conclusion import Conclusion, conclude

from .result import Validation, verdicts_of
from .trials import Experiment, validation


@dataclass(frozen=True)
class Case:
    """The validation of the scenario with these `changes`."""

    changes: dict[str, Any]
    validation: Validation


@dataclass(frozen=True, repr=False)
class ValidationGrid(Record):
    """What `validate` gives with `for_each`: a whole study for each combination of the values.

    Attributes:
        scenario: The settings before the changes.
        studies: Each has its `changes`, and its `validation` as `validate` would give it alone.
        kind: Names this sort of result in JSON.
        holds: As for a `Validation`, over all the studies.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.validate("gated-attack", trials=200, for_each={"tolerance": [0.02, 0.05]})
        >>> [study.validation.failures["untagged_bits"].failed for study in found.studies]
        [200, 0]
    """

    scenario: Scenario = field(repr=False)
    studies: list[Case]
    kind: str = "validation_grid"
    holds: bool | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "holds", conclusion_of_grid(self).holds)

    def _rows(self) -> list[Row]:
        """The rows of all the studies, each with a column for every key that was changed."""
        return [
            {key: value if isinstance(value, int | float) else value_text(value) for key, value in case.changes.items()}
            | row
            for case in self.studies
            for row in case.validation._rows()
        ]


def conclusion_of_grid(record: ValidationGrid) -> Conclusion:
    """A grid holds only if each of its studies does."""
    studies = [case.validation for case in record.studies]
    own = {name: None for study in studies for name in study.own_claims or ()}
    found = conclude((pair for study in studies for pair in verdicts_of(study)), own)
    return found._replace(holds=None) if found.holds and not all(study.holds for study in studies) else found


def as_json(changes: dict[str, Any]) -> dict[str, Any]:
    """As they are after saving and reading back. A function, as for a pattern's values, leaves its name."""
    return dict(json.loads(json.dumps(changes, default=name_of)))


def label_of(changes: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {value_text(value)}" for key, value in changes.items())


def validation_grid(
    experiment: Experiment,
    combinations: Sequence[dict[str, Any]],
    pool: Pool,
    checkpoint: Checkpoint,
    write: Callable[[str], object] | None,
) -> ValidationGrid:
    """All the scenarios are checked before the first trial. They share the seed, unless that is what changes."""
    experiments = []
    for changes in combinations:
        try:
            scenario = load_scenario(experiment.scenario, changes)
            check_labels(scenario, changes)
            experiments.append(experiment.on(seeded(scenario)))
            experiments[-1].check(pool)
        except InputError as error:
            raise InputError(f"with {label_of(changes)}: {error}") from None
    studies, headers = [], list[str]()
    for k, (changes, own) in enumerate(zip(combinations, experiments, strict=True)):
        rows = partial(_add_rows, write, headers, k) if write else None
        found = validation(own, pool, checkpoint, rows, f"{k + 1}, {label_of(changes)}: ")
        studies.append(Case(as_json(changes), found))
    return ValidationGrid(experiment.scenario, studies)


def _add_rows(write: Callable[[str], object], headers: list[str], study: int, text: str) -> None:
    """Add a study's CSV text to one table, whose first column is its index. `headers` has those seen so far."""
    lines = text.splitlines(keepends=True)
    if not lines[0][0].isdigit():
        headers.append(lines.pop(0))
        if len(headers) == 1:
            write(f"study,{headers[0]}")
    if headers[-1] != headers[0]:
        raise InputError(
            f"these studies have different columns, so their trials do not fit into one {named('trials_output')}. "
            "Leave it out, or run them one by one."
        )
    write("".join(f"{study},{line}" for line in lines))
