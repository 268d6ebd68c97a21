"""How the result of `stress` reads."""

import math
from collections.abc import Collection
from operator import attrgetter

from snsqkd.files.errors import flag
from snsqkd.scenarios.coverage import covers_memory
from snsqkd.simulator.secrecy import why_unknown
from snsqkd.studies.attack.conduct import account_of
from snsqkd.studies.attack.links import declared_leaks
from snsqkd.studies.conclusion import EXCEEDS, FAILURES, NO_PROMISE, SILENT, UNCHECKED, UNDECIDED
from snsqkd.studies.stress.amplitude_scan import PatternRatio
from snsqkd.studies.stress.attacks import declares_patterning
from snsqkd.studies.stress.findings import Finding, Overclaim, Stress, by_search, conclusion_of, inside_tolerance

from .validation_tables import claim_title, left_open, probability_text, sampling_doubts
from .views import Table, Toned, View, assumption_notes, estimator_notes, listed

_KEYS = {"secret_bits": "original", "aopp_secret_bits": "AOPP"}
_PATTERN_TABLES = {
    "robust": (
        "bound / untagged bits",
        ["untagged_bits"],
        "In SNS, a window outside the tolerance is never untagged. ! marks a failure.",
    ),
    "single_photon": (
        "bound / real single-photon bits",
        ["untagged_bits"],
        "Decoy and signal drift oppositely, with Eve in step.",
    ),
    "key": ("claimed / true secret bits", list(_KEYS), "For the method that comes closest."),
}


def stress_view(record: Stress) -> View:
    lead = [*_undeclared(record), *assumption_notes(record.broken_assumptions), *estimator_notes(record.scenario)]
    lead += [f"The claims marked as yours are those of {record.bound}, in every table."] if record.bound else []
    band = (
        "A ratio above 1 is a failure, and so are more failed trials than the budget explains. "
        f"Raw bits stay within {record.band:.0%} of the undisturbed link's."
    )
    tables = [_finds(record, "Worst cases inside the tolerance", inside_tolerance(record), [band])]
    if record.patterning:
        lead.append(_patterning(record.patterning))
        tables.append(_finds(record, f"Worst cases with {_which_patterning(record)}", record.patterning, []))
    if record.measurement:
        tables.append(_finds(record, "Worst measurements", record.measurement, _cause(record.measurement)))
    if record.endless:
        windows = next(iter(record.endless.values())).scenario.windows
        notes = [f"With {windows:.3g} windows, no statistical margin hides a mistake.", *_cause(record.endless)]
        tables.append(_finds(record, "Worst measurements in an endless run", record.endless, notes))
    tables += _details(record) + _pattern_tables(record)
    return View(tables, _verdict(record), lead, list(record.broken_assumptions))


def _cause(finds: dict[str, Finding]) -> list[str]:
    """What Eve does in the worst find, if that breaks a claim."""
    name = max(finds, key=lambda name: (finds[name].holds is False, finds[name].ratio))
    return [f"Against the {listed([name])}: {account_of(finds[name].scenario)}"] * (finds[name].holds is False)


def _failures(record: Stress) -> str:
    """The claims that fail, each under the first search that breaks it."""
    places = {"drift": "inside the tolerance", "patterning": f"with {_which_patterning(record)}"}
    places |= {"measurement": "under another measurement", "endless": "in an endless run, though not on this one"}
    left, parts = conclusion_of(record).having(*FAILURES), []
    for search, finds in by_search(record).items():
        if names := [name for name in left if name in finds and finds[name].holds is False]:
            parts.append(f"{places[search]}: {listed(names)}")
            left = [name for name in left if name not in names]
    return f"A claim FAILS {'; and '.join(parts)}."


def _verdict(record: Stress) -> str:
    naive = "overclaims by" if record.naive.ratio > 1 else "keeps a margin of"
    naive = f"The naive analysis {naive} {abs(record.naive.ratio - 1):.1%}"
    if (key := max((found.ratio for found in record.naive_key.values()), default=0)) > 1:
        naive += f", and its key overclaims by {key - 1:.1%}"
    naive = f"{naive}." if record.naive.ratio else "The naive analysis made no claim."
    found = conclusion_of(record)
    if found.holds is False:
        return Toned(f"{_failures(record)} {naive}", "bad")
    left_out = {"These said nothing": found.having(SILENT), "These could not be checked": found.having(UNCHECKED)}
    left_out |= {"These could not be told from their budget": found.having(UNDECIDED)}
    left_out |= {"These have a budget of 1, which promises nothing": found.having(NO_PROMISE)}
    rest = left_open(left_out)
    if found.holds:
        held = f"Every claim{' that was tested' * bool(rest)} withstood the search."
    else:
        held = "The search broke no claim, but it did not clear them all."
    return Toned(
        f"{held}{rest} {_not_searched(record)} {naive}", "doubt" if rest or record.broken_assumptions else "good"
    )


def _which_patterning(record: Stress) -> str:
    if not declares_patterning(record.scenario):
        return "patterning inside the tolerance, which the proof excludes"
    return "patterning inside its declaration" + ", which the proof excludes" * (
        not covers_memory(record.scenario.analysis)
    )


