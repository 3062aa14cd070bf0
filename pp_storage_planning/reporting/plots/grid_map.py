"""The grid with its trouble spots and the batteries."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_storage_planning.grid.power_flow.limits import OVERLOAD, OVERVOLTAGE, UNDERVOLTAGE
from pp_storage_planning.reporting.labels import bus_title, unit_prefix
from pp_storage_planning.reporting.plots.placing import Places, places
from pp_storage_planning.reporting.plots.style import (
    AS_TEXT,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    finish,
    mark,
    plain_numbers,
)
from pp_storage_planning.results.plan import PlanRecord
from pp_storage_planning.wording import rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LABELS = 8
ABOVE, BELOW = 10, 11  # triangles on their bases, so that a bus can show both
LABEL_INCHES = (1.9, 0.38)


def draw_grid(plan: PlanRecord, ax: Axes) -> Axes:
    where, area = draw_topology(plan, ax)
    before, after = plan.validation.before.violations, plan.validation.violations
    overloaded = _links_of(plan, before)
    if len(overloaded):
        ax.plot(*_paths(where, overloaded), color=RED, linewidth=3, zorder=2, label=OVERLOAD)
    # A transformer has no length on a map.
    trafos = overloaded[overloaded.element != "line"]
    mark(ax, _middles(where, trafos), 70, RED, "D", zorder=4.5, label="overloaded transformer")
    for kind, colour, marker in ((OVERVOLTAGE, ORANGE, ABOVE), (UNDERVOLTAGE, BLUE, BELOW)):
        points = where.points.loc[before["index"][before.kind == kind].to_numpy(int)]
        mark(ax, points, 5 * area, colour, marker, label=kind)
    buses = where.points.loc[after["index"][after.element == "bus"].to_numpy(int)]
    broken = pd.concat([buses, _middles(where, _links_of(plan, after))])
    mark(
        ax,
        broken,
        2 * area + 10,
        "black",
        "x",
        linewidths=1,
        zorder=6,
        label="still broken with the plan",
    )
    return with_batteries(plan, ax, where)


def draw_topology(plan: PlanRecord, ax: Axes) -> tuple[Places, float]:
    """Gives the places, and the area of a marker that suits their number."""
    outline = plan._outline
    where, area = places(outline), float(np.clip(2000 / len(outline.buses), 2, 14))
    ax.plot(*_paths(where, outline.links), color=GREY, linewidth=0.4 + area / 20, zorder=1)
    mark(ax, where.points, 0.6 * area, GREY, zorder=1)
    slacks = where.points.loc[outline.buses.index[outline.buses.is_slack]]
    mark(ax, slacks, 15 + 2 * area, "black", "s", zorder=4, label="slack")
    return where, area


def with_batteries(plan: PlanRecord, ax: Axes, where: Places) -> Axes:
    mark(
        ax,
        where.points.loc[plan.sites.bus],
        190,
        "none",
        edgecolors=GREEN,
        linewidths=2.5,
        zorder=5,
        label="battery",
    )
    ax.margins(0.06, 0.1)
    if where.parents is None:
        ax.set_aspect("equal", "datalim")
        ax.locator_params(nbins=5)
        plain_numbers(ax, "x")
        plain_numbers(ax, "y")
        finish(ax, "x (unit of the geodata)", "y (unit of the geodata)", columns=5)
    else:
        ax.locator_params(integer=True, min_n_ticks=1)
        ax.yaxis.set_inverted(True)
        finish(ax, "Distance from the slack (branches)", "End of a feeder (number)", columns=5)
    _label_batteries(plan, ax, where)
    return ax


def _label_batteries(plan: PlanRecord, ax: Axes, where: Places) -> None:
    """The largest, each at the nearest spot that is free of other labels and has few buses."""
    ax.autoscale_view()
    ax.apply_aspect()
    shares = pd.DataFrame(ax.transLimits.transform(where.points), where.points.index)
    unit = unit_prefix(plan.sites.sn_mva)
    factor = unit.per_mega
    prefix = unit.symbol
    size = np.minimum(
        np.array(LABEL_INCHES) * ax.figure.dpi / ax.bbox.size, 0.5
    )  # as shares of the axes
    axis = np.linspace(size / 2, 1 - size / 2, 25)
    spots = np.stack(np.meshgrid(*axis.T), axis=-1).reshape(-1, 2)

    def covering(points: np.ndarray, reach: float) -> np.ndarray:
        return (np.abs(spots[:, None] - points) < reach * size).all(axis=2).sum(axis=1)

    hidden = covering(shares.to_numpy(), 0.55)
    penalty = (
        0.35 * (hidden > 0)
        + hidden / len(shares)
        + 10 * covering(shares.loc[plan.sites.bus].to_numpy(), 0.8)
    )
    largest = plan.sites.nlargest(MOST_LABELS, "sn_mva")[["bus", "sn_mva", "max_e_mwh"]]
    for rank, (bus, mva, mwh) in enumerate(largest.itertuples(index=False)):
        spot = spots[np.argmin(penalty + np.hypot(*(spots - shares.loc[bus].to_numpy()).T))]
        penalty += 10 * covering(spot[None], 1.05)
        ax.annotate(
            f"{bus_title(plan, bus)}\n{rounded(mva * factor)} {prefix}VA, {rounded(mwh * factor)} {prefix}Wh",
            tuple(where.points.loc[bus]),
            tuple(spot),
            textcoords="axes fraction",
            ha="center",
            va="center",
            fontsize="x-small",
            bbox={"boxstyle": "round", "facecolor": "white", "edgecolor": GREEN},
            arrowprops={"arrowstyle": "-", "color": GREEN, "shrinkB": 7},
            zorder=20 - rank,  # a later line passes under the earlier labels
            **AS_TEXT,
        ).set_in_layout(False)


def _links_of(plan: PlanRecord, violations: pd.DataFrame) -> pd.DataFrame:
    links = plan._outline.links
    broken = set(zip(violations.element, violations["index"], strict=True))
    return links[
        np.array([key in broken for key in zip(links.element, links["index"], strict=True)], bool)
    ]


def _middles(where: Places, links: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(_corners(where, links)[1:3].mean(axis=0), columns=["x", "y"])


def _paths(where: Places, links: pd.DataFrame) -> np.ndarray:
    """All as one line with gaps, which is far quicker to draw than thousands."""
    return _corners(where, links).transpose(2, 1, 0).reshape(2, -1)


def _corners(where: Places, links: pd.DataFrame) -> np.ndarray:
    """The start, the bend, the end and a gap; by link; x and y. Only the branches of a tree have a bend."""
    parents = where.parents or {}
    pairs = [
        (b, a) if parents.get(a) == b else (a, b)
        for a, b in zip(links.from_bus, links.to_bus, strict=True)
    ]
    start, end = (where.points.loc[[pair[side] for pair in pairs]].to_numpy() for side in (0, 1))
    bend, in_tree = start.copy(), np.array([parents.get(b) == a for a, b in pairs], bool)
    bend[in_tree, 1] = end[in_tree, 1]
    return np.stack([start, bend, end, np.full(start.shape, np.nan)])
