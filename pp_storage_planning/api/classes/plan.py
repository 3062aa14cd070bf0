"""The answer to a planning question."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.api.classes.exports import Exports
from pp_storage_planning.errors import Findings, InputError
from pp_storage_planning.files.form import PathLike
from pp_storage_planning.files.writing import checked_file, write_whole
from pp_storage_planning.grid.demand import Profiles, overlay
from pp_storage_planning.grid.outline import Outline
from pp_storage_planning.grid.working_copy import working_copy
from pp_storage_planning.grid.write_back import check_sites_fit, write_batteries, write_controllers
from pp_storage_planning.inputs.profiles import ProfilesLike, resolve_profiles
from pp_storage_planning.methods.base import Method
from pp_storage_planning.operation.costs import capital
from pp_storage_planning.operation.validation import Validation
from pp_storage_planning.options import Battery, Economics, Limits, Siting
from pp_storage_planning.reporting import plots
from pp_storage_planning.reporting.page import Page
from pp_storage_planning.reporting.plan_sheets import plan_sheets
from pp_storage_planning.reporting.report import plan_page
from pp_storage_planning.reporting.sheets import Sheets
from pp_storage_planning.reporting.summary import summary
from pp_storage_planning.results.archive import archived

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(Exports):
    """What to build, how to operate it, what it costs, and whether the grid then holds its limits.

    Each `plot_` method draws on the axes `ax`, or on new ones, and returns them. It needs the `matplotlib` extra.

    Attributes:
        sites: One row for each new battery, under its label in `net.storage`: `bus`, `sn_mva`, `max_e_mwh`.
        setpoints: All that the plan sets, to be laid over the profiles. Storage power is positive when charging.
        energy_mwh: Stored energy at the end of each step, the reserve included. It ends where it began.
        costs: Per year of 8,760 hours, against leaving the grid alone. Negative is a gain.
        validation: The result of replaying `setpoints` by AC power flow.
        unresolved_mwh: Energy a year that would still have to be curtailed or shed to hold the limits.
            Infinite if not even that would hold them.
        curtailed_mwh: Generation a year that the setpoints curtail.
        lost_load_mwh: Load a year that the setpoints shed.
        gap: How far the search could be from its model's optimum, as a fraction, or None.
        details: The method's own tables.
        notes: Every assumption that was made on your behalf.
        method: The name of the method, or None for batteries that were given to `evaluate`.
        battery: The options that the plan was made with; so are `economics`, `limits` and `siting`.
        settings: Those of the method, or None for batteries that were given.
        step_hours: The length of a step.
        versions: Those of Python, this package and its main dependencies when the plan was made.
    """

    sites: pd.DataFrame
    setpoints: Profiles
    energy_mwh: pd.DataFrame
    costs: pd.Series
    validation: Validation
    unresolved_mwh: float
    curtailed_mwh: float
    lost_load_mwh: float
    gap: float | None
    details: dict[str, pd.DataFrame]
    notes: list[str]
    method: str | None
    battery: Battery
    economics: Economics
    limits: Limits
    siting: Siting
    settings: Method | None
    step_hours: float
    versions: dict[str, str]
    _outline: Outline
    _cautions: tuple[str, ...]  # the notes that belong beside the recommendation
    _obstacles: tuple[str, ...]

    @property
    def capital(self) -> float:
        """The up-front cost of energy, power and sites together."""
        return float(
            capital(
                self.battery, self.sites.sn_mva.to_numpy(), self.sites.max_e_mwh.to_numpy()
            ).sum()
        )

    def write_back(self, net: pandapowerNet) -> None:
        """Add the batteries to `net.storage`, idle, in place of whatever an earlier plan added.

        Raises:
            InputError: If this is not the grid that the plan was made for. Powers, names and limits may differ.
        """
        differences = self._outline.differences(net, self.setpoints)
        check_sites_fit(net, self.sites)
        if differences:
            raise InputError(
                f"This is not the net that the plan was made for: {'; '.join(differences[:4])}. To check the same "
                "batteries in this net and add them, use evaluate(net, profiles, plan.sites, write_back=True)."
            )
        self._write_into(net)

    def _write_into(self, net: pandapowerNet) -> None:
        write_batteries(net, self.sites, self.battery, self.energy_mwh.iloc[-1])

    def add_controllers(self, net: pandapowerNet, profiles: ProfilesLike = None) -> None:
        """Add stock `ConstControl` controllers, so that `run_timeseries` replays the plan at steps 0, 1, 2 and so on.

        Pass `profiles` unless the net already has controllers for them. If those label their steps otherwise, as by
        time stamps, the new ones do too.
        """
        series: Profiles = {}
        if profiles is not None:
            findings = Findings()
            series, _ = resolve_profiles(working_copy(net), profiles, findings, [])
            findings.raise_any()
            self._check_steps(len(next(iter(series.values()))))
        write_controllers(net, self.sites, overlay(series, self.setpoints), self.energy_mwh.index)

    def save(self, path: PathLike) -> None:
        """Write the whole plan as one zip file for `load_plan`. An existing file is replaced, whole or not at all."""
        write_whole({checked_file(path): archived(self)})

    def plot_grid(self, ax: Axes | None = None) -> Axes:
        """The grid with its trouble spots and the batteries: by its geodata, or else as a tree."""
        return plots.grid_map(self, plots.axes(ax, 6))

    def plot_voltage(self, ax: Axes | None = None) -> Axes:
        """The highest and the lowest voltage in pu, before and after, against the limits."""
        return plots.voltage(self, plots.axes(ax))

    def plot_loading(self, ax: Axes | None = None) -> Axes:
        """The highest loading in percent, before and after, against the limit."""
        return plots.loading(self, plots.axes(ax))

    def plot_dispatch(self, ax: Axes | None = None, *, days: Any = None) -> Axes:
        """The batteries' power in kW or MW, on the critical days or on `days`: dates, or numbers from 0."""
        return plots.dispatch(self, plots.axes(ax), days)

    def plot_state_of_charge(self, ax: Axes | None = None, *, days: Any = None) -> Axes:
        """The batteries' state of charge in percent, on the same days as `plot_dispatch`."""
        return plots.state_of_charge(self, plots.axes(ax), days)

    def plot_year(self, ax: Axes | None = None, *, quantity: str | None = None) -> Axes:
        """The horizon as a heat map of days and hours.

        `quantity` is "power", "reactive_power" or "state_of_charge" of all batteries together; or "overvoltage",
        "undervoltage" or "overload" of the grid left alone. By default it is what the plan uses or suffers most.
        """
        return plots.year(self, plots.axes(ax), quantity)

    def plot_costs(self, ax: Axes | None = None) -> Axes:
        """The entries of `costs`, per year."""
        return plots.costs(self, plots.axes(ax, 2.8))

    def plot_method(self, ax: Axes | None = None, *, figure: str | None = None) -> Axes:
        """The method's own figure. `clustering_sdp` has two: "clusters", the default, and "sweep"."""
        return plots.method_figure(self, plots.axes(ax, 4.5), figure)

    def _page(self, *, whole: bool) -> Page:
        return plan_page(self, whole=whole)

    def _sheets(self) -> Sheets:
        return plan_sheets(self)

    def _check_steps(self, count: int) -> None:
        if count != len(self.energy_mwh):
            raise InputError(
                f"The plan has {len(self.energy_mwh):,} steps, but the profiles have {count:,}."
            )

    def __repr__(self) -> str:
        return summary(self)
