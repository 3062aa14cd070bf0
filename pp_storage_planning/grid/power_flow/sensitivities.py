"""How voltages, loadings and losses change with the demand at every node.

Each of them is, to first order, the real part of a weighted sum of the voltages. One solve with
the transposed admittance matrix then gives its gradient for all nodes at once (the adjoint method).
`gradients` says how to read a complex gradient.
"""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.errors import PlanningError
from pp_storage_planning.grid.power_flow.gradients import ReadingGradient
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.regulation import AS_IN_THE_TABLES, Regulation
from pp_storage_planning.grid.power_flow.solver import (
    blocks,
    is_unsolved,
    power_flow,
    tap_current,
    with_regulating_q,
)

RELATIVE_TOLERANCE = 1e-4
MAX_ITERATIONS = 50
DEMAND_REDUCTION = 0.7  # the factor for each new try at a step without a power flow
NO_DEMAND_MVA = 1e-9


def solvable_point(
    grid: Grid,
    demand_mva: Complexes,
    voltage_pu: Complexes,
    *,
    regulation: Regulation = AS_IN_THE_TABLES,
) -> tuple[Complexes, Complexes]:
    """The demand and voltages, with the demand of unsolved steps cut until they have a solution.

    Sensitivities need a solution, and those near the collapse point the way back from it.
    """
    unsolved = is_unsolved(voltage_pu)
    if unsolved.any():
        demand_mva = demand_mva.copy()
        voltage_pu = voltage_pu.copy()
    while unsolved.any():
        if not np.abs(demand_mva[unsolved]).max() > NO_DEMAND_MVA:
            raise PlanningError(
                "The power flow finds no solution even without load. Check vm_pu of the gens."
            )
        demand_mva[unsolved] *= DEMAND_REDUCTION
        voltage_pu[unsolved] = power_flow(
            grid, demand_mva[unsolved], regulation=regulation[unsolved]
        )
        unsolved = is_unsolved(voltage_pu)
    return demand_mva, voltage_pu


def reading_gradients(
    grid: Grid,
    steps: Ints,
    limits: Ints,
    *,
    demand_mva: Complexes,
    voltage_pu: Complexes,
    regulation: Regulation = AS_IN_THE_TABLES,
    quadrature: bool = False,
) -> ReadingGradient:
    """The reading and its gradient for each pair of a step and a limit.

    A reading is the magnitude of a phasor, so to first order only the change along that phasor
    counts. With `quadrature`, the gradient is that of the change at right angles to it.
    """
    readings = np.empty(len(steps))
    rotation = np.empty(len(steps), complex)
    by_demand = np.empty((len(steps), grid.node_count), complex)
    for rows in blocks(grid, len(steps)):
        row_voltage_pu = voltage_pu[steps[rows]]
        row_regulation = regulation[steps[rows]]
        measurement = _measurement_rows(grid, limits[rows], row_regulation)  # row by node
        phasor = (measurement * row_voltage_pu).sum(axis=1)
        readings[rows] = np.abs(phasor)
        rotation[rows] = np.exp(-1j * np.angle(phasor)) * (-1j if quadrature else 1)
        weights = rotation[rows, None] * measurement
        by_demand[rows] = _gradient(
            grid, demand_mva[steps[rows]], row_voltage_pu, row_regulation, weights
        )
    return ReadingGradient(steps, by_demand, limits, readings, rotation, voltage_pu)


def loss_gradient(
    grid: Grid,
    demand_mva: Complexes,
    voltage_pu: Complexes,
    *,
    regulation: Regulation = AS_IN_THE_TABLES,
) -> Complexes:
    """Step by node: the gradient of the grid's active losses."""
    # The import is the real part of conj(V)·I at the slacks, whose voltages are fixed.
    weights = np.conj(voltage_pu[:, grid.slack_nodes]) @ grid.admittance_pu[grid.slack_nodes]
    if regulation.taps:
        ends = regulation.taps.changers.ends
        on_tap_currents = np.conj(voltage_pu[:, ends]) * np.isin(ends, grid.slack_nodes)
        weights = weights + regulation.taps.weights_on_voltages(on_tap_currents)
    gradient = _gradient(grid, demand_mva, voltage_pu, regulation, weights)
    # Of what the import grows by, one MW is the added demand itself. The rest is lost.
    gradient[:, grid.non_slack] -= 1
    return gradient


