"""`audit`: the worst attack on each claim of a bound, on every one of a fixed set of links."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple

from snsqkd.analysis.own_bound import own_bounds, stated_claims
from snsqkd.compute.pool import Pool
from snsqkd.files.errors import InputError
from snsqkd.files.users_code import name_of
from snsqkd.runs.claims import CLAIMS, claim_names
from snsqkd.runs.records import Record, Row, plain
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.sampling.sampler import ExpectedValues
from snsqkd.studies.claims import Bound, budgets, claims_on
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
from snsqkd.studies.validation.rare import failure_costs, rare_probability
from snsqkd.studies.validation.tilts import TestedClaim

from .conduct import account_of
from .linear_model import LinearModel
from .links import ENDLESS, LINKS, steady
from .scores import informative_ratio, worst_in_band
from .search import search_around

_ROUNDING = 1e-9  # a ratio must pass 1 by more than this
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


class _Find(NamedTuple):
    """The worst attack on one claim. `cost` is roughly -ln of its failure `probability`, which is measured later."""

    link: str
    claim: str
    scenario: Scenario
    ratio: float | None
    cost: float
    budget: float
    verdict: str
    probability: float | None = None


def audited(
    bound: Bound | None, budget: float | None, changes: Mapping[str, Any], links: list[str], pool: Pool
) -> Audit:
    """Search every link, with these `changes`. Then measure how often each claim fails that holds on average."""
    named = [load_scenario(ENDLESS, LINKS[name].changes | {"name": name}) for name in links]
    scenarios = [steady(load_scenario(link, changes)) for link in named]  # a mistake is refused before any work
    outcomes = dict(zip(links, pool.with_bar("searching", partial(_searched, bound, budget), scenarios), strict=True))
    errors = {link: outcome for link, outcome in outcomes.items() if isinstance(outcome, str)}
    if len(errors) == len(links):
        raise InputError(errors[links[0]])
    finds = {link: outcome for link, outcome in outcomes.items() if outcome and isinstance(outcome, dict)}
    by_claim = [[own[name] for own in finds.values() if name in own] for name in CLAIMS]
    for found in chain(*pool.with_bar("measuring", partial(_measured, bound), by_claim)):
        finds[found.link][found.claim] = found
    failures = [_exposure(found) for own in finds.values() for found in own.values() if found.verdict in FAILURES]
    ratios = {link: {name: found.ratio for name, found in own.items()} for link, own in finds.items()}
    verdicts = {link: {name: found.verdict for name, found in own.items()} for link, own in finds.items()}
    return Audit(load_scenario(ENDLESS, changes), failures, ratios, verdicts, errors, name_of(bound))


def _searched(bound: Bound | None, budget: float | None, link: Scenario) -> dict[str, _Find] | str:
    """A find for each claim, or the error that the user's function raised."""
    try:
        return {found.claim: found for found in _finds(bound, budget, link)}
    except InputError as error:
        if bound is None:
            raise
        return str(error)


def _finds(bound: Bound | None, budget: float | None, link: Scenario) -> Iterator[_Find]:
    assert link.name is not None
    calm, row = claims_on(link, bound, ()), LINKS[link.name]
    returned = calm.estimate.returned
    # A user's secret bits that only follow from their bounds hold when those do.
    stated = {*own_bounds(returned), *stated_claims(returned)}
    allowed = budgets(public_settings(link), returned, budget)
    search = search_around(LinearModel(link, alike=row.alike), calm.counts)
    for name in (name for name in claim_names(naive=False) if bound is None or name in stated):
        scenario = worst_in_band(search, bound, name, row.band)
        claim = TestedClaim.on(scenario, name, bound)
        ratio = plain(informative_ratio(claim.claims(ExpectedValues(), 1).checks[name]))
        verdict = _verdict(ratio, allowed[name])
        cost = float(failure_costs(claim)[0]) if verdict == WITHSTOOD else math.inf
        yield _Find(link.name, name, scenario, ratio, cost, allowed[name], verdict)


def _verdict(ratio: float | None, budget: float) -> str:
    if ratio is None:
        return SILENT
    return NO_PROMISE if budget >= 1 else OVERCLAIMS if ratio > 1 + _ROUNDING else WITHSTOOD


def _measured(bound: Bound | None, finds: list[_Find]) -> list[_Find]:
    """The suspect finds of one claim, by importance sampling. A failure is some ten times rarer than exp(-cost).

    Once the claim is shown to fail, the others are left undecided.
    """
    judged, is_shown = [], any(found.verdict == OVERCLAIMS for found in finds)
    for found in sorted((found for found in finds if math.exp(-found.cost) > found.budget), key=attrgetter("cost")):
        verdict, probability = UNDECIDED, None
        for trials in () if is_shown else _TRIALS:
            claim = TestedClaim.on(found.scenario, found.claim, bound)
            probability, interval, sampling = rare_probability(claim, found.budget, found.scenario.seed or 0, trials)
            verdict = against_budget(interval, found.budget) if sampling.trusted else UNDECIDED
            if verdict != UNDECIDED:
                break
        judged.append(found._replace(verdict=verdict, probability=probability))
        is_shown |= verdict == EXCEEDS
    return judged


def _exposure(found: _Find) -> Exposure:
    assert found.ratio is not None
    if (probability := found.probability) is not None:
        how = f"It holds on average, but fails with a probability of {probability:.2g}, where {found.budget:.2g} is "
        how += "allowed. So its statistics are wrong: an interval is too narrow, or a fluctuation is left out."
    elif CLAIMS[found.claim].is_floor:
        how = f"On average it claims {found.ratio:.6g} times the truth."
    else:
        how = f"On average the truth is {found.ratio:.6g} times what it allows."
    cause = f"{how} This link has {LINKS[found.link].shows}. {account_of(found.scenario)}"
    return Exposure(found.claim, found.link, found.ratio, probability, found.budget, cause, found.scenario)
