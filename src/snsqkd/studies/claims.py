"""The bounds under test, the paper's or a user's, against the truth of many trials at once."""

import inspect
import os
import runpy
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from snsqkd.analysis.budget import failure_budget
from snsqkd.analysis.counts import Counts
from snsqkd.analysis.estimation import estimate
from snsqkd.analysis.key_length import KeyLength, secret_bits
from snsqkd.analysis.methods import METHODS, Estimate, MethodName
from snsqkd.compute.arrays import Array, Real
from snsqkd.events.tallies import Outcome
from snsqkd.files.errors import InputError, named, require_choice, suggestion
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


def budgets(settings: Settings, replaced: Collection[str] = (), own: float | None = None) -> dict[str, float]:
    """How often each target that the protocol has may fail. `own` is the user's claim for each name in `replaced`."""
    allowed = {False: failure_budget(settings).bounds, True: failure_budget(settings.naive()).bounds}
    found = {name: allowed[t.naive][t.risk] for name, t in TARGETS.items() if t.risk in allowed[t.naive]}
    if own is not None:
        for method in METHODS.values():
            parts = [name in replaced for name in (method.untagged_bits, method.phase_error_rate)]
            if any(parts) and method.secret_bits in found:
                found[method.secret_bits] = min(
                    own * sum(parts) + allowed[False][method.phase_error_rate] * (not all(parts)), 1
                )
        found |= {name: own for name in replaced if name in found}
    return found


def _call(bound: Bound, counts: Counts, settings: Settings) -> dict[str, Real]:
    """Once for all trials when the function is marked `vectorized`, and otherwise once for each."""
    trials = np.size(counts.raw_bits)
    if getattr(bound, "vectorized", False):
        own = Counts(**{name: _each(value, np.copy) for name, value in vars(counts).items()})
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
    with _users_code("the bound function", "Return None for counts on which it has nothing to say"):
        answer = bound(counts, settings)
    if not isinstance(answer, Mapping) or not answer:
        raise InputError(f'the bound function returned {answer!r}. Return a dict such as {{"untagged_bits": 1e6}}.')
    for name in answer:
        require_choice("a name that the bound function returned", name, (*HELD, *SECRETS))
    return answer


@contextmanager
def _users_code(what: str, remedy: str) -> Iterator[None]:
    """Turn an exception in it into one message with its place. In Python, it stays attached as the cause."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__ and f.line]
        own = [frame for frame in frames if frame.filename == frames[0].filename]
        place = f" at {own[-1].filename}, line {own[-1].lineno}: {own[-1].line}" if own else ""
        raise InputError(f"{what} raised {type(error).__name__} ({error}){place}. {remedy}.") from error


def _numbers(name: str, values: Any, trials: int) -> Real:
    try:
        numbers = np.broadcast_to(np.array(values, dtype=float), trials)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the bound function's {name} is not a number or None for each trial: {error}.") from None
    return np.clip(numbers, -1e150, 1e150)  # an infinite claim stays a claim, and its square stays finite


def fingerprint(bound: Bound | None) -> str:
    """The text of a bound's file, or else its name, so that kept work is not resumed with another bound."""
    try:
        return "" if bound is None else bound.__qualname__ + "".join(inspect.findsource(bound)[0])
    except (AttributeError, OSError, TypeError):
        return repr(bound)


def load_bound(reference: str) -> Bound:
    """The function that FILE.py:NAME names. This runs the file, as `python FILE.py` would."""
    file, _, name = reference.rpartition(":")
    file = os.path.expanduser(file)  # noqa: PTH111
    if not Path(file).is_file():
        raise InputError(f"{named('bound')} is {reference}, but it must be FILE.py:FUNCTION, and the file must exist.")
    with _users_code(file, "Mend it, so that 'python FILE.py' runs"):
        functions = {key: value for key, value in runpy.run_path(file).items() if callable(value)}
    if name not in functions:
        raise InputError(f"{file} has no function {name}. {suggestion(name, functions)}")
    function: Bound = functions[name]
    return function
