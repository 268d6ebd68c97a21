"""From the region to bounds and keys: each is the worst value over the region."""

import math
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Real, Truths
from snsqkd.scenarios.settings import Settings

from .. import aopp, decoy
from ..counts import CLASSES, Counts, nominal_sent
from ..key_length import KeyLength, entropy, secret_bits
from ..methods import METHODS, SCAN_BOUNDS, Estimate, Estimator, MethodName, Risks
from . import region, singlets, weights
from .flaws import leak, memory, outliers
from .recipes import expected_sent
from .region import Edges, Points
from .weights import HalfPlanes

_SENT_SURPRISE = 35  # an honest class misses N P_c by more than is allowed with a probability below 2 e^-35
_ALLOWANCE = 1e-9  # the share by which a searched minimum is lowered, to cover the search's own error


class Region(NamedTuple):
    """What the counts prove, for trials laid out along one axis. `shape` is the shape that they came in."""

    shape: tuple[int, ...]
    untagged_bits: Array  # the least n, which may be negative, or more than the greatest
    most_bits: Array  # the greatest n
    from_alice: Array  # F_A, the floor on Alice's untagged bits
    from_bob: Array  # F_B
    edges: Edges

    @property
    def rarer(self) -> Array:
        """The fewest bits that the rarer bit value can have. That most uneven split is the worst for AOPP."""
        return decoy.positive(np.minimum(self.from_alice, self.from_bob))

    def flat(self, value: Real) -> Array:
        return np.broadcast_to(value, self.shape).ravel()


class Paired(NamedTuple):
    """The untagged pairs K and their phase error rate e: a bound on each, and two that bound only K (1 - H(e))."""

    apart: tuple[Real, Real]
    for_key: tuple[Real, Real]


class PairingBound(NamedTuple):
    """How a point of the region bounds the bits after AOPP, and its estimates, each at `share` times xi."""

    bounds: Callable[[Points, Region, Counts, Settings, float], Paired]
    risks: Callable[[float], tuple[dict[str, float], dict[str, float]]]
    share: float = 1


def _fits(sent: Real, expected: Real, windows: int) -> Truths:
    """Whether a binomial count is within Bernstein's bound of its mean."""
    variance = expected * np.maximum(1 - expected / windows, 0)
    return np.abs(sent - expected) <= np.sqrt(2 * _SENT_SURPRISE * variance) + 2 * _SENT_SURPRISE / 3


def _sent_and_expected(counts: Counts, settings: Settings) -> Iterator[tuple[str, Real, Real]]:
    """Each count of sent windows by name, beside N P_c."""
    expected, all_vacuum = nominal_sent(settings)
    yield from ((f"sent.{name}", counts.sent[name], mean) for name, mean in expected.items())
    if settings.analysis.vacuum_after_correction and counts.vacuum_sent is not None:
        yield "vacuum_sent", counts.vacuum_sent, all_vacuum


def proven_region(counts: Counts, settings: Settings) -> Region:
    """The intersection of the half-planes. A trial has no edges when it is empty, or reaches n = 0."""
    planes = weights.half_planes(counts, settings)
    usable: Truths = True
    for _, sent, expected in _sent_and_expected(counts, settings):
        usable = usable & _fits(sent, expected, settings.windows)
    shape = np.broadcast_shapes(planes.level.shape[:-2], np.shape(usable), np.shape(counts.raw_bits))
    planes = planes._replace(level=np.where(np.asarray(usable)[..., None, None], planes.level, np.nan))

    def of(mixes: slice) -> HalfPlanes:
        parts = (np.broadcast_to(part[..., mixes, :], (*shape, *part[..., mixes, :].shape[-2:])) for part in planes)
        return HalfPlanes(*(part.reshape(math.prod(shape), -1) for part in parts))

    together = of(slice(-2))
    least, alice, bob = map(region.least_bits, (together, of(slice(-2, -1)), of(slice(-1, None))))
    most = np.minimum(region.most_bits(together), np.broadcast_to(counts.raw_bits, shape).ravel())
    return Region(shape, least, most, alice, bob, region.upper_boundary(together, decoy.positive(least), most))


