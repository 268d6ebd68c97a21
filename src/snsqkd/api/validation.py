"""How often a bound fails: `validate`."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from reprlib import repr as brief
from typing import Any

from snsqkd.compute.jobs import Job
from snsqkd.compute.pool import open_pool
from snsqkd.files.errors import InputError, flag, named, require_choice
from snsqkd.files.fields import option, whole
from snsqkd.files.outputs import PathLike, check_distinct, check_output, new_file, other_settings
from snsqkd.files.users_code import name_of
from snsqkd.scenarios.loading.files import ScenarioLike, seeded
from snsqkd.scenarios.loading.overrides import combinations
from snsqkd.studies.claims import Bound
from snsqkd.studies.validation.adaptive_eve import Eve
from snsqkd.studies.validation.grid import ValidationGrid, as_json, validation_grid
from snsqkd.studies.validation.result import Validation
from snsqkd.studies.validation.trials import Experiment, validation

from .arguments import ENGINES, EngineName, checked_budget, public, with_seed
from .resuming import is_finished, work_beside

_log = logging.getLogger(__name__)
_ROUNDS, _MOST_ROUNDS = 100, 10_000


@public
def validate(
    scenario: ScenarioLike,
    *,
    trials: int = 100_000,
    engine: EngineName = "tally",
    rare: bool = False,
    curve: Sequence[float] = (),
    for_each: Mapping[str, Sequence[Any]] | None = None,
    bound: Bound | None = None,
    budget: float | None = None,
    eve: Eve | None = None,
    rounds: int = _ROUNDS,
    seed: int | None = None,
    output: PathLike | None = None,
    trials_output: PathLike | None = None,
    changes: Mapping[str, Any] | None = None,
    resume: bool = False,
    force: bool = False,
    max_hours: float = 24,
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Validation | ValidationGrid:
    """Measure how often each bound, and the key, fails in independent runs.

    Args:
        trials: How many runs.
        engine: "tally" draws only each run's totals, and is by far the fastest. "events" and "windows" simulate its
            clicks.
        rare: Measure failures that are too rare to meet, by importance sampling. It needs the engine "tally".
        curve: More values of analysis.failure_probability at which to repeat the trials.
        for_each: Any keys, "estimator" too, each with a list of values. Every combination gets its own study, and the
            result is a `ValidationGrid`.
        budget: The failure probability that you claim for each of your own bounds, at the scenario's
            failure_probability. Along a `curve` it changes in proportion to that.
        eve: An Eve who adapts: a function of the round's index, from 0, and of `seen`, the array of the clicks so far
            by [round, detector, photons in the pulse pair]. It returns a dict with any of "gain", "photon_pass" and
            "drift", such as {"gain": 0.5, "drift": {"mu_1": 0.02}}, which replace the scenario's in that round.
        rounds: Into how many equal parts each run is cut for `eve`.
        output: A file for the result as JSON, or "-" for standard output.
        trials_output: A file for every trial as CSV, or "-".
        resume: Continue a validation to the same output that was stopped. A finished one is left as it is.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.validate("gated-attack", trials=200)
        >>> found.failures["untagged_bits"].failed, found.failures["naive"].failed
        (0, 200)
    """
    require_choice("engine", engine, ENGINES)
    if rare and engine != "tally":
        raise InputError(
            f"{flag('rare')} tilts the tally engine's draws, and the engine is {engine}. Use {flag('engine', 'tally')}."
        )
    trials = option("trials", trials, whole(1, 10**12))
    budget = checked_budget(budget, bound)
    check_distinct(output, scenario, trials_output)
    check_distinct(trials_output, scenario)
    rounds, grid = _checked_rounds(eve, rounds, engine, rare), combinations(for_each) if for_each else []
    loaded = with_seed(scenario, seed, changes)
    paths = [check_output(path, force=force or resume, text=True) for path in (output, trials_output) if path]
    experiment = Experiment(loaded, engine, trials, bound, budget, rare, list(curve), eve, rounds, max_hours, resume)
    asked = loaded.to_dict() | {"engine": engine, "trials": trials, "rare": rare, "curve": list(curve)}
    asked |= {"rounds": rounds if eve else None, "for_each": [*map(as_json, grid)]}
    if output and is_finished(paths[0], resume, force):
        found = _saved_validation(paths[0], Job(**asked, bound=name_of(bound), adaptive_eve=name_of(eve)))
        if not (bound or eve) and all(path.exists() for path in paths):  # a result does not record a function's code
            _log.info(f"{paths[0]} is already complete.")
            return found
        loaded = found.scenario  # with its seed
    with ExitStack() as stack:
        pool = stack.enter_context(open_pool(threads, client, progress))
        checkpoint = stack.enter_context(work_beside(*paths, resume=resume, force=force))
        checkpoint.require(Job(**asked, bound=bound, adaptive_eve=eve, trials_output=bool(trials_output)))
        experiment = experiment.on(with_seed(loaded, checkpoint.kept("seed", lambda: seeded(loaded).seed)))
        write = None
        if trials_output:
            temporary = stack.enter_context(new_file(trials_output, force=force, text=True, resume=resume))
            write = stack.enter_context(temporary.open("w", encoding="utf-8", newline="")).write
        if grid:
            found = validation_grid(experiment, grid, pool, checkpoint, write)
        else:
            experiment.check(pool)
            found = validation(experiment, pool, checkpoint, write)
        if output:
            with new_file(output, force=force, text=True, resume=resume) as temporary:
                found.save(temporary)
    return found


def _saved_validation(path: Path, asked: Job) -> Validation | ValidationGrid:
    """The result in a finished job's output, unless what it records differs from what is asked for now."""
    from snsqkd.reports.sources import saved_record  # which loads all that reads event files

    found = saved_record(path)
    if not isinstance(found, Validation | ValidationGrid):
        raise other_settings(path)
    cases = found.studies if isinstance(found, ValidationGrid) else []
    studies = [found] if isinstance(found, Validation) else [case.validation for case in cases]
    recorded = {name: getattr(studies[0], name) for name in ("engine", "trials", "bound", "rounds")}
    recorded["adaptive_eve"] = studies[0].eve
    rare = any(failure.rare for study in studies for failure in study.failures.values())
    curve, changes = [level.failure_probability for level in studies[0].curve], [case.changes for case in cases]
    asked.require_same(Job(**found.scenario.to_dict(), **recorded, rare=rare, curve=curve, for_each=changes), path)
    return found


def _checked_rounds(eve: Eve | None, rounds: int, engine: str, rare: bool) -> int:
    if eve is None and rounds != _ROUNDS:
        raise InputError(f"{flag('rounds', rounds)} is for an Eve who adapts. Give her with {named('eve')}.")
    if eve is not None and not callable(eve):
        raise InputError(f"eve is {brief(eve)}, but it must be a function of the round and of what she has seen.")
    if eve is not None and (rare or engine != "tally"):
        other = flag("rare") if rare else flag("engine", engine)
        raise InputError(
            f"{named('eve')} needs plain trials of the tally engine, and {other} is given. Leave that out."
        )
    return int(option("rounds", rounds, whole(1, _MOST_ROUNDS)))
