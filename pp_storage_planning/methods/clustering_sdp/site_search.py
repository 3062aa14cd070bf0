"""Chooses and sizes the sites for given days, by the paper's CSA or by one of its two baselines.

CSA places batteries for each number of clusters, and `sweep` chooses among those.
DS offers a battery at every candidate. FB keeps the largest batteries of DS and sizes them again.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pp_storage_planning.methods.clustering_sdp.placement import CsaPlacement
from pp_storage_planning.methods.clustering_sdp.settings import ClusteringSdpSettings
from pp_storage_planning.methods.clustering_sdp.sizing import SiteSizer, SiteSizes
from pp_storage_planning.methods.clustering_sdp.sweep import ClusterSweep
from pp_storage_planning.study.study import Study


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
    """Chooses the sites in the way that the setting `placement` names.

    Unless it `sizes_all_counts` of clusters, it sizes only those that could be the best.
    """

    def __init__(
        self,
        study: Study,
        settings: ClusteringSdpSettings,
        sizer: SiteSizer,
        *,
        sizes_all_counts: bool,
    ) -> None:
        self._sizes_all_counts = sizes_all_counts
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
        buses_by_count = {
            count: tuple(sorted(cluster_table.site.dropna().tolist()))
            for count, cluster_table in self._cluster_tables.items()
        }
        sweep = ClusterSweep(self._study, self._settings, self._sizer, buses_by_count, days)
        best_count = sweep.best_count(sizes_all_counts=self._sizes_all_counts)
        bus_of_node = placement.bus_of_node
        details = {
            "clusters": self._cluster_tables[best_count],
            "sweep": sweep.table(best_count),
            "sensitivities": placement.sensitivities.rename(index=bus_of_node, columns=bus_of_node),
        }
        return SiteChoice(self._sizer.size(buses_by_count[best_count], days), details)

    @cached_property
    def _cluster_tables(self) -> dict[int, pd.DataFrame]:
        return {count: self._placement.cluster_table(count) for count in self._cluster_counts()}

    @cached_property
    def _placement(self) -> CsaPlacement:
        return CsaPlacement(self._study, self._settings.seed)

    def _cluster_counts(self) -> list[int]:
        """Return the numbers of clusters to try."""
        if self._settings.clusters:
            return [self._settings.clusters]
        node_count = len(self._placement.sensitivities)
        return list(range(1, min(self._settings.max_clusters, node_count) + 1))
