"""The loss gain, (11) to (16) in the paper: the price of the grid losses that batteries avoid.

    gain = Σ_y w_y Σ_t H_t π_t (L(d_y,t) − L(d_y,t + s_t))

L is the grid's active losses in MW by the linearised power flow, and s_t is the batteries' power by
node. So L(d_y,t) is the base case.

L is quadratic, so the difference of the two is linear in d. That has two uses. The mean demand of
an interval gives the expected gain of all its steps, at their mean price π_t. And one mean of the
years, weighted by w_y, gives the sum over the years:

    gain = W Σ_t H_t π_t (L(d_t) − L(d_t + s_t))    with d_t = Σ_y w_y d_y,t / W

The gain is concave in the strategy wherever the price is positive. It is part of the objective,
which puts a floor under the price to keep it concave.
"""

from __future__ import annotations

from pp_storage_planning.arrays import Complexes, Floats
from pp_storage_planning.formulations.linearised_flow import LinearisedFlow
from pp_storage_planning.methods.expected_gain.discounting import Discounting
from pp_storage_planning.methods.expected_gain.mean_days import MeanDays
from pp_storage_planning.methods.expected_gain.strategy import Strategy


class LossReduction:
    """The change in the grid's losses. `cost_per_mw` is W H_t π_t, by interval."""

    def __init__(
        self,
        flow: LinearisedFlow,
        mean_days: MeanDays,
        discounting: Discounting,
        cost_per_mw: Floats,
    ) -> None:
        self._flow = flow
        self._cost_per_mw = cost_per_mw
        self._demand_mva = mean_days.demand.mean_over_years(
            discounting.years, discounting.year_weights
        )

    def gain(self, strategy: Strategy) -> float:
        """Return the present value of the losses in the base case, less that with batteries."""
        return -float(self._cost_per_mw @ self.added_losses_mw(strategy.demand_change_mva))

    def added_losses_mw(self, demand_change_mva: Complexes) -> Floats:
        """Return the losses with batteries less those of the base case, by interval."""
        with_batteries_mw = self._flow.losses_mw(self._demand_mva + demand_change_mva)
        base_case_mw = self._flow.losses_mw(self._demand_mva)
        return with_batteries_mw - base_case_mw

    def marginal_losses(self, demand_change_mva: Complexes) -> Complexes:
        """Return the MW of losses for one more MW, and j times those for one more Mvar drawn.

        The result is interval by node.
        """
        return self._flow.loss_gradient(self._demand_mva + demand_change_mva)
