"""How limits and losses answer to demand.

A gradient is complex: its real part is the derivative by active demand in MW, its imaginary part that by
reactive demand in Mvar. One solve with the transposed matrix gives it for all nodes at once.
"""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.errors import PlanningError
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.solver import blocks, power_flow, with_holding_power

RELATIVE_TOLERANCE = 1e-4
MAX_ITERATIONS = 50


def along(gradient: Complexes, change: Complexes) -> Floats:
    """The first-order effect of a `change` in complex demand, element by element."""
    return gradient.real * change.real + gradient.imag * change.imag


def solvable_point(
    grid: Grid, demand: Complexes, voltage: Complexes
) -> tuple[Complexes, Complexes]:
    """The same point, except that steps without a power flow have their demand cut until they have one."""
    unsolved = np.isnan(voltage[:, 0])
    if unsolved.any():
        demand, voltage = demand.copy(), voltage.copy()
    while unsolved.any():
        if not np.abs(demand[unsolved]).max() > 1e-9:
            raise PlanningError(
                "The power flow finds no solution even without load. Check vm_pu of the gens."
            )
        demand[unsolved] *= 0.7
        voltage[unsolved] = power_flow(grid, demand[unsolved])
        unsolved = np.isnan(voltage[:, 0])
    return demand, voltage


def reading_gradients(
    grid: Grid,
    steps: Ints,
    limits: Ints,
    *,
    demand: Complexes,
    voltage: Complexes,
    across: bool = False,
) -> tuple[Floats, Complexes]:
    """The reading of each (step, limit) pair, and its gradient by node.

    With `across`, the gradient is that of the part of the phasor at right angles to its present direction.
    """
    readings, gradients = np.empty(len(steps)), np.empty((len(steps), grid.node_count), complex)
    for block in blocks(grid, len(steps)):
        meter, at = grid.limits.meter[limits[block]].toarray(), voltage[steps[block]]
        phasor = (meter * at).sum(axis=1)
        direction = np.exp(-1j * np.angle(phasor)) * (-1j if across else 1)
        readings[block] = np.abs(phasor)
        gradients[block] = _gradient(grid, demand[steps[block]], at, direction[:, None] * meter)
    return readings, gradients


def loss_gradient(grid: Grid, demand: Complexes, voltage: Complexes) -> Complexes:
    """The gradient of the grid's active losses, step by node."""
    gradient = _gradient(
        grid, demand, voltage, np.conj(voltage[:, grid.slack]) @ grid.admittance[grid.slack]
    )
    gradient[:, grid.free] -= 1
    return gradient


def voltage_response(grid: Grid, nodes: Ints) -> Complexes:
    """The rise in every voltage per MW fed in at each of `nodes`, at no load."""
    currents = np.zeros((len(nodes), grid.node_count), complex)
    currents[np.arange(len(nodes)), nodes] = np.conj(1 / grid.no_load_voltage[nodes])
    return grid.solve(currents)


def self_impedance(grid: Grid) -> Complexes:
    """The impedance between each node and the slacks, in pu of voltage per MVA."""
    parts = [
        voltage_response(grid, nodes)[np.arange(len(nodes)), nodes]
        for nodes in blocks(grid, grid.node_count)
    ]
    return np.concatenate(parts) / grid.no_load_voltage


def loss_curvature(grid: Grid, nodes: Ints) -> Floats:
    """Second derivatives of the losses at no load, `nodes` by all nodes; the same for P and for Q."""
    return 2 * (voltage_response(grid, nodes) / grid.no_load_voltage).real


def _gradient(grid: Grid, demand: Complexes, voltage: Complexes, weights: Complexes) -> Complexes:
    """The gradient of Re(weights · voltage), while the held nodes keep their voltages."""
    demand = with_holding_power(grid, demand, voltage)
    gradient = _free_gradient(grid, demand, voltage, weights)
    if not len(grid.held) or not len(demand):
        return gradient
    of_held = np.empty((len(demand), len(grid.held), grid.node_count), complex)
    for place, node in enumerate(grid.held):
        magnitude = np.zeros(voltage.shape, complex)
        magnitude[:, node] = np.exp(-1j * np.angle(voltage[:, node]))
        of_held[:, place] = _free_gradient(grid, demand, voltage, magnitude)
    shares = np.linalg.solve(of_held[:, :, grid.held].imag.mT, gradient[:, grid.held, None].imag)
    return gradient - (shares * of_held).sum(axis=1)


def _free_gradient(
    grid: Grid, demand: Complexes, voltage: Complexes, weights: Complexes
) -> Complexes:
    """With all reactive power fixed, by the adjoint of the power flow's own iteration."""
    coupling = np.conj(demand / voltage**2)
    adjoint = grid.solve(weights, transposed=True)
    allowed = RELATIVE_TOLERANCE * np.abs(adjoint).max(axis=1, initial=0, keepdims=True)
    taps, matrices = grid.taps, grid.taps.matrices(demand) if grid.taps else None
    for _ in range(MAX_ITERATIONS):
        total = weights + np.conj(coupling * adjoint)
        if taps:
            on_sources = weights[:, taps.sources] - (adjoint @ grid.from_tap_sources).reshape(
                -1, *taps.sources.shape
            )
            np.add.at(
                total.T,
                taps.ends,
                (matrices * on_sources[..., None]).sum(axis=2).transpose(1, 2, 0),
            )
        last, adjoint = adjoint, grid.solve(total, transposed=True)
        if (np.abs(adjoint - last) <= allowed).all():
            break
    return -adjoint / np.conj(voltage)
