"""Splits a grid at its slacks into parts that can be planned one by one.

The voltages of the slacks are fixed, so nothing in one part moves anything in another. Each node
belongs to one part. A slack belongs to part 0, but also appears in every part that it feeds.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Ints, component_of_nodes
from pp_storage_planning.grid.power_flow.limits import LimitTable
from pp_storage_planning.grid.power_flow.model import Branches, Grid


def part_of_node(grid: Grid) -> Ints:
    """Return the number of each node's part, from 0.

    Part 0 also has the slacks, with all that is connected to nothing but them.
    """
    ends = grid.branches.ends
    touches_slack = np.isin(ends, grid.slack_nodes).any(axis=1)
    feeder_of_node = component_of_nodes(grid.node_count, ends[~touches_slack])

    # A line that is open at its far end is a feeder without a bus, and is not worth a part.
    is_on_feeder_with_bus = np.isin(feeder_of_node, feeder_of_node[grid.bus_nodes])
    _, part_numbers = np.unique(feeder_of_node[is_on_feeder_with_bus], return_inverse=True)
    parts = np.zeros(grid.node_count, int)
    parts[is_on_feeder_with_bus] = part_numbers
    return parts


def part_grid(grid: Grid, is_in_part: Bools) -> tuple[Grid, Ints]:
    """Return the grid of one part, and the number that each of its nodes has in `grid`.

    `is_in_part` is by node. The slacks that feed the part are added, but their shunts, demand and
    buses stay with the part that they belong to, so that nothing counts twice.
    """
    is_slack = np.isin(np.arange(grid.node_count), grid.slack_nodes)
    is_part_branch = _is_branch_of_part(grid.branches.ends, is_in_part, is_slack)
    part_ends = grid.branches.ends[is_part_branch]
    nodes = np.union1d(np.flatnonzero(is_in_part), part_ends)
    new_number = np.full(grid.node_count, -1)  # by node of `grid`; -1 for one that is left out
    new_number[nodes] = np.arange(len(nodes))

    branches = replace(grid.branches[is_part_branch], ends=new_number[part_ends])
    node_shunt_pu = (grid.node_shunt_pu * is_in_part)[nodes]

    # A slack's self-admittance must lose the branches of other parts, or they would count as
    # losses here.
    admittance_pu = grid.admittance_pu[nodes][:, nodes]
    diagonal_change_pu = _self_admittance_pu(branches, node_shunt_pu) - admittance_pu.diagonal()
    slack_correction_pu = sp.diags_array(diagonal_change_pu * is_slack[nodes])

    feeds_part = np.isin(grid.slack_nodes, nodes)  # by slack
    node_of_bus = grid.node_of_bus[is_in_part[grid.node_of_bus]]
    part = Grid(
        admittance_pu=sp.csr_array(admittance_pu + slack_correction_pu),
        branches=branches,
        node_shunt_pu=node_shunt_pu,
        fixed_demand_mva=(grid.fixed_demand_mva * is_in_part)[nodes],
        slack_nodes=new_number[grid.slack_nodes[feeds_part]],
        slack_voltage_pu=grid.slack_voltage_pu[feeds_part],
        node_of_bus=pd.Series(new_number[node_of_bus], node_of_bus.index),
        limits=_part_limits(grid.limits, is_in_part, is_slack, new_number),
    )
    return part, nodes


def _is_branch_of_part(ends: Ints, is_in_part: Bools, is_slack: Bools) -> Bools:
    """Say which branches touch a node of the part that is not a slack, or join its slacks."""
    touches_inner_node = (is_in_part & ~is_slack)[ends].any(axis=1)
    joins_slacks = (is_in_part & is_slack)[ends].all(axis=1)
    return np.asarray(touches_inner_node | joins_slacks)


def _self_admittance_pu(branches: Branches, node_shunt_pu: Complexes) -> Complexes:
    """Return by node the diagonal entry that these branches and shunts give the matrix."""
    end_admittance_pu = 1 / branches.impedance_pu[:, None] + branches.shunt_pu  # branch by end
    # The from end lies behind the ideal transformer.
    end_admittance_pu[:, 0] /= np.abs(branches.ratio) ** 2
    self_admittance_pu = np.conj(node_shunt_pu)
    np.add.at(self_admittance_pu, branches.ends, end_admittance_pu)
    return self_admittance_pu


def _part_limits(
    limits: LimitTable, is_in_part: Bools, is_slack: Bools, new_number: Ints
) -> LimitTable:
    """Return the limits that depend on an inner node of the part, or on its slacks alone."""
    dependence = abs(limits.measurement_matrix)  # limit by node
    depends_on_inner_node = dependence @ (is_in_part & ~is_slack) > 0
    depends_only_on_slacks = dependence @ ~(is_in_part & is_slack) == 0
    kept_limits = np.flatnonzero(depends_on_inner_node | depends_only_on_slacks)

    rows = limits.rows.iloc[kept_limits].reset_index(drop=True)
    are_both_kept = np.isin(limits.neighbours, kept_limits).all(axis=1)
    return LimitTable(
        rows=rows.assign(node=new_number[rows["node"].to_numpy(int)]),
        measurement_matrix=limits.measurement_matrix[kept_limits][:, new_number >= 0],
        neighbours=np.searchsorted(kept_limits, limits.neighbours[are_both_kept]),
    )
