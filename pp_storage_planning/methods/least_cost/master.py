"""The integer problem over all candidates: the cheapest sites and sizes that no cut rules out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.methods.least_cost.cuts import Cut
from pp_storage_planning.methods.site_rules import SiteRules, add_site_variables
from pp_storage_planning.solving.integer import IntegerProgram
from pp_storage_planning.solving.program import Term

NODE_LIMIT = 200  # not a time limit, so that the same input gives the same plan
TIGHTENINGS, SHORTLIST, UNUSED = 5, 20, 1e-9
GAP = 5e-4  # of the stake


@dataclass(frozen=True)
class Proposal:
    sites: Ints | None  # None if no choice is left, or none was found
    bound: float  # on the cost of every choice that was open to it


class Master:
    def __init__(self, rules: SiteRules) -> None:
        self._rules, self._program = rules, IntegerProgram()
        self._rating, self._capacity, self._used = variables = add_site_variables(
            self._program, rules
        )
        self._sizes, self._operating = np.array(variables[:2]), self._program.add_variables(1)
        self._costs = rules.variable_costs / rules.cost_scale
        # Hard cut by candidate: the share of the need that one stake spent on sizes can meet there.
        self._reach = np.zeros((0, len(self._used)))

    def add(self, cuts: list[Cut]) -> None:
        program, rules = self._program, self._rules
        shapes = np.array([[1, 1], rules.durations])
        for cut in cuts:
            scale = cut.need if cut.hard else max(rules.cost_scale, 1e-3 * abs(cut.need))
            row = program.require_nonnegative(
                -cut.need / scale, (0 if cut.hard else rules.cost_scale / scale, self._operating)
            )
            per_size = np.array([cut.per_mva, cut.per_mwh]) * rules.unit_mw / scale
            program.add_to_rows(row, per_size, self._sizes)
            if cut.hard:
                reach = (per_size.T @ shapes / (self._costs[:2, 0] @ shapes)).max(axis=1)
                self._reach = np.vstack([self._reach, reach])

    def exclude(self, sites: Ints) -> None:
        self._program.add_to_rows(
            self._program.require_nonnegative(len(sites) - 1), self._changes(sites), self._used
        )

    def first(self, *, for_limits_only: bool) -> Ints | None:
        """A choice to start from, with few sites: sizing time grows with their cube, and early cuts praise them all."""
        program = self._counting(0, len(self._used) if for_limits_only else 1)
        objective = self._objective(operating=not for_limits_only)
        relaxed = _with_costs(program, objective).solve_relaxation()
        if relaxed.values is None:
            return None
        opened = np.count_nonzero(relaxed.values[self._used] > UNUSED)
        cutoff = (relaxed.cost + self._costs[2, 0] * opened + GAP) * self._rules.cost_scale
        sites = self._cheapest(program, objective, cutoff, keep=np.zeros(0, int)).sites
        return self._cheapest(program, objective, np.inf).sites if sites is None else sites

    def move(self, sites: Ints, changes: int, *, most: int, below: float) -> Ints | None:
        """A choice `below` this cost with at `most` this many sites, which opens or closes up to `changes`."""
        program = self._counting(0, most)
        program.add_to_rows(
            program.require_nonnegative(changes - len(sites)), -self._changes(sites), self._used
        )
        return self._cheapest(program, self._objective(), below, keep=sites).sites

    def best(self, count: int, below: float) -> Proposal:
        """Of all choices. Those of `count` sites, of fewer and of more are searched apart, as each is then tighter."""
        proposals = []
        for least, most in ((count, count), (0, count - 1), (count + 1, len(self._used))):
            program = self._counting(least, most)
            proposals.append(self._cheapest(program, self._objective(), below))
        sites = next((each.sites for each in proposals if each.sites is not None), None)
        return Proposal(sites, min(each.bound for each in proposals))

    def _counting(self, least: int, most: int) -> IntegerProgram:
        program = self._program.copy()
        program.add_to_rows(program.require_nonnegative(-least), 1, self._used)
        program.add_to_rows(program.require_nonnegative(most), -1, self._used)
        return program

    def _objective(self, *, operating: bool = True) -> list[Term]:
        return [
            (self._costs, np.array([*self._sizes, self._used])),
            (float(operating), self._operating),
        ]

    def _cheapest(
        self, program: IntegerProgram, objective: list[Term], below: float, keep: Ints | None = None
    ) -> Proposal:
        """With `keep`, only among those candidates and a shortlist, and so without a bound."""
        stake, is_large = self._rules.cost_scale, len(self._used) > 2 * SHORTLIST
        if (
            tight := self._tightened(program, objective, below / stake)
            if np.isfinite(below)
            else program
        ) is None:
            return Proposal(None, below)
        priced = _with_costs(tight, objective)
        if keep is not None and is_large:
            priced.fix(np.delete(self._used, self._shortlist(priced, keep)), 0)
        result = priced.solve(
            absolute_gap=GAP, max_nodes=NODE_LIMIT, cutoff=below / stake, presolve=is_large
        )
        sites = (
            None
            if result.values is None or result.cost * stake >= below
            else np.flatnonzero(result.values[self._used])
        )
        return Proposal(sites, result.lower_bound * stake if keep is None else -np.inf)

    def _shortlist(self, program: IntegerProgram, keep: Ints) -> Ints:
        """What the relaxation uses, then what it uses in their place, and so on."""
        program, listed = program.copy(), keep
        while (
            len(listed) < SHORTLIST + len(keep)
            and (values := program.solve_relaxation().values) is not None
        ):
            new = np.setdiff1d(np.flatnonzero(values[self._used] > UNUSED), listed)
            if not len(new):
                break
            program.fix(self._used[new], 0)
            listed = np.union1d(listed, new)
        return listed

    def _tightened(
        self, program: IntegerProgram, objective: list[Term], cutoff: float
    ) -> IntegerProgram | None:
        """A sliver of a site's fixed cost would buy any size in the relaxation. But a cutoff limits what all sizes
        together may cost, and each hard cut then needs a whole site at which that money is enough."""
        tight, most = program, np.inf
        for _ in range(TIGHTENINGS):
            probe = _with_costs(tight, [(-self._costs[:2], self._sizes)])
            row = probe.require_nonnegative(cutoff)
            for costs, variables in objective:
                probe.add_to_rows(row, -np.asarray(costs), variables)
            if (relaxed := probe.solve_relaxation()).lower_bound == np.inf:
                return None
            if not (spent := -relaxed.lower_bound * (1 + 1e-6) + 1e-6) < 0.98 * most:
                break
            tight, most = program.copy(), spent
            tight.require_nonnegative(
                0, (most, self._used), *zip(-self._costs[:2], self._sizes, strict=True)
            )
            covers = np.unique(self._reach * most >= 1, axis=0)
            tight.add_to_rows(
                tight.require_nonnegative(-np.ones((len(covers), 1))), covers, self._used
            )
        return tight

    def _changes(self, sites: Ints) -> Floats:
        """Plus the number of `sites`, these factors count the candidates whose use differs from them."""
        return np.where(np.isin(np.arange(len(self._used)), sites), -1.0, 1.0)


def _with_costs(program: IntegerProgram, objective: list[Term]) -> IntegerProgram:
    priced = program.copy()
    for term in objective:
        priced.add_cost(*term)
    return priced
