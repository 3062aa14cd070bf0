"""The integer problem over all candidates: the cheapest sites and sizes that no cut rules out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.methods.least_cost.cuts import Cut, extreme_sizes
from pp_storage_planning.methods.site_rules import SiteRules, add_site_variables
from pp_storage_planning.solving.deadline import Deadline
from pp_storage_planning.solving.integer import IntegerProgram, IntegerSolution
from pp_storage_planning.solving.program import Term

MAX_NODES = 200  # not a time limit, so that the same input gives the same plan
MIN_SOLVE_SECONDS = 0.5  # for each integer problem, even after the deadline
ABSOLUTE_GAP = 5e-4  # of the cost scale
SHORTLIST_LENGTH = 20  # candidates; only a list of more than twice as many is shortened
UNUSED_SHARE = 1e-9  # of a site: if the relaxation builds less, that is the solver's noise
MIN_ROW_SCALE_SHARE = 1e-3  # of a cut's need, so that the constant of its row stays moderate

CUTS_ADDED_AT_ONCE = 6
CUT_TOLERANCE = 1e-4  # of its need: a cut that is missed by less stays without a row

MAX_TIGHTENINGS = 5
TIGHTENING_RATIO = 0.98  # a bound must fall below this share of the last one to be worth it
ROUNDING_MARGIN = 1e-6  # relative and absolute, so that the solver's tolerance cuts nothing off


@dataclass(frozen=True)
class Proposal:
    """An answer of the master problem.

    Attributes:
        sites: Positions among the candidates. None if no choice is left, or none was found.
        lower_bound: On the yearly cost of every choice that was open to it.
    """

    sites: Ints | None
    lower_bound: float


class Choices(NamedTuple):
    """The choices with so many sites, and perhaps only those that differ little from one."""

    min_sites: int
    max_sites: int
    near: Ints | None = None
    max_changes: int = 0


class Master:
    """The master problem, with all cuts so far.

    Its variables are each candidate's rating and capacity in `rules.unit_mw`, whether it is built,
    and one operating cost. Its objective is counted in `rules.cost_scale`, while the cutoffs and
    bounds of its public methods are yearly costs.
    """

    def __init__(self, rules: SiteRules, deadline: Deadline) -> None:
        self._deadline = deadline
        self._rules = rules
        self._program = IntegerProgram()
        rating, capacity, self._is_built = add_site_variables(self._program, rules)
        self._candidate_count = len(self._is_built)
        self._has_many_candidates = self._candidate_count > 2 * SHORTLIST_LENGTH
        self._sizes = np.array([rating, capacity])  # (rating, capacity) by candidate
        self._operating_cost = self._program.add_variables(1)

        per_rating, per_capacity, per_site = rules.variable_costs.ravel() / rules.cost_scale
        self._size_costs = np.array([[per_rating], [per_capacity]])  # (rating, capacity) by one
        self._site_cost = per_site
        # Feasibility cut by candidate: the share of the need that is met by sizes that cost 1.
        self._need_met_per_cost = np.zeros((0, self._candidate_count))
        # Feasibility cuts without a row, by (rating, capacity) by candidate: the share of the need.
        self._waiting_cuts = np.zeros((0, *self._sizes.shape))

    def add(self, cuts: list[Cut]) -> None:
        """Take these cuts. A feasibility cut gets its row only once a solution violates it."""
        rules = self._rules
        shares_of_need = [self._waiting_cuts]
        for cut in cuts:
            per_size = np.array([cut.per_mva, cut.per_mwh]) * rules.unit_mw
            if cut.is_feasibility_cut:
                shares_of_need.append(per_size[None] / cut.need)
                continue
            row_scale = max(rules.cost_scale, MIN_ROW_SCALE_SHARE * abs(cut.need))
            row = self._program.require_nonnegative(
                -cut.need / row_scale, (rules.cost_scale / row_scale, self._operating_cost)
            )
            self._program.add_to_rows(row, per_size / row_scale, self._sizes)
        self._waiting_cuts = np.concatenate(shares_of_need)
        # Most cuts never matter. Those that the relaxation needs are cheapest to find first.
        while self._add_violated_cuts(self._relaxation().values):
            pass

    def _add_violated_cuts(self, values: Floats | None) -> bool:
        """Give rows to the waiting cuts that a solution violates most. Say if there were any."""
        if values is None:
            return False
        share_met = np.tensordot(self._waiting_cuts, values[self._sizes])  # by cut
        worst = np.argsort(share_met, kind="stable")[:CUTS_ADDED_AT_ONCE]
        violated = worst[share_met[worst] < 1 - CUT_TOLERANCE]
        sizes = extreme_sizes(self._rules)
        for per_size in self._waiting_cuts[violated]:
            self._program.add_to_rows(self._program.require_nonnegative(-1), per_size, self._sizes)
            by_duration = per_size.T @ sizes / (self._size_costs.ravel() @ sizes)
            self._need_met_per_cost = np.vstack([self._need_met_per_cost, by_duration.max(axis=1)])
        self._waiting_cuts = np.delete(self._waiting_cuts, violated, axis=0)
        return len(violated) > 0

    def _relaxation(self) -> IntegerSolution:
        return _with_costs(self._program, self._objective()).solve_relaxation()

    def exclude(self, sites: Ints) -> None:
        """Rule out this one choice: any other opens or closes at least one site."""
        row = self._program.require_nonnegative(len(sites) - 1)
        self._program.add_to_rows(row, self._change_factors(sites), self._is_built)

    def first_choice(self, *, for_limits_only: bool) -> Ints | None:
        """A choice to start from.

        It has few sites, since the time for sizing grows with the cube of their number, and early
        cuts overrate them all. With `for_limits_only`, the operating cost is left out.
        """
        any_choice = Choices(0, self._candidate_count if for_limits_only else 1)
        objective = self._objective(with_operating_cost=not for_limits_only)
        relaxed = _with_costs(self._program_for(any_choice), objective).solve_relaxation()
        if relaxed.values is None:
            return None
        # Paying in full for each site that the relaxation uses is mostly enough for a real choice.
        used_count = np.count_nonzero(relaxed.values[self._is_built] > UNUSED_SHARE)
        rounded_up_cost = relaxed.cost + self._site_cost * used_count + ABSOLUTE_GAP
        cutoff = rounded_up_cost * self._rules.cost_scale
        sites = self._cheapest(any_choice, objective, cutoff, shortlisted=np.zeros(0, int)).sites
        if sites is None:
            return self._cheapest(any_choice, objective, np.inf).sites
        return sites

    def choice_near(
        self, sites: Ints, *, max_changes: int, max_sites: int, cutoff: float
    ) -> Ints | None:
        """A choice that costs less than `cutoff`, and opens or closes up to `max_changes` sites."""
        choices = Choices(min(max_sites, 1), max_sites, near=sites, max_changes=max_changes)
        return self._cheapest(choices, self._objective(), cutoff, shortlisted=sites).sites

    def best_choice(self, site_count: int, cutoff: float, *, good_enough: float) -> Proposal:
        """A choice that costs less than `cutoff`, with a lower bound on all choices.

        Those of `site_count` sites, of fewer and of more are searched apart, which is tighter. If
        one group has a choice and a bound below `good_enough`, the others are spared, and so the
        proposal has no bound.
        """
        as_many = Choices(site_count, site_count)
        fewer = Choices(0, site_count - 1)
        more = Choices(site_count + 1, self._candidate_count)
        sites = None
        lower_bound = np.inf
        for choices in (as_many, fewer, more):
            proposal = self._cheapest(choices, self._objective(), cutoff)
            if proposal.sites is not None and proposal.lower_bound < good_enough:
                return Proposal(proposal.sites, -np.inf)
            sites = proposal.sites if sites is None else sites
            lower_bound = min(lower_bound, proposal.lower_bound)
        return Proposal(sites, lower_bound)

    def relaxed_bound(self) -> float:
        """A quick lower bound on the yearly cost of the choices that are left."""
        return self._relaxation().lower_bound * self._rules.cost_scale

    def _program_for(self, choices: Choices) -> IntegerProgram:
        program = self._program.copy()
        program.add_to_rows(program.require_nonnegative(-choices.min_sites), 1, self._is_built)
        program.add_to_rows(program.require_nonnegative(choices.max_sites), -1, self._is_built)
        if choices.near is not None:
            row = program.require_nonnegative(choices.max_changes - len(choices.near))
            program.add_to_rows(row, -self._change_factors(choices.near), self._is_built)
        return program

    def _objective(self, *, with_operating_cost: bool = True) -> list[Term]:
        costs = np.vstack([self._size_costs, [self._site_cost]])
        variables = np.vstack([self._sizes, self._is_built])
        return [(costs, variables), (float(with_operating_cost), self._operating_cost)]

    def _cheapest(
        self,
        choices: Choices,
        objective: list[Term],
        cutoff: float,
        shortlisted: Ints | None = None,
    ) -> Proposal:
        """The cheapest choice found below `cutoff`, which is a yearly cost.

        If some candidates are `shortlisted`, only they and a few promising ones are searched, and
        so the proposal has no bound.
        """
        cost_scale = self._rules.cost_scale
        while True:
            result = self._solve(choices, objective, cutoff / cost_scale, shortlisted)
            lower_bound = result.lower_bound * cost_scale if shortlisted is None else -np.inf
            if result.values is None or result.cost * cost_scale >= cutoff:
                return Proposal(None, lower_bound)
            is_slow = self._has_many_candidates and shortlisted is None
            if not self._add_violated_cuts(result.values) or is_slow or self._deadline.has_passed:
                return Proposal(np.flatnonzero(result.values[self._is_built]), lower_bound)

    def _solve(
        self,
        choices: Choices,
        objective: list[Term],
        scaled_cutoff: float,
        shortlisted: Ints | None,
    ) -> IntegerSolution:
        program = self._program_for(choices)
        if choices.min_sites == choices.max_sites == 1:
            return _with_costs(program, objective).solve_for_one_of(self._is_built, scaled_cutoff)
        if np.isfinite(scaled_cutoff):
            tightened = self._tightened(program, objective, scaled_cutoff)
            if tightened is None:
                return IntegerSolution(values=None, cost=np.inf, lower_bound=scaled_cutoff)
            program = tightened
        program = _with_costs(program, objective)
        if shortlisted is not None and self._has_many_candidates:
            program.fix(np.delete(self._is_built, self._shortlist(program, shortlisted)), 0)
        return program.solve(
            absolute_gap=ABSOLUTE_GAP,
            max_nodes=MAX_NODES,
            time_limit_s=max(self._deadline.seconds_left, MIN_SOLVE_SECONDS),
            cutoff=scaled_cutoff,
            presolve=self._has_many_candidates,
        )

    def _shortlist(self, program: IntegerProgram, given: Ints) -> Ints:
        """The `given` candidates, those that the relaxation uses, their substitutes, and so on."""
        others = np.setdiff1d(np.arange(self._candidate_count), given)
        shortlist = given
        for used in program.variables_in_use(self._is_built[others], above=UNUSED_SHARE):
            shortlist = np.union1d(shortlist, others[used])
            if len(shortlist) >= SHORTLIST_LENGTH + len(given):
                break
        return shortlist

    def _tightened(
        self, program: IntegerProgram, objective: list[Term], scaled_cutoff: float
    ) -> IntegerProgram | None:
        """The program with the rows that a cutoff implies, or None if nothing costs that little.

        In the relaxation, a sliver of a site's fixed cost would buy any size. But a cutoff limits
        what all sizes together may cost, and each feasibility cut then needs a whole site at which
        that money is enough.
        """
        tightened = program
        max_size_cost = np.inf
        for _ in range(MAX_TIGHTENINGS):
            # Maximise the cost of the sizes, with the whole objective below the cutoff.
            most_spending = _with_costs(tightened, [(-self._size_costs, self._sizes)])
            cutoff_row = most_spending.require_nonnegative(scaled_cutoff)
            for costs, variables in objective:
                most_spending.add_to_rows(cutoff_row, -np.asarray(costs), variables)
            relaxed = most_spending.solve_relaxation()
            if relaxed.lower_bound == np.inf:
                return None
            size_cost = -relaxed.lower_bound * (1 + ROUNDING_MARGIN) + ROUNDING_MARGIN
            if not size_cost < TIGHTENING_RATIO * max_size_cost:
                break

            max_size_cost = size_cost
            tightened = program.copy()
            less_size_costs = zip(-self._size_costs, self._sizes, strict=True)
            tightened.require_nonnegative(0, (max_size_cost, self._is_built), *less_size_costs)
            can_meet_need = np.unique(self._need_met_per_cost * max_size_cost >= 1, axis=0)
            cover_rows = tightened.require_nonnegative(-np.ones((len(can_meet_need), 1)))
            tightened.add_to_rows(cover_rows, can_meet_need, self._is_built)
        return tightened

    def _change_factors(self, sites: Ints) -> Floats:
        """By candidate: factors such that factors · is_built + len(sites) counts the changes."""
        is_chosen = np.isin(np.arange(self._candidate_count), sites)
        return np.where(is_chosen, -1.0, 1.0)


def _with_costs(program: IntegerProgram, objective: list[Term]) -> IntegerProgram:
    """A copy of `program` that minimises `objective`."""
    program = program.copy()
    for costs, variables in objective:
        program.add_cost(costs, variables)
    return program
