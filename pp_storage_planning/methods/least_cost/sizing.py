"""The sizing model: typical days for the economics, and critical periods for the limits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints, consecutive_runs
from pp_storage_planning.grid.power_flow.gradients import Gradient
from pp_storage_planning.grid.power_flow.limits import is_violation
from pp_storage_planning.grid.power_flow.sensitivities import self_impedance, voltage_response
from pp_storage_planning.methods.free_sizes import FreeSizes
from pp_storage_planning.methods.site_rules import SiteRules, site_rules
from pp_storage_planning.operation import windows
from pp_storage_planning.operation.controls import ACTIVE_POWER_CUTS, ControlSet, allowed_controls
from pp_storage_planning.operation.dispatch import MAX_ROUNDS, EarlyStop, solve_dispatch
from pp_storage_planning.operation.dispatch_result import DispatchResult, InitialGuess
from pp_storage_planning.operation.linearisation import LimitRows, OperatingPoint, limit_rows
from pp_storage_planning.operation.problem import Directions, DispatchProblem
from pp_storage_planning.operation.timeline import CYCLIC, FREE, Period, Timeline
from pp_storage_planning.scenarios.typical_days import typical_days
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study

MARGIN_TOLERANCES = 1.0  # more than the operation keeps, so that it has room

# The cost of one MW during one step, as multiples of a year's cost of a MW of battery.
SLACK_COST_FACTOR = 1e3  # for the slack of a limit
UNRESOLVED_COST_FACTOR = 30  # for curtailment and load shedding that are not allowed
OTHER_CASE_SHARE = 0.25  # of both: the least for a step outside the main case

DECISIVE_VALUE_SHARE = 0.01  # of a MWh's yearly cost: stored energy worth this decides a size
UNFIXABLE_FACTOR = 1.2  # a need must be this many times all possible help to be given up

TYPICAL_DAYS_FOR_LOSSES = 6  # at a flat price
TYPICAL_DAYS_FOR_TRADE = 24  # if prices vary or controls have a cost
WORST_DAYS = 4  # besides those, if controls have a cost


@dataclass(frozen=True)
class Sizing:
    """The best sizes for one choice of sites.

    Attributes:
        sites: Their positions among the candidates.
        sn_mva: By site: the rating. It is zero where the site is of no use.
        max_e_mwh: By site: the capacity.
        step_keys: Those of the model that it was sized in.
        result: The dispatch in the sizing model, and its yearly cost.
        holds: Whether the limits hold with only the batteries and the allowed controls.
    """

    sites: Ints
    sn_mva: Floats
    max_e_mwh: Floats
    step_keys: Ints
    result: DispatchResult
    holds: bool

    @property
    def cost(self) -> float:
        return self.result.cost

    @property
    def least_cost(self) -> float:
        """The least that these sites can cost, also if their sizing was given up."""
        return self.cost if self.result.cost_floor is None else self.result.cost_floor

    @property
    def built_sites(self) -> Ints:
        return self.sites[self.sn_mva > 0]

    @property
    def total_mva(self) -> float:
        return self.sn_mva.sum()

    @property
    def total_mwh(self) -> float:
        return self.max_e_mwh.sum()


class SizingModel:
    """The dispatch problem with free sizes, on typical days and the critical steps of all cases.

    `is_critical` has an array by step for each of `study.cases`.

    Attributes:
        allows_unresolved: Whether limits may be held by curtailment and load shedding that the
            user did not allow, at a price far above any battery's.
        nodes: By candidate: its node.
        timeline: The typical and the critical periods.
        step_keys: By step of the timeline: a number that it keeps in a model with more steps.
        rules: The costs and bounds of the sites.
        controls: What may act besides the batteries.
    """

    def __init__(
        self,
        study: Study,
        is_critical: list[Bools],
        *,
        allows_unresolved: bool = False,
        rules: SiteRules | None = None,
    ) -> None:
        self.study = study
        self.allows_unresolved = allows_unresolved
        self.nodes: Ints = study.candidates.to_numpy()
        allowed = allowed_controls(study)
        periods = _periods(study, is_critical, has_controls=allows_unresolved or bool(allowed))
        self.step_keys = np.concatenate(
            [
                _step_keys(study, period.case, period.first_steps, period.weight)
                for period in periods
            ]
        )
        self.timeline = Timeline(periods, coarse=False)
        timeline = self.timeline
        intervals = timeline.intervals
        longest_hours = max(map(_longest_violation_hours, study.cases))
        if rules is None:
            demand_mva = timeline.demand_mva[:, : study.main_case.grid.node_count]
            rules = site_rules(study, demand_mva, self._worst_need_mw, longest_hours)
        self.rules = rules

        costs_per_mw = {
            kind: per_mwh * intervals.weighted_hours for kind, per_mwh in allowed.items()
        }
        highest_control_costs = [by_step.max() for by_step in costs_per_mw.values()]
        highest_per_mw = np.full(len(timeline), max([rules.cost_per_mw, *highest_control_costs]))
        if allows_unresolved:
            highest_per_mw *= _unresolved_weights(timeline)
            penalty_per_mw = UNRESOLVED_COST_FACTOR * highest_per_mw
            costs_per_mw = dict.fromkeys(ACTIVE_POWER_CUTS, penalty_per_mw) | costs_per_mw
        self._slack_cost_per_mw = SLACK_COST_FACTOR * highest_per_mw

        # A control that is not allowed may act only at steps with a violation in the base case.
        self._is_allowed = np.array([kind in allowed for kind in costs_per_mw], bool)  # by control
        violated = np.concatenate(
            [case.without_batteries.violated[steps] for case, steps in timeline.steps_by_case]
        )
        controls = ControlSet.of(study, timeline, costs_per_mw)
        self.controls = controls.restricted_to(self._is_allowed[:, None] | violated)

    def size(
        self,
        sites: Ints,
        near: Sizing | None,
        *,
        give_up_above: float = np.inf,
        padding: float = 1.0,
        max_rounds: int = MAX_ROUNDS,
    ) -> Sizing:
        """The best sizes at `sites`, starting from the dispatch of `near`.

        The sizing ends early once its cost cannot be expected to fall to `give_up_above`. What is
        built and paid for is `padding` times what the dispatch may use.
        """
        sizes = FreeSizes(self.rules, sites, padding)
        unit_mw = max(self.rules.unit_mw, 0 if near is None else near.sn_mva.max(initial=0))
        problem = DispatchProblem(
            timeline=self.timeline,
            battery=self.study.options.battery,
            site_nodes=self.nodes[sites],
            sizes=sizes,
            controls=self.controls,
            slack_cost_per_mw=self._slack_cost_per_mw,
            margin_tolerances=MARGIN_TOLERANCES,
            unit_mw=unit_mw,
            cost_scale=self.rules.cost_scale * unit_mw / self.rules.unit_mw,
            solver=self.study.solver,
            has_cycle_limit=True,
            deadline=self.study.deadline,
            is_waived=self._is_unfixable if self.allows_unresolved else False,
        )
        guess = None if near is None else self._guess_from(near, sites)
        stop = EarlyStop(
            above_cost=give_up_above,
            at_lasting_slack=not self.allows_unresolved,
            after_rounds=max_rounds,
        )
        result = solve_dispatch(problem, guess, stop)

        dispatch = result.dispatch
        has_slack = dispatch.limit_slack_mw.any()
        has_unresolved = dispatch.control_values[~self._is_allowed].any()
        # A sizing that is too expensive may have ended before AC agreed with the linear model.
        is_accepted_in_ac = result.holds or result.cost > give_up_above
        holds = not (has_slack or has_unresolved) and is_accepted_in_ac
        sn_mva, max_e_mwh = sizes.built(dispatch.sn_mva, dispatch.max_e_mwh)
        return Sizing(sites, sn_mva, max_e_mwh, self.step_keys, result, holds)

    def base_rows(self, watched: Bools) -> LimitRows:
        """The `watched` limits, which are step by limit, linearised about the base case."""
        return limit_rows(self.timeline, self.base_point, watched, MARGIN_TOLERANCES)

    @cached_property
    def base_point(self) -> OperatingPoint:
        """The power flow without batteries."""
        return OperatingPoint.at(self.timeline, np.zeros_like(self.timeline.demand_mva))

    @cached_property
    def _is_unfixable(self) -> Bools:
        """Step by limit: violations beyond all controls and all batteries together.

        Money spent on them would buy nothing.
        """
        timeline = self.timeline
        rows = self.base_rows(timeline.peaks)
        # Control by row by node.
        effect_per_unit = -self.controls.sensitivities(Gradient(rows.step, rows.gradient))
        effect_mw = effect_per_unit * self.controls.upper[:, rows.step]
        by_controls_mw = np.maximum(effect_mw, 0).sum(axis=(0, 2))
        by_batteries_mw = np.abs(rows.gradient[:, self.nodes]) @ self.rules.usable_mva
        is_out_of_reach = rows.need_mw > UNFIXABLE_FACTOR * (by_controls_mw + by_batteries_mw)

        # Only the worst limits have rows, so each stands for all of its kind at its step.
        is_unfixable = np.zeros(timeline.excess.shape, bool)
        for of_kind in timeline.grid.limits.of_kind.values():
            is_of_kind = (of_kind.start <= rows.limit) & (rows.limit < of_kind.stop)
            is_unfixable[rows.step[is_out_of_reach & is_of_kind], of_kind] = True
        return is_unfixable & is_violation(timeline.excess)

    @property
    def _worst_need_mw(self) -> float:
        """The most power that a violation needs, or that a step needs to have a power flow."""
        rows = self.base_rows(self.timeline.peaks)
        unsolvable_mva = np.abs(self.timeline.demand_mva - self.base_point.demand_mva).sum(axis=1)
        return float(max(rows.need_mw.max(initial=0), unsolvable_mva.max()))

    def guesses_for_operation(self, sizing: Sizing) -> list[InitialGuess]:
        """For each case: the dispatch of the built batteries at the critical steps.

        At sizes that only just hold, the operation may not find it again by itself.
        """
        dispatch = sizing.result.dispatch
        is_built = sizing.sn_mva > 0
        # The cost of running against the others is on the scale of the sizing, so it stays behind.
        directions = dispatch.directions._replace(
            opposing_cost_per_mw=np.zeros(dispatch.power_mva.shape)
        )
        value_per_mwh = np.abs(dispatch.stored_value_per_mwh[:, is_built]).max(axis=1, initial=0)
        _, cost_per_mwh = self.rules.costs.per_size
        is_decisive = value_per_mwh > DECISIVE_VALUE_SHARE * cost_per_mwh
        is_decisive &= self.timeline.intervals.weight == 0
        guess = InitialGuess(dispatch.power_mva, directions=directions, is_decisive=is_decisive)
        guess = guess.at(slice(None), is_built)
        return [
            guess.for_keys(
                sizing.step_keys, _step_keys(self.study, case, np.arange(len(case.horizon)))
            )
            for case in self.study.cases
        ]

    def directions_like(self, sizing: Sizing) -> Directions:
        """Step by candidate: the directions of the closest battery of this sizing."""
        built = np.flatnonzero(sizing.sn_mva > 0)  # among the sizing's sites
        if not len(built):
            return Directions.free(len(sizing.step_keys), len(self.nodes))
        closest = built[np.abs(self.impedance_from(sizing.built_sites)).argmin(axis=0)]
        closest[sizing.sites] = np.arange(len(sizing.sites))
        return sizing.result.dispatch.directions.at(slice(None), closest)

    def _guess_from(self, near: Sizing, sites: Ints) -> InitialGuess | None:
        """The dispatch of `near`, with each battery's power at the electrically closest site."""
        dispatch = near.result.dispatch
        if not len(sites) or not len(near.sites):
            return None
        distance = np.abs(self.impedance_from(near.sites)[:, sites])  # old site by new site
        power_mva = np.zeros((len(dispatch.power_mva), len(sites)), complex)
        np.add.at(power_mva.T, distance.argmin(axis=1), dispatch.power_mva.T)
        directions = self.directions_like(near).at(slice(None), sites)
        guess = InitialGuess(power_mva, dispatch.control_values, directions)
        return guess.for_keys(near.step_keys, self.step_keys)

    def impedance_from(self, sites: Ints) -> Complexes:
        """One of `sites` by candidate: the impedance between the two, in pu per MVA."""
        grid = self.study.main_case.grid
        to_slacks = self._impedance_to_slacks
        shared = voltage_response(grid, self.nodes[sites]) / grid.no_load_voltage_pu
        return to_slacks[sites, None] + to_slacks - 2 * shared[:, self.nodes]

    @cached_property
    def _impedance_to_slacks(self) -> Complexes:
        return self_impedance(self.study.main_case.grid)[self.nodes]


