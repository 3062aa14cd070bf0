"""The sizing model: typical days for the economics, and critical periods for the limits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_storage_planning.arrays import Bools, Floats, Ints, runs
from pp_storage_planning.grid.power_flow.sensitivities import along, voltage_response
from pp_storage_planning.methods.free_sizes import FreeSizes
from pp_storage_planning.methods.rules import Rules, rules_for
from pp_storage_planning.operation import relief, windows
from pp_storage_planning.operation.dispatch import Guess, Outcome, solve_dispatch
from pp_storage_planning.operation.linearisation import LimitRows, Point, limit_rows
from pp_storage_planning.operation.problem import Problem
from pp_storage_planning.operation.timeline import CLOSED, FREE, Period, Timeline
from pp_storage_planning.scenarios.typical_days import typical_days
from pp_storage_planning.study.study import Study

MARGIN = 1.0  # tolerances; more than the operation keeps, so that it has room
# For one MW during one step, as multiples of a year's cost of a MW of battery.
MISSED_PRICE, UNRESOLVED_PRICE = 1e3, 30
DAYS_FOR_LOSSES, DAYS_FOR_TRADE, WORST_DAYS = 6, 24, 4


@dataclass(frozen=True)
class Sized:
    sites: Ints  # positions among the candidates
    rating: Floats  # zero where the site is of no use
    capacity: Floats
    outcome: Outcome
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
        self, study: Study, critical: Bools, *, unresolved: bool = False, rules: Rules | None = None
    ) -> None:
        self.study, self.unresolved = study, unresolved
        self.nodes: Ints = study.candidates.to_numpy()
        allowed = relief.allowed_rates(study)
        periods = _periods(study, critical, prices_relief=unresolved or bool(allowed))
        self.timeline = timeline = Timeline(study, periods, coarse=False)
        longest = (
            max(map(len, runs(study.base.broken, cyclic=True)), default=0)
            * study.horizon.step_hours
        )
        self.rules = rules or rules_for(study, timeline.demand, self._worst_need_mw, longest)

        rates = {kind: rate * timeline.chain.counted_hours for kind, rate in allowed.items()}
        dearest = np.full(
            len(timeline), max([self.rules.yearly_per_mw, *(rate.max() for rate in rates.values())])
        )
        if unresolved:
            dearest *= np.maximum(timeline.chain.weight, 1) / max(timeline.chain.weight.max(), 1)
            rates = dict.fromkeys(relief.KINDS, UNRESOLVED_PRICE * dearest) | rates
        self.relief = relief.Relief.of(study, timeline.steps, rates)
        self._penalty, self._allowed = (
            MISSED_PRICE * dearest,
            np.isin(self.relief.kinds, list(allowed)),
        )
        self.relief.available_mw[np.ix_(~self._allowed, ~study.base.broken[timeline.steps])] = 0

    def size(
        self,
        sites: Ints,
        near: Sized | None,
        *,
        give_up_above: float = np.inf,
        padding: float = 1.0,
    ) -> Sized:
        """The best sizes at `sites`, starting from the dispatch of `near`."""
        sizes = FreeSizes(self.rules, sites, padding)
        unit_mw = max(self.rules.unit_mw, 0 if near is None else near.rating.max(initial=0))
        problem = Problem(
            timeline=self.timeline,
            battery=self.study.battery,
            nodes=self.nodes[sites],
            sizes=sizes,
            relief=self.relief,
            penalty=self._penalty,
            margin=MARGIN,
            unit_mw=unit_mw,
            stake=self.rules.stake * unit_mw / self.rules.unit_mw,
            solver=self.study.solver,
            limits_cycles=True,
            waived=self.unresolved and self._hopeless,
        )
        outcome = solve_dispatch(
            problem, None if near is None else self._moved(near, sites), give_up_above
        )
        dispatch = outcome.dispatch
        holds = not dispatch.missed_mw.any() and not dispatch.relief_mw[~self._allowed].any()
        holds &= outcome.holds or outcome.cost > give_up_above
        return Sized(sites, *sizes.built(dispatch.rating, dispatch.capacity), outcome, holds)

    def base_rows(self, watched: Bools) -> LimitRows:
        return limit_rows(self.timeline, self.base_point, watched, MARGIN)

    @cached_property
    def base_point(self) -> Point:
        return Point.at(self.timeline, np.zeros_like(self.timeline.demand))

    @cached_property
    def _hopeless(self) -> Bools:
        """Violations beyond all relief and all batteries together. Money spent on them would buy nothing."""
        timeline, rows = self.timeline, self.base_rows(self.timeline.peaks)
        by_relief = (
            -along(rows.gradient, self.relief.direction[:, rows.step])
            * self.relief.available_mw[:, rows.step]
        )
        reach = (
            np.maximum(by_relief, 0).sum(axis=(0, 2))
            + np.abs(rows.gradient[:, self.nodes]) @ self.rules.usable_mva
        )
        beyond, hopeless = (
            rows.value - rows.bound > 1.2 * reach,
            np.zeros(timeline.excess.shape, bool),
        )
        for kind in self.study.grid.limits.of_kind.values():
            hopeless[
                rows.step[beyond & (kind.start <= rows.limit) & (rows.limit < kind.stop)], kind
            ] = True
        return hopeless & (timeline.excess > 1)

    @property
    def _worst_need_mw(self) -> float:
        rows = self.base_rows(self.timeline.peaks)
        collapsed = np.abs(self.timeline.demand - self.base_point.demand).sum(axis=1)
        return float(max((rows.value - rows.bound).max(initial=0), collapsed.max()))

    def _moved(self, near: Sized, sites: Ints) -> Guess | None:
        """Each battery's schedule, handed to the new site that is electrically closest."""
        dispatch = near.outcome.dispatch
        if not len(sites) or not len(near.sites) or len(dispatch.power) != len(self.timeline):
            return None
        old, new = self.nodes[near.sites], self.nodes[sites]
        grid = self.study.grid
        impedance = np.abs(
            voltage_response(grid, np.concatenate([old, new]))[:, np.concatenate([old, new])]
        )
        own = impedance.diagonal()
        distance = own[: len(old), None] + own[len(old) :] - 2 * impedance[: len(old), len(old) :]
        power = np.zeros((len(self.timeline), len(sites)), complex)
        np.add.at(power.T, distance.argmin(axis=1), dispatch.power.T)
        return Guess(power, dispatch.relief_mw, dispatch.watched)


def _periods(study: Study, critical: Bools, *, prices_relief: bool) -> list[Period]:
    horizon, battery = study.horizon, study.battery
    if windows.is_short(study):
        return [Period(np.arange(len(horizon)), horizon.repeats_per_year)]
    count = DAYS_FOR_TRADE if study.prices_vary or prices_relief else DAYS_FOR_LOSSES
    periods = []
    for steps, weight in zip(
        *typical_days(study, count, worst=WORST_DAYS * prices_relief), strict=True
    ):
        prices, stride = study.prices[steps], horizon.steps_in(1)
        needs_relief = prices_relief and (study.base.broken[steps].any() or prices.min() < 0)
        if needs_relief or len(steps) % stride or np.ptp(prices.reshape(-1, stride), axis=1).any():
            stride = 1
        # A day may end fuller or emptier than it began, but only at prices that make this no trade.
        bought, sold = prices / battery.charge_efficiency, prices * battery.discharge_efficiency
        drift = (weight * min(bought.min(), sold.min()), weight * max(bought.max(), sold.max()))
        periods.append(Period(steps, weight, drift, stride))
    ends = CLOSED if critical.all() else FREE
    return periods + [Period(steps, 0, ends) for steps in runs(critical, cyclic=True)]
