"""One function for each command that searches or repeats.

They are apart because they need SciPy's optimisers, which take a second to import.
"""

import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from reprlib import repr as brief
from typing import Any, get_args

from snsqkd.analysis.methods import METHODS, MethodName, with_method
from snsqkd.compute.checkpoint import open_checkpoint
from snsqkd.compute.jobs import Job
from snsqkd.compute.pool import open_pool
from snsqkd.events.layout import partial_path
from snsqkd.files.errors import InputError, flag, named, require_choice
from snsqkd.files.fields import number, option, per_cent, whole
from snsqkd.files.numpy_values import takes_numpy
from snsqkd.files.outputs import (
    PathLike,
    check_distinct,
    check_output,
    new_file,
    other_settings,
    write_text,
)
from snsqkd.files.standard_output import is_standard_output
from snsqkd.files.users_code import name_of
from snsqkd.reports.sources import saved_record
from snsqkd.scenarios.loading.files import ScenarioLike, load_scenario, save_as_typed, seeded
from snsqkd.scenarios.loading.overrides import combinations
from snsqkd.studies.claims import Bound
from snsqkd.studies.design.curves import Sweep
from snsqkd.studies.design.hardware import load_hardware, warn_of_ideal
from snsqkd.studies.design.optimizing import Optimum, optimum
from snsqkd.studies.design.sweeping import Plan, sweep_curves
from snsqkd.studies.stress.findings import Stress
from snsqkd.studies.stress.scoring import Objective
from snsqkd.studies.stress.search import stress_search
from snsqkd.studies.stress.settings_search import checked_ranges
from snsqkd.studies.validation.adaptive_eve import Eve
from snsqkd.studies.validation.grid import ValidationGrid, as_json, validation_grid
from snsqkd.studies.validation.result import Validation
from snsqkd.studies.validation.trials import Experiment, validation

from .arguments import with_shared_arguments
from .finds import checked_budget, save_finds
from .simulation import ENGINES, EngineName, with_seed

_log = logging.getLogger(__name__)
_ROUNDS, _MOST_ROUNDS = 100, 10_000


def _work_beside(*outputs: Path | None) -> Path | None:
    """Where a study keeps its finished tasks: beside its first output that is a file."""
    return next((partial_path(path) for path in outputs if path and not is_standard_output(path)), None)


def _is_finished(path: Path | None, resume: bool, force: bool) -> bool:
    """Whether a study is resumed although it has written this output."""
    return bool(resume and not force and path and not is_standard_output(path) and path.exists())


def _say_if_checking(*outputs: Path | None, resume: bool, force: bool) -> None:
    for path in outputs:
        if _is_finished(path, resume, force):
            _log.info(f"{path} is complete, but does not record every option. Working it out again, to compare.")


def _saved_validation(path: Path, asked: Job) -> Validation | ValidationGrid:
    """The result in a finished job's output, unless what it records differs from what is asked for now."""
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


@takes_numpy
@with_shared_arguments
def optimize(
    scenario: ScenarioLike,
    *,
    method: MethodName | None = None,
    fixed: Iterable[str] = (),
    tie_decoys: bool = False,
    unequal: bool = False,
    output: PathLike | None = None,
    changes: Mapping[str, Any] | None = None,
    bound: Bound | None = None,
    force: bool = False,
) -> Optimum:
    """Find the intensities, probabilities and slice width with the most expected key.

    Args:
        scenario: The link: a file, a shipped scenario's name, nested settings or a `Scenario`. It needs only the
            hardware: settings that are not `fixed` may be missing.
        method: The key rate to maximise. "original" takes the raw bits as they are. "aopp" first pairs them (actively
            odd-parity pairing), and "aopp_scan" does so with a tighter estimate. It sets `analysis.method`.
        fixed: Settings to leave alone, such as "alice.mu_z", or "p_z" for both sides.
        tie_decoys: Hold the ratio of the two sides' weak decoys to the paper's Eq. (2), at nominal intensities.
        unequal: Let equal arms have different settings, which gives AOPP a few per cent more key.
        output: A file that gets the best settings as a scenario, or "-" for standard output.

    Example:
        >>> import snsqkd
        >>> best = snsqkd.optimize("long-haul", method="aopp", fixed=["mu_2", "p_2"])
        >>> best.key_rate.aopp > snsqkd.rate("long-haul").key_rate.aopp
        True
    """
    if output is not None:
        check_output(output, force=force, text=True)
    held = (fixed,) if isinstance(fixed, str) else tuple(fixed)
    with open_pool(1):
        found = optimum(load_hardware(scenario, with_method(changes, method), held), held, tie_decoys, unequal, bound)
    warn_of_ideal(found.left_ideal)
    if output is not None:
        save_as_typed(found.scenario, output, force=force)
    return found


