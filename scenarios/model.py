"""A scenario: its keys, and what follows from them."""

from reprlib import repr as brief
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from snsqkd.compute.arrays import Array
from snsqkd.files.errors import InputError
from snsqkd.files.fields import Frozen

from .drift.variables import GAIN, NAMES, components, deviations
from .keys import Analysis, Charlie, Eve, Frame, Keys, Patterning, Side, Tolerance, Tracking
from .measurement import Measurement
from .settings import Settings, public_settings


class Scenario(Keys):
    """A checked link, which cannot change. `load_scenario` makes one, or a changed copy of one.

    Attributes:
        name: A title for tables and plots.
        protocol: "sns" (sending or not sending), or "bb84" for comparison.
        intensities: 4, or 3 when the strong decoy is the signal.
        windows: The number of time windows, each with one pulse from either side.
        seed: Fixes every random draw. None draws a new one for each run.
        clock_hz: Windows per second.
        phase_levels: How many phases a modulator can set: an even number. None is a continuous phase.
        frame: The reference slots, signal slots and gap that repeat in time. `clock_hz` follows from it.
        tracking: How Charlie estimates the fibres' phase from the frames' reference slots.
        alice: Her sources, their declared tolerance and real drift, and her fibre.
        bob: The same for him.
        charlie: The interferometer and its two detectors.
        analysis: How Alice and Bob post-process.
        eve: The attack on the fibres.

    Example:
        >>> import snsqkd
        >>> link = snsqkd.load_scenario("long-haul")
        >>> link.alice.length_km + link.bob.length_km, link.alice.tolerance.mu_z
        (500.0, 0.05)
    """

    def drift(self, windows: ArrayLike) -> dict[str, Array]:
        """Each source's true relative deviation, keyed "alice.mu_1" and so on: its intensity is mu (1 + deviation).

        Patterning is not in it, since that depends on the choices and not on the index.

        Args:
            windows: Window indices, from 0, in an array of any shape. 7.5 lies in window 7.

        Example:
            >>> import snsqkd
            >>> snsqkd.load_scenario("long-haul").drift([0, 6.25e11])["alice.mu_z"].round(3)
            array([0.  , 0.05])
        """
        given = np.asarray(windows)
        if given.dtype.kind not in "iuf":
            raise InputError(f"windows is {brief(windows)}, but it must hold window indices, such as [0, 1000].")
        if len(wrong := given[~((given >= 0) & (given < self.windows))]):
            raise InputError(
                f"windows holds {wrong[0]}, but this run's windows go from 0 to {self.windows - 1}. "
                "For even steps, use np.linspace(0, scenario.windows, 1000, endpoint=False)."
            )
        i = np.floor(given.astype(float))
        if given.dtype.kind != "f" and len(wrong := given[i.astype(np.int64) != given.astype(np.int64)]):
            raise InputError(f"windows holds {wrong[0]}, but drift is worked out in floats, which lack it. Round it.")
        parts = [part for part in components(self) if min(part.variables) < GAIN]
        values = deviations(parts, i.ravel(), self.windows)
        return {name: values[:, variable].reshape(i.shape) for variable, name in enumerate(NAMES[:GAIN])}

    def settings(self) -> Settings:
        """What Alice and Bob know of the link, as a bound receives it: no drift, no true flaw and no Eve.

        Example:
            >>> import snsqkd
            >>> float(snsqkd.load_scenario("long-haul").settings().alice.tolerance_z)
            0.05
        """
        return public_settings(self)

    def to_dict(self) -> dict[str, Any]:
        """Every setting, defaults filled in, in the shape of a scenario file."""
        return self.model_dump(mode="json", exclude_none=True)


SECTIONS: dict[str, type[Frozen]] = {
    "": Scenario,
    "alice": Side,
    "bob": Side,
    "charlie": Charlie,
    "analysis": Analysis,
    "eve": Eve,
    "frame": Frame,
    "tracking": Tracking,
    "tolerance": Tolerance,
    "patterning": Patterning,
    "measurement": Measurement,
}
