"""Where the trials of a validation come from: the tally engine, with or without rounds, or an event-level engine."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from snsqkd.compute.pool import Pool
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.tallies import Outcome
from snsqkd.runs.estimating import approximations_of, probabilities_of
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.adaptive_rounds import draw_adaptive, rounds_of
from snsqkd.simulator.probabilities import OutcomeProbabilities
from snsqkd.simulator.sampling.sampler import Sampler
from snsqkd.simulator.tally_engine import draw_outcome

from .adaptive_eve import AdaptiveEve, Eve

_BATCH = 4096
_ROUNDS_AT_ONCE = 2**18  # of all the trials of a batch together. Eve's view of them takes 38 MB


class Source(NamedTuple):
    """Trials in batches of `size`, with a sentence for each way in which they are less exact than usual.

    `draw` takes a scenario, a batch's streams and how many trials it has. It gives their outcome, and the most windows
    that an adaptive Eve took outside the tolerance in any of them. Only plain `tally` trials have `probabilities`.
    """

    draw: Callable[[Scenario, Streams, int], tuple[Outcome, int]]
    size: int
    approximations: list[str]
    probabilities: OutcomeProbabilities | None = None


def tallied(scenario: Scenario) -> Source:
    probabilities, approximations = probabilities_of(scenario)

    def draw(link: Scenario, streams: Streams, trials: int) -> tuple[Outcome, int]:
        return draw_outcome(Sampler(streams.open(Purpose.TALLY, 0)), probabilities, public_settings(link), trials), 0

    return Source(draw, _BATCH, approximations, probabilities)


def in_rounds(scenario: Scenario, eve: Eve, count: int) -> Source:
    rounds, strategy = rounds_of(scenario, count), AdaptiveEve(eve, scenario)

    def draw(link: Scenario, streams: Streams, trials: int) -> tuple[Outcome, int]:
        sampler = Sampler(streams.open(Purpose.TALLY, 0))
        outcome, outliers = draw_adaptive(sampler, link, public_settings(link), rounds, strategy, trials)
        return outcome, round(outliers.max())

    return Source(draw, min(_ROUNDS_AT_ONCE // len(rounds.sizes), _BATCH), approximations_of(scenario, rounds.sampled))


def whole_runs(scenario: Scenario, name: str) -> Source:
    """Trial 0 is the run that `run` makes. Short runs are estimated together, since many cost as little as one."""
    from snsqkd.runs.pipeline import simulated_outcome  # these would slow the start of the other two
    from snsqkd.simulator.engine import Engine

    engine = Engine(scenario, name)
    work = scenario.windows * (1 if name == "windows" else engine.visited_share)
    size = 1 << int(np.clip(math.log2(2**20 / (work + 1)), 0, 7))

    def draw(link: Scenario, streams: Streams, trials: int) -> tuple[Outcome, int]:
        each = (Streams(streams.seed, streams.trial * size + k) for k in range(trials))
        return Outcome.stacked([simulated_outcome(engine, own, Pool()) for own in each]), 0

    return Source(draw, size, [])
