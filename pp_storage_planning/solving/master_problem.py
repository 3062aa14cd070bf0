"""The master problem of a Benders decomposition, and the cuts that it gathers.

`decomposition` states the whole problem and drives the iterations. With its symbols, the master is

    minimise    c · x + Σ θ_k
    subject to  x in X
                θ_k >= a + g · x    for each optimality cut of part k
                0   >= a + g · x    for each feasibility cut

Each cut lies below the function that it stands for, so the optimum is a lower bound on the cost.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.solving.integer import IntegerProgram

# The row of a feasibility cut is scaled so that this is its largest number. The solver's absolute
# tolerance then lets no point through that violates the cut noticeably.
FEASIBILITY_ROW_SIZE = 100


@dataclass(frozen=True)
class Cut:
    """A linear function a + g · x of the master's point x, which a subproblem gives.

    An optimality cut belongs to one part k of the cost, and is at most that part at every point.
    A feasibility cut belongs to no part, and is at most 0 at every feasible point.
    """

    cost_part: int | None  # k, or None for a feasibility cut
    constant: float  # a
    slope: Floats  # g, by position in the point
    # A feasibility cut on integers alone, such as "use one of these sites", gets no margin.
    is_combinatorial: bool = False


@dataclass(frozen=True, kw_only=True)
class MasterProblem:
    """The master problem before any subproblem is solved. Arrays are by position in the point."""

    program: IntegerProgram  # X: the constraints on the point, without any cost
    point_variables: Ints  # x: the variables of `program` that the subproblems depend on
    direct_costs: Floats  # c: the direct cost of a unit of each, such as an investment
    distance_weights: (
        Floats  # how far a change of one unit counts as a step, in the unit of the costs
    )
    # Sets of positions that a step may keep at the best point's values, such as the choice of
    # sites. That makes the master much quicker to solve. The largest set comes first.
    restrictions: Sequence[Ints]
    initial_cuts: list[Cut]  # a first optimality cut for each part, in order, so that θ is bounded
    cost_scale: float  # the rough size of the costs that the point decides
    is_all_integer: bool = False  # whether the point can only move in whole units


class CutModel:
    """The master problem with all the cuts so far: a piecewise linear model of the true cost.

    It builds the integer programs that the iterations solve. Their objective is scaled for the
    solver: it leaves out the constants of the first cuts, which can dwarf all that the point
    decides, and is in units of the master's cost scale.
    """

    def __init__(self, master: MasterProblem) -> None:
        self._master = master
        self._program = master.program.copy()
        part_count = len(master.initial_cuts)
        self._part_costs = self._program.add_variables(part_count)  # θ, scaled
        self._part_offsets = np.array([cut.constant for cut in master.initial_cuts])
        # These stay out of the program, since their margins differ from one solve to the next.
        self._feasibility_cuts: list[Cut] = []
        self._optimality_cuts: list[Cut] = []
        self.add_cuts(master.initial_cuts)

    def add_cuts(self, cuts: list[Cut]) -> None:
        """Add optimality and feasibility cuts."""
        cost_scale = self._master.cost_scale
        for cut in cuts:
            if cut.cost_part is None:
                self._feasibility_cuts.append(cut)
                continue
            self._optimality_cuts.append(cut)
            # θ_k − a − g · x >= 0
            constant = (self._part_offsets[cut.cost_part] - cut.constant) / cost_scale
            row = self._program.require_nonnegative(constant, (1, self._part_costs[cut.cost_part]))
            self._program.add_to_rows(row, -cut.slope / cost_scale, self._master.point_variables)

    @property
    def feasibility_cuts(self) -> list[Cut]:
        return list(self._feasibility_cuts)

    def least_cost_at(self, point: Floats, new_cuts: Sequence[Cut] = ()) -> float:
        """Return c · x + Σ θ_k at one point, with each θ_k as low as the optimality cuts allow."""
        part_costs = np.full(len(self._part_offsets), -np.inf)
        for cut in (*self._optimality_cuts, *new_cuts):
            if cut.cost_part is not None:
                value = cut.constant + cut.slope @ point
                part_costs[cut.cost_part] = max(part_costs[cut.cost_part], value)
        return float(self._master.direct_costs @ point + part_costs.sum())

    def drop_feasibility_cuts(self) -> None:
        """Forget the feasibility cuts, and keep the optimality cuts."""
        self._feasibility_cuts = []

    def constraints(self, last_point: Floats, margin: float) -> IntegerProgram:
        """Return a new program with X and all the cuts, as yet without any cost.

        Each feasibility cut is tightened by `margin` times its violation at `last_point`. A cut is
        only a tangent of the feasible set, so without a margin the points would approach that set
        from the outside and never reach it. Only a margin of 0 gives a valid lower bound.
        """
        program = self._program.copy()
        for cut in self._feasibility_cuts:
            constant = cut.constant
            if not cut.is_combinatorial:
                violation = max(cut.constant + float(cut.slope @ last_point), 0)
                constant = cut.constant + violation * margin
            largest_number = max(np.abs(cut.slope).max(), abs(cut.constant))
            row_scale = largest_number / FEASIBILITY_ROW_SIZE or 1
            # −a − g · x >= 0
            row = program.require_nonnegative(-constant / row_scale)
            program.add_to_rows(row, -cut.slope / row_scale, self._master.point_variables)
        return program

    def add_direct_cost(self, program: IntegerProgram, weight: float = 1) -> None:
        """Add `weight` × c · x to the objective."""
        master = self._master
        program.add_cost(weight * master.direct_costs / master.cost_scale, master.point_variables)

    def add_total_cost(self, program: IntegerProgram, weight: float = 1) -> None:
        """Add `weight` × (c · x + Σ θ_k) to the objective."""
        self.add_direct_cost(program, weight)
        program.add_cost(weight, self._part_costs)

    def add_distance_cost(self, program: IntegerProgram, centre: Floats, weight: float = 1) -> None:
        """Add `weight` × the distance from `centre` to the objective, in a weighted 1-norm."""
        master = self._master
        change = program.add_variables(len(centre))  # at least |x − centre|
        for sign in (1, -1):
            program.require_nonnegative(sign * centre, (-sign, master.point_variables), (1, change))
        program.add_cost(weight * master.distance_weights / master.cost_scale, change)

    def limit_total_cost(self, program: IntegerProgram, level: float) -> None:
        """Require c · x + Σ θ_k <= `level`, which is in the unit of the costs."""
        master = self._master
        row = program.require_nonnegative(self.to_objective(level))
        program.add_to_rows(row, -master.direct_costs / master.cost_scale, master.point_variables)
        program.add_to_rows(row, -1, self._part_costs)

    def to_objective(self, total_cost: float) -> float:
        """Convert a total cost to the scaled objective."""
        return (total_cost - self._part_offsets.sum()) / self._master.cost_scale

    def to_total_cost(self, objective: float) -> float:
        """Convert the scaled objective to a total cost."""
        return float(objective * self._master.cost_scale + self._part_offsets.sum())
