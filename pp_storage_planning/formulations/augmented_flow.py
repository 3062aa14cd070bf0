"""The augmented relaxed OPF, for radial grids.

It is from Nick, Cherkaoui, Le Boudec and Paolone, IEEE Trans. Automatic Control 63(3), 2018.
Equation numbers are those of the `benders` paper.

In `branch_flow`, fictitious losses can lower a voltage or a reverse flow, and so seem to hold a
limit. Here those limits are put on two more sets of flows, which such losses do not reach. Both
obey the equations of `branch_flow`, with these differences:

    Lossless flows Ŝ, v̄   no series losses, so v̄ bounds v from above            (3.a), (3.b)
    Upper flows S̄, f̄      the losses of a current f̄ that bounds ℓ from above    (3.c)

    f̄ v >= max(|P̂|, |P̄|)² + max(|Q̂|, |Q̄|)²   at both ends of a series impedance   (3.d), (3.e)
    I v >= the same, with the branch's shunt at that end                          (4.c), (4.d)
    v >= v_min,   v̄ <= v_max,   I <= I_max                                        (4)

    Symbol     Name
    v, f       voltage_squared, current_squared; f is ℓ in `branch_flow`
    Ŝ, v̄       lossless.p_pu and lossless.q_pu, lossless.voltage_squared
    S̄, f̄       _upper.p_pu and _upper.q_pu, _upper.current_squared
    I / I_max  loading_squared; the paper's I is a squared current

All are per unit, with powers of `base_mva`, and steps run along the first axis. The equations are
balances at nodes, so they do not depend on which way the tree runs.
"""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.formulations.branch_flow import BranchFlow, FlowVariables
from pp_storage_planning.formulations.edge_cones import (
    current_cones,
    distinct_rows,
    is_real_rating,
)
from pp_storage_planning.grid.radial import RadialGrid
from pp_storage_planning.solving.models import Terms

FROM_SIDE = 0
TO_SIDE = 1
NEGLIGIBLE_SHUNT = 1e-5  # the current of a shunt at 1 pu, as a share of the branch's limit
RATING_DECIMALS = 6  # two ratings that agree to so many decimals are the same
HIGHEST_VM_PU = 2  # stands in where a switchable line needs a finite voltage limit and has none


@dataclass(frozen=True)
class _BranchEnds:
    """Places at which a current |I + y V| is read, with the series current I and the voltage V."""

    branches: Ints
    sides: Ints  # FROM_SIDE or TO_SIDE
    shunt_pu: Complexes  # y

    def select(self, positions: Ints) -> _BranchEnds:
        return _BranchEnds(
            self.branches[positions], self.sides[positions], self.shunt_pu[positions]
        )


