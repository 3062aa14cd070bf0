"""Chooses the figures for a plan's page, and renders them as SVG."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from pp_storage_planning.reporting import plots
from pp_storage_planning.reporting.page import Picture
from pp_storage_planning.results.plan import PlanRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MIN_LOADING_PERCENT = 0.05  # below this, the ratings are placeholders
MIN_HEAT_MAP_HOURS = 48  # a heat map of days needs at least two
RASTER_DPI = 150  # for the heat map, which is an image within the SVG
SVG_STYLE = {
    "svg.fonttype": "none",  # Text stays text, which the browser draws in any script.
    "svg.hashsalt": "plan",  # The same plan always gives the same page.
}


class PageFigure(NamedTuple):
    """A figure that the page can show."""

    draw: Callable[[PlanRecord, Axes], Axes]
    height_inches: float
    caption: str


GRID = PageFigure(
    plots.draw_grid, 6, "Where the base case violates a limit, and where the batteries go."
)
VOLTAGE = PageFigure(
    plots.draw_voltage, 3.2, "The voltages that come closest to their limits, before and after."
)
LOADING = PageFigure(
    plots.draw_loading, 3.2, "The loading that comes closest to its limit, before and after."
)
EXCHANGE = PageFigure(
    plots.draw_exchange, 3.2, "The exchange with the upstream grid, before and after."
)
DISPATCH = PageFigure(
    plots.draw_dispatch, 3.4, "The batteries' power on the critical days. Positive is charging."
)
STATE_OF_CHARGE = PageFigure(plots.draw_state_of_charge, 3, "Their state of charge on those days.")
HEAT_MAP = PageFigure(plots.draw_heat_map, 3.2, "The whole horizon, by day and hour.")
COSTS = PageFigure(plots.draw_costs, 2.6, "Costs relative to the base case. Negative is a gain.")


def plan_pictures(plan: PlanRecord) -> list[Picture]:
    """Return the figures of the plan's page. Raise `MissingExtraError` without matplotlib."""
    return [
        picture(partial(figure.draw, plan), figure.caption, figure.height_inches)
        for figure in _choose_figures(plan)
    ]


def _choose_figures(plan: PlanRecord) -> list[PageFigure]:
    """Return the figures that have something to show for this plan."""
    base_case = plan.validation.before
    has_batteries = len(plan.sites) > 0
    horizon_hours = plan.validation.steps * plan.step_hours

    figures = [GRID]
    if not plan._outline.buses.is_slack.all():
        figures.append(VOLTAGE)
    if base_case.max_loading_percent > MIN_LOADING_PERCENT:
        figures.append(LOADING)
    if plan.limits._caps_exchange:
        figures.append(EXCHANGE)
    if has_batteries:
        figures += [DISPATCH, STATE_OF_CHARGE]
    if horizon_hours >= MIN_HEAT_MAP_HOURS and (has_batteries or base_case.steps_broken):
        figures.append(HEAT_MAP)
    if plan.costs.round().any():
        figures.append(COSTS)
    for name, method_figure in plots.available_method_figures(plan).items():
        draw = partial(plots.draw_method_figure, name=name)
        figures.append(PageFigure(draw, method_figure.height_inches, method_figure.caption))
    return figures


def picture(draw: Callable[[Axes], object], caption: str, height_inches: float) -> Picture:
    """Return what `draw` draws, for any page."""
    matplotlib = plots.import_matplotlib()
    size_inches = (plots.FIGURE_WIDTH_INCHES, height_inches)
    svg = io.BytesIO()
    # The default style keeps the user's own out of the page.
    with matplotlib.style.context(["default", SVG_STYLE]), warnings.catch_warnings():
        # The browser draws the text, so it does not matter which letters matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = matplotlib.figure.Figure(size_inches, layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(svg, format="svg", dpi=RASTER_DPI, metadata={"Date": None})
    return Picture(base64.b64encode(svg.getvalue()).decode(), caption)
