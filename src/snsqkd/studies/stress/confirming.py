"""A search works on expected values. Here its finds are tried in sampled runs."""

from dataclasses import replace

import numpy as np

from snsqkd.compute.streams import Purpose
from snsqkd.runs.pipeline import streams_of
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.simulator.sampling.sampler import Sampler
from snsqkd.studies.claims import probabilities_on
from snsqkd.studies.validation.rare import rare_probability
from snsqkd.studies.validation.summaries import clopper_pearson

from .findings import Finding
from .scoring import Scorer

_TRIALS, _TILTED_TRIALS = 4000, 16_000
_COUNTABLE = 20  # with this many failures in the plain trials, their count is the figure


def confirmed(scorer: Scorer, scenario: Scenario, shape: str, budget: float) -> Finding:
    """The find for one attacked scenario. With the objective "failure", its failure probability is measured."""
    streams = streams_of(scenario)
    claims = scorer.claims(scenario, Sampler(streams.open(Purpose.TALLY, 0)), _TRIALS)
    smaller, larger = claims.checks[scorer.target].sides
    known, failed = np.isfinite(smaller) & (larger > 0), int((smaller > larger).sum())
    ratios = smaller[known] / larger[known]
    mean, sd = (float(ratios.mean()), float(ratios.std())) if len(ratios) else (None, None)
    ratio = max(scorer._replace(objective="ratio").score(scenario), 0.0)
    raw_bits = float(np.mean(claims.counts.raw_bits)) / scorer.raw_bits
    found = Finding(
        ratio, scenario, shape, raw_bits, _TRIALS, mean, sd, failed, _look_ahead_cost(scorer, scenario), budget
    )
    if scorer.objective != "failure":
        return found
    if failed >= _COUNTABLE:
        return replace(found, probability=failed / _TRIALS, interval=clopper_pearson(failed, _TRIALS))
    claim = scorer.tested(probabilities_on(scenario))
    probability, interval, sampling = rare_probability(claim, budget, streams.seed, _TILTED_TRIALS)
    is_measured = sampling.log10_probability is not None
    return replace(found, probability=probability if is_measured else None, interval=interval, rare=sampling)


def _look_ahead_cost(scorer: Scorer, scenario: Scenario) -> float:
    """The share of the raw bits that Eve blocks by looking ahead, and must make up for with less loss."""
    if not scenario.eve.looks_ahead:
        return 0.0
    unwatched = load_scenario(scenario, {"eve.next_pass": None})
    kept, whole = (float(np.mean(scorer.claims(link).counts.raw_bits)) for link in (scenario, unwatched))
    return 1 - kept / whole
