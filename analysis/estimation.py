"""From public counts and settings to bounds and key lengths. Nothing else goes in."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from snsqkd.files.errors import InputError, refuse
from snsqkd.scenarios.coverage import uncovered
from snsqkd.scenarios.model import EstimatorName
from snsqkd.scenarios.protocols import ProtocolName
from snsqkd.scenarios.settings import Settings

from .bb84 import BB84
from .counts import Counts
from .joint.estimator import JOINT
from .methods import METHODS, Estimate, Estimator, MethodName
from .paper import PAPER
from .possible import only_possible

ESTIMATORS: dict[tuple[ProtocolName, EstimatorName], Estimator] = {
    ("sns", "paper"): PAPER,
    ("sns", "joint"): JOINT,
    ("bb84", "paper"): BB84,
}
_CLEARLY_MORE = 1.05


def estimator_of(settings: Settings) -> Estimator:
    """The estimator that the settings name, unless they ask for something that it does not cover."""
    name = settings.analysis.estimator
    refuse("settings", uncovered(settings.protocol, settings.analysis))
    if (settings.protocol, name) not in ESTIMATORS:
        offered = " or ".join(f'"{other}"' for protocol, other in ESTIMATORS if protocol == settings.protocol)
        raise InputError(
            f'analysis.estimator is "{name}", which protocol {settings.protocol} lacks. Set it to {offered}.'
        )
    return ESTIMATORS[settings.protocol, name]


def estimate(counts: Counts, settings: Settings, methods: Collection[MethodName] = METHODS) -> Estimate:
    """The bounds, and the key lengths of at least these methods. Leaving a method out can save its time."""
    with np.errstate(all="ignore"):  # a class that was never sent divides by zero, and gives no bound
        return only_possible(estimator_of(settings).estimate(counts, settings, methods), counts, settings)


def greatest_tolerance(counts: Counts, settings: Settings, method: MethodName) -> float | None:
    """The largest delta, the same for all six sources, at which these counts give a key. None if none does."""
    low, high = 0.0, 1.0
    for _ in range(5):
        deltas = np.linspace(low, high, 32, endpoint=False)
        length = estimate(counts, settings.with_tolerance(deltas), [method]).lengths[method]
        keyed = int(np.cumprod(np.broadcast_to(length.bits > 0, deltas.shape)).sum())
        if not keyed:
            return None
        low, high = float(deltas[keyed - 1]), float(np.append(deltas, high)[keyed])
    return low


def more_with_joint(counts: Counts, settings: Settings, bits: float, methods: Collection[MethodName]) -> float | None:
    """The longest key of these methods by the joint bound, if that is clearly more than `bits`."""
    joint = replace(settings, analysis=settings.analysis.model_copy(update={"estimator": "joint"}))
    if joint.analysis == settings.analysis or uncovered(joint.protocol, joint.analysis):
        return None
    lengths = estimate(counts, joint, methods).lengths
    longest = max(float(lengths[method].bits) for method in methods)
    return longest if longest >= max(_CLEARLY_MORE * bits, 1) else None
