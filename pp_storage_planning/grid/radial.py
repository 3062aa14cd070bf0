"""A radial grid as the branch-flow equations need it: parallel branches merged, and limits by branch."""

from __future__ import annotations

from dataclasses import dataclass

import networkx as nx
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.power_flow.limits import OVERLOAD
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.wording import listing

TAKE_MESHED_NETS = ("least_cost", "clustering_sdp", "expected_gain")
SLACKS = -1  # all slacks as one node, since a path between two of them closes a loop


@dataclass(frozen=True)
class CurrentLimits:
    """|by_voltage × V + by_current × I| <= 1, with V and I where they enter the series impedance of `branch`."""

    branch: Ints
    side: Ints  # the end at which the current is read
    by_voltage: Complexes
    by_current: Complexes


@dataclass(frozen=True)
class RadialGrid:
    """In per unit of 1 MVA. Branches keep pandapower's direction, even where the tree runs the other way."""

    ends: Ints  # branch by (from, to)
    impedance: Complexes
    ratio: (
        Floats  # of the ideal transformer at the from end; on a tree its phase shift has no effect
    )
    node_shunt: Complexes  # those of the branch ends included
    hosts: Ints  # by node: the node whose balance of power it is part of, which is mostly itself
    slack: Ints
    slack_vm: Floats
    min_vm: Floats  # by node; 0 and infinite where there is no limit
    max_vm: Floats
    current_limits: CurrentLimits

    @property
    def node_count(self) -> int:
        return len(self.node_shunt)


def radial_grid(grid: Grid, may_open: Ints | None = None) -> RadialGrid:
    """Raises `InputError` for a net that the branch-flow equations cannot describe, whichever of `may_open` open."""
    branches = grid.branches
    is_open = branches.ends[:, 0] != branches.ends[:, 1]
    _, first = np.unique(np.sort(branches.ends[is_open], axis=1), axis=0, return_index=True)
    kept = np.flatnonzero(is_open)[np.sort(first)]
    _refuse_loops(grid, kept if may_open is None else np.setdiff1d(kept, may_open))

    # The admittance matrix has already added up the parallel branches.
    (start, end), ratio = branches.ends[kept].T, branches.ratio[kept]
    series = -grid.admittance[start, end] * np.conj(ratio)
    if (skew := ~np.isclose(-grid.admittance[end, start] * ratio, series, rtol=1e-7, atol=0)).any():
        raise InputError(
            f"The branch-flow model cannot describe {listing(_name(grid, branch) for branch in kept[skew])}: it is "
            f"asymmetric, or in parallel with another phase shift. Use {_methods_for_meshed_nets()}."
        )
    shunt = grid.admittance.diagonal()
    np.subtract.at(shunt, start, series / np.abs(ratio) ** 2)
    np.subtract.at(shunt, end, series)
    lowest, highest = grid.voltage_band()
    return RadialGrid(
        ends=branches.ends[kept],
        impedance=1 / series,
        ratio=np.abs(ratio),
        node_shunt=shunt,
        hosts=np.arange(grid.node_count),
        slack=grid.slack,
        slack_vm=np.abs(grid.slack_voltage),
        min_vm=lowest,
        max_vm=highest,
        current_limits=_current_limits(grid, branches.ends[kept], ratio, 1 / series),
    )


def _refuse_loops(grid: Grid, kept: Ints) -> None:
    graph, ends = nx.MultiGraph(), grid.branches.ends[kept]
    for branch, (start, end) in zip(
        kept.tolist(), np.where(np.isin(ends, grid.slack), SLACKS, ends).tolist(), strict=True
    ):
        graph.add_edge(start, end, key=branch)
    try:
        loop = nx.find_cycle(graph)
    except nx.NetworkXNoCycle:
        return
    nodes = grid.branches.ends[[branch for *_, branch in loop]]
    link = "a path between two slacks" if np.isin(grid.slack, nodes).sum() > 1 else "a loop"
    names = listing((_name(grid, branch) for *_, branch in loop), most=20)
    raise InputError(
        f"This method needs a radial net, but this one is meshed: {names} form {link}. "
        f"Open it, or use {_methods_for_meshed_nets()}."
    )


def _current_limits(
    grid: Grid, ends: Ints, ratio: Complexes, impedance: Complexes
) -> CurrentLimits:
    """Each end of each of the original branches keeps its own limit."""
    rows = grid.limits.of_kind[OVERLOAD]
    meter = sp.csr_array(sp.diags_array(1 / grid.limits.bound[rows]) @ grid.limits.meter[rows])
    at_start, at_end = meter[:, ends[:, 0]], meter[:, ends[:, 1]]
    row, branch = (at_start.astype(bool).multiply(at_end.astype(bool))).nonzero()
    if not len(row):
        return CurrentLimits(branch, branch, np.zeros(0, complex), np.zeros(0, complex))
    start, end = at_start[row, branch], at_end[row, branch]
    side = (grid.limits.rows["node"].to_numpy()[rows][row] == ends[branch, 1]).astype(int)
    return CurrentLimits(branch, side, start * ratio[branch] + end, -end * impedance[branch])


def _name(grid: Grid, branch: int) -> str:
    return f"{grid.branches.element[branch]} {grid.branches.label[branch]}"


def _methods_for_meshed_nets() -> str:
    return " or ".join(f"method={name!r}" for name in TAKE_MESHED_NETS)
