"""The values that a fit may vary: their first guesses and limits, and the link that they make."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from snsqkd.analysis.counts import Counts
from snsqkd.compute.arrays import Array
from snsqkd.files.errors import InputError, named, suggestion
from snsqkd.runs.measured import expected_counts
from snsqkd.scenarios.drift.averaging import coarse, run_nodes
from snsqkd.scenarios.drift.patterns import ARMS, SOURCES
from snsqkd.scenarios.drift.variables import GAIN, NAMES, tolerances
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.loading.overrides import keys_set_by
from snsqkd.scenarios.model import Scenario

_DECIBELS = 10 / math.log(10)  # for a factor of e
_LEAST_SHARE = 1e-15
_INTENSITIES = NAMES[:GAIN]


class FreeValues:
    """`start` and `scale` have an entry for each of `keys`, and `limits` two. A leak is a share here, and not in dB."""

    def __init__(self, scenario: Scenario, counts: Counts, keys: Sequence[str]) -> None:
        self._scenario, seeded = scenario, scenario.model_copy(update={"seed": scenario.seed or 0})
        self._seeded, self._nodes = seeded, coarse(run_nodes(seeded), tolerances(scenario), most=64)
        drift = self._nodes.weights @ self._nodes.values[:, :GAIN]
        self._nominal = np.array([getattr(side, source) for side in scenario.sides for source in SOURCES])
        self._typed = dict(zip(_INTENSITIES, self._nominal * (1 + drift), strict=True))  # the sources' means
        self.keys = list(dict.fromkeys(own for key in keys for own in keys_set_by(key))) or _usual(scenario, counts)
        table = self._guesses(counts)
        for key in (key for key in self.keys if key not in table):
            raise InputError(f"{named('free')} has {key}, which cannot be fitted. {suggestion(key, table)}")
        start, self.scale, *limits = np.array([table[key] for key in self.keys], float).T
        self.limits = np.array(limits)
        self.start = np.clip(start, limits[0] + 1e-4 * self.scale, limits[1] - 1e-4 * self.scale)

    def _guesses(self, counts: Counts) -> dict[str, tuple[float, ...]]:
        """For every key that can be fitted: a first guess, how far the truth may be from it, and its two limits."""
        scenario, charlie = self._scenario, self._scenario.charlie
        rate = {name: float((n + 1) / (counts.sent[name] + 1)) for name, n in counts.heralded.items()}
        unlit, typed_dark = rate["00"] / 2, sum(charlie.dark_counts) / 2  # for one detector
        leaks = sum(f"{arm}.extinction_db" in self.keys for arm in ARMS)
        dark = min(typed_dark or unlit / 2, unlit) if leaks else unlit
        table: dict[str, tuple[float, ...]] = {
            "charlie.misalignment": (float(counts.x_errors / (counts.heralded["X"] + 1)), 0.25, 0, 1),
            "charlie.phase_jitter_rad": (charlie.phase_jitter_rad or 0.1, 1, 0, math.pi),
        }
        for end, own in zip((".0", ".1", ""), (*charlie.efficiencies, max(charlie.efficiencies)), strict=True):
            table[f"charlie.dark_count{end}"] = dark, 2 * unlit, 0, 1
            table[f"charlie.efficiency{end}"] = own, own or 1, 0, 1
        for arm, side, weak in zip(ARMS, scenario.sides, ("10", "01"), strict=True):
            clicks = max(rate[weak] - rate["00"], rate[weak] / 100) / side.mu_1  # for each photon that is sent
            loss = _in_decibels(clicks) - _in_decibels(max(charlie.efficiencies))
            fibre = side.loss_db - side.extra_loss_db
            table[f"{arm}.extra_loss_db"] = loss - fibre, _DECIBELS, -fibre, math.inf
            all_of_it = 2 * unlit / (clicks * side.mu_z)
            table[f"{arm}.extinction_db"] = all_of_it * (1 - dark / unlit) / (leaks or 1), all_of_it, 0, 1
        for key, mu in self._typed.items():
            if scenario.intensities == 4 or not key.endswith("mu_2"):
                table[key] = mu, mu, 0, 10 * mu
        return table

    def _hardware(self, values: Array) -> dict[str, Any]:
        """By dotted key, all but the intensities."""
        charlie, changes = self._scenario.charlie, dict[str, Any]()
        pairs = {"charlie.dark_count": charlie.dark_counts, "charlie.efficiency": charlie.efficiencies}
        for key, value in zip(self.keys, values.tolist(), strict=True):
            if key[:-2] in pairs:
                first, second = np.broadcast_to(changes.get(key[:-2], pairs[key[:-2]]), 2).tolist()
                changes[key[:-2]] = (value, second) if key.endswith("0") else (first, value)
            elif key not in _INTENSITIES:
                changes[key] = _in_decibels(value) if key.endswith("extinction_db") else value
        return changes

    def _offsets(self, values: Array) -> Array:
        """What is added to the relative error of each of the six sources."""
        means = self._typed | {key: value for key, value in zip(self.keys, values, strict=True) if key in self._typed}
        offsets = (np.array(list(means.values())) - list(self._typed.values())) / self._nominal
        return offsets[[0, 2, 2, 3, 5, 5]] if self._scenario.intensities == 3 else offsets

    def counts_at(self, values: Array) -> Counts:
        """The expected counts. The link is not checked again, which would take far longer."""
        link, drift = self._seeded, self._nodes.values.copy()
        for key, value in self._hardware(values).items():
            section, name = key.split(".")
            link = link.model_copy(update={section: getattr(link, section).model_copy(update={name: value})})
        drift[:, :GAIN] += self._offsets(values)
        return expected_counts(link, self._nodes._replace(values=drift))

    def scenario_at(self, values: Array, least: Array) -> Scenario:
        """An intensity becomes a constant drift, if it is further than `least` from the scenario's."""
        scenario, changes = self._scenario, self._hardware(values)
        if "dark_count_hz" in scenario._lab_units.values and "charlie.dark_count" in changes:
            changes["charlie.dark_count_hz"] = np.multiply(changes.pop("charlie.dark_count"), scenario.clock_hz or 0)
        for arm in ARMS:
            if (extra := changes.get(f"{arm}.extra_loss_db", 0)) < 0:  # then the fibre is better than it was typed
                side = getattr(scenario, arm)
                changes[f"{arm}.loss_db_per_km"] = max(side.loss_db_per_km + extra / side.length_km, 0)
                changes[f"{arm}.extra_loss_db"] = 0
        for key, value, gap in zip(self.keys, values, least, strict=True):
            if key in self._typed and abs(value - self._typed[key]) > gap:
                (owner, source), offset = key.split("."), self._offsets(values)[_INTENSITIES.index(key)]
                drift = changes.setdefault(f"{owner}.drift", scenario.to_dict()[owner]["drift"])
                drift.append({"pattern": "constant", "amplitude": offset, "sources": [source]})
        return load_scenario(scenario, changes)

    def reported(self, values: Array, covariance: Array) -> dict[str, tuple[float, float]]:
        """Each value and its error in its key's unit. Two detectors' dark counts also give their mean."""
        weights = dict(zip(self.keys, np.eye(len(self.keys)), strict=True))
        if all(f"charlie.dark_count.{k}" in weights for k in (0, 1)):
            weights["charlie.dark_count"] = (weights["charlie.dark_count.0"] + weights["charlie.dark_count.1"]) / 2
        found = {key: (float(own @ values), math.sqrt(own @ covariance @ own)) for key, own in weights.items()}
        for key, (leak, error) in found.items():
            if key.endswith("extinction_db"):
                found[key] = _in_decibels(leak), _DECIBELS * error / max(leak, _LEAST_SHARE)
        return found

    def held_apart(self) -> list[list[str]]:
        """Free keys, each with those that were held and would have changed the counts in the same way."""
        alike = {f"{arm}.extra_loss_db": ["charlie.efficiency", f"{arm}.mu_z"] for arm in ARMS}
        alike["charlie.misalignment"] = ["charlie.phase_jitter_rad"]
        alike["charlie.dark_count"] = [f"{arm}.extinction_db" for arm in ARMS]
        free = [key for key in alike if any(own.startswith(key) for own in self.keys)]
        return [[key, *held] for key in free if (held := [other for other in alike[key] if other not in self.keys])]


def _usual(scenario: Scenario, counts: Counts) -> list[str]:
    """The signals' intensities and one efficiency are held, since the losses can make up for them."""
    keys = [f"{arm}.extra_loss_db" for arm in ARMS] + ["charlie.misalignment"]
    if clicks := counts.announced.clicks:
        weaker = np.argmin(
            np.array(list(clicks.values())).sum(axis=0) / np.maximum(scenario.charlie.efficiencies, 1e-9)
        )
        keys += ["charlie.dark_count.0", "charlie.dark_count.1", f"charlie.efficiency.{weaker}"]
    else:
        keys += ["charlie.dark_count"]
    for arm, side in zip(ARMS, scenario.sides, strict=True):
        keys += [f"{arm}.{source}" for source in SOURCES[: scenario.intensities - 2]]
        keys += [f"{arm}.extinction_db"] * bool(side.leak or side.leak_tolerance)
    return keys


def _in_decibels(share: float) -> float:
    return -10 * math.log10(max(share, _LEAST_SHARE))
