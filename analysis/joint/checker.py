"""Check a certificate of the unified, joint or singlet bound:  python checker.py FILE

This file uses the standard library alone and shares no code with the estimator, so it can be copied, read and
run by itself. It rejects a run with a condition that is not met, and counts that contradict each other. Then:

1. For each set of weights, it undoes the rules for discrete phases and for memory, and adds up the defect.
2. It rebuilds the states from the settings, and verifies photon number by photon number that what is left meets
   the operator inequality: the sum over the classes c of P_c w(c, o) rho_c is at most 0.
3. It recomputes the half-planes from the counts, and adds up their risks.
4. It finds the worst case of each claim over the region that they leave, before and after pairing.
"""

import heapq
import json
import math
import sys
from collections.abc import Callable, Iterator
from decimal import ROUND_FLOOR, Context
from itertools import product
from typing import Any, NamedTuple

PUBLIC = ("00", "10", "20", "01", "02", "X", "both_sent")
DECOYS = {"alice": ("10", "20"), "bob": ("01", "02")}
PHOTONS = 20  # checked one by one; `violations` has the argument for the rest
BRIGHTEST = 100  # for a far brighter source, the chances of those photon numbers would all round to 0
ROUNDING = 1e-12  # some terms cancel exactly, so a sum may exceed 0 by this share of its terms' sizes
EXACT, SEARCHED = 1e-9, 1e-6  # the share by which a claim may pass what is proven: before pairing, and after it
NEVER = 1e-30  # a count that is less likely than this contradicts the settings
MOST_PIECES = 200_000  # into which the search may cut the region's boundary
Numbers = dict[str, float]
Document = dict[str, Any]


class Rejected(ValueError):
    """The certificate does not prove what it claims."""


def require(condition: bool, fault: str) -> None:
    if not condition:
        raise Rejected(fault)


# The sources


def poisson(k: int, mu: float) -> float:
    return mu**k * math.exp(-mu) / math.factorial(k)


def at_least(k: int, mu: float) -> float:
    """The chance of k photons or more. The terms beyond these 400 are far below the rounding."""
    if not 0 < mu < k:
        return 1 - math.fsum(poisson(j, mu) for j in range(k)) if mu else 0.0
    return math.fsum(math.exp(j * math.log(mu) - mu - math.lgamma(j + 1)) for j in range(k, k + 400))


def real_ends(side: Document, source: str) -> tuple[float, float]:
    """The range of the real vacuum ("0"), weak decoy ("1"), strong decoy ("2") or signal ("z")."""
    if source == "0":
        return 0.0, side["leak_tolerance"] * real_ends(side, "z")[1]
    mu, delta = side[f"mu_{source}"], side[f"tolerance_{source}"]
    return mu * (1 - delta), mu * (1 + delta)


def weak(side: Document) -> float:
    """The virtual weak decoy, which is stable."""
    return real_ends(side, "1")[1]


def ends(side: Document, source: str) -> tuple[float, float]:
    """The range of a virtual source. An attenuator that follows the weak decoy's drift makes the real one of it."""
    low, high = real_ends(side, source)
    return (high, high) if source == "1" else (low, high * (1 + side["tolerance_1"]) / (1 - side["tolerance_1"]))


def rarest(k: int, side: Document, source: str) -> float:
    """The least chance of k photons under any drift. It has one peak in mu, so it is least at an end."""
    return min(poisson(k, mu) for mu in ends(side, source))


def chances(side: Document) -> Numbers:
    """How often a side uses each source. "0" is the vacuum and not sending together."""
    decoy = 1 - side["p_z"]
    vacuum = decoy * max(1 - (side["p_1"] + side["p_2"]), 0) + side["p_z"] * (1 - side["p_send"])
    return {"0": vacuum, "1": decoy * side["p_1"], "2": decoy * side["p_2"], "z": side["p_z"] * side["p_send"]}


def slice_share(settings: Document) -> float:
    """The share of the weak decoys' phase differences that make an X window."""
    width, levels = settings["slice_half_width_rad"], settings["phase_levels"]
    require(0 < width <= math.pi / 2, "slice_half_width_rad is out of range")
    if levels is None:
        return float(2 * width / math.pi)
    require(levels >= 2 and levels % 2 == 0, "the proof needs an even number of phases")
    if settings.get("tracked"):  # the k differences nearest to the estimate's opposite, and those plus pi
        return float(2 * max(1, round(width * levels / math.pi)) / levels)
    limit = math.floor(width / (2 * math.pi) * 2**32) + 2  # phases are whole numbers of 2^-32 turns
    steps = limit * levels // 2**32
    require(4 * steps < levels, "the slices near 0 and near pi share a phase")
    return float(2 * (2 * steps + 1) / levels)


def is_unified(settings: Document) -> bool:
    return settings.get("estimator") == "unified"


