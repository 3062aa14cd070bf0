"""A plan's payments year by year, and their present value."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from pp_storage_planning.inputs.years import Years
from pp_storage_planning.operation.costs import annuity_value
from pp_storage_planning.options import Battery, Economics

COUNT_TOLERANCE = 1e-9  # keeps a rounding error from buying the batteries once more


def cash_flow(
    capital: float, costs: pd.Series, battery: Battery, economics: Economics
) -> pd.DataFrame:
    """By year from 0, with payments negative. `costs` are a plan's, and the same in every year."""
    years = Years.of(battery, economics)
    life_years = battery.lifetime_years
    index = pd.RangeIndex(len(years.numbers) + 1, name="year")
    flows = pd.DataFrame({"investment": 0.0, "residual_value": 0.0}, index)

    purchase_count = math.ceil(years.length_years / life_years - COUNT_TOLERANCE)
    for purchase in range(purchase_count):
        flows.loc[math.floor(purchase * life_years + COUNT_TOLERANCE), "investment"] -= capital

    # The last batteries are worth the annuities that the rest of their life would have repaid.
    years_left = max(purchase_count * life_years - years.length_years, 0)
    share_left = annuity_value(years_left, economics) / annuity_value(life_years, economics)
    flows.loc[index[-1], "residual_value"] = capital * share_left

    price_level = (1.0 + economics.inflation_rate) ** years.numbers
    running_factors = np.append(0, years.year_fractions * price_level)
    for entry, cost in costs.drop(["investment", "total"]).items():
        flows[entry] = 0 - cost * running_factors  # a plain minus would print zeros as -0.0
    return flows.assign(total=flows.sum(axis=1))


def net_present_value(flow_by_year: pd.Series, economics: Economics) -> float:
    """The value in year 0 of payments at the start of the years in the index."""
    discount_factors = (1.0 + economics.discount_rate) ** -flow_by_year.index.to_numpy(float)
    return float(flow_by_year.to_numpy() @ discount_factors)
