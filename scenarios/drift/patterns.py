"""Drift patterns: fixed functions of the window index.

These NumPy forms define the patterns. `simulator.event_level.drift` holds the compiled forms, and a test keeps the two
equal.
"""

import hashlib
import math
import weakref
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from snsqkd.compute.arrays import Array, Column
from snsqkd.files.errors import InputError
from snsqkd.files.fields import Finite, Frozen, NonNegative, Probability, Series, number, whole
from snsqkd.files.limits import MAX_SAMPLES, MAX_WINDOWS
from snsqkd.files.monitor_logs.summary import Summary

from .random_shapes import power_law_noise, reflected_walk
from .sampled_functions import with_function_sampled

Source = Literal["mu_1", "mu_2", "mu_z"]
Arm = Literal["alice", "bob"]
Duration = Annotated[
    float,
    BeforeValidator(number(1, 1e30, hint=lambda _: " It counts windows: multiply seconds by clock_hz.")),
]

SOURCES: tuple[Source, ...] = get_args(Source)
ARMS: tuple[Arm, ...] = get_args(Arm)
# Added to the place in a cycle, so that a window that lies exactly on an edge is never rounded to before it.
EDGE_NUDGE = 2.0**-51
# By a pattern's id and the run's windows. Turning millions of values into arrays at each use would take too long.
_KNOTS: dict[tuple[int, int], tuple[Array, Array]] = {}


class Pattern(Frozen):
    """A shape, times an amplitude.

    Attributes:
        pattern: Its name.
        amplitude: A, which may be negative. For steps and a trace it is 1 by default.
        sources: Of a drift: which of "mu_1", "mu_2" and "mu_z" it changes. By default all.
        arms: Of a gain: which of "alice" and "bob" it changes. By default both.
    """

    pattern: str
    amplitude: Finite
    sources: tuple[Source, ...] | None = None
    arms: tuple[Arm, ...] | None = None
    stepwise: ClassVar[bool] = False
    has_corners: ClassVar[bool] = True  # whether the shape may jump or bend at its breaks

    @property
    def repeats_after(self) -> float:
        """The period in windows, which is infinite for a shape that never repeats."""
        return math.inf

    def shape(self, i: Array, windows: int) -> Array:
        """The value at the indices `i` of a run of `windows`, for amplitude 1."""
        raise NotImplementedError

    def shape_range(self, windows: int) -> tuple[float, float]:
        """Limits that the shape never leaves."""
        return -1.0, 1.0

    def breaks(self, windows: int) -> Array:
        """Indices that cut the run, or one period, into pieces.

        On each piece the shape only rises or only falls, and is close to a polynomial of low degree. The `events`
        engine takes its limits from the pieces' ends, so a missing break gives wrong events.
        """
        return np.empty(0)

    def time_scale(self, windows: int) -> float:
        """A pattern whose cycle is a share s of this is independent of this one, to a share s of their joint effect."""
        return min(self.repeats_after, windows)

    def value_range(self, windows: int) -> tuple[float, float]:
        """Limits that the value never leaves."""
        low, high = sorted(self.amplitude * end for end in self.shape_range(windows))
        return low, high


class Constant(Pattern):
    """A."""

    pattern: Literal["constant"]
    stepwise = True

    @property
    def repeats_after(self) -> float:
        return 1

    def shape(self, i: Array, windows: int) -> Array:
        return np.ones_like(i)

    def shape_range(self, windows: int) -> tuple[float, float]:
        return 1.0, 1.0


class Ramp(Pattern):
    """A (2 i / N - 1)."""

    pattern: Literal["ramp"]
    has_corners = False

    def shape(self, i: Array, windows: int) -> Array:
        return 2 * i / windows - 1

    def breaks(self, windows: int) -> Array:
        return np.linspace(0, windows, 17)


