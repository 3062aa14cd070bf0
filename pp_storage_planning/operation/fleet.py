"""Batteries of given sizes, and how they are dispatched in one window of the horizon."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.formulations.storage import cycles_per_day, standby_share, usable_share
from pp_storage_planning.grid.power_flow.limits import is_violation
from pp_storage_planning.grid.power_flow.solver import blocks, is_unsolved
from pp_storage_planning.inputs.horizon import HOURS_PER_YEAR
from pp_storage_planning.operation import windows
from pp_storage_planning.operation.controls import (
    ACTIVE_POWER_CUTS,
    ControlKind,
    ControlSet,
    allowed_controls,
)
from pp_storage_planning.operation.costs import site_capital, yearly_share
from pp_storage_planning.operation.direct_dispatch import can_solve_directly, solve_directly
from pp_storage_planning.operation.dispatch import EarlyStop, solve_dispatch
from pp_storage_planning.operation.dispatch_result import DispatchResult, InitialGuess
from pp_storage_planning.operation.element_controls import Curtailment
from pp_storage_planning.operation.problem import BoundaryEnergy, DispatchProblem, FixedSizes
from pp_storage_planning.operation.reserve import Reserve
from pp_storage_planning.operation.schedule import Schedule, joined
from pp_storage_planning.operation.timeline import Period, Timeline
from pp_storage_planning.scenarios.critical_steps import widened
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study

MARGIN_TOLERANCES = 0.5  # how far inside each limit the dispatch aims

# Penalties per MWh are multiples of a reference: the usual price, or a tenth of the highest.
MAX_PRICE_PER_REFERENCE = 10
UNRESOLVED_COST_FACTOR = 100  # for curtailment and load shedding that are not allowed
SLACK_COST_FACTOR = 1e4  # for the slack of a limit
CONGESTION_SHARE = 1 / 300  # of the cost of slack: only holding a limit is worth this much

# Outside the main case, the batteries first try to rest wherever no violation is near.
NEAR_DURATIONS = 1.5  # times the hours in which a battery fills at its full rating
MAX_NEAR_SHARE = 0.9  # of a window's steps: leaving out fewer saves nothing

FIRST_GUESS_ROUNDS = 4  # before a second guess is turned to
PRICE_TRACE_SHARE = 1e-4  # of the prices' variation: too little to trade on
USUAL_CUT_SHARE = 0.02  # of `unit_mw`: a low guess at what a violation needs without batteries
CUT_COST_SCALES = 5  # the cost scale for what is unresolved, as a multiple of its expected cost
MIN_COST_SCALE_SHARE = 0.01  # of the bill for running at `unit_mw` throughout


@dataclass(frozen=True)
class Window:
    """Consecutive steps that are dispatched in one problem.

    Attributes:
        steps: Their numbers in the horizon.
        boundary_energy: None for the whole horizon, which ends with the energy that it began with.
        guess: A dispatch to start from.
        second_guess: One to start from if that does not soon lead to a dispatch that holds.
    """

    steps: Ints
    boundary_energy: BoundaryEnergy | None
    guess: InitialGuess | None = None
    second_guess: InitialGuess | None = None


class Fleet:
    """The batteries in one case, together with the controls that the user allowed.

    Attributes:
        sn_mva: By site: the rating.
        max_e_mwh: By site: the capacity.
        half_full_mwh: By site: half of the energy above the lowest state of charge.
    """

    def __init__(
        self, study: Study, case: Case, sites: pd.DataFrame, reserve: Reserve | None = None
    ) -> None:
        self.sn_mva = sites.sn_mva.to_numpy(float)
        self.max_e_mwh = sites.max_e_mwh.to_numpy(float)
        self.half_full_mwh: Floats = usable_share(study.options.battery) * self.max_e_mwh / 2
        self._study = study
        self._case = case
        self._reserve = reserve
        self._standby_mw = standby_share(study.options.battery) * self.sn_mva
        self._nodes = case.grid.node_of_bus.loc[sites.bus].to_numpy(int)
        self._allowed_costs_per_mwh = allowed_controls(study)
        own_costs = [study.options.battery.wear_cost_per_mwh, *self._allowed_costs_per_mwh.values()]
        highest_price = max([np.abs(case.prices).max(), *own_costs])
        self._reference_price = max(case.price_scale, highest_price / MAX_PRICE_PER_REFERENCE)

    def boundary_energy(self, steps: Ints) -> BoundaryEnergy:
        """For a window of these steps: half full, or as near to that as the reserve allows."""
        if self._reserve is None:
            return BoundaryEnergy(self.half_full_mwh, self.half_full_mwh)
        at_ends = self._reserve.at(np.array([steps[0] - 1, steps[-1]]))
        return BoundaryEnergy(*at_ends.nearest_mwh(self.half_full_mwh, 2 * self.half_full_mwh))

    def exceeds_cycle_limit(self, power_mva: Complexes) -> bool:
        """Whether any battery cycles too often with this power, which is step by site."""
        battery = self._study.options.battery
        if battery.max_cycles_per_day is None:
            return False
        cycles = cycles_per_day(battery, power_mva.real, self.sn_mva, self.max_e_mwh)
        return bool((cycles > battery.max_cycles_per_day).any())

    def at_rest(self, steps: Ints) -> Schedule:
        """The schedule in which the batteries stay half full, and no control acts."""
        return self._schedule_without_controls(
            steps,
            power_mva=np.tile(self._standby_mw + 0j, (len(steps), 1)),
            energy_mwh=np.tile(self.half_full_mwh, (len(steps), 1)),
            violated=self._violated_at_rest(steps),
        )

    def _schedule_without_controls(
        self, steps: Ints, *, power_mva: Complexes, energy_mwh: Floats, violated: Bools
    ) -> Schedule:
        no_control = sp.csr_array((len(steps), self._case.grid.node_count))
        return Schedule(
            steps=steps,
            power_mva=power_mva,
            energy_mwh=energy_mwh,
            control_values=dict.fromkeys(self._allowed_costs_per_mwh, no_control),
            violated=violated,
            limit_slack_mw=np.zeros(len(steps)),
            congested=violated,
        )

    def _violated_at_rest(self, steps: Ints) -> Bools:
        case = self._case
        if not self._standby_mw.any():
            return case.without_batteries.violated[steps]
        by_block = []
        for block in blocks(case.grid, len(steps)):
            demand_mva = case.demand.at(steps[block])
            np.add.at(demand_mva.T, self._nodes, self._standby_mw[:, None])
            grids = case.grids[steps[block]]
            voltage_pu = grids.power_flow(demand_mva)
            is_exceeded = is_violation(grids.excess(demand_mva, voltage_pu)).any(axis=1)
            by_block.append(is_exceeded | is_unsolved(voltage_pu))
        return np.concatenate(by_block)

    def can_run(self, schedule: Schedule) -> bool:
        """Whether a window's schedule, made for other sizes at the same sites, fits these too."""
        # A window ends half full, and does so at any size.
        swing_mwh = np.abs(schedule.energy_mwh - schedule.energy_mwh[-1])
        has_enough_power = (np.abs(schedule.power_mva) <= self.sn_mva).all()
        return bool(has_enough_power and (swing_mwh <= self.half_full_mwh).all())

    def dispatch(self, window: Window, *, shaves_peaks: bool = True) -> Schedule:
        """The cheapest schedule found for a window. Outside the main case, any that holds will do.

        Unless `shaves_peaks`, one that cannot hold the limits only shows where that is.

        Raises:
            OutOfTimeError: If the study's deadline passes first.
        """
        is_half_full_at_ends = window.boundary_energy is not None and window.guess is None
        if is_half_full_at_ends and not self._case.is_main:
            schedule = self._dispatch_near_violations(window)
            if schedule is not None:
                return schedule
        return self._dispatch_every_step(window, shaves_peaks=shaves_peaks)

    def _dispatch_near_violations(self, window: Window) -> Schedule | None:
        """A schedule in which the batteries rest far from any violation, if such a one holds."""
        at_rest = self.at_rest(window.steps)
        must_act = at_rest.violated
        if self._reserve is not None:
            has_reserve = self._reserve.is_needed
            must_act = must_act | has_reserve[window.steps] | has_reserve[window.steps - 1]
        if not must_act.any():
            return at_rest
        longest_hours = (self.max_e_mwh / self.sn_mva).max(initial=0)
        near_steps = self._case.horizon.steps_in(NEAR_DURATIONS * longest_hours)
        is_near = widened(must_act, near_steps)
        if is_near.mean() > MAX_NEAR_SHARE:
            return None
        near = np.flatnonzero(is_near)
        second_guess = window.second_guess and window.second_guess.at(near)
        shortened = replace(window, steps=window.steps[near], second_guess=second_guess)
        schedule = self._dispatch_every_step(shortened, shaves_peaks=False)
        if not schedule.holds:
            return None

        # A step at rest keeps the energy of the last one that was dispatched.
        energy_mwh = np.vstack([self.half_full_mwh, schedule.energy_mwh])[np.cumsum(is_near)]
        return replace(joined([at_rest, schedule], window.steps), energy_mwh=energy_mwh)

    def _dispatch_every_step(self, window: Window, *, shaves_peaks: bool) -> Schedule:
        case = self._case
        costs_per_mwh = self._allowed_costs_per_mwh
        base_violated = case.without_batteries.violated[window.steps]
        curtailment_per_mwh = costs_per_mwh.get(Curtailment, np.inf)
        curtailing_pays = case.prices[window.steps].min() + curtailment_per_mwh < 0
        uses_controls = bool(costs_per_mwh) and (base_violated.any() or curtailing_pays)
        if not len(self._nodes) and not uses_controls:
            return self.at_rest(window.steps)

        problem = replace(
            self._problem(case, window, costs_per_mwh),
            shaves_peaks=shaves_peaks,
            reserve=self._reserve and self._reserve.at(window.steps),
        )
        guess = window.guess or InitialGuess.at_rest(problem)
        direct = solve_directly(problem, guess.power_mva) if can_solve_directly(problem) else None
        if direct is not None:
            return self._schedule_without_controls(
                window.steps,
                power_mva=direct.power_mva[:, None],
                energy_mwh=direct.energy_mwh[:, None],
                violated=np.zeros(len(window.steps), bool),
            )
        stop = EarlyStop(at_lasting_slack=not shaves_peaks)
        if window.second_guess is None:
            result = solve_dispatch(problem, guess, stop)
        else:
            soon = replace(stop, unless_held_after=FIRST_GUESS_ROUNDS)
            result = solve_dispatch(problem, guess, soon)
            if not result.holds:
                result = solve_dispatch(problem, window.second_guess, stop)
        return self._schedule_of(window, problem, result)

    def _schedule_of(
        self, window: Window, problem: DispatchProblem, result: DispatchResult
    ) -> Schedule:
        dispatch = result.dispatch
        value_per_mwh = np.abs(dispatch.stored_value_per_mwh).max(axis=1, initial=0)  # by step
        value_per_mw = value_per_mwh * self._case.horizon.step_hours
        is_energy_scarce = value_per_mw > CONGESTION_SHARE * problem.slack_cost_per_mw
        return Schedule(
            steps=window.steps,
            power_mva=dispatch.power_mva,
            energy_mwh=dispatch.energy_mwh,
            control_values={
                kind: sp.csr_array(values)
                for kind, values in zip(
                    self._allowed_costs_per_mwh, dispatch.control_values, strict=True
                )
            },
            violated=result.violated,
            limit_slack_mw=dispatch.limit_slack_mw,
            congested=result.violated | (dispatch.limit_slack_mw > 0) | is_energy_scarce,
        )

    def unresolved_mw(self, window: Window, limit_slack_mw: Floats) -> float:
        """The least curtailment and load shedding, beyond the allowed, that would hold the limits.

        It is summed over the steps, and infinite if no amount would hold them. `limit_slack_mw`,
        by step of the horizon, is what the dispatch has left.
        """
        guess = window.guess
        assert guess is not None
        case = self._case
        if not len(self.sn_mva):
            # Nothing then ties one step to the next.
            window = replace(window, steps=window.steps[self._violated_at_rest(window.steps)])
            if not len(window.steps):
                return 0.0
        allowed = self._allowed_costs_per_mwh
        penalty_per_mwh = UNRESOLVED_COST_FACTOR * self._reference_price
        costs_per_mwh = dict.fromkeys(ACTIVE_POWER_CUTS, penalty_per_mwh) | allowed
        # The cuts must not pay for themselves by making room for trade, so the prices are flat.
        # A trace of them remains, so that steps of different prices do not share their setpoints.
        flat_prices = case.price_scale + PRICE_TRACE_SHARE * (case.prices - case.prices.mean())
        problem = self._problem(replace(case, prices=flat_prices), window, costs_per_mwh)
        # The cuts dwarf all other costs, so they set the accuracy that is worth another round.
        expected_mw = limit_slack_mw[window.steps].sum()
        if not len(self.sn_mva):
            expected_mw = USUAL_CUT_SHARE * problem.unit_mw * len(window.steps)
        expected_cost = penalty_per_mwh * expected_mw * case.horizon.step_hours
        problem = replace(problem, cost_scale=problem.cost_scale + CUT_COST_SCALES * expected_cost)

        battery = problem.battery
        if battery.max_cycles_per_day is not None:
            # A window may use its share of the horizon's cycles, or as many as it used before.
            cycles = cycles_per_day(battery, guess.power_mva.real, self.sn_mva, self.max_e_mwh)
            max_cycles = max(battery.max_cycles_per_day, float(cycles.max(initial=0)))
            battery = replace(battery, max_cycles_per_day=max_cycles)
            problem = replace(problem, battery=battery, has_cycle_limit=True)

        result = solve_dispatch(problem)
        if not result.holds:
            return np.inf
        is_not_allowed = [kind not in allowed for kind in problem.controls.kinds]
        return float(result.dispatch.control_values[is_not_allowed].sum())

    def _problem(
        self, case: Case, window: Window, costs_per_mwh: dict[ControlKind, float]
    ) -> DispatchProblem:
        """The dispatch problem of a window, with the controls that `costs_per_mwh` names."""
        study = self._study
        study.deadline.check()
        battery = study.options.battery
        is_coarse = not windows.is_short(case)
        timeline = Timeline([Period(case, window.steps)], coarse=is_coarse)
        shares_active_power = (
            is_coarse and battery.reactive_power and not costs_per_mwh and not case.prices_vary
        )
        step_hours = timeline.intervals.hours
        costs_per_mw = {kind: per_mwh * step_hours for kind, per_mwh in costs_per_mwh.items()}

        if len(self.sn_mva):
            unit_mw = self.sn_mva.max()
        else:
            unit_mw = float(np.abs(timeline.demand_mva).max()) or 1.0
        capital = site_capital(battery, self.sn_mva, self.max_e_mwh).sum()
        yearly_cost = yearly_share(battery, study.options.economics) * capital
        min_cost_per_hour = MIN_COST_SCALE_SHARE * case.price_scale * unit_mw
        cost_per_hour = max(yearly_cost / HOURS_PER_YEAR, min_cost_per_hour)
        return DispatchProblem(
            timeline=timeline,
            battery=battery,
            site_nodes=self._nodes,
            sizes=FixedSizes(self.sn_mva, self.max_e_mwh),
            controls=ControlSet.of(study, timeline, costs_per_mw),
            slack_cost_per_mw=SLACK_COST_FACTOR * self._reference_price * step_hours,
            margin_tolerances=MARGIN_TOLERANCES,
            unit_mw=unit_mw,
            cost_scale=cost_per_hour * step_hours.sum(),
            solver=study.solver,
            has_cycle_limit=window.boundary_energy is None,
            deadline=study.deadline,
            boundary_energy=window.boundary_energy,
            available_q_mvar=self.sn_mva if shares_active_power else None,
        )
