"""The bounds under test, the paper's or a user's, against the truth of many trials at once."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from snsqkd.analysis.budget import failure_budget
from snsqkd.analysis.counts import Counts
from snsqkd.analysis.estimation import estimate
from snsqkd.analysis.key_length import KeyLength, secret_bits
from snsqkd.analysis.methods import METHODS, Estimate, MethodName
from snsqkd.compute.arrays import Array, Real
from snsqkd.events.tallies import Outcome
from snsqkd.files.errors import InputError, require_choice
from snsqkd.files.users_code import users_code
from snsqkd.runs.truth import HELD, SECRETS, TARGETS, against_truth, claimed_values, true_values
from snsqkd.runs.verdict import counts_of
from snsqkd.scenarios.settings import Settings

Bound = Callable[[Counts, Settings], Mapping[str, Any]]


class Claims(NamedTuple):
    """Each value is an array over trials. `sides` has, for each target, what must be smaller and larger."""

    counts: Counts
    estimate: Estimate
    naive: Estimate
    truth: dict[str, Real]
    sides: dict[str, tuple[Array, Array]]
    replaced: list[str]  # the names that the user's function returned


def claims_of(outcome: Outcome, settings: Settings, bound: Bound | None, targets: Collection[str] = TARGETS) -> Claims:
    """Estimate from the public counts, as far as these targets need. A user's `bound` replaces what it returns."""
    assert outcome.truth is not None
    counts, wanted = counts_of(outcome, settings), [TARGETS[name] for name in targets]

    def methods(naive: bool) -> list[MethodName]:
        claims = {target.claim for target in wanted if target.naive == naive}
        return [name for name, method in METHODS.items() if method.secret_bits in claims]

    found, naive = estimate(counts, settings, methods(False)), Estimate.nothing(counts)
    if any(target.naive for target in wanted):
        naive = estimate(counts, settings.naive(), methods(True))
    own = {} if bound is None else _call(bound, counts, settings)
    found, truth = _with_own(found, own, counts, settings), true_values(outcome.truth, settings)
    claimed = {False: claimed_values(found), True: claimed_values(naive)}
    sides = {
        name: against_truth(name, claimed[t.naive][t.claim], truth) for name, t in zip(targets, wanted, strict=True)
    }
    return Claims(counts, found, naive, truth, sides, list(own))


def _with_own(found: Estimate, own: dict[str, Real], counts: Counts, settings: Settings) -> Estimate:
    """A method that rests on one of the user's bounds claims n_1 (1 - H(e_1)) from them, unless that is given too."""
    bounds, lengths = found.bounds | {name: own[name] for name in HELD if name in own}, dict(found.lengths)
    for name, method in METHODS.items():
        if own.keys() & {method.untagged_bits, method.phase_error_rate, method.secret_bits}:
            derived = secret_bits(bounds[method.untagged_bits], bounds[method.phase_error_rate])
            secret = np.nan_to_num(own.get(method.secret_bits, derived))
            lengths[name] = KeyLength(secret, method.cost(counts, settings))
    return Estimate(bounds, lengths)


def own_claims(replaced: Collection[str]) -> list[str]:
    """The claims that are the user's: the names in `replaced`, and the secret bits that follow from those."""
    derived = [m.secret_bits for m in METHODS.values() if {m.untagged_bits, m.phase_error_rate} & {*replaced}]
    return [name for name in TARGETS if name in replaced or name in derived]


def budgets(settings: Settings, replaced: Collection[str] = (), own: float | None = None) -> dict[str, float]:
    """How often each target that the protocol has may fail. `own` is the user's claim for each name in `replaced`."""
    allowed = {False: failure_budget(settings).bounds, True: failure_budget(settings.naive()).bounds}
    found = {name: allowed[t.naive][t.risk] for name, t in TARGETS.items() if t.risk in allowed[t.naive]}
    if own is None:
        return found
    for method in METHODS.values():
        # Secret bits rest on two bounds. If one is still the estimator's, its budget is paid as well as the user's.
        users = sum(name in replaced for name in (method.untagged_bits, method.phase_error_rate))
        if users and method.secret_bits in found:
            estimators = allowed[False][method.phase_error_rate] if users == 1 else 0.0
            found[method.secret_bits] = min(users * own + estimators, 1.0)
    return found | {name: own for name in replaced if name in found}


def _call(bound: Bound, counts: Counts, settings: Settings) -> dict[str, Real]:
    """Once for all trials when the function is marked `vectorized`, and otherwise once for each.

    Arrays are handed over as floats: a product of two counts overflows NumPy's integers, and nothing would say so.
    """
    trials = np.size(counts.raw_bits)
    if getattr(bound, "vectorized", False):
        own = Counts(**{name: _each(value, partial(np.array, dtype=float)) for name, value in vars(counts).items()})
        return {name: _numbers(name, value, trials) for name, value in _answer(bound, own, settings).items()}
    columns = {name: _each(value, np.ndarray.tolist) for name, value in vars(counts).items()}
    singles = ({name: _each(value, itemgetter(k)) for name, value in columns.items()} for k in range(trials))
    answers = [_answer(bound, Counts(**single), settings) for single in singles]
    return {name: _numbers(name, [a.get(name) for a in answers], trials) for name in set().union(*answers)}


def _each(value: Any, change: Callable[..., Any]) -> Any:
    if isinstance(value, dict):
        return {name: change(entry) for name, entry in value.items()}
    return None if value is None else change(value)


def _answer(bound: Bound, counts: Counts, settings: Settings) -> Mapping[str, Any]:
    with users_code("the bound function", "Return None for counts on which it has nothing to say"):
        answer = bound(counts, settings)
    if not isinstance(answer, Mapping) or not answer:
        raise InputError(f'the bound function returned {answer!r}. Return a dict such as {{"untagged_bits": 1e6}}.')
    for name in answer:
        require_choice("a name that the bound function returned", name, (*HELD, *SECRETS))
    return answer


def _numbers(name: str, values: Any, trials: int) -> Real:
    try:
        numbers = np.broadcast_to(np.array(values, dtype=float), trials)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the bound function's {name} is not a number or None for each trial: {error}.") from None
    return np.clip(numbers, -1e150, 1e150)  # an infinite claim stays a claim, and its square stays finite
