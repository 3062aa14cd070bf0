"""The paper's procedure: for each number of clusters place and size, and choose by the total cost (16)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_storage_planning.inputs.sites import site_table
from pp_storage_planning.methods.base import Decision
from pp_storage_planning.methods.clustering_sdp.placement import Placement
from pp_storage_planning.methods.clustering_sdp.settings import Settings
from pp_storage_planning.methods.clustering_sdp.sizing import FEASIBLE, DaySizer, DaySizes
from pp_storage_planning.methods.fitting import fit_to_siting, size_capital, within_ranges
from pp_storage_planning.operation.operator import Operator
from pp_storage_planning.options import Siting
from pp_storage_planning.progress import Progress
from pp_storage_planning.scenarios.critical_steps import critical_days
from pp_storage_planning.scenarios.days import Days
from pp_storage_planning.solving.parallel import parallel_results
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import format_count, listing, step_name

FEW_DAYS = 10  # up to here, every day is sized
QUICK_BOUND = 3000  # candidates times intervals
MOST_ROUNDS, DAYS_PER_ROUND = 10, 3

Buses = tuple[int, ...]


@dataclass(frozen=True)
class Sizing:
    """One set of sites on the days that were sized."""

    buses: Buses
    days: dict[int, DaySizes]

    @cached_property
    def sizes(self) -> pd.DataFrame:
        """Each site's largest size over the days."""
        found = [
            day.sizes for day in self.days.values() if day.sizes is not None and len(day.sizes)
        ]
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
        self._days = Days.of(study.main_case, settings.resolution_hours)
        self._solved: dict[tuple[Buses, int], DaySizes] = {}
        self._bounds: dict[int, float] = {}
        self._everywhere: Buses = tuple(study.candidates.index)
        self._is_selective = not settings.all_days and len(self._days) > FEW_DAYS

    def decide(self) -> Decision:
        study, days = self._study, self._days
        if not len(study.candidates) or study.options.siting.max_sites == 0:
            return Decision(self._operator(study.options.siting, Sizing((), {})))
        if not study.main_case.without_batteries.violated[: days.steps.size].any():
            note = "No limit breaks on the days that sizing sees, so this method builds nothing."
            return Decision(
                self._operator(study.options.siting, Sizing((), {})), notes=(*days.notes, note)
            )
        self._chosen_days = (
            critical_days(study.main_case, days) if self._is_selective else list(range(len(days)))
        )
        last_sizes = None
        for _ in range(MOST_ROUNDS):
            placed, details = self._place_and_size()
            sizing = self._within_max_sites(placed)
            # A day that even the uncut sizes do not serve could set the maximum after all.
            uncut = self._operator(Siting(), sizing)
            failing = self._failing_days(uncut) if self._is_selective else []
            if not failing or (sizing.infeasible and sizing.sizes.equals(last_sizes)):
                break
            last_sizes = sizing.sizes
            self._chosen_days = sorted([*self._chosen_days, *failing[:DAYS_PER_ROUND]])
        operator = self._operator(study.options.siting, sizing)
        operator = uncut if operator.sites.equals(uncut.sites) else operator
        notes = self._notes(sizing, operator, failing)
        if sizing is not placed:
            notes.append(
                f"To fit Siting.max_sites, the largest of {len(placed.sizes)} sites were kept and sized again."
            )
        return Decision(
            operator,
            None,
            details | {"days": self._day_table(sizing)},
            tuple(notes),
            self._obstacles(sizing),
        )

    def _failing_days(self, operator: Operator) -> list[int]:
        """The days that were not sized and that these batteries fail, the worst first."""
        steps, whole = self._days.steps.reshape(len(self._days), -1), operator.main.schedule
        fails = np.asarray(
            (whole.violated & self._study.main_case.without_batteries.violated)[steps].any(axis=1)
        )
        excess = self._study.main_case.without_batteries.severity[steps].sum(axis=1)
        order = np.lexsort([-excess, -whole.limit_slack_mw[steps].sum(axis=1)]).tolist()
        return [day for day in order if fails[day] and day not in self._chosen_days]

    def _within_max_sites(self, sizing: Sizing) -> Sizing:
        most = self._study.options.siting.max_sites
        return (
            sizing
            if most is None or len(sizing.sizes) <= most
            else self._size(_largest(sizing.sizes, most))
        )

    def _place_and_size(self) -> tuple[Sizing, dict[str, pd.DataFrame]]:
        settings, most = self._settings, self._study.options.siting.max_sites
        if settings.placement == "ds":
            return self._size(self._everywhere), {}
        if settings.placement == "csa":
            return self._best_clustering()
        count = len(self._best_clustering()[0].buses) if most is None else most
        everywhere = self._size(self._everywhere).sizes
        return self._size(_largest(everywhere, count)), {"everywhere": everywhere}

    def _best_clustering(self) -> tuple[Sizing, dict[str, pd.DataFrame]]:
        """The fewest infeasible days first, then the least total cost, among the counts that `Siting` allows."""
        settings, siting, placement = self._settings, self._study.options.siting, self._placement
        most = min(settings.max_clusters, len(placement.sensitivities))
        tables = {
            count: placement.table(count)
            for count in ([settings.clusters] if settings.clusters else range(1, most + 1))
        }
        sizings, rows = {}, {}
        for count, table in tables.items():
            buses = tuple(sorted(table.site.dropna().tolist()))
            too_many = (
                len(tables) > 1 and siting.max_sites is not None and len(buses) > siting.max_sites
            )
            if not too_many:
                sizings[count] = self._size(buses)
            rows[count] = {
                "sites": len(buses),
                **({} if too_many else self._figures(sizings[count])),
                "buses": list(buses),
            }
        sweep = pd.DataFrame.from_dict(rows, "index").rename_axis("clusters")
        ranking = sweep.loc[list(sizings)].assign(
            over=lambda table: table.capital > (siting.budget or np.inf)
        )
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
            1e3 * study.options.battery.cost_per_kwh / settings.capacity_weight
            if settings.cost_per_j is None
            else settings.cost_per_j
        )
        sizes = within_ranges(study.options.battery, study.options.siting, sizing.sizes)
        return {
            "infeasible_share": len(sizing.infeasible) / len(sizing.days),
            "j": sizing.mean_j,
            "lower_bound_j": self._lower_bound(sizing),
            "total_cost": study.options.battery.cost_per_site * len(sizing.buses)
            + per_j * sizing.mean_j,  # (16)
            "capital": size_capital(study.options.battery, sizes).sum()
            + study.options.battery.cost_per_site * len(sizes),
        }

    def _lower_bound(self, sizing: Sizing) -> float:
        """The relaxation's mean J with a battery at every candidate, over the days that count for `sizing`."""
        is_quick = len(self._everywhere) * self._days.intervals <= QUICK_BOUND
        if not (is_quick if self._settings.lower_bound is None else self._settings.lower_bound):
            return np.nan
        days = [number for number, day in sizing.days.items() if np.isfinite(day.j)]
        todo = [day for day in days if day not in self._bounds]
        self._bounds.update(
            zip(
                todo,
                parallel_results(self._relaxed_j, todo, self._study.options.n_jobs),
                strict=True,
            )
        )
        return float(pd.Series([self._bounds[day] for day in days], dtype=float).mean())

    def _relaxed_j(self, day: int) -> float:
        return self._sizer.size(self._everywhere, day, most_solves=1).relaxed_j

    def _size(self, buses: Buses) -> Sizing:
        todo, sizer = (
            [day for day in self._chosen_days if (buses, day) not in self._solved],
            self._sizer,
        )
        for day, found in zip(
            todo,
            parallel_results(lambda day: sizer.size(buses, day), todo, self._study.options.n_jobs),
            strict=True,
        ):
            self._solved[buses, day] = found
            self._progress.show(
                f"Sizing at bus {listing(buses)}: {format_count(len(self._solved), 'day')} solved so far"
            )
        return Sizing(buses, {day: self._solved[buses, day] for day in self._chosen_days})

    @cached_property
    def _sizer(self) -> DaySizer:
        return DaySizer(self._study, self._settings, self._days)

    @cached_property
    def _placement(self) -> Placement:
        return Placement(self._study, self._settings.seed)

    def _operator(self, siting: Siting, sizing: Sizing) -> Operator:
        study = self._study
        built = fit_to_siting(study.options.battery, siting, sizing.sizes)
        return Operator(
            study,
            site_table(study.main_case.net, built.index, built.sn_mva, built.max_e_mwh),
            self._progress,
        )

    def _day_table(self, sizing: Sizing) -> pd.DataFrame:
        columns = ("status", "j", "relaxed_j", "first_gap_mva", "gap_mva", "rank_gap")
        rows = [
            {name: getattr(day, name) for name in columns}
            | ({} if day.sizes is None else day.sizes.sum().to_dict())
            for day in sizing.days.values()
        ]
        return pd.DataFrame(
            rows, self._days.labels[list(sizing.days)], [*columns, "sn_mva", "max_e_mwh"]
        )

    def _notes(self, sizing: Sizing, operator: Operator, failing: list[int]) -> list[str]:
        study, days, notes = self._study, self._days, list(self._days.notes)

        def named(numbers: list[int]) -> str:
            return listing(
                (step_name(days.labels, number).removesuffix(" 00:00") for number in numbers),
                max_items=5,
            )

        if self._is_selective:
            chosen = list(sizing.days)
            notes.append(
                f"Of {len(days):,} days, sizing solved the {len(chosen)} that can set the maximum: {named(chosen)}."
            )
        if sizing.infeasible:
            notes.append(
                f"These sites do not serve {format_count(len(sizing.infeasible), 'day')} in AC: {named(sizing.infeasible)}."
            )
        if failing:
            notes.append(
                f"{format_count(len(failing), 'more day')} also failed, but went unsized: {named(failing)}."
            )
        if days.are_averaged:
            notes.append(
                f"Sizing sees means over {days.interval_hours:g} h, which hide shorter peaks."
            )
        if study.main_case.prices_vary:
            notes.append(
                "This method sizes for the limits and the losses. Only the operation looks at the prices."
            )
        built = operator.sites.set_index("bus")
        if len(built) < len(sizing.sizes) or (built < 0.999 * sizing.sizes.loc[built.index]).any(
            axis=None
        ):
            notes.append("The sizes were cut to fit Siting.")
        return notes

    def _obstacles(self, sizing: Sizing) -> tuple[str, ...]:
        found = ["days that these sites cannot serve"] * bool(sizing.infeasible)
        for name in ("max_p_mw", "max_q_mvar", "start_empty") if sizing.infeasible else ():
            if (value := getattr(self._settings, name)) is not None and value is not False:
                found.append(f"perhaps ClusteringSdp.{name} ({value})")
        found += [
            f"ClusteringSdp.resolution_hours ({self._settings.resolution_hours:g})"
        ] * self._days.are_averaged
        return tuple(found) or ("sizing each day by itself",)


def _largest(sizes: pd.DataFrame, count: int) -> Buses:
    return tuple(sorted(sizes.max_e_mwh.nlargest(count).index))
