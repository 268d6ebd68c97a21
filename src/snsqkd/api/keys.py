"""From a recorded run to final keys."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from snsqkd.analysis.methods import MethodName, with_method
from snsqkd.analysis.own_bound import Bound
from snsqkd.compute.pool import open_pool
from snsqkd.datasets.keys import Distillation, GivenPairs, distill_keys
from snsqkd.events.block import BlockSource
from snsqkd.events.reader import is_event_file
from snsqkd.events.tallies import Outcome
from snsqkd.files.errors import InputError, named
from snsqkd.files.outputs import PathLike, check_distinct
from snsqkd.files.text import expanded
from snsqkd.lab.logs.blocks import open_logs
from snsqkd.runs.estimating import with_bound
from snsqkd.runs.result import Result
from snsqkd.runs.running import file_result, opened_with
from snsqkd.scenarios.loading.files import ScenarioLike

from .arguments import public


@public
def distill(
    source: PathLike,
    *,
    output: PathLike,
    method: MethodName | None = None,
    scenario: ScenarioLike | None = None,
    changes: Mapping[str, Any] | None = None,
    bound: Bound | None = None,
    force: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Distillation:
    """Correct the errors in a run's strings, check them, and hash them into two final keys.

    The keys are for study: their randomness comes from the seed, and the channel is not authenticated. When the
    check fails or no key is left there is no key file, `key_bits` is 0, and `no_key` says why.

    Args:
        source: An event file, or a folder of the three parties' logs.
        output: The folder for alice.key, bob.key, the hash seeds, the corrected string and summary.json.
        method: "aopp_scan" and "aopp" pair the raw bits first, into the same strings, and the scan proves more of
            them secret. "original" takes the raw bits as they are. It sets `analysis.method`.
        scenario: For logs, the settings of the run, in place of the folder's scenario.toml.
        changes: Alters the scenario by dotted key; for an event file, only where its events do not depend on it.
        force: Replace the files of an earlier distillation in `output`.
        threads: How many to use. The default is every core, and the keys do not depend on it.

    Example:
        >>> from pathlib import Path
        >>> import snsqkd
        >>> link = snsqkd.load_scenario("three-intensities", {"windows": 4e9})
        >>> made = snsqkd.distill(snsqkd.simulate(link, output="run.h5"), output="keys")
        >>> made.verified, made.key_bits > 0
        (True, True)
        >>> Path("keys/alice.key").read_bytes() == Path("keys/bob.key").read_bytes()
        True
    """
    changes = with_method(changes, method)
    check_distinct(output, source)
    path, folder = expanded(source), expanded(output)
    with open_pool(threads, None, progress) as pool:

        def keys_of(
            records: BlockSource, result_of: Callable[[Outcome], Result], pairs: GivenPairs = None
        ) -> Distillation:
            return distill_keys(records, lambda found: with_bound(result_of(found), bound), folder, force, pool, pairs)

        if path.is_dir():
            with open_logs(path, pool, scenario, changes) as logs:
                return keys_of(logs, logs.result, logs.announced.keep() if logs.announced else None)
        if path.exists() and not is_event_file(path):
            raise InputError(
                f"{path} is not an event file or a folder of logs. A key is made from bits, so counts are not enough."
            )
        if scenario is not None:
            raise InputError(
                f"{path} holds its own scenario. Leave {named('scenario')} out; {named('changes')} alters the analysis."
            )
        with opened_with(path, changes) as events:
            return keys_of(events, partial(file_result, events))
