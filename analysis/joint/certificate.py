"""A joint bound's certificate: its weights, and all that `checker.py` needs to verify them."""

from dataclasses import asdict
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Real
from snsqkd.files.errors import InputError
from snsqkd.scenarios.settings import Sender, Settings

from ..counts import Counts
from ..decoy import positive, untagged_pulses
from ..estimation import estimate
from . import weights
from .estimator import JOINT, proven_region


def require_joint(estimator: str) -> None:
    """Refuse to certify another estimator's result. A command calls this before it does any work."""
    if estimator != "joint":
        raise InputError(
            f'analysis.estimator is "{estimator}", but only the joint bound has a certificate. Set it to "joint".'
        )


def certificate(counts: Counts, settings: Settings, broken_assumptions: dict[str, str]) -> dict[str, Any]:
    """The certificate of one run, ready for JSON. docs/joint-bound.md lists its fields."""
    require_joint(settings.analysis.estimator)
    found = estimate(counts, settings)
    with np.errstate(all="ignore"):
        proven, planes = proven_region(counts, settings), weights.half_planes(counts, settings)
        if np.isnan(found.bounds["untagged_bits"]):
            why = next(iter(JOINT.obstacles(counts, settings)), "the counts prove no untagged bit")
            raise InputError(f"this result has no bound, and so no certificate: {why}.")
        table, risks = weights.weights(settings), np.exp(weights.log_risks(settings))
    claims = {
        "untagged_bits": found.bounds["untagged_bits"],
        "phase_error_rate": found.bounds["phase_error_rate"],
        "secret_bits": found.lengths["original"].secret,
        "untagged_from_alice": positive(proven.from_alice[0]),
        "untagged_from_bob": positive(proven.from_bob[0]),
    }
    senders = zip(("alice", "bob"), settings.sides, untagged_pulses(settings), strict=True)
    return {
        "kind": "certificate",
        "format": 1,
        "broken_assumptions": broken_assumptions,
        "settings": {
            **{
                arm: _numbers(_sources(side) | {"untagged": pulses / settings.windows}) for arm, side, pulses in senders
            },
            "slice_half_width_rad": float(settings.slice_half_width_rad),
            "vacuum_after_correction": settings.analysis.vacuum_after_correction,
            "failure_probability": settings.analysis.failure_probability,
        },
        "counts": _numbers(weights.weighed_counts(counts, settings) | {"raw_bits": counts.raw_bits}),
        "claims": _numbers(claims),
        "inequalities": [
            {
                "mix": mix.name,
                "risk": float(risks[row]),
                "weights": dict(zip(weights.COLUMNS, table[row, stake].tolist(), strict=True)),
                "half_plane": _numbers({name: part[row, stake] for name, part in planes._asdict().items()}),
            }
            for row, mix in enumerate(weights.MIXES)
            for stake in range(weights.STAKES)
        ],
    }


def _sources(side: Sender) -> dict[str, Real]:
    return {name: value for name, value in asdict(side).items() if not name.endswith("_tolerance")}


def _numbers(values: dict[str, Real]) -> dict[str, float | None]:
    return {name: None if np.isnan(value) else float(value) for name, value in values.items()}
