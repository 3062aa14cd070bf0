"""The paper's procedure: for each number of clusters place and size, and choose by the total cost (16)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_storage_planning.errors import counted, listing
from pp_storage_planning.inputs.horizon import step_name
from pp_storage_planning.inputs.sites import site_table
from pp_storage_planning.methods.base import Decision
from pp_storage_planning.methods.clustering_sdp.placement import Placement
from pp_storage_planning.methods.clustering_sdp.settings import Settings
from pp_storage_planning.methods.clustering_sdp.sizing import FEASIBLE, DaySizer, DaySizes
from pp_storage_planning.methods.fitting import fitted, size_capital, within_ranges
from pp_storage_planning.operation.operate import Operator
from pp_storage_planning.progress import Progress
from pp_storage_planning.scenarios.critical_steps import critical_days
from pp_storage_planning.scenarios.days import Days
from pp_storage_planning.solving.parallel import parallel_results
from pp_storage_planning.study import Study

FEW_DAYS = 10  # up to here, every day is sized
QUICK_BOUND = 3000  # candidates times intervals
MOST_ROUNDS = 10

Buses = tuple[int, ...]


@dataclass(frozen=True)
class Sizing:
    """One set of sites on the days that were sized."""

    buses: Buses
    days: dict[int, DaySizes]

    @cached_property
    def sizes(self) -> pd.DataFrame:
        """Each site's largest size over the days."""
        found = [day.sizes for day in self.days.values() if day.sizes is not None and len(day.sizes)]
        if not found:
            return pd.DataFrame(columns=["sn_mva", "max_e_mwh"], dtype=float)
        return pd.concat(found).groupby(level=0).max()

    @property
    def infeasible(self) -> list[int]:
        return [number for number, day in self.days.items() if day.status != FEASIBLE]

    @property
    def mean_j(self) -> float:
        return float(pd.Series([day.j for day in self.days.values()]).mean())


