"""An event file as a dataset: each party's records, the keys, the counts, and the truth apart."""

import hashlib
import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from snsqkd.analysis.counts import count
from snsqkd.analysis.pairing import Pairing, deal_key
from snsqkd.analysis.sifting import RawKey, deleted_rows, sift
from snsqkd.compute.arrays import Column
from snsqkd.compute.pool import Pool, versions
from snsqkd.compute.streams import Purpose, Streams, frozen_uniform
from snsqkd.events.block import IN_SLICE, PAIRS, WEAK_PAIR, Block
from snsqkd.events.event_file import named_columns
from snsqkd.events.layout import PHASES, ROWS, TRUTH
from snsqkd.events.reader import EventReader
from snsqkd.events.tallies import LABEL_SHIFT, Sifted
from snsqkd.files.errors import InputError, named, require_choice
from snsqkd.files.fields import option, whole
from snsqkd.files.formats import SINKS, Sink, csv_text
from snsqkd.files.outputs import new_folder
from snsqkd.runs.pipeline import streams_of
from snsqkd.runs.records import Record, flattened, plain
from snsqkd.runs.running import changed_scenario
from snsqkd.scenarios.loading import load_scenario, save_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.frozen_sampler import FrozenSampler

from .tables import HOLDERS, MEANINGS, Columns, pair_tables, row_tables, silent_table

_log = logging.getLogger(__name__)
_SECRETS = (
    "eve",
    "charlie.phase_drift_rad",
    "seed",
    *(f"{arm}.{key}" for arm in ("alice", "bob") for key in ("drift", "loss_drift_db")),
)


@dataclass(frozen=True)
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


class _Tables:
    """The open tables of a dataset."""

    def __init__(self, folder: Path, form: str, stack: ExitStack) -> None:
        self._folder, self._form, self._stack = folder, form, stack
        self._sinks: dict[str, Sink] = {}
        self.about: dict[str, dict[str, Any]] = {}

    def write(self, tables: Mapping[str, Columns]) -> None:
        for name, columns in tables.items():
            if name not in self._sinks:
                self._sinks[name] = self._stack.enter_context(
                    closing(SINKS[self._form](self._folder / f"{name}.{self._form}"))
                )
                described = {
                    k: {"type": v.dtype.name, "unit": MEANINGS[k][0], "meaning": MEANINGS[k][1]}
                    for k, v in columns.items()
                }
                self.about[name] = {"rows": 0, "columns": described}
            self._sinks[name].write(columns)
            self.about[name]["rows"] += len(next(iter(columns.values())))


def export_dataset(
    events: EventReader,
    folder: Path,
    form: str,
    span: tuple[Any, Any],
    blind: bool,
    clock_hz: float | None,
    force: bool,
    pool: Pool,
) -> Manifest:
    """Export the windows span[0] … span[1] - 1 as a run of their own: they are paired among themselves."""
    require_choice("format", form, SINKS)
    scenario = changed_scenario(events, None if clock_hz is None else {"clock_hz": clock_hz})
    start = option("start", span[0], whole(0, scenario.windows - 1))
    stop = option("stop", scenario.windows if span[1] is None else span[1], whole(start + 1, scenario.windows))
    _check_clock(scenario.clock_hz, stop)
    blind = blind or not events.has_truth
    if blind and (stale := sorted(folder.glob("truth.*"))):
        raise InputError(f"{stale[0]} would give a blind dataset away. Remove it, or choose another folder.")
    if not blind and (why := events.unknown_truth.get("phase_error_rate")):
        _log.warning(f"Do not use the column phase_error of the truth table: {why}.")
    public = load_scenario(scenario, dict.fromkeys(_SECRETS) | {"windows": stop - start})
    with new_folder(folder, force=force) as stage:
        with ExitStack() as stack:
            tables = _Tables(stage, form, stack)
            counts = _write_tables(_blocks(events, start, stop, blind, pool), scenario, tables, pool)
        (stage / "counts.csv").write_text(csv_text([("name", "value"), *counts.items()]), encoding="utf-8", newline="")
        save_scenario(public, stage / "scenario.toml")
        files = {path.name: _about(path) | tables.about.get(path.stem, {}) for path in sorted(stage.iterdir())}
        shown = public if blind else scenario
        manifest = Manifest(shown, shown.seed, versions()["snsqkd"], form, start, stop, blind, files)
        (stage / "manifest.json").write_text(json.dumps(manifest.to_dict(), indent=1), encoding="utf-8")
    return manifest


