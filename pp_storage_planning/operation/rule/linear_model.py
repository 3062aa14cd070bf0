"""The limits at some steps, linearised in the batteries' powers, and the best powers under them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats
from pp_storage_planning.grid.power_flow.gradients import along
from pp_storage_planning.grid.power_flow.limits import is_violation
from pp_storage_planning.grid.power_flow.solver import is_unsolved
from pp_storage_planning.grid.power_flow.states import GridStates
from pp_storage_planning.grid.power_flow.topologies import at_nodes
from pp_storage_planning.operation.rule.batteries import Batteries
from pp_storage_planning.operation.rule.power_choice import PowerChoice, Rows

ACCURACY = 0.3  # in tolerances: to which the power flow must agree with the linear model
# A miss of a limit costs far more than any power. Violating one that held costs more again.
VIOLATED_PENALTY = 1e3
HELD_PENALTY = 1e5
GRADIENT_TOLERANCE = 1e-8  # so tight that a step does not feel which others are solved with it
MIN_RELIEF_SHARE = 0.02  # of a violation: if all batteries cannot remove this, it is not theirs
MIN_EFFECT = 1e-3  # in tolerances: a limit that all batteries move less is not theirs either


@dataclass(frozen=True)
class PowerFlow:
    """The power flow of some steps. One without a solution has its demand cut until it has one.

    Attributes:
        demand_mva: Step by node, after any such cut.
        voltage_pu: Step by node.
        excess: Step by limit.
        is_solved: By step: whether it needed no cut.
    """

    demand_mva: Complexes
    voltage_pu: Complexes
    excess: Floats
    is_solved: Bools

    @classmethod
    def of(
        cls, grids: GridStates, demand_mva: Complexes, start_pu: Complexes | None = None
    ) -> PowerFlow:
        voltage_pu = grids.power_flow(demand_mva, start_pu)
        is_solved = ~is_unsolved(voltage_pu)
        demand_mva, voltage_pu = grids.solvable_point(demand_mva, voltage_pu)
        return cls(demand_mva, voltage_pu, grids.excess(demand_mva, voltage_pu), is_solved)

    def at(self, rows: np.ndarray) -> PowerFlow:
        return PowerFlow(**{name: array[rows] for name, array in vars(self).items()})

    @property
    def holds(self) -> Bools:
        """By step."""
        return self.is_solved & ~is_violation(self.excess).any(axis=1)


class LinearModel:
    """The excess of the watched limits as a function of the batteries' powers, in tolerances.

    A current is the magnitude of a phasor, which also moves at right angles to itself. That matters
    where Q can only turn it. Arrays are by row, which is one watched limit at one step.
    """

    def __init__(
        self,
        grids: GridStates,
        demand_mva: Complexes,
        batteries: Batteries,
        flow: PowerFlow,
        is_watched: Bools,
    ) -> None:
        limits = grids.most_frequent.limits
        self._batteries = batteries
        self._steps, self._limits = np.nonzero(is_watched)
        is_current = limits.is_current[self._limits]
        scale = limits.scale[self._limits]
        self._curvature = np.zeros(len(scale))
        self._curvature[is_current] = 1 / (limits.bound[self._limits] * scale)[is_current]

        # Row by (along, across): the value without batteries, and then by site its gradient.
        self._offset = np.zeros((len(scale), 2))
        self._offset[:, 0] = flow.excess[self._steps, self._limits]
        self._gradient = np.zeros((len(scale), 2, len(batteries)), complex)
        to_no_batteries_mva = demand_mva - flow.demand_mva
        for direction, rows in enumerate([np.arange(len(scale)), np.flatnonzero(is_current)]):
            gradient = grids.reading_gradients(
                self._steps[rows],
                self._limits[rows],
                demand_mva=flow.demand_mva,
                voltage_pu=flow.voltage_pu,
                quadrature=bool(direction),
                tolerance=GRADIENT_TOLERANCE,
            )
            change = along(gradient.by_demand, to_no_batteries_mva[self._steps[rows]]).sum(axis=1)
            self._offset[rows, direction] += scale[rows] * change
            at_sites = at_nodes(gradient.by_demand, batteries.nodes)
            self._gradient[rows, direction] = scale[rows, None] * at_sites
        if not batteries.technology.reactive_power:
            self._gradient.imag = 0
        self._full_effect = (np.abs(self._gradient[:, 0]) * batteries.sn_mva).sum(axis=1)
        least_effect = np.maximum(MIN_RELIEF_SHARE * self._offset[:, 0], MIN_EFFECT)
        self._is_theirs = self._full_effect > least_effect

    def was_wrong(self, power_mva: Complexes, flow: PowerFlow, aim: Floats) -> Bools:
        """By step: whether the power flow at these powers is off for a limit that matters."""
        change = along(self._gradient, power_mva[self._steps, None]).sum(axis=2)
        lengthwise, across = (self._offset + change).T
        # This is |bound + lengthwise + j across| − bound, in a form that holds without curvature.
        widening = 2 * lengthwise + self._curvature * (lengthwise**2 + across**2)
        predicted = widening / (1 + np.sqrt(1 + self._curvature * widening))
        actual = flow.excess[self._steps, self._limits]
        matters = np.maximum(actual, predicted) > aim[self._steps, self._limits] - ACCURACY
        is_off = matters & (np.abs(actual - predicted) > ACCURACY)
        return ~flow.is_solved | (np.bincount(self._steps[is_off], minlength=len(aim)) > 0)

    def best_powers(
        self, choice: PowerChoice, share: Floats, aim: Floats, has_held: Bools
    ) -> Complexes:
        """Step by site, like `share`. `aim` and `has_held` are step by limit."""
        at_middle = along(self._gradient, choice.middle_mva[self._steps, None]).sum(axis=2)
        offset = self._offset + at_middle
        offset[:, 0] -= aim[self._steps, self._limits]
        slope = np.concatenate([self._gradient.real, self._gradient.imag], axis=2)
        slope *= choice.half_width[self._steps, None]
        penalty = np.where(has_held[self._steps, self._limits], HELD_PENALTY, VIOLATED_PENALTY)

        # Each row is counted in what all batteries together can do for it.
        is_theirs = self._is_theirs
        unit = self._full_effect[is_theirs]
        rows = Rows(
            offset=offset[is_theirs] / unit[:, None],
            slope=slope[is_theirs] / unit[:, None, None],
            curvature=self._curvature[is_theirs] * unit,
            penalty=penalty[is_theirs],
        )
        return choice.best_under(rows, self._steps[is_theirs], share)

    def charging_helps(self, step_count: int) -> Bools:
        """Step by site: whether it eases the violations that there are without batteries."""
        per_mw = self._gradient[:, 0].real
        urgency = np.maximum(self._offset[:, 0], 0) / np.maximum(self._full_effect, MIN_EFFECT) ** 2
        harm = np.zeros((step_count, len(self._batteries)))
        np.add.at(harm, self._steps, (urgency * self._is_theirs)[:, None] * per_mw)
        return harm < 0
