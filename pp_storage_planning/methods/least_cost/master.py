"""The integer problem over all candidates: the cheapest sites and sizes that no cut rules out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.methods.least_cost.cuts import Cut
from pp_storage_planning.methods.least_cost.rules import Rules
from pp_storage_planning.solving.integer import solve_integer

NODE_LIMIT = 200  # not a time limit, so that the same input gives the same plan
GAP = 5e-4  # of the stake


@dataclass(frozen=True)
class Proposal:
    sites: Ints | None  # None if no choice is left, or none was found
    cost: float
    bound: float  # on the cost of every choice that was open to it


class Master:
    """The variables are each candidate's rating, capacity and use, and then the operating cost."""

    def __init__(self, rules: Rules) -> None:
        self._rules, self._count = rules, len(rules.most_mva)
        self._cuts: list[tuple[Floats, float]] = []
        self._tried: list[tuple[Floats, float]] = []

    def add(self, cuts: list[Cut]) -> None:
        unit = self._rules.unit_mw
        for cut in cuts:
            scale = cut.need if cut.hard else max(self._rules.stake, 1e-3 * abs(cut.need))
            row = self._row(cut.per_mva * unit, cut.per_mwh * unit, 0, 0 if cut.hard else self._rules.stake)
            self._cuts.append((row / scale, cut.need / scale))

    def exclude(self, sites: Ints) -> None:
        self._tried.append((self._changes(sites), 1 - len(sites)))

    def propose(
        self, near: Ints | None = None, changes: int = 0, *, most: float = np.inf, for_limits_only: bool = False
    ) -> Proposal:
        """At `most` this many sites; with `near`, only choices that open or close at most `changes` of those."""
        rules, unit = self._rules, self._rules.unit_mw
        rows = [*self._cuts, *self._tried, (self._row(0, 0, -1), -min(rules.max_sites, most))]
        if np.isfinite(rules.budget):
            spent = self._row(*rules.capital * [unit, unit, 1])
            rows.append((-spent / (spent.max() or 1), -rules.budget / (spent.max() or 1)))
        if near is not None:
            rows.append((-self._changes(near), len(near) - changes))
        matrix, least = zip(*rows, strict=True)
        links, is_use = self._links(), self._row(0, 0, 1) > 0
        per_mva, per_mwh, per_site = rules.yearly * [unit, unit, 1] / rules.stake
        result = solve_integer(
            self._row(per_mva, per_mwh, per_site, not for_limits_only),
            sp.vstack([sp.csr_array(np.array(matrix)), links], format="csr"),
            np.concatenate([least, np.zeros(links.shape[0])]),
            self._row(0, 0, 0, -np.inf),
            is_use,
            gap=GAP,
            nodes=NODE_LIMIT,
        )
        sites = None if result.values is None else np.flatnonzero(result.values[is_use] > 0.5)
        return Proposal(sites, result.cost * rules.stake, result.bound * rules.stake)

    def _links(self) -> sp.csr_array:
        """The size ranges of each candidate, as rows that must not be negative."""
        rules, unit, one = self._rules, self._rules.unit_mw, sp.eye_array(self._count)
        blocks = [
            [-one, None, sp.diags_array(rules.most_mva / unit)],
            [-rules.durations[0] * one, one, None],
            [rules.durations[1] * one, -one, None],
        ]
        if np.isfinite(rules.most_mwh):
            blocks.append([None, -one, rules.most_mwh / unit * one])
        if any(rules.least):
            blocks += [[one, None, -rules.least[0] / unit * one], [None, one, -rules.least[1] / unit * one]]
        return sp.csr_array(sp.hstack([sp.block_array(blocks), sp.csr_array((len(blocks) * self._count, 1))]))

    def _changes(self, sites: Ints) -> Floats:
        """Plus the number of `sites`, this row counts the candidates whose use differs from them."""
        return self._row(0, 0, np.where(np.isin(np.arange(self._count), sites), -1, 1))

    def _row(self, rating: Floats | float, capacity: Floats | float, use: Floats | float, cost: float = 0) -> Floats:
        return np.concatenate([*(np.broadcast_to(part, self._count) for part in (rating, capacity, use)), [cost]])
