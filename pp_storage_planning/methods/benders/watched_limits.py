"""The few limits that a day's subproblem needs, in a radial switch state.

Most of the augmented model serves limits that are far away at most intervals. Leaving those out
relaxes the subproblem, so its cuts stay true. A quick power flow then checks the solution. If that
is clear of every limit that was left out, it is the optimum of the whole model too.

A threshold from which a penalty is paid counts as a limit here.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats
from pp_storage_planning.grid.radial import RadialGrid

SWEEPS = 5  # of the power flow; each gains about a digit
COLLAPSE_VOLTAGE_SQUARED = 0.25  # keeps the sweeps finite where there is no power flow


class Margin(NamedTuple):
    """How near to a limit counts as near."""

    vm_pu: float
    loading_share: float


# The check is a power flow, whose currents lie a little below the model's upper bounds.
UNSAFE = Margin(vm_pu=1e-4, loading_share=0.03)
# A limit this near is watched too, once there is a reason to solve again.
NEAR = Margin(vm_pu=2e-3, loading_share=0.08)


class Thresholds(NamedTuple):
    """The limits, or what is preferred if that has a penalty."""

    min_vm_pu: Floats  # by node
    max_vm_pu: Floats  # by node
    loading_share: float  # of each current limit


@dataclass(frozen=True)
class WatchedLimits:
    """The limits that a subproblem has.

    Attributes:
        undervoltage: By interval.
        overvoltage: By interval.
        current: Interval by branch.
    """

    undervoltage: Bools
    overvoltage: Bools
    current: Bools

    def __or__(self, other: WatchedLimits) -> WatchedLimits:
        return WatchedLimits(
            self.undervoltage | other.undervoltage,
            self.overvoltage | other.overvoltage,
            self.current | other.current,
        )

    @property
    def need_lossless_flows(self) -> Bools:
        """By interval."""
        return self.overvoltage | self.current.any(axis=1)

    @property
    def need_flows(self) -> Bools:
        """By interval."""
        return self.undervoltage | self.need_lossless_flows

    def include(self, other: WatchedLimits) -> bool:
        """Say whether these bring all limits of `other` into the model."""
        return bool(
            (self.need_flows >= other.undervoltage).all()
            and (self.need_lossless_flows >= other.overvoltage).all()
            and (self.current >= other.current).all()
        )


class Readings(NamedTuple):
    """What the augmented model compares with its limits."""

    vm_pu: Floats  # interval by node
    lossless_vm_pu: Floats  # interval by node
    loading_share: Floats  # interval by branch

    def near(self, thresholds: Thresholds, margin: Margin) -> WatchedLimits:
        """Return the limits that these readings exceed, or come within `margin` of."""
        return WatchedLimits(
            undervoltage=(self.vm_pu < thresholds.min_vm_pu + margin.vm_pu).any(axis=1),
            overvoltage=(self.lossless_vm_pu > thresholds.max_vm_pu - margin.vm_pu).any(axis=1),
            current=self.loading_share > thresholds.loading_share * (1 - margin.loading_share),
        )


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
        """Return the marked branches and all behind them. Both are interval by branch."""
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
        """Return v, interval by node, and P + jQ, interval by branch."""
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
            voltage_squared[:, self._free_nodes] = np.maximum(at_free_nodes, COLLAPSE_VOLTAGE_SQUARED)
            if has_losses:
                sending_squared = voltage_squared[:, grid.ends[:, 0]] * self._sending_factor
                current_squared = np.abs(flow_mva) ** 2 / sending_squared
        return voltage_squared, flow_mva