class AugmentedFlow(BranchFlow):
    """The relaxed power flow of a radial grid, with limits that fictitious losses cannot help.

    `lossless_demand_p_pu` drives the lossless flows. It is at most `demand_p_pu`, and leaves out
    every loss of a device that the solver could overstate. `lossless_import_p_pu`, step by slack,
    is what those flows draw.

    `loading_squared` is step by current limit, as a share of the limit, and bounds that of the AC
    power flow from above. It is None if no branch has a rating.
    """

    def __init__(
        self,
        grid: RadialGrid,
        demand_p_pu: cp.Expression,
        demand_q_pu: cp.Expression,
        lossless_demand_p_pu: cp.Expression,
        base_mva: float,
        slack_voltage_squared: cp.Expression | None = None,
    ) -> None:
        super().__init__(grid, demand_p_pu, demand_q_pu, base_mva, slack_voltage_squared)
        self.lossless = FlowVariables(
            voltage_squared=cp.Variable(self.voltage_squared.shape),
            p_pu=cp.Variable(self.flow_p_pu.shape),
            q_pu=cp.Variable(self.flow_q_pu.shape),
            current_squared=None,
        )
        # (3.a) and (3.b)
        self.equations += self._power_balance(self.lossless, lossless_demand_p_pu, demand_q_pu)
        self.equations += self._voltage_equations(self.lossless)
        lossless_mismatch_pu = self._active_mismatch(self.lossless, lossless_demand_p_pu)
        self.lossless_import_p_pu = lossless_mismatch_pu[:, grid.slack_nodes]

        self.loading_squared: cp.Expression | None = None
        self._rated_branches: Ints = np.zeros(0, int)  # by current limit
        self._max_current_squared: Floats = np.zeros(0)
        # The variables that only bound the currents, each with the branch of each of its columns.
        self._series_variables: list[tuple[cp.Variable, Ints]] = []
        self._end_variables: list[tuple[cp.Variable, Ints]] = []
        is_rated = is_real_rating(np.abs(grid.current_limits.current_coefficient) * base_mva)
        if is_rated.any():
            self._add_upper_flows(demand_p_pu, demand_q_pu)
            rated_ends, self._max_current_squared = self._ratings(np.flatnonzero(is_rated))
            self._rated_branches = rated_ends.branches
            current_squared = self._add_end_currents(rated_ends)
            self.loading_squared = current_squared @ sp.diags_array(1 / self._max_current_squared)

    @property
    def limits(self) -> list[cp.Constraint]:
        """The voltage and current limits (4)."""
        grid = self._grid
        nodes = np.flatnonzero(np.isfinite(grid.max_vm_pu))
        min_voltage_squared = self._at_every_step(grid.min_vm_pu[nodes] ** 2)
        max_voltage_squared = self._at_every_step(grid.max_vm_pu[nodes] ** 2)
        limits = [
            self.voltage_squared[:, nodes] >= min_voltage_squared,
            self.lossless.voltage_squared[:, nodes] <= max_voltage_squared,
        ]
        if self.loading_squared is not None:
            limits.append(self.loading_squared <= self._closed_share(self._rated_branches))
        return limits

    def excess_current(self, loading_share: float) -> tuple[cp.Variable, list[cp.Constraint]]:
        """Return the squared current beyond a share of the limit, and its constraints.

        This is (13.e) to (13.g). The variable is per unit, step by rated branch, and takes the
        worse end of each branch once it has a cost.
        """
        assert self.loading_squared is not None
        branches, branch_of_limit = np.unique(self._rated_branches, return_inverse=True)
        excess = cp.Variable((self._step_count, len(branches)))
        threshold = loading_share**2 * self._closed_share(self._rated_branches)
        excess_loading = self.loading_squared - threshold  # step by current limit
        excess_current = excess_loading @ sp.diags_array(self._max_current_squared)
        return excess, [excess >= 0, excess[:, branch_of_limit] >= excess_current]

    def voltage_outside_band(
        self, nodes: Ints, min_vm_pu: float, max_vm_pu: float
    ) -> tuple[cp.Variable, list[cp.Constraint]]:
        """Return the squared voltage outside a preferred band, and its constraints.

        This is (13.b) to (13.d). The variable is per unit, step by each of `nodes`.
        """
        excess = cp.Variable((self._step_count, len(nodes)))
        undervoltage = min_vm_pu**2 - self.voltage_squared[:, nodes]
        overvoltage = self.lossless.voltage_squared[:, nodes] - max_vm_pu**2
        return excess, [excess >= 0, excess >= undervoltage, excess >= overvoltage]

    @property
    def rated_branches(self) -> Ints:
        """The branches with a current limit, in the order of `excess_current`."""
        return np.unique(self._rated_branches)

    def unneeded_variables(
        self,
        *,
        has_flows: Bools,
        has_lossless_flows: Bools,
        has_upper_flow: Bools,
        has_limit: Bools,
    ) -> Terms:
        """Return masks for the variables that a problem can omit, if it does without some limits.

        The first two arguments are by step, and the others step by branch. A branch's limit needs
        the lossless flows, and the upper flows of that branch and of all behind it.
        """
        lossless = self.lossless
        relaxed = (self.voltage_squared, self.flow_p_pu, self.flow_q_pu, self.current_squared)
        return [
            *((variable, ~has_flows[:, None]) for variable in relaxed),
            *(
                (variable, ~has_lossless_flows[:, None])
                for variable in (lossless.voltage_squared, lossless.p_pu, lossless.q_pu)
            ),
            *((variable, ~has_upper_flow[:, each]) for variable, each in self._series_variables),
            *((variable, ~has_limit[:, each]) for variable, each in self._end_variables),
        ]

    def _closed_share(self, branches: Ints) -> cp.Expression | Floats:
        """Return how far each of `branches` is closed, from 0 to 1, step by branch."""
        return np.ones((self._step_count, len(branches)))

    def _add_upper_flows(self, demand_p_pu: cp.Expression, demand_q_pu: cp.Expression) -> None:
        """Add S̄ and f̄, with the equations (3.c) to (3.e)."""
        p_pu, q_pu, current_squared = (cp.Variable(self.flow_p_pu.shape) for _ in range(3))
        self._upper = FlowVariables(self.voltage_squared, p_pu, q_pu, current_squared)
        self.equations += self._power_balance(self._upper, demand_p_pu, demand_q_pu)  # (3.c)
        branches = np.arange(self._edge_count)
        variables = [p_pu, q_pu, current_squared]
        for side in (FROM_SIDE, TO_SIDE):  # (3.e) and (3.d)
            series_ends = _BranchEnds(
                branches=branches,
                sides=np.full(self._edge_count, side),
                shunt_pu=np.zeros(self._edge_count, complex),
            )
            variables += self._bound_current(current_squared, series_ends)
        self._series_variables = [(variable, branches) for variable in variables]

    def _ratings(self, rated_limits: Ints) -> tuple[_BranchEnds, Floats]:
        """Return where each distinct current limit is read, and its square, per unit.

        The grid states a limit as |a V + b I| <= 1, with V at the from side. Here it becomes
        |I + y V|² <= I_max, with V at the limit's own side.
        """
        limits = self._grid.current_limits
        # The voltage at the from side is that at the to side plus z I.
        drop_factor = limits.side * limits.voltage_coefficient * self._impedance_pu[limits.edge]
        current_factor = limits.current_coefficient * self._base_mva + drop_factor
        has_shunt = np.abs(limits.voltage_coefficient) > NEGLIGIBLE_SHUNT
        shunt_pu = np.where(has_shunt, limits.voltage_coefficient / current_factor, 0)

        # Both ends of a line without shunts have the same limit, and one serves.
        sides = np.where(shunt_pu != 0, limits.side, FROM_SIDE)
        ends = _BranchEnds(limits.edge, sides, shunt_pu).select(rated_limits)
        inverse_limit = np.abs(current_factor)[rated_limits]
        kept = distinct_rows(
            [ends.branches, ends.sides, ends.shunt_pu.real, ends.shunt_pu.imag, inverse_limit],
            RATING_DECIMALS,
        )
        return ends.select(kept), inverse_limit[kept] ** -2

    def _add_end_currents(self, ends: _BranchEnds) -> cp.Expression:
        """Return an upper bound on the squared current at `ends`, step by end."""
        # Without a shunt the current at an end is the series current, which f̄ already bounds.
        series_current_squared = self._upper.current_squared @ self._edge_selector(ends.branches)
        has_no_shunt = ends.shunt_pu == 0
        current_squared = series_current_squared @ sp.diags_array(has_no_shunt.astype(float))

        with_shunt = np.flatnonzero(ends.shunt_pu)
        if len(with_shunt):  # (4.c) and (4.d)
            end_current_squared = cp.Variable((self._step_count, len(with_shunt)))
            largest_flows = self._bound_current(end_current_squared, ends.select(with_shunt))
            self._end_variables = [
                (variable, ends.branches[with_shunt])
                for variable in (end_current_squared, *largest_flows)
            ]
            to_all_ends = sp.eye_array(len(ends.branches), format="csr")[with_shunt]
            current_squared += end_current_squared @ to_all_ends
        return current_squared

    def _bound_current(
        self, current_squared: cp.Expression, ends: _BranchEnds
    ) -> list[cp.Variable]:
        """Require `current_squared` × v >= max(|P̂|, |P̄|)² + max(|Q̂|, |Q̄|)² at `ends`.

        Return the new variables for those two maxima.
        """
        to_ends = self._edge_selector(ends.branches)  # branch by end
        at_from_side = sp.diags_array(1.0 - ends.sides)
        at_to_side = sp.diags_array(ends.sides.astype(float))
        to_end_voltage = (  # node by end
            self._to_sending_end @ to_ends @ at_from_side
            + self._to_incidence.T @ to_ends @ at_to_side
        )

        def power_at_ends(
            flows: FlowVariables, flow_pu: cp.Variable, series_pu: sp.sparray, shunt_pu: Floats
        ) -> cp.Expression:
            """Return P for r and g, or Q for x and −b, step by end."""
            shunt_power = flows.voltage_squared @ (to_end_voltage @ sp.diags_array(shunt_pu))
            power = flow_pu @ to_ends + shunt_power
            if flows.current_squared is not None:
                power -= flows.current_squared @ (series_pu @ to_ends @ at_to_side)
            return power

        largest_p_pu = cp.Variable(current_squared.shape)
        largest_q_pu = cp.Variable(current_squared.shape)
        for flows in (self.lossless, self._upper):
            p_pu = power_at_ends(flows, flows.p_pu, self._resistance, ends.shunt_pu.real)
            q_pu = power_at_ends(flows, flows.q_pu, self._reactance, -ends.shunt_pu.imag)
            self.equations += [largest_p_pu >= p_pu, largest_p_pu >= -p_pu]
            self.equations += [largest_q_pu >= q_pu, largest_q_pu >= -q_pu]
        voltage_squared = self.voltage_squared @ to_end_voltage
        self.equations.append(
            current_cones(current_squared, voltage_squared, largest_p_pu, largest_q_pu)
        )
        return [largest_p_pu, largest_q_pu]