def contrast(settings: Document) -> float:
    """The mean cosine of the X windows' phases from the slice's centre, if the phase errors' basis lies there.

    Otherwise the basis is spread as the X windows are. Then it matches them phase by phase.
    """
    width, levels = settings["slice_half_width_rad"], settings["phase_levels"]
    if not is_unified(settings):
        return 1.0
    if levels is None:
        return float(math.sin(width) / width)
    inside = round(slice_share(settings) * levels / 2)
    return math.sin(inside * math.pi / levels) / (inside * math.sin(math.pi / levels))


def probabilities(settings: Document) -> Numbers:
    """P_c of each public class, and of each side sending alone. Also checks the settings themselves."""
    a, b = settings["alice"], settings["bob"]
    silent = {arm: settings[arm]["p_z"] * (1 - settings[arm]["p_send"]) for arm in DECOYS}
    found = {"00": chances(a)["0"] * chances(b)["0"], "X": chances(a)["1"] * chances(b)["1"] * slice_share(settings)}
    if not (settings["vacuum_after_correction"] or settings["decoys_after_correction"]):
        found["00"] = math.fsum([found["00"], -silent["alice"] * silent["bob"]])
    found["both_sent"] = chances(a)["z"] * a["keep"] * chances(b)["z"] * b["keep"]
    for arm, other_arm in (("alice", "bob"), ("bob", "alice")):
        side, other, (first, second) = settings[arm], settings[other_arm], DECOYS[arm]
        check_side(arm, side)
        alone = chances(side)["z"] * silent[other_arm]
        found |= {first: chances(side)["1"] * chances(other)["0"], second: chances(side)["2"] * chances(other)["0"]}
        found[arm] = alone * side["keep"]
        if settings["decoys_after_correction"]:
            require(ends(side, "2") == ends(side, "z"), f"{arm}'s strong decoy is not the signal")
            found[second] += alone
        enough = side["untagged"] <= found[arm] * rarest(1, side, "z") * rarest(0, other, "0") * (1 + ROUNDING)
        require(enough, f"{arm}'s signal does not hold that many untagged pulses under every drift")
    return found


def check_side(arm: str, side: Document) -> None:
    for key, value in side.items():
        for number in value if key == "patterning_tolerance" else [value]:
            require(0 <= number <= (BRIGHTEST if key.startswith("mu_") else 1), f"{arm}'s {key!r} is out of range")
    require(side["p_1"] + side["p_2"] <= 1 + ROUNDING, f"{arm}'s decoy probabilities add up to more than 1")
    dimmest = min(1, *(ends(side, source)[0] for source in "12z"))
    require(ends(side, "0")[1] <= dimmest, f"{arm}'s vacuum may be brighter than another source, or than one photon")


def check_counts(n: Numbers, p: Numbers, settings: Document) -> None:
    """Each count must fit into the windows or the bits that it is a part of."""
    require(min(*n.values(), settings["outlier_windows"]) >= 0, "a count is negative")
    shares = {name: p[name] for name in PUBLIC[:-1]} | {"raw_bits": settings["alice"]["p_z"] * settings["bob"]["p_z"]}
    most = {name: limit(settings["windows"] * share, 1, NEVER) for name, share in shares.items()}
    rules = [(f"the count {name}", n[name], "the windows of its class", most[name]) for name in shares]
    rules += [("raw_errors", n["raw_errors"], name, n[name]) for name in ("raw_bits", "both_sent")]
    if "aopp_pairs" in n:  # a pair that is dropped has one wrong bit, and one that survives has none or two
        dropped = n["aopp_pairs"] - n["aopp_bits"]
        rules += [
            ("aopp_pairs", n["aopp_pairs"], "half of raw_bits", n["raw_bits"] / 2),
            ("aopp_bits", n["aopp_bits"], "aopp_pairs", n["aopp_pairs"]),
            ("odd_pairs", n.get("odd_pairs", 0), "aopp_pairs", n["aopp_pairs"]),
            ("aopp_errors", n["aopp_errors"], "aopp_bits", n["aopp_bits"]),
            ("the wrong bits in pairs", dropped + 2 * n["aopp_errors"], "raw_errors", n["raw_errors"] + 1),
        ]
    if "odd_pairs" in n and n["raw_bits"]:  # too few would lengthen the key. The 2% are for counts that were rounded
        fewest = limit(0.98 * n["aopp_pairs"] * (1 - n["aopp_pairs"] / n["raw_bits"]), -1, NEVER)
        rules.append(("the fewest odd pairs that chance allows", fewest, "odd_pairs", n["odd_pairs"]))
    for part, count, whole, size in rules:
        fault = f"the counts contradict each other: {part} ({count:.7g}) cannot exceed {whole} ({size:.7g})"
        require(count <= size * (1 + ROUNDING), fault)


# Step 1: the flaws


def memory_length(settings: Document) -> int:
    return max(len(settings[arm]["patterning_tolerance"]) for arm in DECOYS)


