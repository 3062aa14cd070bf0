"""One convex problem: the best dispatch for the grid as linearised about the previous one."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.formulations import storage
from pp_storage_planning.formulations.storage import reactive_headroom_mvar
from pp_storage_planning.grid.power_flow.gradients import along
from pp_storage_planning.operation.limit_slack import SUM_FACTOR, LimitSlack
from pp_storage_planning.operation.linearisation import LimitRows, OperatingPoint, marginal_prices
from pp_storage_planning.operation.problem import (
    BindingLimits,
    Directions,
    Dispatch,
    DispatchProblem,
)
from pp_storage_planning.operation.slots import Sharing
from pp_storage_planning.operation.timeline import Slots
from pp_storage_planning.solving.conic import ConicProgram, ConicSolution
from pp_storage_planning.solving.solvers import SolverError

NEGLIGIBLE_SHARE = 1e-6  # of the usual size of a value
MAX_SHRINK_SHARE = 1e-3  # of the rating: a larger excess is no rounding, and takes another round
RESERVE_NOISE_SHARE = 1e-5  # of the usable energy: a reserve that is missed by less is put right
# Per MWh, of the cost of a MW of slack. So the limits come first, then the reserve, and then trade.
MISSED_RESERVE_COST_SHARE = 0.02
BINDING_ROOM_SHARE = 3e-3  # of `unit_mw`: a limit with more room does not bind

# These keep the solver's numbers close to 1.
SLACK_COST_PER_UNIT_PRICE = 10  # the highest cost of slack over the unit price, in a second attempt
CONTROL_COST_PER_UNIT_PRICE = 100  # the most that a control's cost may be over the unit price


@dataclass(frozen=True, kw_only=True)
class Iterate:
    """What one round hands to the next.

    Attributes:
        power_mva: Step by site: the batteries' P + jQ.
        control_values: Control by step by node.
        point: The AC power flow with both.
        watched: Step by limit: the limits to take into account.
        sharing: Which steps share their setpoints.
        directions: Those to assume.
        holds_directions: Whether the power must keep to them.
        shaves_peaks: Whether the limits are known not to hold, as in `limit_slack`.
        limit_prices_per_mw: By step: the sum of the limits' shadow prices.
        proximal_weight: By step: the cost of moving away from this dispatch, per MW squared.
    """

    power_mva: Complexes
    control_values: Floats
    point: OperatingPoint
    watched: Bools
    sharing: Sharing
    directions: Directions
    holds_directions: bool
    shaves_peaks: bool
    limit_prices_per_mw: Floats
    proximal_weight: Floats


def best_dispatch(problem: DispatchProblem, previous: Iterate, rows: LimitRows) -> Dispatch:
    """Solve the convex problem, with a second attempt on another scale unless that is accurate."""
    first = None
    min_unit_price = problem.slack_cost_per_mw.max() * SUM_FACTOR if previous.shaves_peaks else 0
    with suppress(SolverError):
        first = ConvexStep(problem, previous, rows, min_unit_price).solve()
    if first is not None and first.is_accurate:
        return first
    # Where limits are exceeded by far, the cost of slack dwarfs all others and sets the scale.
    min_unit_price = problem.slack_cost_per_mw.max() / SLACK_COST_PER_UNIT_PRICE
    try:
        second = ConvexStep(problem, previous, rows, min_unit_price).solve()
    except SolverError:
        if first is None:
            raise
        return first
    return second if first is None or second.is_accurate else first


class ConvexStep:
    """The conic program of one round: batteries, controls, quadratic losses and linearised limits.

    Consecutive steps far from the limits form a slot and share their variables. A slot of active
    power may span several slots of reactive power. The batteries' variables are slot by site, for
    the slots of active power, while `_p_mw` and `_q_mvar` repeat them step by site.

    The solver counts costs in `problem.unit_mw` times a unit price per MW, which is at least
    `min_unit_price`.
    """

    def __init__(
        self, problem: DispatchProblem, previous: Iterate, rows: LimitRows, min_unit_price: float
    ) -> None:
        self._problem = problem
        self._previous = previous
        self._rows = rows
        self._program = ConicProgram()
        timeline = problem.timeline

        reactive_slots = previous.sharing.slots(timeline)
        self._slots = previous.sharing.active_power_slots(problem, rows)
        self._directions = previous.directions.at(self._slots.starts)
        intervals = timeline.intervals.merged(self._slots.starts)
        self._intervals = replace(intervals, assumed_direction=self._directions.assumed)

        self._prices = marginal_prices(timeline, previous.point, reactive_slots)  # step by node
        # Limits curve much as the losses do, so their prices weigh on the same matrix.
        self._curvature_weight = (timeline.loss_cost + previous.limit_prices_per_mw)[:, None]
        self._is_offered = self._offered_controls()

        unit_price = max(
            min_unit_price,
            problem.regularisation_per_mw.max(),
            problem.controls.cost_per_unit.max(initial=0) / CONTROL_COST_PER_UNIT_PRICE,
        )
        cost_per_slot = problem.cost_scale / len(reactive_slots.starts)
        self._cost_unit = max(cost_per_slot, problem.unit_mw * unit_price)
        self._slack = LimitSlack(self._program, problem, rows, self._cost_unit)

        self._sn_mva, self._max_e_mwh = problem.sizes.declare(self._program)
        self._batteries = storage.add_batteries(
            self._program,
            problem.battery,
            self._intervals,
            self._program.add_copies(self._sn_mva, len(self._slots.starts)),
            self._program.add_copies(self._max_e_mwh, len(self._slots.starts)),
            modes=self._directions.assumed * previous.holds_directions,
        )
        self._p_mw = self._batteries.p_mw[self._slots.of_step]
        self._q_mvar = self._add_reactive_power(reactive_slots)
        self._cycle_rows = self._add_energy_constraints()
        self._add_reserve()
        self._control_variables = self._add_controls()
        self._add_battery_costs()
        self._linear_rows, self._current_cones = self._add_limits()

    def solve(self) -> Dispatch:
        """Solve the program, or raise `SolverError`."""
        problem = self._problem
        intervals = self._intervals
        slot_of_step = self._slots.of_step
        step_count = len(slot_of_step)
        solution = self._program.solve(
            problem.solver,
            variable_scale=problem.unit_mw,
            cost_scale=self._cost_unit,
            deadline=problem.deadline,
        )
        values = solution.values
        sn_mva = np.maximum(values[self._sn_mva], 0)
        max_e_mwh = np.maximum(values[self._max_e_mwh], 0)

        # The power is derived from the energy, so that they agree whatever the solver's tolerance.
        start_mwh, end_mwh = self._stored_energy_mwh(values, sn_mva, max_e_mwh)  # slot by site
        stored_mw = (end_mwh - start_mwh) / intervals.hours[:, None]
        p_mw = storage.terminal_power_mw(problem.battery, stored_mw, sn_mva)
        max_q_mvar = reactive_headroom_mvar(sn_mva, p_mw)[slot_of_step]
        q_mvar = np.clip(values[self._q_mvar], -max_q_mvar, max_q_mvar)
        power_mva = p_mw[slot_of_step] + 1j * q_mvar  # step by site

        # Within a slot, the stored energy changes at a constant rate.
        elapsed_hours = np.cumsum(problem.timeline.intervals.hours)
        last_step_of_slot = np.append(self._slots.starts[1:], step_count) - 1
        hours_to_slot_end = elapsed_hours[last_step_of_slot][slot_of_step] - elapsed_hours
        energy_mwh = end_mwh[slot_of_step] - stored_mw[slot_of_step] * hours_to_slot_end[:, None]
        period_gain_mwh = end_mwh[intervals.last_of_period] - start_mwh[intervals.first_of_period]

        control_values = np.zeros(self._is_offered.shape)
        used = np.minimum(values[self._control_variables], problem.controls.upper[self._is_offered])
        control_values[self._is_offered] = used * (used > NEGLIGIBLE_SHARE * problem.unit_mw)

        wasted_mw = (values[self._batteries.p_mw] - p_mw)[slot_of_step]
        modelled_mva = values[self._p_mw] + 1j * q_mvar
        modelled_change_mva = problem.demand_change_mva(modelled_mva, control_values)
        loss_gradient_change = (power_mva - self._previous.power_mva) @ problem.loss_curvature
        if self._cycle_rows is None:
            cycle_value: Floats = np.zeros(len(sn_mva))
        else:
            cycle_value = solution.duals[self._cycle_rows]
        return Dispatch(
            sn_mva=sn_mva,
            max_e_mwh=max_e_mwh,
            power_mva=power_mva,
            energy_mwh=energy_mwh,
            control_values=control_values,
            end_energy_cost=storage.end_energy_cost(intervals, period_gain_mwh),
            wasted_mw=wasted_mw,
            limit_slack_mw=self._slack.by_step_mw(values),
            directions=self._previous.directions._replace(
                assumed=self._directions.assumed[slot_of_step]
            ),
            energy_prices=self._prices + self._curvature_weight * loss_gradient_change,
            binding=self._binding_limits(solution, modelled_change_mva),
            stored_value_per_mwh=solution.duals[self._batteries.balance_rows][slot_of_step],
            cycle_value=cycle_value,
            is_accurate=solution.is_accurate,
        )

    def _add_reactive_power(self, reactive_slots: Slots) -> Ints:
        """Step by site: the variables of reactive power.

        Where it changes within a slot of active power, that slot's own variable bounds it.
        """
        active_slot = self._slots.of_step[reactive_slots.starts]  # by reactive slot
        q_mvar = self._batteries.q_mvar[active_slot]
        is_finer = np.bincount(active_slot)[active_slot] > 1
        finer_q_mvar = self._program.add_variables(*q_mvar[is_finer].shape)
        for sign in (1, -1):
            self._program.require_nonnegative(0, (1, q_mvar[is_finer]), (sign, finer_q_mvar))
        q_mvar[is_finer] = finer_q_mvar
        return q_mvar[reactive_slots.of_step]

    def _stored_energy_mwh(
        self, values: Floats, sn_mva: Floats, max_e_mwh: Floats
    ) -> tuple[Floats, Floats]:
        """Slot by site: the energy at the start and at the end, exactly within its bounds."""
        battery = self._problem.battery
        intervals = self._intervals
        usable_mwh = storage.usable_share(battery) * max_e_mwh
        start_mwh = np.clip(values[self._batteries.energy_before_mwh], 0, usable_mwh)
        end_mwh = np.clip(values[self._batteries.energy_mwh], 0, usable_mwh)
        if self._problem.reserve is not None:
            reserve = self._problem.reserve.at(self._slots.starts)
            kept_mwh = reserve.nearest_mwh(end_mwh, usable_mwh)
            is_rounding = np.abs(kept_mwh - end_mwh) < RESERVE_NOISE_SHARE * usable_mwh
            end_mwh = np.where(is_rounding, kept_mwh, end_mwh)
            start_mwh[1:] = end_mwh[:-1]
        if self._problem.boundary_energy is None:
            is_cyclic = np.isinf(intervals.surplus_price).ravel()  # by period
            first_slots = intervals.first_of_period[is_cyclic]
            last_slots = intervals.last_of_period[is_cyclic]
            start_mwh[first_slots] = end_mwh[last_slots]

        # The solution may ask a hair too much of the rating. If the energy ends where it began,
        # its swing about that level can shrink to fit.
        stored_mw = (end_mwh - start_mwh) / intervals.hours[:, None]
        standby = storage.standby_share(battery)
        swing_mw = storage.terminal_power_mw(battery, stored_mw, sn_mva) - standby * sn_mva
        # The rating that this takes, as the standby draw adds to charging.
        peak_mw = np.maximum(swing_mw / (1 - standby), -swing_mw / (1 + standby)).max(axis=0)
        initial_mwh = start_mwh[0]
        is_one_cycle = (initial_mwh == end_mwh[-1]) & (len(intervals.first_of_period) == 1)
        is_a_hair_over = (peak_mw > sn_mva) & (peak_mw <= (1 + MAX_SHRINK_SHARE) * sn_mva)
        shrinks = is_a_hair_over & is_one_cycle
        cut_share = np.divide(peak_mw - sn_mva, peak_mw, out=np.zeros(len(peak_mw)), where=shrinks)
        return (
            start_mwh - cut_share * (start_mwh - initial_mwh),
            end_mwh - cut_share * (end_mwh - initial_mwh),
        )

    def _add_energy_constraints(self) -> Ints | None:
        """Add the end conditions and the cycle limit. Return the latter's rows by site, if any."""
        problem = self._problem
        program = self._program
        batteries = self._batteries
        if problem.boundary_energy is None:
            storage.add_end_conditions(program, self._intervals, batteries)
        else:
            program.fix(batteries.energy_before_mwh[0], problem.boundary_energy.start_mwh)
            program.fix(batteries.energy_mwh[-1], problem.boundary_energy.end_mwh)
        if problem.has_cycle_limit and problem.battery.max_cycles_per_day is not None:
            return storage.add_cycle_limit(
                program, problem.battery, self._intervals, batteries, self._max_e_mwh
            )
        return None

    def _add_reserve(self) -> None:
        """Keep the reserve at the end of each slot that has one. Each such slot is one step."""
        problem = self._problem
        program = self._program
        if problem.reserve is None:
            return
        charge_mwh, room_mwh = problem.reserve.at(self._slots.starts)
        slot, site = np.nonzero(charge_mwh + room_mwh)
        energy_mwh = self._batteries.energy_mwh[slot, site]
        missing_mwh = program.add_variables(len(slot))
        program.require_nonnegative(0, (1, missing_mwh))
        program.require_nonnegative(-charge_mwh[slot, site], (1, energy_mwh), (1, missing_mwh))
        program.require_nonnegative(
            -room_mwh[slot, site],
            (storage.usable_share(problem.battery), self._max_e_mwh[site]),
            (-1, energy_mwh),
            (1, missing_mwh),
        )
        slack_cost_per_mw = problem.slack_cost_per_mw[self._slots.starts][slot]
        program.add_cost(MISSED_RESERVE_COST_SHARE * slack_cost_per_mw, missing_mwh)

    def _add_battery_costs(self) -> None:
        """Add the cost of energy, losses and wear, and the terms that steady the dispatch."""
        problem = self._problem
        program = self._program
        previous = self._previous
        curvature = problem.loss_curvature[:, problem.site_nodes]  # site by site
        curvature = (curvature + curvature.T) / 2
        own_price_effect = self._curvature_weight * (previous.power_mva @ curvature)
        prices_at_rest = self._prices[:, problem.site_nodes] - own_price_effect
        # At steps that count in the costs, the losses already keep a battery at rest.
        is_uncounted = problem.timeline.intervals.weight == 0
        regularisation_per_mw = problem.regularisation_per_mw * is_uncounted

        for component, variables in ((np.real, self._p_mw), (np.imag, self._q_mvar)):
            program.add_cost(component(prices_at_rest), variables)
            program.add_quadratic_cost(
                self._curvature_weight[..., None] * curvature,
                variables[:, :, None],
                variables[:, None, :],
            )
            program.add_proximal_cost(
                regularisation_per_mw[:, None] / problem.unit_mw, variables, 0
            )
            program.add_proximal_cost(
                previous.proximal_weight[:, None], variables, component(previous.power_mva)
            )
        # A cycle needs a token cost only where its own losses cost less, or cuts would be loose.
        battery = problem.battery
        lost_share = 1 - battery.charge_efficiency * battery.discharge_efficiency
        loss_cost_per_mw = lost_share * np.abs(problem.timeline.energy_cost)
        token_cost_per_mw = np.maximum(problem.regularisation_per_mw - loss_cost_per_mw, 0)
        discharge_mw = self._batteries.discharge_mw[self._slots.of_step]
        program.add_cost(token_cost_per_mw[:, None], discharge_mw)
        wear_cost_per_mw = storage.wear_cost_per_mw(battery, problem.timeline.intervals)
        program.add_cost(wear_cost_per_mw, discharge_mw)

        # The charging power is the net power less the standby draw, plus the discharging power.
        opposing_cost_per_mw = previous.directions.opposing_cost_per_mw
        program.add_cost(np.abs(opposing_cost_per_mw), discharge_mw)
        charging_cost_per_mw = np.maximum(-opposing_cost_per_mw, 0)
        program.add_cost(charging_cost_per_mw, self._p_mw)
        program.add_cost(-storage.standby_share(battery) * charging_cost_per_mw, self._sn_mva)

    def _offered_controls(self) -> Bools:
        """Control by step by node: those that could be of use, as a variable each is too many."""
        previous = self._previous
        rows = self._rows
        controls = self._problem.controls
        if not controls.kinds:
            return np.zeros(controls.shape, bool)
        at_rest = np.zeros(controls.shape)
        by_batteries_mva = self._problem.demand_change_mva(previous.power_mva, at_rest)
        need_mw = np.maximum(rows.overshoot_mw(by_batteries_mva), rows.need_mw)
        need_mw = np.maximum(need_mw, rows.mw_per_tolerance)
        helps_a_limit = controls.most_effective(rows.step, rows.gradient, need_mw)
        pays = (controls.net_cost_per_unit(self._prices) < 0) & (controls.upper > 0)
        return helps_a_limit | pays | (previous.control_values > 0)

    def _add_controls(self) -> Ints:
        """Add one variable for each offered control, with its bounds and costs."""
        problem = self._problem
        program = self._program
        previous = self._previous
        is_offered = self._is_offered
        _, step, _ = np.nonzero(is_offered)
        variables = program.add_variables(len(step))
        program.require_nonnegative(0, (1, variables))
        program.require_nonnegative(problem.controls.upper[is_offered], (-1, variables))

        cost_per_unit = problem.controls.net_cost_per_unit(self._prices)[is_offered]
        program.add_cost(cost_per_unit + problem.regularisation_per_mw[step], variables)
        program.add_proximal_cost(
            previous.proximal_weight[step], variables, previous.control_values[is_offered]
        )
        return variables

    def _add_limits(self) -> tuple[Ints, Ints]:
        """Add the limits with their slack. Return the linear rows and the current cones."""
        program = self._program
        rows = self._rows
        is_current = rows.is_current
        is_linear = ~is_current

        # value <= bound + slack
        linear_rows = program.require_nonnegative(-rows.need_mw[is_linear])
        self._add_response(linear_rows, rows.step[is_linear], -rows.gradient[is_linear])

        # |value + j across| <= bound + slack
        cones = program.add_cones(
            np.column_stack([rows.bound_mw[is_current], rows.value_mw[is_current], rows.across_mw])
        )
        radius_rows, value_rows, across_rows = cones.T
        self._add_response(value_rows, rows.step[is_current], rows.gradient[is_current])
        self._add_response(across_rows, rows.step[is_current], rows.across_gradient)

        if self._previous.shaves_peaks:
            self._slack.add_for_peak_shaving()
        else:
            self._slack.add_at_one_cost()
        bound_rows = np.zeros(len(rows), int)
        bound_rows[is_linear] = linear_rows
        bound_rows[is_current] = radius_rows
        self._slack.add_to_bounds(bound_rows)
        return linear_rows, cones

    def _add_response(self, rows: Ints, steps: Ints, gradient: Complexes) -> None:
        """Add gradient · (the change in demand) to each row. `gradient` is row by node."""
        at_sites = gradient[:, self._problem.site_nodes]
        self._program.add_to_rows(rows[:, None], at_sites.real, self._p_mw[steps])
        self._program.add_to_rows(rows[:, None], at_sites.imag, self._q_mvar[steps])
        if len(self._control_variables):
            variables = np.zeros(self._is_offered.shape, int)  # control by step by node
            variables[self._is_offered] = self._control_variables
            control, row, node = np.nonzero(self._is_offered[:, steps])
            demand_per_unit = self._problem.controls.demand_per_unit[control, steps[row], node]
            effect = along(gradient[row, node], demand_per_unit)
            self._program.add_to_rows(rows[row], effect, variables[control, steps[row], node])

    def _binding_limits(self, solution: ConicSolution, change_mva: Complexes) -> BindingLimits:
        """The limits with a shadow price. A current's circle is replaced by its tangent."""
        rows = self._rows
        is_current = rows.is_current
        _, value_rows, across_rows = self._current_cones.T
        current_duals = -solution.duals[value_rows] - 1j * solution.duals[across_rows]
        price_per_mw = np.zeros(len(rows))
        price_per_mw[~is_current] = solution.duals[self._linear_rows]
        price_per_mw[is_current] = np.abs(current_duals)

        normal = np.exp(1j * np.angle(current_duals))  # to the circle, at the solution
        current_mw = normal.real * rows.value_mw[is_current] + normal.imag * rows.across_mw
        need_mw = rows.value_mw - rows.bound_mw
        need_mw[is_current] = current_mw - rows.bound_mw[is_current]
        gradient = rows.gradient.copy()
        gradient[is_current] = (
            normal.real[:, None] * gradient[is_current]
            + normal.imag[:, None] * rows.across_gradient
        )

        negligible_cost = NEGLIGIBLE_SHARE * self._problem.cost_scale / max(len(rows), 1)
        binds = price_per_mw * self._problem.unit_mw > negligible_cost
        # An interior-point solver leaves a trace of a price even on limits that have room.
        binds &= rows.overshoot_mw(change_mva) > -BINDING_ROOM_SHARE * self._problem.unit_mw
        return BindingLimits(
            row=np.flatnonzero(binds),
            step=rows.step[binds],
            limit=rows.limit[binds],
            price_per_mw=price_per_mw[binds],
            need_mw=need_mw[binds],
            gradient=gradient[binds],
        )
