"""The resilience gain, (25) in the paper: the cost of the interruptions that batteries bridge.

    gain = W × SAIFI × μ × Σ_t ξ_t η_d R_t

    Symbol  Name                        Meaning
    SAIFI   saifi                       interruptions a year
    μ       interruption_cost_per_mwh   the cost of a MWh that is not supplied
    ξ_t     _interruption_shares        the share of the interruptions that fall in interval t
    η_d     discharge_efficiency
    R_t     reserve_mwh                 the stored energy that could be used in an interruption

So η_d R_t is the energy that the loads get from the batteries, and would not get in the base case.
Every year gains the same, before discounting.

The paper counts all stored energy as R_t. Here a battery counts no more than its rating could
deliver within `interruption_hours`. The batteries of an island, which is a connected part of the
grid, count no more than its mean load of year 0 would draw in that time.

The gain is concave in the strategy, and is part of the objective.
"""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Floats, Ints, component_of_nodes
from pp_storage_planning.formulations.storage import HOURS_PER_DAY
from pp_storage_planning.methods.expected_gain.discounting import Discounting
from pp_storage_planning.methods.expected_gain.mean_days import MeanDays
from pp_storage_planning.methods.expected_gain.settings import ExpectedGainSettings
from pp_storage_planning.methods.expected_gain.strategy import Strategy
from pp_storage_planning.solving.program import Program
from pp_storage_planning.study.study import Study


class Resilience:
    """The supply from batteries during interruptions. Energies are measured inside the battery.

    Attributes:
        reserve_mwh_per_mva: The stored energy that one MVA of discharge uses in an interruption.
    """

    def __init__(
        self,
        study: Study,
        settings: ExpectedGainSettings,
        mean_days: MeanDays,
        discounting: Discounting,
    ) -> None:
        grid = study.main_case.grid
        efficiency = study.options.battery.discharge_efficiency
        self.reserve_mwh_per_mva = settings.interruption_hours / efficiency

        # These are by interval. The gain is that of one MWh of reserve, in present value.
        interruptions_per_year = settings.saifi * _interruption_shares(settings, mean_days)
        interruptions = discounting.horizon_weight * interruptions_per_year
        self._gain_per_mwh = interruptions * settings.interruption_cost_per_mwh * efficiency
        self._has_gain = self._gain_per_mwh > 0

        island_of_node = component_of_nodes(grid.node_count, grid.branches.ends)
        self._islands = np.arange(island_of_node.max() + 1)
        self._island_of_candidate = island_of_node[study.candidates.to_numpy(int)]
        # These two are interval by island.
        load_mw = mean_days.demand.load_mva.real @ np.equal.outer(island_of_node, self._islands)
        self._needed_mwh = np.maximum(load_mw, 0) * self.reserve_mwh_per_mva

    def gain(self, strategy: Strategy) -> float:
        """Return the present value of the interruption costs that the batteries avoid."""
        deliverable_mwh = strategy.sn_mva * self.reserve_mwh_per_mva  # by site
        site_reserve_mwh = np.minimum(strategy.stored_mwh, deliverable_mwh)  # interval by site
        is_in_island = np.equal.outer(self._island_of_candidate[strategy.sites], self._islands)
        island_reserve_mwh = np.minimum(site_reserve_mwh @ is_in_island, self._needed_mwh)
        reserve_mwh = island_reserve_mwh.sum(axis=1)  # by interval
        return float(self._gain_per_mwh @ reserve_mwh)

    def add_to_program(self, program: Program, sites: Ints, sn_mva: Ints, stored_mwh: Ints) -> Ints:
        """Add the gain as a negative cost, and return the rows in which the load caps the reserve.

        `sn_mva` and `stored_mwh` are variables. The rows are by interval that has a gain and by
        island that has a site.
        """
        has_gain = self._has_gain
        reserve_mwh = program.add_variables(int(has_gain.sum()), len(sites))
        program.add_cost(-self._gain_per_mwh[has_gain, None], reserve_mwh)
        program.require_nonnegative(0, (1, stored_mwh[has_gain]), (-1, reserve_mwh))
        program.require_nonnegative(0, (self.reserve_mwh_per_mva, sn_mva), (-1, reserve_mwh))

        islands, island_of_site = np.unique(self._island_of_candidate[sites], return_inverse=True)
        load_rows = program.require_nonnegative(self._needed_mwh[has_gain][:, islands])
        program.add_to_rows(load_rows[:, island_of_site], -1, reserve_mwh)
        return load_rows

    def marginal_gain_per_mwh(self, sites: Ints, load_duals: Floats) -> Floats:
        """Return what one more MWh of reserve would gain, interval by candidate.

        `load_duals` are those of the rows from `add_to_program`. They take the gain away where an
        island's load is covered already.
        """
        gain_per_mwh = self._gain_per_mwh[:, None] * (self._needed_mwh > 0)  # interval by island
        islands_with_sites = np.unique(self._island_of_candidate[sites])
        remaining_per_mwh = np.maximum(self._gain_per_mwh[self._has_gain, None] - load_duals, 0)
        gain_per_mwh[np.ix_(self._has_gain, islands_with_sites)] = remaining_per_mwh
        return gain_per_mwh[:, self._island_of_candidate]


def _interruption_shares(settings: ExpectedGainSettings, mean_days: MeanDays) -> Floats:
    """Return ξ by interval: its hours a year times how likely they are, scaled to a sum of 1."""
    calendar = mean_days.calendar
    shares = mean_days.intervals.weighted_hours
    if settings.interruption_shares is not None:
        likelihood = np.broadcast_to(
            np.array(settings.interruption_shares), (settings.segments, HOURS_PER_DAY)
        )
        shares = shares * likelihood[calendar.segment[:, None], calendar.clock_hours].mean(axis=1)
    return shares / (shares.sum() or 1)