def _unresolved_weights(timeline: Timeline) -> Floats:
    """By step: how much its unresolved energy counts, from 0 to 1.

    Other cases have no typical days to speak for them, so their steps never count for so little
    that a battery would cost more.
    """
    weight = timeline.intervals.weight
    highest_weight = max(weight.max(), 1)
    least_shares = []
    for case, steps in timeline.steps_by_case:
        if case.is_main:
            share = 1 / highest_weight
        else:
            share = np.clip(case.horizon.repeats_per_year / highest_weight, OTHER_CASE_SHARE, 1)
        least_shares.append(np.full(len(steps), share))
    return np.maximum(weight / highest_weight, np.concatenate(least_shares))


def _step_keys(study: Study, case: Case, steps: Ints, weight: float = 0) -> Ints:
    """A number for each of these steps. Those of typical days have their own, as they are means."""
    is_typical = weight > 0 and not windows.is_short(case)
    case_number = next(number for number, other in enumerate(study.cases) if other is case)
    return steps * (len(study.cases) + 1) + (0 if is_typical else case_number + 1)


def _longest_violation_hours(case: Case) -> float:
    violations = consecutive_runs(case.without_batteries.violated, cyclic=True)
    return max(map(len, violations), default=0) * case.horizon.step_hours


def _periods(study: Study, is_critical: list[Bools], *, has_controls: bool) -> list[Period]:
    """Periods of the main case that set the costs, then the critical periods of every case."""
    main_case = study.main_case
    critical_by_case = list(zip(study.cases, is_critical, strict=True))
    if windows.is_short(main_case):
        horizon = main_case.horizon
        periods = [Period(main_case, np.arange(len(horizon)), horizon.repeats_per_year)]
        critical_by_case = critical_by_case[1:]  # all steps of the main case are in already
    else:
        periods = _typical_periods(study, has_controls=has_controls)
    for case, is_critical_step in critical_by_case:
        end_energy_prices = CYCLIC if is_critical_step.all() else FREE
        periods += [
            Period(case, steps, weight=0, end_energy_prices=end_energy_prices)
            for steps in consecutive_runs(is_critical_step, cyclic=True)
        ]
    return periods


