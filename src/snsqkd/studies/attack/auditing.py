"""`audit`: the worst attack on each claim of a bound, on every one of a fixed set of links."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from snsqkd.analysis.own_bound import own_bounds, stated_claims
from snsqkd.compute.pool import Pool
from snsqkd.files.errors import InputError
from snsqkd.files.users_code import name_of
from snsqkd.runs.claims import CLAIMS, claim_names
from snsqkd.runs.records import Record, Row
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings
from snsqkd.studies.claims import Bound, budgets, claims_on, probabilities_on
from snsqkd.studies.conclusion import (
    EXCEEDS,
    FAILURES,
    NO_PROMISE,
    OVERCLAIMS,
    SILENT,
    UNCHECKED,
    UNDECIDED,
    WITHSTOOD,
    Conclusion,
    against_budget,
    conclude,
)
from snsqkd.studies.validation.rare import rare_probability
from snsqkd.studies.validation.rarity import cost_at_zero, failure_costs
from snsqkd.studies.validation.tilts import TestedClaim

from .conduct import account_of
from .linear_model import LinearModel
from .links import ENDLESS, LINKS
from .scores import informative_ratio, ratio_score
from .search import Region, search_around
from .writing import steady, written

_CLEAR = 0.05  # a search ends once the logarithm of a claim over its truth is this great
_ROUNDING = 1e-9  # a ratio must pass 1 by more than this
_Verdicts = dict[tuple[str, str], tuple[str, float | None]]  # by link and claim, with any measured probability
_TRIALS = (4000, 16_000)  # the second when the first are too few to trust


@dataclass(frozen=True)
class Exposure:
    """A claim that fails on a link, with the `scenario` in which it does and the `cause` in words.

    `ratio` is the expected claim over its truth, or the truth over a ceiling. If that is not above 1, `probability`
    says how often the claim fails, and is above its `budget`.
    """

    claim: str
    link: str
    ratio: float
    probability: float | None
    budget: float
    cause: str
    scenario: Scenario = field(repr=False)


@dataclass(frozen=True, repr=False)
class Audit(Record):
    """Whether a bound withstood the worst attacks on a fixed set of links.

    Attributes:
        scenario: The link from which all the others are made.
        failures: Each has its `claim`, `link`, `ratio`, `probability`, `budget`, `cause` and `scenario`.
        ratios: By link and claim, the greatest claim over truth that was found. None where the claim said nothing.
        verdicts: By link and claim, what that shows.
        errors: By link, the error that your function raised there.
        bound: The name of your own function, if one was audited.
        holds: False if a claim fails. True if each withstood every link on which it said something, and there was
            one. Otherwise None.
        kind: Names this sort of result in JSON.

    Example:
        >>> import snsqkd
        >>> def careless(counts, settings):
        ...     return {"untagged_bits": 0.3 * counts.raw_bits}
        >>> found = snsqkd.audit(bound=careless, links="endless")
        >>> found.holds, found.failures[0].claim
        (False, 'untagged_bits')
    """

    scenario: Scenario = field(repr=False)
    failures: list[Exposure]
    ratios: dict[str, dict[str, float | None]]
    verdicts: dict[str, dict[str, str]]
    errors: dict[str, str]
    bound: str | None = None
    holds: bool | None = None
    kind: str = "audit"

    def __post_init__(self) -> None:
        object.__setattr__(self, "holds", conclusion_of(self).holds)

    def _finds(self) -> dict[str, Scenario]:
        return {f"{failure.link}-{failure.claim}": failure.scenario for failure in self.failures}

    def _rows(self) -> list[Row]:
        chances = {(failure.link, failure.claim): failure.probability for failure in self.failures}
        return [
            {"link": link, "claim": name, "ratio": self.ratios[link][name], "probability": chances.get((link, name))}
            | {"verdict": verdict}
            for link, verdicts in self.verdicts.items()
            for name, verdict in verdicts.items()
        ]


def conclusion_of(record: Audit) -> Conclusion:
    verdicts = [pair for own in record.verdicts.values() for pair in own.items()]
    names = [name for name, _ in verdicts]
    return conclude(verdicts + [(name, UNCHECKED) for name in names if record.errors], names)


class Plan(NamedTuple):
    """What is audited. `changes` apply to every link."""

    bound: Bound | None
    budget: float | None
    changes: Mapping[str, Any]

    def link(self, name: str) -> Scenario:
        return steady(load_scenario(load_scenario(ENDLESS, LINKS[name].changes | {"name": name}), self.changes))


class _Find(NamedTuple):
    """The worst attack on one claim. `cost` is roughly -ln of its failure probability."""

    link: str
    claim: str
    scenario: Scenario
    ratio: float | None
    cost: float
    budget: float


def audited(plan: Plan, links: list[str], pool: Pool) -> Audit:
    """Search every link. Then measure how often each claim fails that holds on average."""
    scenarios = [plan.link(name) for name in links]  # a mistake in the changes is refused before any work
    outcomes = dict(zip(links, pool.with_bar("searching", partial(_searched, plan), scenarios), strict=True))
    errors = {link: outcome for link, outcome in outcomes.items() if isinstance(outcome, str)}
    if len(errors) == len(links):
        raise InputError(errors[links[0]])
    finds = [found for link in links for found in outcomes[link] if isinstance(found, _Find)]
    judged: _Verdicts = {(found.link, found.claim): (_verdict(found), None) for found in finds}
    by_claim = [[found for found in finds if found.claim == name] for name in CLAIMS]
    for measured in pool.with_bar("measuring", partial(_measured, plan.bound), by_claim):
        judged |= measured
    record = Audit(load_scenario(ENDLESS, plan.changes), [], {}, {}, errors)
    for found in finds:
        verdict, probability = judged[found.link, found.claim]
        record.ratios.setdefault(found.link, {})[found.claim] = found.ratio
        record.verdicts.setdefault(found.link, {})[found.claim] = verdict
        if verdict in FAILURES:
            record.failures.append(_exposure(found, probability))
    return Audit(record.scenario, record.failures, record.ratios, record.verdicts, errors, name_of(plan.bound))


def _searched(plan: Plan, link: Scenario) -> list[_Find] | str:
    """A find for each claim, or the error that the user's function raised."""
    try:
        return list(_finds(plan, link))
    except InputError as error:
        if plan.bound is None:
            raise
        return str(error)


