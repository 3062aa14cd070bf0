"""The integer problem (29) for one pair of weights, solved by Benders decomposition.

The master chooses whole units at the candidates, and pays for them. The subproblem operates them,
and returns cuts on its cost. A point of the master has three blocks, each by candidate: the rating,
the nameplate energy, and 1 if a battery is built there. The first two are counted in
`rules.unit_mw`, which is the rating of one unit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.methods.expected_gain.strategy import Strategy
from pp_storage_planning.methods.expected_gain.subproblem import (
    OperationSubproblem,
    SubproblemSolution,
)
from pp_storage_planning.methods.expected_gain.surrogate_terms import Weights
from pp_storage_planning.methods.expected_gain.units import UnitSize
from pp_storage_planning.methods.free_sizes import FreeSizes
from pp_storage_planning.methods.site_rules import SiteRules, add_site_variables
from pp_storage_planning.operation.problem import FixedSizes, Sizes
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.decomposition import Decomposition, PointEvaluation
from pp_storage_planning.solving.integer import IntegerProgram
from pp_storage_planning.solving.master_problem import Cut, MasterProblem
from pp_storage_planning.solving.stopping import (
    INACCURATE,
    OUT_OF_TIME,
    EvaluationStop,
    StoppingRule,
)

BLOCKS_IN_POINT = 3

# The cuts with which the master starts.
BASE_CASE_DURATIONS = 4  # a cut is tight for one duration only, so the base case gives several
MAX_GREEDY_SITES = 7
MIN_GREEDY_RETURN = 1.01  # a further site must promise to earn this many times its cost


@dataclass(frozen=True, kw_only=True)
class WholeUnitSolution:
    """The best strategy that a solve of (29) has found.

    Attributes:
        strategy: The batteries and their operation.
        objective: Its regularised gain less its costs. This is not the true net gain.
        gap: How far that could be from the optimum, as a fraction.
        stop_reason: Why the solve ended.
        iterations: Their number so far.
    """

    strategy: Strategy
    objective: float
    gap: float
    stop_reason: str
    iterations: int


class WholeUnitProblem:
    """The decomposition for one pair of weights. It keeps its cuts from one solve to the next."""

    def __init__(
        self,
        subproblem: OperationSubproblem,
        rules: SiteRules,
        unit: UnitSize,
        weights: Weights,
        progress: Progress,
    ) -> None:
        self._subproblem = subproblem
        self._is_accurate = True
        self._rules = rules
        self._unit = unit
        self._weights = weights
        self._candidate_count = len(rules.max_sn_mva)
        self._solution_by_unit_counts: dict[bytes, SubproblemSolution] = {}
        self._sites_solved_with_free_sizes: set[bytes] = set()

        no_batteries = np.zeros(BLOCKS_IN_POINT * self._candidate_count)
        first_cut = self._cut(self._solution_at(no_batteries), rules.durations.shortest)
        self._decomposition = Decomposition(self._master(first_cut), self._evaluate, progress)
        self._decomposition.visit(no_batteries)

    def solve(self, stop: StoppingRule, warm_start: Strategy | None = None) -> WholeUnitSolution:
        """Go on from where the last call stopped, and try the sizes of `warm_start` first."""
        decomposition = self._decomposition
        if warm_start is not None and warm_start.has_batteries:
            decomposition.visit(self._point_of(warm_start))
        stop_reason = decomposition.run(stop)
        if not self._is_accurate and stop_reason != OUT_OF_TIME:
            stop_reason = INACCURATE
        has_gap = self._is_accurate and not decomposition.have_bounds_crossed
        return WholeUnitSolution(
            strategy=self._solution_at(decomposition.current_point).strategy,
            objective=0 - decomposition.upper_bound,  # a plain minus could give -0.0
            gap=decomposition.relative_gap if has_gap else np.inf,
            stop_reason=stop_reason,
            iterations=len(decomposition.iteration_table()),
        )

    def _master(self, first_cut: Cut) -> MasterProblem:
        """Return the choice of sites and of whole units, within the rules and at their costs."""
        rules = self._rules
        count = self._candidate_count
        program = IntegerProgram()
        rating, energy, is_built = add_site_variables(program, rules)
        power_units, energy_units = program.add_count_variables(2, count)
        program.require_zero(0, (self._unit.sn_mva / rules.unit_mw, power_units), (-1, rating))
        program.require_zero(0, (self._unit.e_mwh / rules.unit_mw, energy_units), (-1, energy))
        # A site that is built has at least one unit of each kind.
        program.require_nonnegative(0, (1, power_units), (-1, is_built))
        program.require_nonnegative(0, (1, energy_units), (-1, is_built))

        costs = np.repeat(rules.variable_costs, count)
        _, _, is_built_positions = np.arange(len(costs)).reshape(BLOCKS_IN_POINT, count)
        return MasterProblem(
            program=program,
            point_variables=np.concatenate([rating, energy, is_built]),
            direct_costs=costs,
            distance_weights=costs,
            restrictions=[is_built_positions],
            initial_cuts=[first_cut],
            cost_scale=rules.cost_scale,
            is_all_integer=True,
        )

    def _evaluate(self, point: Floats, stop: EvaluationStop) -> PointEvaluation:
        """Return the cost of operating the batteries of a point, and the cuts that this gives."""
        stop.deadline.check()
        solution = self._solution_at(point)
        strategy = solution.strategy
        if not strategy.has_batteries:
            return PointEvaluation(np.zeros_like(point), 0.0, self._base_case_cuts(solution))

        solutions = [solution]
        if strategy.sites.tobytes() not in self._sites_solved_with_free_sizes:
            # At the best sizes that need not be whole, no site earns much more than it costs, which
            # makes a strong cut.
            solutions.append(self._solve_with_free_sizes(strategy.sites, self._rules))
        duration_hours = strategy.e_mwh.sum() / strategy.sn_mva.sum()
        cuts = [self._cut(solved, duration_hours) for solved in solutions]
        return PointEvaluation(self._point_of(strategy), solution.cost, cuts)

    def _base_case_cuts(self, base_case: SubproblemSolution) -> list[Cut]:
        """Return the cuts of the point without batteries, and the first time the greedy ones."""
        durations_hours = np.geomspace(*self._rules.durations, BASE_CASE_DURATIONS)
        # The master has the cut for the shortest duration already.
        cuts = [self._cut(base_case, hours) for hours in durations_hours[1:]]
        if not self._sites_solved_with_free_sizes:
            cuts += self._greedy_cuts(cuts[0])
        return cuts

    def _greedy_cuts(self, latest_cut: Cut) -> list[Cut]:
        """Return cuts from free sizes at ever more sites, which is cheaper than the master.

        Each new site is the candidate that promises most by the latest cut.
        """
        relaxed_rules = replace(self._rules, min_sn_mva=0, min_e_mwh=0, budget=np.inf)
        sites = np.zeros(0, int)
        cuts = []
        for _ in range(MAX_GREEDY_SITES):
            returns = self._earnings_over_cost(latest_cut)
            returns[sites] = 0
            if returns.max() < MIN_GREEDY_RETURN:
                break
            sites = np.union1d(sites, returns.argmax())
            solution = self._solve_with_free_sizes(sites, relaxed_rules)
            strategy = solution.strategy
            duration_hours = strategy.e_mwh.sum() / (strategy.sn_mva.sum() or 1)
            latest_cut = self._cut(solution, float(np.clip(duration_hours, *self._rules.durations)))
            cuts.append(latest_cut)
        return cuts

    def _earnings_over_cost(self, cut: Cut) -> Floats:
        """Return the best ratio of earnings to cost that a cut promises, by candidate."""
        rules = self._rules
        rating_slope, energy_slope, _ = cut.slope.reshape(BLOCKS_IN_POINT, -1)
        earnings = -np.array([rating_slope, energy_slope]) / rules.unit_mw  # per MVA and per MWh
        # The best is the shortest or the longest battery. The columns are their MVA and MWh.
        sizes = np.array([[1, 1], rules.durations])
        return (earnings.T @ sizes / (rules.costs.per_size @ sizes)).max(axis=1)

    def _solve_with_free_sizes(self, sites: Ints, rules: SiteRules) -> SubproblemSolution:
        self._sites_solved_with_free_sizes.add(sites.tobytes())
        return self._solve(sites, FreeSizes(rules, sites))

    def _solve(self, sites: Ints, sizes: Sizes) -> SubproblemSolution:
        solution = self._subproblem.solve(sites, sizes, self._weights)
        self._is_accurate &= solution.is_accurate
        return solution

    def _solution_at(self, point: Floats) -> SubproblemSolution:
        """Return the best operation for the whole units of a point, which is solved only once."""
        unit = self._unit
        rating, energy, _ = point.reshape(BLOCKS_IN_POINT, -1)
        power_units = np.rint(rating * self._rules.unit_mw / unit.sn_mva).astype(int)
        energy_units = np.rint(energy * self._rules.unit_mw / unit.e_mwh).astype(int)
        key = power_units.tobytes() + energy_units.tobytes()
        if key not in self._solution_by_unit_counts:
            sites = np.flatnonzero(power_units)
            sizes = FixedSizes(power_units[sites] * unit.sn_mva, energy_units[sites] * unit.e_mwh)
            self._solution_by_unit_counts[key] = self._solve(sites, sizes)
        return self._solution_by_unit_counts[key]

    def _point_of(self, strategy: Strategy) -> Floats:
        """Return the master's point for the sites and sizes of a strategy."""
        rating, energy, is_built = np.zeros((BLOCKS_IN_POINT, self._candidate_count))
        rating[strategy.sites] = strategy.sn_mva / self._rules.unit_mw
        energy[strategy.sites] = strategy.e_mwh / self._rules.unit_mw
        is_built[strategy.sites] = 1
        return np.concatenate([rating, energy, is_built])

    def _cut(self, solution: SubproblemSolution, duration_hours: float) -> Cut:
        """Return the subproblem's bound on its cost, as a function of the master's point."""
        bound = self._subproblem.cost_bound(solution, duration_hours)
        rating_slope = -bound.earnings.per_mva * self._rules.unit_mw
        energy_slope = -bound.earnings.per_mwh * self._rules.unit_mw
        is_built_slope = np.zeros(self._candidate_count)
        slope = np.concatenate([rating_slope, energy_slope, is_built_slope])
        return Cut(cost_part=0, constant=bound.constant, slope=slope)
