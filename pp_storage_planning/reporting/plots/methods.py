"""Each method's own figures, drawn from `plan.details`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from pp_storage_planning.errors import InputError
from pp_storage_planning.reporting.labels import unit_prefix
from pp_storage_planning.reporting.plots.clock import date_axis
from pp_storage_planning.reporting.plots.grid_map import draw_topology, with_batteries
from pp_storage_planning.reporting.plots.money import bars
from pp_storage_planning.reporting.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    finish,
    mark,
    plain_numbers,
    say,
)
from pp_storage_planning.results.plan import PlanRecord
from pp_storage_planning.wording import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MethodFigure(NamedTuple):
    method: str
    table: str
    draw: Callable[[PlanRecord, pd.DataFrame, Axes], Axes]
    caption: str
    height_inches: float = 3.2


def available_method_figures(plan: PlanRecord) -> dict[str, MethodFigure]:
    """Those that the plan has the tables for."""
    return {
        name: each
        for name, each in FIGURES.items()
        if each.method == plan.method and len(plan.details.get(each.table, ()))
    }


def draw_method_figure(plan: PlanRecord, ax: Axes, name: str | None) -> Axes:
    own, drawable = (
        [key for key, each in FIGURES.items() if each.method == plan.method],
        available_method_figures(plan),
    )
    if not own:
        raise InputError("These batteries were given, so no method has a figure for them.")
    if name is not None and name not in own:
        raise InputError(f"figure is {name!r}, but {plan.method} has {listing(map(repr, own))}.")
    if (figure := drawable.get(name or own[0])) is None:
        say(ax, f"This plan has no table {FIGURES[name or own[0]].table!r} in its details.")
        return ax
    return figure.draw(plan, plan.details[figure.table], ax)


def _search(plan: PlanRecord, table: pd.DataFrame, ax: Axes) -> Axes:
    """Parts are searched apart, so each choice is set against the best of its own part."""
    table = table.assign(number=np.arange(1, len(table) + 1))
    valid = table.holds & np.isfinite(table.cost)
    extra = table.cost - table.cost.where(valid).groupby(table.part).transform("min")
    for chosen, colour, name in (
        (extra > 0, GREY, "dearer by at least this"),
        (extra == 0, GREEN, "the best"),
    ):
        if (chosen & valid).any():
            ax.scatter(
                table.number[chosen & valid], extra[chosen & valid], color=colour, label=name
            )
    if len(failed := table.number[~valid]):
        ax.plot(
            failed,
            0 * failed + 0.97,
            "x",
            color=RED,
            transform=ax.get_xaxis_transform(),
            label="does not hold",
        )
    ax.set_xlim(0.5, len(table) + 0.5)
    top = max(extra[valid].max(), 1) if valid.any() else 1
    ax.set_ylim(-0.06 * top, 1.15 * top)
    ax.locator_params("x", integer=True, min_n_ticks=1)
    plain_numbers(ax, "y")
    return finish(ax, "Choice of sites (number)", "Above the best (money a year)")


def _daily_sizes(plan: PlanRecord, days: pd.DataFrame, ax: Axes) -> Axes:
    from matplotlib import dates

    unit = unit_prefix(days.sn_mva)
    factor = unit.per_mega
    prefix = unit.symbol
    has_dates = isinstance(days.index, pd.DatetimeIndex)
    at = dates.date2num(days.index.tz_localize(None)) if has_dates else np.arange(len(days))
    served = days.served.to_numpy(bool)
    for chosen, colour, name in (
        (served, BLUE, "served by the plan"),
        (~served, ORANGE, "would take more at some bus"),
    ):
        if chosen.any():
            ax.bar(
                at[chosen],
                factor * days.max_e_mwh[chosen],
                1,
                align="edge",
                color=colour,
                label=name,
            )
    ax.axhline(
        factor * plan.sites.max_e_mwh.sum(),
        color="black",
        linestyle="--",
        linewidth=0.9,
        label="built",
    )
    ax.set_ylim(bottom=0)
    return finish(
        ax,
        date_axis(ax) if has_dates else "Time from the first step (days)",
        f"Daily size ({prefix}Wh)",
    )


def _clusters(plan: PlanRecord, clusters: pd.DataFrame, ax: Axes) -> Axes:
    where, area = draw_topology(plan, ax)
    for number, buses in enumerate(clusters.buses):
        points, marker = where.points.loc[buses], "osD^"[number // 10 % 4]
        label = f"cluster {number}" if len(clusters) <= 13 else None
        mark(ax, points, 4 * area, f"C{number}", marker, label=label)
    return with_batteries(plan, ax, where)


def _sweep(plan: PlanRecord, sweep: pd.DataFrame, ax: Axes) -> Axes:
    ax.plot(sweep.index, sweep.total_cost, "o-", color=BLUE, label="total cost")
    if len(failing := sweep[sweep.infeasible_share > 0]):
        ax.plot(
            failing.index,
            failing.total_cost,
            "x",
            color=RED,
            markersize=10,
            label="has infeasible days",
        )
    chosen = sweep[sweep.chosen]
    ax.scatter(
        chosen.index,
        chosen.total_cost,
        190,
        "none",
        edgecolors=GREEN,
        linewidths=2.5,
        label="chosen",
    )
    ax.locator_params("x", integer=True, min_n_ticks=1)
    plain_numbers(ax, "y")
    return finish(ax, "Clusters (number)", "Total cost (money)")


def _bounds(plan: PlanRecord, iterations: pd.DataFrame, ax: Axes) -> Axes:
    bounds = iterations[["upper", "lower"]].where(np.isfinite)
    for name, colour in (("upper", ORANGE), ("lower", BLUE)):
        ax.plot(
            bounds.index,
            bounds[name],
            ".-",
            drawstyle="steps-post",
            color=colour,
            label=f"{name} bound",
        )
    ax.locator_params("x", integer=True, min_n_ticks=1)
    plain_numbers(ax, "y")
    return finish(ax, "Iteration (number)", "Present value (money)")


def _gains(plan: PlanRecord, gains: pd.DataFrame, ax: Axes) -> Axes:
    return bars(ax, gains.present_value, "Present value (money); positive is a gain", gain_sign=1)


FIGURES = {
    "search": MethodFigure(
        "least_cost", "search", _search, "The choices of sites that the search sized."
    ),
    "daily_sizes": MethodFigure(
        "daily_socp", "days", _daily_sizes, "What each day would build by itself."
    ),
    "clusters": MethodFigure(
        "clustering_sdp", "clusters", _clusters, "Buses whose voltages move together.", 6
    ),
    "sweep": MethodFigure(
        "clustering_sdp", "sweep", _sweep, "The method's cost for each number of clusters."
    ),
    "bounds": MethodFigure(
        "benders", "iterations", _bounds, "The bounds on the best expected cost."
    ),
    "gains": MethodFigure(
        "expected_gain", "gains", _gains, "Gains against costs, over all the years."
    ),
}
