"""How the money of later years becomes a present value.

All prices and costs are given for year 0 and rise with inflation. A year's money counts at the
start of that year, so year 0 is not discounted. A sum that is paid in year y is worth λʸ of it.

    Symbol  Name             Meaning
    λ       factor           (1 + inflation rate) / (1 + discount rate)
    Y       length_years     the length of the planning horizon, in `years`
    w_y     year_weights     λʸ times the fraction of year y that lies within the horizon
    W       horizon_weight   Σ_y w_y
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.inputs.years import Years


@dataclass(frozen=True)
class Discounting:
    """The factors that give present values over some `years`."""

    years: Years

    @property
    def factor(self) -> float:
        """λ: the present value of paying in one year for what costs 1 today."""
        economics = self.years.economics
        return (1 + economics.inflation_rate) / (1 + economics.discount_rate)

    @property
    def year_weights(self) -> Floats:
        """w_y, by year: the present value of 1 per year, paid in that year only."""
        return self.years.year_fractions * self.factor**self.years.numbers

    @property
    def horizon_weight(self) -> float:
        """W: the present value of 1 per year, paid in every year of the horizon."""
        return float(self.year_weights.sum())

    def deferral_gain(self, cost: Floats, from_year: Floats, to_year: Floats) -> Floats:
        """Return the present value of paying `cost` in `to_year` instead of in `from_year`.

        What falls beyond the horizon counts as paid at its end.
        """
        from_factor = self.factor ** np.minimum(from_year, self.years.length_years)
        to_factor = self.factor ** np.minimum(to_year, self.years.length_years)
        return cost * (from_factor - to_factor)
