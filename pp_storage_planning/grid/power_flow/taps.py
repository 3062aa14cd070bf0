"""Transformer taps that move from step to step.

The admittance matrix is factorised once, with each tap where the net's table has it. Another
position changes the transformer's 2 by 2 admittance matrix by some ΔY. The power flow leaves the
factors as they are, and lets the transformer draw the *compensation current* ΔY·V at its two ends.
That is exact, and lets every step have positions of its own.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.sparse as sp
from scipy.interpolate import BSpline

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.controls import Control
from pp_storage_planning.grid.power_flow.gradients import ReadingGradient, along


@dataclass(frozen=True, kw_only=True)
class TapChangers:
    """What stays the same of the transformers whose taps move.

    Attributes:
        labels: By transformer: its index in `net.trafo`.
        table_positions: By transformer: the position that the grid's admittance matrix has.
        min_positions: By transformer: `tap_min`.
        max_positions: By transformer: `tap_max`.
        ends: Transformer by (high-voltage, low-voltage) end: the nodes.
        admittance_curves: By transformer: ΔY as a function of the position.
        loading_factors: The loading in percent per unit of compensation current. It has a row for
            each limit and a column for each of `ends.ravel()`, and is 0 except where a limit is
            that end's own.
        node_count: That of the grid.
    """

    labels: Ints
    table_positions: Floats
    min_positions: Floats
    max_positions: Floats
    ends: Ints
    admittance_curves: tuple[BSpline, ...]
    loading_factors: sp.csr_array
    node_count: int

    def at(self, positions: Floats) -> TapPositions:
        """These tap changers at `positions`, which are step by transformer."""
        return TapPositions(
            changers=self, values=positions, lower=self.min_positions, upper=self.max_positions
        )

    def by_node(self, at_ends: Complexes) -> Complexes:
        """Step by node, added up from values that are step by transformer by end."""
        return (self._end_to_node @ _flat(at_ends).T).T

    def loading_phasors(self, current_pu: Complexes) -> Complexes:
        """Step by limit: what compensation currents add to the phasor that each reads."""
        return (self.loading_factors @ _flat(current_pu).T).T

    def loading_factors_of(self, limits: Ints) -> Complexes:
        """The `loading_factors` of some limits, as limit by transformer by end."""
        return self.loading_factors[limits].toarray().reshape(len(limits), *self.ends.shape)

    @cached_property
    def _end_to_node(self) -> sp.csr_array:
        return sp.csr_array(sp.eye_array(self.node_count, format="csr")[self.ends.ravel()].T)


@dataclass(frozen=True, kw_only=True)
class TapPositions(Control):
    """The position of each moving tap at each step. Positions need not be whole numbers."""

    unit: ClassVar[str] = "tap step"
    changers: TapChangers

    @cached_property
    def admittance_change_pu(self) -> Complexes:
        """Step by transformer by end by end: ΔY."""
        return self._on_curves(self.values, derivative=0)

    def currents(self, voltage_pu: Complexes) -> Complexes:
        """Step by transformer by end: the compensation current ΔY·V that it draws."""
        return currents_at_ends(self.admittance_change_pu, voltage_pu[:, self.changers.ends])

    def weights_on_voltages(self, weights_on_currents: Complexes) -> Complexes:
        """Restate a weighted sum of the compensation currents as one of the voltages: w·ΔY.

        The given weights are step by transformer by end. The result is step by node.
        """
        # ΔY is step by transformer by end of the current by end of the voltage.
        at_ends = (self.admittance_change_pu * weights_on_currents[..., None]).sum(axis=2)
        return self.changers.by_node(at_ends)

    def sensitivities(self, gradient: ReadingGradient) -> Floats:
        # The arrays here are row by transformer by end.
        ends = self.changers.ends
        voltage_pu = gradient.voltage_pu[gradient.steps][:, ends]
        admittance_per_position = self._on_curves(self.values[gradient.steps], derivative=1)
        current_per_position = currents_at_ends(admittance_per_position, voltage_pu)

        # The rest of the grid sees the added current as it would see added demand. Where a load at
        # an end depends on voltage, that is off by the load's factor, which is close to 1.
        demand_per_position_mva = voltage_pu * np.conj(current_per_position)
        through_the_grid = along(gradient.by_demand[:, ends], demand_per_position_mva)
        # The transformer's own loading also counts that current itself.
        own_loading = self.changers.loading_factors_of(gradient.limits) * current_per_position
        direct = (gradient.rotation[:, None, None] * own_loading).real
        return (through_the_grid + direct).sum(axis=2)

    def _on_curves(self, positions: Floats, derivative: int) -> Complexes:
        curves = zip(self.changers.admittance_curves, positions.T, strict=True)
        return np.stack([curve(column, derivative) for curve, column in curves], axis=1)


def currents_at_ends(admittance_pu: Complexes, end_voltage_pu: Complexes) -> Complexes:
    """Step by transformer by end: Y·V, summed over the ends at which the voltage is taken."""
    return (admittance_pu * end_voltage_pu[:, :, None]).sum(axis=3)


def _flat(at_ends: Complexes) -> Complexes:
    steps, transformers, ends = at_ends.shape
    return at_ends.reshape(steps, transformers * ends)
