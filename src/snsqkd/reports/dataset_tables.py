"""How the description of a dataset or an ensemble reads."""

from snsqkd.datasets.ensembles.making import Ensemble
from snsqkd.datasets.exporting import Manifest

from .views import Table, Toned, View


def manifest_view(manifest: Manifest) -> View:
    rows = [
        (name, about["held_by"], f"{about['rows']:,}" if "rows" in about else "", f"{about['bytes']:,}")
        for name, about in manifest.files.items()
    ]
    windows = f"{manifest.start:,} to {manifest.stop - 1:,}"
    verdict = f"A {'blind ' * manifest.blind}dataset of the windows {windows}, as {manifest.format}."
    return View([Table(f"Windows {windows}", ("file", "held by", "rows", "bytes"), rows)], verdict)


def ensemble_view(made: Ensemble) -> View:
    title = f"{made.output}: {_runs(made.runs)} of {made.bins:,} bins, {made.bytes / 1e6:,.1f} MB"
    doubts = [f"The proof's assumption is not met ({key}) in {_runs(n)}." for key, n in made.broken_assumptions.items()]
    doubts += [f"In {_runs(n)}: {text}" for text, n in made.approximations.items()]
    notes = [f"Seed {made.scenario.seed}. There is a key in {_runs(made.runs_with_key)}."]
    notes += [f"The labels and that seed are in {made.labels}. Hand out only {made.output}."] * bool(made.labels)
    notes += [Toned(doubt, "doubt") for doubt in doubts]
    tables = [Table(title, notes=notes)]
    if len(made.classes) > 1:
        tables.append(Table("Classes", ("class", "runs"), [(name, f"{n:,}") for name, n in made.classes.items()]))
    if made.varied:
        ranges = [
            (key, f"{own.low:g}", f"{own.high:g}", "evenly in the logarithm" if own.log else "evenly")
            for key, own in made.varied.items()
        ]
        tables.append(Table("Varied", ("key", "from", "to", "drawn"), ranges))
    verdict = f"{_runs(made.runs)}. " + " ".join(
        f"For {name}: {runs['held']:,} held, {runs['failed']:,} failed, {runs['unknown']:,} not known."
        for name, runs in (("the bounds", made.holds), ("the key", made.key_holds))
    )
    fails = made.holds["failed"] or made.key_holds["failed"]
    return View(tables, Toned(verdict, "bad" if fails else "plain"), broken=list(made.broken_assumptions))


def _runs(count: int) -> str:
    return f"{count:,} run{'s' * (count != 1)}"
