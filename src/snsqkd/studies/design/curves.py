"""The result of a sweep."""

from dataclasses import dataclass, field
from typing import Any

from snsqkd.analysis.methods import MethodName
from snsqkd.compute.csv_tables import csv_text
from snsqkd.runs.claims import claim_names
from snsqkd.runs.records import Record, plain
from snsqkd.runs.result import Bounds, KeyRates, Truth
from snsqkd.scenarios.keys import Analysis
from snsqkd.scenarios.loading.overrides import value_text
from snsqkd.scenarios.model import Scenario

_SIDES = ("alice", "bob", "both")
LOSS_KEYS = ("loss_db", *(f"{side}.{key}" for side in _SIDES for key in ("loss_db", "extra_loss_db")))
LENGTH_KEYS = ("distance_km", *(f"{side}.length_km" for side in _SIDES), *LOSS_KEYS)  # a curve over these has an end
ESTIMATOR_KEYS = ("estimator", "analysis.estimator")


@dataclass(frozen=True)
class Point:
    """One value of the swept key. `settings` holds the source settings that were used there.

    The fields after it are those of the point's `Result`. A sweep that an earlier release saved has none of them.
    """

    value: float
    distance_km: float
    key_rate: float
    plob_rate: float | None
    settings: dict[str, float] = field(repr=False)
    bounds: Bounds | None = field(default=None, repr=False)
    truth: Truth | None = field(default=None, repr=False)
    margins: dict[str, float | None] = field(default_factory=dict, repr=False)
    holds: bool | None = None
    key_holds: bool | None = None
    broken_assumptions: dict[str, str] = field(default_factory=dict, repr=False)
    secret: KeyRates | None = field(default=None, repr=False)
    approximations: list[str] = field(default_factory=list, repr=False)
    loss_db: float | None = None
    key_bits: float | None = None
    own_claims: list[str] = field(default_factory=list, repr=False)
    own_methods: list[str] = field(default_factory=list, repr=False)
    limit_rate: float | None = None

    def __post_init__(self) -> None:
        """An earlier release saved a verdict of True where nothing was checked."""
        for verdict, is_key in (("holds", False), ("key_holds", True)):
            if all(self.margins.get(name) is None for name in claim_names(is_key=is_key)):
                object.__setattr__(self, verdict, None)


def fails(point: Point) -> bool:
    return False in (point.holds, point.key_holds)


def beats_plob(point: Point) -> bool:
    return point.plob_rate is not None and point.key_rate > point.plob_rate


@dataclass(frozen=True)
class Curve:
    """One method under one set of `changes`.

    Over a length or a loss, the crossing and the greatest distance are found by bisection. `between` has its points.
    """

    method: MethodName
    changes: dict[str, Any]
    points: list[Point]
    plob_crossing: Point | None
    greatest_distance: Point | None
    between: list[Point] = field(repr=False)


@dataclass(frozen=True, repr=False)
class Sweep(Record):
    """Curves of key rate, in bits per window, over the values of one key.

    Attributes:
        scenario: The link before that key was changed.
        over: The key.
        optimized: Whether the source settings were optimised at each point.
        curves: Each has its `method`, its `changes` and its `points`. Over a length or a loss it also has the
            `plob_crossing`, where it first beats any link without a middle station, and the `greatest_distance`
            with a key.
        kind: Names this sort of result in JSON.
        left_ideal: When optimised, the keys that leave Charlie without a flaw that every real one has.
        bound: The name of your own function, if one was used.
        own_claims: The claims that come from it.
        limit: Whether each point has a `limit_rate`: the most key per window that a sound bound on n (1 - H(e)) could
            give at its counts. That is None where no attack fits them.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.sweep("long-haul", over="tolerance", values=[0.05, 0.06], methods="aopp")
        >>> [(point.value, point.holds) for point in found.curves[0].points]
        [(0.05, True), (0.06, True)]
    """

    scenario: Scenario = field(repr=False)
    over: str
    optimized: bool
    curves: list[Curve]
    kind: str = "sweep"
    left_ideal: list[str] = field(default_factory=list)
    bound: str | None = None
    own_claims: list[str] = field(default_factory=list)
    limit: bool = False

    def to_csv(self) -> str:
        """A row for each point of each curve."""
        rows = self._rows()
        return csv_text([list(rows[0]), *(list(row.values()) for row in rows)])

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {
                "scenario": self.scenario.name or "",
                "method": curve.method,
            }
            | {key: value_text(v) if isinstance(v, list | tuple | dict) else v for key, v in curve.changes.items()}
            | {self.over: point.value}
            | {"distance_km": point.distance_km, "key_rate": point.key_rate, "plob_rate": point.plob_rate}
            | ({"limit_rate": point.limit_rate} if self.limit else {})
            | point.settings
            | {"holds": point.holds, "key_holds": point.key_holds}
            | {"broken_assumptions": " ".join(point.broken_assumptions)}
            | {"loss_db": point.value if self.over == "loss_db" else point.loss_db, "key_bits": point.key_bits}
            | {"key_bits_per_second": bits_per_second(self, curve, point)}
            | ({} if "estimator" in curve.changes else {"estimator": estimator_of(self, curve)})
            | {
                f"{part}.{name}": value
                for part in ("bounds", "truth", "margins", "secret")
                for name, value in (plain(getattr(point, part)) or {}).items()
            }
            for curve in self.curves
            for point in curve.points
        ]


def estimator_of(sweep: Sweep, curve: Curve, claim: str | None = None) -> str:
    """The name of the estimator or of the user's function behind a curve's key, or behind one of its claims."""
    is_own = claim in sweep.own_claims if claim else any(curve.method in point.own_methods for point in curve.points)
    if sweep.bound and is_own:
        return sweep.bound
    names = [sweep.scenario.analysis.estimator, *(curve.changes[key] for key in ESTIMATOR_KEYS if key in curve.changes)]
    return str(names[-1] or Analysis.model_fields["estimator"].default)


def clock_at(sweep: Sweep, curve: Curve, point: Point) -> float | None:
    """The windows in a second at one point, if the scenario says."""
    clock: float | None = (curve.changes | {sweep.over: point.value}).get("clock_hz", sweep.scenario.clock_hz)
    return clock


def bits_per_second(sweep: Sweep, curve: Curve, point: Point) -> float | None:
    clock = clock_at(sweep, curve, point)
    return None if clock is None else point.key_rate * clock


def span_of(sweep: Sweep, point: Point) -> tuple[float, str]:
    """A point's total length or, in a sweep over a loss, its total loss, with the unit."""
    if sweep.over in LOSS_KEYS and point.loss_db is not None:
        return point.loss_db, "dB"
    return point.distance_km, "km"
