"""The paper's tables and figures, recomputed."""

from pathlib import Path
from typing import Any

from snsqkd.compute.csv_tables import csv_text
from snsqkd.compute.pool import open_pool
from snsqkd.files.numpy_values import takes_numpy
from snsqkd.files.outputs import PathLike, check_output, new_folder
from snsqkd.reports.formats import PLOT_SUFFIXES
from snsqkd.reports.views import view_of
from snsqkd.studies.design.paper import Reproduction, reproduce

from .arguments import with_shared_arguments


@takes_numpy
@with_shared_arguments
def paper(
    *,
    output: PathLike | None = None,
    tables_only: bool | None = None,
    force: bool = False,
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Reproduction:
    """Recompute Tables II and III and the key-rate figures of Jiang, Yu, Hu and Wang from their Table I.

    Args:
        output: A folder for the tables as CSV, and for each figure as CSV, PNG, SVG and PDF.
        tables_only: Skip the sweeps behind the figures, which take a minute. By default, they are made only with
            an `output`.
        threads: How many to use. The default is one, since a search gains nothing from more.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.paper()
        >>> max(abs(entry.tied / entry.printed - 1) for entry in found.entries) < 0.015
        True
    """
    if output is not None:
        check_output(output, force=force, folder=True)
    with open_pool(threads, client, progress, searching=True) as pool:
        found = reproduce(pool, figures=output is not None if tables_only is None else not tables_only)
    if output is not None:
        with new_folder(output, force=force) as stage:
            _write(found, stage)
    return found


def _write(found: Reproduction, folder: Path) -> None:
    from snsqkd.reports.plots.panels import save_overview  # which loads Matplotlib

    texts = {t.title.lower().replace(" ", "-"): csv_text([t.header, *t.rows]) for t in view_of(found).tables}
    for name, figure in found.figures.items():
        texts[name] = figure.to_csv()
        save_overview(figure, [folder / f"{name}{suffix}" for suffix in PLOT_SUFFIXES], False)
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8", newline="")