def _finds(plan: Plan, link: Scenario) -> Iterator[_Find]:
    assert link.name is not None
    calm, row = claims_on(link, plan.bound, ()), LINKS[link.name]
    returned = calm.estimate.returned
    # A user's secret bits that only follow from their bounds hold when those do.
    stated = {*own_bounds(returned), *stated_claims(returned)}
    allowed = budgets(public_settings(link), returned, plan.budget)
    search = search_around(LinearModel(link, alike=row.alike), calm.counts)
    region = Region(least=1 / row.band, most=row.band)
    for name in (name for name in claim_names(naive=False) if plan.bound is None or name in stated):
        best = search.climb(ratio_score(search.model, plan.bound, name), region, enough=_CLEAR)
        scenario = written(search.model, best.turns)
        ratio, cost = float(informative_ratio(claims_on(scenario, plan.bound, [name]).checks[name])[0]), math.inf
        if ratio <= 1 + _ROUNDING:
            claim = _tested(name, scenario, plan.bound)
            cost = min(float(failure_costs(claim)[0]), cost_at_zero(claim))
        yield _Find(link.name, name, scenario, None if math.isnan(ratio) else ratio, cost, allowed[name])


def _tested(name: str, scenario: Scenario, bound: Bound | None) -> TestedClaim:
    return TestedClaim(name, probabilities_on(scenario), public_settings(scenario), bound)


def _verdict(found: _Find) -> str:
    if found.ratio is None:
        return SILENT
    return NO_PROMISE if found.budget >= 1 else OVERCLAIMS if found.ratio > 1 + _ROUNDING else WITHSTOOD


def _measured(bound: Bound | None, finds: list[_Find]) -> _Verdicts:
    """For one claim, by importance sampling. A failure is some ten times rarer than exp(-cost)."""
    suspects = [found for found in finds if _verdict(found) == WITHSTOOD and math.exp(-found.cost) > found.budget]
    judged: _Verdicts = {(f.link, f.claim): (UNDECIDED, None) for f in suspects}
    if any(_verdict(found) == OVERCLAIMS for found in finds):
        return judged
    for found in sorted(suspects, key=lambda found: found.cost):
        for trials in _TRIALS:
            claim = _tested(found.claim, found.scenario, bound)
            probability, interval, sampling = rare_probability(claim, found.budget, found.scenario.seed or 0, trials)
            verdict = against_budget(interval, found.budget) if sampling.trusted else UNDECIDED
            if verdict != UNDECIDED:
                break
        judged[found.link, found.claim] = verdict, probability
        if verdict == EXCEEDS:
            break
    return judged


def _exposure(found: _Find, probability: float | None) -> Exposure:
    assert found.ratio is not None
    if probability is not None:
        how = f"It holds on average, but fails with a probability of {probability:.2g}, where {found.budget:.2g} is "
        how += "allowed. So its statistics are wrong: an interval is too narrow, or a fluctuation is left out."
    elif CLAIMS[found.claim].is_floor:
        how = f"On average it claims {found.ratio:.6g} times the truth."
    else:
        how = f"On average the truth is {found.ratio:.6g} times what it allows."
    cause = f"{how} This link has {LINKS[found.link].shows}. {account_of(found.scenario)}"
    return Exposure(found.claim, found.link, found.ratio, probability, found.budget, cause, found.scenario)
