"""One convex problem: the best dispatch for the grid as linearised about the last one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.formulations import storage
from pp_storage_planning.grid.power_flow.gradients import along
from pp_storage_planning.operation.linearisation import LimitRows, OperatingPoint, marginal_prices
from pp_storage_planning.operation.problem import Binding, Dispatch, DispatchProblem
from pp_storage_planning.operation.timeline import Slots
from pp_storage_planning.solving.conic import ConicProgram, ConicSolution
from pp_storage_planning.solving.solvers import SolverError

NEGLIGIBLE = 1e-6  # of the usual size of a value
BESIDE = 2  # steps next to one that needs active power, which get their own too
EASY = 0.8  # of what reactive power alone could do for a limit
NEW_MISS = 10  # breaking a limit that held costs this many times the penalty


@dataclass(frozen=True, kw_only=True)
class Iterate:
    """Where the last round left off."""

    power: Complexes
    control_values: Floats
    point: OperatingPoint
    watched: Bools
    modes: Ints
    limit_prices: Floats  # per step, added up
    stiffness: Floats  # per step: the cost of moving away, per MW squared
    reactive_mva: (
        Floats | None
    )  # by site; steps that this much reactive power can hold may share their active power


def best_dispatch(problem: DispatchProblem, last: Iterate, rows: LimitRows) -> Dispatch:
    try:
        return ConvexStep(problem, last, rows, 0).solve()
    except SolverError:
        # Where limits are missed by far, the penalty is the cost to scale by, and the others are small change.
        return ConvexStep(problem, last, rows, problem.slack_cost_per_mw.max() / 10).solve()


class ConvexStep:
    def __init__(
        self, problem: DispatchProblem, last: Iterate, rows: LimitRows, least_price: float
    ) -> None:
        self._problem, self._last, self._rows = problem, last, rows
        self._program = program = ConicProgram()
        timeline = problem.timeline
        alone = np.asarray(last.watched.any(axis=1) | last.modes.any(axis=1))
        reactive_slots = timeline.slots(alone | timeline.is_near_a_limit)
        self._starts, self._slot = (
            reactive_slots if last.reactive_mva is None else self._active_slots(last.reactive_mva)
        )
        self._prices = marginal_prices(timeline, last.point, reactive_slots)
        # Limits curve much as the losses do, so their prices weigh on the same matrix.
        self._curvature_weight = (timeline.loss_cost + last.limit_prices)[:, None]
        self._offered = self._relief_on_offer()
        self._chain = timeline.intervals.merged(self._starts)
        dearest = max(
            least_price,
            problem.regularisation_per_mw.max(),
            problem.controls.cost_per_unit.max(initial=0) / 100,
        )
        self._cost_unit = max(
            problem.cost_scale / len(reactive_slots.starts), problem.unit_mw * dearest
        )
        self._penalty = problem.slack_cost_per_mw[rows.step] * np.where(
            timeline.excess[rows.step, rows.limit] <= 1, NEW_MISS, 1
        )
        # A miss is counted by its cost, or the penalty would dwarf every other number that the solver sees.
        self._mw_per_miss = 10 * self._cost_unit / problem.unit_mw / self._penalty

        self._rating, self._capacity = problem.sizes.declare(program)
        self._batteries = storage.add_batteries(
            program,
            problem.battery,
            self._chain,
            self._rating,
            self._capacity,
            last.modes[self._starts],
        )
        self._p, self._q = (
            self._batteries.p_mw[self._slot],
            self._add_reactive_power(reactive_slots),
        )
        self._cycle_rows = self._bound_energy()
        self._relief = self._add_relief()
        self._price_batteries()
        self._missed, self._voltage_rows, self._current_rows = self._add_limits()

    def solve(self) -> Dispatch:
        problem, batteries, slot = self._problem, self._batteries, self._slot
        solution = self._program.solve(
            problem.solver, variable_scale=problem.unit_mw, cost_scale=self._cost_unit
        )
        values = solution.values
        rating, capacity = (
            np.maximum(values[self._rating], 0),
            np.maximum(values[self._capacity], 0),
        )

        # The energy path decides the power, so that the chain is exact whatever the solver's tolerance.
        before, after = self._energy_path(values, rating, capacity)
        stored_mw = (after - before) / self._chain.hours[:, None]
        p = storage.terminal_power_mw(problem.battery, stored_mw)
        spare = np.sqrt(np.maximum(rating**2 - p**2, 0))[slot]
        power = p[slot] + 1j * np.clip(values[self._q], -spare, spare)
        elapsed = np.cumsum(problem.timeline.intervals.hours)
        hours_left = elapsed[np.append(self._starts[1:], len(slot)) - 1][slot] - elapsed

        control_values = np.zeros(self._offered.shape)
        used = np.minimum(values[self._relief], problem.controls.upper[self._offered])
        control_values[self._offered] = used * (used > NEGLIGIBLE * problem.unit_mw)
        missed = values[self._missed] * self._mw_per_miss
        missed[missed < self._rows.mw_per_tolerance / 4] = 0
        moved = (power - self._last.power) @ problem.loss_curvature
        return Dispatch(
            sn_mva=rating,
            max_e_mwh=capacity,
            power_mva=power,
            energy_mwh=after[slot] - stored_mw[slot] * hours_left[:, None],
            control_values=control_values,
            drift_cost=storage.end_energy_cost(
                self._chain, after[self._chain.last_of_period] - before[self._chain.first_of_period]
            ),
            shed_mw=(values[batteries.p_mw] - p)[slot],
            limit_slack_mw=np.bincount(self._rows.step, missed, len(slot)).astype(float),
            watched=self._last.watched,
            energy_prices=self._prices + self._curvature_weight * moved,
            binding=self._binding(solution),
            stored_value=solution.duals[batteries.balance_rows][slot],
            cycle_value=np.zeros(len(rating))
            if self._cycle_rows is None
            else solution.duals[self._cycle_rows],
        )

    def _active_slots(self, reactive_mva: Floats) -> Slots:
        last, rows = self._last, self._rows
        reach = np.abs(rows.gradient[:, self._problem.nodes].imag) @ reactive_mva
        alone = last.modes.any(axis=1) | last.point.unsolved
        alone[rows.step[rows.is_current | (rows.value - rows.bound > EASY * reach)]] = True
        return self._problem.timeline.slots(maximum_filter1d(alone, 2 * BESIDE + 1))

    def _add_reactive_power(self, slots: Slots) -> Ints:
        """By step. Where it changes within a slot of active power, that slot's own variable bounds it."""
        within = self._slot[slots.starts]
        q, is_finer = self._batteries.q_mvar[within], np.bincount(within)[within] > 1
        finer = self._program.add_variables(*q[is_finer].shape)
        for sign in (1, -1):
            self._program.require_nonnegative(0, (1, q[is_finer]), (sign, finer))
        q[is_finer] = finer
        return q[slots.of_step]

    def _energy_path(
        self, values: Floats, rating: Floats, capacity: Floats
    ) -> tuple[Floats, Floats]:
        """Stored energy before and after each slot, within the battery's bounds exactly."""
        battery, batteries, chain = self._problem.battery, self._batteries, self._chain
        full = storage.usable_share(battery) * capacity
        before, after = (
            np.clip(values[level], 0, full)
            for level in (batteries.energy_before_mwh, batteries.energy_mwh)
        )
        if self._problem.levels is None:
            closed = np.isinf(chain.end_energy_prices[:, 0])
            before[chain.first_of_period[closed]] = after[chain.last_of_period[closed]]
        # A path that ends where it began can shrink about that level, should it ask a hair too much of the rating.
        peak = np.abs(
            storage.terminal_power_mw(battery, (after - before) / chain.hours[:, None])
        ).max(axis=0)
        shrinks = (peak > rating) & (before[0] == after[-1]) & (len(chain.first_of_period) == 1)
        cut, start = (
            np.divide(peak - rating, peak, out=np.zeros(len(peak)), where=shrinks),
            before[0].copy(),
        )
        return before - cut * (before - start), after - cut * (after - start)

    def _bound_energy(self) -> Ints | None:
        problem, program, batteries = self._problem, self._program, self._batteries
        if problem.levels is None:
            storage.add_end_conditions(program, self._chain, batteries)
        else:
            program.fix(batteries.energy_before_mwh[0], problem.levels[0])
            program.fix(batteries.energy_mwh[-1], problem.levels[1])
        if problem.limits_cycles and problem.battery.max_cycles_per_day is not None:
            return storage.add_cycle_limit(
                program, problem.battery, self._chain, batteries, self._capacity
            )
        return None

    def _price_batteries(self) -> None:
        problem, program, batteries, last = (
            self._problem,
            self._program,
            self._batteries,
            self._last,
        )
        curvature = problem.loss_curvature[:, problem.nodes]
        curvature = (curvature + curvature.T) / 2
        loss_cost = self._curvature_weight
        at_rest = self._prices[:, problem.nodes] - loss_cost * (last.power @ curvature)
        resting = problem.regularisation_per_mw * (
            problem.timeline.intervals.weight == 0
        )  # elsewhere the losses do this
        for part, by_step in ((np.real, self._p), (np.imag, self._q)):
            program.add_cost(part(at_rest), by_step)
            program.add_quadratic_cost(
                loss_cost[..., None] * curvature, by_step[:, :, None], by_step[:, None, :]
            )
            program.add_proximal_cost(resting[:, None] / problem.unit_mw, by_step, 0)
            program.add_proximal_cost(last.stiffness[:, None], by_step, part(last.power))
        program.add_cost(problem.regularisation_per_mw[:, None], batteries.discharge_mw[self._slot])

    def _relief_on_offer(self) -> Bools:
        """A variable for every node would be too many, so only those that could be of use get one."""
        problem, last, rows = self._problem, self._last, self._rows
        relief = problem.controls
        if not relief.kinds:
            return np.zeros(relief.shape, bool)
        without_relief = rows.overshoot(problem.change(last.power, 0 * last.control_values))
        need = np.maximum(
            np.maximum(without_relief, rows.value - rows.bound), rows.mw_per_tolerance
        )
        pays = (relief.net_cost_per_unit(self._prices) < 0) & (relief.upper > 0)
        return (
            relief.most_effective(rows.step, rows.gradient, need) | pays | (last.control_values > 0)
        )

    def _add_relief(self) -> Ints:
        problem, program, offered = self._problem, self._program, self._offered
        step = np.nonzero(offered)[1]
        used = program.add_variables(len(step))
        program.require_nonnegative(0, (1, used))
        program.require_nonnegative(problem.controls.upper[offered], (-1, used))
        program.add_cost(
            problem.controls.net_cost_per_unit(self._prices)[offered]
            + problem.regularisation_per_mw[step],
            used,
        )
        program.add_proximal_cost(
            self._last.stiffness[step], used, self._last.control_values[offered]
        )
        return used

    def _add_limits(self) -> tuple[Ints, Ints, Ints]:
        program, rows, current = self._program, self._rows, self._rows.is_current
        missed, mw = program.add_variables(len(rows)), self._mw_per_miss
        program.require_nonnegative(0, (1, missed))
        program.add_cost(self._penalty * mw, missed)
        voltage_rows = program.require_nonnegative(
            (rows.bound - rows.value)[~current], (mw[~current], missed[~current])
        )
        self._add_response(voltage_rows, rows.step[~current], -rows.gradient[~current])
        cones = program.add_cones(
            np.column_stack([rows.bound[current], rows.value[current], rows.across])
        )
        program.add_to_rows(cones[:, 0], mw[current], missed[current])
        self._add_response(cones[:, 1], rows.step[current], rows.gradient[current])
        self._add_response(cones[:, 2], rows.step[current], rows.across_gradient)
        return missed, voltage_rows, cones

    def _add_response(self, rows: Ints, steps: Ints, gradient: Complexes) -> None:
        """Add gradient · (the change in demand) to each row."""
        at_sites = gradient[:, self._problem.nodes]
        self._program.add_to_rows(rows[:, None], at_sites.real, self._p[steps])
        self._program.add_to_rows(rows[:, None], at_sites.imag, self._q[steps])
        if len(self._relief):
            variables = np.zeros(self._offered.shape, int)
            variables[self._offered] = self._relief
            kind, row, node = np.nonzero(self._offered[:, steps])
            effect = along(
                gradient[row, node], self._problem.controls.demand_per_unit[kind, steps[row], node]
            )
            self._program.add_to_rows(rows[row], effect, variables[kind, steps[row], node])

    def _binding(self, solution: ConicSolution) -> Binding:
        """A current's circle is replaced by its tangent at the solution."""
        rows, current = self._rows, self._rows.is_current
        price, need, gradient = np.zeros(len(rows)), rows.value - rows.bound, rows.gradient.copy()
        price[~current] = solution.duals[self._voltage_rows]
        pull = (
            -solution.duals[self._current_rows[:, 1]]
            - 1j * solution.duals[self._current_rows[:, 2]]
        )
        price[current], towards = np.abs(pull), np.exp(1j * np.angle(pull))
        need[current] = (
            towards.real * rows.value[current] + towards.imag * rows.across - rows.bound[current]
        )
        gradient[current] = (
            towards.real[:, None] * gradient[current] + towards.imag[:, None] * rows.across_gradient
        )
        kept = price * self._problem.unit_mw > NEGLIGIBLE * self._problem.cost_scale / max(
            len(rows), 1
        )
        return Binding(rows.step[kept], rows.limit[kept], price[kept], need[kept], gradient[kept])