def _typical_periods(study: Study, *, has_controls: bool) -> list[Period]:
    """The typical days of the main case, as hourly means where no price or control needs more."""
    case = study.main_case
    battery = study.options.battery
    if case.prices_vary or has_controls:
        day_count = TYPICAL_DAYS_FOR_TRADE
    else:
        day_count = TYPICAL_DAYS_FOR_LOSSES
    days, weights = typical_days(case, day_count, worst=WORST_DAYS if has_controls else 0)
    steps_per_hour = case.horizon.steps_in(1)

    periods = []
    for steps, weight in zip(days, weights, strict=True):
        prices = case.prices[steps]
        is_violated = case.without_batteries.violated[steps].any()
        needs_controls = has_controls and (is_violated or prices.min() < 0)
        has_hourly_prices = (
            len(steps) % steps_per_hour == 0
            and not np.ptp(prices.reshape(-1, steps_per_hour), axis=1).any()
        )
        stride = steps_per_hour if has_hourly_prices and not needs_controls else 1

        # A day may end fuller or emptier than it began, but only at prices that make this no trade.
        charging_prices = prices / battery.charge_efficiency  # per MWh stored
        discharging_prices = (prices - battery.wear_cost_per_mwh) * battery.discharge_efficiency
        surplus_price = weight * min(charging_prices.min(), discharging_prices.min())
        deficit_price = weight * max(charging_prices.max(), discharging_prices.max())
        periods.append(Period(case, steps, weight, (surplus_price, deficit_price), stride))
    return periods
