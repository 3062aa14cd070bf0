"""The voltages at the nodes with an ext_grid, a gen or an extended ward.

As in `runopp`, such a voltage is at its setpoint unless all that holds it is controllable. It is
then free within the limits of its bus and of its gens.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Bools, Floats, Ints
from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.columns import optional_column
from pp_storage_planning.grid.conversion.limits import bus_voltage_band
from pp_storage_planning.grid.demand import Profiles, column_by_step, nodes_in_service
from pp_storage_planning.grid.power_flow.model import NO_NODE, Grid
from pp_storage_planning.optimal_flow.reading.dispatchable import is_controllable
from pp_storage_planning.options import Limits
from pp_storage_planning.wording import listing


@dataclass(frozen=True)
class HeldVoltages:
    """The range of the voltage at each such node, step by node. It is one value if that is fixed.

    Attributes:
        nodes: The grid's slacks, and then its voltage-controlled nodes.
        ward_nodes: Those of them that are inside an extended ward.
    """

    nodes: Ints
    min_vm_pu: Floats
    max_vm_pu: Floats
    ward_nodes: Ints

    @property
    def is_fixed(self) -> Bools:
        """By node: whether its voltage is given."""
        return np.all(self.min_vm_pu == self.max_vm_pu, axis=0)


def read_held_voltages(
    net: pandapowerNet, grid: Grid, profiles: Profiles, step_count: int, limits: Limits
) -> HeldVoltages:
    """Raises `InputError` if two setpoints at one node differ, or its limits leave no room."""
    nodes = np.concatenate([grid.slack_nodes, grid.voltage_controlled_nodes])
    is_ward = ~np.isin(nodes, grid.node_of_bus)
    table_vm_pu = np.concatenate([np.abs(grid.slack_voltage_pu), grid.controlled_vm_pu])
    setpoints = _fixed_setpoints(net, grid, profiles, step_count)

    min_vm_pu = np.tile(table_vm_pu, (step_count, 1))
    max_vm_pu = min_vm_pu.copy()
    for position in np.flatnonzero(~is_ward):
        node = nodes[position]
        if node in setpoints:
            min_vm_pu[:, position] = max_vm_pu[:, position] = setpoints[node]
        else:
            min_vm_pu[:, position], max_vm_pu[:, position] = _free_range(net, grid, node, limits)
    return HeldVoltages(nodes, min_vm_pu, max_vm_pu, ward_nodes=nodes[is_ward])


def _fixed_setpoints(
    net: pandapowerNet, grid: Grid, profiles: Profiles, step_count: int
) -> dict[int, Floats]:
    """Return the voltage by step of each node whose ext_grid or gen is not controllable."""
    setpoints: dict[int, Floats] = {}
    for element in ("ext_grid", "gen"):
        nodes = nodes_in_service(net[element], grid)
        vm_pu = column_by_step(net, profiles, element, "vm_pu", step_count)
        for row in np.flatnonzero((nodes != NO_NODE) & ~is_controllable(net[element], element)):
            first_vm_pu = setpoints.setdefault(nodes[row], vm_pu[:, row])
            if not np.allclose(first_vm_pu, vm_pu[:, row]):
                buses = listing(_buses_at(grid, nodes[row]))
                raise InputError(f"The ext_grids and gens at bus {buses} differ in their vm_pu.")
    return setpoints


def _free_range(net: pandapowerNet, grid: Grid, node: int, limits: Limits) -> tuple[float, float]:
    """Return the tightest of the voltage limits of a node's buses and gens."""
    buses = _buses_at(grid, node)
    bus_min_pu, bus_max_pu = bus_voltage_band(net.bus.loc[buses], limits)
    gens = net.gen[nodes_in_service(net.gen, grid) == node]
    min_vm_pu = np.nanmax([*bus_min_pu, *optional_column(gens, "min_vm_pu")])
    max_vm_pu = np.nanmin([*bus_max_pu, *optional_column(gens, "max_vm_pu")])
    if min_vm_pu > max_vm_pu:
        raise InputError(
            f"min_vm_pu ({min_vm_pu:g}) is above max_vm_pu ({max_vm_pu:g}) at bus "
            f"{listing(buses)}. Check net.bus, the gens there, and Limits."
        )
    return min_vm_pu, max_vm_pu


def _buses_at(grid: Grid, node: int) -> pd.Index:
    return grid.node_of_bus.index[grid.node_of_bus == node]
