"""A user's function as an Eve who adapts: calling it, and checking what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from reprlib import repr as brief
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.files.errors import InputError, require_choice
from snsqkd.files.limits import MAX_DRIFTED_INTENSITY, MAX_FILTER_ENTRIES
from snsqkd.files.users_code import users_code
from snsqkd.scenarios.drift.patterns import ARMS, SOURCES
from snsqkd.scenarios.drift.variables import GAIN, NAMES, ROUNDING, greatest_gain
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.simulator.adaptive_rounds import Moves
from snsqkd.simulator.earlier_clicks import require_independent_windows

Eve = Callable[[int, Array], Mapping[str, Any]]
_PARTS = {"gain": ARMS, "drift": NAMES[:GAIN]}  # what each of these keys sets, in the order of the columns of `Moves`
_EXAMPLE = '{"gain": 0.5, "photon_pass": [1, 0], "drift": {"mu_1": 0.02}}'


@dataclass(frozen=True)
class AdaptiveEve:
    """The `Strategy` of one function on one link."""

    function: Eve
    scenario: Scenario

    def __call__(self, index: int, seen: Array) -> Moves:
        """Once for all trials when the function is marked `vectorized`, and otherwise once for each."""
        trials, at_once = seen.shape[-1], getattr(self.function, "vectorized", False)
        with users_code(f"the eve function, in round {index},", "In round 0, seen has no rows yet"):
            answers = [self.function(index, own) for own in ([seen] if at_once else np.moveaxis(seen, -1, 0))]
        try:
            rows = [self._numbers(answer, at_once) for answer in answers]
            width = max(map(len, rows))
            rows = [row + row[-1:] * (width - len(row)) for row in rows]  # a filter's last entry goes on for ever
            columns = [np.broadcast_to(entry, trials) for entry in rows[0]] if at_once else np.transpose(rows)
            table = np.array(columns, float).reshape(width, trials).T
        except (TypeError, ValueError, OverflowError) as error:
            reason = error if isinstance(error, InputError) else f"A value is not a number for each trial: {error}."
            raise InputError(f"the eve function's answer in round {index} cannot be used. {reason}") from None
        distinct, of_trial = _distinct_rows(table)
        is_given, gain, drift, photon_pass = np.split(distinct, np.cumsum([len(_PARTS), len(ARMS), GAIN]), axis=1)
        self._check(index, gain, drift, photon_pass)
        gain, drift = (np.where(is_given[:, [k]], values, np.nan) for k, values in enumerate((gain, drift)))
        return Moves(gain, drift, photon_pass, of_trial)

    def _numbers(self, answer: Any, at_once: bool) -> list[Any]:
        """One answer as a row: whether it has a gain and a drift, those two, and the filter."""
        if not isinstance(answer, Mapping):
            raise InputError(f"It is {brief(answer)}. Return a dict such as {_EXAMPLE}, or {{}} to change nothing.")
        for key in answer.keys() - {*_PARTS, "photon_pass"}:
            require_choice("A key", key, (*_PARTS, "photon_pass"))
        if self.scenario.eve.measurement and answer.keys() - {"drift"}:
            raise InputError("eve.measurement has replaced the fibres, so only a drift can be set. Remove one of them.")
        row: list[Any] = [key in answer for key in _PARTS]
        for key, parts in _PARTS.items():
            row += self._for_each_part(key, answer.get(key, 0.0), parts, at_once)
        passing = answer.get("photon_pass", self.scenario.eve.photon_pass)
        if not isinstance(passing, Sequence | np.ndarray) or not 0 < len(passing) <= MAX_FILTER_ENTRIES:
            raise InputError(
                f"photon_pass is {brief(passing)}, but it takes 1 to {MAX_FILTER_ENTRIES} pass rates, as [1, 0]."
            )
        return row + list(passing)

    def _for_each_part(self, key: str, value: Any, parts: Sequence[str], at_once: bool) -> list[Any]:
        """From one value for all the parts, from a list of them, or from a dict in which those left out are 0."""
        if isinstance(value, Mapping):
            found: dict[str, Any] = dict.fromkeys(parts, 0.0)
            for name, entry in value.items():
                own = self._parts_named(name, parts)
                if not own:
                    require_choice(f"A key of {key}", name, (*parts, *(() if key == "gain" else (*ARMS, *SOURCES))))
                found |= dict.fromkeys(own, entry)
            return list(found.values())
        if isinstance(value, list | tuple) or (not at_once and isinstance(value, np.ndarray) and value.ndim):
            if len(value) != len(parts):
                raise InputError(
                    f"{key} has {len(value)} entries. Give one number, or one for each of {', '.join(parts)}."
                )
            return list(value)
        return [value] * len(parts)

    def _parts_named(self, name: Any, parts: Sequence[str]) -> list[str]:
        """As "alice.mu_1", or a whole side, or one source of both sides. With three intensities, mu_2 is mu_z."""
        own = [part for part in parts if name in (part, *part.split("."))]
        if self.scenario.intensities == 3:
            own += [part[:-1] + end for part in own if part.endswith(("mu_2", "mu_z")) for end in "2z"]
        return own

    def _check(self, index: int, gain: Array, drift: Array, photon_pass: Array) -> None:
        """The same limits as a scenario has. NaN fails every comparison, and so is refused too."""
        sides = self.scenario.sides
        brightest = [MAX_DRIFTED_INTENSITY / max(getattr(side, name), 1e-300) - 1 for side in sides for name in SOURCES]
        for key, values, least, most, rule in (
            ("gain", gain, -1, greatest_gain(self.scenario) - 1, "A transmittance times 1 + gain must be from 0 to 1"),
            ("drift", drift, -1, np.array(brightest), "It is relative: 0.05 is 5%"),
            ("photon_pass", photon_pass, 0, np.ones(1), "Its entries are probabilities"),
        ):
            most = np.broadcast_to(most, values.shape)
            if (wrong := ~((values >= least) & (values <= most * (1 + ROUNDING)))).any():
                raise InputError(
                    f"the eve function gave a {key} of {values[wrong][0]:g} in round {index}, but it must be from "
                    f"{least} to {most[wrong][0]:.4g}. {rule}."
                )
        if self.scenario.charlie.memory_keys and gain.max() > 0:  # more light means more dead time
            peaks = [
                {"pattern": "constant", "amplitude": own.max(), "arms": [arm]}
                for arm, own in zip(ARMS, gain.T, strict=True)
            ]
            require_independent_windows(load_scenario(self.scenario, {"eve.gain": peaks}))
        if self.scenario.intensities == 3 and (drift[:, 1::3] != drift[:, 2::3]).any():
            raise InputError(
                f"the eve function gave mu_2 and mu_z different drifts in round {index}, but with intensities = 3 "
                "they are one source. Give both the same."
            )


def _distinct_rows(table: Array) -> tuple[Array, Column]:
    """The distinct rows, and for each row its index among those. Comparing bytes is much faster than `axis=0`."""
    rows = np.ascontiguousarray(table)
    _, first, index = np.unique(rows.view(f"V{rows[0].nbytes}")[:, 0], return_index=True, return_inverse=True)
    return rows[first], index
