"""The method of Giannitrapani, Paoletti, Vicino and Zarrilli: place by clustering, size by an SDP.

`procedure` lists the paper's steps, and `day_problem` holds its optimal power flow.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from pandapower import pandapowerNet

from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.methods.base import Decision, Method
from pp_storage_planning.methods.clustering_sdp.settings import ClusteringSdpSettings
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import format_count


@dataclass(frozen=True, kw_only=True)
class ClusteringSdp(ClusteringSdpSettings, Method):
    """Puts one battery in each cluster of buses with a violation, as large as any day needs it.

    After Giannitrapani, Paoletti, Vicino and Zarrilli, "Algorithms for placement and sizing of
    energy storage systems in low voltage networks". For radial and meshed nets.

    Attributes:
        placement: "csa" is the paper's clustering. Its baselines are "ds", a battery at every
            candidate, and "fb", the largest of those: as many as `Siting.max_sites`, or else as
            "csa" would build.
        clusters: The number of clusters. By default each from 1 to `max_clusters` is tried.
        max_clusters: The most clusters to try.
        capacity_weight: γ in (12). J is γ times the capacity plus (1 − γ) times a day's losses,
            both in MWh.
        cost_per_j: c_v in (16). By default such that a MWh of capacity costs what `Battery` says.
        max_p_mw: Bounds each battery's active power, as in (6).
        max_q_mvar: Bounds its reactive power, as in (8).
        start_empty: Whether each day starts and ends at the lowest state of charge, as in the
            paper.
        resolution_hours: Sizing averages the profiles over up to this long.
        all_days: Whether to size every day of a long horizon, and not only those that can set the
            maximum. Only then is every number of clusters sized there, too.
        lower_bound: Whether to work out the bound of "ds" for `details`. By default it is worked
            out only where that is quick.
        seed: The seed of the clustering.
    """

    name: ClassVar[str] = "clustering_sdp"

    def _check(self, net: pandapowerNet, grid: Grid | None) -> None:
        if grid is None or self.clusters is None:
            return
        bus_count = len(grid.bus_nodes)
        if self.clusters > bus_count:
            raise InputError(
                f"ClusteringSdp.clusters is {self.clusters}, "
                f"but the net has only {format_count(bus_count, 'bus', 'buses')} to cluster."
            )

    def _decide(self, study: Study, progress: Progress) -> Decision:
        # The import waits until here because CVXPY is slow to import.
        from pp_storage_planning.methods.clustering_sdp.procedure import decide

        return decide(study, self, progress)
