"""Check a certificate of the joint bound:  python checker.py FILE

This file uses the standard library alone and shares no code with the estimator, so it can be copied, read and
run by itself. It rebuilds the states from the settings, verifies that each set of weights meets

    sum over classes c of  P_c w(c, o) rho_c  <=  0

photon number by photon number, adds up the risks, and recomputes the half-planes and what is claimed from them.
"""

import json
import math
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

PUBLIC = ("00", "10", "20", "01", "02", "X")
DECOYS = {"alice": ("10", "20"), "bob": ("01", "02")}
PHOTONS = 20  # checked one by one; `violations` has the argument for the rest
ROUNDING = 1e-12  # some terms cancel exactly, so a sum may exceed 0 by this share of its terms' sizes
Numbers = dict[str, float]


class Rejected(ValueError):
    """The certificate does not prove what it claims."""


class Plane(NamedTuple):
    """per_bit * n - per_error * m >= level, for n untagged bits with m phase errors."""

    per_bit: float
    per_error: float
    level: float


def require(condition: bool, fault: str) -> None:
    if not condition:
        raise Rejected(fault)


def poisson(k: int, mu: float) -> float:
    return mu**k * math.exp(-mu) / math.factorial(k)


def weak(side: Numbers) -> float:
    """The virtual weak decoy, which is stable."""
    return side["mu_1"] * (1 + side["tolerance_1"])


def ends(side: Numbers, source: str) -> tuple[float, float]:
    """The range of the virtual strong decoy ("2") or signal ("z")."""
    mu, delta, delta_1 = side[f"mu_{source}"], side[f"tolerance_{source}"], side["tolerance_1"]
    return mu * (1 - delta), mu * (1 + delta) * (1 + delta_1) / (1 - delta_1)


def rarest(k: int, side: Numbers, source: str) -> float:
    """The least chance of k photons under any drift. It has one peak in mu, so it is least at an end."""
    return min(poisson(k, mu) for mu in ends(side, source))


def probabilities(settings: dict[str, Any]) -> Numbers:
    """P_c of each public class. Also checks that the signal holds as many untagged pulses as are claimed."""
    a, b, width = settings["alice"], settings["bob"], settings["slice_half_width_rad"]
    for arm, side, other in (("alice", a, b), ("bob", b, a)):
        for key, value in side.items():
            require(0 <= value <= (math.inf if key.startswith("mu_") else 1), f"{arm}'s {key!r} is out of range")
        require(side["p_1"] + side["p_2"] <= 1 + ROUNDING, f"{arm}'s decoy probabilities add up to more than 1")
        alone = side["p_z"] * side["p_send"] * side["keep"] * other["p_z"] * (1 - other["p_send"])
        enough = side["untagged"] <= alone * rarest(1, side, "z") * (1 + ROUNDING)
        require(enough, f"{arm}'s signal does not hold that many untagged pulses under every drift")
    require(0 < width <= math.pi / 2, "slice_half_width_rad is out of range")
    silent_a, silent_b = (s["p_z"] * (1 - s["p_send"]) for s in (a, b))
    vacuum_a, vacuum_b = ((1 - s["p_z"]) * max(1 - (s["p_1"] + s["p_2"]), 0) for s in (a, b))
    found = {
        "00": vacuum_a * vacuum_b + vacuum_a * silent_b + silent_a * vacuum_b,
        "X": (1 - a["p_z"]) * a["p_1"] * (1 - b["p_z"]) * b["p_1"] * 2 * width / math.pi,
    }
    if settings["vacuum_after_correction"]:
        found["00"] += silent_a * silent_b
    for k in "12":
        found[k + "0"] = (1 - a["p_z"]) * a["p_" + k] * (vacuum_b + silent_b)
        found["0" + k] = (1 - b["p_z"]) * b["p_" + k] * (vacuum_a + silent_a)
    return found


def room(terms: list[float]) -> float:
    """How far a sum lies below 0."""
    return ROUNDING * math.fsum(map(abs, terms)) - math.fsum(terms)


def violations(w: Numbers, p: Numbers, settings: dict[str, Any]) -> Iterator[str]:
    """Where the operator inequality fails. Random phases make it block diagonal in the total photon number."""
    a, b, width = settings["alice"], settings["bob"], settings["slice_half_width_rad"]
    if not min(min(w.values()), w["alice"] + w["phase_error"]) > -1:
        yield "a weight is not above -1"
    if w["phase_error"] and w["alice"] != w["bob"]:
        yield "it weighs phase errors and also who sent, which cannot both be measured"
    if max(w["20"], w["02"], w["X"], w["alice"], w["bob"], -w["phase_error"]) > 0:
        yield "a weight has the wrong sign"

    def decoys(k: int, arm: str) -> list[float]:
        """On k photons from one side alone. The strong decoy weighs against, so its worst drift is the rarest."""
        side, (first, second) = settings[arm], DECOYS[arm]
        return [p[first] * w[first] * poisson(k, weak(side)), p[second] * w[second] * rarest(k, side, "2")]

    # Either detector's click is wrong in half of the X windows, and a phase error in half of the untagged pulses.
    x, error = p["X"] / 2 * w["X"] * math.exp(-weak(a) - weak(b)), w["phase_error"] / 2
    if not room([p["00"] * w["00"], x, *decoys(0, "alice"), *decoys(0, "bob")]) >= 0:
        yield "the operator inequality fails for 0 photons"
    # One photon: a 2 x 2 matrix on |10> and |01>. The other detector only flips the sign of its corners.
    diagonal = [
        room([side["untagged"] * w[arm], side["untagged"] * error, x * weak(side), *decoys(1, arm)])
        for arm, side in (("alice", a), ("bob", b))
    ]
    corner = error * math.sqrt(a["untagged"] * b["untagged"]) + x * math.sqrt(weak(a) * weak(b))
    if not (min(diagonal) >= 0 and (corner * math.sin(width) / width) ** 2 <= math.prod(diagonal)):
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


