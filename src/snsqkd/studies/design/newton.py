"""Newton's method for a height that is smooth between known ridges, and cheap to evaluate in batches.

A ridge is where a formula takes the other branch of a min(). Peaks often lie on one, and differences across it mean
nothing. So a quadratic model is measured on one side of every ridge, and its step treats the ridges as walls. Steps
that ignore the walls show whether the other side is higher.

SciPy's SLSQP, with the ridges as its constraints and each gradient from one batch, makes a whole optimised `sweep`
take about twice as long, and stops up to 7e-5 below the peak.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from snsqkd.compute.arrays import Array, Column

# From points[coordinate, candidate] to table[row, candidate]. Row 0 is the height; each other row is 0 on a ridge.
Surface = Callable[[Array], Array]
_SPACING = 1e-3
_LONGEST_STEP, _MOST_STEPS = 1.5, 40
_DAMPINGS = np.array([1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 10])  # in units of the greatest curvature


class Peak(NamedTuple):
    """The highest point that was reached. `settled` says that the model, too, sees nothing higher nearby."""

    point: Array
    height: float
    settled: bool = False


class _Model(NamedTuple):
    """Each row of a surface near `centre`: values[row], slopes[row, i] and curvatures[row, i, j]."""

    centre: Array
    values: Array
    slopes: Array
    curvatures: Array

    def at(self, step: Array) -> Array:
        return self.values + (self.slopes + self.curvatures @ step / 2) @ step


def climb(surface: Surface, start: Array, box: Array, enough: Callable[[float], float]) -> Peak:
    """Climb inside box[coordinate, 2] until less than `enough(height)` is left to gain."""
    point = np.clip(start, *box.T)
    table = surface(point[:, None] + _SPACING * np.eye(len(point), len(point) + 1, 1))
    values, slopes = table[:, 0], (table[:, 1:] - table[:, :1]) / _SPACING
    for _ in range(_MOST_STEPS):
        if (model := _model_beside(surface, point, values, slopes, box)) is None:
            break
        trials, foreseen = _trial_points(model, box)
        table = surface(trials)
        best, slopes = int(np.argmax(table[0])), model.slopes
        gain, hoped = table[0, best] - values[0], foreseen - values[0]
        if gain > 0:
            point, values = trials[:, best], table[:, best]
        small = enough(values[0])
        # Convergence is quadratic, so after a small step that went as foreseen, the next would gain nothing.
        if max(gain, hoped) < small or (gain < 100 * small and abs(gain - hoped) < small):
            return Peak(point, float(values[0]), True)
        if gain < small / 100:  # the model's own error can promise a little that is not there
            return Peak(point, float(values[0]), bool(hoped < 30 * small))
    return Peak(point, float(values[0]), False)


def _model_beside(surface: Surface, point: Array, values: Array, slopes: Array, box: Array) -> _Model | None:
    """A model from the nearest place where all its points lie inside the box, and on this side of each ridge."""
    size, sides = len(point), np.where(values[1:] < 0, -1.0, 1.0)
    first, second = np.triu_indices(size, 1)
    unit = np.eye(size)
    offsets = _SPACING * np.hstack([np.zeros((size, 1)), unit, -unit, unit[:, first] + unit[:, second]])
    live = _live(values, slopes)
    walls = (sides[:, None] * slopes[1:])[live]
    short = 3 * _SPACING * np.abs(walls).max(axis=1) - (sides * values[1:])[live]
    room = np.concatenate([box[:, 0] + _SPACING - point, point + _SPACING - box[:, 1]])
    point = point + _shortest(np.vstack([walls, unit, -unit]), np.concatenate([short, room]))[0]
    table = surface(point[:, None] + offsets)
    values, up, down, both = table[:, 0], *np.split(table[:, 1:], [size, 2 * size], axis=1)
    slopes = (up - down) / (2 * _SPACING)
    if not (sides[:, None] * table[1:] > 0)[_live(values, slopes)].all():
        return None
    curvatures = (up + down - 2 * values[:, None])[:, :, None] * unit
    curvatures[:, first, second] = curvatures[:, second, first] = both - up[:, first] - up[:, second] + values[:, None]
    return _Model(point, values, slopes, curvatures / _SPACING**2)


def _live(values: Array, slopes: Array) -> Column:
    """The ridges that are defined here, and that some coordinate moves."""
    return np.isfinite(values[1:]) & np.isfinite(slopes[1:]).all(axis=1) & (np.abs(slopes[1:]).max(axis=1) > 1e-7)


def _trial_points(model: _Model, box: Array) -> tuple[Array, float]:
    """Steps of several lengths, with and without the walls, and the height that the longest should reach."""
    rows = np.append(True, _live(model.values, model.slopes))
    sides = np.append(1.0, np.where(model.values[rows][1:] < 0, -1.0, 1.0))
    values, slopes, curvatures = ((sides * part[rows].T).T for part in model[1:])
    model = _Model(model.centre, values, slopes, curvatures)
    room = np.clip(box - model.centre[:, None], -_LONGEST_STEP, _LONGEST_STEP)
    greatest = max(float(np.abs(curvatures[0]).max()), 1e-100)
    dampings = greatest * _DAMPINGS
    first, pressure = _step(model, room, dampings[0])
    along, without_walls = _along_walls(model, pressure, greatest), _Model(model.centre, *(p[:1] for p in model[1:]))
    steps = [_step(along, room, damping)[0] for damping in dampings]
    crossing = [_step(without_walls, room, damping)[0] for damping in dampings[::2] if pressure.any()]
    trials = [first, *crossing, *steps, 2 * steps[0], steps[0] / 2]
    foreseen = max(float(model.at(step)[0]) for step in steps)
    return np.clip(model.centre + np.array(trials), *box.T).T, foreseen


def _along_walls(model: _Model, pressure: Array, greatest: float) -> _Model:
    """The augmented Lagrangian: the same height on the walls that the step presses against, and concave across them.

    A step along a curved wall bends with it, which changes the curvature that the step meets.
    """
    slopes, curvatures, normals = model.slopes.copy(), model.curvatures.copy(), model.slopes[1:]
    stiffness = np.where(pressure > 0, 10 * greatest / (normals**2).sum(axis=1), 0)
    slopes[0] -= (stiffness * model.values[1:]) @ normals
    curvatures[0] += np.tensordot(pressure, curvatures[1:], 1) - (stiffness * normals.T) @ normals
    return model._replace(slopes=slopes, curvatures=curvatures)


def _step(model: _Model, room: Array, damping: float) -> tuple[Array, Array]:
    """The best step that keeps every wall's value above 0, and each wall's Lagrange multiplier, its `pressure`."""
    bends, axes = np.linalg.eigh(model.curvatures[0])
    scale, unit = axes / np.sqrt(np.abs(bends) + damping), np.eye(len(bends))
    free, normals = scale @ (model.slopes[0] @ scale), np.vstack([model.slopes[1:], unit, -unit])
    floors, walls = -model.values[1:], len(model.values) - 1
    for _ in range(3):  # each round allows for the walls' bend along the last step
        needed = np.concatenate([floors, room[:, 0], -room[:, 1]]) - normals @ free
        correction, pressure = _shortest(normals @ scale, needed)
        step = np.clip(free + scale @ correction, *room.T)
        last, floors = floors, model.slopes[1:] @ step - model.at(step)[1:]
        if not (np.abs(floors - last) > 1e-9)[pressure[:walls] > 0].any():
            break
    return step, pressure[:walls]


def _shortest(normals: Array, floors: Array) -> tuple[Array, Array]:
    """The shortest z with normals @ z >= floors, and its Lagrange multipliers. z is 0 when there is none.

    This is least-distance programming, which is the dual of a non-negative least-squares problem.
    """
    lengths = np.linalg.norm(normals, axis=1)
    nothing = np.zeros(normals.shape[1]), np.zeros(len(floors))
    if not (unit := (floors / lengths).max()) > 0:
        return nothing
    system = np.vstack([normals.T, floors / unit]) / lengths
    try:
        weights = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(floors))[0]
    except RuntimeError:  # it gave up, on walls that nearly coincide
        return nothing
    *direction, reached = system @ weights
    if reached > 1 - 1e-12:
        return nothing
    return unit * np.array(direction) / (1 - reached), unit * weights / lengths / (1 - reached)
