"""The electrical model of a net, as arrays.

Voltages are complex and in per unit of each bus's rated voltage. The power base is 1 MVA, so a
power in per unit is the same number as in MW and Mvar. Demand is positive where it is consumed.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from pp_storage_planning.arrays import (
    Bools,
    Complexes,
    Floats,
    Ints,
    component_of_nodes,
    resized_copy,
)
from pp_storage_planning.grid.power_flow.limits import OVERVOLTAGE, UNDERVOLTAGE, LimitTable

NO_NODE = -1  # of a bus or an element that is not supplied
MAX_DENSE_NODES = 70  # up to here, multiplying by the inverse is faster than a sparse solve


@dataclass(frozen=True)
class Branches:
    """The energised branches. Each is an ideal transformer at its from end, then a π section.

    Attributes:
        element: The net's table that each branch comes from, such as "line" or "trafo".
        label: Its index in that table.
        ends: Branch by (from, to): the nodes.
        impedance_pu: The series impedance.
        shunt_pu: Branch by end: the shunt admittance.
        ratio: The off-nominal ratio, with the phase shift as its angle.
        max_current_pu: Branch by end: the rated current times the loading limit. It is
            infinite without a real rating.
    """

    element: list[str]
    label: Ints
    ends: Ints
    impedance_pu: Complexes
    shunt_pu: Complexes
    ratio: Complexes
    max_current_pu: Floats

    def __getitem__(self, is_kept: Bools) -> Branches:
        arrays = {name: array[is_kept] for name, array in vars(self).items() if name != "element"}
        return Branches(element=list(compress(self.element, is_kept)), **arrays)


@dataclass(frozen=True)
class Grid:
    """One switching state of a net, with its taps and voltage setpoints as its tables have them.

    Nodes are pandapower's internal buses: buses that closed switches join share one node, and the
    open end of a line adds one.

    Attributes:
        admittance_pu: The nodal admittance matrix.
        branches: The lines, transformers and impedances in that matrix.
        node_shunt_pu: By node: the admittance of its shunts.
        fixed_demand_mva: By node: the demand of elements that take no profile, such as motors.
        slack_nodes: The nodes whose complex voltage is given.
        slack_voltage_pu: Those voltages.
        node_of_bus: The node of each supplied bus, by the bus's label.
        limits: The voltage and loading limits.
        voltage_controlled_nodes: The nodes whose reactive power holds their voltage magnitude:
            those of gens, and the inner nodes of extended wards.
        controlled_vm_pu: Those magnitudes.
    """

    admittance_pu: sp.csr_array
    branches: Branches
    node_shunt_pu: Complexes
    fixed_demand_mva: Complexes
    slack_nodes: Ints
    slack_voltage_pu: Complexes
    node_of_bus: pd.Series
    limits: LimitTable
    voltage_controlled_nodes: Ints = field(default_factory=lambda: np.zeros(0, int))
    controlled_vm_pu: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def node_count(self) -> int:
        return self.admittance_pu.shape[0]

    def nodes_of(self, buses: pd.Series | pd.Index) -> Ints:
        """The node of each bus, or `NO_NODE` if it is not supplied."""
        return self.node_of_bus.reindex(buses, fill_value=NO_NODE).to_numpy(int)

    @cached_property
    def non_slack(self) -> Ints:
        """The nodes that are no slack."""
        return np.setdiff1d(np.arange(self.node_count), self.slack_nodes)

    @cached_property
    def bus_nodes(self) -> Ints:
        """The nodes that are no slack and hold a bus."""
        return np.setdiff1d(self.node_of_bus, self.slack_nodes)

    @cached_property
    def island_of_slack(self) -> Ints:
        """By slack: a number from 0 up, which it shares with the slacks that it is connected to."""
        component = component_of_nodes(self.node_count, self.branches.ends)
        _, island = np.unique(component[self.slack_nodes], return_inverse=True)
        return island

    @cached_property
    def no_load_voltage_pu(self) -> Complexes:
        """By node: the voltage without any demand."""
        return self.no_load_voltage_for(self.slack_voltage_pu[None])[0]

    def no_load_voltage_for(self, slack_voltage_pu: Complexes) -> Complexes:
        """Step by node: the voltage without any demand, for voltages that are step by slack."""
        at_slacks_only = np.zeros((len(slack_voltage_pu), self.node_count), complex)
        at_slacks_only[:, self.slack_nodes] = slack_voltage_pu
        drawn_current = (self.admittance_pu @ at_slacks_only.T).T
        return at_slacks_only - self.solve(drawn_current)

    @cached_property
    def controlled_node_impedance_pu(self) -> Complexes:
        """Voltage-controlled node by node: the transfer impedances, which are rows of Y⁻¹."""
        currents = np.zeros((len(self.voltage_controlled_nodes), self.node_count), complex)
        currents[np.arange(len(self.voltage_controlled_nodes)), self.voltage_controlled_nodes] = 1
        return self.solve(currents)

    def voltage_band(self, margin: float = 0) -> tuple[Floats, Floats]:
        """By node: the lowest and highest voltage in pu, `margin` tolerances inside the limits.

        A node without limits has 0 and infinity. Where buses share a node, the tightest counts.
        """
        bounds_pu = self.limits.tightened(margin)
        min_vm_pu = np.zeros(self.node_count)
        lower_rows = self.limits.of_kind[UNDERVOLTAGE]
        lower_nodes = self.limits.measurement_matrix[lower_rows].indices
        np.maximum.at(min_vm_pu, lower_nodes, bounds_pu[lower_rows])
        max_vm_pu = np.full(self.node_count, np.inf)
        upper_rows = self.limits.of_kind[OVERVOLTAGE]
        upper_nodes = self.limits.measurement_matrix[upper_rows].indices
        np.minimum.at(max_vm_pu, upper_nodes, bounds_pu[upper_rows])
        min_vm_pu[self.slack_nodes] = 0
        max_vm_pu[self.slack_nodes] = np.inf
        return min_vm_pu, max_vm_pu

    def padded(self, node_count: int) -> Grid:
        """The grid with more nodes, so that its arrays are as wide as another switching state's.

        The added nodes are connected to nothing. They are slacks, or their voltage would be
        undefined.
        """
        added = node_count - self.node_count
        measurement = resized_copy(self.limits.measurement_matrix, len(self.limits), node_count)
        return replace(
            self,
            admittance_pu=resized_copy(self.admittance_pu, node_count, node_count),
            node_shunt_pu=np.pad(self.node_shunt_pu, (0, added)),
            fixed_demand_mva=np.pad(self.fixed_demand_mva, (0, added)),
            slack_nodes=np.append(self.slack_nodes, np.arange(self.node_count, node_count)),
            slack_voltage_pu=np.append(self.slack_voltage_pu, np.ones(added)),
            limits=replace(self.limits, measurement_matrix=measurement),
        )

    def solve(self, currents: Complexes, *, transposed: bool = False) -> Complexes:
        """The rise in voltage for each row of injected `currents`, while the slacks stay fixed.

        This solves Y·V = I. With `transposed` it solves Yᵀ·V = I, as sensitivities need.
        """
        if self.node_count <= MAX_DENSE_NODES:
            impedance_pu = self._impedance_pu
            return currents @ (impedance_pu if transposed else impedance_pu.T)
        # SuperLU's own transposed solve takes one step at a time, and is several times slower.
        factors = self._transposed_lu_factors if transposed else self._lu_factors
        rise_pu = factors.solve(currents.T).T
        rise_pu[:, self.slack_nodes] = 0
        return rise_pu

    @cached_property
    def _impedance_pu(self) -> Complexes:
        """Node by node: Y⁻¹, with zeros for the slacks."""
        impedance_pu = self._lu_factors.solve(np.eye(self.node_count, dtype=complex))
        impedance_pu[self.slack_nodes] = 0
        return impedance_pu

    @cached_property
    def _lu_factors(self) -> SuperLU:
        return self._factorised(self.admittance_pu)

    @cached_property
    def _transposed_lu_factors(self) -> SuperLU:
        return self._factorised(self.admittance_pu.T)

    def _factorised(self, admittance_pu: sp.sparray) -> SuperLU:
        # Identity rows for the slacks spare every caller from cutting those columns out.
        is_free = np.ones(self.node_count)
        is_free[self.slack_nodes] = 0
        keep_free = sp.diags_array(is_free)
        matrix = keep_free @ admittance_pu @ keep_free + sp.diags_array(1 - is_free)
        return splu(
            sp.csc_array(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )

    def __getstate__(self) -> dict[str, Any]:
        # SuperLU cannot be pickled, so a worker in another process factorises again.
        return {name: value for name, value in vars(self).items() if not isinstance(value, SuperLU)}