def _worst_original(proven: Region) -> tuple[Real, Real, Real]:
    """The least n, the greatest m / n and the least n (1 - H(m / n))."""
    edges, trials = proven.edges, len(proven.untagged_bits)
    secret = region.least_along(edges, lambda at: secret_bits(at.bits, at.errors / at.bits)[None], trials)[0][0]
    error = np.full(trials, np.nan)  # m / n is monotonic along an edge
    np.fmax.at(error, edges.trial, edges.slope + np.maximum(edges.offset / edges.start, edges.offset / edges.end))
    return np.where(np.isnan(secret), np.nan, proven.untagged_bits), decoy.below_one(np.maximum(error, 0)), secret


def _by_appendix_a(at: Points, proven: Region, counts: Counts, settings: Settings, xi: float) -> Paired:
    """The paper's pairing formulas, with the run's own numbers in place of the expected ones."""
    trial, n, m, _ = at
    share, rarer = proven.flat(aopp.paired_share(counts))[trial], proven.rarer[trial]
    paired = aopp.paired_untagged(rarer, n - rarer, share, proven.flat(counts.raw_bits)[trial], xi)
    bits = aopp.untagged_bits_floor(paired, xi)
    apart = bits, aopp.phase_error_ceiling(paired, m / n, bits, xi)
    return Paired(apart, apart)


def _by_singlets(at: Points, proven: Region, counts: Counts, settings: Settings, xi: float, one_risk: bool) -> Paired:
    """The count of singlets. Bob's longer list holds the raw bits that are not in his shorter one.

    With `one_risk`, the key may also rest on the risk that the region leaves unused, in place of the two xi.
    """
    assert counts.aopp_pairs is not None
    trial, n, m, per_error = at
    longer_list, rarer = proven.flat(counts.raw_bits - counts.aopp_pairs)[trial], proven.rarer[trial]
    split, greater_floor = (rarer, n - rarer), np.maximum(proven.from_alice, proven.from_bob)[trial]
    binomial = singlets.pairs_as_binomial(*split, greater_floor, longer_list)
    pairs = singlets.untagged_pairs_floor(*binomial, xi)
    apart = pairs, singlets.phase_error_ceiling(pairs, singlets.singlet_chance(*split, m), xi)
    if not one_risk:
        return Paired(apart, apart)
    m = np.maximum(m, 1)  # any ceiling on the errors will do, and at 0 theta would vanish
    q = singlets.singlet_chance(*split, m)
    theta = singlets.tilt(n, m, q, longer_list, per_error / memory.colours(settings))
    secret = singlets.secret_floor(*binomial, q, theta)
    better = secret > secret_bits(*apart)
    return Paired(apart, (np.where(better, secret / (1 - entropy(q)), pairs), np.where(better, q, apart[1])))


def _worst_paired(proven: Region, bounds: Callable[[Points], Paired]) -> tuple[Real, ...]:
    """The same after AOPP, and then the two bounds at the point where the key is least. Here n >= F_A + F_B too."""

    def objective(points: Points) -> Array:
        (bits, error), for_key = bounds(points)
        return np.array([np.nan_to_num(bits), -np.nan_to_num(error, nan=1), secret_bits(*for_key)])

    edges = proven.edges.starting_at(decoy.positive(proven.from_alice) + decoy.positive(proven.from_bob))
    (bits, error, secret), worst = region.least_along(edges, objective, len(proven.untagged_bits))
    return decoy.positive(bits), decoy.below_one(-error * (1 + _ALLOWANCE)), secret, *bounds(worst).for_key


