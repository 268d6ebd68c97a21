"""How the result of `stress` reads."""

from snsqkd.studies.stress.amplitude_scan import PatternRatio
from snsqkd.studies.stress.search import Stress

from .views import TITLES, Table, Toned, View


def stress_view(record: Stress) -> View:
    return View(_tables(record), _verdict(record))


def _verdict(record: Stress) -> str:
    broken = [TITLES.get(name, name) for name, found in record.bounds.items() if found.ratio > 1]
    naive = "overclaims by" if record.naive.ratio > 1 else "keeps a margin of"
    naive = f"The naive analysis {naive} {abs(record.naive.ratio - 1):.1%}."
    if broken:
        return Toned(f"A bound FAILS inside the tolerance: {', '.join(broken)}. {naive}", "bad")
    return Toned(f"Every bound withstood the search. {naive}", "good")


def _tables(record: Stress) -> list[Table]:
    rows = [
        (
            TITLES.get(name, name),
            f"{found.ratio:.4f}",
            "none" if found.sampled_ratio is None else f"{found.sampled_ratio:.4f}",
            f"{found.failed}/{found.trials}",
            found.shape,
            f"{found.raw_bits_ratio - 1:+.0%}",
        )
        for name, found in (record.bounds | {"naive": record.naive}).items()
    ]
    notes = [
        _verdict(record),
        f"A ratio above 1 is a failure. Raw bits stay within {record.band:.0%} of the undisturbed link's.",
    ]
    header = ("", "expected ratio", "sampled", "failed", "shape", "raw bits")
    return [
        Table("Worst cases inside the tolerance", header, rows, notes),
        *pattern_tables(record.patterns),
    ]


def pattern_tables(ratios: list[PatternRatio]) -> list[Table]:
    def cell(found: PatternRatio, column: str) -> str:
        value = getattr(found, column)
        if value is None:
            return "no bits!" if column == "robust" and found.single_photon else "none"
        return f"{value:.3f}{'!' if value > 1 else ' '}"

    header = [
        "amplitude",
        *(
            f"{amplitude:.3%}".rstrip("0%").rstrip(".") + "%"
            for amplitude in dict.fromkeys(r.amplitude for r in ratios)
        ),
    ]
    names = dict.fromkeys(found.pattern for found in ratios)
    tables = {
        "robust": (
            "Patterns: bound / untagged bits",
            "In SNS, a window outside the tolerance is never untagged. ! marks a failure.",
        ),
        "single_photon": (
            "Patterns: bound / real single-photon bits",
            "Decoy and signal drift oppositely, with Eve in step.",
        ),
    }
    return [
        Table(
            title,
            header,
            [[name, *(cell(r, column) for r in ratios if r.pattern == name)] for name in names],
            [note],
        )
        for column, (title, note) in tables.items()
    ]
