"""Outlier windows: a declared number of windows may leave the tolerance, or the bound on the leak."""

from snsqkd.scenarios.settings import Settings

from ..grid import Grid, on_grid
from .memory import colours


def cover(grid: Grid, settings: Settings) -> Grid:
    """An outlier and the L windows before it have no untagged pulse. Each can miss by all its positive masses."""
    spoiled = colours(settings) * (settings.analysis.outlier_windows or 0)
    if not spoiled:
        return grid
    return grid._replace(defect=grid.defect + grid.positive_mass * spoiled / on_grid(settings.windows))


def risks(settings: Settings) -> dict[str, float]:
    """The chance that there are more outliers than declared."""
    analysis = settings.analysis
    return {} if analysis.outlier_windows is None else {"N_Delta": analysis.outlier_failure_probability}
