"""Which attack a scenario tries. A claim that holds in it is shown to hold against that attack, and no other."""

from .keys import Eve
from .model import Scenario

_WORDS = {
    "photon_pass": "photon-number splitting",
    "next_pass": "a look at the next pulse",
    "gain": "a changed transmittance",
    "measurement": "Eve's own measurement",
}


def attacks_in(scenario: Scenario) -> dict[str, str]:
    """By its key, each of Eve's powers that is in use, in words. Without any, the channel is honest."""
    used = [key for key in _WORDS if any(entry != 1 for entry in getattr(scenario.eve, key) or ())]
    return {f"eve.{key}": _WORDS[key] for key in used}


def absent_and_present(scenario: Scenario) -> tuple[Scenario, Scenario]:
    """The link as it is outside the stretches of `eve.active`, and inside them. Her gain has its own pattern."""
    absent, present = Eve.model_construct(gain=scenario.eve.gain), scenario.eve.model_copy(update={"active": None})
    return scenario.model_copy(update={"eve": absent}), scenario.model_copy(update={"eve": present})
