"""Keeps a strategy from violating the grid's limits, which the paper's problem does not see.

At the extremes of year 0, batteries may use most of a limit's headroom, and may not make a
violation worse.

Each limit reads a phasor: a bus's voltage or a branch's current. It is turned so that its value x
in the base case is real. The batteries add δ to it, which is linear in their power. With the
bound b that they must keep, the constraints are

    current          |x + δ| <= b
    upper voltage    x + Re δ <= b
    lower voltage    |−b² / x + δ| <= b

The last has this form because a voltage sags more than linearly. Behind one impedance, the changes
δ that keep it above b lie in a circle of radius b about b² / x.
"""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes
from pp_storage_planning.formulations.linearised_flow import LinearisedFlow
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.solver import estimated_voltage
from pp_storage_planning.methods.expected_gain.demand_rows import DemandRows
from pp_storage_planning.methods.expected_gain.mean_days import Extremes
from pp_storage_planning.solving.conic import ConicProgram

USABLE_HEADROOM_SHARE = 0.9  # the rest covers the error of the linearisation
SMALLEST_READING = 1e-9  # avoids a division by zero

# These are in the tolerances of the limits.
EXTRA_EXCESS = 0.2  # is always allowed, so that idle batteries lie strictly within every bound
EXCESS_TO_ACTIVATE = 0.5  # beyond a bound, before it gets its constraint


class GridLimitConstraints:
    """The constraints at the top of this module. Arrays are extreme by limit.

    Few of them ever bind, so each enters the programs only once some strategy has violated it.
    """

    def __init__(self, grid: Grid, extremes: Extremes) -> None:
        limits = grid.limits
        self._grid = grid
        self._flow = LinearisedFlow(grid)

        demand_mva = extremes.demand.grown({"load": 1, "sgen": 1})  # as it is in year 0
        operating_points = np.column_stack([extremes.interval, demand_mva.real, demand_mva.imag])
        _, distinct = np.unique(operating_points, axis=0, return_index=True)
        self._interval = extremes.interval[distinct]

        base_phasor = limits.phasors(estimated_voltage(grid, demand_mva[distinct]))
        base_reading = np.abs(base_phasor)  # x
        self._rotation = np.exp(-1j * np.angle(base_phasor))

        # The excess is negative where there is headroom.
        base_excess = limits.excess(base_reading)
        allowed_excess = np.maximum(base_excess, (1 - USABLE_HEADROOM_SHARE) * base_excess)
        self._bound = limits.bound + (allowed_excess + EXTRA_EXCESS) / limits.scale  # b

        is_lower_limit = limits.is_lower_limit
        circle_centre = self._bound**2 / np.maximum(base_reading, SMALLEST_READING)
        self._offset = np.where(is_lower_limit, -circle_centre, base_reading)  # what δ is added to
        self._is_circle = limits.is_current | is_lower_limit  # by limit
        self._is_active: Bools = np.zeros(base_excess.shape, bool)

    def activate_violated(self, demand_change_mva: Complexes) -> bool:
        """Activate the constraints that a strategy violates, and return whether any was new."""
        limits = self._grid.limits
        voltage_change_pu = self._flow.voltage_pu(demand_change_mva) - self._grid.no_load_voltage_pu
        phasor_change = limits.phasors(voltage_change_pu)  # interval by limit
        phasor = self._offset + phasor_change[self._interval] * self._rotation
        left_side = np.where(self._is_circle, np.abs(phasor), phasor.real)
        excess = (left_side - self._bound) * np.abs(limits.scale)

        is_new = limits.peaks(np.where(self._is_active, -np.inf, excess), EXCESS_TO_ACTIVATE)
        self._is_active |= is_new
        return bool(is_new.any())

    def add_to_program(self, program: ConicProgram) -> list[DemandRows]:
        """Add the active constraints, and return their rows, to which the caller adds batteries."""
        extreme, limit = np.nonzero(self._is_active)
        if not len(extreme):
            return []
        measurement = self._grid.limits.measurement_matrix[limit].toarray()
        # This is the gradient of Re δ, constraint by node. That of Im δ is −j times it.
        gradient = self._rotation[extreme, limit, None] * self._flow.voltage_gradient(measurement)

        # Each constraint is scaled to MW at the node that acts on it most.
        to_mw = 1 / np.abs(gradient).max(axis=1)
        bound_mw = self._bound[extreme, limit] * to_mw
        offset_mw = self._offset[extreme, limit] * to_mw
        gradient = gradient * to_mw[:, None]

        interval = self._interval[extreme]
        is_circle = self._is_circle[limit]
        is_linear = ~is_circle
        cone_constants = np.column_stack([bound_mw, offset_mw, np.zeros(len(limit))])
        _, real_rows, imaginary_rows = program.add_cones(cone_constants[is_circle]).T
        linear_rows = program.require_nonnegative((bound_mw - offset_mw)[is_linear])
        return [
            DemandRows(linear_rows, interval[is_linear], -gradient[is_linear]),
            DemandRows(real_rows, interval[is_circle], gradient[is_circle]),
            DemandRows(imaginary_rows, interval[is_circle], -1j * gradient[is_circle]),
        ]
