"""The quantities of `augmented_flow` for a given demand, by a power flow and not by a solver."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats
from pp_storage_planning.grid.radial import RadialGrid

SWEEPS = 6  # each gains about a digit
COLLAPSE_VOLTAGE_SQUARED = 0.25  # keeps the sweeps finite where there is no power flow


class Readings(NamedTuple):
    """What the augmented model compares with its limits."""

    vm_pu: Floats  # step by node
    lossless_vm_pu: Floats  # step by node
    loading_share: Floats  # step by branch; the model's own bound may lie a little above


class RadialSweep:
    """Solves the equations of `branch_flow` for a given demand, with and without series losses.

    Powers are in MVA, and so per unit like the grid.
    """

    def __init__(self, grid: RadialGrid) -> None:
        self._grid = grid
        self._free_nodes = np.setdiff1d(np.arange(grid.node_count), grid.slack_nodes)
        identity = sp.eye_array(grid.node_count, format="csr")
        from_incidence = identity[grid.ends[:, 0]]  # branch by node
        self._to_incidence = identity[grid.ends[:, 1]]
        self._sending_factor = np.abs(grid.ratio) ** -2.0  # by branch

        # On a tree, the demands give the flows, and the drops give the voltages.
        outflow = (from_incidence - self._to_incidence)[:, self._free_nodes]
        self._flow_per_demand = -np.linalg.inv(outflow.toarray())  # free node by branch
        drop = sp.diags_array(self._sending_factor) @ from_incidence - self._to_incidence
        self._voltage_per_drop = np.linalg.inv(drop[:, self._free_nodes].toarray()).T
        self._drop_by_slacks = drop[:, grid.slack_nodes] @ grid.slack_vm_pu**2  # by branch

        is_fed_through = np.abs(self._flow_per_demand).round()
        shared_node_count = is_fed_through.T @ is_fed_through
        # Branch by branch: whether the second is the first, or lies behind it.
        self._is_behind = sp.csr_array(shared_node_count == is_fed_through.sum(axis=0))

    def with_branches_behind(self, is_marked: Bools) -> Bools:
        """Return the marked branches and all behind them. Both are step by branch."""
        return is_marked @ self._is_behind

    def readings(self, demand_mva: Complexes, lossless_p_mw: Floats) -> Readings:
        """Return the readings for a demand, and for what the lossless flows see of it."""
        voltage_squared, flow_mva = self._sweep(demand_mva, has_losses=True)
        lossless_demand_mva = lossless_p_mw + 1j * demand_mva.imag
        lossless_voltage_squared, lossless_mva = self._sweep(lossless_demand_mva, has_losses=False)

        grid = self._grid
        sending_squared = voltage_squared[:, grid.ends[:, 0]] * self._sending_factor
        lowest_squared = np.minimum(sending_squared, voltage_squared[:, grid.ends[:, 1]])
        largest_p_mw = np.maximum(np.abs(flow_mva.real), np.abs(lossless_mva.real))
        largest_q_mvar = np.maximum(np.abs(flow_mva.imag), np.abs(lossless_mva.imag))
        current_pu = np.hypot(largest_p_mw, largest_q_mvar) / np.sqrt(lowest_squared)

        limits = grid.current_limits
        by_shunt = np.abs(limits.voltage_coefficient) * np.sqrt(sending_squared[:, limits.edge])
        by_limit = np.abs(limits.current_coefficient) * current_pu[:, limits.edge] + by_shunt
        loading_share = np.zeros(current_pu.shape)
        np.maximum.at(loading_share.T, limits.edge, by_limit.T)
        return Readings(np.sqrt(voltage_squared), np.sqrt(lossless_voltage_squared), loading_share)

    def _sweep(self, demand_mva: Complexes, *, has_losses: bool) -> tuple[Floats, Complexes]:
        """Return v, step by node, and P + jQ, step by branch."""
        grid = self._grid
        impedance_pu = grid.impedance_pu
        voltage_squared = np.ones(demand_mva.shape)
        voltage_squared[:, grid.slack_nodes] = grid.slack_vm_pu**2
        current_squared = np.zeros((len(demand_mva), len(impedance_pu)))
        for _ in range(SWEEPS):
            drawn_mva = demand_mva + voltage_squared * grid.node_shunt_pu.conj()
            drawn_mva += (current_squared * impedance_pu) @ self._to_incidence
            flow_mva = drawn_mva[:, self._free_nodes] @ self._flow_per_demand
            drop = 2 * (flow_mva * impedance_pu.conj()).real
            drop -= np.abs(impedance_pu) ** 2 * current_squared
            at_free_nodes = (drop - self._drop_by_slacks) @ self._voltage_per_drop
            voltage_squared[:, self._free_nodes] = np.maximum(
                at_free_nodes, COLLAPSE_VOLTAGE_SQUARED
            )
            if has_losses:
                sending_squared = voltage_squared[:, grid.ends[:, 0]] * self._sending_factor
                current_squared = np.abs(flow_mva) ** 2 / sending_squared
        return voltage_squared, flow_mva
