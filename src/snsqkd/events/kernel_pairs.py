"""Source pairs inside compiled kernels. `block` has the same for NumPy."""

from snsqkd.compute.kernels import inlined
from snsqkd.scenarios.settings import CHOICE_COUNT

_IN_256THS = 256 // CHOICE_COUNT + 1  # 1 / CHOICE_COUNT, rounded up


@inlined
def alice_choice(pair: int) -> int:
    """pair // CHOICE_COUNT. There is no vector instruction that divides integers, so this multiplies and shifts."""
    return pair * _IN_256THS >> 8


@inlined
def bob_choice(pair: int) -> int:
    return pair - CHOICE_COUNT * alice_choice(pair)
