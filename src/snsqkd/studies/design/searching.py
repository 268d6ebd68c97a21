"""The search for the highest point of a landscape. It gives the same answer every time."""

from collections.abc import Sequence
from functools import partial
from operator import attrgetter

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.compute.evolution import evolve

from .landscape import Heights, Landscape, key_merit
from .newton import Peak, climb
from .search_space import SLICE, SearchSpace

_POPULATION, _GENERATIONS = 64, 15
_PRECISION, _RIVAL = 3e-7, 1e-3  # as shares of the key: what is not worth a step, and how near a second peak must be
_VACUUM_LEVELS = np.arange(0, 6, 0.5)  # below the limit of p_1's coordinate


class Search:
    """Points are in the coordinates of `space`, and the height of a `Peak` is its merit."""

    def __init__(self, landscape: Landscape, space: SearchSpace) -> None:
        self._landscape, self._space = landscape, space
        self._box, self._rng = space.limits[:, [0, 3]], np.random.default_rng(0)
        # A modulator's few phases make the key a staircase in the slice, so that is stepped and not climbed.
        self._smooth = np.array([key != SLICE or not len(space.slice_steps) for key in space.free])

    def heights(self, points: Array) -> Heights:
        return self._landscape.heights(self._space.settings(points), points.shape[1])

    def best(self, starts: Sequence[Array] = ()) -> Array:
        """A climb from the best of `starts`. Without one that leads to a secret bit, a global search comes first."""
        if starts and (find := self._highest(starts)).height > -1 and (find := self._refined(find)).height > 0:
            return find.point
        return self._refined(self._global()).point

    def _highest(self, points: Sequence[Array]) -> Peak:
        merits = self.heights(np.transpose(points)).merit
        return Peak(points[int(np.argmax(merits))], float(merits.max()))

    def _global(self) -> Peak:
        """Differential evolution from a Latin hypercube. It goes on while no candidate has a secret bit."""
        strata = self._rng.permuted(np.tile(np.arange(_POPULATION) + 0.5, (len(self._box), 1)), axis=1).T
        low, high = self._space.limits[:, 1:3].T
        guesses = low + (high - low) * strata / _POPULATION
        for _ in range(4):
            found = evolve(self._cost, self._box, guesses, _GENERATIONS, self._rng)
            guesses = found.population
            if found.fun < 0:
                break
        return Peak(found.x, -found.fun)

    def _cost(self, points: Array) -> Array:
        return -self.heights(points).merit

    def _refined(self, start: Peak) -> Peak:
        find = self._ascend(start)
        if not find.settled:  # a kink that is not among the ridges stops Newton's method, but not evolution
            cloud = find.point + 0.02 * self._rng.standard_normal((_POPULATION, len(self._box)))
            guesses = np.vstack([find.point, np.clip(cloud[1:], *self._box.T)])
            found = evolve(self._cost, self._box, guesses, 2 * _GENERATIONS, self._rng)
            find = self._ascend(Peak(found.x, -found.fun))
        find = self._with_best_vacuum(find)
        return find if self._smooth.all() else self._with_best_slice(find)

    def _with_best_vacuum(self, find: Peak) -> Peak:
        """The scan needs no vacuum windows, so the key can have one peak with some and another with none."""
        shares = [np.array(self._space.free) == key for key in self._space.free if key.endswith("p_1")]
        for _ in shares:
            lines = np.unique([*shares, np.any(shares, axis=0)], axis=0)[:, None]
            probes = np.where(lines, self._box[shares[0], 1] - _VACUUM_LEVELS[:, None], find.point)
            merits = self.heights(np.concatenate(probes).T).merit.reshape(probes.shape[:2])
            beside = np.pad(merits, ((0, 0), (1, 1)), constant_values=-np.inf)
            peaks = (merits > np.maximum(beside[:, :-2], beside[:, 2:])) & (merits > find.height - _RIVAL)
            peaks &= np.abs(probes - find.point).max(axis=2) > _VACUUM_LEVELS[1]
            if not peaks.any():
                break
            rival = self._ascend(Peak(probes[peaks][np.argmax(merits[peaks])], merits[peaks].max()))
            if rival.height < find.height + _PRECISION:
                break
            find = rival
        return find

    def _with_best_slice(self, find: Peak) -> Peak:
        """The best step of the staircase and its neighbours, each with its own best settings, until it stays."""
        steps = self._space.slice_steps
        finds: dict[int, Peak] = {}
        while True:
            moved = np.where(self._smooth, find.point, steps[:, None])
            merits = self.heights(moved.T).merit
            if not (untried := [k for k in range(len(steps)) if abs(k - np.argmax(merits)) <= 1 and k not in finds]):
                return find
            finds |= {k: self._ascend(Peak(moved[k], merits[k])) for k in untried}
            find = max(finds.values(), key=attrgetter("height"))

    def _ascend(self, start: Peak) -> Peak:
        """Towards a key, and then towards the most."""
        if not self._smooth.any():
            return start._replace(settled=True)
        point, box = start.point.copy(), self._box[self._smooth]
        if start.height <= 1:
            peak = climb(partial(self._surface, point, "promise"), point[self._smooth], box, _towards_a_key)
            point[self._smooth] = peak.point
            if peak.height <= 1:
                return Peak(point, peak.height, peak.settled)
        peak = climb(partial(self._surface, point, "bits"), point[self._smooth], box, lambda bits: _PRECISION * bits)
        point[self._smooth] = peak.point
        return Peak(point, float(key_merit(max(peak.height, 0))), peak.settled)

    def _surface(self, rest: Array, height: str, moving: Array) -> Array:
        points = np.repeat(rest[:, None], moving.shape[1], axis=1)
        points[self._smooth] = moving
        found = self.heights(points)
        return np.vstack([getattr(found, height), found.ridges])


def _towards_a_key(promise: float) -> float:
    """The gain that is not worth a step: any once there is a key, and else what is far too small to give one."""
    return np.inf if promise > 1 else max(1e-4 * (1 - promise), 1e-10)
