"""The integer problem (29) for one pair of weights, by decomposition."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.methods.expected_gain.objective import Strategy, Weights
from pp_storage_planning.methods.expected_gain.subproblem import Answer, Subproblem
from pp_storage_planning.methods.free_sizes import FreeSizes
from pp_storage_planning.methods.site_rules import SiteRules, add_site_variables
from pp_storage_planning.operation.problem import FixedSizes
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.decomposition import Decomposition, PointEvaluation, StoppingRule
from pp_storage_planning.solving.integer import IntegerProgram
from pp_storage_planning.solving.master_problem import Cut, MasterProblem

FIRST_DURATIONS, RELAXED_SITES = 4, 7


@dataclass(frozen=True)
class Solved:
    strategy: Strategy
    objective: float  # the regularised gain less the costs
    gap: float
    reason: str
    iterations: int


class WholeUnits:
    """A point holds each candidate's rating and capacity in `rules.unit_mw`, which is one unit, and then its use."""

    def __init__(
        self,
        subproblem: Subproblem,
        rules: SiteRules,
        units: Floats,
        weights: Weights,
        progress: Progress,
    ) -> None:
        self._subproblem, self._rules, self._units, self._weights = (
            subproblem,
            rules,
            units[:, None],
            weights,
        )
        self._count = len(rules.max_sn_mva)
        self._answers: dict[bytes, Answer] = {}
        self._freely_sized: set[bytes] = set()
        nothing = np.zeros(3 * self._count)
        floor = self._cut(self._answer(nothing), rules.durations.shortest)
        self._search = Decomposition(self._master(floor), self._evaluate, progress)
        self._search.visit(nothing)

    def solve(self, stop: StoppingRule, near: Strategy | None = None) -> Solved:
        """Goes on from where the last call stopped."""
        search = self._search
        if near is not None and len(near.sites):
            search.visit(self._point(near.sites, near.sizes))
        reason = search.run(stop)
        return Solved(
            self._answer(search.current_point).strategy,
            0 - search.upper_bound,
            search.relative_gap,
            reason,
            len(search.iteration_table()),
        )

    def _master(self, floor: Cut) -> MasterProblem:
        program, rules = IntegerProgram(), self._rules
        rating, capacity, used = add_site_variables(program, rules)
        counts = program.add_count_variables(2, self._count)
        program.require_zero(
            0, (self._units / rules.unit_mw, counts), (-1, np.array([rating, capacity]))
        )
        program.require_nonnegative(0, (1, counts), (-1, used))
        costs = np.repeat(rules.variable_costs, self._count)
        return MasterProblem(
            program=program,
            point_variables=np.concatenate([rating, capacity, used]),
            direct_costs=costs,
            distance_weights=costs,
            restrictions=[np.arange(2 * self._count, 3 * self._count)],
            initial_cuts=[floor],
            cost_scale=rules.cost_scale,
            is_all_integer=True,
        )

    def _evaluate(self, point: Floats) -> PointEvaluation:
        answer = self._answer(point)
        sites, sizes = answer.strategy.sites, answer.strategy.sizes
        if not len(sites):
            cuts = [
                self._cut(answer, hours)
                for hours in np.geomspace(*self._rules.durations, FIRST_DURATIONS)[1:]
            ]
            return PointEvaluation(0 * point, 0.0, cuts + self._relaxed_cuts(cuts))
        answers = [answer]
        if sites.tobytes() not in self._freely_sized:
            # At the best sizes that are not whole, no site earns much more than it costs, which makes a strong cut.
            self._freely_sized.add(sites.tobytes())
            answers.append(
                self._subproblem.solve(sites, FreeSizes(self._rules, sites), self._weights)
            )
        hours = sizes[1].sum() / sizes[0].sum()
        return PointEvaluation(
            self._point(sites, sizes), answer.cost, [self._cut(each, hours) for each in answers]
        )

    def _relaxed_cuts(self, first: list[Cut]) -> list[Cut]:
        """From free sizes at ever more sites, each the one that then promises most. This is cheaper than the master."""
        rules, sites, cuts = (
            replace(self._rules, min_sn_mva=0, min_e_mwh=0, budget=np.inf),
            np.zeros(0, int),
            first[:1],
        )
        shapes = np.array([[1, 1], rules.durations])
        for _ in range(RELAXED_SITES if not self._freely_sized else 0):
            earned = -cuts[-1].slope[: 2 * self._count].reshape(2, -1) / rules.unit_mw
            returns = (earned.T @ shapes / (rules.costs.per_size @ shapes)).max(axis=1)
            returns[sites] = 0
            if returns.max() < 1.01:
                break
            sites = np.union1d(sites, returns.argmax())
            self._freely_sized.add(sites.tobytes())
            answer = self._subproblem.solve(sites, FreeSizes(rules, sites), self._weights)
            rating, capacity = answer.strategy.sizes
            cuts.append(
                self._cut(
                    answer, float(np.clip(capacity.sum() / (rating.sum() or 1), *rules.durations))
                )
            )
        return cuts[1:]

    def _answer(self, point: Floats) -> Answer:
        counts = np.rint(
            point[: 2 * self._count].reshape(2, -1) * self._rules.unit_mw / self._units
        ).astype(int)
        if (key := counts.tobytes()) not in self._answers:
            sites = np.flatnonzero(counts[0])
            sizes = FixedSizes(*(counts * self._units)[:, sites])
            self._answers[key] = self._subproblem.solve(sites, sizes, self._weights)
        return self._answers[key]

    def _point(self, sites: Ints, sizes: Floats) -> Floats:
        point = np.zeros((3, self._count))
        point[:2, sites], point[2, sites] = sizes / self._rules.unit_mw, 1
        return point.ravel()

    def _cut(self, answer: Answer, hours: float) -> Cut:
        constant, earned = self._subproblem.tangent(answer, hours)
        return Cut(0, constant, np.pad(-earned.ravel() * self._rules.unit_mw, (0, self._count)))
