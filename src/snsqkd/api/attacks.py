"""The commands that search Eve's measurements: `attack` and `audit`."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, get_args

from snsqkd.analysis.counts import Counts
from snsqkd.analysis.own_bound import Bound
from snsqkd.compute.pool import open_pool
from snsqkd.events.reader import is_event_file
from snsqkd.files.errors import InputError, named, require_choice
from snsqkd.files.numpy_values import takes_numpy
from snsqkd.files.outputs import PathLike, check_output
from snsqkd.files.text import expanded
from snsqkd.runs.estimating import with_bound
from snsqkd.scenarios.keys import EstimatorName
from snsqkd.scenarios.loading.files import ScenarioLike
from snsqkd.studies.attack.auditing import Audit, audited
from snsqkd.studies.attack.cells import Reads
from snsqkd.studies.attack.limits import LIMITS, Attack, worst_attacks
from snsqkd.studies.attack.links import LINKS

from .arguments import with_shared_arguments
from .finds import checked_budget, save_finds
from .rate import rate
from .recorded import one_run


def _chosen(what: str, names: str | Iterable[str] | None, known: Mapping[str, Any]) -> list[str]:
    """In the table's order. None, or no name, stands for all."""
    names = [names] if isinstance(names, str) else list(names or known)
    for name in names:
        require_choice(named(what), name, known)
    return [name for name in known if name in names]


@takes_numpy
@with_shared_arguments
def attack(
    source: ScenarioLike | Counts,
    *,
    scenario: ScenarioLike | None = None,
    reads: Reads = "all",
    claims: str | Iterable[str] | None = None,
    bound: Bound | None = None,
    budget: float | None = None,
    column: str | None = None,
    output: PathLike | None = None,
    changes: Mapping[str, Any] | None = None,
    force: bool = False,
) -> Attack:
    """Find the worst attack that fits some counts, and so the limit that no sound bound can pass.

    Eve may make any measurement on each pulse pair, in step with any drift inside the tolerance.

    Args:
        source: A scenario, whose expected counts are attacked. Or a lab's counts, its logs or an event file, as
            `analyze` takes them.
        scenario: For a lab's counts or logs, the settings with which they were taken.
        reads: The counts that Eve must match: "all" that are announced, or only the "classes" that the estimators read,
            with the X errors and the raw bits.
        claims: Find only these limits, such as ["untagged_bits", "proof_aopp"]. The default is all eight.
        column: For a table with the counts of several runs, the heading of one, such as "500 km".
        output: A folder that gets each limit's attack as the scenario CLAIM.toml, and the result as attack.json.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.attack("long-haul", claims="proof_aopp")
        >>> round(found.tightness["proof_aopp"], 2)  # the share of the possible secret bits that the paper proves
        0.79
    """
    require_choice(named("reads"), reads, get_args(Reads))
    names, budget = _chosen("claims", claims, LIMITS), checked_budget(budget, bound)
    if output is not None:
        check_output(output, force=force, folder=True)
    path = expanded(source) if isinstance(source, str | os.PathLike) else None
    is_recorded = path is not None and (is_event_file(path) or any(path.glob("charlie_log*")))
    if scenario is not None or column is not None or is_recorded or isinstance(source, Counts):
        result = with_bound(one_run(source, scenario, changes, column), bound)  # type: ignore[arg-type]
    else:
        result = rate(source, changes=changes, bound=bound)
    with open_pool(1):
        found = worst_attacks(result, reads, names, budget)
    if output is not None:
        save_finds(found, output, force)
    return found


@takes_numpy
@with_shared_arguments
def audit(
    *,
    bound: Bound | None = None,
    estimator: EstimatorName | None = None,
    budget: float | None = None,
    links: str | Iterable[str] | None = None,
    output: PathLike | None = None,
    changes: Mapping[str, Any] | None = None,
    force: bool = False,
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Audit:
    """Find out whether a bound is wrong, by the worst attacks on a fixed set of links.

    Each link takes away one kind of slack. A failure is certain, and a pass is evidence but no proof.

    Args:
        bound: Your own function of `Counts` and `Settings`. It returns a dict of claims, such as {"untagged_bits":
            1e6}, and those are audited.
        estimator: Audit this built-in estimator instead. Beside `bound`, it supplies the claims' budgets.
        budget: The failure probability that you claim for each of your own bounds. The default is the estimator's.
        links: Try only these, by name. The default is all.
        output: A folder that gets each failure as the scenario LINK-CLAIM.toml, and the result as audit.json.
        changes: New values by dotted key for every link, such as a flaw that your bound covers.
        threads: How many to use. The default is one, since a search gains little from more.

    Example:
        >>> import snsqkd
        >>> snsqkd.audit(estimator="paper", links="stable-sources").holds
        True
    """
    if bound is None and estimator is None:
        raise InputError(f"there is nothing to audit. Give your {named('bound')}, or a built-in {named('estimator')}.")
    if estimator is not None:
        require_choice(named("estimator"), estimator, get_args(EstimatorName))
    names, budget = _chosen("links", links, LINKS), checked_budget(budget, bound)
    if output is not None:
        check_output(output, force=force, folder=True)
    changes = {**(changes or {}), **({"analysis.estimator": estimator} if estimator else {})}
    with open_pool(threads, client, progress, searching=True) as pool:
        found = audited(bound, budget, changes, names, pool)
    if output is not None:
        save_finds(found, output, force)
    return found