class Warmup(Pattern):
    """A exp(-i / τ).

    Attributes:
        time_constant: τ, in windows.
    """

    pattern: Literal["warmup"]
    time_constant: Duration
    has_corners = False

    def shape(self, i: Array, windows: int) -> Array:
        return np.exp(-i / self.time_constant)

    def shape_range(self, windows: int) -> tuple[float, float]:
        return 0.0, 1.0

    def breaks(self, windows: int) -> Array:
        return self.time_constant * np.linspace(0, 6, 25) ** 2


class Periodic(Pattern):
    """A shape that repeats.

    Attributes:
        period: In windows.
        phase: In cycles.
    """

    period: Duration
    phase: Finite = 0.0

    @property
    def repeats_after(self) -> float:
        return self.period

    def place(self, i: Array) -> Array:
        """x = (i / period + phase) mod 1. The remainder is taken first, which is exact at any index."""
        return (np.fmod(i, self.period) / self.period + self.phase % 1 + EDGE_NUDGE) % 1

    def cycle_breaks(self) -> Array:
        """The places in one cycle at which `breaks` cuts."""
        return np.arange(16) / 16

    def breaks(self, windows: int) -> Array:
        return (self.cycle_breaks() - self.phase % 1) * self.period


class Sine(Periodic):
    """A sin 2πx."""

    pattern: Literal["sine"]
    has_corners = False

    def shape(self, i: Array, windows: int) -> Array:
        return np.sin(2 * np.pi * self.place(i))


class Square(Periodic):
    """+A at first, and then -A.

    Attributes:
        duty: The share of a period at +A.
    """

    pattern: Literal["square"]
    duty: Probability = 0.5
    stepwise = True

    def shape(self, i: Array, windows: int) -> Array:
        return np.where(self.place(i) < self.duty, 1.0, -1.0)

    def shape_range(self, windows: int) -> tuple[float, float]:
        return (1.0 if self.duty == 1 else -1.0), (-1.0 if self.duty == 0 else 1.0)

    def cycle_breaks(self) -> Array:
        return np.array([0, self.duty])


class Sawtooth(Periodic):
    """A (2x - 1)."""

    pattern: Literal["sawtooth"]

    def shape(self, i: Array, windows: int) -> Array:
        return 2 * self.place(i) - 1


