"""One run of an ensemble. Its bins are drawn directly; their sums are then paired and judged as one run."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from snsqkd.analysis.counts import count
from snsqkd.compute.arrays import Column
from snsqkd.compute.streams import Purpose
from snsqkd.events.announced import each
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, BOTH_SEND, NEITHER_SENDS, PAIRS
from snsqkd.events.tallies import ALICE_BIT, BIT_CODES, BOB_BIT, KeyTables, Sifted
from snsqkd.runs.estimating import approximations_of, outcome_result
from snsqkd.runs.pipeline import streams_of
from snsqkd.runs.result import Result
from snsqkd.scenarios.attacks import attacks_in
from snsqkd.scenarios.drift.averaging import run_nodes
from snsqkd.scenarios.drift.variables import components, labelled
from snsqkd.scenarios.exclusion import kept_windows
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import Settings, public_settings
from snsqkd.simulator.announcements import drawn_announced
from snsqkd.simulator.probabilities import outcome_probabilities
from snsqkd.simulator.sampling.sampler import Sampler
from snsqkd.simulator.tally_engine import draw_key, draw_sifted

from .labels import bin_edges, bin_means, centred_nodes

ROUGH = (
    "This drift is too intricate to follow within each bin, so a sample of its windows stands for a bin. The labels "
    "are exact, and so is the part of the counts that is proportional to the drift."
)
# The fields of a result that an ensemble keeps: numbers and verdicts, and text as JSON.
_NUMBERS = ("bounds", "truth", "margins", "holds", "key_holds", "key_rate", "key_bits", "secret", "naive", "outliers")
_OPTIONAL = ("key_bits_per_second", "two_way")
TEXTS = ("broken_assumptions", "no_key", "doubts", "unknown", "approximations")
_ANNOUNCED = ("sent", "clicks", "fringe_sent", "fringe_clicks")
_PAIRED = ("aopp_pairs", "odd_pairs", "aopp_bits", "aopp_errors")  # pairs join bits from anywhere in the run
_PAIR_OF_CODE = {0: BOB_ALONE, BOB_BIT: NEITHER_SENDS, ALICE_BIT: BOTH_SEND, ALICE_BIT + BOB_BIT: ALICE_ALONE}


class Run(NamedTuple):
    """By its path in the file: what has a value for each bin, and what has one for the run. None is not known."""

    by_bin: dict[str, Column]
    whole: dict[str, Any]


def draw_run(scenario: Scenario, bins: int, varied: Mapping[str, float | None]) -> Run:
    """Everything that the file holds of one run."""
    settings, edges, parts = public_settings(scenario), bin_edges(scenario.windows, bins), components(scenario)
    sampler, splitter = (Sampler(streams_of(scenario).open(Purpose.ENSEMBLE, k)) for k in (0, 3))
    kept = kept_windows(scenario)
    groups, sizes, means, is_rough = [], kept.between(edges), bin_means(parts, edges, kept), False
    for nodes in centred_nodes(parts, edges, means, kept):
        own, sizes = np.split(sizes, [len(nodes.weights)])
        chances = outcome_probabilities(scenario, settings, nodes, truth=False)
        sifted = draw_sifted(sampler, chances, settings, own)
        groups.append([sifted, drawn_announced(splitter, chances, settings, sifted, whole=True)])
        is_rough |= nodes.sampled
    binned, announced = each(lambda *tables: np.concatenate(tables, axis=-1), *groups)
    total, all_announced = each(lambda table: table.sum(axis=-1, keepdims=True), [binned, announced])
    nodes = run_nodes(scenario)
    probabilities = outcome_probabilities(scenario, settings, nodes)
    outcome = draw_key(sampler, probabilities, settings, total, details=True)
    outcome = replace(outcome, announced=all_announced).trial(0)
    notes = [ROUGH] * is_rough + approximations_of(scenario, nodes.sampled)
    result = replace(outcome_result(scenario, outcome, "ensemble"), approximations=notes)
    table = _paths({name: own for name, own in vars(announced).items() if name in _ANNOUNCED})
    drift = {name: means[:, variable] for name, variable in labelled(parts).items()}
    drift["eve.active"] = drift.get("eve.active", np.ones(bins)) * bool(attacks_in(scenario))
    return Run(
        {"bins/start": edges[:-1], "bins/windows": kept.between(edges)}
        | _bin_counts(sampler, binned, outcome.key.bits, settings)
        | {f"announced/{name}": np.moveaxis(np.array(own), -1, 0) for name, own in table.items()}
        | {f"drift/{name.replace('.', '/')}": own for name, own in drift.items()},
        {"seed": scenario.seed} | {f"varied/{key}": value for key, value in varied.items()} | _kept_of(result),
    )


def _bin_counts(sampler: Sampler, binned: Sifted, kept: Column, settings: Settings) -> dict[str, Column]:
    """The public counts of each bin.

    `kept` is how many raw bits of each code the whole run has after post-deletion. Deletion takes no notice of time,
    so the kept bits are shared among the bins as a random subset of the heralded ones.
    """
    bits = binned.heralded.reshape(PAIRS, -1)[[_PAIR_OF_CODE[code] for code in range(BIT_CODES)]]
    if settings.analysis.post_deletion:
        bits = np.array([_chosen(sampler, own, n) for own, n in zip(bits, kept, strict=True)])
    unpaired = np.zeros((BIT_CODES, BIT_CODES, 1), np.int64)
    counts = count(binned, KeyTables(bits, unpaired, unpaired), settings).summed()
    return _paths({name: value for name, value in counts.items() if name not in _PAIRED}, "counts/")


def _chosen(sampler: Sampler, items: Column, n: int) -> Column:
    """How many of each bin's items are among `n` drawn without replacement.

    The `n` are shared between the two halves of the bins, then between the halves of each half, and so on.
    """
    padded, taken = np.pad(items, (0, 2 ** (len(items) - 1).bit_length() - len(items))), np.array([n])
    while len(taken) < len(padded):
        earlier, later = padded.reshape(len(taken), 2, -1).sum(axis=2).T
        first = sampler.hypergeometric(earlier, later, taken)
        taken = np.column_stack([first, taken - first]).ravel()
    return taken[: len(items)]


def _kept_of(result: Result) -> dict[str, Any]:
    found = result.to_dict()
    numbers = {name: found[name] for name in _NUMBERS} | {name: found[name] for name in _OPTIONAL if found[name]}
    texts = {name: json.dumps(found[name]) for name in TEXTS} | {"scenarios": json.dumps(found["scenario"])}
    return _paths({"totals": found["counts"]} | numbers) | texts


def _paths(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    paths: dict[str, Any] = {}
    for name, value in tree.items():
        paths |= _paths(value, f"{prefix}{name}/") if isinstance(value, Mapping) else {prefix + name: value}
    return paths
