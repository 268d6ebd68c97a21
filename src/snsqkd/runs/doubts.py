"""Whether the counts fit their scenario: each is held beside what the others and the scenario predict.

Clicks grow in proportion to the light. So class 00 and the two weak decoys predict the count of every other source
pair, whatever the loss and the detectors. A lab's counts must also come near the scenario's own expectation. Which
counts miss, and in which direction, names the likely mistake. An attack can cause a misfit too, so it is a doubt and
not an error. Each comparison allows six standard deviations, the tolerances, and the saturation of the detectors.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from snsqkd.analysis.counts import Counts, heralds_by_pair, nominal_sent, with_real_shares
from snsqkd.compute.arrays import Array, Real
from snsqkd.scenarios.drift.patterns import SOURCES
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import SENDING, STRONG, VACUUM, WEAK, public_settings
from snsqkd.scenarios.source import Pulses, sources_of

from .residuals import Residual

_SIGMAS, _SLACK = 6, 0.02
_FEW = 16  # added to each count's variance, so that the test stays safe where counts are few
_ROUNDED = 0.005  # published counts have three digits
_FAR_BELOW = 0.2  # the share by which X errors may fall short of what a stated misalignment gives
_TYPED_LOSS = 0.2, 2  # the least and the most clicks, over those that the scenario's loss gives
_BACKGROUND = 0.1  # the share of all clicks that may come without light, beyond thrice what the scenario expects
_WEAK = ("10", "01")
_ATTACK = ". An attack can cause this too"
# By a doubt's name, what was found and the likely mistake. `times` is the first over the second of `found` and `due`.
_DOUBTS = {
    "not_lined_up": "windows without light click {times} the scenario allows, and {rates}. So a sender's choices are "
    "not lined up with the clicks. Check sequence_offset, each detector's delay_s, and that the times are fine enough "
    "for a slot. Or the background is far above charlie.dark_count",
    "loss": "{count} has {ratio:.3g} times the light that the scenario's loss and efficiency give, so key/PLOB is "
    "wrong too. Check those and the run's length, or let 'fit' find them",
    "fringe": "{rates}, which leaves under half of the interference that the scenario expects. Check that the phases "
    "and their estimates are lined up with the clicks, and charlie.misalignment",
    "sent": "{count} is {found:.6g} where the probabilities give {due:.6g}. Check windows, p_z, p_1, p_2 and the "
    "slice. If the choices were a stored sequence that repeats, set analysis.repeated_choices",
    "alice_decoys": "Alice's strong decoy clicks {times} the weak decoy predicts. Check mu_1, mu_2, p_1 and p_2 under "
    "[alice]" + _ATTACK,
    "bob_decoys": "Bob's strong decoy clicks {times} the weak decoy predicts. Check mu_1, mu_2, p_1 and p_2 under "
    "[bob]" + _ATTACK,
    "raw_bits": "raw bits come {times} the decoys predict. Check p_z first, and then p_send and mu_z" + _ATTACK,
    "x_windows": "X windows click {times} the weak decoys predict. Check p_1 and p_z, and that "
    "analysis.slice_half_width_rad is not the slice's full width" + _ATTACK,
    "z_errors": "{found:.1%} of the raw bits are wrong, where p_send predicts {due:.1%}. Check p_send: it is the "
    "chance of sending within a signal window" + _ATTACK,
    "source_pairs": "the source pair {count} clicks {times} the weak decoys predict. Check the intensities, and that "
    "the first digit is Alice's source" + _ATTACK,
    "pairing": "odd_pairs is {found:,.0f}, where aopp_pairs and raw_bits give {due:,.0f}. It counts the odd pairs when "
    "all Bob's bits are grouped two by two at random",
    "corrected_decoys": "heralded.20 and heralded.02 add up to {found:,.0f}, but {due:,.0f} raw bits are right. With "
    "analysis.decoys_after_correction, count the Z windows in both",
    "dark_rate": "errors are left after AOPP {times} the dark rate of class 00 predicts. Check heralded.00, sent.00 "
    "and aopp_errors. Class 00 must also hold the windows in which one side chose vacuum and the other did not send",
    "swapped_detectors": "{rates}. Are the two detectors swapped, or is one side's phase off by pi?",
    "x_errors": "x_errors is {found:,.0f}, but the misalignment, the slice and the dark counts give at least "
    "{due:,.0f}. Check that it has both detectors' errors, and charlie.misalignment",
}


class _Comparison(NamedTuple):
    """What was `found`, and what is `due`. It may lie between `low` and `high` times that, and `slack` beyond."""

    doubt: str
    count_name: str
    found: Real
    due: Real
    slack: float = 0.0
    low: float = 1.0
    high: float = 1.0

    def misfits(self) -> bool:
        """The arrays have the value first, and then the same with each count in turn moved by its own deviation."""
        found, due = np.broadcast_arrays(np.atleast_1d(self.found), self.due)
        limit = due * (self.high if found[0] > due[0] else self.low)
        gap = (found - limit) * np.sign(found[0] - due[0])
        allowed = (_SLACK + self.slack) * max(abs(found[0]), abs(limit[0])) + _SIGMAS * np.linalg.norm(gap - gap[0])
        return bool(gap[0] > allowed)


def doubts_about(counts: Counts, scenario: Scenario, residuals: Mapping[str, Residual] | None = None) -> dict[str, str]:
    """By name, each way in which the counts do not fit, with the likely mistake. A lab's come with `residuals`."""
    doubts: dict[str, str] = {}
    with np.errstate(all="ignore"):  # a class that was never sent gives NaN, which misfits nothing
        run = _Run(counts, scenario, whole_table=residuals is not None)
        errors = np.array([counts.x_errors, counts.raw_errors]) / np.array([counts.heralded["X"], counts.raw_bits])
        rates = "{:.0%} of the X windows and {:.0%} of the raw bits are wrong".format(*np.nan_to_num(errors))
        comparisons = [*run.with_the_scenario(residuals or {}), *run.with_the_decoys(), *run.with_each_other()]
        for own in filter(_Comparison.misfits, comparisons):
            found, due = np.ravel(own.found)[0], np.ravel(own.due)[0]
            times = f"{found / due:.3g} times as often as" if 0 < found / due < math.inf else "at a rate unlike what"
            words = {"count": own.count_name, "found": found, "due": due, "ratio": found / due, "times": times}
            doubts.setdefault(own.doubt, _DOUBTS[own.doubt].format(rates=rates, **words))
    if doubts.keys() & {"alice_decoys", "bob_decoys", "raw_bits", "x_windows", "z_errors"}:  # which say more
        doubts.pop("source_pairs", None)
    # Clicks that belong to other windows spoil every ratio, and the other causes would only mislead.
    return {"not_lined_up": doubts["not_lined_up"]} if "not_lined_up" in doubts else doubts


