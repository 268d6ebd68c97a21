"""The unknowns of the programme: the entries of Eve's matrices F_n and S_n, as one vector for each turn.

The matrices are real. Each entry is multiplied by its turn's share of the windows, which makes every count linear.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from snsqkd.compute.arrays import Array, Column
from snsqkd.scenarios.settings import Settings

_MOST_PHOTONS, _MOST_COHERENT = 24, 7
_triangle = cache(np.tril_indices)


class Block(NamedTuple):
    """A matrix that must be positive semidefinite. Its upper triangle is `entries`, column by column."""

    entries: slice
    size: int

    def matrix(self, values: Array) -> Array:
        """From values[..., entry], in which an entry off the diagonal is sqrt(2) times the matrix's."""
        column, row = _triangle(self.size)
        matrix = np.zeros((*values.shape[:-1], self.size, self.size))
        own = values[..., self.entries] / np.where(row == column, 1, math.sqrt(2))
        matrix[..., row, column] = matrix[..., column, row] = own
        return matrix


class Unknowns(NamedTuple):
    """Entry i is [row[i], column[i]] of the matrix for photons[i]. Row k has k photons from Alice.

    The vector has the entries of F, and then those of S. If Eve treats the detectors `alike`, it has only F's: S is
    then F after half a turn of the phase. `first` and `second` are the matrices that give each from the vector.
    """

    photons: Column
    row: Column
    column: Column
    blocks: list[Block]
    alike: bool

    @property
    def first(self) -> Array:
        return np.eye(len(self.row), len(self.row) * (1 if self.alike else 2))

    @property
    def second(self) -> Array:
        size = len(self.row)
        return np.diag((-1.0) ** (self.column - self.row)) if self.alike else np.eye(size, 2 * size, size)

    def place(self, photons: int, row: int, column: int) -> int:
        return int(np.argmax((self.photons == photons) & (self.row == row) & (self.column == column)))

    def matrices(self, entries: Array) -> list[Array]:
        """F_0, F_1 … from one detector's entries."""
        whole = [np.zeros((n + 1, n + 1)) for n in range(self.photons.max() + 1)]
        for block in self.blocks:
            n, k = self.photons[block.entries.start], self.row[block.entries.start]
            whole[n][k : k + block.size, k : k + block.size] = block.matrix(entries)
        return whole


def unknowns_for(settings: Settings, alike: bool, tail: float) -> Unknowns:
    """With the photon numbers that hold all but the `tail` of the brightest pulse pairs.

    Only two weak decoys show any coherence. So past the photons that they need, the matrices are diagonal.
    """
    brightest = sum(
        float(max(side.mu_2 * (1 + side.tolerance_2), side.mu_z * (1 + side.tolerance_z))) for side in settings.sides
    )
    weak = float(settings.alice.weak_ceiling + settings.bob.weak_ceiling)
    coherent = next((n for n in range(3, _MOST_COHERENT) if pdtrc(n, weak) < 10 * tail * weak), _MOST_COHERENT)
    most = next((n for n in range(coherent, _MOST_PHOTONS) if pdtrc(n, brightest) < tail), _MOST_PHOTONS)
    entries: list[tuple[int, int, int]] = []
    blocks = []
    for n in range(most + 1):
        for rows in [range(n + 1)] if n <= coherent else [range(k, k + 1) for k in range(n + 1)]:
            own = [(n, row, column) for column in rows for row in rows if row <= column]
            blocks.append(Block(slice(len(entries), len(entries) + len(own)), len(rows)))
            entries += own
    photons, row, column = np.array(entries).T
    return Unknowns(photons, row, column, blocks, alike)