def _estimate(pairing: PairingBound, counts: Counts, settings: Settings, methods: Collection[MethodName]) -> Estimate:
    result, proven = Estimate.nothing(counts), proven_region(counts, settings)

    def length(secret: Array, method: MethodName) -> KeyLength:
        return KeyLength(np.nan_to_num(secret) * (1 - _ALLOWANCE), METHODS[method].cost(counts, settings))

    floors = (side.reshape(proven.shape) for side in (proven.from_alice, proven.from_bob))
    s10, s01 = (decoy.positive(n / pulses) for n, pulses in zip(floors, decoy.untagged_pulses(settings), strict=True))
    bits, error, secret = (np.reshape(part, proven.shape) for part in _worst_original(proven))
    result.bounds.update(s10=s10, s01=s01, untagged_bits=bits, phase_error_rate=error)
    result.lengths["original"] = length(secret, "original")
    if counts.aopp_pairs is not None:
        xi = pairing.share * settings.analysis.failure_probability
        worst = _worst_paired(proven, lambda points: pairing.bounds(points, proven, counts, settings, xi))
        bits, error, secret, *behind_key = (np.reshape(part, proven.shape) for part in worst)
        result.scan_bounds.update(zip(SCAN_BOUNDS, behind_key, strict=True))
        result.bounds.update(aopp_untagged_bits=bits, aopp_phase_error_rate=error)
        result.lengths["aopp"] = result.lengths["aopp_scan"] = length(secret, "aopp")
    return result


def _risks(pairing: PairingBound, settings: Settings) -> Risks:
    xi = settings.analysis.failure_probability
    mixes, declared = weights.mixes(settings), outliers.risks(settings)
    together, every = ({mix.name: mix.share * xi for mix in own} | declared for own in (mixes[:-2], mixes))
    untagged_pairs, paired_errors = pairing.risks(pairing.share * xi)
    return {
        "untagged_bits": together,
        "phase_error_rate": together,
        "aopp_untagged_bits": every | untagged_pairs,
        "aopp_phase_error_rate": every | paired_errors,
    }


def _obstacles(counts: Counts, settings: Settings) -> Iterator[str]:
    yield from decoy.unordered_decoys(settings)
    yield from leak.obstacles(settings)
    for name, sent, expected in _sent_and_expected(counts, settings):
        if not _fits(sent, expected, settings.windows):
            yield (
                f"class probabilities: {name} is {sent:.15g}, but the scenario gives {expected:.0f}, and chance "
                "cannot explain the gap. This estimator rests on the scenario's probabilities and windows, so "
                "give those that the run used, and counts that are not rounded. If the choices were a stored sequence "
                "that repeats, set analysis.repeated_choices"
            )
    expected_in = expected_sent(settings)
    if counts.raw_bits and (unsent := [name for name in CLASSES if not expected_in[name]]):
        yield f"decoy estimate: the settings send no window of class {', '.join(unsent)}"
    proven = proven_region(counts, settings)
    sides = np.maximum(proven.from_alice, 0) + np.maximum(proven.from_bob, 0)
    if counts.raw_bits and np.maximum(proven.untagged_bits, sides)[0] > proven.most_bits[0]:
        yield (
            f"{settings.analysis.estimator} bound: no numbers of untagged bits and phase errors fit all the counts. "
            "Check the counts, and that the scenario is this run's"
        )


def _estimator(title: str, pairing: PairingBound) -> Estimator:
    caveat = "is this project's own and is not peer reviewed"
    return Estimator(title, partial(_estimate, pairing), partial(_risks, pairing), _obstacles, caveat)


JOINT = _estimator("the joint bound", PairingBound(_by_appendix_a, aopp.risks))
SINGLET = _estimator("the singlet bound", PairingBound(partial(_by_singlets, one_risk=False), singlets.risks))
UNIFIED = _estimator("the unified bound", PairingBound(partial(_by_singlets, one_risk=True), singlets.risks, 0.1))
