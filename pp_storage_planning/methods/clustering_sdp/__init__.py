"""Giannitrapani, Paoletti, Vicino and Zarrilli: place by clustering, and size by the SDP relaxation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from pandapower import pandapowerNet

from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.methods.base import Decision, Method
from pp_storage_planning.methods.clustering_sdp.settings import Settings
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import format_count


@dataclass(frozen=True, kw_only=True)
class ClusteringSdp(Settings, Method):
    """Puts one battery in each troubled cluster of buses, and gives it the largest size that any day needs.

    After Giannitrapani, Paoletti, Vicino and Zarrilli, "Algorithms for placement and sizing of energy storage systems
    in low voltage networks". For radial and meshed nets.

    Attributes:
        placement: "csa" is the paper's clustering. Its baselines are "ds", a battery at every candidate, and "fb",
            the largest of those: as many as `Siting.max_sites`, or else as "csa" would build.
        clusters: The number of clusters. By default each from 1 to `max_clusters` is tried.
        max_clusters: The most to try.
        capacity_weight: γ in (12). J is γ times the capacity plus (1 − γ) times a day's losses, both in MWh.
        cost_per_j: c_v in (16). By default such that a MWh of capacity costs what `Battery` says.
        max_p_mw: Bounds each battery's active power, as in (6).
        max_q_mvar: Bounds its reactive power, as in (8).
        start_empty: Whether each day starts and ends at the lowest state of charge, as in the paper.
        resolution_hours: Sizing averages the profiles over up to this long.
        all_days: Whether to size every day of a long horizon, and not only those that can set the maximum.
        lower_bound: Whether to work out the bound of "ds" for `details`. By default only where that is quick.
        seed: Of the clustering.
    """

    name: ClassVar[str] = "clustering_sdp"

    def _check(self, net: pandapowerNet, grid: Grid | None) -> None:
        if grid is not None and (self.clusters or 0) > (count := len(grid.bus_nodes)):
            buses = format_count(count, "bus", "buses")
            raise InputError(
                f"ClusteringSdp.clusters is {self.clusters}, but the net has only {buses} to cluster."
            )

    def _decide(self, study: Study, progress: Progress) -> Decision:
        from pp_storage_planning.methods.clustering_sdp.procedure import (
            Procedure,  # CVXPY is slow to import
        )

        return Procedure(study, self, progress).decide()
