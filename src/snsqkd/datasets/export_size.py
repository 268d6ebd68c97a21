"""How large an export will be: a small sample of each table is written, and scaled up."""

import logging
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from snsqkd.compute.pool import Pool
from snsqkd.files.errors import InputError, flag, named

from .table_files import write_tables
from .tables import Columns

_log = logging.getLogger(__name__)
_PAIRING_BYTES = 16  # at most, for each event: its window, while its bit waits to be paired and the pair to be shuffled


class Sample(NamedTuple):
    """Pieces of some tables, and how many times as many rows the export has of them."""

    pieces: Iterable[Mapping[str, Columns]]
    scale: float


def check_room(samples: Iterable[Sample], chosen: set[str], folder: Path, form: str, paired_events: float) -> None:
    """Say how much will be written into `folder`, and refuse what its disk or the temporary one cannot hold."""
    sizes: dict[str, float] = {}
    for pieces, scale in samples:
        with tempfile.TemporaryDirectory(dir=folder) as trial:
            write_tables(pieces, chosen, Path(trial), form, Pool())
            sizes |= {path.stem: scale * path.stat().st_size for path in Path(trial).iterdir()}
    if not sizes:
        return
    total, largest = sum(sizes.values()), max(sizes, key=sizes.__getitem__)
    summary = f"about {_shown(total)} of tables, of which {largest} is the largest with {_shown(sizes[largest])}"
    scratch, waiting = Path(tempfile.gettempdir()), _PAIRING_BYTES * paired_events
    waiting_here = waiting * (scratch.stat().st_dev == folder.stat().st_dev) + sizes[largest] * (form == "npz")
    for place, needed, remedy in (
        (folder, total + waiting_here, "Make room"),
        (scratch, waiting, "Set TMPDIR to a larger disk"),
    ):
        if needed > (free := shutil.disk_usage(place).free):
            smaller = f", use {flag('format', 'parquet')}" * (form != "parquet" and place == folder)
            raise InputError(
                f"this export has {summary}. With its temporary files it needs {_shown(needed)} on "
                f"{'its disk' if place == folder else place}, which has {_shown(free)} free. {remedy}{smaller}, "
                f"or export less with {named('tables')} or {named('stop')}."
            )
    _log.info(f"Expect {summary}.")


def _shown(size: float) -> str:
    unit, name = next((own for own in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB")) if size >= own[0]), (1e3, "kB"))
    return f"{float(f'{size / unit:.2g}'):g} {name}"
