"""What to build in which year, as `roadmap` returns it, and how to get any year's net."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

from pandapower import pandapowerNet

from pp_storage_planning.api.classes.applying import apply_measure, check_is_unchanged
from pp_storage_planning.api.classes.exports import Exports
from pp_storage_planning.errors import Findings
from pp_storage_planning.grid.demand import with_scaled_scaling
from pp_storage_planning.reporting import plots
from pp_storage_planning.reporting.page import Page
from pp_storage_planning.reporting.roadmap import roadmap_page, roadmap_sheets, roadmap_summary
from pp_storage_planning.reporting.sheets import Sheets
from pp_storage_planning.results.roadmap import RoadmapRecord
from pp_storage_planning.wording import for_console, listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Roadmap(RoadmapRecord, Exports):
    """Strategies for a growing grid, each checked by AC power flow at every step of every year.

    The strategies are "reinforcement" alone, "storage" alone, and the "best" mix in time. One whose
    measure was not allowed is left out. The profiles are those of year 0.

    Attributes:
        table: One row for each strategy: `ok` if all its years hold, the number of `years_broken`,
            its `present_cost`, and the `capital` of all its purchases, not discounted.
        actions: For each strategy, a row for each purchase or new setting: the `year` at whose
            start it is due, the `measure`, `what` to do and `where`, the `capital`, the
            `lifetime_years`, and a battery's `sn_mva` and `max_e_mwh`.
        years: For each strategy, a row for each year: `ok`, `steps_broken` and the extremes over
            all cases, and its `annuities`, `upkeep`, `operation` and `total` at today's prices.
        needs: By `year`, `element` and `label`, what the grid as it is lacks: the `kind` of
            violation, the peak `missing_mw`, `missing_mwh` and `hours` and `days` a year, the worst
            day's `missing_mwh_per_day` and `hours_per_day`, and the `case`. The power is a linear
            estimate, for the bus where it does most.
        first_broken_year: The first year in which the grid as it is violates a limit, or None.
        notes: Every assumption that was made on your behalf.
    """

    def apply(self, strategy: str, net: pandapowerNet, year: int) -> None:
        """Put one year of a strategy into `net`: its growth, its assets, and controllers.

        `run_timeseries` then replays that year, at the steps of `Plan.add_controllers`. The net
        stays changed, so give each year its own copy.
        """
        self._check_choice(strategy, year)
        check_is_unchanged(net, self._outline, self._moving, made="the roadmap was", each="year")
        profiles = with_scaled_scaling(self._profiles, self._horizon.growth_factors(year))
        apply_measure(net, self._grids[strategy][year], self._battery, profiles)

    def plot_timeline(self, ax: Axes | None = None) -> Axes:
        """Draw what each strategy has in service in each year, on `ax` or on new axes.

        It needs the `matplotlib` extra.
        """
        return plots.draw_timeline(self, plots.given_or_new_axes(ax, height_inches=4.2))

    def _check_choice(self, strategy: object, year: object) -> None:
        findings = Findings()
        if not isinstance(strategy, str) or strategy not in self._grids:
            choices = listing(map(repr, self._grids))
            findings.append(f"strategy is {strategy!r}, but must be one of {choices}.")
        last_year = int(self._horizon.numbers[-1])
        is_whole = isinstance(year, Integral) and not isinstance(year, bool)
        if not is_whole or year not in range(last_year + 1):
            findings.append(f"year is {year!r}, but must be a whole number from 0 to {last_year}.")
        findings.raise_any()

    def __repr__(self) -> str:
        return for_console(roadmap_summary(self))

    def _page(self, *, full: bool) -> Page:
        return roadmap_page(self, full=full)

    def _sheets(self) -> Sheets:
        return roadmap_sheets(self)
