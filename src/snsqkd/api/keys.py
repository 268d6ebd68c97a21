"""From a recorded run to final keys."""

from collections.abc import Mapping
from typing import Any

from snsqkd.analysis.methods import MethodName, with_method
from snsqkd.analysis.own_bound import Bound
from snsqkd.compute.pool import open_pool
from snsqkd.datasets.keys import Distillation, distill_keys
from snsqkd.events.reader import is_event_file
from snsqkd.files.errors import InputError
from snsqkd.files.outputs import PathLike, check_distinct
from snsqkd.files.text import expanded
from snsqkd.scenarios.loading.files import ScenarioLike

from .arguments import public
from .recorded import opened_recording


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
    if (path := expanded(source)).exists() and not (path.is_dir() or is_event_file(path)):
        raise InputError(
            f"{path} is not an event file or a folder of logs. A key is made from bits, so counts are not enough."
        )
    with open_pool(threads, None, progress) as pool, opened_recording(path, scenario, changes, pool) as recording:
        return distill_keys(recording, bound, expanded(output), force, pool)
