"""Chooses and sizes the sites for given days, by the paper's CSA or by one of its two baselines.

CSA places and sizes the batteries for each number of clusters n_c, and chooses by the total cost

    C_T = c_f n_s + c_v J        (16)

    Symbol   Name
    C_T      total_cost
    c_f      cost_per_site, of the `Battery`
    n_s      the number of buses with a battery
    c_v      cost_per_j
    J        mean_j_mwh, the mean over the days

DS offers a battery at every candidate. FB keeps the largest batteries of DS and sizes them again.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pp_storage_planning.methods.clustering_sdp.placement import CsaPlacement
from pp_storage_planning.methods.clustering_sdp.settings import ClusteringSdpSettings
from pp_storage_planning.methods.clustering_sdp.sizing import SiteSizer, SiteSizes
from pp_storage_planning.methods.fitting import size_capital, within_ranges
from pp_storage_planning.operation.costs import unit_capital
from pp_storage_planning.study.study import Study

COST_DECIMALS = 2  # total costs that agree so far are equal, and then the fewer clusters win


@dataclass(frozen=True)
class SiteChoice:
    """The chosen sites with their sizes.

    Attributes:
        sites: The sites and their daily sizes.
        details: The tables that show how they were chosen.
        count_before_cut: How many sites there were, if they had to be cut to `Siting.max_sites`.
    """

    sites: SiteSizes
    details: dict[str, pd.DataFrame]
    count_before_cut: int | None = None


class SiteSearch:
    """Chooses the sites in the way that the setting `placement` names."""

    def __init__(self, study: Study, settings: ClusteringSdpSettings, sizer: SiteSizer) -> None:
        self._study = study
        self._settings = settings
        self._sizer = sizer
        self._max_sites = study.options.siting.max_sites

    def choose(self, days: list[int]) -> SiteChoice:
        """Choose and size the sites for `days`. Of too many, the largest are sized again."""
        if self._settings.placement == "csa":
            choice = self._by_clustering(days)
        elif self._settings.placement == "ds":
            choice = self._at_every_candidate(days)
        else:
            choice = self._largest_of_all(days)

        site_count = len(choice.sites.sizes)
        if self._max_sites is None or site_count <= self._max_sites:
            return choice
        largest = self._sizer.size(choice.sites.largest_buses(self._max_sites), days)
        return SiteChoice(largest, choice.details, count_before_cut=site_count)

    def _at_every_candidate(self, days: list[int]) -> SiteChoice:
        """Run DS."""
        return SiteChoice(self._sizer.size(self._sizer.all_candidates, days), details={})

    def _largest_of_all(self, days: list[int]) -> SiteChoice:
        """Run FB, for as many sites as `Siting` allows, or else as CSA would place."""
        site_count = self._max_sites
        if site_count is None:
            site_count = len(self._by_clustering(days).sites.buses)
        everywhere = self._at_every_candidate(days).sites
        largest = self._sizer.size(everywhere.largest_buses(site_count), days)
        return SiteChoice(largest, details={"everywhere": everywhere.sizes})

    def _by_clustering(self, days: list[int]) -> SiteChoice:
        """Run CSA for each number of clusters, size its sites, and choose the best number."""
        placement = self._placement
        cluster_tables = {count: placement.cluster_table(count) for count in self._cluster_counts()}
        # A single count is sized in any case, and its sites are cut afterwards.
        max_sites = self._max_sites if len(cluster_tables) > 1 else None

        sites_by_count = {}
        rows = {}
        for count, cluster_table in cluster_tables.items():
            buses = tuple(sorted(cluster_table.site.dropna().tolist()))
            row: dict[str, Any] = {"sites": len(buses)}
            if max_sites is None or len(buses) <= max_sites:
                sites_by_count[count] = self._sizer.size(buses, days)
                row |= self._sweep_figures(sites_by_count[count])
            row["buses"] = list(buses)
            rows[count] = row
        sweep = pd.DataFrame.from_dict(rows, orient="index").rename_axis("clusters")

        best_count = self._best_count(sweep.loc[list(sites_by_count)])
        bus_of_node = placement.bus_of_node
        details = {
            "clusters": cluster_tables[best_count],
            "sweep": sweep.assign(chosen=sweep.index == best_count),
            "sensitivities": placement.sensitivities.rename(index=bus_of_node, columns=bus_of_node),
        }
        return SiteChoice(sites_by_count[best_count], details)

    @cached_property
    def _placement(self) -> CsaPlacement:
        return CsaPlacement(self._study, self._settings.seed)

    def _cluster_counts(self) -> list[int]:
        """Return the numbers of clusters to try."""
        if self._settings.clusters:
            return [self._settings.clusters]
        node_count = len(self._placement.sensitivities)
        return list(range(1, min(self._settings.max_clusters, node_count) + 1))

    def _sweep_figures(self, sites: SiteSizes) -> dict[str, float]:
        """Return what the paper's Figures 2 and 3 show for these sites, and their capital."""
        battery = self._study.options.battery
        cost_per_j = self._settings.cost_per_j
        if cost_per_j is None:
            cost_per_j = unit_capital(battery).per_mwh / self._settings.capacity_weight
        site_costs = battery.cost_per_site * len(sites.buses)
        total_cost = site_costs + cost_per_j * sites.mean_j_mwh  # (16)

        sizes = within_ranges(battery, self._study.options.siting, sites.sizes)
        return {
            "infeasible_share": len(sites.infeasible_days) / len(sites.days),
            "j": sites.mean_j_mwh,
            "lower_bound_j": self._sizer.lower_bound_j_mwh(sites),
            "total_cost": total_cost,
            "capital": size_capital(battery, sizes).sum() + battery.cost_per_site * len(sizes),
        }

    def _best_count(self, sweep: pd.DataFrame) -> int:
        """Rank by the fewest infeasible days, then by keeping the budget, then by total cost."""
        budget = self._study.options.siting.budget or np.inf
        ranking = sweep.assign(is_over_budget=sweep.capital > budget)
        ranking = ranking.round({"total_cost": COST_DECIMALS})
        criteria = ["infeasible_share", "is_over_budget", "total_cost"]
        return ranking.sort_values(criteria, kind="stable").index[0]
