"""Which lines are closed, as mixed-integer linear constraints.

Equation numbers are those of the `benders` paper. `add_radial_states` keeps the grid radial, and
the linear power flow here lets a problem choose among the radial states.
"""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints, component_of_nodes
from pp_storage_planning.grid.switching import SwitchableGrid
from pp_storage_planning.solving.integer import IntegerProgram
from pp_storage_planning.solving.program import CONE_SIZE

# The flows at which the linearised losses are exact, as shares of the peak demand.
TANGENT_FLOW_SHARES = 1.6 ** -np.arange(9.0)
MAX_FLOW_PER_PEAK_DEMAND = 2  # the big M on flows, which leaves room for batteries
MAX_VOLTAGE_SQUARED_DIFFERENCE = 1  # the big M on the voltages across an open line, per unit


def add_radial_states(program: IntegerProgram, grid: SwitchableGrid) -> Ints:
    """Add a binary for each switchable line that says if it is closed, and return those.

    The constraints (8) leave exactly one path from each node to one slack. Nodes that fixed
    branches join count as one section, and so do all slacks, which settles (8.a). With χ for
    `closed` and d for `feeds_end`,

        d_from + d_to = χ                                  for each line        (8.b)
        Σ d = 0 into the slacks, and 1 into any other      for each section     (8.c), (8.d)
    """
    line_count = len(grid)
    closed = program.add_bounded_variables(line_count, upper=1, integer=True)
    if not line_count:
        return closed

    section_of_node = _fixed_sections(grid)
    section_count = section_of_node.max() + 1
    end_sections = section_of_node[grid.meshed.ends[grid.edges]]  # line by end
    slack_section = section_of_node[grid.meshed.slack_nodes[0]]
    needs_feeding = np.arange(section_count) != slack_section

    joins_two_sections = end_sections[:, :1] != end_sections[:, 1:]
    # line by end
    feeds_end = program.add_bounded_variables(line_count, 2, upper=joins_two_sections)
    feeds_from_end, feeds_to_end = feeds_end.T
    program.require_zero(0, (1, feeds_from_end), (1, feeds_to_end), (-1, closed))  # (8.b)
    infeed_rows = program.require_zero(-needs_feeding.astype(float))  # (8.c) and (8.d)
    program.add_to_rows(infeed_rows[end_sections], 1, feeds_end)

    # A ring that feeds itself meets all of that. So the slacks must also send one unit of a
    # fictitious commodity to each other section, along the lines in the direction that they feed.
    total_supply = section_count - 1
    commodity_to_end = program.add_bounded_variables(line_count, 2)  # line by end
    program.require_nonnegative(0, (total_supply, feeds_end), (-1, commodity_to_end))
    commodity_rows = program.require_zero(np.where(needs_feeding, -1, total_supply))
    opposite_sections = end_sections[:, ::-1]
    program.add_to_rows(commodity_rows[end_sections], 1, commodity_to_end)
    program.add_to_rows(commodity_rows[opposite_sections], -1, commodity_to_end)
    return closed


def _fixed_sections(grid: SwitchableGrid) -> Ints:
    """Return each node's section, with all switchable lines open and the slacks joined."""
    meshed = grid.meshed
    fixed_branches = np.delete(meshed.ends, grid.edges, axis=0)
    between_slacks = np.column_stack([meshed.slack_nodes, np.roll(meshed.slack_nodes, 1)])
    return component_of_nodes(meshed.node_count, np.vstack([fixed_branches, between_slacks]))


