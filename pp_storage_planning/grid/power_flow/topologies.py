"""Steps on different topologies of one net, such as several outages, side by side.

Each topology keeps its own nodes, limits and regulation for its power flow. To the outside, all
share one numbering of each. The shared nodes are those of the first topology, and then as many more
as any other needs. The shared limits are those of all, each once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.gradients import ReadingGradient
from pp_storage_planning.grid.power_flow.limits import LimitTable, shared_rows
from pp_storage_planning.grid.power_flow.model import NO_NODE, Grid
from pp_storage_planning.grid.power_flow.solver import TOLERANCE_PU
from pp_storage_planning.grid.power_flow.states import GridStates

NO_LIMIT = -1
FAR_INSIDE = -1e9  # in tolerances: the excess of a limit that a topology does not have


@dataclass(frozen=True)
class Topology:
    """A grid, and where its nodes and limits lie among the shared ones.

    Attributes:
        grid: With its own numbering.
        own_node: By shared node: its node in `grid`, or `NO_NODE` if it is not supplied. Several
            have the same, where a switch has joined them.
        shared_node: By own node: one shared node that stands for it.
        shared_limit: By own limit: its position among the shared ones.
    """

    grid: Grid
    own_node: Ints
    shared_node: Ints
    shared_limit: Ints

    @classmethod
    def alone(cls, grid: Grid) -> Topology:
        nodes = np.arange(grid.node_count)
        return cls(grid, nodes, nodes, np.arange(len(grid.limits)))

    def own_demand(self, demand_mva: Complexes) -> Complexes:
        """Step by own node, from a demand that is step by shared node."""
        return demand_mva @ self._incidence

    def shared_demand(self, demand_mva: Complexes) -> Complexes:
        """The reverse."""
        shared_mva = np.zeros((len(demand_mva), len(self.own_node)), complex)
        shared_mva[:, self.shared_node] = demand_mva
        return shared_mva

    def shared_voltage(self, voltage_pu: Complexes) -> Complexes:
        """A node without supply shows a slack's voltage, since NaN marks an unsolved step."""
        is_supplied = self.own_node != NO_NODE
        return voltage_pu[:, np.where(is_supplied, self.own_node, self.grid.slack_nodes[0])]

    @cached_property
    def _incidence(self) -> sp.csr_array:
        shared = np.flatnonzero(self.own_node != NO_NODE)
        shape = (len(self.own_node), self.grid.node_count)
        return sp.csr_array((np.ones(len(shared)), (shared, self.own_node[shared])), shape)


def same_nodes(grid: Grid, intact: Grid) -> Ints:
    """By node of `intact`: the node that its buses have in `grid`, or `NO_NODE`."""
    if grid.node_of_bus.equals(intact.node_of_bus) and grid.node_count == intact.node_count:
        return np.arange(intact.node_count)
    nodes = np.full(intact.node_count, NO_NODE)
    nodes[intact.node_of_bus] = grid.nodes_of(intact.node_of_bus.index)
    return nodes


def at_nodes(gradient: Complexes, nodes: Ints) -> Complexes:
    """The columns of a gradient by node for these `nodes`. One that is not supplied has none."""
    return gradient[..., nodes] * (nodes != NO_NODE)


