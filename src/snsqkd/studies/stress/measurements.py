"""The worst measurement that Eve can put in Charlie's place: on the link as it is, and in an endless run.

On a real link the statistical margin hides most mistakes of structure. A claim that fails in an endless run is wrong,
though it may hold on this one.
"""

import logging
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.files.errors import InputError
from snsqkd.files.limits import MAX_WINDOWS
from snsqkd.runs.claims import claim_names
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import SENDING
from snsqkd.studies.attack.linear_model import LinearModel
from snsqkd.studies.attack.scores import informative_ratio, logarithm, modelled_run, worst_in_band
from snsqkd.studies.attack.search import Region, Search, search_around
from snsqkd.studies.attack.writing import written
from snsqkd.studies.claims import claims_at, claims_on

from .findings import Finding
from .scoring import Scorer, confirmed

_log = logging.getLogger(__name__)
_LONGER, _WIDE_BAND = 10**6, 4  # an endless run has this many times the windows, and each count may move by this factor
# What is tied to the run's length. A measurement replaces the fibres, so their drift plays no part anyway.
_TIMED = ("both.loss_drift_db", "charlie.phase_drift_rad", "charlie.phase_rate_rad_per_s", "analysis.exclude")


def worst_measurements(scorer: Scorer, allowed: Mapping[str, float], is_endless: bool) -> dict[str, Finding]:
    """By claim, but for the naive analysis. There are none, with a warning, if the search cannot be made."""
    try:
        return _searched(scorer, allowed, is_endless)
    except InputError as error:  # as when a user's function raises at counts that it did not foresee
        _log.warning(f"Measurements could not be searched{' in an endless run' * is_endless}: {error}")
        return {}


def _searched(scorer: Scorer, allowed: Mapping[str, float], is_endless: bool) -> dict[str, Finding]:
    if is_endless:  # Eve need not hide, since any failure shows a mistake
        scorer = scorer.on(_endless(scorer.scenario))._replace(band=math.inf, methods=(), objective="ratio")
    search = search_around(LinearModel(scorer.scenario), claims_on(scorer.scenario, None, ()).counts)
    finds = {}
    for name in claim_names(naive=False):
        own = scorer._replace(target=name)
        scenario = worst_in_band(search, own.bound, name, _WIDE_BAND) if is_endless else _worst_hidden(own, search)
        finds[name] = confirmed(own, scenario, "measurement", allowed[name])
    return finds


def _endless(link: Scenario) -> Scenario:
    changes: dict[str, Any] = dict.fromkeys(_TIMED)
    return load_scenario(link, changes | {"windows": min(_LONGER * link.windows, MAX_WINDOWS)})


def _worst_hidden(scorer: Scorer, search: Search) -> Scenario:
    """The raw bits stay within the band, and a key is left.

    A climb stops where Eve is about to be seen. So a second one holds every count to the band, and not only those with
    a signal. The simulator chooses between them, and the measurement that gives the link's own counts.
    """
    model, band = search.model, 0.995 * scorer.band

    def score(rows: Array) -> Array:
        claims = claims_at(*modelled_run(model, rows), model.settings, scorer.bound, [scorer.target])
        ratio = informative_ratio(claims.checks[scorer.target])
        return logarithm(np.where(scorer.exposure(claims, scorer.band) > 0, np.nan, ratio))

    has_signal = np.array([SENDING in (kind.alice, kind.bob) for kind in model.cells.kinds])
    narrow = Region(least=1 - band, most=1 + band)
    wide = Region(None, np.where(has_signal, 1 - band, 1 / _WIDE_BAND), np.where(has_signal, 1 + band, _WIDE_BAND))
    points = [search.start, *(search.climb(score, region) for region in (wide, narrow))]
    scenarios = [written(model, point.turns) for point in points]
    return max(scenarios, key=scorer._replace(objective="ratio").score)
