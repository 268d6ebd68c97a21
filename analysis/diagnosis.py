"""Which step lost the key."""

from collections.abc import Iterator

import numpy as np

from snsqkd.scenarios.settings import Settings

from .bb84 import sources_are_ordered
from .counts import Counts
from .decoy import decoys_are_ordered
from .estimation import METHODS, Estimate


def why_no_key(found: Estimate, counts: Counts, settings: Settings) -> dict[str, str]:
    """For each method without a key, the first step that failed."""
    with np.errstate(all="ignore"):
        lost = [method for method in METHODS if not found.lengths[method].bits > 0]
        return {method: next(_faults(method, found, counts, settings)) for method in lost}


def _faults(method: str, found: Estimate, counts: Counts, settings: Settings) -> Iterator[str]:
    if settings.protocol == "bb84":
        if not sources_are_ordered(settings.alice):
            yield "decoy condition: with their tolerances, mu_1 is not safely below mu_z, so there is no bound"
        yield "protocol: Appendix C bounds BB84's single-photon counts, and gives no key rate"
    prefix = "" if method == "original" else "aopp_"
    if prefix and counts.aopp_pairs is None:
        yield "pairing: the counts have no AOPP fields"
    for name, side in zip(("Alice", "Bob"), settings.sides, strict=True):
        if not decoys_are_ordered(side):
            yield (
                f"decoy condition: {name}'s strong decoy can fall to {side.mu_2 * (1 - side.tolerance_2):.4g}, "
                f"which is not above the weak decoy's ceiling of {side.weak_ceiling:.4g}, so there is no bound"
            )
    if not counts.raw_bits:
        yield "sifting: no Z window was heralded, so there are no raw bits"
    vacuum = {"00": counts.vacuum_sent} if settings.analysis.vacuum_after_correction else {}
    if unsent := [name for name, sent in (counts.sent | vacuum).items() if not sent]:
        yield f"decoy estimate: no window of class {', '.join(unsent)} was sent"
    if np.isnan(found.bounds["untagged_bits"]):
        yield "decoy estimate: the counts prove no untagged bit"
    if np.isnan(found.bounds[f"{prefix}untagged_bits"]):
        yield "pairing: the counts prove no pair of two untagged bits"
    error, length = float(found.bounds[f"{prefix}phase_error_rate"]), found.lengths[method]
    if not length.secret > 0:
        bound = "has no bound below 1" if np.isnan(error) else f"may be as high as {error:.3g}"
        yield f"phase error: its rate {bound}, which leaves nothing secret"
    yield (
        f"error correction: with the security terms it costs {float(length.cost):.4g} bits, "
        f"and only {float(length.secret):.4g} are secret"
    )
