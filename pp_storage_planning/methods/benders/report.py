"""The tables and notes of a `benders` plan. All grid figures come from AC power flow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Complexes, Floats
from pp_storage_planning.grid.power_flow.flows import import_mw
from pp_storage_planning.grid.power_flow.limits import OVERLOAD
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.solver import power_flow
from pp_storage_planning.methods.benders.days import Day, Outlook
from pp_storage_planning.methods.benders.master import Layout
from pp_storage_planning.methods.benders.settings import Settings
from pp_storage_planning.methods.benders.subproblem import DaySolution, on_nodes
from pp_storage_planning.solving.decomposition import OUT_OF_TIME, STALLED, Decomposition
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import format_count, listing

EXACT_PU = 1e-4
AT_THRESHOLD = 0.1  # points of loading: the optimum sits on the threshold
VOLTAGE_QUANTILES = (0.0, 0.01, 0.5, 0.99, 1.0)


@dataclass(frozen=True)
class AcDay:
    day: Day
    grid: Grid
    demand: Complexes

    @cached_property
    def voltage(self) -> Complexes:
        return power_flow(self.grid, self.demand)

    @property
    def vm_pu(self) -> Floats:
        return np.abs(self.voltage[:, self.grid.bus_nodes])

    @property
    def holds(self) -> bool:
        return bool((self.grid.limits.excess(self.grid.limits.readings(self.voltage)) <= 1).all())

    @property
    def bill(self) -> float:
        assert self.day.prices is not None
        return float(
            (self.day.prices * import_mw(self.grid, self.demand, self.voltage)).sum()
            * self.day.hours
        )

    def above(self, percent: float) -> set[str]:
        """The branches whose current passes this share of their limit."""
        limits, rows = self.grid.limits, self.grid.limits.of_kind[OVERLOAD]
        is_above = (
            100 * limits.readings(self.voltage)[:, rows] / limits.bound[rows]
            > percent + AT_THRESHOLD
        ).any(axis=0)
        return {
            f"{element} {label}"
            for element, label in limits.rows[rows][is_above][["element", "index"]].to_numpy()
        }


@dataclass(frozen=True)
class Report:
    study: Study  # switched as the plan says
    base_case: Case  # with the switches as the net has them
    settings: Settings
    outlook: Outlook
    layout: Layout
    search: Decomposition
    solutions: list[DaySolution]

    def tables(self) -> dict[str, pd.DataFrame]:
        outlook, states = (
            self.outlook,
            {"before": self._in_ac(self.base_case, batteries=False)},
        )
        if self.study.main_case.switching:
            states["switched"] = self._in_ac(self.study.main_case, batteries=False)
        states["after"] = self._after
        return {
            "iterations": self.search.iteration_table(),
            "objective": self._objective.to_frame("present_value"),
            "switch_states": self._states,
            "scenarios": self._scenarios,
            "worst_days": pd.DataFrame(outlook.worst_labels(), columns=["day", "year", "season"]),
            "before_after": pd.DataFrame.from_dict(
                {name: self._figures(days) for name, days in states.items()}, "index"
            ),
        }

    def notes(self, reason: str, *, holds: bool) -> tuple[str, ...]:
        notes, scenarios, gap = (
            [*self.outlook.drawn.notes, *self._switching_notes()],
            self._scenarios,
            self.search.relative_gap,
        )
        left = f", at a gap of {100 * gap:,.2f} %" if holds and np.isfinite(gap) else ""
        if reason == OUT_OF_TIME:
            notes.append(
                f"The search stopped at its time limit{left}. Another run may stop at another plan."
            )
        elif reason == STALLED:
            notes.append(
                f"The search stopped since its bounds closed too slowly{left}. See Benders.patience."
            )
        if not holds and self.search.best_point is not None:
            notes.append(
                "No plan within Siting holds the method's limits on every day, so it only misses them least."
            )
        elif holds and len(inexact := scenarios.index[~(scenarios.ac_error_pu <= EXACT_PU)]):
            notes.append(
                f"The relaxation is not exact in scenario {listing(inexact)}, so its cost there may be too low."
            )
        if self._objective["batteries"] and (
            self.settings.voltage_weight or self.settings.congestion_weight
        ):
            notes.append(
                "The sizes also serve Benders.voltage_weight and congestion_weight, which the costs and the "
                "operation leave out. With both at 0, only the limits and the bill count."
            )
        economics = self.study.options.economics
        if (
            economics.curtailment_cost_per_mwh is not None
            or economics.lost_load_cost_per_mwh is not None
        ):
            notes.append(
                "Sizing curtails and sheds nothing, as in the paper. Only the operation does."
            )
        return tuple(notes)

    @cached_property
    def _states(self) -> pd.DataFrame:
        """Whether each switchable line is closed."""
        grid = self.layout.grid
        table = pd.DataFrame(
            self.layout.closed(self.search.current_point).T,
            grid.lines.rename("line"),
            self.outlook.seasons,
        )
        return pd.concat([pd.Series(grid.is_closed_now, table.index, name="now"), table], axis=1)

    def _switching_notes(self) -> list[str]:
        states, notes = self._states, []
        if self.settings.switching is not False and not self.study.main_case.switching:
            lines = format_count(len(states), "switchable line")
            return [
                f"Switching changes nothing: no better state was found for the {lines} on loops."
            ]
        for season in self.outlook.seasons if self.study.main_case.switching else ():
            moved = states[season][states[season] != states.now]
            moves = [
                f"{verb} line {listing(moved.index[moved == state], max_items=12)}"
                for verb, state in (("close", True), ("open", False))
                if (moved == state).any()
            ]
            notes.append(
                f"In season {season!r}, {', and '.join(moves) or 'leave the switches as they are'}."
            )
        return notes + [
            "The plan needs this switching, which write-back leaves to you. plan.setpoints holds it."
        ] * bool(notes)

    @cached_property
    def _objective(self) -> pd.Series:
        sizes, rules = self.layout.sizes(self.search.current_point), self.layout.rules
        batteries = (
            self.layout.present_value
            * rules.costs.as_array()
            @ [*sizes.sum(axis=1), np.count_nonzero(sizes[0])]
        )
        costs = pd.DataFrame([each.costs for each in self.solutions]).reindex(
            columns=["energy", "voltage", "congestion"], fill_value=0.0
        )
        parts = pd.Series({"batteries": batteries, **self.outlook.drawn.table.weight @ costs})
        total = self.search.upper_bound if self.search.best_point is not None else np.nan
        return pd.concat(
            [parts, pd.Series({"missed_limits": max(total - parts.sum(), 0), "total": total})]
        )

    @cached_property
    def _scenarios(self) -> pd.DataFrame:
        pairs = list(zip(self._after, self.solutions, strict=True))
        return self.outlook.drawn.table.assign(
            cost=[solution.value for solution in self.solutions],
            gap_mva=[solution.gap_mva for solution in self.solutions],
            ac_error_pu=[
                np.abs(ac.vm_pu - solution.vm_pu[:, ac.grid.bus_nodes]).max(initial=0)
                for ac, solution in pairs
            ],
            holds_in_ac=[ac.holds for ac in self._after],
        )

    @cached_property
    def _after(self) -> list[AcDay]:
        return self._in_ac(self.study.main_case, batteries=True)

    def _in_ac(self, case: Case, *, batteries: bool) -> list[AcDay]:
        days, count, season_of_step = [], case.grid.node_count, self.outlook.season_of_step
        for day, solution in zip(self.outlook.scenarios, self.solutions, strict=True):
            demand = on_nodes(day.demand, count) + batteries * on_nodes(solution.draw, count)
            days.append(AcDay(day, case.grids[season_of_step == day.season].usual, demand))
        return days

    def _figures(self, days: list[AcDay]) -> dict[str, object]:
        settings, vm = self.settings, np.array([each.vm_pu.ravel() for each in days])
        weights = np.broadcast_to(
            self.outlook.drawn.table.probability.to_numpy()[:, None], vm.shape
        )[~np.isnan(vm)]
        vm, above = (
            vm[~np.isnan(vm)],
            sorted(set().union(*(each.above(settings.congestion_percent) for each in days))),
        )
        figures: dict[str, object] = {
            "energy_cost": sum(each.day.weight * each.bill for each in days),
            "congested": len(above),
            "congested_branches": above,
        }
        if not len(vm):
            return figures
        spread = np.quantile(vm, VOLTAGE_QUANTILES, weights=weights, method="inverted_cdf")
        outside = (vm < settings.preferred_min_vm_pu - EXACT_PU) | (
            vm > settings.preferred_max_vm_pu + EXACT_PU
        )
        names = ("min_vm_pu", "p1_vm_pu", "median_vm_pu", "p99_vm_pu", "max_vm_pu")
        return (
            figures
            | dict(zip(names, spread, strict=True))
            | {"share_outside_band": np.average(outside, weights=weights)}
        )
