"""Finds the outages that no storage could hold, however large and wherever it stood.

Batteries only shift energy. So the branches must carry at least the mean load, less the mean
generation. A maximum flow shows whether they can, and its minimum cut names those that cannot.
Losses are left out and voltages are taken at their highest, so the test errs towards hope.
"""

from __future__ import annotations

import networkx as nx
import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.grid.power_flow.solver import blocks
from pp_storage_planning.study.case import Case
from pp_storage_planning.wording import format_number, listing

HIGHEST_VM_PU = 1.2  # at a node without a limit, such as a slack
LEAST_DEPENDENT_SHARE = 0.7  # of a load that depends on its voltage: what it surely draws
WATTS_PER_MW = 1e6  # the maximum flow is exact only in whole numbers
SOURCE = "source"
UPSTREAM = "upstream"
SINK = "sink"


def bottleneck(case: Case) -> str:
    """A clause on what keeps the mean load from being supplied, or an empty one."""
    mean_mw = _mean_demand_mw(case)
    graph = _flow_graph(case, mean_mw)
    supplied_w, (_, beyond) = nx.minimum_cut(graph, SOURCE, SINK)
    if supplied_w >= graph.in_degree(SINK, weight="capacity"):
        return ""

    is_beyond = np.isin(np.arange(case.grid.node_count), [n for n in beyond if isinstance(n, int)])
    branches = case.grid.branches
    is_cut = is_beyond[branches.ends].sum(axis=1) == 1
    names = [f"{branches.element[row]} {branches.label[row]}" for row in np.flatnonzero(is_cut)]
    if UPSTREAM in beyond:
        names.append("the import limit")
    load_mw = format_number(mean_mw[is_beyond].sum())
    limits = listing(dict.fromkeys(names))  # the legs of a three-winding transformer share a name
    return f"even the mean load of {load_mw} MW is too much for {limits}"


def _mean_demand_mw(case: Case) -> Floats:
    """By node, with all that the sgens could feed in."""
    demand = case.demand.without_infeed_caps()
    step_blocks = blocks(case.grid, len(case.horizon))
    mean_mw = np.sum([demand.at(steps).real.sum(axis=0) for steps in step_blocks], axis=0)
    mean_mw /= len(case.horizon)
    dependence = case.grids.regulation.dependence
    if dependence is not None and dependence.loads is not None:
        nodes = dependence.loads.nodes
        mean_mw[nodes] -= (1 - LEAST_DEPENDENT_SHARE) * np.abs(mean_mw[nodes])
    return mean_mw


def _flow_graph(case: Case, mean_mw: Floats) -> nx.DiGraph:
    grid = case.grid
    graph = nx.DiGraph()
    graph.add_node(SINK)

    def add(start: object, end: object, max_mw: float) -> None:
        """Parallel branches add up."""
        known_w = graph.get_edge_data(start, end, {}).get("capacity", 0)
        added_w = round(max_mw * WATTS_PER_MW) if np.isfinite(max_mw) else np.inf
        graph.add_edge(start, end, capacity=known_w + added_w)

    max_import_mw = case.limits.max_import_mw
    add(SOURCE, UPSTREAM, np.inf if max_import_mw is None else max_import_mw)
    for slack in grid.slack_nodes.tolist():
        add(UPSTREAM, slack, np.inf)
    for node, demand_mw in enumerate(mean_mw):
        if demand_mw > 0:
            add(node, SINK, demand_mw)
        else:
            add(SOURCE, node, -demand_mw)

    _, max_vm_pu = grid.voltage_band()
    max_vm_pu[np.isinf(max_vm_pu)] = HIGHEST_VM_PU
    ends = grid.branches.ends
    by_end_mw = grid.branches.max_current_pu * max_vm_pu[ends]
    for (from_node, to_node), max_mw in zip(ends.tolist(), by_end_mw.min(axis=1), strict=True):
        add(from_node, to_node, max_mw)
        add(to_node, from_node, max_mw)
    return graph
