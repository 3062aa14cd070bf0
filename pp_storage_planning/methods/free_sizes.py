"""Sizes as variables of a convex problem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.methods.rules import Rules
from pp_storage_planning.solving.conic import ConicProgram


@dataclass(frozen=True)
class FreeSizes:
    """Sizes that the solver chooses for some candidates. What is built is `padding` times what it may use."""

    rules: Rules
    sites: Ints
    padding: float = 1.0

    def declare(self, program: ConicProgram) -> tuple[Ints, Ints]:
        rules, pad = self.rules, self.padding
        rating, capacity = program.variables(2, len(self.sites))
        program.cost(rules.yearly[0] * pad, rating)
        program.cost(rules.yearly[1] * pad, capacity)
        program.nonnegative(-rules.least[0] / pad, (1, rating))
        program.nonnegative(-rules.least[1] / pad, (1, capacity))
        program.nonnegative(rules.most_mva[self.sites] / pad, (-1, rating))
        if np.isfinite(rules.most_mwh):
            program.nonnegative(rules.most_mwh / pad, (-1, capacity))
        if rules.durations[0] == rules.durations[1]:
            program.zero(0, (1, capacity), (-rules.durations[0], rating))
        else:
            program.nonnegative(0, (1, capacity), (-rules.durations[0], rating))
            program.nonnegative(0, (-1, capacity), (rules.durations[1], rating))
        if np.isfinite(rules.budget) and (per_mw := rules.capital[:2].sum()):
            row = program.nonnegative(rules.left_for_sizes(self.sites) / per_mw / pad)
            program.add(row, -rules.capital[0] / per_mw, rating)
            program.add(row, -rules.capital[1] / per_mw, capacity)
        return rating, capacity

    def cost(self, rating: Floats, capacity: Floats) -> float:
        rating, capacity = self.built(rating, capacity)
        return float(self.rules.yearly @ [rating.sum(), capacity.sum(), np.count_nonzero(rating)])

    def built(self, rating: Floats, capacity: Floats) -> tuple[Floats, Floats]:
        return self.rules.kept(self.sites, rating * self.padding, capacity * self.padding)