@dataclass(frozen=True)
class JoinedTopologies:
    """Runs of steps in a row, each on its own topology. The methods are those of `GridStates`.

    Attributes:
        runs: The grid at each step of each run, in its own numbering.
        topologies: That of each run.
        most_frequent: The first topology with the shared nodes and limits. It serves for their
            numbering and for estimates, and its limits cannot be read from voltages.
    """

    runs: Sequence[GridStates]
    topologies: Sequence[Topology]
    most_frequent: Grid

    @classmethod
    def of(cls, runs: Sequence[GridStates]) -> JoinedTopologies:
        grids = [run.most_frequent for run in runs]
        first = grids[0]
        known_nodes = [same_nodes(grid, first) for grid in grids]
        further_nodes = [
            np.setdiff1d(np.arange(grid.node_count), known)
            for grid, known in zip(grids, known_nodes, strict=True)
        ]
        node_count = first.node_count + max(map(len, further_nodes))
        rows, shared_limits, neighbours = shared_rows([grid.limits for grid in grids])

        topologies = []
        for grid, known, further, shared_limit in zip(
            grids, known_nodes, further_nodes, shared_limits, strict=True
        ):
            own_node = np.full(node_count, NO_NODE)
            own_node[: len(known) + len(further)] = [*known, *further]
            nodes, first_shared = np.unique(own_node, return_index=True)
            topologies.append(
                Topology(grid, own_node, first_shared[nodes != NO_NODE], shared_limit)
            )
        limits = LimitTable(rows, sp.csr_array((len(rows), node_count)), neighbours)
        return cls(runs, topologies, replace(first.padded(node_count), limits=limits))

    def __len__(self) -> int:
        return sum(map(len, self.runs))

    @cached_property
    def state_at(self) -> Ints:
        """By step: a number that changes with the topology and with the switching state."""
        most_states = max(len(run.states) for run in self.runs)
        return np.concatenate(
            [number * most_states + run.state_at for number, run in enumerate(self.runs)]
        )

    def merged(self, first_steps: Ints, group_means: Callable[[Any], Any]) -> JoinedTopologies:
        """One step for each group. No group may reach from one run into the next."""

        def own_means(steps: slice, is_own: Bools, by_own_step: Any) -> Any:
            by_step = np.zeros((len(self), *by_own_step.shape[1:]), by_own_step.dtype)
            by_step[steps] = by_own_step
            return group_means(by_step)[is_own]

        runs = []
        topologies = []
        for run, topology, steps in self._each_run():
            is_own = (steps.start <= first_steps) & (first_steps < steps.stop)
            if is_own.any():
                means = partial(own_means, steps, is_own)
                runs.append(run.merged(first_steps[is_own] - steps.start, means))
                topologies.append(topology)
        return replace(self, runs=runs, topologies=topologies)

    def power_flow(
        self,
        demand_mva: Complexes,
        start_pu: Complexes | None = None,
        *,
        tolerance_pu: float = TOLERANCE_PU,
    ) -> Complexes:
        voltage_pu = np.empty(demand_mva.shape, complex)
        for run, topology, steps in self._each_run():
            own_start_pu = None if start_pu is None else start_pu[steps, topology.shared_node]
            own_demand_mva = topology.own_demand(demand_mva[steps])
            own_pu = run.power_flow(own_demand_mva, own_start_pu, tolerance_pu=tolerance_pu)
            voltage_pu[steps] = topology.shared_voltage(own_pu)
        return voltage_pu

    def excess(self, demand_mva: Complexes, voltage_pu: Complexes) -> Floats:
        excess = np.full((len(self), len(self.most_frequent.limits)), FAR_INSIDE)
        for run, topology, steps, own in self._each_solution(demand_mva, voltage_pu):
            excess[steps, topology.shared_limit] = run.excess(*own)
        return excess

    def losses_mw(self, demand_mva: Complexes, voltage_pu: Complexes) -> Floats:
        losses_mw = np.empty(len(self))
        for run, _, steps, own in self._each_solution(demand_mva, voltage_pu):
            losses_mw[steps] = run.losses_mw(*own)
        return losses_mw

    def loss_gradient(self, demand_mva: Complexes, voltage_pu: Complexes) -> Complexes:
        gradient = np.empty(demand_mva.shape, complex)
        for run, topology, steps, own in self._each_solution(demand_mva, voltage_pu):
            gradient[steps] = at_nodes(run.loss_gradient(*own), topology.own_node)
        return gradient

    def solvable_point(
        self, demand_mva: Complexes, voltage_pu: Complexes
    ) -> tuple[Complexes, Complexes]:
        if not np.isnan(voltage_pu[:, 0]).any():
            return demand_mva, voltage_pu
        solvable_mva = demand_mva.copy()
        solvable_pu = voltage_pu.copy()
        for run, topology, steps, own in self._each_solution(demand_mva, voltage_pu):
            own_mva, own_pu = run.solvable_point(*own)
            solvable_mva[steps] += topology.shared_demand(own_mva - own[0])
            solvable_pu[steps] = topology.shared_voltage(own_pu)
        return solvable_mva, solvable_pu

    def reading_gradients(
        self,
        steps: Ints,
        limits: Ints,
        *,
        demand_mva: Complexes,
        voltage_pu: Complexes,
        quadrature: bool = False,
    ) -> ReadingGradient:
        """A limit that the step's topology does not have reads zero, and has no gradient."""
        by_demand = np.zeros((len(steps), demand_mva.shape[1]), complex)
        readings = np.zeros(len(steps))
        rotation = np.ones(len(steps), complex)
        for run, topology, run_steps, own in self._each_solution(demand_mva, voltage_pu):
            own_limit = np.full(len(self.most_frequent.limits), NO_LIMIT)
            own_limit[topology.shared_limit] = np.arange(len(topology.shared_limit))
            is_in_run = (run_steps.start <= steps) & (steps < run_steps.stop)
            rows = np.flatnonzero(is_in_run & (own_limit[limits] != NO_LIMIT))
            gradient = run.reading_gradients(
                steps[rows] - run_steps.start,
                own_limit[limits[rows]],
                demand_mva=own[0],
                voltage_pu=own[1],
                quadrature=quadrature,
            )
            by_demand[rows] = at_nodes(gradient.by_demand, topology.own_node)
            readings[rows] = gradient.readings
            rotation[rows] = gradient.rotation
        return ReadingGradient(steps, by_demand, limits, readings, rotation, voltage_pu)

    def _each_run(self) -> Iterator[tuple[GridStates, Topology, slice]]:
        """Each run with its topology and its steps."""
        start = 0
        for run, topology in zip(self.runs, self.topologies, strict=True):
            yield run, topology, slice(start, start + len(run))
            start += len(run)

    def _each_solution(
        self, demand_mva: Complexes, voltage_pu: Complexes
    ) -> Iterator[tuple[GridStates, Topology, slice, tuple[Complexes, Complexes]]]:
        """Likewise, and with the run's demand and voltages in its own numbering."""
        for run, topology, steps in self._each_run():
            own = topology.own_demand(demand_mva[steps]), voltage_pu[steps, topology.shared_node]
            yield run, topology, steps, own
