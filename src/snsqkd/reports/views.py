"""How a result reads: its verdict and its tables, as text that the terminal, a notebook and the page all share."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple, Self

from snsqkd.analysis.estimation import estimator_of
from snsqkd.analysis.methods import METHODS
from snsqkd.runs.claims import CLAIMS
from snsqkd.runs.conditions import not_met
from snsqkd.runs.records import Record
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings

from .kinds import KINDS, load

Tone = Literal["plain", "good", "bad", "doubt"]
TITLES: dict[str, str] = {name: row.title for table in (CLAIMS, METHODS) for name, row in table.items()}
TITLES["single_photon_bits"] = "single-photon bits"


class Toned(str):
    """Text that is good or bad news. Colours follow the tone, and never the words."""

    tone: Tone

    def __new__(cls, text: str, tone: Tone) -> Self:
        toned = super().__new__(cls, text)
        toned.tone = tone
        return toned


def tone_of(text: str) -> Tone:
    return text.tone if isinstance(text, Toned) else "plain"


class Table(NamedTuple):
    """Text in rows and columns, with remarks below. A table may be remarks alone."""

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()


class View(NamedTuple):
    """A result begins with its `verdict` and the sentences of `lead`, and goes on with its tables.

    `broken` names the proof's assumptions that are not met, and `doubts` the ways in which counts do not fit.
    In one line, a result shows its `extent`, its verdict and its `gist`. A page ends with the `statement`.
    """

    tables: list[Table]
    verdict: str = ""
    lead: Sequence[str] = ()
    broken: Sequence[str] = ()
    doubts: Sequence[str] = ()
    extent: str = ""
    gist: str = ""
    statement: str = ""

    def in_order(self) -> list[Table]:
        """All of it for a terminal or a notebook, with each sentence once. Remarks that come first give the title."""
        first, *rest = self.tables
        name, others = (Table(""), self.tables) if first.rows else (first, rest)
        said, tables = {""}, []
        for table in (name._replace(notes=[self.verdict, *self.lead, *name.notes]), *others):
            tables.append(table._replace(notes=[note for note in dict.fromkeys(table.notes) if note not in said]))
            said.update(table.notes)
        return [table for table in tables if table.rows or table.notes]


def view_of(record: Record) -> View:
    view: View = load(f"reports.{KINDS[record.kind].view}")(record)
    return view


def headline(record: Record, view: View | None = None) -> str:
    """The verdict and the names of what casts doubt on it, for where there is no room for tables.

    A caller that has the record's `view` already passes it, since making one can take time.
    """
    view = view or view_of(record)
    text = with_caveats(view.verdict, view.broken, view.doubts)
    return Toned(" ".join([text, *estimator_notes(record.scenario)]), tone_of(text))


def with_caveats(verdict: str, broken: Sequence[str], doubts: Sequence[str] = ()) -> str:
    caveats = [f"Assumptions not met: {', '.join(broken)}."] if broken else []
    caveats += [f"Doubts: {', '.join(doubts)}."] if doubts else []
    tone = "doubt" if caveats and tone_of(verdict) != "bad" else tone_of(verdict)
    return Toned(" ".join([verdict, *caveats]).strip(), tone)


def tried(attacks: Iterable[str]) -> str:
    """What goes with every pass, so that it is not taken for more."""
    names = ", ".join(dict.fromkeys(attacks))
    return f"Attack tried: {names}." if names else "No attack was tried."


def shown(value: float | None, digits: int = 4) -> str:
    """A number for reading: a large count in full, anything else to a few digits."""
    if value is None:
        return "none"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.{digits}g}"


def assumption_notes(broken: Mapping[str, str], approximations: Sequence[str] = ()) -> list[str]:
    """What every result says of the proof's assumptions, and of averages that are not exact."""
    return [Toned(note, "doubt") for note in (*not_met(broken), *approximations)]


def estimator_notes(scenario: Scenario) -> list[str]:
    """A line when the estimator has a caveat."""
    estimator = estimator_of(public_settings(scenario))
    return [f"Estimator: {estimator.title}, which {estimator.caveat}."] if estimator.caveat else []


def own_notes(bound: str | None, own_claims: Collection[str]) -> list[str]:
    """A line that names the user's function and its claims."""
    return [f"From your bound {bound}: {listed(own_claims)}. Any other claim is the estimator's."] if bound else []


def listed(names: Iterable[str]) -> str:
    """Claims by their titles."""
    return ", ".join(TITLES.get(name, name) for name in names)
