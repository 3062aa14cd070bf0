"""Chooses the number of clusters n_c by the total cost of its sites.

    C_T = c_f n_s + c_v J        (16)

    Symbol   Name
    C_T      total_cost
    c_f      cost_per_site, of the `Battery`
    n_s      the number of buses with a battery
    c_v      cost_per_j
    J        mean_j_mwh, the mean over the days

Sizing every number takes long. So each may start from the lower bound on its cost. The one that
ranks first is then looked at more closely, by an estimate and then by sizing, until it is one that
has been sized.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_storage_planning.methods.clustering_sdp.day_problem import FEASIBLE, Buses
from pp_storage_planning.methods.clustering_sdp.settings import ClusteringSdpSettings
from pp_storage_planning.methods.clustering_sdp.sizing import SiteSizer
from pp_storage_planning.methods.fitting import size_capital, within_ranges
from pp_storage_planning.operation.costs import unit_capital
from pp_storage_planning.study.study import Study

COST_DECIMALS = 2  # total costs that agree so far are equal, and then the fewer clusters win
ESTIMATE_ERROR = 0.005  # the share by which an estimate of J is taken to be too high at most
COLUMNS = (
    "sites",
    "infeasible_share",
    "j",
    "lower_bound_j",
    "total_cost",
    "capital",
    "least_total_cost",
    "buses",
)


class _Rank(NamedTuple):
    """What a set of sites is judged by, in this order. Until it is sized, it is the best case."""

    infeasible_share: float
    is_over_budget: bool
    total_cost: float


class ClusterSweep:
    """The sites of each number of clusters, and what they cost on `days`."""

    def __init__(
        self,
        study: Study,
        settings: ClusteringSdpSettings,
        sizer: SiteSizer,
        buses_by_count: dict[int, Buses],
        days: list[int],
    ) -> None:
        self._options = study.options
        self._sizer = sizer
        self._buses_by_count = buses_by_count
        self._days = days
        by_default = unit_capital(study.options.battery).per_mwh / settings.capacity_weight
        self._cost_per_j = by_default if settings.cost_per_j is None else settings.cost_per_j
        self._ranks: dict[Buses, _Rank] = {}
        self._estimated: set[Buses] = set()
        self._figures: dict[Buses, dict[str, float]] = {}  # of those that are sized

    def best_count(self, *, sizes_all_counts: bool) -> int:
        """Return the number that ranks first. One with more sites than `Siting` allows has no rank.

        A single number is sized in any case, and its sites are cut afterwards.
        """
        max_sites = self._options.siting.max_sites
        if max_sites is None or len(self._buses_by_count) == 1:
            max_sites = max(map(len, self._buses_by_count.values()))
        allowed = {
            count: buses for count, buses in self._buses_by_count.items() if len(buses) <= max_sites
        }
        first_look = self._size if sizes_all_counts or len(allowed) == 1 else self._bound
        self._ranks = {buses: first_look(buses) for buses in allowed.values()}
        while True:
            count = min(allowed, key=lambda count: self._ranks[allowed[count]])
            buses = allowed[count]
            if buses in self._figures:
                return count
            closer_look = self._size if buses in self._estimated else self._estimate
            self._ranks[buses] = closer_look(buses)

    def table(self, best_count: int) -> pd.DataFrame:
        """Return what the paper's Figures 2 and 3 show, by the number of clusters."""
        rows: dict[int, dict[str, Any]] = {}
        for count, buses in self._buses_by_count.items():
            figures = self._figures.get(buses, {})
            if not figures and buses in self._ranks:
                rank = self._ranks[buses]
                figures = {"least_total_cost": rank.total_cost}
                if rank.infeasible_share:
                    figures = {"infeasible_share": rank.infeasible_share}
            rows[count] = {"sites": len(buses), **figures, "buses": list(buses)}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("clusters")
        table = table[[column for column in COLUMNS if column in table]]
        return table.assign(chosen=table.index == best_count)

    def _bound(self, buses: Buses) -> _Rank:
        least_j_mwh = self._sizer.lower_bound_j_mwh(dict.fromkeys(self._days, FEASIBLE))
        return _Rank(0, False, self._total_cost(buses, np.nan_to_num(least_j_mwh)))

    def _estimate(self, buses: Buses) -> _Rank:
        self._estimated.add(buses)
        j_mwh = self._sizer.estimate_j_mwh(buses, self._days)  # by day
        is_infeasible = np.isinf(j_mwh)
        # A day on which the solver failed rules nothing out.
        known_j_mwh = np.nan_to_num(j_mwh[~is_infeasible])
        mean_j_mwh = known_j_mwh.mean() if len(known_j_mwh) else np.inf
        total_cost = self._total_cost(buses, (1 - ESTIMATE_ERROR) * mean_j_mwh)
        return _Rank(is_infeasible.mean(), False, total_cost)

    def _size(self, buses: Buses) -> _Rank:
        battery = self._options.battery
        siting = self._options.siting
        sites = self._sizer.size(buses, self._days)
        infeasible_share = len(sites.infeasible_days) / len(sites.days)
        total_cost = self._total_cost(buses, sites.mean_j_mwh)
        sizes = within_ranges(battery, siting, sites.sizes)
        capital = size_capital(battery, sizes).sum() + battery.cost_per_site * len(sizes)
        self._figures[buses] = {
            "infeasible_share": infeasible_share,
            "j": sites.mean_j_mwh,
            "lower_bound_j": self._sizer.lower_bound_j_mwh(sites.statuses_with_sizes),
            "total_cost": total_cost,
            "capital": capital,
        }
        is_over_budget = capital > (siting.budget or np.inf)
        ranked_cost = np.inf if np.isnan(total_cost) else round(total_cost, COST_DECIMALS)
        return _Rank(infeasible_share, is_over_budget, ranked_cost)

    def _total_cost(self, buses: Buses, j_mwh: float) -> float:
        """Return (16)."""
        if np.isinf(j_mwh):
            return np.inf
        return self._options.battery.cost_per_site * len(buses) + self._cost_per_j * j_mwh