def squared_distances(settings: Document) -> Numbers:
    """D^2 between each class and its twin with a continuous phase. The pulses that remember it count too."""
    a, b, levels = settings["alice"], settings["bob"], settings["phase_levels"]
    later = math.fsum(
        len(side["patterning_tolerance"]) * chance * at_least(levels, real_ends(side, source)[1])
        for side in (a, b)
        for source, chance in chances(side).items()
    )
    sources = {"both_sent": "zz", "alice": "z0", "bob": "0z"} | {name: name for name in PUBLIC[:5]}
    own = {name: at_least(levels, ends(a, s[0])[1]) + at_least(levels, ends(b, s[1])[1]) for name, s in sources.items()}
    own["X"] = at_least(levels, weak(a) + weak(b))
    distances = {name: 2 * (chance + later) for name, chance in own.items()}
    if settings.get("tracked"):  # one defect must cover every estimate that Charlie could announce
        distances["X"] /= slice_share(settings)
    return distances


def without_phases(w: Numbers, r: float, p: Numbers, distances: Numbers) -> tuple[Numbers, float]:
    """The weights on the twins, and a window's defect.

    w times a real state is at most w' = w + r |w| times its twin, plus an operator whose trace is |w'| D^2 / r.
    """
    require(0 < r < 1, "r is out of range")

    def raised(weight: float) -> float:
        return weight + r * abs(weight)

    twin = {name: raised(weight) for name, weight in w.items()}
    twin["phase_error"] = raised(w["alice"] + w["phase_error"]) - twin["alice"] if w["phase_error"] else 0.0
    sizes = {name: abs(twin[name]) for name in PUBLIC}
    sizes |= {arm: max(abs(twin[arm]), abs(twin[arm] + twin["phase_error"])) for arm in DECOYS}
    return twin, math.fsum(p[name] * size * distances[name] for name, size in sizes.items()) / r


def log_moment(side: Document, a: float, s: float) -> float:
    """ln of the mean of exp(s y), where y bounds what one later pulse adds to ln(p / g) and rises with its photons."""
    total = 0.0
    for source, chance in chances(side).items():
        low, high = real_ends(side, source)
        without_photons = high * math.expm1(a)
        with_one = max(a + low * math.expm1(-a), without_photons)  # each further photon adds a
        lit = math.exp(s * (with_one - a)) * math.expm1(high * math.exp(s * a))
        total += chance * math.exp(-high) * (math.exp(s * without_photons) + lit)
    return math.log(total)


def without_memory(w: Numbers, threshold: float, s: float, p: Numbers, settings: Document) -> tuple[Numbers, float]:
    """The weights before the positive ones were multiplied by exp(-T), and a window's defect."""
    require(s > 0, "s is out of range")
    before = w | {name: w[name] * math.exp(threshold) for name in PUBLIC if w[name] > 0}
    moments = [log_moment(settings[arm], a, s) for arm in DECOYS for a in settings[arm]["patterning_tolerance"]]
    return before, positive_mass(before, p) * math.exp(math.fsum(moments) - (s + 1) * threshold - 1) / s


def positive_mass(w: Numbers, p: Numbers) -> float:
    return math.fsum(p[name] * max(w[name], 0) for name in PUBLIC)


def without_flaws(inequality: Document, p: Numbers, distances: Numbers, settings: Document) -> tuple[Numbers, float]:
    """The weights that must meet the operator inequality exactly, and the whole run's defect."""
    w, tuning, phases, memory = inequality["weights"], inequality["tuning"], 0.0, 0.0
    outliers = (memory_length(settings) + 1) * settings["outlier_windows"] * positive_mass(w, p)
    if distances:
        w, phases = without_phases(w, tuning["r"], p, distances)
    if any(a for arm in DECOYS for a in settings[arm]["patterning_tolerance"]):
        w, memory = without_memory(w, tuning["T"], tuning["s"], p, settings)
    return w, settings["windows"] * (phases + memory) + outliers


# Step 2: the operator inequality


def room(terms: list[float]) -> float:
    """How far a sum lies below 0."""
    return ROUNDING * math.fsum(map(abs, terms)) - math.fsum(terms)


