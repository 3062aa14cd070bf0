"""The powers at which a net's `DERController`s come to rest, as values for its tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Ints
from pp_storage_planning.grid.demand import Demand, Profiles, overlay
from pp_storage_planning.grid.power_flow.solver import blocks
from pp_storage_planning.grid.power_flow.states import GridStates
from pp_storage_planning.grid.power_flow.voltage_dependence import RATED_VM_PU


def der_powers(grids: GridStates, demand: Demand, steps: Ints) -> Profiles:
    """Their `p_mw` and `q_mvar` at `steps`. Without a power flow, those at rated voltage."""
    vm_pu = np.full((len(steps), grids.most_frequent.node_count), RATED_VM_PU)
    if any(group.answers_voltage for group in demand.der_groups):
        voltage_pu = grids[steps].power_flow(demand.at(steps))
        vm_pu = np.nan_to_num(np.abs(voltage_pu), nan=RATED_VM_PU)
    powers = {}
    for element in dict.fromkeys(group.element for group in demand.der_groups):
        rows = demand.controlled_rows(element)
        table_mva = demand.table_mva(element, steps)
        power_mva = demand.controlled_mva(element, table_mva, vm_pu[:, demand.nodes[element]])
        labels = demand.labels[element][rows]
        powers[element, "p_mw"] = pd.DataFrame(power_mva.real[:, rows], columns=labels)
        powers[element, "q_mvar"] = pd.DataFrame(power_mva.imag[:, rows], columns=labels)
    return powers


def with_der_setpoints(
    setpoints: Profiles, grids: GridStates, demand: Demand, index: pd.Index
) -> Profiles:
    """Add their reactive power at every step to `setpoints`, whose frames have this `index`.

    The active power is left out, as a setpoint for it would mean curtailment.
    """
    if not demand.der_groups:
        return setpoints
    step_blocks = blocks(grids.most_frequent, len(index))
    by_block = [der_powers(grids, demand, steps) for steps in step_blocks]
    keys = [(element, column) for element, column in by_block[0] if column == "q_mvar"]
    q_mvar = {key: pd.concat([powers[key] for powers in by_block]) for key in keys}
    merged = overlay({key: setpoints[key] for key in keys if key in setpoints}, q_mvar)
    return setpoints | {key: frame.set_axis(index) for key, frame in merged.items()}
