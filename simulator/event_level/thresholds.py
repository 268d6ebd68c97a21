"""The floor and the ceiling of each threshold in the `events` kernel, over the windows of a run or of a segment.

Each random decision of `simulator.events_engine` compares a uniform number with some thresholds, and most of those
move with the drift. This file has one function for each decision, in the kernel's order. It gives limits that the
thresholds never leave, and `cells` builds on them. Wide limits only cost time, but limits that are too narrow give
wrong events. tests/simulator/test_cells.py holds them against the kernel.

The limits come from the link at its `extremes`. So a new flaw that changes the intensities needs
nothing here. One that changes a formula of the truth does.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from typing import NamedTuple

from snsqkd.compute.kernels import in_python
from snsqkd.events.block import (
    ALICE_ALONE,
    BOB_ALONE,
    FIRST,
    MISSED,
    PHASE_ERROR,
    SECOND,
    TURNED_ERROR,
    UNTAGGED,
    WEAK_PAIR,
)
from snsqkd.scenarios.settings import CHOICE_COUNT
from snsqkd.simulator.link import WindowState, detected_means, pass_chance, port_bias, senders_share

from .extremes import Link
from .flags import BLOCKS_PREVIOUS, LEAKED

UNIFORMS = 8
# What each uniform number of a window decides.
(
    POINTS,  # how many of the envelope's points the window holds
    FATE,  # whether its first point is a dark count, a photon that arrived, or nothing
    PORT,  # which detector registers that photon, if any does
    LOST,  # how many more photons were lost on the way
    AHEAD,  # whether those photons make Eve block the window before
    EVE,  # whether Eve passes the pulse pair
    TAG,  # whether a lone sender's pulse is untagged
    ERROR,  # whether it has a phase error
) = range(UNIFORMS)
_DARK_SOURCE = 1e-12  # an intensity that rounding could turn into 0
_LAST_LOST = 1 - 1e-6  # the list of thresholds for the lost photons ends here, and the kernel draws any greater number


class Known(NamedTuple):
    """What the decisions so far say of a window. The fields are those of `Batch`."""

    pair: int
    point_rate: float = 0.0  # a silent window has no points
    one_point: float = 1.0
    photons: int = 0
    photon_clicks: int = 0
    dark_clicks: int = 0
    flags: int = 0

    def with_flag(self, flag: int) -> "Known":
        return self._replace(flags=self.flags | flag)


class Threshold(NamedTuple):
    """Its limits, and what follows when it is the first threshold that the uniform number is below."""

    floor: float
    ceiling: float
    below: Known


Thresholds = Iterator[Threshold]  # of one decision, from the lowest. Above the last, only the kernel knows
_Limits = tuple[float, float]


def _fixed(value: float, below: Known) -> Threshold:
    return Threshold(value, value, below)


def _points(link: Link, known: Known) -> Thresholds:
    """Several points are left to the kernel."""
    yield _fixed(known.one_point, known)


def _fate(link: Link, known: Known) -> Thresholds:
    """The point is a dark count, or a photon that has arrived, or it is thrown away."""
    if rate := known.point_rate:
        dark_1, dark_2 = link.inputs.dark_rates
        yield _fixed(dark_1 / rate, known._replace(dark_clicks=FIRST))
        yield _fixed((dark_1 + dark_2) / rate, known._replace(dark_clicks=SECOND))
        floor, ceiling = (dark_1 + dark_2 + _arrived(link, state, known.pair) for state in (link.dim, link.bright))
        yield Threshold(floor / rate, ceiling / rate, known._replace(photons=1))
    yield _fixed(1, known)


def _port(link: Link, known: Known) -> Thresholds:
    """The photon is registered by the first detector, by the second, or by neither.

    Its phase is averaged out. Two weak decoys announce theirs, so their photon is left to the kernel.
    """
    if known.photons and known.pair == WEAK_PAIR:
        return
    if known.photons:
        first, second = in_python(detected_means)(link.inputs.optics, 1 / link.inputs.best_efficiency, 0.0, 0.0)
        yield _fixed(first, known._replace(photon_clicks=FIRST))
        yield _fixed(first + second, known._replace(photon_clicks=SECOND))
    yield _fixed(1, known)


def _lost(link: Link, known: Known) -> Thresholds:
    """The chances of at most 0, 1, 2 … lost photons. They fall as the mean rises."""
    means = [sum(_intensities(state, known.pair)) - _arrived(link, state, known.pair) for state in link.corners]
    least, most = max(min(means), 0), max(means)
    lost, floor, ceiling = 0, 0.0, 0.0
    while floor < _LAST_LOST:
        floor, ceiling = floor + _poisson(lost, most), ceiling + _poisson(lost, least)
        yield Threshold(floor, ceiling, known._replace(photons=known.photons + lost))
        lost += 1


def _ahead(link: Link, known: Known) -> Thresholds:
    """Eve counts the photons, and passes the pair before this one or blocks it."""
    yield _fixed(in_python(pass_chance)(link.inputs.next_pass, known.photons + 1), known)
    yield _fixed(1, known.with_flag(BLOCKS_PREVIOUS))


def _eve(link: Link, known: Known) -> Thresholds:
    """Eve passes the pair, or blocks it."""
    if known.photon_clicks:
        yield _fixed(in_python(pass_chance)(link.inputs.photon_pass, known.photons), known)
    yield _fixed(1, known._replace(photon_clicks=0))


def _tag(link: Link, known: Known) -> Thresholds:
    """A lone sender's pulse is untagged, or tagged, or its one photon leaked from the other side."""
    if known.pair not in (ALICE_ALONE, BOB_ALONE) or known.photons > 1:
        yield _fixed(1, known)
        return
    own = _at_corners(senders_share, link, known) if known.photons else (1.0, 1.0)
    known = known.with_flag(MISSED * known.photons)
    yield Threshold(*_product(_untagged_chance(link, known), own), known.with_flag(UNTAGGED))
    yield Threshold(*own, known)
    yield _fixed(1, known.with_flag(LEAKED))


