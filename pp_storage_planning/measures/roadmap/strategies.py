"""Finds the strategies of a roadmap, and checks each of their years in AC.

Solving every approach for every year would take too long. So each is first solved for the first
year with a violation. Between the solved years, a solution is then assumed to last until the next
one, which can only flatter it. Only where the cheapest staging relies on that is it tried in
later years, and is another year solved.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.measures.applied import AppliedMeasure
from pp_storage_planning.measures.roadmap.approaches import (
    NO_MEASURE,
    deferring_approaches,
    least_yearly_cost,
    mixed_approaches,
    pure_approaches,
)
from pp_storage_planning.measures.roadmap.effort import Effort, effort_for
from pp_storage_planning.measures.roadmap.growing_study import GrowingStudy
from pp_storage_planning.measures.roadmap.purchases import Purchase, Purchasing, equipment_in_use
from pp_storage_planning.measures.roadmap.solutions import Approach, Solution
from pp_storage_planning.measures.roadmap.staging import Stage, Staging, cheapest_staging
from pp_storage_planning.results.alternatives import STORAGE
from pp_storage_planning.results.roadmap import BEST

CLOSE_ENOUGH_SHARE = 0.003  # of the present cost: no year is solved for less
MAX_REPAIRS = 6  # of a staging that fails in some year


@dataclass(frozen=True)
class Strategy:
    """What is bought when, and how the grid then does. The arrays are by year, at today's prices.

    Attributes:
        purchases: In the order of their years.
        by_year: The grid with the equipment of each year.
        present_cost: That of the annuities, the upkeep and the operation over the horizon.
    """

    purchases: tuple[Purchase, ...]
    by_year: list[AppliedMeasure]
    annuities: Floats
    upkeep: Floats
    operating_costs: Floats
    present_cost: float

    @property
    def rank(self) -> tuple[int, int, float]:
        """Fewer violations come first, and then lower costs."""
        counts = [applied.violated_step_count for applied in self.by_year]
        return int(np.count_nonzero(counts)), sum(counts), self.present_cost


class StrategySearch:
    """Keeps the solutions that it has found, so that the best strategy builds on the pure ones.

    Attributes:
        ran_out_of_effort: Whether a staging might have gained from solving further years.
        repeated_a_dispatch: Whether the batteries of some year follow a later year's schedule.
    """

    def __init__(self, study: GrowingStudy, measures: Collection[str]) -> None:
        self._study = study
        self._measures = measures
        self._purchasing = Purchasing(study.today.options, study.years)
        self._effort = effort_for(study.today)
        self._solutions: dict[Approach, dict[int, Solution]] = {}
        self._tried_later: set[Solution] = set()
        self.ran_out_of_effort = False
        self.repeated_a_dispatch = False

    def run(self) -> dict[str, Strategy]:
        """The pure strategies of the allowed measures, and then the best."""
        for year in range(self._study.year_count):
            self._solve(NO_MEASURE, year)
        pure = pure_approaches(self._study, self._measures, self._effort)
        pure_effort = self._effort
        if not self._effort.refines_pure:
            pure_effort = replace(self._effort, sizings=0, other_searches=0)
        strategies = {}
        for name, approach in pure.items():
            self._solve(approach, self._study.last_year)
            strategies[name] = self._best_of([approach], pure_effort)

        mixed = self._best_of(self._promising_approaches(pure.values()), self._effort)
        best = min([*strategies.values(), mixed], key=lambda strategy: strategy.rank)
        used = {purchase.measure for purchase in best.purchases}
        used.update(name for each in best.by_year for name in each.equipment.free_measures)
        if len(used) == 1:
            # The wider search may have found a better pure strategy too.
            strategies |= {name: best for name in strategies if name in used}
        return strategies | {BEST: best}

    def _promising_approaches(self, pure: Collection[Approach]) -> list[Approach]:
        """Those without batteries, and those with batteries that might beat them."""
        approaches = mixed_approaches(self._study, self._measures, self._effort)
        without_batteries = [each for each in (*pure, *approaches) if not each.sizes_batteries]
        if STORAGE not in self._measures:
            return without_batteries

        to_beat = self._staged(without_batteries, {}, self._effort)
        approaches += deferring_approaches(to_beat)
        operating_costs = [each.operating_cost(year) for year, each in enumerate(to_beat.solutions)]
        annuities = sum(map(self._purchasing.annuities, to_beat.purchases))
        highest_cost = np.max(annuities + np.maximum(operating_costs, 0))
        if to_beat.failing_year_count or self._study.today.main_case.prices_vary:
            highest_cost = np.inf
        with_batteries = [
            each
            for each in approaches
            if each.sizes_batteries and least_yearly_cost(self._study, each) < highest_cost
        ]
        return list(dict.fromkeys([*without_batteries, *pure, *with_batteries]))

    def _best_of(self, approaches: list[Approach], effort: Effort) -> Strategy:
        """Stage and check them, until a check brings nothing new."""
        failed_until: dict[Solution, int] = {}  # the last year in which each has failed its check
        checked: dict[tuple[Solution, ...], Strategy] = {}
        holding_count = 0
        while holding_count < effort.checks and len(checked) - holding_count <= MAX_REPAIRS:
            staging = self._staged(approaches, failed_until, effort, may_solve=not checked)
            if staging.solutions in checked:
                break
            strategy = checked[staging.solutions] = self._checked(staging)
            failures = {
                solution: year
                for year, solution in enumerate(staging.solutions)
                if solution.holds and not strategy.by_year[year].holds
            }
            for solution, year in failures.items():
                self._solve(solution.approach, year)
            failed_until |= failures
            holding_count += not failures
        return min(checked.values(), key=lambda strategy: strategy.rank)

    def _staged(
        self,
        approaches: list[Approach],
        failed_until: dict[Solution, int],
        effort: Effort,
        *,
        may_solve: bool = True,
    ) -> Staging:
        """The cheapest staging, after solving the further years that could make it cheaper."""
        for approach in approaches:
            self._solve(approach, approach.start(self._study))
        searches_left = {True: effort.sizings, False: effort.other_searches}
        open_approaches = set(approaches if may_solve else ())
        while True:
            staging = self._cheapest(approaches, failed_until, set())
            flattered = self._cheapest(approaches, failed_until, open_approaches)
            unproven = [each for year, each in enumerate(flattered.solutions) if year > each.year]
            if not unproven or _is_close_enough(staging, flattered):
                return staging

            solution = max(unproven, key=unproven.count)
            approach = solution.approach
            next_year = self._next_solved_year(solution)
            if next_year is None:
                self._solve(approach, self._study.last_year)
            elif not solution.batteries and solution not in self._tried_later:
                self._try_later(solution, next_year)
            elif searches_left[approach.sizes_batteries]:
                searches_left[approach.sizes_batteries] -= 1
                self._solve(approach, (solution.year + next_year) // 2)
            else:
                open_approaches.remove(approach)
                self.ran_out_of_effort = True

    def _cheapest(
        self,
        approaches: list[Approach],
        failed_until: dict[Solution, int],
        flattered: set[Approach],
    ) -> Staging:
        """The solutions of the `flattered` approaches are taken to last until their next one."""
        stages = {
            (each.equipment.key, year, year): Stage(each, year, year)
            for year, each in self._solutions[NO_MEASURE].items()
        }
        for approach in approaches:
            for solution in self._solutions[approach].values():
                last_year = solution.year
                if approach in flattered and solution.holds:
                    last_year = (self._next_solved_year(solution) or self._study.year_count) - 1
                stage = Stage(solution, failed_until.get(solution, -1) + 1, last_year)
                # Several approaches may have found the same.
                stages.setdefault((solution.equipment.key, solution.year, last_year), stage)
        return cheapest_staging(list(stages.values()), self._purchasing, self._study.years)

    def _checked(self, staging: Staging) -> Strategy:
        """Operate and replay each year. The solutions learn their operating costs from that."""
        by_year = self._operated(staging)
        for year, solution in enumerate(staging.solutions):
            if by_year[year].equipment.key == solution.equipment.key:
                solution.operating_costs[year] = by_year[year].operating_cost

        purchases = staging.purchases
        no_costs = np.zeros(len(by_year))
        operating_costs = np.array([applied.operating_cost for applied in by_year])
        operation = operating_costs @ self._study.years.inflated_discount_factors
        return Strategy(
            purchases=purchases,
            by_year=by_year,
            annuities=sum(map(self._purchasing.annuities, purchases), no_costs),
            upkeep=sum(map(self._purchasing.upkeep, purchases), no_costs),
            operating_costs=operating_costs,
            present_cost=float(sum(map(self._purchasing.present_cost, purchases)) + operation),
        )

    def _operated(self, staging: Staging) -> list[AppliedMeasure]:
        """By year. The last comes first, since its dispatch may do for some years before."""
        by_year: dict[int, AppliedMeasure] = {}
        dispatched_year = self._study.last_year
        for year in reversed(range(self._study.year_count)):
            search = self._study.search(year)
            owned = self._purchasing.in_service(staging.purchases, year)
            equipment = equipment_in_use(staging.solutions[year], owned)
            repeated = None
            if 0 < dispatched_year - year < self._effort.years_per_dispatch:
                repeated = search.repeat_dispatch(by_year[dispatched_year], equipment)
            if repeated is None:
                dispatched_year = year
            self.repeated_a_dispatch |= repeated is not None
            by_year[year] = repeated or search.operate(equipment)
        return [by_year[year] for year in sorted(by_year)]

    def _solve(self, approach: Approach, year: int) -> None:
        solved = self._solutions.setdefault(approach, {})
        if year not in solved:
            solved[year] = approach.solve(self._study, year)

    def _try_later(self, solution: Solution, end_year: int) -> None:
        """Keep it for the last year before `end_year` in which it holds. That takes no search."""

        def operated(year: int) -> AppliedMeasure:
            return self._study.search(year).operate(solution.equipment)

        first_failing_year = bisect_left(
            range(end_year), True, lo=solution.year + 1, key=lambda year: not operated(year).holds
        )
        year = first_failing_year - 1
        solution.operating_costs[year] = operated(year).operating_cost
        later = replace(solution, year=year)
        self._solutions[solution.approach] |= {solution.year: later, year: later}
        self._tried_later.add(later)

    def _next_solved_year(self, solution: Solution) -> int | None:
        later = (year for year in self._solutions[solution.approach] if year > solution.year)
        return min(later, default=None)


def _is_close_enough(staging: Staging, flattered: Staging) -> bool:
    if staging.failing_year_count > flattered.failing_year_count:
        return False
    possible_saving = staging.present_cost - flattered.present_cost
    return possible_saving <= CLOSE_ENOUGH_SHARE * abs(staging.present_cost)
