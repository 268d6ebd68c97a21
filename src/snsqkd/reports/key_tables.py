"""How a distillation reads."""

from snsqkd.analysis.methods import METHODS
from snsqkd.datasets.keys import Distillation
from snsqkd.runs.result import checks_of

from .run_tables import condition_notes, result_verdict, result_view
from .statement import security_statement
from .views import TITLES, Table, Toned, View, estimator_notes, own_notes, shown


def distillation_view(made: Distillation) -> View:
    estimated = [*own_notes(made.result.bound, made.result.own_claims), *estimator_notes(made.scenario)]
    verdict, remarks = _verdict(made), [*(Toned(text, "bad") for text in made.warnings), *estimated, *_remarks(made)]
    files = [(name, f"{about['bits']:,}", about["meaning"]) for name, about in made.files.items()]
    conditions = condition_notes(made.result) if made.key_bits else []
    checked = [result_verdict(made.result, checks_of(made.result))] if made.result.truth or not made.warnings else []
    tables = [
        Table(made.scenario.name or "Keys", notes=[*checked, *conditions]),
        _correction_table(made),
        _length_table(made),
        Table("Files", ("file", "bits", "content"), files),
    ]
    return View(tables, verdict, remarks)


def run_with_keys_view(made: Distillation) -> View:
    """For a page: the run's own view, with the keys that were made in place of the formula's key length."""
    run = result_view(made.result)
    lead = [_verdict(made), *_remarks(made), *run.lead[1:]]  # the run's own lead has the warnings and the estimator
    statement = f"{security_statement(made.result, made.key_bits)} {made.notice}"
    return View([*run.tables, _correction_table(made), _length_table(made)], run.verdict, lead, statement=statement)


def _verdict(made: Distillation) -> str:
    if not made.key_bits:
        return Toned("No key was made.", "doubt" if made.verified else "bad")
    text = f"Alice and Bob have the same key of {made.key_bits:,} bits ({TITLES[made.method]})."
    return Toned(f"{text} It is not proven to be secure.", "doubt") if made.warnings else Toned(text, "good")


def _remarks(made: Distillation) -> list[str]:
    remarks = [made.no_key] if made.no_key else []
    if made.efficiency is not None:
        remarks.append(f"Error correction had a measured efficiency of {made.efficiency:.3f}.")
    return [*remarks, made.notice]


def _correction_table(made: Distillation) -> Table:
    rows = [
        ("bits", f"{made.bits:,}"),
        ("errors", f"{made.errors:,}"),
        ("error rate", f"{100 * made.errors / made.bits:.3g}%" if made.bits else "none"),
        ("disclosed bits", f"{made.leaked_bits:,}"),
        ("measured efficiency", "none" if made.efficiency is None else f"{made.efficiency:.3f}"),
        ("assumed efficiency", shown(made.scenario.analysis.ec_inefficiency)),
        (f"check, with {made.check_bits} bits", Toned("passed", "good") if made.verified else Toned("FAILED", "bad")),
    ]
    note = "The efficiency is the disclosed bits, the check's included, over n H(E). "
    if METHODS[made.method].paired:
        note += "1 is Shannon's limit."
    else:
        note += "Shannon's limit is below 1 here, because the raw errors do not go both ways alike."
    return Table("Error correction", ("", "Cascade"), rows, [note])


def _length_table(made: Distillation) -> Table:
    predicted = getattr(made.result.key_bits, made.method)
    rows = [
        ("claimed secret", f"{made.secret:,.0f}"),
        ("less the disclosed bits", f"{made.leaked_bits:,}"),
        ("less the security terms", f"{made.overhead_bits:,.0f}"),
        ("final key", f"{made.key_bits:,}"),
    ]
    note = f"At the assumed efficiency, the key would have {predicted:,.0f} bits."
    return Table(f"Final key ({TITLES[made.method]})", ("", "bits"), rows, [note])
