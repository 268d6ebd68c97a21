"""The datasets of an event file. docs/reference/event-file.md is the same table for users."""

from pathlib import Path
from typing import NamedTuple

from snsqkd.files.outputs import destination

from .block import PAIRS

FORMAT = "snsqkd-events"
ENSEMBLE_FORMAT = "snsqkd ensemble"  # the `format` of an ensemble's HDF5 file, which must not be taken for events
FORMAT_VERSION = 3
UNTRACKED_VERSION = 2  # version 3 only adds tracking, so a run without that is stored as before
MAX_BLOCK_ROWS = 2**25
MAX_CHUNK_BYTES = 2**20  # what HDF5 caches by default


class Field(NamedTuple):
    """A dataset. `width` is its number of columns, or 0 when it is one-dimensional."""

    path: str
    dtype: str
    description: str
    width: int = 0


# Keyed by the attribute of `Block` that holds each.
ROWS = {
    "window": Field("charlie/window", "<u8", "Index of the window, from 0"),
    "clicks": Field("charlie/clicks", "u1", "1 first detector, 2 second, 3 both; 0 only in a dense file"),
    "alice": Field("alice/choice", "u1", "0 vacuum, 1 weak, 2 strong decoy, 3 not sending, 4 sending"),
    "bob": Field("bob/choice", "u1", "0 vacuum, 1 weak, 2 strong decoy, 3 not sending, 4 sending"),
}
PHASES = {
    f"{side}_phase": Field(
        f"{side}/phase", "<u4", "In 2^-32 turns; one entry for each row in which both chose the weak decoy"
    )
    for side in ("alice", "bob")
}
# In version 3.
ESTIMATE = {
    "estimate": Field(
        "charlie/phase_estimate",
        "<u4",
        "His estimate of the fibres' phase, with the entries and the unit of alice/phase",
    )
}
WEAK_PAIR_COLUMNS = PHASES | ESTIMATE  # those with an entry for each pair of weak decoys, and not for each row
TRUTH = {
    "photons": Field("truth/photons", "u1", "Photons that the two emitted, together"),
    "flags": Field("truth/flags", "u1", "Where exactly one side sent in a Z window: 1 untagged, +2 phase error"),
}
# From version 2. It holds the bits of `Block.flags` from EXTRA_SHIFT up, and truth/flags holds those below.
EXTRA = {
    "extra": Field(
        "truth/extra",
        "u1",
        "Where one side sent in a Z window: 1 phase error after a quarter turn, +2 the one photon missed or leaked",
    )
}
EXTRA_SHIFT = 2
BLOCKS = {
    "ends": Field("blocks/ends", "<i8", "For each block, where it ends in windows, rows and phase entries", 3),
    "silent": Field(
        "blocks/silent",
        "<i8",
        "For each block, windows without a row by 5 * Alice's choice + Bob's; last, the X windows among them",
        PAIRS + 1,
    ),
    "detectors": Field(
        "blocks/detectors",
        "<i8",
        "After each block, the window at which each detector is ready, then that of each pending afterpulse",
        4,
    ),
}
SCENARIO = Field("scenario", "S", "Every setting and the seed, as JSON")
PROVENANCE = Field("provenance", "S", "The engine, library versions and time of the run, as JSON")

MARKS_LEAKS = "marks_leaked_photons"  # in the provenance, unless the truth takes a leaked photon for the sender's
MARKS_BLUR = "blurs_phase_errors"  # likewise, if its phase errors can be traced back to the slice's centre


def checked_columns(*, tracked: bool) -> tuple[str, ...]:
    """The attributes of `Block` that have a checksum, in the order of blocks/checksums."""
    return (*ROWS, *PHASES, *TRUTH, "silent", "detectors", *(ESTIMATE if tracked else ()))


def columns(*, tracked: bool) -> dict[str, Field]:
    """The datasets with an entry for each row, or for each pair of weak decoys."""
    return ROWS | PHASES | (ESTIMATE if tracked else {}) | TRUTH | EXTRA


def records(*, tracked: bool) -> dict[str, Field]:
    """The datasets with an entry for each block. The checksums came with version 2."""
    names = checked_columns(tracked=tracked)
    meaning = f"For each block, the CRC-32, started from its index, of: {', '.join(names)}. The flags include 4 * extra"
    return BLOCKS | {"checksums": Field("blocks/checksums", "<u4", meaning, len(names))}


def partial_path(path: Path) -> Path:
    """Where a file lives until it is finished: beside the target, if its name is a link."""
    return Path(f"{destination(path)}.partial")
