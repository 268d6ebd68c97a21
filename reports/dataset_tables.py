"""How the description of a dataset or an ensemble reads."""

from snsqkd.datasets.ensembles.making import Ensemble
from snsqkd.datasets.exporting import Manifest

from .views import Table, Toned, View


def manifest_view(manifest: Manifest) -> View:
    rows = [
        (name, about["held_by"], f"{about['rows']:,}" if "rows" in about else "", f"{about['bytes']:,}")
        for name, about in manifest.files.items()
    ]
    return View(
        [Table(f"Windows {manifest.start:,} to {manifest.stop - 1:,}", ("file", "held by", "rows", "bytes"), rows)]
    )


def ensemble_view(made: Ensemble) -> View:
    title = f"{made.output}: {made.runs:,} runs of {made.bins:,} bins in {made.bytes / 1e6:,.1f} MB"
    rows = [
        (
            name,
            f"{runs['held']:,}",
            Toned(f"{runs['failed']:,}", "bad" if runs["failed"] else "plain"),
            f"{runs['unknown']:,}",
        )
        for name, runs in (("the bounds", made.holds), ("the key", made.key_holds))
    ]
    doubts = [f"The proof's assumption is not met ({key}) in {n:,} runs." for key, n in made.broken_assumptions.items()]
    doubts += [f"In {n:,} runs: {text}" for text, n in made.approximations.items()]
    notes = [f"{made.runs_with_key:,} runs have a key.", *(Toned(doubt, "doubt") for doubt in doubts)]
    tables = [
        Table(f"{title}, from seed {made.scenario.seed}", ("runs in which", "held", "failed", "not known"), rows, notes)
    ]
    if made.varied:
        ranges = [
            (key, f"{own.low:g}", f"{own.high:g}", "evenly in the logarithm" if own.log else "evenly")
            for key, own in made.varied.items()
        ]
        tables.append(Table("Varied", ("key", "from", "to", "drawn"), ranges))
    return View(tables)
