"""The integer problem over all candidates: the cheapest sites and sizes that no cut rules out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.methods.least_cost.cuts import Cut
from pp_storage_planning.methods.rules import Rules, add_sites
from pp_storage_planning.solving.integer import IntegerProgram

NODE_LIMIT = 200  # not a time limit, so that the same input gives the same plan
GAP = 5e-4  # of the stake


@dataclass(frozen=True)
class Proposal:
    sites: Ints | None  # None if no choice is left, or none was found
    cost: float
    bound: float  # on the cost of every choice that was open to it


class Master:
    def __init__(self, rules: Rules) -> None:
        self._rules, self._program = rules, IntegerProgram()
        self._rating, self._capacity, self._used = variables = add_sites(self._program, rules)
        self._operating = self._program.variables(1)
        self._program.cost(rules.unit_costs / rules.stake, np.array(variables))

    def add(self, cuts: list[Cut]) -> None:
        program, unit = self._program, self._rules.unit_mw
        for cut in cuts:
            scale = cut.need if cut.hard else max(self._rules.stake, 1e-3 * abs(cut.need))
            row = program.nonnegative(
                -cut.need / scale, (0 if cut.hard else self._rules.stake / scale, self._operating)
            )
            program.add(row, cut.per_mva * unit / scale, self._rating)
            program.add(row, cut.per_mwh * unit / scale, self._capacity)

    def exclude(self, sites: Ints) -> None:
        self._program.add(self._program.nonnegative(len(sites) - 1), self._changes(sites), self._used)

    def propose(
        self, near: Ints | None = None, changes: int = 0, *, most: float = np.inf, for_limits_only: bool = False
    ) -> Proposal:
        """At `most` this many sites; with `near`, only choices that open or close at most `changes` of those."""
        program, stake = self._program.copy(), self._rules.stake
        program.cost(not for_limits_only, self._operating)
        if np.isfinite(most):
            program.add(program.nonnegative(most), -1, self._used)
        if near is not None:
            program.add(program.nonnegative(changes - len(near)), -self._changes(near), self._used)
        result = program.solve(gap=GAP, nodes=NODE_LIMIT)
        sites = None if result.values is None else np.flatnonzero(result.values[self._used])
        return Proposal(sites, result.cost * stake, result.bound * stake)

    def _changes(self, sites: Ints) -> Floats:
        """Plus the number of `sites`, these factors count the candidates whose use differs from them."""
        return np.where(np.isin(np.arange(len(self._used)), sites), -1.0, 1.0)
