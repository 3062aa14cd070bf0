"""What the figures share. The colours can be told apart with any kind of colour blindness."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#999999",
)
PALE_ORANGE = "#f5b971"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED)
AS_TEXT: dict[str, Any] = {
    "parse_math": False,
    "usetex": False,
}  # for whatever holds a name from the net


def finish(ax: Axes, x_label: str, y_label: str, *, columns: int = 4) -> Axes:
    """The legend goes above the axes, where it hides nothing."""
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.spines[["top", "right"]].set_visible(False)
    handles, labels = ax.get_legend_handles_labels()
    if unique := dict(zip(labels, handles, strict=True)):
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": columns}
        ax.legend(unique.values(), unique, frameon=False, fontsize="small", **place)  # type: ignore[call-overload]
    return ax


def mark(
    ax: Axes, points: pd.DataFrame, area: float, colour: str, marker: Any = "o", **more: Any
) -> None:
    """Without points there is no entry in the legend either."""
    if len(points):
        more = {"linewidths": 0, "zorder": 3} | more
        ax.scatter(points.x, points.y, s=area, c=colour, marker=marker, **more)


def say(ax: Axes, text: str) -> None:
    """In place of a figure that would be empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="#555555")
    ax.set(xticks=[], yticks=[])


def plain_numbers(ax: Axes, axis: str) -> None:
    getattr(ax, f"{axis}axis").set_major_formatter(lambda value, _: f"{value:z,.10g}")
