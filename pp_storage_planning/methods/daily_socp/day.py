"""The problem of one day, (1) to (16) in the paper. It is compiled once, and then takes one day after another."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.formulations.branch_flow import BranchFlow
from pp_storage_planning.formulations.daily_storage import DailyBatteries
from pp_storage_planning.formulations.inverters import Inverters
from pp_storage_planning.formulations.storage import Intervals
from pp_storage_planning.grid.radial import RadialGrid, radial_grid
from pp_storage_planning.inputs.horizon import HOURS_PER_YEAR
from pp_storage_planning.inputs.inverters import inverter_ratings_mva
from pp_storage_planning.methods.daily_socp.settings import Settings
from pp_storage_planning.methods.site_rules import TOKEN_SHARE
from pp_storage_planning.operation.costs import unit_capital, yearly_share
from pp_storage_planning.operation.timeline import CLOSED, LEAST_LOSS_PRICE
from pp_storage_planning.scenarios.days import Days
from pp_storage_planning.solving.exactness import (
    MAX_SOLVES,
    TOKEN_WEIGHT_SHARE,
    TightenedSolution,
    solve_until_exact,
)
from pp_storage_planning.solving.models import CompiledModel, Terms
from pp_storage_planning.study.study import Study


@dataclass(frozen=True)
class Year:
    """What all days share. Inside the problems, power is in `base_mva` and cost in `money`."""

    study: Study
    settings: Settings
    grid: RadialGrid
    days: Days
    inverters: pd.Series  # MVA by position in net.sgen
    prices: Floats  # per step
    base_mva: float
    notes: tuple[str, ...]

    @classmethod
    def of(cls, study: Study, settings: Settings) -> Year:
        days, count = (
            Days.of(study.main_case, settings.resolution_hours),
            len(study.main_case.horizon),
        )
        notes, rating_notes = list(days.notes), list[str]()
        inverters = inverter_ratings_mva(
            study.main_case.net, study.main_case.demand, count, settings.pv_sgens, rating_notes
        )
        notes += rating_notes * settings.pv_reactive_power
        floor = LEAST_LOSS_PRICE * study.main_case.price_scale
        if too_low := int((study.main_case.prices < floor).sum()):
            notes.append(
                f"Sizing raises {too_low:,} prices to {floor:.3g}, since the paper's objectives need them positive."
            )
        prices = np.maximum(study.main_case.prices, floor)
        return cls(
            study,
            settings,
            radial_grid(study.main_case.grid),
            days,
            inverters,
            prices,
            study.main_case.peak_mva,
            tuple(notes),
        )

    @property
    def money(self) -> float:
        return self.study.main_case.price_scale * self.base_mva

    @property
    def size_costs(self) -> Floats:
        """(19) and (20): a day's share of the cost of a unit of rating and of a unit of capacity."""
        study, hours = self.study, self.days.intervals * self.days.interval_hours
        yearly = unit_capital(study.options.battery).per_size * yearly_share(
            study.options.battery, study.options.economics
        )
        costs = yearly * hours / HOURS_PER_YEAR / study.main_case.price_scale
        return np.maximum(costs, TOKEN_SHARE * (costs.max() or hours))

    def demand(self, day: int) -> Complexes:
        return (
            self.days.means(self.study.main_case.demand.at(self.days.steps[day].ravel()))
            / self.base_mva
        )

    def pv_infeed(self, day: int) -> Complexes:
        drawn = self.study.main_case.demand.consumption_mva("sgen", self.days.steps[day].ravel())[
            :, self.inverters.index
        ]
        return -self.days.means(drawn) / self.base_mva

    def unit_prices(self, day: int) -> Floats:
        """The cost of a unit of power during each interval."""
        return (
            self.prices[self.days.steps[day]].mean(axis=1)
            * self.days.interval_hours
            / self.study.main_case.price_scale
        )


@dataclass(frozen=True)
class DaySolution:
    relaxation: TightenedSolution
    sizes: Floats  # MVA and MWh by site
    prices: Complexes  # of demand, step by site
    chain: Intervals
    size_costs: Floats  # with what the budget adds