@takes_numpy
@with_shared_arguments
def sweep(
    scenario: ScenarioLike,
    *,
    over: str,
    values: Iterable[float],
    methods: MethodName | Sequence[MethodName] | None = None,
    for_each: Mapping[str, Sequence[Any]] | None = None,
    optimize: bool = False,
    fixed: Iterable[str] = (),
    tie_decoys: bool = False,
    unequal: bool = False,
    limit: bool = False,
    output: PathLike | None = None,
    changes: Mapping[str, Any] | None = None,
    bound: Bound | None = None,
    resume: bool = False,
    force: bool = False,
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Sweep:
    """Expected key rates over the values of one setting, as a curve for each method.

    Args:
        over: Any numeric key, such as "alice.mu_z", or a shorthand: "distance_km", "loss_db", "tolerance" or
            "both.KEY".
        values: Of that key. A count of windows is rounded, so `numpy.logspace` will do.
        methods: "original", "aopp", "aopp_scan" or a list of them. The default is all three, or `analysis.method` alone
            with `optimize` or `for_each`.
        for_each: Any other keys, "estimator" too, each with a list of values. Every combination gets its own curve.
        optimize: Find the best source settings at each point. The scenario may then leave them out.
        fixed: With `optimize`, settings to leave alone, such as "alice.mu_z", or "p_z" for both sides.
        tie_decoys: Hold the ratio of the two sides' weak decoys to the paper's Eq. (2), at nominal intensities.
        unequal: Let equal arms have different settings, which gives AOPP a few per cent more key.
        limit: Also find the most key that any sound bound could give at each point, as `attack` does.
        output: A file for the table: JSON if its name ends in .json, and otherwise CSV. "-" is standard output.
        resume: Continue a sweep to the same `output` that was stopped. A finished one is left as it is.
        threads: How many to use. The default is every core, or one when optimising.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.sweep("long-haul", over="distance_km", values=[100, 200], methods="aopp")
        >>> near, far = found.curves[0].points
        >>> near.key_rate > far.key_rate > 0
        True
    """
    check_distinct(output, scenario)
    path = None if output is None else check_output(output, force=force or resume, text=True)
    _say_if_checking(path, resume=resume, force=force)
    held = (fixed,) if isinstance(fixed, str) else tuple(fixed)
    link = load_hardware(scenario, changes, held) if optimize else load_scenario(scenario, changes)
    plan = Plan(link, over, optimize, held, tie_decoys, unequal, bound, limit)
    usual = [link.analysis.method] if optimize or for_each else list(METHODS)
    methods = [methods] if isinstance(methods, str) else methods or usual
    with (
        open_pool(threads, client, progress, searching=optimize) as pool,
        open_checkpoint(_work_beside(path), resume=resume, force=force) as checkpoint,
    ):
        found = sweep_curves(plan, list(values), methods, for_each or {}, pool, checkpoint)
        warn_of_ideal(found.left_ideal)
        if path:
            with new_file(path, force=force, text=True, resume=resume) as temporary:
                if path.suffix.lower() == ".json":
                    found.save(temporary)
                else:
                    write_text(temporary, found.to_csv(), force=False)
    return found


@takes_numpy
@with_shared_arguments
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
    if output and _is_finished(paths[0], resume, force):
        found = _saved_validation(paths[0], Job(**asked, bound=name_of(bound), adaptive_eve=name_of(eve)))
        if not (bound or eve) and all(path.exists() for path in paths):  # a result does not record a function's code
            _log.info(f"{paths[0]} is already complete.")
            return found
        loaded = found.scenario  # with its seed
    _say_if_checking(*paths, resume=resume, force=force)
    with ExitStack() as stack:
        pool = stack.enter_context(open_pool(threads, client, progress))
        checkpoint = stack.enter_context(open_checkpoint(_work_beside(*paths), resume=resume, force=force))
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


@takes_numpy
@with_shared_arguments
def stress(
    scenario: ScenarioLike,
    *,
    band: float = 0.25,
    patterning: bool = False,
    objective: Objective = "ratio",
    vary: Mapping[str, Sequence[float | str]] | None = None,
    bound: Bound | None = None,
    budget: float | None = None,
    seed: int | None = None,
    output: PathLike | None = None,
    changes: Mapping[str, Any] | None = None,
    force: bool = False,
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Stress:
    """Search for the drift inside the tolerance, and the attack, that bring each bound closest to its truth.

    The scenario's own source drift and Eve are set aside. A leak and patterning are searched inside their
    declarations, if it has any. Eve always leaves a key. Her measurements are searched too, on the link as it is and
    in an endless run.

    Args:
        band: How far Eve may move the number of raw bits from the undisturbed link's, as a fraction.
        patterning: Search errors that depend on the previous window's source, with an Eve who looks ahead, although
            none are declared.
        objective: What to make greatest: "ratio", the expected claim over its truth, or "failure", the probability that
            the claim fails. Each find then has a `probability`.
        vary: Settings to search too: by dotted key, the range (low, high), or (low, high, "log").
        output: A folder that gets each find as a scenario, and the result as stress.json.
        threads: How many to use. The default is one, since a search gains nothing from more.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.stress("bb84")
        >>> found.robust.ratio < 1 < found.naive.ratio  # claim over truth: only the naive analysis can be fooled
        True
    """
    band = option("band", band, number(0, 1, above=True, hint=per_cent))
    require_choice("objective", objective, get_args(Objective))
    budget = checked_budget(budget, bound)
    if output is not None:
        check_output(output, force=force, folder=True)
    loaded = seeded(with_seed(scenario, seed, changes))
    ranges = checked_ranges(loaded, {} if vary is None else vary)
    with open_pool(threads, client, progress, searching=True) as pool:
        found = stress_search(loaded, pool, bound, budget, band, patterning, objective, ranges)
    if output is not None:
        save_finds(found, output, force)
    return found
