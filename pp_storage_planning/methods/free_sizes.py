"""Sizes as variables of a convex problem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.methods.site_rules import SiteRules
from pp_storage_planning.solving.conic import ConicProgram


@dataclass(frozen=True)
class FreeSizes:
    """The sizes that a solver chooses for batteries that are built at some candidates.

    Attributes:
        rules: Their costs and bounds.
        sites: The positions of those candidates.
        padding: What is built and paid for is this many times what the dispatch may use.
    """

    rules: SiteRules
    sites: Ints
    padding: float = 1.0

    def declare(self, program: ConicProgram) -> tuple[Ints, Ints]:
        """Add the variables for each site's MVA and MWh, with their costs and bounds."""
        rules = self.rules
        padding = self.padding
        sn_mva, e_mwh = program.add_variables(2, len(self.sites))
        program.add_cost(rules.costs.per_mva * padding, sn_mva)
        program.add_cost(rules.costs.per_mwh * padding, e_mwh)

        program.require_nonnegative(-rules.min_sn_mva / padding, (1, sn_mva))
        program.require_nonnegative(-rules.min_e_mwh / padding, (1, e_mwh))
        program.require_nonnegative(rules.max_sn_mva[self.sites] / padding, (-1, sn_mva))
        if np.isfinite(rules.max_e_mwh):
            program.require_nonnegative(rules.max_e_mwh / padding, (-1, e_mwh))

        shortest, longest = rules.durations
        if shortest == longest:
            program.require_zero(0, (1, e_mwh), (-shortest, sn_mva))
        else:
            program.require_nonnegative(0, (1, e_mwh), (-shortest, sn_mva))
            program.require_nonnegative(0, (-1, e_mwh), (longest, sn_mva))

        capital_scale = rules.capital.per_size.sum()
        if np.isfinite(rules.budget) and capital_scale:
            row = program.require_nonnegative(
                rules.budget_for_sizes(self.sites) / capital_scale / padding
            )
            program.add_to_rows(row, -rules.capital.per_mva / capital_scale, sn_mva)
            program.add_to_rows(row, -rules.capital.per_mwh / capital_scale, e_mwh)
        return sn_mva, e_mwh

    def cost(self, sn_mva: Floats, e_mwh: Floats) -> float:
        """What is paid for the values that the solver gave those variables."""
        built_mva, built_mwh = self.built(sn_mva, e_mwh)
        site_count = int(np.count_nonzero(built_mva))
        return self.rules.costs.total(built_mva.sum(), built_mwh.sum(), site_count)

    def built(self, sn_mva: Floats, e_mwh: Floats) -> tuple[Floats, Floats]:
        """The MVA and MWh that are built for those values."""
        return self.rules.exact_sizes(self.sites, sn_mva * self.padding, e_mwh * self.padding)