class DayProblem:
    """A battery may be offered at each of `nodes`. `budget` is for power and energy; None lifts all bounds on size."""

    def __init__(self, year: Year, nodes: Ints, budget: float | None) -> None:
        self._year, self._nodes, steps = year, nodes, year.days.intervals
        self._demand = [cp.Variable((steps, year.grid.node_count)) for _ in range(2)]
        self._batteries = DailyBatteries(
            year.study.options.battery, steps, len(nodes), year.days.interval_hours
        )  # (11)-(16)
        self._pv = Inverters(steps, len(year.inverters)) if len(year.inverters) else None  # (2)-(4)
        self._flow = BranchFlow(year.grid, *self._with_devices(), year.base_mva)  # (5)-(10)
        self._exchange, self._budget = cp.Variable(self._flow.import_p_pu.shape), cp.Variable(1)
        capital = unit_capital(year.study.options.battery).per_size
        self._capital_shares = capital / (capital.sum() or 1)
        self._most_spent = (
            np.inf
            if budget is None or not capital.any()
            else budget / capital.sum() / year.base_mva
        )

        constraints = [*self._batteries.constraints, *self._flow.equations, *self._flow.limits]
        constraints += self._pv.constraints if self._pv else []
        constraints += self._size_bounds() if budget is not None else []
        if year.settings.objective == "exchange":
            constraints += [
                self._exchange >= self._flow.import_p_pu,
                self._exchange >= -self._flow.import_p_pu,
            ]
        self._model = CompiledModel(constraints)

    def solve(self, day: int, sites: Bools, most_solves: int = MAX_SOLVES) -> DaySolution | None:
        year, demand, price = self._year, self._year.demand(day), self._year.unit_prices(day)
        # (24) pays a battery the price for shedding an export, so that gap is priced from the start.
        exports = (year.settings.objective == "exchange") & (
            year.study.main_case.without_batteries.import_mw[year.days.steps[day]].mean(axis=1) < 0
        )
        weights = np.array(
            [TOKEN_WEIGHT_SHARE * price, (TOKEN_WEIGHT_SHARE + 1.1 * exports) * price]
        )
        relaxation = solve_until_exact(
            partial(self._model.solve, year.study.solver, self._data(day, demand, sites)),
            self._costs(price),
            [self._flow, self._batteries],
            first_weights=weights,
            gap_value=2 * (price.max() + year.size_costs @ [1, year.days.interval_hours]),
            max_solves=most_solves,
        )
        if relaxation is None:
            return None
        solution = relaxation.solution
        budget_price = -solution.marginal_cost(self._budget) if np.isfinite(self._most_spent) else 0
        once, toll = np.ones(len(price)), self._batteries.waste_share * weights[1][:, None]
        return DaySolution(
            relaxation,
            sizes=year.base_mva
            * np.array(
                [solution[self._batteries.rating_pu], solution[self._batteries.capacity_pu]]
            ),
            prices=(
                solution.marginal_cost(self._demand[0])
                + 1j * solution.marginal_cost(self._demand[1])
            )[:, self._nodes],
            chain=Intervals(
                once * year.days.interval_hours,
                once,
                np.zeros(len(price), int),
                np.array([CLOSED]),
                toll,
            ),
            size_costs=year.size_costs + budget_price * self._capital_shares,
        )

    def _with_devices(self) -> tuple[cp.Expression, cp.Expression]:
        year, batteries = self._year, self._batteries
        nodes = sp.eye_array(year.grid.node_count, format="csr")
        p, q = (
            self._demand[0] + batteries.p_pu @ nodes[self._nodes],
            self._demand[1] + batteries.q_pu @ nodes[self._nodes],
        )
        if self._pv is None:
            return p, q
        pv_nodes = nodes[year.study.main_case.demand.nodes["sgen"][year.inverters.index]]
        return p + self._pv.curtailed_p_pu @ pv_nodes, q + self._pv.extra_q_pu @ pv_nodes

    def _size_bounds(self) -> list[cp.Constraint]:
        """Per site, and the budget (28)."""
        rating, capacity = self._batteries.rating_pu, self._batteries.capacity_pu
        bounds = self._batteries.size_bounds(self._year.study.options.siting, self._year.base_mva)
        if np.isfinite(self._most_spent):
            bounds.append(
                cp.sum(self._capital_shares[0] * rating + self._capital_shares[1] * capacity)
                <= self._budget
            )
        return bounds

    def _data(self, day: int, demand: Complexes, sites: Bools) -> Terms:
        year, settings = self._year, self._year.settings
        data: Terms = [
            (self._demand[0], demand.real),
            (self._demand[1], demand.imag),
            *self._batteries.fixed_values(sites),
        ]
        if self._pv is not None:
            freedoms = {
                "curtailment": settings.pv_curtailment,
                "reactive_power": settings.pv_reactive_power,
            }
            data += self._pv.fixed_values(
                year.pv_infeed(day), year.inverters.to_numpy() / year.base_mva, **freedoms
            )
        return [*data, (self._budget, self._most_spent)] if np.isfinite(self._most_spent) else data

    def _costs(self, price: Floats) -> Terms:
        """(18) or (23)."""
        (per_rating, per_capacity), batteries = self._year.size_costs, self._batteries
        costs: Terms = [
            (batteries.capacity_pu, per_capacity),
            (batteries.rating_pu, per_rating),
        ]  # (19), (20)
        costs += self._flow.loss_cost(price) + (
            [(self._pv.curtailed_p_pu, price[:, None])] if self._pv else []
        )  # (21)
        if self._year.settings.objective == "losses":
            return costs + batteries.loss_cost(price)  # (22)
        return [*costs, (self._exchange, price[:, None])]  # (24)
