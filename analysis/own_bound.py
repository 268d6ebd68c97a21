"""A user's bound: a function of the counts and the settings, whose claims replace those of the estimator."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import is_dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Real
from snsqkd.events.announced import Deferred, each
from snsqkd.files.errors import InputError, require_choice
from snsqkd.files.users_code import users_code
from snsqkd.scenarios.settings import Settings

from . import aopp, decoy
from .counts import Counts
from .key_length import KeyLength, secret_bits
from .methods import BOUNDS, METHODS, SCAN_BOUNDS, Estimate, MethodName

Bound = Callable[[Counts, Settings], Mapping[str, Any]]
_YIELDS = ("s10", "s01")
_SCAN_SECRET = "aopp_scan_secret_bits"
_MISSING = " The other source pairs are in counts.announced. What the data do not give is left out, or None."
RETURNABLE = (*BOUNDS, "secret_bits", "aopp_secret_bits", _SCAN_SECRET)


def with_own_bound(found: Estimate, bound: Bound, counts: Counts, settings: Settings) -> Estimate:
    """The estimate with the function's claims in place. What the function leaves out stays the estimator's."""
    own = _call(bound, counts, settings)
    bounds = found.bounds | {name: own[name] for name in BOUNDS if name in own}
    if has_yields(own):
        bounds |= _after_pairing(bounds, counts, settings) | {name: own[name] for name in SCAN_BOUNDS if name in own}
    lengths, scan_bounds = dict(found.lengths), found.scan_bounds
    for name in own_methods(own):
        method = METHODS[name]
        if method.paired and counts.aopp_pairs is None:
            continue
        stated = [own[claim] for claim in _secret_names(name) if claim in own]
        secret = stated[0] if stated else secret_bits(bounds[method.untagged_bits], bounds[method.phase_error_rate])
        lengths[name] = KeyLength(np.nan_to_num(secret), method.cost(counts, settings))
        if name == "aopp_scan":
            scan_bounds = {claim: np.nan if stated else bounds[claim] for claim in SCAN_BOUNDS}
    return Estimate(bounds, lengths, scan_bounds, returned=list(own))


def own_methods(returned: Collection[str]) -> list[MethodName]:
    """The methods whose key rests on a function that returned these names."""
    bounds = own_bounds(returned)
    return [
        name
        for name, method in METHODS.items()
        if {method.untagged_bits, method.phase_error_rate} & {*bounds} or {*_secret_names(name)} & {*returned}
    ]


def has_yields(returned: Collection[str]) -> bool:
    """Whether the function returned the yields, from which the bounds after pairing then follow."""
    return all(name in returned for name in _YIELDS)


def stated_claims(returned: Collection[str]) -> list[str]:
    """The claims that the function makes itself. The scan's secret bits are a claim on those of AOPP."""
    return [METHODS["aopp_scan"].secret_bits if name == _SCAN_SECRET else name for name in returned]


def own_bounds(returned: Collection[str]) -> list[str]:
    """The bounds that are the user's: those returned, and with the yields, those after pairing."""
    return [name for name in BOUNDS if name in returned or (name in SCAN_BOUNDS and has_yields(returned))]


def own_claims(returned: Collection[str]) -> list[str]:
    """The user's bounds, and the tallies of secret bits that their methods claim."""
    return [*own_bounds(returned), *dict.fromkeys(METHODS[name].secret_bits for name in own_methods(returned))]


def _secret_names(method: MethodName) -> list[str]:
    """The names under which a function may state this method's secret bits. The first that it uses counts."""
    return [_SCAN_SECRET] * (method == "aopp_scan") + [METHODS[method].secret_bits]


