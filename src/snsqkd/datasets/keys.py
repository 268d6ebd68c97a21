"""A recorded run as a folder of keys, with all that another program needs to make them again."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from snsqkd.analysis.diagnosis import IMPOSSIBLE
from snsqkd.analysis.distillation.memory import longest_convolution
from snsqkd.analysis.distillation.steps import Reconciled, amplify, final_length, reconcile
from snsqkd.analysis.distillation.strings import RawBits, aopp_strings, kept_strings, raw_strings
from snsqkd.analysis.key_length import entropy, overhead_bits
from snsqkd.analysis.methods import METHODS, MethodName
from snsqkd.analysis.own_bound import Bound
from snsqkd.analysis.sifting import raw_key
from snsqkd.compute.arrays import Column
from snsqkd.compute.jobs import versions
from snsqkd.compute.memory import free_memory
from snsqkd.compute.pool import Pool
from snsqkd.compute.streams import Streams
from snsqkd.events.block import Block
from snsqkd.files.errors import InputError
from snsqkd.files.outputs import PathLike, new_folder
from snsqkd.runs.conditions import objections, pairs_before_original
from snsqkd.runs.estimating import with_bound
from snsqkd.runs.pipeline import Recording, streams_of
from snsqkd.runs.records import Record
from snsqkd.runs.result import FinalKey, Result, secret_checks, write_certificate
from snsqkd.runs.running import changes_of_events
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import public_settings

SUMMARY = "summary.json"
FOR_STUDY = (
    "These keys are for study. Their randomness comes from a seed and the channel is not authenticated, "
    "so they must never protect anything."
)
_MEANINGS = {
    "alice.key": "Alice's final key",
    "bob.key": "Bob's final key",
    "uncorrected.bits": "Bob's string before error correction",
    "corrected.bits": "Bob's string after it, which passed the check against Alice's",
    "check.seed": "the Toeplitz seed of the check",
    "check.hash": "Alice's hash in the check",
    "amplification.seed": "the Toeplitz seed of privacy amplification",
}


@dataclass(frozen=True, repr=False)
class Distillation(Record):
    """What error correction disclosed, and the key that was left. docs/reference/keys.md explains the steps.

    Attributes:
        scenario: The settings of the run.
        method: Whose strings and whose claim were used.
        bits: The length of each string before correction.
        errors: The bits on which the two strings differed.
        leaked_bits: What correction disclosed.
        check_bits: The length of the hash that compares the corrected strings.
        efficiency: `leaked_bits` over n H(E), for n bits with the error rate E. None without errors.
        verified: Whether the corrected strings passed that check.
        secret: The secret bits that the method claims before correction.
        overhead_bits: What the security parameters cost.
        key_bits: The length of the final key.
        no_key: Why there is none, or None.
        warnings: Reasons not to trust the key.
        files: By name, what each file in the folder holds.
        result: The analysis of the run.
        version: Of the snsqkd that made it.
        notice: That the keys are for study only.
        kind: Names this sort of result in JSON.

    Example:
        >>> import snsqkd
        >>> link = snsqkd.load_scenario("long-haul", {"windows": 1e9})
        >>> made = snsqkd.distill(snsqkd.simulate(link, output="run.h5"), output="keys")
        >>> made.key_bits, made.no_key is None  # this run is far too short for a key
        (0, False)
    """

    scenario: Scenario = field(repr=False)
    method: MethodName
    bits: int
    errors: int
    leaked_bits: int
    check_bits: int
    efficiency: float | None
    verified: bool
    secret: float
    overhead_bits: float
    key_bits: int
    no_key: str | None
    warnings: list[str]
    files: dict[str, dict[str, Any]] = field(repr=False)
    result: Result = field(repr=False)
    version: str = field(repr=False)
    notice: str = FOR_STUDY
    kind: str = "distillation"

    def save_certificate(self, path: PathLike, *, force: bool = False) -> None:
        """Write a certificate of the final key's length, which pays for the bits that were really disclosed.

        Args:
            path: The file to write.
            force: Replace the file if it exists.

        Example:
            >>> import snsqkd
            >>> link = snsqkd.load_scenario("three-intensities", {"windows": 4e9, "analysis.estimator": "singlet"})
            >>> snsqkd.distill(snsqkd.simulate(link, output="run.h5"), output="keys").save_certificate("key.json")
        """
        write_certificate(self.result, path, force, FinalKey(self.key_bits, self.leaked_bits, self.check_bits))

    def is_of(self, result: Result) -> bool:
        """Whether a result is of the same events, under whichever analysis.

        Args:
            result: From `run` or `analyze`.
        """
        mine, other = ((r.counts.raw_bits, r.counts.raw_errors, r.counts.x_errors) for r in (self.result, result))
        analyses = {(r.scenario.analysis.exclude, r.scenario.settings().guard_windows) for r in (self.result, result)}
        if len(analyses) == 1 or result.engine not in ("events", "windows"):
            return mine == other
        # They keep different windows, so their counts differ. But a simulation's events follow from its scenario.
        return result.engine == self.result.engine and not changes_of_events(self.scenario, result.scenario)


def distill_keys(recording: Recording, bound: Bound | None, folder: Path, force: bool, pool: Pool) -> Distillation:
    """Post-process a run as `analyze` does, and go on to the keys."""
    scenario, announced = recording.scenario, recording.pairing.keep_pairs()
    if not PROTOCOLS[protocol := scenario.protocol].twin_field:
        raise InputError(f"protocol {protocol} has no key length here, so no key can be made. Use 'analyze'.")
    if announced and (broken := pairs_before_original(scenario, "the folder has aopp_pairs")):
        raise InputError(f"{broken['one_pairing']}. Or if they were never announced, remove that table.")
    method = scenario.analysis.method
    streams, paired = streams_of(scenario), METHODS[method].paired
    with new_folder(folder, force=force, stale=_MEANINGS) as stage:  # an earlier key must not pass for this one
        result, raw = _read(recording, bound, streams, pool)
        settings, secret = public_settings(result.scenario), float(getattr(result.secret, method))
        overhead = float(overhead_bits(result.counts, settings, paired))
        bits = int(getattr(result.counts, "aopp_bits" if paired else "raw_bits"))
        longest = longest_convolution(bits, min(secret, bits) if secret > 0 else 0, pool.threads, free_memory())
        if announced:
            strings = kept_strings(announced(), streams)
        else:
            strings = aopp_strings(raw, streams, pool, type(recording.pairing)) if paired else raw_strings(raw)
        del raw
        found = reconcile(strings, settings.analysis.epsilon_cor, streams, pool)
        errors = int(np.count_nonzero(strings.bob != found.strings.alice))
        files = _write(
            stage, {"uncorrected.bits": strings.bob, "check.seed": found.check_seed, "check.hash": found.check_hash}
        )
        del strings  # hashing needs the room
        if found.verified:
            files |= _write(stage, {"corrected.bits": found.strings.bob})
        no_key = _why_no_key(found, secret, overhead, result.no_key.get(method))
        length = 0 if no_key else final_length(secret, found.leaked_bits, overhead)
        if length:
            seed, keys = amplify(found.strings, length, streams, pool, longest)
            files |= _write(stage, {"alice.key": keys.alice, "bob.key": keys.bob, "amplification.seed": seed})
        summary = Distillation(
            scenario=result.scenario,
            method=method,
            bits=bits,
            errors=errors,
            leaked_bits=found.leaked_bits,
            check_bits=len(found.check_hash),
            efficiency=found.leaked_bits / (bits * float(entropy(errors / bits))) if errors else None,
            verified=found.verified,
            secret=secret,
            overhead_bits=overhead,
            key_bits=length,
            no_key=no_key,
            warnings=list(_warnings(result, method)),
            files={name: files[name] for name in _MEANINGS if name in files},
            result=result,
            version=versions()["snsqkd"],
        )
        summary.save(stage / SUMMARY)
    return summary


def _read(recording: Recording, bound: Bound | None, streams: Streams, pool: Pool) -> tuple[Result, list[RawBits]]:
    """The run's result, and each block's raw bits. One reading serves both."""
    settings, by_index = public_settings(recording.scenario), {}

    def keep(block: Block) -> None:
        key = raw_key(block.blinded(), settings, streams)
        by_index[block.index] = RawBits.of(key.of_bits(key.row_codes))

    result = with_bound(recording.analyzed(pool, keep), bound)
    return result, [by_index[index] for index in range(len(by_index))]


def _why_no_key(found: Reconciled, secret: float, overhead: float, lost_at: str | None) -> str | None:
    """`lost_at` is the step at which the key-length formula lost the key, if it did."""
    if not found.verified:
        return "The check failed: the two hashes differ, so error correction has left an error."
    if lost_at and lost_at.startswith(IMPOSSIBLE):
        return f"The key was lost at {lost_at}."
    if not secret > 0:
        return f"Nothing is secret. The key was lost at {lost_at}."
    if final_length(secret, found.leaked_bits, overhead) < 1:
        return (
            f"No key is left: error correction disclosed {found.leaked_bits:,} bits and the security terms take "
            f"{overhead:,.0f} bits, but only {secret:,.0f} are secret."
        )
    return None


def _warnings(result: Result, method: MethodName) -> Iterator[str]:
    """Each reason to distrust this method's claim of secret bits."""
    if (check := secret_checks(result)[method]).fails:
        claim, true = f"{check.claim:,.0f}", f"{check.truth:,.0f}"
        yield f"The key FAILS: it rests on {claim} secret bits, but only {true} are unknown to Eve."
    elif result.key_holds is False:
        yield "Another method's key FAILS against the truth, and it rests on the same estimates as this one."
    if result.holds is False:
        yield "A bound FAILS against the truth, so the key's length is not justified."
    yield from objections(result)


def _write(folder: Path, strings: dict[str, Column]) -> dict[str, dict[str, Any]]:
    """Write each string as packed bits, and describe its file."""
    about = {}
    for name, bits in strings.items():
        content = np.packbits(bits).tobytes()
        (folder / name).write_bytes(content)
        about[name] = {"meaning": _MEANINGS[name], "bits": len(bits), "sha256": hashlib.sha256(content).hexdigest()}
    return about
