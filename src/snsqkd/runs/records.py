"""What all results share: a JSON form, a table for pandas, and a view in a notebook."""

import dataclasses
import json
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import ConfigDict

from snsqkd.analysis.counts import Counts
from snsqkd.files.outputs import PathLike, write_text
from snsqkd.scenarios.model import Scenario

if TYPE_CHECKING:
    import pandas

Row = dict[str, Any]
_NOTES = ("broken_assumptions", "doubts", "no_key", "unknown")  # sentences by name; a row has just the names
_NOT_ALWAYS = ("vacuum_sent", "vacuum_heralded", "announced")  # the other counts are null when they are not known
_VERDICTS = ("holds", "key_holds", "trusted")


class Display(NamedTuple):
    """How to show a result in one line, and as HTML."""

    line: Callable[["Record"], str]
    html: Callable[["Record"], str]


class Record:
    """A result. `kind` names its sort in JSON."""

    kind: str
    scenario: Scenario
    display: ClassVar[Display | None] = None  # set by `snsqkd.api.display`
    # For reading one back: a count's type also admits an array of trials, which JSON never holds.
    __pydantic_config__ = ConfigDict(arbitrary_types_allowed=True)

    def to_dict(self) -> dict[str, Any]:
        """The same object that `--json` prints.

        Example:
            >>> import snsqkd
            >>> snsqkd.rate("long-haul").to_dict()["holds"]
            True
        """
        return dict(plain(self))

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas table: a row for a run, for each point of a sweep, or for each claim of a validation or search.

        Columns have the dotted names of the JSON. What is not known is missing, and never 0 or False.

        Example:
            >>> import snsqkd
            >>> snsqkd.rate("long-haul").to_frame()[["holds", "margins.untagged_bits"]].round(2)
               holds  margins.untagged_bits
            0   True                   0.05
        """
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_frame() needs pandas. Install snsqkd with its extra [pandas].") from error
        frame = pandas.DataFrame(self._rows())
        types = {name: "float64" for name in frame if frame[name].isna().all()}
        return frame.astype(types | {name: "boolean" for name in frame if name.rpartition(".")[2] in _VERDICTS})

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write it as JSON.

        Args:
            path: The file to write, or "-" for standard output.
            force: Replace the file if it exists.

        Example:
            >>> import snsqkd
            >>> snsqkd.rate("long-haul").save("result.json", force=True)
        """
        write_text(path, json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n", force=force)

    def _rows(self) -> list[Row]:
        return [row_of(self.to_dict())]

    def _finds(self) -> dict[str, Scenario]:
        """The scenarios that a search has found, by the names of their files."""
        return {}

    def __repr__(self) -> str:
        return self.display.line(self) if self.display else f"<{type(self).__name__}>"

    def _repr_html_(self) -> str | None:
        return self.display.html(self) if self.display else None


def row_of(values: Mapping[str, Any], prefix: str = "") -> Row:
    """Plain values by dotted key, with None kept. Lists of numbers, such as a trace's samples, are left out."""
    row: Row = {}
    for name, value in values.items():
        is_list = isinstance(value, list)
        if name in _NOTES or (is_list and all(isinstance(entry, str) for entry in value)):
            row[f"{prefix}{name}"] = " ".join(value)
        elif isinstance(value, Mapping):
            row |= row_of(value, f"{prefix}{name}.")
        elif not is_list:
            row[f"{prefix}{name}"] = value
        elif len(value) <= 2 or isinstance(value[0], Mapping):  # one for each detector, or patterns
            row |= row_of({str(k): entry for k, entry in enumerate(value)}, f"{prefix}{name}.")
    return row


def plain(value: Any) -> Any:
    """Plain Python values. NaN and infinity become None, and an array of one trial becomes its entry."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Scenario):
        return value.to_dict()
    if isinstance(value, Counts):  # a result keeps the whole table beside its counts
        return plain(dict.fromkeys(name for name in vars(value) if name not in _NOT_ALWAYS) | value.summed())
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {name: plain(entry) for name, entry in value.items()}
    return [plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def flattened(value: Any, prefix: str = "") -> dict[str, Any]:
    """Nested values by dotted key, without those that are None."""
    if not isinstance(value, Mapping | list):
        return {} if value is None else {prefix[:-1]: value}
    entries = value.items() if isinstance(value, Mapping) else enumerate(value)
    return {key: leaf for name, entry in entries for key, leaf in flattened(entry, f"{prefix}{name}.").items()}