def violations(w: Numbers, p: Numbers, settings: Document) -> Iterator[str]:
    """Where the operator inequality fails. Random phases make it block diagonal in the total photon number."""
    a, b = settings["alice"], settings["bob"]
    if max(w["20"], w["02"], w["X"], w["both_sent"], -w["phase_error"]) > 0:
        yield "a weight has the wrong sign"

    def decoys(k: int, arm: str) -> list[float]:
        """On k photons from one side. The strong decoy weighs against, so its worst drift is the rarest."""
        side, (first, second) = settings[arm], DECOYS[arm]
        return [p[first] * w[first] * poisson(k, weak(side)), p[second] * w[second] * rarest(k, side, "2")]

    def room_at(j: int, k: int, *more: float) -> float:
        """With j photons from Alice and k from Bob. The sum is linear in each leak's chance, so the ends are worst."""
        both = p["both_sent"] * w["both_sent"] * rarest(j, a, "z") * rarest(k, b, "z")
        leaks = product((poisson(j, nu) for nu in ends(a, "0")), (poisson(k, nu) for nu in ends(b, "0")))
        return min(
            room(
                [
                    p["00"] * w["00"] * x * y,
                    both,
                    *more,
                    *(y * t for t in decoys(j, "alice")),
                    *(x * t for t in decoys(k, "bob")),
                ]
            )
            for x, y in leaks
        )

    # Either detector's click is wrong in half of the X windows, and a phase error in half of the untagged pulses.
    empty_x, error = p["X"] / 2 * w["X"] * math.exp(-weak(a) - weak(b)), w["phase_error"] / 2
    if not room_at(0, 0, empty_x) >= 0:
        yield "the operator inequality fails for 0 photons"
    # One photon: a 2 x 2 matrix on |10> and |01>. The detector and the slice's centre only turn its corners.
    diagonal = [
        room_at(*photons, side["untagged"] * w[arm], side["untagged"] * error, empty_x * weak(side))
        for arm, side, photons in (("alice", a, (1, 0)), ("bob", b, (0, 1)))
    ]
    corner = error * math.sqrt(a["untagged"] * b["untagged"]) + empty_x * contrast(settings) * math.sqrt(
        weak(a) * weak(b)
    )
    if not (min(diagonal) >= 0 and corner**2 <= math.prod(diagonal)):
        yield "the operator inequality fails for 1 photon"
    # More photons: the X windows only lower the sum, and what is left is diagonal.
    for arm in DECOYS:
        yield from (
            f"the operator inequality fails for {k} photons from {arm}"
            for k in range(2, PHOTONS + 1)
            if not room(decoys(k, arm)) >= 0
        )
        # From k to k + 1 photons each term gains the factor mu / (k + 1). So the negative term stays the larger
        # for every further k, provided that the strong decoy never falls below the weak one.
        if w[DECOYS[arm][0]] > 0 and not ends(settings[arm], "2")[0] >= weak(settings[arm]):
            yield f"the operator inequality fails for many photons from {arm}, whose decoys are not in order"
    # Beyond two photons from a side, only its leak can add to the sum. As the dimmest source, it gains the least.
    for j, k in product(range(3), repeat=2):
        if j + k > 1 and not room_at(j, k) >= 0:
            yield f"the operator inequality fails for {j} photons from alice with {k} from bob"


# Step 3: the half-planes


class Plane(NamedTuple):
    """per_bit * n - per_error * m >= level, for n untagged bits with m phase errors."""

    per_bit: float
    per_error: float
    level: float


def half_plane(inequality: Document, defect: float, counts: Numbers, settings: Document) -> Plane:
    """From sum of n_c ln(1 + w_c) <= (L + 1) ln(1 / risk) + defect. The certificate must state the same."""
    w, stated = inequality["weights"], Plane(**inequality["half_plane"])
    # With decoys after error correction, an untagged bit also has the weight of the strong decoy's class.
    on_bit = min(w[arm] / (1 + w[DECOYS[arm][1]] * settings["decoys_after_correction"]) for arm in DECOYS)
    require(on_bit > -1, "a weight is not above -1")
    terms = [counts[c] * math.log1p(w[c]) for c in PUBLIC]
    terms += [(memory_length(settings) + 1) * math.log(inequality["risk"]), -defect]
    found = Plane(-math.log1p(on_bit), math.log1p(w["phase_error"] / (1 + on_bit)), math.fsum(terms))
    sizes = abs(found.per_bit), found.per_error, math.fsum(map(abs, terms)) + EXACT / ROUNDING * defect
    agree = all(abs(x - y) <= ROUNDING * size for x, y, size in zip(found, stated, sizes, strict=True))
    require(agree, "its half-plane does not follow from the weights and the counts")
    return found


def whose_bits(w: Numbers, settings: Document) -> str:
    """Whose untagged bits these weights bound: "alice", "bob" or "both". They must ask for one measurement."""
    require(set(w) == {*PUBLIC, *DECOYS, "phase_error"}, "it does not have one weight for each class")
    require(min(min(w.values()), w["alice"] + w["phase_error"]) > -1, "a weight is not above -1")
    asks_who_sent = w["alice"] != w["bob"] or (settings["decoys_after_correction"] and (w["20"] or w["02"]))
    require(
        not (w["phase_error"] and asks_who_sent), "it weighs phase errors and who sent, which cannot both be measured"
    )
    if w["alice"] == w["bob"]:
        return "both"
    require(0 in (w["alice"], w["bob"]), "it weighs the two senders unequally")
    return "alice" if w["alice"] else "bob"


