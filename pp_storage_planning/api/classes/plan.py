"""A storage plan, as `plan`, `evaluate` and `load_plan` return it."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.api.classes.exports import Exports
from pp_storage_planning.api.classes.plan_controllers import add_fixed_schedule, add_live_rule
from pp_storage_planning.errors import InputError, PlanningError
from pp_storage_planning.files.form import PathLike
from pp_storage_planning.files.writing import as_writable_path, write_whole
from pp_storage_planning.grid.outages import with_outage
from pp_storage_planning.grid.write_back import check_sites_fit, write_batteries
from pp_storage_planning.inputs.profiles import ProfilesLike
from pp_storage_planning.measures.plan_comparison import PlanComparison
from pp_storage_planning.operation.rule.settings import Control, initial_energy_mwh
from pp_storage_planning.progress import progress_line
from pp_storage_planning.reporting import plots
from pp_storage_planning.reporting.other_measures import NOT_COMPARED
from pp_storage_planning.reporting.page import Page
from pp_storage_planning.reporting.plan_page import plan_page
from pp_storage_planning.reporting.plan_sheets import plan_sheets
from pp_storage_planning.reporting.sheets import Sheets
from pp_storage_planning.reporting.summary import plan_summary
from pp_storage_planning.results.archive import pack_plan
from pp_storage_planning.results.other_measures import cheaper_measures
from pp_storage_planning.results.plan import PlanRecord
from pp_storage_planning.solving.parallel import single_threaded_blas
from pp_storage_planning.wording import for_console, listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_DIFFERENCES_LISTED = 4  # enough to see what is wrong with a net, in a short message


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(PlanRecord, Exports):
    """What to build, how to operate it, what it costs, and whether the grid then holds its limits.

    Each `plot_` method draws on the axes `ax`, or on new ones, and returns them. It needs the
    `matplotlib` extra.

    Attributes:
        sites: One row for each new battery, under its label in `net.storage`: `bus`, `sn_mva`,
            `max_e_mwh`.
        setpoints: All that the plan sets, to be laid over the profiles. Storage power is positive
            when charging. It also has the tap positions and the reactive power at which the net's
            own controllers come to rest.
        energy_mwh: Stored energy at the end of each step, with what lies below the lowest state of
            charge. With foresight, it ends where it began.
        control: The settings of the rule that the batteries follow without foresight, as tables by
            month and hour and one by battery. None with foresight.
        costs: Per year of 8,760 hours, relative to the base case, which is the grid without the
            plan. Negative is a gain.
        energy_costs: The `energy` of `costs` by its cause: `trading`, `battery_losses` and
            `grid_losses`, and the value of `curtailed` and `shed` energy if there is any. NaN in a
            plan that was saved without it.
        validation: The result of replaying `setpoints` by AC power flow, and likewise the dispatch
            of each case that `criteria` adds.
        cases: One row for each case, the given profiles first: `ok`, `decides_size`, the steps with
            a violation, the extremes, and the energy that is unresolved, curtailed or shed.
        outages: One row for each outage, under its `element` and `label`, over all sets of
            profiles: `ok`, `decides_size`, the peak of the load that no switch can reach as
            `unsupplied_mw`, the switches to close as `close_switches`, the extremes, and the
            `cause` of a failure.
        unresolved_mwh: Energy a year that would still have to be curtailed or shed to hold the
            limits in the worst case. Infinite if not even that would hold them, and NaN if a time
            limit left no time to work it out, or for an outage that got no dispatch or only lacks
            its reserve.
        curtailed_mwh: Generation a year that the setpoints curtail.
        lost_load_mwh: Load a year that the setpoints shed.
        gap: How far the search could be from its model's optimum, as a fraction, or None.
        details: The method's own tables. Without foresight, "failures" has each step with a
            violation, and its cause.
        notes: Every assumption that was made on your behalf.
        method: The name of the method, or None for batteries that were given to `evaluate`.
        battery: The options that the plan was made with; so are `economics`, `limits`,
            `criteria` and `siting`.
        settings: Those of the method, or None for batteries that were given.
        step_hours: The length of a step.
        versions: Those of Python, this package and its main dependencies when the plan was made.
    """

    # Until it has filled in `_other_measures`. It is work to be done, and so no field.
    _comparison: ClassVar[PlanComparison | None] = None

    @property
    def cheaper(self) -> pd.DataFrame:
        """The measures without batteries that hold the same limits and criteria, and cost less.

        They are rows of `alternatives`, the cheapest first: `capital` up front, the `total` per
        year, the `action`, and the `prices` assumed. The first use takes about as long as
        `alternatives`, and so does the first `save` or export, which include it. It is for the net
        and the profiles as they were when the plan was made.

        Raises:
            PlanningError: If the plan was saved by a release that made no such comparison.
        """
        measures = self._compared(in_full=True)._other_measures
        if measures is None:
            raise PlanningError(NOT_COMPARED)
        return cheaper_measures(measures, self.costs["total"])

    def write_back(self, net: pandapowerNet) -> None:
        """Add the batteries to `net.storage`, idle, in place of whatever an earlier plan added.

        Raises:
            InputError: If this is not the grid that the plan was made for. Powers, names and limits
                may differ.
        """
        self._check_is_same_net(
            net,
            "To check the same batteries in this net and add them, use "
            "evaluate(net, profiles, plan.sites, write_back=True).",
        )
        self._write_batteries(net)

    def add_controllers(
        self, net: pandapowerNet, profiles: ProfilesLike = None, *, live: bool = False
    ) -> None:
        """Add stock `ConstControl` controllers, so that `run_timeseries` replays the plan.

        Pass `profiles` unless the net already has controllers for them. If the net has controllers
        with data, the new ones use the same labels for the plan's steps. Otherwise the steps are 0,
        1, 2 and so on.

        With `live`, a `StorageController` runs the batteries by the plan's rule in place of their
        fixed schedule, from the plan's first state of charge. That needs a plan without foresight.
        The profiles may then be those of another time. All other setpoints stay a fixed schedule.
        """
        if live:
            self._control_for("live=True")
            add_live_rule(self, net, profiles)
        else:
            add_fixed_schedule(self, net, profiles)

    def outage_net(self, net: pandapowerNet, outage: tuple[str, int]) -> pandapowerNet:
        """Return a copy of `net` with one element out of service, and resupplied as planned.

        `outage` is a row of `outages`, such as `("line", 4)`. Nothing else differs: the copy has
        the batteries only if `net` has them, and no sgen is curtailed.
        """
        if not (isinstance(outage, tuple | list) and tuple(outage) in list(self.outages.index)):
            known = listing(map(repr, self.outages.index)) or "none: pass Criteria(outages=...)"
            raise InputError(f"The plan has no outage {outage!r}. It has {known}.")
        self._check_is_same_net(net, "Plan or evaluate on this one.")
        element, label = outage
        closed = self.outages.close_switches.to_dict()[element, label]
        return copy.deepcopy(with_outage(net, (element, label), closed))

    def save(self, path: PathLike) -> None:
        """Write the whole plan as one zip file for `load_plan`.

        An existing file is replaced, whole or not at all.
        """
        file = as_writable_path(path)
        write_whole({file: pack_plan(self._compared(in_full=True))})

    def plot_grid(self, ax: Axes | None = None) -> Axes:
        """Draw the grid with its violations and the batteries: by its geodata, or as a tree."""
        return plots.draw_grid(self, plots.given_or_new_axes(ax, height_inches=6))

    def plot_voltage(self, ax: Axes | None = None) -> Axes:
        """Draw the highest and the lowest voltage in pu, before and after, against the limits."""
        return plots.draw_voltage(self, plots.given_or_new_axes(ax))

    def plot_loading(self, ax: Axes | None = None) -> Axes:
        """Draw the highest loading in percent, before and after, against the limit."""
        return plots.draw_loading(self, plots.given_or_new_axes(ax))

    def plot_exchange(self, ax: Axes | None = None) -> Axes:
        """Draw the import in MW, before and after, against the limits on import and export."""
        return plots.draw_exchange(self, plots.given_or_new_axes(ax))

    def plot_dispatch(self, ax: Axes | None = None, *, days: Any = None) -> Axes:
        """Draw the batteries' power in kW or MW.

        It is drawn on the critical days, or on `days`: dates, or numbers from 0.
        """
        return plots.draw_dispatch(self, plots.given_or_new_axes(ax), days)

    def plot_state_of_charge(self, ax: Axes | None = None, *, days: Any = None) -> Axes:
        """Draw the batteries' state of charge in percent, on the same days as `plot_dispatch`."""
        return plots.draw_state_of_charge(self, plots.given_or_new_axes(ax), days)

    def plot_year(self, ax: Axes | None = None, *, quantity: str | None = None) -> Axes:
        """Draw the horizon as a heat map of days and hours.

        `quantity` is "power", "reactive_power" or "state_of_charge" of all batteries together; or
        "overvoltage", "undervoltage", "overload", "import" or "export" beyond its limit in the
        base case. By default it is the kind of power that the batteries mainly use, or without
        batteries the most frequent violation.
        """
        return plots.draw_heat_map(self, plots.given_or_new_axes(ax), quantity)

    def plot_costs(self, ax: Axes | None = None) -> Axes:
        """Draw the entries of `costs`, per year."""
        return plots.draw_costs(self, plots.given_or_new_axes(ax, height_inches=2.8))

    def plot_method(self, ax: Axes | None = None, *, figure: str | None = None) -> Axes:
        """Draw the method's own figure.

        `clustering_sdp` has two: "clusters", the default, and "sweep".
        """
        ax = plots.given_or_new_axes(ax, height_inches=4.5)
        return plots.draw_method_figure(self, ax, figure)

    def _check_is_same_net(self, net: pandapowerNet, advice: str) -> None:
        differences = self._outline.differences(net, self.setpoints)
        check_sites_fit(net, self.sites)
        if differences:
            listed = "; ".join(differences[:MAX_DIFFERENCES_LISTED])
            raise InputError(f"This is not the net that the plan was made for: {listed}. {advice}")

    def _write_batteries(self, net: pandapowerNet) -> None:
        """Add the batteries to `net`, without checking that it is the plan's net."""
        start_mwh = initial_energy_mwh(self.sites, self.energy_mwh, self.control)
        write_batteries(net, self.sites, self.battery, start_mwh)

    def _control_for(self, purpose: str) -> Control:
        """Return `control`, or raise `InputError` for a plan that has none."""
        if self.control is None:
            raise InputError(
                f"{purpose} needs a plan with a rule, but this one has foresight. Pass "
                "criteria=Criteria(foresight=False) to plan, or to evaluate with plan.sites."
            )
        return self.control

    def _compared(self, *, in_full: bool) -> Plan:
        """Return the plan with all other measures, or else with those that are known or quick."""
        if self._comparison is None:
            return self
        if not in_full:
            with single_threaded_blas():
                return replace(self, _other_measures=self._comparison.quick())
        with single_threaded_blas(), progress_line(None) as progress:
            vars(self).update(_other_measures=self._comparison.full(progress), _comparison=None)
        return self

    def _compare_later(self, comparison: PlanComparison) -> None:
        vars(self).update(_comparison=comparison)

    def __repr__(self) -> str:
        return for_console(plan_summary(self._compared(in_full=False)))

    def _page(self, *, full: bool) -> Page:
        return plan_page(self._compared(in_full=full), full=full)

    def _sheets(self) -> Sheets:
        return plan_sheets(self._compared(in_full=True))
