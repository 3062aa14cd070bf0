"""AC power flow for many steps at once, by fixed-point iteration on one factorised admittance matrix."""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.model import Grid

TOLERANCE_PU = 1e-10
MAX_ITERATIONS = 400  # reaches to within about 0.1 % of the load at which the voltage collapses
COLLAPSED_PU = 0.05
BLOCK_SIZE = 2**16  # steps times nodes; small enough to stay in the processor's cache


def blocks(grid: Grid, count: int) -> list[Ints]:
    """Split `count` steps, so that no array of all nodes by all steps is ever needed."""
    length = max(BLOCK_SIZE // grid.node_count, 32)
    return [np.arange(start, min(start + length, count)) for start in range(0, count, length)]


def power_flow(
    grid: Grid, demand: Complexes, start: Complexes | None = None, tolerance: float = TOLERANCE_PU
) -> Complexes:
    """Voltages, step by node, for the complex `demand` in MVA. A step with no solution is NaN."""
    voltage = np.empty(demand.shape, complex)
    voltage[:] = (
        grid.no_load_voltage
        if start is None
        else np.where(np.isnan(start), grid.no_load_voltage, start)
    )
    for block in blocks(grid, len(demand)):
        voltage[block] = _iterate(grid, demand[block], voltage[block], tolerance)
    return voltage


def _iterate(grid: Grid, demand: Complexes, voltage: Complexes, tolerance: float) -> Complexes:
    solution = np.full(demand.shape, np.nan, complex)
    open_steps, (unloaded, held_vm) = np.arange(len(demand)), grid.set_voltages(demand)
    demand = with_holding_power(grid, demand, voltage)
    taps, matrices = grid.taps, grid.taps.matrices(demand) if grid.taps else np.zeros(len(demand))
    for iteration in range(MAX_ITERATIONS):
        with np.errstate(all="ignore"):
            drawn = np.conj(demand / voltage)
            if taps:
                drawn += (grid.from_tap_sources @ (voltage[:, taps.sources.ravel()] - 1).T).T
            last, voltage = voltage, unloaded - grid.solve(drawn)
            if len(grid.held):
                _hold(grid, demand, last, voltage, held_vm)
            if taps:
                voltage[:, taps.sources] = 1 + (matrices * voltage[:, taps.ends][:, :, None]).sum(
                    axis=3
                )
            change = np.abs(voltage - last).max(axis=1)
        settled = change < tolerance
        solution[open_steps[settled]] = voltage[settled]
        going = ~settled & np.isfinite(change)
        if iteration > 10:
            going &= np.abs(voltage).min(axis=1) > COLLAPSED_PU
        if not going.any():
            break
        if not going.all():
            open_steps, demand, voltage, matrices = (
                each[going] for each in (open_steps, demand, voltage, matrices)
            )
            if len(grid.dialled):
                unloaded, held_vm = unloaded[going], held_vm[going]
    return solution


def with_holding_power(grid: Grid, demand: Complexes, voltage: Complexes) -> Complexes:
    """The demand, with the reactive power that each held node has at these voltages."""
    if not len(grid.held):
        return demand
    demand = demand.astype(complex)
    demand.imag[:, grid.held] = -(
        voltage[:, grid.held] * np.conj(grid.admittance[grid.held] @ voltage.T).T
    ).imag
    return demand


def _hold(
    grid: Grid, demand: Complexes, last: Complexes, voltage: Complexes, held_vm: Floats
) -> None:
    """Change the reactive demand at the held nodes so that their voltages are as set, and `voltage` with it."""
    at_held, current_per_mvar = voltage[:, grid.held], 1j / np.conj(last[:, grid.held])
    rise = current_per_mvar[:, None] * grid.reactive_response[:, grid.held].T
    slope = (rise * np.exp(-1j * np.angle(at_held))[..., None]).real
    sound = np.isfinite(slope).all(axis=(1, 2))
    mvar = np.zeros(at_held.shape)
    mvar[sound] = np.linalg.solve(slope[sound], (held_vm - np.abs(at_held))[sound, :, None])[..., 0]
    demand[:, grid.held] += 1j * mvar
    voltage += (mvar * current_per_mvar) @ grid.reactive_response


def import_mva(grid: Grid, demand: Complexes, voltage: Complexes) -> Complexes:
    """The power drawn from all slacks together, per step."""
    into_grid = voltage[:, grid.slack] * np.conj(grid.admittance[grid.slack] @ voltage.T).T
    return (into_grid + demand[:, grid.slack]).sum(axis=1)


def import_mw(grid: Grid, demand: Complexes, voltage: Complexes) -> Floats:
    return import_mva(grid, demand, voltage).real


def linear_voltage(grid: Grid, demand: Complexes) -> Complexes:
    """The first iterate, which exists even where the power flow has no solution."""
    return grid.no_load_voltage - grid.solve(np.conj(demand / grid.no_load_voltage))


def estimated_voltage(grid: Grid, demand: Complexes, tolerance: float = 1e-7) -> Complexes:
    """The power flow, and the linear voltages at the steps that have none."""
    voltage = power_flow(grid, demand, tolerance=tolerance)
    unsolved = np.isnan(voltage[:, 0])
    voltage[unsolved] = linear_voltage(grid, demand[unsolved])
    return voltage