def proven_planes(certificate: Document) -> tuple[dict[str, list[Plane]], Numbers]:
    """The half-planes, and the sum of their risks, by whose bits they bound."""
    settings = certificate["settings"]
    p, xi = probabilities(settings), settings["failure_probability"]
    check_counts(certificate["counts"], p, settings)
    distances = squared_distances(settings) if settings["phase_levels"] else {}
    planes: dict[str, list[Plane]] = {"both": [], "alice": [], "bob": []}
    risks = dict.fromkeys(planes, 0.0)
    for number, inequality in enumerate(certificate["inequalities"], 1):
        try:
            whose = whose_bits(inequality["weights"], settings)
            ideal, defect = without_flaws(inequality, p, distances, settings)
            for fault in violations(ideal, p, settings):
                raise Rejected(fault)
            planes[whose].append(half_plane(inequality, defect, certificate["counts"], settings))
        except Rejected as fault:
            raise Rejected(f"inequality {number}: {fault}") from None
        risks[whose] += inequality["risk"]
    for whose, share in (("both", 7 if is_unified(settings) else 5), ("alice", 1), ("bob", 1)):
        spent = risks[whose] / xi
        require(spent <= share * (1 + ROUNDING), f"the risks add up to {spent:.4g} xi where {share} xi is allowed")
    return planes, risks


# Step 4: the worst case over the region


class Edge(NamedTuple):
    """A piece of the region's upper boundary: m = slope * n + offset, for n from low to high.

    `per_error` is that of its half-plane.
    """

    low: float
    high: float
    slope: float
    offset: float
    per_error: float

    def errors(self, n: float) -> float:
        return max(self.slope * n + self.offset, 0)

    @property
    def most_errors(self) -> float:
        return max(self.errors(self.low), self.errors(self.high))


def least_bits(planes: list[Plane]) -> float:
    return max([0.0] + [plane.level / plane.per_bit for plane in planes if plane.per_bit > 0])


def boundary(planes: list[Plane], first: float, last: float) -> list[Edge]:
    """For each half-plane, the range of n in which it is the lowest, if there is one."""
    planes = [plane for plane in planes if plane.per_error]
    lines = [(plane.per_bit / plane.per_error, -plane.level / plane.per_error) for plane in planes]
    require(bool(lines) and 0 < first <= last, "the half-planes leave no bounded region with untagged bits")
    edges = []
    for plane, (slope, offset) in zip(planes, lines, strict=True):
        low = max([first] + [(offset - c) / (s - slope) for s, c in lines if s > slope])
        high = min([last] + [(c - offset) / (slope - s) for s, c in lines if s < slope])
        if low <= high and not any(s == slope and c < offset for s, c in lines):
            edges.append(Edge(low, high, slope, offset, plane.per_error))
    require(any(edge.most_errors for edge in edges), "the half-planes leave an empty region: no channel fits")
    return edges


def entropy(rate: float) -> float:
    e = min(rate, 0.5)
    return -e * math.log2(e) - (1 - e) * math.log2(1 - e) if e > 0 else 0.0


def least_secret(edge: Edge) -> float:
    """The least n (1 - H(m / n)), which is convex along an edge."""

    def secret(n: float) -> float:
        return n * (1 - entropy(edge.errors(n) / n))

    low, high = edge.low, edge.high
    for _ in range(100):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (low, right) if secret(left) <= secret(right) else (left, high)
    return secret(low)


def limit(mean: float, side: int, xi: float, trials: float = 1e60) -> float:
    """Chernoff's upper (side 1) or lower (-1) limit on a binomial count. With endless trials it is a Poisson count."""
    if not 0 < mean < trials:
        return max(mean, 0.0)
    towards, away = (mean, trials - mean) if side > 0 else (trials - mean, mean)

    def exponent(gap: float) -> tuple[float, float]:
        up, down = math.log1p(gap / towards), math.log1p(-gap / away)
        return (towards + gap) * up + (away - gap) * down, up - down

    # Bernstein's gap is too wide, and Newton's method narrows it from that safe side.
    widest = away * (1 - ROUNDING)
    gap = min(math.sqrt(-2 * math.log(xi) * towards * away / trials) - math.log(xi), widest)
    for _ in range(50):
        value, slope = exponent(gap)
        step = (value + math.log(xi)) / slope
        if step <= ROUNDING * mean:
            break
        gap -= step
    return mean + side * (away if gap == widest else gap)


# From (fewest n, most n, most m) to a floor on the untagged pairs and a ceiling on their phase error rate.
PairBounds = Callable[[float, float, float], tuple[float, float]]


def by_singlets(floors: list[float], counts: Numbers, xi: float) -> PairBounds:
    """K^L and s^U / K^L. Both are worst at the fewest bits and the most errors."""
    rarer, longer_list = min(floors), counts["raw_bits"] - counts["aopp_pairs"]

    def bounds(n: float, _: float, m: float) -> tuple[float, float]:
        if not max(floors) < longer_list:
            return 0.0, 1.0
        pairs = limit(rarer * (n - rarer) / longer_list, -1, xi, rarer * (n - rarer) / max(floors))
        chance = m * (n - m + 1) / (2 * rarer * (n - rarer))
        if not (pairs > 0 and m <= n / 2 and chance <= 0.5):
            return pairs, 1.0
        return pairs, limit(pairs * chance, 1, xi, pairs) / pairs

    return bounds


