"""The links that are attacked: any link with its drift and Eve set aside, and those of an audit.

Each of an audit's takes away one kind of slack behind which a mistake can hide. All keep to the paper's assumptions,
with ordered decoys and ideal sources. docs/reference/commands.md lists them.
"""

import math
from itertools import product
from typing import Any, NamedTuple

from snsqkd.files.limits import MAX_WINDOWS
from snsqkd.scenarios.drift.patterns import ARMS
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario

_SIDE = {"extra_loss_db": 20, "mu_1": 0.1, "mu_2": 0.4, "mu_z": 0.45, "tolerance": 0.05}
_SIDE |= {"p_z": 0.6, "p_1": 0.5, "p_2": 0.25, "p_send": 0.28}
# So many windows leave no statistical margin, and so narrow a slice adds no phase errors of its own.
ENDLESS: dict[str, Any] = {
    "windows": MAX_WINDOWS,
    "seed": 1,
    "alice": _SIDE,
    "bob": _SIDE,
    "charlie": {"dark_count": 1e-6, "misalignment": 0.03},
    "analysis": {"slice_half_width_rad": 0.02},
}


def steady(scenario: Scenario) -> Scenario:
    """The link without Eve, and with sources that neither drift nor remember."""
    changes: dict[str, Any] = {f"{arm}.{key}": [] for arm in ARMS for key in ("drift", "patterning")}
    return load_scenario(scenario, changes | {"eve": None})


def declared_leaks(scenario: Scenario) -> list[dict[str, float | None]]:
    """Changes that give each side all of its declared leak, half of it or none. The first has all of both."""
    levels = {
        f"{arm}.extinction_db": (side.least_extinction_db, side.least_extinction_db + 10 * math.log10(2), None)
        for arm, side in zip(ARMS, scenario.sides, strict=True)
        if side.least_extinction_db is not None
    }
    return [dict(zip(levels, values, strict=True)) for values in product(*levels.values())]


class Link(NamedTuple):
    """`ENDLESS` with these `changes`. Eve may move each count by the factor `band`, and treats detectors `alike`."""

    shows: str
    changes: dict[str, Any]
    band: float = 4
    alike: bool = True


def _both_ways(name: str, link: Link, one: dict[str, Any], other: dict[str, Any]) -> dict[str, Link]:
    """The link with these settings on one side and those on the other. A mistake may be on the safe side of one."""
    return {
        f"{name}-{first}": link._replace(
            shows=link.shows.format(first.capitalize()),
            changes=link.changes
            | {f"{arm}.{key}": value for arm, keys in ((first, one), (second, other)) for key, value in keys.items()},
        )
        for first, second in (ARMS, ARMS[::-1])
    }


def _scarce(shows: str, changes: dict[str, Any]) -> Link:
    """With stable sources, so that the bound can be tight and one count's fluctuation is all that is left."""
    return Link(shows, {"tolerance": 0, "windows": 1e16} | changes, band=1.5)


LINKS = {
    "endless": Link("an endless run, where no statistical margin hides a mistake", {}, band=1.5),
    "wide-band": Link("counts far from an honest link's", {}, band=100),
    "stable-sources": Link("a tolerance of 0, which leaves no margin for drift", {"tolerance": 0}, band=100),
    "wide-tolerance": Link("a tolerance of 20%, where its second order counts", {"tolerance": 0.2, "both.mu_1": 0.05}),
    **_both_ways(
        "unequal-arms",
        Link("unequal arms and tolerances, with {}'s arm the longer", {}),
        {
            "extra_loss_db": 25,
            "mu_1": 0.2,
            "mu_2": 0.6,
            "mu_z": 0.6,
            "tolerance": {"mu_1": 0.1, "mu_2": 0.02},
        },
        {"extra_loss_db": 18, "mu_1": 0.04, "p_send": 0.1, "tolerance": {"mu_1": 0.01, "mu_2": 0.06, "mu_z": 0.12}},
    ),
    **_both_ways(
        "unbalanced",
        Link("the paper's Eq. (2) broken, with {} sending more often", {}),
        {"p_send": 0.5, "p_z": 0.8, "p_1": 0.7, "p_2": 0.1},
        {"p_send": 0.08, "mu_z": 0.3, "mu_2": 0.25, "extra_loss_db": 22},
    ),
    "bright-decoys": Link(
        "bright pulses, where several photons count", {"both.mu_1": 0.3, "both.mu_2": 0.9, "both.mu_z": 1.1}
    ),
    "dim-signal": Link(
        "a dim signal, whose raw bits are nearly all untagged", {"both.mu_z": 0.04, "both.mu_1": 0.02, "both.mu_2": 0.1}
    ),
    "many-dark-counts": Link("many dark counts", {"charlie.dark_count": 2e-4}),
    "no-dark-counts": Link(
        "hardly a dark count or an error", {"charlie.dark_count": 1e-12, "charlie.misalignment": 1e-3, "loss_db": 80}
    ),
    "many-errors": Link("a phase error rate near 1/2", {"charlie.misalignment": 0.25}),
    "wide-slice": Link("a wide slice", {"analysis.slice_half_width_rad": 0.8}),
    "low-loss": Link("little loss, where yields are not small", {"loss_db": 10}),
    "unlike-detectors": Link(
        "detectors that Eve treats differently", {"tolerance": 0, "charlie.efficiency": [1, 0.5]}, alike=False
    ),
    "few-x-errors": _scarce("few X errors", {"analysis.slice_half_width_rad": 2e-9}),
    "few-weak-decoys": _scarce("few weak decoys", {"both.p_1": 1e-9}),
    **_both_ways("few-strong-decoys", _scarce("few strong decoys from {}", {}), {"p_2": 7e-12}, {}),
    "few-vacuum-decoys": _scarce("few vacuum decoys", {"both.p_2": 0.5 - 2e-10, "charlie.dark_count": 1e-5}),
    **_both_ways(
        "few-lone-decoys",
        _scarce("far more X windows than decoys from {} alone", {"both.mu_1": 0.02, "charlie.misalignment": 0.15}),
        {"p_z": 0.8, "p_send": 0.9, "p_1": 0.3, "p_2": 0.2},
        {"p_send": 1 - 1e-6, "p_2": 0.5},
    ),
    "few-key-bits": _scarce("far more decoys than raw bits", {"both.p_z": 1e-3}),
    "few-key-errors": _scarce(
        "a key with only a few phase errors",
        {"both.p_z": 1.5e-5, "charlie.misalignment": 1e-3, "charlie.dark_count": 1e-8},
    ),
}
