"""From the solver's matrices to a scenario that `run` replays."""

from typing import Any

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.scenarios.drift.patterns import ARMS, SOURCES
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario

from .linear_model import LinearModel, Turns
from .programme import PERIOD


def written(model: LinearModel, turns: Turns) -> Scenario:
    """Each turn gets whole windows of a period, in which the sources are in its state."""
    order = np.argsort(turns.shares, kind="stable")
    windows = np.maximum(np.ceil(turns.shares[order] * PERIOD), 1)
    windows[-1] = PERIOD - windows[:-1].sum()
    measurements, unknowns = [], model.unknowns
    for share, values in zip(windows / PERIOD, turns.values[order], strict=True):
        both = (unknowns.matrices(part @ values / share) for part in (unknowns.first, unknowns.second))
        first, second = zip(*map(_valid, *both), strict=True)
        measurements.append({"share": float(share), "first": list(first), "second": list(second)})
    changes: dict[str, Any] = {"eve": {"period": PERIOD, "measurement": measurements}}
    timing = {"pattern": "steps", "period": PERIOD, "at": (np.cumsum(windows) - windows).tolist()}
    for arm, errors in zip(ARMS, model.errors[turns.states[order]].T.reshape(2, len(SOURCES), -1), strict=True):
        changes[f"{arm}.drift"] = [
            timing | {"values": own.tolist(), "sources": [source]}
            for source, own in zip(SOURCES, errors, strict=True)
            if own.any() and (source != "mu_2" or model.link.intensities == 4)
        ]
    return load_scenario(model.link, changes)


def _valid(first: Array, second: Array) -> tuple[Any, Any]:
    """As lists, without the negative eigenvalues, and the excess of F + S over 1, that a solver leaves."""
    parts = []
    for matrix in (first, second):
        values, vectors = np.linalg.eigh(matrix)
        mended = (vectors * np.maximum(values, 0)) @ vectors.T if values[0] < 0 else matrix
        parts.append((mended + mended.T) / 2)
    excess = max(np.linalg.eigvalsh(parts[0] + parts[1])[-1], 1)
    return (parts[0] / excess).tolist(), (parts[1] / excess).tolist()
