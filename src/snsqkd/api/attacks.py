"""The commands that search for Eve's worst attack: `attack`, `audit` and `stress`."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

from snsqkd.analysis.counts import Counts
from snsqkd.analysis.own_bound import Bound
from snsqkd.compute.pool import open_pool
from snsqkd.events.reader import is_event_file
from snsqkd.files.errors import InputError, named, require_choice
from snsqkd.files.fields import number, option, per_cent
from snsqkd.files.outputs import PathLike, check_output, new_folder
from snsqkd.files.text import expanded
from snsqkd.reports.sources import saved_record
from snsqkd.runs.estimating import with_bound
from snsqkd.runs.records import Record
from snsqkd.scenarios.keys import EstimatorName
from snsqkd.scenarios.loading.files import ScenarioLike, save_scenario, seeded
from snsqkd.studies.attack.auditing import Audit, audited
from snsqkd.studies.attack.cells import Reads
from snsqkd.studies.attack.limits import LIMITS, Attack, worst_attacks
from snsqkd.studies.attack.links import LINKS
from snsqkd.studies.stress.findings import Stress
from snsqkd.studies.stress.scoring import Objective
from snsqkd.studies.stress.search import stress_search
from snsqkd.studies.stress.settings_search import checked_ranges

from .arguments import checked_budget, public, with_seed
from .rate import rate


def _chosen(what: str, names: str | Iterable[str] | None, known: Mapping[str, Any]) -> list[str]:
    """In the table's order. None, or no name, stands for all."""
    names = [names] if isinstance(names, str) else list(names or known)
    for name in names:
        require_choice(named(what), name, known)
    return [name for name in known if name in names]


@public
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
        from .recorded import one_run  # which loads all that reads a lab's records

        with open_pool() as pool:
            result = with_bound(one_run(source, scenario, changes, column, pool), bound)  # type: ignore[arg-type]
    else:
        result = rate(source, changes=changes, bound=bound)
    with open_pool(1):
        found = worst_attacks(result, reads, names, budget)
    if output is not None:
        _save_finds(found, output, force)
    return found


@public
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
        _save_finds(found, output, force)
    return found


@public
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
        _save_finds(found, output, force)
    return found


def _save_finds(found: Record, output: PathLike, force: bool) -> None:
    name = f"{found.kind}.json"
    with new_folder(output, force=force, stale=_earlier_finds(expanded(output) / name)) as stage:
        found.save(stage / name)
        for stem, link in found._finds().items():
            save_scenario(link, stage / f"{stem}.toml")


def _earlier_finds(saved: Path) -> Iterator[str]:
    """The files of the search that saved this result. Left there, they would pass for finds of the new one."""
    with suppress(InputError):
        yield from (f"{stem}.toml" for stem in saved_record(saved)._finds())
