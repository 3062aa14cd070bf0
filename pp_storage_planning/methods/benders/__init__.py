"""Batteries and seasonal switch states over many scenarios, by Benders decomposition.

The method is that of Nick, Cherkaoui and Paolone, and the equation numbers in this folder are
theirs. A master problem proposes sites, sizes and switch states. An optimal power flow for each day
says what they cost and whether they hold the limits, and returns that to the master as cuts.
`solving.decomposition` runs these iterations. The modules, in an order in which to read them:

    procedure          the method from start to end
    days               the scenarios and the worst days
    part_search        the decomposition on the grid, or on one independent part of it
    base_case          room in the limits for a grid that has no violation
    point, master      what the master decides, and its constraints and costs
    day_problem        what goes into the subproblem of one day, and what comes out
    subproblem         the optimal power flow of that day, and its slopes
    day_equations      its variables and constraints
    watched_limits     the few limits that it needs
    cuts               the kinds of cut, and what they share
    optimality_cuts    the cuts on the cost
    feasibility_cuts   the cuts on the limits
    evaluation         which days are solved at a point, and which cuts they add
    day_solver         solves the days, and reuses the latest solution of each
    earnings           what a battery can earn at given prices
    least_losses       good switch states to start from
    search_result      the results of all parts together
    report, ac_days    the tables and notes of the plan
    penalty_report     what the two weights buy
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pandapower import pandapowerNet

from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.switching import switchable_grid
from pp_storage_planning.methods.base import Decision, Method
from pp_storage_planning.methods.benders.settings import BendersSettings
from pp_storage_planning.options import Limits
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import listing


@dataclass(frozen=True, kw_only=True)
class Benders(BendersSettings, Method):
    """Sites, sizes and a switch state for each season, at the least expected cost over the years.

    After Nick, Cherkaoui and Paolone, "Optimal planning of distributed energy storage systems in
    active distribution networks embedding grid reconfiguration". It takes nets that are radial, or
    that its switching can make so.

    Attributes:
        switching: Which lines may be opened and closed: "switches" for those with a switch in
            `net.switch`, "ties" for the open lines and all on the loops that those would close, or
            labels in `net.line`. True is "switches" if those leave a choice, and else "ties".
        scenarios: How the profiles become scenarios.
        voltage_weight: The cost of an hour in which one bus's squared voltage is 1 pu outside the
            preferred band.
        congestion_weight: The cost of an hour in which one branch's squared current is 1 pu above
            its threshold.
        preferred_min_vm_pu: The lower end of that band.
        preferred_max_vm_pu: Its upper end.
        congestion_percent: That threshold, as a share of each branch's limit.
        battery_resistance_pu: Loses power on top of the efficiencies of `Battery`.
        base_mva: The base of these per-unit values, by default the grid's peak power. The weights
            are per MVA of it.
        target_gap: The search stops once `plan.gap` is this small.
        time_limit_s: It also stops after about this many seconds, with the best plan so far. None
            sets no limit.
        patience: It also stops once this many iterations have not halved the gap, and on a large
            grid after once or a few times as many in all. None sets neither limit.
    """

    name: ClassVar[str] = "benders"
    _looks_ahead: ClassVar[bool] = True

    def _check(self, net: pandapowerNet, grid: Grid | None) -> None:
        if grid is None:
            return
        # This raises unless some switch state makes the net radial, whatever its limits are.
        wide_limits = Limits(min_vm_pu=0, max_vm_pu=2)
        switchable_grid(net, grid, wide_limits, self.switching)
        _refuse_negative_resistances(grid)

    def _decide(self, study: Study, progress: Progress) -> Decision:
        # CVXPY is slow to import, so that waits until the method is used.
        from pp_storage_planning.methods.benders.procedure import BendersSearch

        return BendersSearch(study, self, progress).decide()


def _refuse_negative_resistances(grid: Grid) -> None:
    branches = grid.branches
    with_negative_resistance = np.flatnonzero(branches.impedance_pu.real < 0)
    if not len(with_negative_resistance):
        return
    names = listing(
        f"{branches.element[branch]} {branches.label[branch]}"
        for branch in with_negative_resistance
    )
    raise InputError(
        f"This method's relaxation would draw power from the negative resistance of {names}. "
        "Use method='least_cost'."
    )
