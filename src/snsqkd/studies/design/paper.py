"""The tables and key-rate figures of Jiang, Yu, Hu and Wang, computed afresh from their Table I."""

from dataclasses import dataclass, field

from snsqkd.analysis.methods import MethodName
from snsqkd.compute.checkpoint import Checkpoint
from snsqkd.compute.pool import Pool
from snsqkd.runs.records import Record, Row
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario

from .curves import Sweep
from .optimizing import best_result
from .sweeping import Plan, sweep_curves

_UNEQUAL = 50  # km by which Alice's arm is the longer
_DELTAS = (0.0, 0.02, 0.05, 0.1)


@dataclass(frozen=True)
class Printed:
    """An entry as the paper prints it."""

    table: str
    method: MethodName
    arm_difference_km: float
    tolerance: float
    distance_km: float
    printed: float  # the key rate


_TABLES: tuple[tuple[str, MethodName, int, tuple[int, ...], tuple[float, ...]], ...] = (
    ("II", "aopp", 0, (233, 237, 241), (3.16e-5, 2.67e-5, 2.18e-5)),
    ("II", "original", 0, (263, 267, 272), (8.00e-6, 6.66e-6, 5.24e-6)),
    ("II", "aopp", _UNEQUAL, (246, 250, 256), (1.73e-5, 1.44e-5, 1.11e-5)),
    ("II", "original", _UNEQUAL, (280, 284, 291), (3.66e-6, 3.00e-6, 2.18e-6)),
    ("III", "original", _UNEQUAL, (350,) * 4, (5.8e-7, 5.15e-7, 4.35e-7, 3.26e-7)),
    ("III", "aopp_scan", _UNEQUAL, (350,) * 4, (1.33e-6, 1.20e-6, 1.05e-6, 8.46e-7)),
)
PRINTED = [
    Printed(table, method, gap, delta, distance, rate)
    for table, method, gap, distances, rates in _TABLES
    for delta, distance, rate in zip(_DELTAS, distances, rates, strict=False)
]


@dataclass(frozen=True)
class Entry(Printed):
    """A printed key rate beside ours: with all settings free, and with the weak decoys tied by Eq. (2)."""

    free: float
    tied: float
    holds: bool  # every bound and every key, at both sets of settings


@dataclass(frozen=True, repr=False)
class Reproduction(Record):
    """The paper's Tables II and III, and the sweeps behind its three figures.

    Attributes:
        entries: Each printed key rate beside ours.
        figures: The sweeps, by name. Empty when only the tables were asked for.
        kind: Names this sort of result in JSON.
        scenario: The link of Table I, with equal arms.

    Example:
        >>> import snsqkd
        >>> len(snsqkd.paper().to_frame())
        20
    """

    entries: list[Entry]
    figures: dict[str, Sweep] = field(repr=False)
    kind: str = "paper"
    scenario: Scenario = field(default_factory=lambda: paper_link(0))

    def _rows(self) -> list[Row]:
        return [vars(entry) for entry in self.entries]


def paper_link(arm_difference_km: float) -> Scenario:
    """Table I. The sources sit at their nominal intensities, as in the paper's simulation."""
    changes: dict[str, object] = {
        "name": None,
        "alice.drift": [],
        "bob.drift": [],
        "alice.length_km": 175 + arm_difference_km,
    }
    return load_scenario("paper-350km", changes)


def entry_for(printed: Printed) -> Entry:
    changes = {"tolerance": printed.tolerance, "distance_km": printed.distance_km}
    scenario = load_scenario(paper_link(printed.arm_difference_km), changes)
    found = [best_result(scenario, printed.method, (), tie, unequal=True) for tie in (False, True)]
    free, tied = (getattr(result.key_rate, printed.method) for result in found)
    return Entry(**vars(printed), free=free, tied=tied, holds=all(own.holds and own.key_holds for own in found))


def reproduce(pool: Pool, *, figures: bool) -> Reproduction:
    checkpoint, sweeps = Checkpoint(None), {}
    entries = list(checkpoint.map("tables", pool, entry_for, PRINTED))
    plots: dict[str, tuple[int, list[MethodName]]] = {
        "original": (0, ["original"]),
        "aopp": (0, ["aopp"]),
        "unequal-arms": (_UNEQUAL, ["original", "aopp"]),
    }
    for name, (gap, methods) in plots.items() if figures else ():
        distances = [*range(gap, 400, 50), 400, 425, 450, 475, 500, 525]
        plan = Plan(paper_link(gap), "distance_km", True, (), tie_decoys=False, unequal=True)
        sweeps[name] = sweep_curves(plan, distances, methods, {"tolerance": _DELTAS[:3]}, pool, checkpoint)
    return Reproduction(entries, sweeps)
