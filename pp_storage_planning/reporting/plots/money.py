"""Sums of money as bars."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_storage_planning.reporting.plots.style import BLUE, GREEN, RED, finish, plain_numbers
from pp_storage_planning.results.plan import PlanRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_costs(plan: PlanRecord, ax: Axes) -> Axes:
    return bars(ax, plan.costs, "Cost (money a year); negative is a gain", gain_sign=-1)


def bars(ax: Axes, sums: pd.Series, label: str, *, gain_sign: int) -> Axes:
    """The last entry is the total."""
    shown = sums[(sums.round() != 0) | (sums.index == sums.index[-1])]
    colours = [*np.where(gain_sign * shown.iloc[:-1] > 0, GREEN, RED), BLUE]
    drawn = ax.barh(
        [name.replace("_", " ") for name in shown.index], shown.to_numpy(), 0.6, color=colours
    )
    ax.bar_label(drawn, [f"{value:z,.0f}" for value in shown], padding=3)
    ax.axvline(0, color="black", linewidth=0.8)
    low, high = min(shown.min(), 0), max(shown.max(), 1)
    ax.set(
        xlim=(low - 0.2 * (high - low) * (low < 0), high + 0.2 * (high - low)),
        ylim=(len(shown) - 0.4, -0.6),
    )
    ax.locator_params("x", nbins=6)
    plain_numbers(ax, "x")
    return finish(ax, label, "Entry")
