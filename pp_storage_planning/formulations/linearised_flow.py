"""The power flow, linearised about the no-load voltages, for radial and meshed grids.

Equation numbers are those of the `expected_gain` paper. With the admittance matrix Y, the no-load
voltages V⁰ and the demand s,

    V = V⁰ − Y⁻¹ (s / V⁰)*                  the voltages, with the slacks held       (6)
    L = Vᴴ G V,  where G = (Y + Yᴴ) / 2     the active losses                        (7)
    Σ e²,  where e = Re(V |V⁰| / V⁰) − 1    the deviation of the buses from 1 pu     (17)

    Symbol   Name            Unit and axes
    s        demand_mva      MW + j Mvar, step by node; the paper's d
    V        voltage_pu      complex, per unit, step by node
    G        _conductance    per unit of 1 MVA, node by node

Powers are in MW and Mvar here, and only voltages are per unit. A gradient is complex, step by node:
its real part is the derivative by active demand, and its imaginary part that by reactive demand.

The paper's dense matrices A and M are only ever formed for a few nodes. All else is a solve with
the sparse admittance matrix.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.sensitivities import voltage_response
from pp_storage_planning.grid.power_flow.solver import linear_voltage, power_flow

NEGLIGIBLE_LOSSES_MW = 1e-12  # a relative error of losses below this means nothing


class LinearisedFlow:
    """Voltages that are linear in the demand, and the two quadratic functions of them."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._conductance = (grid.admittance_pu + grid.admittance_pu.conj().T) / 2
        # This turns each bus's no-load voltage onto the real axis, which undoes any phase shift.
        self._rotation = np.exp(-1j * np.angle(grid.no_load_voltage_pu[grid.bus_nodes]))

    def voltage_pu(self, demand_mva: Complexes) -> Complexes:
        """Return the voltages (6), per unit, step by node."""
        return linear_voltage(self._grid, demand_mva)

    def losses_mw(self, demand_mva: Complexes) -> Floats:
        """Return the active losses (7) in MW, by step."""
        return self._losses_mw_at(self.voltage_pu(demand_mva))

    def squared_deviation(self, demand_mva: Complexes) -> Floats:
        """Return the sum over the buses of e², as in (17), by step."""
        return (self._bus_deviations_pu(demand_mva) ** 2).sum(axis=1)

    def voltage_gradient(self, weights: Complexes) -> Complexes:
        """Return the gradient of Re(`weights` · V) by the demand, for each row of `weights`."""
        return -self._grid.solve(weights, transposed=True) / np.conj(self._grid.no_load_voltage_pu)

    def loss_gradient(self, demand_mva: Complexes) -> Complexes:
        """Return the gradient of the losses by the demand, step by node."""
        voltage_pu = self.voltage_pu(demand_mva)
        weights = 2 * np.conj(self._conductance @ voltage_pu.T).T
        return self.voltage_gradient(weights)

    def deviation_gradient(self, demand_mva: Complexes) -> Complexes:
        """Return the gradient of Σ e² by the demand, step by node."""
        weights = np.zeros(demand_mva.shape, complex)
        weights[:, self._grid.bus_nodes] = 2 * self._bus_deviations_pu(demand_mva) * self._rotation
        return self.voltage_gradient(weights)

    def hessians(self, nodes: Ints) -> tuple[Floats, Floats]:
        """Return the Hessian of the losses, which is M in (8), and that of Σ e².

        The rows and columns of both are the active demand at `nodes`, and then the reactive.
        """
        voltage_per_mw = -voltage_response(self._grid, nodes)
        voltage_per_mvar = -1j * voltage_per_mw
        response = np.vstack([voltage_per_mw, voltage_per_mvar])  # A, demand by node
        loss_hessian = 2 * (response.conj() @ (self._conductance @ response.T)).real

        deviation_response = (response[:, self._grid.bus_nodes] * self._rotation).real
        deviation_hessian = 2 * deviation_response @ deviation_response.T
        return loss_hessian, deviation_hessian

    def linearisation_errors(self, demand_mva: Complexes) -> pd.DataFrame:
        """Return the errors (9) against the AC power flow by step, or NaN where that fails.

        In the paper's terms, the columns are AME, AAE, MME, MAE and NLE.
        """
        linear_pu = self.voltage_pu(demand_mva)
        exact_pu = power_flow(self._grid, demand_mva)
        nodes = np.unique(self._grid.node_of_bus)
        exact_losses_mw = self._losses_mw_at(exact_pu)
        with np.errstate(divide="ignore", invalid="ignore"):
            vm_error_pu = np.abs(np.abs(linear_pu) - np.abs(exact_pu))[:, nodes]
            va_error_degree = np.abs(np.angle(linear_pu / exact_pu, deg=True))[:, nodes]
            loss_error = np.abs(self._losses_mw_at(linear_pu) / exact_losses_mw - 1)
            loss_error = np.where(exact_losses_mw > NEGLIGIBLE_LOSSES_MW, loss_error, np.nan)
        return pd.DataFrame(
            {
                "mean_vm_pu": vm_error_pu.mean(axis=1),
                "mean_va_degree": va_error_degree.mean(axis=1),
                "max_vm_pu": vm_error_pu.max(axis=1),
                "max_va_degree": va_error_degree.max(axis=1),
                "loss_share": loss_error,
            }
        )

    def _losses_mw_at(self, voltage_pu: Complexes) -> Floats:
        """Return Vᴴ G V by step."""
        return (voltage_pu.conj() * (self._conductance @ voltage_pu.T).T).real.sum(axis=1)

    def _bus_deviations_pu(self, demand_mva: Complexes) -> Floats:
        """Return e, step by bus."""
        bus_voltage_pu = self.voltage_pu(demand_mva)[:, self._grid.bus_nodes]
        return (bus_voltage_pu * self._rotation).real - 1
