"""One pass over the horizon: the best sizes for each day, at a given set of buses.

A battery at every bus makes a day's problem slow, and most of them come out empty. So a day is
solved with a few, and the duals then say whether any other bus would pay. That is column
generation. A bus's *return* is what a battery there would earn in the day, over what it costs.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Bools, Floats
from pp_storage_planning.formulations.stored_value import return_on_cost_bound
from pp_storage_planning.methods.base import FAILED, INEXACT, INFEASIBLE, OVER_BOUNDS
from pp_storage_planning.methods.daily_socp.daily_inputs import DailyInputs
from pp_storage_planning.methods.daily_socp.day_problem import DayProblem, DaySolution
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.exactness import MAX_SOLVES, TightenedSolution
from pp_storage_planning.solving.parallel import parallel_results
from pp_storage_planning.solving.solvers import CVXPY_LOCK, SolverError
from pp_storage_planning.wording import format_count

# The statuses of a day, besides those that all methods share.
EXACT = "exact"  # the first solution was a real power flow
RESTORED = "restored"  # a later one was, after penalties on the relaxation gap
LEFT_OUT = "left out"  # it was not sized, and counts like the most similar day that was
NEEDS_OTHER_BUSES = "needs other buses"  # the second pass lacks a bus that the limits need

SIZE_COLUMNS = pd.Index(["sn_mva", "max_e_mwh"])

NEGLIGIBLE_SHARE = 1e-3  # of the peak power: by default, a smaller rating counts as none
PILOT_DAY_COUNT = 8  # the days that go first, to show which buses matter
MAIN_BUSES_SHARE = 0.9  # the main buses hold this share of the pilot days' ratings
RETURN_PRECISION = 0.002  # the duals give a return no more precisely than this
FEW_BUSES = 16  # up to this many, all of them at once is quickest
VERY_FEW_BUSES = 3  # up to this many, that is even quicker than trying without any battery
BUSES_PER_ROUND = 6  # the most that a round adds, where it takes only the best
MAX_ROUNDS = 5  # after these, a day is solved with a battery at every bus


@dataclass(frozen=True, kw_only=True)
class DaySizes:
    """The best sizes for one day.

    Attributes:
        status: How the sizing ended.
        sizes: `sn_mva` and `max_e_mwh` of each bus that gets a battery.
        objective: The day's cost (18) or (23), in the currency of the prices.
        first_gap_mva: The relaxation gap of the first solution.
        gap_mva: That of the last solution.
        ratings_mva: By candidate, with those that are too small to be among `sizes`.
    """

    status: str
    sizes: pd.DataFrame
    objective: float = np.nan
    first_gap_mva: float = np.nan
    gap_mva: float = np.nan
    ratings_mva: Floats | None = None

    @property
    def holds_limits(self) -> bool:
        """Whether the solution is a real power flow within the limits."""
        return self.status in (EXACT, RESTORED, OVER_BOUNDS)

    @property
    def holds_within_siting(self) -> bool:
        """Whether it does so with sizes that `Siting` allows."""
        return self.status in (EXACT, RESTORED)

    @property
    def has_solution(self) -> bool:
        """Whether there are sizes that count for the quantile."""
        return self.status not in (INFEASIBLE, FAILED)


class DayProblems(NamedTuple):
    """The compiled problems, which all passes share."""

    bounded: DayProblem
    unbounded: DayProblem | None  # None if `Siting` bounds no size

    @classmethod
    def of(cls, inputs: DailyInputs) -> DayProblems:
        siting = inputs.study.options.siting
        size_bounds = (siting.budget, siting.max_sn_mva, siting.max_e_mwh)
        is_bounded = any(bound is not None for bound in size_bounds)
        with CVXPY_LOCK:
            bounded = DayProblem(inputs, is_bounded=True)
            return cls(bounded, DayProblem(inputs, is_bounded=False) if is_bounded else None)


class SizingPass:
    """Sizes batteries at the same buses for one day after another, and for no day twice.

    Arrays that are by bus run over all candidates.

    Attributes:
        inputs: The grid, and the data of each day.
        buses: The labels of the buses that may take a battery.
        days: The result of each day that has been sized, by the day's number.
    """

    def __init__(
        self, inputs: DailyInputs, problems: DayProblems, buses: pd.Index, *, site_count: int
    ) -> None:
        """Begin a pass whose budget must also pay for `site_count` sites."""
        self.inputs = inputs
        self.buses = buses
        self.days: dict[int, DaySizes] = {}
        self._problems = problems
        self._site_count = site_count
        self._candidates = inputs.study.candidates
        self._is_allowed = self._candidates.index.isin(buses)  # by bus
        self._negligible_mva = inputs.settings.negligible_mva or NEGLIGIBLE_SHARE * inputs.base_mva
        self._first_buses: Bools | None = None  # known once the pilot days are sized

    @classmethod
    def at_every_candidate(cls, inputs: DailyInputs) -> SizingPass:
        """Begin the first pass. Its budget pays for one site, the fewest that a plan can build."""
        return cls(inputs, DayProblems.of(inputs), inputs.study.candidates.index, site_count=1)

    def narrowed_to(self, buses: pd.Index) -> SizingPass:
        """Begin a pass at some of these buses. It keeps the days that have built at no other."""
        narrowed = SizingPass(self.inputs, self._problems, buses, site_count=len(buses))
        # A budget leaves more or less for the sizes now, unless the day builds nothing.
        has_budget = self.inputs.study.options.siting.budget is not None
        is_affected = ~narrowed._is_allowed | has_budget  # by bus
        for day, result in self.days.items():
            if result.ratings_mva is None or not result.holds_limits:
                continue
            if result.ratings_mva[is_affected].sum() < self._negligible_mva:
                narrowed.days[day] = result
        return narrowed

    def run(self, days: Sequence[int], progress: Progress) -> list[DaySizes]:
        """Return the sizes for each of `days`.

        Among many buses, a few pilot days go first, to show which buses matter. All other days
        start from those buses, so that their solutions are alike.
        """
        at_buses = format_count(len(self.buses), "bus", "buses")

        def size_in_parallel(batch: Iterable[int], first_buses: Bools, tolerance: float) -> None:
            new_days = [day for day in batch if day not in self.days]
            size_day = partial(self._size_day, first_buses=first_buses, tolerance=tolerance)
            results = parallel_results(size_day, new_days, self.inputs.study.options.n_jobs)
            for day, sizes in zip(new_days, results, strict=True):
                self.days[day] = sizes
                done_count = sum(day in self.days for day in days)
                progress.show(f"Sizing at {at_buses}: {done_count} of {len(days)} days done")

        bus_tolerance = self.inputs.settings.bus_tolerance
        if self._first_buses is None:
            pilot_days = _pilot_days(days)
            no_buses = np.zeros(len(self._candidates), bool)
            size_in_parallel(pilot_days, no_buses, min(bus_tolerance, RETURN_PRECISION))
            self._first_buses = self._main_buses(self.days[day] for day in pilot_days)
        size_in_parallel(days, self._first_buses, bus_tolerance)
        return [self.days[day] for day in days]

    def _main_buses(self, days: Iterable[DaySizes]) -> Bools:
        """Mark the fewest buses that hold most of these days' ratings. Each day counts alike."""
        shares = pd.Series(0.0, self.buses)
        for day in days:
            shares = shares.add(day.sizes.sn_mva / day.sizes.sn_mva.sum(), fill_value=0)
        shares = shares.sort_values(ascending=False, kind="stable")
        share_of_larger_buses = shares.cumsum() - shares
        is_main = share_of_larger_buses < MAIN_BUSES_SHARE * shares.sum()
        return self._candidates.index.isin(shares.index[is_main])

    def _size_day(self, day: int, *, first_buses: Bools, tolerance: float) -> DaySizes:
        try:
            sizes = self._size_by_adding_buses(day, first_buses, tolerance)
            return sizes or self._size_at_every_bus(day)
        except SolverError:
            return self._without_solution(FAILED)

    def _size_by_adding_buses(
        self, day: int, has_battery: Bools, tolerance: float
    ) -> DaySizes | None:
        """Start from some buses, and add more until no other has a return above 1 + `tolerance`.

        Return None if that leads to no proof, or would be slower than all buses at once.
        """
        if not tolerance:
            return None
        for _ in range(MAX_ROUNDS):
            is_offered = self._is_allowed & ~has_battery
            is_quicker_at_once = len(self.buses) <= (
                FEW_BUSES if has_battery.any() else VERY_FEW_BUSES
            )
            if is_quicker_at_once or not is_offered.any():
                return None
            max_solves = MAX_SOLVES if has_battery.any() else 1
            try:
                solution = self._problems.bounded.solve(
                    day, has_battery, site_count=self._site_count, max_solves=max_solves
                )
            except SolverError:
                return None
            if solution is None or not solution.relaxation.is_exact:
                return None

            returns = self._returns(solution, is_offered, tolerance)
            if (returns <= 1 + tolerance).all():
                return self._day_sizes(solution)
            has_battery = has_battery | self._buses_to_add(returns, has_battery, tolerance)
        return None

    def _returns(self, solution: DaySolution, is_offered: Bools, tolerance: float) -> Floats:
        """Return an upper bound on the return of each bus that `is_offered`, and 0 elsewhere."""
        returns = np.zeros(len(self._candidates))
        returns[is_offered] = return_on_cost_bound(
            self.inputs.study.options.battery,
            solution.intervals,
            solution.nodal_prices_pu[:, is_offered],
            solution.size_costs_pu,
            1 + tolerance,
        )
        return returns

    def _buses_to_add(self, returns: Floats, has_battery: Bools, tolerance: float) -> Bools:
        """Mark the buses that get a battery in the next round.

        Neighbours pay alike, and without any battery nearly every bus seems to, so the best go
        first. Only the finest tolerance goes on to take every bus that might pay.
        """
        if tolerance <= RETURN_PRECISION and has_battery.any():
            return self._is_allowed & (returns > 1 - tolerance)
        pays_best_nearby = self._is_local_maximum(returns) & (returns > 1 + tolerance)
        best_returns = np.where(pays_best_nearby, returns, 0)
        lowest_taken = np.sort(best_returns)[-BUSES_PER_ROUND:].min()
        return (best_returns > 0) & (best_returns >= lowest_taken)

    def _is_local_maximum(self, returns: Floats) -> Bools:
        """Mark the buses whose return is at least that of each neighbour."""
        grid = self.inputs.grid
        nodes = self._candidates.to_numpy()
        node_returns = np.zeros(grid.node_count)
        node_returns[nodes] = returns
        opposite_ends = grid.ends[:, ::-1]  # branch by end
        highest_nearby = node_returns.copy()
        np.maximum.at(highest_nearby, grid.ends, node_returns[opposite_ends])
        return (node_returns >= highest_nearby)[nodes]

    def _size_at_every_bus(self, day: int) -> DaySizes:
        """Solve the whole problem. If the bounds of `Siting` are too tight, try without them."""
        bounded, unbounded = self._problems
        solution = bounded.solve(day, self._is_allowed, site_count=self._site_count)
        is_exact = solution is not None and solution.relaxation.is_exact
        if not is_exact and unbounded is not None:
            solution = unbounded.solve(day, self._is_allowed, site_count=self._site_count)
            if solution is not None and solution.relaxation.is_exact:
                return replace(self._day_sizes(solution), status=OVER_BOUNDS)
        if solution is None:
            return self._without_solution(INFEASIBLE)
        return self._day_sizes(solution)

    def _day_sizes(self, solution: DaySolution) -> DaySizes:
        inputs = self.inputs
        relaxation = solution.relaxation
        return DaySizes(
            status=_status(relaxation),
            sizes=self._size_table(solution.sn_mva, solution.e_mwh),
            objective=relaxation.cost * inputs.base_cost,
            first_gap_mva=relaxation.first_gap_pu * inputs.base_mva,
            gap_mva=relaxation.gap_pu * inputs.base_mva,
            ratings_mva=solution.sn_mva,
        )

    def _without_solution(self, status: str) -> DaySizes:
        zeros = np.zeros(len(self._candidates))
        return DaySizes(status=status, sizes=self._size_table(zeros, zeros))

    def _size_table(self, sn_mva: Floats, e_mwh: Floats) -> pd.DataFrame:
        """Return the sizes by bus, without those that are negligible."""
        is_listed = sn_mva >= self._negligible_mva
        sizes = np.column_stack([sn_mva, e_mwh])[is_listed]
        return pd.DataFrame(sizes, self._candidates.index[is_listed], SIZE_COLUMNS)


def _pilot_days(days: Sequence[int]) -> list[int]:
    """Return a few of `days`, spread evenly between the first and the last."""
    if not days:
        return []
    positions = np.linspace(0, len(days), PILOT_DAY_COUNT + 2)[1:-1].astype(int)
    return [days[position] for position in np.unique(positions)]


def _status(relaxation: TightenedSolution) -> str:
    if not relaxation.is_exact:
        return INEXACT
    return EXACT if relaxation.was_exact_at_first else RESTORED
