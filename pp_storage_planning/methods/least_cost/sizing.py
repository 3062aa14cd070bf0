"""The sizing model: typical days for the economics, and critical periods for the limits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_storage_planning.arrays import Bools, Floats, Ints, consecutive_runs
from pp_storage_planning.grid.power_flow.gradients import Gradient
from pp_storage_planning.grid.power_flow.sensitivities import voltage_response
from pp_storage_planning.methods.free_sizes import FreeSizes
from pp_storage_planning.methods.site_rules import SiteRules, site_rules
from pp_storage_planning.operation import windows
from pp_storage_planning.operation.controls import ACTIVE_POWER_CUTS, ControlSet, allowed_controls
from pp_storage_planning.operation.dispatch import DispatchResult, InitialGuess, solve_dispatch
from pp_storage_planning.operation.linearisation import LimitRows, OperatingPoint, limit_rows
from pp_storage_planning.operation.problem import DispatchProblem
from pp_storage_planning.operation.timeline import CLOSED, FREE, Period, Timeline
from pp_storage_planning.scenarios.typical_days import typical_days
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study

MARGIN = 1.0  # tolerances; more than the operation keeps, so that it has room
# For one MW during one step, as multiples of a year's cost of a MW of battery.
MISSED_PRICE, UNRESOLVED_PRICE = 1e3, 30
DAYS_FOR_LOSSES, DAYS_FOR_TRADE, WORST_DAYS = 6, 24, 4


@dataclass(frozen=True)
class Sizing:
    sites: Ints  # positions among the candidates
    rating: Floats  # zero where the site is of no use
    capacity: Floats
    outcome: DispatchResult
    holds: bool  # with allowed actions only

    @property
    def cost(self) -> float:
        return self.outcome.cost

    @property
    def least_cost(self) -> float:
        """Of these sites, also if their sizing was given up."""
        return self.cost if self.outcome.floor is None else self.outcome.floor

    @property
    def built(self) -> Ints:
        return self.sites[self.rating > 0]

    @property
    def shape(self) -> Floats:
        """MVA and MWh of all sites together."""
        return np.array([self.rating.sum(), self.capacity.sum()])


class SizingModel:
    """With `unresolved`, limits may be held by relief that is not allowed, at a price far above any battery's."""

    def __init__(
        self,
        study: Study,
        critical: list[Bools],
        *,
        unresolved: bool = False,
        rules: SiteRules | None = None,
    ) -> None:
        self.study, self.unresolved = study, unresolved
        self.nodes: Ints = study.candidates.to_numpy()
        allowed = allowed_controls(study)
        periods = _periods(study, critical, prices_controls=unresolved or bool(allowed))
        self.timeline = timeline = Timeline(periods, coarse=False)
        longest = max(map(_longest_violation_hours, study.cases))
        self.rules = rules or site_rules(study, timeline.demand_mva, self._worst_need_mw, longest)

        rates = {kind: rate * timeline.intervals.weighted_hours for kind, rate in allowed.items()}
        dearest = np.full(
            len(timeline), max([self.rules.cost_per_mw, *(rate.max() for rate in rates.values())])
        )
        if unresolved:
            dearest *= np.maximum(timeline.intervals.weight, 1) / max(
                timeline.intervals.weight.max(), 1
            )
            rates = dict.fromkeys(ACTIVE_POWER_CUTS, UNRESOLVED_PRICE * dearest) | rates
        self._penalty = MISSED_PRICE * dearest
        self._allowed = np.array([kind in allowed for kind in rates], bool)
        violated = np.concatenate(
            [case.without_batteries.violated[steps] for case, steps in timeline.steps_by_case]
        )
        controls = ControlSet.of(study, timeline, rates)
        self.controls = controls.restricted_to(self._allowed[:, None] | violated)

    def size(
        self,
        sites: Ints,
        near: Sizing | None,
        *,
        give_up_above: float = np.inf,
        padding: float = 1.0,
    ) -> Sizing:
        """The best sizes at `sites`, starting from the dispatch of `near`."""
        sizes = FreeSizes(self.rules, sites, padding)
        unit_mw = max(self.rules.unit_mw, 0 if near is None else near.rating.max(initial=0))
        problem = DispatchProblem(
            timeline=self.timeline,
            battery=self.study.options.battery,
            nodes=self.nodes[sites],
            sizes=sizes,
            controls=self.controls,
            slack_cost_per_mw=self._penalty,
            margin=MARGIN,
            unit_mw=unit_mw,
            cost_scale=self.rules.cost_scale * unit_mw / self.rules.unit_mw,
            solver=self.study.solver,
            limits_cycles=True,
            waived=self.unresolved and self._hopeless,
        )
        outcome = solve_dispatch(
            problem, None if near is None else self._moved(near, sites), give_up_above
        )
        dispatch = outcome.dispatch
        holds = (
            not dispatch.limit_slack_mw.any() and not dispatch.control_values[~self._allowed].any()
        )
        holds &= outcome.holds or outcome.cost > give_up_above
        return Sizing(sites, *sizes.built(dispatch.sn_mva, dispatch.max_e_mwh), outcome, holds)

    def base_rows(self, watched: Bools) -> LimitRows:
        return limit_rows(self.timeline, self.base_point, watched, MARGIN)

    @cached_property
    def base_point(self) -> OperatingPoint:
        return OperatingPoint.at(self.timeline, np.zeros_like(self.timeline.demand_mva))

    @cached_property
    def _hopeless(self) -> Bools:
        """Violations beyond all relief and all batteries together. Money spent on them would buy nothing."""
        timeline, rows = self.timeline, self.base_rows(self.timeline.peaks)
        by_relief = (
            -self.controls.sensitivities(Gradient(rows.step, rows.gradient))
            * self.controls.upper[:, rows.step]
        )
        reach = (
            np.maximum(by_relief, 0).sum(axis=(0, 2))
            + np.abs(rows.gradient[:, self.nodes]) @ self.rules.usable_mva
        )
        beyond, hopeless = (
            rows.value - rows.bound > 1.2 * reach,
            np.zeros(timeline.excess.shape, bool),
        )
        for kind in self.study.main_case.grid.limits.of_kind.values():
            hopeless[
                rows.step[beyond & (kind.start <= rows.limit) & (rows.limit < kind.stop)], kind
            ] = True
        return hopeless & (timeline.excess > 1)

    @property
    def _worst_need_mw(self) -> float:
        rows = self.base_rows(self.timeline.peaks)
        collapsed = np.abs(self.timeline.demand_mva - self.base_point.demand_mva).sum(axis=1)
        return float(max((rows.value - rows.bound).max(initial=0), collapsed.max()))

    def _moved(self, near: Sizing, sites: Ints) -> InitialGuess | None:
        """Each battery's schedule, handed to the new site that is electrically closest."""
        dispatch = near.outcome.dispatch
        if not len(sites) or not len(near.sites) or len(dispatch.power_mva) != len(self.timeline):
            return None
        old, new = self.nodes[near.sites], self.nodes[sites]
        grid = self.study.main_case.grid
        impedance = np.abs(
            voltage_response(grid, np.concatenate([old, new]))[:, np.concatenate([old, new])]
        )
        own = impedance.diagonal()
        distance = own[: len(old), None] + own[len(old) :] - 2 * impedance[: len(old), len(old) :]
        power = np.zeros((len(self.timeline), len(sites)), complex)
        np.add.at(power.T, distance.argmin(axis=1), dispatch.power_mva.T)
        return InitialGuess(power, dispatch.control_values, dispatch.watched)


