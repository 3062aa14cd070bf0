"""The strategies of a roadmap over the years."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pp_storage_planning.arrays import Bools
from pp_storage_planning.reporting.plots.style import (
    BLUE,
    DARK_GREY,
    GREEN,
    GREY,
    LITERAL_TEXT,
    ORANGE,
    PURPLE,
    RED,
    REFERENCE_LINE,
    SKY_BLUE,
    add_labels_and_legend,
)
from pp_storage_planning.results import alternatives as measures
from pp_storage_planning.results.roadmap import RoadmapRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = {
    measures.STORAGE: BLUE,
    measures.REINFORCEMENT: ORANGE,
    measures.COMPENSATION: GREEN,
    measures.REGULATED_TRANSFORMER: PURPLE,
    measures.FIXED_TAPS: GREY,
    measures.REACTIVE_POWER: SKY_BLUE,
    measures.CURTAILMENT: DARK_GREY,
}
BAR_HEIGHT = 0.7  # of a row


def draw_timeline(roadmap: RoadmapRecord, ax: Axes) -> Axes:
    """Draw a bar for each measure of each strategy, over the years in which it is used."""
    economics = roadmap._horizon.economics
    row = 0
    ticks = {}
    for name, strategy in roadmap.table.iterrows():
        first_row = row
        actions = roadmap.actions[name]
        for measure in actions.measure.unique():
            years = np.flatnonzero(_is_in_use(roadmap, name, measure))
            bars = {"height": BAR_HEIGHT, "color": COLOURS[measure], "label": measure}
            ax.barh(np.full(len(years), row), width=1, left=years, linewidth=0, **bars)
            bought = actions.year[(actions.measure == measure) & (actions.capital > 0)].unique()
            _mark(ax, bought, row, marker="D", color="black", s=22, label="purchase")
            row += 1
        row = max(row, first_row + 1)
        middle = (first_row + row - 1) / 2
        failing = np.flatnonzero(~roadmap.years[name].ok)
        _mark(ax, failing + 0.5, middle, marker="x", color=RED, label="limits are violated")
        ticks[middle] = f"{name}\n{economics._money(strategy.present_cost)}"
        row += 1

    if roadmap.first_broken_year:
        ax.axvline(roadmap.first_broken_year, label="first violation as it is", **REFERENCE_LINE)
    ax.set_yticks(list(ticks), list(ticks.values()), **LITERAL_TEXT)
    ax.set(xlim=(0, len(roadmap._horizon.numbers)), ylim=(row - 1.2, -0.8))
    ax.locator_params("x", integer=True)
    return add_labels_and_legend(ax, "Year", "Strategy and its present cost")


def _mark(ax: Axes, years: np.ndarray, row: float, **style: Any) -> None:
    if len(years):
        ax.scatter(years, np.full(len(years), row), zorder=3, clip_on=False, **style)


def _is_in_use(roadmap: RoadmapRecord, name: str, measure: str) -> Bools:
    """By year: whether an asset of this measure is within its life, or its setting applies."""
    years = roadmap._horizon.numbers
    actions = roadmap.actions[name]
    purchases = actions[(actions.measure == measure) & actions.lifetime_years.notna()]
    if purchases.empty:
        return np.array([measure in used for used in roadmap._settings[name]])
    ages = years[:, None] - purchases.year.to_numpy()  # year by purchase
    return np.asarray(((ages >= 0) & (ages < purchases.lifetime_years.to_numpy())).any(axis=1))
