"""Splits a grid at its slacks. Their voltages are fixed, so nothing in one part moves anything in another."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Ints, connected_parts
from pp_storage_planning.grid.power_flow.limits import LimitTable
from pp_storage_planning.grid.power_flow.model import Grid


def part_of_node(grid: Grid) -> Ints:
    """Numbered from 0, which also has the slacks with all that hangs on them alone."""
    ends, part = grid.branches.ends, np.zeros(grid.node_count, int)
    connected = connected_parts(grid.node_count, ends[~np.isin(ends, grid.slack).any(axis=1)])[
        grid.free
    ]
    # A line that is open at its far end has no bus, and is not worth a part.
    has_bus = np.isin(connected, connected[np.isin(grid.free, grid.bus_nodes)])
    part[grid.free[has_bus]] = np.unique(connected[has_bus], return_inverse=True)[1]
    return part


def part_grid(grid: Grid, is_own: Bools) -> tuple[Grid, Ints]:
    """The grid of these nodes and the slacks that feed them, and the number that each of its nodes has in `grid`."""
    is_slack, ends = np.isin(np.arange(grid.node_count), grid.slack), grid.branches.ends
    has_branch = np.asarray(
        (is_own & ~is_slack)[ends].any(axis=1) | (is_own & is_slack)[ends].all(axis=1)
    )
    nodes = np.union1d(np.flatnonzero(is_own), ends[has_branch])
    number = np.full(grid.node_count, -1)
    number[nodes] = np.arange(len(nodes))
    branches = replace(grid.branches[has_branch], ends=number[ends[has_branch]])

    # A slack's own admittance must lose the branches of other parts, or they would count as losses here.
    admittance, shunt = grid.admittance[nodes][:, nodes], (grid.node_shunt * is_own)[nodes]
    at_ends = 1 / branches.impedance[:, None] + branches.shunt
    at_ends[:, 0] /= np.abs(branches.ratio) ** 2
    own_admittance = np.conj(shunt)
    np.add.at(own_admittance, branches.ends, at_ends)
    correction = sp.diags_array((own_admittance - admittance.diagonal()) * is_slack[nodes])

    is_fed, buses = np.isin(grid.slack, nodes), grid.node_of_bus[is_own[grid.node_of_bus]]
    part = Grid(
        admittance=sp.csr_array(admittance + correction),
        branches=branches,
        node_shunt=shunt,
        fixed_demand=(grid.fixed_demand * is_own)[nodes],
        slack=number[grid.slack[is_fed]],
        slack_voltage=grid.slack_voltage[is_fed],
        node_of_bus=pd.Series(number[buses], buses.index),
        limits=_part_limits(grid.limits, is_own, is_slack, number),
    )
    return part, nodes


def _part_limits(limits: LimitTable, is_own: Bools, is_slack: Bools, number: Ints) -> LimitTable:
    reads = abs(limits.meter)
    kept = np.flatnonzero((reads @ (is_own & ~is_slack) > 0) | (reads @ ~(is_own & is_slack) == 0))
    rows = limits.rows.iloc[kept].reset_index(drop=True)
    pairs = limits.neighbours[np.isin(limits.neighbours, kept).all(axis=1)]
    meter = limits.meter[kept][:, number >= 0]
    return LimitTable(
        rows.assign(node=number[rows["node"].to_numpy(int)]), meter, np.searchsorted(kept, pairs)
    )
