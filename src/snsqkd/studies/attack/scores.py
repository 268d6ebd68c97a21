"""What a search climbs: counts, truth and claims, as functions of the linear model's rows."""

import numpy as np

from snsqkd.analysis.counts import Counts
from snsqkd.analysis.key_length import entropy, secret_bits
from snsqkd.compute.arrays import Array, Real
from snsqkd.files.errors import InputError
from snsqkd.runs.claims import Check
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.source import slice_means
from snsqkd.simulator.phase_errors import BlochVector, aopp_error_rate
from snsqkd.simulator.sampling.sampler import share
from snsqkd.studies.claims import Bound, claims_at, ratio_of

from .linear_model import PUBLIC, LinearModel
from .search import Region, Search
from .writing import written

_CLEAR = 0.05  # a search ends once the logarithm of a claim over its truth is this great
_RATES = np.geomspace(0.5, 1e-9, 20_000)
_KEPT = 1 - entropy(_RATES)


def modelled_run(model: LinearModel, rows: Array) -> tuple[Counts, dict[str, Real]]:
    """The counts and the true values, for rows[row, candidate].

    The secret bits of pairs are taken as if all hidden bits had the same worth, which is close enough to steer by.
    """
    counts = model.cells.counts(model.cells.by_kind @ rows[PUBLIC])
    ones, zeros, errors, singles, hidden_ones, hidden_zeros, secret = model.settings.windows * rows[PUBLIC.stop :]
    assert counts.aopp_pairs is not None
    longer_list, bits = counts.raw_bits - counts.aopp_pairs, ones + zeros
    rate = np.interp(share(secret, hidden_ones + hidden_zeros), _KEPT, _RATES)
    truth = {
        "single_photon_bits": singles,
        "untagged_bits": bits,
        "aopp_untagged_bits": share(ones * zeros, longer_list),
        "secret_bits": secret,
        "aopp_secret_bits": secret_bits(share(hidden_ones * hidden_zeros, longer_list), 2 * rate * (1 - rate)),
    }
    for basis, contrast in (("centre_", 1), ("", slice_means(model.settings, 1))):
        state = BlochVector(contrast * (1 - 2 * share(errors, bits)), 0, share(ones - zeros, bits))
        truth |= {
            f"{basis}phase_error_rate": (1 - state.x) / 2,
            f"aopp_{basis}phase_error_rate": aopp_error_rate(state),
        }
    return counts, truth


def worst_in_band(search: Search, bound: Bound | None, name: str, band: float) -> Scenario:
    """The attack with the greatest claim over truth, if each count may move by the factor `band`.

    The estimator, or a user's bound, is a black box here.
    """
    model = search.model

    def score(rows: Array) -> Array:
        try:
            claims = claims_at(*modelled_run(model, rows), model.settings, bound, [name])
        except InputError:  # a function may raise at counts that it did not foresee. It claims nothing there
            return np.full(rows.shape[1], np.nan)
        return logarithm(informative_ratio(claims.checks[name]))

    return written(model, search.climb(score, Region(least=1 / band, most=band), enough=_CLEAR).turns)


def informative_ratio(check: Check) -> Array:
    """NaN where the claim says nothing, as one of no bits does, and one of an error rate of 1/2."""
    says_something = check.claim > 0 if check.is_floor else check.claim < 0.5
    return np.where(says_something, ratio_of(*check.sides), np.nan)


def logarithm(values: Real) -> Array:
    """A score is a logarithm, so that its precision is relative. It is NaN for what is not positive."""
    return np.log(np.where(values > 0, values, np.nan))