def half_plane(inequality: dict[str, Any], counts: Numbers) -> Plane:
    """From sum of n_c ln(1 + w_c) <= ln(1 / risk). It must be the half-plane that the certificate states."""
    w, stated = inequality["weights"], Plane(**inequality["half_plane"])
    on_bit = min(w["alice"], w["bob"])
    terms = [counts[c] * math.log1p(w[c]) for c in PUBLIC] + [math.log(inequality["risk"])]
    found = Plane(-math.log1p(on_bit), math.log1p(w["phase_error"] / (1 + on_bit)), math.fsum(terms))
    sizes = found.per_bit, found.per_error, math.fsum(map(abs, terms))
    agree = all(abs(x - y) <= ROUNDING * size for x, y, size in zip(found, stated, sizes, strict=True))
    require(agree, "its half-plane does not follow from the weights and the counts")
    return found


def secret(n: float, m: float) -> float:
    """n (1 - H(m / n))."""
    e = min(m / n, 0.5)
    return n * (1 + e * math.log2(e) + (1 - e) * math.log2(1 - e)) if e > 0 else n


def least_bits(planes: list[Plane]) -> float:
    return max([0.0] + [plane.level / plane.per_bit for plane in planes if plane.per_bit])


def worst_case(planes: list[Plane], raw_bits: float) -> tuple[float, float]:
    """The greatest m / n and the least secret over the region, edge by edge."""
    lines = [(plane.per_bit / plane.per_error, -plane.level / plane.per_error) for plane in planes if plane.per_error]
    first, errors, secrets = least_bits(planes), [], []
    require(bool(lines) and 0 < first <= raw_bits, "the half-planes leave no bounded region with untagged bits")
    for slope, offset in lines:
        low = max([first] + [(offset - c) / (s - slope) for s, c in lines if s > slope])
        high = min([raw_bits] + [(c - offset) / (slope - s) for s, c in lines if s < slope])
        if low > high or any(s == slope and c < offset for s, c in lines):
            continue  # this line is nowhere the lowest
        errors += [slope + offset / low, slope + offset / high]
        for _ in range(100):  # the secret is convex along a line
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            rising = secret(left, slope * left + offset) <= secret(right, slope * right + offset)
            low, high = (low, right) if rising else (left, high)
        secrets.append(secret(low, slope * low + offset))
    return max(errors), min(secrets)


def verify(certificate: dict[str, Any]) -> list[str]:
    """What the certificate proves, line by line. Raises `Rejected` at its first fault."""
    require((certificate["kind"], certificate["format"]) == ("certificate", 1), "it is not a certificate of format 1")
    broken = "; ".join(certificate["broken_assumptions"].values())
    require(not broken, f"the run is outside the proof: {broken!r}")
    settings, counts, claims = certificate["settings"], certificate["counts"], certificate["claims"]
    require(min(counts.values()) >= 0, "a count is negative")
    p, xi = probabilities(settings), settings["failure_probability"]
    planes: dict[str, list[Plane]] = {"both": [], "alice": [], "bob": []}
    risks = dict.fromkeys(planes, 0.0)
    for number, inequality in enumerate(certificate["inequalities"], 1):
        w = inequality["weights"]
        try:
            require(set(w) == {*PUBLIC, *DECOYS, "phase_error"}, "it does not have one weight for each class")
            for fault in violations(w, p, settings):
                raise Rejected(fault)
            whose = "both" if w["alice"] == w["bob"] else min(DECOYS, key=w.get)
            require(whose == "both" or 0 in (w["alice"], w["bob"]), "it weighs the two senders unequally")
            planes[whose].append(half_plane(inequality, counts))
        except Rejected as fault:
            raise Rejected(f"inequality {number}: {fault}") from None
        risks[whose] += inequality["risk"]
    for whose, share in (("both", 5), ("alice", 1), ("bob", 1)):
        spent = risks[whose] / xi
        require(spent <= share * (1 + ROUNDING), f"the risks add up to {spent:.4g} xi where {share} xi is allowed")
    error, least_secret = worst_case(planes["both"], counts["raw_bits"])
    proven = {"untagged_bits": least_bits(planes["both"]), "phase_error_rate": error, "secret_bits": least_secret}
    proven |= {f"untagged_from_{arm}": least_bits(planes[arm]) for arm in DECOYS}
    report = [f"All {len(certificate['inequalities'])} sets of weights meet the operator inequality."]
    for name, value in proven.items():
        sign, word = (-1, "at most") if name == "phase_error_rate" else (1, "at least")
        claim = value if claims[name] is None else claims[name]
        require(sign * (claim - value) <= 1e-9 * abs(value), f"{name} is claimed as {claim!r}, but {value!r} is proven")
        report.append(f"{name} is {word} {value:.7g}")
    return [*report, f"These fail with a probability of at most {sum(risks.values()):.3g}."]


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
