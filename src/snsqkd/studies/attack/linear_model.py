"""A run's expected counts and truth as linear functions of Eve's matrices, for each state of the sources.

A state is one set of the six sources' errors. A turn is a share of the windows with one state and one measurement.
This model only guides the search. Whatever is reported comes from the simulator.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from snsqkd.analysis.key_length import entropy
from snsqkd.analysis.source_states import source_states
from snsqkd.compute.arrays import Array, Column
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import poisson, public_settings
from snsqkd.scenarios.source import Pulses, sources_of
from snsqkd.simulator.sampling.sampler import share

from .cells import Cells
from .unknowns import unknowns_for

# The model's rows are the chances of each kind of cell, and then these tallies of the truth, for each window.
TRUE_ROWS = UNTAGGED_A, UNTAGGED_B, CENTRE_ERRORS, SINGLES, HIDDEN_A, HIDDEN_B, SECRET = range(-7, 0)
PUBLIC = slice(TRUE_ROWS[0])
# The one-photon states at which the secret bits have a tangent plane: their z, and their visibility.
_TANGENT_Z = np.array([-0.8, -0.5, -0.25, -0.1, 0, 0.1, 0.25, 0.5, 0.8])
_TANGENT_V = np.outer([1, -1], 1 - 2 * np.geomspace(0.002, 0.4, 14)).ravel()


class Turns(NamedTuple):
    """An attack: for each turn its state, its share of the windows, and values[turn, unknown]."""

    states: Column
    shares: Array
    values: Array


class LinearModel:
    """rows[state, row, unknown] for a link without drift. The states have each error at `levels` of its tolerance.

    State 0 has no errors. `alike` and `tail` are those of `unknowns_for`.
    """

    def __init__(
        self, link: Scenario, levels: Sequence[float] = (-1, 1), *, alike: bool = True, tail: float = 1e-3
    ) -> None:
        self.link, self.settings = link, public_settings(link)
        self.unknowns = unknowns_for(self.settings, alike, tail)
        self.cells = Cells(self.settings, self.unknowns)
        states = source_states(self.settings, link.intensities == 3, levels)
        self.errors = np.vstack([np.zeros(6), states[states.any(axis=1)]])
        self._pulses = Pulses(sources_of(link, self.settings), self.errors.T)
        sending = np.array(self.settings.lone_sending)[:, None, None]
        self._lone, self._untagged = sending * self._pulses.lone(), sending * self._pulses.untagged()
        self.rows = np.concatenate([self._public_rows(), self._true_rows()], axis=1)

    def rows_of(self, turns: Turns) -> Array:
        rows = np.einsum("jru,ju->r", self.rows[turns.states], turns.values)
        rows[SECRET] += self.secret_bits(turns.states, turns.values).sum()
        return np.maximum(rows, 0)

    def _public_rows(self) -> Array:
        """The mean of <psi|F_n|psi> over a cell's phases, times the chance of n photons."""
        n, k, m = self.unknowns[:3]
        roots = np.sqrt(np.stack([poisson(own, self._pulses.intensity) for own in range(n.max() + 1)], axis=-1))
        alice, bob = roots[0][..., k] * roots[0][..., m], roots[1][..., n - k] * roots[1][..., n - m]
        detectors = self.unknowns.first, self.unknowns.second
        rows = [
            alice[kind.alice]
            * bob[kind.bob]
            * np.where(k == m, 1, math.sqrt(2))
            * np.array(kind.cosines)[m - k]
            @ detectors[kind.detector]
            for kind in self.cells.kinds
        ]
        return np.stack(rows, axis=1)

    def _true_rows(self) -> Array:
        """The secret bits' row has only those of empty pulses. `secret_planes` has the rest."""
        first, second, place = self.unknowns.first, self.unknowns.second, self.unknowns.place
        # [sender, photons, unknown]: the chance of a click when one side sends no photon, or one
        clicks = (first + second)[[[0, place(1, 1, 1)], [0, place(1, 0, 0)]]]
        untagged, hidden = (np.einsum("snj,snu->sju", own, clicks) for own in (self._untagged, self._lone))
        coherence = np.sqrt(self._untagged[:, 1].prod(axis=0))[:, None] * (first - second)[place(1, 0, 1)]
        errors = untagged.sum(axis=0) / 2 - coherence / math.sqrt(2)
        empty = self._lone[:, 0].sum(axis=0)
        secret = (empty * entropy(share(self._lone[:, 0].min(axis=0), empty)))[:, None] * clicks[0, 0]
        return np.stack([*untagged, errors, self._lone[:, 1].T @ clicks[:, 1], *hidden, secret], axis=1)

    def secret_bits(self, states: Column | slice, values: Array) -> Array:
        """Of the single photons in each of these states, under values[unknown] or values[state, unknown]."""
        return self.secret_planes(states, values[..., None]).max(axis=2).sum(axis=(1, 2))

    def secret_planes(self, states: Column | slice, values: Array) -> Array:
        """[state, detector, plane, k] at values[..., unknown, k]. The secret bits are the greatest of these planes."""
        alice, bob = self._lone[:, 1, states]
        scales = np.column_stack([bob, np.sqrt(2 * alice * bob), alice])
        detectors = [self.unknowns.first * 2] if self.unknowns.alike else [self.unknowns.first, self.unknowns.second]
        return (scales[:, None, None] * _TANGENTS) @ (np.array(detectors)[:, 1:4] @ values[..., None, :, :])


def _tangents() -> Array:
    """[plane, entry]. A state rho keeps Tr rho (log rho - log diag rho) bits, so its tangent is the bracket there."""
    z, visibility = (grid.ravel() for grid in np.meshgrid(_TANGENT_Z, _TANGENT_V))
    coherence = visibility * np.sqrt(1 - z**2)
    length = np.hypot(z, coherence)
    mean, slope = np.log2((1 - length**2) / 4) / 2, np.arctanh(length) / (length * math.log(2))
    return np.column_stack(
        [mean - slope * z - np.log2((1 - z) / 2), slope * coherence, mean + slope * z - np.log2((1 + z) / 2)]
    )


_TANGENTS = _tangents()