class Spikes(Pattern):
    """A in single windows, and otherwise 0.

    Attributes:
        count: How many.
        start: The first one's window.
        every: The windows from one to the next. By default they spread over the run.
    """

    pattern: Literal["spikes"]
    count: Annotated[int, BeforeValidator(whole(0, MAX_WINDOWS))]
    start: Annotated[int, BeforeValidator(whole(0, MAX_WINDOWS))] = 0
    every: Annotated[int, BeforeValidator(whole(1, MAX_WINDOWS))] | None = None
    stepwise = True

    def spacing(self, windows: int) -> int:
        """Windows from one spike to the next. By default they spread over the rest of the run."""
        return self.every or max((windows - self.start) // max(self.count, 1), 1)

    def number_before(self, at: Column, windows: int) -> Column:
        """How many spikes lie before each of these windows."""
        return np.clip(-((self.start - at) // self.spacing(windows)), 0, self.count)

    def shape(self, i: Array, windows: int) -> Array:
        serial, rest = np.divmod(i - self.start, self.spacing(windows))
        return np.asarray((rest == 0) & (serial >= 0) & (serial < self.count), float)

    def shape_range(self, windows: int) -> tuple[float, float]:
        return 0.0, float(self.count > 0)


class Tabulated(Pattern):
    """A shape given at knots, and either held or interpolated between them."""

    def knots(self, windows: int) -> tuple[Array, Array]:
        """The knots' window indices, rising from 0, and their values. They are kept as long as the pattern is."""
        if (key := (id(self), windows)) not in _KNOTS:
            _KNOTS[key] = self._knots(windows)
            weakref.finalize(self, _KNOTS.pop, key, None)
        return _KNOTS[key]

    def _knots(self, windows: int) -> tuple[Array, Array]:
        raise NotImplementedError

    def time_scale(self, windows: int) -> float:
        return super().time_scale(windows) / math.sqrt(len(self.knots(windows)[0]))  # errors at knots add at random

    def shape(self, i: Array, windows: int) -> Array:
        at, values = self.knots(windows)
        i = np.fmod(i, self.repeats_after) if self.repeats_after < math.inf else i
        if self.stepwise:
            return np.asarray(values[np.searchsorted(at, i, side="right") - 1])
        return np.interp(i, at, values)

    def shape_range(self, windows: int) -> tuple[float, float]:
        values = self.knots(windows)[1]
        return float(values.min()), float(values.max())

    def breaks(self, windows: int) -> Array:
        at = self.knots(windows)[0]
        return at if self.stepwise else np.concatenate([at, np.linspace(0, at[-1], 17)])


class Repeatable(Tabulated):
    """Its knots span the run, or else one `period`, which then repeats.

    Attributes:
        period: It repeats what a run of so many windows would have.
    """

    period: Duration | None = None

    @property
    def repeats_after(self) -> float:
        return self.period or math.inf


class Listed(Repeatable):
    """A shape from the user's own values.

    Attributes:
        values: A list, or in Python an array or a function.
    """

    amplitude: Finite = 1.0
    values: Series

    @model_validator(mode="before")
    @classmethod
    def _sample(cls, keys: Any) -> Any:
        return with_function_sampled(keys)


class Steps(Listed):
    """A times the values, each held until the next.

    Attributes:
        at: The windows at which they begin. By default the stretches are equal.
    """

    pattern: Literal["steps"]
    at: Series | None = None
    stepwise = True

    def _knots(self, windows: int) -> tuple[Array, Array]:
        count, span = len(self.values), self.period or float(windows)
        at = np.arange(count) * span / count if self.at is None else np.array(self.at)
        return at, np.array(self.values)


class LeftOut(Frozen):
    """The samples that thinning took from a trace: their range, and how far one lies outside its kept neighbours."""

    lowest: Finite
    highest: Finite
    beyond: NonNegative


class Trace(Listed):
    """A times the values, joined by lines and stretched over the run. A `file` reads them from a monitor's log.

    Attributes:
        times: Of the values, in any unit. By default they are even.
        origin: A remark on where they came from.
        summary: What was read from a log.
        left_out: What thinning took from a long one.
        start_s: The seconds from the first value to window 0. With it the trace runs on real time, and is not
            stretched.
    """

    pattern: Literal["trace"]
    times: Series | None = None
    origin: str | None = None
    summary: Summary | None = None
    left_out: LeftOut | None = None
    start_s: Annotated[float, BeforeValidator(number(-1e10, 1e10))] | None = None
    _clock_hz: float | None = PrivateAttr(None)  # that of its scenario, if it has `start_s`

    @property
    def seconds_per_unit(self) -> float | None:
        """Of its `times`. Those that were typed are seconds, and a log must have stated its unit."""
        if self.summary and self.summary.time_span:
            return self.summary.span_s and self.summary.span_s / self.summary.time_span
        return 1.0 if self.times else None

    def sample_windows(self, windows: int) -> Array:
        """Where each sample lies: by the clock if `start_s` is given, so perhaps before or after the run.

        Otherwise the first lies on the first window of the run or period, and the last on the last.
        """
        times = np.arange(len(self.values)) if self.times is None else np.array(self.times) - self.times[0]
        if self._clock_hz and self.start_s is not None and self.seconds_per_unit:
            return np.asarray((times * self.seconds_per_unit - self.start_s) * self._clock_hz)
        span = max(windows - 1.0, 1.0) if self.period is None else max(self.period - 1, self.period / 2)
        return np.asarray(times / (times[-1] or 1) * span)

    def _knots(self, windows: int) -> tuple[Array, Array]:
        at, values = self.sample_windows(windows), np.array(self.values)
        if self.period:
            return np.append(at, self.period), np.append(values, values[0])
        if self.start_s is None:
            return at, values
        within = np.unique(np.clip(np.append(at, [0, windows]), 0, max(windows - 1.0, 1.0)))
        return within, np.interp(within, at, values)

    def account(self) -> str | None:
        """Where the samples came from, and what was read there."""
        return self.summary.text(self.origin) if self.summary else self.origin


def derived_seed(seed: int, name: object) -> int:
    """A seed of 48 bits for one named use of `seed`. Stored scenarios depend on it, so it must never change."""
    return int.from_bytes(hashlib.sha256(f"{seed}/{name}".encode()).digest()[:6], "big")


def _shape_seed(value: Any) -> Any:
    if isinstance(value, str) and value != "run":
        raise ValueError(f'is {value!r}, but it must be a whole number without quotes, or "run" for the run\'s seed.')
    return value if isinstance(value, str) else whole(0, 2**63 - 1)(value)


class Seeded(Tabulated):
    """A shape between -1 and 1 that is drawn from a seed.

    Attributes:
        seed: A number, or "run" to follow the scenario's seed.
    """

    seed: Annotated[int | Literal["run"], BeforeValidator(_shape_seed)] = 0

    def in_run(self, seed: int | None, key: str) -> Self:
        """As a run with this seed has it. Shapes that follow the run's seed differ by their keys in the scenario."""
        if self.seed != "run" or seed is None:
            return self
        return self.model_copy(update={"seed": derived_seed(seed, key)})

    def shape_range(self, windows: int) -> tuple[float, float]:
        return (-1.0, 1.0) if self.seed == "run" else super().shape_range(windows)

    def _known_seed(self) -> int:
        if self.seed == "run":
            raise InputError(
                f'a {self.pattern} has seed = "run", but the scenario has no seed. Give it one, such as seed = 1.'
            )
        return self.seed


class Walk(Seeded):
    """A times a random walk from 0, reflected at ±1 and joined by lines.

    Attributes:
        steps: Over the run.
        step_size: The standard deviation of one.
    """

    pattern: Literal["walk"]
    steps: Annotated[int, BeforeValidator(whole(1, MAX_SAMPLES))] = 1000
    step_size: Annotated[float, BeforeValidator(number(0, 10))] = 0.1

    def _knots(self, windows: int) -> tuple[Array, Array]:
        return np.linspace(0, windows, self.steps + 1), reflected_walk(self.steps, self.step_size, self._known_seed())


class Noise(Seeded, Repeatable):
    """Gaussian noise with the mean 0 and the extreme value A.

    Attributes:
        exponent: The spectrum is 1 / f to this power, from -2 to 6: 0 is white, 1 is flicker and 2 is like a walk.
        steps: The points that are joined by lines.
    """

    pattern: Literal["noise"]
    exponent: Annotated[float, BeforeValidator(number(-2, 6, hint=lambda _: " The spectrum is 1 / f^exponent."))] = 1.0
    steps: Annotated[int, BeforeValidator(whole(2, MAX_SAMPLES))] = 2**14

    def _knots(self, windows: int) -> tuple[Array, Array]:
        """They lie on whole windows, so that one window has the full amplitude."""
        span = self.period or float(windows)
        count = min(self.steps, int(span))
        values = power_law_noise(count, self.exponent, derived_seed(self._known_seed(), "noise"))
        return np.append(np.floor(np.arange(count) * span / count), span), np.append(values, values[0])


PatternKinds = Constant | Ramp | Sine | Square | Sawtooth | Warmup | Spikes | Steps | Trace | Walk | Noise
AnyPattern = Annotated[PatternKinds, Field(discriminator="pattern")]
PATTERNS: dict[str, type[Pattern]] = {kind.__name__.lower(): kind for kind in get_args(PatternKinds)}