class _Run:
    """One run's counts, as the arrays of a `_Comparison`, and the link that class 00 and the weak decoys show."""

    def __init__(self, counts: Counts, scenario: Scenario, whole_table: bool) -> None:
        self.counts, self.scenario = counts, scenario
        self.settings = with_real_shares(public_settings(scenario), counts)
        sent = Pulses(sources_of(scenario, self.settings), np.zeros(6)).intensity
        self.mu = sent[:, [VACUUM, WEAK, STRONG, SENDING]]  # by side and digit, without drift
        self.is_twin_field = PROTOCOLS[scenario.protocol].twin_field
        self.rows = heralds_by_pair(counts, self.settings, whole_table=False)
        self.rows |= heralds_by_pair(counts, self.settings, whole_table=whole_table)
        values = {name: row.heralded for name, row in self.rows.items()} | {"X": counts.heralded["X"]}
        values |= {name: getattr(counts, name) or 0 for name in ("x_errors", "aopp_errors", "odd_pairs")}
        values |= {"right": counts.raw_bits - counts.raw_errors, "wrong": counts.raw_errors}
        steps = np.eye(len(values), 1 + len(values), 1)
        self.seen = {
            name: n + math.sqrt(n + _FEW) * step for (name, n), step in zip(values.items(), steps, strict=True)
        }
        self.dark = self.seen["00"] / counts.sent["00"]
        self.weak = [self.seen[name] / counts.sent[name] - self.dark for name in _WEAK]

    def light(self, side: int, digit: str) -> Real:
        """The clicks that one side's source adds to a window."""
        above_vacuum = self.mu[side] - self.mu[side, VACUUM]
        return self.weak[side] * above_vacuum[int(digit)] / above_vacuum[WEAK] if digit != "0" else 0.0

    def clicks(self, sent: Mapping[str, Real]) -> Array:
        """Those that are due in these windows of each source pair."""
        each = (n * (self.dark + self.light(0, pair[0]) + self.light(1, pair[1])) for pair, n in sent.items())
        return np.asarray(sum(each, 0 * self.dark))

    def with_the_decoys(self) -> Iterator[_Comparison]:
        seen, rows = self.seen, self.rows
        for side, (doubt, name) in enumerate((("alice_decoys", "20"), ("bob_decoys", "02"))):
            found = seen[name] / self.counts.sent[name] - self.dark
            yield _Comparison(doubt, name, found, self.light(side, "2"), self.slack(name))
        right, wrong, slack = self.clicks(rows["right"].sent), self.clicks(rows["wrong"].sent), self.slack("33")
        yield _Comparison("raw_bits", "", seen["right"] + seen["wrong"], right + wrong, slack)
        if not self.is_twin_field:
            return
        yield _Comparison("x_windows", "", seen["X"], self.clicks({"11": self.counts.sent["X"]}), self.slack("11"))
        # Dividing by the predicted total's own value keeps its errors linear, also where it is hardly known.
        share, total = seen["wrong"] / (seen["right"] + seen["wrong"]), right + wrong
        yield _Comparison("z_errors", "", share * total / total[0], wrong / total[0], slack)
        for name in sorted(rows.keys() - {*self.counts.sent, "right", "wrong"}):
            yield _Comparison("source_pairs", name, seen[name], self.clicks(rows[name].sent), self.slack(name[-2:]))

    def with_each_other(self) -> Iterator[_Comparison]:
        """What holds between the counts for any channel, or for any channel that is no better than the scenario's."""
        counts, seen, settings = self.counts, self.seen, self.settings
        for name, due in nominal_sent(settings)[0].items():
            yield _Comparison("sent", f"sent.{name}", counts.sent[name] + np.array([0, math.sqrt(due + _FEW)]), due)
        if not self.is_twin_field:
            return
        if counts.aopp_pairs is not None and counts.raw_bits > counts.aopp_pairs:
            longer_list = float(counts.raw_bits - counts.aopp_pairs)
            if counts.odd_pairs is not None:
                yield _Comparison("pairing", "", seen["odd_pairs"], counts.aopp_pairs * longer_list / counts.raw_bits)
            # A wrong bit after AOPP pairs a window in which both sent with one that is as empty as class 00.
            neither = settings.windows * settings.z_share("00") * self.dark
            yield _Comparison("dark_rate", "", seen["aopp_errors"], neither * (seen["wrong"] - neither) / longer_list)
        if settings.analysis.decoys_after_correction:  # every right raw bit is then one of these, with no chance in it
            strong, right = seen["20"][0] + seen["02"][0], seen["right"][0]
            yield _Comparison("corrected_decoys", "", strong, right, _ROUNDED - _SLACK, high=math.inf)
        yield _Comparison("swapped_detectors", "", seen["x_errors"] / seen["X"], 0.5, low=0)
        slack = _FAR_BELOW + self.slack("11")
        yield _Comparison("x_errors", "", seen["x_errors"], self.least_x_errors(), slack, high=math.inf)

    def with_the_scenario(self, residuals: Mapping[str, Residual]) -> Iterator[_Comparison]:
        """A lab seldom types its loss, dark counts and misalignment exactly, so only a gross misfit counts."""
        if not residuals:
            return
        seen, sent, due = self.seen, self.counts.sent, {name: own.expected for name, own in residuals.items()}
        dark, rows = np.divide(due["heralded.00"], sent["00"]), self.rows
        z_windows = sum(n for name in ("right", "wrong") for n in rows[name].sent.values())
        empty = [name for name in ("00", "Z00") if name in rows][: 2 - self.settings.analysis.decoys_after_correction]
        found = sum(seen[name] for name in empty) / sum(rows[name].sent.get("00", 0) for name in empty)
        share = _BACKGROUND + 4 * max(side.leak_tolerance for side in self.scenario.sides)
        allowed = 3 * dark + share * (seen["right"] + seen["wrong"]) / z_windows
        yield _Comparison("not_lined_up", "", found, allowed, low=0)
        if any(side.loss_db for side in self.scenario.sides):  # a scenario for counts needs no loss
            for name, found in zip(_WEAK, self.weak, strict=True):
                light = np.divide(due[f"heralded.{name}"], sent[name]) - dark
                yield _Comparison("loss", f"heralded.{name}", found, light, 0, *_TYPED_LOSS)
            found, light = seen["right"] + seen["wrong"] - z_windows * self.dark, due["raw_bits"] - z_windows * dark
            yield _Comparison("loss", "raw_bits", found, light, 0, *_TYPED_LOSS)
        if self.is_twin_field and (fringe := due["heralded.X"] - 2 * due["x_errors"]) > 0.2 * due["heralded.X"]:
            found = np.abs(1 - 2 * seen["x_errors"] / seen["X"])
            yield _Comparison("fringe", "", found, fringe / due["heralded.X"], low=0.5, high=math.inf)

    def least_x_errors(self) -> Array:
        """Half of the dark counts are wrong, and a share (1 - contrast) / 2 of the rest, at the least."""
        scenario, width, clicks = self.scenario, float(self.settings.slice_half_width_rad), self.seen["X"]
        contrast = abs(1 - 2 * scenario.charlie.misalignment) * (
            1 if scenario.phase_levels else math.sin(width) / width
        )
        leaked = sum(self.light(k, "3") * vacuum / signal for k, (vacuum, *_, signal) in enumerate(self.mu) if vacuum)
        dark = np.clip((self.dark - 2 * leaked) * self.counts.sent["X"], 0, clicks)
        return np.asarray((dark + (clicks - dark) * (1 - contrast)) / 2)

    def slack(self, pair: str) -> float:
        """How far a source pair's clicks may be from proportion: by the tolerances, and by about their mean number.

        The weak decoys measure that number, unless dead time, a drifting loss or very bright pulses can hide it. Then
        it comes from the scenario's loss. A leak into "vacuum" magnifies the tolerances.
        """
        scenario, spread, total = self.scenario, 0.0, 2 * max(self.scenario.charlie.dark_counts)
        for side, digit, weak, (vacuum, *_) in zip(scenario.sides, pair, self.weak, self.mu, strict=True):
            if digit == "0" or not side.mu_1:
                continue
            source = SOURCES[int(digit) - 1]
            mu, first, own = max(getattr(side, source), side.mu_1), side.tolerance.mu_1, getattr(side.tolerance, source)
            spread = max(spread, (digit != "1") * (1 - min((1 - first) / (1 + own), (1 - own) / (1 + first))))
            measured = max(weak[0] + _SIGMAS * np.linalg.norm(weak - weak[0]), 0) * mu / (side.mu_1 - vacuum)
            least_loss = sum(pattern.value_range(scenario.windows)[0] for pattern in side.loss_drift_db)
            most = mu * side.transmittance * max(scenario.charlie.efficiencies) * 10 ** (-least_loss / 10)
            is_hidden = scenario.charlie.memory_keys or side.loss_drift_db or mu > 2
            total += math.inf if side.mu_1 <= 2 * vacuum else max(measured, most) if is_hidden else measured
            total += 4 * vacuum / side.mu_1 * max(value for _, value in side.tolerance)
        return 1.5 * total + spread
