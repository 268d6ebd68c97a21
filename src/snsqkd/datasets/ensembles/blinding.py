"""An ensemble as an exercise: what its first file may hold, and the seed behind it."""

import logging
import secrets
from itertools import product
from typing import Any

from snsqkd.datasets.exporting import SECRETS
from snsqkd.files.errors import named
from snsqkd.runs.records import flattened

from .drawing import Run
from .plan import EnsemblePlan

_log = logging.getLogger(__name__)
_COUNTS = ("counts/", "announced/")
_SEEN = ("bins/", "totals/", *_COUNTS)  # any other entry is a label, and so is any that is added later
_SEED_BITS, _GUESSABLE = 63, 2**48
# The settings that show in the numbers of windows, before any click is looked at.
_SHOWN = ("windows", "exclude", "p_z", "p_1", "p_2", "p_send", "slice_half_width_rad", "phase_levels")


def parted(run: Run) -> tuple[Run, Run]:
    """What Alice and Bob would see of a run, and its labels."""
    seen = Run(*({name: value for name, value in own.items() if name.startswith(_SEEN)} for own in run))
    return seen, run._replace(by_bin={name: own for name, own in run.by_bin.items() if not name.startswith(_COUNTS)})


def secret_seed(given: int | None) -> int:
    """Whoever guesses it can draw the runs and their order again, and match the counts."""
    if given is not None and given < _GUESSABLE:
        _log.warning(
            f"The seed {given} can be guessed, and then the labels can be drawn again. For a set that you hand out, "
            f"leave {named('seed')} out: a secret one is then drawn, and kept with the labels."
        )
    return secrets.randbits(_SEED_BITS) if given is None else given


def common_settings(plan: EnsemblePlan) -> dict[str, Any]:
    """By dotted key, the public settings that are the same in every run. It warns of those that tell classes apart."""
    low, high = ([flattened(plan.at_end(name, end).to_dict()) for name in plan.classes] for end in ("low", "high"))
    hidden = tuple(f"{key}." for key in (*SECRETS, "name"))
    keys = sorted({key for own in low for key in own if not f"{key}.".startswith(hidden)})
    differing = [key for key in keys if any(own.get(key) != ends[0].get(key) for ends in (low, high) for own in ends)]
    if telling := [key for key, name in product(differing, _SHOWN) if name in key.split(".")]:
        _log.warning(
            f"The classes differ in {', '.join(telling[:4])}, so the numbers of windows sent give them away. "
            f"Make those the same with {named('changes')}."
        )
    return {key: low[0][key] for key in keys if key not in differing and low[0][key] == high[0].get(key)}
