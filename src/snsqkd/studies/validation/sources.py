"""Where the trials of a validation come from: the tally engine, with or without rounds, or an event-level engine."""

import math
from typing import NamedTuple

import numpy as np

from snsqkd.compute.pool import Pool
from snsqkd.compute.streams import Purpose
from snsqkd.events.tallies import Outcome
from snsqkd.runs.pipeline import simulated_outcome, streams_of
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import Settings
from snsqkd.simulator.adaptive_rounds import Rounds, draw_adaptive
from snsqkd.simulator.engine import Engine
from snsqkd.simulator.probabilities import OutcomeProbabilities
from snsqkd.simulator.sampling.sampler import Sampler
from snsqkd.simulator.tally_engine import draw_outcome

from .adaptive_eve import AdaptiveEve

_BATCH = 4096
_ROUNDS_AT_ONCE = 2**18  # of all the trials of a batch together. Eve's view of them takes 38 MB


class InRounds(NamedTuple):
    """An Eve who adapts, and the rounds that she is given."""

    eve: AdaptiveEve
    rounds: Rounds


Source = OutcomeProbabilities | InRounds | Engine


def batch_size(source: Source) -> int:
    """Short runs of an event-level engine are estimated together, since estimating many costs as little as one."""
    if isinstance(source, OutcomeProbabilities):
        return _BATCH
    if isinstance(source, InRounds):
        return min(_ROUNDS_AT_ONCE // len(source.rounds.sizes), _BATCH)
    work = source.scenario.windows * (1 if source.name == "windows" else source.visited_share)
    return 1 << int(np.clip(math.log2(2**20 / (work + 1)), 0, 7))


def draw_batch(source: Source, scenario: Scenario, settings: Settings, index: int, trials: int) -> tuple[Outcome, int]:
    """One batch of trials, and the most windows that an adaptive Eve took outside the tolerance in any of them."""
    if isinstance(source, Engine):
        return _whole_runs(source, index * batch_size(source), trials), 0
    sampler = Sampler(streams_of(scenario, index).open(Purpose.TALLY, 0))
    if isinstance(source, OutcomeProbabilities):
        return draw_outcome(sampler, source, settings, trials), 0
    outcome, outliers = draw_adaptive(sampler, scenario, settings, source.rounds, source.eve, trials)
    return outcome, round(outliers.max())


def _whole_runs(engine: Engine, first: int, count: int) -> Outcome:
    """Stacked as trials. Trial 0 is the run that `run` makes from the same seed."""
    streams = (streams_of(engine.scenario, trial) for trial in range(first, first + count))
    return Outcome.stacked([simulated_outcome(engine, own, Pool()) for own in streams])
