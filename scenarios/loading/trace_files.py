"""How a trace gets its samples: from a monitor's log that it names, and thinned if they are too many to keep."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.files.errors import InputError
from snsqkd.files.limits import MAX_SAMPLES, MAX_SCENARIO_NUMBERS
from snsqkd.files.monitor_logs.summary import Summary
from snsqkd.files.text import expanded

if TYPE_CHECKING:
    from snsqkd.files.monitor_logs.units import Quantity

_log = logging.getLogger(__name__)
_FILE_KEYS = ("file", "column", "time_column", "unit", "reference", "decimal", "long_gaps")
# What the patterns of a key mean. Those of any other key are a power's relative deviation.
_QUANTITIES: dict[str, "Quantity"] = {"loss_drift_db": "loss", "phase_drift_rad": "phase"}
_STRETCHES, _EXTREMES = 200_000, 25_000


def _each_pattern(data: Mapping[str, Any], change: Callable[[str, dict[str, Any]], Any]) -> dict[str, Any]:
    """A copy of the settings, with `change(key, pattern)` in place of each pattern."""
    result = {section: dict(keys) if isinstance(keys, dict) else keys for section, keys in data.items()}
    for section, keys in result.items():
        for name, entries in keys.items() if isinstance(keys, dict) else ():
            if isinstance(entries, list | tuple) and any(isinstance(entry, dict) for entry in entries):
                keys[name] = [
                    change(f"{section}.{name}.{k}", e) if isinstance(e, dict) else e for k, e in enumerate(entries)
                ]
    return result


def _names_a_file(entry: dict[str, Any]) -> bool:
    return entry.get("pattern") == "trace" and "file" in entry


def with_traces_in(data: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Settings whose trace files are looked for in the folder of the scenario that names them."""

    def placed(_: str, entry: dict[str, Any]) -> dict[str, Any]:
        if not _names_a_file(entry):
            return entry
        return entry | {"file": folder / expanded(str(entry["file"]).replace("\\", "/"))}

    return _each_pattern(data, placed)


def with_traces_read(data: Mapping[str, Any]) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Settings in which each trace's `file` is replaced by its samples, and the problems met on the way."""
    problems, sizes = [], list[int]()

    def read(key: str, entry: dict[str, Any]) -> Any:
        try:
            entry = _thinned(key, _from_file(key, entry) if _names_a_file(entry) else entry)
        except InputError as error:
            problems.append(f"{key}: {error}")
            entry = {name: value for name, value in entry.items() if name not in _FILE_KEYS} | {"values": [0.0]}
        sizes.extend(len(value) for value in entry.values() if isinstance(value, list | tuple | np.ndarray))
        return entry

    result = _each_pattern(data, read)
    if sum(sizes) > MAX_SCENARIO_NUMBERS:
        problems.append(
            f"its patterns have {sum(sizes):,} values and times, but a scenario can store {MAX_SCENARIO_NUMBERS:,}. "
            "Add up the traces that act on the same sources."
        )
    return result, tuple(problems)


def _from_file(key: str, entry: dict[str, Any]) -> dict[str, Any]:
    if "values" in entry or "times" in entry:
        raise InputError("it has both a file and values or times. Keep one of the two.")
    options = {name: entry[name] for name in _FILE_KEYS[1:] if name in entry}
    from snsqkd.files.monitor_logs.reading import read_trace  # slow to load, and most scenarios name no log

    trace = read_trace(Path(str(entry["file"])), _QUANTITIES.get(key.split(".")[1], "power"), **options)
    return trace | {name: value for name, value in entry.items() if name not in _FILE_KEYS}


def _thinned(key: str, entry: dict[str, Any]) -> dict[str, Any]:
    """The pattern, unless it is a trace with more samples than a scenario keeps."""
    given = entry.get("values") if entry.get("pattern") == "trace" else None
    if not isinstance(given, list | tuple | np.ndarray) or len(given) <= MAX_SAMPLES:
        return entry
    values, times = np.asarray(given), np.asarray(entry.get("times", np.arange(len(given))))
    is_sound = all(part.dtype.kind in "iuf" and part.shape == (len(given),) for part in (values, times))
    if not (is_sound and np.isfinite(values).all() and (np.diff(times) > 0).all()):
        raise InputError("its values must be finite numbers, with a rising time for each if it has times.")
    kept = _telling_samples(values, times)
    left_out = _left_out(values, kept)
    _log.info(
        f"{key} keeps {len(kept):,} of its {len(values):,} samples: an even choice, its sharpest features, and all "
        f"outside {left_out['lowest']:.4g} to {left_out['highest']:.4g}."
    )
    summary = (
        {"summary": entry["summary"].model_copy(update={"kept": len(kept)})}
        if isinstance(entry.get("summary"), Summary)
        else {}
    )
    return entry | {"values": values[kept], "times": times[kept], "left_out": left_out} | summary


def _left_out(values: Array, kept: Column) -> dict[str, float]:
    """`patterns.LeftOut`, with which `declare` can still cover the samples that are not kept."""
    others, first, second = np.delete(values, kept), values[kept[:-1]], values[kept[1:]]
    above = np.maximum.reduceat(values, kept[:-1]) - np.maximum(first, second)
    below = np.minimum(first, second) - np.minimum.reduceat(values, kept[:-1])
    beyond = max(above.max(), below.max(), 0)
    return {"lowest": float(others.min()), "highest": float(others.max()), "beyond": float(beyond)}


def _telling_samples(values: Array, times: Array) -> Column:
    """The positions of the samples to keep. No sample is changed, since an average would hide a glitch.

    One sample is drawn from each of many equal stretches, which keeps the share of time at each level. The highest,
    the lowest, those farthest from their stretch's median and those beside the longest pauses are added, each with
    its two neighbours, so that a glitch keeps both its height and its length.
    """
    count, size = len(values), -(-len(values) // _STRETCHES)
    stretches = np.pad(values, (0, -count % size), mode="edge").reshape(-1, size)
    drawn = np.arange(0, count, size) + np.random.RandomState(0).randint(size, size=len(stretches))
    off_median = np.abs(stretches - np.median(stretches, axis=1, keepdims=True)).ravel()[:count]
    telling = [
        np.flatnonzero(score > np.partition(score, -most)[-most])
        for score, most in (
            (values, _EXTREMES),
            (-values, _EXTREMES),
            (off_median, 2 * _EXTREMES),
            (np.diff(times), 999),
        )
    ]
    extremes = np.concatenate([*telling, [values.argmin(), values.argmax()]])
    return np.unique(np.clip(np.concatenate([[0, count], drawn, extremes - 1, extremes, extremes + 1]), 0, count - 1))