class Procedure:
    def __init__(self, study: Study, settings: Settings, progress: Progress) -> None:
        self._study, self._settings, self._progress = study, settings, progress
        self._days = Days.of(study, settings.resolution_hours)
        self._solved: dict[tuple[Buses, int], DaySizes] = {}
        self._everywhere: Buses = tuple(study.candidates.index)
        self._is_selective = not settings.all_days and len(self._days) > FEW_DAYS

    def decide(self) -> Decision:
        study, days = self._study, self._days
        if not len(study.candidates) or not study.base.broken[: days.steps.size].any():
            note = "This method builds only where limits break on a whole day, so it builds nothing."
            return Decision(self._operator(Sizing((), {})), notes=(*days.notes, *[note] * bool(len(study.candidates))))
        self._chosen_days = critical_days(study, days) if self._is_selective else list(range(len(days)))
        for _ in range(MOST_ROUNDS):
            sizing, details = self._place_and_size()
            operator = self._operator(sizing)
            # A day that these sizes do not serve could set the maximum after all.
            failures = operator.failures() if self._is_selective and not sizing.infeasible else []
            failing = {int(step) // days.steps[0].size for run in failures for step in run[study.base.broken[run]]}
            if not (new := failing.intersection(range(len(days))).difference(self._chosen_days)):
                break
            self._chosen_days = sorted({*self._chosen_days, *new})
        details["days"] = self._day_table(sizing)
        return Decision(operator, None, details, tuple(self._notes(sizing, operator)), self._obstacles(sizing))

    def _place_and_size(self) -> tuple[Sizing, dict[str, pd.DataFrame]]:
        settings, most = self._settings, self._study.siting.max_sites
        if settings.placement == "ds":
            return self._size(self._everywhere), {}
        if settings.placement == "csa":
            return self._best_clustering()
        count = len(self._best_clustering()[0].buses) if most is None else most
        everywhere = self._size(self._everywhere).sizes
        return self._size(tuple(sorted(everywhere.max_e_mwh.nlargest(count).index))), {"everywhere": everywhere}

    def _best_clustering(self) -> tuple[Sizing, dict[str, pd.DataFrame]]:
        """The fewest infeasible days first, then the least total cost, among the counts that `Siting` allows."""
        settings, siting, placement = self._settings, self._study.siting, self._placement
        most = min(settings.max_clusters, len(placement.sensitivities))
        tables = {
            count: placement.table(count)
            for count in ([settings.clusters] if settings.clusters else range(1, most + 1))
        }
        sizings, rows = {}, {}
        for count, table in tables.items():
            buses = tuple(sorted(table.site.dropna().tolist()))
            too_many = len(tables) > 1 and siting.max_sites is not None and len(buses) > max(siting.max_sites, 1)
            if not too_many:
                sizings[count] = self._size(buses)
            rows[count] = {
                "sites": len(buses),
                **({} if too_many else self._figures(sizings[count])),
                "buses": list(buses),
            }
        sweep = pd.DataFrame.from_dict(rows, "index").rename_axis("clusters").assign(lower_bound_j=self._lower_bound())
        ranking = sweep.loc[list(sizings)].assign(over=lambda table: table.capital > (siting.budget or np.inf))
        best = (
            ranking.round({"total_cost": 2})
            .sort_values(["infeasible_share", "over", "total_cost"], kind="stable")
            .index[0]
        )
        psi = placement.sensitivities.rename(index=placement.bus_of, columns=placement.bus_of)
        return sizings[best], {
            "clusters": tables[best],
            "sweep": sweep.assign(chosen=sweep.index == best),
            "sensitivities": psi,
        }

    def _figures(self, sizing: Sizing) -> dict[str, float]:
        study, settings = self._study, self._settings
        per_j = (
            1e3 * study.battery.cost_per_kwh / settings.capacity_weight
            if settings.cost_per_j is None
            else settings.cost_per_j
        )
        sizes = within_ranges(study.battery, study.siting, sizing.sizes)
        return {
            "infeasible_share": len(sizing.infeasible) / len(sizing.days),
            "j": sizing.mean_j,
            "total_cost": study.battery.cost_per_site * len(sizing.buses) + per_j * sizing.mean_j,  # (16)
            "capital": size_capital(study.battery, sizes).sum() + study.battery.cost_per_site * len(sizes),
        }

    def _lower_bound(self) -> float:
        """The relaxation's mean J with a battery at every candidate."""
        is_quick = len(self._everywhere) * self._days.intervals <= QUICK_BOUND
        if not (is_quick if self._settings.lower_bound is None else self._settings.lower_bound):
            return np.nan
        self._progress.show("Working out the lower bound")
        found = parallel_results(self._relaxed_j, self._chosen_days, self._study.n_jobs)
        return float(pd.Series(list(found)).mean())

    def _relaxed_j(self, day: int) -> float:
        return self._sizer.size(self._everywhere, day, most_solves=1).relaxed_j

    def _size(self, buses: Buses) -> Sizing:
        todo, sizer = [day for day in self._chosen_days if (buses, day) not in self._solved], self._sizer
        for day, found in zip(
            todo, parallel_results(lambda day: sizer.size(buses, day), todo, self._study.n_jobs), strict=True
        ):
            self._solved[buses, day] = found
            self._progress.show(f"Sizing at bus {listing(buses)}: {counted(len(self._solved), 'day')} solved so far")
        return Sizing(buses, {day: self._solved[buses, day] for day in self._chosen_days})

    @cached_property
    def _sizer(self) -> DaySizer:
        return DaySizer(self._study, self._settings, self._days)

    @cached_property
    def _placement(self) -> Placement:
        return Placement(self._study, self._settings.seed)

    def _operator(self, sizing: Sizing) -> Operator:
        study = self._study
        built = fitted(study.battery, study.siting, sizing.sizes)
        return Operator(study, site_table(study.net, built.index, built.sn_mva, built.max_e_mwh), self._progress)

    def _day_table(self, sizing: Sizing) -> pd.DataFrame:
        columns = ("status", "j", "relaxed_j", "first_gap_mva", "gap_mva", "rank_gap")
        rows = [
            {name: getattr(day, name) for name in columns} | ({} if day.sizes is None else day.sizes.sum().to_dict())
            for day in sizing.days.values()
        ]
        return pd.DataFrame(rows, self._days.labels[list(sizing.days)], [*columns, "sn_mva", "max_e_mwh"])

    def _notes(self, sizing: Sizing, operator: Operator) -> list[str]:
        study, days, notes = self._study, self._days, list(self._days.notes)

        def named(numbers: list[int]) -> str:
            return listing((step_name(days.labels, number).removesuffix(" 00:00") for number in numbers), most=5)

        if self._is_selective:
            chosen = list(sizing.days)
            notes.append(
                f"Of {len(days):,} days, sizing solved the {len(chosen)} that can set the maximum: {named(chosen)}."
            )
        if sizing.infeasible:
            notes.append(
                f"These sites do not serve {counted(len(sizing.infeasible), 'day')} in AC: {named(sizing.infeasible)}."
            )
        if days.are_averaged:
            notes.append(f"Sizing sees means over {days.interval_hours:g} h, which hide shorter peaks.")
        if study.prices_vary:
            notes.append("This method sizes for the limits and the losses. Only the operation looks at the prices.")
        built = operator.sites.set_index("bus")
        if len(built) < len(sizing.sizes) or (built < 0.999 * sizing.sizes.loc[built.index]).any(axis=None):
            notes.append("The sizes were cut to fit Siting.")
        return notes

    def _obstacles(self, sizing: Sizing) -> tuple[str, ...]:
        found = ["days that these sites cannot serve"] * bool(sizing.infeasible)
        found += [f"ClusteringSdp.resolution_hours ({self._settings.resolution_hours:g})"] * self._days.are_averaged
        return tuple(found) or ("sizing each day by itself",)