def by_appendix_a(floors: list[float], counts: Numbers, xi: float) -> PairBounds:
    """The pairing formulas of Jiang, Yu, Hu and Wang. Each step takes whichever end of the range of n is worse."""
    rarer, u, log_risk = min(floors), counts["aopp_pairs"] / counts["odd_pairs"] / 2, -math.log(xi)
    ones = limit(u * rarer, -1, xi)

    def bounds(fewest: float, most: float, m: float) -> tuple[float, float]:
        total_low, total_high = (ones + limit(u * (n - rarer), -1, xi) for n in (fewest, most))
        low, high = (limit(total**2 / (2 * u * counts["raw_bits"]), -1, xi) for total in (total_low, total_high))
        scarcer = ones / total_high - math.sqrt(log_risk / (2 * low)) if low > 0 else 0.0
        bits = 2 * limit(2 * low * scarcer * (1 - scarcer), -1, xi)
        single_low, single_high = total_low - 2 * high, total_high - 2 * low
        if not (bits > 0 and single_low > 1):
            return bits, 1.0
        r_low = total_low / single_high * (math.log(3 * single_low**2) + log_risk)
        r_high = total_high / single_low * (math.log(3 * single_high**2) + log_risk)
        if not low > r_high:
            return bits, 1.0
        e_tau = min(limit(2 * high * m / fewest, 1, xi) / (2 * low - r_high), 0.5)
        return bits, min(2 * (limit((high - r_low) * e_tau * (1 - e_tau), 1, xi) + r_high) / bits, 1.0)

    return bounds


def with_one_risk(floors: list[float], counts: Numbers, edge: Edge, colours: int) -> float:
    """S^L, the secret bits of the pairs at the risk that this edge's half-plane leaves them.

    It is least at the fewest bits and the most errors. They also need the greatest theta, and a greater one is safe.
    """
    rarer, longer_list = min(floors), counts["raw_bits"] - counts["aopp_pairs"]
    n, m = edge.low, max(edge.most_errors, 1)
    q, p = m * (n - m + 1) / (2 * rarer * (n - rarer)), max(floors) / longer_list
    if not (m <= n / 2 and q < 0.5 and p < 1):
        return 0.0
    u = 2 * longer_list * edge.per_error / colours / ((n - 2 * m + 1) * math.log((1 - q) / q))  # theta / (1 + theta)
    if not u < 1:
        return 0.0
    log_sum = math.log1p(q * math.expm1(-u * math.log(q)) + (1 - q) * math.expm1(-u * math.log1p(-q)))
    per_pair = math.expm1((log_sum - u * math.log(2)) / (1 - u))  # the mean of 2^(-theta S) for one pair, less 1
    return -rarer * (n - rarer) / max(floors) * math.log1p(p * per_pair) * (1 - u) / (u * math.log(2))


def least_over(edges: list[Edge], floor: Callable[[Edge], float]) -> float:
    """A proven floor on a value that need not be convex, from a floor on it for any piece of the boundary.

    The piece with the lowest floor is cut in two, until that floor is as good as the value at a single point.
    """
    pieces, lowest_point = sorted((floor(edge), edge) for edge in edges), math.inf
    while len(pieces) < MOST_PIECES:
        proven, edge = pieces[0]
        middle = math.sqrt(edge.low * edge.high)
        lowest_point = min(lowest_point, floor(edge._replace(low=middle, high=middle)))
        if proven >= lowest_point - SEARCHED / 2 * abs(lowest_point):
            break
        heapq.heappop(pieces)
        for half in (edge._replace(high=middle), edge._replace(low=middle)):
            heapq.heappush(pieces, (floor(half), half))
    return pieces[0][0]


# For each estimator: its bounds after pairing, how many estimates they take, and the risk of each in units of xi.
PAIRINGS = {"joint": (by_appendix_a, 18, 1), "singlet": (by_singlets, 2, 1), "unified": (by_singlets, 2, 0.1)}


def after_pairing(planes: dict[str, list[Plane]], certificate: Document) -> Numbers:
    """The worst case of each claim after AOPP. The worst split of n gives the rarer bit value its floor."""
    settings, counts = certificate["settings"], certificate["counts"]
    floors = [least_bits(planes[arm]) for arm in DECOYS]
    require(min(floors) > 0, "it makes claims after pairing, but one side has no proven untagged bit")
    formulas, _, share = PAIRINGS[settings["estimator"]]
    bounds = formulas(floors, counts, share * settings["failure_probability"])

    def on(edge: Edge) -> tuple[float, float]:
        return bounds(edge.low, edge.high, edge.most_errors)

    def secret(edge: Edge) -> float:
        pairs, error = on(edge)
        together = with_one_risk(floors, counts, edge, memory_length(settings) + 1) if is_unified(settings) else 0.0
        return max(pairs * (1 - entropy(error)), together)

    edges = boundary(planes["both"], max(least_bits(planes["both"]), sum(floors)), counts["raw_bits"])
    return {
        "aopp_untagged_bits": least_over(edges, lambda edge: on(edge)[0]),
        "aopp_phase_error_rate": -least_over(edges, lambda edge: -on(edge)[1]),
        "aopp_secret_bits": least_over(edges, secret),
    }


