"""What an estimator's proof does not cover. A scenario that asks for it is refused before any work is done."""

from collections.abc import Callable, Iterator

from .model import Analysis, EstimatorName
from .protocols import PROTOCOLS, ProtocolName


def _beyond_joint_bound(protocol: ProtocolName, analysis: Analysis) -> Iterator[str]:
    start, remedy = 'analysis.estimator is "joint", which does not cover', 'set analysis.estimator to "paper"'
    if not PROTOCOLS[protocol].twin_field:
        yield f"{start} protocol {protocol}. For that protocol, {remedy}."
    if analysis.outlier_windows is not None:
        yield (
            f"{start} analysis.outlier_windows: its proof needs every window inside the tolerance. "
            f"Widen the tolerance and declare no outliers, or {remedy}."
        )
    if analysis.decoys_after_correction:
        yield (
            f"{start} analysis.decoys_after_correction: its proof needs decoy classes that hold no untagged pulse. "
            f"Switch that off, or {remedy}."
        )


_LIMITS: dict[EstimatorName, Callable[[ProtocolName, Analysis], Iterator[str]]] = {"joint": _beyond_joint_bound}

_COVER_MEMORY: set[EstimatorName] = {"joint"}


def covers_memory(analysis: Analysis) -> bool:
    """Whether the chosen estimator covers declared patterning. Such an estimator needs the guard."""
    return analysis.estimator in _COVER_MEMORY


def uncovered(protocol: ProtocolName, analysis: Analysis) -> list[str]:
    """A sentence for each setting that the chosen estimator does not cover."""
    limits = _LIMITS.get(analysis.estimator)
    return list(limits(protocol, analysis)) if limits else []
