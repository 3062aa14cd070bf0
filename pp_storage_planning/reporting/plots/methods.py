"""Each method's own figures, drawn from `plan.details`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from pp_storage_planning.errors import InputError
from pp_storage_planning.reporting.labels import unit_prefix
from pp_storage_planning.reporting.plots.bus_layout import lay_out_buses
from pp_storage_planning.reporting.plots.clock import ELAPSED_DAYS_LABEL, set_up_date_axis
from pp_storage_planning.reporting.plots.grid_map import (
    add_batteries_and_labels,
    draw_topology,
    marker_area,
)
from pp_storage_planning.reporting.plots.money import draw_money_bars
from pp_storage_planning.reporting.plots.style import (
    BLUE,
    GREEN,
    GREEN_RING,
    GREY,
    ORANGE,
    RED,
    REFERENCE_LINE,
    add_labels_and_legend,
    mark_points,
    show_message,
    use_plain_numbers,
)
from pp_storage_planning.results.plan import PlanRecord
from pp_storage_planning.wording import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# matplotlib's colours repeat after ten clusters, and then the shape of the marker changes.
COLOUR_CYCLE_LENGTH = 10
CLUSTER_MARKERS = "osD^"
MAX_CLUSTERS_IN_LEGEND = 13  # with the slack and the battery, these fill three rows of five


class MethodFigure(NamedTuple):
    """A figure that belongs to one planning method.

    Attributes:
        method: The method's name.
        table: The key in `plan.details` of the table that is drawn.
        draw: Draws that table of a plan on the given axes.
        caption: The text below the figure on the plan's page.
        height_inches: Its height on that page.
    """

    method: str
    table: str
    draw: Callable[[PlanRecord, pd.DataFrame, Axes], Axes]
    caption: str
    height_inches: float = 3.2


def available_method_figures(plan: PlanRecord) -> dict[str, MethodFigure]:
    """Return by name the figures of the plan's method for which the plan has the table."""
    return {
        name: figure
        for name, figure in METHOD_FIGURES.items()
        if figure.method == plan.method and _has_table(plan, figure)
    }


def draw_method_figure(plan: PlanRecord, ax: Axes, name: str | None) -> Axes:
    """Draw the figure `name` of the plan's method, or with None its first figure."""
    names = [key for key, figure in METHOD_FIGURES.items() if figure.method == plan.method]
    if not names:
        raise InputError("These batteries were given, so no method has a figure for them.")
    if name is None:
        name = names[0]
    if name not in names:
        raise InputError(f"figure is {name!r}, but {plan.method} has {listing(map(repr, names))}.")

    figure = METHOD_FIGURES[name]
    if not _has_table(plan, figure):
        show_message(ax, f"This plan has no table {figure.table!r} in its details.")
        return ax
    return figure.draw(plan, plan.details[figure.table], ax)


def _has_table(plan: PlanRecord, figure: MethodFigure) -> bool:
    return len(plan.details.get(figure.table, ())) > 0


def _draw_site_search(plan: PlanRecord, search: pd.DataFrame, ax: Axes) -> Axes:
    """Draw how much more than the best each choice of sites costs.

    Independent parts of the grid are searched apart, so each choice is set against the best of its
    own part.
    """
    choice_number = pd.Series(np.arange(1, len(search) + 1), index=search.index)
    is_feasible = search.holds & np.isfinite(search.cost)
    best_cost_of_part = search.cost.where(is_feasible).groupby(search.part).transform("min")
    extra_cost = search.cost - best_cost_of_part

    for is_shown, colour, label in (
        (is_feasible & (extra_cost > 0), GREY, "more expensive by at least this"),
        (is_feasible & (extra_cost == 0), GREEN, "the best"),
    ):
        if is_shown.any():
            ax.scatter(choice_number[is_shown], extra_cost[is_shown], color=colour, label=label)

    infeasible_numbers = choice_number[~is_feasible]
    if len(infeasible_numbers):
        # These have no cost to show, so they go along the top edge.
        ax.plot(
            infeasible_numbers,
            np.full(len(infeasible_numbers), 0.97),
            "x",
            color=RED,
            transform=ax.get_xaxis_transform(),
            label="does not hold",
        )

    ax.set_xlim(0.5, len(search) + 0.5)
    highest_cost = max(extra_cost[is_feasible].max(), 1) if is_feasible.any() else 1
    ax.set_ylim(-0.06 * highest_cost, 1.15 * highest_cost)
    return _label_cost_by_count(ax, "Choice of sites (number)", "Above the best (money a year)")


