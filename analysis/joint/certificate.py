"""A certificate of one of our own bounds: its weights, and all that `checker.py` needs to verify them."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Real
from snsqkd.files.errors import InputError
from snsqkd.scenarios.coverage import coverage_of, estimators_that
from snsqkd.scenarios.keys import Analysis
from snsqkd.scenarios.settings import Sender, Settings

from ..counts import Counts, with_real_shares
from ..decoy import positive
from ..estimation import estimator_of
from ..methods import METHODS
from . import weights
from .estimator import proven_region
from .flaws.leak import untagged_pulses
from .recipes import COLUMNS, weighed_counts

_ANALYSIS_KEYS = ("estimator", "method", "failure_probability", "vacuum_after_correction", "decoys_after_correction")
_COST_KEYS = ("ec_inefficiency", "epsilon_cor", "epsilon_pa", "epsilon_hat")
_RAW_COUNTS, _AOPP_COUNTS = ("raw_bits", "raw_errors"), ("aopp_pairs", "odd_pairs", "aopp_bits", "aopp_errors")


def require_certificate(analysis: Analysis, bound: str | None) -> None:
    """Refuse a user's bound, or an estimator that has no certificate. A command calls this before it does any work."""
    if bound:
        raise InputError(f"this result rests on your bound {bound}, which has no certificate. Leave it out.")
    if not coverage_of(analysis).certificate:
        offered = estimators_that(lambda coverage: coverage.certificate)
        raise InputError(
            f'analysis.estimator is "{analysis.estimator}", which has no certificate. Set it to {offered}.'
        )


def proof_of(counts: Counts, settings: Settings, claims: dict[str, float | None]) -> dict[str, Any]:
    """The fields from which the checker verifies a result's claims, as JSON. docs/reference/keys.md lists them."""
    settings = with_real_shares(settings, counts)
    with np.errstate(all="ignore"):
        if claims["untagged_bits"] is None:
            why = next(iter(estimator_of(settings).obstacles(counts, settings)), "the counts prove no untagged bit")
            raise InputError(f"this result has no bound, and so no certificate: {why}.")
        used = _RAW_COUNTS + _AOPP_COUNTS * METHODS[settings.analysis.method].paired
        key_counts = {name: getattr(counts, name) for name in used if getattr(counts, name) is not None}
        proven = proven_region(counts, settings)
        floors = {f"untagged_from_{arm}": positive(getattr(proven, f"from_{arm}")[0]) for arm in ("alice", "bob")}
        return {
            "settings": _settings(settings),
            "counts": _numbers(weighed_counts(counts, settings) | key_counts),
            "claims": claims | _numbers(floors),
            "inequalities": _inequalities(counts, settings),
        }


def _settings(settings: Settings) -> dict[str, Any]:
    analysis, (from_alice, from_bob) = settings.analysis, untagged_pulses(settings)
    has_outliers = analysis.outlier_windows is not None
    return {
        "alice": _sender(settings.alice, from_alice / settings.windows),
        "bob": _sender(settings.bob, from_bob / settings.windows),
        "windows": settings.windows,
        "phase_levels": settings.phase_levels,
        **({"tracked": True} if settings.tracked else {}),
        "slice_half_width_rad": float(settings.slice_half_width_rad),
        "outlier_windows": analysis.outlier_windows or 0,
        "outlier_failure_probability": analysis.outlier_failure_probability if has_outliers else 0.0,
        **{key: getattr(analysis, key) for key in (*_ANALYSIS_KEYS, *_COST_KEYS)},
    }


def _sender(side: Sender, untagged: Real) -> dict[str, Any]:
    values = asdict(side) | {"untagged": untagged}
    return {name: np.asarray(value, float).tolist() for name, value in values.items()}


def _inequalities(counts: Counts, settings: Settings) -> list[dict[str, Any]]:
    grid, planes = weights.weights(settings), weights.half_planes(counts, settings)
    table, risks = np.concatenate([grid.hidden, grid.public], axis=-1), np.exp(weights.log_risks(settings))
    return [
        {
            "mix": weights.mixes(settings)[place[0]].name,
            "risk": float(risks[place]),
            "weights": dict(zip(COLUMNS, table[place].tolist(), strict=True)),
            "tuning": _numbers({symbol: values[place] for symbol, values in grid.tuning.items()}),
            "half_plane": _numbers({name: part[place] for name, part in planes._asdict().items()}),
        }
        for place in np.ndindex(grid.defect.shape)
    ]


def _numbers(values: Mapping[str, Real]) -> dict[str, float | None]:
    return {name: None if np.isnan(value) else float(value) for name, value in values.items()}
