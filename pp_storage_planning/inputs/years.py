"""The years of a study that looks ahead. The profiles are those of year 0."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.options import Battery, Economics


@dataclass(frozen=True)
class Years:
    economics: Economics
    length: float

    @classmethod
    def of(cls, battery: Battery, economics: Economics) -> Years:
        return cls(economics, economics.horizon_years or battery.lifetime_years)

    @property
    def numbers(self) -> Ints:
        return np.arange(math.ceil(self.length))

    @property
    def shares(self) -> Floats:
        """How much of each year lies within the horizon."""
        return np.minimum(self.length - self.numbers, 1.0)

    @property
    def discounts(self) -> Floats:
        """The present value of a unit that is paid at the end of each year."""
        return self.shares * (1.0 + self.economics.discount_rate) ** -(self.numbers + 1.0)

    @property
    def real_discounts(self) -> Floats:
        """The same for a payment that rises with inflation."""
        return self.discounts * (1.0 + self.economics.inflation_rate) ** self.numbers

    @property
    def grows(self) -> bool:
        return self.length > 1 and bool(
            self.economics.load_growth_rate or self.economics.generation_growth_rate
        )

    def growth(self, year: Any) -> dict[str, Any]:
        """The factor on each element's power, for a year or an array of them."""
        rates = {
            "load": self.economics.load_growth_rate,
            "sgen": self.economics.generation_growth_rate,
            "storage": 0.0,
        }
        return {element: (1.0 + rate) ** year for element, rate in rates.items()}
