"""Placement by clustering and sensitivity analysis (CSA), section III-B of the paper."""

from __future__ import annotations

import itertools
import warnings

import networkx as nx
import numpy as np
import pandas as pd
from sklearn.cluster import spectral_clustering

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.grid.power_flow.limits import OVERVOLTAGE
from pp_storage_planning.grid.power_flow.sensitivities import reading_gradients, solvable_point
from pp_storage_planning.grid.power_flow.solver import blocks, power_flow
from pp_storage_planning.study.study import Study

BEHIND = 0.5  # a bus is behind a branch if it moves its current at least this share of what the best bus does


def voltage_sensitivities(study: Study) -> pd.DataFrame:
    """Ψ of (14), in pu per MW at the mean operating point: fed in at the row's node, read at the column's."""
    grid, count = study.main_case.grid, len(study.main_case.horizon)
    mean = (
        sum(
            study.main_case.demand.at(steps).sum(axis=0, keepdims=True)
            for steps in blocks(grid, count)
        )
        / count
    )
    demand, voltage = solvable_point(grid, np.asarray(mean), power_flow(grid, np.asarray(mean)))
    nodes, meters = grid.bus_nodes, grid.limits.meter[grid.limits.of_kind[OVERVOLTAGE]]
    rows = (
        pd.Series(np.arange(meters.shape[0]), meters.indices)
        .groupby(level=0)
        .first()[nodes]
        .to_numpy()
    )
    gradients = reading_gradients(
        grid, np.zeros(len(nodes), int), rows, demand_mva=demand, voltage_pu=voltage
    ).by_demand
    return pd.DataFrame(-gradients.real[:, nodes].T, nodes, nodes)


def troubled_nodes(study: Study) -> set[int]:
    """Those whose voltage ever breaks a limit, and those behind a branch that is ever overloaded."""
    grid, violations = study.main_case.grid, study.main_case.without_batteries.violations.tocsc()
    if study.main_case.without_batteries.unsolved.any():
        return set(grid.bus_nodes.tolist())
    broken = np.flatnonzero(np.diff(violations.indptr))
    voltages, currents = (
        broken[~grid.limits.is_current[broken]],
        broken[grid.limits.is_current[broken]],
    )
    troubled = set(grid.limits.meter[voltages].indices.tolist())
    if len(currents):
        demand = study.main_case.demand.at(np.ravel(violations[:, currents].argmax(axis=0)))
        voltage = power_flow(grid, demand)
        gradients = reading_gradients(
            grid, np.arange(len(currents)), currents, demand_mva=demand, voltage_pu=voltage
        ).by_demand
        effect = np.abs(gradients)
        troubled |= set(
            np.flatnonzero(
                (effect >= BEHIND * effect.max(axis=1, keepdims=True)).any(axis=0)
            ).tolist()
        )
    return troubled


class Placement:
    def __init__(self, study: Study, seed: int) -> None:
        grid, self._seed = study.main_case.grid, seed
        self.sensitivities, self._troubled = voltage_sensitivities(study), troubled_nodes(study)
        self._allowed = set(study.candidates.tolist())
        first_bus = grid.node_of_bus.sort_index().drop_duplicates()
        self.bus_of: dict[int, int] = {
            node: bus for buses in (first_bus, study.candidates) for bus, node in buses.items()
        }
        self._graph = nx.Graph(grid.branches.ends.tolist())
        # An open line end is a node without a bus, and must not keep its neighbour from being a leaf.
        self._graph.remove_nodes_from(
            [node for node, degree in self._graph.degree if degree == 1 and node not in self.bus_of]
        )
        self._leaves = {node for node, degree in self._graph.degree if degree == 1}
        feeds_in = study.main_case.demand.peak_infeed_mw(len(study.main_case.horizon)) > 0
        self._generators = set(study.main_case.demand.nodes["sgen"][feeds_in].tolist())

    def table(self, count: int) -> pd.DataFrame:
        """The paper's Table I, in bus labels. `site` is empty for a cluster without a battery."""
        nodes, labels, rows = self.sensitivities.index.to_numpy(), self._cluster(count), []
        for label in pd.unique(labels):
            members = set(nodes[labels == label].tolist())
            candidates, is_troubled = self._candidates(members), bool(members & self._troubled)
            if is_troubled and not candidates:
                candidates = members & self._allowed
            site = (
                self.bus_of[self._best(candidates, members)] if is_troubled and candidates else None
            )
            groups = members, members & (self._leaves | self._generators), candidates
            rows.append(
                [
                    *(sorted(self.bus_of[node] for node in group) for group in groups),
                    is_troubled,
                    site,
                ]
            )
        table = pd.DataFrame(rows, columns=["buses", "critical", "candidates", "troubled", "site"])
        return table.astype({"site": "Int64"}).rename_axis("cluster")

    def _cluster(self, count: int) -> Ints:
        psi: Floats = self.sensitivities.to_numpy()
        if count in (1, len(psi)):
            return np.arange(len(psi)) % count
        # Spectral clustering needs symmetric weights, and a graph in one piece even where feeders do not couple.
        weights = np.maximum((psi + psi.T) / 2 / np.abs(psi).max(), 1e-6)
        with warnings.catch_warnings(action="ignore"):
            return spectral_clustering(weights, n_clusters=count, random_state=self._seed)

    def _candidates(self, members: set[int]) -> set[int]:
        """Ω: leaves, generators, and the paths between the two within the cluster."""
        leaves, generators = members & self._leaves, members & self._generators
        inside = self._graph.subgraph(
            node for node in self._graph if node in members or node not in self.bus_of
        )
        found = leaves | generators
        for generator, leaf in itertools.product(sorted(generators), sorted(leaves)):
            if nx.has_path(inside, generator, leaf):
                found.update(nx.shortest_path(inside, generator, leaf))
        return found & members & self._allowed

    def _best(self, candidates: set[int], members: set[int]) -> int:
        """(15): the candidate whose weakest tie to the rest of its cluster is the strongest."""
        psi = self.sensitivities
        return max(
            sorted(candidates),
            key=lambda node: psi.loc[sorted(members - {node}) or [node], node].min(),
        )