def _not_searched(record: Stress) -> str:
    """What a pass leaves open."""
    parts = [f"rare failures ({flag('objective', 'failure')})"] * (record.objective == "ratio")
    if not record.measurement:
        parts.append("other measurements")
    if not record.endless:
        parts.append("an endless run")
    if not record.patterning:
        parts.append("patterning")
    elif any(any((side.patterning_tolerance or ())[1:]) for side in record.scenario.sides):
        parts.append("patterning beyond the next pulse")
    parts += [f"settings other than {', '.join(record.varied)}" if record.varied else "other settings"]
    return f"Not searched: {', '.join(parts)}, and an Eve who adapts or acts on several windows at once."


def _undeclared(record: Stress) -> list[str]:
    if why := why_unknown(record.scenario):
        return [f"The key is not checked: {why}."]
    return [_overclaim(_KEYS[name], found) for name, found in record.undeclared_drift.items()]


def _patterning(finds: dict[str, Finding]) -> str:
    if not (failing := [name for name, found in finds.items() if found.holds is False]):
        return "No patterning was found that breaks a claim."
    cost = finds[max(failing, key=lambda name: finds[name].ratio)].look_ahead_cost
    text = f"With patterning a claim FAILS: {listed(failing)}. In the worst find, looking ahead costs Eve "
    return Toned(f"{text}{_per_cent_short_of_all(cost)} of the clicks.", "bad")


def _per_cent_short_of_all(share: float) -> str:
    """With enough digits that 99.97% does not read as 100%."""
    return f"{share:.{max(math.ceil(-math.log10(max(1 - share, 1e-12))) - 1, 0)}%}"


def _overclaim(key: str, found: Overclaim) -> str:
    if found.excess is None:
        return f"No attack was found that makes the {key} key overclaim, up to {found.searched:.0%} past the tolerance."
    return (
        f"The {key} key claims more secret bits than exist once the sources drift {found.excess:.2%} past the "
        f"tolerance, by up to {found.amplitude:.2%} in all."
    )


def _finds(record: Stress, title: str, finds: dict[str, Finding], notes: list[str]) -> Table:
    rows = [
        (
            claim_title(record, name),
            Toned(f"{found.ratio:.4f}", "bad" if found.ratio > 1 else "plain") if found.ratio else "no claim",
            "none" if found.sampled_ratio is None else f"{found.sampled_ratio:.4f}",
            Toned(f"{found.failed}/{found.trials}", "bad" if found.verdict == EXCEEDS else "plain"),
            f"{found.budget:.3g}",
            found.shape,
            f"{found.raw_bits_ratio - 1:+.0%}",
        )
        for name, found in finds.items()
    ]
    return Table(title, ("", "expected ratio", "sampled", "failed", "budget", "shape", "raw bits"), rows, notes)


def _details(record: Stress) -> list[Table]:
    """The failure probability and the settings of each find, when those were searched."""
    finds, tables = titled_finds(record), []
    if record.objective == "failure":
        measured = finds | titled_finds(record, ["measurement"])
        rows = [
            (
                title,
                "none found" if found.probability is None else probability_text(found.probability, found.rare),
                f"{found.interval[0]:.3g} to {found.interval[1]:.3g}" if found.probability and found.interval else "",
                f"{found.budget:.3g}",
                Toned(found.verdict, "bad" if found.holds is False else "plain"),
            )
            for title, found in measured.items()
        ]
        doubts = sampling_doubts({title: found.rare for title, found in measured.items()})
        header = ("", "greatest found", "95% interval", "budget", "verdict")
        tables.append(Table("Failure probability of each find", header, rows, doubts))
    leaks = list(declared_leaks(record.scenario)[0])
    if record.varied or leaks:
        values = []
        for title, found in finds.items():
            numbers = [*map(found.settings.get, record.varied), *(attrgetter(key)(found.scenario) for key in leaks)]
            values.append([title, *("none" if number is None else f"{number:.5g}" for number in numbers)])
        tables.append(Table("Settings of each find", ["", *record.varied, *leaks], values))
    return tables


def titled_finds(record: Stress, searches: Collection[str] = ("drift", "patterning")) -> dict[str, Finding]:
    marks = {"drift": "", "patterning": ", patterned", "measurement": ", measured", "endless": ", endless"}
    return {
        claim_title(record, name) + marks[search]: found
        for search, finds in by_search(record).items()
        for name, found in finds.items()
        if search in searches
    }


def _pattern_tables(record: Stress) -> list[Table]:
    ratios = record.patterns

    def cell(found: PatternRatio, column: str) -> str:
        value = getattr(found, column)
        if value is None:
            return Toned("no bits!", "bad") if column == "robust" and found.single_photon else "none"
        return Toned(f"{value:.3f}!", "bad") if value > 1 else f"{value:.3f} "

    header = ["amplitude", *(f"{100 * a:.4g}%" for a in dict.fromkeys(found.amplitude for found in ratios))]
    names = dict.fromkeys(found.pattern for found in ratios)
    return [
        Table(
            f"Patterns: {title}" + " (yours)" * any(name in record.own_claims for name in claims),
            header,
            [[n, *(cell(r, key) for r in ratios if r.pattern == n)] for n in names],
            [note],
        )
        for key, (title, claims, note) in _PATTERN_TABLES.items()
        if key != "key" or any(found.key for found in ratios)
    ]
