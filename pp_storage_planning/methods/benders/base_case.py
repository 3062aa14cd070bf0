"""Keeps the model from asking for batteries where the profiles violate no limit.

The model errs on the safe side: it bounds the voltages by those of a grid without losses, and the
currents by upper bounds. A drawn scenario may also be worse than any real day. Either can exceed a
limit that the grid holds at every step.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_storage_planning.formulations.radial_sweep import RadialSweep
from pp_storage_planning.grid.switching import SwitchableGrid
from pp_storage_planning.methods.benders.days import Day, with_node_count
from pp_storage_planning.methods.benders.watched_limits import UNSAFE
from pp_storage_planning.study.case import Case


def with_room_for_base_case(grid: SwitchableGrid, case: Case, days: list[Day]) -> SwitchableGrid:
    """Return `grid` with limits that all days hold without batteries, if the profiles do."""
    if case.without_batteries.violated.any() or not grid.is_radial_now:
        return grid
    meshed = grid.meshed
    demand_mva = with_node_count(np.vstack([day.demand_mva for day in days]), meshed.node_count)
    readings = RadialSweep(grid.with_line_states(grid.is_closed_now)).readings(
        demand_mva, demand_mva.real
    )

    loading_share = np.zeros(len(meshed.ends))  # by branch
    closed_branches = np.delete(np.arange(len(meshed.ends)), grid.edges[~grid.is_closed_now])
    loading_share[closed_branches] = readings.loading_share.max(axis=0)
    limits = meshed.current_limits
    widening = np.maximum(loading_share / (1 - UNSAFE.loading_share), 1)[limits.edge]
    widened = replace(
        meshed,
        min_vm_pu=np.minimum(meshed.min_vm_pu, readings.vm_pu.min(axis=0) - UNSAFE.vm_pu),
        max_vm_pu=np.maximum(meshed.max_vm_pu, readings.lossless_vm_pu.max(axis=0) + UNSAFE.vm_pu),
        current_limits=replace(
            limits,
            voltage_coefficient=limits.voltage_coefficient / widening,
            current_coefficient=limits.current_coefficient / widening,
        ),
    )
    return replace(grid, meshed=widened)
