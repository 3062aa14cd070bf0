"""What goes into the subproblem of one day, and what comes out of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from pp_storage_planning.arrays import Bools, Complexes, Floats
from pp_storage_planning.methods.benders.days import Day
from pp_storage_planning.methods.benders.point import Sizes, SizeSlopes
from pp_storage_planning.methods.benders.watched_limits import WatchedLimits

DayAndState = tuple[Day, bytes]


@dataclass(frozen=True)
class DayProblem:
    """One day, with the sizes and the switch state that it is to be solved for.

    `closed_share` is by switchable line. Booleans are a radial switch state. Floats between 0 and 1
    are partly closed lines, which no real grid has, but which give cuts for all states at once.

    On a day without prices, batteries that `may_grow` are enlarged where the limits need it.
    """

    day: Day
    sizes: Sizes
    closed_share: Bools | Floats
    may_grow: bool = False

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


class NodalPrices(NamedTuple):
    """What a battery pays at each candidate, interval by candidate."""

    per_mva: Complexes  # per MW + j Mvar that it draws
    per_lossless_mw: Floats  # on top, per MW that the lossless flows see of it


@dataclass(frozen=True, kw_only=True)
class DaySolution:
    """The optimum of a `DayProblem`.

    Attributes:
        objective: The day's cost. For a day without prices it is the sum of `shortfall_mva`.
        costs: The terms of the objective, by name.
        dual_objective: The value of the dual solution. It lies below `objective` by the solver's
            tolerance, and a cut must start from it.
        size_slopes: The slopes of the objective in the ratings and capacities. Where no battery is
            built, the solver's are arbitrary, and `earnings.with_slopes_from_prices` replaces them.
        prices: Its slopes in the demand.
        line_slopes: Its slope in the closed share of each line, or None for a radial state.
        limit_slack_mva: By node, summed over the intervals.
        added_sizes: What the batteries had to grow by.
        shortfall_mva: By node: the limit slack, plus as much as would cost the same as that growth.
        battery_mva: What the batteries draw, interval by node.
        vm_pu: Interval by node.
        relaxation_gap_mva: The most that the relaxation lost beyond the losses of its flows. It is
            NaN for partly closed lines, and for a day without prices.
        watched: The limits that the model had, or None if it had all.
        is_accurate: Whether the solver reached its tolerances. If not, a cut proves nothing.
    """

    objective: float
    costs: dict[str, float]
    dual_objective: float
    size_slopes: SizeSlopes
    prices: NodalPrices
    line_slopes: Floats | None
    limit_slack_mva: Floats
    added_sizes: Sizes
    shortfall_mva: Floats
    battery_mva: Complexes
    vm_pu: Floats
    relaxation_gap_mva: float
    watched: WatchedLimits | None
    is_accurate: bool


@dataclass(frozen=True)
class SolvedDay:
    """A problem with its solution, which is all that a cut is made from."""

    problem: DayProblem
    solution: DaySolution
