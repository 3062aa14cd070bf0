"""Placement by clustering and sensitivity analysis (CSA), section III-B of the paper.

1. Cluster the buses by how strongly their voltages couple: (14).
2. In each cluster, find the candidates: its leaves, its generators and the paths between the two.
3. In each cluster with a violation, choose the candidate that moves all its voltages most: (15).

    Symbol   Name            Meaning
    Ψ        sensitivities   ∂|V_k| / ∂P_h, with h along the rows and k along the columns
    n_c      cluster_count   the number of clusters
    N_i      cluster         the nodes of one cluster
    L        _leaves         the ends of the feeders
    G        _generators     the nodes with an sgen that feeds in
    Ω_i      candidates      the nodes of a cluster that could take its battery
    k_i*     site            the one that does

All of these count in nodes. Only the table of clusters has the labels of buses.
"""

from __future__ import annotations

import itertools
import warnings

import networkx as nx
import numpy as np
import pandas as pd
from sklearn.cluster import spectral_clustering

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.limits import OVERVOLTAGE
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.sensitivities import reading_gradients, solvable_point
from pp_storage_planning.grid.power_flow.solver import blocks, power_flow
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study

# A node is behind a branch if its effect on the current is at least this share of the strongest.
BEHIND_BRANCH_SHARE = 0.5
# Spectral clustering needs a connected graph, even where feeders do not couple.
MIN_EDGE_WEIGHT = 1e-6


class CsaPlacement:
    """Places batteries by the three steps above, for any number of clusters.

    Attributes:
        sensitivities: Ψ, node by node.
        bus_of_node: The label of each node's bus. Where buses share a node, it is a candidate's.
    """

    def __init__(self, study: Study, seed: int) -> None:
        case = study.main_case
        self._seed = seed
        self.sensitivities = voltage_sensitivities(case)
        self.bus_of_node = _bus_of_node(study)
        self._nodes_with_violations = nodes_with_violations(case)
        self._allowed_nodes = set(study.candidates.tolist())

        self._graph = nx.Graph(case.grid.branches.ends.tolist())
        # An open line end is a node without a bus. Its neighbour must still count as a leaf.
        open_ends = _leaves(self._graph) - self.bus_of_node.keys()
        self._graph.remove_nodes_from(open_ends)
        self._leaves = _leaves(self._graph)

        feeds_in = case.demand.peak_infeed_mw(len(case.horizon)) > 0  # by sgen
        self._generators = set(case.demand.nodes["sgen"][feeds_in].tolist())

    def cluster_table(self, cluster_count: int) -> pd.DataFrame:
        """Return the paper's Table I. `site` is empty for a cluster without a battery."""
        rows = []
        for cluster in self._clusters(cluster_count):  # step 1
            has_violation = bool(cluster & self._nodes_with_violations)
            candidates = self._candidates(cluster)  # step 2
            if has_violation and not candidates:
                candidates = cluster & self._allowed_nodes
            site = None
            if has_violation and candidates:
                site = self.bus_of_node[self._best_candidate(candidates, cluster)]  # step 3
            rows.append(
                {
                    "buses": self._buses(cluster),
                    "critical": self._buses(cluster & (self._leaves | self._generators)),
                    "candidates": self._buses(candidates),
                    "troubled": has_violation,
                    "site": site,
                }
            )
        return pd.DataFrame(rows).astype({"site": "Int64"}).rename_axis("cluster")

    def _clusters(self, cluster_count: int) -> list[set[int]]:
        """Return the nodes of each cluster. The clusters come in the order of their first nodes."""
        nodes = self.sensitivities.index.to_numpy()
        labels = self._cluster_labels(cluster_count)
        return [set(nodes[labels == label].tolist()) for label in pd.unique(labels)]

    def _cluster_labels(self, cluster_count: int) -> Ints:
        """Return the number of each node's cluster."""
        sensitivities: Floats = self.sensitivities.to_numpy()
        node_count = len(sensitivities)
        if cluster_count == 1:
            return np.zeros(node_count, int)
        if cluster_count == node_count:
            return np.arange(node_count)
        # Spectral clustering needs symmetric weights, and Ψ is not quite symmetric.
        symmetric = (sensitivities + sensitivities.T) / 2
        weights = np.maximum(symmetric / np.abs(sensitivities).max(), MIN_EDGE_WEIGHT)
        with warnings.catch_warnings(action="ignore"):
            return spectral_clustering(weights, n_clusters=cluster_count, random_state=self._seed)

    def _candidates(self, cluster: set[int]) -> set[int]:
        """Return Ω: the leaves, the generators, and the paths between the two in the cluster."""
        leaves = cluster & self._leaves
        generators = cluster & self._generators
        # A node without a bus is in no cluster, but a path may pass through it.
        passable = [node for node in self._graph if node in cluster or node not in self.bus_of_node]
        subgraph = self._graph.subgraph(passable)

        candidates = leaves | generators
        for generator, leaf in itertools.product(sorted(generators), sorted(leaves)):
            if nx.has_path(subgraph, generator, leaf):
                candidates.update(nx.shortest_path(subgraph, generator, leaf))
        return candidates & cluster & self._allowed_nodes

    def _best_candidate(self, candidates: set[int], cluster: set[int]) -> int:
        """Return the candidate whose weakest tie to the rest of its cluster is strongest: (15)."""

        def weakest_sensitivity(node: int) -> float:
            others = sorted(cluster - {node}) or [node]  # a cluster of one has only itself
            return self.sensitivities.loc[others, node].min()

        return max(sorted(candidates), key=weakest_sensitivity)

    def _buses(self, nodes: set[int]) -> list[int]:
        return sorted(self.bus_of_node[node] for node in nodes)