def key_cost(certificate: Document, paired: bool) -> float:
    """Error correction, the security terms, and announcing the counts of the Z windows.

    A final key pays for the bits that correction really disclosed, and any other at the stated inefficiency.
    """
    settings, counts = certificate["settings"], certificate["counts"]
    bits, errors = (counts[("aopp_" if paired else "raw_") + name] for name in ("bits", "errors"))
    epsilons = [settings[f"epsilon_{name}"] for name in ("cor", "pa", "hat")]
    require(settings["ec_inefficiency"] >= 1 and max(epsilons) < 1, "ec_inefficiency or an epsilon is out of range")
    correction = settings["ec_inefficiency"] * bits * entropy(errors / bits) if bits else 0.0
    if final := certificate.get("final_key"):
        correction = final["leaked_bits"]
        require(correction >= final["check_bits"] >= -math.log2(epsilons[0]), "its check is too short, or not paid for")
    security = -math.log2(epsilons[0]) - 2 * math.log2(epsilons[1]) - 2 * math.log2(epsilons[2])
    announced = 3 * math.log2(counts["raw_bits"] + 1) * settings["decoys_after_correction"]
    return float(correction + (1 + paired) * security + announced)


def worst_case(planes: dict[str, list[Plane]], certificate: Document) -> Numbers:
    """What is proven of each claim that the certificate makes."""
    first, claims, counts = least_bits(planes["both"]), certificate["claims"], certificate["counts"]
    edges = boundary(planes["both"], first, counts["raw_bits"])
    proven = {
        "untagged_bits": first,
        "phase_error_rate": max(edge.errors(n) / n for edge in edges for n in (edge.low, edge.high)),
        "secret_bits": min(map(least_secret, edges)),
    }
    proven |= {f"untagged_from_{arm}": least_bits(planes[arm]) for arm in DECOYS}
    if any(name.startswith("aopp_") for name in claims):
        proven |= after_pairing(planes, certificate)
    for prefix, string in (("", "raw_"), ("aopp_", "aopp_")):
        if (name := prefix + "untagged_bits") in proven:  # an untagged bit is one on which Alice and Bob agree
            right = counts[string + "bits"] - counts[string + "errors"]
            require(proven[name] <= right, f"no channel gives these counts: {name} would be more than the right bits")
        if prefix + "key_bits" in claims:
            cost = key_cost(certificate, paired=bool(prefix))
            proven[prefix + "key_bits"] = max(proven[prefix + "secret_bits"] - cost, 0.0)
    return proven


def verify(certificate: Document) -> list[str]:
    """The claims line by line, and then their terms. Raises `Rejected` at the first fault.

    The figures are the claims themselves. A claim may be less than is proven here, for a reason that is not known here.
    """
    known = certificate["kind"] == "certificate" and certificate["format"] in (1, 2, 3)
    require(known, "it is not a certificate of format 1, 2 or 3")
    certificate = as_format_2(certificate) if certificate["format"] == 1 else certificate
    check_conditions(certificate)
    settings, claims = certificate["settings"], certificate["claims"]
    switches = {"tracked": False} | settings  # "tracked" says that Charlie's estimate of the phase moves the slice
    for switch in ("vacuum_after_correction", "decoys_after_correction", "tracked"):
        require(isinstance(switches[switch], bool), f"{switch} must be true or false")
    require(settings["outlier_failure_probability"] >= 0, "outlier_failure_probability is negative")
    planes, risks = proven_planes(certificate)
    proven = worst_case(planes, certificate)
    require(set(claims) <= set(proven), f"it makes claims that cannot be checked: {sorted(set(claims) - set(proven))}")
    report = [f"All {len(certificate['inequalities'])} sets of weights meet the operator inequality."]
    for name, value in proven.items():
        if (claim := claims[name]) is not None:
            sign, word = (-1, "at most") if name.endswith("rate") else (1, "at least")
            slack = (SEARCHED if name.startswith("aopp_") else EXACT) * abs(proven[name.replace("key", "secret")])
            require(sign * (claim - value) <= slack, f"{name} is claimed as {claim!r}, but {value!r} is proven")
            report.append(f"{name} is {word} {rounded_down(claim) if 'key' in name else format(claim, '.7g')}")
    return [*report, " ".join(terms(certificate, risks))]


