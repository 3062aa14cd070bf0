"""Constraints that are linear in the power of the batteries, wherever those stand."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.formulations.storage import BatteryVariables
from pp_storage_planning.solving.program import Program


@dataclass(frozen=True)
class DemandRows:
    """Rows of a program, each of which depends on the change in demand in one interval.

    The gradient covers all nodes, so that a row's dual also prices power at nodes without a site.

    Attributes:
        rows: Their numbers in the program.
        interval: By row.
        gradient: Row by node: its change per MW drawn, and j times its change per Mvar drawn.
    """

    rows: Ints
    interval: Ints
    gradient: Complexes

    def add_batteries(self, program: Program, batteries: BatteryVariables, nodes: Ints) -> None:
        """Add the power of the batteries at `nodes` to the rows."""
        gradient = self.gradient[:, nodes]  # row by site
        program.add_to_rows(self.rows[:, None], gradient.real, batteries.p_mw[self.interval])
        program.add_to_rows(self.rows[:, None], gradient.imag, batteries.q_mvar[self.interval])

    def add_shadow_prices(self, nodal_prices: Complexes, duals: Floats) -> None:
        """Add what the rows make a MW and a Mvar cost to `nodal_prices`, in place.

        The prices are interval by node, and `duals` are those of the whole program.
        """
        np.add.at(nodal_prices, self.interval, -duals[self.rows, None] * self.gradient)
