"""The keys of a scenario, with their types, ranges and defaults."""

import cmath
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import accumulate, chain, pairwise
from reprlib import repr as brief
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, PrivateAttr, model_validator

from snsqkd.files.fields import (
    Finite,
    Frozen,
    NonNegative,
    Probability,
    Risk,
    Series,
    Switch,
    degrees,
    fraction,
    number,
    per_cent,
    whole,
)
from snsqkd.files.limits import MAX_FILTER_ENTRIES, MAX_INTENSITY, MAX_MEMORY_WINDOWS, MAX_STRETCHES, MAX_WINDOWS

from .drift.patterns import ARMS, EDGE_NUDGE, SOURCES, AnyPattern, Pattern, Source, Trace
from .measurement import Measurement
from .protocols import ProtocolName

_delta = number(0, 1, below=True, hint=per_cent)
_dark = number(0, 1, below=True, hint=lambda _: " It is per window. For counts per second, use dark_count_hz.")
check_clock = number(0, 1e15, above=True)
_MOST_SLOTS = 10**12
_Number = TypeVar("_Number", int, float)


def _positive_decibels(value: float) -> str:
    return f" For a vacuum {-value:g} dB below the signal, write {-value:g}." if value < 0 else ""


def _for_each_source(value: Any) -> Any:
    return value if isinstance(value, Mapping | Tolerance) else dict.fromkeys(SOURCES, _delta(value))


