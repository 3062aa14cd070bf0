"""Present values, (28) in the paper. Each year's money counts at its start, and all of it rises with inflation."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats
from pp_storage_planning.inputs.years import Years
from pp_storage_planning.methods.expected_gain.settings import Settings
from pp_storage_planning.operation.costs import unit_capital
from pp_storage_planning.options import Battery


@dataclass(frozen=True)
class Money:
    years: Years

    @property
    def discount(self) -> float:
        """λ."""
        return (1 + self.years.economics.inflation_rate) / (1 + self.years.economics.discount_rate)

    @property
    def by_year(self) -> Floats:
        return self.years.year_fractions * self.discount**self.years.numbers

    @property
    def annual(self) -> float:
        """Of one unit in every year."""
        return float(self.by_year.sum())

    def unit_costs(self, battery: Battery, settings: Settings) -> pd.DataFrame:
        """Each kind of cost per MVA, per MWh and per site."""
        capital, life, length = (
            unit_capital(battery).as_array(),
            battery.lifetime_years,
            self.years.length_years,
        )
        worn, lives = capital * [settings.replace_inverter, 1, 0], math.ceil(length / life - 1e-9)
        upkeep = capital * battery.maintenance_percent_per_year / 100
        if settings.upkeep_per_kva_year is not None:
            upkeep = np.array([1e3 * settings.upkeep_per_kva_year, 0, 0])
        costs = {
            "investment": capital,
            "replacement": worn * (self.discount ** (life * np.arange(1, lives))).sum(),
            "maintenance": upkeep * self.annual,
            "residual_value": -worn * max(lives - length / life, 0) * self.discount**length,
        }
        return pd.DataFrame.from_dict(costs, "index")

    def deferral(self, cost: Floats, year_without: Floats, year_with: Floats) -> Floats:
        """The gain from paying in another year. What falls beyond the horizon counts as paid at its end."""
        early, late = (
            self.discount ** np.minimum(year, self.years.length_years)
            for year in (year_without, year_with)
        )
        return cost * (early - late)