class SwitchedFlow(AugmentedFlow):
    """An `AugmentedFlow` in which some lines may be partly closed.

    In `grid`, each of `switchable_branches` must lie between two nodes of its own, which draw on
    their buses. `demand_pu` holds the three demands of `AugmentedFlow`, in the same order.

    The variable `closed`, χ from 0 to 1 by switchable line, splits the squared voltage v of a bus
    into the part w that the line's end sees, and the rest:

        χ v_min <= w <= χ v_max        (1 − χ) v_min <= v − w <= (1 − χ) v_max

    The line's `loading_squared` is at most χ. This is the perspective of the line's equations. It
    is convex in χ, and is the `AugmentedFlow` of the radial grid where each χ is 0 or 1. So its
    tangents lie below the cost of every state of the switches.
    """

    def __init__(
        self,
        grid: RadialGrid,
        switchable_branches: Ints,
        demand_pu: tuple[cp.Expression, cp.Expression, cp.Expression],
        base_mva: float,
    ) -> None:
        super().__init__(grid, *demand_pu, base_mva)
        self.closed = cp.Variable(len(switchable_branches))
        self._switchable_branches = switchable_branches

        min_vm_pu = grid.min_vm_pu.copy()
        min_vm_pu[grid.slack_nodes] = grid.slack_vm_pu
        max_vm_pu = grid.max_vm_pu.copy()
        max_vm_pu[grid.slack_nodes] = grid.slack_vm_pu
        max_vm_pu = np.minimum(max_vm_pu, HIGHEST_VM_PU)

        # These are by line end, with the two ends of a line next to each other.
        end_nodes = grid.ends[switchable_branches].ravel()
        bus_nodes = grid.balance_node[end_nodes]
        closed_share = self._closed_share(np.repeat(switchable_branches, 2))
        min_voltage_squared = self._at_every_step(min_vm_pu[bus_nodes] ** 2)
        max_voltage_squared = self._at_every_step(max_vm_pu[bus_nodes] ** 2)

        def within_band(part: cp.Expression, share: cp.Expression) -> list[cp.Constraint]:
            return [
                part >= cp.multiply(min_voltage_squared, share),
                part <= cp.multiply(max_voltage_squared, share),
            ]

        for voltage_squared in (self.voltage_squared, self.lossless.voltage_squared):
            at_line_end = voltage_squared[:, end_nodes]
            across_switch = voltage_squared[:, bus_nodes] - at_line_end
            self.equations += within_band(at_line_end, closed_share)
            self.equations += within_band(across_switch, 1 - closed_share)

    def _closed_share(self, branches: Ints) -> cp.Expression:
        """Return χ for a switchable line and 1 for any other branch, step by branch."""
        is_line = self._switchable_branches[:, None] == branches  # switchable line by branch
        is_always_closed = ~is_line.any(axis=0)
        share = self.closed @ sp.csr_array(is_line.astype(float)) + is_always_closed
        return np.ones((self._step_count, 1)) @ cp.reshape(share, (1, -1), order="C")
