"""The best strategy for some sites, and what its prices say about batteries at all the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.formulations.storage import BatteryVariables
from pp_storage_planning.methods.expected_gain.guards import GuardRows, Guards
from pp_storage_planning.methods.expected_gain.objective import Objective, Strategy, Weights
from pp_storage_planning.methods.expected_gain.one_cycle import OneCycle
from pp_storage_planning.methods.expected_gain.settings import Settings
from pp_storage_planning.methods.expected_gain.statistics import Statistics
from pp_storage_planning.methods.site_rules import SiteRules
from pp_storage_planning.operation.problem import Sizes
from pp_storage_planning.solving.conic import ConicProgram
from pp_storage_planning.study.study import Study

UNUSED = 1e-4  # of a unit


@dataclass(frozen=True)
class Answer:
    strategy: Strategy
    cost: float  # without that of the sizes
    prices: Complexes  # interval by candidate
    holding_gain: Floats  # per MWh at hand, interval by candidate
    earned: Floats  # per MVA and per MWh, by site


class Subproblem:
    def __init__(
        self,
        study: Study,
        settings: Settings,
        statistics: Statistics,
        objective: Objective,
        rules: SiteRules,
    ) -> None:
        self._study, self._settings, self._objective, self._rules = (
            study,
            settings,
            objective,
            rules,
        )
        self._cycle, self._guards = (
            OneCycle(study.options.battery, statistics),
            Guards(study.main_case.grid, statistics),
        )
        self._nodes = study.candidates.to_numpy(int)
        self._no_change = np.zeros((len(statistics), study.main_case.grid.node_count), complex)

    @property
    def nothing(self) -> Strategy:
        idle = self._no_change[:, :0]
        return Strategy(self._nodes[:0], np.zeros((2, 0)), idle, idle.real, self._no_change)

    def solve(self, sites: Ints, sizes: Sizes, weights: Weights) -> Answer:
        while self._guards.watch(
            (answer := self._solve_once(sites, sizes, weights)).strategy.change
        ):
            pass
        return answer

    def tangent(self, answer: Answer, hours: float) -> tuple[float, Floats]:
        """A constant, and what each candidate earns per MVA and per MWh: no choice of sizes costs less than that.

        The duals of a battery of no size are arbitrary, so there the prices at its bus decide, for this duration.
        """
        strategy, earned = (
            answer.strategy,
            self._cycle.earnings(answer.prices, answer.holding_gain, hours),
        )
        if (
            answer.holding_gain.any()
        ):  # what is at hand is bounded by the rating too, and either bound holds
            by_rating = self._cycle.earnings(answer.prices, 0 * answer.holding_gain, hours)
            by_rating[0] += self._objective.resilience.mwh_per_mva * answer.holding_gain.sum(axis=0)
            earned = np.where(np.array([1, hours]) @ (by_rating - earned) < 0, by_rating, earned)
        is_used = strategy.sizes[0] > UNUSED * self._rules.unit_mw
        earned[:, strategy.sites[is_used]] = answer.earned[:, is_used]
        return answer.cost + float((answer.earned * strategy.sizes).sum()), earned

    def voltage_earnings(self, hours: float) -> Floats:
        """What the first MVA of this duration gains in the voltage term, by candidate, at a weight of 1."""
        prices = self._objective.voltage_prices(self._no_change)[:, self._nodes]
        return np.array([1, hours]) @ self._cycle.earnings(prices, np.zeros(prices.shape), hours)

    def _solve_once(self, sites: Ints, sizes: Sizes, weights: Weights) -> Answer:
        program, objective, nodes = ConicProgram(), self._objective, self._nodes[sites]
        bought, used = np.array(sizes.declare(program)), program.add_variables(2, len(sites))
        links = program.require_zero(0, (1, bought), (-1, used))
        batteries = self._cycle.add(program, *used)
        self._price(program, batteries, nodes, weights)
        held = objective.resilience.add(program, sites, used[0], batteries.energy_mwh)
        rows = [*self._add_totals(program, weights, len(sites) > 0), *self._guards.add(program)]
        for each in rows:
            program.add_to_rows(
                each.rows[:, None], each.gradient[:, nodes].real, batteries.p_mw[each.interval]
            )
            program.add_to_rows(
                each.rows[:, None], each.gradient[:, nodes].imag, batteries.q_mvar[each.interval]
            )

        unit_cost = self._rules.cost_per_mw * self._rules.unit_mw / len(self._no_change)
        solution = program.solve(
            self._study.solver, variable_scale=self._rules.unit_mw, cost_scale=unit_cost
        )
        values, change = solution.values, self._no_change.copy()
        change[:, nodes] = power = values[batteries.p_mw] + 1j * values[batteries.q_mvar]
        strategy = Strategy(sites, values[bought], power, values[batteries.energy_mwh], change)
        prices = objective.prices(change, weights)
        for each in rows:
            np.add.at(prices, each.interval, -solution.duals[each.rows, None] * each.gradient)
        cost, duals = objective.cost(strategy, weights), solution.duals
        holding_gain = objective.resilience.holding_gain(sites, duals[held])
        return Answer(strategy, cost, prices[:, self._nodes], holding_gain, duals[links])

    def _price(
        self, program: ConicProgram, batteries: BatteryVariables, nodes: Ints, weights: Weights
    ) -> None:
        objective, both = self._objective, np.hstack([batteries.p_mw, batteries.q_mvar])
        at_rest = objective.prices(self._no_change, weights)[:, nodes]
        program.add_cost(np.hstack([at_rest.real, at_rest.imag]), both)
        program.add_quadratic_cost(
            objective.curvature(nodes, weights), both[:, :, None], both[:, None, :]
        )

    def _add_totals(
        self, program: ConicProgram, weights: Weights, has_sites: bool
    ) -> list[GuardRows]:
        """The rows on the power at the slacks: (34) and (18)."""
        objective, every, ones = (
            self._objective,
            np.arange(len(self._no_change)),
            self._no_change + 1,
        )
        rows = []
        if weights.peak:
            saved, peak = program.add_variables(1), objective.peak_mw(self._no_change)
            program.add_cost(-weights.peak, saved)
            program.require_nonnegative(min(weights.most_saved_mw, 2 * peak), (-1, saved))
            rows.append(
                GuardRows(
                    program.require_nonnegative(peak - objective.most_drawn, (-1, saved)),
                    every,
                    -ones,
                )
            )
            rows.append(
                GuardRows(
                    program.require_nonnegative(peak + objective.least_drawn, (-1, saved)),
                    every,
                    ones,
                )
            )
        if (
            has_sites
            and self._study.options.battery.reactive_power
            and not self._settings.reactive_export
        ):
            rows.append(
                GuardRows(program.require_nonnegative(objective.reactive_room), every, 1j * ones)
            )
        return rows