def _check_clock(clock_hz: float | None, stop: int) -> None:
    if clock_hz is None:
        _log.warning(
            f"The scenario has no clock_hz, so Charlie's log has no time tags. Give {named('clock_hz')} for them."
        )
    elif stop * 1e12 / clock_hz >= 2**63:
        raise InputError(
            f"at clock_hz = {clock_hz:g}, window {stop} lies past the 106 days of a time tag. Lower {named('stop')}."
        )


def _about(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        return {
            "held_by": HOLDERS[path.stem],
            "bytes": path.stat().st_size,
            "sha256": hashlib.file_digest(file, "sha256").hexdigest(),
        }


def _blocks(events: EventReader, start: int, stop: int, blind: bool, pool: Pool) -> Iterator[Block]:
    with pool.bar(stop - start, "exporting", "windows") as bar:
        for block in events.blocks(start, stop):
            block = _within(block.blinded() if blind else block, start, stop, streams_of(events.scenario))
            yield block
            bar.update(block.stop - block.start)


def _within(block: Block, start: int, stop: int, streams: Streams) -> Block:
    """The part of a block in a range. Silent windows have no index, so the range gets a random share of them."""
    start, stop = max(start, block.start), min(stop, block.stop)
    if (start, stop) == (block.start, block.stop):
        return block
    kept, sampler = (
        (block.window >= start) & (block.window < stop),
        FrozenSampler(streams.open(Purpose.SILENT, block.index, 1)),
    )
    columns = {name: getattr(block, name)[kept] for name in ROWS | TRUTH if getattr(block, name) is not None}
    columns |= {name: getattr(block, name)[kept[block.has_phases]] for name in PHASES}
    pairs, in_slice = (
        sampler.choose(block.silent[:PAIRS], stop - start - int(kept.sum())),
        block.silent[IN_SLICE],
    )
    silent = np.append(pairs, sampler.hypergeometric(in_slice, block.silent[WEAK_PAIR] - in_slice, pairs[WEAK_PAIR]))
    return replace(block, start=start, stop=stop, silent=silent, **columns)


def _write_tables(blocks: Iterator[Block], scenario: Scenario, tables: _Tables, pool: Pool) -> dict[str, int]:
    """Write every table, and return the counts. Pairing is done twice alike: on codes, and with their windows."""
    settings, streams = public_settings(scenario), streams_of(scenario)
    total, silent = Sifted.nothing(), np.zeros(PAIRS + 1, np.int64)
    with Pairing(streams) as by_code, Pairing(streams) as by_window:
        for block in blocks:
            sifted, key = sift(block.blinded(), settings, streams)
            total, silent = total + sifted, silent + block.silent
            tables.write(
                row_tables(named_columns(block), key, deleted_rows(block, settings, streams), scenario.clock_hz)
            )
            by_code.add(deal_key(key.codes, streams, block.index))
            by_window.add(deal_key(_with_windows(block, key), streams, block.index, grouping=False))
        coins, nothing = streams.open(Purpose.KEPT_BIT), np.empty(0, np.uint64)
        tables.write({"silent_windows": silent_table(silent)} | pair_tables(nothing, nothing, nothing))
        for zeros, ones in by_window.aopp_pairs(map):
            tables.write(pair_tables(zeros, ones, frozen_uniform(coins, len(zeros)) < 0.5))
        return flattened(plain(count(total, by_code.tables(pool.local_map, int).unlabelled(), settings)))


def _with_windows(block: Block, key: RawKey) -> Column:
    return np.asarray(block.window[key.rows] << LABEL_SHIFT | key.codes)
