"""The method of Grover-Silva, Girard and Kariniotakis: size on every day, then take a quantile.

`procedure` lists the paper's steps, and `day_problem` holds its optimal power flow.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from pandapower import pandapowerNet

from pp_storage_planning.errors import Findings
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.radial import radial_grid
from pp_storage_planning.inputs.inverters import check_sgens
from pp_storage_planning.methods.base import Decision, Method
from pp_storage_planning.methods.daily_socp.settings import DailySocpSettings
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.study import Study


@dataclass(frozen=True, kw_only=True)
class DailySocp(DailySocpSettings, Method):
    """Sizes a battery at every candidate for each day by itself, and builds a quantile of those.

    After Grover-Silva, Girard and Kariniotakis, "Optimal sizing and placement of distribution grid
    connected battery systems through an SOCP optimal power flow algorithm". Radial nets only.

    Attributes:
        objective: "exchange" prices losses and the power exchanged at the substation, either way:
            (23) in the paper. "losses" prices only the losses of grid and batteries: (18). Both
            price curtailed PV.
        quantile: The quantile of each bus's daily sizes that is built. Below 1, the worst days are
            left unserved.
        resolution_hours: Sizing averages the profiles over up to this long.
        pv_curtailment: Whether sizing assumes that PV may be curtailed.
        pv_reactive_power: Whether sizing assumes that PV inverters use their spare rating for
            reactive power.
        pv_sgens: The labels of the sgens that count as PV. By default those whose type says so.
        negligible_mva: A daily size below this counts as none. By default it is 0.1 % of the grid's
            peak power.
        bus_tolerance: A day may leave out a bus where a battery would earn at most this share more
            than it costs. With 0, every day is solved with a battery at every candidate, which is
            slower.
        count_site_costs: Whether to drop the buses that are not worth `Battery.cost_per_site`. The
            paper has no such cost, and keeps every bus that `Siting` allows.
        all_days: Whether to size every day of a long horizon, as the paper does, and not only
            those that can move the quantile.
    """

    name: ClassVar[str] = "daily_socp"

    def _check(self, net: pandapowerNet, grid: Grid | None) -> None:
        findings = Findings()
        with findings.gather():
            check_sgens(net, self.pv_sgens or (), "DailySocp.pv_sgens")
        with findings.gather():
            if grid is not None:
                radial_grid(grid)
        findings.raise_any()

    def _decide(self, study: Study, progress: Progress) -> Decision:
        # The import waits until here because CVXPY is slow to import.
        from pp_storage_planning.methods.daily_socp.procedure import decide

        return decide(study, self, progress)
