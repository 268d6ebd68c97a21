"""The protocols that a scenario can name, and what sets each apart. Other code asks this table, never the name."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from .drift.patterns import ARMS, Arm

ProtocolName = Literal["sns", "bb84"]
IDLE_SIDE = {"mu_1": 0, "mu_2": 0, "mu_z": 0, "p_z": 1, "p_1": 0, "p_2": 0, "p_send": 0}


class Protocol(NamedTuple):
    """`twin_field` says that two senders interfere, which brings X windows, untagged bits, pairing and a key.

    Without it, a bound is on the real single-photon counts and there is no key rate. `implied` has the dotted keys
    that the protocol fills in, and `unused` those that must keep the value given here.
    """

    senders: tuple[Arm, ...]
    twin_field: bool
    implied: Mapping[str, Any]
    unused: Mapping[str, Any]


_ONE_SENDER = {"intensities": 3, "alice.p_2": 0, "alice.p_send": 1}
PROTOCOLS: dict[ProtocolName, Protocol] = {
    "sns": Protocol(ARMS, twin_field=True, implied={}, unused={}),
    "bb84": Protocol(
        ARMS[:1],
        twin_field=False,
        implied=_ONE_SENDER | {"bob": IDLE_SIDE, "analysis": {}, "analysis.slice_half_width_rad": 1.0},
        unused={
            **_ONE_SENDER,
            "analysis.vacuum_after_correction": False,
            "analysis.decoys_after_correction": False,
            "analysis.post_deletion": False,
            "analysis.two_way": False,
            "analysis.outlier_windows": None,
            "tracking": None,
        },
    ),
}


def protocol_in(data: Mapping[str, Any]) -> Protocol:
    """The protocol of settings that are not yet checked. An unknown name is refused later, with all other mistakes."""
    return next((found for name, found in PROTOCOLS.items() if name == data.get("protocol")), PROTOCOLS["sns"])
