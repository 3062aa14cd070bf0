"""What goes into the subproblem of one day, and what comes out of it."""

from __future__ import annotations

from dataclasses import dataclass

from pp_storage_planning.arrays import Bools, Complexes, Floats
from pp_storage_planning.methods.benders.days import Day
from pp_storage_planning.methods.benders.point import Sizes, SizeSlopes

DayAndState = tuple[Day, bytes]


@dataclass(frozen=True)
class DayProblem:
    """One day, with the sizes and the switch state that it is to be solved for.

    `closed_share` is by switchable line. Booleans are a radial switch state. Floats between 0 and 1
    are partly closed lines, which no real grid has, but which give cuts for all states at once.
    """

    day: Day
    sizes: Sizes
    closed_share: Bools | Floats

    @property
    def is_partly_closed(self) -> bool:
        return self.closed_share.dtype != bool

    @property
    def is_closed(self) -> Bools:
        """The radial switch state. Partly closed lines have none."""
        assert not self.is_partly_closed
        return self.closed_share.astype(bool)

    @property
    def day_and_state(self) -> DayAndState:
        """A key for all but the sizes."""
        return self.day, self.closed_share.tobytes()


@dataclass(frozen=True, kw_only=True)
class DaySolution:
    """The optimum of a `DayProblem`.

    Attributes:
        objective: The day's cost. For a day without prices it is the limit slack in MVA, summed
            over all nodes and intervals.
        costs: The terms of the objective, by name.
        dual_objective: The value of the dual solution. It lies below `objective` by the solver's
            tolerance, and a cut must start from it.
        size_slopes: The slopes of the objective in the ratings and capacities.
        line_slopes: Its slope in the closed share of each line, or None for a radial state.
        limit_slack_mva: By node, summed over the intervals.
        battery_mva: What the batteries draw, interval by node.
        vm_pu: Interval by node.
        relaxation_gap_mva: The most that the relaxation lost beyond the losses of its flows. It is
            NaN for partly closed lines.
        is_accurate: Whether the solver reached its tolerances. If not, a cut proves nothing.
    """

    objective: float
    costs: dict[str, float]
    dual_objective: float
    size_slopes: SizeSlopes
    line_slopes: Floats | None
    limit_slack_mva: Floats
    battery_mva: Complexes
    vm_pu: Floats
    relaxation_gap_mva: float
    is_accurate: bool


@dataclass(frozen=True)
class SolvedDay:
    """A problem with its solution, which is all that a cut is made from."""

    problem: DayProblem
    solution: DaySolution
