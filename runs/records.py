"""What all results share: a JSON form, and a view in a notebook."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ConfigDict

from snsqkd.files.outputs import PathLike, write_text
from snsqkd.scenarios.model import Scenario


class Record:
    """A result. `kind` names its sort in JSON."""

    kind: str
    # For reading one back: a count's type also admits an array of trials, which JSON never holds.
    __pydantic_config__ = ConfigDict(arbitrary_types_allowed=True)

    def to_dict(self) -> dict[str, Any]:
        """The same object that `--json` prints."""
        return dict(plain(self))

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write it as JSON.

        Args:
            path: The file to write, or "-" for standard output.
            force: Replace the file if it exists.
        """
        write_text(path, json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n", force=force)

    def _repr_html_(self) -> str:
        from snsqkd.reports.notebook import as_html  # a notebook asks the object itself, so this one call goes up

        return as_html(self)


def plain(value: Any) -> Any:
    """Plain Python values. NaN and infinity become None, and an array of one trial becomes its entry."""
    if isinstance(value, Scenario):
        return value.to_dict()
    if dataclasses.is_dataclass(value):
        fields = {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {name: v for name, v in fields.items() if v is not None or not name.startswith("vacuum_")}
    if isinstance(value, Mapping):
        return {name: plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def flattened(value: Any, prefix: str = "") -> dict[str, Any]:
    """Nested values by dotted key, without those that are None."""
    if not isinstance(value, Mapping | list):
        return {} if value is None else {prefix[:-1]: value}
    entries = value.items() if isinstance(value, Mapping) else enumerate(value)
    return {key: leaf for name, entry in entries for key, leaf in flattened(entry, f"{prefix}{name}.").items()}