def rounded_down(bits: float) -> str:
    return f"{int(bits)}" if bits >= 1e6 else f"{float(Context(7, ROUND_FLOOR).create_decimal(bits)):.7g}"


def check_conditions(certificate: Document) -> None:
    """Formats 1 and 2 have only `broken_assumptions`. Format 3 has all the conditions of the result, and one key."""
    faults = certificate["broken_assumptions"] | certificate.get("doubts", {})
    if certificate["format"] == 3:
        states = certificate["conditions"].items()
        faults = {name: "not met" for name, state in states if state not in ("met", "not checked")} | faults
        is_paired = "aopp_pairs" in certificate["counts"]
        require(not (is_paired and "key_bits" in certificate["claims"]), "it claims the original key after pairing")
    elif later := sorted({"conditions", "final_key"} & certificate.keys()):
        raise Rejected(f"format {certificate['format']} has none of the fields {later}")
    require(not faults, f"the run is outside the proof: {faults!r}")


def terms(certificate: Document, risks: Numbers) -> Iterator[str]:
    """How often the claims may fail, the key's security, and what this check takes on trust."""
    settings, claims = certificate["settings"], certificate["claims"]
    outliers, paired = settings["outlier_failure_probability"], "aopp_secret_bits" in claims
    pairing = math.prod(PAIRINGS[settings["estimator"]][1:]) * settings["failure_probability"] if paired else 0.0
    every = sum(risks.values()) + pairing + outliers
    yield f"These fail with a probability of at most {min(every, 1):.3g}."
    if is_unified(settings):
        yield "The phase errors are those at the slice's centre."
    if claims.get("aopp_key_bits") or claims.get("key_bits"):
        epsilon = 2 * math.sqrt(every if paired else risks["both"] + outliers)
        epsilon += settings["epsilon_pa"] + 2 * settings["epsilon_hat"] + settings["epsilon_cor"]
        yield f"The key's composable security parameter is epsilon = {min(epsilon, 1):.3g}."
        if final := certificate.get("final_key"):
            yield f"It is a final key, and pays for the {final['leaked_bits']:,} bits that error correction disclosed."
        else:
            yield f"Its length assumes that error correction discloses {settings['ec_inefficiency']:g} n H(E) bits."
    if certificate["format"] < 3:
        yield "This old format does not say whether the counts fit the settings, so make the certificate again."
        yield "A run has one key, and after announced pairs that is AOPP's."
        return
    if certificate["engine"] not in ("counts", "records"):
        yield f"The counts are {'expected values' if certificate['engine'] == 'expected' else 'simulated'}."
    unchecked = [name for name, state in certificate["conditions"].items() if state != "met"]
    yield f"All this holds under the proof's conditions, of which these were not checked: {repr(unchecked)[1:-1]}."


def as_format_2(old: Document) -> Document:
    """Format 1 is of a source without flaws, and makes no claim after pairing, or of a key's length."""

    def with_new(part: Document, new: Document) -> Document:
        require(part.keys().isdisjoint(new), f"format 1 has none of the fields {sorted(part.keys() & new.keys())}")
        return part | new

    later = [name for name in old["claims"] if name.startswith("aopp_") or name == "key_bits"]
    require(not later, f"format 1 has none of the claims {later}")
    # Without a flaw, the number of windows enters no bound.
    flawless = {"windows": 1e30, "phase_levels": None, "outlier_windows": 0, "outlier_failure_probability": 0.0}
    settings = with_new(old["settings"], flawless | {"decoys_after_correction": False})
    settings |= {arm: with_new(settings[arm], {"leak_tolerance": 0.0, "patterning_tolerance": []}) for arm in DECOYS}
    inequalities = [
        one | {"weights": with_new(one["weights"], {"both_sent": 0.0}), "tuning": {}} for one in old["inequalities"]
    ]
    counts = with_new(old["counts"], {"both_sent": 0.0, "raw_errors": 0.0})
    return old | {"settings": settings, "inequalities": inequalities, "counts": counts}


def finite(text: str) -> float:
    require(math.isfinite(float(text)), f"it holds the number {text}")
    return float(text)


def check(text: str) -> list[str]:
    """`verify`, from the text of a certificate file."""
    try:
        return verify(json.loads(text, parse_float=finite, parse_constant=finite))
    except Rejected:
        raise
    except KeyError as error:
        raise Rejected(f"it is not a whole certificate: {error} is missing") from None
    except (ArithmeticError, AttributeError, RecursionError, TypeError, ValueError) as error:
        raise Rejected(f"it is not a well-formed certificate: {error}") from None


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Give one certificate file: python checker.py FILE")
    try:
        with open(sys.argv[1], encoding="utf-8-sig", errors="replace") as file:  # noqa: PTH123
            print("\n".join(check(file.read())))
    except (OSError, Rejected) as problem:
        sys.exit(f"{sys.argv[1]} is rejected: {problem}")
