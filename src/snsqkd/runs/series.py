"""The results of several runs whose counts share one table."""

from dataclasses import dataclass, field

from snsqkd.scenarios.model import Scenario

from .records import Record, Row
from .result import Result


@dataclass(frozen=True, repr=False)
class Series(Record):
    """What `analyze` gives for a table of several runs. Each has its own key.

    Attributes:
        scenario: The settings of the first. The others differ at most in their length.
        runs: By its heading, each run's `Result`.
        kind: Names this sort of result in JSON.

    Example:
        >>> import pandas, snsqkd
        >>> counts = pandas.json_normalize(snsqkd.rate("long-haul").to_dict()["counts"])
        >>> pandas.concat([counts] * 2).set_axis(["Mon", "Tue"]).to_csv("week.csv", index_label="run")
        >>> list(snsqkd.analyze("week.csv", scenario="long-haul").runs)
        ['Mon', 'Tue']
    """

    scenario: Scenario = field(repr=False)
    runs: dict[str, Result]
    kind: str = "series"

    def _rows(self) -> list[Row]:
        return [{"run": name} | result._rows()[0] for name, result in self.runs.items()]