def voltage_sensitivities(case: Case) -> pd.DataFrame:
    """Return Ψ of (14) at the mean operating point, in pu per MW.

    The power is fed in at the row's node, and the voltage is read at the column's.
    """
    grid = case.grid
    nodes = grid.bus_nodes
    mean_demand_mva = _mean_demand_mva(case)
    demand_mva, voltage_pu = solvable_point(
        grid, mean_demand_mva, power_flow(grid, mean_demand_mva)
    )
    gradients = reading_gradients(
        grid,
        steps=np.zeros(len(nodes), int),
        limits=_overvoltage_limits(grid, nodes),
        demand_mva=demand_mva,
        voltage_pu=voltage_pu,
    )
    pu_per_mw_drawn = gradients.by_demand.real[:, nodes]  # node read by node that draws
    return pd.DataFrame(-pu_per_mw_drawn.T, index=nodes, columns=nodes)


def nodes_with_violations(case: Case) -> set[int]:
    """Return the nodes whose voltage ever violates a limit, or that lie behind an overload.

    If some step has no power flow, all nodes count.
    """
    grid = case.grid
    if case.without_batteries.unsolved.any():
        return set(grid.bus_nodes.tolist())

    excess = case.without_batteries.violations.tocsc()  # step by limit
    violation_counts = np.diff(excess.indptr)  # by limit
    violated_limits = np.flatnonzero(violation_counts)
    is_current = grid.limits.is_current[violated_limits]
    voltage_limits = violated_limits[~is_current]
    current_limits = violated_limits[is_current]

    nodes = set(grid.limits.measurement_matrix[voltage_limits].indices.tolist())
    if len(current_limits):
        worst_steps = np.ravel(excess[:, current_limits].argmax(axis=0))
        nodes |= _nodes_behind(grid, current_limits, case.demand.at(worst_steps))
    return nodes


def _nodes_behind(grid: Grid, current_limits: Ints, demand_mva: Complexes) -> set[int]:
    """Return the nodes behind the branches of these limits. Each limit has a row of demand."""
    gradients = reading_gradients(
        grid,
        steps=np.arange(len(current_limits)),
        limits=current_limits,
        demand_mva=demand_mva,
        voltage_pu=power_flow(grid, demand_mva),
    )
    effect = np.abs(gradients.by_demand)  # limit by node
    is_behind = effect >= BEHIND_BRANCH_SHARE * effect.max(axis=1, keepdims=True)
    return set(np.flatnonzero(is_behind.any(axis=0)).tolist())


def _mean_demand_mva(case: Case) -> Complexes:
    """Return the mean demand over the horizon, as one step by node."""
    step_count = len(case.horizon)
    total_mva: Complexes = np.zeros((1, case.grid.node_count), complex)
    for steps in blocks(case.grid, step_count):
        total_mva += case.demand.at(steps).sum(axis=0, keepdims=True)
    return total_mva / step_count


def _overvoltage_limits(grid: Grid, nodes: Ints) -> Ints:
    """Return for each node the number of a limit whose reading is that node's voltage."""
    rows = grid.limits.of_kind[OVERVOLTAGE]
    measurement = grid.limits.measurement_matrix[rows]  # limit by node, one entry a row
    limit_of_node = pd.Series(np.arange(measurement.shape[0]), index=measurement.indices)
    return limit_of_node.groupby(level=0).first()[nodes].to_numpy()


def _bus_of_node(study: Study) -> dict[int, int]:
    """Return the label of a bus at each node: the candidate there, or else the lowest label."""
    lowest_buses = study.main_case.grid.node_of_bus.sort_index().drop_duplicates()
    bus_of_node = {node: bus for bus, node in lowest_buses.items()}
    return bus_of_node | {node: bus for bus, node in study.candidates.items()}


def _leaves(graph: nx.Graph) -> set[int]:
    return {node for node, degree in graph.degree if degree == 1}
