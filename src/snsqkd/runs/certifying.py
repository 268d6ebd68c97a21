"""A result as a certificate. Its claims and its conditions are the result's own, so it can vouch for no more."""

from __future__ import annotations

import json
import logging
from typing import TYPE_CHECKING, Any, NamedTuple

from snsqkd.analysis.joint.certificate import proof_of
from snsqkd.analysis.methods import METHODS
from snsqkd.files.errors import InputError
from snsqkd.files.outputs import PathLike, write_text

from .conditions import unmet

if TYPE_CHECKING:
    from .result import Result

_log = logging.getLogger(__name__)


class FinalKey(NamedTuple):
    """A key that was really made: its length, what error correction disclosed, and the check's part of that."""

    bits: int
    leaked_bits: int
    check_bits: int


def certificate(result: Result, final: FinalKey | None = None) -> dict[str, Any]:
    """Ready for JSON. The one key that it claims is that of `analysis.method`."""
    if result.bound:
        raise InputError(f"this result rests on your bound {result.bound}, which has no certificate. Leave it out.")
    chosen, claims = result.scenario.analysis.method, dict[str, float | None]()
    for name in dict.fromkeys(("original", chosen)):
        method = METHODS[name]
        if name == "original" or getattr(result.bounds, method.untagged_bits) is not None:
            claims |= {own: getattr(result.bounds, own) for own in (method.untagged_bits, method.phase_error_rate)}
            claims[method.secret_bits] = getattr(result.secret, name, None)
    if METHODS[chosen].secret_bits in claims:
        bits = final.bits if final else getattr(result.key_bits, chosen, None)
        claims["aopp_key_bits" if METHODS[chosen].paired else "key_bits"] = bits
    about = {name: getattr(result, name) for name in ("engine", "conditions", "broken_assumptions", "doubts")}
    if final and final.bits:
        about["final_key"] = {"leaked_bits": final.leaked_bits, "check_bits": final.check_bits}
    return {"kind": "certificate", "format": 3} | about | proof_of(result.counts, result.scenario.settings(), claims)


def write_certificate(result: Result, path: PathLike, force: bool, final: FinalKey | None = None) -> None:
    write_text(path, json.dumps(certificate(result, final), indent=1, allow_nan=False) + "\n", force=force)
    if names := unmet(result):
        _log.warning(f"The checker will reject {path}, since these conditions are not met: {', '.join(names)}.")
