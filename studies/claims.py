"""The bounds under test, the paper's or a user's, against the truth of many trials at once."""

import inspect
import runpy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from snsqkd.analysis.counts import Counts
from snsqkd.analysis.estimation import estimate
from snsqkd.analysis.key_length import KeyLength, secret_bits
from snsqkd.analysis.methods import METHODS, Estimate, MethodName
from snsqkd.compute.arrays import Array, Real
from snsqkd.events.tallies import Outcome
from snsqkd.files.errors import InputError, require_choice, suggestion
from snsqkd.runs.truth import HELD, TARGETS, against_truth, true_values
from snsqkd.runs.verdict import counts_of
from snsqkd.scenarios.settings import Settings

Bound = Callable[[Counts, Settings], Mapping[str, Any]]


class Claims(NamedTuple):
    """Each value is an array over trials. `sides` has, for each target, what must be smaller and larger."""

    counts: Counts
    estimate: Estimate
    naive: Real
    truth: dict[str, Real]
    sides: dict[str, tuple[Array, Array]]
    replaced: list[str]  # the bounds that are the user's


def claims_of(
    outcome: Outcome, settings: Settings, bound: Bound | None, methods: tuple[MethodName, ...] = ()
) -> Claims:
    """Estimate from the public counts. A user's `bound` replaces the bounds that it returns."""
    counts = counts_of(outcome, settings)
    found, naive = estimate(counts, settings, methods), estimate(counts, settings.naive(), ()).bounds["untagged_bits"]
    own = {} if bound is None else _call(bound, counts, settings)
    if own:
        bounds = found.bounds | own
        lengths = {
            name: KeyLength(secret_bits(bounds[m.untagged_bits], bounds[m.phase_error_rate]), m.cost(counts, settings))
            for name, m in METHODS.items()
        }
        found = Estimate(bounds, lengths)
    truth, claimed = true_values(outcome, settings), found.bounds | {"naive": naive}
    sides = {name: against_truth(name, claimed[name], truth) for name in TARGETS}
    return Claims(counts, found, naive, truth, sides, list(own))


def _call(bound: Bound, counts: Counts, settings: Settings) -> dict[str, Real]:
    """Once for all trials when the function is marked `vectorized`, and otherwise once for each."""
    trials = np.size(counts.raw_bits)
    if getattr(bound, "vectorized", False):
        own = Counts(**{name: _each(value, np.copy) for name, value in vars(counts).items()})
        return {name: _numbers(name, value, trials) for name, value in _checked(bound(own, settings)).items()}
    columns = {name: _each(value, np.ndarray.tolist) for name, value in vars(counts).items()}
    answers = [
        _checked(
            bound(
                Counts(**{name: _each(value, lambda v, k=k: v[k]) for name, value in columns.items()}),
                settings,
            )
        )
        for k in range(trials)
    ]
    return {name: _numbers(name, [a.get(name) for a in answers], trials) for name in set().union(*answers)}


def _each(value: Any, change: Callable[..., Any]) -> Any:
    if isinstance(value, dict):
        return {name: change(entry) for name, entry in value.items()}
    return None if value is None else change(value)


def _checked(answer: Any) -> Mapping[str, Any]:
    if not isinstance(answer, Mapping) or not answer:
        raise InputError(f'the bound function returned {answer!r}. Return a dict such as {{"untagged_bits": 1e6}}.')
    for name in answer:
        require_choice("a name that the bound function returned", name, HELD)
    return answer


def _numbers(name: str, values: Any, trials: int) -> Real:
    try:
        numbers = np.broadcast_to(np.array(values, dtype=float), trials)
    except (TypeError, ValueError) as error:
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
    if not Path(file).is_file():
        raise InputError(f"--bound is {reference}, but it must be FILE.py:FUNCTION, and the file must exist.")
    functions = {key: value for key, value in runpy.run_path(file).items() if callable(value)}
    if name not in functions:
        raise InputError(f"{file} has no function {name}. {suggestion(name, functions)}")
    function: Bound = functions[name]
    return function
