"""Imports matplotlib when it is needed, and makes axes to draw on."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING

from pp_storage_planning.errors import InputError, needing_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURE_WIDTH_INCHES = 9


def import_matplotlib() -> ModuleType:
    """Return matplotlib, or raise an error that names the extra to install."""
    with needing_extra("Plotting", "matplotlib"):
        import matplotlib.axes
        import matplotlib.figure
        import matplotlib.style
    return matplotlib


def given_or_new_axes(ax: Axes | None, height_inches: float = 3.6) -> Axes:
    """Return the user's axes after a check, or else those of a new pyplot figure."""
    matplotlib = import_matplotlib()
    if ax is None:
        from matplotlib import pyplot

        size_inches = (FIGURE_WIDTH_INCHES, height_inches)
        _, new_ax = pyplot.subplots(figsize=size_inches, layout="constrained")
        return new_ax
    if not isinstance(ax, matplotlib.axes.Axes):
        raise InputError(f"ax must be matplotlib axes or None, not {type(ax).__name__}.")
    return ax
