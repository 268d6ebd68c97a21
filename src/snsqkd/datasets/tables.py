"""The tables of an exported dataset: who holds each, and what its columns mean."""

from fractions import Fraction

import numpy as np

from snsqkd.analysis.sifting import RawKey
from snsqkd.compute.arrays import Column
from snsqkd.events.block import FIRST, IN_SLICE, PAIRS, SECOND, WEAK_PAIR, choices_in
from snsqkd.events.tallies import ALICE_BIT, BOB_BIT, LABEL_SHIFT
from snsqkd.scenarios.drift_variables import NAMES, components, deviations, labelled
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.pieces import picks
from snsqkd.scenarios.settings import NOT_SENDING

Columns = dict[str, Column]

SECRET_TABLES = ("truth", "drift", "event_drift")
PAIR_TABLES = ("aopp_pairs", "alice_aopp_key", "bob_aopp_key")
HOLDERS = {
    "alice_log": "Alice",
    "bob_log": "Bob",
    "charlie_log": "public",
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
}
_SOURCE_DRIFT = ("", "this source's relative deviation from its nominal intensity, without patterning")
_CHOICE = "0 vacuum decoy, 1 weak decoy, 2 strong decoy, 3 not sending, 4 sending"
_SOURCE = "0 vacuum or not sending, 1 weak decoy, 2 strong decoy, 4 sending; -1 in a Z window, where it is secret"
_PHASE = "the pulse's phase; missing unless both sides chose the weak decoy"
# By column: its unit and its meaning.
MEANINGS = {
    "window": ("windows", "index of the window, from 0"),
    "time_ps": ("ps", "start of the window, rounded down"),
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


def row_tables(rows: Columns, key: RawKey, deleted: Column, clock_hz: float | None) -> dict[str, Columns]:
    """The tables that have a row for each event or raw bit of a block."""
    window, secret = (
        rows["window"],
        (rows["alice_choice"] >= NOT_SENDING) & (rows["bob_choice"] >= NOT_SENDING),
    )
    key_windows = window.take(key.rows)
    times = {"time_ps": time_tags(window, clock_hz)} if clock_hz else {}
    tables = {"charlie_log": {"window": window, **times, "clicks": rows["clicks"]}}
    tables["announcements"] = {"window": window, "clicks": rows["clicks"]}
    for side, mask in (("alice", ALICE_BIT), ("bob", BOB_BIT)):
        choice, phase = rows[f"{side}_choice"], rows[f"{side}_phase_rad"]
        source = (choice * (choice != NOT_SENDING)).view(np.int8) | -secret.view(np.int8)  # -1 has every bit set
        tables[f"{side}_log"] = {"window": window, "choice": choice, "phase_rad": phase}
        tables[f"{side}_raw_key"] = {"window": key_windows, "bit": _bit(key.codes, mask)}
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
    first, second, survives = np.minimum(zeros, ones), np.maximum(zeros, ones), _bit(zeros ^ ones, ALICE_BIT)
    kept = np.where(coins, first, second)[survives > 0]
    pairs = {
        "first_window": first >> LABEL_SHIFT,
        "second_window": second >> LABEL_SHIFT,
        "survives": survives,
    }
    keys = {
        f"{side}_aopp_key": {"window": kept >> LABEL_SHIFT, "bit": _bit(kept, mask)}
        for side, mask in (("alice", ALICE_BIT), ("bob", BOB_BIT))
    }
    return {"aopp_pairs": pairs, **keys}


def drift_table(scenario: Scenario, window: Column) -> Columns:
    """The true drift in these windows."""
    parts = components(scenario)
    values = deviations(parts, window.astype(float), scenario.windows)
    return {"window": window} | {name.replace(".", "_"): values[:, k] for name, k in labelled(parts).items()}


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


def time_tags(window: Column, clock_hz: float) -> Column:
    """floor(window * 1e12 / clock_hz), in integers: a float would lose picoseconds after 2.5 hours."""
    period = 10**12 / Fraction(clock_hz)
    whole, rest = divmod(period.numerator, period.denominator)
    index = window.astype(np.int64)
    guess = (index * (rest / period.denominator)).astype(np.int64)
    # The products wrap around, but their difference is small, so it is exact.
    return np.asarray(index * whole + guess + (index * rest - guess * period.denominator) // period.denominator)
