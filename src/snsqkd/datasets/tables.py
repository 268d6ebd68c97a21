"""The tables of an exported dataset: who holds each, and what its columns mean."""

import numpy as np

from snsqkd.analysis.pairing import kept_items
from snsqkd.analysis.sifting import RawKey
from snsqkd.compute.arrays import Column
from snsqkd.events.block import FIRST, IN_SLICE, PAIRS, SECOND, WEAK_PAIR, choices_in
from snsqkd.events.tallies import ALICE_BIT, BOB_BIT, LABEL_SHIFT
from snsqkd.scenarios.drift.pieces import picks
from snsqkd.scenarios.drift.variables import NAMES, components, deviations, labelled
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import NOT_SENDING
from snsqkd.simulator.fibre_phase import Fibre

Columns = dict[str, Column]

SECRET_TABLES = ("truth", "drift", "event_drift", "true_phase")
TRACKING_TABLES = ("reference_log", "phase_estimates", "true_phase")
PAIR_TABLES = ("aopp_pairs", "alice_aopp_key", "bob_aopp_key")
HOLDERS = {
    "alice_log": "Alice",
    "bob_log": "Bob",
    "charlie_log": "public",
    "reference_log": "public",
    "phase_estimates": "public",
    "announcements": "public",
    "silent_windows": "Alice and Bob together",
    "alice_raw_key": "Alice",
    "bob_raw_key": "Bob",
    "aopp_pairs": "public",
    "alice_aopp_key": "Alice",
    "bob_aopp_key": "Bob",
    "counts": "public",
    "paper_counts": "Alice and Bob together",
    "scenario": "public",
    **dict.fromkeys(SECRET_TABLES, "the simulator alone"),
}
_DRIFT_ROWS = 10_000
_DRIFTS = {
    "gain": ("", "the relative change that Eve makes to this arm's transmittance"),
    "loss_db": ("dB", "the drift of this arm's loss"),
    "phase_rad": ("rad", "the drift of the phase between the arms"),
    "measurement": ("", "which of Eve's measurements has its turn, from 0"),
    "active": ("", "1 where Eve's filter or measurement acts"),
}
_SOURCE_DRIFT = ("", "this source's relative deviation from its nominal intensity, without patterning")
_CHOICE = "0 vacuum decoy, 1 weak decoy, 2 strong decoy, 3 not sending, 4 sending"
_SOURCE = "0 vacuum or not sending, 1 weak decoy, 2 strong decoy, 4 sending; -1 in a Z window, where it is secret"
_PHASE = "the pulse's phase; missing unless both sides chose the weak decoy"
# By column, or by table.column where tables differ: its unit and its meaning.
MEANINGS = {
    "window": ("windows", "index of the window, from 0"),
    "time_ps": ("ps", "the middle of the slot with jitter, or without a frame the window's start; plus the delay"),
    "interval": ("", "index of the tracking's interval, from 0"),
    "reference_log.phase_rad": ("rad", "the difference that was set between the reference pulses: Alice's less Bob's"),
    "first": ("clicks", "of these reference pulses, in the first detector"),
    "second": ("clicks", "of these reference pulses, in the second detector"),
    "phase_estimates.phase_rad": ("rad", "Charlie's estimate of what the fibres add to Alice's phase less Bob's"),
    "true_phase.phase_rad": ("rad", "what the fibres add in the interval's middle window, not reduced to one turn"),
    "clicks": ("", "1 first detector, 2 second, 3 both; 0 only in a dense dataset"),
    **dict.fromkeys(("choice", "alice_choice", "bob_choice"), ("", _CHOICE)),
    **dict.fromkeys(("alice_source", "bob_source"), ("", _SOURCE)),
    **dict.fromkeys(("phase_rad", "alice_phase_rad", "bob_phase_rad"), ("rad", _PHASE)),
    "deleted": ("", "1 when post-deletion drops this Z window"),
    "guarded": ("", "1 when the guard drops this heralded window"),
    "in_slice": ("", "1 for X windows"),
    "windows": ("windows", "how many windows of this kind have no row in the logs"),
    "bit": ("", "the key bit"),
    "first_window": ("windows", "the pair's earlier bit"),
    "second_window": ("windows", "the pair's later bit"),
    "survives": ("", "1 when Alice's parity is odd"),
    "photons": ("photons", "emitted by the two sides together"),
    "untagged": ("", "1 for an untagged pulse of virtual protocol 2"),
    "phase_error": ("", "1 when the untagged pulse would have clicked wrongly in an X window"),
    **{name.replace(".", "_"): _DRIFTS.get(name.partition(".")[2], _SOURCE_DRIFT) for name in NAMES},
}


