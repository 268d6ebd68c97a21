"""One `[[eve.measurement]]`: a POVM on each photon number of a pulse pair, which stands in for fibres and detectors."""

from collections.abc import Iterator
from reprlib import repr as brief
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from snsqkd.compute.arrays import Column
from snsqkd.files.fields import Frozen, Probability, finite
from snsqkd.files.limits import MAX_MEASURED_PHOTONS

DETECTORS = ("first", "second")
_ROUNDING, _NOTHING = 1e-9, 1e-15  # what a matrix may be off by: this share of its greatest entry, and this much more
_SHAPE = (
    "The matrix for n photons has n + 1 rows of n + 1 numbers, from n = 0, as in [[[0]], [[0.5, 0.5], [0.5, 0.5]]]."
)
_Matrices = tuple[tuple[tuple[float, ...], ...], ...]


def _matrices(value: Any) -> _Matrices:
    if not isinstance(value, list | tuple):
        raise ValueError(f"is {brief(value)}, but it must be a list of matrices. {_SHAPE}")
    if len(value) > MAX_MEASURED_PHOTONS + 1:
        raise ValueError(f"has {len(value):,} matrices, but it takes those of 0 to {MAX_MEASURED_PHOTONS} photons.")
    for n, matrix in enumerate(value):
        if not _has_entries(matrix, n + 1) or not all(_has_entries(row, n + 1) for row in matrix):
            raise ValueError(f"has {brief(matrix)} as its matrix [{n}], which must be {n + 1} by {n + 1}. {_SHAPE}")
        for k, m in np.ndindex(n + 1, n + 1):
            try:
                finite(matrix[k][m])
            except ValueError as error:
                raise ValueError(f"has an entry, [{n}][{k}][{m}], that {error}") from None
    return tuple(tuple(tuple(map(float, row)) for row in matrix) for matrix in value)


def _has_entries(value: Any, count: int) -> bool:
    return isinstance(value, list | tuple) and len(value) == count


Matrices = Annotated[_Matrices, BeforeValidator(_matrices)]


class Measurement(Frozen):
    """A POVM: the matrices F_n and S_n, by which Eve announces the first detector or the second.

    Attributes:
        share: Of each period, in order. The shares add up to 1, and have the edges of a square wave's duty.
        first: F_n for n = 0, 1, 2 … photons, where row k has k photons from Alice. Past its end there is no click.
        second: S_n, likewise.
        first_imag: The imaginary parts of F_n, in the same shapes.
        second_imag: Those of S_n.
    """

    share: Probability = 1.0
    first: Matrices
    second: Matrices
    first_imag: Matrices | None = None
    second_imag: Matrices | None = None

    @property
    def photon_numbers(self) -> int:
        """How many its lists cover. Past their end, nothing is announced."""
        return max(len(self.first), len(self.second))

    def operators(self, n: int) -> Column:
        """F_n and S_n, as complex matrices."""
        parts = self.first, self.second, self.first_imag or (), self.second_imag or ()
        table = np.array([own[n] if n < len(own) else np.zeros((n + 1, n + 1)) for own in parts])
        return np.asarray(table[:2] + 1j * table[2:])

    def faults(self, key: str) -> Iterator[str]:
        """Each way in which the matrices are no measurement. `key` is its place in the scenario."""
        for name in DETECTORS:
            real, imaginary = getattr(self, name), getattr(self, f"{name}_imag")
            if imaginary is not None and len(imaginary) != len(real):
                yield (
                    f"{key}.{name}_imag has {len(imaginary)} matrices, but {name} has {len(real)}. Give both as many, "
                    f"or leave {name}_imag out."
                )
                return
        for n in range(self.photon_numbers):
            both = self.operators(n)
            found = [_fault(f"{key}.{name}", n, own) for name, own in zip(DETECTORS, both, strict=True)]
            yield from filter(None, found)
            if not any(found) and (most := np.linalg.eigvalsh(both.sum(axis=0))[-1]) > 1 + _ROUNDING:
                yield (
                    f"{key}.first[{n}] + second[{n}] has the eigenvalue {most:.10g}, but the chances of the two "
                    "detectors cannot add up to more than 1. Scale both matrices down."
                )


def _fault(key: str, n: int, matrix: Column) -> str | None:
    """Why a matrix is not Hermitian and positive semidefinite, if it is not."""
    slack, excess = _ROUNDING * np.abs(matrix).max() + _NOTHING, matrix - matrix.conj().T
    for name, part, wrong, rule in (
        (key, matrix.real, excess.real, "symmetric"),
        (f"{key}_imag", matrix.imag, excess.imag, "antisymmetric, with zeros on its diagonal"),
    ):
        for k, m in np.argwhere(np.abs(wrong) > slack)[:1]:
            mirror = f" and [{n}][{m}][{k}] is {part[m, k]:.10g}" * bool(k != m)
            return (
                f"{name}[{n}][{k}][{m}] is {part[k, m]:.10g}{mirror}, but a measurement is Hermitian. Make it {rule}."
            )
    if (least := np.linalg.eigvalsh(matrix)[0]) < -slack:
        return (
            f"{key}[{n}] has the eigenvalue {least:.4g}, so some pulses would have a negative chance. It must be "
            "positive semidefinite: raise its diagonal by that much, or shrink its other entries."
        )
    return None
