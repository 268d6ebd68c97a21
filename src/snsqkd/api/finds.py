"""What `stress`, `attack` and `audit` share: a user's budget, and a folder with each find as a scenario."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from snsqkd.analysis.own_bound import Bound
from snsqkd.files.errors import InputError, flag, named
from snsqkd.files.fields import fraction, option
from snsqkd.files.outputs import PathLike, new_folder
from snsqkd.files.text import expanded
from snsqkd.reports.sources import saved_record
from snsqkd.runs.records import Record
from snsqkd.scenarios.loading.files import save_scenario


def checked_budget(budget: float | None, bound: Bound | None) -> float | None:
    if budget is not None and bound is None:
        raise InputError(f"{flag('budget', budget)} is the claim for your own bounds. Give them with {named('bound')}.")
    return None if budget is None else option("budget", budget, fraction)


def save_finds(found: Record, output: PathLike, force: bool) -> None:
    name = f"{found.kind}.json"
    with new_folder(output, force=force, stale=_earlier_finds(expanded(output) / name)) as stage:
        found.save(stage / name)
        for stem, link in found._finds().items():
            save_scenario(link, stage / f"{stem}.toml")


def _earlier_finds(saved: Path) -> Iterator[str]:
    """The files of the search that saved this result. Left there, they would pass for finds of the new one."""
    with suppress(InputError):
        yield from (f"{stem}.toml" for stem in saved_record(saved)._finds())