def _error(link: Link, known: Known, flag: int = PHASE_ERROR, turn: float = 0) -> Thresholds:
    """In an X window, the first detector would be the wrong one for an untagged pulse."""
    if known.flags & UNTAGGED:
        bias = _at_corners(port_bias, link, known) if known.photons else (0.0, 0.0)
        coherence = _product(_coherence_size(link), _cosines(link.dim.phase + turn, link.bright.phase + turn))
        least, most = _product(bias, coherence)
        yield Threshold((1 - most) / 2, (1 - least) / 2, known.with_flag(flag))
    yield _fixed(1, known)


def _turned_error(link: Link, known: Known) -> Thresholds:
    return _error(link, known, TURNED_ERROR, math.pi / 2)


Decision = tuple[int, Callable[[Link, Known], Thresholds]]  # the uniform number that it reads, and its thresholds
DECISIONS: tuple[Decision, ...] = (
    (POINTS, _points),
    (FATE, _fate),
    (PORT, _port),
    (LOST, _lost),
    (AHEAD, _ahead),
    (EVE, _eve),
    (TAG, _tag),
    (ERROR, _error),
    (ERROR, _turned_error),
)


def _intensities(state: WindowState, pair: int) -> tuple[float, float]:
    alice, bob = divmod(pair, CHOICE_COUNT)
    return state.alice[alice], state.bob[bob]


def _arrived(link: Link, state: WindowState, pair: int) -> float:
    mu_a, mu_b = _intensities(state, pair)
    return link.inputs.best_efficiency * (mu_a * state.alice.eta + mu_b * state.bob.eta)


def _poisson(count: int, mean: float) -> float:
    return math.exp(count * math.log(mean) - mean - math.lgamma(count + 1)) if mean > 0 else float(count == 0)


def _at_corners(function: Callable[..., float], link: Link, known: Known) -> _Limits:
    """The limits of `senders_share` or `port_bias`."""
    rest = known.pair == BOB_ALONE, float(link.inputs.photon_pass[0]), known.photon_clicks
    return _limits_of(in_python(function)(link.inputs.optics, state, *rest) for state in link.corners)


def _untagged_chance(link: Link, known: Known) -> _Limits:
    """The limits of `link.untagged_chance`: c_z^1 e^mu / mu' for one photon, and that times mu' - mu for none."""
    by_bob = known.pair == BOB_ALONE
    sender, arms = link.inputs.sources[by_bob], [end.bob if by_bob else end.alice for end in (link.dim, link.bright)]
    if min(arms[0].mu_1, arms[0].mu_z) <= _DARK_SOURCE:  # mu' may then be anything
        return 0.0, 1.0
    if known.photons:
        lopsided = [state.bob if by_bob else state.alice for state in link.lopsided]
        factors = [arm.mu_1 / sender.weak_ceiling / arm.mu_z for arm in lopsided]  # which is 1 / mu'
    else:
        factors = [max(1 - arm.mu_1 / sender.weak_ceiling, 0) for arm in arms]  # which is 1 - mu / mu'
    least, most = _product(factors, [sender.untagged_share * math.exp(arm.mu_z) for arm in arms])
    return 0.0 if link.dim.outlier or link.bright.outlier else least, min(most, 1)


def _coherence_size(link: Link) -> _Limits:
    """The limits of `link.coherence` without its cosine. It is greatest when the weak decoys arrive equally bright."""
    w_a, w_b = ([arm.mu_1 * arm.eta for arm in ends] for ends in zip(link.dim[:2], link.bright[:2], strict=True))
    balances = [2 * math.sqrt(a * b) / max(a + b, 1e-300) for a, b in product(w_a, w_b)]
    can_be_equal = w_a[0] <= w_b[1] and w_b[0] <= w_a[1]
    return _product([link.inputs.contrast], balances + [1.0] * can_be_equal)


def _cosines(low: float, high: float) -> _Limits:
    """The limits of the cosine between two angles. It turns at the multiples of pi."""
    turning = math.ceil(low / math.pi) * math.pi
    return _limits_of(math.cos(min(angle, high)) for angle in (low, turning, turning + math.pi, high))


def _product(first: Iterable[float], second: Iterable[float]) -> _Limits:
    """The limits of a product, from values that include the limits of each factor."""
    return _limits_of(a * b for a, b in product(first, second))


def _limits_of(values: Iterable[float]) -> _Limits:
    ordered = sorted(values)
    return ordered[0], ordered[-1]
