"""What is special about an event file of format version 1. Only its pairing is elsewhere, in `analysis.format_1`.

It lacks two datasets. Without `truth/extra`, some true tallies are unknown. Without `blocks/checksums`, damage must be
found from the content: HDF5's own checksum, Fletcher-32, passes a chunk of zeros or of ones, and a missing chunk reads
as zeros. Such a blank chunk is called damaged when the scenario could not have made it.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.scenarios.drift.variables import components, deviations, outer_range, outside, tolerances
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import NOT_SENDING, SENDING, TURN, VACUUM, public_settings
from snsqkd.scenarios.source import Pulses, sources_of

from .block import PHASE_ERROR, Block
from .layout import PHASES

ABSENT = ("extra", "checksums")  # the datasets that came with version 2
_REMEDY = "Simulate it again from its scenario"
_IMPOSSIBLE = math.log(1e-9)  # a chunk that is less likely than this is damaged
_MAY_BE_BLANK = ("alice", "bob", *PHASES, "photons", "flags")


def unknown_truth(scenario: Scenario) -> dict[str, str]:
    """The true tallies that such a file cannot supply, each with the reason.

    That version does not record whether a photon caused its click, and calls any other click wrong half the time.
    """
    charlie, unknown = scenario.charlie, {}
    if charlie.phase_drift_rad:
        why = f"a file of format 1 does not record the phase errors after a quarter turn. {_REMEDY}"
        unknown["aopp_phase_error_rate"] = why
    if any(charlie.dark_counts) or charlie.afterpulse_probability:
        why = f"a file of format 1 does not record which photons caused their clicks. {_REMEDY}"
        unknown |= dict.fromkeys(("secret_bits", "aopp_secret_bits"), why)
        if any(charlie.dead_times) or len(set(charlie.efficiencies)) > 1:
            why = f"the phase errors in a file of format 1 are wrong for these detectors. {_REMEDY}"
            unknown |= dict.fromkeys(("phase_error_rate", "aopp_phase_error_rate"), why)
    return unknown


def missing_chunks(datasets: Mapping[str, Any]) -> Iterator[str]:
    """The faults in the datasets' lists of chunks."""
    for dataset in datasets.values():
        if dataset.chunks and dataset.id.get_num_chunks() < math.prod(-(-np.array(dataset.shape) // dataset.chunks)):
            yield f"{dataset.name[1:]} lacks a chunk"


def implausible(scenario: Scenario, datasets: Mapping[str, Any], block: Block, row: int, phase: int) -> Iterator[str]:
    """The faults of a block that begins at this row and this phase entry."""
    for name in (name for name in _MAY_BE_BLANK if name in datasets and datasets[name].chunks):
        dataset, values, start = datasets[name], getattr(block, name), phase if name in PHASES else row
        entries = dataset.chunks[0]
        for first in range(start // entries * entries, start + len(values), entries):
            if _is_blank(values[max(first - start, 0) : first + entries - start]):
                chunk = slice(first, first + entries)
                if _is_blank(dataset[chunk]) and _log_chance(scenario, datasets, name, chunk) < _IMPOSSIBLE:
                    yield f"{dataset.name[1:]} has a blank chunk from entry {first}"
    if block.photons is not None and block.flags is not None:
        can_be_untagged = _one_side_sent(block.alice, block.bob) & (block.photons <= 1)
        if ((block.flags > 0) & ~can_be_untagged).any() or (block.flags == PHASE_ERROR).any():
            yield "truth/flags does not match the choices and the photons"


def _is_blank(values: Column) -> bool:
    """Whether every bit is 0, or every bit 1."""
    return bool(len(values)) and values[0] in (0, np.iinfo(values.dtype).max) and bool((values == values[0]).all())


def _one_side_sent(alice: Column, bob: Column) -> Column:
    """Which rows are Z windows in which exactly one side sent."""
    return np.asarray(alice + bob == NOT_SENDING + SENDING)


def _log_chance(scenario: Scenario, datasets: Mapping[str, Any], name: str, chunk: slice) -> float:
    """A ceiling on the logarithm of the chance that a blank chunk is what was simulated, whatever Eve does."""
    values, settings = datasets[name][chunk], public_settings(scenario)
    if name in PHASES:
        return -len(values) * math.log(scenario.phase_levels or TURN)
    if values[0]:
        return -math.inf
    limits = outer_range(components(scenario), scenario.windows)
    faintest, brightest = (Pulses(sources_of(scenario, settings), row).intensity for row in limits)
    if name in ("alice", "bob"):  # all chose vacuum, though any other choice clicks as often when it emits nothing
        side = int(name == "bob")
        weights = np.array(settings.sides[side].choices) * np.exp(brightest[side, VACUUM] - brightest[side])
        return len(values) * math.log(weights[VACUUM] / weights.sum()) if weights[VACUUM] else -math.inf
    alice, bob = (datasets[side][chunk].clip(max=SENDING) for side in ("alice", "bob"))
    if name == "photons":  # no pulse had a photon. That is rarer among the rows than among all windows
        return -float(faintest[0, alice].sum() + faintest[1, bob].sum())
    # What is left is the flags: none of the single photons was untagged.
    single, total = _one_side_sent(alice, bob) & (datasets["photons"][chunk] == 1), 0.0
    drifts = deviations(components(scenario), datasets["window"][chunk][single].astype(float), scenario.windows)
    single[single] = ~outside(drifts, tolerances(scenario))  # an outlier is never untagged
    for choices, sender, share in zip((alice, bob), settings.sides, settings.untagged_shares, strict=True):
        if count := np.count_nonzero(single & (choices == SENDING)):
            low, high = sender.virtual_range(sender.mu_z, sender.tolerance_z)
            total -= count * float(share * np.exp(low) / high)
    return total
