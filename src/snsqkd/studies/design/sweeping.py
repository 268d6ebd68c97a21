"""Expected key rates over the values of one key."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise, product
from typing import Any, NamedTuple

from snsqkd.analysis.methods import METHODS, MethodName
from snsqkd.analysis.own_bound import Bound
from snsqkd.compute.checkpoint import Checkpoint
from snsqkd.compute.jobs import Job
from snsqkd.compute.pool import Pool
from snsqkd.files.errors import InputError, flag, named, require_choice
from snsqkd.files.fields import finite, option
from snsqkd.files.users_code import name_of
from snsqkd.runs.estimating import expected_result, with_bound
from snsqkd.runs.records import plain
from snsqkd.runs.result import Bounds, KeyRates, Result, Truth
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.loading.overrides import check_labels, combinations, keys_set_by, settable
from snsqkd.scenarios.model import Scenario

from .curves import LENGTH_KEYS, LOSS_KEYS, Curve, Point, Sweep, beats_plob
from .hardware import left_ideal, load_hardware
from .landscape import require_key_rate
from .optimizing import best_result
from .search_space import KEYS, held_keys, settings_of

MAX_POINTS = 100_000
_RESOLUTION_KM, _RESOLUTION_DB = 0.25, 0.05
_FROM_RESULT = (
    *("bounds", "truth", "margins", "holds", "key_holds", "broken_assumptions", "secret", "approximations"),
    *("own_claims", "own_methods"),
)
Line = tuple[MethodName, dict[str, Any]]  # a curve's method and changes


class Plan(NamedTuple):
    """How a point is worked out."""

    scenario: Scenario
    over: str
    optimize: bool
    fixed: tuple[str, ...]
    tie_decoys: bool
    unequal: bool
    bound: Bound | None = None
    limit: bool = False


def sweep_curves(
    plan: Plan,
    values: Sequence[float],
    methods: Sequence[MethodName],
    for_each: Mapping[str, Sequence[Any]],
    pool: Pool,
    checkpoint: Checkpoint,
) -> Sweep:
    """A curve for each method and each combination of `for_each`."""
    values = [settable(plan.over, option(plan.over, value, finite)) for value in values]
    lines: list[Line] = list(product(methods, combinations(for_each)))
    if plan.over in for_each:
        raise InputError(f"{named('for_each')} has {plan.over}, which is also the key that is swept. Leave it out.")
    ends = _checked_ends(plan, values, lines)
    checkpoint.require(Job(**plain(plan._asdict()) | {"bound": plan.bound}, values=values, curves=lines))
    points = _points(plan, values, lines, pool, checkpoint)
    searches = [(*line, own, edge) for line, own in zip(lines, points, strict=True) for edge in ("crossing", "reach")]
    trails = [[*map(_restored, trail)] for trail in checkpoint.map("refining", pool, partial(_edge, plan), searches)]
    curves = [
        Curve(*line, own, crossing[-1] if crossing else None, reach[-1] if reach else None, crossing + reach)
        for line, own, crossing, reach in zip(lines, points, trails[::2], trails[1::2], strict=True)
    ]
    ideal = [key for key in left_ideal(plan.scenario) if plan.optimize and all(key in left_ideal(e) for e in ends)]
    own_claims = list(dict.fromkeys(name for own in points for point in own for name in point.own_claims))
    found = Sweep(plan.scenario, plan.over, plan.optimize, curves, left_ideal=ideal)
    return replace(found, bound=name_of(plan.bound), own_claims=own_claims, limit=plan.limit)


def _points(
    plan: Plan, values: list[float], lines: list[Line], pool: Pool, checkpoint: Checkpoint
) -> list[list[Point]]:
    """By line, a point for each value."""
    found: list[dict[int, Point]] = [{} for _ in lines]
    alone: dict[int, tuple[int, ...]] = dict.fromkeys(range(len(values)), ())
    order = rounds(values) if plan.optimize else [alone]
    for number, neighbours in enumerate(order, start=1):
        places = list(product(range(len(lines)), neighbours))
        tasks = [(*lines[c], values[k], [found[c][n].settings for n in neighbours[k]]) for c, k in places]
        name = f"sweeping, round {number} of {len(order)}" if plan.optimize else "sweeping"
        for (c, k), point in zip(places, checkpoint.map(name, pool, partial(_point, plan), tasks), strict=True):
            found[c][k] = _restored(point)
    return [[own[k] for k in range(len(values))] for own in found]


def rounds(values: Sequence[float]) -> list[dict[int, tuple[int, ...]]]:
    """For each round, its points by their place in `values`, each with its nearest points of earlier rounds.

    The two ends come first, and then the middle of every gap. The points of a round can run side by side, and
    each depends only on its two neighbours, however many threads there are.
    """
    place = sorted(range(len(values)), key=values.__getitem__)
    done = sorted({0, len(values) - 1})
    found: list[dict[int, tuple[int, ...]]] = [{place[k]: () for k in done}]
    while gaps := {(a + b) // 2: (a, b) for a, b in pairwise(done) if b - a > 1}:
        found.append({place[k]: (place[a], place[b]) for k, (a, b) in gaps.items()})
        done = sorted([*done, *gaps])
    return found


def _checked_ends(plan: Plan, values: list[float], lines: list[Line]) -> list[Scenario]:
    """The scenarios at both ends of each line. A bad one is refused before any work is done."""
    if not 1 <= len(values) * len(lines) <= MAX_POINTS:
        raise InputError(
            f"the sweep has {len(values) * len(lines):,} points, but it takes 1 to {MAX_POINTS:,}. Change the values."
        )
    require_key_rate(plan.scenario, "sweep")
    if not plan.optimize and (
        given := [named(key) for key in ("fixed", "tie_decoys", "unequal") if getattr(plan, key)]
    ):
        raise InputError(f"{' and '.join(given)} would steer the optimiser, which is off. Add {flag('optimize')}.")
    for method, _ in lines:
        require_choice("method", method, METHODS)
    return [_link(plan, changes | {plan.over: end})[0] for _, changes in lines for end in (min(values), max(values))]


def _link(plan: Plan, changes: dict[str, Any]) -> tuple[Scenario, set[str]]:
    """The scenario of a point, and the settings that the optimiser must leave alone there."""
    swept = [key for name in changes for key in keys_set_by(name) if key in KEYS]
    held = held_keys([*plan.fixed, *swept], plan.scenario.intensities == 3)
    try:
        scenario = load_scenario(plan.scenario, changes)
    except InputError:  # perhaps only for a setting that is about to be replaced
        if not plan.optimize:
            raise
        scenario = load_hardware(plan.scenario, {key: None for key in KEYS if key not in held} | changes, held)
    check_labels(scenario, changes)
    return scenario, held


def _point(plan: Plan, task: tuple[MethodName, dict[str, Any], float, list[dict[str, float]]]) -> dict[str, Any]:
    method, changes, value, near = task
    scenario, held = _link(plan, changes | {plan.over: value})
    if plan.optimize:
        result = best_result(scenario, method, held, plan.tie_decoys, plan.unequal, near, plan.bound)
    else:
        result = with_bound(expected_result(scenario), plan.bound)
    distance, loss = (sum(getattr(side, name) for side in scenario.sides) for name in ("length_km", "loss_db"))
    rate, bits = getattr(result.key_rate, method), getattr(result.key_bits, method)
    point = Point(value, distance, rate, result.plob_rate, settings_of(result.scenario), loss_db=loss, key_bits=bits)
    point = replace(point, limit_rate=_limit_rate(result, method)) if plan.limit else point
    return plain(point) | {name: plain(getattr(result, name)) for name in _FROM_RESULT}


def _limit_rate(result: Result, method: MethodName) -> float | None:
    """The key per window if the bound were the truth under the worst attack that fits all the announcements."""
    from snsqkd.studies.attack.limits import worst_attacks  # the solver is loaded only when it is needed

    name = "proof_aopp" if METHODS[method].paired else "proof_original"
    try:
        secret = worst_attacks(result, "all", [name]).limits[name]
    except InputError:  # no attack fits these counts, or the claim may fail half the time
        return None
    cost = float(METHODS[method].cost(result.counts, result.scenario.settings()))
    return None if secret is None else max(secret - cost, 0.0) / result.scenario.windows


def _restored(stored: dict[str, Any]) -> Point:
    parts = {"bounds": Bounds, "truth": Truth, "secret": KeyRates}
    return Point(**stored | {name: part(**stored[name]) for name, part in parts.items()})


def _edge(plan: Plan, task: tuple[MethodName, dict[str, Any], list[Point], str]) -> list[dict[str, Any]]:
    """A bisection's points. They end with the first above the PLOB bound, or with the last that has a key."""
    method, changes, known, edge = task
    passed = beats_plob if edge == "crossing" else lambda point: point.key_rate == 0
    points = sorted(known, key=lambda point: point.value)
    brackets = [(near, far) for near, far in pairwise(points) if passed(far) and not passed(near)]
    if plan.over not in LENGTH_KEYS or not brackets:
        return []
    (near, far), trail = brackets[0 if edge == "crossing" else -1], []
    while far.value - near.value > (_RESOLUTION_DB if plan.over in LOSS_KEYS else _RESOLUTION_KM):
        middle = (method, changes, (near.value + far.value) / 2, [near.settings, far.settings])
        trail.append(_restored(_point(plan._replace(limit=False), middle)))
        near, far = (near, trail[-1]) if passed(trail[-1]) else (trail[-1], far)
    return list(plain([*trail, far if edge == "crossing" else near]))
