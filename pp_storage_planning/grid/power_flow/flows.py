"""What follows from the voltages of a power flow: readings, the import and the losses."""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.regulation import AS_IN_THE_TABLES, Regulation
from pp_storage_planning.grid.power_flow.solver import injection_mva, tap_current


def limit_readings(
    grid: Grid,
    demand_mva: Complexes,
    voltage_pu: Complexes,
    *,
    regulation: Regulation = AS_IN_THE_TABLES,
) -> Floats:
    """Step by limit: voltages in pu, loadings in percent, and the import and export in MW."""
    limits = grid.limits
    phasors = limits.phasors(voltage_pu)
    taps = regulation.taps
    if taps is not None:
        phasors = phasors + taps.changers.loading_phasors(taps.currents(voltage_pu))
    readings = np.abs(phasors)
    is_exchange = limits.is_exchange
    if is_exchange.any():
        drawn_mw = import_mw(grid, demand_mva, voltage_pu, regulation=regulation)
        readings[:, is_exchange] = drawn_mw[:, None] * limits.import_sign[is_exchange]
    return readings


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
    at_slacks_mva = regulation.demand_at(demand_mva, voltage_pu)[:, grid.slack_nodes]
    return (into_grid_mva + at_slacks_mva).sum(axis=1)


def import_mw(
    grid: Grid,
    demand_mva: Complexes,
    voltage_pu: Complexes,
    *,
    regulation: Regulation = AS_IN_THE_TABLES,
) -> Floats:
    """By step: the active power drawn from all slacks together."""
    return import_mva(grid, demand_mva, voltage_pu, regulation=regulation).real