def voltage_response(grid: Grid, nodes: Ints) -> Complexes:
    """One of `nodes` by node: the rise in voltage in pu per MW fed in, at no load."""
    currents = np.zeros((len(nodes), grid.node_count), complex)
    currents[np.arange(len(nodes)), nodes] = np.conj(1 / grid.no_load_voltage_pu[nodes])
    return grid.solve(currents)


def self_impedance(grid: Grid) -> Complexes:
    """By node: the impedance between it and the slacks, in pu of voltage per MVA."""
    own_responses = [
        voltage_response(grid, nodes)[np.arange(len(nodes)), nodes]
        for nodes in blocks(grid, grid.node_count)
    ]
    return np.concatenate(own_responses) / grid.no_load_voltage_pu


def loss_curvature(grid: Grid, nodes: Ints) -> Floats:
    """One of `nodes` by node: the second derivative of the losses at no load, by P or by Q."""
    return 2 * (voltage_response(grid, nodes) / grid.no_load_voltage_pu).real


def _measurement_rows(grid: Grid, limits: Ints, regulation: Regulation) -> Complexes:
    """Rows of the measurement matrix, each with the taps of its row of `regulation`."""
    measurement = grid.limits.measurement_matrix[limits].toarray()
    taps = regulation.taps
    if taps is None:
        return measurement
    return measurement + taps.weights_on_voltages(taps.changers.loading_factors_of(limits))


def _gradient(
    grid: Grid,
    demand_mva: Complexes,
    voltage_pu: Complexes,
    regulation: Regulation,
    weights: Complexes,
) -> Complexes:
    """The gradient of Re(weights · voltage), while voltage-controlled nodes keep their voltage."""
    controlled = grid.voltage_controlled_nodes
    if not len(controlled) or not len(demand_mva):
        return _gradient_at_fixed_q(grid, demand_mva, voltage_pu, regulation, weights)

    tap_current_pu = tap_current(voltage_pu, regulation)
    demand_mva = with_regulating_q(grid, demand_mva, voltage_pu, tap_current_pu)
    gradient = _gradient_at_fixed_q(grid, demand_mva, voltage_pu, regulation, weights)
    # Step by voltage-controlled node by node: the gradient of each one's voltage magnitude.
    vm_gradients = np.empty((len(demand_mva), len(controlled), grid.node_count), complex)
    for position, node in enumerate(controlled):
        vm_weights = np.zeros(voltage_pu.shape, complex)
        vm_weights[:, node] = np.exp(-1j * np.angle(voltage_pu[:, node]))
        vm_gradients[:, position] = _gradient_at_fixed_q(
            grid, demand_mva, voltage_pu, regulation, vm_weights
        )
    # Their reactive power undoes any change of those magnitudes, and so moves the quantity too.
    vm_per_mvar = vm_gradients[:, :, controlled].imag
    quantity_per_vm = np.linalg.solve(vm_per_mvar.mT, gradient[:, controlled, None].imag)
    return gradient - (quantity_per_vm * vm_gradients).sum(axis=1)


def _gradient_at_fixed_q(
    grid: Grid,
    demand_mva: Complexes,
    voltage_pu: Complexes,
    regulation: Regulation,
    weights: Complexes,
) -> Complexes:
    """The gradient if no node holds its voltage, by the adjoint of the power flow's iteration."""
    taps = regulation.taps
    # A constant power draws more current as its voltage falls.
    current_per_voltage = np.conj(demand_mva / voltage_pu**2)
    adjoint = grid.solve(weights, transposed=True)
    tolerance = RELATIVE_TOLERANCE * np.abs(adjoint).max(axis=1, initial=0, keepdims=True)
    for _ in range(MAX_ITERATIONS):
        with_feedback = weights + np.conj(current_per_voltage * adjoint)
        if taps:
            with_feedback -= taps.weights_on_voltages(adjoint[:, taps.changers.ends])
        previous = adjoint
        adjoint = grid.solve(with_feedback, transposed=True)
        if (np.abs(adjoint - previous) <= tolerance).all():
            break
    return -adjoint / np.conj(voltage_pu)
