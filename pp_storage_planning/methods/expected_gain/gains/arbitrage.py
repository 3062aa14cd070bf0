"""The arbitrage gain, (10) in the paper: what the batteries' own energy earns at the mean prices.

    gain = −W Σ_t H_t π_t P_t

P_t is the active power in MW that all batteries draw together in interval t, and is negative when
they discharge. The base case trades nothing. The batteries' conversion losses lower this gain,
since they buy more energy than they sell. Every year gains the same, before discounting.

The gain is linear in the strategy, and is part of the objective.
"""

from __future__ import annotations

from pp_storage_planning.methods.expected_gain.discounting import Discounting
from pp_storage_planning.methods.expected_gain.mean_days import MeanDays
from pp_storage_planning.methods.expected_gain.strategy import Strategy


class Arbitrage:
    """The trade in energy.

    Attributes:
        cost_per_mw: W H_t π_t, by interval: the present value of drawing one MW in that interval,
            on all days of its segment and in all years.
    """

    def __init__(self, mean_days: MeanDays, discounting: Discounting) -> None:
        discounted_hours = discounting.horizon_weight * mean_days.intervals.weighted_hours
        self.cost_per_mw = discounted_hours * mean_days.price_per_mwh

    def gain(self, strategy: Strategy) -> float:
        """Return the present value of the energy sold, less that of the energy bought."""
        total_p_mw = strategy.power_mva.real.sum(axis=1)  # by interval
        return -float(self.cost_per_mw @ total_p_mw)
