"""Which step lost the key."""

from collections.abc import Iterator

import numpy as np

from snsqkd.scenarios.settings import Settings

from .counts import Counts, with_real_shares
from .estimation import estimator_of
from .methods import METHODS, Estimate, MethodName
from .own_bound import own_methods
from .possible import CONTRADICTIONS

IMPOSSIBLE = "the check of the counts, which no channel can give with these settings"


def why_no_key(found: Estimate, counts: Counts, settings: Settings) -> dict[str, str]:
    """For each method without a key, the first step that failed."""
    with np.errstate(all="ignore"):
        lost = [name for name in METHODS if not found.lengths[name].bits > 0]
        return {name: next(_faults(name, found, counts, settings)) for name in lost}


def _faults(name: MethodName, found: Estimate, counts: Counts, settings: Settings) -> Iterator[str]:
    method = METHODS[name]
    for contradiction in found.contradictions:
        yield f"{IMPOSSIBLE}: {CONTRADICTIONS[contradiction]}"
    if name not in own_methods(found.returned):
        yield from estimator_of(settings).obstacles(counts, with_real_shares(settings, counts))
    if method.paired and counts.aopp_pairs is None:
        yield "pairing: the counts have no AOPP fields"
    if not counts.raw_bits:
        yield "sifting: no Z window was heralded, so there are no raw bits"
    # The scan can have bounds where the others have none.
    scanned = name == "aopp_scan" and not np.isnan(found.scan_bounds[method.untagged_bits])
    bounds = found.scan_bounds if scanned else found.bounds
    if np.isnan(found.bounds["untagged_bits"]) and not scanned:
        yield "decoy estimate: the counts prove no untagged bit"
    if np.isnan(bounds[method.untagged_bits]):
        yield "pairing: the counts prove no pair of two untagged bits"
    error, length = float(bounds[method.phase_error_rate]), found.lengths[name]
    if not length.secret > 0:
        bound = "has no bound below 1" if np.isnan(error) else f"may be as high as {error:.3g}"
        yield f"phase error: its rate {bound}, which leaves nothing secret"
    yield (
        f"error correction: with the security terms it costs {float(length.cost):.4g} bits, "
        f"and only {float(length.secret):.4g} are secret"
    )
