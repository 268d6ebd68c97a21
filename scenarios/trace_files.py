"""Traces that name a monitor's log in place of their samples."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from snsqkd.files.errors import InputError
from snsqkd.files.monitor_logs.reading import read_trace
from snsqkd.files.text import expanded

_FILE_KEYS = ("file", "column", "time_column", "unit", "reference", "decimal")


def _each_file_trace(data: Mapping[str, Any], change: Callable[[str, dict[str, Any]], Any]) -> dict[str, Any]:
    """A copy of the settings, with `change(key, pattern)` in place of each trace that names a file."""
    result = {section: dict(keys) if isinstance(keys, dict) else keys for section, keys in data.items()}
    for section, keys in result.items():
        for name, entries in keys.items() if isinstance(keys, dict) else ():
            if isinstance(entries, list | tuple):
                keys[name] = [
                    change(f"{section}.{name}.{k}", e) if _names_a_file(e) else e for k, e in enumerate(entries)
                ]
    return result


def _names_a_file(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("pattern") == "trace" and "file" in entry


def with_traces_in(data: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Settings whose trace files are looked for in the folder of the scenario that names them."""
    return _each_file_trace(data, lambda _, e: e | {"file": folder / expanded(str(e["file"]).replace("\\", "/"))})


def with_traces_read(data: Mapping[str, Any]) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Settings in which each trace's `file` is replaced by its samples, and the problems met on the way."""
    problems = []

    def read(key: str, entry: dict[str, Any]) -> Any:
        rest = {name: value for name, value in entry.items() if name not in _FILE_KEYS}
        try:
            if "values" in entry or "times" in entry:
                raise InputError("it has both a file and values or times. Keep one of the two.")
            options = {name: entry[name] for name in _FILE_KEYS[1:] if name in entry}
            return read_trace(Path(str(entry["file"])), **options) | rest
        except InputError as error:
            problems.append(f"{key}: {error}")
            return rest | {"values": [0.0]}

    return _each_file_trace(data, read), tuple(problems)
