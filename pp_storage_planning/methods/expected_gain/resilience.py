"""The energy that batteries could deliver when the supply fails: (25) in the paper."""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Floats, Ints, component_of_nodes
from pp_storage_planning.methods.expected_gain.money import Money
from pp_storage_planning.methods.expected_gain.settings import Settings
from pp_storage_planning.methods.expected_gain.statistics import Statistics
from pp_storage_planning.solving.program import Program
from pp_storage_planning.study.study import Study


class Resilience:
    """Energies are in the store. A battery serves the load that it is connected to, as fast as its rating allows."""

    def __init__(
        self, study: Study, settings: Settings, statistics: Statistics, money: Money
    ) -> None:
        efficiency, interruptions = (
            study.options.battery.discharge_efficiency,
            settings.saifi * statistics.interruption_shares,
        )
        self._gain = money.annual * interruptions * settings.interruption_cost_per_mwh * efficiency
        self._counts = self._gain > 0
        self.mwh_per_mva = settings.interruption_hours / efficiency
        island = component_of_nodes(
            study.main_case.grid.node_count, study.main_case.grid.branches.ends
        )
        self._island = island[study.candidates.to_numpy(int)]
        load = statistics.mean.load.real @ np.equal.outer(island, np.arange(island.max() + 1))
        self._useful = np.maximum(load, 0) * self.mwh_per_mva  # interval by island

    def gain(self, sites: Ints, rating: Floats, energy: Floats) -> float:
        is_in = np.equal.outer(self._island[sites], np.arange(self._useful.shape[1]))
        at_hand = np.minimum(energy, rating * self.mwh_per_mva) @ is_in
        return float(self._gain @ np.minimum(at_hand, self._useful).sum(axis=1))

    def add(self, program: Program, sites: Ints, rating: Ints, energy: Ints) -> Ints:
        """Returns the rows that the load sets, for `holding_gain`."""
        at_hand = program.add_variables(int(self._counts.sum()), len(sites))
        program.add_cost(-self._gain[self._counts, None], at_hand)
        program.require_nonnegative(0, (1, energy[self._counts]), (-1, at_hand))
        program.require_nonnegative(0, (self.mwh_per_mva, rating), (-1, at_hand))
        islands, own = np.unique(self._island[sites], return_inverse=True)
        rows = program.require_nonnegative(self._useful[self._counts][:, islands])
        program.add_to_rows(rows[:, own], -1, at_hand)
        return rows

    def holding_gain(self, sites: Ints, duals: Floats) -> Floats:
        """Per MWh more at hand, interval by candidate."""
        gain = self._gain[:, None] * (self._useful > 0)
        gain[np.ix_(self._counts, np.unique(self._island[sites]))] = np.maximum(
            self._gain[self._counts, None] - duals, 0
        )
        return gain[:, self._island]
