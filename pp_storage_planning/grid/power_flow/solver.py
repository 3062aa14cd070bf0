"""AC power flow for many steps at once, by the implicit Z-bus method.

Each iteration turns the demand S into currents at the present voltages, and subtracts the voltage
drop of those currents from the voltage at no load:

    V ← V₀ − Y⁻¹ · conj(S / V)

The admittance matrix Y is factorised once and serves every step. Arrays are step by node.
Where S depends on the voltage, it is brought up to date in each iteration.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.regulation import AS_IN_THE_TABLES, Regulation
from pp_storage_planning.grid.power_flow.taps import currents_at_ends
from pp_storage_planning.grid.power_flow.voltage_dependence import DampedValue

TOLERANCE_PU = 1e-9
CHANGES_TO_COME = (0.03, 10)  # the least and the most that is assumed, in times the last change
MAX_ITERATIONS = 400  # reaches to within about 0.1 % of the load at which the voltage collapses
COLLAPSED_PU = 0.05
SETTLING_ITERATIONS = 10  # until then a voltage may pass through zero and still recover
BLOCK_SIZE = 2**16  # steps times nodes; small enough to stay in the processor's cache
MIN_BLOCK_STEPS = 32


def blocks(grid: Grid, count: int) -> list[Ints]:
    """Split `count` steps, so that no array of all nodes by all steps is ever needed."""
    length = max(BLOCK_SIZE // grid.node_count, MIN_BLOCK_STEPS)
    return [np.arange(start, min(start + length, count)) for start in range(0, count, length)]


def power_flow(
    grid: Grid,
    demand_mva: Complexes,
    start_pu: Complexes | None = None,
    *,
    regulation: Regulation = AS_IN_THE_TABLES,
    tolerance_pu: float = TOLERANCE_PU,
) -> Complexes:
    """The complex voltages in pu. A step without a solution is NaN.

    The iteration begins at the voltages `start_pu`, or at no load where they are missing or NaN.
    """
    voltage_pu = np.empty(demand_mva.shape, complex)
    for block in blocks(grid, len(demand_mva)):
        start = None if start_pu is None else start_pu[block]
        in_block = regulation[block]
        if in_block.dependence and in_block.dependence.has_jumps:
            # An inverter that gives up its reactive power beyond some voltage can rest on either
            # side of it. It gets to the far side only if it cannot stay on the near one.
            steady = replace(in_block, dependence=in_block.dependence.without_jumps())
            start = _Iteration(grid, demand_mva[block], steady, start).run(tolerance_pu)
        iteration = _Iteration(grid, demand_mva[block], in_block, start)
        voltage_pu[block] = iteration.run(tolerance_pu)
    return voltage_pu


def is_unsolved(voltage_pu: Complexes) -> Bools:
    """By step: whether the power flow found no solution."""
    return np.isnan(voltage_pu[:, 0])


def linear_voltage(grid: Grid, demand_mva: Complexes) -> Complexes:
    """The first iterate, which exists even where the power flow has no solution."""
    return grid.no_load_voltage_pu - grid.solve(np.conj(demand_mva / grid.no_load_voltage_pu))


def estimated_voltage(grid: Grid, demand_mva: Complexes, tolerance_pu: float = 1e-7) -> Complexes:
    """The power flow, and the linear voltages at the steps that have none."""
    voltage_pu = power_flow(grid, demand_mva, tolerance_pu=tolerance_pu)
    unsolved = is_unsolved(voltage_pu)
    voltage_pu[unsolved] = linear_voltage(grid, demand_mva[unsolved])
    return voltage_pu


def with_regulating_q(
    grid: Grid, demand_mva: Complexes, voltage_pu: Complexes, tap_current_pu: Complexes | None
) -> Complexes:
    """The demand, with the reactive power that each voltage-controlled node has at `voltage_pu`."""
    if not len(grid.voltage_controlled_nodes):
        return demand_mva
    demand_mva = demand_mva.astype(complex)
    injected_mva = injection_mva(grid, grid.voltage_controlled_nodes, voltage_pu, tap_current_pu)
    demand_mva.imag[:, grid.voltage_controlled_nodes] = -injected_mva.imag
    return demand_mva


def injection_mva(
    grid: Grid, nodes: Ints, voltage_pu: Complexes, tap_current_pu: Complexes | None
) -> Complexes:
    """Step by one of `nodes`: the power V·conj(I) that flows from it into the grid."""
    current_pu = (grid.admittance_pu[nodes] @ voltage_pu.T).T
    if tap_current_pu is not None:
        current_pu = current_pu + tap_current_pu[:, nodes]
    return voltage_pu[:, nodes] * np.conj(current_pu)


def tap_current(voltage_pu: Complexes, regulation: Regulation) -> Complexes | None:
    """Step by node: the compensation current of the moving taps, if there are any."""
    taps = regulation.taps
    return None if taps is None else taps.changers.by_node(taps.currents(voltage_pu))


def only_regulating(vm_per_mvar: Floats, is_at_q_limit: Bools) -> Floats:
    """Replace the rows and columns of gens at a reactive limit by those of the identity matrix.

    `vm_per_mvar` is step by voltage-controlled node by such node. Equations with the result, and
    with zeros on the right side for those gens, leave their reactive power as it is.
    """
    is_cut_out = is_at_q_limit[:, :, None] | is_at_q_limit[:, None, :]
    return np.where(is_cut_out, np.eye(is_at_q_limit.shape[1]), vm_per_mvar)


def _error_pu(change_pu: Floats, last_change_pu: Floats) -> Floats:
    """By step: how far the voltages are from the solution, if the changes keep shrinking so."""
    changes_to_come = change_pu / np.maximum(last_change_pu - change_pu, 0)
    return change_pu * np.clip(np.nan_to_num(changes_to_come), *CHANGES_TO_COME)


class _Iteration:
    """The iteration on one block of steps. Its arrays shrink to the steps that are still open."""

    def __init__(
        self, grid: Grid, demand_mva: Complexes, regulation: Regulation, start_pu: Complexes | None
    ) -> None:
        self._grid = grid
        self._regulation = regulation
        self._open_steps = np.arange(len(demand_mva))
        self._no_load_pu = regulation.no_load_voltage_pu(grid)
        self._controlled_vm_pu = regulation.controlled_vm_pu(grid)
        if regulation.taps:
            self._tap_admittance_pu = regulation.taps.admittance_change_pu

        self._tap_current_pu: Complexes | None = None
        if start_pu is None:
            self._voltage_pu = np.tile(grid.no_load_voltage_pu, (len(demand_mva), 1))
        else:
            self._voltage_pu = np.where(np.isnan(start_pu), grid.no_load_voltage_pu, start_pu)
            # Steps without a start value begin at no load, with the taps as in the tables.
            # Taking their voltage as 0 here makes their compensation current 0.
            if regulation.taps:
                self._tap_current_pu = tap_current(np.nan_to_num(start_pu), regulation)

        # What is drawn is `_demand_mva`, which has the gens' reactive power, plus `_response_mva`.
        self._rated_demand_mva = demand_mva
        self._demand_mva = with_regulating_q(
            grid, demand_mva, self._voltage_pu, self._tap_current_pu
        )
        self._response_mva: DampedValue | None = None
        if regulation.dependence:
            self._response_mva = DampedValue(np.zeros(demand_mva.shape, complex))
        self._is_at_q_limit = np.zeros((len(demand_mva), len(grid.voltage_controlled_nodes)), bool)

    def run(self, tolerance_pu: float) -> Complexes:
        solution_pu = np.full(self._demand_mva.shape, np.nan, complex)
        last_change_pu: Floats = np.zeros(len(solution_pu))
        for iteration in range(MAX_ITERATIONS):
            with np.errstate(all="ignore"):  # a step without a solution may overflow
                change_pu = self._update_voltages()
                has_converged = _error_pu(change_pu, last_change_pu) < tolerance_pu
            if self._regulation.taps and not iteration:
                has_converged[:] = False  # the moved taps may not have acted yet
            if self._regulation.q_limits_mvar is not None:
                has_converged &= ~self._enforce_q_limits(has_converged)
            solution_pu[self._open_steps[has_converged]] = self._voltage_pu[has_converged]

            stays_open = ~has_converged & np.isfinite(change_pu)
            if iteration > SETTLING_ITERATIONS:
                stays_open &= np.abs(self._voltage_pu).min(axis=1) > COLLAPSED_PU
            if not stays_open.any():
                break
            last_change_pu = change_pu[stays_open]
            if not stays_open.all():
                self._keep(stays_open)
        return solution_pu

    def _update_voltages(self) -> Floats:
        """Do one iteration, and return each step's largest change of a voltage."""
        previous_pu = self._voltage_pu
        demand_mva = self._demand_mva
        if self._response_mva is not None:
            at_voltage_mva = self._regulation.demand_at(self._rated_demand_mva, previous_pu)
            response_mva = self._response_mva.follow(at_voltage_mva - self._rated_demand_mva)
            demand_mva = demand_mva + response_mva
        drawn_pu = np.conj(demand_mva / previous_pu)
        if self._tap_current_pu is not None:
            drawn_pu += self._tap_current_pu
        self._voltage_pu = self._no_load_pu - self._grid.solve(drawn_pu)
        if len(self._grid.voltage_controlled_nodes):
            self._hold_voltages(previous_pu)
        if self._regulation.taps:
            changers = self._regulation.taps.changers
            at_ends = currents_at_ends(self._tap_admittance_pu, self._voltage_pu[:, changers.ends])
            self._tap_current_pu = changers.by_node(at_ends)
        change_pu = np.abs(self._voltage_pu - previous_pu).max(axis=1)
        if self._response_mva is None:
            return change_pu
        return change_pu / self._response_mva.share  # a damped step only looks small

    def _hold_voltages(self, previous_pu: Complexes) -> None:
        """One Newton step on the reactive power of the voltage-controlled nodes."""
        nodes = self._grid.voltage_controlled_nodes
        response_pu = self._grid.controlled_node_impedance_pu
        voltage_pu = self._voltage_pu[:, nodes]
        current_per_mvar = 1j / np.conj(previous_pu[:, nodes])
        # Step by node by node: the change in voltage, and in its magnitude, per Mvar drawn.
        rise_per_mvar = current_per_mvar[:, None] * response_pu[:, nodes].T
        vm_per_mvar = (rise_per_mvar * np.exp(-1j * np.angle(voltage_pu))[..., None]).real

        vm_error_pu = self._controlled_vm_pu - np.abs(voltage_pu)
        if self._is_at_q_limit.any():
            vm_per_mvar = only_regulating(vm_per_mvar, self._is_at_q_limit)
            vm_error_pu[self._is_at_q_limit] = 0
        finite = np.isfinite(vm_per_mvar).all(axis=(1, 2))
        q_mvar = np.zeros(voltage_pu.shape)
        q_mvar[finite] = np.linalg.solve(vm_per_mvar[finite], vm_error_pu[finite, :, None])[..., 0]
        self._demand_mva[:, nodes] += 1j * q_mvar
        self._voltage_pu += (q_mvar * current_per_mvar) @ response_pu

    def _enforce_q_limits(self, has_converged: Bools) -> Bools:
        """Fix the gens that have settled beyond a reactive limit, and say at which steps.

        As in pandapower, a gen that is fixed at a limit is not released again within the step.
        """
        assert self._regulation.q_limits_mvar is not None
        nodes = self._grid.voltage_controlled_nodes
        min_q_mvar, max_q_mvar = np.moveaxis(self._regulation.q_limits_mvar, -1, 0)
        others_mvar = self._rated_demand_mva.imag[:, nodes]
        gens_mvar = others_mvar - self._demand_mva.imag[:, nodes]
        is_beyond = (gens_mvar < min_q_mvar) | (gens_mvar > max_q_mvar)
        is_newly_fixed = is_beyond & has_converged[:, None] & ~self._is_at_q_limit

        gens_mvar = np.where(is_newly_fixed, np.clip(gens_mvar, min_q_mvar, max_q_mvar), gens_mvar)
        self._demand_mva.imag[:, nodes] = others_mvar - gens_mvar
        self._is_at_q_limit |= is_newly_fixed
        return np.asarray(is_newly_fixed.any(axis=1))

    def _keep(self, is_kept: Bools) -> None:
        self._open_steps = self._open_steps[is_kept]
        self._demand_mva = self._demand_mva[is_kept]
        self._voltage_pu = self._voltage_pu[is_kept]
        if self._tap_current_pu is not None:
            self._tap_current_pu = self._tap_current_pu[is_kept]
            self._tap_admittance_pu = self._tap_admittance_pu[is_kept]
        if self._regulation.voltages:
            self._no_load_pu = self._no_load_pu[is_kept]
            self._controlled_vm_pu = self._controlled_vm_pu[is_kept]
        self._is_at_q_limit = self._is_at_q_limit[is_kept]
        if self._response_mva is not None:
            self._response_mva.keep(is_kept)
        if self._response_mva is not None or self._regulation.q_limits_mvar is not None:
            self._rated_demand_mva = self._rated_demand_mva[is_kept]
            self._regulation = self._regulation[is_kept]
