"""The figures of a plan. They draw on given axes, so that only `axes` needs to import matplotlib."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING

from pp_storage_planning.errors import InputError, needing_extra
from pp_storage_planning.reporting.plots.grid_map import grid_map
from pp_storage_planning.reporting.plots.methods import method_figure, method_figures
from pp_storage_planning.reporting.plots.money import costs
from pp_storage_planning.reporting.plots.over_time import (
    dispatch,
    loading,
    state_of_charge,
    voltage,
    year,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "axes", "costs", "dispatch", "grid_map", "loading", "matplotlib", "method_figure", "method_figures",
    "state_of_charge", "voltage", "year",
]  # fmt: skip


def matplotlib() -> ModuleType:
    with needing_extra("Plotting", "matplotlib"):
        import matplotlib.axes
        import matplotlib.figure
        import matplotlib.style
    return matplotlib


def axes(given: Axes | None, height: float = 3.6) -> Axes:
    """Those that were given, or new ones of pyplot."""
    kind = matplotlib().axes.Axes
    if given is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(9, height), layout="constrained")[1]
    if not isinstance(given, kind):
        raise InputError(f"ax must be matplotlib axes or None, not {type(given).__name__}.")
    return given
