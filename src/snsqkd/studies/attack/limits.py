"""`attack`: for each claim, the least favourable truth that any attack with these counts has."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from snsqkd.analysis.key_length import secret_bits
from snsqkd.compute.arrays import Array, Real
from snsqkd.files.errors import InputError, flag
from snsqkd.runs.claims import CLAIMS
from snsqkd.runs.records import Record, Row, plain
from snsqkd.runs.result import Result
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import public_settings
from snsqkd.studies.claims import budgets, claims_on

from .cells import Reads
from .conduct import account_of
from .linear_model import LinearModel
from .links import declared_leaks, steady
from .scores import logarithm, modelled_run
from .search import Region, Search, search_around
from .writing import written

# By limit, the claim of the table whose value, direction and budget it has. A proof's is n (1 - H(e)).
LIMITS = {
    "untagged_bits": "untagged_bits",
    "phase_error_rate": "phase_error_rate",
    "proof_original": "secret_bits",
    "secret_bits": "secret_bits",
    "aopp_untagged_bits": "aopp_untagged_bits",
    "aopp_phase_error_rate": "aopp_phase_error_rate",
    "proof_aopp": "aopp_secret_bits",
    "aopp_secret_bits": "aopp_secret_bits",
}
_LEVELS = (-1, 0, 1)  # of each source's error, in units of its tolerance
_TAIL = 1e-5
_AIMS = (0.999, 0.998, 0.99, 0.97, 0.9, 0.7, 0.5)  # of each correction, as shares of the distance allowed


@dataclass(frozen=True)
class WorstAttack:
    """The `scenario` whose truth is a limit, and an `account` of it in words.

    Its expected counts are `distance` standard deviations from the given ones, and the claim's budget allows `sigmas`.
    """

    scenario: Scenario = field(repr=False)
    distance: float
    sigmas: float
    account: str


@dataclass(frozen=True, repr=False)
class Attack(Record):
    """For each claim, the limit that no sound bound can pass at these counts, and the attack that sets it.

    Beside the bounds and the secret bits, the claims are `proof_original` and `proof_aopp`: n (1 - H(e)) of the
    untagged bits. Phase errors are those at the slice's centre. None is a value that is not known.

    Attributes:
        scenario: The link whose counts were attacked.
        reads: Which counts the attacks match: "all", or only the "classes" that the estimators read.
        claims: What the estimator, or your bound, claims.
        limits: The truth under the worst attack that fits.
        tightness: The share of its limit that each claim reaches. Above 1, the claim is not sound.
        attacks: Each limit's `scenario`, its `distance` from the counts, the `sigmas` allowed, and an `account`.
        misfit: How many standard deviations the closest attack is from the counts.
        holds: False if a claim passes its limit. None if no claim has one.
        broken_assumptions: By key, what the scenario does that the security proof does not cover.
        bound: The name of your own function, if one was used.
        own_claims: The claims that come from it.
        kind: Names this sort of result in JSON.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.attack("long-haul", claims="untagged_bits")
        >>> round(found.tightness["untagged_bits"], 2)
        0.98
        >>> replayed = snsqkd.rate(found.attacks["untagged_bits"].scenario)
        >>> round(replayed.truth.untagged_bits / found.limits["untagged_bits"], 9)
        1.0
    """

    scenario: Scenario = field(repr=False)
    reads: str
    claims: dict[str, float | None]
    limits: dict[str, float | None]
    tightness: dict[str, float | None]
    attacks: dict[str, WorstAttack]
    misfit: float
    broken_assumptions: dict[str, str] = field(default_factory=dict)
    bound: str | None = None
    own_claims: list[str] = field(default_factory=list)
    holds: bool | None = None
    kind: str = "attack"

    def __post_init__(self) -> None:
        shares = [share for share in self.tightness.values() if share is not None]
        object.__setattr__(self, "holds", max(shares) <= 1 if shares else None)

    def _finds(self) -> dict[str, Scenario]:
        return {name: worst.scenario for name, worst in self.attacks.items()}

    def _rows(self) -> list[Row]:
        return [
            {"claim": name, "claimed": self.claims[name], "limit": limit, "tightness": self.tightness[name]}
            for name, limit in self.limits.items()
        ]


def fair_truth(name: str, truth: Mapping[str, Real]) -> Real:
    """What a claim is held against. A proof may use any one basis, so its phase errors are the centre's."""
    paired = "aopp_" * ("aopp" in name)
    rate = np.minimum(truth[f"{paired}centre_phase_error_rate"], 0.5)
    if name.startswith("proof"):
        return secret_bits(truth[f"{paired}untagged_bits"], rate)
    return rate if name.endswith("rate") else truth[name]


