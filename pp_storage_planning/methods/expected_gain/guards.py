"""Keeps a strategy from breaking the grid's limits, which the paper's problem does not see.

At the extremes of year 0, batteries may use most of a limit's headroom, and may not make a broken one worse.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.formulations.linearised_flow import LinearisedFlow
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.solver import estimated_voltage
from pp_storage_planning.methods.expected_gain.statistics import Statistics
from pp_storage_planning.solving.conic import ConicProgram

HEADROOM = 0.9  # the rest covers the error of the linearisation
LEEWAY, BROKEN = 0.2, 0.5  # tolerances


@dataclass(frozen=True)
class GuardRows:
    """Rows of a program. Each holds `gradient` · (the change in demand in its `interval`)."""

    rows: Ints
    interval: Ints
    gradient: Complexes


class Guards:
    """A limit gets rows once some strategy has broken it."""

    def __init__(self, grid: Grid, statistics: Statistics) -> None:
        self._grid, self._limits, self._flow = grid, grid.limits, LinearisedFlow(grid)
        interval, extremes = statistics.extremes
        demand = extremes.times({"load": 1, "sgen": 1})
        _, distinct = np.unique(
            np.column_stack([interval, demand.real, demand.imag]), axis=0, return_index=True
        )
        self._interval = interval[distinct]
        self._phasor = (grid.limits.meter @ estimated_voltage(grid, demand[distinct]).T).T
        self._turn = np.exp(-1j * np.angle(self._phasor))
        excess = grid.limits.excess(np.abs(self._phasor))
        self._allowed = np.maximum(excess, (1 - HEADROOM) * excess) + LEEWAY
        self._bound = grid.limits.bound + self._allowed / grid.limits.scale
        # A voltage sags more than linearly. Behind one impedance, the changes that keep it above U lie in a circle
        # of radius U about U²/V, where V is the voltage without them.
        is_floor = grid.limits.scale < 0
        level = np.abs(self._phasor)
        self._level = np.where(is_floor, -(self._bound**2) / np.maximum(level, 1e-9), level)
        self._is_circle = grid.limits.is_current | is_floor
        self._watched: Bools = np.zeros(excess.shape, bool)

    def watch(self, change: Complexes) -> bool:
        """Add the limits that this `change` breaks, and say whether any was new."""
        moved = (
            self._limits.meter @ (self._flow.voltage_pu(change) - self._grid.no_load_voltage_pu).T
        ).T
        phasor = self._level + moved[self._interval] * self._turn
        beyond = (np.where(self._is_circle, np.abs(phasor), phasor.real) - self._bound) * np.abs(
            self._limits.scale
        )
        new = self._limits.peaks(np.where(self._watched, -np.inf, beyond), BROKEN)
        self._watched |= new
        return bool(new.any())

    def add(self, program: ConicProgram) -> list[GuardRows]:
        """In MW at the most effective node. The caller adds its batteries to the rows."""
        limits, (point, limit) = self._limits, np.nonzero(self._watched)
        if not len(point):
            return []
        gradient = self._turn[point, limit, None] * self._flow.voltage_gradient(
            limits.meter[limit].toarray()
        )
        to_mw = 1 / np.abs(gradient).max(axis=1)
        bound: Floats = self._bound[point, limit] * to_mw
        value, gradient = self._level[point, limit] * to_mw, gradient * to_mw[:, None]
        circle, interval = self._is_circle[limit], self._interval[point]
        cones = program.add_cones(np.column_stack([bound, value, 0 * value])[circle])
        return [
            GuardRows(
                program.require_nonnegative((bound - value)[~circle]),
                interval[~circle],
                -gradient[~circle],
            ),
            GuardRows(cones[:, 1], interval[circle], gradient[circle]),
            GuardRows(cones[:, 2], interval[circle], -1j * gradient[circle]),
        ]
