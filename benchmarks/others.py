"""Pulses per second of two BB84 simulators from PyPI beside ours, on one core, with 35 dB before the detectors.

    pip install qkd sequence
    python benchmarks/others.py

The work differs: they simulate one sender and no interference. Linux only.
"""

import os
import time
from collections.abc import Callable
from importlib.metadata import version

KM, EFFICIENCY, DARK, MU = 175, 0.6, 1e-8, 0.5


def with_qkd(pulses: int) -> int:
    import qkd

    link = qkd.Link(
        modulation=qkd.BasisKeying(qkd.Decoy((MU, 0.1, 0.0))),
        channel=qkd.Fiber(length=KM, alpha=0.2),
        alice=qkd.Alice(),  # which selects its pulse-by-pulse engine over its closed form
        bob=qkd.Bob(qkd.ClickDetector(eta=EFFICIENCY, dark=DARK), receiver=qkd.BasisAnalyser(0.04)),
        security=qkd.SplittingAttack(),
    )
    link.run(symbols=pulses, seed=1)
    return pulses


def with_sequence(pulses: int) -> int:
    from sequence.components.optical_channel import ClassicalChannel, QuantumChannel
    from sequence.kernel.timeline import Timeline
    from sequence.qkd.BB84 import pair_bb84_protocols
    from sequence.topology.node import QKDNode

    clock = 80e6
    timeline = Timeline((pulses / clock + 4 * KM / 2e5) * 1e12)
    alice, bob = (QKDNode(name, timeline, stack_size=1, seed=seed) for seed, name in enumerate(("alice", "bob")))
    for near, far in ((alice, bob), (bob, alice)):
        QuantumChannel(f"light to {far.name}", timeline, 0.2e-3, KM * 1e3).set_ends(near, far.name)
        ClassicalChannel(f"words to {far.name}", timeline, KM * 1e3).set_ends(near, far.name)
    alice.update_lightsource_params("frequency", clock)
    alice.update_lightsource_params("mean_photon_num", MU)
    for detector in (0, 1):
        bob.update_detector_params(detector, "efficiency", EFFICIENCY)
        bob.update_detector_params(detector, "dark_count", DARK * clock)
    pair_bb84_protocols(alice.protocol_stack[0], bob.protocol_stack[0])
    source, emitted = alice.components[alice.protocol_stack[0].ls_name], []
    emit = source.emit
    source.emit = lambda states: (emitted.append(len(states)), emit(states))
    timeline.init()
    alice.protocol_stack[0].push(10_000, 1)
    timeline.run()
    return sum(emitted)


def with_snsqkd(scenario: str, engine: str) -> Callable[[int], int]:
    def run(pulses: int) -> int:
        import snsqkd

        changes = {"windows": pulses, "alice.length_km": KM, "charlie": {"efficiency": EFFICIENCY, "dark_count": DARK}}
        return snsqkd.run(snsqkd.load_scenario(scenario, changes), engine=engine, threads=1).scenario.windows

    return run


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    cases = {
        f"sequence {version('sequence')}, BB84": (with_sequence, 10**6),
        f"qkd {version('qkd')}, decoy BB84": (with_qkd, 10**8),
        "snsqkd, SNS, windows engine": (with_snsqkd("paper-350km", "windows"), 10**8),
        "snsqkd, SNS, events engine": (with_snsqkd("paper-350km", "events"), 4 * 10**11),
        "snsqkd, decoy BB84, events engine": (with_snsqkd("bb84", "events"), 4 * 10**11),
    }
    print("| simulator | pulses/s |\n|---|--:|")
    for name, (work, pulses) in cases.items():
        work(pulses // 10)  # imports and compiles
        began = time.perf_counter()
        print(f"| {name} | {work(pulses) / (time.perf_counter() - began):.2g} |", flush=True)