def row_tables(rows: Columns, key: RawKey, deleted: Column, tags: Column | None) -> dict[str, Columns]:
    """The tables that have a row for each event or raw bit of a block."""
    window, secret = (
        rows["window"],
        (rows["alice_choice"] >= NOT_SENDING) & (rows["bob_choice"] >= NOT_SENDING),
    )
    key_windows, codes = key.of_bits(window), key.of_bits(key.row_codes)
    times = {} if tags is None else {"time_ps": tags}
    tables = {"charlie_log": {"window": window, **times, "clicks": rows["clicks"]}}
    tables["announcements"] = {"window": window, "clicks": rows["clicks"]}
    for side, mask in (("alice", ALICE_BIT), ("bob", BOB_BIT)):
        choice, phase = rows[f"{side}_choice"], rows[f"{side}_phase_rad"]
        source = (choice * (choice != NOT_SENDING)).view(np.int8) | -secret.view(np.int8)  # -1 has every bit set
        tables[f"{side}_log"] = {"window": window, "choice": choice, "phase_rad": phase}
        tables[f"{side}_raw_key"] = {"window": key_windows, "bit": _bit(codes, mask)}
        tables["announcements"] |= {f"{side}_source": source, f"{side}_phase_rad": phase}
    tables["announcements"]["deleted"] = deleted.view(np.uint8)
    if "photons" in rows:
        tables["truth"] = {"window": window} | {
            name: rows[name].view(np.uint8) for name in ("photons", "untagged", "phase_error")
        }
    return tables


def guarded_announcements(table: Columns, clicks: Column) -> Columns:
    """The announcements under a guard that leaves these clicks. Phases are announced only for kept heralds."""
    kept = (clicks == FIRST) | (clicks == SECOND)
    phases = {name: np.where(kept, table[name], np.nan) for name in ("alice_phase_rad", "bob_phase_rad")}
    return table | phases | {"guarded": (clicks != table["clicks"]).view(np.uint8)}


def pair_tables(zeros: Column, ones: Column, coins: Column) -> dict[str, Columns]:
    """AOPP's tables, from items that hold a window above each bit's code. A pair's order would tell Bob's bits."""
    survives, kept = kept_items(zeros, ones, coins)
    first, second = np.minimum(zeros, ones) >> LABEL_SHIFT, np.maximum(zeros, ones) >> LABEL_SHIFT
    pairs = {"first_window": first, "second_window": second, "survives": survives.view(np.uint8)}
    keys = {
        f"{side}_aopp_key": {"window": kept >> LABEL_SHIFT, "bit": _bit(kept, mask)}
        for side, mask in (("alice", ALICE_BIT), ("bob", BOB_BIT))
    }
    return {"aopp_pairs": pairs, **keys}


def drift_table(scenario: Scenario, window: Column) -> Columns:
    """The true drift in these windows."""
    parts = components(scenario)
    values = deviations(parts, window.astype(float), scenario.windows)
    table = {"window": window} | {name.replace(".", "_"): values[:, k] for name, k in labelled(parts).items()}
    if scenario.charlie.phase_rate_rad_per_s:
        table["charlie_phase_rad"] = Fibre.of(scenario).phase(window)
    return table


def spread_windows(start: int, stop: int) -> Column:
    """One window from each of equal stretches. Even steps would show a fast drift as a slow one, or as none."""
    return np.unique(start + picks(np.array([stop - start]), _DRIFT_ROWS)[1].astype(np.uint64))


def silent_table(silent: Column) -> Columns:
    """Windows without a row, with the weak pair's X windows in a row of their own."""
    alice, bob = choices_in(np.append(np.arange(PAIRS), WEAK_PAIR).astype(np.uint8))
    windows = silent.copy()
    windows[WEAK_PAIR] -= silent[IN_SLICE]
    return {
        "alice_choice": alice,
        "bob_choice": bob,
        "in_slice": (np.arange(PAIRS + 1) == IN_SLICE).view(np.uint8),
        "windows": windows,
    }


def _bit(codes: Column, mask: int) -> Column:
    return np.asarray(codes & mask > 0).view(np.uint8)