def for_each_detector(check: Callable[[Any], float]) -> Callable[[Any], Any]:
    """A check for one number, or for one for each detector."""

    def one_or_two(value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return check(value)
        if len(value) != 2:
            raise ValueError(f"has {len(value)} entries, but it takes one number, or one for each detector.")
        return tuple(map(check, value))

    return one_or_two


def _two_channels(value: Any) -> tuple[int | str, ...]:
    if not isinstance(value, list | tuple) or len(value) != 2 or len({str(own).casefold() for own in value}) < 2:
        raise ValueError(f"is {value!r}, but it must be a different number or label for each detector, as in [0, 1].")
    return tuple(own if isinstance(own, str) else whole(-(2**31), 2**31)(own) for own in value)


def _spread_evenly(phases: tuple[float, ...]) -> tuple[float, ...]:
    """Only then does the estimate of the fibres' phase favour no angle."""
    if abs(sum(cmath.exp(2j * phase) for phase in phases)) > 0.02 * len(phases):
        raise ValueError(
            f"is {brief(list(phases))}, but it must be spread evenly over a turn or half a turn, and be in radians, "
            "as in [0, 1.5708, 3.1416, 4.7124]."
        )
    return phases


def _aimed(key: str, default: tuple[str, ...]) -> AfterValidator:
    def fill(patterns: tuple[Pattern, ...]) -> tuple[Pattern, ...]:
        return tuple(p.model_copy(update={key: default}) if getattr(p, key) is None else p for p in patterns)

    return AfterValidator(fill)


def _filter(entries: tuple[float, ...]) -> tuple[float, ...]:
    if len(entries) > MAX_FILTER_ENTRIES:
        raise ValueError(f"has {len(entries)} entries, but it takes {MAX_FILTER_ENTRIES} at most.")
    return tuple(map(fraction, entries))


def _for_each_lag(value: Any) -> tuple[float, ...]:
    """A list with an entry for each later pulse. One number stands for the next pulse alone."""
    entries = value if isinstance(value, list | tuple) else [value]
    if not 1 <= len(entries) <= MAX_MEMORY_WINDOWS:
        raise ValueError(
            f"has {len(entries):,} entries, but it takes 1 to {MAX_MEMORY_WINDOWS:,}: one for each later pulse that "
            "a choice can change. For a source without memory, leave the key out."
        )
    return tuple(map(_delta, entries))


def _stretches(value: Any) -> tuple[tuple[int, int], ...]:
    """Pairs of a first window and the window after the last."""
    if not isinstance(value, list | tuple) or not all(isinstance(own, list | tuple) and len(own) == 2 for own in value):
        raise ValueError(f"is {brief(value)}, but it must be a list of pairs of windows, as in [[1e9, 2e9]].")
    if len(value) > MAX_STRETCHES:
        raise ValueError(f"has {len(value):,} stretches, but it takes {MAX_STRETCHES:,} at most. Join close ones.")
    pairs, window = [], whole(0, MAX_WINDOWS)
    for number_in_list, (first, end) in enumerate(value, start=1):
        try:
            pairs.append((window(first), window(end)))
        except ValueError as error:
            raise ValueError(f"has an end of stretch {number_in_list} that {error} It counts windows.") from None
        if first >= end:
            raise ValueError(
                f"has the stretch [{first}, {end}], which holds no window. Give its first window, and then the window "
                "after its last."
            )
    return tuple(pairs)


def _share_below(decibels: float | None) -> float:
    return 0.0 if decibels is None else math.pow(10, -decibels / 10)


Intensity = Annotated[
    float, BeforeValidator(number(0, MAX_INTENSITY, hint=lambda _: " It is in mean photons per pulse."))
]
EstimatorName = Literal["paper", "joint", "singlet", "unified"]  # the rows of `analysis.estimation.ESTIMATORS`
MethodName = Literal["original", "aopp", "aopp_scan"]  # the rows of `analysis.methods.METHODS`
Delta = Annotated[float, BeforeValidator(_delta)]
WindowCount = Annotated[int, BeforeValidator(whole(0, MAX_WINDOWS))]


class Tolerance(Frozen):
    """The declared relative error of each source."""

    mu_1: Delta = 0.0
    mu_2: Delta = 0.0
    mu_z: Delta = 0.0


class Patterning(Frozen):
    """Intensity correlations: how a pulse depends on the one before. Rules add up, with each other and the drift.

    Attributes:
        after: The source of this side's previous window: "vacuum", "mu_1", "mu_2" or "mu_z".
        amplitude: What is then added to the relative error.
        sources: The sources that it changes.
    """

    after: Literal["vacuum", "mu_1", "mu_2", "mu_z"]
    amplitude: Finite
    sources: tuple[Source, ...] = SOURCES


class Side(Frozen):
    """Alice or Bob: the sources, and the fibre to Charlie. Intensities are mean photons in a pulse.

    A bound sees only the declarations: tolerance, least_extinction_db and patterning_tolerance.

    Attributes:
        length_km: Of the fibre to Charlie.
        loss_db_per_km: Of that fibre.
        extra_loss_db: Any further loss on this arm.
        mu_1: The weak decoy's intensity, which must be below mu_2.
        mu_2: The strong decoy's.
        mu_z: The signal's.
        p_z: The chance of a signal window.
        p_1: The chance of the weak decoy, within a decoy window.
        p_2: The same for the strong decoy. The rest is vacuum.
        p_send: The chance of sending in a signal window: the paper's ε.
        tolerance: The declared relative error δ, by default 0. It is one number, or one for each source:
            `{ mu_1 = 0.02, mu_2 = 0.05, mu_z = 0.05 }`.
        least_extinction_db: Declares a leak: the vacuum is at least this far below the signal.
        patterning_tolerance: Declares intensity correlations: a choice changes the pulse l = 1, 2 … windows later by a
            factor of at most `exp(a_l)`. A list, or one number for the next pulse alone.
        extinction_db: The true extinction ratio: how far the vacuum is below the signal. Without it, nothing leaks.
        drift: The true drift, as patterns: the intensity is μ (1 + their sum).
        loss_drift_db: Patterns of added loss.
        patterning: The true intensity correlations, as rules.
        sequence_offset: The entry of a lab's stored sequence that window 0 used.
    """

    length_km: NonNegative = 0.0
    loss_db_per_km: Annotated[float, BeforeValidator(number(0, 1000))] = 0.2
    extra_loss_db: NonNegative = 0.0
    mu_1: Intensity
    mu_2: Intensity
    mu_z: Intensity
    p_z: Probability
    p_1: Probability
    p_2: Probability
    p_send: Probability
    tolerance: Annotated[Tolerance, BeforeValidator(_for_each_source)] = Tolerance.model_construct()
    least_extinction_db: Annotated[float, BeforeValidator(number(0, above=True, hint=_positive_decibels))] | None = None
    patterning_tolerance: Annotated[tuple[float, ...], BeforeValidator(_for_each_lag)] | None = None
    extinction_db: NonNegative | None = None
    drift: Annotated[tuple[AnyPattern, ...], _aimed("sources", SOURCES)] = ()
    loss_drift_db: tuple[AnyPattern, ...] = ()
    patterning: tuple[Patterning, ...] = ()
    sequence_offset: Annotated[int, BeforeValidator(whole(-MAX_WINDOWS, MAX_WINDOWS))] | None = None

    @property
    def loss_db(self) -> float:
        """Of the arm, without drift, Eve or the detectors."""
        return self.length_km * self.loss_db_per_km + self.extra_loss_db

    @property
    def transmittance(self) -> float:
        return math.pow(10, -self.loss_db / 10)

    @property
    def leak(self) -> float:
        """The intensity of "vacuum", as a fraction of the signal's."""
        return _share_below(self.extinction_db)

    @property
    def leak_tolerance(self) -> float:
        """The greatest `leak` that is declared."""
        return _share_below(self.least_extinction_db)


class Frame(Frozen):
    """What repeats on the fibres: reference slots, then signal slots, then a gap. Only signal slots are windows.

    clock_hz follows from it, and times count from the first slot of frame 0.

    Attributes:
        slot_hz: Slots in a second, of all kinds.
        slots: In one frame.
        reference_slots: At its start.
        signal_slots: After those. The gap that is left needs a slot for each entry of patterning_tolerance.
    """

    slot_hz: Annotated[float, BeforeValidator(check_clock)]
    slots: Annotated[int, BeforeValidator(whole(1, _MOST_SLOTS))]
    reference_slots: Annotated[int, BeforeValidator(whole(0, _MOST_SLOTS))] = 0
    signal_slots: Annotated[int, BeforeValidator(whole(1, _MOST_SLOTS))]

    @property
    def gap_slots(self) -> int:
        return self.slots - self.reference_slots - self.signal_slots

    @property
    def clock_hz(self) -> float:
        """Windows per second."""
        return self.slot_hz * self.signal_slots / self.slots

    @property
    def duration_s(self) -> float:
        return self.slots / self.slot_hz


class Tracking(Frozen):
    """Charlie estimates the fibres' phase from the clicks in a frame's reference slots, once for each interval.

    Attributes:
        interval_s: A whole number of frames, up to a million.
        reference_clicks_hz: In both detectors together, averaged over a frame.
        reference_phases_rad: For a tagger's log: the phase differences that a frame's reference slots use, in their
            order. By default 0, π/2, π and 3π/2.
        reference_step_slots: How many slots each of those lasts, if the list repeats. By default they are equal parts.
    """

    interval_s: Annotated[float, BeforeValidator(number(0, 1e6, above=True))]
    reference_clicks_hz: Annotated[float, BeforeValidator(number(0, 1e12))]
    reference_phases_rad: Annotated[Series, AfterValidator(_spread_evenly)] | None = None
    reference_step_slots: Annotated[int, BeforeValidator(whole(1, _MOST_SLOTS))] | None = None


class Charlie(Frozen):
    """The interferometer and its two detectors.

    The efficiency, the dark count, the dead time and the delay take one number, or one for each detector.

    Attributes:
        efficiency: Of a detector.
        dark_count: The chance of a dark count in one window of one detector.
        misalignment: The visibility is 1 - 2 x this.
        dead_time_windows: How long a detector is blind after a click.
        afterpulse_probability: For each click, and at most 0.9.
        afterpulse_delay_windows: The mean delay after the dead time.
        phase_jitter_rad: The standard deviation of a phase error that is new in each window.
        phase_drift_rad: Patterns of phase error.
        phase_rate_rad_per_s: The standard deviation of the fibres' drift rate. It needs a frame or clock_hz.
        phase_rate_time_s: How long a rate lasts: by default 1e-3, and at least a slot and 1e-4 of the tracking's
            interval.
        channels: A tagger's numbers or labels for the first detector and the second, as `[0, 1]`.
        delay_s: How much later Charlie's time tags are than the senders'.
        timing_jitter_s: The standard deviation of exported tags: by default 1% of a slot. It needs a frame.
    """

    efficiency: Annotated[float | tuple[float, float], BeforeValidator(for_each_detector(fraction))] = 1.0
    dark_count: Annotated[float | tuple[float, float], BeforeValidator(for_each_detector(_dark))] = 0.0
    misalignment: Annotated[float, BeforeValidator(number(0, 1, hint=per_cent))] = 0.0
    dead_time_windows: Annotated[int | tuple[int, int], BeforeValidator(for_each_detector(whole(0, MAX_WINDOWS)))] = 0
    afterpulse_probability: Annotated[float, BeforeValidator(number(0, 0.9, hint=per_cent))] = 0.0
    afterpulse_delay_windows: Annotated[float, BeforeValidator(number(1, 1e15))] = 1.0
    phase_jitter_rad: Annotated[float, BeforeValidator(number(0, math.pi, hint=degrees))] = 0.0
    phase_drift_rad: tuple[AnyPattern, ...] = ()
    phase_rate_rad_per_s: Annotated[float, BeforeValidator(number(0, 1e12))] | None = None
    phase_rate_time_s: Annotated[float, BeforeValidator(number(0, 1e6, above=True))] | None = None
    channels: Annotated[tuple[int | str, int | str], BeforeValidator(_two_channels)] | None = None
    delay_s: Annotated[float | tuple[float, float], BeforeValidator(for_each_detector(number(-1e6, 1e6)))] | None = None
    timing_jitter_s: Annotated[float, BeforeValidator(number(0, 1))] | None = None

    @property
    def efficiencies(self) -> tuple[float, float]:
        return _pair(self.efficiency)

    @property
    def dark_counts(self) -> tuple[float, float]:
        return _pair(self.dark_count)

    @property
    def delays_s(self) -> tuple[float, float]:
        return _pair(self.delay_s or 0.0)

    @property
    def dead_times(self) -> tuple[int, int]:
        """In windows."""
        return _pair(self.dead_time_windows)

    @property
    def memory_keys(self) -> list[str]:
        """The keys in use through which one window's click changes a later window."""
        used = {"dead_time_windows": max(self.dead_times), "afterpulse_probability": self.afterpulse_probability}
        return [f"charlie.{key}" for key, value in used.items() if value]


def _pair(value: _Number | tuple[_Number, _Number]) -> tuple[_Number, _Number]:
    return value if isinstance(value, tuple) else (value, value)


class Analysis(Frozen):
    """How Alice and Bob post-process.

    Attributes:
        slice_half_width_rad: X windows have a phase difference within this of 0 or π. At most π/2.
        estimator: "paper", or our own "unified", of which "joint" and "singlet" are special cases.
        method: "aopp_scan", "aopp" or "original": the run's one key, for the statement, the certificate and `distill`.
        failure_probability: ξ, of each Chernoff bound and of AOPP's other estimates.
        ec_inefficiency: f: error correction discloses this many times Shannon's limit.
        epsilon_cor: The chance that the two keys differ unnoticed. This and the next two do not follow ξ.
        epsilon_pa: Allowed for privacy amplification.
        epsilon_hat: Allowed for splitting the secret bits from the others.
        outlier_windows: How many windows may leave the tolerance. It switches to the paper's Appendix D, even when 0.
        outlier_failure_probability: The chance that there are more outliers than that.
        exclude: Up to 100,000 stretches of windows, each `[first, after the last]`, that are dropped whole.
        vacuum_after_correction: Z windows in which neither sent also count as vacuum decoys.
        decoys_after_correction: Z windows with a lone sender also count as strong decoys. It needs three intensities.
        post_deletion: Delete Z windows at random, until the paper's Eq. (2) holds.
        two_way: Also give the key with standard two-way post-processing.
        repeated_choices: The choices were a stored sequence, so bounds take the shares really sent.
        phase_bins: Up to 256 bins of the phase difference, in the table of announcements.
    """

    slice_half_width_rad: Annotated[float, BeforeValidator(number(0, math.pi / 2, above=True, hint=degrees))]
    estimator: EstimatorName = "paper"
    method: MethodName = "aopp_scan"
    failure_probability: Risk = 1e-10
    ec_inefficiency: Annotated[float, BeforeValidator(number(1, 10))] = 1.1
    epsilon_cor: Risk = 1e-10
    epsilon_pa: Risk = 1e-10
    epsilon_hat: Risk = 1e-10
    outlier_windows: WindowCount | None = None
    outlier_failure_probability: Probability = 0.0
    exclude: Annotated[tuple[tuple[int, int], ...], BeforeValidator(_stretches)] | None = None
    vacuum_after_correction: Switch = False
    decoys_after_correction: Switch = False
    post_deletion: Switch = False
    two_way: Switch = False
    repeated_choices: Switch | None = None
    phase_bins: Annotated[int, BeforeValidator(whole(1, 256))] = 16


class Eve(Frozen):
    """An attack: filters on the photon numbers and a gain, or else measurements of her own.

    Attributes:
        photon_pass: The chance that she lets a pulse pair of 1, 2, 3 … photons through. The last entry repeats.
        gain: Patterns: the transmittance is multiplied by 1 + their sum, and must stay between 0 and 1.
        next_pass: The chance that she lets a pair through when the next has 0, 1, 2 … photons. The last entry repeats.
        period: The whole number of windows in which several measurements take turns.
        measurement: Her own, in place of the filters, the gain, both fibres and Charlie's station.
        active: Stretches such as `[[2e12, 3e12]]`, outside which her filters or measurements do not act. The gain keeps
            its own pattern.
    """

    photon_pass: Annotated[Series, AfterValidator(_filter)] = (1.0,)
    gain: Annotated[tuple[AnyPattern, ...], _aimed("arms", ARMS)] = ()
    next_pass: Annotated[Series, AfterValidator(_filter)] = (1.0,)
    period: Annotated[int, BeforeValidator(whole(1, MAX_WINDOWS))] | None = None
    measurement: tuple[Measurement, ...] | None = None
    active: Annotated[tuple[tuple[int, int], ...], BeforeValidator(_stretches)] | None = None

    @property
    def replaces_link(self) -> bool:
        """Whether the fibres and Charlie's station play no part at any time."""
        return bool(self.measurement) and self.active is None

    @property
    def switches(self) -> list[int]:
        """The windows at which she begins and ends, by turns. Stretches of `active` that overlap count as one."""
        edges: list[int] = []
        for first, end in sorted(self.active or ()):
            edges[-1:] = [max(end, edges[-1])] if edges and first <= edges[-1] else [*edges[-1:], first, end]
        return edges

    @property
    def turns(self) -> list[range]:
        """For each measurement, its windows in the first period. Their edges are those of a square wave's duty."""
        period, shares = self.period or 1, [Fraction(own.share) for own in self.measurement or ()]
        ends = (min(math.ceil((total - Fraction(EDGE_NUDGE)) * period), period) for total in accumulate(shares[:-1]))
        return [range(*edges) for edges in pairwise([0, *(max(end, 0) for end in ends), period])]

    @property
    def looks_ahead(self) -> bool:
        return set(self.next_pass) != {1}


@dataclass(frozen=True)
class LabUnits:
    """The keys that were typed in a lab's units. Scenarios that differ only in this are equal."""

    values: Mapping[str, Any] = field(default_factory=dict, compare=False)


class Keys(Frozen):
    """The keys of a `Scenario`, which explains them. The modules that a scenario itself calls take this."""

    name: str | None = None
    protocol: ProtocolName = "sns"
    intensities: Literal[3, 4] = 4
    windows: Annotated[int, BeforeValidator(whole(1, MAX_WINDOWS))]
    seed: Annotated[int, BeforeValidator(whole(0, 2**63 - 1))] | None = None
    clock_hz: Annotated[float, BeforeValidator(check_clock)] | None = None
    phase_levels: Annotated[int, BeforeValidator(whole(2, 4096))] | None = None
    frame: Frame | None = None
    tracking: Tracking | None = None
    alice: Side
    bob: Side
    charlie: Charlie = Charlie.model_construct()
    analysis: Analysis
    eve: Eve = Eve.model_construct()
    _lab_units: LabUnits = PrivateAttr(LabUnits())

    @model_validator(mode="after")
    def _give_traces_the_clock(self) -> Self:
        for trace in self._timed_traces():
            trace._clock_hz = self.clock_hz
        return self

    def _timed_traces(self) -> list[Trace]:
        """Those that run on real time."""
        lists = [own for side in self.sides for own in (side.drift, side.loss_drift_db)]
        patterns = chain(*lists, self.charlie.phase_drift_rad, self.eve.gain)
        return [own for own in patterns if isinstance(own, Trace) and own.start_s is not None]

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.alice, self.bob

    @property
    def has_fibre_phase(self) -> bool:
        """Whether the fibres' phase has a drift rate, or is tracked. Its patterns then go the same way."""
        return self.tracking is not None or bool(self.charlie.phase_rate_rad_per_s)
