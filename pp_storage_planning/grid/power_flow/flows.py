"""What follows from the voltages of a power flow: readings, the import and the losses."""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.regulation import AS_IN_THE_TABLES, Regulation
from pp_storage_planning.grid.power_flow.solver import injection_mva, tap_current


def limit_readings(
    grid: Grid, voltage_pu: Complexes, *, regulation: Regulation = AS_IN_THE_TABLES
) -> Floats:
    """Step by limit: voltages in pu and loadings in percent."""
    taps = regulation.taps
    if taps is None:
        return grid.limits.readings(voltage_pu)
    at_table_positions = grid.limits.phasors(voltage_pu)
    return np.abs(at_table_positions + taps.changers.loading_phasors(taps.currents(voltage_pu)))


def import_mva(
    grid: Grid,
    demand_mva: Complexes,
    voltage_pu: Complexes,
    *,
    regulation: Regulation = AS_IN_THE_TABLES,
) -> Complexes:
    """By step: the complex power drawn from all slacks together."""
    tap_current_pu = tap_current(voltage_pu, regulation)
    into_grid_mva = injection_mva(grid, grid.slack_nodes, voltage_pu, tap_current_pu)
    return (into_grid_mva + demand_mva[:, grid.slack_nodes]).sum(axis=1)


def import_mw(
    grid: Grid,
    demand_mva: Complexes,
    voltage_pu: Complexes,
    *,
    regulation: Regulation = AS_IN_THE_TABLES,
) -> Floats:
    """By step: the active power drawn from all slacks together."""
    return import_mva(grid, demand_mva, voltage_pu, regulation=regulation).real