def _draw_daily_sizes(plan: PlanRecord, days: pd.DataFrame, ax: Axes) -> Axes:
    """Draw the capacity that each day needs by itself, against the capacity that is built."""
    from matplotlib import dates

    prefix = unit_prefix(days.sn_mva)
    has_dates = isinstance(days.index, pd.DatetimeIndex)
    day_starts = dates.date2num(days.index.tz_localize(None)) if has_dates else np.arange(len(days))
    is_served = days.served.to_numpy(bool)
    for is_shown, colour, label in (
        (is_served, BLUE, "served by the plan"),
        (~is_served, ORANGE, "would take more at some bus"),
    ):
        if is_shown.any():
            capacity = prefix.per_mega * days.max_e_mwh[is_shown]
            ax.bar(day_starts[is_shown], capacity, width=1, align="edge", color=colour, label=label)

    built_capacity = prefix.per_mega * plan.sites.max_e_mwh.sum()
    ax.axhline(built_capacity, **REFERENCE_LINE, label="built")
    ax.set_ylim(bottom=0)
    x_label = set_up_date_axis(ax) if has_dates else ELAPSED_DAYS_LABEL
    return add_labels_and_legend(ax, x_label, f"Daily size ({prefix.symbol}Wh)")


def _draw_clusters(plan: PlanRecord, clusters: pd.DataFrame, ax: Axes) -> Axes:
    """Draw the grid with a colour for each cluster of buses."""
    layout = lay_out_buses(plan._outline)
    draw_topology(plan, ax, layout)
    area = 4 * marker_area(plan)
    has_legend = len(clusters) <= MAX_CLUSTERS_IN_LEGEND
    for number, buses in enumerate(clusters.buses):
        colour_cycle = number // COLOUR_CYCLE_LENGTH
        mark_points(
            ax,
            layout.points.loc[buses],
            s=area,
            c=f"C{number}",
            marker=CLUSTER_MARKERS[colour_cycle % len(CLUSTER_MARKERS)],
            label=f"cluster {number}" if has_legend else None,
        )
    return add_batteries_and_labels(plan, ax, layout)


def _draw_cluster_sweep(plan: PlanRecord, sweep: pd.DataFrame, ax: Axes) -> Axes:
    """Draw the total cost for each number of clusters."""
    ax.plot(sweep.index, sweep.total_cost, "o-", color=BLUE, label="total cost")
    if "least_total_cost" in sweep:
        ruled_out = sweep.least_total_cost.dropna()
        ax.plot(ruled_out.index, ruled_out, "^", color=GREY, label="not sized: at least this")
    infeasible = sweep[(sweep.infeasible_share > 0) & sweep.total_cost.notna()]
    if len(infeasible):
        ax.plot(
            infeasible.index,
            infeasible.total_cost,
            "x",
            color=RED,
            markersize=10,
            label="has infeasible days",
        )
    chosen = sweep[sweep.chosen]
    ax.scatter(chosen.index, chosen.total_cost, **GREEN_RING, label="chosen")
    return _label_cost_by_count(ax, "Clusters (number)", "Total cost (money)")


def _draw_benders_bounds(plan: PlanRecord, iterations: pd.DataFrame, ax: Axes) -> Axes:
    """Draw the upper and the lower bound by iteration, wherever they are finite."""
    bounds = iterations[["upper", "lower"]].where(np.isfinite)
    for side, colour in (("upper", ORANGE), ("lower", BLUE)):
        ax.plot(
            bounds.index,
            bounds[side],
            ".-",
            drawstyle="steps-post",
            color=colour,
            label=f"{side} bound",
        )
    return _label_cost_by_count(ax, "Iteration (number)", "Present value (money)")


def _draw_gains(plan: PlanRecord, gains: pd.DataFrame, ax: Axes) -> Axes:
    """Draw the present value of each gain and each cost."""
    x_label = "Present value (money); positive is a gain"
    return draw_money_bars(ax, gains.present_value, x_label, gain_sign=1)


def _label_cost_by_count(ax: Axes, x_label: str, y_label: str) -> Axes:
    """Finish a figure that has whole numbers on the x axis and money on the y axis."""
    ax.locator_params("x", integer=True, min_n_ticks=1)
    use_plain_numbers(ax.yaxis)
    return add_labels_and_legend(ax, x_label, y_label)


# Under the names that `Plan.plot_method` takes. A method's first figure is its default.
METHOD_FIGURES = {
    "search": MethodFigure(
        method="least_cost",
        table="search",
        draw=_draw_site_search,
        caption="The choices of sites that the search evaluated.",
    ),
    "daily_sizes": MethodFigure(
        method="daily_socp",
        table="days",
        draw=_draw_daily_sizes,
        caption="What each day would build by itself.",
    ),
    "clusters": MethodFigure(
        method="clustering_sdp",
        table="clusters",
        draw=_draw_clusters,
        caption="Buses whose voltages move together.",
        height_inches=6,
    ),
    "sweep": MethodFigure(
        method="clustering_sdp",
        table="sweep",
        draw=_draw_cluster_sweep,
        caption="The method's cost for each number of clusters.",
    ),
    "bounds": MethodFigure(
        method="benders",
        table="iterations",
        draw=_draw_benders_bounds,
        caption="The bounds on the best expected cost.",
    ),
    "gains": MethodFigure(
        method="expected_gain",
        table="gains",
        draw=_draw_gains,
        caption="Gains against costs, over all the years.",
    ),
}
