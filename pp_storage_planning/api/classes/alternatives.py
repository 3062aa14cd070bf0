"""The measures side by side, as `alternatives` returns them, and how to put one into a net."""

from __future__ import annotations

from dataclasses import dataclass

from pandapower import pandapowerNet

from pp_storage_planning.api.classes.applying import apply_measure, check_is_unchanged
from pp_storage_planning.api.classes.exports import Exports
from pp_storage_planning.errors import InputError
from pp_storage_planning.reporting.alternatives import (
    alternatives_page,
    alternatives_sheets,
    alternatives_summary,
)
from pp_storage_planning.reporting.page import Page
from pp_storage_planning.reporting.sheets import Sheets
from pp_storage_planning.results.alternatives import BASE_CASE, AlternativesRecord, Measure
from pp_storage_planning.wording import for_console, listing

MAX_MEASURES_LISTED = 12  # more than there are, so that a message names them all


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Alternatives(AlternativesRecord, Exports):
    """The ways to hold a grid's limits, each checked by AC power flow at every step.

    Attributes:
        table: One row for each: `ok`, `capital` up front, the `total` per year, `steps_broken`,
            `min_vm_pu`, `max_vm_pu`, `max_loading_percent`, the `curtailed_share` of the yearly
            generation, and the `action`. The steps and the extremes are those of all cases.
        measures: Each row in full.
        break_even: The `factor` on the battery's costs at which the storage row equals the best row
            without batteries, and `cost_per_kwh`, `cost_per_kva` and `cost_per_site` at that
            factor. NaN if there is none.
        first_broken_year: The first year of the horizon in which the base case violates a limit,
            or None.
        year: The year that the rows are for. The profiles are those of year 0.
        notes: Every assumption that was made on your behalf.
    """

    def apply(self, measure: str, net: pandapowerNet) -> None:
        """Put a row into `net`: its changes, its batteries, and controllers.

        The controllers are for the profiles and the row's setpoints, so that `run_timeseries`
        replays the row at the steps of `Plan.add_controllers`. Changed lines, transformers and
        scalings stay changed, so give each row its own copy of the net.
        """
        row = self._look_up(measure)
        moving = self.measures[BASE_CASE].setpoints
        check_is_unchanged(net, self._outline, moving, made="the rows were", each="row")
        apply_measure(net, row, self._battery, self._profiles)

    def _look_up(self, measure: str) -> Measure:
        if measure not in self.measures:
            choices = listing(map(repr, self.measures), max_items=MAX_MEASURES_LISTED)
            raise InputError(f"measure is {measure!r}, but must be {choices}.")
        return self.measures[measure]

    def __repr__(self) -> str:
        return for_console(alternatives_summary(self))

    def _page(self, *, full: bool) -> Page:
        return alternatives_page(self)

    def _sheets(self) -> Sheets:
        return alternatives_sheets(self)
