"""What the solver maximises for one pair of weights: the regularised gain, (27) in the paper.

    Γ = arbitrage gain + loss gain + resilience gain + ω₁ × voltage term + ω₂ × peak term

The three gains are present values as in the appraisal, except that the price of losses has a small
positive floor. The two terms stand in for the curtailment gain and the upgrade gain. The whole
problem (29) maximises Γ less the costs of the batteries.

The solvers minimise, so the code works with the cost −Γ. It is 0 in the base case.
"""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.formulations.linearised_flow import LinearisedFlow
from pp_storage_planning.methods.expected_gain.discounting import Discounting
from pp_storage_planning.methods.expected_gain.gains.arbitrage import Arbitrage
from pp_storage_planning.methods.expected_gain.gains.losses import LossReduction
from pp_storage_planning.methods.expected_gain.gains.resilience import Resilience
from pp_storage_planning.methods.expected_gain.mean_days import MeanDays
from pp_storage_planning.methods.expected_gain.settings import ExpectedGainSettings
from pp_storage_planning.methods.expected_gain.strategy import Strategy
from pp_storage_planning.methods.expected_gain.surrogate_terms import (
    PeakTerm,
    VoltageTerm,
    Weights,
)
from pp_storage_planning.operation.timeline import LEAST_LOSS_PRICE
from pp_storage_planning.study.study import Study


class Objective:
    """The five parts of Γ, and the value and derivatives of the cost −Γ."""

    def __init__(
        self,
        study: Study,
        settings: ExpectedGainSettings,
        mean_days: MeanDays,
        discounting: Discounting,
    ) -> None:
        case = study.main_case
        self._flow = LinearisedFlow(case.grid)
        self._yearly_hours = mean_days.intervals.weighted_hours

        self.arbitrage = Arbitrage(mean_days, discounting)
        self.losses = LossReduction(self._flow, mean_days, discounting, self.arbitrage.cost_per_mw)
        self.resilience = Resilience(study, settings, mean_days, discounting)
        self.voltage_term = VoltageTerm(self._flow, mean_days, discounting.years)
        self.peak_term = PeakTerm(mean_days, discounting.years)

        # At a negative price losses would pay, which is not convex. So here, unlike in the true
        # loss gain, their price has a floor.
        discounted_hours = discounting.horizon_weight * self._yearly_hours
        min_cost_per_mw = discounted_hours * LEAST_LOSS_PRICE * case.price_scale
        self._loss_cost_per_mw = np.maximum(self.arbitrage.cost_per_mw, min_cost_per_mw)

    def cost(self, strategy: Strategy, weights: Weights) -> float:
        """Return −Γ, which leaves out the costs of the batteries themselves."""
        change_mva = strategy.demand_change_mva
        energy_cost = self.arbitrage.cost_per_mw @ change_mva.real.sum(axis=1)
        loss_cost = self._loss_cost_per_mw @ self.losses.added_losses_mw(change_mva)
        resilience_gain = self.resilience.gain(strategy)
        voltage_penalty = weights.voltage * self.voltage_term.added_deviation(change_mva)
        peak_reward = weights.peak * min(self.peak_term.saved_mw(change_mva), weights.most_saved_mw)
        return float(energy_cost + loss_cost - resilience_gain + voltage_penalty - peak_reward)

    def nodal_prices(self, demand_change_mva: Complexes, weights: Weights) -> Complexes:
        """Return the cost of one more MW, and j times that of one more Mvar, interval by node.

        This is the gradient of the three smooth parts: energy, losses and the voltage term. The
        other two have kinks, and enter a program through variables and rows of their own.
        """
        energy = self.arbitrage.cost_per_mw[:, None]
        losses = self._loss_cost_per_mw[:, None] * self.losses.marginal_losses(demand_change_mva)
        voltage = weights.voltage * self.voltage_term.marginal_deviation(demand_change_mva)
        return energy + losses + voltage

    def hessians(self, nodes: Ints, weights: Weights) -> Floats:
        """Return the Hessian of the smooth parts in each interval.

        The rows and columns of each are the active power at `nodes`, and then the reactive.
        """
        loss_hessian, deviation_hessian = self._flow.hessians(nodes)
        losses = np.multiply.outer(self._loss_cost_per_mw, loss_hessian)
        voltage = np.multiply.outer(weights.voltage * self._yearly_hours, deviation_hessian)
        return losses + voltage
