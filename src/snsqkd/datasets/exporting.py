"""An event file as a dataset: each party's records, the keys, the counts, and the truth apart."""

import json
import logging
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from snsqkd.analysis.counts import count
from snsqkd.analysis.guard import Guard
from snsqkd.analysis.pairing import DealtKey, Pairing, Pairs, tally_pairs
from snsqkd.analysis.sifting import deleted_rows, no_windows, sift
from snsqkd.compute.arrays import Column
from snsqkd.compute.csv_tables import csv_text
from snsqkd.compute.jobs import versions
from snsqkd.compute.pool import Pool
from snsqkd.compute.streams import Purpose, Streams, frozen_uniform
from snsqkd.events.block import PAIRS, Block
from snsqkd.events.event_file import named_columns
from snsqkd.events.reader import EventReader
from snsqkd.events.tallies import PublicTable
from snsqkd.files.outputs import MANIFEST, check_output, new_folder
from snsqkd.runs.excluding import chosen_rows, kept_part
from snsqkd.runs.grouping import key_tables
from snsqkd.runs.pipeline import streams_of
from snsqkd.runs.records import Record, flattened, plain
from snsqkd.runs.running import pairing_of
from snsqkd.scenarios.exclusion import Kept, exclusions_in_range, kept_windows
from snsqkd.scenarios.loading.files import load_scenario, save_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import public_settings
from snsqkd.scenarios.timing import windows_per_interval

from .export_contents import check_clock, earlier_files
from .export_size import Sample, check_room
from .paper_rows import paper_table
from .phase_tables import time_tags, tracking_tables
from .table_files import describe_file, write_tables
from .tables import (
    PAIR_TABLES,
    Columns,
    drift_table,
    guarded_announcements,
    pair_tables,
    row_tables,
    silent_table,
    spread_windows,
)

_log = logging.getLogger(__name__)
_SAMPLE_ROWS = 2**14  # from which the size is foretold
_CUT_PAIRS, _CUTS_AT_ONCE = 2**15, 12  # batches of pairs are cut small, and the cuts joined into pieces
_Totals = dict[str, dict[str, float]]  # the tables of counts, by their names
# The keys that Alice and Bob would not know. With them, anyone could simulate the truth again.
SECRETS = (
    "eve",
    "charlie.phase_drift_rad",
    "seed",
    *(f"{arm}.{key}" for arm in ("alice", "bob") for key in ("drift", "loss_drift_db", "patterning")),
)
_NOT_EXPORTED = (*SECRETS, "charlie.channels")  # our logs have the codes for clicks, and no tagger's numbers


@dataclass(frozen=True, repr=False)
class Manifest(Record):
    """What a dataset holds. Its folder has the same as manifest.json.

    Attributes:
        scenario: The settings of the run. A blind dataset has only the public ones.
        seed: The run's, or None in a blind dataset.
        version: Of the snsqkd that wrote it.
        format: Of the tables.
        start: The first window.
        stop: The window after the last.
        blind: Whether the truth was left out.
        files: By name, who would hold each file, its size and SHA-256, and a table's rows and columns.
        kind: Names this sort of result in JSON.

    Example:
        >>> import snsqkd
        >>> link = snsqkd.load_scenario("long-haul", {"windows": 1e9})
        >>> manifest = snsqkd.export(snsqkd.simulate(link, output="run.h5"), output="data", stop=10**8, clock_hz=1e9)
        >>> manifest.stop, "window" in manifest.files["charlie_log.csv"]["columns"]
        (100000000, True)
    """

    scenario: Scenario = field(repr=False)
    seed: int | None
    version: str
    format: str
    start: int
    stop: int
    blind: bool
    files: dict[str, dict[str, Any]] = field(repr=False)
    kind: str = "dataset"


def export_dataset(
    events: EventReader, folder: Path, form: str, span: range, chosen: set[str], blind: bool, force: bool, pool: Pool
) -> Manifest:
    """Export the windows in `span` as a run of their own: they are paired among themselves.

    Excluded windows are in no table.
    """
    scenario, start, stop = events.scenario, span.start, span.stop
    stale = earlier_files(check_output(folder, force=force, folder=True), blind)
    if "charlie_log" in chosen:
        check_clock(scenario.clock_hz, stop)
    if "truth" in chosen and (why := events.unknown_truth.get("phase_error_rate")):
        _log.warning(f"Do not use the column phase_error of the truth table: {why}.")
    own_run = {"windows": stop - start, "analysis.exclude": exclusions_in_range(scenario, start, stop)}
    public, counts = load_scenario(scenario, dict.fromkeys(_NOT_EXPORTED) | own_run), _Totals()
    kept = kept_windows(public).moved(start)
    with new_folder(folder, force=force, stale=stale) as stage:
        rows = float(np.diff(events.rows_before(np.column_stack(kept))).sum())
        samples = _samples(events, span, rows, chosen)
        check_room(samples, chosen, stage, form, 0 if chosen.isdisjoint(PAIR_TABLES) else rows)
        blocks = _blocks(events, start, stop, kept, blind, pool)
        with closing(_pieces(blocks, scenario, pairing_of(events), chosen, counts, pool)) as pieces:
            drift = {} if blind else {"drift": drift_table(scenario, spread_windows(start, stop))}
            tracking = tracking_tables(scenario, streams_of(scenario), start, stop, chosen)
            tables = write_tables(chain([drift], pieces, tracking), chosen, stage, form, pool)
        for name, values in counts.items():
            lines = [("name", "value"), *values.items()]
            (stage / f"{name}.csv").write_text(csv_text(lines), encoding="utf-8", newline="")
        save_scenario(public, stage / "scenario.toml")
        files = {path.name: describe_file(path, tables) for path in sorted(stage.iterdir())}
        shown = public if blind else scenario
        manifest = Manifest(shown, shown.seed, versions()["snsqkd"], form, start, stop, blind, files)
        (stage / MANIFEST).write_text(json.dumps(manifest.to_dict(), indent=1), encoding="utf-8")
    return manifest