def _longest_violation_hours(case: Case) -> float:
    violations = consecutive_runs(case.without_batteries.violated, cyclic=True)
    return max(map(len, violations), default=0) * case.horizon.step_hours


def _periods(study: Study, critical: list[Bools], *, prices_controls: bool) -> list[Period]:
    """The main case sets the costs, and the `critical` steps of every case must hold the limits."""
    main_case = study.main_case
    critical_by_case = list(zip(study.cases, critical, strict=True))
    if windows.is_short(main_case):
        horizon = main_case.horizon
        periods = [Period(main_case, np.arange(len(horizon)), horizon.repeats_per_year)]
        critical_by_case = critical_by_case[1:]  # all steps of the main case are in already
    else:
        periods = _typical_periods(study, prices_controls=prices_controls)
    for case, is_critical in critical_by_case:
        drift_prices = CLOSED if is_critical.all() else FREE
        periods += [
            Period(case, steps, 0, drift_prices)
            for steps in consecutive_runs(is_critical, cyclic=True)
        ]
    return periods


def _typical_periods(study: Study, *, prices_controls: bool) -> list[Period]:
    case = study.main_case
    battery = study.options.battery
    count = DAYS_FOR_TRADE if case.prices_vary or prices_controls else DAYS_FOR_LOSSES
    days, weights = typical_days(case, count, worst=WORST_DAYS if prices_controls else 0)
    periods = []
    for steps, weight in zip(days, weights, strict=True):
        prices = case.prices[steps]
        stride = case.horizon.steps_in(1)
        is_violated = case.without_batteries.violated[steps].any()
        needs_controls = prices_controls and (is_violated or prices.min() < 0)
        if needs_controls or len(steps) % stride or np.ptp(prices.reshape(-1, stride), 1).any():
            stride = 1
        # A day may end fuller or emptier than it began, but only at prices that make this no trade.
        bought = prices / battery.charge_efficiency
        sold = prices * battery.discharge_efficiency
        drift = (weight * min(bought.min(), sold.min()), weight * max(bought.max(), sold.max()))
        periods.append(Period(case, steps, weight, drift, stride))
    return periods
