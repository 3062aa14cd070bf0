"""The base power of an optimal power flow's per-unit values.

The solver is accurate only if the largest flows are within a few powers of ten of it. Those flows
are not known beforehand, and a generous limit on an element says nothing about them.
"""

from __future__ import annotations

import numpy as np
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Complexes
from pp_storage_planning.grid.branch_ends import BranchEnds
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.sensitivities import self_impedance
from pp_storage_planning.optimal_flow.reading.dispatchable import Dispatchable

USUAL_VOLTAGE_CHANGE_PU = 0.1
USUAL_CURRENT_KA = 0.5
LEAST_SHARE_OF_CAPACITY = 1e-3


def base_power_mva(
    net: pandapowerNet,
    grid: Grid,
    ends: BranchEnds,
    fixed_demand_mva: Complexes,
    dispatchable: list[Dispatchable],
    *,
    has_new_batteries: bool,
) -> float:
    """Return the peak of what must flow, or of what may flow as far as the grid can carry it."""
    peak_demand_mva = np.abs(fixed_demand_mva).sum(axis=1).max()
    no_load_mva = np.abs(ends.power_mva(grid.no_load_voltage_pu[None])).max(initial=0)
    if len(grid.voltage_controlled_nodes):
        no_load_mva = 0  # with gens, the grid never comes near that state

    dispatched_mva = np.inf if has_new_batteries else 0.0
    for group in dispatchable:
        if not group.is_slack:
            bounds = [group.min_p_mw, group.max_p_mw, group.min_q_mvar, group.max_q_mvar]
            dispatched_mva += np.abs(bounds).max(axis=(0, 1)).sum()
    capacity_mva = _capacity_mva(net, grid, ends)
    possible_mva = np.clip(dispatched_mva, LEAST_SHARE_OF_CAPACITY * capacity_mva, capacity_mva)
    return float(max(peak_demand_mva, no_load_mva, possible_mva))


def _capacity_mva(net: pandapowerNet, grid: Grid, ends: BranchEnds) -> float:
    """Return roughly what the grid can carry, by its voltage level, ratings and impedances."""
    vn_kv = net.bus.vn_kv[grid.node_of_bus.index].median()
    estimates_mva = [np.sqrt(3) * vn_kv * USUAL_CURRENT_KA]
    if len(grid.bus_nodes):
        impedance_pu = np.median(np.abs(self_impedance(grid)[grid.bus_nodes]))
        estimates_mva.append(USUAL_VOLTAGE_CHANGE_PU / impedance_pu)
        is_at_slack = np.isin(ends.nodes[:, 0], grid.slack_nodes)
        estimates_mva.append(ends.rated_current_pu[is_at_slack].sum())  # NaN if one is unrated
    return float(np.nanmin(estimates_mva))
