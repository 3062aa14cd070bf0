"""The power flow, linearised about the voltages at no load. Equation numbers are those of the `expected_gain` paper.

It holds for radial and meshed grids. Gradients are complex, as in `grid.sensitivities`. The paper's dense matrices A
and M are only ever formed for a few nodes; all else is a solve with the sparse admittance matrix.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.sensitivities import voltage_response
from pp_storage_planning.grid.power_flow.solver import linear_voltage, power_flow

ERRORS = ("mean_vm_pu", "mean_va_degree", "max_vm_pu", "max_va_degree", "loss_share")


class LinearisedFlow:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._conductance = grid, (grid.admittance + grid.admittance.conj().T) / 2
        self._unturn = np.exp(-1j * np.angle(grid.no_load_voltage[grid.bus_nodes]))

    def voltage(self, demand: Complexes) -> Complexes:
        """(6)."""
        return linear_voltage(self._grid, demand)

    def losses(self, demand: Complexes) -> Floats:
        """(7), in MW per step."""
        return self._losses_at(self.voltage(demand))

    def deviation(self, demand: Complexes) -> Floats:
        """The sum over the buses of e², as in (17), per step."""
        return (self._real_part(self.voltage(demand)) ** 2).sum(axis=1)

    def gradient(self, weights: Complexes) -> Complexes:
        """That of Re(weights · voltage), for each row of `weights`."""
        return -self._grid.solve(weights, transposed=True) / np.conj(self._grid.no_load_voltage)

    def loss_gradient(self, demand: Complexes) -> Complexes:
        return self.gradient(2 * np.conj(self._conductance @ self.voltage(demand).T).T)

    def deviation_gradient(self, demand: Complexes) -> Complexes:
        weights = np.zeros(demand.shape, complex)
        weights[:, self._grid.bus_nodes] = 2 * self._real_part(self.voltage(demand)) * self._unturn
        return self.gradient(weights)

    def curvatures(self, nodes: Ints) -> tuple[Floats, Floats]:
        """The second derivatives of the losses (8) and of the deviation, by P at `nodes` and then by Q."""
        by_p = -voltage_response(self._grid, nodes)
        response = np.vstack([by_p, -1j * by_p])
        real = (response[:, self._grid.bus_nodes] * self._unturn).real
        return 2 * (response.conj() @ (self._conductance @ response.T)).real, 2 * real @ real.T

    def errors(self, demand: Complexes) -> pd.DataFrame:
        """(9): AME, AAE, MME, MAE and NLE against the AC power flow, per step. NaN where that has no solution."""
        linear, exact = self.voltage(demand), power_flow(self._grid, demand)
        nodes, losses = np.unique(self._grid.node_of_bus), self._losses_at(exact)
        with np.errstate(divide="ignore", invalid="ignore"):
            magnitude = np.abs(np.abs(linear) - np.abs(exact))[:, nodes]
            angle = np.abs(np.angle(linear / exact, deg=True))[:, nodes]
            share = np.where(losses > 1e-12, np.abs(self._losses_at(linear) / losses - 1), np.nan)
        columns = (
            magnitude.mean(axis=1),
            angle.mean(axis=1),
            magnitude.max(axis=1),
            angle.max(axis=1),
            share,
        )
        return pd.DataFrame(dict(zip(ERRORS, columns, strict=True)))

    def _losses_at(self, voltage: Complexes) -> Floats:
        return (voltage.conj() * (self._conductance @ voltage.T).T).real.sum(axis=1)

    def _real_part(self, voltage: Complexes) -> Floats:
        return (voltage[:, self._grid.bus_nodes] * self._unturn).real - 1