class LinDistFlow:
    """The lossless branch-flow equations (9), or LinDistFlow, on the lines that are `closed`.

    For each branch from node i to node j with the ratio t, and each step,

        demand + shunts + Σ_out (P + jQ) − Σ_in (P + jQ) = import    (9.e), (9.i)
        |v_i / t² − v_j − 2 (r P + x Q)| <= M (1 − χ)                (9.c), (9.d)
        v_min − slack <= v <= v_max + slack                          (9.f)
        √(P² + Q²) <= S <= M χ                                       (9.a), (9.b)
        S / rating <= χ + slack                                      (9.g), (9.h)

        Symbol   Name                Axes
        χ        _is_closed          by branch; 1 for a branch that cannot be switched
        P, Q     _flow_pu            (P, Q) by step by branch
        v        _voltage_squared    step by node
        slack    limit_slack         (voltage, loading) by step by one
        S²       apparent_squared    step by branch

    All are per unit, with powers of `base_mva`, and `demand_pu` is step by node. A caller can add
    more demand to `balance_rows`, which are (P, Q) by step by node. The limit slack ensures that
    there is always a solution, and needs a cost. So does S², which tangents bound from below, and
    which gives the losses when multiplied by `resistance_pu`.
    """

    def __init__(
        self,
        program: IntegerProgram,
        grid: SwitchableGrid,
        closed: Ints,
        demand_pu: Complexes,
        base_mva: float,
    ) -> None:
        self._program = program
        self._grid = grid
        self._base_mva = base_mva
        self._impedance_pu = grid.meshed.impedance_pu * base_mva
        self.resistance_pu: Floats = self._impedance_pu.real  # by branch

        step_count = len(demand_pu)
        branch_count = len(grid.meshed.ends)
        self._is_closed = program.add_variables(branch_count)
        program.fix(np.delete(self._is_closed, grid.edges), 1)
        program.require_zero(0, (1, self._is_closed[grid.edges]), (-1, closed))
        self._flow_pu = program.add_variables(2, step_count, branch_count)
        self._voltage_squared = program.add_variables(step_count, grid.meshed.node_count)
        self.limit_slack = program.add_bounded_variables(2, step_count, 1)
        voltage_slack, loading_slack = self.limit_slack

        peak_demand_pu = max(np.abs(demand_pu).sum(axis=1).max(), 1)
        self.balance_rows = self._add_power_balance(demand_pu, closed)
        self._add_voltage_drops()
        self._add_voltage_limits(voltage_slack)
        apparent_pu = self._add_apparent_power(MAX_FLOW_PER_PEAK_DEMAND * peak_demand_pu)
        self._add_loading_limits(apparent_pu, loading_slack)
        self.apparent_squared = self._add_squares(apparent_pu, peak_demand_pu)

    def _add_power_balance(self, demand_pu: Complexes, closed: Ints) -> Ints:
        """Add (9.e) and (9.i), with the shunts at 1 pu, and return the rows."""
        program = self._program
        grid = self._grid
        meshed = grid.meshed
        all_open = grid.with_line_states(np.zeros(len(grid), bool))
        drawn_pu = demand_pu + np.conj(all_open.node_shunt_pu) / self._base_mva
        # (P, Q) by step by node
        rows = program.require_zero(np.array([drawn_pu.real, drawn_pu.imag]))

        from_nodes, to_nodes = meshed.ends.T
        program.add_to_rows(rows[..., from_nodes], 1, self._flow_pu)
        program.add_to_rows(rows[..., to_nodes], -1, self._flow_pu)
        import_pu = program.add_variables(2, len(demand_pu), len(meshed.slack_nodes))
        program.add_to_rows(rows[..., meshed.slack_nodes], -1, import_pu)

        # Closing a line adds its shunts at both ends.
        shunt_power_pu = np.conj(grid.closing_shunt_pu) / self._base_mva  # line by end
        shunt_p_and_q_pu = np.array([shunt_power_pu.real, shunt_power_pu.imag])
        end_rows = rows[..., meshed.ends[grid.edges]]  # (P, Q) by step by line by end
        program.add_to_rows(end_rows, shunt_p_and_q_pu[:, None], closed[:, None])
        return rows

    def _add_voltage_drops(self) -> None:
        """Add (9.c) and (9.d), and fix the voltage of each slack."""
        meshed = self._grid.meshed
        self._program.fix(self._voltage_squared[:, meshed.slack_nodes], meshed.slack_vm_pu**2)

        from_nodes, to_nodes = meshed.ends.T
        flow_p_pu, flow_q_pu = self._flow_pu
        big_m = MAX_VOLTAGE_SQUARED_DIFFERENCE
        for sign in (1, -1):
            self._program.require_nonnegative(
                big_m,
                (-big_m, self._is_closed),
                (sign * np.abs(meshed.ratio) ** -2.0, self._voltage_squared[:, from_nodes]),
                (-sign, self._voltage_squared[:, to_nodes]),
                (-2 * sign * self._impedance_pu.real, flow_p_pu),
                (-2 * sign * self._impedance_pu.imag, flow_q_pu),
            )

    def _add_voltage_limits(self, limit_slack: Ints) -> None:
        """Add (9.f)."""
        meshed = self._grid.meshed
        nodes = np.flatnonzero(np.isfinite(meshed.max_vm_pu))
        voltage_squared = self._voltage_squared[:, nodes]
        min_voltage_squared = meshed.min_vm_pu[nodes] ** 2
        max_voltage_squared = meshed.max_vm_pu[nodes] ** 2
        self._program.require_nonnegative(
            -min_voltage_squared, (1, voltage_squared), (1, limit_slack)
        )
        self._program.require_nonnegative(
            max_voltage_squared, (-1, voltage_squared), (1, limit_slack)
        )

    def _add_apparent_power(self, max_flow_pu: float) -> Ints:
        """Add S with (9.a) and (9.b), so that an open line carries nothing, and return S."""
        program = self._program
        flow_p_pu, flow_q_pu = self._flow_pu
        apparent_pu = program.add_variables(*flow_p_pu.shape)
        circles = program.add_cones(np.zeros((*apparent_pu.shape, CONE_SIZE)))
        program.add_to_rows(circles, 1, np.stack([apparent_pu, flow_p_pu, flow_q_pu], axis=-1))
        program.require_nonnegative(0, (max_flow_pu, self._is_closed), (-1, apparent_pu))
        return apparent_pu

    def _add_loading_limits(self, apparent_pu: Ints, limit_slack: Ints) -> None:
        """Add (9.g) and (9.h), with the tightest current limit of each branch, at 1 pu."""
        limits = self._grid.meshed.current_limits
        inverse_rating = np.zeros(len(self._is_closed))  # by branch; 0 without a limit
        np.maximum.at(
            inverse_rating, limits.edge, np.abs(limits.current_coefficient) * self._base_mva
        )
        self._program.require_nonnegative(
            0, (1, self._is_closed), (-inverse_rating, apparent_pu), (1, limit_slack)
        )

    def _add_squares(self, apparent_pu: Ints, peak_demand_pu: float) -> Ints:
        """Add and return variables above the tangents 2 a S − a² χ of S², for several flows a."""
        squares = self._program.add_bounded_variables(*apparent_pu.shape)
        tangent_flow_pu = peak_demand_pu * TANGENT_FLOW_SHARES[:, None, None]
        self._program.require_nonnegative(
            0,
            (1, squares),
            (-2 * tangent_flow_pu, apparent_pu),
            (tangent_flow_pu**2, self._is_closed),
        )
        return squares
