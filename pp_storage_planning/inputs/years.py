"""Discounting and growth over the years of a multi-year study."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.options import Battery, Economics


@dataclass(frozen=True)
class Years:
    """The years of the planning horizon. The profiles are those of year 0.

    Attributes:
        economics: The discount, inflation and growth rates.
        length_years: The length of the horizon in years, which need not be whole.
    """

    economics: Economics
    length_years: float

    @classmethod
    def of(cls, battery: Battery, economics: Economics) -> Years:
        """Return the horizon that `economics` sets, which by default is one battery life."""
        return cls(economics, economics.horizon_years or battery.lifetime_years)

    @property
    def numbers(self) -> Ints:
        """The number of each year, from 0, including a last year that is only partly covered."""
        return np.arange(math.ceil(self.length_years))

    @property
    def year_fractions(self) -> Floats:
        """The fraction of each year that lies within the horizon."""
        return np.minimum(self.length_years - self.numbers, 1.0)

    @property
    def discount_factors(self) -> Floats:
        """By year, the present value of 1 per year that is paid at the year's end.

        This is share / (1 + discount_rate) ** (year + 1).
        """
        years_until_payment = self.numbers + 1.0
        return self.year_fractions * (1.0 + self.economics.discount_rate) ** -years_until_payment

    @property
    def inflated_discount_factors(self) -> Floats:
        """By year, the present value of a payment that is 1 in year 0 and rises with inflation."""
        return self.discount_factors * (1.0 + self.economics.inflation_rate) ** self.numbers

    @property
    def has_growth(self) -> bool:
        """Whether load or generation differs between the years."""
        has_growth = bool(self.economics.load_growth_rate or self.economics.generation_growth_rate)
        return self.length_years > 1 and has_growth

    def growth_factors(self, year: Any) -> dict[str, Any]:
        """Return the factor on the power of each element type, for a year or an array of years."""
        rates = {
            "load": self.economics.load_growth_rate,
            "sgen": self.economics.generation_growth_rate,
            "storage": 0.0,
        }
        return {element: (1.0 + rate) ** year for element, rate in rates.items()}