def worst_attacks(result: Result, reads: Reads, names: Collection[str], budget: float | None = None) -> Attack:
    """At the counts of a result, for these of the `LIMITS`. `budget` is what a user allows each of their own bounds."""
    scenario = result.scenario
    if not PROTOCOLS[scenario.protocol].twin_field:
        raise InputError(f"protocol is {scenario.protocol}, where no Charlie measures. Use stress for it.")
    searches = [
        search_around(LinearModel(link, _LEVELS, tail=_TAIL), result.counts, reads) for link in _links(scenario)
    ]
    allowed = budgets(public_settings(scenario), result.own_claims, budget)
    sigmas = {name: float(-ndtri(max(allowed[LIMITS[name]], 1e-300))) for name in names}
    _require_fit(misfit := min(search.misfit for search in searches), max(sigmas.values()), reads)
    claims = {name: _claimed(result, name) for name in names}
    limits: dict[str, float | None] = dict.fromkeys(names)
    tightness, attacks = dict(limits), {}
    for name in names:
        is_floor = CLAIMS[LIMITS[name]].is_floor
        if finds := [found for search in searches if (found := _worst(search, name, sigmas[name]))]:
            limit, link, distance = (min if is_floor else max)(finds, key=lambda found: found[0])
            limits[name], attacks[name] = limit, WorstAttack(link, distance, sigmas[name], account_of(link))
            if (claim := claims[name]) is not None:
                smaller, larger = (claim, limit) if is_floor else (limit, claim)
                tightness[name] = smaller / max(larger, 1e-9 * smaller, 1e-300)
    return Attack(
        scenario,
        reads,
        claims,
        limits,
        tightness,
        attacks,
        misfit,
        result.broken_assumptions,
        result.bound,
        result.own_claims,
    )


def _links(scenario: Scenario) -> Iterator[Scenario]:
    """A scenario has one leak for the whole run. So the link is tried with its own, all that is declared, and none."""
    link, leaks = steady(scenario), declared_leaks(scenario)
    links = [link, load_scenario(link, leaks[0]), load_scenario(link, leaks[-1])]
    return (own for k, own in enumerate(links) if own not in links[:k])


def _require_fit(misfit: float, sigmas: float, reads: Reads) -> None:
    if sigmas <= 0:
        raise InputError("these claims may fail half the time, so they have no limit. Lower failure_probability.")
    if not misfit < sigmas:
        fewer = f", or match fewer counts with {flag('reads', 'classes')}" * (reads == "all")
        raise InputError(
            f"no attack fits these counts while the sources keep to their declarations. The closest is {misfit:.3g} "
            f"standard deviations away, and the budget allows {sigmas:.3g}. Declare a greater tolerance{fewer}."
        )


def _claimed(result: Result, name: str) -> float | None:
    row = CLAIMS[LIMITS[name]]
    if row.methods:
        return max(getattr(result.secret, method) for method in row.methods) or None
    return getattr(result.bounds, name)


def _worst(search: Search, name: str, sigmas: float) -> tuple[float, Scenario, float] | None:
    """The limit, its attack and its distance. The simulator has the last word: the model is corrected to agree."""
    sign, region = -1 if CLAIMS[LIMITS[name]].is_floor else 1, Region(sigmas)

    def score(rows: Array) -> Array:
        return sign * logarithm(fair_truth(name, modelled_run(search.model, rows)[1]))

    if not search.misfit < sigmas:
        return None
    point = search.simplified(search.climb(score, region), score, region)
    for part in _AIMS:
        simulated = claims_on(link := written(search.model, point.turns), None, ())
        counts, limit = search.deviance.values(simulated.counts), plain(fair_truth(name, simulated.truth))
        if (distance := search.distance(point.rows, counts)) <= sigmas and limit is not None:
            return limit, link, distance
        point = search.corrected(point, counts, part * sigmas)
    return None
