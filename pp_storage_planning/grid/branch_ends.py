"""The two ends of each energised branch, under the names that pandapower's results give them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.grid.conversion.branches import BranchRatings
from pp_storage_planning.grid.conversion.pandapower_model import PandapowerModel

# The sides of each kind of branch, as in the columns p_from_mw and p_hv_mw.
SIDES = {
    "line": ("from", "to"),
    "impedance": ("from", "to"),
    "switch": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
}


@dataclass(frozen=True)
class BranchEnds:
    """Ends of branches. Arrays are by end, and in per unit of 1 MVA.

    Attributes:
        element: The table of its branch.
        label: The branch's index in that table.
        side: One of the element's `SIDES`, or "" for an end at a star point or in a ward.
        nodes: End by (own, other): the nodes of its branch.
        admittance_pu: End by (own, other): the current into the branch for 1 pu at that node.
        resistance_pu: The series resistance of its branch.
        rated_current_pu: The current at a loading of 100 %, or NaN.
    """

    element: np.ndarray
    label: Ints
    side: np.ndarray
    nodes: Ints
    admittance_pu: Complexes
    resistance_pu: Floats
    rated_current_pu: Floats

    def __len__(self) -> int:
        return len(self.label)

    def __getitem__(self, kept: np.ndarray) -> BranchEnds:
        return BranchEnds(**{name: array[kept] for name, array in vars(self).items()})

    @property
    def names(self) -> list[str]:
        """By end: what a message calls its branch."""
        return [f"{kind} {label}" for kind, label in zip(self.element, self.label, strict=True)]

    def on_side(self, element: str, side: str) -> pd.Series:
        """Return the position of the end on this side, by the label of each such element."""
        positions = np.flatnonzero((self.element == element) & (self.side == side))
        return pd.Series(positions, self.label[positions])

    def power_mva(self, voltage_pu: Complexes) -> Complexes:
        """Step by end: the power that flows into the branch, for voltages by step and node."""
        at_nodes_pu = voltage_pu[:, self.nodes]  # step by end by (own, other)
        current_pu = (at_nodes_pu * self.admittance_pu).sum(axis=2)
        return at_nodes_pu[:, :, 0] * np.conj(current_pu)


def read_branch_ends(model: PandapowerModel, ratings: BranchRatings) -> BranchEnds:
    """Return the from ends of all energised branches, and then their to ends."""
    nodes = np.vstack([model.branch_ends, model.branch_ends[:, ::-1]])
    by_node_pu = sp.csr_array(sp.vstack([model.from_end_admittance_pu, model.to_end_admittance_pu]))
    admittance_pu = np.zeros(nodes.shape, complex)
    if len(nodes):
        admittance_pu = by_node_pu[np.arange(len(nodes))[:, None], nodes].toarray()
    # A branch between two fused buses has all of its admittance on the one node.
    admittance_pu[nodes[:, 0] == nodes[:, 1], 1] = 0
    return BranchEnds(
        element=np.tile(ratings.element, 2),
        label=np.tile(ratings.label, 2),
        side=_sides(model)[model.is_energised].T.ravel(),
        nodes=nodes,
        admittance_pu=admittance_pu,
        resistance_pu=np.tile(model.series_impedance_pu.real, 2),
        rated_current_pu=ratings.rated_current_pu.T.ravel(),
    )


def _sides(model: PandapowerModel) -> np.ndarray:
    """Return the name of each side, branch by (from, to), for all branches, energised or not."""
    sides = np.full((len(model.is_energised), 2), "", object)
    for block in model.branch_blocks():
        if block.element == "trafo3w":
            legs = [("hv", ""), ("", "mv"), ("", "lv")]
            sides[block.rows] = np.repeat(legs, len(block.table), axis=0)
        elif block.element in SIDES:
            sides[block.rows] = SIDES[block.element]
    return sides