def _after_pairing(bounds: dict[str, Real], counts: Counts, settings: Settings) -> dict[str, Real]:
    """The paper's pairing formulas, on the yields and the phase error rate of single bits."""
    s10, s01 = (decoy.positive(bounds[name]) for name in _YIELDS)
    error = np.where(bounds["phase_error_rate"] >= 0, bounds["phase_error_rate"], np.nan)
    paired = aopp.bounds_after_pairing(decoy.Yields(s10, s01, np.nan, error), counts, settings)
    return dict(zip(SCAN_BOUNDS, paired, strict=True))


def _call(bound: Bound, counts: Counts, settings: Settings) -> dict[str, Real]:
    """Each claim, in the shape of the counts or of the settings, whichever has an entry for each trial or candidate.

    The function always sees the settings of one run. When it is marked `vectorized`, it sees the counts of many
    trials as arrays. These hold floats, because a product of two counts would overflow NumPy's integers unnoticed.
    """
    candidates, vectorized = _shape(settings), getattr(bound, "vectorized", False)
    shape = np.broadcast_shapes(candidates, _shape(counts))
    size = int(np.prod(shape))

    def as_floats(values: Any) -> Any:
        return np.array(values, dtype=float, ndmin=1)

    if vectorized and not candidates:
        claims = dict(_answer(bound, each(as_floats, counts), settings))
    else:
        runs = [each(as_floats, run) if vectorized else run for run in _entries(counts, size)]
        links = _entries(settings, size) if candidates else [settings] * size
        answers = [_answer(bound, *given) for given in zip(runs, links, strict=True)]
        names = dict.fromkeys(name for answer in answers for name in answer)
        claims = {name: [np.ravel(answer.get(name, np.nan)) for answer in answers] for name in names}
    return {name: _numbers(name, values, size).reshape(shape) for name, values in claims.items()}


def _shape(value: Counts | Settings) -> tuple[int, ...]:
    shapes: list[tuple[int, ...]] = []
    each(lambda part: shapes.append(np.shape(part)), value)
    return np.broadcast_shapes(*shapes)


def _entries(value: Any, size: int) -> list[Any]:
    """Counts or settings as a list of their trials or candidates, in Python's own numbers."""
    if isinstance(value, np.ndarray):
        return list(np.broadcast_to(value.ravel(), size).tolist())
    if isinstance(value, Deferred):
        tables = cache(lambda: _entries(value.table(), size))
        return [Deferred(partial(lambda k: tables()[k], k)) for k in range(size)]
    if is_dataclass(value) and not isinstance(value, type):
        return [type(value)(**parts) for parts in _entries(vars(value), size)]
    if value and isinstance(value, list):
        return [list(row) for row in zip(*(_entries(part, size) for part in value), strict=True)]
    if value and isinstance(value, dict):
        return [dict(zip(value, row, strict=True)) for row in _entries(list(value.values()), size)]
    return [value] * size


def _answer(bound: Bound, counts: Counts, settings: Settings) -> Mapping[str, Any]:
    try:
        with users_code("the bound function", "Return None for counts on which it has nothing to say"):
            answer = bound(counts, settings)
    except InputError as error:
        is_missing = isinstance(error.__cause__, KeyError) or "NoneType" in str(error.__cause__)
        raise InputError(f"{error}{_MISSING * is_missing}") from error.__cause__
    if not isinstance(answer, Mapping) or not answer:
        raise InputError(f'the bound function returned {answer!r}. Return a dict such as {{"untagged_bits": 1e6}}.')
    for name in answer:
        require_choice("a name that the bound function returned", name, RETURNABLE)
    if len(yields := [name for name in _YIELDS if name in answer]) == 1:
        raise InputError(f"the bound function returned {yields[0]} alone, but pairing needs both s10 and s01.")
    return answer


def _numbers(name: str, values: Any, trials: int) -> Any:
    try:
        numbers = np.broadcast_to(np.array(values, dtype=float).ravel(), trials)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the bound function's {name} is not a number or None for each trial: {error}.") from None
    return np.clip(numbers, -1e150, 1e150)  # an infinite claim stays a claim, and its square stays finite
