"""The security statement of a run: one paragraph that a paper could carry."""

from collections.abc import Iterator

from snsqkd.analysis.estimation import estimator_of
from snsqkd.analysis.methods import METHODS, MethodName
from snsqkd.runs.conditions import Condition, conditions_of, is_measured, unmet
from snsqkd.runs.result import Result
from snsqkd.scenarios.exclusion import kept_windows
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import public_settings

from .views import shown

_PAPER = "Robust twin-field quantum key distribution through sending-or-not-sending"
_ASSUMED = "The length assumes that error correction discloses at most {:g} n H(E) bits, for n bits of error rate E."
_MEASURED = "The length pays for the bits that error correction really disclosed."
_PAIRING = (
    "Bob pairs all of his rarer bits with partners drawn uniformly over the whole run, and announces the pairs "
    "without showing which bit is which."
)


def security_statement(result: Result, bits: float | None = None) -> str:
    """For the run's own method. `bits` is the length of a key that was really made."""
    scenario, method = result.scenario, result.scenario.analysis.method
    if not PROTOCOLS[scenario.protocol].twin_field:
        return ""
    assumed = _ASSUMED.format(scenario.analysis.ec_inefficiency) if bits is None else _MEASURED
    bits = int(getattr(result.key_rate, method) * scenario.windows if bits is None else bits)
    key = f"A key of {bits:,} bits" if bits else "No key"
    follows = "is expected" if result.engine == "expected" or "exact_counts" in unmet(result) else "follows"
    protocol = f"the{'' if is_measured(result) else ' simulated'} sending-or-not-sending protocol"
    sentences = [
        f"{key} {follows} from {kept_windows(scenario).total:.4g} windows of {protocol} "
        f"({METHODS[method].title}), by {_estimator(result, method)}.",
        _link(scenario, bits),
        *_error_rates(result, method),
        *([assumed, _security(result, method)] if bits else []),
        f"The conditions are these: {'; '.join(map(_with_state, conditions_of(result).values()))}.",
        *([_PAIRING] if METHODS[method].paired else []),
    ]
    return " ".join(sentences)


def channel_of(scenario: Scenario) -> str:
    """The two arms together, without the detectors."""
    length, loss = (sum(getattr(side, name) for side in scenario.sides) for name in ("length_km", "loss_db"))
    return f"over {length:g} km ({loss:.4g} dB)" if length else f"through {loss:.4g} dB"


def _estimator(result: Result, method: MethodName) -> str:
    if method in result.own_methods:
        return f"the user's bound {result.bound}"
    estimator = estimator_of(public_settings(result.scenario))
    if estimator.caveat:
        return f"{estimator.title} of snsqkd, which {estimator.caveat}"
    return f'the bounds of Jiang, Yu, Hu and Wang ("{_PAPER}")'


def _link(scenario: Scenario, bits: int) -> str:
    """The duration is the whole run's, with what is excluded."""
    link = f"The link runs {channel_of(scenario)}, as stated for both arms without the detectors."
    if not scenario.clock_hz:
        return f"{link} No clock rate is given, so the run's duration and its bit/s are not known."
    seconds = scenario.windows / scenario.clock_hz
    return f"{link} The run lasts {shown(seconds)} s, which gives {shown(bits / seconds)} bit/s."


def _error_rates(result: Result, method: MethodName) -> Iterator[str]:
    counts = result.counts
    shares = {
        "in the raw bits (the QBER)": (counts.raw_errors, counts.raw_bits),
        "after AOPP": (counts.aopp_errors, counts.aopp_bits if METHODS[method].paired else None),
        "in the X windows": (counts.x_errors, counts.heralded["X"]),
    }
    rates = [
        f"{100 * part / whole:.3g}% {where}" for where, (part, whole) in shares.items() if whole and part is not None
    ]
    if rates:
        yield f"The error rate is {', '.join(rates)}."


def _security(result: Result, method: MethodName) -> str:
    epsilon = result.security and getattr(result.security.epsilon, method)
    if unmet(result):
        return "It is NOT shown to be secure, because a condition below is not met."
    if not epsilon:
        return "Its security parameter is not known."
    if epsilon >= 1:
        return "It is NOT shown to be secure, because its failure probabilities give ε = 1."
    return (
        f"Under the conditions below it is composably secure with ε = {epsilon:.3g}, for a key length chosen from the "
        "data (by snsqkd's adaptation of arXiv 2408.17349)."
    )


def _with_state(condition: Condition) -> str:
    state = condition.state.replace("not met", "NOT met")
    return f"{condition.needs} ({': '.join(filter(None, (state, condition.remark)))})"
