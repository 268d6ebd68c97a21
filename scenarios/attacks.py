"""Which attack a scenario tries. A claim that holds in it is shown to hold against that attack, and no other."""

from .model import Eve, Scenario

_WORDS = {
    "photon_pass": "photon-number splitting",
    "next_pass": "a look at the next pulse",
    "gain": "a changed transmittance",
    "measurement": "Eve's own measurement",
}


def attacks_in(scenario: Scenario) -> list[str]:
    """Each of Eve's powers that is in use, in words and by its key. Without any, the channel is honest."""
    used = [key for key in _WORDS if key in Eve.model_fields and getattr(scenario.eve, key)]
    return [f"{_WORDS[key]} (eve.{key})" for key in used if any(entry != 1 for entry in getattr(scenario.eve, key))]