def _samples(events: EventReader, span: range, rows: float, chosen: set[str]) -> Iterator[Sample]:
    """From the middle of these windows, of which the kept ones have about so many `rows`."""
    scenario = events.scenario
    block = events.block_of_row(events.rows_before(np.array([span.start, span.stop])).mean())
    low, high = np.searchsorted(block.window.view(np.int64), [span.start, span.stop])
    places = np.arange(len(block.window))
    block = chosen_rows(block, (places >= max(low, high - _SAMPLE_ROWS)) & (places < high))
    scale = max(rows / max(len(block.window), 1000), 1)  # in a very small sample, the files' headers would count most
    pieces = _pieces(iter([block]), scenario, pairing_of(events), chosen, {}, Pool())
    yield Sample((piece for piece in pieces if "silent_windows" not in piece), scale)  # which does not grow
    if "drift" in chosen:
        yield Sample([{"drift": drift_table(scenario, spread_windows(span.start, span.stop)[::50])}], 50)
    if scenario.tracking:
        part = span[len(span) // 2 :][: windows_per_interval(scenario) * _SAMPLE_ROWS // 4]
        tables = tracking_tables(scenario, streams_of(scenario), part.start, part.stop, chosen)
        yield Sample(tables, len(span) / len(part))


def _blocks(events: EventReader, start: int, stop: int, kept: Kept, blind: bool, pool: Pool) -> Iterator[Block]:
    with pool.bar(stop - start, "exporting", "windows") as bar:
        for block in events.blocks(start, stop, pool.local_map):
            yield kept_part(block.blinded() if blind else block, kept, streams_of(events.scenario))
            bar.update(min(stop, block.stop) - max(start, block.start))


def _with_coins(pairs: Pairs, streams: Streams) -> Iterator[tuple[Column, Column, Column]]:
    """Pieces of about one size, whatever the run's length, and for each pair the coin that says which bit is kept."""
    coins = streams.open(Purpose.KEPT_BIT)
    cuts = (
        (zeros[first : first + _CUT_PAIRS], ones[first : first + _CUT_PAIRS])
        for zeros, ones in pairs
        for first in range(0, len(zeros), _CUT_PAIRS)
    )
    while some := list(islice(cuts, _CUTS_AT_ONCE)):
        zeros, ones = map(np.concatenate, zip(*some, strict=True))
        yield zeros, ones, frozen_uniform(coins, len(zeros)) < 0.5


def _pieces(
    blocks: Iterator[Block],
    scenario: Scenario,
    scheme: type[Pairing],
    chosen: set[str],
    counts: _Totals,
    pool: Pool,
) -> Generator[dict[str, Columns], None, None]:
    """The tables piece by piece. After the last piece, `counts` is filled in."""
    settings, streams = public_settings(scenario), streams_of(scenario)
    total, silent = no_windows(settings), np.zeros(PAIRS + 1, np.int64)
    guard, lists_pairs = Guard(settings.guard_windows), not chosen.isdisjoint(PAIR_TABLES)

    def of_block(both: tuple[Block, Block]) -> tuple[dict[str, Columns], PublicTable, Column, DealtKey]:
        block, guarded = both
        sifted, key = sift(guarded.blinded(), settings, streams)
        deletes = settings.analysis.post_deletion
        deleted = deleted_rows(block, settings, streams) if deletes else np.zeros(len(block.window), bool)
        has_tags = scenario.clock_hz and "charlie_log" in chosen
        tags = time_tags(scenario, streams, block.window, block.clicks) if has_tags else None
        tables = row_tables(named_columns(block), key, deleted, tags)
        if settings.guard_windows:
            tables["announcements"] = guarded_announcements(tables["announcements"], guarded.clicks)
        if "event_drift" in chosen:
            tables["event_drift"] = drift_table(scenario, block.window)
        items = key.with_windows(block.window) if lists_pairs else key.row_codes
        return tables, sifted, block.silent, scheme.deal(items, streams, block.index, key.is_bit)

    with scheme(streams) as pairing:
        for tables, sifted, own, dealt in pool.local_map(of_block, ((block, guard.apply(block)) for block in blocks)):
            total, silent = total + sifted, silent + own
            yield tables
            pairing.add(dealt)
        nothing, aopp = np.empty(0, np.uint64), tally_pairs([], int)
        yield {"silent_windows": silent_table(silent)} | pair_tables(nothing, nothing, nothing)
        batches = _with_coins(pairing.announced_pairs(pool.local_map), streams) if lists_pairs else ()
        for tables, tally in pool.local_map(lambda own: (pair_tables(*own), tally_pairs([own[:2]], int)), batches):
            aopp += tally
            yield tables
        key = key_tables(pairing, pool.local_map, aopp=aopp if lists_pairs else None)
        counted = count(total.sifted, key.unlabelled(), settings)
        counts["counts"] = flattened(plain(counted))
        if "paper_counts" in chosen and PROTOCOLS[scenario.protocol].twin_field:
            counts["paper_counts"] = paper_table(total.sifted, counted)
