"""The second-order cone relaxation of the branch-flow (DistFlow) equations, for radial grids.

A branch from node i to node j is an ideal transformer of ratio t, followed by a series impedance
r + jx. Its shunts count to the shunt admittance g + jb of its nodes. At each step,

    p_j + g_j v_j + Σ_out P − Σ_in (P − r ℓ) = 0       active power at each node but the slacks
    q_j − b_j v_j + Σ_out Q − Σ_in (Q − x ℓ) = 0       reactive power, likewise
    v_j = v_i / t² − 2 (r P + x Q) + (r² + x²) ℓ       voltage drop along each branch
    P² + Q² <= ℓ v_i / t²                              relaxed from an equality

These are (5) to (9) in the `daily_socp` paper, and (1) and (2) in the `benders` paper. The sums run
over the branches that leave and enter a node, so they hold whichever way the tree runs.

    Symbol   Name                       Axes
    v        voltage_squared            step by node
    ℓ        current_squared            step by branch, in the series impedance
    P, Q     flow_p_pu, flow_q_pu       step by branch, where they enter the series impedance
    p, q     demand_p_pu, demand_q_pu   step by node, positive when drawn

All are per unit: voltages of their nominal value, and powers of `base_mva`.
"""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Floats
from pp_storage_planning.formulations.edge_cones import EdgeCones, EdgeLayout, voltage_limits
from pp_storage_planning.grid.radial import RadialGrid
from pp_storage_planning.solving.models import Terms


@dataclass(frozen=True)
class FlowVariables:
    """One set of the variables v, P, Q and ℓ, per unit."""

    voltage_squared: cp.Variable  # step by node
    p_pu: cp.Variable  # step by branch
    q_pu: cp.Variable
    current_squared: cp.Variable | None  # None if the series impedances lose nothing


class BranchFlow(EdgeCones):
    """The relaxed power flow of a radial grid, for a demand that may hold variables.

    The equations and the limits are separate lists of constraints, so a problem may do without the
    limits. `import_p_pu` is the active power that the grid draws, step by slack.

    `slack_voltage_squared`, step by slack, takes the place of the grid's own slack voltages.
    """

    def __init__(
        self,
        grid: RadialGrid,
        demand_p_pu: cp.Expression,
        demand_q_pu: cp.Expression,
        base_mva: float,
        slack_voltage_squared: cp.Expression | None = None,
    ) -> None:
        self._grid = grid
        self._base_mva = base_mva
        # The grid comes per unit of 1 MVA.
        self._impedance_pu = grid.impedance_pu * base_mva  # by branch
        self._shunt_pu = grid.node_shunt_pu / base_mva  # by node
        self._resistance = sp.diags_array(self._impedance_pu.real)
        self._reactance = sp.diags_array(self._impedance_pu.imag)

        step_count, demand_node_count = demand_p_pu.shape
        from_nodes, to_nodes = grid.ends.T
        identity = sp.eye_array(grid.node_count, format="csr")
        self._from_incidence = identity[from_nodes]  # branch by node
        self._to_incidence = identity[to_nodes]
        # Node by node with a demand. The end of a switchable line draws on the bus behind it.
        self._to_host_nodes = identity[grid.balance_node][:, :demand_node_count]

        to_sending_end = self._from_incidence.T @ sp.diags_array(np.abs(grid.ratio) ** -2.0)
        super().__init__(step_count, to_sending_end, np.abs(self._impedance_pu))
        self.layout = EdgeLayout(
            own_node=np.arange(grid.node_count),
            voltage_per_u=np.ones(grid.node_count, complex),
            ends=grid.ends,
            ratio=grid.ratio,
            impedance_pu=self._impedance_pu,
        )
        if slack_voltage_squared is None:
            slack_voltage_squared = self._at_every_step(grid.slack_vm_pu**2)
        self._slack_voltage_squared = slack_voltage_squared

        flows = FlowVariables(
            self.voltage_squared, self.flow_p_pu, self.flow_q_pu, self.current_squared
        )
        self.import_p_pu = self._active_mismatch(flows, demand_p_pu)[:, grid.slack_nodes]
        self.equations = [
            *self._power_balance(flows, demand_p_pu, demand_q_pu),
            *self._voltage_equations(flows),
            self._edge_cones(),
        ]

    @property
    def limits(self) -> list[cp.Constraint]:
        """The voltage limits, (10) in the `daily_socp` paper, and the current limits."""
        grid = self._grid
        ratings = grid.current_limits
        current_factor = ratings.current_coefficient * self._base_mva
        return [
            *voltage_limits(self.voltage_squared, grid.min_vm_pu, grid.max_vm_pu),
            *self._current_limits(ratings.edge, ratings.voltage_coefficient, current_factor),
        ]

    def loss_cost(self, price: Floats) -> Terms:
        """Return the cost of the active losses Σ r ℓ + Σ g v, at a `price` per unit by step."""
        return [
            (self.current_squared, price[:, None] * self._impedance_pu.real),
            (self.voltage_squared, price[:, None] * self._shunt_pu.real),
        ]

    def _power_balance(
        self, flows: FlowVariables, demand_p_pu: cp.Expression, demand_q_pu: cp.Expression
    ) -> list[cp.Constraint]:
        """Return the balance of active and of reactive power at all nodes but the slacks."""
        nodes = np.setdiff1d(self._grid.balance_node, self._grid.slack_nodes)
        return [
            self._active_mismatch(flows, demand_p_pu)[:, nodes] == 0,
            self._reactive_mismatch(flows, demand_q_pu)[:, nodes] == 0,
        ]

    def _active_mismatch(self, flows: FlowVariables, demand_p_pu: cp.Expression) -> cp.Expression:
        """Return the active power that each node would have to import, step by node."""
        conductance_pu = self._shunt_pu.real
        return demand_p_pu + self._network_draw(flows, flows.p_pu, self._resistance, conductance_pu)

    def _reactive_mismatch(self, flows: FlowVariables, demand_q_pu: cp.Expression) -> cp.Expression:
        """Return the reactive power that each node would have to import, step by node."""
        susceptance_pu = self._shunt_pu.imag
        return demand_q_pu + self._network_draw(flows, flows.q_pu, self._reactance, -susceptance_pu)

    def _network_draw(
        self, flows: FlowVariables, flow_pu: cp.Variable, series_pu: sp.sparray, shunt_pu: Floats
    ) -> cp.Expression:
        """Return the power that the branches and shunts draw from each node, step by node.

        This is active power for P, r and g, and reactive power for Q, x and −b.
        """
        net_outflow = flow_pu @ (self._from_incidence - self._to_incidence)
        drawn = net_outflow + flows.voltage_squared @ sp.diags_array(shunt_pu)
        if flows.current_squared is not None:
            drawn += flows.current_squared @ (series_pu @ self._to_incidence)
        return drawn @ self._to_host_nodes

    def _voltage_equations(self, flows: FlowVariables) -> list[cp.Constraint]:
        """Return the voltage drop along each branch, and the voltage of each slack."""
        resistance = self._resistance
        reactance = self._reactance
        sending = flows.voltage_squared @ self._to_sending_end
        receiving = sending - 2 * (flows.p_pu @ resistance + flows.q_pu @ reactance)
        if flows.current_squared is not None:
            receiving += flows.current_squared @ (resistance @ resistance + reactance @ reactance)

        return [
            flows.voltage_squared @ self._to_incidence.T == receiving,
            flows.voltage_squared[:, self._grid.slack_nodes] == self._slack_voltage_squared,
        ]
