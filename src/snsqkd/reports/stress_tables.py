"""How the result of `stress` reads."""

from snsqkd.simulator.secrecy import why_unknown
from snsqkd.studies.conclusion import EXCEEDS, FAILURES, SILENT, UNCHECKED
from snsqkd.studies.stress.amplitude_scan import PatternRatio
from snsqkd.studies.stress.findings import Finding, Overclaim, Stress, conclusion_of, inside_tolerance

from .estimator_notes import estimator_notes
from .validation_tables import claim_title
from .views import Table, Toned, View, assumption_notes, listed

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
    verdict, lead = _verdict(record), [*_undeclared(record), *assumption_notes(record.broken_assumptions)]
    lead += estimator_notes(record.scenario)
    lead += [f"The claims marked as yours are those of {record.bound}, in every table."] if record.bound else []
    band = (
        "A ratio above 1 is a failure, and so are more failed trials than the budget explains. "
        f"Raw bits stay within {record.band:.0%} of the undisturbed link's."
    )
    tables = [_finds(record, "Worst cases inside the tolerance", inside_tolerance(record), [verdict, *lead, band])]
    if record.patterning:
        lead = [*lead, _patterning(record.patterning)]
        tables.append(
            _finds(record, "Patterning inside the tolerance, which the proof excludes", record.patterning, lead[-1:])
        )
    return View(tables + _pattern_tables(record), verdict, lead, list(record.broken_assumptions))


def _verdict(record: Stress) -> str:
    naive = "overclaims by" if record.naive.ratio > 1 else "keeps a margin of"
    naive = f"The naive analysis {naive} {abs(record.naive.ratio - 1):.1%}"
    if (key := max((found.ratio for found in record.naive_key.values()), default=0)) > 1:
        naive += f", and its key overclaims by {key - 1:.1%}"
    naive = f"{naive}." if record.naive.ratio else "The naive analysis made no claim."
    found = conclusion_of(record)
    if found.holds is False:
        inside = [name for name in found.having(*FAILURES) if inside_tolerance(record)[name].holds is False]
        where = "inside the tolerance" if inside else "with patterning, which the proof excludes"
        return Toned(f"A claim FAILS {where}: {listed(inside or found.having(*FAILURES))}. {naive}", "bad")
    left_out = {"These said nothing": found.having(SILENT), "These could not be checked": found.having(UNCHECKED)}
    rest = "".join(f" {why}: {listed(names)}." for why, names in left_out.items() if names)
    if found.holds:
        held = f"Every claim{' that was made' * bool(rest)} withstood the search."
    else:
        held = "The search broke no claim, but it did not test them all."
    return Toned(f"{held}{rest} {naive}", "doubt" if rest or record.broken_assumptions else "good")


def _undeclared(record: Stress) -> list[str]:
    if why := why_unknown(record.scenario):
        return [f"The key is not checked: {why}."]
    return [_overclaim(_KEYS[name], found) for name, found in record.undeclared_drift.items()]


def _patterning(finds: dict[str, Finding]) -> str:
    if not (failing := [name for name, found in finds.items() if found.holds is False]):
        return "No patterning was found that breaks a bound."
    cost = finds[max(failing, key=lambda name: finds[name].ratio)].look_ahead_cost
    text = f"With patterning a bound FAILS: {listed(failing)}. In the worst find, looking ahead costs Eve {cost:.0%}"
    return Toned(f"{text} of the clicks.", "bad")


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
