"""The grid at each of many steps: its switching state, its taps and its voltage setpoints."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Complexes, Floats, Ints, resized_copy
from pp_storage_planning.grid.power_flow import flows, sensitivities, solver
from pp_storage_planning.grid.power_flow.gradients import ReadingGradient
from pp_storage_planning.grid.power_flow.limits import LimitTable, shared_rows
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.regulation import AS_IN_THE_TABLES, Regulation


@dataclass(frozen=True)
class GridStates:
    """The grid at each step. Its methods are those of the power flow, for arrays by these steps.

    Attributes:
        states: One grid for each switching state. All have the same nodes and the same rows of
            limits, so an array by node or by limit means the same in each.
        state_at: By step: the number of its switching state.
        regulation: The taps, voltage setpoints and voltage-dependent demand at each step.
    """

    states: tuple[Grid, ...]
    state_at: Ints
    regulation: Regulation = AS_IN_THE_TABLES

    @classmethod
    def fixed(
        cls, grid: Grid, step_count: int, regulation: Regulation = AS_IN_THE_TABLES
    ) -> GridStates:
        """One switching state at all steps."""
        return cls((grid,), np.zeros(step_count, int), regulation)

    @classmethod
    def aligned(cls, grids: list[Grid], state_at: Ints) -> GridStates:
        """From grids that supply the same buses, but differ in open ends and energised branches."""
        node_count = max(grid.node_count for grid in grids)
        tables = _on_shared_rows([grid.limits for grid in grids], node_count)
        states = tuple(
            replace(grid.padded(node_count), limits=table)
            for grid, table in zip(grids, tables, strict=True)
        )
        return cls(states, state_at)

    @classmethod
    def joined(cls, parts: Sequence[GridStates]) -> GridStates:
        """The steps of all `parts` in a row. They must have the same nodes and rows of limits."""
        distinct = {id(grid): grid for part in parts for grid in part.states}
        number_of = {identity: number for number, identity in enumerate(distinct)}
        state_at = []
        for part in parts:
            numbers = np.array([number_of[id(grid)] for grid in part.states])
            state_at.append(numbers[part.state_at])
        regulation = Regulation.joined([part.regulation for part in parts])
        return cls(tuple(distinct.values()), np.concatenate(state_at), regulation)

    def __len__(self) -> int:
        return len(self.state_at)

    def __getitem__(self, steps: np.ndarray) -> GridStates:
        return GridStates(self.states, self.state_at[steps], self.regulation[steps])

    def with_regulation(self, **changes: Any) -> GridStates:
        """These grids with other values for some fields of their regulation."""
        return replace(self, regulation=replace(self.regulation, **changes))

    def with_limits(self, change: Callable[[LimitTable], LimitTable]) -> GridStates:
        """These grids with the same change to the limits of each switching state."""
        states = tuple(replace(grid, limits=change(grid.limits)) for grid in self.states)
        return replace(self, states=states)

    def merged(self, first_steps: Ints, group_means: Callable[[Any], Any]) -> GridStates:
        """One step for each group of steps: its first switching state, and its mean regulation."""
        regulation = self.regulation.resampled(group_means)
        return GridStates(self.states, self.state_at[first_steps], regulation)

    @cached_property
    def most_frequent(self) -> Grid:
        """The switching state at most steps. Use it for nodes and limits, and for estimates."""
        return self.states[np.bincount(self.state_at, minlength=1).argmax()]

    @property
    def regulates(self) -> bool:
        """Whether anything sets a voltage, besides slacks with a constant one."""
        has_gens = len(self.most_frequent.voltage_controlled_nodes) > 0
        return has_gens or bool(self.regulation.taps or self.regulation.voltages)

    def power_flow(
        self,
        demand_mva: Complexes,
        start_pu: Complexes | None = None,
        *,
        tolerance_pu: float = solver.TOLERANCE_PU,
    ) -> Complexes:
        """Step by node: the complex voltages in pu. A step without a solution is NaN."""
        solve = partial(solver.power_flow, tolerance_pu=tolerance_pu)
        if start_pu is None:
            return self._in_each_state(solve, demand_mva)
        return self._in_each_state(solve, demand_mva, start_pu)

    def readings(self, demand_mva: Complexes, voltage_pu: Complexes) -> Floats:
        """Step by limit: voltages in pu, loadings in percent, and the import and export in MW."""
        return self._in_each_state(flows.limit_readings, demand_mva, voltage_pu)

    def excess(self, demand_mva: Complexes, voltage_pu: Complexes) -> Floats:
        """Step by limit: how many tolerances each reading lies beyond its limit."""
        return self.most_frequent.limits.excess(self.readings(demand_mva, voltage_pu))

    def import_mw(self, demand_mva: Complexes, voltage_pu: Complexes) -> Floats:
        """By step: the active power drawn from all slacks together."""
        return self._in_each_state(flows.import_mw, demand_mva, voltage_pu)

    def losses_mw(self, demand_mva: Complexes, voltage_pu: Complexes) -> Floats:
        """By step: the active losses of the grid."""
        drawn_mw = self.regulation.demand_at(demand_mva, voltage_pu).real.sum(axis=1)
        return self.import_mw(demand_mva, voltage_pu) - drawn_mw

    def loss_gradient(self, demand_mva: Complexes, voltage_pu: Complexes) -> Complexes:
        """Step by node: the gradient of those losses."""
        return self._in_each_state(sensitivities.loss_gradient, demand_mva, voltage_pu)

    def solvable_point(
        self, demand_mva: Complexes, voltage_pu: Complexes
    ) -> tuple[Complexes, Complexes]:
        """The demand and voltages, with the demand of unsolved steps cut until they solve."""
        return self._in_each_state(sensitivities.solvable_point, demand_mva, voltage_pu)

    def reading_gradients(
        self,
        steps: Ints,
        limits: Ints,
        *,
        demand_mva: Complexes,
        voltage_pu: Complexes,
        quadrature: bool = False,
        tolerance: float = sensitivities.RELATIVE_TOLERANCE,
    ) -> ReadingGradient:
        """The reading and its gradient for each pair of a step and a limit."""

        def in_one_state(grid: Grid, steps: Ints, limits: Ints, **_: Regulation) -> tuple:
            # `steps` point into the arrays of all steps, so the whole regulation goes with them.
            gradient = sensitivities.reading_gradients(
                grid,
                steps,
                limits,
                demand_mva=demand_mva,
                voltage_pu=voltage_pu,
                regulation=self.regulation,
                quadrature=quadrature,
                tolerance=tolerance,
            )
            return gradient.by_demand, gradient.readings, gradient.rotation

        # Each pair of a step and a limit is worked out in the switching state of its step.
        by_row = GridStates(self.states, self.state_at[steps])
        by_demand, readings, rotation = by_row._in_each_state(in_one_state, steps, limits)
        return ReadingGradient(steps, by_demand, limits, readings, rotation, voltage_pu)

    def _in_each_state(self, work: Callable[..., Any], *by_step: np.ndarray) -> Any:
        """Call `work` on the steps of each switching state, and put its results back in order.

        It takes a grid, those rows of the arrays `by_step`, and their regulation. It returns an
        array by step, or a tuple of such.
        """
        present = np.unique(self.state_at) if len(self.states) > 1 else ()
        if len(present) < 2:
            return work(self.most_frequent, *by_step, regulation=self.regulation)
        results = []
        for state in present:
            in_state = self.state_at == state
            rows = [array[in_state] for array in by_step]
            results.append(work(self.states[state], *rows, regulation=self.regulation[in_state]))
        steps_by_state = np.argsort(self.state_at, kind="stable")
        step_order = np.argsort(steps_by_state)  # undoes that sort
        if isinstance(results[0], tuple):
            return tuple(np.concatenate(parts)[step_order] for parts in zip(*results, strict=True))
        return np.concatenate(results)[step_order]


def _on_shared_rows(tables: list[LimitTable], node_count: int) -> list[LimitTable]:
    """Give each table the rows of all. A branch that is not energised then reads zero."""
    all_rows, new_rows, neighbours = shared_rows(tables)
    identity = sp.eye_array(len(all_rows), format="csc")
    aligned = []
    for table, rows in zip(tables, new_rows, strict=True):
        on_all_rows = identity[:, rows] @ table.measurement_matrix
        measurement = resized_copy(on_all_rows, len(all_rows), node_count)
        aligned.append(LimitTable(all_rows, measurement, neighbours))
    return aligned
