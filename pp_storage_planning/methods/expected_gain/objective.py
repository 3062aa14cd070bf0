"""The gains that are functions of the strategy, and the two terms that stand in for the others: (27) in the paper."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.formulations.linearised_flow import LinearisedFlow
from pp_storage_planning.grid.power_flow.flows import import_mva
from pp_storage_planning.grid.power_flow.solver import estimated_voltage
from pp_storage_planning.methods.expected_gain.money import Money
from pp_storage_planning.methods.expected_gain.resilience import Resilience
from pp_storage_planning.methods.expected_gain.settings import Settings
from pp_storage_planning.methods.expected_gain.statistics import Statistics
from pp_storage_planning.operation.timeline import LEAST_LOSS_PRICE
from pp_storage_planning.study.study import Study


@dataclass(frozen=True, order=True)
class Weights:
    voltage: float = 0.0
    peak: float = 0.0
    most_saved_mw: float = np.inf  # a lower peak than this earns nothing more


@dataclass(frozen=True)
class Strategy:
    """Batteries, and what they do on each segment's days. Arrays are interval by site."""

    sites: Ints  # positions among the candidates
    sizes: Floats  # MVA and MWh by site
    power: Complexes
    energy: Floats  # above the lowest state of charge
    change: Complexes  # in demand, interval by node


class Objective:
    """Costs are present values against a grid without batteries. Arrays are by interval."""

    def __init__(
        self, study: Study, settings: Settings, statistics: Statistics, money: Money
    ) -> None:
        self.flow, self._hours = (
            LinearisedFlow(study.main_case.grid),
            statistics.chain.weighted_hours,
        )
        self.energy_cost = money.annual * self._hours * statistics.prices
        self._loss_cost = np.maximum(
            self.energy_cost,
            money.annual * self._hours * LEAST_LOSS_PRICE * study.main_case.price_scale,
        )
        self.resilience = Resilience(study, settings, statistics, money)

        # Both quadratic terms have the same curvature in all years, so a weighted mean of the years gives their sum.
        years, mean = money.years, statistics.mean
        growth = years.growth_factors(years.numbers)
        self._for_losses, self._for_voltage = (
            mean.times(
                {
                    element: float(np.average(factors, weights=weights))
                    for element, factors in growth.items()
                }
            )
            for weights in (money.by_year, years.year_fractions)
        )
        ends = [mean.times(years.growth_factors(year)) for year in years.numbers[[0, -1]]]
        self._drawn = np.array([demand.real.sum(axis=1) for demand in ends])  # (26)
        self.most_drawn, self.least_drawn = self._drawn.max(axis=0), self._drawn.min(axis=0)
        reactive = [
            import_mva(
                study.main_case.grid, demand, estimated_voltage(study.main_case.grid, demand)
            ).imag
            for demand in ends
        ]
        self.reactive_room = np.maximum(np.min(reactive, axis=0), 0)  # (18)

    def gains(self, strategy: Strategy) -> dict[str, float]:
        return {
            "arbitrage": -float(self.energy_cost @ strategy.power.real.sum(axis=1)),  # (10)
            "losses": -float(self.energy_cost @ self._more_losses(strategy.change)),  # (16)
            "resilience": self._resilience(strategy),
        }

    def cost(self, strategy: Strategy, weights: Weights) -> float:
        change, demand = strategy.change, self._for_voltage
        deviation = self._hours @ (
            self.flow.squared_deviation(demand + change) - self.flow.squared_deviation(demand)
        )  # (17)
        peak = -min(self.saved_mw(change), weights.most_saved_mw)
        energy = self.energy_cost @ change.real.sum(axis=1) + self._loss_cost @ self._more_losses(
            change
        )
        return float(
            energy - self._resilience(strategy) + weights.voltage * deviation + weights.peak * peak
        )

    def peak_mw(self, change: Complexes) -> float:
        """Δ in (34)."""
        return float(np.abs(self._drawn + change.real.sum(axis=1)).max())

    def saved_mw(self, change: Complexes) -> float:
        return self.peak_mw(0 * change) - self.peak_mw(change)

    def prices(self, change: Complexes, weights: Weights) -> Complexes:
        """The gradient of the energy, loss and voltage terms, interval by node."""
        losses = self._loss_cost[:, None] * self.flow.loss_gradient(self._for_losses + change)
        return self.energy_cost[:, None] + losses + weights.voltage * self.voltage_prices(change)

    def voltage_prices(self, change: Complexes) -> Complexes:
        return self._hours[:, None] * self.flow.deviation_gradient(self._for_voltage + change)

    def curvature(self, nodes: Ints, weights: Weights) -> Floats:
        """For each interval, by P at `nodes` and then by Q."""
        losses, deviation = self.flow.hessians(nodes)
        return np.multiply.outer(self._loss_cost, losses) + np.multiply.outer(
            weights.voltage * self._hours, deviation
        )

    def _resilience(self, strategy: Strategy) -> float:
        return self.resilience.gain(strategy.sites, strategy.sizes[0], strategy.energy)

    def _more_losses(self, change: Complexes) -> Floats:
        return self.flow.losses_mw(self._for_losses + change) - self.flow.losses_mw(
            self._for_losses
        )
