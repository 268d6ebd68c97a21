"""How the results of `attack` and `audit` read."""

from snsqkd.analysis.methods import METHODS
from snsqkd.runs.claims import is_own
from snsqkd.studies.attack.auditing import Audit, conclusion_of
from snsqkd.studies.attack.limits import LIMITS, Attack
from snsqkd.studies.attack.links import LINKS
from snsqkd.studies.conclusion import EXCEEDS, FAILURES, PASSES, UNDECIDED

from .views import TITLES, Table, Toned, View, assumption_notes, estimator_notes, listed, own_notes, shown

LIMIT_TITLES = TITLES | {"proof_original": "n (1 - H(e))", "proof_aopp": "AOPP n (1 - H(e))"}
_LEFT_OUT = "attacks across windows, on outliers and on patterning, and signed phases"


def _left_out(record: Attack | Audit) -> str:
    discrete = " With discrete phases, Eve also loses by counting photons first." * bool(record.scenario.phase_levels)
    return f"Not searched: {_LEFT_OUT}.{discrete}"


def main_limit(record: Attack) -> str | None:
    """The one whose attack is told of and drawn: that on the scenario's key, if there is one."""
    key = "proof_aopp" if METHODS[record.scenario.analysis.method].paired else "proof_original"
    return key if key in record.attacks else next(iter(record.attacks), None)


def attack_view(record: Attack) -> View:
    lead = [*assumption_notes(record.broken_assumptions), *estimator_notes(record.scenario)]
    lead += own_notes(record.bound, record.own_claims)
    if main := main_limit(record):
        lead.append(f"The attack on {LIMIT_TITLES[main]}: {record.attacks[main].account}")
    rows = []
    for name, limit in record.limits.items():
        share, worst = record.tightness[name], record.attacks.get(name)
        rows.append(
            (
                LIMIT_TITLES[name] + " (yours)" * is_own(LIMITS[name], record.own_claims),
                shown(record.claims[name]),
                "none found" if limit is None else shown(limit),
                "" if share is None else Toned(f"{share:.4f}", "bad" if share > 1 else "plain"),
                f"{worst.distance:.2f}" if worst else "",
            )
        )
    matched = "all that is announced" if record.reads == "all" else "the six classes, the X errors and the raw bits"
    how = (
        f"A limit is the truth under an attack that matches {matched}, within the standard deviations that the claim's "
        f"failure probability allows. Phase errors are those at the slice's centre. {_left_out(record)}"
    )
    table = Table("Limits", ("", "claim", "limit", "tightness", "sigmas from the counts"), rows, [how])
    return View([table], _attack_verdict(record), lead, list(record.broken_assumptions))


def _attack_verdict(record: Attack) -> str:
    shares = {name: share for name, share in record.tightness.items() if share is not None}
    if passing := [LIMIT_TITLES[name] for name, share in shares.items() if share > 1]:
        return Toned(
            f"A claim PASSES ITS LIMIT, so an attack with these counts breaks it: {', '.join(passing)}.", "bad"
        )
    if not shares:
        return Toned("No claim is made that has a limit to compare it with.", "doubt")
    name = main_limit(record) or ""
    reached = f" That on {LIMIT_TITLES[name]} reaches {shares[name]:.1%} of it." if name in shares else ""
    return Toned(f"Every claim is within its limit.{reached}", "doubt" if record.broken_assumptions else "good")


def audit_view(record: Audit) -> View:
    names = audited_claims(record)
    lead: list[str] = [Toned(f"On {link}, {error}", "doubt") for link, error in record.errors.items()]
    lead += [] if record.bound else estimator_notes(record.scenario)
    rows = [[link, *(_cell(record, link, name) for name in names)] for link in record.ratios]
    how = "A ratio is claimed over true bits, or a true error rate over its bound. Above 1 the claim fails on "
    how += "average. ! marks a failure, ? one that is suspected, and - a claim that said nothing."
    table = Table("Worst ratio on each link", ["", *(TITLES[name] for name in names)], rows, [how])
    for name in names:
        if failures := [failure for failure in record.failures if failure.claim == name]:
            first, *others = failures
            also = f" It also fails on {', '.join(other.link for other in others)}." * bool(others)
            lead.append(Toned(f"The claim on the {TITLES[name]} fails on {first.link}. {first.cause}{also}", "bad"))
    return View([table], _audit_verdict(record), lead)


def audited_claims(record: Audit) -> list[str]:
    return list(dict.fromkeys(name for ratios in record.ratios.values() for name in ratios))


def _cell(record: Audit, link: str, name: str) -> str:
    ratio, verdict = record.ratios[link].get(name), record.verdicts[link].get(name)
    if ratio is None:
        return "- "
    if verdict in FAILURES:
        return Toned("too often!" if verdict == EXCEEDS else f"{ratio:.5g}!", "bad")
    return Toned(f"{ratio:.4f}?", "doubt") if verdict == UNDECIDED else f"{ratio:.4f} "


def _audit_verdict(record: Audit) -> str:
    found = conclusion_of(record)
    subject = f"The bound {record.bound}" if record.bound else f"The estimator {record.scenario.analysis.estimator}"
    if found.holds is False:
        return Toned(f"{subject} is WRONG. These claims fail: {listed(found.having(*FAILURES))}.", "bad")
    links = f"{len(LINKS)} links"
    if len(record.ratios) != len(LINKS):
        links = f"{len(record.ratios)} of the {links}"
    if found.holds:
        return Toned(
            f"{subject} withstood the audit on {links}, which is evidence and no proof. {_left_out(record)}", "good"
        )
    untested = [name for name in audited_claims(record) if name not in found.having(*PASSES)]
    reasons = {
        f"It raised an error on {', '.join(record.errors)}.": record.errors,
        f"These said or promised nothing on any link: {listed(untested)}.": untested,
        f"These could not be told from their budget: {listed(found.having(UNDECIDED))}.": found.having(UNDECIDED),
    }
    why = " ".join(reason for reason, applies in reasons.items() if applies) or "It makes no claim that has a truth."
    return Toned(f"{subject} is not cleared, though no claim failed. {why}", "doubt")
