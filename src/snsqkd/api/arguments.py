"""The arguments that many public functions share, explained and checked once."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeVar, cast, get_args

from snsqkd.analysis.own_bound import Bound
from snsqkd.files.errors import InputError, flag, named
from snsqkd.files.fields import fraction, option
from snsqkd.files.numpy_values import takes_numpy
from snsqkd.scenarios.loading.files import ScenarioLike, load_scenario
from snsqkd.scenarios.model import Scenario

from . import display  # noqa: F401

_Function = TypeVar("_Function", bound=Callable[..., Any])
EngineName = Literal["events", "windows", "tally"]
ENGINES = get_args(EngineName)
SHARED = {
    "scenario": "The link: a file, a shipped scenario's name, nested settings or a `Scenario`.",
    "changes": "New values by dotted key, as `load_scenario` takes them.",
    "column": 'For a table with the counts of several runs, the heading of one, such as "500 km".',
    "tie_decoys": "Hold the ratio of the two sides' weak decoys to the paper's Eq. (2), at nominal intensities.",
    "unequal": "Let equal arms have different settings, which gives AOPP a few per cent more key.",
    "dense": 'Store the windows without a click too. It needs the engine "windows".',
    "seed": "Replaces the scenario's. Without any, one is drawn and stored with the scenario.",
    "bound": "Your own function of `Counts` and `Settings`. The claims in its dict replace the estimator's.",
    "budget": "The failure probability that you claim for each of your own bounds.",
    "threads": "How many to use. The default is every core, and the result does not depend on it.",
    "client": "A Dask client, or a scheduler's address, to spread the work over a cluster.",
    "max_hours": "Refuse a job that is expected to take longer.",
    "force": "Replace an existing output, once the new one is complete.",
    "progress": "Show bars on standard error.",
    "ax": "The axes to draw on.",
    "marks": "False leaves out the marks and remarks that comment on the data.",
    "title": "False leaves out the verdict.",
}


def with_shared_arguments(function: _Function) -> _Function:
    """Add to a docstring's Args each shared argument that it does not explain in its own way."""
    text = inspect.cleandoc(function.__doc__ or "")
    left = [name for name in inspect.signature(function).parameters if name in SHARED and f"\n    {name}: " not in text]
    lines = "".join(f"\n    {name}: {SHARED[name]}" for name in left)
    function.__doc__ = re.sub(r"\nArgs:(?:\n    .*)*", lambda found: found[0] + lines, text)
    return function


def public(function: _Function) -> _Function:
    """A command's function: its options may be NumPy's values, and its docstring gets the shared arguments."""
    return cast(_Function, takes_numpy(with_shared_arguments(function)))


def with_seed(scenario: ScenarioLike, seed: int | None, changes: Mapping[str, Any] | None = None) -> Scenario:
    return load_scenario(scenario, {**(changes or {}), **({} if seed is None else {"seed": seed})})


def checked_budget(budget: float | None, bound: Bound | None) -> float | None:
    if budget is not None and bound is None:
        raise InputError(f"{flag('budget', budget)} is the claim for your own bounds. Give them with {named('bound')}.")
    return None if budget is None else option("budget", budget, fraction)
