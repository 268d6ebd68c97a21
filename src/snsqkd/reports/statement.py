"""The security statement of a run: one paragraph that a paper could carry."""

from collections.abc import Iterator

from snsqkd.analysis.estimation import estimator_of
from snsqkd.analysis.methods import METHODS, MethodName
from snsqkd.runs.result import Result
from snsqkd.scenarios.coverage import coverage_of
from snsqkd.scenarios.drift.patterns import ARMS, SOURCES, Trace
from snsqkd.scenarios.exclusion import kept_windows
from snsqkd.scenarios.model import Side
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import public_settings

_PAPER = "Robust twin-field quantum key distribution through sending-or-not-sending"
_ALWAYS = (
    "The proof also needs random choices, an authenticated classical channel, and sources that reveal nothing by any "
    "other route. No simulation can check those."
)


def security_statement(result: Result, method: MethodName | None = None, bits: float | None = None) -> str:
    """For a method, by default that with the longest key. `bits` is the length of a key that was really made."""
    if not PROTOCOLS[result.scenario.protocol].twin_field:
        return ""
    method = method or max(METHODS, key=lambda name: getattr(result.key_rate, name))
    bits = getattr(result.key_rate, method) * result.scenario.windows if bits is None else bits
    key = f"A key of {int(bits):,} bits follows" if bits >= 1 else "No key follows"
    sentences = [
        f"{key} from {kept_windows(result.scenario).total:.4g} windows of the sending-or-not-sending protocol "
        f"({METHODS[method].title}), by {_estimator(result, method)}.",
        *([_epsilon(result, method)] if bits >= 1 else []),
        f"The assumptions are these: {'; '.join(_assumptions(result))}.",
        *_rules(result, method),
        _ALWAYS,
    ]
    return " ".join(sentences)


def _estimator(result: Result, method: MethodName) -> str:
    if method in result.own_methods:
        return f"the user's bound {result.bound}"
    estimator = estimator_of(public_settings(result.scenario))
    if estimator.caveat:
        return f"{estimator.title} of snsqkd, which {estimator.caveat}"
    return f'the bounds of Jiang, Yu, Hu and Wang ("{_PAPER}")'


def _epsilon(result: Result, method: MethodName) -> str:
    epsilon = result.security and getattr(result.security.epsilon, method)
    if not epsilon:
        return "Its security parameter is not known."
    claim = f"composably secure with ε = {epsilon:.3g}, for a key length chosen from the data (arXiv 2408.17349)"
    faults = [
        *["a claim fails against the simulated truth"] * result.fails,
        *["an assumption is not met"] * bool(result.broken_assumptions),
        *["the counts do not fit the settings"] * bool(result.doubts),
    ]
    if faults:
        return f"It is NOT shown to be secure, because {' and '.join(faults)}. Otherwise it would be {claim}."
    return f"Under the assumptions below it is {claim}."


def _rules(result: Result, method: MethodName) -> Iterator[str]:
    """The steps of post-processing on which the proof rests."""
    if guard := result.scenario.settings().guard_windows:
        yield (
            f"A heralded window is dropped when another lies at most {guard} before it, and phases are announced only "
            "for kept windows with two weak decoys."
        )
    if METHODS[method].paired:
        yield (
            "Bob pairs all of his rarer bits with partners drawn uniformly over the whole run, and announces the pairs "
            "without showing which bit is which."
        )


def _assumptions(result: Result) -> Iterator[str]:
    """Each with its declared value, and whether the run met it."""
    scenario, simulated = result.scenario, result.truth is not None

    def state(key: str, known: bool = simulated) -> str:
        if key in result.broken_assumptions:
            return f"(NOT met: {result.broken_assumptions[key]})"
        return "(met)" if known else "(not checked)"

    if dropped := scenario.windows - kept_windows(scenario).total:
        yield (
            f"the {dropped:,} further windows that are excluded were fixed beforehand or chosen by a monitor ahead of "
            "the modulators, and never by the channel or the clicks (not checked)"
        )
    monitored = all(any(isinstance(pattern, Trace) for pattern in side.drift) for side in scenario.sides)
    limits = " and ".join(f"{arm.title()}'s {_tolerance(side)}" for arm, side in zip(ARMS, scenario.sides, strict=True))
    outliers = f"all but {count:,} windows" if (count := scenario.analysis.outlier_windows) else "every window"
    outliers += " that remain" + "s" * (not count) if dropped else ""
    met = state("tolerance", simulated or monitored)
    yield f"in {outliers} the intensities are near their nominal values, {limits} {met}"
    covered = coverage_of(scenario.analysis).real_sources
    for arm, side in zip(ARMS, scenario.sides, strict=True):
        leak = side.least_extinction_db if covered else None
        vacuum = "is empty" if leak is None else f"is at least {leak:g} dB below the signal"
        yield f"{arm.title()}'s vacuum {vacuum} {state(f'{arm}.extinction_db')}"
        limit = ", ".join(f"{a:g}" for a in side.patterning_tolerance or ()) if covered else ""
        memory = (
            f"change the logarithms of the next intensities by at most {limit}" if limit else "change no later pulse"
        )
        yield f"{arm.title()}'s choices {memory} {state(f'{arm}.patterning')}"
    phases = (
        f"uniform over {scenario.phase_levels} values"
        if covered and scenario.phase_levels
        else "continuous and uniform"
    )
    yield f"the phases are {phases} {state('phase_levels')}"


def _tolerance(side: Side) -> str:
    shares = [f"{100 * getattr(side.tolerance, source):g}%" for source in SOURCES]
    if len(set(shares)) == 1:
        return f"within {shares[0]}"
    return f"within {shares[0]}, {shares[1]} and {shares[2]} for the weak decoy, the strong decoy and the signal"
